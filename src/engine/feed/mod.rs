//! Market data: the books that the feeds report, and what the engine sees in them.
//!
//! Nothing here is journalled. A book lives as long as its stream, and can be read only while the
//! engine can vouch for it: it is whole, and its feed has spoken lately.

mod book;
mod events;
mod instrument;
mod listing;
mod monitoring;
mod sampling;
mod status;
mod stream;

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

pub(crate) use self::book::Book;
pub(crate) use self::instrument::{Instrument, Order};
pub(super) use self::monitoring::Monitoring;
pub(crate) use self::stream::FeedStream;
use super::Engine;
use crate::proto::v1::{FeedStatus, Segment};
use crate::wire::write_time;

/// Feed streams open at once.
const MAX_STREAMS: usize = 16;
const SEGMENTS: [Segment; 3] = [Segment::Derivatives, Segment::Spot, Segment::Repo];

/// The connected feeds, and the samples that were taken from them.
pub(crate) struct Feed {
    /// No two carry the same segment.
    sources: Mutex<Vec<Arc<Source>>>,
    streams: Arc<Semaphore>,
    samples: sampling::Samples,
}

/// One stream's book.
struct Source {
    segments: Vec<Segment>,
    book: Mutex<Book>,
    /// Ends the stream.
    ended: CancellationToken,
}

impl Default for Feed {
    fn default() -> Self {
        Self {
            sources: Mutex::default(),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            samples: sampling::Samples::default(),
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
    fn connect(&self, source: &Arc<Source>) {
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

    fn forget(&self, source: &Arc<Source>) {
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

impl Engine {
    /// Reads a segment's book, if the engine can vouch for it at `now`. The feed waits meanwhile, so `read` must be quick.
    pub(crate) fn read_book<T>(
        &self,
        segment: Segment,
        now: Timestamp,
        read: impl FnOnce(&Book) -> T,
    ) -> Option<T> {
        let source = self.feed.source(segment)?;
        let mut book = source.book.lock();
        book.is_trusted(now, self.settings.max_feed_silence)
            .then(|| {
                book.follow(&self.state());
                read(&book)
            })
    }

    /// The state of each segment that has a feed.
    pub(crate) fn feed_statuses(&self) -> Vec<FeedStatus> {
        let status = |segment: Segment| {
            let source = self.feed.source(segment)?;
            let book = source.book.lock();
            Some(FeedStatus {
                segment: segment.into(),
                trusted: book.is_trusted(self.now(), self.settings.max_feed_silence),
                last_batch_time: Some(write_time(book.last_batch)),
                resting_order_count: book.order_count() as u64,
            })
        };
        SEGMENTS.into_iter().filter_map(status).collect()
    }
}
