//! The tables of a backtest: daily prices, and dated margin rates.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::table::{Column, Hints, Names, Percent, Row, Table};
use crate::backtest::{History, Rate};
use crate::market::limits::MAX_PRICE_DIGITS;
use crate::market::{Fault, Faults};

const DATE: Names = &[
    "date",
    "tradedate",
    "<date>",
    "дата",
    "дата торгов",
    "day",
    "begin",
    "datetime",
    "timestamp",
];
const SERIES: Names = &[
    "series",
    "secid",
    "ticker",
    "<ticker>",
    "symbol",
    "contract",
    "instrument",
    "asset",
    "код",
    "тикер",
    "инструмент",
];
/// Margins are called on settlement prices, so those come first.
const PRICE: Names = &[
    "settlement_price",
    "settleprice",
    "settlement",
    "settle",
    "расчетная цена",
    "расчётная цена",
    "price",
    "close",
    "<close>",
    "цена закрытия",
    "цена",
    "last",
];
const RATE: Names = &["margin_rate", "rate", "margin_rate1", "mr1", "ставка"];

/// The prices of one series.
#[derive(Debug)]
pub(crate) struct Series {
    pub(crate) name: String,
    /// The column that they came from.
    pub(crate) column: String,
    pub(crate) history: History,
}

/// Reads a table with a row for each series and day, or with a column for each series. A lone series
/// with no name takes the file's. If any series are `wanted`, the others are not read.
pub(crate) fn read_prices(
    path: &Path,
    hints: &Hints,
    price_column: Option<&str>,
    wanted: &[String],
) -> Result<Vec<Series>, Faults> {
    let chosen = price_column.as_slice();
    let required = if chosen.is_empty() {
        &[DATE][..]
    } else {
        &[DATE, chosen]
    };
    let mut table = Table::open(path, hints, required)?;
    let (date, series) = (table.column::<Date>(DATE), table.column::<&str>(SERIES));
    let mut known = chosen.iter().chain(PRICE);
    let known = known.find(|name| table.column::<Decimal>(&[name]).is_present());
    let titles: Vec<String> = match known {
        Some(name) => vec![(*name).to_owned()],
        None if series.is_present() => Vec::new(),
        None => table.unused_columns().into_iter().map(Into::into).collect(),
    };
    if titles.is_empty() {
        let rule =
            "has no column named settlement_price, price or close; name one with --price-column";
        return Err(Fault::invalid(table.name(), "", rule).into());
    }
    let names: Vec<_> = titles.iter().map(|title| [title.as_str()]).collect();
    let columns: Vec<_> = names.iter().map(|name| table.column(name)).collect();
    let file = path.file_stem().unwrap_or_default().to_string_lossy();

    let (mut found, mut positions) = (Vec::new(), BTreeMap::new());
    table.rows(|row| {
        let date = row.required(date);
        let name = series.is_present().then(|| row.required(series));
        for (title, &column) in titles.iter().zip(&columns) {
            let unnamed = if known.is_some() { &*file } else { title };
            let name = name.unwrap_or(Some(unnamed))?;
            if !wanted.is_empty() && !wanted.iter().any(|wanted| wanted == name) {
                continue;
            }
            let price = read_price(row, column);
            let position = *positions.entry(name).or_insert_with(|| {
                found.push((name, title, Vec::new()));
                found.len() - 1
            });
            found[position].2.push((date?, price));
        }
        Some(())
    })?;
    let series = found.into_iter().map(|(name, column, rows)| Series {
        name: name.to_owned(),
        column: column.clone(),
        history: History::new(rows),
    });
    Ok(series.collect())
}

fn read_price(row: &mut Row, column: Column<Decimal>) -> Option<Decimal> {
    let price = row.optional(column)?;
    if price.abs() >= Decimal::from(10_u64.pow(MAX_PRICE_DIGITS)) {
        let rule = format!("must have at most {MAX_PRICE_DIGITS} digits before the point");
        row.refuse(column, rule);
    }
    Some(price)
}

/// Dated rates, under the name of their series, or under none if the table is for every series.
pub(crate) type RateTable = BTreeMap<Option<String>, BTreeMap<Date, Rate>>;

pub(crate) fn read_rates(path: &Path, hints: &Hints) -> Result<RateTable, Faults> {
    let mut table = Table::open(path, hints, &[DATE, RATE])?;
    let (date, series) = (table.column::<Date>(DATE), table.column::<&str>(SERIES));
    let (text, fraction) = (table.column::<&str>(RATE), table.column::<Decimal>(RATE));
    let percent = table.column::<Percent>(RATE);
    if !series.is_present() {
        table.check_none_stands_for(SERIES[0])?;
    }
    let mut rates = RateTable::new();
    table.rows(|row| {
        let date = row.required(date);
        let name = series.is_present().then(|| row.required(series));
        let value = if row.optional(text).is_some_and(|text| text.ends_with('%')) {
            row.required(percent)? / Decimal::ONE_HUNDRED
        } else {
            row.required(fraction)?
        };
        let rate = row.check(fraction, Rate::new(value))?;
        let of_series = rates.entry(name.flatten().map(Into::into)).or_default();
        if of_series.insert(date?, rate).is_some_and(|old| old != rate) {
            row.refuse(fraction, "differs from another rate of the same date");
        }
        Some(())
    })?;
    Ok(rates)
}
