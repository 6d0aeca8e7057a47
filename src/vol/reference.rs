//! How a series is tied to its reference series (section 6.5).

use super::parameters::{MAX_PARAMETER, Parameter, Parameters, Region, check_within};
use crate::market::Faults;

/// How one parameter follows the reference's.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub enum Tie {
    /// Fitted within the series' own bounds alone.
    #[default]
    Free,
    /// Not fitted: it is the reference's.
    Same,
    /// Fitted within this distance of the reference's.
    Absolute(f64),
    /// Fitted within this share of the reference's size: 0.1 is 10%.
    Relative(f64),
}

/// The ties of s, a, b, c, d and e to a reference series.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Link(pub [Tie; 6]);

impl Link {
    /// Refuses a distance that is negative or not finite.
    pub fn check(&self) -> Result<(), Faults> {
        let mut faults = Faults::default();
        for (parameter, tie) in Parameter::ALL.iter().zip(self.0) {
            if let Tie::Absolute(distance) | Tie::Relative(distance) = tie {
                faults.keep(check_within(parameter.name(), distance, 0.0, MAX_PARAMETER));
            }
        }
        faults.check()
    }

    /// The part of `own` that the link allows. Where the two do not meet, a fitted parameter stays
    /// at its own bound nearest the reference.
    pub(super) fn narrow(&self, own: Region, reference: Parameters) -> Region {
        let mut region = own;
        for (index, centre) in reference.to_array().into_iter().enumerate() {
            let around = |distance: f64| {
                [centre - distance, centre + distance]
                    .map(|end| end.clamp(own.lower[index], own.upper[index]))
            };
            [region.lower[index], region.upper[index]] = match self.0[index] {
                Tie::Free => continue,
                Tie::Same => [centre; 2],
                Tie::Absolute(distance) => around(distance),
                Tie::Relative(share) => around(share * centre.abs()),
            };
        }
        region
    }
}
