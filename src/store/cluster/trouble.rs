//! Why a replica cannot follow or lead, in the words that its status gives an operator.

use tonic::Status;

use super::shared_log::FORMAT_VERSION;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    #[error("etcd does not answer ({0})")]
    Unreachable(String),
    #[error("etcd refuses: {}", .0.message())]
    Refused(Box<Status>),
    #[error("its lease has ended")]
    Deposed,
    #[error("it is catching up")]
    Behind,
    #[error("etcd no longer holds record {sequence}, and no replica hands it over ({attempts})")]
    NoPeer { sequence: u64, attempts: String },
    #[error(
        "the cluster has no log yet: set cluster.seed on the replica that holds the most records, \
         or on none if the market is new"
    )]
    Unseeded,
    #[error(
        "its journal reaches record {journal}, past the cluster's log at {log}: \
         etcd has lost data, or this data folder is not the cluster's"
    )]
    Ahead { journal: u64, log: u64 },
    #[error("its journal differs from the cluster's log at or before record {0}")]
    Diverged(u64),
    #[error(
        "the log has format version {0}, and this program reads up to version {FORMAT_VERSION}: \
         run a newer release"
    )]
    NewerFormat(u32),
    #[error("{place} cannot be read: {problem}")]
    Unreadable { place: String, problem: String },
    /// This replica's own storage has failed, which no retry mends.
    #[error("{0}")]
    Storage(String),
}

impl Trouble {
    pub(super) fn unreadable(key: &[u8], problem: impl ToString) -> Self {
        let place = format!("etcd's key {}", key.escape_ascii());
        Self::Unreadable {
            place,
            problem: problem.to_string(),
        }
    }
}

impl From<StoreError> for Trouble {
    fn from(error: StoreError) -> Self {
        Self::Storage(error.to_string())
    }
}
