//! Risk bounds, price corridors and calendar-spread bounds (section 3).

use jiff::civil::Date;
use libm::{exp, pow};

use super::valuation::{Valuation, term_days};
use super::{Adjustment, InterestRisk, SpreadCode, mean, years};
use crate::market::{
    AssetDefinition, AssetKind, AssetParameters, Calendar, Code, Contract, ExactFactor, Fault,
    Price, PriceStep, RiskCurve, Rules, TermCurve,
};

/// Everything that one asset's next shift or session builds on.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct AssetBounds {
    /// The date of the latest session that did not skip the asset, or of its opening.
    pub date: Date,
    /// The day that τ counts from: `date`, or the next trading day if that session closed the day.
    pub term_date: Date,
    /// Spot; a fraction for rate futures.
    pub spot: f64,
    /// The curve r(m) that the session used.
    pub interest_rates: TermCurve,
    /// MRcurr(1..3).
    pub margin_rates: [f64; 3],
    /// The curve IR(m) in force.
    pub interest_risk_rates: RiskCurve,
    /// The contracts, in order of Num.
    pub contracts: Vec<ContractBounds>,
    /// The active calendar spreads.
    pub spreads: Vec<SpreadBounds>,
    /// The shifts and overrides since the session, in order.
    pub adjustments: Vec<Adjustment>,
}

/// The bounds of one futures contract.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ContractBounds {
    /// The contract.
    pub contract: Code,
    /// MinStep.
    pub min_step: PriceStep,
    /// P.
    pub settlement_price: Price,
    /// τ, in days.
    pub term_days: u32,
    /// What a margin rate is multiplied by: |Spot| but at least MinPrice, or IM for rate futures.
    pub scale: f64,
    /// RC.
    pub risk_centre: f64,
    /// IRup and IRdown.
    pub interest_risk: InterestRisk,
    /// RiskRange, as last stored.
    pub risk_range: f64,
    /// PriceRange.
    pub price_range: f64,
    /// W.
    pub half_width: f64,
    /// The published corridor.
    pub corridor: Corridor,
}

/// The bounds of one calendar spread.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SpreadBounds {
    /// The spread's legs.
    pub spread: SpreadCode,
    /// Num1.
    pub near_num: u32,
    /// Num2.
    pub far_num: u32,
    /// P_far − P_near.
    pub centre: Price,
    /// RiskRangeCS, as last stored.
    pub risk_range: f64,
    /// PriceRangeCS.
    pub price_range: f64,
    /// W_below.
    pub width_below: f64,
    /// W_above.
    pub width_above: f64,
    /// The published bounds.
    pub corridor: Corridor,
}

/// An exact range of prices.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Corridor {
    /// The lower end.
    pub lower: Price,
    /// The upper end.
    pub upper: Price,
}

impl Corridor {
    fn at(price: Price) -> Self {
        Self {
            lower: price,
            upper: price,
        }
    }

    fn around(
        rules: Rules,
        centre: Price,
        step: PriceStep,
        below: f64,
        above: f64,
    ) -> Result<Self, Fault> {
        let round = match rules.rounds_widths_down() {
            true => PriceStep::floor,
            false => PriceStep::nearest,
        };
        let width = |unrounded| round(step, unrounded).map(|width| width.max(step.price()));
        Ok(Self {
            lower: centre - width(below)?,
            upper: centre + width(above)?,
        })
    }
}

impl AssetBounds {
    /// The first bounds of an asset, at its contracts' starting prices.
    ///
    /// `spot` is in the futures' quotation; without it, Spot is the mean that the contracts imply.
    pub fn open(
        asset: &AssetDefinition,
        calendar: &Calendar,
        date: Date,
        spot: Option<Price>,
    ) -> Result<Self, Fault> {
        let asset = &asset.on(date);
        if asset.contracts().is_empty() {
            return Err(Fault::invalid(
                "contracts",
                "",
                format!("needs a contract that still trades on {date}"),
            ));
        }
        let term_days = term_days(asset, calendar, date);
        let valuation = Valuation::new(asset, date, &term_days, &asset.parameters().interest_rates);
        let prices = asset
            .contracts()
            .iter()
            .map(|contract| contract.starting_price);
        let spot = match spot {
            Some(spot) if asset.has_floor() && !spot.is_positive() => {
                return Err(Fault::invalid(
                    "opening_spot",
                    spot,
                    "must be positive for price futures, unless the asset has negative_prices",
                ));
            }
            Some(spot) => valuation.dirty(spot.to_f64(), 0),
            None => {
                let implied = |(num, price): (usize, Price)| {
                    valuation.spot_of(valuation.dirty(price.to_f64(), num), num)
                };
                mean(&(1..).zip(prices.clone()).map(implied).collect::<Vec<_>>())
            }
        };
        Self::reset(
            asset,
            date,
            spot,
            &prices.zip(term_days).collect::<Vec<_>>(),
        )
    }

