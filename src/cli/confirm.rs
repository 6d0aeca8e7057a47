//! The way that every change is made: a dry run, its before and after, a question, then the command.
//!
//! The preview and the question go to standard error, which leaves standard output to the answer.

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use super::Failure;
use super::output::{TextTable, printable};
use crate::files::market::facts::Facts;
use crate::proto::v1::{Concern, Receipt};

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
    /// Starts with the concerns of the dry run's receipt.
    pub fn new(receipt: Option<&Receipt>) -> Self {
        let mut changes = Self::default();
        changes.warn_of(receipt);
        changes
    }

    /// Takes a receipt's concerns, in place of any that were foreseen.
    pub fn warn_of(&mut self, receipt: Option<&Receipt>) {
        (self.warnings, self.unusual) = Default::default();
        for receipt in receipt.iter() {
            receipt
                .concerns_or_warnings()
                .for_each(|concern| self.add(&concern));
        }
    }

    pub fn add(&mut self, concern: &Concern) {
        match concern.is_serious() {
            true => self.unusual.push(concern.sentence()),
            false => self.warnings.push(concern.sentence()),
        }
    }

    /// Adds a value, unless it stays the same.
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

    /// Adds the values that differ, and says whether any does.
    pub fn compare(&mut self, before: &Facts, after: &Facts) -> bool {
        let known = self.differences.len();
        for [subject, field, old, new] in before.beside(after) {
            self.follows(subject, field, old, new);
        }
        self.differences.len() > known
    }

    /// Adds a sentence under the table.
    pub fn note(&mut self, note: impl Into<String>) {
        self.notes.push(note.into());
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

/// The closing line of a change: `done` and its record, or that it was only tried.
pub(super) fn outcome(receipt: Option<&Receipt>, done: impl Display) -> String {
    match receipt {
        Some(Receipt {
            proposal_id: Some(id),
            ..
        }) => format!("Not done yet: proposal {id} waits for `clearing override approve {id}`."),
        Some(receipt) if !receipt.dry_run => format!("{done} (record {}).", receipt.sequence),
        _ => "Dry run: nothing changed.".to_owned(),
    }
}
