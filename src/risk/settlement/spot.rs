//! The new Spot. It scales every margin and corridor, so one stray quote must not collapse it (sections 2.11 and 12.7).

use super::SessionInputs;
use super::curve::SmoothedSpot;
use crate::market::{AssetDefinition, AssetKind, Fault, Price, SpotRule};
use crate::risk::{AssetBounds, Explanation, StepKind};

/// Checks a Spot that the clearing house gives by hand.
pub(crate) fn check_manual_spot(asset: &AssetDefinition, spot: Price) -> Result<(), Fault> {
    let rule = if asset.kind() != AssetKind::Price {
        "is for price futures only"
    } else if asset.has_floor() && !spot.is_positive() {
        "must be positive, unless the asset has negative_prices"
    } else if asset.contracts().is_empty() {
        return Err(Fault::precondition(
            "",
            spot,
            "cannot be set while the asset has no contracts",
        ));
    } else {
        return Ok(());
    };
    Err(Fault::invalid("", spot, rule))
}

/// `first` is the session's Num and the price of the first contract that the new bounds have.
pub(super) fn decide(
    asset: &AssetDefinition,
    previous: &AssetBounds,
    inputs: &SessionInputs,
    smoothed: SmoothedSpot,
    first: Option<(usize, Price)>,
) -> (f64, Explanation) {
    let SmoothedSpot {
        value: mut spot,
        previous: previous_spot,
        mut explanation,
    } = smoothed;
    let rule = asset.parameters().spot_rule.unwrap_or_default();
    if let Some(manual) = inputs.manual_spot {
        spot = explanation.note(StepKind::ManualSpot, manual.to_f64());
    } else if asset.kind() == AssetKind::Price
        && rule != SpotRule::Free
        && inputs.rules.holds_spot()
    {
        if let Some((num, price)) = first.filter(|_| rule == SpotRule::FirstFuture) {
            spot = explanation.note_from(StepKind::SpotFromFirstFuture, num, price.to_f64());
        }
        let held = hold(asset, previous, previous_spot, spot);
        if held != spot {
            spot = explanation.note(StepKind::SpotHeld, held);
        }
    }
    (spot, explanation)
}

/// Keeps `spot` within the level-1 bounds of `previous_spot`, which is prev(0).
fn hold(asset: &AssetDefinition, previous: &AssetBounds, previous_spot: f64, spot: f64) -> f64 {
    // A dormant asset has no bounds to be held to.
    let Some(first) = previous.contracts.first() else {
        return spot;
    };
    let centre = previous_spot + (first.risk_centre - first.settlement_price.to_f64());
    let reach = previous.margin_rates[0] * first.scale;
    let held = spot.clamp(centre - reach, centre + reach);
    if asset.has_floor() {
        held.max(previous_spot / 2.0)
    } else {
        held
    }
}
