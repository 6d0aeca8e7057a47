//! Recorded orders: the exchange's CSV and QScalp's history files, read as streams and merged by time.
//!
//! Rows of one time are one transaction or more, and a book is sound only between two times.

mod csv;
mod qscalp;
mod source;
mod symbols;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::Read;
use std::path::PathBuf;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

pub(crate) use self::symbols::{Symbol, Symbols, read_instruments};
use crate::market::limits::MAX_REPLAY_DAYS;
use crate::market::{Fault, OrderEvent};

/// The years that a log may be from.
const YEARS: std::ops::Range<i16> = 1990..2100;

/// One row of a log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Row {
    pub(crate) time: Timestamp,
    pub(crate) symbol: Symbol,
    pub(crate) before: Before,
    /// What befell an order; nothing, for a row that only the recorder's replication concerns.
    pub(crate) order: Option<OrderEvent>,
    /// A trade is two fills, and comes with the first.
    pub(crate) trade: Option<OrderEvent>,
}

/// What became of the symbol's resting orders just before a row. A clearing removes them with no rows of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Before {
    Kept,
    Emptied,
    /// The format does not say, so it must be told from the clock.
    Unknown,
}

enum Reader {
    Csv(csv::Reader),
    Qscalp(qscalp::Reader),
}

/// One file.
pub(crate) struct Log {
    pub(crate) name: String,
    /// How many of its rows have been handed on.
    pub(crate) rows: u64,
    reader: Reader,
    next: Option<Row>,
}

impl Log {
    fn new(name: String, bytes: Box<dyn Read>, symbols: &mut Symbols) -> Result<Self, Fault> {
        let open = || {
            let (start, bytes) = source::unpacked(bytes)?;
            if start.starts_with(qscalp::SIGNATURE) {
                qscalp::Reader::new(bytes, symbols).map(Reader::Qscalp)
            } else {
                csv::Reader::new(bytes).map(Reader::Csv)
            }
        };
        let reader = open().map_err(|fault| within(&name, fault))?;
        Ok(Self {
            name,
            rows: 0,
            reader,
            next: None,
        })
    }

    /// Reads one row further, and gives its time.
    #[inline]
    fn advance(&mut self, symbols: &mut Symbols) -> Result<Option<Timestamp>, Fault> {
        let latest = self.next.map(|row| row.time);
        let next = match &mut self.reader {
            Reader::Csv(reader) => reader.next(symbols),
            Reader::Qscalp(reader) => reader.next(),
        };
        self.next = next.map_err(|fault| self.place(fault))?;
        let time = self.next.map(|row| row.time);
        match time.zip(latest) {
            Some((time, latest)) if time < latest => {
                let rule = format!(
                    "is out of order: the row before is of {}",
                    in_moscow(latest)
                );
                Err(self.place(Fault::invalid("time", in_moscow(time), rule)))
            }
            _ => Ok(time),
        }
    }

    /// Lays a fault at the row that was read last.
    #[cold]
    fn place(&self, fault: Fault) -> Fault {
        let place = match &self.reader {
            Reader::Csv(reader) => reader.place(),
            Reader::Qscalp(reader) => reader.place(),
        };
        within(&self.name, within(&place, fault))
    }
}

fn within(place: &str, mut fault: Fault) -> Fault {
    let comma = if fault.field.is_empty() { "" } else { ", " };
    fault.field = format!("{place}{comma}{}", fault.field);
    fault
}

/// Several logs as one. Rows of the same time keep the order of the files.
#[derive(Default)]
pub(crate) struct Logs {
    logs: Vec<Log>,
    symbols: Symbols,
    /// The time of each unfinished log's next row.
    turns: BinaryHeap<Reverse<(Timestamp, usize)>>,
    /// The latest time that a row may have, once the first is known.
    horizon: Option<Timestamp>,
    fault: Option<Fault>,
}

