//! The calendar and the daily schedule.

use std::collections::BTreeSet;

use jiff::civil::Date;
use jiff::tz::TimeZone;

use super::{
    parse, read_date, read_list, read_time_of_day, required, write_date, write_time_of_day,
};
use crate::market::limits::{MAX_CALENDAR_DAYS, MAX_DAILY_SESSIONS};
use crate::market::{Calendar, Fault, Faults, Schedule, ScheduledSession};
use crate::proto::{self, v1};

pub(crate) fn read_calendar(message: &v1::Calendar) -> Result<Calendar, Faults> {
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
        Some(read_days(&message.holidays, |_| None)),
    );
    let holiday = |day| {
        read.holidays
            .contains(&day)
            .then_some("is among the holidays too")
    };
    let weekday = |day| (!Calendar::is_weekend(day)).then_some("must be a Saturday or a Sunday");
    let working_weekends = read_days(&message.working_weekends, |day| {
        holiday(day).or(weekday(day))
    });
    let trading_holidays = read_days(&message.trading_holidays, holiday);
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
    read.schedule = faults.optional("schedule", message.schedule.as_ref().map(read_schedule));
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
    }
}

fn read_time_zone(name: &str) -> Result<TimeZone, Fault> {
    let zone = TimeZone::get(name)
        .ok()
        .filter(|zone| zone.iana_name().is_some());
    zone.ok_or_else(|| Fault::invalid("", name, "must be an IANA time zone, such as Europe/Moscow"))
}

fn read_days(
    days: &[proto::Date],
    objection: impl Fn(Date) -> Option<&'static str>,
) -> Result<BTreeSet<Date>, Faults> {
    let read_day = |&day: &proto::Date| {
        let day = read_date(day)?;
        objection(day).map_or(Ok(day), |rule| Err(Fault::invalid("", day, rule)))
    };
    read_list(days, MAX_CALENDAR_DAYS, read_day).map(BTreeSet::from_iter)
}

fn read_schedule(schedule: &v1::Schedule) -> Result<Schedule, Faults> {
    let mut faults = Faults::default();
    let open = faults.keep_under("open_time", required(schedule.open_time, read_time_of_day));
    let close = faults.keep_under(
        "close_time",
        required(schedule.close_time, read_time_of_day),
    );
    let sessions = faults.keep_under(
        "sessions",
        read_list(&schedule.sessions, MAX_DAILY_SESSIONS, read_session),
    );
    let ((open, close), sessions) = faults.finish(open.zip(close).zip(sessions))?;
    let mut read = Schedule::new(open, close, sessions)?;
    read.runs_sessions = schedule.runs_sessions;
    Ok(read)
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
