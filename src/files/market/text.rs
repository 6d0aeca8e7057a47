//! The one spelling of each kind of value, in files, differences and on the command line.

use std::collections::HashMap;
use std::fmt::Debug;

use jiff::SignedDuration;
use prost_types::Duration;

use crate::market::{Code, Fault};
use crate::proto::{self, v1};
use crate::wire::{read_date, read_time_of_day, write_time_of_day};

/// A broken rule, worded to follow the value.
pub(crate) type Rule = String;

/// How a table's cell is read before its text is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notation {
    Number,
    Flag,
    Time,
    Words,
}

/// A value of a message. Empty text stands for an absent one.
pub(crate) trait Text: Sized {
    const NOTATION: Notation = Notation::Number;

    fn write(&self) -> String;
    fn read(text: &str) -> Result<Self, Rule>;
}

fn parse<T: std::str::FromStr>(text: &str, rule: &str) -> Result<T, Rule> {
    text.parse().map_err(|_| {
        if text.is_empty() {
            "needs a value"
        } else {
            rule
        }
        .to_owned()
    })
}

/// An exact decimal.
impl Text for String {
    fn write(&self) -> String {
        self.clone()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        f64::read(text).map(|_| text.replace(',', "."))
    }
}

impl Text for f64 {
    fn write(&self) -> String {
        self.to_string()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        parse(
            &text.replace(',', "."),
            "must be a plain number, such as 0.17",
        )
    }
}

impl Text for u32 {
    fn write(&self) -> String {
        self.to_string()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        u64::read(text)?
            .try_into()
            .map_err(|_| "is too large".to_owned())
    }
}

impl Text for u64 {
    fn write(&self) -> String {
        self.to_string()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        parse(text, "must be a whole number, zero or more")
    }
}

impl Text for bool {
    const NOTATION: Notation = Notation::Flag;

    fn write(&self) -> String {
        self.to_string()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        Ok(!text.is_empty() && parse(text, "must be true or false")?)
    }
}

/// In seconds.
impl Text for Duration {
    fn write(&self) -> String {
        (self.seconds as f64 + f64::from(self.nanos) / 1e9).to_string()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        let duration = SignedDuration::try_from_secs_f64(f64::read(text)?);
        let duration = duration.map_err(|_| "must be a number of seconds")?;
        Ok(Self {
            seconds: duration.as_secs(),
            nanos: duration.subsec_nanos(),
        })
    }
}

impl Text for proto::TimeOfDay {
    const NOTATION: Notation = Notation::Time;

    fn write(&self) -> String {
        time_of_day(Some(*self))
    }

    fn read(text: &str) -> Result<Self, Rule> {
        parse(text, "must be a time of day, such as 19:00").map(write_time_of_day)
    }
}

/// `day=480`, in seconds.
impl Text for v1::SessionLead {
    fn write(&self) -> String {
        format!("{}={}", self.session, self.lead.write())
    }

    fn read(text: &str) -> Result<Self, Rule> {
        let (session, lead) = text
            .split_once('=')
            .ok_or("must be SESSION=SECONDS, such as day=480")?;
        Ok(Self {
            session: session.to_owned(),
            lead: Some(Duration::read(lead)?),
        })
    }
}

impl<T: Text> Text for Option<T> {
    const NOTATION: Notation = T::NOTATION;

    fn write(&self) -> String {
        self.as_ref().map(T::write).unwrap_or_default()
    }

    fn read(text: &str) -> Result<Self, Rule> {
        (!text.is_empty()).then(|| T::read(text)).transpose()
    }
}

/// With spaces between.
impl<T: Text> Text for Vec<T> {
    const NOTATION: Notation = Notation::Words;

    fn write(&self) -> String {
        self.iter().map(T::write).collect::<Vec<_>>().join(" ")
    }

    fn read(text: &str) -> Result<Self, Rule> {
        text.split_whitespace().map(T::read).collect()
    }
}

/// A field whose type does not show that it holds words: values of the enum `W`, or codes.
pub(crate) trait Words<W>: Sized {
    fn spell(&self) -> String;
    fn take(text: &str) -> Result<Self, Rule>;
}

impl<E: TryFrom<i32> + Into<i32> + Debug> Words<E> for i32 {
    fn spell(&self) -> String {
        let given = E::try_from(*self).ok().filter(|_| *self != 0);
        given.map(word).unwrap_or_default()
    }

    fn take(text: &str) -> Result<Self, Rule> {
        match text {
            "" => Ok(0),
            _ => read_word::<E>(text).map(Into::into),
        }
    }
}

impl Words<Code> for String {
    fn spell(&self) -> String {
        self.clone()
    }

    fn take(text: &str) -> Result<Self, Rule> {
        Ok(text.to_owned())
    }
}

impl<W, T: Words<W>> Words<W> for Vec<T> {
    fn spell(&self) -> String {
        self.iter().map(T::spell).collect::<Vec<_>>().join(" ")
    }

    fn take(text: &str) -> Result<Self, Rule> {
        text.split_whitespace().map(T::take).collect()
    }
}

/// A value of one of the API's enums, as `rate_inverse`.
pub(crate) fn word(value: impl Debug) -> String {
    let mut word = String::new();
    for letter in format!("{value:?}").chars() {
        if letter.is_uppercase() && !word.is_empty() {
            word.push('_');
        }
        word.extend(letter.to_lowercase());
    }
    word
}

/// The values of one of the API's enums, but for the unspecified one.
pub(crate) fn values<E: TryFrom<i32>>() -> impl Iterator<Item = E> {
    (1..).map_while(|number| E::try_from(number).ok())
}

pub(crate) fn read_word<E: TryFrom<i32> + Debug>(text: &str) -> Result<E, Rule> {
    let text = text.to_lowercase().replace(['-', ' '], "_");
    values().find(|value| word(value) == text).ok_or_else(|| {
        let words: Vec<_> = values::<E>().map(word).collect();
        format!("must be one of {}", words.join(", "))
    })
}

/// The codes of one column. A code spelled in two ways would quietly split its rows between two things.
#[derive(Debug, Default)]
pub(crate) struct Spellings(HashMap<String, String>);

impl Spellings {
    pub fn check(&mut self, text: &str) -> Result<Code, Fault> {
        let code = text.parse()?;
        let key = text.trim_end_matches('.').to_lowercase();
        match self.0.entry(key).or_insert_with(|| text.to_owned()) {
            first if first == text => Ok(code),
            first => Err(Fault::invalid(
                "",
                text,
                format!("is spelled {first} in an earlier row"),
            )),
        }
    }
}

/// An ISO date; empty if it is absent.
pub(crate) fn date(date: Option<proto::Date>) -> String {
    let date = date.and_then(|date| read_date(date).ok());
    date.map(|date| date.to_string()).unwrap_or_default()
}

pub(crate) fn time_of_day(time: Option<proto::TimeOfDay>) -> String {
    let time = time.and_then(|time| read_time_of_day(time).ok());
    time.map(|time| time.to_string()).unwrap_or_default()
}

pub(crate) fn last_trading_day(contract: &v1::Contract) -> String {
    if contract.perpetual {
        "perpetual".to_owned()
    } else {
        date(contract.last_trading_day)
    }
}
