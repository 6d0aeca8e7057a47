//! The six parameters of a curve.

use std::fmt;

use serde::Serialize;

use crate::market::{Fault, Faults};

/// No parameter is larger than this, even with its bounds lifted, so that the curve stays finite.
pub(super) const MAX_PARAMETER: f64 = 1e9;

/// One of the six parameters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Parameter {
    /// The shift of the centre, in moneyness.
    S,
    /// The volatility at the centre.
    A,
    /// The height of the wings.
    B,
    /// How fast the wings rise.
    C,
    /// The slope at the centre.
    D,
    /// How fast the slope dies away.
    E,
}

impl Parameter {
    /// All six, in the order of the search and of every array of six.
    pub const ALL: [Self; 6] = [Self::S, Self::A, Self::B, Self::C, Self::D, Self::E];

    /// The parameter's letter.
    pub fn name(self) -> &'static str {
        ["s", "a", "b", "c", "d", "e"][self as usize]
    }
}

impl fmt::Display for Parameter {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// σ = a + b·(1 − exp(−c·y²)) + d·atan(e·y)/e, where y = (m − s)/√T and the moneyness m is
/// ln(K/F), or (K − F)/S under Bachelier's model.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Parameters {
    /// The shift of the centre, in moneyness.
    pub s: f64,
    /// The volatility at the centre, in percent.
    pub a: f64,
    /// The height of the wings, in percent.
    pub b: f64,
    /// How fast the wings rise.
    pub c: f64,
    /// The slope at the centre, in percent for each unit of y.
    pub d: f64,
    /// How fast the slope dies away.
    pub e: f64,
}

impl Parameters {
    /// The parameters of a series that has expired.
    pub const EXPIRED: Self = Self::flat(0.0);

    /// The first-day curve: one volatility at every strike.
    pub const fn flat(volatility: f64) -> Self {
        Self {
            s: 0.0,
            a: volatility,
            b: 0.0,
            c: 1.0,
            d: 0.0,
            e: 1.0,
        }
    }

    /// Converts coefficients written for y = x − s, as the exchange published them in 2010–2015.
    #[must_use]
    pub fn with_shift_scaled(self, years: f64) -> Self {
        Self {
            s: self.s * years.max(0.0).sqrt(),
            ..self
        }
    }

    /// Refuses values that are not finite or are absurdly large.
    pub fn check(&self) -> Result<(), Faults> {
        let values = Parameter::ALL.into_iter().zip(self.to_array());
        let faults = values.filter_map(|(name, value)| check_size(name.name(), value).err());
        faults.collect::<Faults>().check()
    }

    /// The values in the order s, a, b, c, d, e.
    pub fn to_array(self) -> [f64; 6] {
        [self.s, self.a, self.b, self.c, self.d, self.e]
    }
}

impl From<[f64; 6]> for Parameters {
    fn from([s, a, b, c, d, e]: [f64; 6]) -> Self {
        Self { s, a, b, c, d, e }
    }
}

pub(super) fn check_size(field: &str, value: f64) -> Result<(), Fault> {
    check_within(field, value, -MAX_PARAMETER, MAX_PARAMETER)
}

pub(super) fn check_within(field: &str, value: f64, least: f64, most: f64) -> Result<(), Fault> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    let rule = format!("must be a number from {least:?} to {most:?}");
    Err(Fault::invalid(field, format!("{value:?}"), rule))
}

/// The box that a search stays in; `lower` never passes `upper`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Region {
    pub lower: [f64; 6],
    pub upper: [f64; 6],
}

impl Region {
    pub fn clamp(&self, values: [f64; 6]) -> [f64; 6] {
        // Adding zero turns −0 into 0, so that equal curves are equal bit for bit.
        std::array::from_fn(|index| values[index].clamp(self.lower[index], self.upper[index]) + 0.0)
    }
}
