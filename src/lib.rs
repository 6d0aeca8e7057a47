//! The risk engine of a derivatives clearing house.
//!
//! [`market`] is the vocabulary, and [`risk`], [`vol`], [`margin`] and [`rates`] are the calculations, as pure
//! functions. [`proto`] has the messages and clients for calling a server. The server itself is
//! run through the `clearing` binary.

mod api;
mod backtest;
pub mod cli;
mod cluster;
mod console;
mod engine;
mod files;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzzing;
pub mod margin;
pub mod market;
mod plot;
pub mod proto;
pub mod rates;
mod replay;
pub mod risk;
mod runtime;
mod server;
mod store;
mod telemetry;
pub mod vol;
mod wire;
