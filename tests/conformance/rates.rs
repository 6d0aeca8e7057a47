//! The `rusfar`, `key_rate` and `forecast` families: one call to `RatesService` each.

use std::collections::BTreeMap;

use clearing_engine::proto::v1;
use serde::Deserialize;

use crate::Outcome;
use crate::compare::{answer, decimal, each, equal, number};
use crate::support::{Server, wire_date};

/// A rate, and roubles.
type Lot = (String, serde_json::Number);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RusfarCase {
    books: Vec<Book>,
    trades: Vec<Lot>,
    previous_quarter_volumes: Vec<serde_json::Number>,
    expect: Fixing,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Book {
    seconds: u32,
    bids: Vec<Lot>,
    asks: Vec<Lot>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fixing {
    r_orders: Option<f64>,
    r_trades: Option<f64>,
    q: f64,
    rate: Option<f64>,
    fixing: Option<String>,
    needs_review: bool,
}

pub async fn rusfar(case: RusfarCase) -> Outcome {
    let lots = |lots: &[Lot]| {
        lots.iter()
            .map(|(rate, volume)| v1::RepoLot {
                rate: rate.clone(),
                volume: volume.to_string(),
            })
            .collect()
    };
    let book = |book: &Book| v1::RepoBook {
        seconds: book.seconds,
        bids: lots(&book.bids),
        asks: lots(&book.asks),
    };
    let request = v1::CalculateRusfarRequest {
        tenor: v1::RepoTenor::Overnight.into(),
        books: case.books.iter().map(book).collect(),
        trades: lots(&case.trades),
        previous_quarter_volumes: case
            .previous_quarter_volumes
            .iter()
            .map(ToString::to_string)
            .collect(),
    };
    let server = Server::start();
    let (actual, expected) = (
        answer(server.rates().calculate_rusfar(request).await)?
            .calculation
            .unwrap(),
        case.expect,
    );
    optional("r_orders", actual.orders_rate, expected.r_orders, number)?;
    optional("r_trades", actual.trades_rate, expected.r_trades, number)?;
    number("q", actual.trades_weight, expected.q)?;
    optional("rate", actual.rate, expected.rate, number)?;
    optional(
        "fixing",
        actual.fixing.as_deref(),
        expected.fixing.as_deref(),
        decimal,
    )?;
    equal("needs_review", actual.needs_review, expected.needs_review)
}

fn optional<T: PartialEq + std::fmt::Debug>(
    field: &str,
    actual: Option<T>,
    expected: Option<T>,
    compare: impl Fn(&str, T, T) -> Outcome,
) -> Outcome {
    match (actual, expected) {
        (Some(actual), Some(expected)) => compare(field, actual, expected),
        (actual, expected) => equal(field, actual, expected),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KeyRateCase {
    date: String,
    key_rate: String,
    step: String,
    futures: BTreeMap<String, (Option<String>, Option<String>)>,
    meetings: Vec<String>,
    history: Vec<Day>,
    expect: Probabilities,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Day {
    date: String,
    key_rate: String,
    ruonia: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Probabilities {
    liquidity_factor: f64,
    meetings: Vec<Meeting>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Meeting {
    date: String,
    expected_change: f64,
    outcomes: Vec<Chance>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Chance {
    key_rate: String,
    probability: f64,
}

pub async fn key_rate(case: KeyRateCase) -> Outcome {
    let history = |rate: fn(&Day) -> &String| {
        case.history
            .iter()
            .map(|day| v1::DatedRate {
                date: Some(wire_date(&day.date)),
                rate: rate(day).clone(),
            })
            .collect()
    };
    let request = v1::CalculateKeyRateProbabilitiesRequest {
        date: Some(wire_date(&case.date)),
        key_rate: Some(case.key_rate),
        step: Some(case.step),
        meetings: case.meetings.iter().map(|date| wire_date(date)).collect(),
        futures: case
            .futures
            .into_iter()
            .map(|(month, (bid, ask))| v1::MonthQuote { month, bid, ask })
            .collect(),
        key_rates: history(|day| &day.key_rate),
        ruonia: history(|day| &day.ruonia),
    };
    let server = Server::start();
    let actual = answer(
        server
            .rates()
            .calculate_key_rate_probabilities(request)
            .await,
    )?
    .calculation
    .unwrap();
    number(
        "liquidity_factor",
        actual.liquidity_factor.unwrap().value,
        case.expect.liquidity_factor,
    )?;
    each(
        "meetings",
        &actual.meetings,
        &case.expect.meetings,
        |field, actual, expected| {
            equal(
                &format!("{field}.date"),
                actual.date,
                Some(wire_date(&expected.date)),
            )?;
            number(
                &format!("{field}.expected_change"),
                actual.expected_change,
                expected.expected_change,
            )?;
            each(
                &format!("{field}.outcomes"),
                &actual.outcomes,
                &expected.outcomes,
                |field, actual, expected| {
                    decimal(
                        &format!("{field}.key_rate"),
                        &actual.key_rate,
                        &expected.key_rate,
                    )?;
                    number(
                        &format!("{field}.probability"),
                        actual.probability,
                        expected.probability,
                    )
                },
            )
        },
    )
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ForecastCase {
    curve: Curve,
    basket: Vec<Bond>,
    years_to_maturity: f64,
    tenors: Vec<Tenor>,
    expect: Forecasts,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Curve {
    b1: f64,
    b2: f64,
    b3: f64,
    t1: f64,
    g: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Bond {
    coupon_spread: String,
    price: Option<String>,
    years: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Tenor {
    Days(u32),
    Months(u32),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Forecasts {
    average_margin: f64,
    forecasts: Vec<f64>,
}

/// The cases name no rate. KBD is the one that has every tenor.
pub async fn forecast(case: ForecastCase) -> Outcome {
    let Curve { b1, b2, b3, t1, g } = case.curve;
    let bond = |(index, bond): (usize, Bond)| v1::FloatingBond {
        code: format!("bond-{index}"),
        coupon_spread: bond.coupon_spread,
        price: bond.price,
        life_years: bond.years,
    };
    let bonds: Vec<_> = case.basket.into_iter().enumerate().map(bond).collect();
    let variable = |tenor| {
        let tenor = match tenor {
            Tenor::Days(days) => v1::rate_variable::Tenor::Days(days),
            Tenor::Months(months) => v1::rate_variable::Tenor::Months(months),
        };
        let rate = v1::RateVariable {
            rate: v1::FloatingRate::Kbd.into(),
            tenor: Some(tenor),
        };
        v1::ForecastVariable {
            kind: Some(v1::forecast_variable::Kind::Rate(rate)),
        }
    };
    let request = v1::CalculateForecastsRequest {
        curve: Some(v1::GCurve { b1, b2, b3, t1, g }),
        basket: bonds.iter().map(|bond| bond.code.clone()).collect(),
        bonds,
        life_years: case.years_to_maturity,
        variables: case.tenors.into_iter().map(variable).collect(),
    };
    let server = Server::start();
    let actual = answer(server.rates().calculate_forecasts(request).await)?;
    number(
        "average_margin",
        actual.funding_margin.unwrap().margin.parse().unwrap(),
        case.expect.average_margin,
    )?;
    each(
        "forecasts",
        &actual.forecasts,
        &case.expect.forecasts,
        |field, actual, &expected| number(field, actual.value, expected),
    )
}
