//! What a subscriber may ask to be told besides records: things that no command brings about.

use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::{Role, Runtime};
use crate::market::Phase;
use crate::proto::v1::subscribe_response::Notice;
use crate::proto::v1::{CaughtUp, FeedTrust, Heartbeat, Segment, TradingState};

/// The longest that a stream from a ready server is silent.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// What one subscriber has been told.
pub(super) struct Notices {
    /// The record at which it has caught up, until it is told so.
    goal: Option<u64>,
    /// The schedule has been followed up to this time.
    followed_to: Timestamp,
    phase: Option<Phase>,
    feeds: [(Segment, Option<bool>); 3],
    pub(super) last_sent: Instant,
}

impl Notices {
    pub(super) fn new(goal: u64, now: Timestamp) -> Self {
        Self {
            goal: Some(goal),
            followed_to: now,
            phase: None,
            feeds: [Segment::Derivatives, Segment::Spot, Segment::Repo].map(|each| (each, None)),
            last_sent: Instant::now(),
        }
    }

    /// The next notice for a subscriber at the record `cursor`, which is to hear of the time up to `until`.
    pub(super) fn next(
        &mut self,
        runtime: &Runtime,
        cursor: u64,
        until: Timestamp,
    ) -> Option<(Notice, Timestamp)> {
        if self.goal.is_none_or(|goal| cursor >= goal) {
            if let Some(change) = self.next_phase(runtime, until) {
                return Some(change);
            }
            let caught_up =
                |goal: &mut Option<_>| goal.take().map(|_| Notice::CaughtUp(CaughtUp {}));
            if let Some(notice) = self
                .next_feed(runtime)
                .or_else(|| caught_up(&mut self.goal))
            {
                return Some((notice, until));
            }
        }
        let is_due = self.last_sent.elapsed() >= HEARTBEAT && runtime.problem().is_none();
        is_due.then_some((Notice::Heartbeat(Heartbeat {}), until))
    }

    fn next_phase(&mut self, runtime: &Runtime, until: Timestamp) -> Option<(Notice, Timestamp)> {
        let state = runtime.state();
        loop {
            let window = state.calendar().phase_at(self.followed_to);
            if self.phase.replace(window.phase) != Some(window.phase) {
                let market = match window.phase {
                    Phase::Trading => TradingState::Trading,
                    Phase::Clearing => TradingState::Clearing,
                    Phase::Closed => TradingState::Closed,
                };
                return Some((Notice::MarketState(market.into()), self.followed_to));
            }
            self.followed_to = self.followed_to.max(until.min(window.end));
            if window.end > until {
                return None;
            }
        }
    }

    fn next_feed(&mut self, runtime: &Runtime) -> Option<Notice> {
        let leads = runtime.role() == Role::Leader;
        let trusted_segments = runtime.findings.trusted_segments.lock();
        self.feeds.iter_mut().find_map(|(segment, told)| {
            let trusted = trusted_segments.contains(segment);
            // A standby has no feed, and cannot speak for the leader's.
            let is_news = (leads || told.is_some()) && told.replace(trusted) != Some(trusted);
            is_news.then_some(Notice::Feed(FeedTrust {
                segment: (*segment).into(),
                trusted,
            }))
        })
    }
}
