//! The rows of the exchange's table of contracts, with the limits and margins that it publishes there.

use std::path::PathBuf;

use jiff::civil::{Date, DateTime};
use rust_decimal::Decimal;

use super::reconcile::Published;
use super::tables::{ASSET, Rows, by_asset};
use crate::files::table::{Hints, Names, Row, Table};
use crate::market::{Expiry, Faults};
use crate::proto::v1;
use crate::wire::write_date;

const CODE: Names = &["secid"];
/// In order of preference.
const PRICE: Names = &["settleprice", "prevsettleprice"];
const PUBLISHED: [Names; 3] = [&["lowlimit"], &["highlimit"], &["initialmargin"]];

#[derive(Debug)]
pub(super) struct ContractRow {
    pub contract: v1::Contract,
    pub expiry: Expiry,
    pub lot_volume: Option<Decimal>,
    /// The title of the column that gave its price.
    pub price_column: String,
    pub published: Published,
    /// The day on which the published figures are in force.
    pub published_date: Option<Date>,
}

/// Which of the table's columns to read.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wanted<'a> {
    /// The column of prices, if not the usual one.
    pub price_column: Option<&'a str>,
    /// Whether to read the published limits and margins.
    pub published: bool,
}

pub(super) fn read(
    pages: &[PathBuf],
    hints: &Hints,
    wanted: Wanted,
) -> Result<Rows<ContractRow>, Faults> {
    let price_names = match &wanted.price_column {
        Some(name) => std::slice::from_ref(name),
        None => PRICE,
    };
    let mut required = vec![
        ASSET,
        CODE,
        &["lasttradedate"],
        &["minstep"],
        &["stepprice"],
        price_names,
    ];
    required.extend(PUBLISHED.iter().filter(|_| wanted.published));
    let mut table = Table::open_pages(pages, hints, &required)?;

    let (code, last_day, delivery_day) = (
        table.column::<&str>(CODE),
        table.column::<Date>(&["lasttradedate"]),
        table.column::<Date>(&["lastdeldate"]),
    );
    let [min_step, step_price, lot_volume] =
        [&["minstep"], &["stepprice"], &["lotvolume"]].map(|names| table.column::<Decimal>(names));
    let unread: Vec<_> = table
        .unused_columns()
        .into_iter()
        .map(str::to_owned)
        .collect();
    let price = table.column::<Decimal>(price_names);
    let still_unread = table.unused_columns();
    let price_column = unread
        .into_iter()
        .find(|title| !still_unread.contains(&title.as_str()));
    let price_column = price_column.unwrap_or_else(|| price_names[0].to_owned());
    let price_note = describe_choice(&table, &price_column, pages, hints);
    let published = wanted.published.then(|| {
        (
            PUBLISHED.map(|names| table.column::<Decimal>(names)),
            table.column::<DateTime>(&["imtime"]),
        )
    });

    let read = |row: &mut Row| {
        let (code, last_day, delivery_day) = (
            row.required(code),
            row.required(last_day),
            row.optional(delivery_day),
        );
        let (min_step, step_price) = (row.required(min_step), row.required(step_price));
        let (price, lot_volume) = (row.optional(price), row.optional(lot_volume));
        let [lower, upper, margin] = published.map_or([None; 3], |(columns, _)| {
            columns.map(|column| row.optional(column))
        });
        let time = published.and_then(|(_, column)| row.optional(column));
        let exact = |number: Decimal| number.normalize().to_string();
        let expiry = Expiry::from_last_trading_day(last_day?);
        let contract = v1::Contract {
            code: code?.to_owned(),
            last_trading_day: last_day.map(write_date),
            perpetual: false,
            min_step: exact(min_step?),
            step_price: exact(step_price?),
            starting_price: price.map(exact),
            delivery_day: delivery_day
                .filter(|_| expiry != Expiry::Perpetual)
                .map(write_date),
        };
        Some(ContractRow {
            contract,
            expiry,
            lot_volume,
            price_column: price_column.clone(),
            published: Published {
                limits: lower.zip(upper).map(Into::into),
                margin,
            },
            published_date: time.map(DateTime::date),
        })
    };
    let mut rows = by_asset(&mut table, &["tradedate"], read, |row| {
        row.contract.code.clone()
    })?;
    rows.notes.extend(price_note);
    Ok(rows)
}

/// The exchange's file has the prices of several days and sessions side by side.
fn describe_choice(table: &Table, taken: &str, pages: &[PathBuf], hints: &Hints) -> Option<String> {
    let titles = table.unused_columns().into_iter();
    let others = titles.filter(|title| title.to_lowercase().contains(PRICE[0]));
    let mut passed_over: Vec<_> = others.map(str::to_owned).collect();
    let is_latest = |title: &str| title.eq_ignore_ascii_case(PRICE[0]);
    if !is_latest(taken)
        && !passed_over.iter().any(|title| is_latest(title))
        && Table::open_pages(pages, hints, &[CODE, &PRICE[..1]]).is_ok()
    {
        passed_over.push("the SETTLEPRICE of another block".to_owned());
    }
    match &passed_over[..] {
        [] if is_latest(taken) => None,
        [] => Some(format!("took the prices from the column {taken}")),
        others => Some(format!(
            "took the prices from the column {taken}, and passed over {} (see --price-column)",
            others.join(" and ")
        )),
    }
}
