//! `clearing token`: makes a caller's token, and the entry that lets it in.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::Failure;
use crate::api::access::{Callers, Entry, Role, TokenHash, new_token};

const AFTER_HELP: &str = "\
The token is shown once and stored nowhere; the server keeps only its hash. A running server
reads its callers file again within a second.

Examples:
  clearing token operator-1 --role operator --callers-file callers.toml > operator-1.token
  clearing token gateway --role trading-system";

#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// The caller's name, as the audit trail will show it
    name: String,
    /// What the caller may do; may be repeated
    #[arg(
        long = "role",
        value_name = "ROLE",
        required = true,
        value_delimiter = ','
    )]
    roles: Vec<Role>,
    /// When the token stops working, such as 2027-03-01T00:00:00Z [default: never]
    #[arg(long, value_name = "TIME")]
    expires: Option<jiff::Timestamp>,
    /// Add the caller to this file, and print only the token
    #[arg(long, value_name = "FILE")]
    callers_file: Option<PathBuf>,
}

pub(super) fn run(arguments: Arguments) -> Result<(), Failure> {
    let token =
        new_token().map_err(|error| Failure::Other(format!("cannot make a token: {error}")))?;
    let entry = Entry {
        name: arguments.name,
        roles: arguments.roles,
        token_hashes: vec![TokenHash::of(&token)],
        tokens_expire: arguments.expires,
        certificate_names: Vec::new(),
    };
    entry.check()?;
    let text = entry
        .to_toml()
        .map_err(|error| Failure::Other(error.to_string()))?;
    match arguments.callers_file {
        Some(path) => {
            append(&path, &text)
                .map_err(|cause| Failure::Input(format!("{}: {cause}", path.display())))?;
            writeln!(io::stdout(), "{token}")?;
        }
        None => write!(
            io::stdout(),
            "The token, for the caller alone:\n\n{token}\n\nThe entry for the server's callers file:\n\n{text}"
        )?,
    }
    Ok(())
}

/// Adds an entry if the file is sound with it. Appending keeps the file's comments, owner and mode.
fn append(path: &Path, entry: &str) -> Result<(), Box<dyn std::error::Error>> {
    let mut file = fs::File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(path)?;
    file.lock()?;
    let before = io::read_to_string(&file)?;
    let addition = format!("{}{entry}", if before.is_empty() { "" } else { "\n" });
    Callers::parse(&(before + &addition))?;
    file.write_all(addition.as_bytes())?;
    Ok(file.sync_all()?)
}
