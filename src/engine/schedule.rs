//! The duty that follows the schedule: it takes samples, runs sessions if it is to, and reports those that were missed.

use std::sync::Arc;

use jiff::Timestamp;

use super::decide::session::scheduled_name;
use super::{Draft, Duty, Engine, Moment, Origin, Outcome, Refusal, State};
use crate::market::{Faults, SessionSlot};
use crate::proto::journal::command::Kind;
use crate::proto::journal::{Command, RunSession};
use crate::proto::v1::{MissedSession, RunSessionRequest};
use crate::wire::{read_time, write_date, write_time};

/// Faults that a notice of a missed session repeats.
const MAX_CAUSES: usize = 5;

#[derive(Default)]
pub(super) struct Sessions {
    /// The session that the engine tried to run itself, and why it could not.
    failed: Option<(SessionSlot, String)>,
}

impl Duty for Sessions {
    fn name(&self) -> &'static str {
        "schedule"
    }

    fn attend(&mut self, engine: &Arc<Engine>, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        let next_sample = engine.take_samples(now.time);
        while let Some(slot) = outstanding(&engine.state()) {
            let runs_sessions = engine
                .state()
                .calendar()
                .schedule
                .as_ref()
                .is_some_and(|schedule| schedule.runs_sessions);
            let failure = self
                .failed
                .as_ref()
                .filter(|(failed, _)| *failed == slot)
                .map(|(_, cause)| cause.clone());
            let is_to_run = runs_sessions && failure.is_none();
            if slot.end <= now.time {
                let idle = if runs_sessions {
                    "no server was leading at the time"
                } else {
                    "no orchestrator ran it"
                };
                report_missed(engine, slot, failure.unwrap_or_else(|| idle.to_owned()))?;
            } else if is_to_run && slot.start <= now.time {
                self.run(engine, slot)?;
            } else {
                return Ok(next_sample
                    .into_iter()
                    .chain([if is_to_run { slot.start } else { slot.end }])
                    .min());
            }
        }
        Ok(next_sample)
    }
}

impl Sessions {
    /// One asset's fault must not hold up the market when there is no one to ask, so faulty assets are skipped and reported.
    fn run(&mut self, engine: &Arc<Engine>, slot: SessionSlot) -> Result<(), Refusal> {
        let request = RunSessionRequest {
            date: Some(write_date(slot.date)),
            session: Some(slot.name.to_string()),
            skip_faulty_assets: true,
            ..Default::default()
        };
        let (sampler, expected) = (Arc::clone(engine), Some(slot.clone()));
        match engine.act(move |draft| {
            (outstanding(draft.state()) == expected)
                .then(|| sampler.decide_session(draft, request))
                .transpose()
        }) {
            Err(Refusal::Faults(faults)) => {
                let cause = faults
                    .into_iter()
                    .take(MAX_CAUSES)
                    .collect::<Faults>()
                    .to_string();
                tracing::error!(
                    session = &*slot.name,
                    cause,
                    "the scheduled session could not run"
                );
                self.failed = Some((slot, cause));
                Ok(())
            }
            outcome => outcome.map(drop),
        }
    }
}

fn report_missed(engine: &Engine, slot: SessionSlot, cause: String) -> Result<(), Refusal> {
    tracing::error!(session = &*slot.name, date = %slot.date, cause, "a scheduled session was missed");
    let missed = MissedSession {
        date: Some(write_date(slot.date)),
        session: slot.name.to_string(),
        end_time: Some(write_time(slot.end)),
        cause,
    };
    let notice = move |draft: &mut Draft| {
        (outstanding(draft.state()) == Some(slot))
            .then(|| draft.decide(Kind::MissSession(missed)))
            .transpose()
    };
    engine.act(notice).map(drop)
}

/// The first scheduled session that has neither run nor been reported as missed.
fn outstanding(state: &State) -> Option<SessionSlot> {
    let time = |time: Option<prost_types::Timestamp>| read_time(time?).ok();
    let latest = state.latest_session();
    let ran_at = latest.and_then(|report| time(report.time));
    let missed_at = state
        .missed_session()
        .and_then(|missed| time(missed.end_time));
    let accounted_until = time(state.published_calendar().change_time)
        .max(ran_at)
        .max(missed_at)?;
    state
        .calendar()
        .sessions_after(accounted_until)
        .find(|slot| {
            let ran_early = latest.is_some_and(|report| {
                report.date == Some(write_date(slot.date))
                    && report.session.as_deref() == Some(&slot.name)
            });
            !ran_early && ran_at.is_none_or(|ran_at| ran_at < slot.start)
        })
}

impl Engine {
    /// Runs a caller's session, with the samples that the engine took for it.
    pub(crate) async fn run_session(
        self: &Arc<Self>,
        origin: Origin,
        request: RunSessionRequest,
    ) -> Result<Outcome, Refusal> {
        let engine = Arc::clone(self);
        self.execute_with(origin, move |draft| engine.decide_session(draft, request))
            .await
    }

    fn decide_session(
        &self,
        draft: &mut Draft,
        request: RunSessionRequest,
    ) -> Result<Command, Faults> {
        let (date, name) = scheduled_name(draft.state().calendar(), &request, draft.now())?;
        let taken = name
            .map(|name| self.feed.samples_for(date, name, &request.assets))
            .unwrap_or_default();
        draft.decide(Kind::RunSession(RunSession {
            request: Some(request),
            taken,
        }))
    }
}
