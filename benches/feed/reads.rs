//! Reading one asset's bounds, beside the same server's health check.

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::{GetBoundsRequest, get_bounds_request};
use futures_util::future::join_all;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::support::{Server, market};

const CALLERS: usize = 32;
/// The two kinds of call take turns, so that a noisy spell falls on both.
const ROUNDS: usize = 5;

pub async fn run(calls_a_round: usize) {
    let server = Server::start();
    let define = |number| {
        let mut asset = market::asset(&format!("A{number}-"));
        let later = [(3, "2026-12-17"), (4, "2027-03-18"), (5, "2027-06-17")];
        asset
            .contracts
            .extend(later.map(|(num, day)| market::contract(&format!("A{number}-{num}"), day)));
        asset
    };
    server.apply((0..200).map(define).collect()).await;
    let request = GetBoundsRequest {
        subject: Some(get_bounds_request::Subject::Asset("A100-".to_owned())),
    };

    let (mut health, mut bounds) = (Duration::ZERO, Duration::ZERO);
    for _ in 0..ROUNDS {
        health += time(calls_a_round, async || {
            drop(
                HealthClient::new(server.channel())
                    .check(HealthCheckRequest::default())
                    .await
                    .unwrap(),
            )
        })
        .await;
        bounds += time(calls_a_round, async || {
            drop(server.bounds().get_bounds(request.clone()).await.unwrap())
        })
        .await;
    }
    let [health, bounds] = [health, bounds]
        .map(|time| (ROUNDS * CALLERS * (calls_a_round / CALLERS)) as f64 / time.as_secs_f64());
    println!(
        "health checks a second: {health:.0}; reads of an asset with five futures: {bounds:.0}, or {:.0}%\n",
        100.0 * bounds / health
    );
}

async fn time(calls: usize, call: impl AsyncFn()) -> Duration {
    let started = Instant::now();
    let caller = async |_| {
        for _ in 0..calls / CALLERS {
            call().await;
        }
    };
    join_all((0..CALLERS).map(caller)).await;
    started.elapsed()
}
