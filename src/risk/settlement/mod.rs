//! One asset's clearing session (section 2), with the working behind every price.

mod curve;
mod spot;

use std::collections::BTreeMap;

use jiff::civil::Date;

use self::curve::Curve;
pub(crate) use self::spot::check_manual_spot;
use super::valuation::term_days;
use super::{AssetBounds, Explanation, Liquidity, Sample, StepKind};
use crate::market::{
    AssetDefinition, Calendar, Code, Contract, Expiry, Fault, Faults, Price, Rules,
};

/// What a session is told about one asset.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SessionInputs {
    /// The session's date.
    pub date: Date,
    /// Samples of the underlying, in its own units.
    pub spot_samples: Vec<Sample>,
    /// Samples by contract.
    pub samples: BTreeMap<Code, Vec<Sample>>,
    /// Manual prices by contract.
    pub manual_prices: BTreeMap<Code, ManualPrice>,
    /// A Spot set by the clearing house, in the futures' units (section 2.11).
    pub manual_spot: Option<Price>,
    /// Whether the session closes the day (section 12.6).
    pub closes_day: bool,
    pub(crate) rules: Rules,
}

impl SessionInputs {
    /// A session on `date` with no market data yet.
    pub fn new(date: Date) -> Self {
        Self {
            date,
            spot_samples: Vec::new(),
            samples: BTreeMap::new(),
            manual_prices: BTreeMap::new(),
            manual_spot: None,
            closes_day: false,
            rules: Rules::LATEST,
        }
    }
}

/// A settlement price set by the clearing house (section 2.10).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ManualPrice {
    /// The price.
    pub price: Price,
    /// The ground for it.
    pub ground: Ground,
}

/// The grounds on which a price may be set by hand.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ground {
    /// The underlying's data did not arrive.
    NoUnderlyingData,
    /// There were no anonymous trades.
    NoAnonymousTrades,
    /// The contract's specification gives its final price.
    FinalSettlement,
}

/// What a session makes of one asset.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settled {
    /// The new Spot and bounds.
    pub bounds: AssetBounds,
    /// The prices, in order of Num; none if the asset is dormant. One that `bounds` lacks is final.
    pub prices: Vec<SettlementPrice>,
    /// How Spot came about; absent if the asset is dormant.
    pub spot_explanation: Option<Explanation>,
    /// What deserves a look, in English.
    pub warnings: Vec<String>,
}

/// One contract's settlement price.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct SettlementPrice {
    /// The contract.
    pub contract: Code,
    /// P.
    pub price: Price,
    /// The previous settlement price, or the starting price.
    pub previous_price: Price,
    /// The ground, if the price was set by hand.
    pub manual_ground: Option<Ground>,
    /// Whether the session's samples or date speak against that ground.
    pub is_ground_contradicted: bool,
    /// How the price came about.
    pub explanation: Explanation,
}

/// Runs a clearing session for `asset`, whose bounds stand at `previous`.
///
/// Contracts that have expired leave first. Those that `previous` does not know join at their
/// starting price. An asset with none left is dormant: it keeps its Spot, its date and its rates.
/// If the session closes the day, the contracts whose last day it is get their prices and leave too.
pub fn settle(
    asset: &AssetDefinition,
    previous: &AssetBounds,
    calendar: &Calendar,
    inputs: &SessionInputs,
) -> Result<Settled, Faults> {
    let asset = &asset.on(inputs.date);
    check(asset, previous, inputs)?;
    if asset.contracts().is_empty() {
        return Ok(Settled {
            bounds: previous.dormant(asset),
            prices: Vec::new(),
            spot_explanation: None,
            warnings: Vec::new(),
        });
    }
    let curve = Curve::new(
        asset,
        previous,
        inputs,
        &term_days(asset, calendar, inputs.date),
    )
    .solve();
    curve.check_finite()?;

    let mut prices = Vec::with_capacity(curve.contracts.len());
    for (contract, (clean, explanation)) in asset.contracts().iter().zip(curve.contracts) {
        let mut price = publish(asset, contract, previous, inputs, clean, explanation)
            .map_err(|fault| fault.under(&contract.code))?;
        price.is_ground_contradicted = match price.manual_ground {
            Some(Ground::NoUnderlyingData) => !curve.spot.explanation.medians.is_empty(),
            Some(Ground::NoAnonymousTrades) => price.explanation.medians.last.is_some(),
            Some(Ground::FinalSettlement) => contract.expiry != Expiry::After(inputs.date),
            None => false,
        };
        prices.push(price);
    }

    let after_closing = inputs
        .closes_day
        .then(|| asset.on(inputs.date.tomorrow().unwrap_or(Date::MAX)));
    let (remaining, term_date) = match &after_closing {
        Some(remaining) => (remaining, calendar.next_trading_day(inputs.date)),
        None => (asset, inputs.date),
    };
    let left_count = prices.len() - remaining.contracts().len();
    let terms: Vec<_> = prices[left_count..]
        .iter()
        .map(|settled| settled.price)
        .zip(term_days(remaining, calendar, term_date))
        .collect();
    let first = terms.first().map(|&(price, _)| (left_count + 1, price));
    let (spot, spot_explanation) = spot::decide(asset, previous, inputs, curve.spot, first);
    Ok(Settled {
        bounds: AssetBounds {
            term_date,
            ..AssetBounds::reset(remaining, inputs.date, spot, &terms)?
        },
        warnings: warnings(&spot_explanation, &prices),
        prices,
        spot_explanation: Some(spot_explanation),
    })
}

