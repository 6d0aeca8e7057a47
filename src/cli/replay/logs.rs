//! What `replay` and `feed` share: the logs that they take, and the account of what was read.

use std::io::{self, Write};
use std::path::PathBuf;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use crate::cli::Failure;
use crate::cli::view::{Clock, Moment, count, say};
use crate::files::order_log::{Logs, read_instruments};
use crate::files::table::Hints;
use crate::market::Fault;
use crate::replay::{Refusals, Tape};
use crate::wire::{read_time, write_time};

/// Instruments that the market lacks that a person is shown.
const SHOWN_INSTRUMENTS: usize = 10;

#[derive(Debug, clap::Args)]
pub(super) struct Recording {
    /// The exchange's order-log CSV or QScalp's OrdLog files, gzipped or not; several are merged by time
    #[arg(value_name = "LOG", required = true)]
    logs: Vec<PathBuf>,
    /// A table with the columns symbol and contract, for symbols that the market spells otherwise
    #[arg(long, value_name = "FILE")]
    symbols: Option<PathBuf>,
    /// Stop at this time, before the logs' end or after it, such as "2026-03-02 14:05"
    #[arg(long, value_name = "TIME")]
    until: Option<Moment>,
    #[command(flatten)]
    pub hints: Hints,
}

impl Recording {
    pub fn open(&self) -> Result<Tape, Failure> {
        let renames = self
            .symbols
            .as_ref()
            .map(|path| read_instruments(path, &self.hints));
        let tape = Tape::new(
            Logs::open(&self.logs)?,
            renames.transpose()?.unwrap_or_default(),
        );
        Ok(tape.ok_or_else(|| Fault::missing("LOG"))?)
    }

    /// A time of day is the first such after the logs' start.
    pub fn until(&self, tape: &Tape, zone: &TimeZone) -> Result<Option<Timestamp>, Failure> {
        let Some(moment) = self.until else {
            return Ok(None);
        };
        let (first, day) = (tape.span[0], jiff::SignedDuration::from_hours(24));
        let clock = Clock {
            zone: zone.clone(),
            now: first,
        };
        let mut until = read_time(clock.instant(moment)?)?;
        if until < first && matches!(moment, Moment::Today(_)) {
            until += day;
        }
        let days = crate::market::limits::MAX_REPLAY_DAYS;
        if !(first..=first + day * days as i32).contains(&until) {
            let rule = format!(
                "must not be before the first row, {}, nor over {days} days after it",
                show(&clock, first)
            );
            return Err(Fault::invalid("--until", show(&clock, until), rule).into());
        }
        Ok(Some(until))
    }
}

pub(super) fn show(clock: &Clock, time: Timestamp) -> String {
    clock.show(Some(write_time(time)))
}

/// The account as JSON.
pub(super) fn account(tape: &Tape, refusals: &Refusals) -> Value {
    let logs = tape.logs.files().iter();
    let unlisted = tape.unlisted().into_iter();
    let first = refusals.first.iter();
    json!({
        "logs": logs.map(|log| json!({"file": log.name, "rows": log.rows})).collect::<Value>(),
        "first_time": tape.span[0],
        "last_time": tape.span[1],
        "fault": tape.fault().as_ref().map(Fault::to_string),
        "replication_rows": tape.idle_rows,
        "unknown_instruments": unlisted.map(|(name, rows)| json!({"instrument": name, "rows": rows})).collect::<Value>(),
        "refused_events": refusals.count,
        "first_refusals": first.map(|(time, fault)| json!({"time": time, "fault": fault.to_string()})).collect::<Value>(),
    })
}

pub(super) fn write_account(
    out: &mut dyn Write,
    tape: &Tape,
    refusals: &Refusals,
    clock: &Clock,
) -> io::Result<()> {
    let logs = tape.logs.files();
    let rows = count(logs.iter().map(|log| log.rows as usize).sum(), "row");
    let [first, last] = tape.span.map(|time| show(clock, time));
    let refused = count(refusals.count, "event");
    say(
        out,
        format!(
            "Read {rows} of {}, from {first} to {last}; {refused} refused.",
            count(logs.len(), "log")
        ),
    )?;
    for (time, fault) in &refusals.first {
        say(out, format!("  {}  {fault}", show(clock, *time)))?;
    }
    if tape.idle_rows > 0 {
        let rows = count(tape.idle_rows as usize, "row");
        say(
            out,
            format!("Passed over {rows} of the recorder's replication."),
        )?;
    }
    let unlisted = tape.unlisted();
    if !unlisted.is_empty() {
        let rows = count(unlisted.iter().map(|(_, rows)| *rows as usize).sum(), "row");
        let shown = unlisted.iter().take(SHOWN_INSTRUMENTS);
        let shown: Vec<_> = shown
            .map(|(name, rows)| format!("{name} ({rows})"))
            .collect();
        let more = if unlisted.len() > shown.len() {
            ", and others that --json lists"
        } else {
            ""
        };
        let instruments = count(unlisted.len(), "instrument");
        say(
            out,
            format!(
                "Passed over {rows} of {instruments} that the market lacks: {}{more}. See --symbols.",
                shown.join(", ")
            ),
        )?;
    }
    Ok(())
}

/// The command's verdict, which follows its account.
pub(super) fn verdict(tape: &Tape) -> Result<(), Failure> {
    tape.fault().map_or(Ok(()), |fault| Err(fault.into()))
}
