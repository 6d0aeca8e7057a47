//! What a session held, dropped or made up, read from the working that its calculation left.

use crate::market::{AssetDefinition, AssetKind, Price};
use crate::proto::v1::ConcernCode::*;
use crate::proto::v1::event::Body;
use crate::risk::{
    AssetBounds, Explanation, Ground, Liquidity, Settled, SettlementPrice, StepKind,
};
use crate::wire::volatility::read_model;
use crate::wire::{Concern, number};

/// The rate curve may move a price by this share of its level-1 margin before it is called out.
const CURVE_MOVE_SHARE: f64 = 0.25;

/// The concerns of one asset's session. `previous` is the bounds that it started from.
pub(in crate::engine::decide) fn of_settlement(
    asset: &AssetDefinition,
    previous: &AssetBounds,
    settled: &Settled,
) -> Vec<Concern> {
    let Some(spot) = &settled.spot_explanation else {
        return Vec::new();
    };
    let underlying = format!("{}:SPOT", asset.code());
    let mut concerns = of_samples(&underlying, spot);
    if let Some((computed, held)) = moved_by(spot, StepKind::SpotHeld) {
        let concern = Concern::new(SpotHeld).about(&underlying);
        concerns.push(
            concern
                .with("computed", number(computed))
                .with("spot", number(held)),
        );
    }
    if let Some((_, manual)) = moved_by(spot, StepKind::Manual) {
        concerns.extend(of_manual_spot(asset.code(), previous, &number(manual)));
    }
    for price in &settled.prices {
        concerns.extend(of_samples(&price.contract, &price.explanation));
        concerns.extend(
            match price.manual_ground {
                Some(ground) => [
                    price
                        .is_ground_contradicted
                        .then(|| contradiction(price, ground)),
                    of_manual_price(previous, &price.contract, price.price),
                ],
                None => [
                    of_limits(price),
                    of_rate_curve(asset.kind(), &settled.bounds, price),
                ],
            }
            .into_iter()
            .flatten(),
        );
    }
    let has_samples = !spot.medians.is_empty()
        || settled
            .prices
            .iter()
            .any(|price| !price.explanation.medians.is_empty());
    if !has_samples
        && settled
            .prices
            .iter()
            .any(|price| price.manual_ground.is_none())
    {
        concerns.push(Concern::new(NoSamples));
    }
    concerns
}

fn of_samples(subject: &str, explanation: &Explanation) -> Vec<Concern> {
    let medians = &explanation.medians;
    let dropped = (medians.dropped_count > 0)
        .then(|| Concern::new(SamplesDropped).with("count", medians.dropped_count));
    let crossed = medians
        .bid
        .zip(medians.ask)
        .filter(|_| medians.liquidity == Liquidity::Crossed)
        .map(|(bid, ask)| {
            Concern::new(CrossedQuotes)
                .with("bid", bid.normalize())
                .with("ask", ask.normalize())
        });
    dropped
        .into_iter()
        .chain(crossed)
        .map(|concern| concern.about(subject))
        .collect()
}

/// The value before the last step of this kind, and after it.
fn moved_by(explanation: &Explanation, kind: StepKind) -> Option<(f64, f64)> {
    let pair = explanation
        .steps
        .windows(2)
        .rfind(|pair| pair[1].kind == kind)?;
    Some((pair[0].value, pair[1].value))
}

fn of_limits(price: &SettlementPrice) -> Option<Concern> {
    let concern = match moved_by(&price.explanation, StepKind::HeldToRiskBounds) {
        Some((computed, _)) => Concern::new(PriceHeld).with("computed", number(computed)),
        None => {
            moved_by(&price.explanation, StepKind::Floored).map(|_| Concern::new(PriceFloored))?
        }
    };
    Some(concern.about(&price.contract).with("price", price.price))
}

