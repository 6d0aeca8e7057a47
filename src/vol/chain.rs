//! A series' best quotes, turned into one interval of volatility a strike (sections 6.1 and 6.2).

use serde::Serialize;

use super::implied::implied_volatility;
use super::model::{LEVELS, Model, Position};
use super::parameters::check_within;
use crate::market::{Fault, FaultKind, Faults, Rules};

/// The most strikes that one series may list.
pub const MAX_STRIKES: usize = 2_000;
/// A time value up to this share of the forward, or of the price scale, has no volatility.
const LEAST_TIME_VALUE: f64 = 1e-12;

/// The best prices of the call and the put at one listed strike.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Quote {
    /// The strike.
    pub strike: f64,
    /// The call's best bid.
    pub call_bid: Option<f64>,
    /// The call's best ask.
    pub call_ask: Option<f64>,
    /// The put's best bid.
    pub put_bid: Option<f64>,
    /// The put's best ask.
    pub put_ask: Option<f64>,
}

impl Quote {
    /// A listed strike with no orders.
    pub fn new(strike: f64) -> Self {
        Self {
            strike,
            call_bid: None,
            call_ask: None,
            put_bid: None,
            put_ask: None,
        }
    }

    /// Sets the call's prices.
    #[must_use]
    pub fn with_call(self, call_bid: Option<f64>, call_ask: Option<f64>) -> Self {
        Self {
            call_bid,
            call_ask,
            ..self
        }
    }

    /// Sets the put's prices.
    #[must_use]
    pub fn with_put(self, put_bid: Option<f64>, put_ask: Option<f64>) -> Self {
        Self {
            put_bid,
            put_ask,
            ..self
        }
    }

    /// Refuses a strike that is not positive and a price that is negative or not finite.
    pub fn check(&self) -> Result<(), Faults> {
        self.check_for(Model::Black)
    }

    pub(crate) fn check_for(&self, model: Model) -> Result<(), Faults> {
        let mut faults = Faults::default();
        faults.keep(model.check_level("strike", self.strike));
        for (side, price) in self.prices() {
            faults.keep(check_within(side.name(), price, 0.0, LEVELS.1));
        }
        faults.check()
    }

    fn prices(&self) -> impl Iterator<Item = (QuoteSide, f64)> {
        [
            (QuoteSide::CallBid, self.call_bid),
            (QuoteSide::CallAsk, self.call_ask),
            (QuoteSide::PutBid, self.put_bid),
            (QuoteSide::PutAsk, self.put_ask),
        ]
        .into_iter()
        .filter_map(|(side, price)| Some((side, price?)))
    }
}

/// One of the four prices of a strike.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum QuoteSide {
    /// The call's bid.
    CallBid,
    /// The call's ask.
    CallAsk,
    /// The put's bid.
    PutBid,
    /// The put's ask.
    PutAsk,
}

impl QuoteSide {
    /// The name of the field or column, such as `call_bid`.
    pub fn name(self) -> &'static str {
        ["call_bid", "call_ask", "put_bid", "put_ask"][self as usize]
    }
}

/// Why a price has no volatility.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LeftOutReason {
    /// The price is under the option's intrinsic value.
    BelowIntrinsic,
    /// The price is at intrinsic value, or within 1e-12 of the forward or the price scale from it.
    NoTimeValue,
    /// The call costs as much as the forward, or the put as much as the strike.
    AboveMaximum,
}

/// A price that counts as absent.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LeftOut {
    /// Its strike.
    pub strike: f64,
    /// Which price it is.
    pub side: QuoteSide,
    /// The price.
    pub price: f64,
    /// Why it has no volatility.
    pub reason: LeftOutReason,
}

/// The volatilities, in percent, between which the market puts one strike.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The strike.
    pub strike: f64,
    /// The lower end.
    pub bid: Option<f64>,
    /// The upper end.
    pub ask: Option<f64>,
    /// ln(K/F), or (K − F)/S.
    pub(super) moneyness: f64,
}

impl Interval {
    /// The middle, or the only side.
    pub fn middle(&self) -> Option<f64> {
        match (self.bid, self.ask) {
            (Some(bid), Some(ask)) => Some((bid + ask) / 2.0),
            (bid, ask) => bid.or(ask),
        }
    }

    /// How far `volatility` lies outside the interval.
    pub fn miss(&self, volatility: f64) -> f64 {
        let below = self.bid.map_or(0.0, |bid| bid - volatility);
        let above = self.ask.map_or(0.0, |ask| volatility - ask);
        below.max(above).max(0.0)
    }
}

/// One series at one moment: the forward, the time left, and an interval for each listed strike.
#[derive(Debug, Clone, PartialEq)]
pub struct Chain {
    /// The rules that it was read by, and is fitted by.
    pub(super) rules: Rules,
    model: Model,
    forward: f64,
    years: f64,
    intervals: Vec<Interval>,
    left_out: Vec<LeftOut>,
}

impl Chain {
    /// Checks the quotes, in any order, and finds their volatilities. A series whose `years` are
    /// zero or less has expired, and its prices are not read. The model is Black's.
    pub fn new(forward: f64, years: f64, quotes: Vec<Quote>) -> Result<Self, Faults> {
        Self::with_model(Model::Black, forward, years, quotes)
    }

