//! Moving between prices, dirty values and Spot on one session's date (sections 2.3, 2.4 and 2.7).

use jiff::civil::Date;
use libm::exp;

use super::years;
use crate::market::{AssetDefinition, AssetKind, Calendar, Expiry, TermCurve};

/// One asset's terms and dividends as of a date, under one rate curve. Everything is indexed by Num.
pub(super) struct Valuation {
    kind: AssetKind,
    /// Values that may pass zero have no ratio to follow by.
    follows_by_ratio: bool,
    rates: Vec<f64>,
    growth: Vec<f64>,
    carry: Vec<f64>,
}

/// τ in days for Num 1 onward, to delivery if that has a day of its own. A perpetual's runs to the next trading day.
pub(super) fn term_days(asset: &AssetDefinition, calendar: &Calendar, date: Date) -> Vec<u32> {
    let ends = asset
        .contracts()
        .iter()
        .map(|contract| match contract.expiry {
            Expiry::After(day) => contract.delivery_day.unwrap_or(day),
            Expiry::Perpetual => calendar.next_trading_day(date),
        });
    ends.map(|end| u32::try_from(end.duration_since(date).as_hours() / 24).unwrap_or(0))
        .collect()
}

/// The dividends that go ex after `after`, up to and including `until`, in roubles per contract.
pub(super) fn dividends_between(asset: &AssetDefinition, after: Date, until: Date) -> f64 {
    let due = asset
        .parameters()
        .dividends
        .iter()
        .filter(|dividend| after < dividend.ex_date && dividend.ex_date <= until);
    due.fold(0.0, |sum, dividend| sum + dividend.amount.to_f64())
}

impl Valuation {
    pub(super) fn new(
        asset: &AssetDefinition,
        date: Date,
        term_days: &[u32],
        curve: &TermCurve,
    ) -> Self {
        let mut valuation = Self {
            kind: asset.kind(),
            follows_by_ratio: asset.has_floor(),
            rates: vec![0.0],
            growth: vec![1.0],
            carry: vec![0.0],
        };
        let (mut counted_until, mut discounted_roubles) = (date, 0.0);
        for (contract, &days) in asset.contracts().iter().zip(term_days) {
            let rate = curve.at(days);
            let growth = exp(rate * years(days));
            let carry = match contract.expiry {
                Expiry::Perpetual => 0.0,
                Expiry::After(last_day) => {
                    discounted_roubles +=
                        dividends_between(asset, counted_until, last_day) / growth;
                    counted_until = last_day;
                    asset.contracts()[0].units_per_rouble() * growth * discounted_roubles
                }
            };
            valuation.rates.push(rate);
            valuation.growth.push(growth);
            valuation.carry.push(carry);
        }
        valuation
    }

    /// The worth of the dividends that a holder of the underlying gets and a holder of the future does not.
    pub(super) fn carry(&self, num: usize) -> f64 {
        self.carry[num]
    }

    pub(super) fn dirty(&self, price: f64, num: usize) -> f64 {
        match self.kind {
            AssetKind::Price => price + self.carry[num],
            AssetKind::RateInverse => 1.0 - price / 100.0,
            AssetKind::RateDirect => price / 100.0,
        }
    }

    pub(super) fn clean(&self, value: f64, num: usize) -> f64 {
        match self.kind {
            AssetKind::Price => value - self.carry[num],
            AssetKind::RateInverse => 100.0 * (1.0 - value),
            AssetKind::RateDirect => 100.0 * value,
        }
    }

    /// `to_spot`.
    pub(super) fn spot_of(&self, value: f64, num: usize) -> f64 {
        if self.kind == AssetKind::Price {
            value / self.growth[num]
        } else {
            value - self.rates[num]
        }
    }

    /// `from_spot`.
    pub(super) fn forward_of(&self, spot: f64, num: usize) -> f64 {
        if self.kind == AssetKind::Price {
            spot * self.growth[num]
        } else {
            spot + self.rates[num]
        }
    }

    /// `previous`, moved as another Num moved from `before` to `after`.
    pub(super) fn follow(&self, previous: f64, before: f64, after: f64) -> f64 {
        if self.follows_by_ratio {
            previous * after / before
        } else {
            previous + after - before
        }
    }
}
