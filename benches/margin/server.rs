//! Margin over gRPC: one portfolio, a stream of them, and shifts beside both.

use std::cell::Cell;
use std::time::{Duration, Instant};

use clearing_engine::proto::v1::*;
use fastrand::Rng;
use futures_util::future::join_all;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::library::{BATCH, POSITIONS, STRIKES};
use crate::made_up::{self, Names};
use crate::measure::{peak_resident_bytes, quantile_ms};
use crate::support::{Server, market, new_id, wire_date};

const CALLERS: usize = 32;
/// The kinds of call take turns, so that a noisy spell falls on both.
const ROUNDS: usize = 10;
const WARM_UP: Duration = Duration::from_millis(200);
const EXPIRIES: [&str; 3] = ["2026-06-18", "2026-09-17", "2026-12-17"];

pub async fn run(assets: usize, portfolios: usize) {
    let server = Server::start();
    let names = open(&server, assets).await;
    let mut random = Rng::with_seed(1);
    let batch = |_| CalculateMarginsRequest {
        portfolios: (0..BATCH).map(|_| portfolio(&mut random, &names)).collect(),
        ..Default::default()
    };
    let batches: Vec<_> = (0..20).map(batch).collect();
    stream(&server.address, &batches, batches.len()).await;

    growth(&server, &batches, portfolios / BATCH).await;
    one_portfolio(&server, &batches[0].portfolios, portfolios / 10_000).await;
    shifts(&server, &names, &batches).await;
}

async fn open(server: &Server, count: usize) -> Vec<Names> {
    let (mut assets, mut series, mut names) = (Vec::new(), Vec::new(), Vec::new());
    let strikes: Vec<_> = (0..STRIKES)
        .map(|index| (60.0 + 1.5 * index as f64).to_string())
        .collect();
    for code in (0..count).map(|index| format!("A{index}-")) {
        let futures: Vec<_> = (1..=EXPIRIES.len())
            .map(|num| format!("{code}{num}"))
            .collect();
        let mut asset = market::asset(&code);
        asset.contracts = futures
            .iter()
            .zip(EXPIRIES)
            .map(|(future, day)| market::contract(future, day))
            .collect();
        let rates = |rate| vec![TermRate { days: 30, rate }];
        market::parameters_of(&mut asset).margin = Some(MarginParameters {
            volatility_risk_rates: rates(0.25),
            volatility_divergence_rates: rates(0.3),
            inter_month_spread: futures.clone(),
            ..Default::default()
        });
        assets.push(asset);
        let mut options = Vec::new();
        for (future, day) in futures.iter().zip(EXPIRIES) {
            options.extend(
                strikes
                    .iter()
                    .flat_map(|strike| ["C", "P"].map(|side| format!("{future}S:{side}:{strike}"))),
            );
            series.push(SeriesDefinition {
                code: format!("{future}S"),
                future: future.clone(),
                last_trading_day: Some(wire_date(day)),
                strikes: strikes.clone(),
                first_day_parameters: Some(CurveParameters {
                    s: 0.0,
                    a: 30.0,
                    b: 5.0,
                    c: 1.0,
                    d: -2.0,
                    e: 1.0,
                }),
                ..Default::default()
            });
        }
        names.push(Names { futures, options });
    }
    let codes: Vec<_> = assets.iter().map(|asset| asset.code.clone()).collect();
    server.apply(assets).await;
    let listing = ApplySeriesRequest {
        request_id: new_id(),
        series,
        ..Default::default()
    };
    server.volatility().apply_series(listing).await.unwrap();
    let prices: Vec<_> = codes.iter().map(|code| (code.as_str(), 100.5)).collect();
    server
        .sessions()
        .run_session(market::session(&prices))
        .await
        .unwrap();
    names
}

fn portfolio(random: &mut Rng, names: &[Names]) -> Portfolio {
    let positions = made_up::portfolio(random, names, POSITIONS)
        .into_iter()
        .map(|position| Position {
            instrument: position.instrument.to_owned(),
            quantity: position.quantity,
            price: None,
        });
    Portfolio {
        positions: positions.collect(),
        ..Default::default()
    }
}

async fn margin(server: &Server, portfolio: Portfolio) {
    let request = CalculateMarginsRequest {
        portfolios: vec![portfolio],
        ..Default::default()
    };
    let answer = server.margins().calculate_margins(request).await.unwrap();
    assert!(answer.get_ref().portfolios[0].initial_margin.is_some());
}

