//! `clearing curves`: option series and their volatility curves on a server, and the exchange's published ones.

mod change;
mod define;
mod evaluate;
mod read;
pub(super) mod settings;
mod settlement;
mod strikes;
pub(super) mod view;

use super::Failure;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {
    /// Print one line for each series: its curve and how well it fits
    List(read::List),
    /// Print a series' curve, its fit report and the values of its strikes
    #[command(after_help = "Example:\n  clearing curves show IDX-3.27 --now --plot smile.svg")]
    Show(read::Show),
    /// Print the options' settlement prices from the latest session
    Settlement(settlement::Settlement),
    /// Add a series, or change its terms
    #[command(after_help = define::EXAMPLES)]
    Define(Box<define::Define>),
    /// Take a series off the market before it expires
    Delist(define::Delist),
    /// Refit curves now, from the book or from a chain file
    #[command(
        after_help = "Examples:\n  clearing curves refit\n  clearing curves refit IDX-3.27 --quotes chains.csv --force"
    )]
    Refit(change::Refit),
    /// Propose a curve set by hand; it applies on approval and holds until it is released
    #[command(
        after_help = "Example:\n  clearing curves propose IDX-3.27 -a 32 -d -12 --reason 'the book is empty'"
    )]
    Propose(change::Propose),
    /// Release a curve that was set by hand, so that refits resume
    Release(change::Release),
    /// Value the curves of the exchange's coefficient file, with no server
    #[command(
        after_help = "Example:\n  clearing curves evaluate examples/options/coefficients.csv --series IDX-3.27 --strikes 90000:110000:5000"
    )]
    Evaluate(evaluate::Evaluate),
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::List(command) => command.run(),
        Command::Show(command) => command.run(),
        Command::Settlement(command) => command.run(),
        Command::Define(command) => command.run(),
        Command::Delist(command) => command.run(),
        Command::Refit(command) => command.run(),
        Command::Propose(command) => command.run(),
        Command::Release(command) => command.run(),
        Command::Evaluate(command) => command.run(),
    }
}
