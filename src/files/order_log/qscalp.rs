//! QScalp's history files, version 4, with streams of the kind OrdLog.
//!
//! A row holds only the fields that differ from the row before, most of them as differences.

use std::collections::VecDeque;
use std::io::{BufRead, Read};

use jiff::SignedDuration;
use jiff::civil::DateTime;
use rust_decimal::Decimal;

use super::source::{self, Bytes};
use super::{Before, Minutes, Row, Symbol, Symbols, within};
use crate::market::limits::MAX_SNAPSHOT_ROWS;
use crate::market::{Fault, OrderEvent, Price, PriceStep, Side};

pub(super) const SIGNATURE: &[u8] = b"QScalp History Data";
const VERSION: u8 = 4;
const ORDER_LOG: u8 = 0x70;
/// An unsigned step of this value announces a signed one.
const SIGNED_STEP: i64 = (1 << 28) - 1;
const MAX_TEXT_BYTES: i64 = 64 << 10;
/// Exchange time counts milliseconds from here.
const YEAR_ONE: DateTime = DateTime::constant(1, 1, 1, 0, 0, 0, 0);

const REPLICATION: u16 = 1;
const NEW_SESSION: u16 = 1 << 1;
const ADD: u16 = 1 << 2;
const FILL: u16 = 1 << 3;
const BUY: u16 = 1 << 4;
const SELL: u16 = 1 << 5;
const SNAPSHOT: u16 = 1 << 6;
const NON_SYSTEM: u16 = 1 << 9;

pub(super) struct Reader {
    input: Input,
    streams: Vec<Stream>,
    /// The number and the first byte of the row that was read last.
    place: (u64, u64),
    minutes: Minutes,
    /// A snapshot and the row after it.
    held: VecDeque<Row>,
}

/// One instrument, and the latest value of each of its fields.
#[derive(Default)]
struct Stream {
    symbol: Symbol,
    step: Decimal,
    flags: u16,
    time: i64,
    running_id: i64,
    price: i64,
    volume: i64,
    remainder: i64,
    trade_id: i64,
    trade_price: i64,
}

impl Reader {
    pub(super) fn new(bytes: Bytes, symbols: &mut Symbols) -> Result<Self, Fault> {
        let mut input = Input { bytes, position: 0 };
        let streams = read_header(&mut input, symbols);
        Ok(Self {
            streams: streams.map_err(|fault| within(&format!("byte {}", input.position), fault))?,
            input,
            place: (0, 0),
            minutes: Minutes::default(),
            held: VecDeque::new(),
        })
    }

    pub(super) fn place(&self) -> String {
        format!("row {} at byte {}", self.place.0, self.place.1)
    }

    /// A snapshot's rows bear the times at which their orders were placed. They are given the time of
    /// the row after them, when the book was so.
    pub(super) fn next(&mut self) -> Result<Option<Row>, Fault> {
        if self.held.is_empty() {
            while let Some((row, is_snapshot)) = self.read_frame()? {
                if !is_snapshot && self.held.is_empty() {
                    return Ok(Some(row));
                }
                self.held.push_back(row);
                if !is_snapshot {
                    break;
                }
                Fault::check_limit("rows of a snapshot", self.held.len(), MAX_SNAPSHOT_ROWS)?;
            }
            if let Some(time) = self.held.iter().map(|row| row.time).max() {
                self.held.iter_mut().for_each(|row| row.time = time);
            }
        }
        Ok(self.held.pop_front())
    }

    /// The next row, and whether it is of a snapshot.
    fn read_frame(&mut self) -> Result<Option<(Row, bool)>, Fault> {
        self.place = (self.place.0 + 1, self.input.position);
        if self.input.peek()?.is_none() {
            return Ok(None);
        }
        // The recorder's own clock may be hours off.
        self.input.step()?;
        let count = self.streams.len();
        let number = if count > 1 { self.input.byte()? } else { 0 };
        let stream = self.streams.get_mut(usize::from(number));
        let stream = stream
            .ok_or_else(|| Fault::invalid("stream", number, format!("must be below {count}")))?;
        let row = stream.read(&mut self.input, &mut self.minutes)?;
        Ok(Some((row, stream.flags & SNAPSHOT != 0)))
    }
}

