//! How well a curve fits its quotes, and what held it back.

use std::fmt;

use serde::{Serialize, Serializer};

use super::chain::Chain;
use super::criterion::Criterion;
use super::curve::Curve;
use super::parameters::{Parameter, Region};

/// A strike missed by no more than this, in points, counts as inside its interval.
pub(crate) const INSIDE_POINTS: f64 = 0.05;
/// How many misses a report lists.
const WORST_MISSES: usize = 5;

/// A strike whose interval the curve passes by. Volatilities are in percent.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Miss {
    /// The strike.
    pub strike: f64,
    /// The curve's volatility.
    pub volatility: f64,
    /// The interval's lower end.
    pub bid: Option<f64>,
    /// The interval's upper end.
    pub ask: Option<f64>,
    /// The distance from the interval.
    pub points: f64,
}

/// A limit that the curve rests on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// The parameter is at its lower bound.
    Lower(Parameter),
    /// The parameter is at its upper bound.
    Upper(Parameter),
    /// The parameter is as far from the reference's as the link allows.
    Reference(Parameter),
    /// The floor binds at a listed strike.
    Floor,
    /// The cap binds at a listed strike.
    Cap,
    /// A curve with a lower criterion was refused, because it is not monotone.
    Monotonicity,
}

impl fmt::Display for Limit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Lower(parameter) => write!(out, "{parameter}_lower"),
            Self::Upper(parameter) => write!(out, "{parameter}_upper"),
            Self::Reference(parameter) => write!(out, "{parameter}_reference"),
            Self::Floor => out.write_str("floor"),
            Self::Cap => out.write_str("cap"),
            Self::Monotonicity => out.write_str("monotonicity"),
        }
    }
}

impl Serialize for Limit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The account of one fit. The prices left out are in [`Chain::left_out`].
#[derive(Debug, Clone, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Cr of the curve, if there is one.
    pub criterion: Option<f64>,
    /// Cr of the series' last curve on these quotes, or else of its start.
    pub criterion_before: Option<f64>,
    /// Whether the parameters are the last ones, or else the start's.
    pub previous_kept: bool,
    /// Whether the curve is monotone at every listed strike.
    pub monotone: bool,
    /// The strikes with a bid or an ask.
    pub quoted: usize,
    /// The strikes with both.
    pub two_sided: usize,
    /// The two-sided strikes that the curve misses by 0.05 points at most.
    pub inside: usize,
    /// The five largest misses of over 0.05 points, largest first.
    pub worst_misses: Vec<Miss>,
    /// The limits that the curve rests on.
    pub binding: Vec<Limit>,
    /// If monotonicity binds, the strikes at which the best curve that it refused breaks the rule.
    pub binding_strikes: Vec<f64>,
}

impl Report {
    pub(super) fn new(curve: &Curve, chain: &Chain, criterion: &Criterion) -> Self {
        let mut report = Self {
            criterion: Some(criterion.of(curve, chain)),
            monotone: curve.is_monotone(chain),
            ..Self::default()
        };
        let (mut floor, mut cap) = (false, false);
        for interval in chain.intervals() {
            let volatility = curve.volatility_at(interval.moneyness);
            floor |= volatility <= curve.clip().floor;
            cap |= volatility >= curve.clip().cap;
            let (strike, bid, ask) = (interval.strike, interval.bid, interval.ask);
            let (points, two_sided) = (interval.miss(volatility), bid.and(ask).is_some());
            report.quoted += usize::from(bid.or(ask).is_some());
            report.two_sided += usize::from(two_sided);
            report.inside += usize::from(two_sided && points <= INSIDE_POINTS);
            if points > INSIDE_POINTS {
                report.worst_misses.push(Miss {
                    strike,
                    volatility,
                    bid,
                    ask,
                    points,
                });
            }
        }
        report
            .worst_misses
            .sort_by(|left, right| right.points.total_cmp(&left.points));
        report.worst_misses.truncate(WORST_MISSES);
        report
            .binding
            .extend((floor && !curve.is_intrinsic()).then_some(Limit::Floor));
        report.binding.extend(cap.then_some(Limit::Cap));
        report
    }
}

/// The sides of `region` that `values` rest on; those not among the series' `own` are a link's.
pub(super) fn binding_bounds(
    values: [f64; 6],
    own: Region,
    region: Region,
) -> impl Iterator<Item = Limit> {
    Parameter::ALL
        .into_iter()
        .zip(values)
        .filter_map(move |(parameter, value)| {
            let index = parameter as usize;
            if value == own.lower[index] {
                Some(Limit::Lower(parameter))
            } else if value == own.upper[index] {
                Some(Limit::Upper(parameter))
            } else {
                let tied = value == region.lower[index] || value == region.upper[index];
                tied.then_some(Limit::Reference(parameter))
            }
        })
}
