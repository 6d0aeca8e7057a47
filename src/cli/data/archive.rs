//! `clearing archive`.

use indicatif::HumanBytes;

use super::print;
use crate::cli::client::{Connection, call};
use crate::cli::confirm::{Changes, Consent};
use crate::cli::view::{Clock, Moment};
use crate::cli::{Failure, json};
use crate::proto::v1::archive_request::Keep;
use crate::proto::v1::storage_service_client::StorageServiceClient;
use crate::proto::v1::{ArchiveRequest, ArchiveResponse};

#[derive(Debug, clap::Args)]
// Archiving twice is harmless, so it has no use for a request id.
#[command(mut_arg("request_id", |argument| argument.hide(true)))]
pub(in crate::cli) struct Arguments {
    /// Keep the records from this time on, such as 2026-01-01 or -720h
    #[arg(
        long,
        value_name = "TIME",
        allow_hyphen_values = true,
        required_unless_present = "before_sequence"
    )]
    before: Option<Moment>,
    /// Keep the records from this sequence number on
    #[arg(long, value_name = "SEQUENCE", conflicts_with = "before")]
    before_sequence: Option<u64>,
    /// Print JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    connection: Connection,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let client = arguments.connection.client()?;
    let keep = match arguments.before {
        Some(moment) => Some(Keep::BeforeTime(Clock::read(&client)?.instant(moment)?)),
        None => arguments.before_sequence.map(Keep::BeforeSequence),
    };
    let send = |_, dry_run| {
        call!(
            client,
            StorageServiceClient::archive,
            ArchiveRequest { dry_run, keep }
        )
    };
    let answer = arguments
        .consent
        .carry_out(send, |preview| Ok(describe(preview)))?;
    let moved = if arguments.consent.dry_run {
        "segments to move"
    } else {
        "segments moved"
    };
    let facts = [
        (moved, answer.segment_count.to_string()),
        ("size", HumanBytes(answer.archived_bytes).to_string()),
        ("folder", answer.folder.clone()),
        (
            "oldest record kept",
            answer.first_available_sequence.to_string(),
        ),
    ];
    print(arguments.json, &json::of(&answer), &facts)
}

fn describe(preview: &ArchiveResponse) -> Changes {
    let mut changes = Changes::default();
    changes.note(match preview.segment_count {
        0 => "No sealed segment is that old, so nothing will move.".to_owned(),
        _ => format!(
            "The records before {} will leave this server's history, audit trail, event replay and backups.",
            preview.first_available_sequence
        ),
    });
    changes
}
