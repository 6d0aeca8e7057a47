//! Settlement prices, bounds, shifts and overrides (sections 2 to 5 and 12), as pure functions.
//!
//! [`AssetBounds::open`] starts an asset, [`settle`] takes it through a clearing session, and
//! [`AssetBounds::shifted`], [`AssetBounds::overridden`] and [`AssetBounds::recalculated`] move its
//! bounds between sessions.
//! Exponentials come from `libm`, so a result is the same to the last bit on every machine.
//!
//! ```
//! use clearing_engine::market::*;
//! use clearing_engine::risk::{AssetBounds, SessionInputs, settle};
//! use jiff::civil::date;
//!
//! let margin_rates = MarginRates::new(["0.1".parse()?, "0.15".parse()?, "0.2".parse()?])?;
//! let parameters =
//!     AssetParameters::new(margin_rates, RiskCurve::new(vec![(30, 0.0)])?, TermCurve::new(vec![(30, 0.0)])?);
//! let expiry = Expiry::After(date(2026, 6, 18));
//! let june = Contract::new("OILM6".parse()?, expiry, "0.01".parse()?, "8".parse()?, "80".parse()?);
//! let oil = AssetDefinition::new("OIL".parse()?, AssetKind::Price, parameters, vec![june])?;
//!
//! let calendar = Calendar::default();
//! let opening = AssetBounds::open(&oil, &calendar, date(2026, 3, 2), None)?;
//! let settled = settle(&oil, &opening, &calendar, &SessionInputs::new(date(2026, 3, 3)))?;
//! assert_eq!(settled.bounds.contracts[0].corridor.upper.to_string(), "84");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod adjustment;
mod bounds;
mod explanation;
mod pressure;
mod quotes;
mod recalculation;
mod settlement;
mod valuation;
mod working;

pub use adjustment::{Adjustment, Direction, InterestRisk, Override, Shift, SpreadCode};
pub use bounds::{AssetBounds, ContractBounds, Corridor, SpreadBounds};
pub use explanation::{Explanation, Step, StepKind};
pub(crate) use pressure::Watch;
pub use quotes::{Liquidity, Medians, Sample};
pub(crate) use settlement::check_manual_spot;
pub use settlement::{Ground, ManualPrice, SessionInputs, Settled, SettlementPrice, settle};
pub(crate) use working::shown;

/// A term in calendar days, as years.
fn years(days: u32) -> f64 {
    f64::from(days) / 365.0
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}
