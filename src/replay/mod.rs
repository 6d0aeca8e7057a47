//! Recorded orders, run through an engine in memory on their own clock.

mod pressure;
mod tape;

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

pub(crate) use self::pressure::Pressure;
use self::pressure::Tally;
pub(crate) use self::tape::{Tape, Venue};
use crate::engine::{EngineSettings, InMemory, Origin, Refusal, State};
use crate::market::{Calendar, Fault, OrderEvent};
use crate::proto::journal::Record;
use crate::proto::journal::command::Kind;
use crate::proto::v1::{ApplyReferenceDataRequest, FeedRequest};

/// Refused events that are kept to be shown.
const KEPT_REFUSALS: usize = 5;
const INSTANT: SignedDuration = SignedDuration::from_nanos(1);

/// The events that an engine refused.
#[derive(Debug, Default)]
pub(crate) struct Refusals {
    pub(crate) count: usize,
    pub(crate) first: Vec<(Timestamp, Fault)>,
}

impl Refusals {
    #[cold]
    pub(crate) fn add(&mut self, time: Timestamp, fault: Fault) {
        self.count += 1;
        if self.count <= KEPT_REFUSALS {
            self.first.push((time, fault));
        }
    }
}

/// What one engine made of the logs.
#[derive(Debug)]
pub(crate) struct Day {
    /// From the one that opens the market.
    pub(crate) records: Vec<Arc<Record>>,
    pub(crate) pressures: Vec<Pressure>,
    pub(crate) refusals: Refusals,
    /// Each instrument's last trade of every minute, if they were asked for.
    pub(crate) trades: Trades,
    pub(crate) end: Timestamp,
}

type Trades = BTreeMap<String, Vec<(Timestamp, f64)>>;

/// Plays the logs once, into an engine for each market. The markets share a calendar and their instruments.
pub(crate) fn replay(
    tape: &mut Tape,
    calendar: &Calendar,
    markets: Vec<ApplyReferenceDataRequest>,
    until: Option<Timestamp>,
    keeps_trades: bool,
) -> Result<Vec<Day>, Refusal> {
    let open = |market| Run::open(market, tape.opening(calendar), keeps_trades);
    let mut runs = markets
        .into_iter()
        .map(open)
        .collect::<Result<Vec<_>, _>>()?;
    tape.play(calendar, until, &mut runs)?;
    runs.move_to(tape.closing(calendar, until))?;
    Ok(runs.into_iter().map(Run::finish).collect())
}

struct Run {
    engine: InMemory,
    /// The logs' time, which the engine's is ahead of until the market opens.
    time: Timestamp,
    tally: Tally,
    /// The book's count of changes to pressure when the tally last looked.
    seen_changes: u64,
    refusals: Refusals,
    trades: Option<Trades>,
}

impl Run {
    fn open(
        mut market: ApplyReferenceDataRequest,
        time: Timestamp,
        keeps_trades: bool,
    ) -> Result<Self, Refusal> {
        // There is no orchestrator, and a log that says nothing has lost nothing.
        if let Some(schedule) = market
            .calendar
            .as_mut()
            .and_then(|all| all.schedule.as_mut())
        {
            schedule.runs_sessions = true;
        }
        let settings = EngineSettings {
            max_feed_silence: SignedDuration::MAX,
            ..EngineSettings::default()
        };
        let mut engine = InMemory::new(State::default(), time, settings);
        engine.execute(&Origin::engine(), Kind::ApplyReferenceData(market))?;
        engine.feed(&FeedRequest {
            book_end: true,
            ..FeedRequest::default()
        });
        Ok(Self {
            engine,
            time,
            tally: Tally::default(),
            seen_changes: 0,
            refusals: Refusals::default(),
            trades: keeps_trades.then(Trades::new),
        })
    }

    /// Stops wherever something falls due, and an instant later, to see which spells that has ended.
    #[inline]
    fn move_to(&mut self, time: Timestamp) -> Result<(), Refusal> {
        self.time = time;
        if self.seen_changes != self.engine.pressure_changes() {
            self.look();
        }
        while self.engine.now() < time {
            if time < self.engine.idle_until() {
                return self.engine.advance(time);
            }
            self.engine
                .advance(self.engine.idle_until().max(self.engine.now() + INSTANT))?;
            self.look();
        }
        Ok(())
    }

    fn look(&mut self) {
        self.tally.see(self.engine.spells(), self.engine.now());
        self.seen_changes = self.engine.pressure_changes();
    }

    #[inline]
    fn take(&mut self, instrument: &str, event: OrderEvent) {
        if let Err(fault) = self.engine.take(instrument, event, self.time) {
            return self.refusals.add(self.time, fault);
        }
        if let (
            Some(trades),
            OrderEvent::Trade {
                price,
                negotiated: false,
                ..
            },
        ) = (&mut self.trades, event)
        {
            let (trades, minute) = (
                trades.entry(instrument.to_owned()).or_default(),
                self.time.as_second() / 60,
            );
            trades.pop_if(|(earlier, _)| earlier.as_second() / 60 == minute);
            trades.push((self.time, price.to_f64()));
        }
    }

    fn finish(mut self) -> Day {
        let end = self.engine.now();
        Day {
            records: self.engine.take_records(),
            pressures: self.tally.finish(end),
            refusals: self.refusals,
            trades: self.trades.unwrap_or_default(),
            end,
        }
    }
}

impl Venue for Vec<Run> {
    type Error = Refusal;

    fn lists(&mut self, instrument: &str) -> Result<bool, Refusal> {
        Ok(self.iter().any(|run| run.engine.lists(instrument)))
    }

    #[inline]
    fn move_to(&mut self, time: Timestamp) -> Result<(), Refusal> {
        self.iter_mut().try_for_each(|run| run.move_to(time))
    }

    fn expect(&self, order_ids: &[u64]) {
        self.iter().for_each(|run| run.engine.prefetch(order_ids));
    }

    #[inline]
    fn take(&mut self, instrument: &str, event: OrderEvent) {
        self.iter_mut().for_each(|run| run.take(instrument, event));
    }

    fn empty(&mut self, instruments: &[&str]) {
        for run in self {
            instruments
                .iter()
                .for_each(|instrument| run.engine.empty(instrument));
        }
    }
}
