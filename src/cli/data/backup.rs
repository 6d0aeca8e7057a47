//! `clearing backup` and `clearing restore`.

use std::io::{self, Write};
use std::path::PathBuf;

use tempfile::NamedTempFile;

use super::{position_facts, print};
use crate::cli::Failure;
use crate::cli::client::{Connection, call, failure_of};
use crate::cli::progress::Progress;
use crate::proto::v1::BackupRequest;
use crate::proto::v1::storage_service_client::StorageServiceClient;
use crate::store;

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct BackupArguments {
    /// The file to write; it must not exist
    file: PathBuf,
    /// Print JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(Debug, clap::Args)]
pub(in crate::cli) struct RestoreArguments {
    /// The backup
    file: PathBuf,
    /// The data folder to fill; it must have no journal
    #[arg(long, value_name = "DIR")]
    data_dir: PathBuf,
    /// Stop after this record, leaving out the later ones
    #[arg(long, value_name = "SEQUENCE")]
    through: Option<u64>,
    /// Print JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
}

/// The file gets its name only once it is whole, synced and read back.
pub(super) fn save(arguments: &BackupArguments) -> Result<(), Failure> {
    let path = &arguments.file;
    if path.exists() {
        return Err(Failure::Input(format!(
            "{} exists already, and a backup replaces nothing",
            path.display()
        )));
    }
    let unwritable = |error: io::Error| {
        // The temporary file adds its own name, which means nothing to the operator.
        let error = error.to_string();
        let cause = error.split(" at path ").next().unwrap_or_default();
        Failure::Other(format!("cannot write {}: {cause}", path.display()))
    };
    let mut file = NamedTempFile::with_prefix_in(".unfinished-backup-", store::parent(path))
        .map_err(unwritable)?;

    let client = arguments.connection.client()?;
    let mut pieces = call!(client, StorageServiceClient::backup, BackupRequest {})?;
    let progress = Progress::spinner("copying the journal");
    while let Some(piece) = client.next(&mut pieces).map_err(failure_of)? {
        file.write_all(&piece.data).map_err(unwritable)?;
    }
    file.as_file().sync_all().map_err(unwritable)?;
    progress.say("reading the backup back");
    let position = store::check_backup(file.path())?;
    file.persist_noclobber(path)
        .map_err(|refused| unwritable(refused.error))?;
    store::sync_folder(store::parent(path))?;
    drop(progress);

    let facts = [
        vec![("backup", path.display().to_string())],
        position_facts(&position),
    ];
    print(arguments.json, &position, &facts.concat())
}

pub(super) fn restore(arguments: &RestoreArguments) -> Result<(), Failure> {
    let progress = Progress::spinner("restoring");
    let position = store::restore(&arguments.file, &arguments.data_dir, arguments.through)?;
    drop(progress);
    let facts = [
        vec![("data folder", arguments.data_dir.display().to_string())],
        position_facts(&position),
    ];
    print(arguments.json, &position, &facts.concat())
}
