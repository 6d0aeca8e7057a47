//! The exchange's order log of type A. It is far too long for the reader of tables, which holds a whole file.

use std::io::{BufRead, Read};

use jiff::civil::DateTime;

use super::source::{self, Bytes};
use super::{Before, Minutes, Row, Symbols, within};
use crate::market::{Fault, OrderEvent, Price, Side};

const HEADER: &str = "#SYMBOL,SYSTEM,TYPE,MOMENT,ID,ACTION,PRICE,VOLUME,ID_DEAL,PRICE_DEAL";
const COLUMNS: usize = 10;
const MAX_LINE_BYTES: u64 = 1_024;
const MOMENT_DIGITS: usize = 17;

pub(super) struct Reader {
    bytes: Bytes,
    line: Vec<u8>,
    line_number: u64,
    /// Whether `line` is a row that is yet to be given, as in a log with no header.
    is_held: bool,
    separator: u8,
    minutes: Minutes,
    last_trade: Option<u64>,
}

impl Reader {
    pub(super) fn new(bytes: Bytes) -> Result<Self, Fault> {
        let mut reader = Self {
            bytes,
            line: Vec::new(),
            line_number: 0,
            is_held: true,
            separator: b',',
            minutes: Minutes::default(),
            last_trade: None,
        };
        if !reader
            .read_line()
            .map_err(|fault| within(&reader.place(), fault))?
        {
            return Err(Fault::invalid("", "", "is empty"));
        }
        if let Some(text) = reader.line.strip_prefix("\u{feff}".as_bytes()) {
            reader.line = text.to_vec();
        }
        let begins_log = |&separator: &u8| {
            let is_row =
                |cells: &[&[u8]]| cells[3].len() == MOMENT_DIGITS && whole(cells[3]).is_some();
            split(&reader.line, separator).is_ok_and(|cells| is_header(&cells) || is_row(&cells))
        };
        let Some(separator) = b",;\t".iter().copied().find(begins_log) else {
            let rule =
                format!("is not an order log: it must be a QScalp file, or begin with {HEADER}");
            let line = String::from_utf8_lossy(reader.line.trim_ascii());
            return Err(Fault::invalid(reader.place(), line, rule));
        };
        Ok(Self {
            separator,
            ..reader
        })
    }

    pub(super) fn place(&self) -> String {
        format!("line {}", self.line_number)
    }

    /// Reads the next line that is not blank, and says whether there was one.
    fn read_line(&mut self) -> Result<bool, Fault> {
        loop {
            self.line.clear();
            self.line_number += 1;
            let mut bytes = self.bytes.by_ref().take(MAX_LINE_BYTES);
            let read = bytes.read_until(b'\n', &mut self.line);
            match read.map_err(|error| source::fault(&error))? as u64 {
                0 => return Ok(false),
                MAX_LINE_BYTES => {
                    let rule =
                        format!("is no row of an order log: it has {MAX_LINE_BYTES} bytes or more");
                    return Err(Fault::invalid("", "", rule));
                }
                _ if self.line.iter().all(is_filler) => {}
                _ => return Ok(true),
            }
        }
    }

    pub(super) fn next(&mut self, symbols: &mut Symbols) -> Result<Option<Row>, Fault> {
        while std::mem::take(&mut self.is_held) || self.read_line()? {
            let cells = split(&self.line, self.separator);
            // A last line may lack its end, but then it must be seen to be whole.
            let is_whole = |cells: &[&[u8]; COLUMNS]| {
                cells[5] != b"2"
                    || (!cells[9].is_empty() && decimals(cells[9]) >= decimals(cells[6]))
            };
            if !self.line.ends_with(b"\n") && !cells.as_ref().is_ok_and(is_whole) {
                return Err(source::cut_short());
            }
            let cells = cells?;
            match read_row(&cells, symbols, &mut self.minutes, &mut self.last_trade) {
                // Logs that were joined end to end repeat it.
                Err(_) if is_header(&cells) => {}
                row => return row.map(Some),
            }
        }
        Ok(None)
    }
}

