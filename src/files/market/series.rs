//! Option series in a market's folder: a row each, and the spelling of strikes, bounds and ties.

use std::collections::{BTreeSet, HashMap};
use std::slice;

use jiff::civil::{Date, Time};
use rust_decimal::Decimal;

use super::assets::Day;
use super::facts::Facts;
use super::folder::Folder;
use super::text::{self, Notation, Rule, Text, Words};
use super::{Market, Sheet};
use crate::files::table::Names;
use crate::market::{Calendar, Code, Fault, Faults, Price};
use crate::proto::v1::parameter_tie::Kind as Tie;
use crate::proto::v1::{self, SeriesDefinition};
use crate::vol::{MAX_STRIKES, Parameter};
use crate::wire::volatility::{read_level, read_series, with_defaults, write_series};
use crate::wire::{read_date, read_time, write_time};

pub(super) const TABLE: &str = "series";
const CODE: Names = &["series"];
const LAST_DAY: Names = &["last_trading_day"];
const EXPIRY: Names = &["expiry_time"];

/// A column whose text needs no calendar.
struct Term {
    name: &'static str,
    notation: Notation,
    get: fn(&SeriesDefinition) -> String,
    /// Never given empty text.
    set: fn(&mut SeriesDefinition, &str) -> Result<(), Rule>,
}

macro_rules! number {
    ($name:literal, $field:ident) => {
        Term {
            name: $name,
            notation: Notation::Number,
            get: |series| series.$field.write(),
            set: |series, text| Text::read(text).map(|value| series.$field = value),
        }
    };
    (fit.$field:ident) => {
        Term {
            name: stringify!($field),
            notation: Notation::Number,
            get: |series| series.fit.unwrap_or_default().$field.write(),
            set: |series, text| {
                Text::read(text).map(|value| series.fit.get_or_insert_default().$field = value)
            },
        }
    };
}

const fn words(
    name: &'static str,
    get: fn(&SeriesDefinition) -> String,
    set: fn(&mut SeriesDefinition, &str) -> Result<(), Rule>,
) -> Term {
    Term {
        name,
        notation: Notation::Words,
        get,
        set,
    }
}

const TERMS: &[Term] = &[
    words(
        "future",
        |series| series.future.clone(),
        |series, text| Words::<Code>::take(text).map(|code| series.future = code),
    ),
    words(
        "strikes",
        |series| series.strikes.write(),
        |series, text| {
            let strikes = read_strikes(text.split_whitespace().map(|part| part.replace(',', ".")))?;
            series.strikes = strikes.iter().map(Price::to_string).collect();
            Ok(())
        },
    ),
    number!("min_step", min_step),
    number!("price_scale", price_scale),
    number!("min_order_volume", min_order_volume),
    number!("min_order_age_seconds", min_order_age),
    words(
        "reference",
        |series| series.reference.clone().unwrap_or_default().series,
        |series, text| {
            Words::<Code>::take(text)
                .map(|code| series.reference.get_or_insert_default().series = code)
        },
    ),
    words("ties", write_ties, |series, text| {
        let v1::CurveReference {
            s, a, b, c, d, e, ..
        } = series.reference.as_mut().ok_or("needs a reference")?;
        set_by_letter([s, a, b, c, d, e], text, |text| {
            read_tie(text).map(|(letter, kind)| {
                (
                    letter,
                    kind.map(|kind| v1::ParameterTie { kind: Some(kind) }),
                )
            })
        })
    }),
    words(
        "first_day_parameters",
        |series| {
            let numbers = series
                .first_day_parameters
                .map(|v1::CurveParameters { s, a, b, c, d, e }| vec![s, a, b, c, d, e]);
            numbers.write()
        },
        |series, text| {
            let [s, a, b, c, d, e] = Vec::read(text)?
                .try_into()
                .map_err(|_| "must be six numbers: s, a, b, c, d and e")?;
            series.first_day_parameters = Some(v1::CurveParameters { s, a, b, c, d, e });
            Ok(())
        },
    ),
    number!(fit.first_day_volatility),
    number!(fit.floor),
    number!(fit.cap),
    words("bounds", write_bounds, |series, text| {
        let v1::ParameterBounds { s, a, b, c, d, e } = series
            .fit
            .get_or_insert_default()
            .bounds
            .get_or_insert_default();
        set_by_letter([s, a, b, c, d, e], text, |text| {
            read_bound(text).map(|(letter, range)| (letter, Some(range)))
        })
    }),
    words(
        "search",
        |series| Words::<v1::CurveSearch>::spell(&series.fit.unwrap_or_default().search),
        |series, text| {
            Words::<v1::CurveSearch>::take(text)
                .map(|search| series.fit.get_or_insert_default().search = search)
        },
    ),
    number!(fit.smoothing),
    number!(fit.pull),
    number!(fit.saturation),
    number!(fit.width),
];

