//! A made-up option market as a server takes it: five series to an asset, all on its one future.

use clearing_engine::proto::v1::*;
use jiff::SignedDuration;

use crate::market::{FORWARD, Series, prices};
use crate::support::market::{asset, contract, opening_time};
use crate::support::{Server, new_id, wire_date, wire_time};

const ASSET_SERIES: usize = 5;

/// The future of the series at `index`.
pub fn future(index: usize) -> String {
    format!("A{}F", index / ASSET_SERIES)
}

/// Opens the assets and lists the series, with the times to expiry that they were drawn with.
pub async fn list(server: &Server, market: &[Series]) {
    let with_future = |index| AssetDefinition {
        contracts: vec![contract(&future(index), "2027-12-16")],
        ..asset(&format!("A{}", index / ASSET_SERIES))
    };
    server
        .apply(
            (0..market.len())
                .step_by(ASSET_SERIES)
                .map(with_future)
                .collect(),
        )
        .await;
    let define = |(index, series): (usize, &Series)| {
        let expiry = opening_time()
            + SignedDuration::from_hours(24 * (series.truth.years() * 365.0).round() as i64);
        SeriesDefinition {
            code: series.name.clone(),
            future: future(index),
            last_trading_day: Some(wire_date(&expiry.strftime("%F").to_string())),
            expiry_time: Some(wire_time(expiry)),
            strikes: series.strikes.iter().map(f64::to_string).collect(),
            ..Default::default()
        }
    };
    let request = ApplySeriesRequest {
        request_id: new_id(),
        series: market.iter().enumerate().map(define).collect(),
        ..Default::default()
    };
    server
        .volatility()
        .apply_series(request)
        .await
        .expect("the series are valid");
}

/// A refit of these series from their quotes.
pub fn refit_request(market: &[Series]) -> RefitCurvesRequest {
    let of_series = |series: &Series| {
        let strikes = series.quotes().into_iter().map(|quote| {
            let [call_bid, call_ask, put_bid, put_ask] = prices(&quote);
            StrikeQuotes {
                strike: quote.strike.to_string(),
                call_bid,
                call_ask,
                put_bid,
                put_ask,
            }
        });
        SeriesQuotes {
            series: series.name.clone(),
            forward: Some(FORWARD.to_string()),
            strikes: strikes.collect(),
        }
    };
    RefitCurvesRequest {
        request_id: new_id(),
        quotes: market.iter().map(of_series).collect(),
        ..Default::default()
    }
}