impl Logs {
    pub(crate) fn open(paths: &[PathBuf]) -> Result<Self, Fault> {
        let mut logs = Self::default();
        for path in paths {
            let name = path.to_string_lossy().replace(char::is_control, "\u{fffd}");
            let file = File::open(path).map_err(|error| within(&name, source::fault(&error)))?;
            logs.add(name, Box::new(file))?;
        }
        Ok(logs)
    }

    /// Adds a log, which messages will call `name`. It must have a row.
    pub(crate) fn add(&mut self, name: String, bytes: Box<dyn Read>) -> Result<(), Fault> {
        let mut log = Log::new(name, bytes, &mut self.symbols)?;
        let time = log.advance(&mut self.symbols)?;
        let time = time.ok_or_else(|| Fault::invalid(&log.name, "", "has a header but no rows"))?;
        let horizon = time + SignedDuration::from_hours(24 * MAX_REPLAY_DAYS as i64);
        self.horizon = self.horizon.into_iter().chain([horizon]).min();
        self.turns.push(Reverse((time, self.logs.len())));
        self.logs.push(log);
        Ok(())
    }

    /// The time of the row that [`next`](Iterator::next) would give.
    pub(crate) fn next_time(&self) -> Option<Timestamp> {
        self.turns.peek().map(|Reverse((time, _))| *time)
    }

    pub(crate) fn files(&self) -> &[Log] {
        &self.logs
    }

    pub(crate) fn symbols(&self) -> &Symbols {
        &self.symbols
    }

    /// What ended the rows early, if anything did.
    pub(crate) fn fault(&self) -> Option<&Fault> {
        self.fault.as_ref()
    }

    #[cold]
    fn stop(&mut self, fault: Fault) {
        self.turns.clear();
        self.fault = Some(fault);
    }
}

/// The rows end at the first fault of any log, since the market is not whole without it.
impl Iterator for Logs {
    type Item = Row;

    #[inline]
    fn next(&mut self) -> Option<Row> {
        let mut turn = self.turns.peek_mut()?;
        let log = &mut self.logs[turn.0.1];
        let row = log.next?;
        if Some(row.time) > self.horizon {
            let rule = format!("is past the limit of {MAX_REPLAY_DAYS} days after the first row");
            let fault = log.place(Fault::invalid("time", in_moscow(row.time), rule));
            drop(turn);
            self.stop(fault);
            return None;
        }
        log.rows += 1;
        match log.advance(&mut self.symbols) {
            Ok(Some(time)) => turn.0.0 = time,
            Ok(None) => drop(PeekMut::pop(turn)),
            Err(fault) => {
                drop(turn);
                self.stop(fault);
            }
        }
        Some(row)
    }
}

fn moscow() -> TimeZone {
    TimeZone::get("Europe/Moscow").expect("the time zone database is built in")
}

fn in_moscow(time: Timestamp) -> impl std::fmt::Display {
    moscow().to_datetime(time).strftime("%F %T%.3f")
}

/// Turns the exchange's local times into instants, with one look at the time zone a minute.
#[derive(Default)]
struct Minutes {
    latest: Option<(u64, i64)>,
}

impl Minutes {
    /// The time `milliseconds` into the minute that `key` stands for, and `start` spells out.
    #[inline]
    fn time(
        &mut self,
        key: u64,
        milliseconds: u64,
        start: impl FnOnce() -> Option<DateTime>,
    ) -> Option<Timestamp> {
        let minute = match self.latest {
            Some((known, minute)) if known == key => minute,
            _ => {
                let start = start().filter(|start| YEARS.contains(&start.year()))?;
                let minute = moscow().to_timestamp(start).ok()?.as_millisecond();
                self.latest.insert((key, minute)).1
            }
        };
        let milliseconds = Some(milliseconds).filter(|&within| within < 60_000)?;
        Timestamp::from_millisecond(minute + milliseconds as i64).ok()
    }
}