fn check(
    asset: &AssetDefinition,
    previous: &AssetBounds,
    inputs: &SessionInputs,
) -> Result<(), Faults> {
    let mut faults = Faults::default();
    if inputs.date < previous.date {
        faults.add(Fault::precondition(
            "date",
            inputs.date,
            format!(
                "must not be before the asset's last session, {}",
                previous.date
            ),
        ));
    }
    if !asset.parameters().spot_feed && !inputs.spot_samples.is_empty() {
        let value = format!("{} samples", inputs.spot_samples.len());
        faults.add(Fault::invalid(
            "samples.spot",
            value,
            "needs an asset with a spot feed",
        ));
    }
    if let Some(spot) = inputs.manual_spot {
        faults.keep_under("manual_spots.spot", check_manual_spot(asset, spot));
    }
    let unlisted = |field, code| {
        Fault::not_found(
            field,
            code,
            format!("is not a contract of the asset on {}", inputs.date),
        )
    };
    for code in inputs
        .samples
        .keys()
        .filter(|code| asset.contract(code).is_none())
    {
        faults.add(unlisted("samples.contracts.contract", code));
    }
    for (code, manual) in &inputs.manual_prices {
        match asset.contract(code) {
            Some(contract) => drop(faults.keep_under(
                "manual_prices.price",
                contract.check_price(asset.has_floor(), manual.price),
            )),
            None => faults.add(unlisted("manual_prices.contract", code)),
        }
    }
    faults.check()
}

/// Sections 2.8 to 2.10.
fn publish(
    asset: &AssetDefinition,
    contract: &Contract,
    previous: &AssetBounds,
    inputs: &SessionInputs,
    clean: f64,
    mut explanation: Explanation,
) -> Result<SettlementPrice, Fault> {
    let step = contract.min_step;
    let mut price = step.nearest(clean)?;
    explanation.note(StepKind::Rounded, price.to_f64());
    let mut limit = |kind, limited: Price, price: &mut Price| {
        if limited != *price {
            explanation.note(kind, limited.to_f64());
            *price = limited;
        }
    };

    let before = previous.contract(&contract.code);
    if let Some(before) = before {
        let (lower, upper) = before.market_risk(previous.margin_rates[0]);
        let (lowest, highest) = (step.ceiling(lower)?, step.floor(upper)?);
        let held = if lowest <= highest {
            price.clamp(lowest, highest)
        } else {
            step.nearest((lower + upper) / 2.0)?
        };
        limit(StepKind::HeldToRiskBounds, held, &mut price);
    }
    if asset.has_floor() {
        limit(StepKind::Floored, price.max(step.price()), &mut price);
    }
    let manual = inputs.manual_prices.get(&contract.code);
    if let Some(manual) = manual {
        price = manual.price;
        explanation.note(StepKind::Manual, price.to_f64());
    }
    Ok(SettlementPrice {
        contract: contract.code.clone(),
        price,
        previous_price: before.map_or(contract.starting_price, |before| before.settlement_price),
        manual_ground: manual.map(|manual| manual.ground),
        is_ground_contradicted: false,
        explanation,
    })
}

fn warnings(spot: &Explanation, prices: &[SettlementPrice]) -> Vec<String> {
    let futures = prices
        .iter()
        .map(|price| (&*price.contract, &price.explanation));
    let all = [("Spot", spot)].into_iter().chain(futures);
    let crossed =
        all.filter(|(_, explanation)| explanation.medians.liquidity == Liquidity::Crossed);
    let mut warnings: Vec<_> = crossed
        .map(|(name, _)| format!("{name}'s median bid is above its median ask"))
        .collect();
    if spot
        .steps
        .iter()
        .any(|step| step.kind == StepKind::SpotHeld)
    {
        warnings.push("Spot moved too far, and was held near the previous one".to_owned());
    }

    for price in prices.iter().filter(|price| price.is_ground_contradicted) {
        let contradiction = match price.manual_ground {
            Some(Ground::NoUnderlyingData) => "no data for the underlying, but Spot has samples",
            Some(Ground::NoAnonymousTrades) => "no anonymous trades, but its samples show one",
            Some(Ground::FinalSettlement) => {
                "final settlement, but this is not its last trading day"
            }
            None => continue,
        };
        warnings.push(format!(
            "{}'s manual price is on the ground of {contradiction}",
            price.contract
        ));
    }
    warnings
}
