//! A backup is one file: a header with the base state and the hashes to arrive at, then framed records.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::envelope::Enveloped;
use super::error::{Context, StoreError};
use super::folder::{self, Folder};
use super::journal::{Cursor, Entry, Head, Segment, Writer, frame};
use super::saved::{self, Saved};
use super::{Store, StoreOptions, marks};
use crate::engine::State;
use crate::proto::journal::{BackupHeader, Record};

/// The largest piece of a backup that is sent at once, and the size of a group when one is restored.
const PIECE_BYTES: usize = 1 << 20;

/// A backup that is being made. Its pieces, in order, are the file.
#[derive(Debug)]
pub(crate) struct Backup {
    unsent: Bytes,
    cursor: Cursor,
}

impl Store {
    /// Starts a backup that ends at `state`. The journal only grows, so commands need not pause.
    pub fn backup(&self, state: &State) -> Result<Backup, StoreError> {
        let chain = self.shared.chain();
        let base = Saved::base(&chain.folder, chain.first_sequence() - 1)?;
        let cursor = chain.after(base.head.sequence)?.through(state.sequence());
        let end = Some(chain.head_at(state.sequence())?.link());
        let header = BackupHeader {
            base: Some(base.snapshot),
            end,
            state_hash: state.hash(),
        };
        Ok(Backup {
            unsent: header.seal().into(),
            cursor,
        })
    }
}

impl Backup {
    /// The next piece, if any is left. This blocks.
    pub fn next_piece(&mut self) -> Result<Option<Bytes>, StoreError> {
        if self.unsent.is_empty() {
            self.unsent = frame::encode(&self.cursor.batch(usize::MAX, PIECE_BYTES)?).into();
        }
        let piece = self.unsent.split_to(self.unsent.len().min(PIECE_BYTES));
        Ok((!piece.is_empty()).then_some(piece))
    }
}

/// Reads a backup, checking each link and applying each record.
pub(super) struct BackupReader<R> {
    pub base: Saved,
    pub head: Head,
    pub state: State,
    end: Head,
    state_hash: String,
    source: BufReader<R>,
    path: PathBuf,
    offset: u64,
}

impl BackupReader<File> {
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        Self::new(File::open(path).cannot("open", path)?, path)
    }
}

impl<R: Read> BackupReader<R> {
    pub fn new(source: R, path: &Path) -> Result<Self, StoreError> {
        let mut source = BufReader::new(source);
        let (header, length) = BackupHeader::unseal(&mut source, path)?;
        let base = Saved::new(path, header.base.unwrap_or_default())?;
        let end = Head::from_link(header.end.as_ref())
            .ok_or_else(|| StoreError::unsuitable(path, "names no last record"))?;
        let (head, state) = (base.head, base.state()?);
        Ok(Self {
            base,
            head,
            state,
            end,
            state_hash: header.state_hash,
            source,
            path: path.to_owned(),
            offset: length as u64,
        })
    }

    /// Applies the next record, after showing it with the state before it. At the end it checks the hashes.
    pub fn step(
        &mut self,
        look: impl FnOnce(&State, &Record),
    ) -> Result<Option<Entry>, StoreError> {
        if self.head.sequence >= self.end.sequence {
            return self.check_end().map(|()| None);
        }
        let frame = frame::read(&mut self.source).cannot("read", &self.path)?;
        let (entry, length) = frame
            .map_err(|error| self.damage(format!("record {}: {error}", self.head.sequence + 1)))?;
        self.head.check_next(&entry)?;
        let record = entry.record()?;
        look(&self.state, &record);
        saved::apply(&mut self.state, &record)?;
        (self.head, self.offset) = (entry.head(), self.offset + length as u64);
        Ok(Some(entry))
    }

    fn check_end(&mut self) -> Result<(), StoreError> {
        if !self
            .source
            .fill_buf()
            .cannot("read", &self.path)?
            .is_empty()
        {
            return Err(self.damage("something follows the last record"));
        }
        if self.head != self.end || self.state.hash() != self.state_hash {
            return Err(self.damage(format!(
                "record {} does not have the hashes that the server gave",
                self.head.sequence
            )));
        }
        Ok(())
    }

    fn damage(&self, problem: impl ToString) -> StoreError {
        StoreError::damaged(&self.path, self.offset, problem)
    }
}

/// Where a journal ends.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub(crate) struct Position {
    pub sequence: u64,
    pub chain_hash: String,
    pub state_hash: String,
}

impl Position {
    pub(super) fn new(head: Head, state: &State) -> Self {
        Self {
            sequence: head.sequence,
            chain_hash: hex::encode(head.hash),
            state_hash: state.hash(),
        }
    }
}

/// Reads a backup through, as restoring it would.
pub(crate) fn check_backup(path: &Path) -> Result<Position, StoreError> {
    let mut reader = BackupReader::open(path)?;
    while reader.step(|_, _| ())?.is_some() {}
    Ok(Position::new(reader.head, &reader.state))
}

/// Fills a data folder that has no journal from a backup, up to `last_sequence` if one is given.
/// The journal appears whole or not at all.
pub(crate) fn restore(
    backup: &Path,
    data_dir: &Path,
    last_sequence: Option<u64>,
) -> Result<Position, StoreError> {
    let mut reader = BackupReader::open(backup)?;
    let (first, last) = (reader.head.sequence, reader.end.sequence);
    if let Some(sequence) = last_sequence.filter(|sequence| !(first..=last).contains(sequence)) {
        return Err(StoreError::unsuitable(
            backup,
            format!("can give the state at records {first} to {last}, not {sequence}"),
        ));
    }
    let folder = Folder::new(data_dir);
    let lock = folder.lock()?;
    if fs::read_dir(&folder.journal)
        .cannot("list", &folder.journal)?
        .next()
        .is_some()
    {
        return Err(StoreError::unsuitable(
            data_dir,
            "already has a journal: restore into a new folder",
        ));
    }
    let staging = Folder {
        journal: data_dir.join("restoring"),
        ..folder.clone()
    };
    let clear = |path: &Path| drop(fs::remove_dir_all(path));
    clear(&staging.journal);
    copy(&mut reader, &staging, last_sequence).inspect_err(|_| clear(&staging.journal))?;
    clear(&folder.index);
    if let Some(sequence) = last_sequence {
        folder.write_mark(marks::CUT_BACK, sequence)?;
    }
    folder::rename(&staging.journal, &folder.journal)?;
    drop(lock);

    // Recovering once proves the folder, and leaves the snapshot that a quick start needs.
    let (store, state) = Store::open(data_dir, &StoreOptions::default())?;
    Ok(Position::new(store.head(), &state))
}

fn copy(
    reader: &mut BackupReader<File>,
    folder: &Folder,
    last_sequence: Option<u64>,
) -> Result<(), StoreError> {
    folder::create_folder(&folder.journal)?;
    if reader.head.sequence > 0 {
        reader.base.write_as_base(folder)?;
    }
    let segment = Segment::create(folder, reader.head)?;
    let mut writer = Writer::resume(
        folder,
        segment.clone(),
        segment.open(folder)?,
        StoreOptions::default().segment_bytes,
    )?;
    let (mut group, mut bytes) = (Vec::new(), 0);
    while last_sequence != Some(reader.head.sequence) {
        let Some(entry) = reader.step(|_, _| ())? else {
            break;
        };
        bytes += entry.payload().len();
        group.push(entry);
        if bytes >= PIECE_BYTES {
            writer.append(folder, &std::mem::take(&mut group))?;
            bytes = 0;
        }
    }
    writer.append(folder, &group)
}