fn read_header(input: &mut Input, symbols: &mut Symbols) -> Result<Vec<Stream>, Fault> {
    input.take(SIGNATURE.len())?;
    let version = input.byte()?;
    if version != VERSION {
        return Err(Fault::invalid(
            "version",
            version,
            format!("must be {VERSION}"),
        ));
    }
    // The recorder's name, a comment, and the time at which it started.
    input.text()?;
    input.text()?;
    input.take(8)?;
    (0..input.byte()?)
        .map(|_| Stream::new(input, symbols))
        .collect()
}

impl Stream {
    fn new(input: &mut Input, symbols: &mut Symbols) -> Result<Self, Fault> {
        let kind = match input.byte()? {
            ORDER_LOG => None,
            0x10 => Some("quotes".to_owned()),
            0x20 => Some("deals".to_owned()),
            other => Some(format!("{other:#04x}")),
        };
        if let Some(kind) = kind {
            return Err(Fault::invalid(
                "kind of stream",
                kind,
                "must be OrdLog, the order log",
            ));
        }
        let name = input.text()?;
        let parts: Vec<_> = name.split(':').collect();
        let step = |text: &str| text.replace(',', ".").parse::<PriceStep>().ok();
        let (ticker, step) = match parts[..] {
            [_, ticker, _, _, text] => step(text).map(|step| (ticker, step.price().get())),
            _ => None,
        }
        .ok_or_else(|| {
            Fault::invalid(
                "stream",
                &name,
                "must be connector:ticker:extra:id:price step",
            )
        })?;
        Ok(Self {
            symbol: symbols.number(ticker.as_bytes())?,
            step,
            ..Self::default()
        })
    }

    fn read(&mut self, input: &mut Input, minutes: &mut Minutes) -> Result<Row, Fault> {
        let present = input.byte()?;
        let flags = u16::from_le_bytes([input.byte()?, input.byte()?]);
        let (old_flags, old_trade_id) = (std::mem::replace(&mut self.flags, flags), self.trade_id);
        let mut field = |bit: u8, read: fn(&mut Input) -> Result<i64, Fault>| {
            (present & (1 << bit) != 0).then(|| read(input)).transpose()
        };
        // A sum that wraps is out of range below, or else as good an id as any.
        let moved = |value: i64, by: Option<i64>| value.wrapping_add(by.unwrap_or(0));
        self.time = moved(self.time, field(0, Input::step)?);
        let id = if flags & ADD != 0 {
            self.running_id = moved(self.running_id, field(1, Input::step)?);
            self.running_id
        } else {
            moved(self.running_id, field(1, Input::signed)?)
        };
        self.price = moved(self.price, field(2, Input::signed)?);
        self.volume = field(3, Input::signed)?.unwrap_or(self.volume);
        self.remainder = field(4, Input::signed)?.unwrap_or(self.remainder);
        self.trade_id = moved(self.trade_id, field(5, Input::step)?);
        self.trade_price = moved(self.trade_price, field(6, Input::signed)?);
        // Open interest.
        field(7, Input::signed)?;

        let is_new_trade =
            flags & (FILL | SNAPSHOT | REPLICATION) == FILL && self.trade_id != old_trade_id;
        let is_emptied = flags & NEW_SESSION != 0 || flags & !old_flags & SNAPSHOT != 0;
        Ok(Row {
            time: self.time(minutes)?,
            symbol: self.symbol,
            before: if is_emptied {
                Before::Emptied
            } else {
                Before::Kept
            },
            order: (flags & REPLICATION == 0)
                .then(|| self.order(id))
                .transpose()?,
            trade: is_new_trade.then(|| self.trade()).transpose()?,
        })
    }

