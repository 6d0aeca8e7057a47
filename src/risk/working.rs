//! The working behind an instrument's bounds, for a person to follow.
//!
//! Every value is one that the bounds hold, or that their own methods give, so nothing is computed twice.

use super::{AssetBounds, ContractBounds, Corridor, SpreadBounds};
use crate::market::{AssetDefinition, AssetKind};

/// The section of the methodology, what the value is, and the value.
pub(crate) type Line = (&'static str, String, String);

impl AssetBounds {
    /// Each future and spread, with its corridor and the steps that lead to it.
    pub(crate) fn working(&self, asset: &AssetDefinition) -> Vec<(String, Vec<Line>)> {
        let futures = self.contracts.iter().enumerate().map(|(index, entry)| {
            (
                entry.contract.to_string(),
                self.of_contract(asset, index, entry),
            )
        });
        let spreads = self
            .spreads
            .iter()
            .map(|entry| (entry.spread.to_string(), self.of_spread(asset, entry)));
        futures.chain(spreads).collect()
    }

    /// Words a value that the session set and that adjustments may have moved.
    fn moved(&self) -> &'static str {
        if self.adjustments.is_empty() {
            ""
        } else {
            ", with the changes since"
        }
    }

    fn of_contract(
        &self,
        asset: &AssetDefinition,
        index: usize,
        entry: &ContractBounds,
    ) -> Vec<Line> {
        let (parameters, moved) = (asset.parameters(), self.moved());
        let (price, step) = (entry.settlement_price, entry.min_step);
        let [centre, scale] = [entry.risk_centre, entry.scale].map(shown);
        let scaled_by = match (asset.kind(), parameters.min_price) {
            (AssetKind::Price, None) => "Spot".to_owned(),
            (AssetKind::Price, Some(least)) => format!("|Spot|, and at least MinPrice, {least}"),
            _ => "IM, from the notional and τ".to_owned(),
        };
        let mut lines = vec![
            (
                "2.10",
                "P, the settlement price".to_owned(),
                price.to_string(),
            ),
            (
                "1",
                format!("τ, the term in days from {}", self.term_date),
                entry.term_days.to_string(),
            ),
            ("3", format!("scale: {scaled_by}"), scale.clone()),
            ("3", format!("RC, the centre: P{moved}"), centre.clone()),
        ];
        for (level, rate) in (1..).zip(self.margin_rates) {
            let words = format!(
                "market risk {level}: RC ± MRcurr·scale = {centre} ± {}·{scale}",
                shown(rate)
            );
            lines.push(("3", words, range(entry.market_risk(rate))));
        }
        let formula = match asset.kind() {
            AssetKind::Price if parameters.negative_prices => {
                "the highest less the lowest of U and L, each at IRup and −IRdown"
            }
            AssetKind::Price => "U·exp(IRup·τ) − L·exp(−IRdown·τ)",
            _ => "U − L + IRup + IRdown",
        };
        // A spread shift raises IRup or IRdown and leaves the stored RiskRange.
        let stored = if self.spread_shift_count() > 0 {
            ", as last stored"
        } else {
            ""
        };
        let share = parameters.corridor_shares.at(index).get();
        let floor = if asset.has_floor() {
            ", at least one step"
        } else {
            ""
        };
        lines.push((
            "3",
            format!("interest risk, −IRdown to IRup: IR(τ){moved}"),
            interest_risk(entry),
        ));
        lines.push((
            "3",
            format!("RiskRange: {formula}, of level 1{stored}"),
            shown(entry.risk_range),
        ));
        lines.extend(asset.contract(&entry.contract).map(|contract| {
            let roubles = entry.risk_range / 2.0 / contract.units_per_rouble();
            let words = format!(
                "in roubles a contract: ½·RiskRange·{}/{step}",
                contract.step_price
            );
            ("3", words, format!("{roubles:.2}"))
        }));
        lines.extend([
            (
                "3",
                format!("PriceRange: ½·RangeFut·RiskRange at the session, RangeFut being {share}"),
                shown(entry.price_range),
            ),
            (
                "3",
                format!("W, the half-width: PriceRange{moved}"),
                shown(entry.half_width),
            ),
            (
                "3",
                format!("corridor: {price} ± W in whole steps of {step}{floor}"),
                ends(entry.corridor),
            ),
        ]);
        lines
    }

    fn of_spread(&self, asset: &AssetDefinition, entry: &SpreadBounds) -> Vec<Line> {
        let (parameters, moved) = (asset.parameters(), self.moved());
        let [near, far] =
            [entry.near_num, entry.far_num].map(|num| &self.contracts[num as usize - 1]);
        let share = parameters
            .calendar_spreads
            .iter()
            .find(|spread| (spread.near_num, spread.far_num) == (entry.near_num, entry.far_num))
            .map(|spread| format!(", RangeCS being {}", spread.corridor_share.get()))
            .unwrap_or_default();
        let formula = match (asset.kind(), parameters.min_price) {
            (AssetKind::Price, None) => "P·(exp(IRup·τ) − exp(−IRdown·τ))",
            (AssetKind::Price, Some(_)) => "max(|P|, MinPrice)·(exp(IRup·τ) − exp(−IRdown·τ))",
            _ => "IRup + IRdown",
        };
        vec![
            (
                "3",
                format!(
                    "centre: far P − near P = {} − {}",
                    far.settlement_price, near.settlement_price
                ),
                entry.centre.to_string(),
            ),
            (
                "1",
                "τ of the far leg, in days".to_owned(),
                far.term_days.to_string(),
            ),
            (
                "3",
                format!("its interest risk, −IRdown to IRup: IR(τ){moved}"),
                interest_risk(far),
            ),
            (
                "3",
                format!("RiskRangeCS: {formula}, of the far leg"),
                shown(entry.risk_range),
            ),
            (
                "3",
                format!("PriceRangeCS: ½·RangeCS·RiskRangeCS at the session{share}"),
                shown(entry.price_range),
            ),
            (
                "3",
                format!("W_below: PriceRangeCS{moved}"),
                shown(entry.width_below),
            ),
            (
                "3",
                format!("W_above: PriceRangeCS{moved}"),
                shown(entry.width_above),
            ),
            (
                "3",
                format!(
                    "bounds: centre − W_below to centre + W_above, in whole steps of {}",
                    far.min_step
                ),
                ends(entry.corridor),
            ),
        ]
    }
}

/// The digits of a model value that people are shown.
const SHOWN_DIGITS: usize = 8;

/// A model value, without the noise of its last digits.
pub(crate) fn shown(value: f64) -> String {
    let rounded = format!("{value:.*e}", SHOWN_DIGITS - 1)
        .parse()
        .unwrap_or(value);
    // Adding zero turns −0 into 0.
    (rounded + 0.0).to_string()
}

fn range((lower, upper): (f64, f64)) -> String {
    format!("{} to {}", shown(lower), shown(upper))
}

fn interest_risk(entry: &ContractBounds) -> String {
    range((-entry.interest_risk.down, entry.interest_risk.up))
}

fn ends(corridor: Corridor) -> String {
    format!("{} to {}", corridor.lower, corridor.upper)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_lose_only_their_noise() {
        for (value, text) in [
            (0.1 + 0.2, "0.3"),
            (-0.0, "0"),
            (226_500.0, "226500"),
            (0.020_625, "0.020625"),
            (1.0 / 3.0, "0.33333333"),
        ] {
            assert_eq!(shown(value), text);
        }
    }
}
