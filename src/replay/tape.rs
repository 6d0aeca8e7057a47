//! Logs as a market-data feed: which instrument a row is of, when a clearing empties the book, and when the day ends.

use std::collections::{BTreeMap, VecDeque};

use jiff::{SignedDuration, Timestamp};

use crate::files::order_log::{Before, Logs, Row};
use crate::market::{Calendar, Fault, OrderEvent};

/// A log ends with trading, so a session that starts this soon after its last row belongs to its day.
const LAST_SESSION_WITHIN: SignedDuration = SignedDuration::from_mins(30);
const ROWS_AHEAD: usize = 64;

/// Where recorded orders go: an engine in memory, or a server.
pub(crate) trait Venue {
    type Error;

    /// Whether the market has the instrument.
    fn lists(&mut self, instrument: &str) -> Result<bool, Self::Error>;

    /// Every transaction so far is whole, and the next events are of this later time.
    fn move_to(&mut self, time: Timestamp) -> Result<(), Self::Error>;

    /// A hint that the next events are of these orders.
    fn expect(&self, _order_ids: &[u64]) {}

    fn take(&mut self, instrument: &str, event: OrderEvent);

    /// Removes every order of these instruments, which are sorted.
    fn empty(&mut self, instruments: &[&str]);
}

/// What a symbol stands for.
struct Meaning {
    instrument: String,
    is_listed: bool,
    /// Whether its log leaves it to the clock to say when its orders are removed.
    follows_clock: bool,
    rows: u64,
}

/// Logs on their way to a venue.
pub(crate) struct Tape {
    pub(crate) logs: Logs,
    /// The instruments of symbols that the market spells otherwise.
    renames: BTreeMap<String, String>,
    /// By symbol.
    meanings: Vec<Meaning>,
    /// The times of the first row and of the latest.
    pub(crate) span: [Timestamp; 2],
    /// Rows that only the recorder's replication concerns.
    pub(crate) idle_rows: u64,
}

impl Tape {
    /// Nothing, if there is no log.
    pub(crate) fn new(logs: Logs, renames: BTreeMap<String, String>) -> Option<Self> {
        Some(Self {
            span: [logs.next_time()?; 2],
            logs,
            renames,
            meanings: Vec::new(),
            idle_rows: 0,
        })
    }

    /// When the market opens with its starting prices. A session that is under way at the first row has given them already.
    pub(crate) fn opening(&self, calendar: &Calendar) -> Timestamp {
        let session = calendar.sessions_after(self.span[0]).next();
        let under_way = session.filter(|slot| slot.start <= self.span[0]);
        under_way.map_or(self.span[0], |slot| slot.end)
    }

    /// When the day ends, once the rows are played. Nothing is known beyond a fault.
    pub(crate) fn closing(&self, calendar: &Calendar, until: Option<Timestamp>) -> Timestamp {
        let last = self.span[1];
        if self.logs.fault().is_some() {
            return last;
        }
        let session = calendar.sessions_after(last).next();
        let soon = session.filter(|slot| slot.start <= last + LAST_SESSION_WITHIN);
        until.or(soon.map(|slot| slot.end)).unwrap_or(last)
    }

    /// Why what was played is not the logs' day, if it is not.
    pub(crate) fn fault(&self) -> Option<Fault> {
        self.logs.fault().cloned().or_else(|| {
            let mut played = self.meanings.iter().filter(|meaning| meaning.rows > 0);
            let first = played.clone().next()?;
            let rule = "is not in the market, nor is any other instrument of the logs";
            played
                .all(|meaning| !meaning.is_listed)
                .then(|| Fault::invalid("instrument", &first.instrument, rule))
        })
    }

    /// Plays the rows up to `until`, or else all of them.
    pub(crate) fn play<V: Venue>(
        &mut self,
        calendar: &Calendar,
        until: Option<Timestamp>,
        venue: &mut V,
    ) -> Result<(), V::Error> {
        let mut clearing = last_session_after(calendar, self.span[0]);
        venue.move_to(self.span[0])?;
        let mut ahead = VecDeque::new();
        while let Some(row) = self.next_row(&mut ahead, until, venue) {
            if row.time > self.span[1] {
                self.span[1] = row.time;
                venue.move_to(row.time)?;
            }
            while self.meanings.len() <= row.symbol {
                self.learn_symbol(venue)?;
            }
            // Cancels still come during a clearing, so the new book starts with its first order.
            if clearing.is_some_and(|start| start <= row.time) && opens_order(&row) {
                clearing = last_session_after(calendar, row.time);
                let emptied = self.meanings.iter().filter(|meaning| meaning.follows_clock);
                let mut emptied: Vec<_> = emptied.map(|meaning| &*meaning.instrument).collect();
                emptied.sort_unstable();
                venue.empty(&emptied);
            }
            let meaning = &mut self.meanings[row.symbol];
            meaning.rows += 1;
            if !meaning.is_listed {
                continue;
            }
            match row.before {
                Before::Kept => {}
                Before::Emptied => venue.empty(&[&meaning.instrument]),
                Before::Unknown => meaning.follows_clock = true,
            }
            match row.order {
                Some(event) => venue.take(&meaning.instrument, event),
                None => self.idle_rows += 1,
            }
            if let Some(trade) = row.trade {
                venue.take(&meaning.instrument, trade);
            }
        }
        Ok(())
    }

    /// Rows are read a run at a time, for the venue to expect.
    #[inline]
    fn next_row(
        &mut self,
        ahead: &mut VecDeque<Row>,
        until: Option<Timestamp>,
        venue: &impl Venue,
    ) -> Option<Row> {
        if ahead.is_empty() {
            while ahead.len() < ROWS_AHEAD
                && until.is_none_or(|until| self.logs.next_time() <= Some(until))
                && let Some(row) = self.logs.next()
            {
                ahead.push_back(row);
            }
            let mut ids = Vec::with_capacity(ROWS_AHEAD);
            ids.extend(ahead.iter().filter_map(|row| row.order?.order_id()));
            venue.expect(&ids);
        }
        ahead.pop_front()
    }

    #[cold]
    fn learn_symbol<V: Venue>(&mut self, venue: &mut V) -> Result<(), V::Error> {
        let symbol = self.logs.symbols().name(self.meanings.len());
        let instrument = self.renames.get(symbol).map_or(symbol, String::as_str);
        self.meanings.push(Meaning {
            is_listed: venue.lists(instrument)?,
            instrument: instrument.to_owned(),
            follows_clock: false,
            rows: 0,
        });
        Ok(())
    }

    /// The instruments that the market lacks and their numbers of rows, the busiest first.
    pub(crate) fn unlisted(&self) -> Vec<(&str, u64)> {
        let unlisted = self
            .meanings
            .iter()
            .filter(|each| !each.is_listed && each.rows > 0);
        let mut unlisted: Vec<_> = unlisted
            .map(|each| (&*each.instrument, each.rows))
            .collect();
        unlisted.sort_by_key(|&(name, rows)| (std::cmp::Reverse(rows), name));
        unlisted
    }
}

fn opens_order(row: &Row) -> bool {
    row.before == Before::Unknown && matches!(row.order, Some(OrderEvent::Add { .. }))
}

/// The next start of a day's last session, which removes every order.
fn last_session_after(calendar: &Calendar, time: Timestamp) -> Option<Timestamp> {
    let date = calendar
        .sessions_after(time)
        .find(|slot| slot.start > time)?
        .date;
    calendar.sessions_on(date).last().map(|slot| slot.start)
}
