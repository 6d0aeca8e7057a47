//! The exchange's zero-coupon curve of government bonds, the G-curve or KBD (section 10).

use super::check_years;
use crate::market::{Fault, Faults};

/// No parameter in basis points is further from zero than this, which keeps every yield finite.
const MAX_BASIS_POINTS: f64 = 100_000.0;

/// The centre a_i and the width b_i of each of the nine humps, in years.
const HUMPS: [(f64, f64); 9] = {
    let mut humps = [(0.0, 0.6); 9];
    let mut index = 1;
    while index < humps.len() {
        let (centre, width) = humps[index - 1];
        humps[index] = (centre + width, width * 1.6);
        index += 1;
    }
    humps
};

/// One day's curve.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct GCurve {
    b: [f64; 3],
    t1: f64,
    g: [f64; 9],
}

impl GCurve {
    /// Checks the exchange's parameters: B1 to B3 and G1 to G9 in basis points, and T1 in years.
    pub fn new(b: [f64; 3], t1: f64, g: [f64; 9]) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        for (letter, values) in [("b", &b[..]), ("g", &g[..])] {
            for (number, value) in (1..).zip(values) {
                if !(-MAX_BASIS_POINTS..=MAX_BASIS_POINTS).contains(value) {
                    let rule = format!(
                        "must be from -{MAX_BASIS_POINTS} to {MAX_BASIS_POINTS} basis points"
                    );
                    faults.add(Fault::invalid(format!("{letter}{number}"), value, rule));
                }
            }
        }
        if !(t1.is_normal() && t1 > 0.0) {
            faults.add(Fault::invalid("t1", t1, "must be positive"));
        }
        faults.finish(Some(Self { b, t1, g }))
    }

    /// KBD, the yield at a term of `years`, in percent with annual compounding.
    pub fn yield_at(&self, years: f64) -> Result<f64, Fault> {
        Ok(100.0 * libm::expm1(self.basis_points_at(years)? / 10_000.0))
    }

    /// G(t), the same yield with continuous compounding, in basis points.
    pub fn basis_points_at(&self, years: f64) -> Result<f64, Fault> {
        let [b1, b2, b3] = self.b;
        let scaled = (check_years("years", years)? / self.t1).max(f64::MIN_POSITIVE);
        let decay = libm::expm1(-scaled);
        let hump = |(height, (centre, width)): (&f64, (f64, f64))| {
            let distance = (years - centre) / width;
            height * libm::exp(-distance * distance)
        };
        let humps: f64 = self.g.iter().zip(HUMPS).map(hump).sum();
        Ok(b1 - (b2 + b3) * (decay / scaled) - b3 * (1.0 + decay) + humps)
    }
}
