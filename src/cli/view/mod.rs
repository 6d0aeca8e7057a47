//! What the operator's commands share: their common options, and the market as they read and word it.

mod clock;
mod codes;
mod documents;
pub(super) mod events;

use std::fmt::Debug;
use std::io::{self, Write};

use clap::builder::{PossibleValuesParser, TypedValueParser};

pub(super) use clock::{Clock, Moment};
pub(super) use codes::Subject;
pub(super) use documents::{Documents, next_definition};

use super::client::Connection;
use super::confirm::Consent;
use super::output::{Format, printable};
use crate::files::market::text::{read_word, values, word};
use crate::proto::v1;
pub(super) use crate::wire::number;

/// The options of a command that reads.
#[derive(Debug, clap::Args)]
pub(super) struct Reads {
    #[command(flatten)]
    pub format: Format,
    #[command(flatten)]
    pub connection: Connection,
}

/// The options of a command that changes something.
#[derive(Debug, clap::Args)]
pub(super) struct Writes {
    #[command(flatten)]
    pub consent: Consent,
    #[command(flatten)]
    pub format: Format,
    #[command(flatten)]
    pub connection: Connection,
}

/// A reason that may be left out.
#[derive(Debug, clap::Args)]
pub(super) struct Reason {
    /// Why, for the audit trail
    #[arg(long = "reason", default_value = "", hide_default_value = true)]
    pub text: String,
}

/// The ends of a corridor.
pub(super) fn ends(corridor: Option<&v1::PriceBounds>) -> [String; 2] {
    let corridor = corridor.cloned().unwrap_or_default();
    [corridor.lower, corridor.upper]
}

pub(super) fn corridor(corridor: Option<&v1::PriceBounds>) -> String {
    ends(corridor).join(" to ")
}

pub(super) fn range(bounds: v1::ModelBounds) -> String {
    format!("{} to {}", number(bounds.lower), number(bounds.upper))
}

/// `1 asset`, `2 assets`.
pub(super) fn count(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// An enum's value in words: `no anonymous trades`.
pub(super) fn words(value: impl Debug) -> String {
    word(value).replace('_', " ")
}

/// Writes one line, which may hold text from a user or a file.
pub(super) fn say(out: &mut dyn Write, line: impl AsRef<str>) -> io::Result<()> {
    writeln!(out, "{}", printable(line.as_ref()))
}

/// Writes a remark on standard error; a failure to do so is no reason to stop.
pub(super) fn remark(line: impl AsRef<str>) {
    let _ = say(&mut io::stderr(), line);
}

/// Parses one of the API's enums, spelled as `--json` prints it.
pub(super) fn choice<E>() -> impl TypedValueParser<Value = E>
where
    E: TryFrom<i32> + Debug + Clone + Send + Sync + 'static,
{
    // The parser keeps its words for the life of the process.
    let words = values::<E>().map(|value| &*word(value).leak());
    PossibleValuesParser::new(words).try_map(|text| read_word(&text))
}
