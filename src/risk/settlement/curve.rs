//! From previous prices and quotes to a smoothed term structure (sections 2.2 to 2.7).

use super::SessionInputs;
use crate::market::{AssetDefinition, AssetKind, Contract, Fault, to_f64};
use crate::risk::valuation::{Valuation, dividends_between};
use crate::risk::{AssetBounds, Explanation, Medians, StepKind, mean};

/// An asset with at least one contract, part way through a session. Spot is Num 0.
pub(super) struct Curve<'a> {
    asset: &'a AssetDefinition,
    old: Valuation,
    new: Valuation,
    nums: Vec<Num>,
}

/// One Num's inputs as dirty values at the previous session's rates.
struct Num {
    previous: f64,
    market: Option<f64>,
    /// The quote below which the value may not go, and the step that names it.
    low: Option<(f64, StepKind)>,
    high: Option<(f64, StepKind)>,
    explanation: Explanation,
}

/// Spot as section 2.6 leaves it.
pub(super) struct SmoothedSpot {
    pub(super) value: f64,
    /// prev(0).
    pub(super) previous: f64,
    pub(super) explanation: Explanation,
}

pub(super) struct Solution {
    pub(super) spot: SmoothedSpot,
    /// Each contract's price before rounding.
    pub(super) contracts: Vec<(f64, Explanation)>,
}

impl Solution {
    /// Refuses an overflow on the way, even one that a later limit would hide.
    pub(super) fn check_finite(&self) -> Result<(), Fault> {
        let explanations = self
            .contracts
            .iter()
            .map(|(_, explanation)| explanation)
            .chain([&self.spot.explanation]);
        match explanations
            .flat_map(|explanation| &explanation.steps)
            .find(|step| !step.value.is_finite())
        {
            Some(step) => Err(Fault::precondition(
                "result",
                step.value,
                "is out of range; check the rates and terms that lead to it",
            )),
            None => Ok(()),
        }
    }
}

impl<'a> Curve<'a> {
    pub(super) fn new(
        asset: &'a AssetDefinition,
        previous: &AssetBounds,
        inputs: &SessionInputs,
        term_days: &[u32],
    ) -> Self {
        let parameters = asset.parameters();
        let mut curve = Self {
            asset,
            old: Valuation::new(asset, inputs.date, term_days, &previous.interest_rates),
            new: Valuation::new(asset, inputs.date, term_days, &parameters.interest_rates),
            nums: Vec::with_capacity(term_days.len() + 1),
        };
        let explain = |medians| Explanation {
            medians,
            steps: Vec::new(),
        };

        let mut explanation = explain(Medians::of_spot(asset, &inputs.spot_samples));
        let mut spot = explanation.note(StepKind::PreviousDirty, previous.spot);
        let gone_ex = dividends_between(asset, previous.date, inputs.date);
        if gone_ex > 0.0 {
            let first = &asset.contracts()[0];
            spot = explanation.note(
                StepKind::ExDividend,
                spot - gone_ex * first.units_per_rouble(),
            );
            spot = curve.floor_price(spot, first, &mut explanation);
        }
        curve.push(spot, explanation);

        for contract in asset.contracts() {
            let samples = inputs
                .samples
                .get(&contract.code)
                .map_or(&[][..], Vec::as_slice);
            let mut explanation = explain(Medians::of_future(asset, samples));
            let value = curve.previous_value(contract, previous, &mut explanation);
            curve.push(value, explanation);
        }
        curve
    }

    /// prev(n) of the contract that is pushed next.
    fn previous_value(
        &self,
        contract: &Contract,
        previous: &AssetBounds,
        explanation: &mut Explanation,
    ) -> f64 {
        let num = self.nums.len();
        let mut price = contract.starting_price.to_f64();
        if let Some(before) = previous.contract(&contract.code) {
            price = before.settlement_price.to_f64();
            let (lower, upper) = before.market_risk(previous.margin_rates[0]);
            let steps = |value| contract.min_step.steps(value);
            if !(steps(lower)..=steps(upper)).contains(&steps(price)) {
                price = explanation.note(StepKind::PreviousReplaced, (lower + upper) / 2.0);
            }
        }
        if self.old.carry(num) != 0.0 {
            explanation.note(StepKind::PreviousCarry, self.old.carry(num));
        }
        let dirty = explanation.note(StepKind::PreviousDirty, self.old.dirty(price, num));
        self.floor_price(dirty, contract, explanation)
    }

    fn floor_price(&self, value: f64, contract: &Contract, explanation: &mut Explanation) -> f64 {
        if self.asset.has_floor() {
            explanation.floor(value, contract.min_step.to_f64())
        } else {
            value
        }
    }

