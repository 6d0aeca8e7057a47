//! Quotes of RUONIA futures, the central bank's meetings, and the history of its rates.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{DATE, Keyed, RateFiles, Usual};
use crate::files::table::{
    Cell, FromCell, Names, Notation, Percent, Refusal, Table, month_number, without_year_word,
};
use crate::market::Faults;
use crate::rates::{Month, check_price, check_rate};

/// `2026-05`, `05.2026` or `May-26`; or any day of the month, which is what a spreadsheet makes of those.
impl FromCell for Month {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Date;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        let written = without_year_word(cell.text)
            .split_once(['-', '.', '/', ' '])
            .and_then(|(first, second)| {
                if let Some(month) = month_number(first) {
                    let century = if second.trim().len() == 2 { "20" } else { "" };
                    return format!("{century}{}-{month:02}", second.trim())
                        .parse()
                        .ok();
                }
                let (year, month) = if first.len() == 4 {
                    (first, second)
                } else {
                    (second, first)
                };
                format!("{year}-{month:0>2}").parse().ok()
            });
        written
            .map_or_else(|| Date::from_cell(cell).map(Self::of), Ok)
            .map_err(|refusal| match refusal {
                Refusal::Wrong(_) => Refusal::Wrong("is not a month such as 2026-05 or 05.2026"),
                doubt => doubt,
            })
    }
}

impl RateFiles<'_> {
    /// The bid and the ask of each month that has both.
    pub(crate) fn read_futures(
        self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<Month, (Decimal, Decimal)>, Faults> {
        const MONTH: Names = &["month", "contract_month", "месяц"];
        const SIDES: [Names; 2] = [&["bid", "спрос"], &["ask", "offer", "предложение"]];
        let mut table = Table::open_pages(pages, self.hints, &[MONTH, SIDES[0], SIDES[1]])?;
        let month = table.column::<Month>(MONTH);
        let sides = SIDES.map(|names| table.column::<Decimal>(names));
        self.warn_of(table.unused_warning());
        let mut quotes = Keyed::new();
        table.rows(|row| {
            let [bid, ask] = sides.map(|side| {
                // The exchange's exports write a side that is missing as zero.
                let price = row.optional(side).filter(|price| !price.is_zero())?;
                row.check(side, check_price(price))
            });
            let key = row.required(month)?;
            quotes.insert(row, month, key, bid.zip(ask));
            Some(())
        })?;
        for side in sides {
            self.review(&table, side, Usual::FUTURES_PRICE);
        }
        Ok(quotes
            .into_entries()
            .filter_map(|(month, quote)| Some((month, quote?)))
            .collect())
    }

    /// The dates of the meetings, in order.
    pub(crate) fn read_meetings(self, pages: &[impl AsRef<Path>]) -> Result<Vec<Date>, Faults> {
        const MEETING: Names = &["date", "meeting", "meeting_date", "дата", "дата заседания"];
        let mut table = Table::open_pages(pages, self.hints, &[MEETING])?;
        let date = table.column::<Date>(MEETING);
        self.warn_of(table.unused_warning());

        Ok(BTreeSet::from_iter(table.rows(|row| row.required(date))?)
            .into_iter()
            .collect())
    }

    pub(crate) fn read_key_rates(
        self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<Date, Decimal>, Faults> {
        self.read_history(
            pages,
            &["key_rate", "rate", "ключевая ставка", "ставка"],
            false,
        )
    }

    /// A day with an empty rate had none published, so one file can hold both histories.
    pub(crate) fn read_ruonia(
        self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<Date, Decimal>, Faults> {
        self.read_history(
            pages,
            &[
                "ruonia",
                "ruo",
                "ставка ruonia",
                "ruonia_rate",
                "rate",
                "ставка",
            ],
            true,
        )
    }

    fn read_history(
        self,
        pages: &[impl AsRef<Path>],
        names: Names,
        may_be_empty: bool,
    ) -> Result<BTreeMap<Date, Decimal>, Faults> {
        let mut table = Table::open_pages(pages, self.hints, &[DATE, names])?;
        let date = table.column::<Date>(DATE);
        let rate = table.column::<Percent>(names);
        self.warn_of(table.unused_warning());
        let mut days = Keyed::new();
        table.rows(|row| {
            let day = row.required(date);
            let value = if may_be_empty {
                row.optional(rate)
            } else {
                row.required(rate)
            };
            let value = row.check(rate, check_rate("", value?))?;
            days.insert(row, date, day?, value);
            Some(())
        })?;
        self.review(&table, rate, Usual::RATE);
        Ok(days.into_entries().collect())
    }
}