/// Streams `count` batches, going round those given, and says how long that took.
async fn stream(address: &str, batches: &[CalculateMarginsRequest], count: usize) -> Duration {
    let requests = Vec::from(batches).into_iter().cycle().take(count);
    let requests =
        tokio_stream::iter(requests.map(|batch| StreamMarginsRequest { batch: Some(batch) }));
    let client = margin_service_client::MarginServiceClient::connect(format!("http://{address}"));
    let mut client = client.await.unwrap();
    let (started, mut margined) = (Instant::now(), 0);
    let mut answers = client.stream_margins(requests).await.unwrap().into_inner();
    while let Some(answer) = answers.message().await.unwrap() {
        margined += answer
            .batch
            .unwrap()
            .portfolios
            .iter()
            .filter(|answer| answer.initial_margin.is_some())
            .count();
    }
    assert_eq!(margined, count * BATCH);
    started.elapsed()
}

async fn growth(server: &Server, batches: &[CalculateMarginsRequest], count: usize) {
    let few = stream(&server.address, batches, count / 10).await;
    let before = peak_resident_bytes(server.process_id());
    let many = stream(&server.address, batches, count).await;
    println!(
        "a stream margins {:.0} portfolios a second; ten times as many take {:.1} times the time, and {:.2} times the server's peak memory",
        (count * BATCH) as f64 / many.as_secs_f64(),
        many.div_duration_f64(few),
        peak_resident_bytes(server.process_id()) / before
    );
}

async fn one_portfolio(server: &Server, portfolios: &[Portfolio], calls_each: usize) {
    let (mut times, turn) = ([Duration::ZERO; 2], Cell::new(0));
    let call = async |kind: usize| match kind {
        0 => drop(
            HealthClient::new(server.channel())
                .check(HealthCheckRequest::default())
                .await
                .unwrap(),
        ),
        _ => {
            margin(
                server,
                portfolios[turn.replace(turn.get() + 1) % portfolios.len()].clone(),
            )
            .await
        }
    };
    for kind in [0, 1].repeat(ROUNDS) {
        let caller = async |_| {
            for _ in 0..calls_each {
                call(kind).await;
            }
        };
        let started = Instant::now();
        join_all((0..CALLERS).map(caller)).await;
        times[kind] += started.elapsed();
    }
    println!(
        "one portfolio a call: {:.0} a second, {:.0}% of the rate of health checks",
        (ROUNDS * CALLERS * calls_each) as f64 / times[1].as_secs_f64(),
        100.0 * times[0].div_duration_f64(times[1])
    );
}

/// Shifts each asset, on an idle server and then beside streams that keep it busy.
async fn shifts(server: &Server, names: &[Names], batches: &[CalculateMarginsRequest]) {
    let shift_all = async || {
        let (mut random, mut times) = (Rng::with_seed(2), [Vec::new(), Vec::new()]);
        for (index, names) in names.iter().enumerate() {
            let (request, held) = (
                market::shift(&format!("A{index}-"), Direction::Up),
                portfolio(&mut random, std::slice::from_ref(names)),
            );
            let started = Instant::now();
            server.bounds().shift(request).await.unwrap();
            let shifted = started.elapsed();
            margin(server, held).await;
            times[0].push(shifted);
            times[1].push(started.elapsed() - shifted);
        }
        times
    };
    let idle = shift_all().await;
    // The streams have a thread and a connection of their own, as another client's would.
    let (address, batches) = (server.address.clone(), batches[..4].to_vec());
    let elsewhere = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .enable_all()
        .build()
        .unwrap();
    elsewhere.spawn(async move {
        loop {
            stream(&address, &batches, 100).await;
        }
    });
    tokio::time::sleep(WARM_UP).await;
    let busy = shift_all().await;
    elsewhere.shutdown_background();
    println!("milliseconds     shift p50    p99  first margin after it p50    p99");
    for (name, [shift, first]) in [("idle", idle), ("beside a stream", busy)] {
        let [shift, first] =
            [shift, first].map(|times| [0.5, 0.99].map(|share| quantile_ms(&times, share)));
        println!(
            "{name:15}  {:9.2}  {:5.2}  {:25.2}  {:5.2}",
            shift[0], shift[1], first[0], first[1]
        );
    }
}
