//! The working behind a margin, recorded as it is calculated. Its sums are in roubles, unrounded.

use super::calculator::{Risk, exposure, window_reach};
use super::direct::{self, worst};
use super::grid::{ENTRIES, LOWER_EDGE, POINTS, UPPER_EDGE, price_move};
use super::holding::{Holding, NetPosition};
use super::scenarios::rate_index;
use super::{Money, Terms};
use crate::market::Code;

/// How a portfolio's initial margin came about.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Working {
    /// The parts whose margins add up to it, largest first.
    pub units: Vec<Unit>,
    /// How much more it would be with no offsets.
    pub offsets_saved: Money,
}

/// Futures that are margined together, with their options.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Unit {
    /// What holds it together.
    pub scope: Scope,
    /// The largest of its losses, its minimum and zero.
    pub margin: f64,
    /// Which of those it is.
    pub binding: Binding,
    /// The sum of its futures' minimums.
    pub minimum: f64,
    /// Its loss at each price point and edge.
    pub losses: Across,
    /// Its futures.
    pub futures: Vec<FutureWorking>,
}

/// What holds a unit together.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scope {
    /// One future, by itself.
    Future(Code),
    /// An asset's inter-month spread.
    Asset(Code),
    /// An inter-contract group.
    Group(Code),
}

/// What sets a unit's margin.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Binding {
    /// Its loss here.
    Loss(Point),
    /// The minimum on uncovered short options.
    Minimum,
    /// Nothing: it loses in no scenario.
    Nothing,
}

/// An entry of a profile.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Point {
    /// Three moves of the margin rate down.
    LowerEdge,
    /// u: a move of this share of the margin rate, from −1 to 1.
    Move(f64),
    /// Three moves of the margin rate up.
    UpperEdge,
}

/// A value at the lower edge, at the 21 price points from u = −1 to 1, and at the upper edge.
pub type Across = [f64; ENTRIES];

/// One future's part in a unit, with its options.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct FutureWorking {
    /// The future.
    pub future: Code,
    /// Its asset.
    pub asset: Code,
    /// The asset's exposure, in units of the underlying.
    pub exposure: f64,
    /// The shares of that at the three concentration levels.
    pub level_shares: [f64; 3],
    /// m at the three levels, for the portfolio's category.
    pub level_rates: [f64; 3],
    /// The short options that nothing covers.
    pub uncovered_options: u64,
    /// The minimum on those.
    pub minimum: f64,
    /// Its margin if it were a unit by itself.
    pub margin_alone: f64,
    /// Where it stands when its unit loses most. The window lets that differ from the unit's point.
    pub point: Point,
    /// Its loss there; negative for a gain.
    pub loss: f64,
    /// The concentration level, from 1, that has the largest share. `scenario` and `prices` are at its rate.
    pub level: usize,
    /// The rest of the scenario at that point.
    pub scenario: Scenario,
    /// The price at each point, before interest risk and the add-on.
    pub prices: Across,
    /// Its loss at each point.
    pub losses: Across,
}

/// What happens to one future and its options at a point.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Scenario {
    /// F.
    pub price: f64,
    /// The share of the loss that counts, which is under 1 only at an edge.
    pub weight: f64,
    /// The interest rate's move; none at an edge.
    pub rate: Option<RateScenario>,
    /// v, from −1 to 1; none at an edge, or with no options.
    pub volatility_move: Option<f64>,
    /// What happens to each series; nothing at an edge.
    pub series: Vec<(Code, SeriesScenario)>,
}

/// Which way the interest rate moves.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RateScenario {
    /// Up by IRup.
    Up,
    /// Down by IRdown.
    Down,
}

/// What happens to one series.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum SeriesScenario {
    /// Its volatilities move.
    Volatility {
        /// w: −1 or 1.
        divergence: f64,
        /// What v and w together multiply them by.
        factor: f64,
    },
    /// It expires, and the future then moves on.
    Expiry {
        /// E: the future's price at expiry.
        price: f64,
    },
}

/// Is told of each step of a calculation.
pub(super) struct Recorder<'a> {
    terms: Terms,
    units: Vec<Unit>,
    /// The futures of the unit that is being added up.
    joined: Vec<Part<'a>>,
}

struct Part<'a> {
    holding: Holding<'a>,
    exposure: f64,
    shares: [f64; 3],
    risk: Risk,
}

impl<'a> Recorder<'a> {
    pub fn new(terms: Terms) -> Self {
        Self {
            terms,
            units: Vec::new(),
            joined: Vec::new(),
        }
    }

