//! The memory that all calls in flight may take together.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::engine::Refusal;
use crate::market::{Fault, FaultKind};

/// What a call may take uncounted. The limits on calls at once bound these.
pub(super) const FREE_BYTES: u64 = 16 << 10;
/// From this weight on, a request is heavy.
const HEAVY_BYTES: u64 = 16 << 20;

pub(super) struct Budget {
    limit_bytes: u64,
    taken_bytes: AtomicU64,
}

/// How much of the budget a call may reach.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Priority {
    /// Three quarters, so that no flood of reads shuts out a shift or the feed.
    Read,
    /// The whole, unless it is heavy.
    Command,
    /// The whole.
    Feed,
}

/// A part of the budget, which is given back when it is dropped.
pub(super) struct Share {
    budget: Arc<Budget>,
    bytes: AtomicU64,
}

impl Budget {
    pub(super) fn new(limit_mib: u32) -> Arc<Self> {
        Arc::new(Self {
            limit_bytes: u64::from(limit_mib) << 20,
            taken_bytes: AtomicU64::new(0),
        })
    }

    pub(super) fn share(self: &Arc<Self>) -> Share {
        Share {
            budget: Arc::clone(self),
            bytes: AtomicU64::new(0),
        }
    }

    fn common_bytes(&self) -> u64 {
        self.limit_bytes / 4 * 3
    }
}

impl Share {
    /// Grows to `bytes` if there is room. What could never have room is a fault, and no reason to try again.
    pub(super) fn grow_to(&self, bytes: u64, priority: Priority) -> Result<(), Refusal> {
        let (budget, more) = (&self.budget, bytes.saturating_sub(self.bytes.load(Relaxed)));
        if bytes <= FREE_BYTES || more == 0 {
            return Ok(());
        }
        if bytes > budget.common_bytes() {
            let rule = format!(
                "is past the limit of {}, three quarters of limits.max_memory_mib: send fewer entries at once",
                budget.common_bytes() >> 20
            );
            let field = "the memory that the call may need, in MiB";
            return Err(Fault::new(FaultKind::Limit, field, bytes.div_ceil(1 << 20), rule).into());
        }
        let ceiling = match priority {
            Priority::Feed => budget.limit_bytes,
            Priority::Command if bytes < HEAVY_BYTES => budget.limit_bytes,
            Priority::Command | Priority::Read => budget.common_bytes(),
        };
        let add = |taken| Some(taken + more).filter(|&total| total <= ceiling);
        budget
            .taken_bytes
            .try_update(Relaxed, Relaxed, add)
            .map_err(|_| Refusal::Overloaded {
                what: "MiB for calls",
                limit: (budget.limit_bytes >> 20) as usize,
            })?;
        self.bytes.fetch_add(more, Relaxed);
        Ok(())
    }

    /// Counts memory that cannot be refused.
    pub(super) fn add(&self, bytes: u64) {
        self.budget.taken_bytes.fetch_add(bytes, Relaxed);
        self.bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn is_heavy(&self) -> bool {
        self.bytes.load(Relaxed) >= HEAVY_BYTES
    }

    pub(super) fn release(&self) {
        let bytes = self.bytes.swap(0, Relaxed);
        if bytes > 0 {
            self.budget.taken_bytes.fetch_sub(bytes, Relaxed);
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.release();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    #[test]
    fn reads_and_heavy_commands_leave_room_for_light_ones_and_the_feed() {
        let budget = Budget::new(400);
        let fits = |bytes, priority| budget.share().grow_to(bytes, priority).is_ok();
        let flood = budget.share();
        flood.grow_to(300 * MIB, Priority::Read).unwrap();
        assert!(!fits(MIB, Priority::Read) && !fits(HEAVY_BYTES, Priority::Command));
        assert!(fits(FREE_BYTES, Priority::Read) && fits(MIB, Priority::Command));
        assert!(fits(100 * MIB, Priority::Feed) && !fits(101 * MIB, Priority::Feed));
        drop(flood);
        assert!(fits(300 * MIB, Priority::Read));
    }
}
