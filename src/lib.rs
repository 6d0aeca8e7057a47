//! The risk engine of a derivatives clearing house.
//!
//! [`market`] is the vocabulary, and [`risk`], [`vol`] and [`rates`] are the calculations, as pure
//! functions. [`proto`] has the messages and clients for calling a server. The server itself is
//! run through the `clearing` binary.

mod api;
pub mod cli;
mod console;
mod engine;
mod files;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
pub mod market;
mod plot;
pub mod proto;
pub mod rates;
pub mod risk;
mod server;
mod store;
mod telemetry;
pub mod vol;
mod wire;