fn read_row(
    cells: &[&[u8]; COLUMNS],
    symbols: &mut Symbols,
    minutes: &mut Minutes,
    last_trade: &mut Option<u64>,
) -> Result<Row, Fault> {
    let refuse = |column: usize, rule: &str| {
        let name = HEADER[1..].split(',').nth(column).unwrap_or_default();
        let value = String::from_utf8_lossy(cells[column]);
        Fault::invalid(format!("column {name}"), value, rule)
    };
    let number = |column| {
        whole(cells[column])
            .ok_or_else(|| refuse(column, "must be a whole number of up to 19 digits"))
    };
    let price = |column| {
        price(cells[column]).ok_or_else(|| refuse(column, "must be a price such as 27915.00000"))
    };
    let time = time(cells[3], minutes);
    let time = time.ok_or_else(|| {
        refuse(
            3,
            "must be a time of 17 digits, from the year to the millisecond",
        )
    })?;
    let side = match cells[2] {
        b"B" => Side::Buy,
        b"S" => Side::Sell,
        _ => return Err(refuse(2, "must be B or S")),
    };
    let (id, negotiated, mut trade) = (number(4)?, false, None);
    let order = match cells[5] {
        b"0" => OrderEvent::Cancel { id },
        b"1" => OrderEvent::Add {
            id,
            side,
            price: price(6)?,
            volume: number(7)?,
            negotiated,
        },
        b"2" => {
            let (volume, trade_id, price) = (number(7)?, number(8)?, price(9)?);
            if last_trade.replace(trade_id) != Some(trade_id) {
                trade = Some(OrderEvent::Trade {
                    price,
                    volume,
                    negotiated,
                });
            }
            OrderEvent::Fill { id, volume }
        }
        _ => return Err(refuse(5, "must be 0 (removed), 1 (added) or 2 (traded)")),
    };
    Ok(Row {
        time,
        symbol: symbols.number(cells[0])?,
        before: Before::Unknown,
        order: Some(order),
        trade,
    })
}

#[inline]
fn split(line: &[u8], separator: u8) -> Result<[&[u8]; COLUMNS], Fault> {
    // Every byte is noted, and only a separator moves on: a branch here would be mispredicted at each cell.
    let (mut ends, mut count) = ([0; COLUMNS.next_power_of_two()], 0);
    for (index, &byte) in line.iter().enumerate() {
        ends[count % ends.len()] = index;
        count += usize::from(byte == separator);
    }
    if count + 1 != COLUMNS {
        let rule = format!("must have {COLUMNS} cells, and has {}", count + 1);
        return Err(Fault::invalid("", "", rule));
    }
    ends[count] = line.len();
    let mut start = 0;
    Ok(std::array::from_fn(|column| {
        let cell = &line[std::mem::replace(&mut start, ends[column] + 1)..ends[column]];
        match cell.trim_ascii() {
            [b'"', quoted @ .., b'"'] => quoted,
            plain => plain,
        }
    }))
}

fn is_filler(byte: &u8) -> bool {
    matches!(byte, b',' | b';' | b'\t' | b' ' | b'\r' | b'\n')
}

fn is_header(cells: &[&[u8]]) -> bool {
    let is_name = |(cell, name): (&&[u8], &str)| {
        let cell = String::from_utf8_lossy(cell);
        cell.trim_start_matches(['\u{feff}', '#'])
            .eq_ignore_ascii_case(name)
    };
    cells.iter().zip(HEADER[1..].split(',')).all(is_name)
}

#[inline]
fn whole(text: &[u8]) -> Option<u64> {
    let digits = Some(text).filter(|text| (1..=19).contains(&text.len()))?;
    atoi_simd::parse_pos::<u64, false>(digits).ok()
}

fn decimals(text: &[u8]) -> usize {
    let from_end = text.iter().rev().position(|byte| b".,".contains(byte));
    from_end.unwrap_or(0)
}

#[inline]
fn price(text: &[u8]) -> Option<Price> {
    let (sign, digits) = text.strip_prefix(b"-").map_or((1, text), |rest| (-1, rest));
    let scale = decimals(digits);
    let units = match digits.split_at(digits.len() - scale) {
        (_, []) => whole(digits)?,
        (before, after) => {
            let before = whole(&before[..before.len() - 1])?;
            before
                .checked_mul(10_u64.checked_pow(scale as u32)?)?
                .checked_add(whole(after)?)?
        }
    };
    Price::from_units(sign * i64::try_from(units).ok()?, scale as u32)
}

#[inline]
fn time(text: &[u8], minutes: &mut Minutes) -> Option<jiff::Timestamp> {
    let moment = whole(text).filter(|_| text.len() == MOMENT_DIGITS)?;
    let minute = moment / 100_000;
    minutes.time(minute, moment % 100_000, || {
        let part = |below: u64| (minute / below % 100) as i8;
        let year = (minute / 100_000_000) as i16;
        DateTime::new(
            year,
            part(1_000_000),
            part(10_000),
            part(100),
            part(1),
            0,
            0,
        )
        .ok()
    })
}
