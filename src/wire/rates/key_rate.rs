//! Futures' quotes, rate histories and key-rate probabilities.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::read_exact;
use crate::market::{Fault, Faults};
use crate::proto::{self, v1};
use crate::rates::{
    KeyRateInputs, KeyRateProbabilities, MAX_MEETINGS, Meeting, MeetingTiming, Month, RateHistory,
    check_price, check_rate, key_rate_probabilities,
};
use crate::wire::{parse, read_date, read_list, required, write_date};

/// Days in the history of one rate.
pub(crate) const MAX_HISTORY_DAYS: usize = 20_000;
const MAX_MONTHS: usize = 1_200;

pub(crate) fn calculate_probabilities(
    request: &v1::CalculateKeyRateProbabilitiesRequest,
) -> Result<v1::CalculateKeyRateProbabilitiesResponse, Faults> {
    let mut faults = Faults::default();
    let date = faults.keep_under("date", required(request.date, read_date));
    let key_rate = faults.optional("key_rate", request.key_rate.as_ref().map(read_exact));
    let step = faults.optional("step", request.step.as_ref().map(read_exact));
    let meetings = faults.keep_under("meetings", read_meetings(&request.meetings));
    let futures = faults.keep_under("futures", read_futures(&request.futures));
    let history = faults.keep(read_histories(&request.key_rates, &request.ruonia));
    let ((date, meetings), (futures, history)) =
        faults.finish(date.zip(meetings).zip(futures.zip(history)))?;
    let step = step.unwrap_or(KeyRateInputs::USUAL_STEP);
    let inputs = KeyRateInputs {
        step,
        meetings,
        futures,
        ..KeyRateInputs::with_history(date, key_rate, history)?
    };
    Ok(v1::CalculateKeyRateProbabilitiesResponse {
        calculation: Some(calculation(&inputs)?),
    })
}

pub(crate) fn read_meetings(dates: &[proto::Date]) -> Result<Vec<Date>, Faults> {
    read_list(dates, MAX_MEETINGS, |&date| read_date(date))
}

/// The bid and the ask of each month that has both.
pub(crate) fn read_futures(
    quotes: &[v1::MonthQuote],
) -> Result<BTreeMap<Month, (Decimal, Decimal)>, Faults> {
    let mut months = BTreeSet::new();
    let quotes = read_list(quotes, MAX_MONTHS, |quote| {
        let mut faults = Faults::default();
        let month = faults.keep_under("month", parse::<Month>(&quote.month));
        if month.is_some_and(|month| !months.insert(month)) {
            faults.add(Fault::invalid("month", &quote.month, "is given twice"));
        }
        let [bid, ask] = [("bid", &quote.bid), ("ask", &quote.ask)].map(|(name, price)| {
            faults.optional(
                name,
                price
                    .as_ref()
                    .map(|price| read_exact(price).and_then(check_price)),
            )
        });
        faults
            .finish(month)
            .map(|month| Some((month, bid.zip(ask)?)))
    })?;
    Ok(quotes.into_iter().flatten().collect())
}

pub(crate) fn read_histories(
    key_rates: &[v1::DatedRate],
    ruonia: &[v1::DatedRate],
) -> Result<RateHistory, Faults> {
    let mut faults = Faults::default();
    let key_rates = faults.keep_under("key_rates", read_history(key_rates));
    let ruonia = faults.keep_under("ruonia", read_history(ruonia));
    faults.finish(
        key_rates
            .zip(ruonia)
            .map(|(key_rates, ruonia)| RateHistory { key_rates, ruonia }),
    )
}

pub(crate) fn read_history(days: &[v1::DatedRate]) -> Result<BTreeMap<Date, Decimal>, Faults> {
    let mut history = BTreeMap::new();
    read_list(days, MAX_HISTORY_DAYS, |day| {
        let date = required(day.date, read_date).map_err(|fault| fault.under("date"))?;
        let rate = read_exact(&day.rate)
            .and_then(|rate| check_rate("", rate))
            .map_err(|fault| fault.under("rate"))?;
        history.insert(date, rate).map_or(Ok(()), |_| {
            Err(Fault::invalid("date", date, "is given twice"))
        })
    })?;
    Ok(history)
}

pub(crate) fn write_history(history: &BTreeMap<Date, Decimal>) -> Vec<v1::DatedRate> {
    let write = |(&date, rate): (&Date, &Decimal)| v1::DatedRate {
        date: Some(write_date(date)),
        rate: rate.normalize().to_string(),
    };
    history.iter().map(write).collect()
}

/// Calculates the probabilities, and writes them with the rate and the step that they start from.
pub(crate) fn calculation(inputs: &KeyRateInputs) -> Result<v1::KeyRateCalculation, Faults> {
    let KeyRateProbabilities {
        liquidity_factor: factor,
        meetings,
        stopped_at,
        future_taken_by,
    } = key_rate_probabilities(inputs)?;
    Ok(v1::KeyRateCalculation {
        key_rate: inputs.key_rate.normalize().to_string(),
        step: inputs.step.normalize().to_string(),
        liquidity_factor: Some(v1::LiquidityFactor {
            value: factor.value,
            month_rate: factor.month_rate,
            old_rate_days: factor.old_and_new_days.map(|(old, _)| old),
            new_rate_days: factor.old_and_new_days.map(|(_, new)| new),
            history_days: factor.history_days,
        }),
        meetings: meetings.iter().map(write_meeting).collect(),
        stopped_at: stopped_at.map(|(date, month)| v1::UnquotedMeeting {
            date: Some(write_date(date)),
            contract_month: month.to_string(),
            future_taken_by: future_taken_by.map(write_date),
        }),
    })
}

fn write_meeting(meeting: &Meeting) -> v1::KeyRateMeeting {
    let timing = match meeting.timing {
        MeetingTiming::Early => v1::MeetingTiming::Early,
        MeetingTiming::MidMonth => v1::MeetingTiming::MidMonth,
        MeetingTiming::Late => v1::MeetingTiming::Late,
    };
    let outcomes = meeting.outcomes.iter();
    v1::KeyRateMeeting {
        date: Some(write_date(meeting.date)),
        timing: timing.into(),
        contract_month: meeting.contract_month.to_string(),
        implied_rate: meeting.implied_rate,
        expected_change: meeting.expected_change,
        expected_key_rate: meeting.expected_key_rate,
        outcomes: outcomes
            .map(|outcome| v1::KeyRateOutcome {
                key_rate: outcome.key_rate.to_string(),
                probability: outcome.probability,
            })
            .collect(),
    }
}
