//! Reading one asset's bounds, beside the same server's health check.

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::{GetBoundsRequest, get_bounds_request};
use futures_util::future::join_all;
use http::uri::PathAndQuery;
use tonic::Request;
use tonic::client::Grpc;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tonic_prost::ProstCodec;

use crate::support::{Server, market};

const CALLERS: usize = 32;
/// The kinds of call take turns, so that a noisy spell falls on all of them.
const ROUNDS: usize = 25;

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

    let check = async || {
        HealthClient::new(server.channel())
            .check(HealthCheckRequest::default())
            .await
            .unwrap();
    };
    let read = async || {
        server.bounds().get_bounds(request.clone()).await.unwrap();
    };
    // The server does the same work, and the client, which shares its cores, passes over the answer's fields.
    let read_undecoded = async || {
        let (mut client, path) = (
            Grpc::new(server.channel()),
            PathAndQuery::from_static("/clearing.v1.BoundsService/GetBounds"),
        );
        client.ready().await.unwrap();
        client
            .unary(
                Request::new(request.clone()),
                path,
                ProstCodec::<_, ()>::default(),
            )
            .await
            .unwrap();
    };
    let mut times = [Duration::ZERO; 3];
    for _ in 0..ROUNDS {
        times[0] += time(calls_a_round, check).await;
        times[1] += time(calls_a_round, read).await;
        times[2] += time(calls_a_round, read_undecoded).await;
    }

    let calls = ROUNDS * CALLERS * (calls_a_round / CALLERS);
    println!("{:34}  a second  of health checks", "call");
    for (what, time) in [
        "health check",
        "bounds of five futures",
        "the same, received but not decoded",
    ]
    .into_iter()
    .zip(times)
    {
        println!(
            "{what:34}  {:8.0}  {:15.0}%",
            calls as f64 / time.as_secs_f64(),
            100.0 * times[0].div_duration_f64(time)
        );
    }
    println!();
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
