//! The repo market as RUSFAR sees it: tenors, lots, and the book reduced to its mid.

use std::cmp::Reverse;
use std::fmt;
use std::str::FromStr;

use num_bigint::BigInt;
use rust_decimal::Decimal;

use super::{Exact, WINDOW_SECONDS, check_rate};
use crate::market::{Fault, Faults};

/// Most distinct rates on one side of a book. Each costs the exact mid one more bit.
pub(crate) const MAX_BOOK_LEVELS: usize = 256;
/// The largest lot, in roubles.
const MAX_VOLUME_ROUBLES: u64 = 10_u64.pow(18);

/// The term of a repo; each has its own fixing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum RepoTenor {
    /// `ON`.
    Overnight,
    /// `1W`.
    OneWeek,
    /// `2W`.
    TwoWeeks,
    /// `1M`.
    OneMonth,
    /// `2M`.
    TwoMonths,
    /// `3M`.
    ThreeMonths,
}

impl RepoTenor {
    /// Every tenor, shortest first.
    pub const ALL: &[Self] = &[
        Self::Overnight,
        Self::OneWeek,
        Self::TwoWeeks,
        Self::OneMonth,
        Self::TwoMonths,
        Self::ThreeMonths,
    ];

    /// What a refusal says of any other name.
    pub(crate) const RULE: &str = "must be ON, 1W, 2W, 1M, 2M or 3M";

    /// The widest quote that market makers undertake to show, in points.
    pub fn widest_spread(self) -> Decimal {
        Decimal::new([50, 75, 80, 90, 100, 110][self as usize], 2)
    }

    pub(crate) fn name(self) -> &'static str {
        ["ON", "1W", "2W", "1M", "2M", "3M"][self as usize]
    }
}

impl FromStr for RepoTenor {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        let tenor = Self::ALL
            .iter()
            .find(|tenor| tenor.name().eq_ignore_ascii_case(text));
        tenor
            .copied()
            .ok_or_else(|| Fault::invalid("", text, Self::RULE))
    }
}

impl fmt::Display for RepoTenor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.name())
    }
}

/// Roubles at a rate: an order, a level of the book or a trade.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Lot {
    rate: Decimal,
    volume: Decimal,
}

impl Lot {
    /// Checks a rate in percent and a volume in roubles.
    pub fn new(rate: Decimal, volume: Decimal) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        faults.keep(check_rate("rate", rate));
        if volume <= Decimal::ZERO {
            faults.add(Fault::invalid("volume", volume, "must be positive"));
        } else {
            faults.keep(check_volume("volume", volume));
        }
        faults.finish(Some(Self { rate, volume }))
    }

    /// The rate, in percent.
    pub fn rate(self) -> Decimal {
        self.rate
    }

    /// The volume, in roubles.
    pub fn volume(self) -> Decimal {
        self.volume
    }
}

/// Passes roubles that are not negative, and whole kopecks, so that a day's sum of them is exact.
pub(crate) fn check_volume(field: &str, volume: Decimal) -> Result<Decimal, Fault> {
    let rule = if volume < Decimal::ZERO {
        "must not be negative".to_owned()
    } else if volume > MAX_VOLUME_ROUBLES.into() {
        format!("must be at most {MAX_VOLUME_ROUBLES} roubles")
    } else if volume.scale() > 2 && volume.normalize().scale() > 2 {
        "must be in roubles, with at most two decimals".to_owned()
    } else {
        return Ok(volume);
    };
    Err(Fault::invalid(field, volume, rule))
}

/// The book over one or more seconds in which it stood still.
#[derive(Debug, Clone, PartialEq)]
pub struct Snapshot {
    pub(crate) seconds: u32,
    /// Absent if the book lacked a side.
    pub(crate) quoted: Option<Quoted>,
}

/// All that the fixing needs of a two-sided book.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Quoted {
    pub mid: Exact,
    /// The best ask less the best bid.
    pub spread: Decimal,
}

impl Snapshot {
    /// The book and its seconds, if it had both sides.
    pub(crate) fn two_sided(&self) -> Option<(&Quoted, u32)> {
        Some((self.quoted.as_ref()?, self.seconds))
    }

    /// Reduces a book that stood for `seconds`. The lots may come in any order, and share rates.
    pub fn new(mut bids: Vec<Lot>, mut asks: Vec<Lot>, seconds: u32) -> Result<Self, Faults> {
        bids.sort_unstable_by_key(|lot| Reverse(lot.rate));
        asks.sort_unstable_by_key(|lot| lot.rate);
        let mut faults = Faults::default();
        faults.keep(Fault::check_limit(
            "bids",
            levels(&bids).count(),
            MAX_BOOK_LEVELS,
        ));
        faults.keep(Fault::check_limit(
            "asks",
            levels(&asks).count(),
            MAX_BOOK_LEVELS,
        ));
        if !(1..=WINDOW_SECONDS).contains(&seconds) {
            faults.add(Fault::invalid(
                "seconds",
                seconds,
                format!("must be from 1 to {WINDOW_SECONDS}"),
            ));
        }
        faults.check()?;
        let quoted = weighted_rate(&bids, true)
            .zip(weighted_rate(&asks, true))
            .map(|(bid, ask)| Quoted {
                mid: (bid + ask) / Exact::whole(2),
                spread: asks[0].rate - bids[0].rate,
            });
        Ok(Self { seconds, quoted })
    }
}

fn levels(lots: &[Lot]) -> impl Iterator<Item = &[Lot]> {
    lots.chunk_by(|left, right| left.rate == right.rate)
}

/// Σ rate·volume·weight / Σ volume·weight. With `halving`, each level weighs half as much as the one
/// before; doubling the sums so far does the same in whole numbers.
pub(super) fn weighted_rate(lots: &[Lot], halving: bool) -> Option<Exact> {
    let rate_scale = lots.iter().map(|lot| lot.rate.scale()).max()?;
    let volume_scale = lots.iter().map(|lot| lot.volume.scale()).max()?;
    let (mut amount, mut volume) = (BigInt::ZERO, BigInt::ZERO);
    for level in levels(lots) {
        let level_volume: BigInt = level
            .iter()
            .map(|lot| in_units(lot.volume, volume_scale))
            .sum();
        amount <<= u8::from(halving);
        volume <<= u8::from(halving);
        volume += &level_volume;
        amount += level_volume * in_units(level[0].rate, rate_scale);
    }
    Exact::new(amount, volume * 10_u128.pow(rate_scale))
}

fn in_units(value: Decimal, scale: u32) -> BigInt {
    BigInt::from(value.mantissa()) * 10_u128.pow(scale - value.scale())
}
