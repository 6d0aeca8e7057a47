//! Exact prices, and the step grid: the one way from a model value back to a price.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;

use rust_decimal::Decimal;

use super::limits::{MAX_DECIMALS, MAX_PRICE_DIGITS};
use super::{ExactFactor, Fault, parse_decimal, to_f64};

/// An exact price of either sign.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Price(Decimal);

impl Price {
    /// For a value that comes of prices, such as their median, and so may have more decimals than a given one.
    pub(crate) fn exactly(value: Decimal) -> Self {
        Self(value)
    }

    /// `units` times ten to the minus `scale`, if that has no more digits than a price may.
    #[inline]
    pub(crate) fn from_units(mut units: i64, mut scale: u32) -> Option<Self> {
        while scale > 0 && units % 10 == 0 {
            (units, scale) = (units / 10, scale - 1);
        }
        let fits = scale <= MAX_DECIMALS
            && u128::from(units.unsigned_abs()) < 10_u128.pow(MAX_PRICE_DIGITS + scale);
        fits.then(|| Self(Decimal::new(units, scale)))
    }

    /// The exact value.
    pub fn get(self) -> Decimal {
        self.0
    }

    /// The value for models.
    pub fn to_f64(self) -> f64 {
        to_f64(self.0)
    }

    /// Whether the price is above zero.
    pub fn is_positive(self) -> bool {
        self.0 > Decimal::ZERO
    }
}

impl FromStr for Price {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        parse_decimal(text).map(Self)
    }
}

impl fmt::Display for Price {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.normalize().fmt(out)
    }
}

impl Add for Price {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Price {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

/// MinStep: the positive distance between neighbouring prices.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PriceStep(ExactFactor);

impl PriceStep {
    /// One step, as a price.
    pub fn price(self) -> Price {
        Price(self.0.get())
    }

    /// The step for models.
    pub fn to_f64(self) -> f64 {
        self.0.to_f64()
    }

    /// Whether `price` is a whole number of steps.
    pub fn holds(self, price: Price) -> bool {
        (price.0 % self.0.get()).is_zero()
    }

    /// The nearest price on the grid, halves away from zero.
    pub fn nearest(self, value: f64) -> Result<Price, Fault> {
        self.times(self.steps(value).round())
    }

    /// The lowest price on the grid that is not below `value`.
    pub fn ceiling(self, value: f64) -> Result<Price, Fault> {
        self.times(self.steps(value).ceil())
    }

    /// The highest price on the grid that is not above `value`.
    pub fn floor(self, value: f64) -> Result<Price, Fault> {
        self.times(self.steps(value).floor())
    }

    /// `value` in steps, to six decimals, which removes floating-point noise.
    pub(crate) fn steps(self, value: f64) -> f64 {
        let steps = value / self.to_f64();
        steps.trunc() + (steps.fract() * 1e6).round() / 1e6
    }

    fn times(self, whole_steps: f64) -> Result<Price, Fault> {
        // A tenth of the range, so that a price plus or minus a few widths is still a price.
        let limit = 10_u64.pow(MAX_PRICE_DIGITS - 1) as f64;
        let value = whole_steps * self.to_f64();
        if value.abs() < limit {
            return Ok(Price(Decimal::from(whole_steps as i128) * self.0.get()));
        }
        let rule = format!(
            "must stay under {limit:e} in size; check the prices, rates and terms that lead to it"
        );
        Err(Fault::precondition("result", format!("{value:e}"), rule))
    }
}

impl FromStr for PriceStep {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        text.parse().map(Self)
    }
}

impl fmt::Display for PriceStep {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cent() -> PriceStep {
        "0.01".parse().unwrap()
    }

    #[test]
    fn halves_go_away_from_zero_despite_floating_point_noise() {
        // 1.005 is stored a little below the half.
        assert_eq!(cent().nearest(1.005).unwrap().to_string(), "1.01");
        assert_eq!(cent().nearest(-1.005).unwrap().to_string(), "-1.01");
        assert_eq!(cent().nearest(1.0049).unwrap().to_string(), "1");
    }

    #[test]
    fn a_value_on_the_grid_is_its_own_floor_and_ceiling() {
        let noisy = 0.1 + 0.2;
        assert_eq!(cent().ceiling(noisy).unwrap().to_string(), "0.3");
        assert_eq!(cent().floor(noisy).unwrap().to_string(), "0.3");
    }

    #[test]
    fn a_value_out_of_range_is_refused() {
        for value in [f64::NAN, f64::INFINITY, -1e30] {
            assert!(cent().nearest(value).is_err());
        }
    }
}
