//! The schedule laid over the calendar: what the market is doing at any instant, and when each session is due.

use std::iter::successors;
use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::{Date, Time};

use super::schedule::DayTime;
use super::{Calendar, Code, Hours, Sampling, Schedule};

/// What the schedule says that the market is doing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// Trading.
    Trading,
    /// In a clearing session.
    Clearing,
    /// Closed.
    Closed,
}

/// A stretch of time in which the phase stays the same.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct PhaseWindow {
    /// The phase.
    pub phase: Phase,
    /// Its first instant.
    pub start: Timestamp,
    /// The first instant at which it may differ.
    pub end: Timestamp,
}

/// One scheduled session on one trading day.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionSlot {
    /// The trading day, even if the session is after its midnight.
    pub date: Date,
    /// The session's name.
    pub name: Code,
    /// When it starts.
    pub start: Timestamp,
    /// When it ends.
    pub end: Timestamp,
    /// Whether it closes the day (section 12.6).
    pub closes_day: bool,
}

impl Calendar {
    /// The phase at `time`, and how long it lasts.
    pub fn phase_at(&self, time: Timestamp) -> PhaseWindow {
        let mut window = PhaseWindow {
            phase: Phase::Trading,
            start: Timestamp::MIN,
            end: Timestamp::MAX,
        };
        if self.schedule.is_none() {
            return window;
        }
        window.phase = Phase::Closed;
        let today = self.date_at(time);
        let neighbours = [today.yesterday(), today.tomorrow()].map(Result::ok);
        let neighbours = neighbours.into_iter().flatten();
        let crosses_midnight = self.crosses_midnight();
        let dates = neighbours.filter(|_| crosses_midnight).chain([today]);
        for (phase, stretch) in dates.flat_map(|date| self.stretches_on(date)) {
            if stretch.contains(&time) && window.phase != Phase::Clearing {
                window.phase = phase;
            }
            for edge in [stretch.start, stretch.end] {
                window.narrow(edge, time);
            }
        }
        if window.phase == Phase::Closed {
            for is_after_midnight in [false, true] {
                let midnight = DayTime {
                    is_after_midnight,
                    time: Time::midnight(),
                };
                window.narrow(self.instant_of(today, midnight), time);
            }
        }
        window
    }

    /// The date that `time` belongs to: the day before, for as long as its trading or its sessions go on.
    pub fn trading_date_at(&self, time: Timestamp) -> Date {
        let today = self.date_at(time);
        let goes_on = |&date: &Date| {
            self.stretches_on(date)
                .any(|(_, stretch)| stretch.end > time)
        };
        today.yesterday().ok().filter(goes_on).unwrap_or(today)
    }

    /// When trading opens and closes on `date`, if there is a schedule and it does.
    pub fn hours_on(&self, date: Date) -> Option<Range<Timestamp>> {
        let hours = if self.is_trading_day(date) {
            self.schedule.as_ref()?.hours()
        } else if Self::is_weekend(date) && !self.holidays.contains(&date) {
            self.weekend_hours?
        } else {
            return None;
        };
        Some(self.instants_of(date, hours.whole()))
    }

    /// The scheduled sessions that end after `time`, in order. The first may be under way.
    pub fn sessions_after(&self, time: Timestamp) -> impl Iterator<Item = SessionSlot> {
        let has_sessions = self
            .schedule
            .as_ref()
            .is_some_and(|all| !all.sessions().is_empty());
        self.trading_days_from(self.trading_date_at(time))
            .take_while(move |_| has_sessions)
            .flat_map(|date| self.sessions_on(date))
            .filter(move |slot| slot.end > time)
    }

    /// The sessions that `date` has if it is a trading day.
    pub fn sessions_on(&self, date: Date) -> impl Iterator<Item = SessionSlot> {
        self.schedule.iter().flat_map(move |schedule| {
            schedule.sessions().iter().map(move |session| {
                let Range { start, end } = self.instants_of(date, schedule.stretch_of(session));
                SessionSlot {
                    date,
                    name: session.name.clone(),
                    start,
                    end,
                    closes_day: self.closing_session.as_ref() == Some(&session.name),
                }
            })
        })
    }

