//! The key-rate probabilities that the engine publishes at 11:30 of each trading day.

use std::sync::Arc;

use jiff::civil::{Date, Time, time};
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;

use super::command;
use crate::engine::feed::Book;
use crate::engine::{AssetState, Draft, Duty, Engine, Moment, Refusal, State};
use crate::market::{AssetKind, Expiry, Faults, Price};
use crate::proto::journal::{PublishProbabilities, rates_command::Kind};
use crate::proto::v1::{
    KeyRateCalculation, KeyRateProbabilities, MonthQuote, Segment, event::Body,
};
use crate::rates::{KeyRateInputs, Month};
use crate::wire::rates::key_rate::{calculation, read_futures};
use crate::wire::{read_date, required, write_date, write_time};

const QUOTE_TIME: Time = time(11, 30, 0, 0);
/// How long the engine waits for a trusted feed, as after a failover. Later quotes are not those of 11:30.
const GRACE: SignedDuration = SignedDuration::from_mins(1);
const RETRY: SignedDuration = SignedDuration::from_secs(1);

pub(super) struct DailyProbabilities;

impl Duty for DailyProbabilities {
    fn name(&self) -> &'static str {
        "key-rate"
    }

    fn attend(&mut self, engine: &Arc<Engine>, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let (state, now) = (engine.state(), now.time);
        let Some((asset, date, due)) = outstanding(&state, now) else {
            return Ok(None);
        };
        if now < due {
            return Ok(Some(due));
        }
        let quotes = engine.read_book(Segment::Derivatives, now, |book| quotes(book, asset, date));
        let (futures, problem) = match quotes {
            _ if now > due + GRACE + RETRY => (Vec::new(), Some("no server was leading at 11:30")),
            Some(futures) => (futures, None),
            None if now < due + GRACE => return Ok(Some(now + RETRY)),
            None => (
                Vec::new(),
                Some("the derivatives feed was not trusted at 11:30"),
            ),
        };
        let seen = PublishProbabilities {
            date: Some(write_date(date)),
            futures,
            problem: problem.map(str::to_owned),
        };
        let record = engine.act(move |draft| {
            let is_wanted = outstanding(draft.state(), now).is_some_and(|(_, day, _)| day == date);
            is_wanted
                .then(|| draft.decide(command(Kind::PublishProbabilities(seen))))
                .transpose()
        })?;
        super::log_warnings(record.as_deref());
        Ok(outstanding(&engine.state(), now).map(|(.., due)| due))
    }
}

/// The futures' asset, and the first trading day from today whose probabilities are still to come, with its time.
fn outstanding(state: &State, now: Timestamp) -> Option<(&AssetState, Date, Timestamp)> {
    let (rates, calendar) = (state.rates(), state.calendar());
    let asset = state.find_asset(rates.reference.values.ruonia_asset.as_deref()?)?;
    let published = rates
        .probabilities()
        .and_then(|latest| read_date(latest.date?).ok());
    let days = calendar.trading_days_from(calendar.date_at(now));
    days.map(|date| (&**asset, date, calendar.instant(date, QUOTE_TIME)))
        .find(|&(_, date, due)| {
            published < Some(date) && rates.reference.change_time <= due + GRACE
        })
}

/// Each future's best orders, as 100 less the rate. A future covers the month of its last trading day.
fn quotes(book: &Book, asset: &AssetState, today: Date) -> Vec<MonthQuote> {
    let definition = asset.definition();
    let months = definition
        .contracts()
        .iter()
        .filter_map(|contract| match contract.expiry {
            Expiry::After(day) if day >= today => {
                Some((Month::of(day), book.sample(asset, &contract.code)))
            }
            _ => None,
        });
    let inverse = |rate: Price| Decimal::ONE_HUNDRED - rate.get();
    months
        .map(|(month, best)| {
            let sides = match definition.kind() {
                AssetKind::RateDirect => [best.ask.map(inverse), best.bid.map(inverse)],
                _ => [best.bid.map(Price::get), best.ask.map(Price::get)],
            };
            let [bid, ask] = sides.map(|side| side.map(|price| price.to_string()));
            MonthQuote {
                month: month.to_string(),
                bid,
                ask,
            }
        })
        .collect()
}

/// A day on which they cannot be had is published too, with the cause, so that no one takes yesterday's for today's.
pub(super) fn publish(draft: &mut Draft, seen: &PublishProbabilities) -> Result<(), Faults> {
    let date = required(seen.date, read_date)?;
    let outcome = match &seen.problem {
        Some(problem) => Err(problem.clone()),
        None => calculate(draft.state(), date, &seen.futures).map_err(|faults| faults.to_string()),
    };
    let concerns = match &outcome {
        Ok(_) => draft.state().rates().reference.values.concerns(date),
        Err(problem) => vec![format!(
            "there are no key-rate probabilities for {date}: {problem}"
        )],
    };
    concerns
        .into_iter()
        .for_each(|concern| draft.warn("", concern));
    let probabilities = KeyRateProbabilities {
        date: seen.date,
        publish_time: Some(write_time(draft.now())),
        futures: seen.futures.clone(),
        problem: outcome.as_ref().err().cloned(),
        calculation: outcome.ok(),
    };
    draft.emit("", [Body::KeyRateProbabilities(probabilities)])
}

fn calculate(
    state: &State,
    date: Date,
    quotes: &[MonthQuote],
) -> Result<KeyRateCalculation, Faults> {
    let values = &state.rates().reference.values;
    calculation(&KeyRateInputs {
        step: values.step,
        meetings: values.meetings.clone(),
        futures: read_futures(quotes).map_err(|faults| faults.under("futures"))?,
        ..KeyRateInputs::with_history(date, None, values.history.clone())?
    })
}
