//! Dates, times, enums and lists: the pieces that every other conversion is made of.

use std::ops::RangeInclusive;
use std::str::FromStr;

use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Timestamp};

use crate::market::{Fault, Faults, Period};
use crate::proto::{self, v1};

/// The years that a date or a time may be in; adding any term or notice to one stays in range.
const YEARS: RangeInclusive<i32> = 1970..=2199;
/// The same years, in seconds since 1970.
const SECONDS: RangeInclusive<i64> = 0..=7_258_118_399;
/// Characters in a reason.
const MAX_REASON_CHARS: usize = 2_000;

pub(crate) fn read_date(date: proto::Date) -> Result<Date, Fault> {
    let proto::Date { year, month, day } = date;
    let parts = i8::try_from(month)
        .ok()
        .zip(i8::try_from(day).ok())
        .filter(|_| YEARS.contains(&year));
    parts
        .and_then(|(month, day)| Date::new(year as i16, month, day).ok())
        .ok_or_else(|| {
            let rule = format!("must be a date from {} to {}", YEARS.start(), YEARS.end());
            Fault::invalid("", format!("{year:04}-{month:02}-{day:02}"), rule)
        })
}

pub(crate) fn write_date(date: Date) -> proto::Date {
    proto::Date {
        year: date.year().into(),
        month: date.month().into(),
        day: date.day().into(),
    }
}

pub(crate) fn read_time_of_day(time: proto::TimeOfDay) -> Result<Time, Fault> {
    let proto::TimeOfDay {
        hours,
        minutes,
        seconds,
        nanos,
    } = time;
    let part = |value| i8::try_from(value).unwrap_or(-1);
    Time::new(part(hours), part(minutes), part(seconds), nanos).map_err(|_| {
        Fault::invalid(
            "",
            format!("{hours:02}:{minutes:02}:{seconds:02}"),
            "must be a time of day",
        )
    })
}

pub(crate) fn write_time_of_day(time: Time) -> proto::TimeOfDay {
    proto::TimeOfDay {
        hours: time.hour().into(),
        minutes: time.minute().into(),
        seconds: time.second().into(),
        nanos: time.subsec_nanosecond(),
    }
}

pub(crate) fn read_time(time: prost_types::Timestamp) -> Result<Timestamp, Fault> {
    let is_valid = SECONDS.contains(&time.seconds) && time.nanos >= 0;
    Timestamp::new(time.seconds, time.nanos)
        .ok()
        .filter(|_| is_valid)
        .ok_or_else(|| {
            let rule = format!("must be a time from {} to {}", YEARS.start(), YEARS.end());
            Fault::invalid(
                "",
                format!("{} s and {} ns", time.seconds, time.nanos),
                rule,
            )
        })
}

pub(crate) fn write_time(time: Timestamp) -> prost_types::Timestamp {
    prost_types::Timestamp {
        seconds: time.as_second(),
        nanos: time.subsec_nanosecond(),
    }
}

pub(crate) fn read_period(duration: prost_types::Duration) -> Result<Period, Fault> {
    let nanos = SignedDuration::from_nanos(duration.nanos.into());
    Period::new(SignedDuration::from_secs(duration.seconds).saturating_add(nanos))
}

pub(crate) fn write_period(period: Period) -> prost_types::Duration {
    prost_types::Duration {
        seconds: period.get().as_secs(),
        nanos: period.get().subsec_nanos(),
    }
}

/// Reads a field that must be present.
pub(crate) fn required<M, T, E: From<Fault>>(
    field: Option<M>,
    read: impl FnOnce(M) -> Result<T, E>,
) -> Result<T, E> {
    field.map_or_else(|| Err(Fault::missing("").into()), read)
}

/// Reads a code, a price or any other value that is written as text.
pub(crate) fn parse<T: FromStr<Err = Fault>>(text: impl AsRef<str>) -> Result<T, Fault> {
    text.as_ref().parse()
}

/// Reads an enum field, refusing numbers that this version does not know and the unspecified zero.
pub(crate) fn read_enum<M: TryFrom<i32>, T>(
    number: i32,
    read: impl FnOnce(M) -> Option<T>,
) -> Result<T, Fault> {
    M::try_from(number)
        .ok()
        .and_then(read)
        .ok_or_else(|| match number {
            0 => Fault::missing(""),
            _ => Fault::invalid("", number, "is not one of the field's values"),
        })
}

/// Reads a list of at most `limit` entries, and names each fault by its entry's position.
pub(crate) fn read_list<'a, M, T, E: Into<Faults>>(
    entries: &'a [M],
    limit: usize,
    mut read: impl FnMut(&'a M) -> Result<T, E>,
) -> Result<Vec<T>, Faults> {
    Fault::check_limit("", entries.len(), limit)?;
    let mut faults = Faults::default();
    let mut values = Vec::with_capacity(entries.len());
    for (index, entry) in entries.iter().enumerate() {
        values.extend(faults.keep_under(format_args!("[{index}]"), read(entry)));
    }
    faults.finish(Some(values))
}

/// Checks the length of a `reason` field.
pub(crate) fn check_reason(reason: &str) -> Result<(), Fault> {
    Fault::check_limit("reason's length", reason.chars().count(), MAX_REASON_CHARS)
}

/// Checks a `reason` field that may not be blank.
pub(crate) fn require_reason(reason: &str) -> Result<(), Fault> {
    if reason.trim().is_empty() {
        Err(Fault::missing("reason"))
    } else {
        check_reason(reason)
    }
}

pub(crate) fn write_fault(fault: &Fault) -> v1::Fault {
    v1::Fault {
        asset: fault.asset.clone().unwrap_or_default(),
        field: fault.field.clone(),
        value: fault.value.clone(),
        rule: fault.rule.clone(),
    }
}

impl Faults {
    /// Replaces `target` with a field's value, if the field is present and sound.
    pub(crate) fn set<T, E: Into<Faults>>(
        &mut self,
        name: &str,
        target: &mut T,
        field: Option<Result<T, E>>,
    ) {
        if let Some(value) = field.and_then(|result| self.keep_under(name, result)) {
            *target = value;
        }
    }

    /// The value of an optional field, if it is present and sound.
    pub(crate) fn optional<T, E: Into<Faults>>(
        &mut self,
        name: &str,
        field: Option<Result<T, E>>,
    ) -> Option<T> {
        field.and_then(|result| self.keep_under(name, result))
    }
}
