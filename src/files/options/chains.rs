//! The chain file: one row for each strike of each series.

use std::collections::HashMap;
use std::path::Path;

use crate::files::table::{Hints, Names, Table};
use crate::market::{Fault, Faults};
use crate::vol::{Chain, Quote};

/// Most series in one file.
const MAX_SERIES: usize = 100_000;
/// Most faults that are reported of one series.
const MAX_SERIES_FAULTS: usize = 10;

const COLUMNS: [Names; 8] = [
    &["series"],
    &["forward"],
    &["years"],
    &["strike"],
    &["call_bid"],
    &["call_ask"],
    &["put_bid"],
    &["put_ask"],
];

/// The rows of one series, which need not stand together in the file.
#[derive(Debug)]
pub(crate) struct SeriesRows {
    pub(crate) name: String,
    rows: Vec<QuoteRow>,
}

#[derive(Debug)]
struct QuoteRow {
    line: u32,
    forward: f64,
    years: f64,
    quote: Quote,
}

/// Reads the series in the order of their first rows. A cell that is not a number refuses the
/// file, while a number that breaks a rule refuses only its series, in [`SeriesRows::chain`].
pub(crate) fn read_chains(path: &Path, hints: &Hints) -> Result<Vec<SeriesRows>, Faults> {
    let mut table = Table::open(path, hints, &COLUMNS)?;
    let [name, numbers @ ..] = COLUMNS;
    let name = table.column::<&str>(name);
    let [forward, years, strike, prices @ ..] = numbers.map(|names| table.column::<f64>(names));

    let mut series: Vec<SeriesRows> = Vec::new();
    let mut positions: HashMap<&str, usize, foldhash::fast::RandomState> = HashMap::default();
    table.rows(|row| {
        let (name, forward, years, strike) = (
            row.required(name),
            row.required(forward),
            row.required(years),
            row.required(strike),
        );
        let [call_bid, call_ask, put_bid, put_ask] = prices.map(|column| row.optional(column));
        let quote = Quote::new(strike?)
            .with_call(call_bid, call_ask)
            .with_put(put_bid, put_ask);
        let position = *positions.entry(name?).or_insert_with_key(|&name| {
            series.push(SeriesRows {
                name: name.to_owned(),
                rows: Vec::new(),
            });
            series.len() - 1
        });
        series[position].rows.push(QuoteRow {
            line: row.line(),
            forward: forward?,
            years: years?,
            quote,
        });
        Some(())
    })?;
    Fault::check_limit("series", series.len(), MAX_SERIES)?;
    Ok(series)
}

/// Keeps the named series, or all if none is named.
pub(crate) fn select(
    mut series: Vec<SeriesRows>,
    names: &[String],
) -> Result<Vec<SeriesRows>, Fault> {
    if let Some(unknown) = names
        .iter()
        .find(|&name| series.iter().all(|rows| rows.name != *name))
    {
        return Err(Fault::not_found("series", unknown, "is not in the file"));
    }
    series.retain(|rows| names.is_empty() || names.contains(&rows.name));
    Ok(series)
}

impl SeriesRows {
    pub(crate) fn quotes(&self) -> impl Iterator<Item = Quote> {
        self.rows.iter().map(|row| row.quote)
    }

    /// Checks the rows and finds their volatilities.
    pub(crate) fn chain(&self) -> Result<Chain, Faults> {
        let first = &self.rows[0];
        let mut faults = Faults::default();
        for row in &self.rows {
            for (column, value, expected) in [
                ("forward", row.forward, first.forward),
                ("years", row.years, first.years),
            ] {
                if value != expected {
                    let rule = format!(
                        "differs from {expected} on line {}; a series has one",
                        first.line
                    );
                    faults.add(row.place(Fault::invalid(column, value, rule)));
                }
            }
            if let Err(found) = row.quote.check() {
                faults.add(
                    found
                        .into_iter()
                        .map(|fault| row.place(fault))
                        .collect::<Faults>(),
                );
            }
        }
        let chain = faults
            .check()
            .and_then(|()| Chain::new(first.forward, first.years, self.quotes().collect()));
        chain.map_err(|faults| faults.into_iter().take(MAX_SERIES_FAULTS).collect())
    }
}

impl QuoteRow {
    fn place(&self, mut fault: Fault) -> Fault {
        fault.field = format!("line {}, {}", self.line, fault.field);
        fault
    }
}
