//! What the two searches find.

use clearing_engine::vol::{
    self, Bound, Chain, Criterion, Gain, Instructions, Limit, Link, Outcome, Parameter, Parameters,
    Quote, Search, Settings, Start, Tie,
};
use rayon::prelude::*;

use crate::baseline::{Plain, sobol_points};
use crate::{SMILE, call, dense_chain, dense_quotes, first_day, market, parameters};

fn with(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

#[test]
fn a_made_up_market_fits_at_least_as_well_as_the_curves_behind_it() {
    // Unoptimised code takes a hundred times as long.
    let market = market::generate(7, if cfg!(debug_assertions) { 100 } else { 3_000 });
    let is_worse = |series: &&market::Series| {
        let (chain, fit) = (series.chain(), first_day(&series.chain()));
        assert!(
            fit.outcome == Outcome::Fitted
                && Plain::new(&chain).is_monotone(parameters(&fit).to_array()),
            "{}",
            series.name
        );
        fit.report.criterion.unwrap() > Criterion::default().of(&series.truth, &chain)
    };
    let worse = market.par_iter().filter(is_worse).count();
    assert!(100 * worse <= market.len(), "{worse} series fit worse");
}

#[test]
fn the_methodology_search_ends_where_the_plain_one_does() {
    let points = sobol_points();
    let sparse = Chain::new(100.0, 0.25, dense_quotes().into_iter().step_by(8).collect()).unwrap();
    // From a curve with no zero in it, the coarse stage moves every parameter.
    for last in [
        None,
        Some(Parameters {
            a: 45.0,
            b: 20.0,
            d: -3.0,
            ..SMILE
        }),
    ] {
        let mut plain = Plain::new(&sparse);
        plain.current = last.map_or(plain.current, Parameters::to_array);
        plain.search(&points);
        let fit = vol::fit(
            &sparse,
            &with(|settings| settings.search = Search::Methodology),
            &Start::from_last(last),
        )
        .unwrap();
        assert!(
            (fit.report.criterion.unwrap() / plain.best - 1.0).abs() < 1e-6,
            "{fit:?} against {}",
            plain.best
        );
    }
}

#[test]
fn the_sobol_points_are_joe_and_kuos_in_gray_code_order() {
    let points = sobol_points();
    assert_eq!(
        points[..3],
        [
            [0.5; 6],
            [0.75, 0.25, 0.25, 0.25, 0.75, 0.75],
            [0.25, 0.75, 0.75, 0.75, 0.25, 0.25]
        ]
    );
    assert_eq!(points[3], [0.375, 0.375, 0.625, 0.875, 0.375, 0.125]);
}

#[test]
fn every_instruction_set_gives_the_same_bits() {
    for chain in market::generate(3, 4)
        .iter()
        .map(market::Series::chain)
        .chain([too_steep()])
    {
        let fit = |instructions| {
            vol::fit(
                &chain,
                &with(|settings| settings.instructions = instructions),
                &Start::default(),
            )
            .unwrap()
        };
        let portable = fit(Instructions::PORTABLE);
        Instructions::available()
            .skip(1)
            .for_each(|instructions| assert_eq!(fit(instructions), portable, "{instructions}"));
    }
}

#[test]
fn a_stray_quote_in_a_wing_leaves_the_centre_alone() {
    let centre = |quotes| {
        first_day(&Chain::new(100.0, 0.25, quotes).unwrap())
            .curve
            .unwrap()
            .volatility(100.0)
    };
    let before = centre(dense_quotes());
    for index in [0, 10, 50, 60] {
        let mut quotes = dense_quotes();
        let (strike, middle) = (
            quotes[index].strike,
            dense_chain().intervals()[index].middle().unwrap(),
        );
        quotes[index] = call(strike, 0.25, middle + 99.5, middle + 100.5);
        assert!((centre(quotes) - before).abs() < 0.1, "strike {strike}");
    }
}

/// Quotes whose calls rise with the strike.
fn too_steep() -> Chain {
    let quote = |strike: f64| {
        call(
            strike,
            0.25,
            20.0 + 2.0 * (strike - 100.0).max(0.0),
            21.0 + 2.0 * (strike - 100.0).max(0.0),
        )
    };
    Chain::new(
        100.0,
        0.25,
        (45..=65).map(|half| quote(f64::from(2 * half))).collect(),
    )
    .unwrap()
}

#[test]
fn monotonicity_holds_against_the_quotes_and_says_so() {
    let fit = first_day(&too_steep());
    assert!(Plain::new(&too_steep()).is_monotone(parameters(&fit).to_array()));
    assert!(fit.report.binding.contains(&Limit::Monotonicity));
}

#[test]
fn with_no_monotone_curve_in_bounds_the_previous_one_is_kept() {
    let settings = with(|settings| {
        settings.bounds =
            [0.0, 60.0, 0.0, 1.0, 300.0, 0.0].map(|value| Bound::between(value, value))
    });
    let fit = vol::fit(&dense_chain(), &settings, &Start::from_last(Some(SMILE))).unwrap();
    assert_eq!(
        (fit.outcome, parameters(&fit), fit.report.previous_kept),
        (Outcome::NotMonotone, SMILE, true)
    );
}

#[test]
fn a_refit_never_ends_above_its_start() {
    for series in market::generate(5, 5) {
        let first = first_day(&series.chain());
        let again = vol::fit(
            &series.chain(),
            &Settings::default(),
            &Start::from_last(Some(parameters(&first))),
        )
        .unwrap();
        assert_eq!(again.report.criterion_before, first.report.criterion);
        assert!(again.report.criterion.unwrap() <= first.report.criterion.unwrap() + 1e-12);
    }
}

#[test]
fn a_refit_that_ends_early_publishes_what_the_whole_search_would() {
    let gain = Gain {
        amount: 0.005,
        share: 0.1,
    };
    let (mut published, mut ended_early) = (0, 0);
    for (series, points) in market::generate(6, 12)
        .iter()
        .zip([0.0, 0.1, 1.0].repeat(4))
    {
        let truth = series.truth.parameters();
        let moved = market::curve(
            Parameters {
                a: truth.a + points,
                ..truth
            },
            100.0,
            series.truth.years(),
        );
        let chain = series.chain_of(series.quotes_around(&moved));
        let mut start = Start::from_last(Some(parameters(&first_day(&series.chain()))));
        let whole = vol::fit(&chain, &Settings::default(), &start).unwrap();
        start.least_gain = Some(gain);
        let early = vol::fit(&chain, &Settings::default(), &start).unwrap();
        let before = whole.report.criterion_before.unwrap();
        let gains =
            |fit: &vol::Fit| before - fit.report.criterion.unwrap() >= gain.least_from(before);
        if gains(&whole) {
            assert_eq!(early, whole);
            published += 1;
        } else {
            assert!(early.report.monotone && !gains(&early));
            ended_early += usize::from(early != whole);
        }
    }
    assert!(
        published > 0 && ended_early > 0,
        "{published}, {ended_early}"
    );
}

#[test]
fn a_follower_with_no_quotes_takes_only_an_admissible_start() {
    let unquoted = Chain::new(
        100.0,
        0.25,
        dense_chain()
            .strikes()
            .into_iter()
            .map(Quote::new)
            .collect(),
    )
    .unwrap();
    let capped =
        with(|settings| settings.bounds[Parameter::A as usize] = Bound::between(0.0, 25.0));
    let follow = |last, reference, settings: &Settings| {
        let start = Start::from_last(last).following(reference, Link::default());
        let fit = vol::fit(&unquoted, settings, &start).unwrap();
        (fit.outcome, fit.curve.map(|curve| curve.parameters()))
    };
    let steep = Parameters {
        d: 300.0,
        ..Parameters::flat(60.0)
    };
    assert_eq!(
        follow(None, SMILE, &capped),
        (Outcome::NoQuotes, Some(Parameters { a: 25.0, ..SMILE }))
    );
    assert_eq!(
        follow(Some(SMILE), steep, &Settings::default()),
        (Outcome::NotMonotone, Some(SMILE))
    );
    assert_eq!(
        follow(None, steep, &Settings::default()),
        (Outcome::NoCurve, None)
    );
}

#[test]
fn bounds_and_ties_hold_and_are_reported() {
    let reference = Parameters {
        s: 0.0,
        a: 25.0,
        b: 20.0,
        ..SMILE
    };
    let link = Link([
        Tie::Same,
        Tie::Absolute(2.0),
        Tie::Relative(0.5),
        Tie::Free,
        Tie::Free,
        Tie::Same,
    ]);
    let settings =
        with(|settings| settings.bounds[Parameter::C as usize] = Bound::between(0.0, 0.25));
    let fit = vol::fit(
        &dense_chain(),
        &settings,
        &Start::default().following(reference, link),
    )
    .unwrap();
    let Parameters { s, a, b, c, e, .. } = parameters(&fit);
    assert_eq!([s, a, b, c, e], [0.0, 27.0, 30.0, 0.25, 2.0]);
    assert!(
        fit.report.binding.contains(&Limit::Reference(Parameter::A))
            && fit.report.binding.contains(&Limit::Upper(Parameter::C))
    );
}

#[test]
fn lifted_bounds_still_find_the_curve() {
    let settings = with(|settings| {
        settings.bounds = [Bound {
            lower: None,
            upper: None,
        }; 6]
    });
    let fit = vol::fit(&dense_chain(), &settings, &Start::default()).unwrap();
    assert!(fit.report.criterion.unwrap() < 1e-5, "{fit:?}");
}

#[test]
fn the_curve_does_not_depend_on_the_unit_of_price() {
    for scale in [1e-6, 1e6] {
        let scaled = |quote: Quote| {
            Quote::new(scale * quote.strike).with_call(
                quote.call_bid.map(|bid| scale * bid),
                quote.call_ask.map(|ask| scale * ask),
            )
        };
        let fit = first_day(
            &Chain::new(
                scale * 100.0,
                0.25,
                dense_quotes().into_iter().map(scaled).collect(),
            )
            .unwrap(),
        );
        assert!(
            (fit.curve.unwrap().volatility(scale * 80.0)
                - market::curve(SMILE, 100.0, 0.25).volatility(80.0))
            .abs()
                < 0.01
        );
    }
}