    fn push(&mut self, previous: f64, mut explanation: Explanation) {
        let dirty = |price| self.old.dirty(to_f64(price), self.nums.len());
        let medians = &explanation.medians;
        let bid = medians.bid.map(|bid| (dirty(bid), StepKind::HeldToBid));
        let ask = medians.ask.map(|ask| (dirty(ask), StepKind::HeldToAsk));
        let (low, high) = if self.asset.kind() == AssetKind::RateInverse {
            (ask, bid)
        } else {
            (bid, ask)
        };
        let market = medians
            .market_price()
            .map(dirty)
            .map(|value| explanation.note(StepKind::Market, value));
        self.nums.push(Num {
            previous,
            market,
            low,
            high,
            explanation,
        });
    }

    pub(super) fn solve(mut self) -> Solution {
        let theoretical: Vec<_> = (0..self.nums.len())
            .map(|num| self.theoretical(num))
            .collect();
        let mut implied = vec![theoretical[0]];
        for (num, entry) in self.nums.iter_mut().enumerate().skip(1) {
            implied.push(entry.explanation.note(
                StepKind::ImpliedSpot,
                self.new.spot_of(theoretical[num], num),
            ));
        }
        let base = self.base(&implied);
        let mut nums = std::mem::take(&mut self.nums);
        let futures = nums.split_off(1);
        let previous_spot = nums[0].previous;
        let mut spot_explanation = nums.remove(0).explanation;
        let has_feed = self.asset.parameters().spot_feed;
        let spot = if has_feed {
            base
        } else {
            spot_explanation.note(StepKind::MeanImpliedSpot, mean(&implied[1..]))
        };
        let contracts = (1..)
            .zip(futures)
            .map(|(num, entry)| self.clean_price(num, entry, base))
            .collect();
        Solution {
            spot: SmoothedSpot {
                value: spot,
                previous: previous_spot,
                explanation: spot_explanation,
            },
            contracts,
        }
    }

    /// Section 2.5.
    fn theoretical(&mut self, num: usize) -> f64 {
        let value = self.nums[num].market.unwrap_or_else(|| {
            let guess = self.guess(num);
            self.nums[num].hold(guess)
        });
        self.nums[num]
            .explanation
            .note(StepKind::Theoretical, value)
    }

    /// Where the liquid Nums say that an illiquid one should be.
    fn guess(&mut self, num: usize) -> f64 {
        let liquid = |other: usize| {
            self.nums[other]
                .market
                .map(|market| (other, self.nums[other].previous, market))
        };
        let below = (0..num).rev().find_map(liquid);
        let above = (num + 1..self.nums.len()).find_map(liquid);
        let Num {
            previous,
            explanation,
            ..
        } = &mut self.nums[num];

        if let Some((lowest, _, market)) =
            above.filter(|_| num == 0 && !self.asset.parameters().spot_feed)
        {
            return explanation.note_from(
                StepKind::SpotFromFuture,
                lowest,
                self.old.spot_of(market, lowest),
            );
        }
        let follow = |(other, before, after)| {
            explanation.note_from(
                StepKind::Followed,
                other,
                self.old.follow(*previous, before, after),
            )
        };
        let followed: Vec<_> = below.into_iter().chain(above).map(follow).collect();
        if followed.is_empty() {
            *previous
        } else {
            mean(&followed)
        }
    }

    /// The first half of section 2.6.
    fn base(&mut self, implied: &[f64]) -> f64 {
        let is_any_liquid = self.nums.iter().any(|num| num.market.is_some());
        let spot = &mut self.nums[0];
        let base = if let Some(market) = spot.market {
            market
        } else if is_any_liquid {
            let mean = spot
                .explanation
                .note(StepKind::MeanImpliedSpot, mean(implied));
            spot.hold(mean)
        } else if self.asset.parameters().spot_feed {
            // theor(0) is hold(prev(0), 0) already.
            implied[0]
        } else {
            mean(&implied[1..])
        };
        spot.explanation.note(StepKind::Base, base)
    }

    /// The second half of section 2.6, and section 2.7.
    fn clean_price(&self, num: usize, mut entry: Num, base: f64) -> (f64, Explanation) {
        let smooth = entry.market.unwrap_or_else(|| {
            let forward = entry
                .explanation
                .note(StepKind::Smoothed, self.new.forward_of(base, num));
            entry.hold(forward)
        });
        let mut explanation = entry.explanation;
        if self.new.carry(num) != 0.0 {
            explanation.note(StepKind::Carry, self.new.carry(num));
        }
        let clean = explanation.note(StepKind::CleanPrice, self.new.clean(smooth, num));
        (
            self.floor_price(clean, &self.asset.contracts()[num - 1], &mut explanation),
            explanation,
        )
    }
}

impl Num {
    /// `hold`: keeps a value to the Num's own quotes. Between crossed quotes it is still their median.
    fn hold(&mut self, value: f64) -> f64 {
        let (low, high) = match (self.low, self.high) {
            (Some(low), Some(high)) if low.0 > high.0 => (Some(high), Some(low)),
            sides => sides,
        };
        let binding = low
            .filter(|low| value < low.0)
            .or(high.filter(|high| value > high.0));
        binding.map_or(value, |(quote, kind)| self.explanation.note(kind, quote))
    }
}
