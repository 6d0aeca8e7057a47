//! The fine stage: coordinate descent with halving steps.

use super::Judge;

const MAX_CYCLES: usize = 200;
/// Cycles stop when one gains less than this share of the criterion.
const LEAST_GAIN: f64 = 1e-4;
/// A parameter is done when its step is no more than this share of the first.
const LEAST_STEP: f64 = 1e-4;
/// With a bound lifted, a parameter could creep outward for ever.
const MAX_TRIALS: usize = 10_000;

pub fn run(judge: &mut Judge) {
    let first_steps = [0.1 * judge.problem.root_years, 1.0, 5.0, 0.1, 2.0, 0.5];
    for _ in 0..MAX_CYCLES {
        let before = judge.criterion;
        for (index, first_step) in first_steps.into_iter().enumerate() {
            descend(judge, index, first_step);
        }
        if judge.criterion >= before * (1.0 - LEAST_GAIN) {
            return;
        }
    }
}

fn descend(judge: &mut Judge, index: usize, first_step: f64) {
    let mut step = first_step;
    for _ in 0..MAX_TRIALS {
        let [up, down] = [step, -step].map(|change| {
            let mut candidate = judge.current;
            candidate[index] += change;
            let candidate = judge.problem.region.clamp(candidate);
            let unmoved = candidate == judge.current;
            (
                candidate,
                if unmoved && judge.criterion.is_finite() {
                    judge.criterion
                } else {
                    judge.problem.criterion(candidate)
                },
            )
        });
        let (candidate, criterion) = if down.1 < up.1 { down } else { up };
        if !judge.offer_with(candidate, criterion) {
            step /= 2.0;
            if step <= LEAST_STEP * first_step {
                return;
            }
        }
    }
}
