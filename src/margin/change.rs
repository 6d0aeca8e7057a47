//! Margin across changes of the market: shifts that have not happened, and each asset's part in what has.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::Timestamp;

use super::{AssetInputs, AssetScenarios, Calculator, Market, Money, Position, Terms};
use crate::market::{Code, Fault, Faults};
use crate::risk::Direction;

impl AssetInputs {
    /// Moves what `count` futures shifts move, in the order of operations of section 4.2.
    fn shift(&mut self, direction: Direction, count: u32) {
        let rise = self.shift_rise;
        let signed_rise = if direction == Direction::Up {
            rise
        } else {
            -rise
        };
        for _ in 0..count {
            self.margin_rates = self.margin_rates.map(|rate| rate + rise);
            for future in &mut self.futures {
                future.risk_centre += signed_rise * future.scale;
            }
        }
        self.shifts_left -= count;
    }
}

impl Market {
    /// The market after `count` futures shifts of one asset, which are refused past its cap.
    /// With no asset, every one shifts, as far as its cap allows.
    pub fn shifted(
        &self,
        asset: Option<&str>,
        direction: Direction,
        count: u32,
    ) -> Result<Self, Faults> {
        if count == 0 {
            return Err(Fault::invalid("count", 0, "must be positive").into());
        }
        if let Some(code) = asset {
            let mut all = self.assets.iter().map(|asset| &asset.inputs);
            let Some(inputs) = all.clone().find(|inputs| *inputs.code == *code) else {
                let closest = Code::closest(code, all.by_ref().map(|inputs| &inputs.code));
                let hint = closest.map(|closest| format!("; did you mean {closest}?"));
                let rule = format!("is not a known base asset{}", hint.unwrap_or_default());
                return Err(Fault::not_found("asset", code, rule).into());
            };
            if count > inputs.shifts_left {
                let rule = format!(
                    "is past the cap: it may shift {} more times before its next session",
                    inputs.shifts_left
                );
                return Err(Fault::precondition("count", count, rule)
                    .of_asset(code)
                    .into());
            }
        }
        let shift = |scenarios: &Arc<AssetScenarios>| {
            if asset.is_some_and(|code| *scenarios.inputs.code != *code) {
                return Ok(Arc::clone(scenarios));
            }
            let mut inputs = scenarios.inputs.clone();
            inputs.shift(direction, count.min(inputs.shifts_left));
            AssetScenarios::new(inputs, &scenarios.budget).map(Arc::new)
        };
        self.with_assets(self.assets.iter().map(shift).collect::<Result<_, _>>()?)
    }
}

/// How one portfolio's initial margin went from one moment to another.
#[derive(Debug)]
pub(crate) struct MarginChange {
    pub(crate) earlier: Money,
    pub(crate) later: Money,
    /// The parts that are not zero, by asset code. They add up to the change.
    pub(crate) parts: Vec<(Code, Money)>,
}

/// Brings the assets from the earlier market to the later one at a time, and notes what each step does to each portfolio.
pub(crate) fn attribute(
    (earlier, since): (&Market, Timestamp),
    (later, until): (&Market, Timestamp),
    portfolios: &[(Vec<Position>, Terms)],
) -> Vec<Result<MarginChange, Faults>> {
    let start = |(positions, terms): &(Vec<Position>, Terms)| {
        Calculator::new(later, until).margin(positions, *terms)?;
        let margin = Calculator::new(earlier, since)
            .margin(positions, *terms)
            .map_err(|faults| {
                let at_the_start = |fault: Fault| Fault {
                    rule: format!("at the earlier moment, {}", fault.rule),
                    ..fault
                };
                faults.into_iter().map(at_the_start).collect::<Faults>()
            })?;
        Ok(MarginChange {
            earlier: margin.initial,
            later: margin.initial,
            parts: Vec::new(),
        })
    };
    let mut changes: Vec<_> = portfolios.iter().map(start).collect();

    let mut holders: BTreeMap<&Code, BTreeSet<usize>> = BTreeMap::new();
    for (index, (positions, _)) in portfolios.iter().enumerate() {
        let assets = positions.iter().flat_map(|position| {
            [earlier, later].map(|market| market.asset_of(position.instrument))
        });
        for asset in assets.flatten() {
            holders.entry(&asset.inputs.code).or_default().insert(index);
        }
    }
    let held = |market: &Market| -> BTreeMap<Code, Arc<AssetScenarios>> {
        let assets = market
            .assets
            .iter()
            .filter(|asset| holders.contains_key(&asset.inputs.code));
        assets
            .map(|asset| (asset.inputs.code.clone(), Arc::clone(asset)))
            .collect()
    };
    let (mut assets, mut market) = (held(earlier), Market::default());
    for (code, new) in held(later) {
        if assets
            .insert(code.clone(), Arc::clone(&new))
            .is_some_and(|old| old.inputs == new.inputs)
        {
            continue;
        }
        let step = market.with_assets(assets.values().cloned().collect());
        for &index in &holders[&code] {
            let (Ok(change), (positions, terms)) = (&mut changes[index], &portfolios[index]) else {
                continue;
            };
            let market = step.as_ref().map_err(Faults::clone);
            match market.and_then(|market| Calculator::new(market, since).margin(positions, *terms))
            {
                Ok(margin) if margin.initial == change.later => {}
                Ok(margin) => {
                    change
                        .parts
                        .push((code.clone(), margin.initial - change.later));
                    change.later = margin.initial;
                }
                Err(faults) => changes[index] = Err(faults),
            }
        }
        market = step.unwrap_or(market);
    }
    changes
}
