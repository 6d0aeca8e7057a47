//! What a server has published: `clearing rates fixings`, `void` and `probabilities`.

use jiff::civil::Date;

use super::{day, key_rate, rusfar, tenor};
use crate::cli::client::{Connection, call, pages};
use crate::cli::confirm::{Changes, Consent, outcome};
use crate::cli::output::{Format, TextTable, printable};
use crate::cli::{Failure, json};
use crate::files::market::text::word;
use crate::files::table::parse_date;
use crate::proto::v1::rates_service_client::RatesServiceClient;
use crate::proto::v1::{
    GetKeyRateProbabilitiesRequest, ListRusfarFixingsRequest, RusfarFixing, VoidRusfarFixingRequest,
};
use crate::rates::RepoTenor;
use crate::wire::rates::rusfar::{read_tenor, write_tenor};
use crate::wire::write_date;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  clearing rates fixings --from 2026-04-01 --tenor ON
  clearing rates fixings --date 2026-04-10 --explain")]
pub(in crate::cli) struct FixingsArguments {
    /// One day
    #[arg(long, value_parser = parse_date, conflicts_with_all = ["from", "to"])]
    date: Option<Date>,
    /// The first day
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    from: Option<Date>,
    /// The last day
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    to: Option<Date>,
    /// The tenors, with commas between [default: all]
    #[arg(long, value_delimiter = ',', value_parser = tenor)]
    tenor: Vec<RepoTenor>,
    /// Also show the values that led to each fixing, as JSON and CSV always do
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    read: ReadArguments,
}

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct ReadArguments {
    #[command(flatten)]
    pub(super) format: Format,
    #[command(flatten)]
    pub(super) connection: Connection,
}

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  clearing rates void 2026-04-10 ON --reason \"one trade at a mistyped rate\""
)]
pub(in crate::cli) struct VoidArguments {
    /// The fixing's day
    #[arg(value_parser = parse_date)]
    date: Date,
    /// Its tenor: ON, 1W, 2W, 1M, 2M or 3M
    #[arg(value_parser = tenor)]
    tenor: RepoTenor,
    /// Why; it is published with the fixing
    #[arg(long)]
    reason: String,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    read: ReadArguments,
}

pub(super) fn fixings(arguments: &FixingsArguments) -> Result<(), Failure> {
    let request = ListRusfarFixingsRequest {
        first_date: arguments.date.or(arguments.from).map(write_date),
        last_date: arguments.date.or(arguments.to).map(write_date),
        tenors: arguments
            .tenor
            .iter()
            .map(|&tenor| write_tenor(tenor).into())
            .collect(),
        ..Default::default()
    };
    let client = arguments.read.connection.client()?;
    let pages = pages!(client, RatesServiceClient::list_rusfar_fixings, request)?;
    let fixings: Vec<_> = pages.into_iter().flat_map(|page| page.fixings).collect();
    let format = arguments.read.format;
    let table = table(format, &fixings, arguments.explain);
    Ok(format.print_with(&json::list(&fixings), &table, |out| match fixings[..] {
        [] => writeln!(out, "No fixings. A tenor is published at 12:30 once `clearing rates update --typical-volume` has given its Q."),
        _ => table.write(out),
    })?)
}

fn table(format: Format, fixings: &[RusfarFixing], explain: bool) -> TextTable {
    let step_count = if explain || format.csv {
        rusfar::COLUMNS.len()
    } else {
        0
    };
    let steps = rusfar::COLUMNS.into_iter().take(step_count);
    let mut table = TextTable::new(
        ["date", "tenor", "fixing", "status"]
            .into_iter()
            .chain(steps)
            .chain(["notes"]),
    );
    for fixing in fixings {
        let tenor = read_tenor(fixing.tenor)
            .map_or_else(|_| fixing.tenor.to_string(), |tenor| tenor.to_string());
        let status = word(fixing.status());
        let steps = fixing
            .calculation
            .as_ref()
            .map(|calculation| rusfar::cells(format, calculation))
            .unwrap_or_default();
        let first = [
            day(fixing.date),
            tenor,
            fixing.fixing.clone().unwrap_or_default(),
            status,
        ];
        table.row(
            first
                .into_iter()
                .chain(steps.into_iter().take(step_count))
                .chain([notes(fixing)]),
        );
    }
    table
}

fn notes(fixing: &RusfarFixing) -> String {
    if let Some(voiding) = &fixing.voiding {
        return format!("by {}: {}", voiding.caller, voiding.reason);
    }
    fixing.doubts().join("; ")
}

pub(super) fn void(arguments: &VoidArguments) -> Result<(), Failure> {
    let VoidArguments {
        date,
        tenor,
        reason,
        consent,
        read,
    } = arguments;
    let client = read.connection.client()?;
    let send = |request_id, dry_run| {
        let request = VoidRusfarFixingRequest {
            request_id,
            dry_run,
            date: Some(write_date(*date)),
            tenor: write_tenor(*tenor).into(),
            reason: reason.clone(),
        };
        call!(client, RatesServiceClient::void_rusfar_fixing, request)
    };
    let subject = format!("RUSFAR {tenor} of {date}");
    let answer = consent.carry_out(send, |preview| {
        let calculation = preview
            .fixing
            .as_ref()
            .and_then(|fixing| fixing.calculation.as_ref());
        let mut changes = Changes::new(preview.receipt.as_ref());
        changes.follows(
            &subject,
            "fixing",
            calculation.map_or("", |calculation| calculation.fixing()),
            "void",
        );
        changes.note("This cannot be undone.");
        Ok(changes)
    })?;
    let table = table(read.format, answer.fixing.as_slice(), false);
    let closing = outcome(answer.receipt.as_ref(), format!("{subject} is void"));
    Ok(read
        .format
        .print_with(&json::of(&answer), &table, |out| writeln!(out, "{closing}"))?)
}

pub(super) fn probabilities(arguments: &ReadArguments) -> Result<(), Failure> {
    let client = arguments.connection.client()?;
    let answer = call!(
        client,
        RatesServiceClient::get_key_rate_probabilities,
        GetKeyRateProbabilitiesRequest {}
    )?;
    let latest = answer.probabilities.unwrap_or_default();
    let Some(calculation) = &latest.calculation else {
        let causes: Vec<_> = latest.problem().lines().map(printable).collect();
        return Err(Failure::Other(format!(
            "there are no probabilities for {}: {}",
            day(latest.date),
            causes.join("; ")
        )));
    };
    Ok(key_rate::print(
        arguments.format,
        &json::of(&latest),
        day(latest.date),
        calculation,
    )?)
}
