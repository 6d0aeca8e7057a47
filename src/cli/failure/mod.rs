//! How a command fails: one message on standard error, and an exit code that a script can act on.

mod options;

use std::io::{self, Write};
use std::process::ExitCode;

use self::options::Typed;
use crate::market::{Fault, Faults};

/// A failed command. Code 2, a wrong command line, belongs to the argument parser.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// Anything that has no code of its own.
    #[error("{0}")]
    Other(String),
    /// A file or a value is wrong, or the server refused it.
    #[error("{0}")]
    Input(String),
    /// No server answered, or none can serve now; trying again may help.
    #[error("{0}")]
    Unavailable(String),
    /// The credentials are missing or wrong, or their role does not allow this.
    #[error("{0}")]
    Denied(String),
    /// The change was not confirmed.
    #[error("{0}")]
    Declined(String),
    /// A comparison found a difference, as it was asked to say.
    #[error("the files differ from the server's market")]
    Differs,
    /// Standard output could not be written.
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

impl Failure {
    /// Prints the message and gives the exit code.
    ///
    /// A closed pipe gets here only from a command with no verdict to come, such as `watch`.
    pub(super) fn report(self) -> ExitCode {
        let code = match &self {
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return ExitCode::SUCCESS;
            }
            Self::Other(_) | Self::Output(_) => 1,
            Self::Input(_) => 3,
            Self::Unavailable(_) => 4,
            Self::Denied(_) => 5,
            Self::Declined(_) => 6,
            Self::Differs => 7,
        };
        let mut message = self.to_string();
        if let (Self::Input(_), Some(typed)) = (&self, Typed::of_process()) {
            let lines: Vec<_> = message.lines().map(|line| typed.reword(line)).collect();
            message = lines.join("\n");
        }
        let _ = writeln!(io::stderr(), "error: {message}");
        ExitCode::from(code)
    }
}

impl From<Faults> for Failure {
    fn from(faults: Faults) -> Self {
        Self::Input(faults.to_string())
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Faults::from(fault).into()
    }
}
