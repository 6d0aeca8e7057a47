//! Tests a margin rate on a history of daily prices.
//!
//! A day is a breach if a price of the next few rows is further from its own than the rate covers.
//! That comparison is made on exact decimals; the shares and likelihoods that describe it are doubles.

mod flaws;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::{Decimal, RoundingStrategy};

pub(crate) use flaws::{Flaw, FlawKind};

use crate::market::{Fault, to_f64};

/// The target is one breach in this many days, a coverage of 99%.
const DAYS_TO_A_BREACH: usize = 100;
/// Decimals of the least rate, as a fraction.
const RATE_DECIMALS: u32 = 6;
const MAX_RATE: Decimal = Decimal::ONE_HUNDRED;

/// A margin rate: the share of a price that the margin covers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rate(Decimal);

impl Rate {
    pub(crate) fn new(fraction: Decimal) -> Result<Self, Fault> {
        if fraction > Decimal::ZERO && fraction <= MAX_RATE {
            return Ok(Self(fraction.normalize()));
        }
        let rule = format!("must be a fraction above 0 and up to {MAX_RATE}, such as 0.06");
        Err(Fault::invalid("", fraction, rule))
    }

    pub(crate) fn to_f64(self) -> f64 {
        to_f64(self.0)
    }
}

/// One rate for all time, or each from its date until the next.
#[derive(Debug, Clone)]
pub(crate) enum Rates {
    Fixed(Rate),
    Dated(BTreeMap<Date, Rate>),
}

impl Rates {
    fn on(&self, date: Date) -> Option<Rate> {
        match self {
            Self::Fixed(rate) => Some(*rate),
            Self::Dated(rates) => rates.range(..=date).next_back().map(|(_, rate)| *rate),
        }
    }
}

/// One series' prices, by date.
#[derive(Debug, Clone)]
pub(crate) struct History {
    prices: Vec<(Date, Decimal)>,
    flaws: Vec<Flaw>,
}

impl History {
    /// Takes rows in any order. Of a repeated date the last row counts, and a row with no price does not.
    pub(crate) fn new(mut rows: Vec<(Date, Option<Decimal>)>) -> Self {
        rows.sort_by_key(|(date, _)| *date);
        let (mut prices, mut flaws) = (Vec::with_capacity(rows.len()), Vec::new());
        for day in rows.chunk_by(|one, other| one.0 == other.0) {
            let date = day[0].0;
            let mut given = day.iter().rev().filter_map(|(_, price)| *price);
            let Some(price) = given.next() else {
                flaws.push(FlawKind::NoPrice.on(date));
                continue;
            };
            if day.len() > 1 {
                let differs = given.any(|other| other != price);
                flaws.push(FlawKind::Repeated { differs }.on(date));
            }
            prices.push((date, price));
        }
        flaws.extend(flaws::find(&prices));
        flaws.sort_by_key(|flaw| flaw.date);
        Self { prices, flaws }
    }

    /// What casts doubt on the prices, by date.
    pub(crate) fn flaws(&self) -> &[Flaw] {
        &self.flaws
    }

    /// How many days have `days` more after them.
    pub(crate) fn testable_days(&self, days: usize) -> usize {
        self.prices.len().saturating_sub(days)
    }

    /// Every day that has a rate, and `days` more after it.
    pub(crate) fn test(&self, rates: &Rates, days: usize) -> Vec<Observation> {
        let observe = |window: &[(Date, Decimal)]| {
            let (date, price) = window[0];
            let changes = window[1..].iter().map(|(_, later)| later - price);
            Some(Observation {
                date,
                price,
                change: changes.rev().max_by_key(Decimal::abs)?,
                rate: rates.on(date)?,
            })
        };
        self.prices.windows(days + 1).filter_map(observe).collect()
    }
}

/// One tested day.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Observation {
    pub(crate) date: Date,
    price: Decimal,
    /// To the furthest price of the window; of two as far, the earlier.
    change: Decimal,
    pub(crate) rate: Rate,
}

impl Observation {
    /// The change as a share of the price's size. From a price of zero, any change is infinite.
    pub(crate) fn share(&self) -> f64 {
        share_of(self.change, self.price)
    }

    /// What the margin left uncovered, if the day is a breach.
    pub(crate) fn shortfall(&self) -> Option<Shortfall> {
        let amount = self.change.abs() - self.rate.0 * self.price.abs();
        (amount > Decimal::ZERO).then(|| Shortfall {
            date: self.date,
            is_up: self.change > Decimal::ZERO,
            amount: amount.normalize(),
            share: share_of(amount, self.price),
        })
    }

