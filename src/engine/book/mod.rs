//! Market data: all that one stream has reported, and what the engine sees in it.
//!
//! Nothing here is journalled. A book lives as long as its stream, and can be read only while the
//! engine can vouch for it: it is whole, and its feed has spoken lately.

mod events;
mod instrument;
mod listing;
mod quotes;
pub(crate) mod status;
pub(crate) mod timers;

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::civil::{Date, Time};
use jiff::{SignedDuration, Timestamp};

use self::instrument::Queue;
pub(crate) use self::instrument::{Instrument, Order};
use self::listing::{Kind, Listing};
pub(super) use self::quotes::{book_quotes, present_quotes, without_book};
use crate::engine::{AssetState, EngineSettings, State};
use crate::market::Code;
use crate::proto::v1::{FeedStatus, Segment};
use crate::risk::Sample;
use crate::wire::write_time;

/// Every segment that a feed may carry.
pub(crate) const SEGMENTS: [Segment; 3] = [Segment::Derivatives, Segment::Spot, Segment::Repo];

/// The latest state, and the books of the feeds that are connected.
pub(crate) trait Books {
    fn state(&self) -> Arc<State>;

    /// Lends the book that carries a segment, if there is one. Its feed waits meanwhile.
    fn lend(&self, segment: Segment, visit: &mut dyn FnMut(&mut Book));
}

/// Reads a segment's book, if the engine can vouch for it at `now`. The feed waits meanwhile, so `read` must be quick.
pub(crate) fn read_book<T>(
    books: &dyn Books,
    segment: Segment,
    now: Timestamp,
    read: impl FnOnce(&Book) -> T,
) -> Option<T> {
    let (mut read, mut seen) = (Some(read), None);
    books.lend(segment, &mut |book| {
        if book.is_trusted(now) {
            book.follow(&books.state(), now);
            seen = read.take().map(|read| read(book));
        }
    });
    seen
}

/// Whether a feed may report on the instrument.
pub(super) fn is_listed(state: &State, name: &str) -> bool {
    Listing::find(state, name).is_ok()
}

/// An instrument's number in its book.
type Number = u32;

/// Where an order rests.
#[derive(Debug, Clone, Copy)]
struct Place {
    instrument: Number,
    queue: Queue,
    index: u32,
}

/// The trading day that an instant belongs to, which says what has expired.
#[derive(Clone, Copy)]
struct TradingDay {
    date: Date,
    /// The first instant that may belong to another.
    known_until: Timestamp,
}

impl TradingDay {
    fn at(state: &State, now: Timestamp) -> Self {
        let calendar = state.calendar();
        let tomorrow = calendar.date_at(now).tomorrow();
        let midnight = tomorrow.map_or(Timestamp::MAX, |day| {
            calendar.instant(day, Time::midnight())
        });
        Self {
            date: calendar.trading_date_at(now),
            known_until: midnight.min(calendar.phase_at(now).end),
        }
    }
}

/// One stream's book.
pub(crate) struct Book {
    segments: Vec<Segment>,
    max_silence: SignedDuration,
    max_orders: usize,
    last_batch: Timestamp,
    /// When the book became whole.
    whole_since: Option<Timestamp>,
    /// The state whose listings and bounds the instruments reflect.
    state: Arc<State>,
    day: TradingDay,
    instruments: HashMap<Number, Instrument>,
    numbers: HashMap<String, Number>,
    /// The futures and spreads of each asset, and the options of each series.
    by_asset: HashMap<Code, Vec<Number>>,
    by_series: HashMap<Code, Vec<Number>>,
    /// The instruments that have a pressing order.
    pressed: BTreeSet<Number>,
    /// How many pressing orders have come or gone.
    pressure_changes: u64,
    places: HashMap<u64, Place>,
    spot_quotes: HashMap<Code, (Timestamp, Sample)>,
    next_number: Number,
    next_registration: u64,
}

impl Book {
    pub(crate) fn new(
        state: Arc<State>,
        segments: Vec<Segment>,
        settings: &EngineSettings,
        now: Timestamp,
    ) -> Self {
        Self {
            segments,
            max_silence: settings.max_feed_silence,
            max_orders: settings.max_resting_orders,
            last_batch: now,
            whole_since: None,
            day: TradingDay::at(&state, now),
            state,
            instruments: HashMap::default(),
            numbers: HashMap::default(),
            by_asset: HashMap::default(),
            by_series: HashMap::default(),
            pressed: BTreeSet::new(),
            pressure_changes: 0,
            places: HashMap::default(),
            spot_quotes: HashMap::default(),
            next_number: 0,
            next_registration: 0,
        }
    }

