//! Our parsers as functions of arbitrary bytes, for the fuzzer in `fuzz/` and for the tests below.
//!
//! A target may refuse its input. It must not panic, hang or run out of memory.

mod tables;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use crate::store::fuzzing as store;

/// A group of parsers.
pub struct Target {
    /// Its name on the fuzzer's command line, and its folder in `fuzz/findings`.
    pub name: &'static str,
    /// Sound inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Reads one input.
    pub read: fn(&[u8]),
}

/// Every target.
pub const TARGETS: [Target; 3] = [
    Target {
        name: "journal",
        seeds: store::framed_seeds,
        read: store::read_framed,
    },
    Target {
        name: "records",
        seeds: store::message_seeds,
        read: store::read_message,
    },
    Target {
        name: "tables",
        seeds: tables::seeds,
        read: tables::read,
    },
];

pub(crate) fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Lends this thread's temporary folder to a reader that takes a path.
pub(crate) fn with_scratch<T>(read: impl FnOnce(&Path) -> T) -> T {
    thread_local! {
        static SCRATCH: tempfile::TempDir = tempfile::tempdir().expect("a temporary folder can be made");
    }
    SCRATCH.with(|scratch| read(scratch.path()))
}
