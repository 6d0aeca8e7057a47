//! The timers of pressing orders (section 4.1), and the shift that the first of them asks for.

use std::cell::LazyCell;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::{Book, Instrument, Order};
use crate::engine::{AssetState, State};
use crate::market::{Phase, PhaseWindow};
use crate::proto::v1::{ShiftRequest, Trigger};
use crate::risk::Direction;
use crate::wire::bounds::write_direction;
use crate::wire::write_time;

/// One order's running timer.
pub(super) struct Timer<'a> {
    pub(super) due: Timestamp,
    pub(super) direction: Direction,
    start: Timestamp,
    instrument: &'a Instrument,
    order: &'a Order,
}

impl Timer<'_> {
    pub(super) fn trigger(&self) -> Trigger {
        Trigger {
            instrument: self.instrument.listing.name.clone(),
            order_id: self.order.id,
            price: self.order.price.to_string(),
            start_time: Some(write_time(self.start)),
        }
    }
}

/// Since when an asset has traded with no break and under the same bounds, if it trades at `now`.
fn trading_since(
    state: &State,
    asset: &AssetState,
    window: PhaseWindow,
    now: Timestamp,
) -> Option<Timestamp> {
    let trades = window.phase == Phase::Trading
        && asset.halt().is_none()
        && asset.trading_start() <= Some(now);
    let changed = asset.timers_start().max(state.calendar_change_time());
    changed.max(Some(window.start)).filter(|_| trades)
}

fn asset_of<'a>(book: &'a Book, instrument: &Instrument) -> Option<&'a Arc<AssetState>> {
    book.state.find_asset(instrument.listing.asset.as_ref()?)
}

/// An instrument's running timers, soonest first. `window` is the schedule's phase at `now`.
pub(super) fn running<'a>(
    book: &'a Book,
    instrument: &'a Instrument,
    window: PhaseWindow,
    now: Timestamp,
) -> impl Iterator<Item = Timer<'a>> {
    let since =
        asset_of(book, instrument).and_then(|asset| trading_since(&book.state, asset, window, now));
    let running = since
        .zip(book.whole_since.map(|whole| {
            instrument
                .watched_since
                .map_or(whole, |watched| watched.max(whole))
        }))
        .zip(instrument.watch());
    running
        .into_iter()
        .flat_map(move |((since, watched_since), watch)| {
            instrument.pressing().map(move |(direction, order)| {
                let start = order.received.get().max(since).max(watched_since);
                Timer {
                    due: start + watch.duration,
                    direction: *direction,
                    start,
                    instrument,
                    order,
                }
            })
        })
}

fn earliest(book: &Book, now: Timestamp) -> Option<Timer<'_>> {
    let window = book.state.calendar().phase_at(now);
    let firsts = book
        .pressed()
        .filter_map(|instrument| running(book, instrument, window, now).next());
    firsts.min_by_key(|timer| (timer.due, timer.order.registration))
}

/// One order's unbroken time near a bound.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Spell {
    pub(crate) instrument: String,
    pub(crate) direction: Direction,
    pub(crate) start: Timestamp,
    /// How long it must last to trigger a shift.
    pub(crate) needed: SignedDuration,
}

/// The oldest running timer of each instrument.
pub(crate) fn spells(book: &Book, now: Timestamp) -> Vec<Spell> {
    let window = LazyCell::new(|| book.state.calendar().phase_at(now));
    let firsts = book
        .pressed()
        .filter_map(|instrument| running(book, instrument, *window, now).next());
    let spell = |timer: Timer| Spell {
        instrument: timer.instrument.listing.name.clone(),
        direction: timer.direction,
        start: timer.start,
        needed: timer.due.duration_since(timer.start),
    };
    firsts.map(spell).collect()
}

/// When a timer next falls due, trading next starts for a pressing order, or an expiry may make one press.
pub(crate) fn next_look(book: &Book, now: Timestamp) -> Option<Timestamp> {
    if book.pressed().next().is_none() {
        return Some(book.day.known_until);
    }
    let openings = book
        .pressed()
        .filter_map(|instrument| asset_of(book, instrument))
        .filter_map(|asset| asset.trading_start());
    let changes = openings
        .chain([book.day.known_until])
        .filter(|&time| time > now);
    changes
        .chain(earliest(book, now).map(|timer| timer.due))
        .min()
}

/// A shift that a timer asks for, with the asset as the timer saw it.
pub(crate) struct DueShift {
    pub(crate) seen: Arc<AssetState>,
    pub(crate) request: ShiftRequest,
    pub(crate) trigger: Trigger,
}

impl DueShift {
    /// The shift of the earliest timer, if that `has_run_out`.
    pub(crate) fn first(
        book: &Book,
        now: Timestamp,
        has_run_out: impl Fn(Timestamp) -> bool,
    ) -> Option<Self> {
        let timer = earliest(book, now).filter(|timer| has_run_out(timer.due))?;
        let seen = Arc::clone(asset_of(book, timer.instrument)?);
        let request = ShiftRequest {
            asset: seen.code().to_string(),
            direction: write_direction(timer.direction).into(),
            spread: timer
                .instrument
                .watch()?
                .spread
                .as_ref()
                .map(ToString::to_string),
            ..Default::default()
        };
        Some(Self {
            seen,
            request,
            trigger: timer.trigger(),
        })
    }
}
