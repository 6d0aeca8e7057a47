//! Exact fractions, for quotients that no decimal holds.
//!
//! They are never reduced. An hour of mids sums to a fraction of half a million bits, whose greatest
//! common divisor, which `BigRational` finds at every step, would cost far more than all else.

use std::cmp::Ordering;
use std::iter::Sum;
use std::ops::{Add, Div, Mul, Sub};

use num_bigint::BigInt;
use num_rational::BigRational;
use num_traits::{Signed, ToPrimitive, Zero};
use rust_decimal::Decimal;

/// The longest denominator of a running sum, and the decimals that it keeps once it has outgrown that.
const SHORT_BITS: u64 = 256;
const SHORT_DECIMALS: u32 = 60;

#[derive(Debug, Clone)]
pub(crate) struct Exact {
    numerator: BigInt,
    /// Always positive.
    denominator: BigInt,
}

impl Exact {
    /// `None` unless the denominator is positive.
    pub fn new(numerator: BigInt, denominator: BigInt) -> Option<Self> {
        denominator.is_positive().then_some(Self {
            numerator,
            denominator,
        })
    }

    pub fn whole(value: impl Into<BigInt>) -> Self {
        Self {
            numerator: value.into(),
            denominator: 1.into(),
        }
    }

    pub fn parts(&self) -> (&BigInt, &BigInt) {
        (&self.numerator, &self.denominator)
    }

    pub fn is_zero(&self) -> bool {
        self.numerator.is_zero()
    }

    pub fn abs(self) -> Self {
        Self {
            numerator: self.numerator.abs(),
            ..self
        }
    }

    /// Keeps a running sum to a few dozen bytes. It stays exact while its lowest terms are that short.
    pub fn shorten(&mut self) {
        if self.denominator.bits() > SHORT_BITS {
            let lowest = BigRational::new(self.numerator.clone(), self.denominator.clone());
            (self.numerator, self.denominator) = lowest.into_raw();
        }
        if self.denominator.bits() > SHORT_BITS {
            let unit = BigInt::from(10).pow(SHORT_DECIMALS);
            self.numerator = &self.numerator * &unit / &self.denominator;
            self.denominator = unit;
        }
    }

    pub fn to_f64(&self) -> f64 {
        let ratio = BigRational::new_raw(self.numerator.clone(), self.denominator.clone());
        ratio.to_f64().expect("only zero over zero has no double")
    }

    /// The greatest whole number that is not above it, if that fits.
    pub fn floor(&self) -> Option<i64> {
        let shortfall = if self.numerator.is_negative() {
            &self.denominator - 1
        } else {
            BigInt::ZERO
        };
        ((&self.numerator - shortfall) / &self.denominator).to_i64()
    }

    /// Rounded to `decimals` places, halves away from zero, if that fits.
    pub fn round(&self, decimals: u32) -> Option<Decimal> {
        let half = self.numerator.signum() * &self.denominator;
        let doubled = &self.numerator * 2 * BigInt::from(10).pow(decimals) + half;
        let mantissa: BigInt = doubled / (&self.denominator * 2);
        Decimal::try_from_i128_with_scale(mantissa.to_i128()?, decimals).ok()
    }
}

impl From<Decimal> for Exact {
    fn from(value: Decimal) -> Self {
        Self {
            numerator: value.mantissa().into(),
            denominator: 10_u128.pow(value.scale()).into(),
        }
    }
}

impl Add for Exact {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.denominator == other.denominator {
            return Self {
                numerator: self.numerator + other.numerator,
                ..self
            };
        }
        Self {
            numerator: self.numerator * &other.denominator + other.numerator * &self.denominator,
            denominator: self.denominator * other.denominator,
        }
    }
}

impl Sub for Exact {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.add(Self {
            numerator: -other.numerator,
            ..other
        })
    }
}

impl Mul for Exact {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self {
            numerator: self.numerator * other.numerator,
            denominator: self.denominator * other.denominator,
        }
    }
}

impl Div for Exact {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        Self::new(
            self.numerator * other.denominator,
            self.denominator * other.numerator,
        )
        .expect("every divisor is a count, a volume, a life or a step, and so is positive")
    }
}

impl Sum for Exact {
    /// Adds in pairs, so that the long multiplications are few.
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        fn in_pairs(mut terms: Vec<Exact>) -> Exact {
            if terms.len() <= 1 {
                return terms.pop().unwrap_or_else(|| Exact::whole(0));
            }
            let upper = terms.split_off(terms.len() / 2);
            in_pairs(terms) + in_pairs(upper)
        }
        in_pairs(terms.collect())
    }
}

impl PartialEq for Exact {
    fn eq(&self, other: &Self) -> bool {
        self.partial_cmp(other) == Some(Ordering::Equal)
    }
}

impl PartialOrd for Exact {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some((&self.numerator * &other.denominator).cmp(&(&other.numerator * &self.denominator)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_sum_is_exact_while_it_can_be_and_then_within_1e_56() {
        let term =
            |denominator: u64| Exact::whole(15 * denominator + 1) / Exact::whole(denominator);
        let sums = |denominators: Vec<u64>| {
            let mut short = Exact::whole(0);
            for &denominator in &denominators {
                short = short + term(denominator);
                short.shorten();
                assert!(short.denominator.bits() <= SHORT_BITS);
            }
            (short, denominators.into_iter().map(term).sum::<Exact>())
        };
        let (short, exact) = sums((0..3600).map(|second| 3 + second % 7).collect());
        assert_eq!(short, exact);
        let (short, exact) = sums((0..3600).map(|second| 1_000_000_007 + second).collect());
        assert!(short != exact && (short - exact).abs().to_f64() < 1e-56);
    }

    #[test]
    fn halves_go_away_from_zero_and_floors_go_down() {
        for (numerator, denominator, rounded, floor) in [
            (1, 200, "0.01", 0),
            (-1, 200, "-0.01", -1),
            (1, 201, "0.00", 0),
            (-6, 3, "-2.00", -2),
            (0, 7, "0.00", 0),
        ] {
            let value = Exact::whole(numerator) / Exact::whole(denominator);
            assert_eq!(
                (value.round(2).unwrap().to_string().as_str(), value.floor()),
                (rounded, Some(floor))
            );
        }
    }
}
