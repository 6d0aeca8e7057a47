//! `clearing import`: the exchange's own tables into a server.

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde_json::json;

use super::change::Edit;
use crate::cli::Failure;
use crate::cli::view::{Clock, Documents, Reason, Writes, count, remark};
use crate::files::exchange::{Files, Report, Tables};
use crate::files::table::{Hints, parse_date};

/// The width at which a long list of codes is folded.
const LINE_CHARS: usize = 96;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "A new asset needs contracts, margin rates and key terms; one that lacks any is listed and left out.
An open asset keeps whatever the given tables do not speak of.

Examples:
  clearing import --static-parameters staticparams.csv --contracts securities.csv \\
      --margin-rates limits.csv --key-terms key_terms.csv --date 2026-08-13
  clearing import --margin-rates limits.csv --reason 'notice of 14 August'"
)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    files: Files,
    /// The day of the settlement prices, on which new assets open [default: today]
    #[arg(long, value_parser = parse_date)]
    date: Option<Date>,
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
    let tables = Tables::read(&arguments.files, &arguments.hints)?;
    let client = arguments.writes.connection.client()?;
    let today = Clock::read(&client)?.today();
    let date = arguments.date.unwrap_or(today);
    let documents = Documents::with_bounds(&client)?;
    let import = tables.join(&documents.next(), date, &arguments.rate_direct);
    let report = import.report;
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
    let edit = Edit::new(&documents, import.market, &import.places, today)?;
    edit.apply(&client, &arguments.writes, arguments.reason.text, |value| {
        value["import"] = json!(report)
    })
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
