//! The rouble rates that the engine keeps and computes by itself.

use super::Duty;
use super::decide::Draft;
use crate::market::{Fault, Faults};
use crate::proto::journal::RatesCommand;
use crate::proto::v1::event::Body;

/// Fixings, probabilities and what they rest on. A clone must be cheap.
#[derive(Debug, Clone, Default)]
pub(crate) struct RatesState {}

impl RatesState {
    pub(super) fn apply(&mut self, _body: &Body) -> Result<(), Faults> {
        Err(Fault::invalid("event", "", "does not belong to the whole market").into())
    }

    pub(super) fn snapshot(&self) -> Vec<Body> {
        Vec::new()
    }
}

pub(super) fn document_key(_body: &Body) -> Option<String> {
    None
}

pub(super) fn decide(_draft: &mut Draft, _command: &RatesCommand) -> Result<(), Faults> {
    Ok(())
}

pub(super) fn duties() -> Vec<Box<dyn Duty>> {
    Vec::new()
}
