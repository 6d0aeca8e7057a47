//! A portfolio's net positions, sorted so that each asset's, future's and series' lie together.

use super::scenarios::{AssetScenarios, FutureScenarios, Strike};
use super::{FutureInputs, SeriesInputs};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Call,
    Put,
}

impl Side {
    /// What the option gains for each unit of F once it is exercised.
    #[inline(always)]
    pub fn sign(self) -> f64 {
        1.0 - 2.0 * f64::from(self as u8)
    }

    /// Whether the option becomes a future if its series expires at `price`.
    #[inline(always)]
    pub fn is_exercised(self, strike: f64, price: f64) -> bool {
        (strike <= price) == (self == Self::Call)
    }
}

/// An instrument's place in its market, in 16 bits each: the asset, the future, the series counted
/// from 1 or else 0, and the strike with the side. A future therefore sorts just before its options.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Instrument(u64);

impl Instrument {
    pub fn of_future(asset: usize, future: usize) -> Self {
        Self((asset as u64) << 48 | (future as u64) << 32)
    }

    pub fn with_series(self, series: usize) -> Self {
        Self(self.0 | (series as u64 + 1) << 16)
    }

    pub fn with_option(self, strike: usize, side: Side) -> Self {
        Self(self.0 | (strike as u64) << 1 | side as u64)
    }

    pub fn asset(self) -> usize {
        (self.0 >> 48) as usize
    }

    pub fn future(self) -> usize {
        usize::from((self.0 >> 32) as u16)
    }

    pub fn is_option(self) -> bool {
        (self.0 >> 16) as u16 > 0
    }

    pub fn series(self) -> usize {
        usize::from((self.0 >> 16) as u16) - 1
    }

    pub fn strike(self) -> usize {
        usize::from(self.0 as u16 >> 1)
    }

    pub fn side(self) -> Side {
        if self.0 & 1 == 0 {
            Side::Call
        } else {
            Side::Put
        }
    }
}

/// The net position in one instrument. A double holds any sum of quantities exactly.
#[derive(Debug, Clone, Copy)]
pub(super) struct NetPosition {
    pub instrument: Instrument,
    pub quantity: f64,
}

/// Sorts the positions, adds up those in one instrument, and drops those that come to nothing.
pub(super) fn net(positions: &mut Vec<NetPosition>) {
    positions.sort_unstable_by_key(|position| position.instrument);
    positions.dedup_by(|later, first| {
        let is_repeat = later.instrument == first.instrument;
        if is_repeat {
            first.quantity += later.quantity;
        }
        is_repeat
    });
    positions.retain(|position| position.quantity != 0.0);
}

/// Runs of positions whose instruments agree above their lowest `bits`.
#[inline(always)]
fn runs(positions: &[NetPosition], bits: u32) -> impl Iterator<Item = &[NetPosition]> {
    positions.chunk_by(move |one, other| (one.instrument.0 ^ other.instrument.0) >> bits == 0)
}

#[inline(always)]
pub(super) fn by_asset(positions: &[NetPosition]) -> impl Iterator<Item = &[NetPosition]> {
    runs(positions, 48)
}

/// What a portfolio holds of one future and its options.
#[derive(Clone, Copy)]
pub(super) struct Holding<'a> {
    pub asset: &'a AssetScenarios,
    /// The future's place in its asset.
    pub index: usize,
    pub future: &'a FutureScenarios,
    /// Q.
    pub quantity: f64,
    pub options: &'a [NetPosition],
}

/// The contracts that a holding leaves open to a move of the price (sections 11.3 and 11.4).
#[derive(Debug, Clone, Copy)]
pub(super) struct OpenContracts {
    /// Those that lose in a rise.
    pub short: f64,
    /// Those that lose in a fall.
    pub long: f64,
    /// The short options that nothing covers.
    pub uncovered: f64,
}

impl<'a> Holding<'a> {
    /// The holdings among one asset's positions.
    #[inline(always)]
    pub fn all(
        asset: &'a AssetScenarios,
        positions: &'a [NetPosition],
    ) -> impl Iterator<Item = Self> {
        runs(positions, 32).map(move |run| {
            let (index, has_future) = (run[0].instrument.future(), !run[0].instrument.is_option());
            Self {
                asset,
                index,
                future: &asset.futures[index],
                quantity: if has_future { run[0].quantity } else { 0.0 },
                options: &run[usize::from(has_future)..],
            }
        })
    }

    #[inline(always)]
    pub fn inputs(&self) -> &'a FutureInputs {
        &self.asset.inputs.futures[self.index]
    }

    /// Each series with the options that are held of it.
    #[inline(always)]
    pub fn by_series(&self) -> impl Iterator<Item = (&'a SeriesInputs, &'a [NetPosition])> {
        let series = &self.inputs().series;
        self.runs_of_series()
            .map(|run| (&series[run[0].instrument.series()], run))
    }

    #[inline(always)]
    pub fn runs_of_series(&self) -> impl Iterator<Item = &'a [NetPosition]> + use<'a> {
        runs(self.options, 16)
    }

    #[inline(always)]
    pub fn strike(&self, option: Instrument) -> &'a Strike {
        &self.future.series[option.series()].strikes[option.strike()]
    }

    #[inline(always)]
    pub fn open_contracts(&self) -> OpenContracts {
        let mut net = [0.0; 2];
        for &NetPosition {
            instrument,
            quantity,
        } in self.options
        {
            let side = instrument.side();
            let edge = self.future.edges[1 - side as usize];
            let covers = side.sign() * (edge - self.strike(instrument).strike) > 0.0;
            net[side as usize] += if covers | (quantity < 0.0) {
                quantity
            } else {
                0.0
            };
        }
        let [calls, puts] = net;
        let (short, long) = (
            (-calls - self.quantity).max(0.0),
            (self.quantity - puts).max(0.0),
        );
        OpenContracts {
            short,
            long,
            uncovered: ((-calls).max(0.0) + (-puts).max(0.0)).min(short.max(long)),
        }
    }
}
