//! The Spot behind a published margin, found by running our own bounds and margin forward.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::Published;
use crate::margin::future_margins;
use crate::market::limits::MAX_DECIMALS;
use crate::market::{AssetDefinition, AssetKind, Calendar, Faults, Price};
use crate::risk::{AssetBounds, ContractBounds, Shift};

/// Halvings that take a search from the largest price to the last decimal of one.
const HALVINGS: usize = 70;
const LARGEST_SPOT: f64 = 1e11;

/// An asset as it opens on a date.
#[derive(Clone, Copy)]
pub(super) struct Opening<'a> {
    pub asset: &'a AssetDefinition,
    pub calendar: &'a Calendar,
    pub date: Date,
    /// By contract.
    pub published: &'a BTreeMap<&'a str, Published>,
}

/// A seller's margin on each contract, in roubles.
pub(super) fn sellers_margins(
    asset: &AssetDefinition,
    bounds: &AssetBounds,
) -> Result<Vec<Decimal>, Faults> {
    let margins = future_margins(asset, bounds)?.into_iter();
    Ok(margins
        .map(|margins| Decimal::from_i128_with_scale(margins.sell.kopecks(), 2))
        .collect())
}

impl Opening<'_> {
    /// The bounds from `spot`, after `shifts`.
    pub fn bounds(self, spot: Option<Price>, shifts: &[Shift]) -> Result<AssetBounds, Faults> {
        let opened = AssetBounds::open(self.asset, self.calendar, self.date, spot)?;
        Ok(shifts
            .iter()
            .try_fold(opened, |bounds, shift| bounds.shifted(self.asset, shift))?)
    }

    /// A Spot at which a seller of the first contract needs `margin` after `shifts`, if there is one.
    ///
    /// A margin is rounded to a kopeck, so a narrow range of Spots gives it. The answer is the contract's own price
    /// if that is among them, as it often is, and otherwise their middle. But a limit may be on the edge of a step,
    /// and then the end of the range that gives the published one is no less a solution.
    pub fn solve_spot(self, margin: Decimal, shifts: &[Shift]) -> Option<Price> {
        let differs = |entry: &&ContractBounds| {
            let limits = self
                .published
                .get(&*entry.contract)
                .and_then(|row| row.limits);
            limits.is_some_and(|limits| limits != entry.corridor.into())
        };
        let misses = |&spot: &Price| {
            let bounds = self.bounds(Some(spot), shifts);
            bounds.map_or(usize::MAX, |bounds| {
                bounds.contracts.iter().filter(differs).count()
            })
        };
        self.spots_that_give(margin, shifts)?
            .into_iter()
            .min_by_key(misses)
    }

    /// The first contract's price, the middle of the range and its ends, as far as they give `margin`.
    fn spots_that_give(self, margin: Decimal, shifts: &[Shift]) -> Option<Vec<Price>> {
        let first = self
            .asset
            .contracts()
            .first()
            .filter(|_| self.asset.kind() == AssetKind::Price)?;
        let alone = AssetDefinition::assemble(
            self.asset.code().clone(),
            self.asset.kind(),
            self.asset.parameters().clone(),
            vec![first.clone()],
        );
        let opening = Opening {
            asset: &alone,
            ..self
        };
        let margin_at = |spot: Price| {
            let bounds = opening.bounds(Some(spot), shifts).ok()?;
            sellers_margins(&alone, &bounds).ok()?.pop()
        };
        let (price, margin) = (first.starting_price, margin.round_dp(2));
        // A margin shows only the size of Spot, so the sign is the price's.
        let spot_of = |size: f64| {
            let decimals = MAX_DECIMALS as usize;
            format!("{:.decimals$}", size.copysign(price.to_f64()))
                .parse::<Price>()
                .ok()
        };
        let crossing = |is_enough: &dyn Fn(Decimal) -> bool| {
            let (mut low, mut high) = (0.0, LARGEST_SPOT);
            for _ in 0..HALVINGS {
                let middle = f64::midpoint(low, high);
                if spot_of(middle).and_then(margin_at).is_none_or(is_enough) {
                    high = middle;
                } else {
                    low = middle;
                }
            }
            (low, high)
        };
        let (_, least) = crossing(&|ours| ours >= margin);
        let (greatest, _) = crossing(&|ours| ours > margin);
        let solved = [f64::midpoint(least, greatest), greatest, least].map(spot_of);
        let spots = [price].into_iter().chain(solved.into_iter().flatten());
        Some(
            spots
                .filter(|&spot| margin_at(spot) == Some(margin))
                .collect(),
        )
    }
}
