//! The duty that watches the repo market from 11:30 to 12:30, and then has the day's fixings published.
//!
//! Snapshots live in memory, like the book that they are taken from, and their running sums are saved
//! as the window goes, for whichever server leads next. A second at which the engine did not see a
//! trusted book is left out, never filled in.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::{SignedDuration, Timestamp};

use super::{Duty, Host, Moment};
use crate::engine::book::{Book, Instrument, Order, read_book};
use crate::engine::decide::rates::{command, fixing};
use crate::engine::{Decider, Refusal, State};
use crate::market::{Calendar, Faults, Price};
use crate::proto::journal::rates_command::Kind;
use crate::proto::journal::{Command, FixRusfar, RepoWindow};
use crate::proto::v1::Segment;
use crate::rates::{
    Lot, MAX_BOOK_LEVELS, RepoTenor, Snapshot, WINDOW_END, WINDOW_SECONDS, WINDOW_START, WindowSums,
};
use crate::wire::rates::rusfar::{write_lot, write_snapshot, write_tenor};
use crate::wire::rates::window::write_window;
use crate::wire::{write_date, write_time};

const SECOND: SignedDuration = SignedDuration::from_secs(1);
/// A leader attends at least once a second, so a longer pause than this means that it did not lead.
const LONGEST_PAUSE: SignedDuration = SignedDuration::from_secs(10);
/// The most snapshots that go with a server that stops.
const SAVE_SECONDS: u32 = 10;

#[derive(Default)]
pub(super) struct DailyFixings {
    /// When this server began to lead, and when it last attended.
    leading: Option<(Timestamp, Timestamp)>,
    window: Option<Window>,
}

impl Duty for DailyFixings {
    fn name(&self) -> &'static str {
        "rusfar"
    }

    fn attend(&mut self, host: &dyn Host, now: Moment) -> Result<Option<Timestamp>, Refusal> {
        // No server can stop while a simulated clock is moving, so one move saves once, at its end.
        let (is_passing, now) = (now.is_past(now.time), now.time);
        let is_unbroken =
            |&(_, last): &(_, Timestamp)| host.is_clock_simulated() || now <= last + LONGEST_PAUSE;
        let since = self
            .leading
            .filter(is_unbroken)
            .map_or(now, |(since, _)| since);
        self.leading = Some((since, now));

        let state = host.state();
        let saved = state.rates().open_window();
        if let Some(saved) =
            saved.filter(|saved| self.is_behind(saved) && is_wanted(&state, saved.date))
        {
            self.window = Some(Window::resumed(state.calendar(), saved));
        }

        if let Some(window) = self
            .window
            .as_mut()
            .filter(|window| window.publish_time() <= now)
        {
            window.close(host, now, since)?;
            self.window = None;
        }
        while let Some(mut missed) = overdue(&host.state(), now) {
            missed.close(host, now, since)?;
        }
        let next = self.watch(host, now);
        if let Some(window) = self.window.as_mut().filter(|_| !is_passing) {
            window.save(host, now)?;
        }
        Ok(next)
    }
}

impl DailyFixings {
    /// Whether another server, or this one before it restarted, has seen more of a window.
    fn is_behind(&self, saved: &WindowSums) -> bool {
        let progress = |sums: &WindowSums| (sums.date, sums.last_second);
        self.window
            .as_ref()
            .is_none_or(|window| progress(&window.sums) < progress(saved))
    }

    /// Takes this second's snapshot if the window is open, and says when to come back.
    fn watch(&mut self, host: &dyn Host, now: Timestamp) -> Option<Timestamp> {
        let state = host.state();
        let has_repo = read_book(host, Segment::Repo, now, |book| {
            instruments(book).next().is_some()
        });
        let is_expected = !state.rates().reference().typical_volumes.is_empty();
        if self.window.is_none() {
            let next = Window::first_after(state.calendar(), now)
                .filter(|_| is_expected || has_repo == Some(true))?;
            if now < next.start + SECOND {
                return Some(next.start + SECOND);
            }
            self.window = Some(next);
        }
        let window = self.window.as_mut()?;
        if has_repo.is_none() {
            return Some(window.publish_time());
        }
        let second = now.duration_since(window.start).as_secs();
        let unseen = window.sums.last_second + 1..=WINDOW_SECONDS;
        if let Some(second) = u32::try_from(second).ok().filter(|it| unseen.contains(it)) {
            window.sums.last_second = second;
            window.take_snapshot(host, now);
        }
        Some(window.start + SignedDuration::from_secs(second + 1))
    }
}

fn is_wanted(state: &State, date: Date) -> bool {
    state.calendar().is_trading_day(date) && state.rates().last_fixing_day() < Some(date)
}

