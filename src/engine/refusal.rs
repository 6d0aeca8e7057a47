//! The ways in which the engine, or what runs it, says no.

use crate::market::{Fault, Faults};

/// Why a call was not carried out.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Refusal {
    /// The request broke these rules, and nothing changed.
    #[error(transparent)]
    Faults(#[from] Faults),
    /// Only the leader does this.
    #[error("this replica is a standby; {}", leader.as_ref().map_or("no leader is known".to_owned(), |address| format!("the leader is at {address}")))]
    NotLeader { leader: Option<String> },
    /// The server cannot do this now. A command may or may not have been committed; a retry finds out.
    #[error("{0}")]
    Unavailable(String),
    /// Too much is under way already.
    #[error("the limit of {limit} {what} at once has been reached; try again")]
    Overloaded { what: &'static str, limit: usize },
    /// A subscriber fell too far behind.
    #[error(
        "the subscriber fell more than {limit} records behind and was dropped; resume after sequence number {resume_after}"
    )]
    Lagging { limit: u64, resume_after: u64 },
    /// The records asked for are no longer in the journal.
    #[error("records before {first_sequence} have been archived")]
    Archived { first_sequence: u64 },
}

impl Refusal {
    pub(crate) fn stopping() -> Self {
        Self::Unavailable("the server is stopping".to_owned())
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Faults(fault.into())
    }
}
