//! `clearing rates`: calculations on files, and the rates that a server publishes.

mod forecast;
mod key_rate;
mod published;
mod reference;
mod rusfar;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;

use num_traits::ToPrimitive;
use rust_decimal::Decimal;

use super::Failure;
use super::output::{Format, printable};
use crate::files::rates::Usual;
use crate::market::{Fault, Faults};
use crate::proto;
use crate::rates::RepoTenor;
use crate::wire::rates::read_exact;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Calculate RUSFAR from files of books and trades
    Rusfar(rusfar::Arguments),
    /// Calculate key-rate probabilities from a file of RUONIA futures' quotes
    KeyRate(key_rate::Arguments),
    /// Calculate G-curve (KBD) yields from the exchange's parameter file
    GCurve(forecast::CurveArguments),
    /// Calculate the funding margin of a basket of floating-coupon bonds
    FundingMargin(forecast::MarginArguments),
    /// Calculate the weighted average life of a repayment schedule
    AverageLife(forecast::LifeArguments),
    /// Forecast floating rates from the G-curve and the funding margin
    Forecast(forecast::ForecastArguments),
    /// Show the RUSFAR fixings that a server has published
    Fixings(published::FixingsArguments),
    /// Declare one of a server's RUSFAR fixings void
    Void(published::VoidArguments),
    /// Show the key-rate probabilities that a server published last
    Probabilities(published::ReadArguments),
    /// Show what a server's fixings and probabilities rest on
    Reference(published::ReadArguments),
    /// Give a server Q, the RUONIA futures' asset, meetings or rate history
    Update(Box<reference::Arguments>),
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Rusfar(arguments) => rusfar::run(&arguments),
        Command::KeyRate(arguments) => key_rate::run(&arguments),
        Command::GCurve(arguments) => forecast::g_curve(&arguments),
        Command::FundingMargin(arguments) => forecast::funding_margin(&arguments),
        Command::AverageLife(arguments) => forecast::average_life(&arguments),
        Command::Forecast(arguments) => forecast::forecast(&arguments),
        Command::Fixings(arguments) => published::fixings(&arguments),
        Command::Void(arguments) => published::void(&arguments),
        Command::Probabilities(arguments) => published::probabilities(&arguments),
        Command::Reference(arguments) => reference::show(&arguments),
        Command::Update(arguments) => reference::update(&arguments),
    }
}

/// An exact number on the command line, with a decimal point or comma.
fn decimal(text: &str) -> Result<Decimal, String> {
    match text.split_once(',') {
        Some((_, fraction)) if fraction.len() == 3 => {
            Err("could be a fraction or thousands: write a point, or no mark".to_owned())
        }
        _ => read_exact(text.replacen(',', ".", 1)).map_err(rule),
    }
}

/// The argument parser names the option and the value itself.
fn rule(fault: Fault) -> String {
    fault.rule
}

fn tenor(text: &str) -> Result<RepoTenor, String> {
    text.parse().map_err(rule)
}

/// Says on standard error what was assumed, or what may be amiss.
fn warn(warning: String) {
    let _ = writeln!(io::stderr(), "warning: {}", printable(&warning));
}

/// Warns of an option's value that looks to be in another unit.
fn review(option: &str, value: impl ToPrimitive + Display, usual: Usual) {
    if let Some(doubt) = value.to_f64().and_then(|value| usual.doubt(value)) {
        warn(format!("{option} {value} {doubt}"));
    }
}

/// Reads the files of an option that may have been left out.
fn read_given<T: Default>(
    pages: &[PathBuf],
    read: impl FnOnce(&[PathBuf]) -> Result<T, Faults>,
) -> Result<T, Faults> {
    if pages.is_empty() {
        Ok(T::default())
    } else {
        read(pages)
    }
}

fn day(date: Option<proto::Date>) -> String {
    date.map_or_else(String::new, |date| {
        format!("{:04}-{:02}-{:02}", date.year, date.month, date.day)
    })
}

/// A model value as a cell: rounded for people, and whole in CSV.
fn figure(format: Format, value: impl Into<Option<f64>>, decimals: usize) -> String {
    value.into().map_or_else(String::new, |value| {
        if format.csv {
            value.to_string()
        } else {
            format!("{value:.decimals$}")
        }
    })
}
