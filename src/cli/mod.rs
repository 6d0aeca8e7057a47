//! The `clearing` command line.

mod client;
mod confirm;
mod curves;
mod data;
mod demo;
mod failure;
mod fit;
mod json;
mod output;
mod progress;
mod rates;
mod serve;
mod token;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use failure::Failure;

/// The risk engine of a derivatives clearing house.
#[derive(Debug, Parser)]
#[command(name = "clearing", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Play one day of a made-up market on a real server, with no set-up
    Demo(demo::Arguments),
    /// Run a server
    Serve(serve::Arguments),
    /// Make a token for a caller of a server with access control
    Token(token::Arguments),
    #[command(flatten)]
    Fit(fit::Command),
    /// Read and change option series and their volatility curves
    #[command(subcommand)]
    Curves(curves::Command),
    /// Rouble rates: RUSFAR, key-rate probabilities and forecasts
    #[command(subcommand)]
    Rates(rates::Command),
    #[command(flatten)]
    Data(data::Command),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Serve(arguments) => serve::run(arguments),
        Command::Token(arguments) => token::run(arguments),
        Command::Fit(command) => fit::run(command),
        Command::Curves(command) => curves::run(command),
        Command::Rates(command) => rates::run(command),
        Command::Data(command) => data::run(command),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
