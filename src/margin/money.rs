//! Sums of roubles, and the two roundings that lead to them (sections 11.5 and 11.6).

use std::fmt;
use std::ops::{Add, Sub};

use rust_decimal::{Decimal, RoundingStrategy};

use super::FutureInputs;
use crate::market::limits::MAX_MARGIN_ROUBLES;
use crate::market::{Fault, FaultKind, Price};

const MAX_KOPECKS: i128 = 100 * MAX_MARGIN_ROUBLES as i128;

/// An exact sum in roubles and kopecks, of either sign.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Money(i128);

impl Money {
    /// The sum in kopecks.
    pub fn kopecks(self) -> i128 {
        self.0
    }

    /// The sum in roubles, for models and pictures.
    pub fn to_f64(self) -> f64 {
        self.0 as f64 / 100.0
    }

    /// Rounds up to a kopeck, after rounding the kopecks to four decimals to shed floating-point noise.
    pub(super) fn rounded_up(roubles: f64) -> Result<Self, Fault> {
        if !(0.0..MAX_MARGIN_ROUBLES as f64).contains(&roubles) {
            return Err(too_large("initial_margin", format!("{roubles:.3e}")));
        }
        let kopecks = 100.0 * roubles;
        let whole = kopecks as i64;
        let has_remainder = kopecks - whole as f64 >= 0.5e-4;
        Ok(Self((whole + i64::from(has_remainder)).into()))
    }

    /// What `quantity` contracts gain as their price goes from `opening` to `settlement`.
    pub(super) fn variation(
        future: &FutureInputs,
        quantity: i64,
        opening: Price,
        settlement: Price,
    ) -> Result<Self, Fault> {
        let round = |value: Decimal, places| {
            value.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero)
        };
        let worth = round(future.step_price.get() / future.min_step.price().get(), 5);
        let kopecks = |price: Price| {
            let roubles = price.get().checked_mul(worth);
            let roubles = roubles.filter(|roubles| roubles.abs() < MAX_MARGIN_ROUBLES.into());
            let mut roubles = round(roubles.ok_or_else(|| too_large("price", price))?, 2);
            roubles.rescale(2);
            Ok(roubles.mantissa())
        };
        Ok(Self(
            i128::from(quantity) * (kopecks(settlement)? - kopecks(opening)?),
        ))
    }

    pub(super) fn within_limit(self, field: &str) -> Result<Self, Fault> {
        if self.0.abs() < MAX_KOPECKS {
            Ok(self)
        } else {
            Err(too_large(field, self))
        }
    }
}

fn too_large(field: &str, value: impl fmt::Display) -> Fault {
    let rule = format!("must come to less than {MAX_MARGIN_ROUBLES:e} roubles");
    Fault::new(FaultKind::Limit, field, value, rule)
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Money {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl fmt::Display for Money {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, size) = (if self.0 < 0 { "-" } else { "" }, self.0.unsigned_abs());
        write!(out, "{sign}{}.{:02}", size / 100, size % 100)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_margin_is_rounded_up_but_its_noise_is_not() {
        for (roubles, expected) in [
            (0.0, "0.00"),
            (0.1 + 0.2, "0.30"),
            (12.3400004, "12.34"),
            (12.3400006, "12.35"),
            (12.3399999, "12.34"),
        ] {
            assert_eq!(Money::rounded_up(roubles).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn a_margin_out_of_range_is_refused() {
        for roubles in [f64::NAN, f64::INFINITY, 1e15] {
            assert!(Money::rounded_up(roubles).is_err());
        }
    }

    #[test]
    fn a_loss_of_kopecks_keeps_its_sign() {
        assert_eq!(Money(-7).to_string(), "-0.07");
    }
}
