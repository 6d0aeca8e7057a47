//! Repo books, trades and fixings.

use super::read_exact;
use super::window::{read_quotient, write_quotient};
use crate::market::{Fault, Faults};
use crate::proto::{journal, v1};
use crate::rates::{
    self, Lot, MAX_QUARTER_DAYS, MAX_TRADES, Quoted, RepoTenor, Rusfar, Snapshot, WINDOW_SECONDS,
};
use crate::wire::{read_enum, read_list};

/// Orders on one side of one book, before equal rates are merged.
const MAX_BOOK_LOTS: usize = 10_000;

pub(crate) fn read_tenor(number: i32) -> Result<RepoTenor, Fault> {
    read_enum(number, |message| {
        RepoTenor::ALL
            .iter()
            .copied()
            .find(|&tenor| write_tenor(tenor) == message)
    })
}

pub(crate) fn write_tenor(tenor: RepoTenor) -> v1::RepoTenor {
    match tenor {
        RepoTenor::Overnight => v1::RepoTenor::Overnight,
        RepoTenor::OneWeek => v1::RepoTenor::OneWeek,
        RepoTenor::TwoWeeks => v1::RepoTenor::TwoWeeks,
        RepoTenor::OneMonth => v1::RepoTenor::OneMonth,
        RepoTenor::TwoMonths => v1::RepoTenor::TwoMonths,
        RepoTenor::ThreeMonths => v1::RepoTenor::ThreeMonths,
    }
}

pub(crate) fn calculate_rusfar(
    request: &v1::CalculateRusfarRequest,
) -> Result<v1::CalculateRusfarResponse, Faults> {
    let mut faults = Faults::default();
    let tenor = faults.keep_under("tenor", read_tenor(request.tenor));
    let books = faults.keep_under(
        "books",
        read_list(&request.books, WINDOW_SECONDS as usize, read_book),
    );
    let trades = faults.keep_under("trades", read_trades(&request.trades));
    let volumes = read_list(
        &request.previous_quarter_volumes,
        MAX_QUARTER_DAYS,
        read_exact,
    );
    let volumes = faults.keep_under("previous_quarter_volumes", volumes);
    let ((tenor, books), (trades, volumes)) =
        faults.finish(tenor.zip(books).zip(trades.zip(volumes)))?;
    let fixing = rates::rusfar(tenor, &books, &trades, &volumes)?;
    Ok(v1::CalculateRusfarResponse {
        calculation: Some(write_rusfar(&fixing)),
    })
}

fn read_book(book: &v1::RepoBook) -> Result<Snapshot, Faults> {
    let mut faults = Faults::default();
    let bids = faults.keep_under("bids", read_list(&book.bids, MAX_BOOK_LOTS, read_lot));
    let asks = faults.keep_under("asks", read_list(&book.asks, MAX_BOOK_LOTS, read_lot));
    let (bids, asks) = faults.finish(bids.zip(asks))?;
    Snapshot::new(bids, asks, book.seconds)
}

pub(crate) fn read_trades(trades: &[v1::RepoLot]) -> Result<Vec<Lot>, Faults> {
    read_list(trades, MAX_TRADES, read_lot)
}

fn read_lot(lot: &v1::RepoLot) -> Result<Lot, Faults> {
    let mut faults = Faults::default();
    let rate = faults.keep_under("rate", read_exact(&lot.rate));
    let volume = faults.keep_under("volume", read_exact(&lot.volume));
    let (rate, volume) = faults.finish(rate.zip(volume))?;
    Lot::new(rate, volume)
}

pub(crate) fn write_lot(lot: Lot) -> v1::RepoLot {
    v1::RepoLot {
        rate: lot.rate().to_string(),
        volume: lot.volume().to_string(),
    }
}

pub(crate) fn write_rusfar(fixing: &Rusfar) -> v1::RusfarCalculation {
    v1::RusfarCalculation {
        fixing: fixing.fixing.map(|rate| rate.to_string()),
        rate: fixing.rate,
        orders_rate: fixing.orders_rate,
        trades_rate: fixing.trades_rate,
        volume: fixing.volume.to_string(),
        typical_volume: fixing.typical_volume,
        trades_weight: fixing.trades_weight,
        needs_review: fixing.needs_review,
        snapshot_count: fixing.snapshot_count,
        two_sided_count: fixing.two_sided_count,
        tight_share: fixing.tight_share,
    }
}

pub(crate) fn read_snapshot(snapshot: &journal::RepoSnapshot) -> Result<Snapshot, Fault> {
    let read_mid = |mid: &journal::RepoMid| {
        let spread = read_exact(&mid.spread).map_err(|fault| fault.under("mid.spread"))?;
        let mid =
            read_quotient(&mid.numerator, &mid.denominator).map_err(|fault| fault.under("mid"))?;
        Ok::<_, Fault>(Quoted { mid, spread })
    };
    Ok(Snapshot {
        seconds: snapshot.seconds,
        quoted: snapshot.mid.as_ref().map(read_mid).transpose()?,
    })
}

pub(crate) fn write_snapshot(snapshot: &Snapshot) -> journal::RepoSnapshot {
    let write_mid = |quoted: &Quoted| {
        let v1::Quotient {
            numerator,
            denominator,
        } = write_quotient(&quoted.mid);
        journal::RepoMid {
            numerator,
            denominator,
            spread: quoted.spread.to_string(),
        }
    };
    journal::RepoSnapshot {
        seconds: snapshot.seconds,
        mid: snapshot.quoted.as_ref().map(write_mid),
    }
}

impl v1::RusfarFixing {
    /// What an operator should know before relying on it, each worded to follow its name.
    pub(crate) fn doubts(&self) -> Vec<String> {
        let Some(calculation) = &self.calculation else {
            let lacks_q = self.status() == v1::RusfarStatus::NoTypicalVolume;
            return Vec::from_iter(lacks_q.then(|| {
                "needs Q: none was given, and there is no whole quarter of history".to_owned()
            }));
        };
        let count = calculation.snapshot_count;
        let cause = if self.restart_time.is_some() {
            ", after a restart"
        } else {
            ""
        };
        let has = |cause| self.review_causes().any(|given| given == cause);
        let is_poor = has(v1::ReviewCause::PoorCoverage);
        // A fixing of the first rules names no cause, and had only this one.
        let is_apart = has(v1::ReviewCause::RatesApart) || (calculation.needs_review && !is_poor);
        let review = if is_poor { "needs review: it " } else { "" };
        let doubts = [
            is_apart
                .then(|| "needs review: R_orders is more than 5% away from R_trades".to_owned()),
            calculation
                .fixing
                .is_none()
                .then(|| "had neither a two-sided book nor a trade".to_owned()),
            (count < WINDOW_SECONDS)
                .then(|| format!("{review}rests on {count} of {WINDOW_SECONDS} snapshots{cause}")),
            self.daily_volume.is_none().then(|| {
                "may lack trades: the feed was not trusted at 12:30, or did not repeat them"
                    .to_owned()
            }),
        ];
        doubts.into_iter().flatten().collect()
    }
}
