//! Reading the tables of the whole market: its settings, schedule, special days and groups.

use std::collections::BTreeMap;

use jiff::civil::{Date, Time};

use super::folder::Folder;
use super::text::Spellings;
use crate::files::table::Table;
use crate::market::{Fault, Faults};
use crate::proto::{self, v1};
use crate::wire::calendar::read_hours;
use crate::wire::{write_date, write_time_of_day};

/// One of the calendar's lists of days.
pub(super) struct DayKind {
    pub name: &'static str,
    pub get: fn(&v1::Calendar) -> &[proto::Date],
    get_mut: fn(&mut v1::Calendar) -> &mut Vec<proto::Date>,
}

pub(super) const DAY_KINDS: [DayKind; 3] = [
    DayKind {
        name: "holiday",
        get: |all| &all.holidays,
        get_mut: |all| &mut all.holidays,
    },
    DayKind {
        name: "working_weekend",
        get: |all| &all.working_weekends,
        get_mut: |all| &mut all.working_weekends,
    },
    DayKind {
        name: "trading_holiday",
        get: |all| &all.trading_holidays,
        get_mut: |all| &mut all.trading_holidays,
    },
];

pub(super) fn read(
    folder: &mut Folder,
) -> Result<Option<(v1::Calendar, v1::MarketParameters)>, Faults> {
    let Some(mut table) = folder.table("market", &[&["time_zone"]])? else {
        folder.check_none_of(&["schedule", "calendar", "groups"], "market")?;
        return Ok(None);
    };
    let (mut calendar, mut parameters) = read_settings(folder, &mut table)?;
    let mut faults = Faults::default();
    faults.keep(read_sessions(folder, &mut calendar));
    faults.keep(read_days(folder, &mut calendar));
    faults.keep(read_groups(folder, &mut parameters));
    faults.finish(Some(Some((calendar, parameters))))
}

fn read_settings(
    folder: &mut Folder,
    table: &mut Table,
) -> Result<(v1::Calendar, v1::MarketParameters), Faults> {
    let (zone, weekends) = (
        table.column::<&str>(&["time_zone"]),
        table.column::<bool>(&["trades_on_weekends"]),
    );
    let (open, close) = (
        table.column::<Time>(&["open_time"]),
        table.column::<Time>(&["close_time"]),
    );
    let runs_sessions = table.column::<bool>(&["runs_sessions"]);
    let curves = table.column::<u32>(&["volatility_curve_count"]);
    let periods = table.column::<u32>(&["expiry_scenario_periods"]);
    let (fixing, closing_session) = (
        table.column::<Time>(&["fixing_time"]),
        table.column::<&str>(&["closing_session"]),
    );
    let (weekend_open, weekend_close) = (
        table.column::<Time>(&["weekend_open_time"]),
        table.column::<Time>(&["weekend_close_time"]),
    );
    folder.warn_of_unused_columns(table);
    let rows = table.rows(|row| {
        let schedule = v1::Schedule {
            open_time: row.optional(open).map(write_time_of_day),
            close_time: row.optional(close).map(write_time_of_day),
            runs_sessions: row.optional(runs_sessions).unwrap_or_default(),
            sessions: Vec::new(),
        };
        let calendar = v1::Calendar {
            time_zone: row.optional(zone).map(str::to_owned),
            trades_on_weekends: row.optional(weekends).unwrap_or_default(),
            schedule: Some(schedule).filter(|schedule| *schedule != v1::Schedule::default()),
            fixing_time: row.optional(fixing).map(write_time_of_day),
            closing_session: row.optional(closing_session).map(str::to_owned),
            weekend_open_time: row.optional(weekend_open).map(write_time_of_day),
            weekend_close_time: row.optional(weekend_close).map(write_time_of_day),
            ..Default::default()
        };
        let parameters = v1::MarketParameters {
            volatility_curve_count: row.optional(curves),
            expiry_scenario_periods: row.optional(periods),
            inter_contract_groups: Vec::new(),
        };
        folder.places.row("", "", table.name(), row.line());
        Some((calendar, parameters))
    })?;
    let [only] = rows
        .try_into()
        .map_err(|_| Fault::invalid(table.name(), "", "must have one row"))?;
    Ok(only)
}

