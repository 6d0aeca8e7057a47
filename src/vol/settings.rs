//! What the clearing house may set for a series' fit.

use super::criterion::Criterion;
use super::curve::Clip;
use super::kernel::Instructions;
use super::parameters::{MAX_PARAMETER, Parameter, Region, check_size, check_within};
use crate::market::Faults;

/// How a curve is searched for (section 6.7).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Search {
    /// Looks for a better start by least squares from many points, then runs both stages.
    #[default]
    Refined,
    /// The coarse and the fine stage alone.
    Methodology,
}

/// The range of one parameter; an absent side is lifted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bound {
    /// The least value.
    pub lower: Option<f64>,
    /// The greatest value.
    pub upper: Option<f64>,
}

impl Bound {
    /// A range with both sides.
    pub const fn between(lower: f64, upper: f64) -> Self {
        Self {
            lower: Some(lower),
            upper: Some(upper),
        }
    }

    fn ends(&self) -> (f64, f64) {
        (
            self.lower.unwrap_or(-MAX_PARAMETER),
            self.upper.unwrap_or(MAX_PARAMETER),
        )
    }

    fn check(&self) -> Result<(), Faults> {
        let (lower, upper) = self.ends();
        let mut faults = Faults::default();
        let least = faults
            .keep(check_size("lower", lower))
            .map_or(-MAX_PARAMETER, |()| lower);
        faults.keep(check_within("upper", upper, least, MAX_PARAMETER));
        faults.check()
    }
}

/// The settings of one series' fit.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Which search runs.
    pub search: Search,
    /// The constants of the criterion.
    pub criterion: Criterion,
    /// The floor and the cap.
    pub clip: Clip,
    /// The bounds of s, a, b, c, d and e.
    pub bounds: [Bound; 6],
    /// The first-day curve's `a`, in percent; if absent, the middle of the central quote.
    pub first_day_volatility: Option<f64>,
    /// The instructions that the search runs on. They change its speed and never its result.
    pub instructions: Instructions,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            search: Search::default(),
            criterion: Criterion::default(),
            clip: Clip::default(),
            bounds: [
                Bound::between(-2.0, 2.0),
                Bound::between(0.0, 1000.0),
                Bound::between(0.0, 1000.0),
                Bound::between(0.0, 5.0),
                Bound::between(-300.0, 300.0),
                Bound::between(0.0, 20.0),
            ],
            first_day_volatility: None,
            instructions: Instructions::fastest(),
        }
    }
}

impl Settings {
    /// Reports every setting that is out of range.
    pub fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        faults.keep(self.criterion.check());
        faults.keep(self.clip.check());
        for (parameter, bound) in Parameter::ALL.iter().zip(&self.bounds) {
            faults.keep_under(format_args!("bounds.{parameter}"), bound.check());
        }
        if let Some(volatility) = self.first_day_volatility {
            faults.keep(check_within(
                "first_day_volatility",
                volatility,
                0.0,
                MAX_PARAMETER,
            ));
        }
        faults.check()
    }

    pub(super) fn region(&self) -> Region {
        Region {
            lower: self.bounds.map(|bound| bound.ends().0),
            upper: self.bounds.map(|bound| bound.ends().1),
        }
    }
}
