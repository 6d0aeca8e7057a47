//! `clearing import`: the exchange's own tables into a server.

use std::collections::BTreeMap;
use std::io::{self, Write};

use jiff::civil::Date;
use serde_json::json;

use super::change::Edit;
use crate::cli::Failure;
use crate::cli::output::TextTable;
use crate::cli::view::{Clock, Documents, Reason, Writes, count, remark, say};
use crate::files::exchange::reconcile::{
    Comparison, Limits, MARGIN_TOLERANCE_KOPECKS, Reconciliation, Standing,
};
use crate::files::exchange::{Files, Report, Tables, Wanted};
use crate::files::table::{Hints, parse_date};
use crate::wire::calendar::read_stored_calendar;

/// The width at which a long list of codes is folded.
const LINE_CHARS: usize = 96;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "A new asset needs contracts, margin rates and key terms; one that lacks any is listed and left out.
An open asset keeps whatever the given tables do not speak of.

Examples:
  clearing import --static-parameters staticparams.csv --contracts securities.csv \\
      --margin-rates limits.csv --key-terms key_terms.csv --date 2026-08-13
  clearing import --static-parameters staticparams.csv --contracts securities.csv \\
      --margin-rates limits.csv --key-terms key_terms.csv --reconcile --dry-run
  clearing import --margin-rates limits.csv --reason 'notice of 14 August'"
)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    files: Files,
    /// The day of the settlement prices, on which new assets open [default: today]
    #[arg(long, value_parser = parse_date)]
    date: Option<Date>,
    /// The contracts' column of prices [default: SETTLEPRICE, or else PREVSETTLEPRICE]
    #[arg(long, value_name = "NAME", requires = "contracts")]
    price_column: Option<String>,
    /// Solve each new asset's Spot from its first contract's INITIALMARGIN, and set our limits and margins
    /// beside the table's; the date is then by default the table's IMTIME
    #[arg(long, requires = "contracts")]
    reconcile: bool,
    /// New rate futures that are quoted as the rate itself, not as 100 minus the rate
    #[arg(long, value_name = "ASSET", value_delimiter = ',')]
    rate_direct: Vec<String>,
    #[command(flatten)]
    reason: Reason,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    writes: Writes,
}

pub(in crate::cli) fn run(arguments: Arguments) -> Result<(), Failure> {
    let wanted = Wanted {
        price_column: arguments.price_column.as_deref(),
        published: arguments.reconcile,
    };
    let tables = Tables::read(&arguments.files, &arguments.hints, wanted)?;
    let client = arguments.writes.connection.client()?;
    let today = Clock::read(&client)?.today();
    let date = arguments.date.or(tables.published_date()).unwrap_or(today);
    let documents = Documents::with_bounds(&client)?;
    let mut import = tables.join(&documents.next(), date, &arguments.rate_direct);
    let mut report = std::mem::take(&mut import.report);
    if let Some(stamped) = tables
        .published_date()
        .filter(|&stamped| stamped != date || date != today)
    {
        report.notes.push(format!(
            "terms count from {date}; the table's IMTIME is {stamped} (see --date)"
        ));
    }
    tell(&report);
    let is_named =
        |code: &String| report.complete.contains(code) || report.incomplete.contains_key(code);
    if let Some(code) = arguments.rate_direct.iter().find(|code| !is_named(code)) {
        return Err(Failure::Input(format!(
            "--rate-direct {}: is not an asset of the tables",
            code.escape_debug()
        )));
    }
    if report.complete.is_empty() {
        return Err(Failure::Input(
            "the tables complete no asset; nothing changed".to_owned(),
        ));
    }
    let mut reconciliation = None;
    if arguments.reconcile {
        let standing = Standing {
            market: &documents.current(),
            bounds: &documents.bounds,
            calendar: &read_stored_calendar(&documents.calendar)?,
        };
        reconciliation = Some(Reconciliation::new(&tables, &mut import, &standing, date)?);
    }
    let edit = Edit::new(&documents, import.market, &import.places, today)?;
    edit.apply(&client, &arguments.writes, arguments.reason.text, |value| {
        value["import"] = json!(report);
        if let Some(reconciliation) = &reconciliation {
            value["reconciliation"] = json!(reconciliation);
        }
    })?;
    let format = arguments.writes.format;
    match reconciliation.filter(|_| !format.json) {
        // Standard output holds the one table of changes.
        Some(reconciliation) if format.csv => Ok(show(&mut io::stderr(), &reconciliation)?),
        Some(reconciliation) => {
            Ok(format.print_with(&(), &TextTable::new([""]), |out| show(out, &reconciliation))?)
        }
        None => Ok(()),
    }
}

