//! The curve fit, as a library call and as `clearing fit`.

#![allow(clippy::unwrap_used)]

#[path = "../../benches/fit/baseline.rs"]
mod baseline;
#[path = "../../benches/fit/market.rs"]
mod market;

mod bachelier;
mod command;
mod downloads;
mod formulas;
mod hard_input;
mod search;

use clearing_engine::vol::{self, Chain, Fit, Parameters, Quote, Settings, Start};

const SMILE: Parameters = Parameters {
    s: 0.01,
    a: 30.0,
    b: 50.0,
    c: 0.5,
    d: -10.0,
    e: 2.0,
};

fn first_day(chain: &Chain) -> Fit {
    vol::fit(chain, &Settings::default(), &Start::default()).unwrap()
}

fn parameters(fit: &Fit) -> Parameters {
    fit.curve.unwrap().parameters()
}

/// A call quoted between two volatilities, on a forward of 100.
fn call(strike: f64, years: f64, bid: f64, ask: f64) -> Quote {
    let price = |volatility| {
        Some(
            market::curve(Parameters::flat(volatility), 100.0, years)
                .value(strike)
                .call_price,
        )
    };
    Quote::new(strike).with_call(price(bid), price(ask))
}

/// Sixty-one strikes, each quoted half a point either side of [`SMILE`], a quarter from expiry.
fn dense_quotes() -> Vec<Quote> {
    let smile = market::curve(SMILE, 100.0, 0.25);
    let strikes = (70..=130).map(f64::from);
    strikes
        .map(|strike| {
            call(
                strike,
                0.25,
                smile.volatility(strike) - 0.5,
                smile.volatility(strike) + 0.5,
            )
        })
        .collect()
}

fn dense_chain() -> Chain {
    Chain::new(100.0, 0.25, dense_quotes()).unwrap()
}
