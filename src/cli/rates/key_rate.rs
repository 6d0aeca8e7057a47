//! `clearing rates key-rate`, and the table of meetings against rates.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::path::PathBuf;

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::Serialize;

use super::{day, decimal, figure, read_given, review, warn};
use crate::cli::output::{Format, TextTable, printable, write_facts};
use crate::cli::{Failure, json};
use crate::files::market::text::word;
use crate::files::rates::{RateFiles, Usual};
use crate::files::table::{Hints, parse_date};
use crate::market::Faults;
use crate::proto::v1::{KeyRateCalculation, KeyRateMeeting, LiquidityFactor};
use crate::rates::{KeyRateInputs, RateHistory};
use crate::wire::rates::key_rate::calculation;

/// People are shown the rates that reach this chance after some meeting; JSON and CSV have all.
const LEAST_SHOWN_PROBABILITY: f64 = 0.0005;
/// RUONIA keeps within a point or two of the key rate.
const MAX_USUAL_LIQUIDITY_FACTOR_POINTS: f64 = 3.0;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  clearing rates key-rate --date 2026-04-10 --futures futures.csv --meetings meetings.csv --key-rate 15
  clearing rates key-rate --date 2026-04-27 --futures futures.csv --meetings meetings.csv \\
      --key-rate-history key_rate.csv --ruonia-history ruonia.csv")]
