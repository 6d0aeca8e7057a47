//! The runtime as the engine's host: a thread for each duty, or one loop on a simulated clock.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use parking_lot::{Condvar, Mutex};

use super::Runtime;
use super::committer::{Job, Message};
use crate::engine::duties::{Duties, Duty, attend};
use crate::engine::{Decider, EngineSettings, Host, Moment, Origin, Refusal};
use crate::market::Fault;
use crate::proto::journal::Record;
use crate::proto::v1::SeriesQuotes;

/// The longest sleep, which bounds the harm when the system's clock is stepped.
const MAX_SLEEP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct DutyRunner {
    /// The duties that have no thread of their own.
    duties: Mutex<Duties>,
    /// Counts wake-up calls, so that one that comes while a duty works is not lost.
    calls: Mutex<u64>,
    bell: Condvar,
}

impl DutyRunner {
    pub(super) fn wake(&self) {
        *self.calls.lock() += 1;
        self.bell.notify_all();
    }
}

pub(super) fn start(runtime: &Arc<Runtime>) -> std::io::Result<()> {
    let mut duties = runtime.duties.duties.lock();
    duties.attend_to_all(&**runtime, Moment::at(runtime.now()));
    if !runtime.is_clock_simulated() {
        for duty in duties.0.drain(..) {
            runtime.spawn(duty.name(), move |runtime| keep_attending(runtime, duty))?;
        }
    }
    Ok(())
}

fn keep_attending(runtime: &Runtime, mut duty: Box<dyn Duty>) {
    loop {
        let seen = *runtime.duties.calls.lock();
        if runtime.stopping().is_cancelled() {
            return;
        }
        let next = attend(duty.as_mut(), runtime, Moment::at(runtime.now()));
        let until_due = next
            .map(|due| Duration::try_from(due.duration_since(runtime.now())).unwrap_or_default());
        let mut calls = runtime.duties.calls.lock();
        if *calls == seen {
            runtime.duties.bell.wait_for(
                &mut calls,
                until_due.map_or(MAX_SLEEP, |wait| wait.min(MAX_SLEEP)),
            );
        }
    }
}

impl Runtime {
    /// Moves a simulated clock to `target`, stopping wherever something falls due. This blocks.
    pub(crate) fn advance_clock(&self, target: Timestamp) -> Result<(), Refusal> {
        if !self.is_clock_simulated() {
            let rule = "cannot be set: this server runs on the real clock";
            return Err(Fault::precondition("time", target, rule).into());
        }
        let set_clock = |time| {
            if self.stopping().is_cancelled() {
                return Err(Refusal::stopping());
            }
            self.clock.set(time);
            Ok(())
        };
        let mut duties = self.duties.duties.lock();
        duties.advance(self, target, set_clock).map(drop)
    }
}

impl Host for Runtime {
    fn settings(&self) -> &EngineSettings {
        &self.settings
    }

    fn now(&self) -> Timestamp {
        Runtime::now(self)
    }

    fn leads(&self) -> bool {
        self.check_leader().is_ok()
    }

    fn is_clock_simulated(&self) -> bool {
        Runtime::is_clock_simulated(self)
    }

    fn act(&self, decider: Decider) -> Result<Option<Arc<Record>>, Refusal> {
        let _span = tracing::info_span!("timer").entered();
        let (job, answer) = Job::new(Origin::engine(), None, decider);
        self.submit(Message::Decide(job))?;
        let record = answer.blocking_recv().map_err(|_| Refusal::stopping())??;
        // No caller reads the receipt of what a duty did.
        for concern in record.iter().flat_map(|record| &record.concerns) {
            tracing::warn!(
                asset = concern.asset,
                code = concern.code().as_str_name(),
                serious = concern.is_serious(),
                warning = concern.message,
                "a timed action deserves a look"
            );
        }
        Ok(record)
    }

    fn refit_unasked(&self, quotes: Vec<SeriesQuotes>) -> Result<(), Refusal> {
        self.refitter.refit_unasked(self, quotes)
    }
}
