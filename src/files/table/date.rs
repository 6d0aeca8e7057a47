//! Dates and times as people write them. The order of day and month is settled for a whole column.

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

use super::cell::Refusal;
use super::header::Block;
use super::hints::DateOrder::{self, DayFirst, MonthFirst};

const NOT_A_DATE: Refusal = Refusal::Wrong("is not a date such as 2026-01-31 or 31.01.2026");
const DAY_NUMBER: Refusal = Refusal::Wrong(
    "is not a date, but may be a spreadsheet's number for one: format the column as dates",
);
const NOT_A_TIME: Refusal = Refusal::Wrong("is not a time such as 11:30 or 11:30:01");
const TWO_READINGS: Refusal = Refusal::Doubt(
    "could have the day or the month first, and the file does not show which: \
     give --date-order day-first or --date-order month-first",
);
/// Moscow time, which has no summer time.
const EXCHANGE_OFFSET: Offset = Offset::constant(3);
/// Years of two digits run from 1970 to 2069.
const FIRST_SHORT_YEAR: i16 = 70;

const MONTH_NAMES: [&str; 12] = [
    "january январь января",
    "february февраль февраля",
    "march марта",
    "april апрель апреля",
    "may май мая",
    "june июнь июня",
    "july июль июля",
    "august августа",
    "september сентябрь сентября",
    "october октябрь октября",
    "november ноябрь ноября",
    "december декабрь декабря",
];

const WEEKDAY_NAMES: &str = "monday tuesday wednesday thursday friday saturday sunday \
    понедельник вторник среда четверг пятница суббота воскресенье";

/// The order of a column's dates that end with the year.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Order {
    settled: Option<DateOrder>,
    /// The user's word holds for dates with dots too, which otherwise have the day first.
    is_given: bool,
}

enum Written {
    YearFirst(i16, i8, i8),
    YearLast {
        first: i8,
        second: i8,
        year: i16,
        has_dots: bool,
    },
}

/// The column's own dates decide, by majority so that the odd one out gets the message; failing
/// that, the rest of the table, if it is of one mind.
pub(super) fn settle(block: &Block, position: usize, hint: Option<DateOrder>) -> Order {
    let settled = hint.or_else(|| match votes(block, position..position + 1) {
        [0, 0, 0] => None,
        [0, 0, _] => match votes(block, 0..block.header.len()) {
            [day, 0, _] if day > 0 => Some(DayFirst),
            [0, month, _] if month > 0 => Some(MonthFirst),
            _ => None,
        },
        [day, month, _] => Some(if month > day { MonthFirst } else { DayFirst }),
    });
    Order {
        settled,
        is_given: hint.is_some(),
    }
}

/// How many dates must have the day first, how many the month, and how many could have either.
fn votes(block: &Block, positions: std::ops::Range<usize>) -> [usize; 3] {
    let mut votes = [0; 3];
    for (_, text) in positions.flat_map(|position| block.column(position)) {
        if let Some(Written::YearLast {
            first,
            second,
            has_dots: false,
            ..
        }) = written(split_time(text).0)
        {
            match (first, second) {
                (13.., ..=12) => votes[0] += 1,
                (..=12, 13..) => votes[1] += 1,
                _ => votes[2] += 1,
            }
        }
    }
    votes
}

/// Reads a date on the command line, which has no column to settle the order of day and month.
pub(crate) fn parse_date(text: &str) -> Result<Date, &'static str> {
    date(text, Order::default()).map_err(|_| "not a date such as 2026-01-31 or 31.01.2026")
}

/// Spreadsheets and web services add midnight to a date, in their own zone or in Moscow's; any other
/// time would be lost, and is refused.
pub(super) fn date(text: &str, order: Order) -> Result<Date, Refusal> {
    let (day, clock) = split_time(text);
    let date = calendar_date(day, order)?;
    if clock.is_empty() || time(split_offset(clock).0) == Ok(Time::midnight()) {
        return Ok(date);
    }
    match date_time(text, order) {
        Ok(moment) if moment.time() == Time::midnight() => Ok(moment.date()),
        _ => Err(Refusal::Wrong("must be a date with no time of day")),
    }
}

fn split_offset(clock: &str) -> (&str, &str) {
    let (clock, offset) = clock.split_at(clock.find(['Z', 'z', '+', '-']).unwrap_or(clock.len()));
    (clock.trim_end(), offset)
}

pub(super) fn date_time(text: &str, order: Order) -> Result<DateTime, Refusal> {
    let (day, clock) = split_time(text);
    let date = calendar_date(day, order)?;
    if clock.is_empty() {
        return Ok(date.to_datetime(Time::midnight()));
    }
    let (clock, offset) = split_offset(clock);
    let moment = date.to_datetime(time(clock)?);
    if offset.is_empty() {
        return Ok(moment);
    }
    let instant: jiff::Timestamp = format!("{moment}{offset}")
        .parse()
        .map_err(|_| Refusal::Wrong("has an offset that is not like Z or +03:00"))?;
    Ok(EXCHANGE_OFFSET.to_datetime(instant))
}

