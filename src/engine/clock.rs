//! The one source of time.

use jiff::Timestamp;
use parking_lot::Mutex;

/// The real clock, or a simulated one that moves only when it is told to.
#[derive(Debug)]
pub(crate) struct Clock(Option<Mutex<Timestamp>>);

impl Clock {
    pub(crate) fn real() -> Self {
        Self(None)
    }

    pub(crate) fn simulated(start: Timestamp) -> Self {
        Self(Some(Mutex::new(start)))
    }

    #[expect(clippy::disallowed_methods, reason = "this is the clock")]
    pub(crate) fn now(&self) -> Timestamp {
        self.0
            .as_ref()
            .map_or_else(Timestamp::now, |time| *time.lock())
    }

    pub(super) fn is_simulated(&self) -> bool {
        self.0.is_some()
    }

    pub(super) fn set(&self, now: Timestamp) {
        if let Some(time) = &self.0 {
            *time.lock() = now;
        }
    }
}