    /// The instrument with this exact name, if the feed has mentioned it.
    pub(crate) fn instrument(&self, name: &str) -> Option<&Instrument> {
        self.instruments.get(self.numbers.get(name)?)
    }

    /// The options of a series that the feed has mentioned, in no order.
    pub(crate) fn options(&self, series: &str) -> impl Iterator<Item = &Instrument> {
        self.by_series
            .get(series)
            .into_iter()
            .flatten()
            .map(|number| &self.instruments[number])
    }

    /// A future's or a spread's best orders, and its last trade since the asset's session.
    pub(crate) fn sample(&self, asset: &AssetState, name: &str) -> Sample {
        self.instrument(name)
            .map(|instrument| instrument.sample(asset.period_start()))
            .unwrap_or_default()
    }

    /// The underlying's quotes, unless they date from before the asset's session.
    pub(super) fn spot_sample(&self, asset: &AssetState) -> Sample {
        let quotes = self
            .spot_quotes
            .get(asset.code())
            .filter(|(time, _)| Some(*time) >= asset.period_start());
        quotes.map(|(_, sample)| *sample).unwrap_or_default()
    }

    pub(crate) fn is_silent(&self, now: Timestamp) -> bool {
        now.duration_since(self.last_batch) > self.max_silence
    }

    fn is_trusted(&self, now: Timestamp) -> bool {
        self.whole_since.is_some() && !self.is_silent(now)
    }

    pub(crate) fn status(&self, segment: Segment, now: Timestamp) -> FeedStatus {
        FeedStatus {
            segment: segment.into(),
            trusted: self.is_trusted(now),
            last_batch_time: Some(write_time(self.last_batch)),
            resting_order_count: self.order_count() as u64,
        }
    }

    /// Changes when the book becomes whole or hears of a new instrument, which a duty may be waiting for.
    pub(super) fn coverage(&self) -> (bool, Number) {
        (self.whole_since.is_some(), self.next_number)
    }

    pub(super) fn pressure_changes(&self) -> u64 {
        self.pressure_changes
    }

    /// Removes every order of an instrument, and keeps its last trade.
    pub(super) fn empty(&mut self, name: &str) {
        let order_ids: Vec<_> = self
            .instrument(name)
            .into_iter()
            .flat_map(Instrument::order_ids)
            .collect();
        for order_id in order_ids {
            self.remove(self.places[&order_id]);
        }
    }

    fn order_count(&self) -> usize {
        self.places.len()
    }

    fn pressed(&self) -> impl Iterator<Item = &Instrument> {
        self.pressed.iter().map(|number| &self.instruments[number])
    }

    fn is_repo(&self, number: Number) -> bool {
        self.instruments[&number].listing.kind == Kind::Repo
    }

    fn number_of(&self, name: &str) -> Option<Number> {
        self.numbers.get(name).copied()
    }

    /// The number of a listed instrument, which joins the book if it is new to it.
    fn enter(&mut self, listing: Listing) -> Number {
        if let Some(number) = self.number_of(&listing.name) {
            return number;
        }
        let (number, asset) = (self.next_number, listing.asset.clone());
        self.next_number += 1;
        self.numbers.insert(listing.name.clone(), number);
        let kind = listing.kind.clone();
        self.instruments.insert(number, Instrument::new(listing));
        match (kind, asset) {
            (Kind::Option { series, .. }, _) => {
                self.by_series.entry(series).or_default().push(number)
            }
            (_, Some(asset)) => {
                self.by_asset.entry(asset.clone()).or_default().push(number);
                self.watch_asset(&asset, None);
            }
            (_, None) => {}
        }
        number
    }

    fn instrument_mut(&mut self, number: Number) -> &mut Instrument {
        self.instruments
            .get_mut(&number)
            .expect("a number names an instrument of its book")
    }

    fn place_of(&self, order_id: u64) -> Option<Place> {
        self.places.get(&order_id).copied()
    }

    /// Brings resting orders into the processor's cache. Looked up together, their waits for memory overlap.
    pub(super) fn prefetch(&self, order_ids: &[u64]) {
        let places: Vec<_> = order_ids
            .iter()
            .filter_map(|&order_id| self.place_of(order_id))
            .collect();
        for place in places {
            let order = self.instruments[&place.instrument].order(place.queue, place.index);
            std::hint::black_box(*order);
        }
    }

