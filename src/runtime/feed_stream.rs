//! One feed's conversation with the engine: numbered batches in, acknowledgements and calls for the book out.

use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::Runtime;
use super::feed::{MAX_STREAMS, Source};
use crate::engine::book::{Book, SEGMENTS, timers};
use crate::engine::duties::shift_due;
use crate::engine::{Moment, Refusal};
use crate::market::{Fault, FaultKind, Faults};
use crate::proto::v1::feed_response::Kind;
use crate::proto::v1::{
    Acknowledgement, BookStart, BookWanted, BookWantedReason, FeedRequest, FeedResponse, Segment,
};
use crate::wire::{read_enum, read_list};

/// Events in one batch.
const MAX_BATCH_EVENTS: usize = 10_000;

/// The engine's end of one stream. Dropping it forgets the stream's book.
pub(crate) struct FeedStream {
    runtime: Arc<Runtime>,
    /// Absent while the engine waits for the book.
    source: Option<Arc<Source>>,
    last_batch_number: u64,
    ended: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

impl FeedStream {
    /// Opens a stream, and gives the engine's first word on it.
    pub(crate) fn open(runtime: &Arc<Runtime>) -> Result<(Self, FeedResponse), Refusal> {
        runtime.check_leader()?;
        let permit = Arc::clone(&runtime.feed.streams).try_acquire_owned();
        let permit = permit.map_err(|_| Refusal::Overloaded {
            what: "feed streams",
            limit: MAX_STREAMS,
        })?;
        let mut stream = Self {
            runtime: Arc::clone(runtime),
            source: None,
            last_batch_number: 0,
            ended: runtime.stopping().child_token(),
            _permit: permit,
        };
        let greeting = stream.want_book(BookWantedReason::NewStream);
        Ok((stream, greeting))
    }

    /// Waits until the engine ends the stream, and says why it did.
    pub(crate) async fn ended(&self) -> Refusal {
        self.ended.cancelled().await;
        let replaced = || {
            Fault::new(
                FaultKind::Conflict,
                "the stream",
                "",
                "was replaced by another that carries one of its segments",
            )
            .into()
        };
        self.runtime.check_leader().err().unwrap_or_else(replaced)
    }

    /// Takes one batch. There is no answer to those that are dropped while the book is wanted. This blocks.
    pub(crate) fn take(&mut self, batch: &FeedRequest) -> Result<Option<FeedResponse>, Refusal> {
        self.runtime.check_leader()?;
        Fault::check_limit("events", batch.events.len(), MAX_BATCH_EVENTS)?;
        let now = self.runtime.now();
        // A timer that has run out fires before this batch can take its order away.
        let next_due = shift_due(&*self.runtime, Moment::at(now))?;

        if let Some(start) = &batch.book_start {
            self.start_book(start, now)?;
        } else if self.source.is_some()
            && batch.batch_number != self.last_batch_number.wrapping_add(1)
        {
            return Ok(Some(self.want_book(BookWantedReason::Gap)));
        }
        let Some(source) = self.source.clone() else {
            return Ok(None);
        };
        let mut book = source.book.lock();
        if book.is_silent(now) {
            drop(book);
            return Ok(Some(self.want_book(BookWantedReason::Silence)));
        }

        self.last_batch_number = batch.batch_number;
        let rejections = book.apply(&self.runtime.state(), batch, now);
        if timers::next_look(&book, now).is_some_and(|due| next_due.is_none_or(|known| due < known))
        {
            self.runtime.duties.wake();
        }
        Ok(Some(self.say(Kind::Acknowledgement(Acknowledgement {
            batch_number: batch.batch_number,
            rejections,
        }))))
    }

    fn start_book(&mut self, start: &BookStart, now: Timestamp) -> Result<(), Faults> {
        let read = |&number: &i32| {
            read_enum(number, |segment| {
                Some(segment).filter(|&segment| segment != Segment::Unspecified)
            })
        };
        let named = read_list(&start.segments, SEGMENTS.len(), read)
            .map_err(|faults| faults.under("book_start.segments"))?;
        let segments = if named.is_empty() {
            SEGMENTS.to_vec()
        } else {
            named
        };
        self.forget_book();
        let source = Arc::new(Source {
            book: Mutex::new(Book::new(
                self.runtime.state(),
                segments.clone(),
                &self.runtime.settings,
                now,
            )),
            segments,
            ended: self.ended.clone(),
        });
        self.runtime.feed.connect(&source);
        self.source = Some(source);
        Ok(())
    }

    fn forget_book(&mut self) {
        if let Some(source) = self.source.take() {
            self.runtime.feed.forget(&source);
        }
    }

    fn want_book(&mut self, reason: BookWantedReason) -> FeedResponse {
        if self.source.is_some() {
            tracing::warn!(
                reason = reason.as_str_name(),
                "a feed's book is no longer trusted"
            );
        }
        self.forget_book();
        self.say(Kind::BookWanted(BookWanted {
            reason: reason.into(),
        }))
    }

    fn say(&self, kind: Kind) -> FeedResponse {
        FeedResponse {
            sequence: self.runtime.state().sequence(),
            kind: Some(kind),
        }
    }
}

impl Drop for FeedStream {
    fn drop(&mut self) {
        self.forget_book();
    }
}
