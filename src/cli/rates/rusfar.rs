//! `clearing rates rusfar`.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;

use rust_decimal::Decimal;
use serde_json::json;

use super::{decimal, figure, read_given, review, rule, tenor, warn};
use crate::cli::output::{Format, TextTable};
use crate::cli::{Failure, json};
use crate::files::market::text::word;
use crate::files::rates::{RateFiles, RepoFiles, Usual};
use crate::files::table::Hints;
use crate::market::Fault;
use crate::proto::v1::RusfarCalculation;
use crate::rates::{RepoTenor, WINDOW_SECONDS, check_volume, rusfar};
use crate::wire::rates::rusfar::{write_rusfar, write_tenor};

/// The columns of [`cells`].
pub(super) const COLUMNS: [&str; 10] = [
    "rate",
    "orders_rate",
    "trades_rate",
    "volume",
    "typical_volume",
    "trades_weight",
    "snapshots",
    "two_sided",
    "tight_share",
    "needs_review",
];

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  clearing rates rusfar --books books.csv --trades trades.csv --volumes volumes.csv
  clearing rates rusfar --books books.csv --trades trades.csv --tenor 1W --typical-volume 5000000000")]
#[command(group = clap::ArgGroup::new("market").args(["books", "trades"]).required(true).multiple(true))]
#[command(group = clap::ArgGroup::new("q").args(["volumes", "typical_volume"]).required(true))]
pub(in crate::cli) struct Arguments {
    /// The book whenever it changed: time, side, rate, volume, and optionally tenor
    #[arg(long, value_name = "FILE", num_args = 1..)]
    books: Vec<PathBuf>,
    /// The trades: rate, volume, and optionally time and tenor
    #[arg(long, value_name = "FILE", num_args = 1..)]
    trades: Vec<PathBuf>,
    /// The previous quarter's volumes in the window: date, volume, and optionally tenor
    #[arg(long, value_name = "FILE", num_args = 1..)]
    volumes: Vec<PathBuf>,
    /// Q of a single tenor, instead of --volumes
    #[arg(long, value_name = "ROUBLES", value_parser = roubles, allow_negative_numbers = true)]
    typical_volume: Option<Decimal>,
    /// The one tenor to fix [default: all that the files name and have a Q for; with --typical-volume, their only one, or ON]
    #[arg(long, value_parser = tenor)]
    tenor: Option<RepoTenor>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

pub(super) fn roubles(text: &str) -> Result<Decimal, String> {
    check_volume("", decimal(text)?).map_err(rule)
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let fixings = calculate(arguments)?;
    let format = arguments.format;
    let mut table = TextTable::new(["tenor", "fixing"].iter().chain(&COLUMNS));
    for (tenor, fixing) in &fixings {
        let absent = if format.csv { "" } else { "none" };
        let published = [
            tenor.to_string(),
            fixing.fixing.as_deref().unwrap_or(absent).to_owned(),
        ];
        table.row(published.into_iter().chain(cells(format, fixing)));
    }
    let entry = |(tenor, fixing): &(RepoTenor, _)| json!({"tenor": word(write_tenor(*tenor)), "calculation": json::of::<RusfarCalculation>(fixing)});
    let value: Vec<_> = fixings.iter().map(entry).collect();
    Ok(format.print_with(&value, &table, |out| write_steps(out, &table))?)
}

fn calculate(arguments: &Arguments) -> Result<Vec<(RepoTenor, RusfarCalculation)>, Failure> {
    let unnamed = arguments.tenor.unwrap_or(RepoTenor::Overnight);
    let mut files = RepoFiles::new(RateFiles::new(&arguments.hints, warn), unnamed);
    let books = read_given(&arguments.books, |pages| files.read_books(pages))?;
    let trades = read_given(&arguments.trades, |pages| files.read_trades(pages))?;
    let mut volumes = read_given(&arguments.volumes, |pages| files.read_daily_volumes(pages))?;
    let named: BTreeSet<_> = books.keys().chain(trades.keys()).copied().collect();
    let mut tenors = named.clone();
    if arguments.tenor.is_some() || tenors.is_empty() {
        tenors = [unnamed].into();
    }
    if let Some(given) = arguments.typical_volume {
        review("--typical-volume", given, Usual::DAILY_VOLUME);
        if tenors.contains(&unnamed) {
            tenors = [unnamed].into();
        } else if tenors.len() > 1 {
            let rule = "is of one tenor, and the files have several: choose one with --tenor, or give --volumes";
            return Err(Fault::invalid("--typical-volume", "", rule).into());
        }
        volumes.extend(tenors.iter().map(|&tenor| (tenor, vec![given])));
    } else if tenors.iter().any(|tenor| volumes.contains_key(tenor)) {
        tenors.retain(|tenor| volumes.contains_key(tenor));
    }
    for tenor in named.difference(&tenors) {
        let cause = if arguments.tenor.is_some() {
            "--tenor names another"
        } else {
            "its Q is not given"
        };
        warn(format!(
            "the rows of the tenor {tenor} are left out: {cause}"
        ));
    }
    let fix = |tenor| {
        let lacking = || {
            Fault::invalid(
                "--volumes",
                "",
                format!("has no row of the tenor {tenor}, whose Q is needed"),
            )
        };
        let (books, trades) = (
            books.get(&tenor).map_or(&[][..], Vec::as_slice),
            trades.get(&tenor).map_or(&[][..], Vec::as_slice),
        );
        let fixing = rusfar(
            tenor,
            books,
            trades,
            volumes.get(&tenor).ok_or_else(lacking)?,
        )?;
        let count = fixing.snapshot_count;
        if !arguments.books.is_empty() && count < WINDOW_SECONDS {
            warn(format!(
                "the books of {tenor} cover {count} of the window's {WINDOW_SECONDS} seconds"
            ));
        }
        Ok((tenor, write_rusfar(&fixing)))
    };
    tenors.into_iter().map(fix).collect()
}

/// The values that led to a fixing.
pub(super) fn cells(format: Format, fixing: &RusfarCalculation) -> [String; COLUMNS.len()] {
    [
        figure(format, fixing.rate, 6),
        figure(format, fixing.orders_rate, 6),
        figure(format, fixing.trades_rate, 6),
        fixing.volume.clone(),
        figure(format, fixing.typical_volume, 0),
        figure(format, fixing.trades_weight, 6),
        fixing.snapshot_count.to_string(),
        fixing.two_sided_count.to_string(),
        figure(format, fixing.tight_share, 3),
        if fixing.needs_review { "yes" } else { "no" }.to_owned(),
    ]
}

/// A column for each tenor fits a terminal, where a row for each would not.
fn write_steps(out: &mut dyn Write, table: &TextTable) -> io::Result<()> {
    let labels = [
        "RUSFAR",
        "Fixing, %",
        "R, before rounding",
        "R_orders, the mean mid",
        "R_trades",
        "V, roubles traded",
        "Q, typical volume",
        "q = V/(V + Q)",
        "Snapshots seen",
        "  with both sides",
        "  share of those that were tight",
        "Needs review",
    ];
    table.turned(&labels).write(out)
}
