//! Key-rate probabilities from RUONIA futures (section 9).

use std::collections::BTreeMap;

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};
use rust_decimal::Decimal;

use super::{Exact, Month, check_rate};
use crate::market::{Fault, Faults};

/// Most meetings in one calculation, past ones included.
pub(crate) const MAX_MEETINGS: usize = 500;
/// A meeting is early in a month's first week, and late in its last.
const WEEK_DAYS: i8 = 7;
/// The days of history behind an early meeting's liquidity factor.
const HISTORY_DAYS: i32 = 30;

/// The past of the key rate and of RUONIA, in percent.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct RateHistory {
    /// The key rate from each date until the next one listed, so its changes alone are enough.
    pub key_rates: BTreeMap<Date, Decimal>,
    /// RUONIA on each day for which it was published.
    pub ruonia: BTreeMap<Date, Decimal>,
}

impl RateHistory {
    /// The key rate in force on `date`.
    pub fn key_rate_on(&self, date: Date) -> Option<Decimal> {
        self.key_rates
            .range(..=date)
            .next_back()
            .map(|(_, &rate)| rate)
    }

    /// A warning, if one of the `meetings` before `today` came after the last key rate that is listed.
    pub(crate) fn staleness(&self, meetings: &[Date], today: Date) -> Option<String> {
        let (last, _) = self.key_rates.last_key_value()?;
        let meeting = meetings
            .iter()
            .filter(|&meeting| (last..&today).contains(&meeting))
            .max()?;
        Some(format!(
            "the key rate's history ends on {last}, so it may lack the decision of {meeting}"
        ))
    }

    /// The days of RUONIA that can bear on a calculation made on `date`.
    fn ruonia_before(&self, date: Date) -> impl Iterator<Item = (Date, Decimal)> {
        self.ruonia
            .range(date.saturating_sub(HISTORY_DAYS.days())..date)
            .map(|(&day, &rate)| (day, rate))
    }
}

/// What the probabilities are computed from.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct KeyRateInputs {
    /// Today.
    pub date: Date,
    /// K0, today's key rate, in percent.
    pub key_rate: Decimal,
    /// S, the central bank's step, in points.
    pub step: Decimal,
    /// The dates of its meetings, in any order; those before today are passed over.
    pub meetings: Vec<Date>,
    /// The bid and the ask, as prices (100 less the rate), of each month's future that has both.
    pub futures: BTreeMap<Month, (Decimal, Decimal)>,
    /// Needed only if the first meeting is early in its month.
    pub history: RateHistory,
}

impl KeyRateInputs {
    /// The step that the central bank usually takes: 0.25.
    pub const USUAL_STEP: Decimal = Decimal::from_parts(25, 0, 0, false, 2);

    /// Inputs with the usual step, and no meetings, quotes or history yet.
    pub fn new(date: Date, key_rate: Decimal) -> Self {
        let (meetings, futures, history) = Default::default();
        Self {
            date,
            key_rate,
            step: Self::USUAL_STEP,
            meetings,
            futures,
            history,
        }
    }

    /// Inputs with this history, and its key rate on `date` unless another is given.
    pub(crate) fn with_history(
        date: Date,
        key_rate: Option<Decimal>,
        history: RateHistory,
    ) -> Result<Self, Fault> {
        let unknown = || {
            Fault::invalid(
                "key_rate",
                "",
                format!("is not known: its history has no day on or before {date}"),
            )
        };
        let key_rate = key_rate
            .or_else(|| history.key_rate_on(date))
            .ok_or_else(unknown)?;
        Ok(Self {
            history,
            ..Self::new(date, key_rate)
        })
    }

    /// Passes a step from a basis point to ten points.
    pub(crate) fn check_step(step: Decimal) -> Result<Decimal, Fault> {
        let is_sound = (Decimal::new(1, 2)..=Decimal::TEN).contains(&step);
        if is_sound {
            Ok(step)
        } else {
            Err(Fault::invalid(
                "step",
                step,
                "must be from 0.01 to 10 points",
            ))
        }
    }

    /// R(M), the rate that a month's mid price implies.
    fn implied_rate(&self, month: Month) -> Option<Exact> {
        let &(bid, ask) = self.futures.get(&month)?;
        Some(Exact::whole(100) - (Exact::from(bid) + ask.into()) / Exact::whole(2))
    }

    fn needed_rate(&self, month: Month, meeting: Date) -> Result<Exact, Fault> {
        self.implied_rate(month).ok_or_else(|| {
            let rule = format!("has no two-sided quote, and the meeting of {meeting} needs one");
            Fault::invalid("futures", month, rule)
        })
    }

    fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        faults.keep(check_rate("key_rate", self.key_rate));
        faults.keep(Self::check_step(self.step));
        for (month, &(bid, ask)) in &self.futures {
            faults.keep_under(format_args!("futures[{month}].bid"), check_price(bid));
            faults.keep_under(format_args!("futures[{month}].ask"), check_price(ask));
        }
        faults.check()
    }
}

/// Passes the price of a future on a rate that is within the limit.
pub(crate) fn check_price(price: Decimal) -> Result<Decimal, Fault> {
    check_rate("", price)
        .map_err(|_| Fault::invalid("", price, "must be a price: 100 less the rate"))
}

/// Where in its month a meeting falls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MeetingTiming {
    /// On days 1 to 7.
    Early,
    /// Neither early nor late.
    MidMonth,
    /// In the last seven days.
    Late,
}

impl MeetingTiming {
    fn of(meeting: Date) -> Self {
        match meeting.day() {
            ..=WEEK_DAYS => Self::Early,
            day if day > meeting.days_in_month() - WEEK_DAYS => Self::Late,
            _ => Self::MidMonth,
        }
    }
}

/// The market's view of the coming meetings.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct KeyRateProbabilities {
    /// The key rate less RUONIA.
    pub liquidity_factor: LiquidityFactor,
    /// The meetings that the quotes reach, in order.
    pub meetings: Vec<Meeting>,
    /// The first meeting that they do not reach, and the month whose future it needs.
    pub stopped_at: Option<(Date, Month)>,
    /// The meeting before that one, if it has taken that future; if not, the future has no two-sided quote.
    pub future_taken_by: Option<Date>,
}

/// LF and what it came from, which depends on the first meeting's timing.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct LiquidityFactor {
    /// LF, in points.
    pub value: f64,
    /// R(M) of the first meeting's own month, in percent, unless that meeting is early.
    pub month_rate: Option<f64>,
    /// d0 and d1, that month's days at the old and the new rate, if the meeting is mid-month.
    pub old_and_new_days: Option<(u32, u32)>,
    /// The days of history that were averaged, if it is early.
    pub history_days: Option<u32>,
}

/// One meeting.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Meeting {
    /// Its date.
    pub date: Date,
    /// Where in its month it falls.
    pub timing: MeetingTiming,
    /// The month whose future gives the rate after it.
    pub contract_month: Month,
    /// R_i, the RUONIA that this future implies, in percent.
    pub implied_rate: f64,
    /// Δ_i, the change expected at this meeting, in points.
    pub expected_change: f64,
    /// R_i + LF, the key rate expected after it, in percent.
    pub expected_key_rate: f64,
    /// Every key rate that can hold after it, lowest first.
    pub outcomes: Vec<Outcome>,
}

/// A key rate and its chance.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The key rate, in percent.
    pub key_rate: Decimal,
    /// Its probability, from 0 to 1.
    pub probability: f64,
}

/// The probability of each key rate after each meeting from today on.
pub fn key_rate_probabilities(inputs: &KeyRateInputs) -> Result<KeyRateProbabilities, Faults> {
    Fault::check_limit("meetings", inputs.meetings.len(), MAX_MEETINGS)?;
    let mut dates: Vec<Date> = inputs
        .meetings
        .iter()
        .copied()
        .filter(|&date| date >= inputs.date)
        .collect();
    dates.sort_unstable();
    dates.dedup();
    let mut faults = Faults::default();
    faults.keep(inputs.check());
    let Some(&first) = dates.first() else {
        faults.add(Fault::invalid(
            "meetings",
            "",
            format!("must have a date on or after {}", inputs.date),
        ));
        return Err(faults);
    };
    let factor = faults.keep(liquidity_factor(inputs, first));
    let (factor, liquidity_factor) = faults.finish(factor)?;

    let mut answer = KeyRateProbabilities {
        liquidity_factor,
        meetings: Vec::new(),
        stopped_at: None,
        future_taken_by: None,
    };
    let mut ladder = Ladder {
        lowest_steps: 0,
        probabilities: vec![1.0],
    };
    let mut before = Exact::from(inputs.key_rate);
    for date in dates {
        let contract_month = contract_month(date);
        let previous = answer.meetings.last();
        let taken_by = previous
            .filter(|meeting| meeting.contract_month == contract_month)
            .map(|meeting| meeting.date);
        let Some(rate) = inputs
            .implied_rate(contract_month)
            .filter(|_| taken_by.is_none())
        else {
            answer.future_taken_by = taken_by;
            answer.stopped_at = Some((date, contract_month));
            break;
        };
        let after = rate.clone() + factor.clone();
        let change = after.clone() - before;
        ladder.take(change.clone() / inputs.step.into());
        answer.meetings.push(Meeting {
            date,
            timing: MeetingTiming::of(date),
            contract_month,
            implied_rate: rate.to_f64(),
            expected_change: change.to_f64(),
            expected_key_rate: after.to_f64(),
            outcomes: ladder.outcomes(inputs),
        });
        before = after;
    }
    Ok(answer)
}

