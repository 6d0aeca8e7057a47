//! Numbers as people write them. The decimal mark is settled for a whole column before any is read.

use std::borrow::Cow;

use rust_decimal::Decimal;

use super::cell::{Cell, Refusal};
use super::grid::Stored;
use super::header::Block;
use super::hints::DecimalMark::{self, Comma, Point};

pub(super) const OUT_OF_RANGE: Refusal = Refusal::Wrong("is too large, or has too many digits");
const NOT_A_NUMBER: Refusal = Refusal::Wrong("is not a number");
const TWO_READINGS: Refusal = Refusal::Doubt(
    "could be a fraction or thousands, and the file does not show which: \
     give --decimal-mark point or --decimal-mark comma",
);
/// The digits that a spreadsheet keeps; any more are the noise of binary arithmetic.
const SPREADSHEET_DIGITS: usize = 15;
/// A whole number of this many digits is exact in an `f64`.
const EXACT_FLOAT_DIGITS: usize = 15;
const POWERS_OF_TEN: [f64; EXACT_FLOAT_DIGITS + 1] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
];
const GROUP_SPACES: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\''];

/// How a column writes its numbers.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Marks {
    decimal: Option<DecimalMark>,
    /// Whether the other mark is known to set off thousands. Without proof, `3,685` among numbers
    /// with points is as likely a slip of the finger.
    grouped: bool,
}

/// What the numbers of a column or a file show of their marks.
#[derive(Debug, Default)]
struct Evidence {
    points: usize,
    commas: usize,
    grouped: bool,
    doubtful: bool,
}

impl Evidence {
    fn gather(&mut self, block: &Block, position: usize) {
        for (row, text) in block.column(position) {
            if block.grid.stored(row, position) != Stored::Text || !text.contains(['.', ',']) {
                continue;
            }
            let text = without_percent_sign(text);
            let (count, other_mark) = match (respell(text, Point), respell(text, Comma)) {
                (Some(_), None) => (&mut self.points, ','),
                (None, Some(_)) => (&mut self.commas, '.'),
                (point, _) => {
                    self.doubtful |= point.is_some();
                    continue;
                }
            };
            *count += 1;
            self.grouped |= text.contains(other_mark);
        }
    }
}

/// The column's own numbers decide, by majority so that the odd one out gets the message; failing
/// that, the rest of the table, if it is of one mind.
pub(super) fn settle(block: &Block, position: usize, hint: Option<DecimalMark>) -> Marks {
    if hint.is_some() || !block.grid.may_hold_commas {
        return Marks {
            decimal: hint.or(Some(Point)),
            grouped: hint.is_some(),
        };
    }
    let mut evidence = Evidence::default();
    evidence.gather(block, position);
    if evidence.points + evidence.commas > 0 {
        let decimal = Some(if evidence.commas > evidence.points {
            Comma
        } else {
            Point
        });
        return Marks {
            decimal,
            grouped: evidence.grouped,
        };
    }
    if evidence.doubtful {
        (0..block.header.len()).for_each(|other| evidence.gather(block, other));
    }
    let decimal = match (evidence.points, evidence.commas) {
        (0, 0) if block.grid.separator == Some(b',') => Some(Point),
        (1.., 0) => Some(Point),
        (0, 1..) => Some(Comma),
        _ => None,
    };
    Marks {
        decimal,
        grouped: evidence.grouped,
    }
}

#[inline]
pub(super) fn float(cell: Cell) -> Result<f64, Refusal> {
    if let Some((digits, decimals)) = short_number(cell) {
        // Both are exact, so the quotient is correctly rounded.
        return Ok(digits as f64 / POWERS_OF_TEN[decimals]);
    }
    let value: f64 = plain(cell)?.parse().map_err(|_| NOT_A_NUMBER)?;
    if value.is_finite() {
        Ok(value)
    } else {
        Err(OUT_OF_RANGE)
    }
}

pub(super) fn decimal(cell: Cell) -> Result<Decimal, Refusal> {
    if let Some((digits, decimals)) = short_number(cell) {
        return Ok(Decimal::new(digits, decimals as u32));
    }
    if matches!(cell.stored, Stored::Text | Stored::Literal) {
        return exact(&plain(cell)?);
    }
    let shown = format!("{:.*e}", SPREADSHEET_DIGITS - 1, float(cell)?);
    exact(&shown).map(|value| value.normalize())
}

/// `value` times ten to the `power`.
#[inline]
pub(super) fn scaled(value: Decimal, power: i8) -> Result<Decimal, Refusal> {
    if power == 0 {
        return Ok(value);
    }
    exact(&format!("{value}e{power}")).map(|value| value.normalize())
}

pub(super) fn without_percent_sign(text: &str) -> &str {
    text.strip_suffix('%').map_or(text, str::trim_end)
}

