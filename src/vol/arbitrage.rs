//! Warnings of arbitrage that monotonicity does not rule out. They never stop a curve.

use serde::Serialize;

use super::curve::Curve;
use super::model::Model;

/// Gains up to this share of the forward or the price scale are rounding, or too small to trade.
const TOLERANCE: f64 = 1e-9;

/// Which position gains for nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ArbitrageKind {
    /// An option costs more than the line between its two neighbours.
    Butterfly,
    /// An option costs less than one of the same moneyness that expires sooner.
    Calendar,
}

/// The strikes of one series that allow one kind of arbitrage.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Arbitrage {
    /// The kind.
    pub kind: ArbitrageKind,
    /// How many strikes allow it.
    pub strikes: usize,
    /// The strike where it gains most.
    pub worst_strike: f64,
    /// The gain there, in the options' price units.
    pub gain: f64,
}

/// Finds where prices are not convex in the strike. `strikes` are in rising order.
pub fn butterfly_arbitrage(curve: &Curve, strikes: &[f64]) -> Option<Arbitrage> {
    let values: Vec<_> = strikes.iter().map(|&strike| curve.value(strike)).collect();
    let gains = values.array_windows().map(|[lower, middle, upper]| {
        let share = (middle.strike - lower.strike) / (upper.strike - lower.strike);
        let line = lower.call_price + share * (upper.call_price - lower.call_price);
        (middle.strike, middle.call_price - line)
    });
    summarise(ArbitrageKind::Butterfly, curve, gains)
}

/// Finds where total variance falls from the `earlier` series to the `later`, at equal K/F, or at
/// equal K − F if either is on Bachelier's model. Only the later series' strikes within the range of
/// the earlier's count: beyond it nothing trades.
pub fn calendar_arbitrage(
    (earlier, earlier_strikes): (&Curve, &[f64]),
    (later, later_strikes): (&Curve, &[f64]),
) -> Option<Arbitrage> {
    if [earlier, later]
        .iter()
        .any(|curve| !curve.model().covers(curve.forward()))
    {
        return None;
    }
    let (scale, shift) = if [earlier.model(), later.model()] == [Model::Black; 2] {
        (later.forward() / earlier.forward(), 0.0)
    } else {
        (1.0, later.forward() - earlier.forward())
    };
    let listed = earlier_strikes.first()? * scale + shift..=earlier_strikes.last()? * scale + shift;
    let gains = later_strikes
        .iter()
        .filter(|strike| listed.contains(strike))
        .map(|&strike| {
            let sooner = scale * earlier.value((strike - shift) / scale).call_price;
            (strike, sooner - later.value(strike).call_price)
        });
    summarise(ArbitrageKind::Calendar, later, gains)
}

fn summarise(
    kind: ArbitrageKind,
    curve: &Curve,
    gains: impl Iterator<Item = (f64, f64)>,
) -> Option<Arbitrage> {
    let gains: Vec<_> = gains
        .filter(|&(_, gain)| gain > TOLERANCE * curve.model().unit(curve.forward()))
        .collect();
    let &(worst_strike, gain) = gains
        .iter()
        .max_by(|left, right| left.1.total_cmp(&right.1))?;
    Some(Arbitrage {
        kind,
        strikes: gains.len(),
        worst_strike,
        gain,
    })
}