/// Smoothing replaces what an illiquid contract's last price and its neighbours' quotes say with what the curve does.
fn of_rate_curve(
    kind: AssetKind,
    bounds: &AssetBounds,
    price: &SettlementPrice,
) -> Option<Concern> {
    use StepKind::{HeldToAsk, HeldToBid, Smoothed, Theoretical};
    let steps = &price.explanation.steps;
    let theoretical = steps.iter().find(|step| step.kind == Theoretical)?;
    let smoothed = steps
        .iter()
        .skip_while(|step| step.kind != Smoothed)
        .filter(|step| matches!(step.kind, Smoothed | HeldToBid | HeldToAsk))
        .last()?;
    // Rate futures work in fractions, and are quoted in points.
    let units = if kind == AssetKind::Price { 1.0 } else { 100.0 };
    let moved = (smoothed.value - theoretical.value).abs() * units;
    let entry = bounds.contract(&price.contract)?;
    let allowed =
        (CURVE_MOVE_SHARE * bounds.margin_rates[0] * entry.scale).max(entry.min_step.to_f64());
    let is_far = moved.min((price.price - price.previous_price).to_f64().abs()) > allowed;
    let moved = entry.min_step.nearest(moved).ok().filter(|_| is_far)?;
    let concern = Concern::new(CurveMovesPrice)
        .about(&price.contract)
        .with("move", moved);
    Some(
        concern
            .with("previous", price.previous_price)
            .with("price", price.price),
    )
}

fn contradiction(price: &SettlementPrice, ground: Ground) -> Concern {
    let (name, words) = match ground {
        Ground::NoUnderlyingData => (
            "no_underlying_data",
            "no data for the underlying, but Spot has samples",
        ),
        Ground::NoAnonymousTrades => (
            "no_anonymous_trades",
            "no anonymous trades, but its samples show one",
        ),
        Ground::FinalSettlement => (
            "final_settlement",
            "final settlement, but this is not its last trading day",
        ),
    };
    Concern::new(GroundContradicted)
        .about(&price.contract)
        .with("ground", name)
        .because(words)
}

pub(super) fn of_manual_spot(asset: &str, bounds: &AssetBounds, spot: &str) -> Option<Concern> {
    super::size::of_move(asset, "spot", number(bounds.spot), spot)
}

/// A manual price is held to no bounds.
pub(super) fn of_manual_price(
    bounds: &AssetBounds,
    contract: &str,
    price: Price,
) -> Option<Concern> {
    let entry = bounds.contract(contract)?;
    let (lower, upper) = entry.market_risk(bounds.margin_rates[0]);
    let steps = |value| entry.min_step.steps(value);
    let is_outside = !(steps(lower)..=steps(upper)).contains(&steps(price.to_f64()));
    is_outside.then(|| {
        let concern = Concern::new(ManualPriceOutsideBounds)
            .about(contract)
            .with("price", price);
        concern
            .with("lower", number(lower))
            .with("upper", number(upper))
    })
}

/// What an orchestrator must know of a session's event, if it settles an option series badly.
pub(in crate::engine::decide) fn of_option_settlement(event: &Body) -> Option<Concern> {
    let Body::OptionSettlement(settlement) = event else {
        return None;
    };
    let concern = match (settlement.parameters, settlement.monotone) {
        (None, _) => Concern::new(NoCurve),
        (Some(_), false) => Concern::new(CurveNotMonotone).with("forward", &settlement.forward),
        (Some(_), true) if settlement.years == 0.0 => return None,
        (Some(_), true) => of_forward(&settlement.forward, settlement.price_scale.as_deref())?,
    };
    Some(concern.about(&settlement.series))
}

/// A live series whose model does not hold at its future's price (section 12.3).
pub(super) fn of_forward(forward: &str, price_scale: Option<&str>) -> Option<Concern> {
    let is_covered = read_model(price_scale).ok()?.covers(forward.parse().ok()?);
    (!is_covered).then(|| Concern::new(ForwardNotPositive).with("forward", forward))
}