    /// Section 3, from each contract's settlement price and τ in days.
    pub(super) fn reset(
        asset: &AssetDefinition,
        date: Date,
        spot: f64,
        terms: &[(Price, u32)],
    ) -> Result<Self, Fault> {
        if !spot.is_finite() || (asset.has_floor() && spot <= 0.0) {
            return Err(Fault::precondition(
                "spot",
                spot,
                "is out of range; check the prices, rates and terms that lead to it",
            ));
        }
        let parameters = asset.parameters();
        let mut bounds = Self::empty(asset, date, spot, parameters.interest_rates.clone());
        for (index, (contract, &(price, days))) in asset.contracts().iter().zip(terms).enumerate() {
            if asset.has_floor() && !price.is_positive() {
                let rule = "must be positive, unless the asset has negative_prices";
                return Err(Fault::precondition("price", price, rule).under(&contract.code));
            }
            let rate = parameters.interest_risk_rates.at(days);
            let mut entry = ContractBounds {
                contract: contract.code.clone(),
                min_step: contract.min_step,
                settlement_price: price,
                term_days: days,
                scale: scale(asset, contract, spot, days),
                risk_centre: price.to_f64(),
                interest_risk: InterestRisk {
                    up: rate,
                    down: rate,
                },
                risk_range: 0.0,
                price_range: 0.0,
                half_width: 0.0,
                corridor: Corridor::at(price),
            };
            entry.risk_range =
                entry.current_risk_range(asset.kind(), parameters, bounds.margin_rates[0]);
            entry.price_range = 0.5 * parameters.corridor_shares.at(index).get() * entry.risk_range;
            entry.half_width = entry.price_range;
            bounds.contracts.push(entry);
        }
        for spread in &parameters.calendar_spreads {
            let leg = |num: u32| bounds.contracts.get(num as usize - 1);
            let Some((near, far)) = leg(spread.near_num).zip(leg(spread.far_num)) else {
                continue;
            };
            let centre = far.settlement_price - near.settlement_price;
            let risk_range = far.current_spread_risk_range(asset.kind(), parameters);
            let price_range = 0.5 * spread.corridor_share.get() * risk_range;
            bounds.spreads.push(SpreadBounds {
                spread: SpreadCode {
                    near: near.contract.clone(),
                    far: far.contract.clone(),
                },
                near_num: spread.near_num,
                far_num: spread.far_num,
                centre,
                risk_range,
                price_range,
                width_below: price_range,
                width_above: price_range,
                corridor: Corridor::at(centre),
            });
        }
        bounds.round_corridors(asset)?;
        Ok(bounds)
    }

    /// What is left once the last contract has gone.
    pub(super) fn dormant(&self, asset: &AssetDefinition) -> Self {
        Self {
            term_date: self.term_date,
            ..Self::empty(asset, self.date, self.spot, self.interest_rates.clone())
        }
    }

    fn empty(asset: &AssetDefinition, date: Date, spot: f64, interest_rates: TermCurve) -> Self {
        Self {
            date,
            term_date: date,
            spot,
            interest_rates,
            margin_rates: asset
                .parameters()
                .margin_rates
                .levels()
                .map(ExactFactor::to_f64),
            interest_risk_rates: asset.parameters().interest_risk_rates.clone(),
            contracts: Vec::new(),
            spreads: Vec::new(),
            adjustments: Vec::new(),
        }
    }

    /// The earliest last trading day that a contract may have and still be listed.
    pub(crate) fn listed_from(&self) -> Date {
        self.term_date
            .min(self.date.tomorrow().unwrap_or(Date::MAX))
    }

    /// Refuses parameters that rule out negative prices while Spot or a contract stands at one.
    pub(crate) fn check_signs(&self, asset: &AssetDefinition) -> Result<(), Fault> {
        let prices = self
            .contracts
            .iter()
            .map(|entry| (&*entry.contract, entry.settlement_price.to_f64()));
        match prices
            .chain([("Spot", self.spot)])
            .find(|&(_, price)| price <= 0.0)
        {
            Some((name, price)) if asset.has_floor() => Err(Fault::precondition(
                "parameters.negative_prices",
                false,
                format!("must stay on while {name} stands at {price}"),
            )),
            _ => Ok(()),
        }
    }