    /// The least rate that covers the day, rounded up.
    fn covering_rate(&self) -> Option<Decimal> {
        if self.change.is_zero() {
            return Some(Decimal::ZERO);
        }
        let rate = self.change.checked_div(self.price)?.abs();
        Some(rate.round_dp_with_strategy(RATE_DECIMALS, RoundingStrategy::AwayFromZero))
    }
}

fn share_of(amount: Decimal, price: Decimal) -> f64 {
    if amount.is_zero() {
        0.0
    } else {
        to_f64(amount) / to_f64(price.abs())
    }
}

/// One breach.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Shortfall {
    pub(crate) date: Date,
    pub(crate) is_up: bool,
    /// In the price's own units.
    pub(crate) amount: Decimal,
    /// As a share of the day's price.
    pub(crate) share: f64,
}

/// How a rate did over a stretch of tested days.
#[derive(Debug, Clone)]
pub(crate) struct Verdict {
    pub(crate) observations: usize,
    pub(crate) breaches: Vec<Shortfall>,
    /// The least fixed rate that meets the target; none does if too many days start from a price of zero.
    pub(crate) least_rate: Option<f64>,
}

impl Verdict {
    pub(crate) fn of(days: &[Observation]) -> Self {
        let mut rates: Vec<_> = days.iter().map(Observation::covering_rate).collect();
        rates.sort_unstable_by_key(|&rate| (rate.is_none(), rate));
        let least_rate = rates.iter().nth_back(days.len() / DAYS_TO_A_BREACH);
        Self {
            observations: days.len(),
            breaches: days.iter().filter_map(Observation::shortfall).collect(),
            least_rate: least_rate.copied().flatten().map(to_f64),
        }
    }

    pub(crate) fn by_year(days: &[Observation]) -> impl Iterator<Item = (i16, Self)> {
        days.chunk_by(|one, other| one.date.year() == other.date.year())
            .map(|year| (year[0].date.year(), Self::of(year)))
    }

    pub(crate) fn breaches_up(&self) -> usize {
        self.breaches.iter().filter(|breach| breach.is_up).count()
    }

    /// The share of days with no breach.
    pub(crate) fn coverage(&self) -> Option<f64> {
        let covered = self.observations - self.breaches.len();
        (self.observations > 0).then(|| covered as f64 / self.observations as f64)
    }

    pub(crate) fn worst_shortfall(&self) -> Option<&Shortfall> {
        let breaches = self.breaches.iter().rev();
        breaches.max_by(|one, other| one.share.total_cmp(&other.share))
    }

    /// Over the breaches, as a share of the price.
    pub(crate) fn mean_shortfall(&self) -> Option<f64> {
        let sum: f64 = self.breaches.iter().map(|breach| breach.share).sum();
        (!self.breaches.is_empty()).then(|| sum / self.breaches.len() as f64)
    }

    /// The chance of this many breaches or more, if days were independent and the rate just met the target.
    pub(crate) fn likelihood(&self) -> f64 {
        if self.breaches.is_empty() {
            return 1.0;
        }
        let (days, chance) = (self.observations, 1.0 / DAYS_TO_A_BREACH as f64);
        let log_factorial = |count: usize| libm::lgamma(count as f64 + 1.0);
        let exactly = |count: usize| {
            let ways = log_factorial(days) - log_factorial(count) - log_factorial(days - count);
            let rest = (days - count) as f64 * libm::log1p(-chance);
            libm::exp(ways + count as f64 * libm::log(chance) + rest)
        };
        let tail: f64 = (self.breaches.len()..=days).map(exactly).sum();
        tail.min(1.0)
    }
}

/// How much a changing rate asked of members over the tested days.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Swing {
    pub(crate) peak_to_trough: f64,
    /// The day of the largest rise from one tested day to the next, and that rise as a share of the old rate.
    pub(crate) largest_rise: Option<(Date, f64)>,
}

impl Swing {
    pub(crate) fn of(days: &[Observation]) -> Option<Self> {
        let rates = || days.iter().map(|day| day.rate);
        let rises = days.windows(2).filter(|pair| pair[1].rate > pair[0].rate);
        let rises = rises.map(|pair| {
            let (old, new) = (pair[0].rate.0, pair[1].rate.0);
            (pair[1].date, share_of(new - old, old))
        });
        Some(Self {
            peak_to_trough: rates().max()?.to_f64() / rates().min()?.to_f64(),
            largest_rise: rises.rev().max_by(|one, other| one.1.total_cmp(&other.1)),
        })
    }
}
