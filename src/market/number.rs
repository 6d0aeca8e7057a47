//! Checked numbers: exact decimals, model factors and stretches of time.

use std::fmt;
use std::str::FromStr;

use jiff::SignedDuration;
use rust_decimal::Decimal;

use super::Fault;
use super::limits::{MAX_DECIMALS, MAX_PRICE_DIGITS};

/// Reads a plain decimal such as `-12.50`, small enough that sums and products of a few stay in range.
pub(crate) fn parse_decimal(text: &str) -> Result<Decimal, Fault> {
    let unsigned = text.strip_prefix('-');
    let digits = unsigned.unwrap_or(text);
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, "0"));
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    if !is_digits(whole) || !is_digits(fraction) {
        let rule = if text.is_empty() {
            "is required"
        } else {
            "must be a decimal number such as 12.5"
        };
        return Err(Fault::invalid("", text, rule));
    }
    let (whole, fraction) = (
        whole.trim_start_matches('0'),
        fraction.trim_end_matches('0'),
    );
    if whole.len() > MAX_PRICE_DIGITS as usize || fraction.len() > MAX_DECIMALS as usize {
        let rule = format!(
            "must have at most {MAX_PRICE_DIGITS} digits before the point and {MAX_DECIMALS} after it"
        );
        return Err(Fault::invalid("", text, rule));
    }
    let magnitude = whole
        .bytes()
        .chain(fraction.bytes())
        .fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0'));
    let mantissa = if unsigned.is_some() {
        -magnitude
    } else {
        magnitude
    };
    Ok(Decimal::from_i128_with_scale(
        mantissa,
        fraction.len() as u32,
    ))
}

/// The double nearest to `value`, for up to 15 digits. `Decimal`'s own conversion may be one bit off.
pub(crate) fn to_f64(value: Decimal) -> f64 {
    value.mantissa() as f64 / 10_u128.pow(value.scale()) as f64
}

/// A finite model factor, zero or more: a share, a rate or an exponent.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd)]
pub struct Factor(pub(super) f64);

impl Factor {
    const MAX: f64 = 100.0;

    /// Checks a factor that may be zero.
    pub fn new(value: f64) -> Result<Self, Fault> {
        if (0.0..=Self::MAX).contains(&value) {
            return Ok(Self(value));
        }
        Err(Fault::invalid(
            "",
            value,
            format!("must be a number from 0 to {}", Self::MAX),
        ))
    }

    /// Checks a factor that may not be zero.
    pub fn positive(value: f64) -> Result<Self, Fault> {
        if value > 0.0 && value <= Self::MAX {
            return Ok(Self(value));
        }
        Err(Fault::invalid(
            "",
            value,
            format!("must be a number above 0, up to {}", Self::MAX),
        ))
    }

    /// The value.
    pub fn get(self) -> f64 {
        self.0
    }
}

/// An exact positive number, for the rules that work on exact decimals and for sums of money.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ExactFactor(pub(super) Decimal);

impl ExactFactor {
    /// The exact value.
    pub fn get(self) -> Decimal {
        self.0
    }

    /// The value for models.
    pub fn to_f64(self) -> f64 {
        to_f64(self.0)
    }

    pub(super) fn at_most(self, limit: u32) -> Result<Self, Fault> {
        if self.0 <= limit.into() {
            return Ok(self);
        }
        Err(Fault::invalid("", self, format!("must be at most {limit}")))
    }
}

impl FromStr for ExactFactor {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let value = parse_decimal(text)?;
        if value > Decimal::ZERO {
            Ok(Self(value))
        } else {
            Err(Fault::invalid("", text, "must be positive"))
        }
    }
}

impl fmt::Display for ExactFactor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// A stretch of time from a millisecond to a day.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period(pub(super) SignedDuration);

impl Period {
    /// Checks a duration.
    pub fn new(duration: SignedDuration) -> Result<Self, Fault> {
        if (SignedDuration::from_millis(1)..=SignedDuration::from_hours(24)).contains(&duration) {
            return Ok(Self(duration));
        }
        Err(Fault::invalid(
            "",
            format!("{duration:#}"),
            "must be from 1 millisecond to 24 hours",
        ))
    }

    /// The duration.
    pub fn get(self) -> SignedDuration {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_decimals_are_read_exactly() {
        for (text, expected) in [
            ("12.50", "12.5"),
            ("-0.001", "-0.001"),
            ("007", "7"),
            ("-0", "0"),
            ("1.0000000000000", "1"),
        ] {
            assert_eq!(parse_decimal(text).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in [
            "",
            "-",
            "NaN",
            "inf",
            "1e3",
            "1,5",
            "1_000",
            " 1",
            "1.",
            ".5",
            "--1",
            "1234567890123",
            "0.0000000001",
        ] {
            assert!(parse_decimal(text).is_err(), "{text:?}");
        }
    }

    #[test]
    fn conversion_gives_the_nearest_double() {
        for text in ["0.1", "8.49315", "123456.789012345", "-0.000000007"] {
            assert_eq!(
                to_f64(parse_decimal(text).unwrap()),
                text.parse::<f64>().unwrap()
            );
        }
    }
}
