//! `clearing history`: what stood at any moment, who changed it, and what a record was given.

use std::io::{self, Write};

use serde_json::Value as Json;

use super::client::call;
use super::confirm::Changes;
use super::output::{TextTable, printable_json, write_facts};
use super::view::{Clock, Moment, Reads, choice, count, events, remark, say};
use super::{Failure, json};
use crate::engine::kind;
use crate::files::market::facts::{Facts, MARKET};
use crate::files::market::text::word;
use crate::market::Fault;
use crate::proto::v1::event::Body;
use crate::proto::v1::get_state_as_of_request::Moment as AsOf;
use crate::proto::v1::history_service_client::HistoryServiceClient;
use crate::proto::v1::{self, AuditEntry, CommandKind, EventKind};

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Print an asset's parameters, prices and bounds as they once stood
    #[command(
        after_help = "Examples:\n  clearing history show OIL --at '2026-03-02 14:05'\n  clearing history show OIL --sequence 12 --kind bounds"
    )]
    Show(Show),
    /// Print who changed what and why, with the values before and after
    #[command(after_help = "Examples:
  clearing history audit OIL --from -2h
  clearing history audit --caller operator-1 --command propose,approve
  clearing history audit --from 2026-03-02 --to 2026-03-03 --all --csv > audit.csv")]
    Audit(Audit),
    /// Print one record's command, with every sample and quote that it used
    #[command(after_help = "Example:\n  clearing history record 12")]
    Record {
        /// The record's sequence number
        sequence: u64,
        #[command(flatten)]
        reads: Reads,
    },
}

#[derive(Debug, clap::Args)]
pub(super) struct Show {
    /// The asset; what belongs to the whole market if absent
    asset: Option<String>,
    /// The moment [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Moment>,
    /// Just after the record with this sequence number
    #[arg(long, value_name = "N", conflicts_with = "at")]
    sequence: Option<u64>,
    /// Only these kinds of document
    #[arg(long, value_delimiter = ',', value_parser = choice::<EventKind>())]
    kind: Vec<EventKind>,
    #[command(flatten)]
    reads: Reads,
}

#[derive(Debug, clap::Args)]
pub(super) struct Audit {
    /// The assets [default: all, and the whole market]
    #[arg(value_name = "ASSET")]
    assets: Vec<String>,
    /// Only from this time on
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    from: Option<Moment>,
    /// Only before this time
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    to: Option<Moment>,
    /// Only these callers; `engine` is what the engine did unasked
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    caller: Vec<String>,
    /// Only these kinds of document
    #[arg(long, value_delimiter = ',', value_parser = choice::<EventKind>())]
    kind: Vec<EventKind>,
    /// Only these commands
    #[arg(long, value_delimiter = ',', value_parser = choice::<CommandKind>())]
    command: Vec<CommandKind>,
    /// How many of the latest records to print
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Print every record that matches
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    #[command(flatten)]
    reads: Reads,
}

pub(super) fn run(command: &Command) -> Result<(), Failure> {
    match command {
        Command::Show(arguments) => show(arguments),
        Command::Audit(arguments) => audit(arguments),
        Command::Record { sequence, reads } => record(*sequence, reads),
    }
}

fn show(arguments: &Show) -> Result<(), Failure> {
    let client = arguments.reads.connection.client()?;
    let clock = Clock::read(&client)?;
    let at = clock.optional_instant(arguments.at)?;
    if at.is_some_and(|at| clock.is_ahead(at)) {
        remark(format!(
            "warning: {} has not come yet; this is what stands now, and may change before then",
            clock.show(at)
        ));
    }
    let request = v1::GetStateAsOfRequest {
        asset: arguments.asset.clone().unwrap_or_default(),
        moment: at
            .map(AsOf::Time)
            .or(arguments.sequence.map(AsOf::Sequence)),
        kinds: arguments.kind.iter().map(|&kind| kind.into()).collect(),
    };
    let answer = call!(client, HistoryServiceClient::get_state_as_of, request)?;
    let mut table = TextTable::new(["kind", "subject", "field", "value", "pending"]);
    for document in &answer.documents {
        let (kind, next) = (word(kind(document)), events::facts(document, &clock));
        let current = events::facts(&without_pending(document.clone()), &clock);
        for [subject, field, value, pending] in current
            .with_pending(&next)
            .filter(|[_, field, ..]| *field != events::PARAMETERS_STATE)
        {
            table.row([&kind, subject, field, value, pending]);
        }
    }
    Ok(arguments
        .reads
        .format
        .print_with(&json::of(&answer), &table, |out| match answer.time {
            None => say(out, "That is before the first record."),
            time => say(
                out,
                format!("As of record {}, of {}:", answer.sequence, clock.show(time)),
            )
            .and_then(|()| table.write(out)),
        })?)
}

fn without_pending(mut event: v1::Event) -> v1::Event {
    match &mut event.body {
        Some(Body::Definition(asset)) => asset.pending = None,
        Some(Body::Market(market)) => market.pending = None,
        _ => {}
    }
    event
}

