//! The words for a settlement price's steps, which the command line and the console share.

use crate::proto::v1::StepKind;
pub(crate) use crate::risk::shown as number;

/// A step's section of the methodology, and what its value is. `source` names the Num that it was taken from.
pub(crate) fn describe_step(kind: StepKind, source: &str) -> (&'static str, String) {
    let (section, words) = match kind {
        StepKind::PreviousReplaced => (
            "2.2",
            "it lay outside the level-1 risk bounds, so their midpoint",
        ),
        StepKind::PreviousCarry => ("2.3", "worth of expected dividends, at the previous rates"),
        StepKind::PreviousDirty => ("2.3", "previous value, dirty"),
        StepKind::ExDividend => ("2.3", "less the dividends that have gone ex"),
        StepKind::Floored => ("1", "raised to one price step"),
        StepKind::Market => (
            "2.3",
            "market value: the median of bid, ask and last, dirty",
        ),
        StepKind::Followed => (
            "2.5",
            &*format!("previous value, moved as the liquid {source} moved"),
        ),
        StepKind::SpotFromFuture => ("2.5", &*format!("Spot implied by the liquid {source}")),
        StepKind::HeldToBid => ("2.4", "held to its own bid"),
        StepKind::HeldToAsk => ("2.4", "held to its own ask"),
        StepKind::Theoretical => ("2.5", "theoretical value"),
        StepKind::ImpliedSpot => ("2.6", "the Spot that it implies"),
        StepKind::MeanImpliedSpot => ("2.6", "mean of the implied Spots"),
        StepKind::Base => ("2.6", "base, from which illiquid contracts are smoothed"),
        StepKind::Smoothed => (
            "2.6",
            "smoothed: Spot's base, carried to this contract's term",
        ),
        StepKind::Carry => (
            "2.7",
            "worth of expected dividends, at this session's rates",
        ),
        StepKind::CleanPrice => ("2.7", "unrounded price"),
        StepKind::Rounded => ("2.8", "rounded to the price step"),
        StepKind::HeldToRiskBounds => ("2.9", "held inside the level-1 risk bounds"),
        StepKind::Manual => ("2.10", "replaced by the manual price"),
        StepKind::SpotHeld => ("2.11", "held near the previous Spot"),
        StepKind::SpotFromFirstFuture => (
            "12.7",
            &*format!("the settlement price of the first future, {source}"),
        ),
        StepKind::ManualSpot => ("2.11", "replaced by the manual Spot"),
        StepKind::Unspecified => ("", "a step that this version does not know"),
    };
    (section, words.to_owned())
}