    /// `positions` are all those in the holding's asset.
    pub fn future(
        &mut self,
        holding: Holding<'a>,
        positions: &[NetPosition],
        shares: [f64; 3],
        risk: Risk,
        is_alone: bool,
    ) {
        let part = Part {
            holding,
            exposure: exposure(holding.asset, positions),
            shares,
            risk,
        };
        if is_alone {
            self.unit(&[part]);
        } else {
            self.joined.push(part);
        }
    }

    pub fn joint_unit(&mut self, risk: &Risk) {
        let parts = std::mem::take(&mut self.joined);
        match parts.len() {
            // Semi-netting hides a lone future's gains, which a reader would like to see.
            1 => self.unit(&parts),
            _ => self.record(&parts, risk),
        }
    }

    fn unit(&mut self, parts: &[Part]) {
        self.record(parts, &parts[0].risk);
    }

    fn record(&mut self, parts: &[Part], risk: &Risk) {
        let is_same_asset =
            |one: &Part, other: &Part| std::ptr::eq(one.holding.asset, other.holding.asset);
        let (first, last) = (&parts[0], &parts[parts.len() - 1]);
        let asset = &first.holding.asset.inputs;
        let scope = match &asset.group {
            _ if parts.len() == 1 => Scope::Future(first.holding.inputs().code.clone()),
            Some(group) if !is_same_asset(first, last) => Scope::Group(group.clone()),
            _ => Scope::Asset(asset.code.clone()),
        };
        let (loss, entry) = worst((0..ENTRIES).map(|entry| (risk.profile[entry], entry)));
        let mut futures = Vec::new();
        for parts in parts.chunk_by(is_same_asset) {
            let entry = self.entry_within_window(parts, entry);
            futures.extend(parts.iter().map(|part| self.describe(part, entry)));
        }
        self.units.push(Unit {
            scope,
            margin: risk.margin(),
            binding: match loss {
                _ if risk.minimum > loss.max(0.0) => Binding::Minimum,
                _ if loss > 0.0 => Binding::Loss(point(entry)),
                _ => Binding::Nothing,
            },
            minimum: risk.minimum,
            losses: across(&risk.profile),
            futures,
        });
    }

    /// Where one asset's futures stand when their unit is at `entry`.
    fn entry_within_window(&self, parts: &[Part], entry: usize) -> usize {
        if entry >= POINTS {
            return entry;
        }
        let mut sum = Risk::default();
        parts
            .iter()
            .for_each(|part| sum.add(&part.risk, self.terms.offsets));
        let reach = window_reach(parts[0].holding.asset);
        let near = (0..POINTS).filter(|point| point.abs_diff(entry) <= reach);
        worst(
            std::iter::once(entry)
                .chain(near)
                .map(|point| (sum.profile[point], point)),
        )
        .1
    }

    fn describe(&self, part: &Part, entry: usize) -> FutureWorking {
        let Part { holding, risk, .. } = part;
        let (_, level) = worst(part.shares.into_iter().zip(0..));
        let rate = |level| rate_index(self.terms.category, level);
        FutureWorking {
            future: holding.inputs().code.clone(),
            asset: holding.asset.inputs.code.clone(),
            exposure: part.exposure,
            level_shares: part.shares,
            level_rates: [0, 1, 2].map(|level| holding.asset.rates[rate(level)]),
            uncovered_options: holding.open_contracts().uncovered as u64,
            minimum: risk.minimum,
            margin_alone: risk.margin(),
            point: point(entry),
            loss: risk.profile[entry],
            level: level + 1,
            scenario: direct::scenario(holding, rate(level), entry),
            prices: across(&holding.asset.grid(holding.index, rate(level)).centres),
            losses: across(&risk.profile),
        }
    }

    pub fn finish(mut self, offsets_saved: Money) -> Working {
        self.units
            .sort_by(|one, other| other.margin.total_cmp(&one.margin));
        Working {
            units: self.units,
            offsets_saved,
        }
    }
}

fn point(entry: usize) -> Point {
    match entry {
        ..POINTS => Point::Move(price_move(entry)),
        LOWER_EDGE => Point::LowerEdge,
        _ => Point::UpperEdge,
    }
}

fn across(profile: &[f64]) -> Across {
    std::array::from_fn(|place| match place {
        0 => profile[LOWER_EDGE],
        1..=POINTS => profile[place - 1],
        _ => profile[UPPER_EDGE],
    })
}