/// A series as its row gives it.
#[derive(Debug, Clone)]
pub(crate) struct SeriesRow {
    definition: SeriesDefinition,
    /// By the exchange's clock, which only the whole market knows.
    expiry: Option<Time>,
    place: String,
}

pub(super) fn read(folder: &mut Folder, today: Date) -> Result<Vec<SeriesRow>, Faults> {
    let Some(mut table) = folder.table(TABLE, &[CODE, &["future"], LAST_DAY, &["strikes"]])? else {
        return Ok(Vec::new());
    };
    let code = table.column::<&str>(CODE);
    let (day, expiry) = (table.column::<Day>(LAST_DAY), table.column::<Time>(EXPIRY));
    let columns = TERMS.iter().map(|term| {
        let names = slice::from_ref(&term.name);
        let number = (term.notation == Notation::Number).then(|| table.column::<Decimal>(names));
        (term, table.column::<&str>(names), number)
    });
    let columns: Vec<_> = columns.collect();
    folder.warn_of_unused_columns(&table);

    let mut codes = BTreeSet::new();
    table.rows_or_none(|row| {
        let mut definition = SeriesDefinition::default();
        for &(term, raw, number) in &columns {
            let text = match number {
                Some(number) => row
                    .optional(number)
                    .map(|number| number.normalize().to_string()),
                None => row.optional(raw).map(str::to_owned),
            };
            if let Some(Err(rule)) = text.map(|text| (term.set)(&mut definition, &text)) {
                row.refuse(raw, rule);
            }
        }
        let (day, expiry) = (row.required(day), row.optional(expiry));
        definition.code = row.required(code)?.to_owned();
        definition.last_trading_day = day?.date(today);
        if !codes.insert(definition.code.clone()) {
            row.refuse(code, "is given twice");
        }
        let place = format!("{}, line {}", table.name(), row.line());
        Some(SeriesRow {
            definition,
            expiry,
            place,
        })
    })
}

/// The series as a server would keep them, with every default filled in. A future is looked for in each market in turn.
pub(crate) fn completed_series(
    rows: &[SeriesRow],
    markets: &[&Market],
    calendar: &Calendar,
) -> Result<Vec<SeriesDefinition>, Faults> {
    let contracts = markets
        .iter()
        .rev()
        .flat_map(|market| &market.assets)
        .flat_map(|asset| &asset.contracts);
    let steps: HashMap<_, _> = contracts
        .map(|contract| (&contract.code, &contract.min_step))
        .collect();
    let complete = |row: &SeriesRow| {
        let mut given = row.definition.clone();
        let day = given.last_trading_day.and_then(|day| read_date(day).ok());
        given.expiry_time = day
            .zip(row.expiry)
            .map(|(day, time)| write_time(calendar.instant(day, time)));
        let step = steps.get(&given.future).ok_or_else(|| {
            Fault::not_found("future", &given.future, "is not a contract of the market")
        })?;
        read_series(&with_defaults(&given, calendar, Some(step.to_string())))
            .map(|terms| write_series(&terms))
    };
    let mut faults = Faults::default();
    let mut series = Vec::new();
    for row in rows {
        let place = |fault: Fault| Fault {
            field: format!("{}, {}", row.place, fault.field),
            ..fault
        };
        series.extend(
            faults.keep(
                complete(row).map_err(|found| found.into_iter().map(place).collect::<Faults>()),
            ),
        );
    }
    faults.finish(Some(series))
}

/// Each column after the code, and its text.
fn cells(
    series: &SeriesDefinition,
    calendar: &Calendar,
) -> impl Iterator<Item = (&'static str, String)> {
    let expiry = series.expiry_time.and_then(|time| read_time(time).ok());
    let expiry = expiry.map(|time| calendar.time_zone.to_datetime(time).time().to_string());
    let dates = [
        (LAST_DAY[0], text::date(series.last_trading_day)),
        (EXPIRY[0], expiry.unwrap_or_default()),
    ];
    dates
        .into_iter()
        .chain(TERMS.iter().map(|term| (term.name, (term.get)(series))))
}

pub(crate) fn facts(series: &SeriesDefinition, calendar: &Calendar) -> Facts {
    let mut facts = Facts::default();
    cells(series, calendar).for_each(|(name, text)| facts.add(&series.code, name, text));
    facts
}

pub(crate) fn series_sheet(all: &[SeriesDefinition], calendar: &Calendar) -> Sheet {
    let blank = SeriesDefinition::default();
    let header: Vec<_> = [CODE[0]]
        .into_iter()
        .chain(cells(&blank, calendar).map(|(name, _)| name))
        .collect();
    let row = |series: &SeriesDefinition| {
        [series.code.clone()]
            .into_iter()
            .chain(cells(series, calendar).map(|(_, text)| text))
            .collect()
    };
    Sheet::new(TABLE, &header, all.iter().map(row))
}