    fn order_at(&mut self, place: Place) -> &mut Order {
        self.instrument_mut(place.instrument)
            .order_mut(place.queue, place.index)
    }

    /// Registers an order whose id is not resting.
    fn add(&mut self, number: Number, queue: Queue, order: Order) {
        let registration = self.next_registration;
        self.next_registration += 1;
        let instrument = self.instrument_mut(number);
        let pressing = instrument.pressing().len();
        let index = instrument.add(
            queue,
            Order {
                registration,
                ..order
            },
        );
        if instrument.pressing().len() > pressing {
            self.pressure_changes += 1;
            self.pressed.insert(number);
        }
        self.places.insert(
            order.id,
            Place {
                instrument: number,
                queue,
                index,
            },
        );
    }

    fn remove(&mut self, place: Place) -> Order {
        let instrument = self.instrument_mut(place.instrument);
        let pressing = instrument.pressing().len();
        let order = instrument.remove(place.queue, place.index);
        if instrument.pressing().len() < pressing {
            self.pressure_changes += 1;
            if pressing == 1 {
                self.pressed.remove(&place.instrument);
            }
        }
        self.places.remove(&order.id);
        order
    }

    /// Catches up with the engine's state and time.
    fn follow(&mut self, state: &Arc<State>, now: Timestamp) {
        let is_newer = state.sequence() > self.state.sequence();
        if is_newer {
            self.follow_state(state);
        }
        if is_newer || now >= self.day.known_until {
            let before = std::mem::replace(&mut self.day, TradingDay::at(&self.state, now));
            if before.date != self.day.date {
                for code in self.by_asset.keys().cloned().collect::<Vec<_>>() {
                    self.watch_asset(&code, Some(before.known_until.min(now)));
                }
            }
        }
    }

    /// Drops what is no longer listed, and watches the new bounds.
    fn follow_state(&mut self, state: &Arc<State>) {
        let before = std::mem::replace(&mut self.state, Arc::clone(state));
        if before.listing_version() != state.listing_version() {
            self.drop_unlisted(&before);
        }
        let changed: Vec<_> = self
            .by_asset
            .keys()
            .filter(|code| has_changed(&before, state, code))
            .cloned()
            .collect();
        for code in changed {
            self.watch_asset(&code, None);
        }
    }

    fn drop_unlisted(&mut self, before: &State) {
        let is_unlisted = |Listing { name, asset, .. }: &Listing| {
            asset
                .as_ref()
                .is_some_and(|code| has_changed(before, &self.state, code))
                && !Listing::find(&self.state, name).is_ok_and(|found| found.asset == *asset)
        };
        for (number, instrument) in self
            .instruments
            .extract_if(|_, instrument| is_unlisted(&instrument.listing))
        {
            self.numbers.remove(&instrument.listing.name);
            self.pressed.remove(&number);
            for order_id in instrument.order_ids() {
                self.places.remove(&order_id);
            }
        }
        for index in [&mut self.by_asset, &mut self.by_series] {
            index.retain(|_, numbers| {
                numbers.retain(|number| self.instruments.contains_key(number));
                !numbers.is_empty()
            });
        }
    }

    /// The timers of an instrument that this brings under watch start no earlier than `since`.
    fn watch_asset(&mut self, code: &Code, since: Option<Timestamp>) {
        let Some(asset) = self.state.find_asset(code) else {
            return;
        };
        let mut watches: HashMap<_, _> = asset
            .bounds()
            .instruments(asset.definition(), self.day.date)
            .filter_map(|bounded| Some((bounded.name, bounded.watch?)))
            .collect();
        for number in &self.by_asset[code] {
            let Some(instrument) = self.instruments.get_mut(number) else {
                continue;
            };
            if instrument.watch().is_none() {
                instrument.watched_since = since;
            }
            instrument.set_watch(watches.remove(&instrument.listing.name));
            match instrument.pressing().len() {
                0 => self.pressed.remove(number),
                _ => self.pressed.insert(*number),
            };
        }
    }

    /// Stops monitoring an instrument until its asset next changes.
    pub(super) fn unwatch(&mut self, name: &str) {
        if let Some(number) = self.number_of(name) {
            self.instrument_mut(number).set_watch(None);
            self.pressed.remove(&number);
        }
    }
}

fn has_changed(before: &State, after: &State, asset: &str) -> bool {
    before.find_asset(asset).map(Arc::as_ptr) != after.find_asset(asset).map(Arc::as_ptr)
}
