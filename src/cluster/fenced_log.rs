//! The engine's log on a replica: a group goes to etcd first, and to the journal once it is committed.
//!
//! So a journal never holds a record that the cluster lacks, and never has to be cut back.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use tokio::runtime::Handle;
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;

use super::shared_log::{End, SharedLog};
use super::trouble::Trouble;
use crate::engine::State;
use crate::proto::journal::Record;
use crate::runtime::{Log, LogError};
use crate::store::{Entry, Store};

/// One spell of leadership.
pub(super) struct Term {
    pub epoch: i64,
    pub end: End,
    /// Cancelled when the term is over, by whichever side finds that out first.
    pub over: CancellationToken,
}

pub(super) struct FencedLog {
    store: Arc<Store>,
    shared: Arc<SharedLog>,
    executor: Handle,
    /// Held for the whole of an append, so that following never writes to the journal beside one.
    term: Mutex<Option<Term>>,
}

impl FencedLog {
    pub fn new(store: Arc<Store>, shared: Arc<SharedLog>, executor: Handle) -> Self {
        Self {
            store,
            shared,
            executor,
            term: Mutex::new(None),
        }
    }

    pub async fn open(&self, term: Term) {
        *self.term.lock().await = Some(term);
    }

    /// Waits for the append that is under way, and refuses all later ones.
    pub async fn close(&self) {
        *self.term.lock().await = None;
    }

    fn append_in(&self, term: &mut Term, records: &[Arc<Record>]) -> Result<(), Trouble> {
        let entries = Entry::chain(term.end.head, records.iter().map(Arc::as_ref))?;
        let commit = term
            .over
            .run_until_cancelled(self.shared.commit(term.epoch, term.end, &entries));
        term.end = self.executor.block_on(commit).ok_or(Trouble::Deposed)??;
        Ok(self.store.append_entries(&entries, records)?)
    }
}

impl Log for FencedLog {
    fn append(&self, records: &[Arc<Record>]) -> Result<(), LogError> {
        let mut term = self.term.blocking_lock();
        let term = term
            .as_mut()
            .ok_or_else(|| LogError::NotLeader(Trouble::Deposed.to_string()))?;
        self.append_in(term, records).map_err(|trouble| {
            // The outcome may be unknown. A new epoch settles it, since it shuts out whatever is in flight.
            term.over.cancel();
            tracing::warn!(%trouble, "a commit failed");
            match trouble {
                Trouble::Storage(cause) => LogError::Failed(cause),
                other => LogError::NotLeader(other.to_string()),
            }
        })
    }

    fn applied(&self, state: &Arc<State>) {
        self.store.applied(state);
    }

    fn read(&self, after: u64, max_records: usize) -> Result<Vec<Record>, LogError> {
        Log::read(&*self.store, after, max_records)
    }

    fn find_request(&self, request_id: &str) -> Result<Option<u64>, LogError> {
        Log::find_request(&*self.store, request_id)
    }

    fn sequence_at(&self, time: Timestamp) -> Result<u64, LogError> {
        Log::sequence_at(&*self.store, time)
    }

    fn chain_hashes(&self, first: u64, later: usize) -> Result<Vec<String>, LogError> {
        self.store.chain_hashes(first, later)
    }

    fn check_in_place(&self) -> Result<(), LogError> {
        self.store.check_in_place()
    }

    fn overdue(&self) -> Option<SignedDuration> {
        self.store.overdue()
    }
}
