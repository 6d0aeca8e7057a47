//! The cases' two kinds of agreement: decimals exactly, and numbers to 1e-9.

use std::fmt::Debug;

use rust_decimal::Decimal;

use crate::Outcome;

const TOLERANCE: f64 = 1e-9;

pub fn equal<T: PartialEq + Debug>(field: &str, actual: T, expected: T) -> Outcome {
    if actual == expected {
        Ok(())
    } else {
        Err(format!("{field} is {actual:?}, not {expected:?}"))
    }
}

/// Compares values, so `1.50` is `1.5`.
pub fn decimal(field: &str, actual: &str, expected: &str) -> Outcome {
    let value = |text: &str| {
        Decimal::from_str_exact(text).map_err(|error| format!("{field}: {text:?}: {error}"))
    };
    equal(field, value(actual)?, value(expected)?)
}

/// Relative, or absolute below 1.
pub fn number(field: &str, actual: f64, expected: f64) -> Outcome {
    let agrees = (actual - expected).abs() <= TOLERANCE * expected.abs().max(1.0);
    if agrees {
        Ok(())
    } else {
        Err(format!("{field} is {actual}, not {expected}"))
    }
}

/// Compares two lists entry by entry; `compare` gets each entry's field.
pub fn each<A, E>(
    field: &str,
    actual: &[A],
    expected: &[E],
    compare: impl Fn(&str, &A, &E) -> Outcome,
) -> Outcome {
    equal(
        &format!("the length of {field}"),
        actual.len(),
        expected.len(),
    )?;
    let mut pairs = actual.iter().zip(expected).enumerate();
    pairs.try_for_each(|(index, (actual, expected))| {
        compare(&format!("{field}[{index}]"), actual, expected)
    })
}

/// The answer to a call that must succeed.
pub fn answer<T>(reply: Result<tonic::Response<T>, tonic::Status>) -> Outcome<T> {
    reply
        .map(tonic::Response::into_inner)
        .map_err(|status| format!("refused with {:?}: {}", status.code(), status.message()))
}
