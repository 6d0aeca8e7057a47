//! Command.

use super::Failure;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Command {}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {}
}
