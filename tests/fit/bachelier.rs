//! Bachelier's model: its formula, its volatilities, and its fit.

use clearing_engine::vol::{
    self, Chain, Criterion, Instructions, LeftOutReason, Limit, Model, Outcome, Parameters, Quote,
    Settings, Start,
};
use rayon::prelude::*;

use crate::market::{self, NORMAL, curve_under};
use crate::{SMILE, first_day};

/// A call quoted half a point either side of a volatility, on a forward of −20.
fn call(strike: f64, volatility: f64) -> Quote {
    let price = |volatility| Some(NORMAL.value(-20.0, strike, volatility, 0.25).call_price);
    Quote::new(strike).with_call(price(volatility - 0.5), price(volatility + 0.5))
}

fn chain(quotes: Vec<Quote>) -> Chain {
    Chain::with_model(NORMAL, -20.0, 0.25, quotes).unwrap()
}

#[test]
fn a_call_has_its_textbook_value_at_any_level() {
    // With a deviation of 10: 10·N′(0), and 10·(N(1) + N′(1)).
    for forward in [-37.0, 0.0, 1e3] {
        let [at, inside] =
            [0.0, 10.0].map(|depth| NORMAL.value(forward, forward - depth, 20.0, 0.25));
        assert!((at.call_price - 3.989_422_804_014_327).abs() < 1e-13 && at.call_delta == 0.5);
        assert!((inside.call_price - 10.833_154_705_876_864).abs() < 1e-13);
        assert!((inside.call_delta - 0.841_344_746_068_543).abs() < 1e-14);
        assert!((inside.call_price - inside.put_price - 10.0).abs() < 1e-13);
    }
}

#[test]
fn options_have_intrinsic_value_where_a_formula_has_nothing_to_say() {
    for (model, forward, volatility) in [
        (NORMAL, -5.0, 0.0),
        (Model::Black, -5.0, 30.0),
        (Model::Black, 0.0, 30.0),
    ] {
        let value = model.value(forward, 10.0, volatility, 0.25);
        assert_eq!(
            (value.call_price, value.put_price, value.put_delta),
            (0.0, 10.0 - forward, -1.0)
        );
    }
}

#[test]
fn a_price_gives_back_its_volatility_and_has_no_maximum() {
    for (strike, volatility) in [
        (-80.0, 30.0),
        (-20.0, 30.0),
        (0.0, 8.0),
        (60.0, 30.0),
        (1.0, 900.0),
    ] {
        let middle = chain(vec![call(strike, volatility)]).intervals()[0].middle();
        assert!(
            (middle.unwrap() - volatility).abs() < 1e-7,
            "{strike}: {middle:?}"
        );
    }
    let thin = chain(vec![
        Quote::new(0.0).with_call(Some(0.9e-10), Some(1.1e-10)),
    ]);
    assert_eq!(thin.left_out()[0].reason, LeftOutReason::NoTimeValue);
    assert!(thin.intervals()[0].ask.is_some());
}

/// Judges by the prices alone: a call's slope lies between −1 and 0 at and between the strikes.
fn has_monotone_prices(curve: &vol::Curve, strikes: &[f64]) -> bool {
    // The rule's slack is 1e-12 of a slope, or of the price scale; a little is added for rounding.
    let near = strikes
        .iter()
        .map(|&strike| ([strike - 1e-4, strike + 1e-4], 2.02e-16));
    let between = strikes.array_windows().map(|&pair| (pair, 1.01e-10));
    near.chain(between).all(|(pair, slack)| {
        let [lower, upper] = pair.map(|strike| curve.value(strike));
        upper.call_price - lower.call_price <= slack && lower.put_price - upper.put_price <= slack
    })
}

#[test]
fn monotonicity_is_that_of_the_prices() {
    let strikes: Vec<_> = (-12..=12).map(|step| f64::from(4 * step) - 20.0).collect();
    let listed = chain(strikes.iter().copied().map(Quote::new).collect());
    let verdicts = (-15..=15).map(|step| {
        let curve = curve_under(
            NORMAL,
            Parameters {
                d: f64::from(10 * step),
                ..SMILE
            },
            -20.0,
            0.25,
        );
        assert_eq!(
            curve.is_monotone(&listed),
            has_monotone_prices(&curve, &strikes),
            "{step}"
        );
        curve.is_monotone(&listed)
    });
    assert!((1..31).contains(&verdicts.filter(|&is_monotone| is_monotone).count()));
}

#[test]
fn monotonicity_holds_against_the_quotes_on_every_instruction_set() {
    let quotes = (-5..=15).map(|step| {
        call(
            f64::from(2 * step) - 20.0,
            20.0 + f64::from(4 * step.max(0)),
        )
    });
    let steep = chain(quotes.collect());
    let fit = first_day(&steep);
    assert!(has_monotone_prices(&fit.curve.unwrap(), &steep.strikes()));
    assert!(fit.report.binding.contains(&Limit::Monotonicity));
    let mut settings = Settings::default();
    settings.instructions = Instructions::PORTABLE;
    assert_eq!(vol::fit(&steep, &settings, &Start::default()).unwrap(), fit);
}

#[test]
fn a_made_up_market_fits_at_least_as_well_as_the_curves_behind_it() {
    let market =
        market::generate_under(NORMAL, 8, if cfg!(debug_assertions) { 100 } else { 3_000 });
    assert!(
        3 * market
            .iter()
            .filter(|series| series.truth.forward() < 0.0)
            .count()
            > market.len()
    );
    let is_worse = |series: &&market::Series| {
        let (chain, fit) = (series.chain(), first_day(&series.chain()));
        assert!(
            fit.outcome == Outcome::Fitted
                && has_monotone_prices(&fit.curve.unwrap(), &series.strikes),
            "{}",
            series.name
        );
        fit.report.criterion.unwrap() > Criterion::default().of(&series.truth, &chain)
    };
    let worse = market.par_iter().filter(is_worse).count();
    assert!(100 * worse <= market.len(), "{worse} series fit worse");
}

#[test]
fn calendar_arbitrage_compares_equal_distances_from_the_forward() {
    let strikes = [-30.0, -10.0, 0.0, 10.0, 30.0];
    let flat = |volatility, forward, years| {
        curve_under(NORMAL, Parameters::flat(volatility), forward, years)
    };
    let calendar = |volatility| {
        vol::calendar_arbitrage(
            (&flat(30.0, 5.0, 0.25), &strikes),
            (&flat(volatility, -5.0, 0.5), &strikes),
        )
    };
    assert_eq!(calendar(22.0), None);
    assert_eq!(calendar(20.0).unwrap().strikes, 4);
}

#[test]
fn a_price_scale_must_be_positive_and_blacks_forward_too() {
    for price_scale in [0.0, -1.0, f64::NAN] {
        let faults = Chain::with_model(Model::Bachelier { price_scale }, 1.0, 1.0, Vec::new());
        assert_eq!(faults.unwrap_err()[0].field, "price_scale");
    }
    assert_eq!(
        Chain::new(0.0, 1.0, Vec::new()).unwrap_err()[0].field,
        "forward"
    );
}
