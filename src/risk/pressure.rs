//! When an order presses on a bound (section 4.1).

use jiff::SignedDuration;
use jiff::civil::Date;

use super::{AssetBounds, Corridor, Direction, SpreadCode};
use crate::market::{AssetDefinition, Price, ShiftRules};

/// What monitoring looks for on one future or calendar spread.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Watch {
    corridor: Corridor,
    /// A price future's lower bound at its floor can go no lower, so it is not watched.
    is_floored: bool,
    /// The gap within which an order presses.
    pub(crate) reach: f64,
    pub(crate) duration: SignedDuration,
    /// The spread that a trigger shifts; `None` for a future.
    pub(crate) spread: Option<SpreadCode>,
}

impl Corridor {
    /// How far an order at `price` is from the bound that it pushes toward; negative beyond it.
    pub(crate) fn gap(self, direction: Direction, price: Price) -> Price {
        match direction {
            Direction::Up => self.upper - price,
            Direction::Down => price - self.lower,
        }
    }
}

impl Watch {
    pub(crate) fn is_pressed_by(&self, direction: Direction, price: Price) -> bool {
        let gap = self.corridor.gap(direction, price).to_f64();
        // The methodology's two inequalities differ at equality.
        let is_within_reach = if self.spread.is_some() {
            gap < self.reach
        } else {
            gap <= self.reach
        };
        is_within_reach && !(self.is_floored && direction == Direction::Down)
    }
}

/// A future or a spread, as monitoring sees it on one trading day.
pub(crate) struct Bounded {
    pub(crate) name: String,
    pub(crate) corridor: Corridor,
    /// Whether its last trading day, or its near leg's, is over.
    pub(crate) has_expired: bool,
    /// Absent if it can trigger no shift.
    pub(crate) watch: Option<Watch>,
}

impl AssetBounds {
    /// Every future and spread. A contract that has expired, and not yet left, takes up no Num.
    pub(crate) fn instruments<'a>(
        &'a self,
        asset: &'a AssetDefinition,
        date: Date,
    ) -> impl Iterator<Item = Bounded> {
        let contracts = asset.contracts().iter();
        let expired = contracts
            .filter(|contract| contract.expiry.is_before(date))
            .count() as u32;
        let is_watched = move |rules: ShiftRules, count, near_num, far_num| {
            near_num > expired
                && far_num - expired <= rules.monitored_num
                && count < rules.max_shifts
        };
        let (rules, count) = (
            asset.parameters().futures_shifts,
            self.futures_shift_count(),
        );
        let futures = (1..).zip(&self.contracts).map(move |(num, entry)| Bounded {
            name: entry.contract.to_string(),
            corridor: entry.corridor,
            has_expired: num <= expired,
            watch: is_watched(rules, count, num, num).then(|| Watch {
                corridor: entry.corridor,
                is_floored: asset.has_floor() && entry.corridor.lower == entry.min_step.price(),
                reach: rules.monitoring_share.get() * entry.price_range,
                duration: rules.monitoring_duration.get(),
                spread: None,
            }),
        });
        let (rules, count) = (asset.parameters().spread_shifts, self.spread_shift_count());
        futures.chain(self.spreads.iter().map(move |entry| Bounded {
            name: entry.spread.to_string(),
            corridor: entry.corridor,
            has_expired: entry.near_num <= expired,
            watch: is_watched(rules, count, entry.near_num, entry.far_num).then(|| Watch {
                corridor: entry.corridor,
                is_floored: false,
                reach: rules.monitoring_share.get() * entry.price_range,
                duration: rules.monitoring_duration.get(),
                spread: Some(entry.spread.clone()),
            }),
        }))
    }
}
