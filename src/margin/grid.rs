//! The scenarios of one future at one margin rate (section 11.2), and how they are laid out.

use std::ops::RangeInclusive;

use libm::exp;

use super::{FutureInputs, SeriesInputs};
use crate::market::AssetKind;

/// The price points, u = −1, −0.9, …, 1. They come first in a profile.
pub(super) const POINTS: usize = 21;
/// Where the two edges stand in a profile.
pub(super) const LOWER_EDGE: usize = POINTS;
pub(super) const UPPER_EDGE: usize = POINTS + 1;
/// The entries of a profile.
pub(super) const ENTRIES: usize = POINTS + 2;
/// The entries, and the upper edge again to fill the last vector.
pub(super) const LANES: usize = 24;
/// The price points at which a series may expire, |e| ≤ 0.5, and how far the price may then move on.
pub(super) const EXPIRY_POINTS: RangeInclusive<usize> = 5..=15;
pub(super) const EXPIRY_REACH: usize = 5;

/// The loss at each price point and edge.
pub(super) type Profile = [f64; LANES];

/// A value for each entry under the higher interest rate, then for each under the lower.
/// An edge has no rate scenario, so it is the same in both halves.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub(super) struct Row(pub [f64; 2 * LANES]);

impl Row {
    pub fn from_fn(value: impl FnMut(usize) -> f64) -> Self {
        Self(std::array::from_fn(value))
    }

    pub const fn splat(value: f64) -> Self {
        Self([value; 2 * LANES])
    }
}

/// One future's prices in every scenario at the rate m.
#[derive(Debug)]
pub(super) struct Grid {
    /// What share of an entry's loss counts: all, except at an edge.
    pub weights: Profile,
    /// F.
    pub prices: Row,
    /// X at each price point, and F at each edge.
    pub centres: Profile,
}

impl Grid {
    pub fn new(kind: AssetKind, future: &FutureInputs, rate: f64) -> Self {
        let reach = |entry| match entry {
            ..POINTS => price_move(entry) * rate,
            LOWER_EDGE => edge_moves(rate)[0],
            _ => edge_moves(rate)[1],
        };
        let centres: Profile =
            std::array::from_fn(|entry| future.risk_centre + reach(entry) * future.scale);
        let rates = [future.interest_risk.up, -future.interest_risk.down];
        let growth = rates.map(|rate| exp(rate * (f64::from(future.term_days) / 365.0)));
        let prices = Row::from_fn(|lane| {
            let (half, entry) = (lane / LANES, lane % LANES);
            let carried = match (entry, kind) {
                (POINTS.., _) => return centres[entry],
                (_, AssetKind::Price) => centres[entry] * growth[half],
                _ => centres[entry] + rates[half],
            };
            carried + price_move(entry) * future.add_on * future.scale
        });
        Self {
            weights: std::array::from_fn(|entry| match entry {
                ..POINTS => 1.0,
                _ => (0.75 * rate / reach(entry).abs()).min(1.0),
            }),
            prices,
            centres,
        }
    }
}

/// A grid in one cache line. F is a straight line in u under each rate scenario.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub(super) struct Moves {
    /// F − P at u = 0, under each rate scenario.
    pub at_centre: [f64; 2],
    /// What a unit of u adds to that.
    pub slopes: [f64; 2],
    /// F − P at the lower and the upper edge.
    pub at_edges: [f64; 2],
    pub edge_weights: [f64; 2],
}

impl Moves {
    pub fn new(kind: AssetKind, future: &FutureInputs, rate: f64) -> Self {
        let Grid {
            prices: Row(prices),
            weights,
            ..
        } = Grid::new(kind, future, rate);
        let moved = |lane: usize| prices[lane] - future.settlement_price.to_f64();
        Self {
            at_centre: [0, LANES].map(|half| moved(half + POINTS / 2)),
            slopes: [0, LANES].map(|half| 0.5 * (prices[half + POINTS - 1] - prices[half])),
            at_edges: [LOWER_EDGE, UPPER_EDGE].map(moved),
            edge_weights: [weights[LOWER_EDGE], weights[UPPER_EDGE]],
        }
    }

    /// F − P at a price point.
    #[inline(always)]
    pub fn at(&self, half: usize, point: usize) -> f64 {
        self.at_centre[half] + self.slopes[half] * PRICE_MOVES[point]
    }
}

const PRICE_MOVES: Profile = {
    let (mut moves, mut point) = ([0.0; LANES], 0);
    while point < POINTS {
        moves[point] = price_move(point);
        point += 1;
    }
    moves
};

/// u at a price point.
pub(super) const fn price_move(point: usize) -> f64 {
    (point as f64 - 10.0) / 10.0
}

/// g at the lower and the upper edge: three moves of `rate` running.
pub(super) fn edge_moves(rate: f64) -> [f64; 2] {
    [(1.0 - rate).max(0.0), 1.0 + rate].map(|factor| factor * factor * factor - 1.0)
}

/// v for the curve at `index` of `count`.
pub(super) fn volatility_move(index: usize, count: usize) -> f64 {
    if count == 1 {
        return 0.0;
    }
    2.0 * index as f64 / (count - 1) as f64 - 1.0
}

/// w, for each of a series' two divergences.
pub(super) const DIVERGENCES: [f64; 2] = [-1.0, 1.0];

/// What a scenario multiplies σ by. It never falls as v or w rises.
pub(super) fn volatility_factor(series: &SeriesInputs, common: f64, divergence: f64) -> f64 {
    let moved = |share: f64, rate: Option<f64>| {
        let rate = rate.expect("an option without VR and VVR is refused when it is named");
        (1.0 + share * rate).max(0.0)
    };
    moved(common, series.volatility_risk_rate)
        * moved(divergence, series.volatility_divergence_rate)
}

/// The larger of two numbers, as the one instruction that `f64::max` is not. Neither is ever NaN.
#[inline(always)]
pub(super) fn larger(one: f64, other: f64) -> f64 {
    if one > other { one } else { other }
}
