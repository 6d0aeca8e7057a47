//! The hours of a trading day and its clearing sessions, by the clock. Either may cross midnight.

use std::ops::Range;

use jiff::SignedDuration;
use jiff::civil::Time;

use super::limits::MAX_DAILY_SESSIONS;
use super::{Code, Fault, FaultKind, Faults};

const DAY: SignedDuration = SignedDuration::from_hours(24);

/// A time by the clock, on a trading day's own date or after the midnight that ends it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DayTime {
    pub(super) is_after_midnight: bool,
    pub(super) time: Time,
}

impl DayTime {
    fn since_midnight(self) -> SignedDuration {
        self.time.duration_since(Time::midnight()) + DAY * i32::from(self.is_after_midnight)
    }
}

/// When trading opens and closes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Hours {
    open: Time,
    close: Time,
}

impl Hours {
    /// Checks that the two times differ. A `close` before `open` is on the next day.
    pub fn new(open: Time, close: Time) -> Result<Self, Fault> {
        if open == close {
            return Err(Fault::invalid(
                "",
                close,
                "must differ from the time of opening",
            ));
        }
        Ok(Self { open, close })
    }

    /// When trading opens.
    pub fn open(self) -> Time {
        self.open
    }

    /// When trading closes.
    pub fn close(self) -> Time {
        self.close
    }

    /// Where `time` falls in the day. If trading crosses midnight, whatever is before the opening follows it.
    pub(crate) fn place(self, time: Time) -> DayTime {
        DayTime {
            is_after_midnight: self.close < self.open && time < self.open,
            time,
        }
    }

    /// From `start` until the clock next shows `end`.
    pub(super) fn stretch(self, start: Time, end: Time) -> Range<DayTime> {
        let start = self.place(start);
        start..DayTime {
            is_after_midnight: start.is_after_midnight || end < start.time,
            time: end,
        }
    }

    pub(super) fn whole(self) -> Range<DayTime> {
        self.stretch(self.open, self.close)
    }
}

/// Trading hours, and the clearing sessions for which trading pauses.
#[derive(Debug, Clone, PartialEq)]
pub struct Schedule {
    hours: Hours,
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
    /// When it ends; a time before `start` is after midnight.
    pub end: Time,
}

impl Schedule {
    /// Checks that the sessions follow one another, and that the last one ends before the next day starts.
    pub fn new(open: Time, close: Time, sessions: Vec<ScheduledSession>) -> Result<Self, Faults> {
        Fault::check_limit("sessions", sessions.len(), MAX_DAILY_SESSIONS)?;
        let hours = Hours::new(open, close).map_err(|fault| fault.under("close_time"))?;
        let schedule = Self::assemble(hours, sessions);
        schedule.check().finish(Some(schedule))
    }

    /// A schedule that was checked when it was stored, or is about to be.
    pub(crate) fn assemble(hours: Hours, sessions: Vec<ScheduledSession>) -> Self {
        Self {
            hours,
            sessions,
            runs_sessions: false,
        }
    }

    pub(crate) fn check(&self) -> Faults {
        let mut faults = Faults::default();
        for (index, session) in self.sessions.iter().enumerate() {
            let field = |name| format!("sessions[{index}].{name}");
            let (earlier, start) = (&self.sessions[..index], self.stretch_of(session).start);
            faults.keep_under(field("end_time"), self.check_end(session));
            if let Some(before) = earlier.last()
                && self.check_end(before).is_ok()
                && self.stretch_of(before).end > start
            {
                let rule = format!(
                    "must not be before the previous session's end, {}",
                    before.end
                );
                faults.add(Fault::invalid(field("start_time"), session.start, rule));
            }
            if earlier.iter().any(|other| other.name == session.name) {
                faults.add(Fault::new(
                    FaultKind::Duplicate,
                    field("name"),
                    &session.name,
                    "is given twice",
                ));
            }
        }
        faults
    }

    fn check_end(&self, session: &ScheduledSession) -> Result<(), Fault> {
        let refuse = |rule| Err(Fault::invalid("", session.end, rule));
        let stretch = self.stretch_of(session);
        if stretch.is_empty() {
            return refuse(format!("must be after start_time, {}", session.start));
        }
        let sessions = self
            .sessions
            .iter()
            .map(|other| (other.start, Some(&other.name)));
        let overlapped = sessions
            .chain([(self.open(), None)])
            .filter(|&(start, _)| {
                self.hours.place(start).since_midnight() + DAY < stretch.end.since_midnight()
            })
            .min();
        match overlapped {
            None => Ok(()),
            Some((start, name)) => refuse(format!(
                "is after midnight, and must not pass the next day's {} at {start}",
                name.map_or("opening".to_owned(), |name| format!("session {name}"))
            )),
        }
    }

    /// When trading opens.
    pub fn open(&self) -> Time {
        self.hours.open
    }

    /// When trading closes; a time before the opening is after midnight.
    pub fn close(&self) -> Time {
        self.hours.close
    }

    /// The day's sessions, in order.
    pub fn sessions(&self) -> &[ScheduledSession] {
        &self.sessions
    }

    pub(super) fn hours(&self) -> Hours {
        self.hours
    }

    pub(super) fn stretch_of(&self, session: &ScheduledSession) -> Range<DayTime> {
        self.hours.stretch(session.start, session.end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn faults(hours: [&str; 2], sessions: &[[&str; 3]]) -> String {
        let session = |[name, start, end]: &[&str; 3]| ScheduledSession {
            name: name.parse().unwrap(),
            start: start.parse().unwrap(),
            end: end.parse().unwrap(),
        };
        let [open, close] = hours.map(|time| time.parse().unwrap());
        Schedule::new(open, close, sessions.iter().map(session).collect())
            .err()
            .unwrap_or_default()
            .to_string()
    }

    #[test]
    fn hours_and_sessions_may_cross_midnight() {
        assert_eq!(
            faults(["08:50", "23:50"], &[["main", "23:50", "00:30"]]),
            ""
        );
        let sessions = [["day", "14:00", "14:05"], ["night", "02:00", "02:30"]];
        assert_eq!(faults(["10:00", "02:00"], &sessions), "");
    }

    #[test]
    fn a_session_may_not_run_into_the_next_day() {
        let sessions = [["early", "00:15", "00:20"], ["main", "23:50", "00:30"]];
        assert_eq!(
            faults(["08:50", "23:50"], &sessions),
            "sessions[1].end_time = 00:30:00: is after midnight, and must not pass the next day's session early at 00:15:00"
        );
        // A slip for 19:05 would otherwise be a session of 23 hours.
        assert_eq!(
            faults(["10:00", "23:50"], &[["evening", "18:50", "18:05"]]),
            "sessions[0].end_time = 18:05:00: is after midnight, and must not pass the next day's opening at 10:00:00"
        );
    }

    #[test]
    fn sessions_may_not_overlap_after_midnight() {
        let sessions = [["main", "23:50", "00:30"], ["late", "00:20", "00:40"]];
        assert_eq!(
            faults(["10:00", "02:00"], &sessions),
            "sessions[1].start_time = 00:20:00: must not be before the previous session's end, 00:30:00"
        );
    }
}
