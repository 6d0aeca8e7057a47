//! The market's vocabulary. Values are checked once, here, into types that cannot be wrong.

mod fault;

pub use fault::{Fault, FaultKind, Faults};
