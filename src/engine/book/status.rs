//! What anyone may ask of an instrument: whether it trades, how near its bounds the orders are, and which timers run.

use jiff::Timestamp;

use super::listing::{Kind, Listing};
use super::{Books, read_book, timers};
use crate::engine::{AssetState, State};
use crate::market::{Fault, Phase};
use crate::proto::v1::{self, AssetStatus, InstrumentStatus, Segment, TradingState};
use crate::risk::{Corridor, Direction, Watch};
use crate::wire::bounds::write_direction;
use crate::wire::settlement::write_sample;
use crate::wire::write_time;

/// Timers that are shown for one instrument.
const MAX_SHOWN_TIMERS: usize = 16;

/// An instrument, with its corridor and its watch where it has them.
struct Subject {
    name: String,
    has_expired: bool,
    corridor: Option<Corridor>,
    watch: Option<Watch>,
}

/// The state of an asset's futures and spreads. This waits for the feed's batch in hand.
pub(crate) fn asset_status(
    books: &dyn Books,
    state: &State,
    asset: &AssetState,
    now: Timestamp,
) -> AssetStatus {
    status_of(books, state, asset, bounded(state, asset, now), now)
}

/// The state of the asset of one future, spread or option, holding that instrument alone.
pub(crate) fn instrument_status(
    books: &dyn Books,
    state: &State,
    name: &str,
    now: Timestamp,
) -> Result<AssetStatus, Fault> {
    if !name.contains([':', '/']) {
        state.asset_of_contract("instrument", name)?;
    }
    let listing = Listing::find(state, name)?;
    let asset = listing
        .asset
        .as_ref()
        .and_then(|code| state.find_asset(code));
    let asset = asset.ok_or_else(|| {
        Fault::invalid(
            "instrument",
            name,
            "must be a future, a calendar spread or an option",
        )
    })?;
    let subject = bounded(state, asset, now).find(|other| other.name == listing.name);
    if subject.is_none() && listing.kind == Kind::Future {
        return Err(Fault::precondition(
            "instrument",
            name,
            "is not listed until the next session",
        ));
    }
    let has_expired = match &listing.kind {
        Kind::Option { series, .. } => asset
            .options()
            .find(series)
            .is_some_and(|series| series.has_expired(now)),
        _ => false,
    };
    let unbounded = Subject {
        name: listing.name,
        has_expired,
        corridor: None,
        watch: None,
    };
    Ok(status_of(
        books,
        state,
        asset,
        [subject.unwrap_or(unbounded)],
        now,
    ))
}

fn status_of(
    books: &dyn Books,
    state: &State,
    asset: &AssetState,
    subjects: impl IntoIterator<Item = Subject>,
    now: Timestamp,
) -> AssetStatus {
    let trading_state = |is_spread: bool| match state.phase(asset, now) {
        Phase::Clearing => TradingState::Clearing,
        Phase::Closed => TradingState::Closed,
        Phase::Trading
            if asset
                .halt()
                .is_some_and(|halt| halt.includes_spreads || !is_spread) =>
        {
            TradingState::Halted
        }
        Phase::Trading => TradingState::Trading,
    };
    let describe = |Subject {
                        name,
                        has_expired,
                        corridor,
                        watch,
                    }| {
        let seen = read_book(books, Segment::Derivatives, now, |book| {
            let window = book.state.calendar().phase_at(now);
            let timers = book
                .instrument(&name)
                .into_iter()
                .flat_map(|instrument| timers::running(book, instrument, window, now));
            (
                book.sample(asset, &name),
                timers
                    .take(MAX_SHOWN_TIMERS)
                    .map(write_timer)
                    .collect::<Vec<_>>(),
            )
        });
        let (quotes, timers) = seen.unzip();
        let gap = |direction, price| {
            corridor
                .zip(price)
                .map(|(corridor, price)| corridor.gap(direction, price).to_string())
        };
        InstrumentStatus {
            state: match has_expired {
                true => TradingState::Expired,
                false => trading_state(name.contains('/')),
            }
            .into(),
            quotes: quotes.map(write_sample),
            upper_gap: gap(Direction::Up, quotes.and_then(|quotes| quotes.bid)),
            lower_gap: gap(Direction::Down, quotes.and_then(|quotes| quotes.ask)),
            pressing_gap: watch.map(|watch| watch.reach),
            timers: timers.unwrap_or_default(),
            instrument: name,
        }
    };
    AssetStatus {
        asset: asset.code().to_string(),
        state: trading_state(false).into(),
        halt: asset.halt().cloned(),
        instruments: subjects.into_iter().map(describe).collect(),
    }
}

fn bounded(state: &State, asset: &AssetState, now: Timestamp) -> impl Iterator<Item = Subject> {
    let date = state.calendar().trading_date_at(now);
    let instruments = asset.bounds().instruments(asset.definition(), date);
    instruments.map(|bounded| Subject {
        name: bounded.name,
        has_expired: bounded.has_expired,
        corridor: Some(bounded.corridor),
        watch: bounded.watch,
    })
}

fn write_timer(timer: timers::Timer) -> v1::Timer {
    v1::Timer {
        trigger: Some(timer.trigger()),
        direction: write_direction(timer.direction).into(),
        due_time: Some(write_time(timer.due)),
    }
}
