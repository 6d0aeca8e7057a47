//! Reference data: a market kept in files, one asset's parameters, the exchange's tables, and the daily publication.

mod change;
pub(super) mod import;
pub(super) mod parameters;
mod publication;
mod series;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use self::change::Edit;
use super::Failure;
use super::client::{Client, Connection};
use super::output::printable;
use super::view::{Clock, Documents, Reads, Reason, Writes, count, remark};
use crate::files::market::series::{completed_series, series_sheet};
use crate::files::market::{Sheet, read_folder, sheets, write_folder};
use crate::files::table::Hints;
use crate::proto::v1::EventKind;
use crate::wire::calendar::read_stored_calendar;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Write the server's market, with its pending changes, as a folder of CSV files
    #[command(after_help = "Example:\n  clearing market export market --overwrite")]
    Export {
        #[command(flatten)]
        destination: Destination,
        #[command(flatten)]
        connection: Connection,
    },
    /// Show how a folder differs from the server's market
    #[command(
        after_help = "Examples:\n  clearing market diff market\n  clearing market diff market --check --json"
    )]
    Diff {
        /// The folder of the market's tables
        folder: PathBuf,
        /// Exit with 7 if anything differs
        #[arg(long)]
        check: bool,
        #[command(flatten)]
        hints: Hints,
        #[command(flatten)]
        reads: Reads,
    },
    /// Open and change assets, option series, the calendar and the market's parameters as a folder has them, all or nothing
    #[command(
        after_help = "Examples:\n  clearing market apply examples/market\n  clearing market apply market --reason 'quarterly review' --yes"
    )]
    Apply {
        /// The folder of the market's tables
        folder: PathBuf,
        #[command(flatten)]
        reason: Reason,
        #[command(flatten)]
        hints: Hints,
        #[command(flatten)]
        writes: Writes,
    },
}

/// Where an export goes.
#[derive(Debug, clap::Args)]
pub(super) struct Destination {
    /// The folder to write; it is made if it is missing
    folder: PathBuf,
    /// Replace files that are there already and differ
    #[arg(long)]
    overwrite: bool,
}

impl Destination {
    fn write(&self, sheets: &[Sheet], what: &str, sequence: u64) -> Result<(), Failure> {
        let folder = printable(&self.folder.to_string_lossy()).into_owned();
        write_folder(&self.folder, sheets, self.overwrite).map_err(|error| {
            let message = format!("cannot write to {folder}: {error}");
            if error.kind() == io::ErrorKind::AlreadyExists {
                Failure::Input(message)
            } else {
                Failure::Other(message)
            }
        })?;
        Ok(writeln!(
            io::stdout(),
            "Wrote {what} to {folder}, as of record {sequence}."
        )?)
    }
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Export {
            destination,
            connection,
        } => {
            let documents = Documents::read(&connection.client()?, &[EventKind::Series])?;
            if documents.assets.is_empty() {
                remark(
                    "warning: the server has no assets, so the files are only a form to fill in; `clearing market apply` loads them",
                );
            }
            let mut sheets = sheets(&documents.next());
            let calendar = read_stored_calendar(&documents.calendar)?;
            // An old table must not outlive the last series.
            if !documents.series.is_empty() || destination.folder.join("series.csv").exists() {
                sheets.push(series_sheet(&documents.series, &calendar));
            }
            destination.write(
                &sheets,
                &count(documents.assets.len(), "asset"),
                documents.sequence,
            )
        }
        Command::Diff {
            folder,
            check,
            hints,
            reads,
        } => {
            let changes = read_edit(&reads.connection.client()?, &folder, &hints)?.changes;
            reads.format.print_with(&changes, &changes.table(), |out| {
                changes.write(out)?;
                if changes.is_empty() {
                    writeln!(out, "No differences.")
                } else {
                    Ok(())
                }
            })?;
            if check && !changes.is_empty() {
                Err(Failure::Differs)
            } else {
                Ok(())
            }
        }
        Command::Apply {
            folder,
            reason,
            hints,
            writes,
        } => {
            let client = writes.connection.client()?;
            read_edit(&client, &folder, &hints)?.apply(&client, &writes, reason.text, |_| {})
        }
    }
}

fn read_edit(client: &Client, folder: &Path, hints: &Hints) -> Result<Edit, Failure> {
    let today = Clock::read(client)?.today();
    let reading = read_folder(folder, hints, today)?;
    reading
        .warnings
        .iter()
        .for_each(|warning| remark(format!("warning: {warning}")));
    let documents = Documents::read(client, &[EventKind::Bounds, EventKind::Series])?;
    let standing = documents.next();
    let whole = reading
        .market
        .completed(&documents.current(), &reading.places)?;
    let calendar = read_stored_calendar(whole.calendar.as_ref().unwrap_or(&documents.calendar))?;
    let series = completed_series(&reading.series, &[&whole, &standing], &calendar)?;
    let unnamed: Vec<_> = standing
        .assets
        .into_iter()
        .map(|asset| asset.code)
        .filter(|code| reading.market.asset(code).is_none())
        .collect();
    let mut edit = Edit::new(&documents, reading.market, &reading.places, today)?;
    edit.add_series(&documents.series, series, &calendar, today);
    if !unnamed.is_empty() {
        edit.changes.note(format!(
            "Not in the files, and left alone: {}.",
            unnamed.join(" ")
        ));
    }
    Ok(edit)
}