/// Refuses what a `Decimal` would round.
fn exact(plain: &str) -> Result<Decimal, Refusal> {
    let (digits, exponent) = plain.split_once(['e', 'E']).unwrap_or((plain, "0"));
    let exponent: i8 = exponent.parse().map_err(|_| OUT_OF_RANGE)?;
    let value = Decimal::from_str_exact(digits).map_err(|_| OUT_OF_RANGE)?;
    let value = if exponent == 0 {
        value
    } else {
        value.normalize()
    };
    let scale = value.scale() as i32 - i32::from(exponent);
    let factor = 10_i128.checked_pow(scale.min(0).unsigned_abs());
    let mantissa = factor.and_then(|factor| value.mantissa().checked_mul(factor));
    Decimal::try_from_i128_with_scale(mantissa.ok_or(OUT_OF_RANGE)?, scale.max(0) as u32)
        .map_err(|_| OUT_OF_RANGE)
}

/// The common case, with no allocation: a sign, a few digits and the column's own mark. Gives the
/// digits and the number of decimals.
#[inline]
fn short_number(cell: Cell) -> Option<(i64, usize)> {
    let mark = match cell.style.marks.decimal {
        Some(Point) => Some(b'.'),
        Some(Comma) => Some(b','),
        None => None,
    };
    let (sign, bytes) = match cell.text.as_bytes() {
        [b'-', rest @ ..] => (-1, rest),
        bytes => (1, bytes),
    };
    if bytes.len() > EXACT_FLOAT_DIGITS || !bytes.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut decimals) = (0, None);
    for (index, &byte) in bytes.iter().enumerate() {
        if byte.is_ascii_digit() {
            digits = digits * 10 + i64::from(byte - b'0');
        } else if Some(byte) == mark && decimals.is_none() {
            decimals = Some(bytes.len() - index - 1);
        } else {
            return None;
        }
    }
    Some((sign * digits, decimals.unwrap_or(0)))
}

/// The cell's number in the spelling that Rust reads.
fn plain(cell: Cell<'_>) -> Result<Cow<'_, str>, Refusal> {
    if cell.stored != Stored::Text {
        return Ok(cell.text.into());
    }
    let Marks { decimal, grouped } = cell.style.marks;
    match (
        respell(cell.text, Point),
        respell(cell.text, Comma),
        decimal,
    ) {
        (None, None, _) if cell.text.ends_with('%') => Err(Refusal::Wrong(
            "is a percentage, and this column takes a plain number",
        )),
        (None, None, _) => Err(NOT_A_NUMBER),
        (Some(point), Some(comma), _) if point == comma => Ok(point.into()),
        (_, _, None) => Err(TWO_READINGS),
        (Some(_), Some(_), Some(Point)) if !grouped && cell.text.contains(',') => Err(TWO_READINGS),
        (Some(_), Some(_), Some(Comma)) if !grouped && cell.text.contains('.') => Err(TWO_READINGS),
        (Some(number), _, Some(Point)) | (_, Some(number), Some(Comma)) => Ok(number.into()),
        (None, _, Some(Point)) => Err(Refusal::Wrong(
            "does not fit the column's decimal mark, a point",
        )),
        (_, None, Some(Comma)) => Err(Refusal::Wrong(
            "does not fit the column's decimal mark, a comma",
        )),
    }
}

/// Reads `text` with this decimal mark, and the other one or spaces between thousands.
fn respell(text: &str, mark: DecimalMark) -> Option<String> {
    let (mark, other_mark) = match mark {
        Point => ('.', ','),
        Comma => (',', '.'),
    };
    let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let (sign, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (mantissa, exponent) = text.split_at(text.find(['e', 'E']).unwrap_or(text.len()));
    if let Some(power) = exponent.get(1..) {
        let power = power.strip_prefix(['-', '+']).unwrap_or(power);
        if power.is_empty() || !is_digits(power) {
            return None;
        }
    }
    let (whole, fraction) = mantissa.split_once(mark).unwrap_or((mantissa, ""));
    if (whole.is_empty() && fraction.is_empty()) || !is_digits(fraction) {
        return None;
    }
    let mut plain = format!("{sign}0");
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => plain += whole,
        Some(gap) if exponent.is_empty() && (gap == other_mark || GROUP_SPACES.contains(&gap)) => {
            for (index, group) in whole.split(gap).enumerate() {
                let leads = (1..=3).contains(&group.len()) && !group.starts_with('0');
                if !is_digits(group) || !(if index == 0 { leads } else { group.len() == 3 }) {
                    return None;
                }
                plain += group;
            }
        }
        Some(_) => return None,
    }
    if !fraction.is_empty() {
        plain.push('.');
        plain += fraction;
    }
    Some(plain + exponent)
}