fn read_sessions(folder: &mut Folder, calendar: &mut v1::Calendar) -> Result<(), Faults> {
    let Some(mut table) = folder.table("schedule", &[&["session"], &["start_time"]])? else {
        return Ok(());
    };
    let name = table.column::<&str>(&["session"]);
    let (start, end) = (
        table.column::<Time>(&["start_time"]),
        table.column::<Time>(&["end_time"]),
    );
    folder.warn_of_unused_columns(&table);
    let mut rows = table.rows_or_none(|row| {
        let (name, start, end) = (row.required(name), row.required(start), row.required(end));
        Some((start?, end?, name?, row.line()))
    })?;
    let hours = calendar
        .schedule
        .as_ref()
        .and_then(|schedule| read_hours("", schedule.open_time, schedule.close_time).ok());
    rows.sort_by_key(|&row| (hours.map(|hours| hours.place(row.0)), row));
    for (index, (start, end, name, line)) in rows.into_iter().enumerate() {
        folder.places.row(
            "",
            format!("calendar.schedule.sessions[{index}]"),
            table.name(),
            line,
        );
        calendar
            .schedule
            .get_or_insert_default()
            .sessions
            .push(v1::ScheduledSession {
                name: name.to_owned(),
                start_time: Some(write_time_of_day(start)),
                end_time: Some(write_time_of_day(end)),
            });
    }
    Ok(())
}

fn read_days(folder: &mut Folder, calendar: &mut v1::Calendar) -> Result<(), Faults> {
    let Some(mut table) = folder.table("calendar", &[&["date"], &["kind"]])? else {
        return Ok(());
    };
    let (date, kind) = (
        table.column::<Date>(&["date"]),
        table.column::<&str>(&["kind"]),
    );
    folder.warn_of_unused_columns(&table);
    let read = table.rows_or_none(|row| {
        let (date, name) = (
            row.required(date),
            row.required(kind)?.to_lowercase().replace([' ', '-'], "_"),
        );
        let Some(found) = DAY_KINDS.iter().find(|known| known.name == name) else {
            row.refuse(
                kind,
                format!(
                    "must be one of {}",
                    DAY_KINDS.map(|known| known.name).join(", ")
                ),
            );
            return None;
        };
        let days = (found.get_mut)(calendar);
        folder.places.cell(
            "",
            format!("calendar.{name}s[{}]", days.len()),
            table.name(),
            row.line(),
            "date",
        );
        days.push(write_date(date?));
        Some(())
    });
    read.map(drop)
}

fn read_groups(folder: &mut Folder, parameters: &mut v1::MarketParameters) -> Result<(), Faults> {
    let Some(mut table) = folder.table("groups", &[&["group"], &["asset"]])? else {
        return Ok(());
    };
    let (group, asset) = (
        table.column::<&str>(&["group"]),
        table.column::<&str>(&["asset"]),
    );
    folder.warn_of_unused_columns(&table);
    let mut groups = BTreeMap::<_, BTreeMap<_, _>>::new();
    let mut spellings = Spellings::default();
    table.rows_or_none(|row| {
        let code = row.required(group)?;
        row.check(group, spellings.check(code))?;
        let member = row.optional(asset).map(|asset| (asset, row.line()));
        groups.entry(code).or_default().extend(member);
        Some(())
    })?;
    for (index, (code, members)) in groups.into_iter().enumerate() {
        let path = format!("market_parameters.inter_contract_groups[{index}]");
        for (position, &line) in members.values().enumerate() {
            folder
                .places
                .cell("", format!("{path}.code"), table.name(), line, "group");
            folder.places.cell(
                "",
                format!("{path}.assets[{position}]"),
                table.name(),
                line,
                "asset",
            );
        }
        let assets = members.into_keys().map(str::to_owned).collect();
        parameters
            .inter_contract_groups
            .push(v1::InterContractGroup {
                code: code.to_owned(),
                assets,
            });
    }
    Ok(())
}
