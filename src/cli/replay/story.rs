//! A replayed day as a time line, as JSON, and as courses to draw.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::logs::show;
use crate::cli::json;
use crate::cli::output::TextTable;
use crate::cli::view::{Clock, corridor, count, events, words};
use crate::plot::Course;
use crate::proto::journal::Record;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, adjustment};
use crate::replay::{Day, Pressure};
use crate::wire::read_time;

fn time_of(record: &Record) -> Timestamp {
    record
        .time
        .and_then(|time| read_time(time).ok())
        .unwrap_or_default()
}

fn bodies(record: &Record) -> impl Iterator<Item = &Body> {
    record.events.iter().filter_map(|event| event.body.as_ref())
}

fn bounds(record: &Record) -> impl Iterator<Item = &v1::AssetBounds> {
    bodies(record).filter_map(|body| match body {
        Body::Bounds(bounds) => Some(bounds),
        _ => None,
    })
}

/// The corridors that a record sets, by future or spread.
fn corridors(record: &Record) -> impl Iterator<Item = (&String, &v1::PriceBounds)> {
    bounds(record).flat_map(|bounds| {
        let futures = bounds
            .contracts
            .iter()
            .map(|entry| (&entry.contract, &entry.corridor));
        let spreads = bounds
            .spreads
            .iter()
            .map(|entry| (&entry.spread, &entry.corridor));
        futures
            .chain(spreads)
            .filter_map(|(name, ends)| Some((name, ends.as_ref()?)))
    })
}

fn prices(record: &Record) -> impl Iterator<Item = &v1::SettlementPrice> {
    bodies(record).flat_map(|body| match body {
        Body::Settlement(settlement) => &settlement.prices[..],
        _ => &[],
    })
}

fn session(record: &Record) -> Option<&v1::SessionReport> {
    bodies(record).find_map(|body| match body {
        Body::Session(report) => Some(report),
        _ => None,
    })
}

/// The asset that a record shifts, and how.
fn shift(record: &Record) -> Option<(&String, &v1::Adjustment, &v1::BoundsShift)> {
    bounds(record).find_map(|bounds| {
        let last = bounds
            .adjustments
            .last()
            .filter(|last| last.sequence == record.sequence)?;
        match &last.change {
            Some(adjustment::Change::Shift(shift)) => Some((&bounds.asset, last, shift)),
            _ => None,
        }
    })
}

fn halts(record: &Record) -> impl Iterator<Item = &v1::Halt> {
    bodies(record).filter_map(|body| match body {
        Body::Halt(halt) => Some(halt),
        _ => None,
    })
}

fn missed(record: &Record) -> Option<&v1::MissedSession> {
    bodies(record).find_map(|body| match body {
        Body::MissedSession(missed) => Some(missed),
        _ => None,
    })
}

pub(super) fn json(day: &Day) -> Value {
    let records = || {
        day.records
            .iter()
            .map(|record| (time_of(record), &**record))
    };
    let ends = |record| -> Map<_, _> {
        corridors(record)
            .map(|(name, ends)| (name.clone(), json::of(ends)))
            .collect()
    };
    let sessions = records().filter_map(|(time, record)| {
        let report = session(record)?;
        let prices: Map<_, _> = prices(record).map(|each| (each.contract.clone(), json!(each.price))).collect();
        Some(json!({"time": time, "session": report.session, "prices": prices, "corridors": ends(record)}))
    });
    let shifts = records().filter_map(|(time, record)| {
        let (asset, _, shift) = shift(record)?;
        let mut value = json::of(shift);
        (value["time"], value["asset"], value["corridors"]) =
            (json!(time), json!(asset), ends(record).into());
        Some(value)
    });
    let pressure = day.pressures.iter().map(|each| {
        json!({
            "instrument": each.instrument,
            "direction": words(each.direction),
            "spells": each.spells,
            "longest_start_time": each.longest_start,
            "longest_seconds": each.longest.as_secs_f64(),
            "needed_seconds": each.needed.as_secs_f64(),
        })
    });
    json!({
        "sessions": sessions.collect::<Value>(),
        "shifts": shifts.collect::<Value>(),
        "halts": json::list(records().flat_map(|(_, record)| halts(record))),
        "pressure": pressure.collect::<Value>(),
        "concerns": json::list(records().flat_map(|(_, record)| &record.concerns)),
        "missed_sessions": json::list(records().filter_map(|(_, record)| missed(record))),
    })
}

pub(super) fn totals(day: &Day) -> String {
    let total = |of: fn(&Record) -> usize, noun| {
        count(day.records.iter().map(|record| of(record)).sum(), noun)
    };
    let totals = [
        total(|record| session(record).iter().count(), "session"),
        total(|record| shift(record).iter().count(), "shift"),
        total(|record| halts(record).count(), "halt"),
        total(|record| record.concerns.len(), "concern"),
    ];
    totals.join(", ")
}

