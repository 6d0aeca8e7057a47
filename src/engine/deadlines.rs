//! The duty that ends halts, and applies announced changes, on time.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Duty, Engine, Moment, Refusal, State};
use crate::proto::journal::FallDue;
use crate::proto::journal::command::Kind;
use crate::proto::v1::ProposalState;
use crate::wire::read_time;

pub(super) struct Deadlines;

impl Duty for Deadlines {
    fn name(&self) -> &'static str {
        "deadlines"
    }

    fn attend(&mut self, engine: &Arc<Engine>, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let next = earliest(&engine.state());
        if next.is_none_or(|due| due > now.time) {
            return Ok(next);
        }
        engine.act(|draft| {
            let command = draft.decide(Kind::FallDue(FallDue {}))?;
            Ok((!draft.is_empty()).then_some(command))
        })?;
        Ok(earliest(&engine.state()))
    }
}

fn earliest(state: &State) -> Option<Timestamp> {
    let deadlines = state.assets().flat_map(|asset| {
        let announced = asset
            .proposals()
            .filter(|open| open.state() == ProposalState::Announced);
        announced
            .filter_map(|open| open.effective_time)
            .chain(asset.halt().and_then(|halt| halt.resume_time))
    });
    deadlines.filter_map(|time| read_time(time).ok()).min()
}
