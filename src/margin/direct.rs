//! A holding's profile by revaluing every option in every scenario, just as section 11.2 reads.
//! It names the scenario that binds, and it is what the tables are tested and timed against.

use super::SeriesInputs;
use super::grid::{
    DIVERGENCES, ENTRIES, EXPIRY_POINTS, EXPIRY_REACH, Grid, LANES, POINTS, Profile, UPPER_EDGE,
    volatility_factor, volatility_move,
};
use super::holding::{Holding, NetPosition, Side};
use super::scenarios::Strike;
use super::working::{RateScenario, Scenario, SeriesScenario};
use crate::vol::Model;

/// The holding's profile at the rate with this index, in price units.
pub(super) fn profile(holding: &Holding, rate: usize) -> Profile {
    let grid = holding.asset.grid(holding.index, rate);
    let mut profile = grid.weights;
    for (entry, weighted) in profile[..ENTRIES].iter_mut().enumerate() {
        *weighted *= worst_at(holding, grid, entry).0;
    }
    profile[ENTRIES] = profile[UPPER_EDGE];
    profile
}

/// The scenario in which the holding loses most at one entry of its profile.
pub(super) fn scenario(holding: &Holding, rate: usize, entry: usize) -> Scenario {
    let grid = holding.asset.grid(holding.index, rate);
    let (_, (half, common)) = worst_at(holding, grid, entry);
    let price = grid.prices.0[half * LANES + entry];
    let is_point = entry < POINTS;
    let series = holding
        .by_series()
        .filter(|_| is_point)
        .map(|(series, options)| {
            let (_, scenario) = series_loss(holding, series, options, grid, (entry, price, common));
            (series.code.clone(), scenario)
        });
    Scenario {
        price,
        weight: grid.weights[entry],
        rate: is_point.then_some([RateScenario::Up, RateScenario::Down][half]),
        volatility_move: (is_point && !holding.options.is_empty()).then_some(common),
        series: series.collect(),
    }
}

/// The largest loss at one entry, with the rate scenario and v that give it.
fn worst_at(holding: &Holding, grid: &Grid, entry: usize) -> (f64, (usize, f64)) {
    let future_loss = |price: f64| holding.quantity * (holding.future.settlement_price - price);
    if entry >= POINTS {
        let price = grid.prices.0[entry];
        let series = holding.by_series().map(|(series, options)| {
            loss(holding, options, |strike, side| {
                value(series, strike, side, price, 1.0)
            })
        });
        return (future_loss(price) + series.sum::<f64>(), (0, 0.0));
    }
    let count = if holding.options.is_empty() {
        1
    } else {
        holding.asset.curve_count()
    };
    let scenarios =
        (0..2).flat_map(|half| (0..count).map(move |curve| (half, volatility_move(curve, count))));
    worst(scenarios.map(|(half, common)| {
        let price = grid.prices.0[half * LANES + entry];
        let series = holding.by_series().map(|(series, options)| {
            series_loss(holding, series, options, grid, (entry, price, common)).0
        });
        (future_loss(price) + series.sum::<f64>(), (half, common))
    }))
}

/// A series' largest loss over its divergences and expiry scenarios.
fn series_loss(
    holding: &Holding,
    series: &SeriesInputs,
    options: &[NetPosition],
    grid: &Grid,
    (point, price, common): (usize, f64, f64),
) -> (f64, SeriesScenario) {
    let diverged = DIVERGENCES.into_iter().map(|divergence| {
        let factor = volatility_factor(series, common, divergence);
        let loss = loss(holding, options, |strike, side| {
            value(series, strike, side, price, factor)
        });
        (loss, SeriesScenario::Volatility { divergence, factor })
    });
    let expiries = series
        .expiring
        .then_some(EXPIRY_POINTS)
        .into_iter()
        .flatten();
    let expired = expiries
        .filter(|expiry| expiry.abs_diff(point) <= EXPIRY_REACH)
        .map(|expiry| {
            let expiry_price = grid.centres[expiry];
            let loss = loss(holding, options, |strike, side| {
                match side.is_exercised(strike.strike, expiry_price) {
                    true => side.sign() * (price - strike.strike),
                    false => 0.0,
                }
            });
            (
                loss,
                SeriesScenario::Expiry {
                    price: expiry_price,
                },
            )
        });
    worst(diverged.chain(expired))
}

/// The first of the largest losses, with what it stands for.
pub(super) fn worst<T>(losses: impl Iterator<Item = (f64, T)>) -> (f64, T) {
    let worst = losses.reduce(|worst, next| if next.0 > worst.0 { next } else { worst });
    worst.expect("there is always a scenario")
}

fn loss(holding: &Holding, options: &[NetPosition], value: impl Fn(&Strike, Side) -> f64) -> f64 {
    let losses = options.iter().map(|option| {
        let (strike, side) = (holding.strike(option.instrument), option.instrument.side());
        option.quantity * (strike.premiums[side as usize] - value(strike, side))
    });
    losses.sum()
}

fn value(series: &SeriesInputs, strike: &Strike, side: Side, price: f64, factor: f64) -> f64 {
    let model = Model::with_price_scale(series.price_scale);
    let values = model.value(
        price,
        strike.strike,
        strike.volatility * factor,
        series.years,
    );
    [values.call_price, values.put_price][side as usize]
}
