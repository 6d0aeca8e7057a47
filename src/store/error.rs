//! What can go wrong with a data folder, each case naming the file that is at fault.

use std::io;
use std::path::{Path, PathBuf};

use super::FORMAT_VERSION;
use crate::runtime::LogError;

/// A failure to read or write a data folder.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StoreError {
    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },
    #[error("{} is in use by another server", .0.display())]
    Locked(PathBuf),
    #[error("{} is damaged at byte {offset}: {problem}", path.display())]
    Damaged {
        path: PathBuf,
        offset: u64,
        problem: String,
    },
    #[error(
        "{} has format version {version}, and this program reads up to version {FORMAT_VERSION}: \
         run a newer release",
        path.display()
    )]
    NewerFormat { path: PathBuf, version: u32 },
    #[error("records {first} to {last} are missing from {}", folder.display())]
    Missing {
        folder: PathBuf,
        first: u64,
        last: u64,
    },
    #[error(
        "the journal in {} ends at record {last}, but its snapshot shows that record {acknowledged} \
         was acknowledged: restore a backup, or delete the folder `index` there to accept the loss",
        folder.display()
    )]
    Shortened {
        folder: PathBuf,
        last: u64,
        acknowledged: u64,
    },
    #[error("record {sequence} cannot be used: {problem}")]
    Record { sequence: u64, problem: String },
    #[error("the records before {first_sequence} have been archived")]
    Archived { first_sequence: u64 },
    #[error("the journal takes no more records until the server is restarted: {0}")]
    Stopped(String),
    #[error("{} {problem}", path.display())]
    Unsuitable { path: PathBuf, problem: String },
}

impl StoreError {
    pub(super) fn damaged(path: &Path, offset: u64, problem: impl ToString) -> Self {
        Self::Damaged {
            path: path.to_owned(),
            offset,
            problem: problem.to_string(),
        }
    }

    pub(super) fn record(sequence: u64, problem: impl ToString) -> Self {
        Self::Record {
            sequence,
            problem: problem.to_string(),
        }
    }

    pub(super) fn unsuitable(path: &Path, problem: impl ToString) -> Self {
        Self::Unsuitable {
            path: path.to_owned(),
            problem: problem.to_string(),
        }
    }

    /// Refuses a file that a later release wrote.
    pub(super) fn check_version(path: &Path, version: u32) -> Result<(), Self> {
        if version > FORMAT_VERSION {
            return Err(Self::NewerFormat {
                path: path.to_owned(),
                version,
            });
        }
        Ok(())
    }
}

impl From<StoreError> for LogError {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Archived { first_sequence } => Self::Archived { first_sequence },
            other => Self::Failed(other.to_string()),
        }
    }
}

/// Says which file an operating system's error is about.
pub(super) trait Context<T> {
    fn cannot(self, action: &'static str, path: &Path) -> Result<T, StoreError>;
}

impl<T> Context<T> for io::Result<T> {
    fn cannot(self, action: &'static str, path: &Path) -> Result<T, StoreError> {
        self.map_err(|cause| StoreError::Io {
            action,
            path: path.to_owned(),
            cause,
        })
    }
}
