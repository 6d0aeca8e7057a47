//! Rates by key term.

use std::ops::{Deref, RangeInclusive};

use super::limits::MAX_KEY_TERMS;
use super::{Fault, Faults, Scrutiny};

const MAX_RATE: f64 = 100.0;

/// A rate that is linear in days between its key terms, and flat before the first and after the last.
#[derive(Debug, Clone, PartialEq)]
pub struct TermCurve(Vec<(u32, f64)>);

impl TermCurve {
    /// Checks pairs of days and a rate of either sign.
    pub fn new(points: Vec<(u32, f64)>) -> Result<Self, Faults> {
        Self::read(points, Scrutiny::Request)
    }

    pub(crate) fn read(points: Vec<(u32, f64)>, scrutiny: Scrutiny) -> Result<Self, Faults> {
        Self::within(points, -MAX_RATE..=MAX_RATE, scrutiny)
    }

    fn within(
        points: Vec<(u32, f64)>,
        rates: RangeInclusive<f64>,
        scrutiny: Scrutiny,
    ) -> Result<Self, Faults> {
        Fault::check_limit("", points.len(), scrutiny.limit(MAX_KEY_TERMS))?;
        let mut faults = Faults::default();
        if points.is_empty() {
            faults.add(Fault::invalid("", "", "needs at least one key term"));
        }
        for (index, &(days, rate)) in points.iter().enumerate() {
            if !rates.contains(&rate) {
                let rule = format!("must be a number from {} to {}", rates.start(), rates.end());
                faults.add(Fault::invalid(format!("[{index}].rate"), rate, rule));
            }
            if let Some(&(before, _)) = points[..index].last().filter(|point| point.0 >= days) {
                let rule = format!("must be above the key term before it, {before}");
                faults.add(Fault::invalid(format!("[{index}].days"), days, rule));
            }
        }
        faults.finish(Some(Self(points)))
    }

    /// The key terms in days, each with its rate.
    pub fn points(&self) -> &[(u32, f64)] {
        &self.0
    }

    /// The rate at a term of `days`.
    pub fn at(&self, days: u32) -> f64 {
        self.at_term(days.into())
    }

    /// The rate at a term that need not be a whole number of days.
    pub(crate) fn at_term(&self, days: f64) -> f64 {
        let after = self.0.partition_point(|point| f64::from(point.0) <= days);
        let (left_days, left_rate) = self.0[after.saturating_sub(1)];
        match self.0.get(after).filter(|_| after > 0) {
            Some(&(right_days, right_rate)) => {
                left_rate
                    + (right_rate - left_rate) * (days - f64::from(left_days))
                        / f64::from(right_days - left_days)
            }
            None => left_rate,
        }
    }
}

/// A [`TermCurve`] of risk rates, which are zero or more.
#[derive(Debug, Clone, PartialEq)]
pub struct RiskCurve(TermCurve);

impl RiskCurve {
    /// Checks pairs of days and a rate.
    pub fn new(points: Vec<(u32, f64)>) -> Result<Self, Faults> {
        Self::read(points, Scrutiny::Request)
    }

    pub(crate) fn read(points: Vec<(u32, f64)>, scrutiny: Scrutiny) -> Result<Self, Faults> {
        TermCurve::within(points, 0.0..=MAX_RATE, scrutiny).map(Self)
    }

    pub(super) fn zero() -> Self {
        Self(TermCurve(vec![(0, 0.0)]))
    }
}

impl Deref for RiskCurve {
    type Target = TermCurve;

    fn deref(&self) -> &TermCurve {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn linear_between_key_terms_and_flat_outside() {
        let curve = TermCurve::new(vec![(10, 1.0), (20, 3.0), (40, -1.0)]).unwrap();
        assert_eq!(
            [0, 10, 15, 20, 30, 40, 900].map(|days| curve.at(days)),
            [1.0, 1.0, 2.0, 3.0, 1.0, -1.0, -1.0]
        );
    }

    #[test]
    fn every_fault_of_a_curve_is_named() {
        let faults = RiskCurve::new(vec![(30, f64::NAN), (30, -0.1)]).unwrap_err();
        let fields: Vec<_> = faults.iter().map(|fault| fault.field.as_str()).collect();
        assert_eq!(fields, ["[0].rate", "[1].rate", "[1].days"]);
    }
}
