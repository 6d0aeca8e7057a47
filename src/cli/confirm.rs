//! The way that every change is made: a dry run, its before and after, a question, then the command.
//!
//! The preview and the question go to standard error, which leaves standard output to the answer.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use super::Failure;
use super::output::{TextTable, printable};
use crate::proto::v1::Receipt;

/// A number that grows or shrinks this many times over is called out.
const UNUSUAL_FACTOR: f64 = 3.0;
/// A fraction that grows this many times over may have been typed as a percentage.
const PERCENTAGE_FACTOR: f64 = 20.0;

/// The options of a command that changes something; flatten it into its arguments.
#[derive(Debug, Clone, Default, clap::Args)]
pub(super) struct Consent {
    /// Do not ask for confirmation
    #[arg(long, short, help_heading = "Change")]
    pub yes: bool,
    /// Show what would happen, and change nothing
    #[arg(long, help_heading = "Change")]
    pub dry_run: bool,
    /// Name the command, so that repeating it has no second effect [default: a new name]
    #[arg(long, value_name = "ID", help_heading = "Change")]
    pub request_id: Option<String>,
}

impl Consent {
    /// Previews a change, asks, and makes it. Gives the server's answer, or with `--dry-run` the dry run's.
    ///
    /// `send` makes the call with a `request_id` and a `dry_run`; `describe` turns the dry run's
    /// answer into what the operator is shown.
    pub fn carry_out<T>(
        &self,
        send: impl Fn(String, bool) -> Result<T, Failure>,
        describe: impl FnOnce(&T) -> Result<Changes, Failure>,
    ) -> Result<T, Failure> {
        let request_id = self
            .request_id
            .clone()
            .unwrap_or_else(|| uuid::Uuid::new_v4().to_string());
        let (changes, preview) = match send(request_id.clone(), true) {
            Ok(preview) => (describe(&preview)?, Some(preview)),
            // A command that has had its effect may fail a dry run, yet repeating it gives its first answer.
            Err(Failure::Input(_)) if self.request_id.is_some() && !self.dry_run => {
                let mut changes = Changes::default();
                changes.note("The dry run was refused, so this can succeed only as a repeat.");
                (changes, None)
            }
            Err(failure) => return Err(failure),
        };
        // If the preview cannot be shown, the exit code must not say that the change was made.
        changes
            .write(&mut io::stderr().lock())
            .map_err(|error| Failure::Other(format!("cannot show the change: {error}")))?;
        if let Some(preview) = preview.filter(|_| self.dry_run) {
            return Ok(preview);
        }
        if !self.yes {
            ask(!changes.unusual.is_empty())?;
        }
        send(request_id.clone(), false).map_err(|failure| match failure {
            Failure::Unavailable(cause) => Failure::Unavailable(format!(
                "{cause}\nthe change may have been made; repeat the command with --request-id {request_id} to make it at most once"
            )),
            other => other,
        })
    }
}

/// An unusual change takes the whole word, so that habit does not confirm it.
fn ask(is_unusual: bool) -> Result<(), Failure> {
    let question = if is_unusual {
        "Type \"yes\" to go ahead all the same: "
    } else {
        "Go ahead? [y/N] "
    };
    let _ = write!(io::stderr(), "{question}");
    let mut answer = String::new();
    let has_answer = io::stdin()
        .read_line(&mut answer)
        .is_ok_and(|bytes| bytes > 0);
    match answer.trim().to_lowercase().as_str() {
        "yes" | "да" => Ok(()),
        "y" | "д" if !is_unusual => Ok(()),
        _ if has_answer => Err(Failure::Declined(
            "not confirmed; nothing changed".to_owned(),
        )),
        _ => {
            let _ = writeln!(io::stderr());
            Err(Failure::Declined(
                "no answer; nothing changed (a script confirms with --yes)".to_owned(),
            ))
        }
    }
}

/// One value, before and after. An empty side means that the value is absent.
#[derive(Debug, Clone, Serialize)]
struct Difference {
    subject: String,
    field: String,
    before: String,
    after: String,
}

/// What a change would do.
#[derive(Debug, Clone, Default, Serialize)]
pub(super) struct Changes {
    differences: Vec<Difference>,
    notes: Vec<String>,
    warnings: Vec<String>,
    unusual: Vec<String>,
}

impl Changes {
    /// Starts with the warnings of the dry run's receipt.
    pub fn new(receipt: Option<&Receipt>) -> Self {
        let mut changes = Self::default();
        changes.warn_of(receipt);
        changes
    }

