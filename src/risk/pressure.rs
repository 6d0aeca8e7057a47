//! When an order presses on a bound (section 4.1).

use jiff::SignedDuration;

use super::{AssetBounds, Corridor, Direction, SpreadCode};
use crate::market::{AssetDefinition, AssetKind, Price};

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

impl AssetBounds {
    /// Every future and spread by name, with its corridor and, if it may still trigger a shift, its watch.
    pub(crate) fn instruments<'a>(
        &'a self,
        asset: &'a AssetDefinition,
    ) -> impl Iterator<Item = (String, Corridor, Option<Watch>)> {
        let (rules, count) = (
            asset.parameters().futures_shifts,
            self.futures_shift_count(),
        );
        let futures = (1..).zip(&self.contracts).map(move |(num, entry)| {
            let watch = (num <= rules.monitored_num && count < rules.max_shifts).then(|| Watch {
                corridor: entry.corridor,
                is_floored: asset.kind() == AssetKind::Price
                    && entry.corridor.lower == entry.min_step.price(),
                reach: rules.monitoring_share.get() * entry.price_range,
                duration: rules.monitoring_duration.get(),
                spread: None,
            });
            (entry.contract.to_string(), entry.corridor, watch)
        });
        let (rules, count) = (asset.parameters().spread_shifts, self.spread_shift_count());
        futures.chain(self.spreads.iter().map(move |entry| {
            let watch =
                (entry.far_num <= rules.monitored_num && count < rules.max_shifts).then(|| Watch {
                    corridor: entry.corridor,
                    is_floored: false,
                    reach: rules.monitoring_share.get() * entry.price_range,
                    duration: rules.monitoring_duration.get(),
                    spread: Some(entry.spread.clone()),
                });
            (entry.spread.to_string(), entry.corridor, watch)
        }))
    }
}
