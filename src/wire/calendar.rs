//! The calendar and the daily schedule.

use std::collections::BTreeSet;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{
    parse, read_date, read_list, read_time_of_day, required, write_date, write_time_of_day,
};
use crate::market::limits::{MAX_CALENDAR_DAYS, MAX_DAILY_SESSIONS};
use crate::market::{Calendar, Fault, Faults, Hours, Schedule, ScheduledSession, Scrutiny};
use crate::proto::{self, v1};

pub(crate) fn read_calendar(message: &v1::Calendar) -> Result<Calendar, Faults> {
    read(message, Scrutiny::Request)
}

/// Reads a calendar that an engine accepted, perhaps under the checks of an earlier release.
pub(crate) fn read_stored_calendar(message: &v1::Calendar) -> Result<Calendar, Faults> {
    read(message, Scrutiny::Stored)
}

fn read(message: &v1::Calendar, scrutiny: Scrutiny) -> Result<Calendar, Faults> {
    let (mut read, mut faults) = (Calendar::default(), Faults::default());
    faults.set(
        "time_zone",
        &mut read.time_zone,
        message.time_zone.as_deref().map(read_time_zone),
    );
    read.trades_on_weekends = message.trades_on_weekends;
    faults.set(
        "holidays",
        &mut read.holidays,
        Some(read_days(&message.holidays, scrutiny, |_| None)),
    );
    let holiday = |day| {
        read.holidays
            .contains(&day)
            .then_some("is among the holidays too")
    };
    let weekday = |day| (!Calendar::is_weekend(day)).then_some("must be a Saturday or a Sunday");
    let working_weekends = read_days(&message.working_weekends, scrutiny, |day| {
        holiday(day).or(weekday(day))
    });
    let trading_holidays = read_days(&message.trading_holidays, scrutiny, holiday);
    faults.set(
        "working_weekends",
        &mut read.working_weekends,
        Some(working_weekends),
    );
    faults.set(
        "trading_holidays",
        &mut read.trading_holidays,
        Some(trading_holidays),
    );
    let schedule = message
        .schedule
        .as_ref()
        .map(|schedule| read_schedule(schedule, scrutiny));
    read.schedule = faults.optional("schedule", schedule);
    read.fixing_time = faults.optional("fixing_time", message.fixing_time.map(read_time_of_day));
    read.closing_session = faults.optional(
        "closing_session",
        message.closing_session.as_ref().map(parse),
    );
    let (open, close) = (message.weekend_open_time, message.weekend_close_time);
    if open.or(close).is_some() {
        read.weekend_hours = faults.keep(read_hours("weekend_", open, close));
    }
    if read.schedule.is_some() == message.schedule.is_some() {
        faults.add(scrutiny.check(|| read.check_against_schedule()));
    }
    faults.finish(Some(read))
}

pub(crate) fn write_calendar(calendar: &Calendar) -> v1::Calendar {
    let write_days = |days: &BTreeSet<Date>| days.iter().copied().map(write_date).collect();
    v1::Calendar {
        time_zone: calendar.time_zone.iana_name().map(str::to_owned),
        trades_on_weekends: calendar.trades_on_weekends,
        holidays: write_days(&calendar.holidays),
        working_weekends: write_days(&calendar.working_weekends),
        trading_holidays: write_days(&calendar.trading_holidays),
        schedule: calendar.schedule.as_ref().map(write_schedule),
        change_sequence: 0,
        change_time: None,
        fixing_time: calendar.fixing_time.map(write_time_of_day),
        closing_session: calendar.closing_session.as_ref().map(ToString::to_string),
        weekend_open_time: calendar
            .weekend_hours
            .map(Hours::open)
            .map(write_time_of_day),
        weekend_close_time: calendar
            .weekend_hours
            .map(Hours::close)
            .map(write_time_of_day),
    }
}

fn read_time_zone(name: &str) -> Result<TimeZone, Fault> {
    Calendar::find_time_zone(name)
        .ok_or_else(|| Fault::invalid("", name, "must be an IANA time zone, such as Europe/Moscow"))
}

fn read_days(
    days: &[proto::Date],
    scrutiny: Scrutiny,
    objection: impl Fn(Date) -> Option<&'static str>,
) -> Result<BTreeSet<Date>, Faults> {
    let read_day = |&day: &proto::Date| {
        let day = read_date(day)?;
        let objected = || objection(day).map(|rule| Fault::invalid("", day, rule));
        scrutiny
            .check(|| objected().into_iter().collect())
            .finish(Some(day))
    };
    read_list(days, scrutiny.limit(MAX_CALENDAR_DAYS), read_day).map(BTreeSet::from_iter)
}

/// Reads the fields `open_time` and `close_time`, whose names start with `prefix`.
pub(crate) fn read_hours(
    prefix: &str,
    open: Option<proto::TimeOfDay>,
    close: Option<proto::TimeOfDay>,
) -> Result<Hours, Faults> {
    let mut faults = Faults::default();
    let [open_field, close_field] =
        ["open_time", "close_time"].map(|name| format!("{prefix}{name}"));
    let open = faults.keep_under(open_field, required(open, read_time_of_day));
    let close = faults.keep_under(&close_field, required(close, read_time_of_day));
    let (open, close) = faults.finish(open.zip(close))?;
    Ok(Hours::new(open, close).map_err(|fault| fault.under(&close_field))?)
}

fn read_schedule(schedule: &v1::Schedule, scrutiny: Scrutiny) -> Result<Schedule, Faults> {
    let mut faults = Faults::default();
    let hours = faults.keep(read_hours("", schedule.open_time, schedule.close_time));
    let sessions = faults.keep_under(
        "sessions",
        read_list(
            &schedule.sessions,
            scrutiny.limit(MAX_DAILY_SESSIONS),
            read_session,
        ),
    );
    let (hours, sessions) = faults.finish(hours.zip(sessions))?;
    let mut read = Schedule::assemble(hours, sessions);
    read.runs_sessions = schedule.runs_sessions;
    scrutiny.check(|| read.check()).finish(Some(read))
}

fn read_session(session: &v1::ScheduledSession) -> Result<ScheduledSession, Faults> {
    let mut faults = Faults::default();
    let name = faults.keep_under("name", parse(&session.name));
    let start = faults.keep_under("start_time", required(session.start_time, read_time_of_day));
    let end = faults.keep_under("end_time", required(session.end_time, read_time_of_day));
    faults.finish(
        name.zip(start)
            .zip(end)
            .map(|((name, start), end)| ScheduledSession { name, start, end }),
    )
}

fn write_schedule(schedule: &Schedule) -> v1::Schedule {
    let write_session = |session: &ScheduledSession| v1::ScheduledSession {
        name: session.name.to_string(),
        start_time: Some(write_time_of_day(session.start)),
        end_time: Some(write_time_of_day(session.end)),
    };
    v1::Schedule {
        open_time: Some(write_time_of_day(schedule.open())),
        close_time: Some(write_time_of_day(schedule.close())),
        sessions: schedule.sessions().iter().map(write_session).collect(),
        runs_sessions: schedule.runs_sessions,
    }
}
