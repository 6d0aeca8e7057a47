//! A clearing session over gRPC, synced to disk, on a market and on ten times that market.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::*;
use fastrand::Rng;
use prost::Message;

use self::measure::{BareDisk, quantile_ms};
use self::support::{Server, market};

const EXPIRIES: [&str; 5] = [
    "2026-06-18",
    "2026-09-17",
    "2026-12-17",
    "2027-03-18",
    "2027-06-17",
];
const SAMPLES: usize = 12;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let (assets, rounds) = if measure::is_quick() {
        (20, 3)
    } else {
        (200, 40)
    };
    let mut markets = [Market::open(assets).await, Market::open(10 * assets).await];
    let (mut random, mut disk) = (Rng::with_seed(1), BareDisk::open());
    for market in &mut markets {
        for _ in 0..rounds {
            market.run_session(&mut random, &mut disk).await;
        }
    }

    println!(
        "assets  futures  p50 ms  p90 ms  bare write and sync, p50 ms  peak MiB  above an empty server"
    );
    for market in &markets {
        println!(
            "{:6}  {:7}  {:6.1}  {:6.1}  {:27.1}  {:8.0}  {:21.0}",
            market.assets.len(),
            market.assets.len() * EXPIRIES.len(),
            quantile_ms(&market.times, 0.5),
            quantile_ms(&market.times, 0.9),
            quantile_ms(&market.disk_times, 0.5),
            market.peak_bytes() / f64::from(1 << 20),
            (market.peak_bytes() - market.empty_bytes) / f64::from(1 << 20),
        );
    }
    let [small, large] = &markets;
    println!(
        "ten times the market takes {:.1} times the time, and {:.1} times the memory above an empty server's",
        quantile_ms(&large.times, 0.5) / quantile_ms(&small.times, 0.5),
        (large.peak_bytes() - large.empty_bytes) / (small.peak_bytes() - small.empty_bytes),
    );
}

struct Market {
    server: Server,
    assets: Vec<AssetDefinition>,
    empty_bytes: f64,
    times: Vec<Duration>,
    disk_times: Vec<Duration>,
}

impl Market {
    async fn open(asset_count: usize) -> Self {
        let server = Server::start();
        let empty_bytes = measure::resident_bytes(server.process_id());
        let define = |number| {
            let contracts = (1..)
                .zip(EXPIRIES)
                .map(|(num, day)| market::contract(&format!("A{number}-{num}"), day));
            AssetDefinition {
                contracts: contracts.collect(),
                ..market::asset(&format!("A{number}"))
            }
        };
        let assets: Vec<_> = (0..asset_count).map(define).collect();
        server.apply(assets.clone()).await;
        Self {
            server,
            assets,
            empty_bytes,
            times: Vec::new(),
            disk_times: Vec::new(),
        }
    }

    /// Timed from before the request is encoded until the whole answer is decoded.
    async fn run_session(&mut self, random: &mut Rng, disk: &mut BareDisk) {
        let mut of_contract = |contract: &Contract| ContractSamples {
            contract: contract.code.clone(),
            samples: (0..SAMPLES)
                .map(|_| market::sample(99.0 + 2.0 * random.f64()))
                .collect(),
        };
        let of_asset = |asset: &AssetDefinition| AssetSamples {
            asset: asset.code.clone(),
            spot: Vec::new(),
            contracts: asset.contracts.iter().map(&mut of_contract).collect(),
        };
        let request = RunSessionRequest {
            samples: self.assets.iter().map(of_asset).collect(),
            ..market::session(&[])
        };
        let request_bytes = request.encoded_len();

        let started = Instant::now();
        let answer = self
            .server
            .sessions()
            .run_session(request)
            .await
            .unwrap()
            .into_inner();
        self.times.push(started.elapsed());
        assert_eq!(answer.settlements.len(), self.assets.len());
        // A record holds the request and the answer.
        self.disk_times
            .push(disk.append(request_bytes + answer.encoded_len()));
    }

    fn peak_bytes(&self) -> f64 {
        measure::peak_resident_bytes(self.server.process_id())
    }
}
