//! Option series on a real server.

#![allow(clippy::unwrap_used)]

#[path = "../../benches/fit/listing.rs"]
mod listing;
#[path = "../../benches/fit/market.rs"]
mod market;
#[path = "../support/mod.rs"]
mod support;

mod below_zero;
mod commands;
mod continual;
mod expiry;
mod references;
mod requests;

use clearing_engine::proto::v1::*;
use clearing_engine::vol::Parameters;
use tonic::Status;

use self::support::{Server, new_id, wire_date};

const STRIKES: [u32; 5] = [90, 95, 100, 105, 110];

/// A series on `OIL1`, which stands at 100.
fn series(code: &str, last_trading_day: &str) -> SeriesDefinition {
    SeriesDefinition {
        code: code.to_owned(),
        future: "OIL1".to_owned(),
        last_trading_day: Some(wire_date(last_trading_day)),
        strikes: STRIKES.map(|strike| strike.to_string()).to_vec(),
        ..Default::default()
    }
}

/// A server with the small market and these series.
async fn server_with(series: Vec<SeriesDefinition>) -> Server {
    let server = Server::with_market().await;
    apply(&server, series).await.unwrap();
    server
}

async fn apply(
    server: &Server,
    series: Vec<SeriesDefinition>,
) -> Result<ApplySeriesResponse, Status> {
    Ok(server
        .volatility()
        .apply_series(ApplySeriesRequest {
            request_id: new_id(),
            series,
            ..Default::default()
        })
        .await?
        .into_inner())
}

async fn refit(
    server: &Server,
    request: RefitCurvesRequest,
) -> Result<RefitCurvesResponse, Status> {
    Ok(server
        .volatility()
        .refit_curves(request)
        .await?
        .into_inner())
}

async fn get(server: &Server, series: &str) -> Result<GetCurveResponse, Status> {
    Ok(server
        .volatility()
        .get_curve(GetCurveRequest {
            series: series.to_owned(),
        })
        .await?
        .into_inner())
}

async fn curve(server: &Server, series: &str) -> Curve {
    get(server, series).await.unwrap().curve.unwrap()
}

/// Calls quoted half a point either side of a flat volatility, at the series' last F and T.
async fn flat_quotes(server: &Server, series: &str, volatility: f64) -> SeriesQuotes {
    let last = curve(server, series).await;
    let quote = |strike: u32| {
        let price = |volatility| {
            market::curve(
                Parameters::flat(volatility),
                last.forward.parse().unwrap(),
                last.years,
            )
            .value(strike.into())
            .call_price
        };
        let [call_bid, call_ask] = [volatility - 0.5, volatility + 0.5]
            .map(|volatility| Some(format!("{:.6}", price(volatility))));
        StrikeQuotes {
            strike: strike.to_string(),
            call_bid,
            call_ask,
            ..Default::default()
        }
    };
    SeriesQuotes {
        series: series.to_owned(),
        forward: None,
        strikes: STRIKES.map(quote).to_vec(),
    }
}

fn from_quotes(quotes: Vec<SeriesQuotes>) -> RefitCurvesRequest {
    RefitCurvesRequest {
        request_id: new_id(),
        quotes,
        ..Default::default()
    }
}

#[track_caller]
fn assert_level(curve: &Curve, volatility: f64) {
    assert!(
        (curve.at_the_money_volatility() - volatility).abs() < 0.1,
        "{} is not {volatility}",
        curve.at_the_money_volatility()
    );
}

fn manual_curve(series: &str, parameters: CurveParameters) -> ProposeRequest {
    support::market::proposal(
        "OIL",
        change::Kind::ManualCurve(ManualCurve {
            series: series.to_owned(),
            parameters: Some(parameters),
        }),
    )
}

fn flat(a: f64) -> CurveParameters {
    CurveParameters {
        a,
        c: 1.0,
        e: 1.0,
        ..Default::default()
    }
}

/// Stops the server, and has the audit decide every record again.
fn verify(mut server: Server) {
    server.kill();
    let audit = std::process::Command::new(support::CLEARING)
        .args(["verify", "--data-dir"])
        .arg(server.data_dir())
        .output()
        .unwrap();
    assert!(audit.status.success(), "{audit:?}");
}
