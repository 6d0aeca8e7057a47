//! `clearing explain`: why a price or a bound is what it is.
//!
//! Every value comes from the server. Nothing here repeats a rule's calculation.

mod price;

use std::io::{self, Write};

use serde_json::json;

use super::client::{Client, call, pages};
use super::output::TextTable;
use super::past::{When, documents_as_of};
use super::view::{Clock, Documents, Reads, Subject, corridor, events, say};
use super::{Failure, json, session};
use crate::files::market::text::date;
use crate::market::Fault;
use crate::proto::v1::event::Body;
use crate::proto::v1::history_service_client::HistoryServiceClient;
use crate::proto::v1::{self, EventKind};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Print the steps that led to a settlement price
    #[command(
        after_help = "Examples:\n  clearing explain price BANK-2\n  clearing explain price BANK --session 2026-03-02/evening"
    )]
    Price {
        /// A contract, or an asset for its Spot and all its contracts
        code: String,
        #[command(flatten)]
        when: When,
        #[command(flatten)]
        reads: Reads,
    },
    /// Print the steps that led to a corridor and the risk bounds
    #[command(
        after_help = "Examples:\n  clearing explain bounds OIL-1\n  clearing explain bounds OIL-1/OIL-2 --at '2026-03-02 12:30'"
    )]
    Bounds {
        /// A contract, a spread (NEAR/FAR), or an asset for all of its
        code: String,
        #[command(flatten)]
        when: When,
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
    section: String,
    step: String,
    value: String,
}

