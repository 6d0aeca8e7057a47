//! Checking one market event and applying it to a book. A refused event changes nothing.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::instrument::{Order, PackedTime, Queue, Trade};
use super::listing::Listing;
use super::{Book, Number, Place};
use crate::engine::State;
use crate::market::{Fault, FaultKind, OrderEvent, Price, Side};
use crate::proto::v1::market_event::Kind;
use crate::proto::v1::{self, FeedRequest, MarketEvent, Rejection, Segment};
use crate::rates::{check_rate, check_volume};
use crate::risk::Sample;
use crate::wire::order::{read_add, read_change, read_price, read_trade};
use crate::wire::read_time;
use crate::wire::volatility::read_forward;

/// How far a feed's clock may be ahead of the engine's.
const MAX_CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(1);
/// Events whose orders are fetched from memory together.
const PREFETCH_EVENTS: usize = 64;

impl Book {
    /// Takes one batch, on the latest state. It applies the sound events in order, and reports the others.
    pub(crate) fn apply(
        &mut self,
        state: &Arc<State>,
        batch: &FeedRequest,
        now: Timestamp,
    ) -> Vec<Rejection> {
        self.last_batch = now;
        self.follow(state, now);
        let rejections = Intake { book: self, now }.apply_all(&batch.events);
        if batch.book_end {
            self.whole_since.get_or_insert(now);
        }
        rejections
    }

    /// Takes one event that needs no reading. It happened at `time`, which is not after `now`.
    #[inline]
    pub(crate) fn take(
        &mut self,
        state: &Arc<State>,
        instrument: &str,
        event: OrderEvent,
        time: Timestamp,
        now: Timestamp,
    ) -> Result<(), Fault> {
        self.follow(state, now);
        Intake { book: self, now }.take(instrument, event, time)
    }
}

/// A batch on its way into a book.
struct Intake<'a> {
    book: &'a mut Book,
    now: Timestamp,
}