fn contract_month(meeting: Date) -> Month {
    match MeetingTiming::of(meeting) {
        MeetingTiming::Early => Month::of(meeting),
        MeetingTiming::MidMonth | MeetingTiming::Late => Month::of(meeting).next(),
    }
}

/// Also makes sure that the first meeting's contract is quoted.
fn liquidity_factor(
    inputs: &KeyRateInputs,
    first: Date,
) -> Result<(Exact, LiquidityFactor), Faults> {
    let mut faults = Faults::default();
    let mut shown = LiquidityFactor {
        value: 0.0,
        month_rate: None,
        old_and_new_days: None,
        history_days: None,
    };
    let timing = MeetingTiming::of(first);
    let own = (timing != MeetingTiming::Early)
        .then(|| faults.keep(inputs.needed_rate(Month::of(first), first)))
        .flatten();
    let after = faults.keep(inputs.needed_rate(contract_month(first), first));
    shown.month_rate = own.as_ref().map(Exact::to_f64);
    let factor = match timing {
        MeetingTiming::Early => faults.keep(mean_gap(inputs, first)).map(|(mean, days)| {
            shown.history_days = Some(days);
            mean
        }),
        MeetingTiming::MidMonth => own.zip(after).map(|(own, after)| {
            let (old_days, new_days) = old_and_new_days(first);
            shown.old_and_new_days = Some((old_days, new_days));
            let old_sum = own * Exact::whole(old_days + new_days) - after * Exact::whole(new_days);
            Exact::from(inputs.key_rate) - old_sum / Exact::whole(old_days)
        }),
        MeetingTiming::Late => own.map(|own| Exact::from(inputs.key_rate) - own),
    };
    let factor = faults.finish(factor)?;
    shown.value = factor.to_f64();
    Ok((factor, shown))
}

/// The new rate starts on the next weekday, which for a mid-month meeting is in the same month.
fn old_and_new_days(meeting: Date) -> (u32, u32) {
    let weekend_days = match meeting.weekday() {
        Weekday::Friday => 2,
        Weekday::Saturday => 1,
        _ => 0,
    };
    let old_days = meeting.day() + weekend_days;
    (old_days as u32, (meeting.days_in_month() - old_days) as u32)
}

/// The mean of the key rate less RUONIA, and the number of days in it.
fn mean_gap(inputs: &KeyRateInputs, first: Date) -> Result<(Exact, u32), Fault> {
    let gap = |(day, ruonia)| {
        let rule = format!("has no key rate on or before {day}, a day of RUONIA");
        let key_rate = inputs
            .history
            .key_rate_on(day)
            .ok_or_else(|| Fault::invalid("history", "", rule))?;
        let field = format!("history[{day}]");
        Ok(Exact::from(check_rate(&field, key_rate)?) - check_rate(&field, ruonia)?.into())
    };
    let gaps = inputs
        .history
        .ruonia_before(inputs.date)
        .map(gap)
        .collect::<Result<Vec<_>, Fault>>()?;
    if gaps.is_empty() {
        let rule = format!(
            "has no RUONIA in the {HISTORY_DAYS} days before {}, which the early meeting of {first} needs",
            inputs.date
        );
        return Err(Fault::invalid("history", "", rule));
    }
    let days = gaps.len() as u32;
    Ok((gaps.into_iter().sum::<Exact>() / Exact::whole(days), days))
}

/// The reachable key rates lie a step apart, so a meeting adds at most one to their number.
struct Ladder {
    /// The lowest of them, in steps from today's.
    lowest_steps: i64,
    probabilities: Vec<f64>,
}

impl Ladder {
    /// Takes a meeting that is expected to move the rate by this many steps.
    fn take(&mut self, steps: Exact) {
        let low = steps
            .floor()
            .expect("rates and the step are within their limits");
        self.lowest_steps += low;
        let higher = steps - Exact::whole(low);
        if higher.is_zero() {
            return;
        }
        let (lower, higher) = ((Exact::whole(1) - higher.clone()).to_f64(), higher.to_f64());
        self.probabilities.push(0.0);
        let mut below = 0.0;
        for probability in &mut self.probabilities {
            (*probability, below) = (*probability * lower + below * higher, *probability);
        }
    }

    fn outcomes(&self, inputs: &KeyRateInputs) -> Vec<Outcome> {
        let outcome = |(steps, &probability): (i64, &f64)| {
            let mut key_rate = (inputs.key_rate + inputs.step * Decimal::from(steps)).normalize();
            key_rate.rescale(key_rate.scale().max(2));
            Outcome {
                key_rate,
                probability,
            }
        };
        (self.lowest_steps..)
            .zip(&self.probabilities)
            .map(outcome)
            .collect()
    }
}
