//! The market's vocabulary. Values are checked once, here, into types that cannot be wrong.

mod asset;
mod calendar;
mod code;
mod fault;
pub(crate) mod limits;
mod number;
mod parameters;
mod price;
mod schedule;
mod term_curve;

pub use asset::{AssetDefinition, AssetKind, Contract, Expiry};
pub(crate) use asset::{check_contracts, check_parameters};
pub use calendar::Calendar;
pub use code::Code;
pub use fault::{Fault, FaultKind, Faults};
pub use number::{ExactFactor, Factor, Period};
pub(crate) use number::{parse_decimal, to_f64};
pub use parameters::{
    AssetParameters, ByNum, CalendarSpread, Dividend, MarginParameters, MarginRates, RateMargin,
    SampleSource, Sampling, ShiftRules,
};
pub use price::{Price, PriceStep};
pub use schedule::{Phase, PhaseWindow, Schedule, ScheduledSession, SessionSlot};
pub use term_curve::{RiskCurve, TermCurve};
