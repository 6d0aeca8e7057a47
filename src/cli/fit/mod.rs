//! `clearing fit`: fits the series of a chain file, with no server.

mod fitted;

use std::collections::HashMap;
use std::io;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use rayon::prelude::*;

use self::fitted::Fitted;
use super::Failure;
use super::curves::view;
use super::output::Format;
use super::view::remark;
use crate::files::options::{SeriesRows, read_chains, read_starts, select};
use crate::files::table::Hints;
use crate::market::Fault;
use crate::plot;
use crate::vol::{self, Settings, Start};

const MAX_THREADS: i64 = 1_024;
/// Most series in one picture.
const MAX_PLOTTED: usize = 1_000;

const EXAMPLES: &str = "\
Examples:
  clearing fit examples/options/chains.csv
  clearing fit chains.csv --series IDX-3.27 --report --plot smile.svg
  clearing fit monday.csv --csv > curves.csv && clearing fit tuesday.csv --start curves.csv";

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Fit volatility curves to a file of option quotes, with no server
    #[command(after_help = EXAMPLES)]
    Fit(Arguments),
}

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A table with the columns series, forward, years, strike, call_bid, call_ask, put_bid and put_ask; - for standard input
    file: PathBuf,
    /// Which search to run
    #[arg(long, value_enum, default_value_t = Search::Refined)]
    search: Search,
    /// How many threads to fit on; the results do not depend on it [default: one a core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=MAX_THREADS))]
    threads: Option<u16>,
    /// Fit only this series; may be repeated
    #[arg(long, value_name = "NAME")]
    series: Vec<String>,
    /// Start from these curves: the output of --csv, or the exchange's coefficient file
    #[arg(long, value_name = "FILE")]
    start: Option<PathBuf>,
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
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Search {
    /// Least squares from many starts, then the methodology's two stages
    Refined,
    /// The two stages alone
    Methodology,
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
    let search = match arguments.search {
        Search::Refined => vol::Search::Refined,
        Search::Methodology => vol::Search::Methodology,
    };
    let settings = Settings {
        search,
        ..Settings::default()
    };

    let cores = || std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let threads = arguments
        .threads
        .map_or_else(cores, usize::from)
        .min(series.len());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    let pool =
        pool.map_err(|error| Failure::Other(format!("cannot start {threads} threads: {error}")))?;
    let start = |rows: &SeriesRows| Start::from_last(starts.get(&rows.name).copied());
    let fit = |rows| Fitted::new(rows, &settings, &start(rows));
    let fitted: Vec<_> = pool.install(|| series.par_iter().with_max_len(4).map(fit).collect());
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
    let refused: Vec<_> = fitted.iter().flat_map(Fitted::refusals).collect();
    if refused.is_empty() {
        Ok(())
    } else {
        Err(Failure::Input(refused.join("\n")))
    }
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
