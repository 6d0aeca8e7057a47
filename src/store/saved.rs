//! States that are saved in files: the base that archived records leave, and checkpoints for history.

use std::fs;
use std::path::{Path, PathBuf};

use super::envelope::Enveloped;
use super::error::StoreError;
use super::folder::{self, Folder};
use super::journal::{Head, Span};
use crate::engine::State;
use crate::proto::journal::{Record, Snapshot};
use crate::wire::{read_time, required, write_time};

/// The journal grows by this many times a checkpoint's size before the next, which bounds their share of the disk.
const JOURNAL_BYTES_PER_CHECKPOINT_BYTE: u64 = 8;

/// A snapshot with the place that it came from.
#[derive(Debug)]
pub(super) struct Saved {
    pub path: PathBuf,
    pub head: Head,
    pub snapshot: Snapshot,
}

impl Saved {
    pub fn new(path: &Path, snapshot: Snapshot) -> Result<Self, StoreError> {
        let head = Head::from_link(snapshot.link.as_ref());
        let head =
            head.ok_or_else(|| StoreError::unsuitable(path, "names no record of the journal"))?;
        Ok(Self {
            path: path.to_owned(),
            head,
            snapshot,
        })
    }

    /// The state after the records up to `sequence` have been archived; before the first, the empty one.
    pub fn base(folder: &Folder, sequence: u64) -> Result<Self, StoreError> {
        if sequence == 0 {
            return Self::new(&folder.journal, capture(Head::default(), &State::default()));
        }
        Self::read(folder, &folder.journal, sequence, folder::BASE)
    }

    pub fn checkpoint(folder: &Folder, sequence: u64) -> Result<Self, StoreError> {
        Self::read(folder, &folder.checkpoints, sequence, folder::CHECKPOINT)
    }

    fn read(
        folder: &Folder,
        place: &Path,
        sequence: u64,
        extension: &str,
    ) -> Result<Self, StoreError> {
        let path = folder::numbered(place, sequence, extension);
        let (snapshot, _) = Snapshot::unseal(&mut folder.open_journal_file(&path)?, &path)?;
        let saved = Self::new(&path, snapshot)?;
        if saved.head.sequence != sequence {
            return Err(StoreError::unsuitable(
                &path,
                format!("holds the state at record {}", saved.head.sequence),
            ));
        }
        Ok(saved)
    }

    pub fn write_as_base(&self, folder: &Folder) -> Result<(), StoreError> {
        folder::write_whole(
            &folder::numbered(&folder.journal, self.head.sequence, folder::BASE),
            &self.snapshot.seal(),
        )
    }

    /// A state is saved only after its records are synced, so no crash explains a journal that ends before it.
    pub fn check_reached(&self, folder: &Folder, end: Head) -> Result<(), StoreError> {
        let (last, acknowledged) = (end.sequence, self.head.sequence);
        if last < acknowledged {
            return Err(StoreError::Shortened {
                folder: folder.root.clone(),
                last,
                acknowledged,
            });
        }
        Ok(())
    }

    pub fn state(&self) -> Result<State, StoreError> {
        required(self.snapshot.time, read_time)
            .map_err(Into::into)
            .and_then(|time| State::restore(self.head.sequence, time, &self.snapshot.events))
            .map_err(|faults| {
                StoreError::unsuitable(
                    &self.path,
                    format!("holds a state that cannot be used: {faults}"),
                )
            })
    }
}

/// The documents of the state at `head`.
pub(super) fn capture(head: Head, state: &State) -> Snapshot {
    Snapshot {
        link: Some(head.link()),
        time: Some(write_time(state.time())),
        events: state.snapshot(),
        ..Default::default()
    }
}

/// Applies a record's results, recomputing nothing.
pub(super) fn apply(state: &mut State, record: &Record) -> Result<(), StoreError> {
    state
        .apply(record)
        .map_err(|faults| StoreError::record(record.sequence, faults))
}

/// Saves a checkpoint if enough has been sealed since the last. History is only slower without one.
pub(super) fn checkpoint_if_due(folder: &Folder, sealed: &[Span], head: Head, state: &State) {
    let path = |sequence| folder::numbered(&folder.checkpoints, sequence, folder::CHECKPOINT);
    let written = folder::list(&folder.checkpoints, folder::CHECKPOINT).and_then(|checkpoints| {
        let last = checkpoints
            .into_iter()
            .rfind(|&sequence| sequence <= head.sequence)
            .unwrap_or(0);
        let last_bytes = fs::metadata(path(last)).map_or(0, |metadata| metadata.len());
        let since = sealed
            .iter()
            .map(|span| &span.summary)
            .filter(|summary| (last + 1..=head.sequence).contains(&summary.end.sequence));
        if since.map(|summary| summary.length_bytes).sum::<u64>()
            <= last_bytes * JOURNAL_BYTES_PER_CHECKPOINT_BYTE
        {
            return Ok(());
        }
        folder::write_whole(&path(head.sequence), &capture(head, state).seal())
    });
    if let Err(error) = written {
        tracing::warn!(%error, "a checkpoint was not saved");
    }
}
