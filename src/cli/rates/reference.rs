//! What a server's rates rest on: `clearing rates reference` and `update`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::key_rate::HistoryFiles;
use super::published::ReadArguments;
use super::rusfar::roubles;
use super::{day, decimal, review, tenor, warn};
use crate::cli::client::{Client, call, sender};
use crate::cli::confirm::{Changes, Consent, outcome};
use crate::cli::output::{TextTable, write_facts};

use crate::cli::{Failure, json};
use crate::files::rates::{RateFiles, Usual};
use crate::files::table::{Hints, parse_date};
use crate::market::Fault;
use crate::proto::v1::rates_service_client::RatesServiceClient;
use crate::proto::v1::{self, DatedRate, RateReferenceData};
use crate::rates::RepoTenor;
use crate::wire::rates::key_rate::write_history;
use crate::wire::rates::rusfar::{read_tenor, write_tenor};
use crate::wire::write_date;

/// A preview lists at most this many new days of one history, the latest, and counts the rest.
const MAX_LISTED_DAYS: usize = 5;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  clearing rates update --typical-volume ON=450000000000 --typical-volume 1W=20000000000
  clearing rates update --ruonia-asset 1MFR --meetings meetings.csv \\
      --key-rate-history key_rate.csv --ruonia-history ruonia.csv
  clearing rates update --key-rate 2026-04-27=14.5 --ruonia 2026-04-24=14.87")]
#[command(group = clap::ArgGroup::new("change").required(true).multiple(true).args([
    "typical_volume", "ruonia_asset", "step", "meetings", "key_rate_history", "ruonia_history", "key_rate", "ruonia",
]))]
pub(in crate::cli) struct Arguments {
    /// A tenor's Q, until the server has a quarter of its own; with no value, withdraw it
    #[arg(long, value_name = "TENOR=ROUBLES", value_parser = |text: &str| assignment(text, tenor, roubles))]
    typical_volume: Vec<(RepoTenor, Option<Decimal>)>,
    /// The base asset of the RUONIA futures; if empty, stop the daily probabilities
    #[arg(long, value_name = "CODE")]
    ruonia_asset: Option<String>,
    /// The central bank's step
    #[arg(long, value_name = "POINTS", value_parser = decimal)]
    step: Option<Decimal>,
    /// The central bank's meetings, which replace the stored ones: date
    #[arg(long, value_name = "FILE")]
    meetings: Option<PathBuf>,
    #[command(flatten)]
    history: HistoryFiles,
    /// The key rate from a day on; with no value, take that day out
    #[arg(long, value_name = "DATE=PERCENT", value_parser = dated_rate)]
    key_rate: Vec<(Date, Option<Decimal>)>,
    /// RUONIA of a day; with no value, take that day out
    #[arg(long, value_name = "DATE=PERCENT", value_parser = dated_rate)]
    ruonia: Vec<(Date, Option<Decimal>)>,
    /// Why, for the audit trail
    #[arg(long)]
    reason: Option<String>,
    #[command(flatten)]
    consent: Consent,
    #[command(flatten)]
    hints: Hints,
    #[command(flatten)]
    read: ReadArguments,
}

fn dated_rate(text: &str) -> Result<(Date, Option<Decimal>), String> {
    assignment(text, |date| Ok(parse_date(date)?), decimal)
}

/// Reads `KEY=VALUE` or `KEY=`.
fn assignment<K>(
    text: &str,
    key: fn(&str) -> Result<K, String>,
    value: fn(&str) -> Result<Decimal, String>,
) -> Result<(K, Option<Decimal>), String> {
    let (left, right) = text.split_once('=').ok_or("needs an = before the value")?;
    Ok((
        key(left)?,
        (!right.is_empty()).then(|| value(right)).transpose()?,
    ))
}

fn fetch(client: &Client) -> Result<RateReferenceData, Failure> {
    let answer = call!(
        client,
        RatesServiceClient::get_rate_reference_data,
        v1::GetRateReferenceDataRequest {}
    )?;
    Ok(answer.reference_data.unwrap_or_default())
}

