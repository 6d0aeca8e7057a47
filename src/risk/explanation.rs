//! The working that a settlement price leaves behind as it is computed.

use super::Medians;

/// How one Num's value came about.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// Its medians and its priority.
    pub medians: Medians,
    /// The intermediate values, in order. A limit appears only where it moved the value.
    pub steps: Vec<Step>,
}

/// One intermediate value.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// What the value is.
    pub kind: StepKind,
    /// The value.
    pub value: f64,
    /// The Num that it was taken from, if another.
    pub source_num: Option<usize>,
}

/// The intermediate values of section 2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// 2.2: the midpoint of the risk bounds, in place of a previous price outside them.
    PreviousReplaced,
    /// 2.3: carry at the previous session's rates.
    PreviousCarry,
    /// 2.3: prev(n).
    PreviousDirty,
    /// 2.3: prev(0), less the dividends that have gone ex.
    ExDividend,
    /// Raised to one price step.
    Floored,
    /// 2.3: market(n).
    Market,
    /// 2.5: follow(n, k).
    Followed,
    /// 2.5: the Spot that the lowest liquid Num implies.
    SpotFromFuture,
    /// 2.4: moved to the Num's own bid.
    HeldToBid,
    /// 2.4: moved to the Num's own ask.
    HeldToAsk,
    /// 2.5: theor(n).
    Theoretical,
    /// 2.6: implied(n).
    ImpliedSpot,
    /// 2.6: the mean of the implied Spots.
    MeanImpliedSpot,
    /// 2.6: base.
    Base,
    /// 2.6: from_spot(base, n, r).
    Smoothed,
    /// 2.7: carry at this session's rates.
    Carry,
    /// 2.7: a price again.
    CleanPrice,
    /// 2.8: on the step grid.
    Rounded,
    /// 2.9: moved inside the level-1 risk bounds.
    HeldToRiskBounds,
    /// 2.10: the clearing house's price.
    Manual,
    /// 2.11: Spot, moved to the nearest value that the previous one allows.
    SpotHeld,
    /// 12.7: the first contract's settlement price, as Spot.
    SpotFromFirstFuture,
    /// 2.11: the clearing house's Spot.
    ManualSpot,
}

impl Explanation {
    /// Records a value and hands it back, so that the calculation and its account are one text.
    pub(super) fn note(&mut self, kind: StepKind, value: f64) -> f64 {
        self.steps.push(Step {
            kind,
            value,
            source_num: None,
        });
        value
    }

    pub(super) fn note_from(&mut self, kind: StepKind, source_num: usize, value: f64) -> f64 {
        self.steps.push(Step {
            kind,
            value,
            source_num: Some(source_num),
        });
        value
    }

    pub(super) fn floor(&mut self, value: f64, floor: f64) -> f64 {
        if value < floor {
            self.note(StepKind::Floored, floor)
        } else {
            value
        }
    }
}
