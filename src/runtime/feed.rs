//! The feeds that are connected, each with its book.

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::Runtime;
use crate::engine::book::{Book, Books, SEGMENTS, status};
use crate::engine::{AssetState, State};
use crate::market::Fault;
use crate::proto::v1::{AssetStatus, FeedStatus, Segment};

/// Feed streams open at once.
pub(super) const MAX_STREAMS: usize = 16;

pub(super) struct Feed {
    /// No two carry the same segment.
    sources: Mutex<Vec<Arc<Source>>>,
    pub(super) streams: Arc<Semaphore>,
}

/// One stream's book.
pub(super) struct Source {
    pub(super) segments: Vec<Segment>,
    pub(super) book: Mutex<Book>,
    /// Ends the stream.
    pub(super) ended: CancellationToken,
}

impl Default for Feed {
    fn default() -> Self {
        Self {
            sources: Mutex::default(),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
        }
    }
}

impl Feed {
    /// Forgets every book and ends its stream.
    pub(super) fn disconnect_all(&self) {
        for source in std::mem::take(&mut *self.sources.lock()) {
            source.ended.cancel();
        }
    }

    /// Takes a new book, and ends the streams that carried any of its segments.
    pub(super) fn connect(&self, source: &Arc<Source>) {
        let mut sources = self.sources.lock();
        for rival in sources.extract_if(.., |other| {
            other
                .segments
                .iter()
                .any(|segment| source.segments.contains(segment))
        }) {
            rival.ended.cancel();
        }
        sources.push(Arc::clone(source));
    }

    pub(super) fn forget(&self, source: &Arc<Source>) {
        self.sources
            .lock()
            .retain(|other| !Arc::ptr_eq(other, source));
    }

    fn source(&self, segment: Segment) -> Option<Arc<Source>> {
        self.sources
            .lock()
            .iter()
            .find(|source| source.segments.contains(&segment))
            .cloned()
    }
}

impl Books for Runtime {
    fn state(&self) -> Arc<State> {
        Runtime::state(self)
    }

    fn lend(&self, segment: Segment, visit: &mut dyn FnMut(&mut Book)) {
        if let Some(source) = self.feed.source(segment) {
            visit(&mut source.book.lock());
        }
    }
}

impl Runtime {
    /// The state of each segment that has a feed.
    pub(crate) fn feed_statuses(&self) -> Vec<FeedStatus> {
        let status = |segment| {
            Some(
                self.feed
                    .source(segment)?
                    .book
                    .lock()
                    .status(segment, self.now()),
            )
        };
        SEGMENTS.into_iter().filter_map(status).collect()
    }

    /// The state of an asset's futures and spreads. This waits for the feed's batch in hand.
    pub(crate) fn asset_status(
        &self,
        state: &State,
        asset: &AssetState,
        now: Timestamp,
    ) -> AssetStatus {
        status::asset_status(self, state, asset, now)
    }

    pub(crate) fn instrument_status(
        &self,
        state: &State,
        name: &str,
        now: Timestamp,
    ) -> Result<AssetStatus, Fault> {
        status::instrument_status(self, state, name, now)
    }
}
