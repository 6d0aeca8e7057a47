//! The one source of time.
//!
//! The real clock reads the system's at the start, and from there counts monotonic time. So a step of
//! the system's clock shortens no halt and no notice: a small one is made up slowly, and a large one is
//! only reported, until an operator accepts it.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;

/// A small step is made up by running this many times less, or more, than the time that passes.
const STEERING_DIVISOR: i32 = 100;

/// The real clock, or a simulated one that moves only when it is told to.
#[derive(Debug)]
pub(crate) enum Clock {
    Real(RealClock),
    Simulated(Mutex<Timestamp>),
}

#[derive(Debug)]
pub(crate) struct RealClock {
    /// How far apart two clocks may be and still agree.
    pub(crate) tolerance: SignedDuration,
    anchor: ArcSwap<Anchor>,
}

#[derive(Debug, Clone, Copy)]
struct Anchor {
    time: Timestamp,
    instant: Instant,
    /// What it has to make up.
    owed: SignedDuration,
}

impl Anchor {
    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    fn of_system() -> Self {
        Self {
            time: Timestamp::now(),
            instant: Instant::now(),
            owed: SignedDuration::ZERO,
        }
    }

    fn time_at(&self, instant: Instant) -> Timestamp {
        let elapsed = instant.saturating_duration_since(self.instant);
        let elapsed = SignedDuration::try_from(elapsed).unwrap_or_default();
        let most = elapsed / STEERING_DIVISOR;
        self.time + elapsed + self.owed.clamp(-most, most)
    }

    /// How far the system's clock is ahead. A thread that is held up between the readings adds nothing.
    fn error(&self) -> SignedDuration {
        let (before, system) = (Instant::now(), Self::of_system());
        let (earliest, latest) = (self.time_at(before), self.time_at(system.instant));
        system
            .time
            .duration_since(system.time.max(earliest).min(latest))
    }
}

impl Clock {
    pub(crate) fn real(tolerance: SignedDuration) -> Self {
        Self::Real(RealClock {
            tolerance,
            anchor: ArcSwap::from_pointee(Anchor::of_system()),
        })
    }

    pub(crate) fn simulated(start: Timestamp) -> Self {
        Self::Simulated(Mutex::new(start))
    }

    pub(crate) fn now(&self) -> Timestamp {
        match self {
            Self::Real(clock) => clock.now(),
            Self::Simulated(time) => *time.lock(),
        }
    }

    pub(super) fn as_real(&self) -> Option<&RealClock> {
        match self {
            Self::Real(clock) => Some(clock),
            Self::Simulated(_) => None,
        }
    }

    pub(super) fn set(&self, now: Timestamp) {
        if let Self::Simulated(time) = self {
            *time.lock() = now;
        }
    }
}

impl RealClock {
    pub(crate) fn now(&self) -> Timestamp {
        self.anchor.load().time_at(Instant::now())
    }

    /// How far the system's clock has jumped ahead, if that is past the tolerance either way.
    pub(super) fn jump(&self) -> Option<SignedDuration> {
        Some(self.anchor.load().error()).filter(|error| error.abs() > self.tolerance)
    }

    /// Heads for the system's time, unless that has jumped.
    pub(super) fn steer(&self) {
        self.anchor.rcu(|anchor| {
            let (instant, error) = (Instant::now(), anchor.error());
            Anchor {
                time: anchor.time_at(instant),
                instant,
                owed: Some(error)
                    .filter(|error| error.abs() <= self.tolerance)
                    .unwrap_or_default(),
            }
        });
    }

    pub(super) fn accept_jump(&self) {
        self.anchor.store(Arc::new(Anchor::of_system()));
    }
}

/// A difference of two clocks, to the second.
pub(crate) fn in_words(difference: SignedDuration) -> String {
    let seconds = difference.abs().as_secs_f64().round() as i64;
    format!("{:#}", SignedDuration::from_secs(seconds))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// A clock from which the system's has stepped ahead by this many seconds.
    fn stepped(seconds: i64) -> RealClock {
        let mut anchor = Anchor::of_system();
        anchor.time -= SignedDuration::from_secs(seconds);
        RealClock {
            tolerance: SignedDuration::from_secs(60),
            anchor: ArcSwap::from_pointee(anchor),
        }
    }

    #[test]
    fn a_small_step_is_made_up_at_one_per_cent_and_no_further() {
        for (step, gains) in [(30, [1_010, 10_030]), (-30, [990, 9_970])] {
            let clock = stepped(step);
            assert_eq!(clock.jump(), None);
            clock.steer();
            let anchor = **clock.anchor.load();
            let gain = |seconds| {
                let later = anchor.time_at(anchor.instant + Duration::from_secs(seconds));
                later.duration_since(anchor.time).as_secs_f64().round() as i64
            };
            assert_eq!([1_000, 10_000].map(gain), gains);
        }
    }

    #[test]
    fn a_large_step_is_not_followed_until_it_is_accepted() {
        for step in [3_600, -3_600] {
            let clock = stepped(step);
            clock.steer();
            assert!(clock.anchor.load().owed.is_zero());
            assert_eq!(in_words(clock.jump().unwrap()), "1h");
            clock.accept_jump();
            assert_eq!(clock.jump(), None);
        }
    }
}
