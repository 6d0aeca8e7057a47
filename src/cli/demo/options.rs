//! The demo's options: their listing, the traders' quotes, and the refit.

use jiff::Timestamp;
use jiff::civil::{Date, date};

use super::account::{self, chapter};
use super::exchange::wave;
use super::feed::Book;
use super::market;
use super::remote::{Remote, ask, expected, new_request_id};
use crate::cli::Failure;
use crate::cli::output::TextTable;
use crate::market::PriceStep;
use crate::proto::v1::volatility_service_client::VolatilityServiceClient;
use crate::proto::v1::{self, Side};
use crate::vol::{Clip, Curve, Parameters};
use crate::wire::write_date;

const STRIKE_COUNT: u32 = 21;

struct Series {
    code: &'static str,
    future: &'static str,
    last_day: Date,
    min_step: &'static str,
    /// The lowest strike, and the distance between two.
    strikes: [u32; 2],
    /// The traders' volatility is a parabola in x = ln(K/F)/√T, which the engine's curve can only approach.
    parabola: [f64; 3],
}

const SERIES: [Series; 3] = [
    Series {
        code: "OIL-MAY",
        future: "OIL-6.26",
        last_day: date(2026, 5, 26),
        min_step: "0.01",
        strikes: [55, 2],
        parabola: [36.0, 5.0, 14.0],
    },
    Series {
        code: "SHARE-JUN",
        future: "SHARE-6.26",
        last_day: date(2026, 6, 17),
        min_step: "1",
        strikes: [25_000, 750],
        parabola: [28.0, -9.0, 20.0],
    },
    Series {
        code: "USD-JUN",
        future: "USD-6.26",
        last_day: date(2026, 6, 18),
        min_step: "1",
        strikes: [72_000, 1_000],
        parabola: [17.0, 12.0, 35.0],
    },
];

impl Series {
    fn strikes(&self) -> impl Iterator<Item = u32> {
        (0..STRIKE_COUNT).map(|index| self.strikes[0] + index * self.strikes[1])
    }
}

/// Lists the series, and says how many the server took.
pub(super) async fn list(remote: &Remote) -> Result<usize, Failure> {
    let definition = |series: &Series| v1::SeriesDefinition {
        code: series.code.to_owned(),
        future: series.future.to_owned(),
        last_trading_day: Some(write_date(series.last_day)),
        strikes: series.strikes().map(|strike| strike.to_string()).collect(),
        ..Default::default()
    };
    let request = v1::ApplySeriesRequest {
        request_id: new_request_id(),
        series: SERIES.iter().map(definition).collect(),
        ..Default::default()
    };
    Ok(
        ask!(remote, VolatilityServiceClient::apply_series, request)?
            .series
            .len(),
    )
}

/// Quotes the out-of-the-money options on one future, until the day before they expire.
pub(super) fn quote(
    book: &mut Book,
    future: &str,
    forward: f64,
    now: Timestamp,
) -> Result<(), Failure> {
    let Some(series) = SERIES.iter().find(|series| series.future == future) else {
        return Ok(());
    };
    let days = series
        .last_day
        .duration_since(market::local(now).date())
        .as_hours()
        / 24;
    let (years, step) = (days as f64 / 365.0, series.min_step.parse::<PriceStep>()?);
    for strike in series.strikes().filter(|_| days > 0) {
        let is_call = f64::from(strike) >= forward;
        let instrument = format!(
            "{}:{}:{strike}",
            series.code,
            if is_call { 'C' } else { 'P' }
        );
        let x = libm::log(f64::from(strike) / forward) / years.sqrt();
        let [level, slope, bend] = series.parabola;
        let half_width = 0.4 + 1.5 * x.abs();
        let middle = level + slope * x + bend * x * x + 0.7 * half_width * wave(&instrument, now);
        for (side, volatility) in [
            (Side::Buy, middle - half_width),
            (Side::Sell, middle + half_width),
        ] {
            let value = Curve::new(
                Parameters::flat(volatility),
                Clip::default(),
                forward,
                years,
            )?
            .value(strike.into());
            let price = step.nearest(if is_call {
                value.call_price
            } else {
                value.put_price
            })?;
            if price.is_positive() {
                book.order(&instrument, side, price);
            }
        }
    }
    Ok(())
}

pub(super) async fn refit(remote: &Remote) -> Result<(), Failure> {
    let request = v1::RefitCurvesRequest {
        request_id: new_request_id(),
        force: true,
        ..Default::default()
    };
    let refitted = ask!(remote, VolatilityServiceClient::refit_curves, request)?;
    let mut table = TextTable::new([
        "series",
        "forward",
        "at the money",
        "strikes between bid and ask",
    ]);
    for curve in &refitted.curves {
        let (volatility, report) = expected(
            curve.at_the_money_volatility.zip(curve.report.as_ref()),
            "a fitted curve",
        )?;
        table.row([
            curve.series.clone(),
            curve.forward.clone(),
            format!("{volatility:.1}%"),
            format!("{} of {}", report.inside_count, report.two_sided_count),
        ]);
    }
    chapter(
        expected(refitted.receipt, "a receipt")?.time,
        "Volatility curves are refitted to the order book.",
    )?;
    account::table(&table)
}