    /// When an asset's first sample for a session is due: MDtime before its prices are fixed.
    pub fn first_sample_time(&self, slot: &SessionSlot, sampling: &Sampling) -> Timestamp {
        let fixing_time = sampling.fixing_time.or(self.fixing_time);
        let fixing = fixing_time.and_then(|time| self.fixing_before(slot, time));
        fixing.unwrap_or(slot.start) - sampling.lead_for(&slot.name).get()
    }

    /// The instant at which a trading day's clock shows `time`, if `slot` is the first session then or later.
    fn fixing_before(&self, slot: &SessionSlot, time: Time) -> Option<Timestamp> {
        let schedule = self.schedule.as_ref()?;
        let (hours, sessions) = (schedule.hours(), schedule.sessions());
        let fixing = hours.place(time);
        let (date, session) = match sessions
            .iter()
            .find(|next| hours.place(next.start) >= fixing)
        {
            Some(session) => (slot.date, session),
            None => {
                let mut earlier =
                    successors(slot.date.yesterday().ok(), |day| day.yesterday().ok());
                (
                    earlier.find(|&day| self.is_trading_day(day))?,
                    sessions.first()?,
                )
            }
        };
        (session.name == slot.name).then(|| self.instant_of(date, fixing))
    }

    fn crosses_midnight(&self) -> bool {
        let hours = self
            .schedule
            .iter()
            .map(Schedule::hours)
            .chain(self.weekend_hours);
        let last_session = |all: &Schedule| Some(all.stretch_of(all.sessions().last()?));
        hours
            .map(Hours::whole)
            .chain(self.schedule.as_ref().and_then(last_session))
            .any(|stretch| stretch.end.is_after_midnight)
    }

    /// The trading and the clearing that belong to `date`.
    fn stretches_on(&self, date: Date) -> impl Iterator<Item = (Phase, Range<Timestamp>)> {
        let sessions = self.is_trading_day(date).then(|| self.sessions_on(date));
        let clearing = |slot: SessionSlot| (Phase::Clearing, slot.start..slot.end);
        let trading = self.hours_on(date).map(|hours| (Phase::Trading, hours));
        sessions.into_iter().flatten().map(clearing).chain(trading)
    }

    fn instant_of(&self, date: Date, moment: DayTime) -> Timestamp {
        let date = if moment.is_after_midnight {
            date.tomorrow()
        } else {
            Ok(date)
        };
        date.map_or(Timestamp::MAX, |date| self.instant(date, moment.time))
    }

    fn instants_of(&self, date: Date, stretch: Range<DayTime>) -> Range<Timestamp> {
        self.instant_of(date, stretch.start)..self.instant_of(date, stretch.end)
    }
}

