//! Black's formula, the intervals, the criterion and the warnings.

use clearing_engine::vol::{
    self, ArbitrageKind, Chain, Criterion, LeftOutReason, Parameters, Quote,
};

use crate::baseline::Plain;
use crate::market::{self, curve};
use crate::{SMILE, call, dense_chain};

#[test]
fn an_at_the_money_call_has_its_textbook_value() {
    // 100·(2·N(0.1) − 1), and N(0.1).
    let value = curve(Parameters::flat(20.0), 100.0, 1.0).value(100.0);
    assert!((value.call_price - 7.965_567_455_405_8).abs() < 1e-12);
    assert!((value.call_delta - 0.539_827_837_277_029).abs() < 1e-14);
}

#[test]
fn calls_and_puts_keep_parity() {
    for strike in [1.0, 60.0, 100.0, 140.0, 1e4] {
        let value = curve(SMILE, 100.0, 0.5).value(strike);
        assert!((value.call_price - value.put_price - (100.0 - strike)).abs() < 1e-11);
        assert!((value.call_delta - value.put_delta - 1.0).abs() < 1e-15);
    }
}

#[test]
fn an_expired_option_is_worth_its_intrinsic_value() {
    for years in [0.0, -0.01] {
        let values = [90.0, 100.0, 110.0].map(|strike| curve(SMILE, 100.0, years).value(strike));
        let expected = [
            (0.0, 10.0, 0.0, 1.0),
            (0.0, 0.0, 0.0, 0.5),
            (0.0, 0.0, 10.0, 0.0),
        ];
        assert_eq!(
            values.map(|value| (
                value.volatility,
                value.call_price,
                value.put_price,
                value.call_delta
            )),
            expected
        );
    }
}

#[test]
fn the_skew_is_a_line_when_e_is_zero() {
    let line = curve(
        Parameters {
            d: 10.0,
            e: 0.0,
            ..Parameters::flat(30.0)
        },
        100.0,
        1.0,
    );
    assert!((line.volatility(100.0 * 0.5f64.exp()) - 35.0).abs() < 1e-12);
}

#[test]
fn a_strike_takes_the_better_side_of_its_call_and_put_and_swaps_them_if_crossed() {
    for (of_call, of_put, expected) in [
        ((20.0, 24.0), (21.0, 26.0), (21.0, 24.0)),
        ((20.0, 22.0), (25.0, 27.0), (22.0, 25.0)),
    ] {
        let put = call(110.0, 0.5, of_put.0, of_put.1);
        let by_parity = |price: Option<f64>| price.map(|price| price + 10.0);
        let quote = call(110.0, 0.5, of_call.0, of_call.1)
            .with_put(by_parity(put.call_bid), by_parity(put.call_ask));
        let interval = Chain::new(100.0, 0.5, vec![quote]).unwrap().intervals()[0];
        assert!(
            (interval.bid.unwrap() - expected.0).abs() < 1e-8
                && (interval.ask.unwrap() - expected.1).abs() < 1e-8,
            "{interval:?}"
        );
    }
}

#[test]
fn a_price_with_no_volatility_is_left_out_with_its_reason() {
    use LeftOutReason::*;
    for (price, reason) in [
        (0.0, None),
        (9.0, Some(BelowIntrinsic)),
        (10.0, Some(NoTimeValue)),
        (10.0 + 1e-11, Some(NoTimeValue)),
        (100.0, Some(AboveMaximum)),
        (101.0, Some(AboveMaximum)),
    ] {
        let chain = Chain::new(
            100.0,
            0.5,
            vec![Quote::new(90.0).with_call(Some(price), None)],
        )
        .unwrap();
        assert_eq!(
            (
                chain.intervals()[0].bid,
                chain.left_out().first().map(|quote| quote.reason)
            ),
            (None, reason),
            "{price}"
        );
    }
}

#[test]
fn the_criterion_and_monotonicity_agree_with_the_plain_formulas() {
    let market = market::generate(2, 30);
    let mut monotone = 0;
    for (series, other) in market.iter().zip(&market[1..]) {
        let (chain, parameters) = (
            series.chain(),
            Parameters {
                d: 3.0 * other.truth.parameters().d,
                ..other.truth.parameters()
            },
        );
        let (plain, curve) = (
            Plain::new(&chain),
            curve(parameters, chain.forward(), chain.years()),
        );
        assert!(
            (Criterion::default().of(&curve, &chain) / plain.criterion(parameters.to_array())
                - 1.0)
                .abs()
                < 1e-10
        );
        assert_eq!(
            curve.is_monotone(&chain),
            plain.is_monotone(parameters.to_array())
        );
        monotone += usize::from(curve.is_monotone(&chain));
    }
    assert!(
        (1..29).contains(&monotone),
        "both kinds of curve must occur"
    );
}

#[test]
fn arbitrage_is_found_only_where_it_is() {
    let strikes = dense_chain().strikes();
    let flat = |volatility, years| curve(Parameters::flat(volatility), 100.0, years);
    assert_eq!(vol::butterfly_arbitrage(&flat(30.0, 0.25), &strikes), None);
    let kinked = curve(
        Parameters {
            d: -60.0,
            e: 20.0,
            ..Parameters::flat(30.0)
        },
        100.0,
        0.25,
    );
    assert_eq!(
        vol::butterfly_arbitrage(&kinked, &strikes).unwrap().kind,
        ArbitrageKind::Butterfly
    );

    // Total variance is 0.0225 for the earlier series, and 0.0242 or 0.02 for the later.
    let calendar = |volatility| {
        vol::calendar_arbitrage(
            (&flat(30.0, 0.25), &strikes),
            (&flat(volatility, 0.5), &strikes),
        )
    };
    assert_eq!(calendar(22.0), None);
    assert_eq!(calendar(20.0).unwrap().strikes, strikes.len());
}
