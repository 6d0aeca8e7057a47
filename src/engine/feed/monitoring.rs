//! Monitoring (section 4.1): the timers of pressing orders, and the shifts that they trigger.

use std::sync::Arc;

use jiff::Timestamp;

use super::{Book, Instrument, Order};
use crate::engine::{AssetState, Draft, Duty, Engine, Moment, Refusal, State};
use crate::market::{Phase, PhaseWindow};
use crate::proto::journal::{Shift, command};
use crate::proto::v1::{Segment, ShiftRequest, Trigger};
use crate::risk::Direction;
use crate::wire::bounds::write_direction;
use crate::wire::{read_time, write_time};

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
    let trades =
        window.phase == Phase::Trading && asset.halt().is_none() && asset.trading_start() <= now;
    let calendar_changed = state
        .published_calendar()
        .change_time
        .and_then(|time| read_time(time).ok());
    trades.then(|| {
        asset
            .timers_start()
            .max(window.start)
            .max(calendar_changed.unwrap_or(Timestamp::MIN))
    })
}

fn asset_of<'a>(book: &'a Book, instrument: &Instrument) -> Option<&'a Arc<AssetState>> {
    book.state.find_asset(instrument.listing.asset.as_ref()?)
}

/// An instrument's running timers, soonest first. `window` is the schedule's phase at `now`.
pub(super) fn timers<'a>(
    book: &'a Book,
    instrument: &'a Instrument,
    window: PhaseWindow,
    now: Timestamp,
) -> impl Iterator<Item = Timer<'a>> {
    let since =
        asset_of(book, instrument).and_then(|asset| trading_since(&book.state, asset, window, now));
    let running = since.zip(book.whole_since).zip(instrument.watch());
    running
        .into_iter()
        .flat_map(move |((since, whole_since), watch)| {
            instrument.pressing().map(move |(direction, order)| {
                let start = order.received.get().max(since).max(whole_since);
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
        .filter_map(|instrument| timers(book, instrument, window, now).next());
    firsts.min_by_key(|timer| (timer.due, timer.order.registration))
}

/// When a timer next falls due, or trading next starts for a pressing order.
pub(super) fn next_look(book: &Book, now: Timestamp) -> Option<Timestamp> {
    book.pressed().next()?;
    let openings = book
        .pressed()
        .filter_map(|instrument| asset_of(book, instrument))
        .map(|asset| asset.trading_start());
    let changes = openings
        .chain([book.state.calendar().phase_at(now).end])
        .filter(|&time| time > now);
    changes
        .chain(earliest(book, now).map(|timer| timer.due))
        .min()
}

/// Makes the shifts whose timers have run out, and says when to look again.
pub(super) fn shift_due(engine: &Engine, now: Moment) -> Result<Option<Timestamp>, Refusal> {
    loop {
        let look = engine.read_book(Segment::Derivatives, now.time, |book| {
            let due = earliest(book, now.time).filter(|timer| now.is_past(timer.due));
            due.and_then(|timer| DueShift::new(book, &timer))
                .ok_or_else(|| next_look(book, now.time))
        });
        match look {
            None => return Ok(None),
            Some(Err(next)) => return Ok(next),
            Some(Ok(shift)) if shift.make(engine)? => {}
            // The state moved on meanwhile, and that commit wakes the duty again.
            Some(Ok(_)) => return Ok(None),
        }
    }
}

/// A shift that a timer asks for, with the asset as the timer saw it.
struct DueShift {
    seen: Arc<AssetState>,
    request: ShiftRequest,
    trigger: Trigger,
}

impl DueShift {
    fn new(book: &Book, timer: &Timer) -> Option<Self> {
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

    /// Commits the shift unless the asset has moved on, and says whether the timer is dealt with.
    fn make(&self, engine: &Engine) -> Result<bool, Refusal> {
        let (seen, command) = (
            Arc::clone(&self.seen),
            Shift {
                request: Some(self.request.clone()),
                trigger: Some(self.trigger.clone()),
            },
        );
        let decider = move |draft: &mut Draft| {
            let is_as_seen = draft.state().find_asset(seen.code()).is_some_and(|asset| {
                let trades = asset.halt().is_none()
                    && draft.state().phase(asset, draft.now()) == Phase::Trading;
                trades
                    && asset.timers_start() == seen.timers_start()
                    && asset.bounds() == seen.bounds()
            });
            is_as_seen
                .then(|| draft.decide(command::Kind::Shift(command)))
                .transpose()
        };
        match engine.act(decider) {
            Err(Refusal::Faults(faults)) => {
                // Left as it is, this timer would stand in front of every other asset's.
                tracing::error!(
                    instrument = self.trigger.instrument,
                    faults = faults.to_string(),
                    "a triggered shift was refused"
                );
                if let Some(source) = engine.feed.source(Segment::Derivatives) {
                    source.book.lock().unwatch(&self.trigger.instrument);
                }
                Ok(true)
            }
            outcome => outcome.map(|record| record.is_some()),
        }
    }
}

/// The duty that fires timers in a silent market.
pub(in crate::engine) struct Monitoring;

impl Duty for Monitoring {
    fn name(&self) -> &'static str {
        "monitoring"
    }

    fn attend(&mut self, engine: &Arc<Engine>, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        shift_due(engine, now)
    }
}
