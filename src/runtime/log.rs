//! All that the runtime knows of storage.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use crate::engine::{Refusal, State};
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

    /// The last record that was decided at or before `time`.
    fn sequence_at(&self, time: Timestamp) -> Result<u64, LogError>;

    /// The hash of the whole log up to the record `first`, and up to each of the `later` that follow it.
    fn chain_hashes(&self, first: u64, later: usize) -> Result<Vec<String>, LogError>;

    /// Fails if what is being written to would not be found by the next start.
    fn check_in_place(&self) -> Result<(), LogError>;

    /// The deadline, if the disk is past it with a call. Returns at once.
    fn overdue(&self) -> Option<SignedDuration>;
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

impl From<LogError> for Refusal {
    fn from(error: LogError) -> Self {
        match error {
            LogError::Failed(cause) => Self::Unavailable(format!("storage has failed: {cause}")),
            LogError::NotLeader(cause) => Self::Unavailable(format!(
                "this replica no longer leads: {cause}; retry with the same request_id"
            )),
            LogError::Archived { first_sequence } => Self::Archived { first_sequence },
        }
    }
}