impl PhaseWindow {
    /// Keeps the part that lies on the same side of `edge` as `time`.
    fn narrow(&mut self, edge: Timestamp, time: Timestamp) {
        if edge > time {
            self.end = self.end.min(edge);
        } else {
            self.start = self.start.max(edge);
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::{date, time};

    use super::*;
    use crate::market::ScheduledSession;

    fn calendar() -> Calendar {
        let day = ScheduledSession {
            name: "day".parse().unwrap(),
            start: time(14, 0, 0, 0),
            end: time(14, 5, 0, 0),
        };
        let schedule = Schedule::new(time(10, 0, 0, 0), time(23, 50, 0, 0), vec![day]).unwrap();
        Calendar {
            schedule: Some(schedule),
            ..Calendar::default()
        }
    }

    #[test]
    fn a_trading_day_passes_through_its_phases() {
        let calendar = calendar();
        let mut now = calendar.instant(date(2026, 3, 6), Time::midnight());
        let phases = [(); 6].map(|()| {
            let window = calendar.phase_at(now);
            assert_eq!(window.start, now);
            now = window.end;
            window.phase
        });
        use Phase::{Clearing, Closed, Trading};
        assert_eq!(phases, [Closed, Trading, Clearing, Trading, Closed, Closed]);
    }

    #[test]
    fn after_fridays_session_comes_mondays() {
        let calendar = calendar();
        let end = calendar.instant(date(2026, 3, 6), time(14, 5, 0, 0));
        assert_eq!(
            calendar.sessions_after(end).next().unwrap().date,
            date(2026, 3, 9)
        );
    }

    /// Trading from 08:50, prices fixed at 19:00, one clearing across midnight, and weekends from 10:00 to 19:00.
    fn since_march_2026() -> Calendar {
        let main = ScheduledSession {
            name: "main".parse().unwrap(),
            start: time(23, 50, 0, 0),
            end: time(0, 30, 0, 0),
        };
        Calendar {
            fixing_time: Some(time(19, 0, 0, 0)),
            closing_session: Some(main.name.clone()),
            weekend_hours: Hours::new(time(10, 0, 0, 0), time(19, 0, 0, 0)).ok(),
            schedule: Schedule::new(time(8, 50, 0, 0), main.start, vec![main]).ok(),
            ..Calendar::default()
        }
    }

    /// An instant in April 2026, whose third day is a Friday.
    fn april(day: i8, hour: i8, minute: i8) -> Timestamp {
        Calendar::default().instant(date(2026, 4, day), time(hour, minute, 0, 0))
    }

    fn window(calendar: &Calendar, time: Timestamp) -> (Phase, Timestamp, Timestamp) {
        let window = calendar.phase_at(time);
        (window.phase, window.start, window.end)
    }

    #[test]
    fn fridays_clearing_runs_into_a_saturday_that_trades_and_does_not_clear() {
        let mut calendar = since_march_2026();
        calendar.holidays.insert(date(2026, 4, 5));
        for (phase, start, end) in [
            (Phase::Trading, april(3, 8, 50), april(3, 23, 50)),
            (Phase::Clearing, april(3, 23, 50), april(4, 0, 30)),
            (Phase::Closed, april(4, 0, 30), april(4, 10, 0)),
            (Phase::Trading, april(4, 10, 0), april(4, 19, 0)),
            (Phase::Closed, april(5, 0, 0), april(6, 0, 0)),
            (Phase::Closed, april(6, 0, 0), april(6, 8, 50)),
        ] {
            for time in [start, end - jiff::SignedDuration::from_nanos(1)] {
                assert_eq!(window(&calendar, time), (phase, start, end));
            }
        }
        let next = |time| calendar.sessions_after(time).next().unwrap();
        assert_eq!(next(april(4, 0, 10)).date, date(2026, 4, 3));
        assert!(next(april(4, 0, 10)).closes_day);
        assert_eq!(next(april(4, 0, 30)).date, date(2026, 4, 6));
        assert_eq!(calendar.trading_date_at(april(4, 0, 10)), date(2026, 4, 3));
        assert_eq!(calendar.trading_date_at(april(4, 0, 30)), date(2026, 4, 4));
    }

    #[test]
    fn midnight_does_not_break_trading_that_crosses_it() {
        let calendar = Calendar {
            schedule: Schedule::new(time(10, 0, 0, 0), time(2, 0, 0, 0), Vec::new()).ok(),
            ..Calendar::default()
        };
        let friday = (Phase::Trading, april(3, 10, 0), april(4, 2, 0));
        assert_eq!(window(&calendar, april(3, 23, 0)), friday);
        assert_eq!(window(&calendar, april(4, 1, 0)), friday);
        assert_eq!(calendar.phase_at(april(6, 1, 0)).phase, Phase::Closed);
    }

    #[test]
    fn sampling_counts_back_from_the_fixing_time_that_comes_before_the_session() {
        let first = |calendar: &Calendar, sampling: &Sampling| {
            let monday = calendar.sessions_on(date(2026, 4, 6)).next().unwrap();
            calendar.first_sample_time(&monday, sampling)
        };
        let mut sampling = Sampling::default();
        assert_eq!(first(&calendar(), &sampling), april(6, 13, 58));
        assert_eq!(first(&since_march_2026(), &sampling), april(6, 18, 58));
        sampling.fixing_time = Some(time(18, 40, 0, 0));
        assert_eq!(first(&since_march_2026(), &sampling), april(6, 18, 38));
        assert_eq!(first(&calendar(), &sampling), april(3, 18, 38));
    }
}
