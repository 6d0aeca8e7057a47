//! The `clearing` command line.

mod backtest;
mod bounds;
mod client;
mod confirm;
mod curves;
mod data;
mod demo;
mod explain;
mod failure;
mod fit;
mod history;
mod instruments;
mod json;
mod margin;
mod market;
mod mend;
mod output;
mod overrides;
mod past;
mod progress;
mod rates;
mod replay;
mod serve;
mod session;
mod status;
mod token;
mod view;
mod watch;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::Failure;

const AFTER_HELP: &str = "\
To begin, start a server, and in another terminal load a market and run a session:
  clearing serve --data-dir data --http 127.0.0.1:8080
  clearing market apply examples/market
  clearing session run --samples examples/market/samples.csv

`clearing COMMAND --help` has examples of each command.

Exit codes: 0 done, 1 other failure, 2 wrong command line, 3 input refused, 4 server unavailable,
5 access denied, 6 not confirmed, 7 files differ.";

/// The risk engine of a derivatives clearing house.
#[derive(Debug, Parser)]
#[command(name = "clearing", version, after_help = AFTER_HELP, max_term_width = 110)]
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
    /// Print a server's role, readiness, time and latest session
    Status(status::Arguments),
    /// Keep the market in files: export, compare and apply
    #[command(subcommand)]
    Market(market::Command),
    /// Load the exchange's own tables into a server
    Import(market::import::Arguments),
    /// Read, set and publish risk parameters
    #[command(subcommand)]
    Parameters(market::parameters::Command),
    /// Run a clearing session, or read its prices
    #[command(subcommand)]
    Session(session::Command),
    /// Print price corridors and risk bounds
    Bounds(bounds::Arguments),
    /// Print what portfolios need in margin and why, from a server or a day's publication
    Margin(Box<margin::Arguments>),
    /// Say why a price or a bound is what it is
    #[command(subcommand)]
    Explain(explain::Command),
    /// Print whether instruments trade, and how close their quotes are to their bounds
    Instruments(instruments::Arguments),
    /// Widen an asset's or a calendar spread's bounds by one shift, or by several for a gap
    Shift(bounds::ShiftArguments),
    #[command(flatten)]
    Mend(mend::Command),
    /// Propose, approve and cancel risk rates and prices set by hand
    #[command(subcommand)]
    Override(overrides::Command),
    /// Apply pending parameters before the next session
    Recalculate(overrides::Recalculate),
    /// Read past states and the audit trail
    #[command(subcommand)]
    History(history::Command),
    /// Print events as they happen
    Watch(watch::Arguments),
    /// Move a server's simulated clock
    #[command(subcommand)]
    Clock(status::ClockCommand),
    #[command(flatten)]
    Fit(fit::Command),
    /// Read and change option series and their volatility curves
    #[command(subcommand)]
    Curves(curves::Command),
    /// Rouble rates: RUSFAR, key-rate probabilities and forecasts
    #[command(subcommand)]
    Rates(rates::Command),
    /// Run a recorded day of orders through the engine, with no server
    Replay(replay::Arguments),
    /// Send a recorded day of orders to a server
    Feed(replay::feed::Arguments),
    /// Test a margin rate on a history of daily prices, with no server
    Backtest(backtest::Arguments),
    #[command(flatten)]
    Data(data::Command),
    /// Print a shell's script for completing commands and options
    #[command(
        after_help = "Examples:\n  source <(clearing completions bash)\n  clearing completions zsh > ~/.zfunc/_clearing"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Arguments::parse().command {
        Command::Demo(arguments) => demo::run(&arguments),
        Command::Serve(arguments) => serve::run(arguments),
        Command::Token(arguments) => token::run(arguments),
        Command::Status(arguments) => status::run(&arguments),
        Command::Market(command) => market::run(command),
        Command::Import(arguments) => market::import::run(arguments),
        Command::Parameters(command) => market::parameters::run(command),
        Command::Session(command) => session::run(command),
        Command::Bounds(arguments) => bounds::run(&arguments),
        Command::Margin(arguments) => margin::run(&arguments),
        Command::Explain(command) => explain::run(&command),
        Command::Instruments(arguments) => instruments::run(&arguments),
        Command::Shift(arguments) => bounds::shift(&arguments),
        Command::Mend(command) => mend::run(&command),
        Command::Override(command) => overrides::run(command),
        Command::Recalculate(arguments) => overrides::recalculate(arguments),
        Command::History(command) => history::run(&command),
        Command::Watch(arguments) => watch::run(&arguments),
        Command::Clock(command) => status::run_clock(&command),
        Command::Fit(command) => fit::run(command),
        Command::Curves(command) => curves::run(command),
        Command::Rates(command) => rates::run(command),
        Command::Replay(arguments) => replay::run(&arguments),
        Command::Feed(arguments) => replay::feed::run(&arguments),
        Command::Backtest(arguments) => backtest::run(&arguments),
        Command::Data(command) => data::run(command),
        Command::Completions { shell } => print_completions(shell),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell) -> Result<(), Failure> {
    // The generator panics if its writer fails, as a closed pipe does.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "clearing", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_options_of_a_command_clash() {
        Arguments::command().debug_assert();
    }
}
