//! The month that a RUONIA future covers.

use std::fmt;
use std::str::FromStr;

use jiff::civil::Date;

use crate::market::Fault;

/// A calendar month, written `2026-05`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Month {
    year: i16,
    month: i8,
}

impl Month {
    /// The month that holds `date`.
    pub fn of(date: Date) -> Self {
        Self {
            year: date.year(),
            month: date.month(),
        }
    }

    pub(super) fn next(self) -> Self {
        Self {
            year: self.year + i16::from(self.month == 12),
            month: self.month % 12 + 1,
        }
    }
}

impl FromStr for Month {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let first_day = format!("{text}-01")
            .parse()
            .ok()
            .filter(|_| text.len() == "2026-05".len());
        first_day
            .map(Self::of)
            .ok_or_else(|| Fault::invalid("", text, "must be a month such as 2026-05"))
    }
}

impl fmt::Display for Month {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:04}-{:02}", self.year, self.month)
    }
}
