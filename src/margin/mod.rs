//! Initial and variation margin (section 11), as pure functions.
//!
//! A [`Market`] holds each asset's [`AssetInputs`], and a [`Calculator`] margins portfolios on it.
//! The method is this engine's own, shaped to the exchange's published figures: it is not NCC's.
//!
//! ```
//! use clearing_engine::margin::{AssetInputs, Calculator, Market, Position, Terms};
//! use clearing_engine::market::*;
//! use clearing_engine::risk::AssetBounds;
//! use jiff::civil::date;
//!
//! let margin_rates = MarginRates::new(["0.1".parse()?, "0.15".parse()?, "0.2".parse()?])?;
//! let parameters =
//!     AssetParameters::new(margin_rates, RiskCurve::new(vec![(30, 0.0)])?, TermCurve::new(vec![(30, 0.0)])?);
//! let expiry = Expiry::After(date(2026, 6, 18));
//! let june = Contract::new("OILM6".parse()?, expiry, "0.01".parse()?, "8".parse()?, "80".parse()?);
//! let oil = AssetDefinition::new("OIL".parse()?, AssetKind::Price, parameters, vec![june])?;
//! let bounds = AssetBounds::open(&oil, &Calendar::default(), date(2026, 3, 2), None)?;
//!
//! let market = Market::new([AssetInputs::new(&oil, &bounds)])?;
//! let mut calculator = Calculator::new(&market, "2026-03-02T12:00:00Z".parse()?);
//! let margin = calculator.margin(&[Position::new("OILM6", -3)], Terms::default())?;
//! assert_eq!(margin.initial.to_string(), "19200.00");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod calculator;
mod change;
mod direct;
mod grid;
mod holding;
mod inputs;
mod kernel;
mod market;
mod money;
mod own;
mod portfolio;
mod scenarios;
mod tables;
mod working;

pub use calculator::{Calculator, Margin};
pub(crate) use change::attribute;
pub use inputs::{AssetInputs, FutureInputs, SeriesInputs, StrikeInputs, is_expiring};
pub use market::Market;
pub use money::Money;
pub use own::{FutureMargins, OptionMargins, future_margins};
pub use portfolio::{Category, Offsets, Position, Terms};
pub use scenarios::AssetScenarios;
pub use tables::TableBudget;
pub use working::{
    Across, Binding, FutureWorking, Point, RateScenario, Scenario, Scope, SeriesScenario, Unit,
    Working,
};
