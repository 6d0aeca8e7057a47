//! Black's formula without discounting, and its inverse (section 6.1).

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use implied_vol::{DefaultSpecialFn, ImpliedBlackVolatilityNormalised};
use serde::Serialize;

/// Implied volatilities are whole multiples of 2⁻³⁰ points. The solver calls the platform's `exp`
/// and `ln`, whose last bit varies; rounding keeps that from steering the search.
const VOLATILITY_GRID: f64 = (1u64 << 30) as f64;

/// The options of one strike, valued on a curve (section 6.9).
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Valuation {
    /// The strike.
    pub strike: f64,
    /// The curve's volatility, in percent.
    pub volatility: f64,
    /// The call's theoretical price.
    pub call_price: f64,
    /// The put's theoretical price.
    pub put_price: f64,
    /// The call's delta, from 0 to 1.
    pub call_delta: f64,
    /// The put's delta, from −1 to 0.
    pub put_delta: f64,
}

/// N(x).
pub(super) fn normal_distribution(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

/// N′(x).
pub(super) fn normal_density(x: f64) -> f64 {
    libm::exp(-0.5 * x * x) / TAU.sqrt()
}

/// The terms of Black's formula at one strike.
pub(super) struct Black {
    forward: f64,
    strike: f64,
    /// 1 where the call is out of the money, −1 where the put is.
    side: f64,
    pub d2: f64,
    /// N(side·d1) and N(side·d2): the small tails, which keep their precision.
    tails: [f64; 2],
}

impl Black {
    /// `deviation` is σ√T as a fraction, and `log_moneyness` is ln(K/F).
    pub fn new(forward: f64, strike: f64, log_moneyness: f64, deviation: f64) -> Self {
        let centre = if log_moneyness == 0.0 {
            0.0
        } else {
            -log_moneyness / deviation
        };
        let (d1, d2) = (centre + 0.5 * deviation, centre - 0.5 * deviation);
        let side = if strike >= forward { 1.0 } else { -1.0 };
        let tails = [
            normal_distribution(side * d1),
            normal_distribution(side * d2),
        ];
        Self {
            forward,
            strike,
            side,
            d2,
            tails,
        }
    }

    pub fn time_value(&self) -> f64 {
        let value = self.side * (self.forward * self.tails[0] - self.strike * self.tails[1]);
        value.max(0.0) + 0.0
    }

    /// N(d2).
    pub fn exercise_probability(&self) -> f64 {
        if self.side > 0.0 {
            self.tails[1]
        } else {
            1.0 - self.tails[1]
        }
    }

    pub fn valuation(&self, volatility: f64) -> Valuation {
        let (tail, time_value) = (self.tails[0], self.time_value());
        let (call_delta, put_delta) = if self.side > 0.0 {
            (tail, tail - 1.0)
        } else {
            (1.0 - tail, 0.0 - tail)
        };
        Valuation {
            strike: self.strike,
            volatility,
            call_price: time_value + (self.forward - self.strike).max(0.0),
            put_price: time_value + (self.strike - self.forward).max(0.0),
            call_delta,
            put_delta,
        }
    }
}

/// The volatility, in percent, of a time value given as a share of √(F·K).
pub(super) fn implied_volatility(log_moneyness: f64, share: f64, root_years: f64) -> Option<f64> {
    let deviation = ImpliedBlackVolatilityNormalised::builder()
        .log_moneyness(log_moneyness)
        .normalised_price(share)
        .build()?
        .calculate::<DefaultSpecialFn>()?;
    let volatility = (100.0 * deviation / root_years * VOLATILITY_GRID).round() / VOLATILITY_GRID;
    volatility.is_finite().then_some(volatility)
}
