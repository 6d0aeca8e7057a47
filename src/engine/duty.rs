//! What the engine does on the clock, with no one asking.
//!
//! On the real clock each duty has a thread, so a long refit cannot delay a shift. On a simulated
//! clock they all run inside [`Engine::advance_clock`], in a fixed order, so a run can be repeated.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use parking_lot::{Condvar, Mutex};

use super::deadlines::Deadlines;
use super::feed::Monitoring;
use super::schedule::Sessions;
use super::{Engine, EngineSettings, Refusal, options, rates};
use crate::market::Fault;

/// The longest sleep, which bounds the harm when the system's clock is stepped.
const MAX_SLEEP: Duration = Duration::from_secs(1);
/// How long a duty waits after a refusal.
const RETRY: SignedDuration = SignedDuration::from_secs(1);
/// The longest single move of a simulated clock.
const MAX_ADVANCE: SignedDuration = SignedDuration::from_hours(10 * 366 * 24);

/// The present, as a duty sees it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    pub(crate) time: Timestamp,
    /// Whether nothing more can happen at this very instant, as when a simulated clock is moving past it.
    is_over: bool,
}

impl Moment {
    /// An instant at which more may still happen.
    pub(super) fn at(time: Timestamp) -> Self {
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

    /// Does what is due, with [`Engine::act`], and says when the next thing will be.
    ///
    /// It is also called after every commit, so it must be quick when nothing is due.
    fn attend(&mut self, engine: &Arc<Engine>, now: Moment) -> Result<Option<Timestamp>, Refusal>;
}

pub(super) struct Duties {
    all: Vec<Mutex<Box<dyn Duty>>>,
    /// Counts wake-up calls, so that one that comes while a duty works is not lost.
    calls: Mutex<u64>,
    bell: Condvar,
    advancing: Mutex<()>,
}

impl Duties {
    pub(super) fn new(settings: &EngineSettings) -> Self {
        let core: [Box<dyn Duty>; 3] = [
            Box::new(Deadlines),
            Box::new(Sessions::default()),
            Box::new(Monitoring),
        ];
        let all = core
            .into_iter()
            .chain(options::duties(settings))
            .chain(rates::duties());
        Self {
            all: all.map(Mutex::new).collect(),
            calls: Mutex::new(0),
            bell: Condvar::new(),
            advancing: Mutex::new(()),
        }
    }

    pub(super) fn wake(&self) {
        *self.calls.lock() += 1;
        self.bell.notify_all();
    }
}

pub(super) fn start(engine: &Arc<Engine>) -> std::io::Result<()> {
    attend_to_all(engine, Moment::at(engine.now()));
    if engine.is_clock_simulated() {
        return Ok(());
    }
    for (index, duty) in engine.duties.all.iter().enumerate() {
        let name = duty.lock().name();
        engine.spawn(name, move |engine| {
            keep_attending(engine, &engine.duties.all[index])
        })?;
    }
    Ok(())
}

fn attend(engine: &Arc<Engine>, duty: &Mutex<Box<dyn Duty>>, now: Moment) -> Option<Timestamp> {
    engine.check_leader().ok()?;
    let mut duty = duty.lock();
    duty.attend(engine, now).unwrap_or_else(|refusal| {
        tracing::warn!(
            duty = duty.name(),
            refusal = refusal.to_string(),
            "a timed action was refused and will be tried again"
        );
        Some(now.time + RETRY)
    })
}

/// Attends to every duty until one's work leaves none for another, and gives the next time that any is due.
fn attend_to_all(engine: &Arc<Engine>, now: Moment) -> Option<Timestamp> {
    // Bounded, since callers' commands move the sequence number too.
    const MAX_ROUNDS: usize = 100;
    let mut next = None;
    for _ in 0..MAX_ROUNDS {
        let before = engine.state().sequence();
        next = engine
            .duties
            .all
            .iter()
            .filter_map(|duty| attend(engine, duty, now))
            .filter(|&due| due > now.time)
            .min();
        if engine.state().sequence() == before {
            break;
        }
    }
    next
}

fn keep_attending(engine: &Arc<Engine>, duty: &Mutex<Box<dyn Duty>>) {
    loop {
        let seen = *engine.duties.calls.lock();
        if engine.stopping().is_cancelled() {
            return;
        }
        let next = attend(engine, duty, Moment::at(engine.now()));
        let until_due = next
            .map(|due| Duration::try_from(due.duration_since(engine.now())).unwrap_or_default());
        let mut calls = engine.duties.calls.lock();
        if *calls == seen {
            engine.duties.bell.wait_for(
                &mut calls,
                until_due.map_or(MAX_SLEEP, |wait| wait.min(MAX_SLEEP)),
            );
        }
    }
}

impl Engine {
    /// Moves a simulated clock to `target`, stopping wherever something falls due. This blocks.
    pub(crate) fn advance_clock(self: &Arc<Self>, target: Timestamp) -> Result<(), Refusal> {
        if !self.is_clock_simulated() {
            return Err(Fault::precondition(
                "time",
                target,
                "cannot be set: this server runs on the real clock",
            )
            .into());
        }
        let _one_at_a_time = self.duties.advancing.lock();
        let mut time = self.now();
        if !(time..=time + MAX_ADVANCE).contains(&target) {
            return Err(Fault::precondition(
                "time",
                target,
                format!("must be from the present, {time}, to ten years after it"),
            )
            .into());
        }
        while !self.stopping().is_cancelled() {
            self.clock.set(time);
            let next = attend_to_all(
                self,
                Moment {
                    time,
                    is_over: time < target,
                },
            );
            if time == target {
                return Ok(());
            }
            time = next.map_or(target, |due| due.min(target));
        }
        Err(Refusal::stopping())
    }
}
