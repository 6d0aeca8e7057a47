//! The types that a cell can be read as.

use jiff::civil::{Date, DateTime, Time};
use rust_decimal::Decimal;
use rust_decimal::prelude::ToPrimitive;

use super::date::{self, Order};
use super::grid::Stored;
use super::names::{Unit, Units};
use super::number::{self, Marks};
use crate::market::to_f64;

/// Which convention must be settled from the whole column before its first cell is read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notation {
    Text,
    Number,
    Date,
}

/// The conventions of one column.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Style {
    pub marks: Marks,
    pub order: Order,
    /// The power of ten that the unit in its title calls for.
    pub power: i8,
}

/// A cell that is not empty.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cell<'t> {
    pub(crate) text: &'t str,
    pub(super) stored: Stored,
    pub(super) style: Style,
}

/// Why a cell cannot be read, worded to follow its value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The cell is wrong.
    Wrong(&'static str),
    /// The column can be read in two ways; only its first such cell is reported.
    Doubt(&'static str),
}

/// A type that [`Table::column`](super::Table::column) can give.
pub(crate) trait FromCell {
    /// The type itself, but for text, which is borrowed from the table.
    type Value<'t>;
    const NOTATION: Notation = Notation::Text;
    /// What the column's title may say that it is in.
    const UNITS: Units = match Self::NOTATION {
        Notation::Number => &[
            (Unit::Roubles, 0),
            (Unit::Points, 0),
            (Unit::Lots, 0),
            (Unit::Fraction, 0),
        ],
        Notation::Text | Notation::Date => &[(Unit::MoscowTime, 0)],
    };

    fn from_cell(cell: Cell<'_>) -> Result<Self::Value<'_>, Refusal>;
}

/// Reads a column that is in percent as a [`Decimal`]: `16`, `16%` and a workbook's cell that shows
/// 16% are all 16.
#[derive(Debug)]
pub(crate) enum Percent {}

impl FromCell for &str {
    type Value<'t> = &'t str;

    fn from_cell(cell: Cell<'_>) -> Result<&str, Refusal> {
        Ok(super::write::without_guard(cell.text))
    }
}

impl FromCell for f64 {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Number;

    #[inline]
    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        match cell.style.power {
            0 => number::float(cell),
            _ => Decimal::from_cell(cell).map(to_f64),
        }
    }
}

impl FromCell for Decimal {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Number;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        number::scaled(number::decimal(cell)?, cell.style.power)
    }
}

impl FromCell for Percent {
    type Value<'t> = Decimal;
    const NOTATION: Notation = Notation::Number;
    const UNITS: Units = &[
        (Unit::Percent, 0),
        (Unit::BasisPoints, -2),
        (Unit::Fraction, 2),
    ];

    fn from_cell(cell: Cell) -> Result<Decimal, Refusal> {
        let text = number::without_percent_sign(cell.text);
        let power = match cell.stored {
            Stored::Percentage => 2,
            _ if text != cell.text => 0,
            _ => cell.style.power,
        };
        number::scaled(number::decimal(Cell { text, ..cell })?, power)
    }
}

impl FromCell for i64 {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Number;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        let value = Decimal::from_cell(cell)?;
        if !value.is_integer() {
            return Err(Refusal::Wrong("must be a whole number"));
        }
        value.to_i64().ok_or(number::OUT_OF_RANGE)
    }
}

impl FromCell for u32 {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Number;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        match i64::from_cell(cell)? {
            ..0 => Err(Refusal::Wrong("must not be negative")),
            value => value.try_into().map_err(|_| number::OUT_OF_RANGE),
        }
    }
}

impl FromCell for bool {
    type Value<'t> = Self;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        match cell.text.to_lowercase().as_str() {
            "true" | "yes" | "y" | "1" | "1.0" | "1,0" | "да" | "истина" => Ok(true),
            "false" | "no" | "n" | "0" | "0.0" | "0,0" | "нет" | "ложь" => Ok(false),
            _ => Err(Refusal::Wrong("must be true or false")),
        }
    }
}

impl FromCell for Date {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Date;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        date::date(cell.text, cell.style.order)
    }
}

/// In exchange time; a value with an offset is converted to it.
impl FromCell for DateTime {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Date;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        date::date_time(cell.text, cell.style.order)
    }
}

impl FromCell for Time {
    type Value<'t> = Self;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        date::time(cell.text)
    }
}
