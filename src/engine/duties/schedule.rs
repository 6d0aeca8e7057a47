//! The duty that follows the schedule: it takes samples, runs sessions if it is to, and reports the assets that were missed.

use jiff::Timestamp;

use super::{Duty, Host, Moment, sampling};
use crate::engine::{Decider, Draft, Refusal, State};
use crate::market::{Faults, SessionSlot};
use crate::proto::journal::RunSession;
use crate::proto::journal::command::Kind;
use crate::proto::v1::{MissedSession, RunSessionRequest};
use crate::wire::{write_date, write_time};

/// Faults that a notice of a missed session repeats.
const MAX_CAUSES: usize = 5;

#[derive(Default)]
pub(super) struct Sessions {
    failed: Option<Failure>,
}

/// The engine's latest try at a session. It tries again once the state has changed, as when samples are supplied.
struct Failure {
    slot: SessionSlot,
    sequence: u64,
    cause: String,
}

impl Duty for Sessions {
    fn name(&self) -> &'static str {
        "schedule"
    }

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let next_sample = sampling::take_due(host, now.time)?;
        loop {
            let state = host.state();
            let Some(slot) = state.outstanding_session() else {
                return Ok(next_sample);
            };
            let failure = self.failed.as_ref().filter(|failure| failure.slot == slot);
            let is_to_run = runs_sessions(&state)
                && failure.is_none_or(|failure| failure.sequence != state.sequence())
                && state.unsettled(&slot).next().is_some();
            if slot.end <= now.time {
                let idle = match runs_sessions(&state) {
                    true => "no server was leading at the time",
                    false => "no orchestrator ran it",
                };
                report_missed(host, slot, failure.map_or(idle, |failure| &failure.cause))?;
            } else if is_to_run && slot.start <= now.time {
                self.run(host, &state, slot)?;
            } else {
                let next = if is_to_run { slot.start } else { slot.end };
                return Ok(Some(next_sample.map_or(next, |sample| sample.min(next))));
            }
        }
    }
}

pub(super) fn runs_sessions(state: &State) -> bool {
    let schedule = state.calendar().schedule.as_ref();
    schedule.is_some_and(|schedule| schedule.runs_sessions)
}

/// The engine's own request. One asset's fault must not hold up the market when there is no one
/// to ask, so faulty assets are skipped and reported.
pub(super) fn request(state: &State, slot: &SessionSlot) -> RunSessionRequest {
    let is_partly_run = state.assets().any(|asset| state.has_settled(slot, asset));
    let rest = state.unsettled(slot).filter(|_| is_partly_run);
    RunSessionRequest {
        date: Some(write_date(slot.date)),
        session: Some(slot.name.to_string()),
        assets: rest.map(|asset| asset.code().to_string()).collect(),
        skip_faulty_assets: true,
        ..Default::default()
    }
}

impl Sessions {
    fn run(&mut self, host: &dyn Host, state: &State, slot: SessionSlot) -> Result<(), Refusal> {
        let (asked, wanted) = (request(state, &slot), slot.clone());
        let command = Kind::RunSession(RunSession {
            request: Some(asked.clone()),
            ..Default::default()
        });
        let is_wanted = move |draft: &Draft| {
            draft.state().outstanding_session().as_ref() == Some(&wanted)
                && request(draft.state(), &wanted) == asked
        };
        let faults = match host.act(Decider::provided(command, state, is_wanted)) {
            Err(Refusal::Faults(faults)) => faults,
            outcome => return outcome.map(drop),
        };
        let cause = faults
            .into_iter()
            .take(MAX_CAUSES)
            .collect::<Faults>()
            .to_string();
        if self
            .failed
            .as_ref()
            .is_none_or(|known| known.slot != slot || known.cause != cause)
        {
            tracing::error!(
                session = &*slot.name,
                cause,
                "the scheduled session could not run"
            );
        }
        self.failed = Some(Failure {
            slot,
            sequence: state.sequence(),
            cause,
        });
        Ok(())
    }
}

fn report_missed(host: &dyn Host, slot: SessionSlot, cause: &str) -> Result<(), Refusal> {
    let state = host.state();
    let asset_count = state.unsettled(&slot).count();
    if asset_count > 0 {
        tracing::error!(session = &*slot.name, date = %slot.date, asset_count, cause, "a scheduled session was missed");
    }
    let notice = Kind::MissSession(MissedSession {
        date: Some(write_date(slot.date)),
        session: slot.name.to_string(),
        end_time: Some(write_time(slot.end)),
        cause: cause.to_owned(),
        ..Default::default()
    });
    let is_wanted =
        move |draft: &Draft| draft.state().outstanding_session().as_ref() == Some(&slot);
    host.act(Decider::provided(notice, &state, is_wanted))
        .map(drop)
}
