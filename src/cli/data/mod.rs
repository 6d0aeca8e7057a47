//! The commands that look after a data folder: `verify`, `backup`, `restore` and `archive`.

mod archive;
mod backup;
mod verify;

use clap::Subcommand;

use super::Failure;
use crate::store::{Position, StoreError};

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Check a journal's hash chain, and recompute every result from its recorded inputs
    #[command(after_help = "The exit code is 3 if anything is damaged or differs.

Examples:
  clearing verify --data-dir data
  clearing verify --backup market.backup")]
    Verify(verify::Arguments),
    /// Save a running server's journal in one file
    #[command(after_help = "Example:
  clearing backup market.backup")]
    Backup(backup::BackupArguments),
    /// Make a new data folder from a backup
    #[command(after_help = "Examples:
  clearing restore market.backup --data-dir restored
  clearing restore market.backup --data-dir restored --through 1200")]
    Restore(backup::RestoreArguments),
    /// Have a server move its old journal segments aside
    #[command(
        after_help = "Archived records leave the server's history, audit trail, event replay and backups.

Example:
  clearing archive --before 2026-01-01 --dry-run"
    )]
    Archive(archive::Arguments),
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Verify(arguments) => verify::run(&arguments),
        Command::Backup(arguments) => backup::save(&arguments),
        Command::Restore(arguments) => backup::restore(&arguments),
        Command::Archive(arguments) => archive::run(&arguments),
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        // A damaged record may hold any text.
        Self::Input(super::output::printable(&error.to_string()).into_owned())
    }
}

/// Prints an answer as JSON, or else as labelled lines.
fn print(
    json: bool,
    value: &impl serde::Serialize,
    facts: &[(&str, String)],
) -> Result<(), Failure> {
    let format = super::output::Format { json, csv: false };
    Ok(format.print_with(value, &Default::default(), |out| {
        super::output::write_facts(out, facts)
    })?)
}

fn position_facts(position: &Position) -> Vec<(&'static str, String)> {
    vec![
        ("last record", position.sequence.to_string()),
        ("chain hash", position.chain_hash.clone()),
        ("state hash", position.state_hash.clone()),
    ]
}
