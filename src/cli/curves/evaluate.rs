//! Valuing the curves that the exchange published.

use std::path::PathBuf;

use jiff::civil::{Date, DateTime};
use serde::Serialize;

use super::strikes::Strikes;
use super::view::{number, price_decimals};
use crate::cli::Failure;
use crate::cli::output::{Format, TextTable};
use crate::files::options::{PublishedCurve, read_published_curves};
use crate::files::table::Hints;
use crate::market::Fault;
use crate::vol::{Parameters, Valuation};

/// Curves times strikes, in one run.
const MAX_VALUES: usize = 1_000_000;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct Evaluate {
    /// The exchange's table, with the columns small_name, tms, fut_price, s, a, b, c, d, e and t
    file: PathBuf,
    /// Only this series (small_name)
    #[arg(long, value_name = "NAME")]
    series: Option<String>,
    /// Only the curves of this day
    #[arg(long)]
    date: Option<Date>,
    /// Prices and FROM:TO:STEP ranges, separated by commas [default: at the money]
    #[arg(long, value_name = "LIST")]
    strikes: Option<Strikes>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

#[derive(Serialize)]
struct Valued {
    series: String,
    time: DateTime,
    forward: f64,
    years: f64,
    params: Parameters,
    strikes: Vec<Valuation>,
}

impl Evaluate {
    pub(super) fn run(self) -> Result<(), Failure> {
        let mut rows = read_published_curves(&self.file, &self.hints)?;
        if let Some(series) = &self.series {
            rows.retain(|row| row.series == *series);
            rows.first()
                .ok_or_else(|| Fault::not_found("--series", series, "is not in the file"))?;
        }
        if let Some(date) = self.date {
            rows.retain(|row| row.time.date() == date);
            rows.first()
                .ok_or_else(|| Fault::not_found("--date", date, "has no such curve in the file"))?;
        }
        for strike in self.strikes.iter().flat_map(|strikes| &strikes.0) {
            if !strike.is_positive() {
                return Err(Fault::invalid("--strikes", strike, "must be positive").into());
            }
        }
        Fault::check_limit(
            "curves times strikes",
            rows.len() * self.strikes.as_ref().map_or(1, |strikes| strikes.0.len()),
            MAX_VALUES,
        )?;
        let curves: Vec<_> = rows.into_iter().map(|row| self.value(row)).collect();
        Ok(self
            .format
            .print(&curves, &table(&curves, self.format.csv))?)
    }

    fn value(
        &self,
        PublishedCurve {
            series,
            time,
            curve,
        }: PublishedCurve,
    ) -> Valued {
        let strikes = match &self.strikes {
            Some(Strikes(strikes)) => strikes
                .iter()
                .map(|strike| curve.value(strike.to_f64()))
                .collect(),
            None => vec![curve.value(curve.forward())],
        };
        Valued {
            series,
            time,
            forward: curve.forward(),
            years: curve.years(),
            params: curve.parameters(),
            strikes,
        }
    }
}

fn table(curves: &[Valued], is_exact: bool) -> TextTable {
    let mut table = TextTable::new([
        "series",
        "time",
        "forward",
        "years",
        "strike",
        "volatility",
        "call_price",
        "put_price",
        "call_delta",
        "put_delta",
    ]);
    for curve in curves {
        let decimals = price_decimals(curve.forward);
        for value in &curve.strikes {
            let names = [
                curve.series.clone(),
                format!("{:.0}", curve.time),
                curve.forward.to_string(),
                number(curve.years, 4, is_exact),
                value.strike.to_string(),
            ];
            let numbers = [
                (value.volatility, 2),
                (value.call_price, decimals),
                (value.put_price, decimals),
                (value.call_delta, 4),
                (value.put_delta, 4),
            ];
            table.row(
                names
                    .into_iter()
                    .chain(numbers.map(|(value, decimals)| number(value, decimals, is_exact))),
            );
        }
    }
    table
}
