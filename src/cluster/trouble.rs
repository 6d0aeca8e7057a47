//! Why a replica cannot follow or lead, in the words that its status gives an operator.

use tonic::Status;

use super::shared_log::FORMAT_VERSION;
use crate::runtime::Cause;
use crate::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub(super) enum Trouble {
    #[error("etcd does not answer ({0})")]
    Unreachable(String),
    #[error("etcd refuses: {}", .0.message())]
    Refused(Box<Status>),
    #[error("etcd's quota is spent: compact and defragment etcd, and disarm its alarm")]
    Full,
    #[error(
        "its clock disagrees with its peers' ({0}): set the wrong one right, \
         and run `clearing clock accept` on a replica whose clock is right"
    )]
    Clock(String),
    /// What the runtime says of its own disk or clock.
    #[error("{0}")]
    Unfit(String),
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
    #[error("the cluster has no log yet, and it is waiting to hear what other replicas hold")]
    Founding,
    #[error(
        "the cluster has no log yet, and only {known} of cluster.founding_replicas, {expected}, \
         have said what they hold"
    )]
    TooFew { known: usize, expected: usize },
    #[error(
        "it will not start the log at record {journal}, since {peer} holds {peer_journal}: \
         set cluster.seed there, or give those records up as the manual says"
    )]
    StaleSeed {
        journal: u64,
        peer: String,
        peer_journal: u64,
    },
    #[error(
        "it was restored through record {journal}, and the cluster's log goes on to {log}: \
         take the whole cluster back as the manual says, or delete the file cut-back in its folder to catch up"
    )]
    CutBack { journal: u64, log: u64 },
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
    /// The kind of problem, if it lasts until a person mends it and the runtime cannot see it for itself.
    pub(super) fn cause(&self) -> Option<Cause> {
        match self {
            Self::Full => Some(Cause::EtcdQuota),
            Self::Clock(_) => Some(Cause::Clock),
            Self::Unseeded
            | Self::TooFew { .. }
            | Self::StaleSeed { .. }
            | Self::CutBack { .. }
            | Self::Ahead { .. }
            | Self::Diverged(_)
            | Self::NewerFormat(_)
            | Self::Unreadable { .. } => Some(Cause::Log),
            _ => None,
        }
    }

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
