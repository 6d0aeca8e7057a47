//! What the engine does on the clock, with no one asking.
//!
//! A duty is handed the time and a [`Host`]. On the real clock each has a thread, so that a long
//! refit cannot delay a shift. On any other they take turns in [`Duties::advance`], so a run repeats.

mod deadlines;
mod key_rate;
mod monitoring;
mod outlook;
mod refits;
mod rusfar;
mod sampling;
mod schedule;

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

pub(crate) use self::monitoring::shift_due;
use super::book::Books;
use super::{Decider, EngineSettings, Refusal};
use crate::market::Fault;
use crate::proto::journal::Record;
use crate::proto::v1::SeriesQuotes;

/// How long a duty waits after a refusal.
const RETRY: SignedDuration = SignedDuration::from_secs(1);
/// The longest single move of a simulated clock.
const MAX_ADVANCE: SignedDuration = SignedDuration::from_hours(10 * 366 * 24);
/// Rounds of all the duties at one instant. They are bounded, since callers' commands bring more too.
const MAX_ROUNDS: usize = 100;

/// What runs the engine: it has the state and the books, and keeps what is decided.
pub(crate) trait Host: Books {
    fn settings(&self) -> &EngineSettings;

    fn now(&self) -> Timestamp;

    /// Whether this host is the one that decides.
    fn leads(&self) -> bool;

    /// Whether time moves only in [`Duties::advance`], so that no instant can pass unattended.
    fn is_clock_simulated(&self) -> bool;

    /// Commits something that the engine does unasked, and returns once it is kept.
    fn act(&self, decider: Decider) -> Result<Option<Arc<Record>>, Refusal>;

    /// Fits these series as of now, and commits the curves that are worth publishing.
    fn refit_unasked(&self, quotes: Vec<SeriesQuotes>) -> Result<(), Refusal>;
}

/// The present, as a duty sees it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) time: Timestamp,
    /// Whether nothing more can happen at this very instant, as when a simulated clock is moving past it.
    is_over: bool,
}

impl Moment {
    /// An instant at which more may still happen.
    pub(crate) fn at(time: Timestamp) -> Self {
        Self {
            time,
            is_over: false,
        }
    }

    /// Whether `instant` is wholly in the past, so that everything that happened at it is known.
    pub(crate) fn is_past(self, instant: Timestamp) -> bool {
        instant < self.time || (self.is_over && instant == self.time)
    }
}

/// Work that falls due on the clock. Only the leader attends to it.
pub(crate) trait Duty: Send {
    /// Its name, for threads and logs.
    fn name(&self) -> &'static str;

    /// Does what is due, with [`Host::act`], and says when the next thing will be.
    ///
    /// It is also called after every commit, so it must be quick when nothing is due.
    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal>;
}

/// Attends to one duty, and says when it is next due. What is refused is tried again.
pub(crate) fn attend(duty: &mut dyn Duty, host: &dyn Host, now: Moment) -> Option<Timestamp> {
    if !host.leads() {
        return None;
    }
    duty.attend(host, now).unwrap_or_else(|refusal| {
        if host.leads() {
            tracing::warn!(
                duty = duty.name(),
                refusal = refusal.to_string(),
                "a timed action was refused and will be tried again"
            );
        }
        Some(now.time + RETRY)
    })
}

/// Every duty, in the order in which they act at one instant.
pub(crate) struct Duties(pub(crate) Vec<Box<dyn Duty>>);

impl Default for Duties {
    fn default() -> Self {
        Self(vec![
            Box::new(deadlines::Deadlines),
            Box::new(schedule::Sessions::default()),
            Box::new(outlook::Outlook::default()),
            Box::new(monitoring::Monitoring),
            Box::new(refits::Refits::default()),
            Box::new(key_rate::DailyProbabilities),
            Box::new(rusfar::DailyFixings::default()),
        ])
    }
}

impl Duties {
    /// Attends to all until one's work leaves none for another, and gives the times at which they are next due.
    pub(crate) fn attend_to_all(&mut self, host: &dyn Host, now: Moment) -> Vec<Timestamp> {
        let mut next = Vec::new();
        for _ in 0..MAX_ROUNDS {
            let before = host.state().sequence();
            next.clear();
            let duties = self.0.iter_mut();
            next.extend(duties.filter_map(|duty| attend(duty.as_mut(), host, now)));
            if host.state().sequence() == before {
                break;
            }
        }
        next
    }

    /// Takes a simulated clock to `target`, stopping wherever something falls due. It gives the
    /// time until which nothing more will, unless a command or the feed brings news.
    pub(crate) fn advance(
        &mut self,
        host: &dyn Host,
        target: Timestamp,
        set_clock: impl Fn(Timestamp) -> Result<(), Refusal>,
    ) -> Result<Option<Timestamp>, Refusal> {
        let mut time = host.now();
        if !(time..=time + MAX_ADVANCE).contains(&target) {
            let rule = format!("must be from the present, {time}, to ten years after it");
            return Err(Fault::precondition("time", target, rule).into());
        }
        loop {
            set_clock(time)?;
            let is_over = time < target;
            let next = self
                .attend_to_all(host, Moment { time, is_over })
                .into_iter();
            if !is_over {
                return Ok(next.min());
            }
            time = next.filter(|&due| due > time).fold(target, Timestamp::min);
        }
    }
}
