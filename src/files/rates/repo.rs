//! The repo market's books, trades and daily volumes, for RUSFAR.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::civil::{Date, DateTime, Time};
use rust_decimal::Decimal;

use super::{DATE, Keyed};
use crate::files::table::{
    Cell, Column, FromCell, Hints, Names, Notation, Percent, Refusal, Row, Table,
};
use crate::market::{Fault, Faults};
use crate::rates::{
    Lot, RepoTenor, Snapshot, WINDOW_END, WINDOW_SECONDS, WINDOW_START, check_volume, quarter_start,
};

const TENOR: Names = &["tenor", "срок"];
const TIME: Names = &["time", "tradetime", "timestamp", "datetime", "время"];
const SIDE: Names = &["side", "buysell", "направление"];
const RATE: Names = &["rate", "reporate", "ставка"];
const VOLUME: Names = &["volume", "value", "объем", "объём"];

impl FromCell for RepoTenor {
    type Value<'t> = Self;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        cell.text.parse().map_err(|_| Refusal::Wrong(Self::RULE))
    }
}

/// A time of day, with its date if the cell has one.
#[derive(Clone, Copy)]
struct Stamp(Option<Date>, Time);

impl FromCell for Stamp {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Date;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        Time::from_cell(cell)
            .map(|time| Self(None, time))
            .or_else(|refusal| {
                if !(cell.text.contains(':') && cell.text.contains([' ', 'T'])) {
                    return Err(refusal);
                }
                DateTime::from_cell(cell).map(|moment| Self(Some(moment.date()), moment.time()))
            })
    }
}

enum Side {
    Bid,
    Ask,
}

impl FromCell for Side {
    type Value<'t> = Self;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        match cell.text.to_lowercase().as_str() {
            "bid" | "buy" | "b" | "покупка" => Ok(Self::Bid),
            "ask" | "offer" | "sell" | "s" | "продажа" => Ok(Self::Ask),
            _ => Err(Refusal::Wrong("must be bid or ask")),
        }
    }
}

/// The book from one time until the next.
#[derive(Default)]
struct Book {
    first_line: u32,
    bids: Vec<Lot>,
    asks: Vec<Lot>,
}

/// Reads the files of one day, and sees that they are of one day.
pub(crate) struct RepoFiles<'h> {
    hints: &'h Hints,
    /// The tenor of a file that has no such column.
    tenor: RepoTenor,
    date: Option<Date>,
    /// What had to be assumed.
    pub(crate) warnings: Vec<String>,
}

/// The columns that books and trades share.
#[derive(Clone, Copy)]
struct Columns {
    date: Column<'static, Date>,
    tenor: Column<'static, RepoTenor>,
    time: Column<'static, Stamp>,
    rate: Column<'static, Percent>,
    volume: Column<'static, Decimal>,
    negotiated: Column<'static, bool>,
}

impl Columns {
    fn of(table: &mut Table) -> Self {
        Self {
            date: table.column(DATE),
            tenor: table.column(TENOR),
            time: table.column(TIME),
            rate: table.column(RATE),
            volume: table.column(VOLUME),
            negotiated: table.column(&["negotiated"]),
        }
    }

    /// The row's lot, unless it is wrong or negotiated.
    fn anonymous_lot(self, row: &mut Row) -> Option<Lot> {
        let (rate, volume, negotiated) = (
            row.required(self.rate),
            row.required(self.volume),
            row.optional(self.negotiated),
        );
        row.check_row(Lot::new(rate?, volume?))
            .filter(|_| negotiated != Some(true))
    }
}

impl<'h> RepoFiles<'h> {
    pub(crate) fn new(hints: &'h Hints, tenor: RepoTenor) -> Self {
        Self {
            hints,
            tenor,
            date: None,
            warnings: Vec::new(),
        }
    }

    /// Each tenor's snapshots. The rows of one time are the whole book, which stands until the next
    /// time; a row with no side, rate or volume is an empty book.
    pub(crate) fn read_books(
        &mut self,
        path: &Path,
    ) -> Result<BTreeMap<RepoTenor, Vec<Snapshot>>, Faults> {
        let mut table = Table::open(path, self.hints, &[TIME, SIDE, RATE, VOLUME])?;
        let (columns, side) = (Columns::of(&mut table), table.column::<Side>(SIDE));
        let mut tenors = BTreeMap::<RepoTenor, BTreeMap<Time, Book>>::new();
        table.rows(|row| {
            let (tenor, time) = self.place(row, columns);
            let is_empty =
                row.is_blank(side) && row.is_blank(columns.rate) && row.is_blank(columns.volume);
            let order = if is_empty {
                None
            } else {
                row.required(side).zip(columns.anonymous_lot(row))
            };
            let book = tenors.entry(tenor?).or_default().entry(time?);
            let book = book.or_insert_with(|| Book {
                first_line: row.line(),
                ..Book::default()
            });
            match order? {
                (Side::Bid, lot) => book.bids.push(lot),
                (Side::Ask, lot) => book.asks.push(lot),
            }
            Some(())
        })?;
        tenors
            .into_iter()
            .map(|(tenor, books)| Ok((tenor, snapshots(&table, books)?)))
            .collect()
    }

