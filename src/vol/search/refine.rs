//! The refined search's look for a better start.
//!
//! The criterion has many local minima, so descents start from a wide spread of shapes. After a few
//! steps the better ones go on, and the best few are polished and offered to the judge. If
//! monotonicity refuses the best, the race is run again with that as a penalty.

use std::ops::ControlFlow;

use super::descent::{Descent, Trial};
use super::monotone::{self, Penalty};
use super::seeds::Plan;
use super::{Judge, Problem};
use crate::vol::kernel::rows::Rows;
use crate::vol::kernel::terms::QuoteRow;
use crate::vol::kernel::vector::STRIKES;
use crate::vol::parameters::Region;

/// The seeds' first steps, and the strikes in the sample that they are taken on.
const SEED_STEPS: usize = 3;
const SAMPLE_STRIKES: usize = 24;
/// How many of the leaders are polished, if they cost at most this multiple of the first.
const FINALISTS: usize = 4;
const FINALIST_COST: f64 = 1.5;
const POLISH_STEPS: usize = 60;
/// A criterion this small cannot be bettered by anything that matters.
const NEGLIGIBLE: f64 = 1e-7;
/// The penalty's stiffness and margin, tightened until the judge accepts the curve.
const TIGHTENING: [(f64, f64); 7] = [
    (1e2, 0.0),
    (1e3, 0.0),
    (1e4, 2e-4),
    (1e5, 2e-4),
    (1e5, 2e-3),
    (1e5, 2e-2),
    (1e5, 0.2),
];

/// Breaks off as soon as the criterion is seen to stay above `wanted`, if there is such a mark.
pub fn run(judge: &mut Judge, previous: [f64; 6], wanted: Option<f64>) -> ControlFlow<()> {
    let problem = judge.problem;
    let anchors = anchors(&problem.rows);
    let descent = Descent {
        problem,
        region: trial_region(problem),
        quotes: &problem.quotes,
        anchors: &anchors,
        penalty: None,
        from_anchors: false,
        first_damping: 1e-3,
        max_steps: 0,
        tolerance: 1e-5,
    };
    let polish = |trial, max_steps| {
        Descent {
            max_steps,
            tolerance: 1e-6,
            ..descent
        }
        .polish(trial)
    };

    // Countless curves meet a few quotes exactly, and the one to take is near the previous.
    judge.offer(previous);
    let (before, is_out_of_reach) = (
        problem.criterion(previous),
        wanted.is_some_and(|wanted| wanted < 0.0),
    );
    let previous = to_trial(&descent, previous);
    if (is_out_of_reach || problem.rows.len() <= STRIKES) && judge.criterion > NEGLIGIBLE {
        judge.offer(to_values(problem, polish(previous, POLISH_STEPS)));
    }
    if is_out_of_reach {
        return ControlFlow::Break(());
    }
    if judge.criterion <= NEGLIGIBLE {
        return ControlFlow::Continue(());
    }

    let mut field = Plan::of(problem.chain.rules).seeds(&descent);
    let sample = sample(&problem.rows);
    Descent {
        from_anchors: true,
        quotes: &sample,
        first_damping: 1e-2,
        max_steps: SEED_STEPS,
        ..descent
    }
    .explore(&mut field);
    let mut leaders = race(&descent, field.clone(), previous);
    // All that follows adds little to what the race has gained, and monotonicity only takes away.
    if wanted.is_some_and(|wanted| leaders[0].cost > wanted.midpoint(before)) {
        judge.offer(to_values(problem, leaders[0]));
        return ControlFlow::Break(());
    }
    let finalists = leaders
        .iter()
        .take(FINALISTS)
        .filter(|trial| trial.cost <= FINALIST_COST * leaders[0].cost.abs());
    let mut polished: Vec<_> = finalists
        .map(|&trial| polish(trial, POLISH_STEPS))
        .collect();
    rank(&mut polished);
    for trial in polished {
        judge.offer(to_values(problem, trial));
    }
    if judge.least_refused < judge.criterion * 0.999 {
        field.append(&mut leaders);
        race_monotone(judge, &descent, field, previous);
    }
    ControlFlow::Continue(())
}

