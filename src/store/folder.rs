//! The layout of a data folder, its lock, and changes to it that survive a power loss.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::ops::RangeBounds;
use std::path::{Path, PathBuf};

use super::error::{Context, StoreError};

/// Extension of a journal segment, which is named for its first record.
pub(super) const SEGMENT: &str = "journal";
/// Extension of the state that the archived records left, which is named for the last of them.
pub(super) const BASE: &str = "base";
/// Extension of a past state that speeds history up, which is named for its last record.
pub(super) const CHECKPOINT: &str = "checkpoint";
/// Extension of the bytes that start-up cut off, which are named for the record that they began.
pub(super) const TORN: &str = "torn";
const UNFINISHED: &str = "unfinished";

/// Digits in the largest sequence number, so that names sort as numbers do.
const NAME_DIGITS: usize = 20;

/// The paths inside a data folder.
#[derive(Debug, Clone)]
pub(super) struct Folder {
    pub root: PathBuf,
    pub journal: PathBuf,
    pub archive: PathBuf,
    pub checkpoints: PathBuf,
    pub index: PathBuf,
}

impl Folder {
    pub fn new(root: &Path) -> Self {
        Self {
            root: root.to_owned(),
            journal: root.join("journal"),
            archive: root.join("archive"),
            checkpoints: root.join("checkpoints"),
            index: root.join("index"),
        }
    }

    /// Creates the folder if it is new, and keeps other servers out of it.
    pub fn lock(&self) -> Result<Lock, StoreError> {
        create_folder(&self.root)?;
        let path = self.root.join("lock");
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .cannot("open", &path)?;
        match file.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(StoreError::Locked(self.root.clone())),
            Err(TryLockError::Error(error)) => return Err(error).cannot("lock", &path),
        }
        for folder in [&self.journal, &self.checkpoints] {
            create_folder(folder)?;
            remove_outside(folder, UNFINISHED, ..0)?;
        }
        Ok(Lock(file))
    }

    /// Opens a file of the journal, even if archiving has moved it since it was listed.
    pub fn open_journal_file(&self, path: &Path) -> Result<File, StoreError> {
        let archived = self.archive.join(path.file_name().unwrap_or_default());
        File::open(path)
            .or_else(|error| File::open(archived).map_err(|_| error))
            .cannot("open", path)
    }
}

/// The claim of one server on a data folder. The system drops it if the process dies.
#[derive(Debug)]
pub(super) struct Lock(File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child process that is being started shares the descriptor.
        let _ = self.0.unlock();
    }
}

/// The name of the file with this number and extension.
fn file_name(sequence: u64, extension: &str) -> String {
    format!("{sequence:0NAME_DIGITS$}.{extension}")
}

pub(super) fn numbered(folder: &Path, sequence: u64, extension: &str) -> PathBuf {
    folder.join(file_name(sequence, extension))
}

/// The number in a name that [`file_name`] could have made.
fn number_of(name: &str, extension: &str) -> Option<u64> {
    // No journal comes near the end of the range, and stopping short of it keeps sums from overflowing.
    let sequence = name
        .split_once('.')?
        .0
        .parse::<i64>()
        .ok()?
        .try_into()
        .ok()?;
    (name == file_name(sequence, extension)).then_some(sequence)
}

/// The numbers of a folder's files with this extension, in order; none if there is no such folder.
pub(super) fn list(folder: &Path, extension: &str) -> Result<Vec<u64>, StoreError> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.cannot("list", folder)?,
    };
    let mut numbers = Vec::new();
    for entry in entries {
        let name = entry.cannot("list", folder)?.file_name();
        numbers.extend(name.to_str().and_then(|name| number_of(name, extension)));
    }
    numbers.sort_unstable();
    Ok(numbers)
}

/// Makes the names in a folder durable; syncing a file does not.
pub(crate) fn sync_folder(folder: &Path) -> Result<(), StoreError> {
    // Other systems cannot open a folder as a file.
    if !cfg!(unix) {
        return Ok(());
    }
    File::open(folder)
        .and_then(|folder| folder.sync_all())
        .cannot("sync", folder)
}

/// The folder that a path is in, which may be the current one.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Creates a folder and any missing parents, durably.
pub(super) fn create_folder(folder: &Path) -> Result<(), StoreError> {
    if folder.is_dir() || folder == parent(folder) {
        return Ok(());
    }
    create_folder(parent(folder))?;
    fs::create_dir_all(folder).cannot("create the folder", folder)?;
    sync_folder(parent(folder))
}

/// Writes a file so that a crash leaves either all of it or none.
pub(super) fn write_whole(path: &Path, bytes: &[u8]) -> Result<(), StoreError> {
    let unfinished = path.with_extension(UNFINISHED);
    let written = File::create(&unfinished)
        .and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all()));
    if written.is_err() {
        let _ = fs::remove_file(&unfinished);
    }
    written.cannot("write", path)?;
    rename(&unfinished, path)
}

/// Removes the files with this extension whose numbers are not in `kept`.
pub(super) fn remove_outside(
    folder: &Path,
    extension: &str,
    kept: impl RangeBounds<u64>,
) -> Result<(), StoreError> {
    for sequence in list(folder, extension)?
        .into_iter()
        .filter(|sequence| !kept.contains(sequence))
    {
        let path = numbered(folder, sequence, extension);
        fs::remove_file(&path).cannot("remove", &path)?;
    }
    Ok(())
}

/// Moves a file or a folder, durably.
pub(super) fn rename(from: &Path, to: &Path) -> Result<(), StoreError> {
    fs::rename(from, to).cannot("move", from)?;
    sync_folder(parent(to))?;
    if parent(from) != parent(to) {
        sync_folder(parent(from))?;
    }
    Ok(())
}