fn line(section: &str, step: impl Into<String>, value: impl Into<String>) -> Line {
    Line {
        section: section.to_owned(),
        step: step.into(),
        value: value.into(),
    }
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    let (Command::Price { code, when, reads } | Command::Bounds { code, when, reads }) = command;
    let client = reads.connection.client()?;
    let clock = Clock::read(&client)?;
    let (documents, is_past) = read(&client, code, when, &clock)?;
    let subject = documents.subject(code).map_err(|mut fault| {
        if is_past {
            fault.rule += &format!(" (as of record {})", documents.sequence);
        }
        fault
    })?;
    let definition = documents
        .asset(&subject.asset)
        .and_then(|asset| asset.current.clone())
        .unwrap_or_default();
    let now = match documents.bounds_of(&subject.asset) {
        Some(then) => then.clone(),
        None => super::bounds::of_asset(&client, &subject.asset)?,
    };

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
            let settlement = if let Some(last) = documents.final_settlement(code) {
                Some(last.clone())
            } else if is_past {
                documents
                    .settlements
                    .iter()
                    .find(|then| then.asset == subject.asset)
                    .cloned()
            } else {
                session::settlement(&client, &subject.asset)?
            };
            value["settlement"] = json!(settlement.as_ref().map(json::of));
            price::accounts(&subject, settlement.as_ref(), &definition, &now)
        }
        Command::Bounds { .. }
            if documents.final_settlement(code).is_some()
                && now.contracts.iter().all(|entry| entry.contract != *code) =>
        {
            return Err(Fault::precondition(
                code,
                "",
                "has expired; its bounds can be explained with --at or --session",
            )
            .into());
        }
        Command::Bounds { .. } => bounds_accounts(
            &client,
            &subject,
            &now,
            is_past.then_some(documents.sequence),
        )?,
    };
    Subject::check_found(
        std::slice::from_ref(&subject),
        accounts.iter().map(|account| &account.instrument),
    )?;

    let mut table = TextTable::new(["instrument", "section", "step", "value"]);
    for account in &accounts {
        account.steps.iter().for_each(|line| {
            table.row([&account.instrument, &line.section, &line.step, &line.value])
        });
    }
    let step = |account: &Account, line: &Line| json!({"instrument": account.instrument, "section": line.section, "step": line.step, "value": line.value});
    value["steps"] = accounts
        .iter()
        .flat_map(|account| account.steps.iter().map(move |line| step(account, line)))
        .collect();
    let since = since(&client, &subject, &now, &clock);
    Ok(reads.format.print_with(&value, &table, |out| {
        if is_past {
            say(out, format!("As of record {}:", documents.sequence))?;
        }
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

/// Today's reference data, or with the prices and bounds that of the past; and whether it is the past.
fn read(
    client: &Client,
    code: &str,
    when: &When,
    clock: &Clock,
) -> Result<(Documents, bool), Failure> {
    let today = Documents::reference_data(client)?;
    let asset = today.subject(code).ok().map(|subject| subject.asset);
    let Some(moment) = when.moment(client, clock, asset.as_deref())? else {
        return Ok((today, false));
    };
    // A contract that has expired since may have been any asset's.
    let all = today
        .assets
        .iter()
        .filter_map(|asset| Some(&*asset.current.as_ref()?.code));
    let assets: Vec<_> = asset
        .as_deref()
        .map_or_else(|| all.collect(), |asset| vec![asset]);
    let kinds = [EventKind::Bounds, EventKind::Settlement];
    Ok((documents_as_of(client, moment, &assets, &kinds)?, true))
}

fn bounds_accounts(
    client: &Client,
    subject: &Subject,
    bounds: &v1::AssetBounds,
    sequence: Option<u64>,
) -> Result<Vec<Account>, Failure> {
    let request = v1::ExplainBoundsRequest {
        asset: subject.asset.clone(),
        sequence,
    };
    let mut steps = call!(client, HistoryServiceClient::explain_bounds, request)?.steps;
    steps.retain(|step| subject.covers(&subject.asset, &step.instrument));
    let account = |steps: &[v1::BoundsStep]| {
        let v1::BoundsStep {
            instrument, value, ..
        } = &steps[steps.len() - 1];
        let start = date(bounds.session_date);
        Account {
            instrument: instrument.clone(),
            headlines: vec![format!(
                "{instrument} may trade from {value}. Its bounds start from {start}."
            )],
            steps: steps
                .iter()
                .map(|it| line(&it.section, &it.step, &it.value))
                .collect(),
        }
    };
    Ok(steps
        .chunk_by(|one, other| one.instrument == other.instrument)
        .map(account)
        .collect())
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
            .for_each(|line| table.row([&line.section, &line.step, &line.value]));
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
        assets: vec![subject.asset.clone(), String::new()],
        kinds: vec![EventKind::Bounds.into(), EventKind::Proposal.into()],
        first_sequence: Some(first.sequence),
        last_sequence: now.adjustments.last().map(|last| last.sequence),
        ..Default::default()
    };
    // The explanation stands without the trail, which may have been archived.
    let trail =
        pages!(client, HistoryServiceClient::list_audit_entries, request).unwrap_or_default();
    let trail: Vec<_> = trail
        .iter()
        .flat_map(|page| &page.entries)
        .filter_map(|entry| Some((entry, entry.after.as_ref()?.body.as_ref()?)))
        .collect();
    for (index, adjustment) in now.adjustments.iter().enumerate() {
        // The bounds that first have the adjustment come just before the end of the proposal that made it.
        let of_record = trail
            .iter()
            .filter(|(entry, _)| entry.sequence == adjustment.sequence);
        let mut rest = of_record.skip_while(
            |(_, body)| !matches!(body, Body::Bounds(it) if it.adjustments.len() > index),
        );
        let recorded = rest.next().map(|(entry, _)| {
            let applied = rest.find_map(|(_, body)| match body {
                Body::Proposal(it) if it.state() == v1::ProposalState::Applied => {
                    Some((it, it.approver.as_ref()?))
                }
                _ => None,
            });
            let (by, reason) = match applied {
                Some((it, approver)) => (
                    format!("{}, approved by {approver}", it.proposer),
                    &it.reason,
                ),
                None => (entry.caller.clone(), &entry.reason),
            };
            [
                corridor_in(entry, instrument).unwrap_or_default(),
                by,
                reason.clone(),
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