/// Takes the better part of the field further, round by round; the result is in order, best first.
fn race(descent: &Descent, mut field: Vec<Trial>, previous: Trial) -> Vec<Trial> {
    rank(&mut field);
    field.insert(0, previous);
    for (size, max_steps) in Plan::of(descent.problem.chain.rules).rounds {
        field.truncate(size);
        Descent {
            max_steps,
            ..*descent
        }
        .explore(&mut field);
        rank(&mut field);
    }
    field
}

fn race_monotone(judge: &mut Judge, free: &Descent, mut field: Vec<Trial>, previous: Trial) {
    let points = monotone::points(free.problem);
    let plan = Plan::of(free.problem.chain.rules);
    let (finalists, steps) = plan.tightened;
    let scale = judge.least_refused.max(1e-6);
    let penalised = |stiffness: f64, margin, max_steps| Descent {
        penalty: Some(Penalty {
            points: &points,
            stiffness: stiffness * scale,
            margin,
        }),
        max_steps,
        ..*free
    };
    penalised(plan.stiffness[0], 0.0, 2 * SEED_STEPS).explore(&mut field);
    let leaders = race(&penalised(plan.stiffness[1], 0.0, 0), field, previous);
    for mut trial in leaders.into_iter().take(finalists) {
        for (stiffness, margin) in TIGHTENING {
            if trial.cost > judge.criterion {
                break;
            }
            trial = penalised(stiffness, margin, steps).polish(trial);
            if judge.offer(to_values(free.problem, trial)) {
                break;
            }
        }
    }
}

/// Sorts by cost, and drops a trial that has met a better one in the same minimum.
fn rank(trials: &mut Vec<Trial>) {
    trials.sort_by(|left, right| left.cost.total_cmp(&right.cost));
    trials.dedup_by(|worse, better| {
        let near = |index: usize, least: f64| {
            let (left, right) = (worse.values[index], better.values[index]);
            (left - right).abs() <= 0.02 * (left.abs() + right.abs() + least)
        };
        near(0, 0.2) && near(3, 0.1) && near(5, 1.0)
    });
}

fn sample(rows: &[QuoteRow<f64>]) -> Rows<6> {
    let count = rows.len().min(SAMPLE_STRIKES);
    Rows::new(
        &(0..count)
            .map(|index| rows[(2 * index + 1) * rows.len() / (2 * count)])
            .collect::<Vec<_>>(),
    )
}

/// One anchor for each eighth of the quotes, at their median, which no stray quote can move.
fn anchors(rows: &[QuoteRow<f64>]) -> Rows<3> {
    let two_sided: Vec<_> = rows
        .iter()
        .filter(|[_, bid, ask, ..]| *bid >= 0.0 && *ask < 1e14)
        .copied()
        .collect();
    let rows = if two_sided.len() >= STRIKES {
        &two_sided
    } else {
        rows
    };
    let count = rows.len().min(STRIKES);
    let anchor = |index: usize| {
        let mut group = rows[index * rows.len() / count..(index + 1) * rows.len() / count].to_vec();
        group.sort_by(|left, right| left[3].total_cmp(&right[3]));
        let [x, _, _, middle, _, weight] = group[group.len() / 2];
        [x, middle, weight]
    };
    Rows::new(&(0..count).map(anchor).collect::<Vec<_>>())
}

/// The bounds in a trial's terms. The curve is even in e, so only its size is searched.
fn trial_region(problem: &Problem) -> Region {
    let Region {
        mut lower,
        mut upper,
    } = problem.region;
    (lower[0], upper[0]) = (lower[0] / problem.root_years, upper[0] / problem.root_years);
    let (least, most) = (
        0f64.clamp(lower[5], upper[5]),
        lower[5].abs().max(upper[5].abs()),
    );
    (lower[5], upper[5]) = (least * least, most * most);
    Region { lower, upper }
}

fn to_trial(descent: &Descent, [s, a, b, c, d, e]: [f64; 6]) -> Trial {
    let values = [s / descent.problem.root_years, a, b, c, d, e * e];
    Trial {
        values: descent.region.clamp(values),
        cost: f64::INFINITY,
    }
}

fn to_values(problem: &Problem, trial: Trial) -> [f64; 6] {
    let [shift, a, b, c, d, e_squared] = trial.values;
    let size = e_squared.sqrt();
    let e = if size > problem.region.upper[5] && -size >= problem.region.lower[5] {
        -size
    } else {
        size
    };
    problem
        .region
        .clamp([shift * problem.root_years, a, b, c, d, e])
}
