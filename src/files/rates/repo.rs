//! The repo market's books, trades and daily volumes, for RUSFAR.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::civil::{Date, DateTime, Time};
use rust_decimal::Decimal;

use super::tenor::Tenors;
use super::{DATE, Keyed, RateFiles, Usual};
use crate::files::table::{
    Cell, Column, FromCell, Names, Notation, Percent, Refusal, Row, Table, Unit, Units,
};
use crate::market::{Fault, Faults};
use crate::rates::{
    Lot, RepoTenor, Snapshot, WINDOW_END, WINDOW_SECONDS, WINDOW_START, check_volume, quarter_start,
};

const TIME: Names = &["time", "tradetime", "timestamp", "datetime", "время"];
const SIDE: Names = &["side", "buysell", "направление"];
const RATE: Names = &["rate", "reporate", "ставка", "ставка репо"];
/// In the exchange's tables a value is in roubles, and a volume beside it is in lots.
const VOLUME: Names = &[
    "value",
    "repovalue",
    "сумма репо",
    "сумма",
    "volume",
    "объем",
];
const ROUBLES: Units = &[(Unit::Roubles, 0)];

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
    files: RateFiles<'h>,
    /// The tenor of a file that has no such column.
    tenor: RepoTenor,
    date: Option<Date>,
}

/// The columns that books and trades share.
#[derive(Clone, Copy)]
struct Columns {
    date: Column<'static, Date>,
    time: Column<'static, Stamp>,
    rate: Column<'static, Percent>,
    volume: Column<'static, Decimal>,
    negotiated: Column<'static, bool>,
}

impl Columns {
    fn of(table: &mut Table) -> Self {
        Self {
            date: table.column(DATE),
            time: table.column(TIME),
            rate: table.column(RATE),
            volume: table.column_in(VOLUME, ROUBLES),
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
    pub(crate) fn new(files: RateFiles<'h>, tenor: RepoTenor) -> Self {
        Self {
            files,
            tenor,
            date: None,
        }
    }

    /// Each tenor's snapshots. The rows of one time are the whole book, which stands until the next
    /// time; a row with no side, rate or volume is an empty book.
    pub(crate) fn read_books(
        &mut self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<RepoTenor, Vec<Snapshot>>, Faults> {
        let mut table = Table::open_pages(pages, self.files.hints, &[TIME, SIDE, RATE, VOLUME])?;
        let (columns, side) = (Columns::of(&mut table), table.column::<Side>(SIDE));
        let mut terms = Tenors::of(&mut table, self.tenor);
        let mut tenors = BTreeMap::<RepoTenor, BTreeMap<Time, Book>>::new();
        table.rows(|row| {
            let (tenor, time) = (terms.read(row), self.time(row, columns));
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
        self.review(&table, columns, &terms);
        tenors
            .into_iter()
            .map(|(tenor, books)| Ok((tenor, snapshots(&table, books)?)))
            .collect()
    }

    /// Each tenor's anonymous trades in the window. With no column of times, all are taken to be in it.
    pub(crate) fn read_trades(
        &mut self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<RepoTenor, Vec<Lot>>, Faults> {
        let mut table = Table::open_pages(pages, self.files.hints, &[RATE, VOLUME])?;
        let columns = Columns::of(&mut table);
        let mut terms = Tenors::of(&mut table, self.tenor);
        let number = table.column::<&str>(&["tradeno", "номер сделки"]);
        if !columns.time.is_present() {
            (self.files.warn)(format!(
                "{} has no column named time, so all its trades are taken to be in the window",
                table.name()
            ));
        }
        let mut tenors = BTreeMap::<_, Vec<_>>::new();
        let (mut numbers, mut repeats) = (Keyed::new(), 0);
        table.rows_or_none(|row| {
            let (tenor, time) = (terms.read(row), self.time(row, columns));
            let lot = columns.anonymous_lot(row);
            if let Some(key) = row.optional(number)
                && !numbers.insert(row, number, (tenor, key), (time, lot))
            {
                repeats += 1;
                return None;
            }
            let is_in_window = (WINDOW_START..=WINDOW_END).contains(&time?);
            tenors
                .entry(tenor?)
                .or_default()
                .extend(lot.filter(|_| is_in_window));
            Some(())
        })?;
        self.files.warn_of((repeats > 0).then(|| {
            format!(
                "{}: trades whose number comes again are counted once; rows left out: {repeats}",
                table.name()
            )
        }));
        self.review(&table, columns, &terms);
        if tenors.values().all(Vec::is_empty) {
            let window = format!("from {WINDOW_START} to {WINDOW_END}");
            (self.files.warn)(format!(
                "{} has no trade that counts, {window}",
                table.name()
            ));
        }
        Ok(tenors)
    }

    /// Each tenor's daily volumes of one quarter.
    pub(crate) fn read_daily_volumes(
        &self,
        pages: &[impl AsRef<Path>],
    ) -> Result<BTreeMap<RepoTenor, Vec<Decimal>>, Faults> {
        let mut table = Table::open_pages(pages, self.files.hints, &[DATE, VOLUME])?;
        let date = table.column::<Date>(DATE);
        let mut terms = Tenors::of(&mut table, self.tenor);
        let volume = table.column_in::<Decimal>(VOLUME, ROUBLES);
        let (mut days, mut quarter) = (Keyed::new(), None);
        table.rows(|row| {
            let (day, tenor, roubles) = (row.required(date), terms.read(row), row.required(volume));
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
        self.files.warn_of(table.unused_warning());
        self.files.warn_of(terms.warning(&table));
        self.files
            .review_largest(&table, volume, Usual::DAILY_VOLUME);
        let mut tenors = BTreeMap::<_, Vec<_>>::new();
        for ((tenor, _), roubles) in days.into_entries() {
            tenors.entry(tenor).or_default().push(roubles);
        }
        Ok(tenors)
    }

    fn review(&self, table: &Table, columns: Columns, terms: &Tenors) {
        self.files.warn_of(table.unused_warning());
        self.files.warn_of(terms.warning(table));
        self.files.review(table, columns.rate, Usual::RATE);
        self.files
            .review_largest(table, columns.volume, Usual::LARGEST_LOT);
    }

    /// The row's time, once its date has been checked.
    fn time(&mut self, row: &mut Row, columns: Columns) -> Option<Time> {
        let (date, stamp) = (
            row.optional(columns.date),
            row.required_or(columns.time, Stamp(None, WINDOW_START)),
        );
        row.check(columns.date, self.check_day(date));
        row.check(
            columns.time,
            self.check_day(stamp.and_then(|Stamp(date, _)| date)),
        );
        stamp.map(|Stamp(_, time)| time)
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
