//! One instrument's orders and trades.
//!
//! Orders rest unsorted, so an event costs the same however many there are. The best price is found
//! again only when it is asked for after its order has left.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};

use jiff::{SignedDuration, Timestamp};
use slab::Slab;

use super::listing::{Kind, Listing};
use crate::market::{Fault, Price};
use crate::risk::{Direction, Sample, Watch};

/// How long a repo trade is kept, and how many of one tenor.
const TRADE_RETENTION: SignedDuration = SignedDuration::from_hours(24);
const MAX_KEPT_TRADES: usize = 1_000_000;

/// Where an order rests. Negotiated orders are kept only so that their later events are understood.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Queue {
    Bids,
    Asks,
    Negotiated,
}

impl Queue {
    fn direction(self) -> Option<Direction> {
        match self {
            Self::Bids => Some(Direction::Up),
            Self::Asks => Some(Direction::Down),
            Self::Negotiated => None,
        }
    }

    fn better(self, one: Price, other: Price) -> Price {
        if self == Self::Bids {
            one.max(other)
        } else {
            one.min(other)
        }
    }
}

/// A time in half the space, so that an order fits one cache line. It holds every year that the API accepts.
#[derive(Debug, Clone, Copy)]
pub(crate) struct PackedTime(i64);

impl PackedTime {
    pub(super) fn new(time: Timestamp) -> Self {
        Self(i64::try_from(time.as_nanosecond()).unwrap_or(i64::MAX))
    }

    pub(crate) fn get(self) -> Timestamp {
        Timestamp::UNIX_EPOCH + SignedDuration::from_nanos(self.0)
    }
}

/// A resting order.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Order {
    pub(super) id: u64,
    pub(crate) price: Price,
    pub(crate) volume: u64,
    /// When it took its price, by the feed's word. Its age counts from here.
    pub(crate) placed: PackedTime,
    /// When the engine learnt of that. Its timer never starts earlier.
    pub(super) received: PackedTime,
    /// Its place in the order in which the book's orders took their prices.
    pub(super) registration: u64,
}

/// An anonymous trade.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Trade {
    pub(crate) time: Timestamp,
    pub(crate) price: Price,
    pub(crate) volume: u64,
}

/// One instrument in a book.
#[derive(Debug)]
pub(crate) struct Instrument {
    pub(super) listing: Listing,
    queues: [Slab<Order>; 3],
    /// The best bid and ask, where they are known.
    best: [Cell<Option<Price>>; 2],
    last_trade: Option<Trade>,
    /// What the trading system last said of a future's current quote, and when.
    current_quote: (Timestamp, Option<Price>),
    /// The recent trades, for repo alone.
    trades: VecDeque<Trade>,
    watch: Option<Watch>,
    /// When it came under watch, if another contract's expiry brought that about.
    pub(super) watched_since: Option<Timestamp>,
    /// The orders that press on a bound, by registration.
    pressing: BTreeMap<u64, (Direction, Order)>,
}

impl Instrument {
    pub(super) fn new(listing: Listing) -> Self {
        Self {
            listing,
            queues: Default::default(),
            best: Default::default(),
            last_trade: None,
            current_quote: (Timestamp::MIN, None),
            trades: VecDeque::new(),
            watch: None,
            watched_since: None,
            pressing: BTreeMap::new(),
        }
    }

    /// Whether it is a call, and its strike, if it is an option.
    pub(crate) fn option(&self) -> Option<(bool, Price)> {
        match self.listing.kind {
            Kind::Option {
                is_call, strike, ..
            } => Some((is_call, strike)),
            _ => None,
        }
    }

    /// The anonymous bids, in no order.
    pub(crate) fn bids(&self) -> impl Iterator<Item = &Order> {
        self.orders(Queue::Bids)
    }

    /// The anonymous asks, in no order.
    pub(crate) fn asks(&self) -> impl Iterator<Item = &Order> {
        self.orders(Queue::Asks)
    }

    fn orders(&self, queue: Queue) -> impl Iterator<Item = &Order> {
        self.queues[queue as usize].iter().map(|(_, order)| order)
    }

    /// The last day's anonymous trades, if it is repo.
    pub(crate) fn trades(&self) -> impl Iterator<Item = &Trade> {
        self.trades.iter()
    }

