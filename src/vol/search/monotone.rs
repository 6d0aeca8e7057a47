//! Monotonicity as a smooth penalty, so that a descent can slide along the limit.
//!
//! ∂C/∂K lies in [−1, 0] exactly when |σ′| is at most Mills' ratio at ±d2. Holding that at the
//! strikes and midway between them keeps the prices in order too, nearly always; the judge checks.

use super::Problem;
use super::linear::Quadratic;
use crate::vol::kernel::functions::mills_ratio;
use crate::vol::kernel::rows::Rows;
use crate::vol::kernel::terms::{Loss, Shape};
use crate::vol::kernel::vector::Layout;

/// Half the slack that the judge allows.
const SLACK: f64 = 0.5e-12;

/// The penalty `stiffness`·(excess + `margin`)², where excess is the share by which |σ′| passes its limit.
#[derive(Clone, Copy)]
pub struct Penalty<'a> {
    /// Each point's x, and a weight of 1.
    pub points: &'a Rows<2>,
    pub stiffness: f64,
    pub margin: f64,
}

/// The listed strikes and the points midway between them.
pub fn points(problem: &Problem) -> Rows<2> {
    let mut rows: Vec<[f64; 2]> = Vec::new();
    for interval in problem.chain.intervals() {
        let x = interval.moneyness / problem.root_years;
        rows.extend(rows.last().map(|[lower, _]| [(lower + x) / 2.0, 1.0]));
        rows.push([x, 1.0]);
    }
    Rows::new(&rows)
}

impl Penalty<'_> {
    /// Adds the penalty's derivatives to `model` and returns its value, both before totalling.
    #[inline(always)]
    pub fn add<V: Layout>(
        &self,
        shape: &Shape<V>,
        loss: &Loss<V>,
        problem: &Problem,
        model: &mut Quadratic<V, 6>,
    ) -> V {
        let (zero, one) = (shape.a.splat(0.0), shape.a.splat(1.0));
        let drift = problem.root_years * problem.chain.model().drift() / 100.0;
        let mut sum = zero;
        for block in 0..V::blocks(self.points) {
            let [x, weight] = zero.read(self.points, block);
            let point = shape.at(x);
            let by_volatility = shape.derivatives(&point);
            let slope = by_volatility[0] * -0.01;
            let sign = slope.if_less(zero, -one, one);
            let inverse = point.volatility.recip();
            let t = sign * (x * 100.0).mul_add(inverse, point.volatility * drift);
            let tightness = mills_ratio(t, SLACK).recip();
            let usage = slope.abs() * tightness;
            let clipped = (loss.clip(point.volatility) - point.volatility).abs();
            let excess = zero.if_less(
                clipped,
                zero,
                (usage - (1.0 - self.margin)).max(zero) * weight,
            );
            if (-excess).least() == 0.0 {
                continue;
            }
            let t_by_volatility = sign * (x * -100.0 * inverse * inverse + drift);
            let through_limit = usage * (tightness - t) * t_by_volatility;
            let mut derivatives = slope_derivatives(shape, point.y, one - point.wing);
            for (derivative, direct) in derivatives.iter_mut().zip(by_volatility) {
                let total = (sign * tightness * 0.01).mul_add(*derivative, through_limit * direct);
                *derivative = zero.if_less(excess, total, zero);
            }
            model.add(
                &derivatives,
                excess * (2.0 * self.stiffness),
                zero.splat(2.0 * self.stiffness),
            );
            sum = (excess * self.stiffness).mul_add(excess, sum);
        }
        sum
    }
}

/// The derivatives of dσ/dy by the shift, a, b, c, d and e²; `bell` is exp(−c·y²).
#[inline(always)]
fn slope_derivatives<V: Layout>(shape: &Shape<V>, y: V, bell: V) -> [V; 6] {
    let Shape { b, c, d, e, .. } = *shape;
    let (one, spread) = (y.splat(1.0), c * y * y);
    let damping = (e * y * (e * y) + 1.0).recip();
    let fading = d * y * damping * damping;
    [
        (e * e * fading - b * c * bell * (one - spread * 2.0)) * 2.0,
        y.splat(0.0),
        c * y * bell * 2.0,
        b * y * bell * (one - spread) * 2.0,
        damping,
        -(fading * y),
    ]
}
