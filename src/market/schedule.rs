//! The hours of a trading day, and what the market is doing at any instant.

use jiff::Timestamp;
use jiff::civil::{Date, Time};

use super::limits::MAX_DAILY_SESSIONS;
use super::{Calendar, Code, Fault, FaultKind, Faults};

/// Trading hours, and the clearing sessions for which trading pauses.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    open: Time,
    close: Time,
    sessions: Vec<ScheduledSession>,
    pub(crate) runs_sessions: bool,
}

/// One daily clearing session.
#[derive(Debug, Clone, PartialEq)]
pub struct ScheduledSession {
    /// Its name, such as `evening`.
    pub name: Code,
    /// When it starts.
    pub start: Time,
    /// When it ends.
    pub end: Time,
}

impl Schedule {
    /// Checks that the day runs forward and that its sessions follow one another.
    pub fn new(open: Time, close: Time, sessions: Vec<ScheduledSession>) -> Result<Self, Faults> {
        Fault::check_limit("sessions", sessions.len(), MAX_DAILY_SESSIONS)?;
        let mut faults = Faults::default();
        if close <= open {
            faults.add(Fault::invalid(
                "close_time",
                close,
                format!("must be after open_time, {open}"),
            ));
        }
        for (index, session) in sessions.iter().enumerate() {
            let field = |name| format!("sessions[{index}].{name}");
            if session.end <= session.start {
                faults.add(Fault::invalid(
                    field("end_time"),
                    session.end,
                    format!("must be after start_time, {}", session.start),
                ));
            }
            if let Some(before) = sessions[..index]
                .last()
                .filter(|before| before.end > session.start)
            {
                let rule = format!(
                    "must not be before the previous session's end, {}",
                    before.end
                );
                faults.add(Fault::invalid(field("start_time"), session.start, rule));
            }
            if sessions[..index]
                .iter()
                .any(|other| other.name == session.name)
            {
                faults.add(Fault::new(
                    FaultKind::Duplicate,
                    field("name"),
                    &session.name,
                    "is given twice",
                ));
            }
        }
        faults.finish(Some(Self {
            open,
            close,
            sessions,
            runs_sessions: false,
        }))
    }

    /// When trading opens.
    pub fn open(&self) -> Time {
        self.open
    }

    /// When trading closes.
    pub fn close(&self) -> Time {
        self.close
    }

    /// The day's sessions, in order.
    pub fn sessions(&self) -> &[ScheduledSession] {
        &self.sessions
    }

    fn phase(&self, time: Time) -> Phase {
        if self
            .sessions
            .iter()
            .any(|session| (session.start..session.end).contains(&time))
        {
            Phase::Clearing
        } else if (self.open..self.close).contains(&time) {
            Phase::Trading
        } else {
            Phase::Closed
        }
    }
}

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
    /// The trading day.
    pub date: Date,
    /// The session's name.
    pub name: Code,
    /// When it starts.
    pub start: Timestamp,
    /// When it ends.
    pub end: Timestamp,
}

impl Calendar {
    /// The phase at `time`, and how long it lasts.
    pub fn phase_at(&self, time: Timestamp) -> PhaseWindow {
        let Some(schedule) = &self.schedule else {
            return PhaseWindow {
                phase: Phase::Trading,
                start: Timestamp::MIN,
                end: Timestamp::MAX,
            };
        };
        let date = self.date_at(time);
        let mut window = PhaseWindow {
            phase: Phase::Closed,
            start: self.instant(date, Time::midnight()),
            end: date
                .tomorrow()
                .map_or(Timestamp::MAX, |day| self.instant(day, Time::midnight())),
        };
        if !self.is_trading_day(date) {
            return window;
        }
        let sessions = schedule
            .sessions
            .iter()
            .flat_map(|session| [session.start, session.end]);
        for edge in sessions.chain([schedule.open, schedule.close]) {
            let instant = self.instant(date, edge);
            if instant > time {
                window.end = window.end.min(instant);
            } else if instant >= window.start {
                (window.start, window.phase) = (instant, schedule.phase(edge));
            }
        }
        window
    }

    /// The scheduled sessions that end after `time`, in order. The first may be under way.
    pub fn sessions_after(&self, time: Timestamp) -> impl Iterator<Item = SessionSlot> {
        let sessions = self.schedule.as_ref().map_or(&[][..], Schedule::sessions);
        let days = self
            .trading_days_from(self.date_at(time))
            .take_while(move |_| !sessions.is_empty());
        let slots = days.flat_map(move |date| {
            sessions.iter().map(move |session| SessionSlot {
                date,
                name: session.name.clone(),
                start: self.instant(date, session.start),
                end: self.instant(date, session.end),
            })
        });
        slots.filter(move |slot| slot.end > time)
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::{date, time};

    use super::*;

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
}
