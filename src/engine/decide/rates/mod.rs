//! The rouble rates that the engine computes by itself.
//!
//! Two duties watch the feed and put what they saw into a command; the results are decided from
//! that command and the state alone, so an audit can compute them again.

pub(in crate::engine) mod fixing;
mod probabilities;
mod reference;

use super::Draft;
use crate::market::{Fault, Faults};
use crate::proto::journal::rates_command::Kind;
use crate::proto::journal::{RatesCommand, command};

/// A rates command as the journal holds it.
pub(crate) fn command(kind: Kind) -> command::Kind {
    command::Kind::Rates(RatesCommand { kind: Some(kind) })
}

pub(super) fn decide(draft: &mut Draft, command: &RatesCommand) -> Result<(), Faults> {
    match &command.kind {
        Some(Kind::UpdateReferenceData(request)) => reference::update(draft, request),
        Some(Kind::FixRusfar(window)) => {
            let fixings = fixing::calculate(draft.state(), window)?;
            fixing::publish(draft, fixings)
        }
        Some(Kind::SaveWindow(window)) => draft.emit("", [window.clone().into()]),
        Some(Kind::VoidRusfar(request)) => fixing::void(draft, request),
        Some(Kind::PublishProbabilities(quotes)) => probabilities::publish(draft, quotes),
        None => Err(Fault::invalid(
            "command",
            "",
            "is of a kind that this version does not know",
        )
        .into()),
    }
}

pub(super) fn stated_reason(command: &RatesCommand) -> Option<&String> {
    match command.kind.as_ref()? {
        Kind::UpdateReferenceData(request) => Some(&request.reason),
        Kind::VoidRusfar(request) => Some(&request.reason),
        Kind::FixRusfar(_) | Kind::SaveWindow(_) | Kind::PublishProbabilities(_) => None,
    }
}