/// The first day that should have been published by `now`, and was not.
fn overdue(state: &State, now: Timestamp) -> Option<Window> {
    let (rates, calendar) = (state.rates(), state.calendar());
    rates.reference().typical_volumes.first_key_value()?;
    let published = rates
        .last_fixing_day()
        .map(|date| Window::on(calendar, date).publish_time());
    let accounted_until = rates.reference_change_time().max(published)?;
    Window::first_after(calendar, accounted_until).filter(|window| window.publish_time() <= now)
}

fn instruments(book: &Book) -> impl Iterator<Item = (RepoTenor, &Instrument)> {
    RepoTenor::ALL
        .iter()
        .filter_map(|&tenor| Some((tenor, book.instrument(&format!("REPO:{tenor}"))?)))
}

/// What has been seen of one day.
struct Window {
    start: Timestamp,
    end: Timestamp,
    /// Of the whole window so far.
    sums: WindowSums,
    /// The `last_second` of the sums that were saved last.
    saved_second: u32,
    /// The sums that this server carried on from; `tenors` has only what came after them.
    earlier: Option<WindowSums>,
    tenors: BTreeMap<RepoTenor, Seen>,
}

/// What has been seen of one tenor.
#[derive(Default)]
struct Seen {
    snapshots: Vec<Snapshot>,
    /// The book behind the last snapshot, so that one that stands still is reduced once.
    sides: [Vec<Lot>; 2],
    /// The window's trades, as the feed last had them.
    trades: Vec<Lot>,
}

impl Window {
    fn on(calendar: &Calendar, date: Date) -> Self {
        let [start, end] = [WINDOW_START, WINDOW_END].map(|time| calendar.instant(date, time));
        Self {
            start,
            end,
            sums: WindowSums::new(date),
            saved_second: 0,
            earlier: None,
            tenors: BTreeMap::new(),
        }
    }

    fn resumed(calendar: &Calendar, saved: &WindowSums) -> Self {
        Self {
            sums: saved.clone(),
            saved_second: saved.last_second,
            earlier: Some(saved.clone()),
            tenors: saved
                .tenors
                .keys()
                .map(|&tenor| (tenor, Seen::default()))
                .collect(),
            ..Self::on(calendar, saved.date)
        }
    }

    /// The first window that is published after `time`.
    fn first_after(calendar: &Calendar, time: Timestamp) -> Option<Self> {
        let days = calendar.trading_days_from(calendar.date_at(time));
        days.map(|date| Self::on(calendar, date))
            .find(|window| window.publish_time() > time)
    }

    /// A trade at the window's very end has a second to arrive.
    fn publish_time(&self) -> Timestamp {
        self.end + SECOND
    }

    fn take_snapshot(&mut self, host: &dyn Host, now: Timestamp) {
        let lot = |order: &Order| (order.price, order.volume);
        let copy = |book: &Book| {
            self.copy_trades(book);
            let books = instruments(book).map(|(tenor, repo)| {
                (
                    tenor,
                    [lots(repo.bids().map(lot)), lots(repo.asks().map(lot))],
                )
            });
            books.collect::<Vec<_>>()
        };
        let Some(books) = read_book(host, Segment::Repo, now, copy) else {
            return;
        };
        self.sums.snapshot_count += 1;
        for (tenor, sides) in books {
            let snapshot = self.tenors.entry(tenor).or_default().see(sides);
            self.sums.add_second(tenor, snapshot);
        }
    }

    /// Journals the sums every few seconds, and what is left of them once snapshots have stopped.
    fn save(&mut self, host: &dyn Host, now: Timestamp) -> Result<(), Refusal> {
        let unsaved = self.sums.last_second - self.saved_second;
        let has_stopped = now.duration_since(self.start).as_secs() > self.sums.last_second.into();
        if unsaved == 0 || (unsaved < SAVE_SECONDS && !has_stopped) || self.sums.tenors.is_empty() {
            return Ok(());
        }
        for (tenor, sums) in &mut self.sums.tenors {
            sums.take_trades(self.tenors.get(tenor).map_or(&[], |seen| &seen.trades));
        }
        let (date, kind) = (self.sums.date, Kind::SaveWindow(write_window(&self.sums)));
        host.act(Decider::quick(move |draft| {
            is_wanted(draft.state(), date)
                .then(|| draft.decide(command(kind)))
                .transpose()
        }))?;
        self.saved_second = self.sums.last_second;
        Ok(())
    }

    /// A whole book repeats the day's trades, so the feed's list replaces ours.
    fn copy_trades(&mut self, book: &Book) {
        self.tenors
            .values_mut()
            .for_each(|seen| seen.trades.clear());
        for (tenor, repo) in instruments(book) {
            let trades = repo
                .trades()
                .filter(|trade| (self.start..=self.end).contains(&trade.time));
            self.tenors.entry(tenor).or_default().trades =
                lots(trades.map(|trade| (trade.price, trade.volume)));
        }
    }

