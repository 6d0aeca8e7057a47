//! Conversions between the protobuf messages and the checked types of the pure modules.
//!
//! `read_*` checks a message and names every fault by its field; `write_*` cannot fail. The API
//! and the journal share their messages, so one conversion serves requests and recovery alike,
//! with a `Scrutiny` to say which it is.

pub(crate) mod asset;
pub(crate) mod bounds;
pub(crate) mod calendar;
mod concern;
pub(crate) mod margin;
pub(crate) mod market;
pub(crate) mod order;
mod parameter_table;
pub(crate) mod parameters;
mod patch;
mod proposal;
pub(crate) mod rates;
mod reflection;
mod scalar;
pub(crate) mod settlement;
pub(crate) mod volatility;
mod wording;

pub(crate) use concern::Concern;
pub(crate) use parameter_table::parameter_table;
pub(crate) use patch::{differing_fields, patched};
pub(crate) use reflection::reflect;
pub(crate) use scalar::*;
pub(crate) use wording::{describe_step, number};

#[cfg(test)]
mod tests;
