//! The events of orders, to and from the feed's messages.

use jiff::Timestamp;

use super::{parse, read_enum, write_time};
use crate::market::{Fault, OrderEvent, Price, Side};
use crate::proto::v1::market_event::Kind;
use crate::proto::v1::{self, MarketEvent};

pub(crate) fn read_add(add: &v1::OrderAdd) -> Result<OrderEvent, Fault> {
    let side = read_enum(add.side, |side| match side {
        v1::Side::Buy => Some(Side::Buy),
        v1::Side::Sell => Some(Side::Sell),
        v1::Side::Unspecified => None,
    });
    Ok(OrderEvent::Add {
        id: add.order_id,
        side: side.map_err(|fault| fault.under("side"))?,
        price: read_price("price", &add.price)?,
        volume: add.volume,
        negotiated: add.negotiated,
    })
}

pub(crate) fn read_change(change: &v1::OrderChange) -> Result<OrderEvent, Fault> {
    Ok(OrderEvent::Change {
        id: change.order_id,
        price: change
            .price
            .as_deref()
            .map(|text| read_price("price", text))
            .transpose()?,
        volume: change.volume,
    })
}

pub(crate) fn read_trade(trade: &v1::Trade) -> Result<OrderEvent, Fault> {
    Ok(OrderEvent::Trade {
        price: read_price("price", &trade.price)?,
        volume: trade.volume,
        negotiated: trade.negotiated,
    })
}

pub(crate) fn read_price(field: &str, text: &str) -> Result<Price, Fault> {
    parse(text).map_err(|fault| fault.under(field))
}

/// Only a new order and a trade name their instrument.
pub(crate) fn write_order_event(
    time: Option<Timestamp>,
    instrument: &str,
    event: OrderEvent,
) -> MarketEvent {
    let kind = match event {
        OrderEvent::Add {
            id,
            side,
            price,
            volume,
            negotiated,
        } => Kind::Add(v1::OrderAdd {
            order_id: id,
            instrument: instrument.to_owned(),
            side: match side {
                Side::Buy => v1::Side::Buy.into(),
                Side::Sell => v1::Side::Sell.into(),
            },
            price: price.to_string(),
            volume,
            negotiated,
        }),
        OrderEvent::Fill { id, volume } => Kind::Fill(v1::OrderFill {
            order_id: id,
            volume,
        }),
        OrderEvent::Change { id, price, volume } => Kind::Change(v1::OrderChange {
            order_id: id,
            price: price.map(|price| price.to_string()),
            volume,
        }),
        OrderEvent::Cancel { id } => Kind::Cancel(v1::OrderCancel { order_id: id }),
        OrderEvent::Trade {
            price,
            volume,
            negotiated,
        } => Kind::Trade(v1::Trade {
            instrument: instrument.to_owned(),
            price: price.to_string(),
            volume,
            negotiated,
        }),
    };
    MarketEvent {
        time: time.map(write_time),
        kind: Some(kind),
    }
}