    /// The best bid and ask, and the last trade unless it came before `period_start`.
    pub(crate) fn sample(&self, period_start: Option<Timestamp>) -> Sample {
        let last = self
            .last_trade
            .filter(|trade| Some(trade.time) >= period_start)
            .map(|trade| trade.price);
        Sample {
            bid: self.best(Queue::Bids),
            ask: self.best(Queue::Asks),
            last,
        }
    }

    /// The trading system's current quote, unless it came before `period_start`.
    pub(crate) fn current_quote(&self, period_start: Option<Timestamp>) -> Option<Price> {
        let (time, price) = self.current_quote;
        price.filter(|_| Some(time) >= period_start)
    }

    pub(super) fn set_current_quote(&mut self, time: Timestamp, price: Option<Price>) {
        if self.current_quote.0 <= time {
            self.current_quote = (time, price);
        }
    }

    fn best(&self, queue: Queue) -> Option<Price> {
        let known = &self.best[queue as usize];
        let prices = self.orders(queue).map(|order| order.price);
        known.set(
            known
                .get()
                .or_else(|| prices.reduce(|one, other| queue.better(one, other))),
        );
        known.get()
    }

    pub(super) fn order(&self, queue: Queue, index: u32) -> &Order {
        &self.queues[queue as usize][index as usize]
    }

    pub(super) fn order_mut(&mut self, queue: Queue, index: u32) -> &mut Order {
        &mut self.queues[queue as usize][index as usize]
    }

    pub(super) fn order_ids(&self) -> impl Iterator<Item = u64> {
        self.queues.iter().flatten().map(|(_, order)| order.id)
    }

    /// Adds an order, and gives its index in its queue.
    pub(super) fn add(&mut self, queue: Queue, order: Order) -> u32 {
        if let Some(direction) = queue.direction() {
            self.best[queue as usize]
                .update(|best| best.map(|best| queue.better(best, order.price)));
            if self
                .watch
                .as_ref()
                .is_some_and(|watch| watch.is_pressed_by(direction, order.price))
            {
                self.pressing.insert(order.registration, (direction, order));
            }
        }
        let orders = &mut self.queues[queue as usize];
        if orders.len() == orders.capacity() {
            // By a quarter, since doubling would leave up to half of a large book's memory unused.
            orders.reserve_exact(orders.len() / 4 + 1);
        }
        orders.insert(order) as u32
    }

    pub(super) fn remove(&mut self, queue: Queue, index: u32) -> Order {
        let order = self.queues[queue as usize].remove(index as usize);
        if queue != Queue::Negotiated {
            self.best[queue as usize].update(|best| best.filter(|&best| best != order.price));
            self.pressing.remove(&order.registration);
        }
        order
    }

    pub(super) fn record(&mut self, trade: Trade, now: Timestamp) -> Result<(), Fault> {
        if self.listing.kind == Kind::Repo {
            while self
                .trades
                .pop_front_if(|oldest| oldest.time < now - TRADE_RETENTION)
                .is_some()
            {}
            Fault::check_limit(
                "repo trades in a day",
                self.trades.len() + 1,
                MAX_KEPT_TRADES,
            )?;
            self.trades.push_back(trade);
        }
        if self.last_trade.is_none_or(|last| last.time <= trade.time) {
            self.last_trade = Some(trade);
        }
        Ok(())
    }

    pub(super) fn watch(&self) -> Option<&Watch> {
        self.watch.as_ref()
    }

    /// Changes what monitoring looks for, and finds the orders that press now.
    pub(super) fn set_watch(&mut self, watch: Option<Watch>) {
        if watch == self.watch {
            return;
        }
        self.pressing.clear();
        if let Some(watch) = &watch {
            for (direction, queue) in [(Direction::Up, Queue::Bids), (Direction::Down, Queue::Asks)]
            {
                let pressing = self.queues[queue as usize]
                    .iter()
                    .map(|(_, order)| order)
                    .filter(|order| watch.is_pressed_by(direction, order.price));
                self.pressing
                    .extend(pressing.map(|order| (order.registration, (direction, *order))));
            }
        }
        self.watch = watch;
    }

    /// The orders that press on a bound, earliest registered first.
    pub(super) fn pressing(&self) -> impl ExactSizeIterator<Item = &(Direction, Order)> {
        self.pressing.values()
    }
}
