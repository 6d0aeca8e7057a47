//! Chains at the edges: each gets a finite answer or a named reason.

use clearing_engine::vol::{self, Chain, Fit, Outcome, Parameters, Quote, Settings, Start};
use fastrand::Rng;
use rayon::prelude::*;

use crate::{SMILE, call, first_day, parameters};

fn fit(years: f64, quotes: Vec<Quote>) -> Fit {
    first_day(&Chain::new(100.0, years, quotes).unwrap())
}

#[test]
fn one_strike_is_met() {
    let fit = fit(0.25, vec![call(105.0, 0.25, 29.0, 31.0)]);
    assert_eq!(fit.outcome, Outcome::Fitted);
    assert!((fit.curve.unwrap().volatility(105.0) - 30.0).abs() < 1e-6);
    assert!(
        (fit.curve.unwrap().volatility(80.0) - 30.0).abs() < 1e-6,
        "one quote gives no reason to bend"
    );
}

#[test]
fn with_no_quotes_a_series_keeps_its_start_or_has_no_curve() {
    let chain = Chain::new(
        100.0,
        0.25,
        vec![Quote::new(100.0).with_call(Some(0.0), None)],
    )
    .unwrap();
    assert_eq!(
        (first_day(&chain).outcome, first_day(&chain).curve),
        (Outcome::NoCurve, None)
    );

    let kept = vol::fit(&chain, &Settings::default(), &Start::from_last(Some(SMILE))).unwrap();
    assert_eq!(
        (kept.outcome, parameters(&kept)),
        (Outcome::NoQuotes, SMILE)
    );

    let mut settings = Settings::default();
    settings.first_day_volatility = Some(40.0);
    assert_eq!(
        parameters(&vol::fit(&chain, &settings, &Start::default()).unwrap()),
        Parameters::flat(40.0)
    );
}

#[test]
fn a_series_with_no_time_left_has_expired() {
    for years in [0.0, -1.0] {
        let fit = fit(years, vec![call(100.0, 0.25, 29.0, 31.0)]);
        assert_eq!(
            (fit.outcome, parameters(&fit).to_array()),
            (Outcome::Expired, [0.0, 0.0, 0.0, 1.0, 0.0, 1.0])
        );
    }
}

#[test]
fn seconds_and_decades_to_expiry_both_fit() {
    for years in [3.0 / (365.0 * 86_400.0), 30.0f64] {
        let quotes = (-3..=3).map(|step| {
            call(
                100.0 * (0.15 * f64::from(step) * years.sqrt()).exp(),
                years,
                29.0,
                31.0,
            )
        });
        let fit = fit(years, quotes.collect());
        assert_eq!(
            (fit.outcome, fit.report.inside),
            (Outcome::Fitted, 7),
            "{years}"
        );
    }
}

#[test]
fn a_floor_or_a_cap_is_not_passed_off_as_a_fit() {
    for volatility in [0.3, 2_000.0] {
        assert_eq!(
            fit(0.01, vec![call(100.0, 0.01, volatility, volatility * 1.1)]).outcome,
            Outcome::Clipped
        );
    }
}

#[test]
fn every_fault_of_a_chain_is_named() {
    let quotes = vec![
        Quote::new(90.0).with_put(Some(-1.0), Some(f64::NAN)),
        Quote::new(90.0),
        Quote::new(0.0),
    ];
    let faults = Chain::new(f64::INFINITY, f64::NAN, quotes).unwrap_err();
    let fields: Vec<_> = faults.iter().map(|fault| &fault.field).collect();
    assert_eq!(
        fields,
        [
            "forward",
            "years",
            "quotes[0].put_bid",
            "quotes[0].put_ask",
            "quotes[2].strike",
            "strike"
        ]
    );
    assert_eq!(
        Chain::new(100.0, 1.0, vec![Quote::new(1.0); vol::MAX_STRIKES + 1]).unwrap_err()[0].field,
        "strikes"
    );
}

#[test]
fn prices_at_random_give_finite_monotone_curves() {
    (0..if cfg!(debug_assertions) { 24 } else { 3_000 })
        .into_par_iter()
        .for_each(|seed| {
            let mut random = Rng::with_seed(seed);
            let mut decades =
                |least: f64, most: f64| 10f64.powf(least + (most - least) * random.f64());
            let (years, reach) = (decades(-9.0, 1.5), decades(-3.0, 1.0));
            let mut quote = |step: i32| {
                let strike = 100.0 * (reach * f64::from(step) / 3.0).exp();
                let mut price = |intrinsic: f64| Some(intrinsic.max(0.0) + decades(-13.0, 3.0));
                Quote::new(strike)
                    .with_call(price(100.0 - strike), price(100.0 - strike))
                    .with_put(price(strike - 100.0), None)
            };
            let chain = Chain::new(100.0, years, (-3..=3).map(&mut quote).collect()).unwrap();
            let fit = first_day(&chain);
            assert!(
                fit.report.monotone && fit.report.criterion.unwrap().is_finite(),
                "seed {seed}"
            );
            for value in chain
                .strikes()
                .into_iter()
                .map(|strike| fit.curve.unwrap().value(strike))
            {
                assert!(
                    [
                        value.volatility,
                        value.call_price,
                        value.put_price,
                        value.call_delta
                    ]
                    .iter()
                    .all(|number| number.is_finite()),
                    "seed {seed}"
                );
            }
        });
}
