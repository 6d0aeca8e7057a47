//! `clearing status` and `clearing clock`: the server's own state.

use std::io::{self, Write};

use serde_json::json;
use tonic::Status;

use super::client::{Connection, call};
use super::output::{TextTable, printable, write_facts};
use super::view::{Clock, Moment, Reads, events};
use super::{Failure, json};
use crate::files::market::text::word;
use crate::proto::v1::admin_service_client::AdminServiceClient;
use crate::proto::v1::clock_service_client::ClockServiceClient;
use crate::proto::v1::session_service_client::SessionServiceClient;
use crate::proto::v1::{
    AcceptClockRequest, AdvanceClockRequest, GetLatestSessionRequest, GetStatusRequest,
};
use crate::runtime::in_words;

#[derive(Debug, clap::Args)]
#[command(after_help = "The exit code is 4 if the server is not ready.

Examples:
  clearing status
  clearing status --wait --timeout-seconds 10")]
pub(super) struct Arguments {
    /// Wait until a server listens and is ready
    #[arg(long)]
    wait: bool,
    /// Also hash the state, to compare replicas or a restored copy
    #[arg(long)]
    state_hash: bool,
    #[command(flatten)]
    reads: Reads,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = arguments.reads.connection.client()?;
    if arguments.wait {
        client.wait_for_server();
    }
    let status = client.call(async |link| {
        let request = GetStatusRequest {
            with_state_hash: arguments.state_hash,
        };
        let answer = AdminServiceClient::new(link).get_status(request).await?;
        match &answer.get_ref().problem {
            Some(problem) if arguments.wait => Err(Status::unavailable(problem)),
            _ => Ok(answer),
        }
    })?;
    let server = client.address();
    let role = match &status.leader_address {
        Some(leader) => format!("{}; the leader is {leader}", word(status.role())),
        None => word(status.role()),
    };
    let mut facts = vec![
        ("server", server.clone()),
        ("version", status.version.clone()),
        ("role", role),
        (
            "ready",
            status
                .problem
                .as_ref()
                .map_or("yes".to_owned(), |problem| format!("no: {problem}")),
        ),
        ("sequence", status.sequence.to_string()),
    ];
    facts.extend(status.state_hash.clone().map(|hash| ("state_hash", hash)));
    let mut value = json::of(&status);
    value["server"] = json!(server);

    // A server that is not ready answers nothing else.
    if status.problem.is_none() {
        let clock = Clock::read(&client)?;
        let (zone, kind) = (
            clock.zone.iana_name().unwrap_or_default(),
            if status.simulated_clock {
                ", simulated"
            } else {
                ""
            },
        );
        facts.push(("time", format!("{} {zone}{kind}", clock.show(status.time))));
        let latest = call!(
            client,
            SessionServiceClient::get_latest_session,
            GetLatestSessionRequest {}
        )?;
        facts.push((
            "latest_session",
            latest
                .report
                .as_ref()
                .map_or("none".to_owned(), events::session),
        ));
        facts.extend(
            latest
                .missed
                .as_ref()
                .map(|missed| ("missed_session", events::missed_session(missed))),
        );
        facts.extend(
            latest
                .outlook
                .as_ref()
                .map(|outlook| ("failing_session", events::session_outlook(outlook))),
        );
        value["session_outlook"] = json!(latest.outlook.as_ref().map(json::of));
        value["latest_session"] = json!(latest.report.as_ref().map(json::of));
        value["missed_session"] = json!(latest.missed.as_ref().map(json::of));
    }
    let mut table = TextTable::new(facts.iter().map(|(name, _)| name));
    table.row(facts.iter().map(|(_, value)| value));
    arguments
        .reads
        .format
        .print_with(&value, &table, |out| write_facts(out, &facts))?;
    status.problem.map_or(Ok(()), |problem| {
        Err(Failure::Unavailable(format!(
            "the server is not ready: {}",
            printable(&problem)
        )))
    })
}

#[derive(Debug, clap::Subcommand)]
pub(super) enum ClockCommand {
    /// Move the clock forward, and wait for all that falls due
    #[command(
        after_help = "Examples:\n  clearing clock advance +15m\n  clearing clock advance '2026-03-02 18:50'"
    )]
    Advance {
        /// The new time
        time: Moment,
        #[command(flatten)]
        connection: Connection,
    },
    /// Take a server's system clock as right, after it has jumped
    #[command(after_help = "It acts on one server, so name just one.

Examples:
  clearing clock accept --dry-run
  clearing clock accept --server clearing-1.example:50051")]
    Accept {
        /// Only show the time and the jump
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        connection: Connection,
    },
}

pub(super) fn run_clock(command: &ClockCommand) -> Result<(), Failure> {
    match command {
        ClockCommand::Advance { time, connection } => advance(time, connection),
        ClockCommand::Accept {
            dry_run,
            connection,
        } => accept(*dry_run, connection),
    }
}

fn accept(dry_run: bool, connection: &Connection) -> Result<(), Failure> {
    let client = connection.client()?;
    let request = AcceptClockRequest { dry_run };
    let answer = call!(client, ClockServiceClient::accept_clock, request)?;
    let jump = answer.jump.map_or("has not jumped".to_owned(), |jump| {
        let way = if jump.seconds < 0 || jump.nanos < 0 {
            "back"
        } else {
            "ahead"
        };
        let length = in_words(jiff::SignedDuration::new(jump.seconds, jump.nanos));
        format!("has jumped {way} by {length}")
    });
    let mut time = answer.time.unwrap_or_default();
    time.nanos = 0;
    let outcome = if dry_run {
        "Nothing was changed."
    } else {
        "It is accepted."
    };
    let server = client.address();
    Ok(writeln!(
        io::stdout(),
        "The clock of {server} says {time}, and {jump}. {outcome}"
    )?)
}

fn advance(time: &Moment, connection: &Connection) -> Result<(), Failure> {
    let client = connection.client()?;
    let clock = Clock::read(&client)?;
    let time = Some(clock.instant(*time)?);
    call!(
        client,
        AdminServiceClient::advance_clock,
        AdvanceClockRequest { time }
    )?;
    Ok(writeln!(
        io::stdout(),
        "The clock stands at {}.",
        clock.show(time)
    )?)
}