    /// Like [`new`](Self::new), under either model.
    pub fn with_model(
        model: Model,
        forward: f64,
        years: f64,
        quotes: Vec<Quote>,
    ) -> Result<Self, Faults> {
        model.refusing_uncovered(
            forward,
            Self::under(Rules::LATEST, model, forward, years, quotes),
        )
    }

    /// A listed series' chain. Its future may fall to where Black's formula does not hold, and its
    /// prices are then not read.
    pub(crate) fn under(
        rules: Rules,
        model: Model,
        forward: f64,
        years: f64,
        mut quotes: Vec<Quote>,
    ) -> Result<Self, Faults> {
        Fault::check_limit("strikes", quotes.len(), MAX_STRIKES)?;
        let mut faults = Faults::default();
        faults.keep(model.check(forward, years));
        for (index, quote) in quotes.iter().enumerate() {
            faults.keep_under(format_args!("quotes[{index}]"), quote.check_for(model));
        }
        quotes.sort_by(|left, right| left.strike.total_cmp(&right.strike));
        for pair in quotes
            .windows(2)
            .filter(|pair| pair[0].strike == pair[1].strike)
        {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                "strike",
                pair[0].strike,
                "is given twice",
            ));
        }
        faults.check()?;

        let intervals = Vec::with_capacity(quotes.len());
        let mut chain = Self {
            rules,
            model,
            forward,
            years,
            intervals,
            left_out: Vec::new(),
        };
        quotes.iter().for_each(|quote| chain.add(quote));
        Ok(chain)
    }

    /// The model that the volatilities are of.
    pub fn model(&self) -> Model {
        self.model
    }

    /// F, the future's current quote.
    pub fn forward(&self) -> f64 {
        self.forward
    }

    /// T, the time to expiry.
    pub fn years(&self) -> f64 {
        self.years
    }

    /// Every listed strike, quoted or not, in rising order.
    pub fn intervals(&self) -> &[Interval] {
        &self.intervals
    }

    /// The listed strikes, in rising order.
    pub fn strikes(&self) -> Vec<f64> {
        self.intervals
            .iter()
            .map(|interval| interval.strike)
            .collect()
    }

    /// The prices that have no volatility.
    pub fn left_out(&self) -> &[LeftOut] {
        &self.left_out
    }

    pub(super) fn quoted(&self) -> impl Iterator<Item = &Interval> {
        self.intervals
            .iter()
            .filter(|interval| interval.middle().is_some())
    }

    /// The middle of the quoted strike nearest the money.
    pub(super) fn central_volatility(&self) -> Option<f64> {
        self.quoted()
            .min_by(|left, right| left.moneyness.abs().total_cmp(&right.moneyness.abs()))?
            .middle()
    }

    fn add(&mut self, quote: &Quote) {
        let position = self.model.at(self.forward, quote.strike);
        let (mut bid, mut ask) = (None, None);
        if self.years > 0.0 && self.model.covers(self.forward) {
            // Volatility rises with time value, so only the better bid and ask need inverting.
            let (rules, root_years) = (self.rules, self.years.sqrt());
            let invert = |value| implied_volatility(position, value, root_years, rules);
            let [best_bid, best_ask] = self.best_time_values(position, quote);
            (bid, ask) = (best_bid.and_then(invert), best_ask.and_then(invert));
        }
        if ask.is_some() && bid > ask {
            (bid, ask) = (ask, bid);
        }
        self.intervals.push(Interval {
            strike: quote.strike,
            bid,
            ask,
            moneyness: position.moneyness,
        });
    }

    /// The higher bid and the lower ask of the call and the put, less intrinsic value.
    fn best_time_values(&mut self, position: Position, quote: &Quote) -> [Option<f64>; 2] {
        let [mut bid, mut ask] = [None::<f64>; 2];
        for (side, price) in quote.prices().filter(|&(_, price)| price > 0.0) {
            match time_value(position, side, price) {
                Ok(value) if matches!(side, QuoteSide::CallBid | QuoteSide::PutBid) => {
                    bid = Some(bid.map_or(value, |other| other.max(value)));
                }
                Ok(value) => ask = Some(ask.map_or(value, |other| other.min(value))),
                Err(reason) => self.left_out.push(LeftOut {
                    strike: quote.strike,
                    side,
                    price,
                    reason,
                }),
            }
        }
        [bid, ask]
    }
}

fn time_value(position: Position, side: QuoteSide, price: f64) -> Result<f64, LeftOutReason> {
    let Position {
        forward, strike, ..
    } = position;
    let least = LEAST_TIME_VALUE * position.model.unit(forward);
    let intrinsic = match side {
        QuoteSide::CallBid | QuoteSide::CallAsk => forward - strike,
        QuoteSide::PutBid | QuoteSide::PutAsk => strike - forward,
    };
    let value = price - intrinsic.max(0.0);
    if value < -least {
        Err(LeftOutReason::BelowIntrinsic)
    } else if value <= least {
        Err(LeftOutReason::NoTimeValue)
    } else if value >= position.greatest_time_value() * (1.0 - 64.0 * f64::EPSILON) {
        // Within rounding of the maximum the volatility is infinite, as at the maximum itself.
        Err(LeftOutReason::AboveMaximum)
    } else {
        Ok(value)
    }
}
