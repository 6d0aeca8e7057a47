//! Volatility curves (section 6): Black's and Bachelier's formulas, quotes as intervals, the
//! six-parameter curve, and the search that fits it.
//! Volatilities are in percent and times in years of 365 days.
//!
//! ```
//! use clearing_engine::vol::{Chain, Outcome, Quote, Settings, Start, fit};
//!
//! let quotes = [(90.0, 10.6, 10.8), (100.0, 3.9, 4.1), (110.0, 0.9, 1.0)].map(|(strike, bid, ask)| {
//!     Quote::new(strike).with_call(Some(bid), Some(ask))
//! });
//! let chain = Chain::new(100.0, 0.25, quotes.to_vec())?;
//! let fitted = fit(&chain, &Settings::default(), &Start::default())?;
//!
//! assert_eq!(fitted.outcome, Outcome::Fitted);
//! assert_eq!(fitted.report.inside, 3);
//! # Ok::<(), clearing_engine::market::Faults>(())
//! ```

mod arbitrage;
mod chain;
mod criterion;
mod curve;
mod fit;
mod implied;
pub(crate) mod kernel;
mod model;
mod parameters;
mod parity;
mod reference;
mod report;
mod search;
mod settings;

pub use arbitrage::{Arbitrage, ArbitrageKind, butterfly_arbitrage, calendar_arbitrage};
pub use chain::{Chain, Interval, LeftOut, LeftOutReason, MAX_STRIKES, Quote, QuoteSide};
pub use criterion::Criterion;
pub use curve::{Clip, Curve};
pub use fit::{Fit, Gain, Outcome, Start, assess, fit};
pub use kernel::Instructions;
pub use model::{Model, Valuation};
pub use parameters::{Parameter, Parameters};
pub(crate) use parity::Parity;
pub use reference::{Link, Tie};
pub(crate) use report::INSIDE_POINTS;
pub use report::{Limit, Miss, Report};
pub use settings::{Bound, Search, Settings};
