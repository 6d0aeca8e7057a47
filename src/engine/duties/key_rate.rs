//! The duty that has key-rate probabilities published at 11:30 of each trading day.

use jiff::civil::{Date, Time, time};
use jiff::{SignedDuration, Timestamp};
use rust_decimal::Decimal;

use super::{Duty, Host, Moment};
use crate::engine::book::{Book, read_book};
use crate::engine::decide::rates::command;
use crate::engine::{AssetState, Decider, Refusal, State};
use crate::market::{AssetKind, Expiry, Price};
use crate::proto::journal::{PublishProbabilities, rates_command::Kind};
use crate::proto::v1::{MonthQuote, Segment};
use crate::rates::Month;
use crate::wire::write_date;

const QUOTE_TIME: Time = time(11, 30, 0, 0);
/// How long the engine waits for a trusted feed, as after a failover. Later quotes are not those of 11:30.
const GRACE: SignedDuration = SignedDuration::from_mins(1);
const RETRY: SignedDuration = SignedDuration::from_secs(1);

pub(super) struct DailyProbabilities;

impl Duty for DailyProbabilities {
    fn name(&self) -> &'static str {
        "key-rate"
    }

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let (state, now) = (host.state(), now.time);
        let Some((asset, date, due)) = outstanding(&state, now) else {
            return Ok(None);
        };
        if now < due {
            return Ok(Some(due));
        }
        let quotes = read_book(host, Segment::Derivatives, now, |book| {
            quotes(book, asset, date)
        });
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
        host.act(Decider::quick(move |draft| {
            let is_wanted = outstanding(draft.state(), now).is_some_and(|(_, day, _)| day == date);
            is_wanted
                .then(|| draft.decide(command(Kind::PublishProbabilities(seen))))
                .transpose()
        }))?;
        Ok(outstanding(&host.state(), now).map(|(.., due)| due))
    }
}

/// The futures' asset, and the first trading day from today whose probabilities are still to come, with its time.
fn outstanding(state: &State, now: Timestamp) -> Option<(&AssetState, Date, Timestamp)> {
    let (rates, calendar) = (state.rates(), state.calendar());
    let asset = state.find_asset(rates.reference().ruonia_asset.as_deref()?)?;
    let published = rates.last_probabilities_day();
    let days = calendar.trading_days_from(calendar.date_at(now));
    days.map(|date| (&**asset, date, calendar.instant(date, QUOTE_TIME)))
        .find(|&(_, date, due)| {
            published < Some(date) && rates.reference_change_time() <= Some(due + GRACE)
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