pub(in crate::cli) struct Arguments {
    /// The day of the quotes
    #[arg(long, value_parser = parse_date)]
    date: Date,
    /// The futures' quotes at 11:30, as 100 less the rate: month, bid, ask
    #[arg(long, value_name = "FILE", num_args = 1.., required = true)]
    futures: Vec<PathBuf>,
    /// The central bank's meetings: date
    #[arg(long, value_name = "FILE", num_args = 1.., required = true)]
    meetings: Vec<PathBuf>,
    /// The key rate on that day [default: the one in --key-rate-history]
    #[arg(long, value_name = "PERCENT", value_parser = decimal, required_unless_present = "key_rate_history")]
    key_rate: Option<Decimal>,
    /// The central bank's step
    #[arg(long, value_name = "POINTS", value_parser = decimal, default_value_t = KeyRateInputs::USUAL_STEP)]
    step: Decimal,
    #[command(flatten)]
    history: HistoryFiles,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

/// What the liquidity factor rests on when the first meeting is on days 1 to 7 of its month.
#[derive(Debug, clap::Args)]
pub(super) struct HistoryFiles {
    /// The key rate's history: date, key_rate
    #[arg(long, value_name = "FILE", num_args = 1..)]
    key_rate_history: Vec<PathBuf>,
    /// RUONIA's history: date, ruonia
    #[arg(long, value_name = "FILE", num_args = 1..)]
    ruonia_history: Vec<PathBuf>,
}

impl HistoryFiles {
    pub(super) fn read(&self, files: RateFiles) -> Result<RateHistory, Faults> {
        let mut faults = Faults::default();
        let key_rates = faults.keep(read_given(&self.key_rate_history, |pages| {
            files.read_key_rates(pages)
        }));
        let ruonia = faults.keep(read_given(&self.ruonia_history, |pages| {
            files.read_ruonia(pages)
        }));
        faults.finish(Some(RateHistory {
            key_rates: key_rates.unwrap_or_default(),
            ruonia: ruonia.unwrap_or_default(),
        }))
    }
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let mut faults = Faults::default();
    let files = RateFiles::new(&arguments.hints, warn);
    let futures = faults.keep(files.read_futures(&arguments.futures));
    let meetings = faults.keep(files.read_meetings(&arguments.meetings));
    let history = faults.keep(arguments.history.read(files));
    let ((futures, meetings), history) = faults.finish(futures.zip(meetings).zip(history))?;
    if let Some(key_rate) = arguments.key_rate {
        review("--key-rate", key_rate, Usual::RATE);
    } else if let Some(staleness) = history.staleness(&meetings, arguments.date) {
        warn(staleness);
    }
    let inputs = KeyRateInputs::with_history(arguments.date, arguments.key_rate, history)?;
    let answer = calculation(&KeyRateInputs {
        step: arguments.step,
        meetings,
        futures,
        ..inputs
    })?;
    Ok(print(
        arguments.format,
        &json::of(&answer),
        arguments.date.to_string(),
        &answer,
    )?)
}

/// Prints the probabilities of `date`; `value` is their JSON.
pub(super) fn print(
    format: Format,
    value: &impl Serialize,
    date: String,
    answer: &KeyRateCalculation,
) -> io::Result<()> {
    if let Some(doubt) = answer.liquidity_factor.as_ref().and_then(doubt_factor) {
        warn(doubt);
    }
    let mut outcomes = TextTable::new(["meeting", "key_rate", "probability"]);
    for meeting in &answer.meetings {
        for outcome in &meeting.outcomes {
            outcomes.row([
                day(meeting.date),
                outcome.key_rate.clone(),
                outcome.probability.to_string(),
            ]);
        }
    }
    format.print_with(value, &outcomes, |out| {
        write_for_people(out, format, date, answer)
    })
}

fn write_for_people(
    out: &mut dyn Write,
    format: Format,
    date: String,
    answer: &KeyRateCalculation,
) -> io::Result<()> {
    let factor = answer
        .liquidity_factor
        .as_ref()
        .map(describe_factor)
        .unwrap_or_default();
    let key_rate = format!("{}%, in steps of {}", answer.key_rate, answer.step);
    write_facts(
        out,
        &[
            ("Date", date),
            ("Key rate", key_rate),
            ("Liquidity factor", factor),
        ],
    )?;
    let mut steps = TextTable::new([
        "meeting",
        "timing",
        "future",
        "implied RUONIA",
        "expected change",
        "expected key rate",
    ]);
    for meeting in &answer.meetings {
        let timing = word(meeting.timing()).replace('_', "-");
        let figures = [
            meeting.implied_rate,
            meeting.expected_change,
            meeting.expected_key_rate,
        ]
        .map(|value| figure(format, value, 4));
        steps.row(
            [day(meeting.date), timing, meeting.contract_month.clone()]
                .into_iter()
                .chain(figures),
        );
    }
    writeln!(out)?;
    steps.write(out)?;
    writeln!(out, "\nProbability of each key rate after each meeting, %")?;
    meetings_against_rates(&answer.meetings).write(out)?;
    let Some(stop) = &answer.stopped_at else {
        return Ok(());
    };
    let cause = match stop.future_taken_by {
        None => "has no two-sided quote".to_owned(),
        taken_by => format!("is also that of the meeting of {}", day(taken_by)),
    };
    let (date, month) = (day(stop.date), printable(&stop.contract_month));
    writeln!(
        out,
        "\nStops at the meeting of {date}: the future of {month} {cause}."
    )
}

fn doubt_factor(factor: &LiquidityFactor) -> Option<String> {
    (factor.value.abs() > MAX_USUAL_LIQUIDITY_FACTOR_POINTS).then(|| {
        format!(
            "the liquidity factor, the key rate less RUONIA, is {:.2} points; check the quotes, and that rates are in percent: 15 is 15%",
            factor.value
        )
    })
}

fn describe_factor(factor: &LiquidityFactor) -> String {
    let source = match (
        factor.history_days,
        factor.month_rate,
        factor.old_rate_days.zip(factor.new_rate_days),
    ) {
        (Some(days), ..) => {
            format!("the mean of the key rate less RUONIA over {days} published days")
        }
        (_, Some(rate), Some((old, new))) => {
            format!("from R(M) = {rate:.4}, with {old} days at the old rate and {new} at the new")
        }
        (_, rate, _) => format!("the key rate less R(M) = {:.4}", rate.unwrap_or_default()),
    };
    format!("{:.4}, {source}", factor.value)
}

fn meetings_against_rates(meetings: &[KeyRateMeeting]) -> TextTable {
    let outcomes = meetings.iter().flat_map(|meeting| &meeting.outcomes);
    let likely = outcomes.filter(|outcome| outcome.probability >= LEAST_SHOWN_PROBABILITY);
    let rates: BTreeSet<_> = likely
        .map(|outcome| {
            (
                outcome.key_rate.parse::<Decimal>().ok(),
                outcome.key_rate.as_str(),
            )
        })
        .collect();
    let mut table = TextTable::new(
        ["meeting"]
            .into_iter()
            .chain(rates.iter().map(|&(_, rate)| rate)),
    );
    for meeting in meetings {
        let chances = rates.iter().map(|&(_, rate)| {
            let outcome = meeting
                .outcomes
                .iter()
                .find(|outcome| outcome.key_rate == rate);
            outcome.map_or_else(String::new, |outcome| {
                format!("{:.1}", 100.0 * outcome.probability)
            })
        });
        table.row([day(meeting.date)].into_iter().chain(chances));
    }
    table
}
