//! The volatility that a price implies, the same on every machine.
//!
//! The library's solvers call the platform's `exp` and `ln`, whose last bit varies. So their answer
//! only says where to look. Deviations are laid on a lattice, coarse enough that our own formula
//! never falls along it; one cell holds the price, whatever the hint, and the result is
//! interpolated in that cell.

use implied_vol::{DefaultSpecialFn, ImpliedBlackVolatilityNormalised, ImpliedNormalVolatility};

use super::model::{Model, Position};
use crate::market::Rules;

/// Implied volatilities are whole multiples of 2⁻³⁰ points.
const VOLATILITY_GRID: f64 = (1u64 << 30) as f64;
/// The lattice is the `f32` numbers less this, so that no cell is narrow enough to be lost in rounding.
const OFFSET: f32 = 1.0 / 65_536.0;

/// The volatility, in percent, of a time value that is positive and under the greatest.
pub(super) fn implied_volatility(
    position: Position,
    time_value: f64,
    root_years: f64,
    rules: Rules,
) -> Option<f64> {
    let hint = library_deviation(position, time_value);
    let deviation = if rules.settles_implied_volatilities() {
        settled_deviation(position, time_value, hint.unwrap_or(1.0))
    } else {
        hint?
    };
    let volatility = (100.0 * deviation / root_years * VOLATILITY_GRID).round() / VOLATILITY_GRID;
    volatility.is_finite().then_some(volatility)
}

fn library_deviation(position: Position, time_value: f64) -> Option<f64> {
    match position.model {
        Model::Black => ImpliedBlackVolatilityNormalised::builder()
            .log_moneyness(position.moneyness)
            .normalised_price(time_value / (position.forward * position.strike).sqrt())
            .build()?
            .calculate::<DefaultSpecialFn>(),
        Model::Bachelier { price_scale } => ImpliedNormalVolatility::builder()
            .forward(0.0)
            .strike(position.moneyness.abs())
            .expiry(1.0)
            .is_call(true)
            .option_price(time_value / price_scale)
            .build()?
            .calculate::<DefaultSpecialFn>(),
    }
}

/// One point of the lattice.
#[derive(Clone, Copy)]
struct Node {
    index: u32,
    deviation: f64,
    time_value: f64,
}

fn settled_deviation(position: Position, time_value: f64, hint: f64) -> f64 {
    let (first, last) = (OFFSET.to_bits(), f32::MAX.to_bits());
    let node = |index: u32| {
        let index = index.clamp(first, last);
        let deviation = f64::from(f32::from_bits(index)) - f64::from(OFFSET);
        Node {
            index,
            deviation,
            time_value: position.formula(deviation).time_value,
        }
    };
    let nearest = node(((hint + f64::from(OFFSET)) as f32).to_bits());
    let (mut lower, mut upper, mut reach) = (nearest, nearest, 1);
    while lower.time_value > time_value && lower.index > first {
        (lower, upper) = (node(lower.index.saturating_sub(reach)), lower);
        reach *= 2;
    }
    while upper.time_value <= time_value && upper.index < last {
        (lower, upper) = (upper, node(upper.index + reach));
        reach *= 2;
    }
    while upper.index - lower.index > 1 {
        match node(lower.index.midpoint(upper.index)) {
            middle if middle.time_value > time_value => upper = middle,
            middle => lower = middle,
        }
    }
    let share = (time_value - lower.time_value) / (upper.time_value - lower.time_value);
    lower.deviation + share * (upper.deviation - lower.deviation)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_result_does_not_depend_on_the_hint_and_agrees_with_the_library() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut tried = 0;
        for model in [Model::Black, Model::with_price_scale(Some(80.0))].repeat(10_000) {
            let deviation = 10f64.powf(11.2 * random.f64() - 10.0);
            let strike = 100.0 * (deviation.min(1.0) * (14.0 * random.f64() - 7.0)).exp();
            let position = model.at(100.0, strike);
            let value = position.formula(deviation).time_value;
            if value <= 1e-10 || value >= position.greatest_time_value() * (1.0 - 1e-14) {
                continue;
            }
            tried += 1;
            let hint = library_deviation(position, value).unwrap();
            let found = settled_deviation(position, value, hint);
            for other in [hint * (1.0 + 1e-7), hint * (1.0 - 1e-7), 0.0, 1.0, 1e30] {
                assert_eq!(settled_deviation(position, value, other), found);
            }
            if (1e-6..3.0).contains(&deviation) {
                assert!(
                    (found - hint).abs() < 1e-12 * hint + 1e-14,
                    "{found} {hint}"
                );
            }
        }
        assert!(tried > 10_000);
    }
}
