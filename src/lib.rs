//! The risk engine of a derivatives clearing house.

pub mod cli;
mod files;
pub mod market;
pub mod proto;
pub mod rates;
pub mod risk;
pub mod vol;
