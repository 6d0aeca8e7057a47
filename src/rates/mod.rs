//! Rouble rates (sections 8 to 10), as pure functions. Rates are in percent, and every answer holds
//! its intermediate values.
//!
//! - [`rusfar`] gives a day's fixing from the repo book and trades.
//! - [`key_rate_probabilities`] reads the central bank's next decisions from RUONIA futures.
//! - [`GCurve`], [`funding_margin`] and [`average_life`] feed a [`Forecaster`] of floating rates.
//!
//! Whatever is rounded for publication or compared with a threshold is computed exactly, so a half
//! is a half. Values that are only shown are the doubles nearest to the exact ones.
//!
//! ```
//! use clearing_engine::rates::{Lot, RepoTenor, Snapshot, rusfar};
//!
//! let billion = 1_000_000_000.into();
//! let lot = |rate: &str| Lot::new(rate.parse().unwrap(), billion).unwrap();
//! let hour = Snapshot::new(vec![lot("16.14")], vec![lot("16.18")], 3600)?;
//! let fixing = rusfar(RepoTenor::Overnight, &[hour], &[lot("16.17")], &[billion])?;
//! assert_eq!(fixing.fixing, Some("16.17".parse()?)); // 16.165, and halves go away from zero
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod exact;
mod forecast;
mod funding;
mod g_curve;
mod key_rate;
mod month;
mod repo;
mod rusfar;
mod sums;

use rust_decimal::Decimal;

use crate::market::Fault;
pub(crate) use exact::Exact;
pub use forecast::{FloatingRate, Forecast, ForecastSource, Forecaster, Tenor, Variable};
pub use funding::{
    AverageLife, Bond, BondMargin, DEFAULT_BASKET, FundingMargin, Repayment, WeightedRepayment,
    average_life, funding_margin,
};
pub(crate) use funding::{MAX_BONDS, MAX_REPAYMENTS};
pub use g_curve::GCurve;
pub use key_rate::{
    KeyRateInputs, KeyRateProbabilities, LiquidityFactor, Meeting, MeetingTiming, Outcome,
    RateHistory, key_rate_probabilities,
};
pub(crate) use key_rate::{MAX_MEETINGS, check_price};
pub use month::Month;
pub use repo::{Lot, RepoTenor, Snapshot};
pub(crate) use repo::{MAX_BOOK_LEVELS, Quoted, check_volume};
pub use rusfar::{DayOff, Rusfar, rusfar};
pub(crate) use rusfar::{
    MAX_QUARTER_DAYS, MAX_TRADES, WINDOW_END, WINDOW_SECONDS, WINDOW_START, quarter_start,
    rusfar_of_sums,
};
pub(crate) use sums::{TenorSums, WindowSums};

/// No rate in percent is further from zero than this.
const MAX_RATE_PERCENT: i64 = 1000;
/// The longest term, tenor or life.
const MAX_YEARS: u32 = 100;
const DAYS_IN_YEAR: u32 = 365;

/// Passes a rate in percent that is within the limit.
pub(crate) fn check_rate(field: &str, rate: Decimal) -> Result<Decimal, Fault> {
    if rate.abs() <= MAX_RATE_PERCENT.into() {
        return Ok(rate);
    }
    let rule = format!("must be a rate in percent, from -{MAX_RATE_PERCENT} to {MAX_RATE_PERCENT}");
    Err(Fault::invalid(field, rate, rule))
}

/// Passes a term in years that is above zero and within the limit.
pub(crate) fn check_years(field: &str, years: f64) -> Result<f64, Fault> {
    if years > 0.0 && years <= MAX_YEARS.into() {
        return Ok(years);
    }
    Err(Fault::invalid(
        field,
        years,
        format!("must be above 0 and at most {MAX_YEARS} years"),
    ))
}