    pub fn warn_of(&mut self, receipt: Option<&Receipt>) {
        let warnings = receipt.iter().flat_map(|receipt| &receipt.warnings);
        self.warnings
            .extend(warnings.map(|warning| match warning.asset.as_str() {
                "" => warning.message.clone(),
                asset => format!("{asset}: {}", warning.message),
            }));
    }

    /// Adds a value that the operator chose, unless it stays the same, and calls it out if it moves far.
    pub fn set(&mut self, subject: &str, field: &str, before: impl Display, after: impl Display) {
        let (before, after) = (before.to_string(), after.to_string());
        if let Some(remark) = remark_on_size(&before, &after) {
            self.call_out(format!(
                "{subject} {field} goes from {before} to {after}, {remark}"
            ));
        }
        self.follows(subject, field, before, after);
    }

    /// Adds a value that follows from the change, unless it stays the same.
    pub fn follows(
        &mut self,
        subject: &str,
        field: &str,
        before: impl Display,
        after: impl Display,
    ) {
        let (before, after) = (before.to_string(), after.to_string());
        if before != after {
            let (subject, field) = (subject.to_owned(), field.to_owned());
            self.differences.push(Difference {
                subject,
                field,
                before,
                after,
            });
        }
    }

    /// Calls out a fraction of 1 or more, which is most often a percentage.
    pub fn check_fraction(&mut self, subject: &str, field: &str, value: &str) {
        if let Some(fraction) = value.parse::<f64>().ok().filter(|value| value.abs() >= 1.0) {
            let percent = fraction * 100.0;
            self.call_out(format!(
                "{subject} {field} is a fraction, so {value} means {percent:.0}%"
            ));
        }
    }

    /// Adds a sentence under the table.
    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
    }

    /// Marks the change as unusual, for the given reason.
    pub fn call_out(&mut self, reason: impl Into<String>) {
        self.unusual.push(reason.into());
    }

    /// Calls out the warnings that hold `words`.
    pub fn call_out_warnings(&mut self, words: &str) {
        let grave = self
            .warnings
            .extract_if(.., |warning| warning.contains(words));
        self.unusual.extend(grave);
    }

    /// Whether no value differs.
    pub fn is_empty(&self) -> bool {
        self.differences.is_empty()
    }

    pub fn table(&self) -> TextTable {
        let mut table = TextTable::new(["subject", "field", "before", "after"]);
        for difference in &self.differences {
            table.row([
                &difference.subject,
                &difference.field,
                &difference.before,
                &difference.after,
            ]);
        }
        table
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        if !self.is_empty() {
            self.table().write(out)?;
        }
        for (label, lines) in [
            ("", &self.notes),
            ("warning: ", &self.warnings),
            ("UNUSUAL: ", &self.unusual),
        ] {
            for line in lines {
                writeln!(out, "{label}{}", printable(line))?;
            }
        }
        Ok(())
    }
}

/// Says how far a number moves, if that is unusually far.
pub(super) fn remark_on_size(before: &str, after: &str) -> Option<String> {
    let (before, after) = (before.parse::<f64>().ok()?, after.parse::<f64>().ok()?);
    let factor = (after / before).abs();
    if before == 0.0 || !factor.is_finite() {
        (after.abs() >= 1.0).then(|| "a long way from zero".to_owned())
    } else if after == 0.0 {
        Some("which is zero".to_owned())
    } else if factor >= PERCENTAGE_FACTOR && before.abs() < 1.0 {
        Some(format!(
            "{factor:.0} times as much; if a percentage was meant, write it as a fraction"
        ))
    } else if factor >= UNUSUAL_FACTOR {
        Some(format!("{factor:.1} times as much"))
    } else {
        (factor <= 1.0 / UNUSUAL_FACTOR).then(|| format!("{:.1} times less", 1.0 / factor))
    }
}

/// The closing line of a change: `done` and its record, or that it was only tried.
pub(super) fn outcome(receipt: Option<&Receipt>, done: impl Display) -> String {
    match receipt {
        Some(receipt) if !receipt.dry_run => format!("{done} (record {}).", receipt.sequence),
        _ => "Dry run: nothing changed.".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_move_of_a_number_is_remarked_on() {
        for (before, after, expected) in [
            (
                "0.17",
                "17",
                Some("100 times as much; if a percentage was meant, write it as a fraction"),
            ),
            ("0.17", "0.017", Some("10.0 times less")),
            ("0.17", "1.7", Some("10.0 times as much")),
            ("0.17", "0", Some("which is zero")),
            ("0.17", "0.25", None),
            ("0", "16", Some("a long way from zero")),
            ("0", "0.25", None),
            ("", "17", None),
            ("true", "false", None),
        ] {
            assert_eq!(
                remark_on_size(before, after).as_deref(),
                expected,
                "{before} to {after}"
            );
        }
    }
}