/// Every value, by its subject and its field.
fn values(data: &RateReferenceData) -> BTreeMap<(&'static str, String), String> {
    let volumes = data.typical_volumes.iter().filter_map(|entry| {
        Some((
            "typical volume",
            read_tenor(entry.tenor).ok()?.to_string(),
            entry.volume.clone()?,
        ))
    });
    let asset = data
        .ruonia_asset
        .clone()
        .map(|code| ("probabilities", "ruonia_asset".to_owned(), code));
    let step = ("probabilities", "step".to_owned(), data.step.clone());
    let meetings = data
        .meetings
        .iter()
        .map(|&date| ("meeting", day(Some(date)), "listed".to_owned()));
    let histories = [("key rate", &data.key_rates), ("RUONIA", &data.ruonia)];
    let days = histories.into_iter().flat_map(|(name, days)| {
        days.iter()
            .map(move |entry| (name, day(entry.date), entry.rate.clone()))
    });
    let all = volumes
        .chain(asset)
        .chain([step])
        .chain(meetings)
        .chain(days);
    all.map(|(subject, field, value)| ((subject, field), value))
        .collect()
}

pub(super) fn show(arguments: &ReadArguments) -> Result<(), Failure> {
    let data = fetch(&arguments.connection.client()?)?;
    let mut table = TextTable::new(["subject", "field", "value"]);
    for ((subject, field), value) in values(&data) {
        table.row([subject, &field, &value]);
    }
    let listed = |entries: Vec<String>| {
        if entries.is_empty() {
            "none".to_owned()
        } else {
            entries.join(", ")
        }
    };
    let volumes = data.typical_volumes.iter().filter_map(|entry| {
        Some(format!(
            "{} {}",
            read_tenor(entry.tenor).ok()?,
            entry.volume()
        ))
    });
    let facts = [
        ("Typical volumes, roubles", listed(volumes.collect())),
        (
            "RUONIA futures",
            listed(data.ruonia_asset.iter().cloned().collect()),
        ),
        ("Step", data.step.clone()),
        (
            "Meetings",
            listed(data.meetings.iter().map(|&date| day(Some(date))).collect()),
        ),
        ("Key rate", describe_history(&data.key_rates)),
        ("RUONIA", describe_history(&data.ruonia)),
    ];
    Ok(arguments
        .format
        .print_with(&json::of(&data), &table, |out| write_facts(out, &facts))?)
}

fn describe_history(days: &[DatedRate]) -> String {
    match days {
        [] => "none".to_owned(),
        [only] => format!("{}% on {}", only.rate, day(only.date)),
        [first, .., last] => format!(
            "{}% on {}, the last of {} days from {}",
            last.rate,
            day(last.date),
            days.len(),
            day(first.date)
        ),
    }
}

pub(super) fn update(arguments: &Arguments) -> Result<(), Failure> {
    let request = request(arguments)?;
    let client = arguments.read.connection.client()?;
    let before = fetch(&client)?;

    let send = sender!(
        client,
        RatesServiceClient::update_rate_reference_data,
        request
    );
    let changes = |answer: &v1::UpdateRateReferenceDataResponse| {
        let mut changes = Changes::new(answer.receipt.as_ref());
        compare(
            &mut changes,
            &before,
            answer.reference_data.as_ref().unwrap_or(&before),
        );
        changes
    };
    let answer = arguments
        .consent
        .carry_out(send, |preview| Ok(changes(preview)))?;
    let done = if answer.reference_data.is_some() {
        "Updated"
    } else {
        "Everything was already as given"
    };
    let closing = outcome(answer.receipt.as_ref(), done);
    Ok(arguments
        .read
        .format
        .print_with(&json::of(&answer), &changes(&answer).table(), |out| {
            writeln!(out, "{closing}")
        })?)
}