    /// The bounds of the contract with this code.
    pub fn contract(&self, code: &str) -> Option<&ContractBounds> {
        self.contracts.iter().find(|entry| *entry.contract == *code)
    }

    /// Puts the half-widths on the step grid, and refuses bounds that have left the range of prices.
    pub(super) fn round_corridors(&mut self, asset: &AssetDefinition) -> Result<(), Fault> {
        self.round_to_steps(Rules::LATEST, asset.has_floor())
    }

    /// Nothing builds on the rounded corridors, so they can be rounded again by the first version, which floors every price.
    pub(crate) fn round_corridors_by(
        &mut self,
        rules: Rules,
        kind: AssetKind,
    ) -> Result<(), Fault> {
        self.round_to_steps(rules, kind == AssetKind::Price)
    }

    fn round_to_steps(&mut self, rules: Rules, has_floor: bool) -> Result<(), Fault> {
        for entry in &mut self.contracts {
            let (step, (lowest, highest)) =
                (entry.min_step, entry.market_risk(self.margin_rates[2]));
            let corridor = step
                .nearest(lowest)
                .and(step.nearest(highest))
                .and(Corridor::around(
                    rules,
                    entry.settlement_price,
                    step,
                    entry.half_width,
                    entry.half_width,
                ));
            entry.corridor = corridor.map_err(|fault| fault.under(&entry.contract))?;
            if has_floor {
                entry.corridor.lower = entry.corridor.lower.max(step.price());
            }
        }
        for spread in &mut self.spreads {
            let step = self.contracts[spread.far_num as usize - 1].min_step;
            let corridor = Corridor::around(
                rules,
                spread.centre,
                step,
                spread.width_below,
                spread.width_above,
            );
            spread.corridor = corridor.map_err(|fault| fault.under(&spread.spread.to_string()))?;
        }
        Ok(())
    }
}

impl ContractBounds {
    /// The lower and the upper market-risk bound at a margin rate.
    pub fn market_risk(&self, margin_rate: f64) -> (f64, f64) {
        (
            self.risk_centre - margin_rate * self.scale,
            self.risk_centre + margin_rate * self.scale,
        )
    }

    /// RiskRange as the present rates give it, which the stored one may lag.
    pub(super) fn current_risk_range(
        &self,
        kind: AssetKind,
        parameters: &AssetParameters,
        margin_rate: f64,
    ) -> f64 {
        let (lower, upper) = self.market_risk(margin_rate);
        let InterestRisk { up, down } = self.interest_risk;
        if kind != AssetKind::Price {
            return upper - lower + up + down;
        }
        let term = years(self.term_days);
        let (growth, decay) = (exp(up * term), exp(-down * term));
        if parameters.negative_prices {
            (upper * growth).max(upper * decay) - (lower * growth).min(lower * decay)
        } else {
            upper * growth - lower * decay
        }
    }

    /// RiskRangeCS of the spreads whose far leg this is.
    pub(super) fn current_spread_risk_range(
        &self,
        kind: AssetKind,
        parameters: &AssetParameters,
    ) -> f64 {
        let InterestRisk { up, down } = self.interest_risk;
        let term = years(self.term_days);
        if kind == AssetKind::Price {
            size(self.settlement_price.to_f64(), parameters) * (exp(up * term) - exp(-down * term))
        } else {
            up + down
        }
    }
}

/// What stands for a price where it sizes a range (section 12.1).
fn size(price: f64, parameters: &AssetParameters) -> f64 {
    price
        .abs()
        .max(parameters.min_price.map_or(0.0, Price::to_f64))
}

fn scale(asset: &AssetDefinition, contract: &Contract, spot: f64, term_days: u32) -> f64 {
    let Some(margin) = asset.parameters().rate_margin else {
        return size(spot, asset.parameters());
    };
    let (shortest, longest) = (years(margin.min_days), years(margin.max_days));
    let remaining = ((years(term_days) - shortest) / (longest - shortest)).clamp(0.0, 1.0);
    let period = (longest - shortest) * pow(remaining, margin.decay_exponent.get()) + shortest;
    margin.notional * period * contract.units_per_rouble()
}