    /// Publishes every tenor that has a Q, and any other that was seen.
    fn close(
        &mut self,
        host: &dyn Host,
        now: Timestamp,
        leading_since: Timestamp,
    ) -> Result<(), Refusal> {
        let (state, date) = (host.state(), self.sums.date);
        let is_today = state.calendar().date_at(now) == date;
        let trades_complete = is_today
            && read_book(host, Segment::Repo, now, |book| self.copy_trades(book)).is_some();
        for &tenor in state.rates().reference().typical_volumes.keys() {
            self.tenors.entry(tenor).or_default();
        }
        if self.tenors.is_empty() || !is_wanted(&state, date) {
            return Ok(());
        }
        let earlier_count = self.earlier.as_ref().map_or(0, |sums| sums.snapshot_count);
        let day = FixRusfar {
            date: Some(write_date(date)),
            windows: self
                .tenors
                .iter()
                .map(|(&tenor, seen)| seen.write(tenor, self.sums.snapshot_count - earlier_count))
                .collect(),
            trades_complete,
            earlier: self.earlier.as_ref().map(write_window),
            restart_time: (leading_since > self.start).then(|| write_time(leading_since)),
        };
        // The committer must not wait for the arithmetic, unless what it rests on has just changed.
        let (basis, fixings) = (version_of_basis(&state), fixing::calculate(&state, &day)?);
        host.act(Decider::quick(move |draft| -> Result<_, Faults> {
            if !is_wanted(draft.state(), date) {
                return Ok(None);
            }
            let kind = command(Kind::FixRusfar(day));
            if version_of_basis(draft.state()) != basis {
                return draft.decide(kind).map(Some);
            }
            fixing::publish(draft, fixings).map(|()| Some(Command { kind: Some(kind) }))
        }))?;
        Ok(())
    }
}

/// Changes whenever anything that a fixing reads from the state does.
fn version_of_basis(state: &State) -> (u64, u64, Option<Date>) {
    let rates = state.rates();
    (
        state.published_calendar().change_sequence,
        rates.reference_data().change_sequence,
        rates.last_fixing_day(),
    )
}

impl Seen {
    /// Takes a second's book, and gives the snapshot that it is.
    fn see(&mut self, sides: [Vec<Lot>; 2]) -> &Snapshot {
        if let Some(last) = self.snapshots.last_mut().filter(|_| sides == self.sides) {
            last.seconds += 1;
        } else {
            let [bids, asks] = sides.clone();
            let snapshot = Snapshot::new(
                best_levels(bids, |lot| Reverse(lot.rate())),
                best_levels(asks, |lot| lot.rate()),
                1,
            );
            self.snapshots
                .push(snapshot.expect("the levels and the seconds are within their limits"));
            self.sides = sides;
        }
        &self.snapshots[self.snapshots.len() - 1]
    }

    /// Of this server's `snapshot_count` seconds, those at which the feed had not mentioned the tenor saw an empty book.
    fn write(&self, tenor: RepoTenor, snapshot_count: u32) -> RepoWindow {
        let seconds = snapshot_count
            - self
                .snapshots
                .iter()
                .map(|snapshot| snapshot.seconds)
                .sum::<u32>();
        let empty = (seconds > 0).then_some(Snapshot {
            seconds,
            quoted: None,
        });
        RepoWindow {
            tenor: write_tenor(tenor).into(),
            snapshots: empty
                .iter()
                .chain(&self.snapshots)
                .map(write_snapshot)
                .collect(),
            trades: summed_by_rate(self.trades.clone())
                .into_iter()
                .map(write_lot)
                .collect(),
        }
    }
}

/// The feed refuses what is not a lot.
fn lots(entries: impl Iterator<Item = (Price, u64)>) -> Vec<Lot> {
    entries
        .filter_map(|(rate, volume)| Lot::new(rate.get(), volume.into()).ok())
        .collect()
}

/// A live book cannot be refused for its depth. The levels that are cut weigh under 1e-77 of the best.
fn best_levels<Rank: Ord>(mut side: Vec<Lot>, rank: impl Fn(&Lot) -> Rank) -> Vec<Lot> {
    side.sort_unstable_by_key(rank);
    let levels = side.chunk_by(|left, right| left.rate() == right.rate());
    side.truncate(levels.take(MAX_BOOK_LEVELS).map(<[Lot]>::len).sum());
    side
}

fn summed_by_rate(mut trades: Vec<Lot>) -> Vec<Lot> {
    trades.sort_by_key(|trade| trade.rate());
    trades.dedup_by(|trade, sum| {
        trade.rate() == sum.rate()
            && Lot::new(sum.rate(), sum.volume() + trade.volume())
                .map(|both| *sum = both)
                .is_ok()
    });
    trades
}
