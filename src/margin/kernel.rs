//! Options' values across a row of scenarios, on vector instructions. Every set gives the same bits.

use std::f64::consts::TAU;

use pulp::Simd;

use super::SeriesInputs;
use super::grid::{Grid, LANES, POINTS, Row};
use super::scenarios::Strike;
use crate::vol::Instructions;
use crate::vol::kernel::Task;
use crate::vol::kernel::functions::{exp_minus_one, normal_tail};
use crate::vol::kernel::vector::{STRIKES as WIDTH, Strikes as Doubles, Vector};

/// Past this many deviations from the money, a time value is lost beside the price.
const MAX_DEVIATIONS: f64 = 12.0;
/// A deviation below this is none, and is not divided by.
const LEAST_DEVIATION: f64 = 1e-100;

/// The value of each strike's stored option, with σ multiplied by `factor` at the price points.
pub(super) fn value(
    series: &SeriesInputs,
    strikes: &[Strike],
    grid: &Grid,
    factor: f64,
) -> Box<[Row]> {
    let spread = 0.01 * series.years.max(0.0).sqrt() * series.price_scale.unwrap_or(1.0);
    let is_black = series.price_scale.is_none();
    // Under Black's formula an option is worth its intrinsic value where F ≤ 0.
    let has_time_value = |lane: usize| !is_black || grid.prices.0[lane] > 0.0;
    let spreads = Row::from_fn(|lane| match lane % LANES {
        _ if !has_time_value(lane) => 0.0,
        ..POINTS => spread * factor,
        _ => spread,
    });
    let logarithms = is_black.then(|| Row(grid.prices.0.map(logarithm)));
    let mut rows = vec![Row::splat(0.0); strikes.len()].into_boxed_slice();
    Instructions::fastest().run(Values {
        prices: &grid.prices,
        logarithms: logarithms.as_ref(),
        spreads: &spreads,
        strikes,
        rows: &mut rows,
    });
    rows
}

fn logarithm(value: f64) -> f64 {
    if value > 0.0 { libm::log(value) } else { 0.0 }
}

struct Values<'a> {
    prices: &'a Row,
    /// ln F, under Black's formula.
    logarithms: Option<&'a Row>,
    /// The deviation to expiry for one point of volatility.
    spreads: &'a Row,
    strikes: &'a [Strike],
    rows: &'a mut [Row],
}

impl Task for Values<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        for (entry, row) in self.strikes.iter().zip(self.rows) {
            let log_strike = logarithm(entry.strike);
            let volatility = match self.logarithms {
                Some(_) if entry.strike <= 0.0 => 0.0,
                _ => entry.volatility,
            };
            for (block, values) in row.0.as_chunks_mut::<WIDTH>().0.iter_mut().enumerate() {
                let price = read(simd, self.prices, block);
                let (zero, least) = (price.splat(0.0), price.splat(LEAST_DEVIATION));
                let deviation = read(simd, self.spreads, block) * volatility;
                let time_value = match self.logarithms {
                    Some(logarithms) => {
                        let distance = (read(simd, logarithms, block) - log_strike).abs();
                        black(
                            price.min(price.splat(entry.strike)),
                            distance,
                            deviation.max(least),
                        )
                    }
                    None => bachelier((price - entry.strike).abs(), deviation.max(least)),
                };
                let time_value = least.if_less(deviation, time_value.max(zero), zero);
                let intrinsic = ((price - entry.strike) * entry.stored.sign()).max(zero);
                *values = (time_value + intrinsic).lanes();
            }
        }
    }
}

#[inline(always)]
fn read<S: Simd>(simd: S, row: &Row, block: usize) -> Doubles<S> {
    Doubles::new(simd, row.0.as_chunks().0[block])
}

/// exp(−t²/2).
#[inline(always)]
fn bell<V: Vector>(t: V) -> V {
    exp_minus_one(t * t * -0.5) + 1.0
}

/// The time value, from the lower of F and K, and |ln(F/K)|. As F·N′(d1) = K·N′(d2), one exponential serves both terms.
#[inline(always)]
fn black<V: Vector>(lower: V, distance: V, deviation: V) -> V {
    let centre = distance / deviation;
    let limit = centre.splat(MAX_DEVIATIONS);
    let near = (centre - deviation * 0.5).min(limit).max(-limit);
    let far = (centre + deviation * 0.5).min(limit * 4.0);
    let (bell, near_tail) = (bell(near), normal_tail(near.abs()));
    let share = near.if_less(
        near.splat(0.0),
        near.splat(1.0) - bell * near_tail,
        bell * near_tail,
    );
    lower * (share - bell * normal_tail(far))
}

/// The time value, from |F − K|.
#[inline(always)]
fn bachelier<V: Vector>(distance: V, deviation: V) -> V {
    let t = (distance / deviation).min(distance.splat(MAX_DEVIATIONS));
    deviation * bell(t) * (t.splat(1.0 / TAU.sqrt()) - t * normal_tail(t))
}
