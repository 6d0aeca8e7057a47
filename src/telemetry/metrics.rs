//! What the engine measures.

use std::sync::Arc;
use std::time::Duration;

use crate::proto::journal::{Command, Record};

/// A command took this long to decide.
pub(crate) fn record_decision(_command: &Command, _elapsed: Duration) {}

/// A group of records took this long to become durable.
pub(crate) fn record_commit(_records: &[Arc<Record>], _elapsed: Duration) {}

/// One round of refits took this long.
pub(crate) fn record_refit(_series_count: usize, _elapsed: Duration) {}
