//! All that a fixing takes from its window, as sums that another server can carry on from.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::repo::weighted_rate;
use super::{Exact, Lot, Quoted, RepoTenor, Snapshot};

/// One tenor's sums over the seconds so far.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TenorSums {
    pub two_sided_count: u32,
    pub tight_count: u32,
    /// The sum of the two-sided snapshots' mids.
    pub mids: Exact,
    pub volume: Decimal,
    pub trades_rate: Option<Exact>,
}

impl Default for TenorSums {
    fn default() -> Self {
        Self {
            two_sided_count: 0,
            tight_count: 0,
            mids: Exact::whole(0),
            volume: Decimal::ZERO,
            trades_rate: None,
        }
    }
}

impl TenorSums {
    /// Adds books, each with the seconds for which it stood.
    pub fn add_books<'b>(
        &mut self,
        tenor: RepoTenor,
        books: impl Iterator<Item = (&'b Quoted, u32)>,
    ) {
        let mids = books.map(|(book, seconds)| {
            self.two_sided_count += seconds;
            if book.spread <= tenor.widest_spread() {
                self.tight_count += seconds;
            }
            book.mid.clone() * Exact::whole(seconds)
        });
        self.mids = mids.sum::<Exact>() + self.mids.clone();
    }

    /// Takes a list of the window's trades from its start. Trades are never taken back, so a list with
    /// less volume than an earlier one lacks some, and is passed over. Says whether it was taken.
    pub fn take_trades(&mut self, trades: &[Lot]) -> bool {
        let volume: Decimal = trades.iter().map(|trade| trade.volume()).sum();
        let is_whole = volume >= self.volume;
        if is_whole {
            (self.volume, self.trades_rate) = (volume, weighted_rate(trades, false));
        }
        is_whole
    }
}

/// A day's window, up to one of its seconds.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct WindowSums {
    pub date: Date,
    /// The second of the last snapshot, counted from the start.
    pub last_second: u32,
    /// At any of these that a tenor's sums do not count, its book lacked a side.
    pub snapshot_count: u32,
    pub tenors: BTreeMap<RepoTenor, TenorSums>,
}

impl WindowSums {
    pub fn new(date: Date) -> Self {
        Self {
            date,
            last_second: 0,
            snapshot_count: 0,
            tenors: BTreeMap::new(),
        }
    }

    /// Adds one second of a tenor's book, and keeps the sum short.
    pub fn add_second(&mut self, tenor: RepoTenor, snapshot: &Snapshot) {
        let sums = self.tenors.entry(tenor).or_default();
        sums.add_books(tenor, snapshot.quoted.iter().map(|book| (book, 1)));
        sums.mids.shorten();
    }
}