fn audit(arguments: &Audit) -> Result<(), Failure> {
    let client = arguments.reads.connection.client()?;
    let clock = Clock::read(&client)?;
    let (start_time, end_time) = (
        clock.optional_instant(arguments.from)?,
        clock.optional_instant(arguments.to)?,
    );
    if let Some((start, end)) = start_time.zip(end_time)
        && (end.seconds, end.nanos) < (start.seconds, start.nanos)
    {
        let rule = format!("must not be before --from, {}", clock.show(start_time));
        return Err(Fault::invalid("--to", clock.show(end_time), rule).into());
    }
    let mut request = v1::ListAuditEntriesRequest {
        assets: arguments.assets.clone(),
        callers: arguments.caller.clone(),
        kinds: arguments.kind.iter().map(|&kind| kind.into()).collect(),
        commands: arguments
            .command
            .iter()
            .map(|&command| command.into())
            .collect(),
        start_time,
        end_time,
        newest_first: true,
        ..Default::default()
    };
    let limit = if arguments.all {
        usize::MAX
    } else {
        arguments.limit as usize
    };
    let mut all = v1::ListAuditEntriesResponse::default();
    let is_cut = loop {
        let mut page = call!(
            client,
            HistoryServiceClient::list_audit_entries,
            request.clone()
        )?;
        request.page_token = std::mem::take(&mut page.next_page_token);
        all.entries.append(&mut page.entries);
        all = v1::ListAuditEntriesResponse {
            entries: all.entries,
            ..page
        };
        if !arguments.all && records(&all.entries).count() > limit {
            all.entries
                .truncate(records(&all.entries).take(limit).map(<[_]>::len).sum());
            break true;
        }
        if request.page_token.is_empty() {
            break false;
        }
    };
    all.entries.reverse();

    let mut table = TextTable::new([
        "sequence", "time", "caller", "command", "reason", "asset", "subject", "field", "before",
        "after",
    ]);
    for entry in all.entries.iter().filter(|_| arguments.reads.format.csv) {
        let origin = [
            entry.sequence.to_string(),
            clock.show(entry.time),
            entry.caller.clone(),
            word(entry.command()),
            entry.reason.clone(),
            entry.asset.clone(),
        ];
        let [before, after] = sides(entry, &clock);
        let mut rows: Vec<_> = before
            .beside(&after)
            .filter(|[.., old, new]| old != new)
            .collect();
        rows.resize(rows.len().max(1), [""; 4]);
        rows.into_iter()
            .for_each(|row| table.row(origin.iter().map(String::as_str).chain(row)));
    }
    arguments
        .reads
        .format
        .print_with(&json::of(&all), &table, |out| {
            if all.entries.is_empty() {
                return say(out, "No record matches.");
            }
            records(&all.entries).try_for_each(|entries| write_record(out, entries, &clock))
        })?;
    if is_cut {
        remark(format!(
            "Showing only the latest {}; --limit or --all gives more.",
            count(limit, "record")
        ));
    } else if all.first_available_sequence > 1 {
        remark(format!(
            "Records before {} have been archived.",
            all.first_available_sequence
        ));
    }
    Ok(())
}

fn records(entries: &[AuditEntry]) -> impl Iterator<Item = &[AuditEntry]> {
    entries.chunk_by(|one, other| one.sequence == other.sequence)
}

fn sides(entry: &AuditEntry, clock: &Clock) -> [Facts; 2] {
    [&entry.before, &entry.after].map(|side| {
        side.as_ref()
            .map(|event| events::facts(event, clock))
            .unwrap_or_default()
    })
}

fn write_record(out: &mut dyn Write, entries: &[AuditEntry], clock: &Clock) -> io::Result<()> {
    let first = &entries[0];
    let mut reasons: Vec<_> = entries
        .iter()
        .map(|entry| entry.reason.as_str())
        .filter(|reason| !reason.is_empty())
        .collect();
    reasons.dedup();
    let reason = if reasons.is_empty() {
        String::new()
    } else {
        format!(": {}", reasons.join("; "))
    };
    say(
        out,
        format!(
            "Record {}, {}, {} by {}{reason}",
            first.sequence,
            clock.show(first.time),
            word(first.command()),
            first.caller
        ),
    )?;
    let mut changes = Changes::default();
    add_entries(&mut changes, entries, clock);
    changes.write(out)?;
    writeln!(out)
}

pub(super) fn add_entries(changes: &mut Changes, entries: &[AuditEntry], clock: &Clock) {
    for entry in entries {
        // An asset's opening would fill the screen with values that `history show` has.
        if entry.before.is_none()
            && matches!(entry.kind(), EventKind::Definition | EventKind::Bounds)
        {
            changes.follows(
                if entry.asset.is_empty() {
                    MARKET
                } else {
                    &entry.asset
                },
                &word(entry.kind()),
                "",
                "new",
            );
            continue;
        }
        let [before, after] = sides(entry, clock);
        before
            .beside(&after)
            .for_each(|[subject, field, old, new]| changes.follows(subject, field, old, new));
    }
}

fn record(sequence: u64, reads: &Reads) -> Result<(), Failure> {
    let client = reads.connection.client()?;
    let answer = call!(
        client,
        HistoryServiceClient::get_record,
        v1::GetRecordRequest { sequence }
    )?;
    let receipt = answer.receipt.clone().unwrap_or_default();
    let facts = [
        ("sequence", sequence.to_string()),
        ("time", Clock::read(&client)?.show(receipt.time)),
        ("command", word(answer.command())),
        ("caller", answer.caller.clone()),
        ("authenticated", answer.authenticated.to_string()),
        ("request_id", answer.request_id.clone()),
        ("chain_hash", answer.chain_hash.clone()),
    ];
    let mut table = TextTable::new(facts.iter().map(|(name, _)| *name).chain(["inputs_json"]));
    table.row(
        facts
            .iter()
            .map(|(_, value)| value)
            .chain([&answer.inputs_json]),
    );
    let inputs: Json = serde_json::from_str(&answer.inputs_json).unwrap_or_default();
    Ok(reads.format.print_with(&json::of(&answer), &table, |out| {
        write_facts(out, &facts)?;
        Changes::new(Some(&receipt)).write(out)?;
        writeln!(out, "\n{}", printable_json(&format!("{inputs:#}")))
    })?)
}
