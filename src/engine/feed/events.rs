//! Checking one market event and applying it to a book. A refused event changes nothing.

use jiff::{SignedDuration, Timestamp};

use super::book::{Book, Number, Place};
use super::instrument::{Order, PackedTime, Queue, Trade};
use super::listing::Listing;
use crate::market::{Fault, FaultKind, Price};
use crate::proto::v1::market_event::Kind;
use crate::proto::v1::{self, MarketEvent, Rejection, Segment, Side};
use crate::rates::{check_rate, check_volume};
use crate::risk::Sample;
use crate::wire::volatility::read_level;
use crate::wire::{read_enum, read_time};

/// How far a feed's clock may be ahead of the engine's.
const MAX_CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(1);
/// Events whose orders are fetched from memory together.
const PREFETCH_EVENTS: usize = 64;

/// A batch on its way into a book.
pub(super) struct Intake<'a> {
    pub(super) book: &'a mut Book,
    pub(super) segments: &'a [Segment],
    pub(super) max_orders: usize,
    pub(super) now: Timestamp,
}

impl Intake<'_> {
    /// Applies the sound events in order, and reports the others.
    pub(super) fn apply_all(&mut self, events: &[MarketEvent]) -> Vec<Rejection> {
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
        let (field, applied) = match event.kind.as_ref().ok_or_else(|| Fault::missing("kind"))? {
            Kind::Add(add) => ("add", self.add(add, time)),
            Kind::Fill(fill) => ("fill", self.fill(fill)),
            Kind::Change(change) => ("change", self.change(change, time)),
            Kind::Cancel(cancel) => ("cancel", self.cancel(cancel)),
            Kind::Trade(trade) => ("trade", self.trade(trade, time)),
            Kind::SpotQuote(quote) => ("spot_quote", self.spot_quote(quote, time)),
            Kind::CurrentQuote(quote) => ("current_quote", self.current_quote(quote, time)),
        };
        applied.map_err(|fault| fault.under(field))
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

    fn add(&mut self, add: &v1::OrderAdd, placed: Timestamp) -> Result<(), Fault> {
        let side = read_enum(add.side, |side| match side {
            Side::Buy => Some(Queue::Bids),
            Side::Sell => Some(Queue::Asks),
            Side::Unspecified => None,
        });
        let side = side.map_err(|fault| fault.under("side"))?;
        let (price, volume) = (read_price("price", &add.price)?, read_volume(add.volume)?);
        if self.book.place_of(add.order_id).is_some() {
            return Err(Fault::new(
                FaultKind::Duplicate,
                "order_id",
                add.order_id,
                "is resting already",
            ));
        }
        Fault::check_limit(
            "resting orders",
            self.book.order_count() + 1,
            self.max_orders,
        )?;
        let number = self.instrument(&add.instrument)?;
        self.check_lot(number, price, volume)?;
        let order = Order {
            id: add.order_id,
            price,
            volume,
            placed: PackedTime::new(placed),
            received: PackedTime::new(self.now),
            registration: 0,
        };
        self.book.add(
            number,
            if add.negotiated {
                Queue::Negotiated
            } else {
                side
            },
            order,
        );
        Ok(())
    }

    fn fill(&mut self, fill: &v1::OrderFill) -> Result<(), Fault> {
        let (place, volume) = (self.resting(fill.order_id)?, read_volume(fill.volume)?);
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

    fn change(&mut self, change: &v1::OrderChange, time: Timestamp) -> Result<(), Fault> {
        let place = self.resting(change.order_id)?;
        let price = change
            .price
            .as_deref()
            .map(|text| read_price("price", text))
            .transpose()?;
        let volume = change.volume.map(read_volume).transpose()?;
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

    fn cancel(&mut self, cancel: &v1::OrderCancel) -> Result<(), Fault> {
        self.book.remove(self.resting(cancel.order_id)?);
        Ok(())
    }

    fn trade(&mut self, message: &v1::Trade, time: Timestamp) -> Result<(), Fault> {
        let trade = Trade {
            time,
            price: read_price("price", &message.price)?,
            volume: read_volume(message.volume)?,
        };
        let number = self.instrument(&message.instrument)?;
        self.check_lot(number, trade.price, trade.volume)?;
        if message.negotiated {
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
        self.book
            .state
            .asset_of_contract("contract", &quote.contract)?;
        let price = quote
            .price
            .as_deref()
            .map(read_level)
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
        if self.segments.contains(&segment) {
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

fn read_price(field: &str, text: &str) -> Result<Price, Fault> {
    text.parse().map_err(|fault: Fault| fault.under(field))
}

fn read_volume(volume: u64) -> Result<u64, Fault> {
    if volume > 0 {
        Ok(volume)
    } else {
        Err(Fault::invalid("volume", volume, "must be positive"))
    }
}
