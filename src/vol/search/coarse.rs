//! The coarse stage: every Sobol point, in order.
//!
//! Sixteen candidates at a time pass a screen in `f32`, which adds up a lower bound of each one's
//! criterion and stops once all are past the current one's. That mostly takes a strike or two.
//! The bound allows for its own rounding, so it drops only what the judge would refuse.

use pulp::Simd;

use super::sobol::{FACTORS, POINTS, factors};
use super::{Judge, Problem};
use crate::vol::kernel::Task;
use crate::vol::kernel::rows::Rows;
use crate::vol::kernel::terms::{Loss, Shape, splat_each};
use crate::vol::kernel::vector::{CURVES, Curves, Layout, Vector};

/// The error of a volatility in `f32`, as a share of the sizes that went into it, with room to spare.
const ROUNDING: f64 = 4e-6;
/// The same for a sum of terms.
const SUM_ROUNDING: f64 = 1e-3;

pub fn run(judge: &mut Judge) {
    let problem = judge.problem;
    let quotes = most_telling_first(problem);
    let mut next = 0;
    while next < POINTS {
        let (current, criterion) = (judge.current, judge.criterion);
        let screen = Screen {
            problem,
            quotes: &quotes,
            current,
            criterion,
            first_block: next / CURVES,
        };
        let Some((block, hopeful)) = problem.settings.instructions.run(screen) else {
            return;
        };
        let end = POINTS.min((block + 1) * CURVES);
        let accepted = (next.max(block * CURVES)..end).find(|&index| {
            hopeful[index % CURVES] && judge.offer(candidate(problem, current, index))
        });
        // The points after an accepted one multiply the new curve, so they are screened again.
        next = accepted.map_or(end, |index| index + 1);
    }
}

pub fn candidate(problem: &Problem, current: [f64; 6], point: usize) -> [f64; 6] {
    let factors = factors(point);
    problem
        .region
        .clamp(std::array::from_fn(|index| current[index] * factors[index]))
}

/// Heavy strikes first, but spread out, since neighbours tell much the same.
fn most_telling_first(problem: &Problem) -> Rows<6> {
    const STRIDE: usize = 5;
    let mut rows = problem.rows.clone();
    rows.sort_by(|[.., left_pull, left], [.., right_pull, right]| {
        (*right_pull > 0.0)
            .cmp(&(*left_pull > 0.0))
            .then(right.total_cmp(left))
    });
    let spread = (0..STRIDE).flat_map(|first| rows.iter().skip(first).step_by(STRIDE));
    Rows::new(&spread.copied().collect::<Vec<_>>())
}

/// Finds the next block with a candidate that may beat `criterion`, and which of its lanes may.
struct Screen<'a> {
    problem: &'a Problem<'a>,
    quotes: &'a Rows<6>,
    current: [f64; 6],
    criterion: f64,
    first_block: usize,
}

impl Task for Screen<'_> {
    type Output = Option<(usize, [bool; CURVES])>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let zero = Curves::new(simd, [0.0; CURVES]);
        let current = splat_each(zero, self.current);
        let lower = splat_each(zero, self.problem.region.lower);
        let upper = splat_each(zero, self.problem.region.upper);
        let loss = Loss::new(zero, self.problem.settings);
        let limit = self.criterion * (1.0 + SUM_ROUNDING) + f64::from(f32::MIN_POSITIVE);
        for (block, factors) in FACTORS.iter().enumerate().skip(self.first_block) {
            let mut values = current;
            for index in 0..6 {
                let product = current[index] * Curves::new(simd, factors[index]);
                values[index] = product.max(lower[index]).min(upper[index]);
            }
            values[0] = values[0] * self.problem.root_years.recip();
            if let Some(bounds) = lower_bounds(&Shape::new(values), &loss, self.quotes, limit) {
                return Some((block, bounds.lanes().map(|bound| f64::from(bound) < limit)));
            }
        }
        None
    }
}

/// A lower bound of each curve's criterion, or nothing once all have reached `limit`.
#[inline(always)]
fn lower_bounds<V: Layout>(
    shape: &Shape<V>,
    loss: &Loss<V>,
    quotes: &Rows<6>,
    limit: f64,
) -> Option<V> {
    let zero = shape.a.splat(0.0);
    let steepness = shape.b.abs().mul_add(shape.c + 1.0, shape.d.abs()) * ROUNDING;
    // A negative c magnifies rounding without limit, so such a curve is left to the judge.
    let allowance = shape
        .a
        .abs()
        .mul_add(zero.splat(ROUNDING), loss.smoothing * (1.0 + ROUNDING));
    let allowance = steepness.mul_add(shape.shift.abs() + 1.0, allowance);
    let allowance = shape.c.if_less(zero, zero.splat(f64::INFINITY), allowance);
    let mut sum = zero;
    for block in 0..V::blocks(quotes) {
        let [x, bid, ask, _, _, weight] = zero.read(quotes, block);
        let volatility = loss.clip(shape.at(x).volatility);
        let miss = (bid - volatility).max(volatility - ask);
        let error = (miss - steepness.mul_add(x.abs(), allowance)).max(zero);
        let share = error / (error + loss.saturation);
        let growth = share
            .mul_add(zero.splat(1.0 / 6.0), zero.splat(0.5))
            .mul_add(share * share, share);
        sum = weight.mul_add(growth, sum);
        if sum.least() >= limit {
            return None;
        }
    }
    Some(sum)
}
