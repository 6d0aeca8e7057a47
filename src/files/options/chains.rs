//! Chain files: the quotes of option series, with whatever they say of each one's forward and expiry.

use std::collections::HashMap;
use std::path::Path;

use jiff::civil::Date;

use super::layout::{Key, Layout, QuoteRow, Right, Terms, required_names};
use crate::files::table::{Hints, Table};
use crate::market::{Fault, FaultKind, Faults};
use crate::vol::{Chain, MAX_STRIKES, Model, Parity, Quote};

/// Most series in one file.
const MAX_SERIES: usize = 100_000;
/// Most faults that are reported of one series.
const MAX_SERIES_FAULTS: usize = 10;

/// The rows of one series, which need not stand together in the file.
#[derive(Debug)]
pub(crate) struct SeriesRows {
    pub(crate) name: String,
    /// What it is an option on, if the file says.
    pub(crate) underlying: Option<String>,
    rows: Vec<QuoteRow>,
}

/// A series ready to fit.
#[derive(Debug)]
pub(crate) struct FileChain {
    pub(crate) chain: Chain,
    pub(crate) forward: Forward,
}

/// Where a chain's forward came from.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Forward {
    /// From the file. If parity contradicts it, this is the forward that parity implies.
    Given { contradicted_by: Option<f64> },
    /// From parity at so many strikes. The prices were divided by the discount factor.
    Parity { discount: f64, strikes: usize },
}

/// Reads the series in the order of their first rows. A cell that is not a number refuses the
/// file, while a number that breaks a rule refuses only its series, in [`SeriesRows::chain`].
pub(crate) fn read_chains(path: &Path, hints: &Hints) -> Result<Vec<SeriesRows>, Faults> {
    let mut table = Table::open(path, hints, &required_names().each_ref().map(Vec::as_slice))?;
    let layout = Layout::of(&mut table)?;

    let mut found: Vec<(Key, Option<&str>, Vec<QuoteRow>)> = Vec::new();
    let mut positions: HashMap<Key, usize, foldhash::fast::RandomState> = HashMap::default();
    table.rows(|row| {
        let (key, underlying, quotes) = layout.read(row)?;
        let position = *positions.entry(key).or_insert_with(|| {
            found.push((key, underlying, Vec::new()));
            found.len() - 1
        });
        found[position].2.push(quotes);
        Some(())
    })?;
    Fault::check_limit("series", found.len(), MAX_SERIES)?;

    let has_several = found.array_windows().any(|[one, next]| one.1 != next.1);
    let series = |(key, underlying, rows): (Key, Option<&str>, _)| SeriesRows {
        name: match key {
            Key::Named(name) => name.to_owned(),
            Key::Dated(Some(underlying), expiry) if has_several => format!("{underlying} {expiry}"),
            Key::Dated(_, expiry) => expiry.to_string(),
        },
        underlying: underlying.map(str::to_owned),
        rows,
    };
    Ok(found.into_iter().map(series).collect())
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
    fn terms(&self) -> Terms {
        self.rows[0].terms
    }

    pub(crate) fn expiry(&self) -> Option<Date> {
        self.terms().expiry
    }

    pub(crate) fn forward(&self) -> Option<f64> {
        self.terms().forward
    }

    /// T: the file's, or else the days from `date` to the expiry over 365.
    pub(crate) fn years(&self, date: Option<Date>) -> Option<f64> {
        let days = || Some((self.expiry()? - date?).get_days());
        self.terms()
            .years
            .or_else(|| Some(f64::from(days()?) / 365.0))
    }

    /// Checks the rows, and gives one quote a strike, in rising order.
    pub(crate) fn quotes(&self, model: Model) -> Result<Vec<Quote>, Faults> {
        let mut faults = Faults::default();
        let mut rows: Vec<_> = self.rows.iter().collect();
        for row in &rows {
            let differences = row.differences_from(rows[0]);
            let broken = row.quote.check_for(model).err().into_iter().flatten();
            faults.add(
                differences
                    .into_iter()
                    .chain(broken)
                    .map(|fault| row.place(fault))
                    .collect::<Faults>(),
            );
        }
        rows.sort_by(|left, right| left.quote.strike.total_cmp(&right.quote.strike));
        let strikes = rows.chunk_by(|left, right| left.quote.strike == right.quote.strike);
        let quotes: Vec<_> = strikes.filter_map(|rows| faults.keep(join(rows))).collect();
        faults.keep(Fault::check_limit("strikes", quotes.len(), MAX_STRIKES));
        faults
            .finish(Some(quotes))
            .map_err(|faults| faults.into_iter().take(MAX_SERIES_FAULTS).collect())
    }

    /// Checks the rows and finds their volatilities. The file's own price scale comes before the one given.
    pub(crate) fn chain(
        &self,
        date: Option<Date>,
        price_scale: Option<f64>,
    ) -> Result<FileChain, Faults> {
        let model = Model::with_price_scale(self.terms().price_scale.or(price_scale));
        let mut quotes = self.quotes(model)?;
        let years = self.years(date).ok_or_else(|| Fault::missing("--date"))?;
        let (level, forward) = match (self.forward(), Parity::new(&quotes)) {
            (Some(given), parity) => {
                let contradicted_by = parity.and_then(|parity| parity.contradicting(given));
                (given, Forward::Given { contradicted_by })
            }
            (None, Some(parity)) => {
                let discount = parity.discount(years).ok_or_else(|| {
                    no_forward("the prices do not keep it; are calls and puts swapped, or prices in another unit than strikes?")
                })?;
                for quote in &mut quotes {
                    let prices = [
                        &mut quote.call_bid,
                        &mut quote.call_ask,
                        &mut quote.put_bid,
                        &mut quote.put_ask,
                    ];
                    prices
                        .into_iter()
                        .flatten()
                        .for_each(|price| *price /= discount);
                }
                let strikes = parity.strike_count();
                (
                    parity.forward(discount),
                    Forward::Parity { discount, strikes },
                )
            }
            (None, None) => {
                return Err(no_forward("no strike has a bid and an ask for both its call and its put; add a forward column").into());
            }
        };
        let chain = Chain::with_model(model, level, years, quotes)?;
        Ok(FileChain { chain, forward })
    }
}

