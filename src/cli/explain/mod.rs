//! `clearing explain`: why a price or a bound is what it is.
//!
//! Every value comes from the server. Nothing here repeats a rule's calculation.

mod bounds;
mod price;

use std::io::{self, Write};

use serde_json::json;

use super::client::{Client, pages};
use super::output::TextTable;
use super::view::{Clock, Documents, Reads, Subject, corridor, events, say};
use super::{Failure, json, session};
use crate::market::Fault;
use crate::proto::v1::event::Body;
use crate::proto::v1::history_service_client::HistoryServiceClient;
use crate::proto::v1::{self, EventKind};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Print the steps that led to a settlement price
    #[command(
        after_help = "Examples:\n  clearing explain price BANK-2\n  clearing explain price BANK"
    )]
    Price {
        /// A contract, or an asset for its Spot and all its contracts
        code: String,
        #[command(flatten)]
        reads: Reads,
    },
    /// Print the steps that led to a corridor and the risk bounds
    #[command(
        after_help = "Examples:\n  clearing explain bounds OIL-1\n  clearing explain bounds OIL-1/OIL-2"
    )]
    Bounds {
        /// A contract, a spread (NEAR/FAR), or an asset for all of its
        code: String,
        #[command(flatten)]
        reads: Reads,
    },
}

/// The working behind one instrument's value.
struct Account {
    instrument: String,
    /// Sentences above the steps.
    headlines: Vec<String>,
    steps: Vec<Line>,
}

struct Line {
    /// The section of the methodology.
    section: &'static str,
    step: String,
    value: String,
}

fn line(section: &'static str, step: impl Into<String>, value: impl Into<String>) -> Line {
    Line {
        section,
        step: step.into(),
        value: value.into(),
    }
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    let (Command::Price { code, reads } | Command::Bounds { code, reads }) = command;
    let client = reads.connection.client()?;
    let documents = Documents::reference_data(&client)?;
    let subject = documents.subject(code)?;
    let definition = documents
        .asset(&subject.asset)
        .and_then(|asset| asset.current.clone())
        .unwrap_or_default();
    let (clock, now) = (
        Clock::read(&client)?,
        super::bounds::of_asset(&client, &subject.asset)?,
    );

    let mut value = json!({"bounds": json::of(&now)});
    let accounts = match command {
        Command::Price { .. } if code.contains('/') => {
            return Err(Fault::invalid(
                code,
                "",
                "is a spread, which has no settlement price; explain its legs or its bounds",
            )
            .into());
        }
        Command::Price { .. } => {
            let settlement = session::settlement(&client, &subject.asset)?;
            value["settlement"] = json!(settlement.as_ref().map(json::of));
            price::accounts(&subject, settlement.as_ref(), &definition, &now)
        }
        Command::Bounds { .. } => bounds::accounts(&subject, &definition, &now),
    };
    Subject::check_found(
        std::slice::from_ref(&subject),
        accounts.iter().map(|account| &account.instrument),
    )?;

    let mut table = TextTable::new(["instrument", "section", "step", "value"]);
    for account in &accounts {
        account.steps.iter().for_each(|line| {
            table.row([&account.instrument, line.section, &line.step, &line.value])
        });
    }
    let step = |account: &Account, line: &Line| json!({"instrument": account.instrument, "section": line.section, "step": line.step, "value": line.value});
    value["steps"] = accounts
        .iter()
        .flat_map(|account| account.steps.iter().map(move |line| step(account, line)))
        .collect();
    let since = since(&client, &subject, &now, &clock);
    Ok(reads.format.print_with(&value, &table, |out| {
        accounts
            .iter()
            .try_for_each(|account| write_account(out, account))?;
        if now.adjustments.is_empty() {
            return say(out, "There has been no shift or override since.");
        }
        say(
            out,
            "Shifts and overrides since, which move the bounds and leave the price:",
        )?;
        since.write(out)
    })?)
}

fn write_account(out: &mut dyn Write, account: &Account) -> io::Result<()> {
    account
        .headlines
        .iter()
        .try_for_each(|headline| say(out, headline))?;
    if !account.steps.is_empty() {
        let mut table = TextTable::new(["section", "step", "value"]);
        account
            .steps
            .iter()
            .for_each(|line| table.row([line.section, &line.step, &line.value]));
        writeln!(out)?;
        table.write(out)?;
    }
    writeln!(out)
}

/// The adjustments since the session, each with its caller, its reason and the corridor that it left.
fn since(client: &Client, subject: &Subject, now: &v1::AssetBounds, clock: &Clock) -> TextTable {
    let instrument = subject
        .instrument
        .as_ref()
        .or(now.contracts.first().map(|first| &first.contract));
    let instrument = instrument.map_or("", String::as_str);
    let mut table = TextTable::new([
        "record",
        "time",
        "change",
        &format!("corridor of {instrument}"),
        "by",
        "reason",
    ]);
    let Some(first) = now.adjustments.first() else {
        return table;
    };
    let request = v1::ListAuditEntriesRequest {
        assets: vec![subject.asset.clone()],
        kinds: vec![EventKind::Bounds.into()],
        first_sequence: Some(first.sequence),
        ..Default::default()
    };
    // The explanation stands without the trail, which may have been archived.
    let trail =
        pages!(client, HistoryServiceClient::list_audit_entries, request).unwrap_or_default();
    for adjustment in &now.adjustments {
        let entry = trail
            .iter()
            .flat_map(|page| &page.entries)
            .rfind(|entry| entry.sequence == adjustment.sequence);
        let recorded = entry.map(|entry| {
            [
                corridor_in(entry, instrument).unwrap_or_default(),
                entry.caller.clone(),
                entry.reason.clone(),
            ]
        });
        let known = [
            adjustment.sequence.to_string(),
            clock.show(adjustment.time),
            events::adjustment(adjustment),
        ];
        table.row(known.into_iter().chain(recorded.into_iter().flatten()));
    }
    table
}

fn corridor_in(entry: &v1::AuditEntry, instrument: &str) -> Option<String> {
    let Body::Bounds(bounds) = entry.after.as_ref()?.body.as_ref()? else {
        return None;
    };
    let contracts = bounds
        .contracts
        .iter()
        .map(|entry| (&entry.contract, &entry.corridor));
    let mut all = contracts.chain(
        bounds
            .spreads
            .iter()
            .map(|entry| (&entry.spread, &entry.corridor)),
    );
    all.find(|(code, _)| *code == instrument)
        .map(|(_, found)| corridor(found.as_ref()))
}
