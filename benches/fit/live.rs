//! Refits on a real server: what they add to the journal, and how long shifts and reads wait for them.

use std::path::Path;
use std::time::{Duration, Instant};

use clearing_engine::proto::v1::*;
use clearing_engine::vol::{Parameters, Quote};
use fastrand::Rng;

use crate::listing::{future, list, refit_request};
use crate::market::{self, FORWARD, Series};
use crate::measure::quantile_ms;
use crate::support::feed::{Feed, buy, sell, trade};
use crate::support::market::{asset, parameters_of, shift};
use crate::support::{Server, new_id};

const ROUND_SECONDS: u32 = 5;
const DAY_HOURS: f64 = 14.0;

/// Every order is replaced in every round, while the futures move 2% a day and volatility 1 point a day.
pub async fn journal_growth(market: &[Series], rounds: u32) {
    let server = Server::start();
    list(&server, market).await;
    let mut feed = Feed::connect(&server).await;
    let mut random = Rng::with_seed(1);
    let mut step = || {
        (2.0 * random.f64() - 1.0) * (3.0 * f64::from(ROUND_SECONDS) / (DAY_HOURS * 3600.0)).sqrt()
    };
    let (mut forward, mut level, mut start) = (FORWARD, 0.0, (0, 0));
    for round in 0..=rounds {
        (forward, level) = (forward * (1.0 + 0.02 * step()), level + step());
        let traded = (forward * 100.0).round() / 100.0;
        let mut events = Vec::new();
        for (index, series) in market.iter().enumerate() {
            let parameters = series.truth.parameters();
            let years =
                series.truth.years() - f64::from(round * ROUND_SECONDS) / (365.0 * 86_400.0);
            let moved = market::curve(
                Parameters {
                    a: parameters.a + level,
                    ..parameters
                },
                traded,
                years,
            );
            events.push(trade(&future(index), traded, 1));
            series
                .quotes_around(&moved)
                .iter()
                .for_each(|quote| add_orders(&mut events, series, quote));
        }
        feed.send_book(events).await;
        server.advance(ROUND_SECONDS.into()).await;
        if round == 0 {
            start = (
                bytes_in(&server.data_dir().join("journal")),
                server.status().await.sequence,
            );
        }
    }
    let bytes = (bytes_in(&server.data_dir().join("journal")) - start.0) as f64;
    let hours = f64::from(rounds * ROUND_SECONDS) / 3600.0;
    let a_series_a_day = bytes / market.len() as f64 / hours * DAY_HOURS;
    println!(
        "journal: {} series over {hours:.1} hours wrote {} records; a {DAY_HOURS}-hour day adds {:.2} MB a series, {:.0} MB for 600",
        market.len(),
        server.status().await.sequence - start.1,
        a_series_a_day / 1e6,
        a_series_a_day * 600.0 / 1e6
    );
}

fn add_orders(events: &mut Vec<MarketEvent>, series: &Series, quote: &Quote) {
    for (right, bid, ask) in [
        ("C", quote.call_bid, quote.call_ask),
        ("P", quote.put_bid, quote.put_ask),
    ] {
        let option = format!("{}:{right}:{}", series.name, quote.strike);
        events.extend(
            bid.filter(|&bid| bid > 0.0)
                .map(|bid| buy(events.len() as u64, &option, bid)),
        );
        events.extend(
            ask.filter(|&ask| ask > 0.0)
                .map(|ask| sell(events.len() as u64, &option, ask)),
        );
    }
}

fn bytes_in(folder: &Path) -> u64 {
    let files = folder.read_dir().expect("the journal has a folder");
    files
        .filter_map(|file| Some(file.ok()?.metadata().ok()?.len()))
        .sum()
}

/// Times shifts and reads on an idle server, and then while the whole market is refitted without a pause.
pub async fn delay(market: &[Series], calls: usize) {
    let server = Server::start();
    list(&server, market).await;
    let mut shifted: Vec<_> = (0..2 * calls)
        .map(|index| asset(&format!("X{index}-")))
        .collect();
    shifted
        .iter_mut()
        .for_each(|asset| parameters_of(asset).halt_duration = None);
    server.apply(shifted).await;
    let (mut client, request) = (
        server.volatility(),
        RefitCurvesRequest {
            force: true,
            ..refit_request(market)
        },
    );
    let started = Instant::now();
    client
        .refit_curves(request.clone())
        .await
        .expect("the quotes are valid");
    println!(
        "RefitCurves of {} series, on disk: {:.0?}",
        market.len(),
        started.elapsed()
    );

    time_calls(&server, 0..calls, "idle").await;
    let refits = tokio::spawn(async move {
        while client
            .refit_curves(RefitCurvesRequest {
                request_id: new_id(),
                ..request.clone()
            })
            .await
            .is_ok()
        {}
    });
    time_calls(&server, calls..2 * calls, "during refits").await;
    assert!(!refits.is_finished(), "a refit was refused");
    refits.abort();
}

async fn time_calls(server: &Server, assets: std::ops::Range<usize>, label: &str) {
    let (mut shifts, mut reads) = (Vec::new(), Vec::new());
    for code in assets.map(|index| format!("X{index}-")) {
        tokio::time::sleep(Duration::from_millis(10)).await;
        let started = Instant::now();
        server
            .bounds()
            .shift(shift(&code, Direction::Up))
            .await
            .expect("the asset may shift");
        shifts.push(started.elapsed());
        let started = Instant::now();
        server.read_bounds(&code).await;
        reads.push(started.elapsed());
    }
    let [shifts, reads] = [shifts, reads].map(|times| {
        let [median, high] = [0.5, 0.99].map(|share| quantile_ms(&times, share));
        format!("median {median:.2} ms, 99th percentile {high:.2} ms")
    });
    println!("{label}: shift {shifts}; read {reads}");
}