fn no_forward(reason: &str) -> Fault {
    Fault::invalid(
        "forward",
        "",
        format!("cannot be found from put-call parity: {reason}"),
    )
}

/// One strike's quote, from its one row or from those of its call and its put.
fn join(rows: &[&QuoteRow]) -> Result<Quote, Fault> {
    let with_put =
        |call: &QuoteRow, put: &QuoteRow| call.quote.with_put(put.quote.put_bid, put.quote.put_ask);
    match *rows {
        [only] => Ok(only.quote),
        [first, second] if first.right != second.right => Ok(match first.right {
            Some(Right::Call) => with_put(first, second),
            _ => with_put(second, first),
        }),
        _ => {
            let last = rows[rows.len() - 1];
            let fault = Fault::new(
                FaultKind::Duplicate,
                "strike",
                last.quote.strike,
                "is given twice",
            );
            Err(last.place(fault))
        }
    }
}

impl QuoteRow {
    fn differences_from(&self, first: &Self) -> Vec<Fault> {
        if self.terms == first.terms {
            return Vec::new();
        }
        let texts = |Terms {
                         expiry,
                         years,
                         forward,
                         price_scale,
                     }| {
            let number = |value: Option<f64>| value.map(|value| value.to_string());
            [
                number(forward),
                number(years),
                expiry.map(|day: Date| day.to_string()),
                number(price_scale),
            ]
        };
        let values = texts(self.terms).into_iter().zip(texts(first.terms));
        let columns = ["forward", "years", "expiry", "price_scale"]
            .into_iter()
            .zip(values);
        let fault = |(column, (value, expected)): (&str, (Option<String>, Option<String>))| {
            let expected = expected.as_deref().unwrap_or("the empty cell");
            let rule = format!(
                "differs from {expected} on line {}; a series has one",
                first.line
            );
            Fault::invalid(column, value.unwrap_or_default(), rule)
        };
        columns
            .filter(|(_, (value, expected))| value != expected)
            .map(fault)
            .collect()
    }

    fn place(&self, mut fault: Fault) -> Fault {
        fault.field = format!("line {}, {}", self.line, fault.field);
        fault
    }
}
