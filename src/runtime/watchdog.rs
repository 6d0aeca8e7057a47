//! Watches what a server cannot do without, and that fails in silence: its disk and its clock.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use jiff::SignedDuration;
use parking_lot::Mutex;

use super::clock::{RealClock, in_words};
use super::{Refusal, Runtime};
use crate::market::Fault;
use crate::proto::v1::Segment;

pub(super) const WATCH_PERIOD: Duration = Duration::from_millis(100);

/// What the watchdog has found, for those who cannot wait to look.
#[derive(Default)]
pub(super) struct Findings {
    /// While the journal is ahead of the clock, the last record that was not.
    last_sound_sequence: Mutex<Option<u64>>,
    pub(super) trusted_segments: Mutex<Vec<Segment>>,
    acceptances: AtomicU64,
}

pub(super) fn run(runtime: &Runtime) {
    let mut was_fit = true;
    while !runtime.stopping().is_cancelled() {
        let fitness = runtime.check_fit();
        match (std::mem::replace(&mut was_fit, fitness.is_ok()), fitness) {
            (true, Err(refusal)) => tracing::error!(cause = %refusal, "the server is not ready"),
            (false, Ok(())) => {
                tracing::info!("the disk and the clock are sound again");
                runtime.duties.wake();
            }
            _ => {}
        }
        std::thread::sleep(WATCH_PERIOD);
        runtime.look_around();
    }
}

impl Runtime {
    pub(super) fn look_around(&self) {
        if let Some(clock) = self.real_clock() {
            clock.steer();
            let known = *self.findings.last_sound_sequence.lock();
            let find = || self.log.sequence_at(clock.now()).ok();
            let found = self.journal_lead(clock).and_then(|_| known.or_else(find));
            *self.findings.last_sound_sequence.lock() = found;
        }
        let feeds = self.feed_statuses();
        let trusted = feeds.iter().filter(|feed| feed.trusted);
        *self.findings.trusted_segments.lock() = trusted.map(|feed| feed.segment()).collect();
        if self.check_storage().is_ok()
            && let Err(error) = self.log.check_in_place()
        {
            self.fail(error.to_string());
        }
    }

    /// Nothing if the clock is simulated.
    pub(crate) fn real_clock(&self) -> Option<&RealClock> {
        self.clock.as_real()
    }

    /// Whether this machine's disk and clock may be written with.
    pub(crate) fn check_fit(&self) -> Result<(), Refusal> {
        self.check_disk()?;
        self.check_clock()
    }

    pub(super) fn check_disk(&self) -> Result<(), Refusal> {
        self.check_storage()?;
        self.log.overdue().map_or(Ok(()), |deadline| {
            Err(Refusal::Unavailable(format!(
                "the disk has not answered within storage.commit_deadline, {deadline:#}; \
                 a command under way may yet be committed, so retry it with the same request_id"
            )))
        })
    }

    pub(super) fn check_clock(&self) -> Result<(), Refusal> {
        let Some(clock) = self.real_clock() else {
            return Ok(());
        };
        if let Some(jump) = clock.jump() {
            let way = if jump.is_positive() { "ahead" } else { "back" };
            return Err(Refusal::Unavailable(format!(
                "the system's clock has jumped {way} by {}: set it right, or if it is right now, \
                 run `clearing clock accept`",
                in_words(jump)
            )));
        }
        let Some(lead) = self.journal_lead(clock) else {
            return Ok(());
        };
        let through = *self.findings.last_sound_sequence.lock();
        Err(Refusal::Unavailable(format!(
            "the journal is {} ahead of the clock: set the clock right, or wait, or take a backup \
             and restore it with --through {}",
            in_words(lead),
            through.map_or("an earlier record".to_owned(), |last| last.to_string())
        )))
    }

    fn journal_lead(&self, clock: &RealClock) -> Option<SignedDuration> {
        let latest = self.state.load().time();
        Some(latest.duration_since(clock.now())).filter(|&lead| lead > clock.tolerance)
    }

    /// Takes the system's clock as right, and gives the jump that this makes.
    pub(crate) fn accept_clock(&self, dry_run: bool) -> Result<Option<SignedDuration>, Refusal> {
        let clock = self
            .real_clock()
            .ok_or_else(|| Fault::precondition("the clock", "", "is simulated, and cannot jump"))?;
        let jump = clock.jump();
        if dry_run {
            return Ok(jump);
        }
        if jump.is_some() {
            // A book's timers would count the jump as time that its orders had rested.
            self.feed.disconnect_all();
            clock.accept_jump();
        }
        self.findings.acceptances.fetch_add(1, Ordering::Relaxed);
        self.duties.wake();
        Ok(jump)
    }

    /// How many times an operator has vouched for this clock.
    pub(crate) fn clock_acceptances(&self) -> u64 {
        self.findings.acceptances.load(Ordering::Relaxed)
    }
}
