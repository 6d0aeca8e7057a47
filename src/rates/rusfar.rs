//! The RUSFAR fixing (section 8).

use std::fmt;

use jiff::civil::{Date, Time, time};
use rust_decimal::Decimal;

use super::{Exact, Lot, RepoTenor, Snapshot, TenorSums};
use crate::market::{Calendar, Fault, Faults};

/// Trades count from this time; the first snapshot is a second later.
pub(crate) const WINDOW_START: Time = time(11, 30, 0, 0);
/// The time of the last snapshot and of the last trade that counts.
pub(crate) const WINDOW_END: Time = time(12, 30, 0, 0);
pub(crate) const WINDOW_SECONDS: u32 = 3600;
/// Q is at least this.
const LEAST_TYPICAL_VOLUME_ROUBLES: u64 = 1_000_000_000;
/// The orders' rate may be this far from the trades', in percent of the latter, without a review.
const REVIEW_PERCENT: u32 = 5;
pub(crate) const MAX_TRADES: usize = 1_000_000;
pub(crate) const MAX_QUARTER_DAYS: usize = 92;

/// A fixing, with the values that led to it. Rates are in percent and volumes in roubles.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Rusfar {
    /// The published rate, to two decimals; absent with neither a two-sided book nor a trade.
    pub fixing: Option<Decimal>,
    /// R, before rounding.
    pub rate: Option<f64>,
    /// R_orders, the mean of the mids.
    pub orders_rate: Option<f64>,
    /// R_trades, the volume-weighted rate of the trades.
    pub trades_rate: Option<f64>,
    /// V, the volume of the trades.
    pub volume: Decimal,
    /// Q, the previous quarter's mean daily volume, and at least a billion.
    pub typical_volume: f64,
    /// q = V/(V + Q), the weight of the trades.
    pub trades_weight: f64,
    /// Whether R_orders is more than 5% away from R_trades.
    pub needs_review: bool,
    /// The seconds at which the book was seen.
    pub snapshot_count: u32,
    /// Those at which it had both sides, and so counted.
    pub two_sided_count: u32,
    /// The share of the two-sided snapshots that were as tight as market makers undertake.
    pub tight_share: Option<f64>,
}

/// The fixing of one tenor, from the window's snapshots and trades and the previous quarter's daily volumes.
pub fn rusfar(
    tenor: RepoTenor,
    snapshots: &[Snapshot],
    trades: &[Lot],
    previous_quarter_volumes: &[Decimal],
) -> Result<Rusfar, Faults> {
    check(snapshots, trades, previous_quarter_volumes)?;
    let mut sums = TenorSums::default();
    sums.add_books(tenor, snapshots.iter().filter_map(Snapshot::two_sided));
    sums.take_trades(trades);
    let snapshot_count = snapshots.iter().map(|snapshot| snapshot.seconds).sum();
    Ok(rusfar_of_sums(
        sums,
        snapshot_count,
        previous_quarter_volumes,
    ))
}

pub(crate) fn rusfar_of_sums(
    sums: TenorSums,
    snapshot_count: u32,
    previous_quarter_volumes: &[Decimal],
) -> Rusfar {
    let TenorSums {
        two_sided_count,
        tight_count,
        mids,
        volume,
        trades_rate,
    } = sums;
    let orders_rate = (two_sided_count > 0).then(|| mids / Exact::whole(two_sided_count));
    let typical_volume = typical_volume(previous_quarter_volumes);
    let weight = Exact::from(volume) / (Exact::from(volume) + typical_volume.clone());

    let (rate, needs_review) = match (orders_rate.clone(), trades_rate.clone()) {
        (Some(orders), Some(trades)) => {
            let gap = orders - trades.clone();
            // Multiplied out, the test also holds where the trades' rate is zero.
            let is_far = gap.clone().abs() * Exact::whole(100)
                > trades.clone().abs() * Exact::whole(REVIEW_PERCENT);
            (
                Some(trades + gap * (Exact::whole(1) - weight.clone())),
                is_far,
            )
        }
        (orders, trades) => (orders.or(trades), false),
    };
    Rusfar {
        fixing: rate.as_ref().and_then(|rate| rate.round(2)),
        rate: rate.as_ref().map(Exact::to_f64),
        orders_rate: orders_rate.as_ref().map(Exact::to_f64),
        trades_rate: trades_rate.as_ref().map(Exact::to_f64),
        volume: volume.normalize(),
        typical_volume: typical_volume.to_f64(),
        trades_weight: weight.to_f64(),
        needs_review,
        snapshot_count,
        two_sided_count,
        tight_share: (two_sided_count > 0)
            .then(|| f64::from(tight_count) / f64::from(two_sided_count)),
    }
}

fn check(snapshots: &[Snapshot], trades: &[Lot], volumes: &[Decimal]) -> Result<(), Faults> {
    Fault::check_limit("trades", trades.len(), MAX_TRADES)?;
    Fault::check_limit("previous_quarter_volumes", volumes.len(), MAX_QUARTER_DAYS)?;
    let mut faults = Faults::default();
    let seconds: u64 = snapshots
        .iter()
        .map(|snapshot| u64::from(snapshot.seconds))
        .sum();
    if seconds > WINDOW_SECONDS.into() {
        let rule = format!("must together last no more than the window's {WINDOW_SECONDS} seconds");
        faults.add(Fault::invalid("books", format!("{seconds} seconds"), rule));
    }
    for (index, volume) in volumes
        .iter()
        .enumerate()
        .filter(|(_, volume)| **volume < Decimal::ZERO)
    {
        faults.add(Fault::invalid(
            format!("previous_quarter_volumes[{index}]"),
            volume,
            "must not be negative",
        ));
    }
    faults.check()
}

fn typical_volume(volumes: &[Decimal]) -> Exact {
    let traded = || volumes.iter().filter(|volume| !volume.is_zero());
    let mean = traded().map(|&volume| Exact::from(volume)).sum::<Exact>()
        / Exact::whole(traded().count().max(1));
    let least = Exact::whole(LEAST_TYPICAL_VOLUME_ROUBLES);
    if mean > least { mean } else { least }
}

/// The first day of the calendar quarter that holds `date`.
pub(crate) fn quarter_start(date: Date) -> Date {
    jiff::civil::date(date.year(), (date.month() - 1) / 3 * 3 + 1, 1)
}

/// Why a day has no fixing, whatever is quoted or traded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DayOff {
    /// The exchange does not trade.
    NotTradingDay,
    /// It trades, but the day is not a working day.
    NotWorkingDay,
    /// The day is a working Saturday or Sunday.
    WorkingWeekend,
    /// The day is the year's last trading day.
    LastTradingDayOfYear,
}

impl DayOff {
    /// The reason that `date` has no fixing, if there is one.
    pub fn on(date: Date, calendar: &Calendar) -> Option<Self> {
        if !calendar.is_trading_day(date) {
            Some(Self::NotTradingDay)
        } else if !calendar.is_working_day(date) {
            Some(Self::NotWorkingDay)
        } else if Calendar::is_weekend(date) {
            Some(Self::WorkingWeekend)
        } else {
            (calendar.next_trading_day(date).year() > date.year())
                .then_some(Self::LastTradingDayOfYear)
        }
    }
}

impl fmt::Display for DayOff {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::NotTradingDay => "not a trading day",
            Self::NotWorkingDay => "not a working day",
            Self::WorkingWeekend => "a working Saturday or Sunday",
            Self::LastTradingDayOfYear => "the year's last trading day",
        })
    }
}
