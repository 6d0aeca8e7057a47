//! Our parsers as functions of arbitrary bytes, for the fuzzer in `fuzz/` and for the tests below.
//!
//! A target may refuse its input. It must not panic, hang or run out of memory.

pub(crate) mod order_logs;
mod tables;
#[cfg(test)]
mod tests;

use crate::store::fuzzing::{self as store, in_repository, with_scratch};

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
pub const TARGETS: [Target; 5] = [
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
    Target {
        name: "order-log",
        seeds: order_logs::csv_seeds,
        read: order_logs::read,
    },
    Target {
        name: "qscalp",
        seeds: order_logs::qscalp_seeds,
        read: order_logs::read,
    },
];
