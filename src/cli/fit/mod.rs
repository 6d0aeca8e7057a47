//! `clearing fit`: fits the series of a chain file, with no server.

mod fitted;

use std::collections::HashMap;
use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use jiff::civil::Date;
use rayon::prelude::*;

use self::fitted::{Fitted, compare_expiries, parity_table};
use super::Failure;
use super::curves::settings::FitOptions;
use super::curves::view;
use super::output::Format;
use super::view::remark;
use crate::files::options::{SeriesRows, read_chains, read_starts, select};
use crate::files::table::{Hints, parse_date};
use crate::market::{Fault, Price};
use crate::plot;
use crate::proto::v1;
use crate::vol::{self, Start};
use crate::wire::volatility::{read_positive_level, read_settings};

const MAX_THREADS: i64 = 1_024;
/// Most series in one picture.
const MAX_PLOTTED: usize = 1_000;

const EXAMPLES: &str = "\
Examples:
  clearing fit examples/options/chains.csv
  clearing fit chains.csv --series IDX-3.27 --report --plot smile.svg
  clearing fit examples/options/downloaded.csv --date 2027-01-19
  clearing fit rates.csv --price-scale 1 --floor 0.1
  clearing fit monday.csv --csv > curves.csv && clearing fit tuesday.csv --start curves.csv";

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Fit volatility curves to a file of option quotes, with no server
    #[command(after_help = EXAMPLES)]
    Fit(Arguments),
}

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A table of bids and asks, with a row for each strike or for each option; - for standard input
    file: PathBuf,
    /// The day of the quotes, for a file that gives expiry dates and not years
    #[arg(long, value_parser = parse_date)]
    date: Option<Date>,
    /// How many threads to fit on; the results do not depend on it [default: one a core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS))]
    threads: Option<u16>,
    /// Fit only this series; may be repeated
    #[arg(long, value_name = "NAME")]
    series: Vec<String>,
    /// Start from these curves: the output of --csv, or the exchange's coefficient file
    #[arg(long, value_name = "FILE")]
    start: Option<PathBuf>,
    /// Use Bachelier's model, with volatilities in percent of this price; forwards and strikes may then have any sign
    #[arg(long, value_name = "PRICE", help_heading = "Fit")]
    price_scale: Option<String>,
    /// Draw each curve over its quotes, in one SVG file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// Print each series' report and the values of its strikes
    #[arg(long, conflicts_with = "csv", help_heading = "Output")]
    report: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    settings: FitOptions,
}

pub(super) fn run(Command::Fit(arguments): Command) -> Result<(), Failure> {
    let started = Instant::now();
    let series = select(
        read_chains(&arguments.file, &arguments.hints)?,
        &arguments.series,
    )?;
    if arguments.plot.is_some() {
        Fault::check_limit("series to plot", series.len(), MAX_PLOTTED)?;
    }
    let starts = match &arguments.start {
        Some(path) => starts_for(&series, path, &arguments.hints)?,
        None => HashMap::new(),
    };
    let mut settings = v1::FitSettings::default();
    arguments.settings.edit(&mut settings);
    let settings = read_settings(&settings)?;
    let price_scale = arguments
        .price_scale
        .as_deref()
        .map(read_positive_level)
        .transpose();
    let price_scale = price_scale
        .map_err(|fault| fault.under("--price-scale"))?
        .map(Price::to_f64);
    state_assumptions(&series, arguments.date)?;

    let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let threads = arguments
        .threads
        .map_or_else(cores, usize::from)
        .min(series.len());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool =
        pool.map_err(|error| Failure::Other(format!("cannot start {threads} threads: {error}")))?;
    let start = |rows: &SeriesRows| Start::from_last(starts.get(&rows.name).copied());
    let fit = |rows| {
        let chain = SeriesRows::chain(rows, arguments.date, price_scale);
        Fitted::new(rows, chain, &settings, &start(rows))
    };
    let mut fitted: Vec<_> = pool.install(|| series.par_iter().with_max_len(4).map(fit).collect());
    compare_expiries(&mut fitted);
    let footer = format!(
        "{} series in {:.0} ms on {threads} thread{}, with {} instructions",
        fitted.len(),
        started.elapsed().as_secs_f64() * 1e3,
        if threads == 1 { "" } else { "s" },
        settings.instructions
    );

    if let Some(path) = &arguments.plot {
        let curves: Vec<_> = fitted.iter().filter_map(Fitted::message).collect();
        view::write_picture(path, &plot::smiles(&curves))?;
    }
    print(&arguments, &fitted, &footer)?;
    fitted
        .iter()
        .flat_map(Fitted::warnings)
        .for_each(|warning| remark(format!("warning: {warning}")));
    let refused: Vec<_> = fitted.iter().flat_map(Fitted::refusals).collect();
    if refused.is_empty() {
        Ok(())
    } else {
        Err(Failure::Input(refused.join("\n")))
    }
}

/// Says what the file leaves to be worked out.
fn state_assumptions(series: &[SeriesRows], date: Option<Date>) -> Result<(), Fault> {
    match (series.iter().all(|rows| rows.years(None).is_some()), date) {
        (true, None) => {}
        (true, Some(_)) => remark("warning: --date is not used, since the file has a years column"),
        (false, Some(date)) => remark(format!(
            "assumed: the time to expiry is the calendar days from {date}, over 365"
        )),
        (false, None) => {
            let rule =
                "is required: the file gives expiry dates, so say which day its quotes are of";
            return Err(Fault::invalid("--date", "", rule));
        }
    }
    if series.iter().any(|rows| rows.forward().is_none()) {
        remark(
            "assumed: options are European, and each series' forward and discount are those of put-call parity",
        );
    }
    Ok(())
}

fn starts_for(
    series: &[SeriesRows],
    path: &Path,
    hints: &Hints,
) -> Result<HashMap<String, vol::Parameters>, Failure> {
    let starts = read_starts(path, hints)?;
    let without = series
        .iter()
        .filter(|rows| !starts.contains_key(&rows.name))
        .count();
    if without == series.len() {
        return Err(Fault::invalid(
            "--start",
            path.display(),
            "has a curve for none of the series",
        )
        .into());
    }
    if without > 0 {
        remark(format!(
            "warning: {without} series are not in the start file, and start from a first-day curve"
        ));
    }
    Ok(starts)
}

fn print(arguments: &Arguments, fitted: &[Fitted], footer: &str) -> io::Result<()> {
    let Format { json, csv } = arguments.format;
    let objects: Vec<_> = fitted
        .iter()
        .filter(|_| json)
        .map(|series| series.json(arguments.report))
        .collect();
    let summaries: Vec<_> = fitted
        .iter()
        .filter(|_| !json)
        .map(Fitted::summary)
        .collect();
    let table = view::summary_table(&summaries, csv);
    arguments.format.print_with(&objects, &table, |out| {
        if let Some(parity) = parity_table(fitted) {
            parity.write(out)?;
            writeln!(out)?;
        }
        if !arguments.report {
            table.write(out)?;
            return writeln!(out, "\n{footer}");
        }
        for curve in fitted.iter().filter_map(Fitted::message) {
            view::write_curve(out, &curve, Vec::new())?;
            writeln!(out)?;
        }
        writeln!(out, "{footer}")
    })
}
