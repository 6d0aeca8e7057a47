//! The curve (section 6.3), its prices (6.9) and the test of monotonicity (6.5), in plain `f64`.
//! Whatever a search found, this code has the last word on it.

use serde::Serialize;

use super::chain::{Chain, Interval};
use super::model::{Model, Position, Valuation, deviation};
use super::parameters::{MAX_PARAMETER, Parameters, check_within};
use crate::market::Faults;

/// The slack of monotonicity: a share of the forward or the price scale for prices, and absolute for their slope.
const SLACK: f64 = 1e-12;
/// With c < 0 the exponential grows; past this it is far beyond any cap, and still finite.
pub(super) const MAX_EXPONENT: f64 = 80.0;

/// The floor and the cap of a curve's volatility, in percent.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Clip {
    /// The least volatility; 1 by default.
    pub floor: f64,
    /// The greatest volatility; 1000 by default.
    pub cap: f64,
}

impl Default for Clip {
    fn default() -> Self {
        Self {
            floor: 1.0,
            cap: 1000.0,
        }
    }
}

impl Clip {
    pub(super) fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        let floor = faults.keep(check_within("floor", self.floor, 0.0, MAX_PARAMETER));
        let least = floor.map_or(0.0, |()| self.floor);
        faults.keep(check_within("cap", self.cap, least, MAX_PARAMETER));
        faults.check()
    }
}

/// Parameters at a given forward and time to expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Curve {
    model: Model,
    parameters: Parameters,
    clip: Clip,
    forward: f64,
    years: f64,
}

/// What monotonicity asks of one strike.
struct Check {
    strike: f64,
    time_value: f64,
    slope_allowed: bool,
}

impl Curve {
    /// If `years` are zero or less the series has expired: whatever the parameters, its volatility
    /// is zero and its options are worth their intrinsic value. The model is Black's.
    pub fn new(
        parameters: Parameters,
        clip: Clip,
        forward: f64,
        years: f64,
    ) -> Result<Self, Faults> {
        let curve = Self::with_model(Model::Black, parameters, clip, forward, years);
        Model::Black.refusing_uncovered(forward, curve)
    }

    /// Like [`new`](Self::new), under either model and at a forward of any sign. Where Black's
    /// formula does not hold, the volatility is zero and options are worth their intrinsic value.
    pub fn with_model(
        model: Model,
        parameters: Parameters,
        clip: Clip,
        forward: f64,
        years: f64,
    ) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        faults.keep(parameters.check());
        faults.keep(clip.check());
        faults.keep(model.check(forward, years));
        faults.finish(Some(Self::unchecked(
            model, parameters, clip, forward, years,
        )))
    }

    pub(super) fn on(chain: &Chain, parameters: Parameters, clip: Clip) -> Self {
        Self::unchecked(
            chain.model(),
            parameters,
            clip,
            chain.forward(),
            chain.years(),
        )
    }

    fn unchecked(
        model: Model,
        parameters: Parameters,
        clip: Clip,
        forward: f64,
        years: f64,
    ) -> Self {
        let (parameters, clip) = if years > 0.0 {
            (parameters, clip)
        } else {
            (Parameters::EXPIRED, Clip { floor: 0.0, ..clip })
        };
        Self {
            model,
            parameters,
            clip,
            forward,
            years,
        }
    }

    /// The model that its volatilities are of.
    pub fn model(&self) -> Model {
        self.model
    }

    /// The six parameters.
    pub fn parameters(&self) -> Parameters {
        self.parameters
    }

    /// The floor and the cap.
    pub fn clip(&self) -> Clip {
        self.clip
    }

    /// F.
    pub fn forward(&self) -> f64 {
        self.forward
    }

    /// T.
    pub fn years(&self) -> f64 {
        self.years
    }

    /// σ at a strike that the model covers, in percent.
    pub fn volatility(&self, strike: f64) -> f64 {
        self.volatility_at(self.model.at(self.forward, strike).moneyness)
    }

    /// The volatility, prices and deltas at a strike that the model covers.
    pub fn value(&self, strike: f64) -> Valuation {
        let position = self.model.at(self.forward, strike);
        let volatility = self.volatility_at(position.moneyness);
        position
            .formula(deviation(volatility, self.years))
            .valuation(volatility)
    }

    /// Whether the parameters play no part, and every option is worth its intrinsic value.
    pub(super) fn is_intrinsic(&self) -> bool {
        self.years <= 0.0 || !self.model.covers(self.forward)
    }

    /// Whether calls never rise with the strike and puts never fall, at and between the chain's
    /// listed strikes.
    pub fn is_monotone(&self, chain: &Chain) -> bool {
        self.first_breach(chain.intervals()).is_none()
    }

    /// The index of the first strike at which monotonicity fails.
    pub(super) fn first_breach(&self, intervals: &[Interval]) -> Option<usize> {
        self.breaches(intervals).next()
    }

    /// The index of each strike at which monotonicity fails.
    pub(super) fn breaches(&self, intervals: &[Interval]) -> impl Iterator<Item = usize> {
        let mut previous: Option<Check> = None;
        (0..intervals.len()).filter(move |&index| {
            let check = self.check(&intervals[index]);
            let ordered = previous
                .as_ref()
                .is_none_or(|lower| self.in_order(lower, &check));
            let allowed = ordered && check.slope_allowed;
            previous = Some(check);
            !allowed
        })
    }

    pub(super) fn volatility_at(&self, moneyness: f64) -> f64 {
        self.shape(moneyness).0
    }

    /// σ and σ′.
    fn shape(&self, moneyness: f64) -> (f64, f64) {
        if self.is_intrinsic() {
            return (0.0, 0.0);
        }
        let Parameters { s, a, b, c, d, e } = self.parameters;
        let root_years = self.years.sqrt();
        let y = moneyness / root_years - s / root_years;
        let bell = libm::exp((-c * y * y).min(MAX_EXPONENT));
        let skew = if e.abs() < 1e-100 {
            y
        } else {
            libm::atan(e * y) / e
        };
        let volatility = a + b * (1.0 - bell) + d * skew;
        if volatility < self.clip.floor || volatility > self.clip.cap {
            return (volatility.clamp(self.clip.floor, self.clip.cap), 0.0);
        }
        (
            volatility,
            0.01 * (2.0 * b * c * y * bell + d / (1.0 + e * e * y * y)),
        )
    }

    fn check(
        &self,
        &Interval {
            strike, moneyness, ..
        }: &Interval,
    ) -> Check {
        let (volatility, slope) = self.shape(moneyness);
        let position = Position {
            model: self.model,
            forward: self.forward,
            strike,
            moneyness,
        };
        let formula = position.formula(deviation(volatility, self.years));
        Check {
            strike,
            time_value: formula.time_value,
            slope_allowed: (-1.0 - SLACK..=SLACK).contains(&formula.call_slope(slope)),
        }
    }

    /// Time and intrinsic values are differenced apart, so that a wing's tiny prices count.
    fn in_order(&self, lower: &Check, upper: &Check) -> bool {
        let rise = upper.time_value - lower.time_value;
        let call_rise = rise - (upper.strike.min(self.forward) - lower.strike.min(self.forward));
        let put_rise = rise + (upper.strike.max(self.forward) - lower.strike.max(self.forward));
        let slack = SLACK * self.model.unit(self.forward);
        call_rise <= slack && put_rise >= -slack
    }
}
