//! The engine in one loop, with no server, thread or disk: for replays and tests.

use std::cell::{Cell, RefCell};
use std::sync::Arc;

use jiff::Timestamp;

use super::book::timers::{Spell, next_look, spells};
use super::book::{Book, Books, SEGMENTS, is_listed, read_book};
use super::decide::options::Prepared;
use super::duties::Duties;
use super::{Decider, EngineSettings, Host, Origin, Refusal, State};
use crate::market::{Fault, OrderEvent};
use crate::proto::journal::Record;
use crate::proto::journal::command::Kind;
use crate::proto::v1::{FeedRequest, Rejection, Segment, SeriesQuotes};

/// An engine whose time moves only when it is told to. It has one feed, which carries every segment.
pub(crate) struct InMemory {
    duties: Duties,
    memory: Memory,
}

struct Memory {
    settings: EngineSettings,
    state: RefCell<Arc<State>>,
    book: RefCell<Option<Book>>,
    records: RefCell<Vec<Arc<Record>>>,
    now: Cell<Timestamp>,
    /// Before this time no duty has anything to do.
    idle_until: Cell<Timestamp>,
}

impl InMemory {
    pub(crate) fn new(state: State, now: Timestamp, settings: EngineSettings) -> Self {
        let now = now.max(state.time());
        Self {
            duties: Duties::default(),
            memory: Memory {
                settings,
                state: Arc::new(state).into(),
                book: RefCell::default(),
                records: RefCell::default(),
                now: now.into(),
                idle_until: now.into(),
            },
        }
    }

    pub(crate) fn state(&self) -> Arc<State> {
        self.memory.state()
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.memory.now()
    }

    /// Decides a caller's command, and keeps it unless it is a dry run.
    pub(crate) fn execute(&mut self, origin: &Origin, kind: Kind) -> Result<Arc<Record>, Refusal> {
        let decider = Decider::of(kind, &self.state());
        let record = self.memory.commit(origin, decider)?;
        Ok(record.expect("a caller's command is always wanted"))
    }

    /// Moves the time forward, and does what falls due on the way. It costs little when nothing does.
    pub(crate) fn advance(&mut self, target: Timestamp) -> Result<(), Refusal> {
        let memory = &self.memory;
        if (memory.now()..memory.idle_until.get()).contains(&target) {
            memory.now.set(target);
            return Ok(());
        }
        let next = self.duties.advance(memory, target, |time| {
            memory.now.set(time);
            Ok(())
        })?;
        memory.idle_until.set(next.unwrap_or(Timestamp::MAX));
        Ok(())
    }

    /// Takes a batch at the present time. One with `book_start` replaces the book; batch numbers are not read.
    pub(crate) fn feed(&mut self, batch: &FeedRequest) -> Vec<Rejection> {
        if batch.book_start.is_some() {
            *self.memory.book.get_mut() = None;
        }
        self.with_book(|book, state, now| book.apply(state, batch, now))
    }

    /// Takes one event that needs no reading. It happened at `time`, which is not after the present.
    #[inline]
    pub(crate) fn take(
        &mut self,
        instrument: &str,
        event: OrderEvent,
        time: Timestamp,
    ) -> Result<(), Fault> {
        self.with_book(|book, state, now| book.take(state, instrument, event, time, now))
    }

    /// Removes every order of an instrument.
    pub(crate) fn empty(&mut self, instrument: &str) {
        self.with_book(|book, _, _| book.empty(instrument));
    }

    /// Changes the book, and wakes the duties if that gives them something to do.
    #[inline]
    fn with_book<T>(&mut self, change: impl FnOnce(&mut Book, &Arc<State>, Timestamp) -> T) -> T {
        let (now, memory) = (self.now(), &mut self.memory);
        let (state, book) = (memory.state.get_mut(), memory.book.get_mut());
        let coverage = book.as_ref().map(Book::coverage);
        let book = book.get_or_insert_with(|| {
            Book::new(Arc::clone(state), SEGMENTS.to_vec(), &memory.settings, now)
        });
        let pressure_changes = book.pressure_changes();
        let outcome = change(book, state, now);
        if coverage != Some(book.coverage()) {
            memory.idle_until.set(now);
        } else if pressure_changes != book.pressure_changes()
            && let Some(look) = next_look(book, now)
        {
            memory.idle_until.update(|until| until.min(look));
        }
        outcome
    }

    /// Whether the feed may report on the instrument.
    pub(crate) fn lists(&self, instrument: &str) -> bool {
        is_listed(&self.state(), instrument)
    }

    /// The time before which nothing falls due, unless a command or the feed brings news.
    pub(crate) fn idle_until(&self) -> Timestamp {
        self.memory.idle_until.get()
    }

    /// Brings resting orders into the processor's cache, ahead of their events.
    pub(crate) fn prefetch(&self, order_ids: &[u64]) {
        if let Some(book) = &*self.memory.book.borrow() {
            book.prefetch(order_ids);
        }
    }

    /// How many pressing orders have come or gone.
    pub(crate) fn pressure_changes(&self) -> u64 {
        self.memory
            .book
            .borrow()
            .as_ref()
            .map_or(0, Book::pressure_changes)
    }

    pub(crate) fn spells(&self) -> Vec<Spell> {
        let now = self.now();
        read_book(&self.memory, Segment::Derivatives, now, |book| {
            spells(book, now)
        })
        .unwrap_or_default()
    }

    /// The records since this was last called, in order.
    pub(crate) fn take_records(&mut self) -> Vec<Arc<Record>> {
        std::mem::take(self.memory.records.get_mut())
    }
}

impl Memory {
    fn commit(
        &self,
        origin: &Origin,
        mut decider: Decider,
    ) -> Result<Option<Arc<Record>>, Refusal> {
        let Some(decided) = decider.decide(&self.state(), origin, self.now())? else {
            return Ok(None);
        };
        let record = Arc::new(decided.record);
        if !origin.dry_run {
            self.state.replace(Arc::new(decided.state));
            self.records.borrow_mut().push(Arc::clone(&record));
            self.idle_until.set(self.now());
        }
        Ok(Some(record))
    }
}

impl Books for Memory {
    fn state(&self) -> Arc<State> {
        Arc::clone(&self.state.borrow())
    }

    fn lend(&self, _: Segment, visit: &mut dyn FnMut(&mut Book)) {
        self.book.borrow_mut().iter_mut().for_each(visit);
    }
}

impl Host for Memory {
    fn settings(&self) -> &EngineSettings {
        &self.settings
    }

    fn now(&self) -> Timestamp {
        self.now.get()
    }

    fn leads(&self) -> bool {
        true
    }

    fn is_clock_simulated(&self) -> bool {
        true
    }

    fn act(&self, decider: Decider) -> Result<Option<Arc<Record>>, Refusal> {
        self.commit(&Origin::engine(), decider)
    }

    fn refit_unasked(&self, quotes: Vec<SeriesQuotes>) -> Result<(), Refusal> {
        let rule = self.settings.volatility.rule();
        Prepared::unasked(&self.state(), self.now(), rule, quotes)
            .map_or(Ok(()), |prepared| self.act(prepared.into()).map(drop))
    }
}
