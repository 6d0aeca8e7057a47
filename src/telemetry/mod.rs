//! Logs, traces and metrics.

pub(crate) mod metrics;
