//! The library's fit under each model, and from a last curve. Each pair is timed in turns.

use std::time::Instant;

use clearing_engine::vol::{self, Fit, Gain, Model, Parameters, Settings, Start};

use crate::Outcome;
use crate::market::{self, Series};

/// What a server asks of a new curve, by default.
const PUBLISHED: Gain = Gain {
    amount: 0.005,
    share: 0.1,
};

/// The least time of each of two jobs, in microseconds a series, and their fits.
fn in_turns(
    runs: usize,
    job: impl Fn(usize) -> Outcome<Vec<Fit>>,
) -> Outcome<[(f64, Vec<Fit>); 2]> {
    let mut results = [0; 2].map(|_| (f64::INFINITY, Vec::new()));
    for _ in 0..runs {
        for (side, (least, fits)) in results.iter_mut().enumerate() {
            let started = Instant::now();
            *fits = job(side)?;
            *least = least.min(started.elapsed().as_secs_f64() * 1e6 / fits.len() as f64);
        }
    }
    Ok(results)
}

/// From prices to a curve, on markets that are drawn alike.
pub fn models(count: usize, runs: usize) -> Outcome {
    let markets = [Model::Black, market::NORMAL].map(|model| {
        let market = market::generate_under(model, 1, count).into_iter();
        market
            .map(|series| (series.quotes(), series))
            .collect::<Vec<_>>()
    });
    let [(black, _), (bachelier, _)] = in_turns(runs, |side| {
        let chains = markets[side]
            .iter()
            .map(|(quotes, series)| series.chain_of(quotes.clone()));
        chains
            .map(|chain| Ok(vol::fit(&chain, &Settings::default(), &Start::default())?))
            .collect()
    })?;
    println!(
        "a series takes {black:.0} µs under Black's model and {bachelier:.0} µs under Bachelier's: {:.2} times",
        bachelier / black
    );
    Ok(())
}

/// A refit that may end early against the whole search, after volatility has moved a little or a lot.
pub fn warm_refits(market: &[Series], runs: usize) -> Outcome {
    let settings = Settings::default();
    for points in [0.1, 1.0] {
        let mut moved = Vec::new();
        for series in market {
            let last = vol::fit(&series.chain(), &settings, &Start::default())?.curve;
            let truth = series.truth.parameters();
            let curve = market::curve(
                Parameters {
                    a: truth.a + points,
                    ..truth
                },
                market::FORWARD,
                series.truth.years(),
            );
            moved.push((
                series.chain_of(series.quotes_around(&curve)),
                last.map(|last| last.parameters()),
            ));
        }
        let [(whole, whole_fits), (early, early_fits)] = in_turns(runs.div_ceil(2), |side| {
            let fit = |(chain, last): &(_, _)| {
                let mut start = Start::from_last(*last);
                start.least_gain = [None, Some(PUBLISHED)][side];
                Ok(vol::fit(chain, &settings, &start)?)
            };
            moved.iter().map(fit).collect()
        })?;
        let published = |fit: &Fit| {
            let (before, after) = fit.report.criterion_before.zip(fit.report.criterion)?;
            fit.curve
                .filter(|_| before - after >= PUBLISHED.least_from(before))
        };
        let pairs = whole_fits.iter().zip(&early_fits);
        println!(
            "a refit after a move of {points} points: {early:.0} µs against {whole:.0} µs for the whole search, {:.2} times as fast; \
             {} of {} curves gain enough to be published, and {} differ",
            whole / early,
            whole_fits.iter().filter_map(published).count(),
            market.len(),
            pairs
                .filter(|(whole, early)| published(whole) != published(early))
                .count()
        );
    }
    Ok(())
}