fn request(arguments: &Arguments) -> Result<v1::UpdateRateReferenceDataRequest, Failure> {
    check_days_differ("--key-rate", &arguments.key_rate)?;
    check_days_differ("--ruonia", &arguments.ruonia)?;
    for (option, days) in [
        ("--key-rate", &arguments.key_rate),
        ("--ruonia", &arguments.ruonia),
    ] {
        days.iter()
            .filter_map(|(_, rate)| *rate)
            .for_each(|rate| review(option, rate, Usual::RATE));
    }
    for volume in arguments
        .typical_volume
        .iter()
        .filter_map(|(_, volume)| *volume)
    {
        review("--typical-volume", volume, Usual::DAILY_VOLUME);
    }
    let files = RateFiles::new(&arguments.hints, warn);
    let meetings = arguments
        .meetings
        .as_ref()
        .map(|path| files.read_meetings(&[path]))
        .transpose()?;
    let history = arguments.history.read(files)?;
    let typical_volume = |&(tenor, volume): &(_, Option<Decimal>)| v1::TypicalVolume {
        tenor: write_tenor(tenor).into(),
        volume: volume.map(|volume| volume.to_string()),
    };
    Ok(v1::UpdateRateReferenceDataRequest {
        typical_volumes: arguments
            .typical_volume
            .iter()
            .map(typical_volume)
            .collect(),
        ruonia_asset: arguments.ruonia_asset.clone(),
        step: arguments.step.map(|step| step.to_string()),
        meetings: meetings.map(|dates| v1::MeetingCalendar {
            dates: dates.into_iter().map(write_date).collect(),
        }),
        key_rates: history_update(history.key_rates, &arguments.key_rate),
        ruonia: history_update(history.ruonia, &arguments.ruonia),
        reason: arguments.reason.clone().unwrap_or_default(),
        ..Default::default()
    })
}

fn check_days_differ(option: &str, typed: &[(Date, Option<Decimal>)]) -> Result<(), Fault> {
    let mut seen = BTreeSet::new();
    match typed.iter().find(|(date, _)| !seen.insert(*date)) {
        Some((date, _)) => Err(Fault::invalid(option, date, "is given twice")),
        None => Ok(()),
    }
}

/// Days that are typed win over those of the file.
fn history_update(
    mut days: BTreeMap<Date, Decimal>,
    typed: &[(Date, Option<Decimal>)],
) -> Option<v1::RateHistoryUpdate> {
    let mut remove = Vec::new();
    for &(date, rate) in typed {
        days.remove(&date);
        match rate {
            Some(rate) => days.extend([(date, rate)]),
            None => remove.push(write_date(date)),
        }
    }
    (!days.is_empty() || !remove.is_empty()).then(|| v1::RateHistoryUpdate {
        set: write_history(&days),
        remove,
    })
}

fn compare(changes: &mut Changes, before: &RateReferenceData, after: &RateReferenceData) {
    let (old, new) = (values(before), values(after));
    let mut unlisted = BTreeSet::new();
    for (name, days) in [("key rate", &after.key_rates), ("RUONIA", &after.ruonia)] {
        let added: Vec<_> = days
            .iter()
            .map(|entry| (name, day(entry.date)))
            .filter(|key| !old.contains_key(key))
            .collect();
        if let earlier @ [(_, first), .., (_, last)] =
            &added[..added.len().saturating_sub(MAX_LISTED_DAYS)]
        {
            changes.note(format!(
                "{name} also gets {} days from {first} to {last}.",
                earlier.len()
            ));
            unlisted.extend(earlier.iter().cloned());
        }
    }
    let keys: BTreeSet<_> = old
        .keys()
        .chain(new.keys())
        .filter(|key| !unlisted.contains(key))
        .collect();
    for key @ (subject, field) in keys {
        let [before, after] = [&old, &new].map(|values| values.get(key).map_or("", String::as_str));
        changes.follows(subject, field, before, after);
    }
}