fn side_by_side(contracts: &[Comparison]) -> TextTable {
    let mut table = TextTable::new([
        "asset",
        "contract",
        "lower",
        "published_lower",
        "upper",
        "published_upper",
        "limits",
        "margin",
        "published_margin",
        "margins",
    ]);
    let verdict = |agrees: Option<bool>| {
        agrees
            .map_or("", |agrees| if agrees { "agree" } else { "differ" })
            .to_owned()
    };
    for row in contracts {
        let published = |end: fn(Limits) -> _| {
            row.published_limits
                .map(end)
                .as_ref()
                .map(ToString::to_string)
                .unwrap_or_default()
        };
        table.row([
            row.asset.clone(),
            row.contract.clone(),
            row.limits.lower.to_string(),
            published(|limits| limits.lower),
            row.limits.upper.to_string(),
            published(|limits| limits.upper),
            verdict(row.limits_agree),
            row.margin.to_string(),
            row.published_margin.clone().unwrap_or_default(),
            if row.gave_spot {
                "gave Spot".to_owned()
            } else {
                verdict(row.margin_agrees)
            },
        ]);
    }
    table
}

fn show(out: &mut dyn Write, reconciliation: &Reconciliation) -> io::Result<()> {
    let Reconciliation {
        limits,
        margins,
        solved_spots,
        contracts,
        notes,
    } = reconciliation;
    say(out, "")?;
    side_by_side(contracts).write(out)?;
    say(out, "")?;
    if !solved_spots.is_empty() {
        say(
            out,
            format!(
                "The tables have no Spot. It was solved for {} from the first contract's INITIALMARGIN, taken as a seller's margin.",
                count(solved_spots.len(), "asset")
            ),
        )?;
    }
    say(
        out,
        format!(
            "Price limits: {} of {} agree exactly.",
            limits.agreed, limits.compared
        ),
    )?;
    say(
        out,
        format!(
            "Margins: {} of {} agree within {MARGIN_TOLERANCE_KOPECKS} kopecks, leaving out those that gave a Spot.",
            margins.agreed, margins.compared
        ),
    )?;
    for row in contracts {
        if let Some(cause) = &row.likely_cause {
            say(out, format!("{} differs, likely by {cause}.", row.contract))?;
        }
    }
    notes
        .iter()
        .try_for_each(|note| say(out, format!("note: {note}")))
}

fn tell(report: &Report) {
    let mut by_lack = BTreeMap::<_, Vec<_>>::new();
    for (asset, lacks) in &report.incomplete {
        by_lack.entry(lacks.join(", ")).or_default().push(asset);
    }
    for (lacks, assets) in by_lack {
        remark(format!(
            "Left out {}, for lack of {lacks}:",
            count(assets.len(), "asset")
        ));
        list(assets);
    }
    for (file, columns) in &report.unused_columns {
        remark(format!("Columns of {file} that are not used:"));
        list(columns);
    }
    report
        .notes
        .iter()
        .for_each(|note| remark(format!("note: {note}")));
    remark("");
}

fn list<'a>(names: impl IntoIterator<Item = &'a String>) {
    let mut line = " ".to_owned();
    for name in names {
        if line.len() + name.len() > LINE_CHARS {
            remark(std::mem::replace(&mut line, " ".to_owned()));
        }
        line = format!("{line} {name}");
    }
    remark(line);
}
