//! The duty that ends halts, applies announced changes and closes unapproved ones, on time.

use jiff::Timestamp;

use super::{Duty, Host, Moment};
use crate::engine::decide::Pace;
use crate::engine::{Decider, Refusal, State};
use crate::proto::journal::FallDue;
use crate::proto::journal::command::Kind;

pub(super) struct Deadlines;

impl Duty for Deadlines {
    fn name(&self) -> &'static str {
        "deadlines"
    }

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let due_count = deadlines(&host.state())
            .filter(|&due| due <= now.time)
            .count();
        if due_count > 0 {
            host.act(Decider::new(Pace::Urgent.for_assets(due_count), |draft| {
                let command = draft.decide(Kind::FallDue(FallDue {}))?;
                Ok((!draft.is_empty()).then_some(command))
            }))?;
        }
        Ok(deadlines(&host.state()).min())
    }
}

fn deadlines(state: &State) -> impl Iterator<Item = Timestamp> {
    let proposals = state.proposal_deadlines().map(|(time, _)| time);
    proposals.chain(state.assets().filter_map(|asset| asset.resume_time()))
}
