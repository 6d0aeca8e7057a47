//! The two formulas that price an option without discounting: Black's (section 6.1) and
//! Bachelier's (12.3). Everything else in a fit sees only a strike's moneyness.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use serde::Serialize;

use super::parameters::check_within;
use crate::market::{Fault, Faults};

/// The sizes of a price scale, and of a forward or a strike under Black's formula.
pub(super) const LEVELS: (f64, f64) = (1e-12, 1e15);
/// The range of a positive time to expiry: from under a nanosecond to a century.
const YEARS: (f64, f64) = (1e-18, 100.0);

/// How a volatility becomes a price.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Model {
    /// Volatilities are in percent of the price, which cannot pass zero.
    #[default]
    Black,
    /// Volatilities are in percent of a fixed amount, and forwards and strikes have any sign.
    Bachelier {
        /// S, that amount.
        price_scale: f64,
    },
}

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

impl Model {
    /// Bachelier's model if there is a price scale, and else Black's.
    pub fn with_price_scale(price_scale: Option<f64>) -> Self {
        price_scale.map_or(Self::Black, |price_scale| Self::Bachelier { price_scale })
    }

    /// S, under Bachelier's model.
    pub fn price_scale(self) -> Option<f64> {
        match self {
            Self::Black => None,
            Self::Bachelier { price_scale } => Some(price_scale),
        }
    }

    /// Whether the formula holds at this forward or strike: Black's needs a positive one.
    pub fn covers(self, level: f64) -> bool {
        self != Self::Black || level > 0.0
    }

    /// The options of one strike at a volatility in percent. They are worth their intrinsic value
    /// with no volatility, with no time left, and where the formula does not hold.
    pub fn value(self, forward: f64, strike: f64, volatility: f64, years: f64) -> Valuation {
        self.at(forward, strike)
            .formula(deviation(volatility, years))
            .valuation(volatility)
    }

    /// The price that slacks and tolerances are shares of.
    pub(crate) fn unit(self, forward: f64) -> f64 {
        self.price_scale().unwrap_or(forward.abs())
    }

    pub(super) fn at(self, forward: f64, strike: f64) -> Position {
        let moneyness = match self {
            Self::Black if forward > 0.0 && strike > 0.0 => libm::log(strike / forward),
            Self::Black if forward == strike => 0.0,
            Self::Black => f64::INFINITY.copysign(strike - forward),
            Self::Bachelier { price_scale } => (strike - forward) / price_scale,
        };
        Position {
            model: self,
            forward,
            strike,
            moneyness,
        }
    }

    /// How far d2 lies below its value under Bachelier's model, as a share of σ√T.
    pub(super) fn drift(self) -> f64 {
        if self == Self::Black { 0.5 } else { 0.0 }
    }

    /// Refuses a forward or a strike at which the formula does not hold.
    pub(crate) fn check_level(self, field: &str, level: f64) -> Result<(), Fault> {
        if level <= 0.0 && !self.covers(level) {
            let rule = "must be positive, unless the series has a price scale (Bachelier's model)";
            return Err(Fault::invalid(field, level, rule));
        }
        let least = self.price_scale().map_or(LEVELS.0, |_| -LEVELS.1);
        check_within(field, level, least, LEVELS.1)
    }

    /// Adds the fault of a forward at which the formula does not hold.
    pub(super) fn refusing_uncovered<T>(
        self,
        forward: f64,
        result: Result<T, Faults>,
    ) -> Result<T, Faults> {
        let mut faults = Faults::default();
        if (-LEVELS.1..=0.0).contains(&forward) {
            faults.keep(self.check_level("forward", forward));
        }
        let value = faults.keep(result);
        faults.finish(value)
    }

    /// The forward may have any sign: where the formula does not hold, options have intrinsic value.
    pub(super) fn check(self, forward: f64, years: f64) -> Result<(), Faults> {
        let mut faults = Faults::default();
        if let Some(scale) = self.price_scale() {
            faults.keep(check_within("price_scale", scale, LEVELS.0, LEVELS.1));
        }
        if !(-LEVELS.1..=0.0).contains(&forward) {
            faults.keep(self.check_level("forward", forward));
        }
        let least = if years > 0.0 { YEARS.0 } else { -YEARS.1 };
        faults.keep(check_within("years", years, least, YEARS.1));
        faults.check()
    }
}

/// σ√T as a fraction.
pub(super) fn deviation(volatility: f64, years: f64) -> f64 {
    0.01 * volatility * years.max(0.0).sqrt() + 0.0
}

/// N(x).
fn normal_distribution(x: f64) -> f64 {
    0.5 * libm::erfc(-x * FRAC_1_SQRT_2)
}

/// N′(x).
fn normal_density(x: f64) -> f64 {
    libm::exp(-0.5 * x * x) / TAU.sqrt()
}

/// A strike beside its forward.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub model: Model,
    pub forward: f64,
    pub strike: f64,
    /// ln(K/F), or (K − F)/S.
    pub moneyness: f64,
}

/// The terms of a formula at one strike.
pub(super) struct Formula {
    position: Position,
    /// 1 where the call is out of the money, −1 where the put is.
    side: f64,
    d2: f64,
    /// N(side·d1) and N(side·d2): the small tails, which keep their precision.
    tails: [f64; 2],
    pub time_value: f64,
}

impl Position {
    /// The time value at an infinite volatility.
    pub fn greatest_time_value(&self) -> f64 {
        match self.model {
            Model::Black => self.forward.min(self.strike),
            Model::Bachelier { .. } => f64::INFINITY,
        }
    }

    pub fn formula(self, deviation: f64) -> Formula {
        let holds = self.model.covers(self.forward);
        let deviation = if holds { deviation } else { 0.0 };
        let centre = if self.moneyness == 0.0 {
            0.0
        } else {
            -self.moneyness / deviation
        };
        let drift = self.model.drift() * deviation;
        let (d1, d2) = (centre + drift, centre - drift);
        let side = if self.strike >= self.forward {
            1.0
        } else {
            -1.0
        };
        let tail = normal_distribution(side * d1);
        let (second_tail, value) = match self.model {
            Model::Black => {
                let second = normal_distribution(side * d2);
                (second, side * (self.forward * tail - self.strike * second))
            }
            Model::Bachelier { price_scale } => {
                let share = deviation * normal_density(d2) - self.moneyness.abs() * tail;
                (tail, price_scale * share)
            }
        };
        Formula {
            position: self,
            side,
            d2,
            tails: [tail, second_tail],
            time_value: value.max(0.0) + 0.0,
        }
    }
}

impl Formula {
    /// ∂C/∂K, on a curve whose slope is σ′ (section 6.5).
    pub fn call_slope(&self, slope: f64) -> f64 {
        let exercise_probability = if self.side > 0.0 {
            self.tails[1]
        } else {
            1.0 - self.tails[1]
        };
        normal_density(self.d2) * slope - exercise_probability
    }

    pub fn valuation(&self, volatility: f64) -> Valuation {
        let Position {
            forward, strike, ..
        } = self.position;
        let tail = self.tails[0];
        let (call_delta, put_delta) = if self.side > 0.0 {
            (tail, tail - 1.0)
        } else {
            (1.0 - tail, 0.0 - tail)
        };
        Valuation {
            strike,
            volatility,
            call_price: self.time_value + (forward - strike).max(0.0),
            put_price: self.time_value + (strike - forward).max(0.0),
            call_delta,
            put_delta,
        }
    }
}