    /// Each tenor's anonymous trades in the window. With no column of times, all are taken to be in it.
    pub(crate) fn read_trades(
        &mut self,
        path: &Path,
    ) -> Result<BTreeMap<RepoTenor, Vec<Lot>>, Faults> {
        let mut table = Table::open(path, self.hints, &[RATE, VOLUME])?;
        let columns = Columns::of(&mut table);
        if !columns.time.is_present() {
            self.warnings.push(format!(
                "{} has no column named time, so all its trades are taken to be in the window",
                table.name()
            ));
        }
        let mut tenors = BTreeMap::<_, Vec<_>>::new();
        table.rows_or_none(|row| {
            let ((tenor, time), lot) = (self.place(row, columns), columns.anonymous_lot(row));
            let is_in_window = (WINDOW_START..=WINDOW_END).contains(&time?);
            tenors
                .entry(tenor?)
                .or_default()
                .extend(lot.filter(|_| is_in_window));
            Some(())
        })?;
        Ok(tenors)
    }

    /// The row's tenor and time, once its date has been checked.
    fn place(&mut self, row: &mut Row, columns: Columns) -> (Option<RepoTenor>, Option<Time>) {
        let (date, stamp) = (
            row.optional(columns.date),
            row.required_or(columns.time, Stamp(None, WINDOW_START)),
        );
        row.check(columns.date, self.check_day(date));
        row.check(
            columns.time,
            self.check_day(stamp.and_then(|Stamp(date, _)| date)),
        );
        (
            row.required_or(columns.tenor, self.tenor),
            stamp.map(|Stamp(_, time)| time),
        )
    }

    fn check_day(&mut self, date: Option<Date>) -> Result<(), Fault> {
        match date.map(|date| (date, *self.date.get_or_insert(date))) {
            Some((date, first)) if date != first => {
                let rule =
                    format!("must be of {first}, like the rows before: a fixing is of one day");
                Err(Fault::invalid("", date, rule))
            }
            _ => Ok(()),
        }
    }
}

/// A snapshot sees the latest book whose time is not after its own.
fn snapshots(table: &Table, books: BTreeMap<Time, Book>) -> Result<Vec<Snapshot>, Faults> {
    let snapshots_before = |time: &Time| {
        let elapsed = WINDOW_START.duration_until(*time);
        let seconds = elapsed.as_secs() - i64::from(elapsed.subsec_nanos() == 0);
        seconds.clamp(0, WINDOW_SECONDS.into()) as u32
    };
    let marks: Vec<u32> = books
        .keys()
        .map(snapshots_before)
        .chain([WINDOW_SECONDS])
        .collect();
    let seen = books
        .into_iter()
        .zip(marks.windows(2))
        .filter(|(_, marks)| marks[0] < marks[1]);
    seen.map(|((time, book), marks)| {
        Snapshot::new(book.bids, book.asks, marks[1] - marks[0]).map_err(|faults| {
            let place = |fault| {
                table.fault(
                    book.first_line,
                    TIME[0],
                    time,
                    format!("starts a book with too many levels: {fault}"),
                )
            };
            faults.into_iter().map(place).collect()
        })
    })
    .collect()
}

/// Each tenor's daily volumes of one quarter; `default_tenor` is that of a file with no such column.
pub(crate) fn read_daily_volumes(
    path: &Path,
    hints: &Hints,
    default_tenor: RepoTenor,
) -> Result<BTreeMap<RepoTenor, Vec<Decimal>>, Faults> {
    let mut table = Table::open(path, hints, &[DATE, VOLUME])?;
    let date = table.column::<Date>(DATE);
    let tenor = table.column::<RepoTenor>(TENOR);
    let volume = table.column::<Decimal>(VOLUME);
    let (mut days, mut quarter) = (Keyed::new(), None);
    table.rows(|row| {
        let (day, tenor, roubles) = (
            row.required(date),
            row.required_or(tenor, default_tenor),
            row.required(volume),
        );
        let roubles = row.check(volume, check_volume("", roubles?))?;
        let start = *quarter.get_or_insert(quarter_start(day?));
        if quarter_start(day?) != start {
            row.refuse(
                date,
                format!("must be in the quarter from {start}, as the rows before are"),
            );
        }
        days.insert(row, date, (tenor?, day?), roubles);
        Some(())
    })?;
    let mut tenors = BTreeMap::<_, Vec<_>>::new();
    for ((tenor, _), roubles) in days.into_entries() {
        tenors.entry(tenor).or_default().push(roubles);
    }
    Ok(tenors)
}
