//! All that one stream has reported: its instruments, their resting orders, and spot quotes.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use jiff::{SignedDuration, Timestamp};

use super::instrument::{Instrument, Order, Queue};
use super::listing::{Kind, Listing};
use crate::engine::{AssetState, State};
use crate::market::Code;
use crate::risk::Sample;

/// An instrument's number in its book.
pub(super) type Number = u32;

/// Where an order rests.
#[derive(Debug, Clone, Copy)]
pub(super) struct Place {
    pub(super) instrument: Number,
    pub(super) queue: Queue,
    index: u32,
}

/// One stream's book.
pub(crate) struct Book {
    pub(super) last_batch: Timestamp,
    /// When the book became whole.
    pub(super) whole_since: Option<Timestamp>,
    /// The state whose listings and bounds the instruments reflect.
    pub(super) state: Arc<State>,
    instruments: HashMap<Number, Instrument>,
    numbers: HashMap<String, Number>,
    /// The futures and spreads of each asset, and the options of each series.
    by_asset: HashMap<Code, Vec<Number>>,
    by_series: HashMap<Code, Vec<Number>>,
    /// The instruments that have a pressing order.
    pressed: BTreeSet<Number>,
    places: HashMap<u64, Place>,
    pub(super) spot_quotes: HashMap<Code, (Timestamp, Sample)>,
    next_number: Number,
    next_registration: u64,
}

impl Book {
    pub(super) fn new(state: Arc<State>, now: Timestamp) -> Self {
        Self {
            last_batch: now,
            whole_since: None,
            state,
            instruments: HashMap::default(),
            numbers: HashMap::default(),
            by_asset: HashMap::default(),
            by_series: HashMap::default(),
            pressed: BTreeSet::new(),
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
            .filter(|(time, _)| *time >= asset.period_start());
        quotes.map(|(_, sample)| *sample).unwrap_or_default()
    }

    pub(super) fn is_silent(&self, now: Timestamp, max_silence: SignedDuration) -> bool {
        now.duration_since(self.last_batch) > max_silence
    }

    pub(super) fn is_trusted(&self, now: Timestamp, max_silence: SignedDuration) -> bool {
        self.whole_since.is_some() && !self.is_silent(now, max_silence)
    }

    pub(super) fn order_count(&self) -> usize {
        self.places.len()
    }

    pub(super) fn pressed(&self) -> impl Iterator<Item = &Instrument> {
        self.pressed.iter().map(|number| &self.instruments[number])
    }

    pub(super) fn is_repo(&self, number: Number) -> bool {
        self.instruments[&number].listing.kind == Kind::Repo
    }

    pub(super) fn number_of(&self, name: &str) -> Option<Number> {
        self.numbers.get(name).copied()
    }

    /// The number of a listed instrument, which joins the book if it is new to it.
    pub(super) fn enter(&mut self, listing: Listing) -> Number {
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
                self.watch_asset(&asset);
            }
            (_, None) => {}
        }
        number
    }

    pub(super) fn instrument_mut(&mut self, number: Number) -> &mut Instrument {
        self.instruments
            .get_mut(&number)
            .expect("a number names an instrument of its book")
    }

    pub(super) fn place_of(&self, order_id: u64) -> Option<Place> {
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

    pub(super) fn order_at(&mut self, place: Place) -> &mut Order {
        self.instrument_mut(place.instrument)
            .order_mut(place.queue, place.index)
    }

    /// Registers an order whose id is not resting.
    pub(super) fn add(&mut self, number: Number, queue: Queue, order: Order) {
        let registration = self.next_registration;
        self.next_registration += 1;
        let instrument = self.instrument_mut(number);
        let index = instrument.add(
            queue,
            Order {
                registration,
                ..order
            },
        );
        if instrument.pressing().len() == 1 {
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

    pub(super) fn remove(&mut self, place: Place) -> Order {
        let instrument = self.instrument_mut(place.instrument);
        let was_pressed = instrument.pressing().len() > 0;
        let order = instrument.remove(place.queue, place.index);
        if was_pressed && instrument.pressing().len() == 0 {
            self.pressed.remove(&place.instrument);
        }
        self.places.remove(&order.id);
        order
    }

    /// Catches up with the engine's state: drops what is no longer listed, and watches the new bounds.
    pub(super) fn follow(&mut self, state: &Arc<State>) {
        if state.sequence() <= self.state.sequence() {
            return;
        }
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
            self.watch_asset(&code);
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

    fn watch_asset(&mut self, code: &Code) {
        let Some(asset) = self.state.find_asset(code) else {
            return;
        };
        let mut watches: HashMap<_, _> = asset
            .bounds()
            .instruments(asset.definition())
            .filter_map(|(name, _, watch)| Some((name, watch?)))
            .collect();
        for number in &self.by_asset[code] {
            let Some(instrument) = self.instruments.get_mut(number) else {
                continue;
            };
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