    fn order(&self, id: i64) -> Result<OrderEvent, Fault> {
        let id = unsigned("order id", id)?;
        if self.flags & ADD != 0 {
            let side = match self.flags & (BUY | SELL) {
                BUY => Side::Buy,
                SELL => Side::Sell,
                _ => {
                    return Err(Fault::invalid(
                        "flags",
                        format!("{:#06x}", self.flags),
                        "must say either buy or sell",
                    ));
                }
            };
            return Ok(OrderEvent::Add {
                id,
                side,
                price: self.price("price", self.price)?,
                volume: unsigned("volume", self.volume)?,
                negotiated: self.flags & NON_SYSTEM != 0,
            });
        }
        Ok(match self.flags & (FILL | SNAPSHOT) {
            FILL => OrderEvent::Fill {
                id,
                volume: unsigned("volume", self.volume)?,
            },
            // One row stands for all of the order's fills so far.
            flags if flags & FILL != 0 && self.remainder != 0 => OrderEvent::Change {
                id,
                price: None,
                volume: Some(unsigned("remainder", self.remainder)?),
            },
            _ => OrderEvent::Cancel { id },
        })
    }

    fn trade(&self) -> Result<OrderEvent, Fault> {
        Ok(OrderEvent::Trade {
            price: self.price("trade price", self.trade_price)?,
            volume: unsigned("volume", self.volume)?,
            negotiated: self.flags & NON_SYSTEM != 0,
        })
    }

    fn price(&self, field: &str, steps: i64) -> Result<Price, Fault> {
        let units = self.step.mantissa().checked_mul(steps.into());
        let price =
            units.and_then(|units| Price::from_units(units.try_into().ok()?, self.step.scale()));
        price.ok_or_else(|| {
            Fault::invalid(field, format!("{steps} steps"), "is too large for a price")
        })
    }

    fn time(&self, minutes: &mut Minutes) -> Result<jiff::Timestamp, Fault> {
        let time = unsigned("time", self.time)?;
        let start = || {
            YEAR_ONE
                .checked_add(SignedDuration::from_mins(self.time / 60_000))
                .ok()
        };
        let time = minutes.time(time / 60_000, time % 60_000, start);
        time.ok_or_else(|| Fault::invalid("time", self.time, "is not in the years 1990 to 2099"))
    }
}

fn unsigned(field: &str, value: i64) -> Result<u64, Fault> {
    u64::try_from(value).map_err(|_| Fault::invalid(field, value, "must not be negative"))
}

/// The unpacked bytes, and how many have been read.
struct Input {
    bytes: Bytes,
    position: u64,
}

impl Input {
    #[inline]
    fn peek(&mut self) -> Result<Option<u8>, Fault> {
        let buffer = self
            .bytes
            .fill_buf()
            .map_err(|error| source::fault(&error))?;
        Ok(buffer.first().copied())
    }

    #[inline]
    fn byte(&mut self) -> Result<u8, Fault> {
        let byte = self.peek()?.ok_or_else(source::cut_short)?;
        self.bytes.consume(1);
        self.position += 1;
        Ok(byte)
    }

    fn take(&mut self, count: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes = vec![0; count];
        self.bytes
            .read_exact(&mut bytes)
            .map_err(|error| source::fault(&error))?;
        self.position += count as u64;
        Ok(bytes)
    }

    fn text(&mut self) -> Result<String, Fault> {
        let length = self.leb128(false)?;
        if !(0..=MAX_TEXT_BYTES).contains(&length) {
            return Err(Fault::invalid(
                "length of a text",
                length,
                format!("must be at most {MAX_TEXT_BYTES}"),
            ));
        }
        Ok(String::from_utf8_lossy(&self.take(length as usize)?).into_owned())
    }

    /// Seven bits to a byte, the lowest first.
    #[inline]
    fn leb128(&mut self, is_signed: bool) -> Result<i64, Fault> {
        let mut value = 0;
        for shift in (0..i64::BITS).step_by(7) {
            let byte = self.byte()?;
            value |= i64::from(byte & 0x7f) << shift;
            if byte & 0x80 == 0 {
                let unused = if is_signed {
                    i64::BITS.saturating_sub(shift + 7)
                } else {
                    0
                };
                return Ok(value << unused >> unused);
            }
        }
        Err(Fault::invalid("", "", "has a number of more than 64 bits"))
    }

    fn signed(&mut self) -> Result<i64, Fault> {
        self.leb128(true)
    }

    fn step(&mut self) -> Result<i64, Fault> {
        match self.leb128(false)? {
            SIGNED_STEP => self.signed(),
            step => Ok(step),
        }
    }
}
