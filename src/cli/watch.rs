//! `clearing watch`: live events, with no gap and no repeat across a restart or a failover.

use std::io::{self, Write};

use serde_json::json;
use tonic::Code;

use super::client::{call, failure_of, is_transient};
use super::output::{Format, printable, printable_json};
use super::view::{Clock, Documents, Reads, choice, events, remark, say};
use super::{Failure, json};
use crate::engine::kind;
use crate::files::market::text::word;
use crate::files::table::write_csv;
use crate::proto::v1::event_service_client::EventServiceClient;
use crate::proto::v1::subscribe_response::Notice;
use crate::proto::v1::{self, EventKind};

#[derive(Debug, clap::Args)]
#[command(
    after_help = "With --json each event is one line. Events of the whole market pass the choice of assets.

Examples:
  clearing watch
  clearing watch OIL --kind halt,bounds,resumption
  clearing watch --after 0 --json
  clearing watch --kind session --count 1"
)]
pub(super) struct Arguments {
    /// The assets [default: all]
    #[arg(value_name = "ASSET")]
    assets: Vec<String>,
    /// Only these kinds of event
    #[arg(long, value_delimiter = ',', value_parser = choice::<EventKind>())]
    kind: Vec<EventKind>,
    /// Start after the record with this sequence number; 0 replays everything [default: from now]
    #[arg(long, value_name = "N")]
    after: Option<u64>,
    /// Start with the present state
    #[arg(long, conflicts_with = "after")]
    snapshot: bool,
    /// Also say on standard error when it has caught up, the market opens or closes, or a feed is lost
    #[arg(long)]
    notices: bool,
    /// Stop after this many events
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
    #[command(flatten)]
    reads: Reads,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = arguments.reads.connection.client()?;
    let documents = Documents::reference_data(&client)?;
    documents.check_assets(&arguments.assets)?;
    let (clock, format) = (Clock::read(&client)?, arguments.reads.format);
    let mut request = v1::SubscribeRequest {
        after_sequence: (!arguments.snapshot)
            .then(|| arguments.after.unwrap_or(documents.sequence)),
        assets: arguments.assets.clone(),
        kinds: arguments.kind.iter().map(|&kind| kind.into()).collect(),
        with_notices: true,
        after_chain_hash: String::new(),
    };
    if format.csv {
        write_csv(
            io::stdout(),
            [["sequence", "time", "kind", "asset", "summary"]],
        )?;
    }
    remark(format!("Watching {}; Ctrl-C stops.", client.address()));

    let mut left = arguments.count.unwrap_or(u64::MAX);
    loop {
        let mut stream = call!(client, EventServiceClient::subscribe, request.clone())?;
        // A record is printed only once it is whole, since the stream resumes from a whole one.
        let mut record = Vec::new();
        let broken = loop {
            let mut part = match client.next(&mut stream) {
                Ok(Some(part)) => part,
                Ok(None) => break "the server closed the stream".to_owned(),
                Err(status)
                    if is_transient(&status) || status.code() == Code::ResourceExhausted =>
                {
                    break failure_of(status).to_string();
                }
                Err(status) => return Err(failure_of(status)),
            };
            record.append(&mut part.events);
            if !part.complete {
                continue;
            }
            for event in record.drain(..) {
                print(format, &part, &event, &clock)?;
                left -= 1;
                if left == 0 {
                    return Ok(());
                }
            }
            if let Some(words) = part.notice.and_then(in_words).filter(|_| arguments.notices) {
                remark(format!("{}  {words}", clock.show(part.time)));
            }
            request.after_sequence = Some(part.sequence);
            request.after_chain_hash = part.chain_hash;
        };
        remark(format!("Resuming, with nothing lost: {broken}"));
        client.pause();
    }
}

fn in_words(notice: Notice) -> Option<String> {
    Some(match notice {
        Notice::Heartbeat(_) => return None,
        Notice::CaughtUp(_) => "Caught up.".to_owned(),
        Notice::MarketState(state) => {
            format!(
                "The market is {}.",
                word(v1::TradingState::try_from(state).ok()?)
            )
        }
        Notice::Feed(feed) => {
            let state = if feed.trusted { "trusted" } else { "down" };
            format!("The {} feed is {state}.", word(feed.segment()))
        }
    })
}

fn print(
    format: Format,
    part: &v1::SubscribeResponse,
    event: &v1::Event,
    clock: &Clock,
) -> io::Result<()> {
    let mut out = io::stdout().lock();
    let (sequence, kind) = (part.sequence, word(kind(event)));
    if format.json {
        let time = part.time.map(|time| time.to_string());
        let line = json!({"sequence": sequence, "time": time, "snapshot": part.snapshot, "kind": kind, "event": json::of(event)});
        return writeln!(out, "{}", printable_json(&line.to_string()));
    }
    let (time, asset, summary) = (
        clock.show(part.time),
        &event.asset,
        events::summary(event, clock),
    );
    if format.csv {
        return write_csv(
            out,
            [[
                &sequence.to_string(),
                &time,
                &kind,
                asset,
                &*printable(&summary),
            ]],
        );
    }
    say(
        &mut out,
        format!("{time}  {sequence:>5}  {kind:<10}  {asset:<8}  {summary}"),
    )
}
