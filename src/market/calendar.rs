//! The exchange's trading days and working days.

use std::collections::BTreeSet;

use jiff::Timestamp;
use jiff::civil::{Date, Time, Weekday};
use jiff::tz::{TimeZone, TimeZoneDatabase};

use super::{Code, Fault, Faults, Hours, Schedule};

/// Which days the exchange trades, and at what hours.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Calendar {
    /// The exchange's time zone.
    pub time_zone: TimeZone,
    /// Whether every Saturday and Sunday is a trading day.
    pub trades_on_weekends: bool,
    /// Days with no trading and no work.
    pub holidays: BTreeSet<Date>,
    /// Saturdays and Sundays that are working and trading days.
    pub working_weekends: BTreeSet<Date>,
    /// Trading days that are not working days.
    pub trading_holidays: BTreeSet<Date>,
    /// The hours of a trading day; with none, trading never stops.
    pub schedule: Option<Schedule>,
    /// When prices are fixed while trading goes on, for the first session that starts then or later.
    pub fixing_time: Option<Time>,
    /// The schedule's last session, if it closes the day.
    pub closing_session: Option<Code>,
    /// The hours of a Saturday or a Sunday that is neither a trading day nor a holiday. It has no session.
    pub weekend_hours: Option<Hours>,
}

impl Default for Calendar {
    /// Moscow, Monday to Friday, with no holidays and no schedule.
    fn default() -> Self {
        Self {
            time_zone: Self::find_time_zone("Europe/Moscow")
                .expect("the time zone database is built in"),
            trades_on_weekends: false,
            holidays: BTreeSet::new(),
            working_weekends: BTreeSet::new(),
            trading_holidays: BTreeSet::new(),
            schedule: None,
            fixing_time: None,
            closing_session: None,
            weekend_hours: None,
        }
    }
}

impl Calendar {
    /// A zone of the built-in database. The host's may lack it, or differ from another replica's.
    pub(crate) fn find_time_zone(name: &str) -> Option<TimeZone> {
        let zone = TimeZoneDatabase::bundled().get(name).ok()?;
        zone.iana_name().is_some().then_some(zone)
    }

    /// Whether `date` is a Saturday or a Sunday.
    pub fn is_weekend(date: Date) -> bool {
        matches!(date.weekday(), Weekday::Saturday | Weekday::Sunday)
    }

    /// Whether the exchange trades on `date`.
    pub fn is_trading_day(&self, date: Date) -> bool {
        let is_usual = self.trades_on_weekends || !Self::is_weekend(date);
        let is_added =
            self.working_weekends.contains(&date) || self.trading_holidays.contains(&date);
        (is_usual || is_added) && !self.holidays.contains(&date)
    }

    /// Whether `date` is a working day.
    pub fn is_working_day(&self, date: Date) -> bool {
        let is_off = self.holidays.contains(&date) || self.trading_holidays.contains(&date);
        (!Self::is_weekend(date) || self.working_weekends.contains(&date)) && !is_off
    }

    /// The trading days from `first` on.
    pub fn trading_days_from(&self, first: Date) -> impl Iterator<Item = Date> {
        std::iter::successors(Some(first), |day| day.tomorrow().ok())
            .filter(|&day| self.is_trading_day(day))
    }

    /// The first trading day after `date`.
    pub fn next_trading_day(&self, date: Date) -> Date {
        self.trading_days_from(date)
            .find(|&day| day > date)
            .unwrap_or(Date::MAX)
    }

    /// The exchange's date at `time`.
    pub fn date_at(&self, time: Timestamp) -> Date {
        self.time_zone.to_datetime(time).date()
    }

    /// The instant at which the exchange's clocks show `time` on `date`.
    pub fn instant(&self, date: Date, time: Time) -> Timestamp {
        let edge = if date.year() < 0 {
            Timestamp::MIN
        } else {
            Timestamp::MAX
        };
        self.time_zone
            .to_timestamp(date.to_datetime(time))
            .unwrap_or(edge)
    }

    /// Checks what depends on the schedule against it.
    pub(crate) fn check_against_schedule(&self) -> Faults {
        let mut faults = Faults::default();
        let last = self.schedule.as_ref().and_then(|all| all.sessions().last());
        if let Some(time) = self.fixing_time.filter(|_| last.is_none()) {
            faults.add(Fault::invalid(
                "fixing_time",
                time,
                "needs a scheduled session",
            ));
        }
        match (&self.closing_session, last) {
            (Some(name), None) => {
                faults.add(Fault::invalid(
                    "closing_session",
                    name,
                    "needs a scheduled session",
                ));
            }
            (Some(name), Some(last)) if *name != last.name => {
                let rule = format!("must be the schedule's last session, {}", last.name);
                faults.add(Fault::invalid("closing_session", name, rule));
            }
            _ => {}
        }
        if let Some(hours) = self.weekend_hours {
            let refuse = |rule| Fault::invalid("weekend_open_time", hours.open(), rule);
            if self.schedule.is_none() {
                faults.add(refuse(
                    "needs a schedule, since without one trading never stops",
                ));
            } else if self.trades_on_weekends {
                faults.add(refuse(
                    "cannot go with trades_on_weekends, which gives weekends the schedule's hours and sessions",
                ));
            }
        }
        faults
    }
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn the_next_trading_day_skips_weekends_and_holidays_but_not_working_weekends() {
        let friday = date(2026, 3, 6);
        let mut calendar = Calendar {
            holidays: [date(2026, 3, 9)].into(),
            ..Calendar::default()
        };
        assert_eq!(calendar.next_trading_day(friday), date(2026, 3, 10));
        calendar.working_weekends.insert(date(2026, 3, 7));
        assert_eq!(calendar.next_trading_day(friday), date(2026, 3, 7));
    }

    #[test]
    fn a_trading_holiday_trades_and_does_not_work() {
        let day = date(2026, 1, 5);
        let calendar = Calendar {
            trading_holidays: [day].into(),
            ..Calendar::default()
        };
        assert!(calendar.is_trading_day(day) && !calendar.is_working_day(day));
    }
}
