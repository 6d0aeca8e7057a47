//! Everything that outlives the process.
//!
//! The journal is the truth. The snapshot and the index in sled make start-up and searches quick,
//! and checkpoints do the same for history; all of them can be rebuilt from the journal.

mod archive;
mod audit;
mod backup;
mod envelope;
mod error;
mod folder;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod history;
mod index;
mod journal;
pub(crate) mod json;
mod marks;
mod recovery;
mod requests;
mod saved;
mod snapshotter;
#[cfg(test)]
mod tests;
mod verify;
mod waits;

use std::collections::VecDeque;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::{SignedDuration, Timestamp};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard, RwLock};

pub(crate) use self::archive::Keep;
pub(crate) use self::audit::{AuditPosition, AuditQuery, entry as audit_entry};
pub(crate) use self::backup::{Position, check_backup, restore};
use self::error::Context;
pub(crate) use self::error::StoreError;
use self::folder::{Folder, Lock};
pub(crate) use self::folder::{parent, sync_folder};
pub(crate) use self::history::documents;
use self::index::Index;
use self::journal::{Chain, Span, Summary, Writer};
pub(crate) use self::journal::{Entry, Head, command_kind, frame};
use self::requests::Requests;
use self::snapshotter::Snapshotter;
pub(crate) use self::verify::{Findings, verify_backup, verify_folder};
use self::waits::Waits;
use crate::engine::State;
use crate::market::{Fault, Faults};
use crate::proto::journal::Record;
use crate::proto::v1::GetStorageResponse;
use crate::runtime::{Log, LogError};

/// The format of every file that this version writes. It reads this one and all before it.
const FORMAT_VERSION: u32 = 2;
/// The size at which one read of the journal stops.
const READ_BYTES: usize = 2 << 20;
/// The latest places in the chain that are kept in memory, for subscribers.
const RECENT_HEADS: usize = 4_096;

/// What the operator may tune.
#[derive(Debug, Clone, PartialEq, Eq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StoreOptions {
    /// The size at which a segment is sealed.
    pub segment_bytes: u64,
    /// The most records between two snapshots. Sealing a segment also brings one.
    pub snapshot_records: u64,
    /// How many of the latest request ids a retry is recognised by.
    pub remembered_requests: usize,
    /// How long the disk may take over one call before it counts as hung.
    pub commit_deadline: SignedDuration,
}

impl Default for StoreOptions {
    fn default() -> Self {
        Self {
            segment_bytes: 8 << 20,
            snapshot_records: 10_000,
            remembered_requests: 100_000,
            commit_deadline: SignedDuration::from_secs(5),
        }
    }
}

impl StoreOptions {
    pub fn check(&self) -> Result<(), Faults> {
        let ranges = [
            ("segment_bytes", self.segment_bytes, 4_096..=1 << 30),
            ("snapshot_records", self.snapshot_records, 1..=1_000_000),
            (
                "remembered_requests",
                self.remembered_requests as u64,
                1_000..=10_000_000,
            ),
        ];
        let outside = ranges
            .into_iter()
            .filter(|(_, value, range)| !range.contains(value));
        let faults = outside.map(|(key, value, range)| {
            Fault::invalid(
                key,
                value,
                format!("must be from {} to {}", range.start(), range.end()),
            )
        });
        faults.collect::<Faults>().check()
    }
}

/// An open data folder. Its methods block.
pub(crate) struct Store {
    folder: Arc<Folder>,
    options: StoreOptions,
    shared: Arc<Shared>,
    /// Absent once the store is closed.
    writer: Mutex<Option<(Writer, Lock)>>,
    archiving: Mutex<()>,
    snapshotter: Snapshotter,
    waits: Waits,
    recent_heads: Mutex<VecDeque<Head>>,
}

/// What the store shares with its snapshotter.
struct Shared {
    chain: RwLock<Chain>,
    requests: Mutex<Requests>,
    snapshot_sequence: AtomicU64,
}

impl Shared {
    fn chain(&self) -> Chain {
        self.chain.read().clone()
    }
}

impl Store {
    /// Locks a data folder, which is created if it is new, and recovers its state.
    pub fn open(data_dir: &Path, options: &StoreOptions) -> Result<(Self, State), StoreError> {
        let folder = Arc::new(Folder::new(data_dir));
        let lock = folder.lock()?;
        let (index, snapshot) = Index::open(&folder.index)?;
        let found = recovery::recover(&folder, options, snapshot)?;
        tracing::info!(
            sequence = found.state.sequence(),
            snapshot = found.snapshot_sequence,
            "recovered the state"
        );
        let shared = Arc::new(Shared {
            chain: RwLock::new(found.chain),
            requests: Mutex::new(found.requests),
            snapshot_sequence: AtomicU64::new(found.snapshot_sequence),
        });
        let snapshotter = Snapshotter::start(
            Arc::clone(&shared),
            index,
            Arc::new(found.state.clone()),
            options.snapshot_records,
        )
        .cannot("start the snapshots of", data_dir)?;
        if found.read_sealed {
            snapshotter.hasten();
        }
        let writer = Mutex::new(Some((found.writer, lock)));
        Ok((
            Self {
                folder,
                options: options.clone(),
                shared,
                writer,
                archiving: Mutex::default(),
                snapshotter,
                waits: Waits::default(),
                recent_heads: Mutex::default(),
            },
            found.state,
        ))
    }

