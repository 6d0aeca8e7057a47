//! Conversions between the protobuf messages and the checked types of the pure modules.
//!
//! `read_*` checks a message and names every fault by its field; `write_*` cannot fail. The API
//! and the journal share their messages, so one conversion serves requests and recovery alike.

pub(crate) mod asset;
pub(crate) mod bounds;
pub(crate) mod calendar;
pub(crate) mod market;
pub(crate) mod parameters;
pub(crate) mod rates;
mod reflection;
mod scalar;
pub(crate) mod settlement;
pub(crate) mod volatility;
mod wording;

pub(crate) use reflection::reflect;
pub(crate) use scalar::*;
pub(crate) use wording::describe_step;
