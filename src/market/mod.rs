//! The market's vocabulary. Values are checked once, here, into types that cannot be wrong.

mod asset;
mod calendar;
mod code;
mod fault;
pub(crate) mod limits;
mod margin_parameters;
mod number;
mod order;
mod parameters;
mod price;
mod rules;
mod sampling;
mod schedule;
mod scrutiny;
mod term_curve;
mod timetable;

pub(crate) use asset::check_contracts;
pub use asset::{AssetDefinition, AssetKind, Contract, Expiry};
pub use calendar::Calendar;
pub use code::Code;
pub use fault::{Fault, FaultKind, Faults};
pub use margin_parameters::{MarginParameters, RateMargin};
pub use number::{ExactFactor, Factor, Period};
pub(crate) use number::{parse_decimal, to_f64};
pub(crate) use order::{OrderEvent, Side};
pub use parameters::{
    AssetParameters, ByNum, CalendarSpread, Dividend, MarginRates, ShiftRules, SpotRule,
};
pub use price::{Price, PriceStep};
pub(crate) use rules::Rules;
pub use sampling::{SampleSource, Sampling};
pub use schedule::{Hours, Schedule, ScheduledSession};
pub(crate) use scrutiny::Scrutiny;
pub use term_curve::{RiskCurve, TermCurve};
pub use timetable::{Phase, PhaseWindow, SessionSlot};
