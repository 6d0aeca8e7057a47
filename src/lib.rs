//! The risk engine of a derivatives clearing house.

pub mod cli;
mod files;
pub mod market;
pub mod rates;
pub mod vol;