impl Intake<'_> {
    fn apply_all(&mut self, events: &[MarketEvent]) -> Vec<Rejection> {
        let mut rejections = Vec::new();
        for (start, run) in (0..)
            .step_by(PREFETCH_EVENTS)
            .zip(events.chunks(PREFETCH_EVENTS))
        {
            self.book
                .prefetch(&run.iter().filter_map(order_id_of).collect::<Vec<_>>());
            for (position, event) in (start..).zip(run) {
                if let Err(Fault {
                    field, value, rule, ..
                }) = self.apply(event)
                {
                    rejections.push(Rejection {
                        position,
                        field,
                        value,
                        rule,
                    });
                }
            }
        }
        rejections
    }

    fn apply(&mut self, event: &MarketEvent) -> Result<(), Fault> {
        let time = self.time_of(event)?;
        let kind = event.kind.as_ref().ok_or_else(|| Fault::missing("kind"))?;
        let under = |field| move |fault: Fault| fault.under(field);
        let (instrument, event) = match kind {
            Kind::Add(add) => (&*add.instrument, read_add(add).map_err(under("add"))?),
            &Kind::Fill(v1::OrderFill { order_id, volume }) => (
                "",
                OrderEvent::Fill {
                    id: order_id,
                    volume,
                },
            ),
            Kind::Change(change) => ("", read_change(change).map_err(under("change"))?),
            Kind::Cancel(cancel) => (
                "",
                OrderEvent::Cancel {
                    id: cancel.order_id,
                },
            ),
            Kind::Trade(trade) => (
                &*trade.instrument,
                read_trade(trade).map_err(under("trade"))?,
            ),
            Kind::SpotQuote(quote) => {
                return self.spot_quote(quote, time).map_err(under("spot_quote"));
            }
            Kind::CurrentQuote(quote) => {
                return self
                    .current_quote(quote, time)
                    .map_err(under("current_quote"));
            }
        };
        self.take(instrument, event, time)
    }

    /// Only a new order and a trade need their instrument's name.
    fn take(&mut self, name: &str, event: OrderEvent, time: Timestamp) -> Result<(), Fault> {
        let (field, taken) = match event {
            OrderEvent::Add {
                id,
                side,
                price,
                volume,
                negotiated,
            } => {
                let queue = match side {
                    _ if negotiated => Queue::Negotiated,
                    Side::Buy => Queue::Bids,
                    Side::Sell => Queue::Asks,
                };
                let order = Order {
                    id,
                    price,
                    volume,
                    placed: PackedTime::new(time),
                    received: PackedTime::new(self.now),
                    registration: 0,
                };
                ("add", self.add(name, queue, order))
            }
            OrderEvent::Fill { id, volume } => ("fill", self.fill(id, volume)),
            OrderEvent::Change { id, price, volume } => {
                ("change", self.change(id, price, volume, time))
            }
            OrderEvent::Cancel { id } => ("cancel", self.cancel(id)),
            OrderEvent::Trade {
                price,
                volume,
                negotiated,
            } => (
                "trade",
                self.trade(
                    name,
                    Trade {
                        time,
                        price,
                        volume,
                    },
                    negotiated,
                ),
            ),
        };
        taken.map_err(|fault| fault.under(field))
    }

    fn time_of(&self, event: &MarketEvent) -> Result<Timestamp, Fault> {
        let Some(time) = event.time else {
            return Ok(self.now);
        };
        let time = read_time(time).map_err(|fault| fault.under("time"))?;
        if time.duration_since(self.now) > MAX_CLOCK_SKEW {
            return Err(Fault::invalid(
                "time",
                time,
                format!(
                    "is more than a minute after the engine's time, {}",
                    self.now
                ),
            ));
        }
        Ok(time.min(self.now))
    }

    fn add(&mut self, name: &str, queue: Queue, order: Order) -> Result<(), Fault> {
        read_volume(order.volume)?;
        if self.book.place_of(order.id).is_some() {
            return Err(Fault::new(
                FaultKind::Duplicate,
                "order_id",
                order.id,
                "is resting already",
            ));
        }
        Fault::check_limit(
            "resting orders",
            self.book.order_count() + 1,
            self.book.max_orders,
        )?;
        let number = self.instrument(name)?;
        self.check_lot(number, order.price, order.volume)?;
        self.book.add(number, queue, order);
        Ok(())
    }

    fn fill(&mut self, id: u64, volume: u64) -> Result<(), Fault> {
        let (place, volume) = (self.resting(id)?, read_volume(volume)?);
        let order = self.book.order_at(place);
        let left = order.volume.checked_sub(volume);
        order.volume = left.ok_or_else(|| {
            Fault::invalid(
                "volume",
                volume,
                format!("is more than the {} that the order has left", order.volume),
            )
        })?;
        if order.volume == 0 {
            self.book.remove(place);
        }
        Ok(())
    }

    fn change(
        &mut self,
        id: u64,
        price: Option<Price>,
        volume: Option<u64>,
        time: Timestamp,
    ) -> Result<(), Fault> {
        let (place, volume) = (self.resting(id)?, volume.map(read_volume).transpose()?);
        let old = *self.book.order_at(place);
        self.check_lot(
            place.instrument,
            price.unwrap_or(old.price),
            volume.unwrap_or(old.volume),
        )?;
        let order = self.book.order_at(place);
        order.volume = volume.unwrap_or(order.volume);
        if let Some(price) = price.filter(|&price| price != order.price) {
            let order = self.book.remove(place);
            self.book.add(
                place.instrument,
                place.queue,
                Order {
                    price,
                    placed: PackedTime::new(time),
                    received: PackedTime::new(self.now),
                    ..order
                },
            );
        }
        Ok(())
    }

    fn cancel(&mut self, id: u64) -> Result<(), Fault> {
        self.book.remove(self.resting(id)?);
        Ok(())
    }

    fn trade(&mut self, name: &str, trade: Trade, is_negotiated: bool) -> Result<(), Fault> {
        read_volume(trade.volume)?;
        let number = self.instrument(name)?;
        self.check_lot(number, trade.price, trade.volume)?;
        if is_negotiated {
            Ok(())
        } else {
            self.book.instrument_mut(number).record(trade, self.now)
        }
    }

    fn spot_quote(&mut self, quote: &v1::SpotQuote, time: Timestamp) -> Result<(), Fault> {
        self.check_carried(Segment::Spot, "asset", &quote.asset)?;
        let asset =
            self.book.state.find_asset(&quote.asset).ok_or_else(|| {
                Fault::not_found("asset", &quote.asset, "is not a known base asset")
            })?;
        let quotes = quote
            .quotes
            .as_ref()
            .ok_or_else(|| Fault::missing("quotes"))?;
        let read = |field, text: &Option<String>| {
            text.as_deref()
                .map(|text| read_price(field, text))
                .transpose()
        };
        let sample = Sample {
            bid: read("quotes.bid", &quotes.bid)?,
            ask: read("quotes.ask", &quotes.ask)?,
            last: read("quotes.last", &quotes.last)?,
        };
        let latest = self
            .book
            .spot_quotes
            .entry(asset.code().clone())
            .or_insert((time, sample));
        if latest.0 <= time {
            *latest = (time, sample);
        }
        Ok(())
    }

    /// Repo takes only what a fixing can, so that nothing is dropped unseen later.
    fn check_lot(&self, number: Number, rate: Price, volume: u64) -> Result<(), Fault> {
        if self.book.is_repo(number) {
            check_rate("price", rate.get())?;
            check_volume("volume", volume.into())?;
        }
        Ok(())
    }

    fn current_quote(&mut self, quote: &v1::CurrentQuote, time: Timestamp) -> Result<(), Fault> {
        self.check_carried(Segment::Derivatives, "contract", &quote.contract)?;
        let asset = self
            .book
            .state
            .asset_of_contract("contract", &quote.contract)?;
        let price = quote
            .price
            .as_deref()
            .map(|price| read_forward(asset.definition(), price))
            .transpose()
            .map_err(|fault| fault.under("price"))?;
        let number = self.instrument(&quote.contract)?;
        self.book
            .instrument_mut(number)
            .set_current_quote(time, price);
        Ok(())
    }

    fn resting(&self, order_id: u64) -> Result<Place, Fault> {
        self.book
            .place_of(order_id)
            .ok_or_else(|| Fault::not_found("order_id", order_id, "is not a resting order"))
    }

    fn instrument(&mut self, name: &str) -> Result<Number, Fault> {
        if let Some(number) = self.book.number_of(name) {
            return Ok(number);
        }
        let listing = Listing::find(&self.book.state, name)?;
        self.check_carried(listing.segment(), "instrument", name)?;
        Ok(self.book.enter(listing))
    }

    fn check_carried(&self, segment: Segment, field: &str, value: &str) -> Result<(), Fault> {
        if self.book.segments.contains(&segment) {
            return Ok(());
        }
        Err(Fault::precondition(
            field,
            value,
            format!(
                "belongs to {}, which this stream does not carry",
                segment.as_str_name()
            ),
        ))
    }
}

fn order_id_of(event: &MarketEvent) -> Option<u64> {
    match event.kind.as_ref()? {
        Kind::Add(add) => Some(add.order_id),
        Kind::Fill(fill) => Some(fill.order_id),
        Kind::Change(change) => Some(change.order_id),
        Kind::Cancel(cancel) => Some(cancel.order_id),
        Kind::Trade(_) | Kind::SpotQuote(_) | Kind::CurrentQuote(_) => None,
    }
}

fn read_volume(volume: u64) -> Result<u64, Fault> {
    if volume > 0 {
        Ok(volume)
    } else {
        Err(Fault::invalid("volume", volume, "must be positive"))
    }
}
