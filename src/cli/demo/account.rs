//! The printed account: entries under the exchange's time of day, with indented details.

use std::fmt::Display;
use std::io::{self, Write};

use prost_types::Timestamp;

use super::market;
use crate::cli::Failure;
use crate::cli::output::TextTable;
use crate::proto::v1::PriceBounds;
use crate::wire::{read_time, required};

const INDENT: &str = "       ";

/// A time of the server's, as the exchange's clock shows it.
pub(super) fn clock(time: Option<Timestamp>) -> Result<String, Failure> {
    Ok(market::local(required(time, read_time)?)
        .strftime("%H:%M")
        .to_string())
}

pub(super) fn range(bounds: Option<&PriceBounds>) -> String {
    bounds
        .map(|bounds| format!("{} to {}", bounds.lower, bounds.upper))
        .unwrap_or_default()
}

/// Starts a new part of the day.
pub(super) fn chapter(time: Option<Timestamp>, text: impl Display) -> Result<(), Failure> {
    writeln!(io::stdout())?;
    entry(time, text)
}

pub(super) fn entry(time: Option<Timestamp>, text: impl Display) -> Result<(), Failure> {
    Ok(writeln!(io::stdout(), "{}  {text}", clock(time)?)?)
}

pub(super) fn detail(text: impl Display) -> Result<(), Failure> {
    Ok(writeln!(io::stdout(), "{INDENT}{text}")?)
}

pub(super) fn table(table: &TextTable) -> Result<(), Failure> {
    let mut text = Vec::new();
    table.write(&mut text)?;
    String::from_utf8_lossy(&text)
        .lines()
        .try_for_each(|line| detail(format_args!("  {line}")))
}