/// Reads prices and FROM:TO:STEP ranges.
pub(crate) fn read_strikes(parts: impl Iterator<Item: AsRef<str>>) -> Result<Vec<Price>, Rule> {
    let mut strikes = Vec::new();
    for part in parts {
        let part = part.as_ref();
        let prices: Result<Vec<_>, Fault> = part
            .split(':')
            .map(|price| read_level(price.trim()))
            .collect();
        match prices.map_err(|fault| format!("{} {}", fault.value.escape_debug(), fault.rule))?[..]
        {
            [strike] => strikes.push(strike),
            [from, to, step] if from <= to && step.is_positive() => {
                let range = std::iter::successors(Some(from), |&strike| Some(strike + step));
                strikes.extend(
                    range
                        .take_while(|&strike| strike <= to)
                        .take(MAX_STRIKES + 1),
                );
            }
            _ => {
                return Err(format!(
                    "{} must be a price, or FROM:TO:STEP with FROM not above TO and a positive STEP",
                    part.escape_debug()
                ));
            }
        }
        if strikes.len() > MAX_STRIKES {
            return Err(format!("is past the limit of {MAX_STRIKES} strikes"));
        }
    }
    Ok(strikes)
}

fn letter_and_rest(text: &str) -> Result<(Parameter, &str), Rule> {
    let found = text.split_once('=').and_then(|(letter, rest)| {
        Some((
            Parameter::ALL
                .into_iter()
                .find(|parameter| parameter.name() == letter)?,
            rest,
        ))
    });
    found.ok_or_else(|| "must start with s=, a=, b=, c=, d= or e=".to_owned())
}

/// Reads `c=0:2`.
pub(crate) fn read_bound(text: &str) -> Result<(Parameter, v1::ParameterRange), Rule> {
    let (parameter, range) = letter_and_rest(text)?;
    let (lower, upper) = range
        .split_once(':')
        .ok_or("must have LOWER:UPPER after the letter")?;
    let side = |text: &str| {
        (!text.is_empty())
            .then(|| {
                text.parse()
                    .map_err(|_| format!("{} is not a number", text.escape_debug()))
            })
            .transpose()
    };
    Ok((
        parameter,
        v1::ParameterRange {
            lower: side(lower)?,
            upper: side(upper)?,
        },
    ))
}

/// Reads `s=same`, `s=free`, `a=3` or `b=20%`.
pub(crate) fn read_tie(text: &str) -> Result<(Parameter, Option<Tie>), Rule> {
    let (parameter, tie) = letter_and_rest(text)?;
    let number = |text: &str| {
        text.parse::<f64>()
            .map_err(|_| "must end in same, free, a distance or a percentage")
    };
    let kind = match (tie, tie.strip_suffix('%')) {
        ("free", _) => None,
        ("same", _) => Some(Tie::Same(true)),
        (_, Some(percent)) => Some(Tie::Relative(number(&format!("{percent}e-2"))?)),
        (distance, None) => Some(Tie::Absolute(number(distance)?)),
    };
    Ok((parameter, kind))
}

fn set_by_letter<T>(
    places: [&mut T; 6],
    text: &str,
    read: impl Fn(&str) -> Result<(Parameter, T), Rule>,
) -> Result<(), Rule> {
    for part in text.split_whitespace() {
        let (letter, value) = read(&part.replace(',', "."))?;
        *places[letter as usize] = value;
    }
    Ok(())
}

fn by_letter(texts: [Option<String>; 6]) -> String {
    let named = Parameter::ALL
        .into_iter()
        .zip(texts)
        .filter_map(|(letter, text)| Some(format!("{letter}={}", text?)));
    named.collect::<Vec<_>>().write()
}

fn write_bounds(series: &SeriesDefinition) -> String {
    let v1::ParameterBounds { s, a, b, c, d, e } =
        series.fit.unwrap_or_default().bounds.unwrap_or_default();
    by_letter(
        [s, a, b, c, d, e].map(|range| {
            range.map(|range| format!("{}:{}", range.lower.write(), range.upper.write()))
        }),
    )
}

fn write_ties(series: &SeriesDefinition) -> String {
    let v1::CurveReference {
        s, a, b, c, d, e, ..
    } = series.reference.clone().unwrap_or_default();
    by_letter([s, a, b, c, d, e].map(|tie| {
        Some(match tie?.kind? {
            Tie::Same(is_same) => is_same.then(|| "same".to_owned())?,
            Tie::Absolute(distance) => distance.to_string(),
            // By its digits, since a product with 100 would gain noise.
            Tie::Relative(share) => match share
                .to_string()
                .parse::<Decimal>()
                .ok()
                .and_then(|share| share.checked_mul(Decimal::ONE_HUNDRED))
            {
                Some(percent) => format!("{}%", percent.normalize()),
                None => format!("{}%", share * 100.0),
            },
        })
    }))
}
