//! The parameters that size an asset's margin (sections 3, 7 and 11).

use super::{AssetKind, Code, ExactFactor, Factor, Fault, Faults, RiskCurve};

/// The margin scale of rate futures, which decays toward expiry.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct RateMargin {
    /// N, in roubles.
    pub notional: f64,
    /// α.
    pub decay_exponent: Factor,
    /// Tmin.
    pub min_days: u32,
    /// Tmax.
    pub max_days: u32,
}

impl RateMargin {
    /// Gathers N, α, Tmin and Tmax; the asset's definition checks them.
    pub fn new(notional: f64, decay_exponent: Factor, min_days: u32, max_days: u32) -> Self {
        Self {
            notional,
            decay_exponent,
            min_days,
            max_days,
        }
    }
}

/// What margin needs of an asset besides its bounds. The methods give the defaults.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct MarginParameters {
    /// LK1.
    pub concentration_limit1: Option<u64>,
    /// LK2.
    pub concentration_limit2: Option<u64>,
    /// VR.
    pub volatility_risk_rates: Option<RiskCurve>,
    /// VVR.
    pub volatility_divergence_rates: Option<RiskCurve>,
    /// R.
    pub currency_add_on: Option<Factor>,
    /// The contracts of the inter-month spread.
    pub inter_month_spread: Vec<Code>,
    /// Units of the underlying in a contract.
    pub lot: Option<ExactFactor>,
    /// MRaddon, from Num 1; the last entry does not repeat.
    pub add_ons: Vec<Factor>,
    /// SOMC.
    pub short_option_minimum: Option<Factor>,
    /// How far the asset may part from the others in its group, as a share of the margin rate.
    pub window: Option<Factor>,
}

impl MarginParameters {
    /// The lot; by default 1.
    pub fn lot(&self) -> f64 {
        self.lot.map_or(1.0, ExactFactor::to_f64)
    }

    /// R; by default 0.
    pub fn currency_add_on(&self) -> f64 {
        self.currency_add_on.map_or(0.0, Factor::get)
    }

    /// The add-on of a Num, from 1; by default 0.
    pub fn add_on(&self, num: u32) -> f64 {
        num.checked_sub(1)
            .and_then(|index| self.add_ons.get(index as usize))
            .map_or(0.0, |share| share.get())
    }

    /// SOMC; by default 0.1.
    pub fn short_option_minimum(&self) -> f64 {
        self.short_option_minimum.map_or(0.1, Factor::get)
    }

    /// The window; by default 0.5.
    pub fn window(&self) -> f64 {
        self.window.map_or(0.5, Factor::get)
    }

    pub(super) fn check(&self) -> Result<(), Fault> {
        match self.concentration_limit1.zip(self.concentration_limit2) {
            Some((first, second)) if second < first => Err(Fault::invalid(
                "concentration_limit2",
                second,
                format!("must not be below the first limit, {first}"),
            )),
            _ => Ok(()),
        }
    }
}

pub(super) fn check_rate_margin(kind: AssetKind, margin: Option<RateMargin>) -> Result<(), Faults> {
    let margin = match (kind, margin) {
        (AssetKind::Price, None) => return Ok(()),
        (AssetKind::Price, Some(_)) => {
            return Err(Fault::invalid("", "", "is for rate futures only").into());
        }
        (_, None) => return Err(Fault::invalid("", "", "is required for rate futures").into()),
        (_, Some(margin)) => margin,
    };
    let mut faults = Faults::default();
    if !(margin.notional > 0.0 && margin.notional <= 1e12) {
        faults.add(Fault::invalid(
            "notional",
            margin.notional,
            "must be a number above 0, up to 1e12",
        ));
    }
    if margin.max_days <= margin.min_days {
        faults.add(Fault::invalid(
            "max_days",
            margin.max_days,
            format!("must be above min_days, {}", margin.min_days),
        ));
    }
    faults.check()
}