/// The kinds of line, in the order that they have at one time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Happening {
    Session,
    Shift,
    Halt,
    Price,
    Corridor,
    Concern,
    Pressure,
}

/// When, what, to whom, and the rest in words.
fn lines(day: &Day, clock: &Clock) -> Vec<(Timestamp, Happening, String, String)> {
    let mut lines = Vec::new();
    for record in &day.records {
        let mut add = |kind, subject: &str, text| {
            lines.push((time_of(record), kind, subject.to_owned(), text))
        };
        let mut ends: BTreeMap<_, _> = corridors(record)
            .map(|(name, ends)| (name, corridor(Some(ends))))
            .collect();
        if let Some(report) = session(record) {
            add(
                Happening::Session,
                report.session(),
                events::session(report),
            );
        }
        if let Some(missed) = missed(record) {
            add(
                Happening::Session,
                &missed.session,
                format!("missed {}", events::missed_session(missed)),
            );
        }
        if let Some((asset, adjustment, _)) = shift(record) {
            add(Happening::Shift, asset, events::adjustment(adjustment));
        }
        halts(record).for_each(|halt| {
            add(
                Happening::Halt,
                &halt.asset,
                format!("until {}", clock.show(halt.resume_time)),
            )
        });
        for each in prices(record) {
            let ends = ends
                .remove(&each.contract)
                .map(|ends| format!(", corridor {ends}"));
            add(
                Happening::Price,
                &each.contract,
                each.price.clone() + &ends.unwrap_or_default(),
            );
        }
        ends.into_iter()
            .for_each(|(name, ends)| add(Happening::Corridor, name, ends));
        for concern in &record.concerns {
            add(
                Happening::Concern,
                &concern.asset,
                format!("{}: {}", words(concern.severity()), concern.message),
            );
        }
    }
    let pressure = |each: &Pressure| {
        let (direction, spells) = (words(each.direction), count(each.spells, "spell"));
        let (longest, needed) = (each.longest.as_secs(), each.needed.as_secs());
        let text = format!(
            "{direction} for {longest} s, where {needed} s make a shift; the longest of {spells}"
        );
        (
            each.longest_start,
            Happening::Pressure,
            each.instrument.clone(),
            text,
        )
    };
    lines.extend(day.pressures.iter().map(pressure));
    lines
}

/// The time line, beside the unchanged day's if there is one.
pub(super) fn table(day: &Day, unchanged: Option<&Day>, clock: &Clock) -> TextTable {
    let days: Vec<_> = unchanged.into_iter().chain([day]).collect();
    let mut merged = BTreeMap::<_, [Vec<String>; 2]>::new();
    for (column, day) in days.iter().enumerate() {
        for (time, kind, subject, text) in lines(day, clock) {
            merged.entry((time, kind, subject)).or_default()[column].push(text);
        }
    }
    let columns: &[_] = if unchanged.is_some() {
        &["unchanged", "changed"]
    } else {
        &["what"]
    };
    let mut table = TextTable::new(["time", "event", "subject"].iter().chain(columns));
    for ((time, kind, subject), texts) in merged {
        let texts = &texts[..days.len()];
        for line in 0..texts.iter().map(Vec::len).max().unwrap_or(0) {
            let texts = texts
                .iter()
                .map(|texts| texts.get(line).cloned().unwrap_or_default());
            table.row(
                [show(clock, time), words(kind), subject.clone()]
                    .into_iter()
                    .chain(texts),
            );
        }
    }
    table
}

/// The course of each instrument that traded and has a corridor.
pub(super) fn courses(day: &Day, unchanged: Option<&Day>) -> BTreeMap<String, Course> {
    let course = |(name, trades): (&String, &Vec<(Timestamp, f64)>)| {
        (
            name.clone(),
            Course {
                trades: trades.clone(),
                ..Course::default()
            },
        )
    };
    let mut courses: BTreeMap<_, _> = day.trades.iter().map(course).collect();
    let days = [(day, true)]
        .into_iter()
        .chain(unchanged.map(|day| (day, false)));
    for (day, is_shown) in days {
        for record in &day.records {
            let time = time_of(record);
            for (name, ends) in corridors(record) {
                if let (Some(course), Ok(lower), Ok(upper)) = (
                    courses.get_mut(name),
                    ends.lower.parse(),
                    ends.upper.parse(),
                ) {
                    let corridor = if is_shown {
                        &mut course.corridor
                    } else {
                        &mut course.unchanged
                    };
                    corridor.push((time, [lower, upper]));
                }
            }
            for each in prices(record).filter(|_| is_shown) {
                if let (Some(course), Ok(price)) =
                    (courses.get_mut(&each.contract), each.price.parse())
                {
                    course.settlements.push((time, price));
                }
            }
        }
    }
    courses.retain(|_, course| !course.corridor.is_empty());
    courses
}
