//! The likeliest reason for which a published figure is not ours.

use std::collections::BTreeMap;
use std::fmt;

use rust_decimal::Decimal;
use serde::{Serialize, Serializer};

use super::solve::Opening;
use super::{Comparison, Limits, Published};
use crate::market::{AssetDefinition, to_f64};
use crate::risk::{AssetBounds, ContractBounds, Direction, Shift};

/// How near two ratios must be to count as one factor, which rounding to steps has blurred.
const SAME_FACTOR: f64 = 0.01;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Cause {
    /// The limits stand around another price.
    Price { centre: Decimal },
    /// So many shifts give the published limits.
    Shifts { count: usize },
    /// The limits differ in a way that the margin does not.
    Share { implied: f64, ours: f64 },
    /// The limits and the margin differ together.
    Rate {
        term_days: u32,
        is_spot_solved: bool,
    },
    /// The margin differs alone.
    AddOn { excess: f64 },
}

impl fmt::Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Price { centre } => write!(
                out,
                "a price: the published limits stand around {centre}, so they follow another session's price"
            ),
            Self::Shifts { count: 1 } => write!(
                out,
                "a shift during the day: one gives the published limits"
            ),
            Self::Shifts { count } => write!(
                out,
                "shifts during the day: {count} give the published limits"
            ),
            Self::Share { implied, ours } => write!(
                out,
                "a share: the published limits need a RangeFut of {implied:.3}, not {ours}, or another currency add-on"
            ),
            Self::Rate {
                term_days,
                is_spot_solved: true,
            } => write!(
                out,
                "a rate: the limits and the margin are off together, so look at IR at {term_days} days, and at the date"
            ),
            Self::Rate { term_days, .. } => write!(
                out,
                "a rate: look at MR(1) and at IR at {term_days} days, or else at Spot, which was not solved"
            ),
            Self::AddOn { excess } => write!(
                out,
                "an add-on: the published margin is {:+.2}% off ours while no limit is; look at MRaddon, radius and IR",
                100.0 * excess
            ),
        }
    }
}

impl Serialize for Cause {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// What is known of one asset beside the published figures.
pub(super) struct Evidence<'a> {
    pub asset: &'a AssetDefinition,
    pub bounds: &'a AssetBounds,
    /// How the asset opened, and the margin that its Spot was solved from.
    pub solved: Option<(Opening<'a>, Decimal)>,
}

impl Evidence<'_> {
    /// Why the contract at `index` disagrees.
    pub fn cause(
        &self,
        index: usize,
        all: &BTreeMap<&str, Published>,
        compared: &Comparison,
    ) -> Cause {
        let published = all[compared.contract.as_str()];
        let entry = &self.bounds.contracts[index];
        let ratio = |theirs: Decimal, ours: Decimal| to_f64(theirs) / to_f64(ours);
        let margin_ratio = published
            .margin
            .map(|margin| ratio(margin, compared.margin));
        let Some(limits) = published.limits.filter(|&limits| limits != compared.limits) else {
            return Cause::AddOn {
                excess: margin_ratio.unwrap_or(1.0) - 1.0,
            };
        };
        let price = entry.settlement_price.get();
        let is_floored = self.asset.has_floor() && limits.lower <= entry.min_step.price().get();
        let centre = limits.lower.saturating_add(limits.upper) / Decimal::TWO;
        if centre != price && !is_floored {
            return Cause::Price {
                centre: centre.normalize(),
            };
        }
        // A shift moves every contract of the asset, so one whose limits agree rules it out.
        let agrees = |other: &ContractBounds| {
            all.get(&*other.contract).and_then(|row| row.limits) == Some(other.corridor.into())
        };
        if !self.bounds.contracts.iter().any(agrees)
            && let Some(count) = self.count_shifts(index, limits)
        {
            return Cause::Shifts { count };
        }
        let width_ratio = ratio(
            limits.upper.saturating_sub(price),
            compared.limits.upper - price,
        );
        let is_one_factor = |ratio: f64| {
            (ratio / width_ratio - 1.0).abs() < SAME_FACTOR.max((width_ratio - 1.0).abs() / 2.0)
        };
        if compared.is_margin_ours() != Some(true) && margin_ratio.is_none_or(is_one_factor) {
            return Cause::Rate {
                term_days: entry.term_days,
                is_spot_solved: self.solved.is_some(),
            };
        }
        let ours = self.asset.parameters().corridor_shares.at(index).get();
        Cause::Share {
            implied: ours * width_ratio,
            ours,
        }
    }

    /// The number of shifts that gives `limits`. The margin that Spot was solved from may be from before them or after.
    fn count_shifts(&self, index: usize, limits: Limits) -> Option<usize> {
        let cap = self.asset.parameters().futures_shifts.max_shifts as usize;
        let search = |direction, after: &dyn Fn(&[Shift]) -> Option<AssetBounds>| {
            let shifts = vec![
                Shift {
                    direction,
                    spread: None
                };
                cap
            ];
            let limits_of = |entry: &ContractBounds| Limits::from(entry.corridor);
            (1..=cap)
                .map_while(|count| {
                    Some((count, limits_of(&after(&shifts[..count])?.contracts[index])))
                })
                .find(|(_, ours)| ours.upper >= limits.upper)
                .and_then(|(count, ours)| (ours == limits).then_some(count))
        };
        let on_these_bounds = |shifts: &[Shift]| {
            shifts
                .iter()
                .try_fold(self.bounds.clone(), |bounds, shift| {
                    bounds.shifted(self.asset, shift)
                })
                .ok()
        };
        let solved_again = |shifts: &[Shift]| {
            let (opening, margin) = self.solved?;
            opening
                .bounds(Some(opening.solve_spot(margin, shifts)?), shifts)
                .ok()
        };
        [Direction::Up, Direction::Down]
            .into_iter()
            .find_map(|direction| {
                search(direction, &on_these_bounds).or_else(|| search(direction, &solved_again))
            })
    }
}