pub(super) fn time(text: &str) -> Result<Time, Refusal> {
    let (text, noon) = match text.split_at_checked(text.len().saturating_sub(2)) {
        Some((clock, "AM" | "am")) => (clock.trim_end(), Some(0)),
        Some((clock, "PM" | "pm")) => (clock.trim_end(), Some(12)),
        _ => (text, None),
    };
    let (clock, fraction) = text.split_once(['.', ',']).unwrap_or((text, "0"));
    let mut parts = clock.split(':').map(|part| number::<i8>(part, 1..=2));
    let (hour, minute, second) = match (parts.next(), parts.next(), parts.next(), parts.next()) {
        (Some(Some(hour)), Some(Some(minute)), None, _) if clock == text => (hour, minute, 0),
        (Some(Some(hour)), Some(Some(minute)), Some(Some(second)), None) => (hour, minute, second),
        _ => return Err(NOT_A_TIME),
    };
    let hour = match noon {
        Some(_) if hour > 12 => return Err(NOT_A_TIME),
        Some(noon) => hour % 12 + noon,
        None => hour,
    };
    let nanosecond =
        number::<i32>(fraction, 1..=9).ok_or(NOT_A_TIME)? * 10_i32.pow(9 - fraction.len() as u32);
    Time::new(hour, minute, second, nanosecond).map_err(|_| NOT_A_TIME)
}

/// The time is the part that holds the first colon.
fn split_time(text: &str) -> (&str, &str) {
    let gap = text
        .find(':')
        .and_then(|colon| text[..colon].rfind([' ', 'T']));
    gap.map_or((text, ""), |gap| (text[..gap].trim_end(), &text[gap + 1..]))
}

/// The number of a month that is named in English or Russian, in full or by its first letters.
pub(crate) fn month_number(name: &str) -> Option<i8> {
    let name = name.to_lowercase();
    let is_named = |names: &&str| names.split(' ').any(|full| full.starts_with(&name));
    let index = MONTH_NAMES
        .iter()
        .position(is_named)
        .filter(|_| name.chars().count() >= 3)?;
    Some(index as i8 + 1)
}

/// Russian puts a word for "year" after a date, and "from" before that of a new rate.
pub(crate) fn without_year_word(text: &str) -> &str {
    if text.is_ascii() {
        return text;
    }
    let text = text
        .strip_prefix(['с', 'С'])
        .filter(|rest| rest.starts_with(char::is_whitespace))
        .unwrap_or(text);
    let word = text.rfind(['г', 'Г']).filter(|&start| {
        let word = text[start..].trim_end_matches('.').to_lowercase();
        matches!(word.as_str(), "г" | "год" | "года")
    });
    text[..word.unwrap_or(text.len())].trim()
}

fn is_weekday(word: &str) -> bool {
    let word = word.to_lowercase();
    word.len() >= 3 && WEEKDAY_NAMES.split(' ').any(|name| name.starts_with(&word))
}

/// `20 Mar 2026`, `Friday, March 20, 2026`, `20-мар-26` or `«20» марта 2026`.
fn with_month_name(text: &str) -> Option<Written> {
    let words = text.split(|c: char| c.is_whitespace() || "-./,«»".contains(c));
    let words: Vec<_> = words
        .filter(|word| !word.is_empty())
        .skip_while(|word| is_weekday(word))
        .take(4)
        .collect();
    let [first, second, year] = words[..] else {
        return None;
    };
    let (month, day) = month_number(second)
        .map(|month| (month, first))
        .or_else(|| Some((month_number(first)?, second)))?;
    Some(Written::YearFirst(
        full_year(year)?,
        month,
        number(day, 1..=2)?,
    ))
}

fn full_year(text: &str) -> Option<i16> {
    match number(text, 2..=2) {
        Some(short @ FIRST_SHORT_YEAR..) => Some(1900 + short),
        Some(short) => Some(2000 + short),
        None => number(text, 4..=4),
    }
}

fn calendar_date(text: &str, order: Order) -> Result<Date, Refusal> {
    let unreadable = || number::<u32>(text, 5..=5).map_or(NOT_A_DATE, |_| DAY_NUMBER);
    let (year, month, day) = match written(text).ok_or_else(unreadable)? {
        Written::YearFirst(year, month, day) => (year, month, day),
        Written::YearLast {
            first,
            second,
            year,
            has_dots,
        } => {
            match if has_dots && !order.is_given {
                Some(DayFirst)
            } else {
                order.settled
            } {
                Some(DayFirst) if second > 12 => {
                    return Err(Refusal::Wrong(
                        "is not a date with the day first, as this column's are",
                    ));
                }
                Some(MonthFirst) if first > 12 => {
                    return Err(Refusal::Wrong(
                        "is not a date with the month first, as this column's are",
                    ));
                }
                Some(DayFirst) => (year, second, first),
                Some(MonthFirst) => (year, first, second),
                None if first == second => (year, first, second),
                None => return Err(TWO_READINGS),
            }
        }
    };
    Date::new(year, month, day).map_err(|_| Refusal::Wrong("is not a day of the calendar"))
}

fn written(text: &str) -> Option<Written> {
    let text = without_year_word(text);
    if text.contains(char::is_alphabetic) {
        return with_month_name(text);
    }
    let year_first = |year, month, day| {
        Some(Written::YearFirst(
            number(year, 4..=4)?,
            number(month, 1..=2)?,
            number(day, 1..=2)?,
        ))
    };
    let Some(gap) = text.chars().find(|c| matches!(c, '-' | '.' | '/')) else {
        return year_first(
            text.get(..4)?,
            text.get(4..6)?,
            text.get(6..).filter(|day| day.len() == 2)?,
        );
    };
    let (first, rest) = text.split_once(gap)?;
    let (second, third) = rest.split_once(gap)?;
    if first.len() == 4 {
        return year_first(first, second, third);
    }
    // 26-01-05 may as well begin with the year.
    let year = full_year(third).filter(|_| gap != '-' || third.len() == 4)?;
    Some(Written::YearLast {
        first: number(first, 1..=2)?,
        second: number(second, 1..=2)?,
        year,
        has_dots: gap == '.',
    })
}

fn number<T: std::str::FromStr>(text: &str, digits: std::ops::RangeInclusive<usize>) -> Option<T> {
    let fits = digits.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    fits.then(|| text.parse().ok())?
}
