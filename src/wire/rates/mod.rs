//! The rate calculations' messages. Each `calculate_*` answers one request with a pure function.

pub(crate) mod forecast;
pub(crate) mod key_rate;
pub(crate) mod rusfar;
pub(crate) mod window;

use rust_decimal::Decimal;

use crate::market::Fault;

/// Reads a plain decimal. A day's roubles and a bond's life have more digits than a price may.
pub(crate) fn read_exact(text: impl AsRef<str>) -> Result<Decimal, Fault> {
    let text = text.as_ref();
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    if text.is_empty() {
        return Err(Fault::missing(""));
    }
    if !text
        .strip_prefix('-')
        .unwrap_or(text)
        .splitn(2, '.')
        .all(is_digits)
    {
        return Err(Fault::invalid(
            "",
            text,
            "must be a decimal number such as 12.5",
        ));
    }
    let value =
        (text.len() <= MAX_DIGITS + "-0.".len()).then(|| Decimal::from_str_exact(text).ok());
    value
        .flatten()
        .ok_or_else(|| Fault::invalid("", text, format!("must have at most {MAX_DIGITS} digits")))
}

const MAX_DIGITS: usize = 28;