    /// Saves a last snapshot and gives up the folder. Call it once the engine has stopped.
    pub fn close(&self) {
        let _alone = self.archiving.lock();
        self.snapshotter.stop();
        self.writer.lock().take();
    }

    fn writer(&self) -> Result<MappedMutexGuard<'_, Writer>, StoreError> {
        MutexGuard::try_map(self.writer.lock(), |open| {
            open.as_mut().map(|(writer, _)| writer)
        })
        .map_err(|_| StoreError::Stopped("it has been closed".to_owned()))
    }

    /// The latest durable record.
    pub fn head(&self) -> Head {
        self.shared.chain.read().head()
    }

    /// Where the chain stood at a record.
    pub fn head_at(&self, sequence: u64) -> Result<Head, StoreError> {
        self.shared.chain().head_at(sequence)
    }

    /// Writes entries verbatim, with one sync. `records` are the same entries, decoded.
    pub fn append_entries(
        &self,
        entries: &[Entry],
        records: &[Arc<Record>],
    ) -> Result<(), StoreError> {
        assert_eq!(
            entries.len(),
            records.len(),
            "every entry comes with its record"
        );
        let Some(first) = entries.first() else {
            return Ok(());
        };
        let mut writer = self.writer()?;
        self.waits.during(|| writer.append(&self.folder, entries))?;

        let mut recent = self.recent_heads.lock();
        if recent.back() != Some(&first.previous()) {
            *recent = [first.previous()].into();
        }
        recent.extend(entries.iter().map(Entry::head));
        let surplus = recent.len().saturating_sub(RECENT_HEADS);
        recent.drain(..surplus);
        drop(recent);

        let mut requests = self.shared.requests.lock();
        let mut chain = self.shared.chain.write();
        if chain.active.segment != *writer.segment() {
            let fresh = Span {
                segment: writer.segment().clone(),
                summary: Summary::empty(first.previous()),
            };
            let mut full = std::mem::replace(&mut chain.active, fresh);
            full.seal();
            Arc::make_mut(&mut chain.sealed).push(full);
        }
        chain.active.summary.length_bytes = writer.length();
        for (entry, record) in entries.iter().zip(records) {
            chain.active.summary.add(entry.head(), record);
            requests.add(record);
        }
        Ok(())
    }

    /// The entries after a record, verbatim, until they number `max_records` or fill `max_bytes`.
    pub fn read_entries(
        &self,
        after: u64,
        max_records: usize,
        max_bytes: usize,
    ) -> Result<Vec<Entry>, StoreError> {
        self.shared
            .chain()
            .after(after)?
            .batch(max_records, max_bytes)
    }

    /// How far the journal reaches, and how large it is.
    pub fn extent(&self) -> GetStorageResponse {
        let chain = self.shared.chain();
        GetStorageResponse {
            sequence: chain.head().sequence,
            chain_hash: hex::encode(chain.head().hash),
            first_available_sequence: chain.first_sequence(),
            snapshot_sequence: self.shared.snapshot_sequence.load(Ordering::Relaxed),
            segment_count: chain.spans().count() as u32,
            journal_bytes: chain.spans().map(|span| span.summary.length_bytes).sum(),
            format_version: FORMAT_VERSION,
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.close();
    }
}

impl Log for Store {
    fn append(&self, records: &[Arc<Record>]) -> Result<(), LogError> {
        let entries = Entry::chain(self.head(), records.iter().map(Arc::as_ref))?;
        Ok(self.append_entries(&entries, records)?)
    }

    fn applied(&self, state: &Arc<State>) {
        let active_first_sequence = self.shared.chain.read().active.segment.first_sequence;
        self.snapshotter.offer(state, active_first_sequence);
    }

    fn read(&self, after: u64, max_records: usize) -> Result<Vec<Record>, LogError> {
        let read = || self.read_entries(after, max_records, READ_BYTES);
        let entries = self.waits.during(read)?;
        Ok(entries
            .iter()
            .map(Entry::record)
            .collect::<Result<_, _>>()?)
    }

    fn find_request(&self, request_id: &str) -> Result<Option<u64>, LogError> {
        Ok(self.shared.requests.lock().find(request_id))
    }

    fn sequence_at(&self, time: Timestamp) -> Result<u64, LogError> {
        Ok(self.shared.chain().sequence_at(time)?)
    }

    fn chain_hashes(&self, first: u64, later: usize) -> Result<Vec<String>, LogError> {
        let in_hex = |head: &Head| hex::encode(head.hash);
        let recent = self.recent_heads.lock();
        if let Ok(index) = recent.binary_search_by_key(&first, |head| head.sequence) {
            return Ok(recent.range(index..).take(1 + later).map(in_hex).collect());
        }
        drop(recent);
        let cursor = self.shared.chain().after(first)?;
        let mut hashes = vec![in_hex(&cursor.head())];
        for entry in cursor.take(later) {
            hashes.push(in_hex(&entry?.head()));
        }
        Ok(hashes)
    }

    fn check_in_place(&self) -> Result<(), LogError> {
        // A write that is under way checks for itself.
        match self.writer.try_lock().as_deref() {
            Some(Some((writer, _))) => Ok(self.waits.during(|| writer.check_in_place())?),
            _ => Ok(()),
        }
    }

    fn overdue(&self) -> Option<SignedDuration> {
        let deadline = self.options.commit_deadline;
        (self.waits.longest()? > deadline.unsigned_abs()).then_some(deadline)
    }
}
