//! All that the engine knows of storage.

use std::sync::Arc;

use super::State;
use crate::proto::journal::Record;

/// An ordered, durable list of records.
pub(crate) trait Log: Send + Sync {
    /// Adds a group of records; they are durable on return. Only the committer calls this.
    fn append(&self, records: &[Arc<Record>]) -> Result<(), LogError>;

    /// Offers the state after the latest group, for a snapshot. Returns at once.
    fn applied(&self, state: &Arc<State>);

    /// Up to `max_records` records that follow the sequence number `after`; fewer if they are large.
    fn read(&self, after: u64, max_records: usize) -> Result<Vec<Record>, LogError>;

    /// The sequence number of the record with this request id, if it is still remembered.
    fn find_request(&self, request_id: &str) -> Result<Option<u64>, LogError>;
}

/// Why the log could not do what was asked.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum LogError {
    /// Storage has failed. After a failed append the engine takes no more commands.
    #[error("{0}")]
    Failed(String),
    /// This replica no longer leads, and the group may or may not have been committed.
    #[error("{0}")]
    NotLeader(String),
    /// The records asked for are no longer in the journal.
    #[error("records before {first_sequence} have been archived")]
    Archived { first_sequence: u64 },
}
