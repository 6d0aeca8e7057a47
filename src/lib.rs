//! The risk engine of a derivatives clearing house.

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
