//! The criterion Cr (section 6.4), in plain `f64`. Every figure that is reported comes from here.

use super::chain::{Chain, Interval};
use super::curve::Curve;
use super::parameters::check_within;
use crate::market::Faults;

/// The range of the criterion's three scales.
const SCALES: (f64, f64) = (1e-6, 1e6);

/// The four constants of the criterion.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Criterion {
    /// Errors well under this, in points, count as squares, and larger ones in full; 0.1 by default.
    pub smoothing: f64,
    /// The weight of the pull toward an interval's middle; 0.1 by default.
    pub pull: f64,
    /// The error, in points, past which a strike's term levels off; 20 by default.
    pub saturation: f64,
    /// The x at which a strike has half the weight of the centre; 0.5 by default.
    pub width: f64,
}

impl Default for Criterion {
    fn default() -> Self {
        Self {
            smoothing: 0.1,
            pull: 0.1,
            saturation: 20.0,
            width: 0.5,
        }
    }
}

impl Criterion {
    /// Cr of a curve on the quotes of a chain with the same forward and time.
    pub fn of(&self, curve: &Curve, chain: &Chain) -> f64 {
        chain.quoted().fold(0.0, |sum, interval| {
            let volatility = curve.volatility_at(interval.moneyness);
            let pull = interval
                .middle()
                .map_or(0.0, |middle| self.soft(volatility - middle));
            let error = self.soft(interval.miss(volatility)) + self.pull_weight(interval) * pull;
            let x = interval.moneyness / chain.years().sqrt();
            sum + libm::expm1(error / (error + self.saturation)) * self.weight(x)
        })
    }

    pub(super) fn weight(&self, x: f64) -> f64 {
        1.0 / (1.0 + (x / self.width) * (x / self.width))
    }

    pub(super) fn pull_weight(&self, interval: &Interval) -> f64 {
        let sides = interval.bid.zip(interval.ask);
        sides.map_or(0.0, |(bid, ask)| self.pull / (1.0 + ask - bid))
    }

    fn soft(&self, error: f64) -> f64 {
        (error * error + self.smoothing * self.smoothing).sqrt() - self.smoothing
    }

    pub(super) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        faults.keep(check_within(
            "smoothing",
            self.smoothing,
            SCALES.0,
            SCALES.1,
        ));
        faults.keep(check_within("pull", self.pull, 0.0, SCALES.1));
        faults.keep(check_within(
            "saturation",
            self.saturation,
            SCALES.0,
            SCALES.1,
        ));
        faults.keep(check_within("width", self.width, SCALES.0, SCALES.1));
        faults.check()
    }
}
