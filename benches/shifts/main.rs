//! How long a shift waits while each kind of large command runs back to back, and how those commands grow with the market.

#![allow(clippy::unwrap_used)]

#[path = "../measure/mod.rs"]
mod measure;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::cell::Cell;
use std::time::{Duration, Instant};

use clearing_engine::proto::v1::*;
use fastrand::Rng;

use self::measure::quantile_ms;
use self::support::{Options, Server, http, market, moscow, new_id, wire_date, wire_time};

const STRIKES: u32 = 100;
const COST_ROUNDS: usize = 5;

#[derive(Debug, Clone, Copy)]
enum Large {
    Session,
    MistypedSession,
    ReferenceData,
    Recalculation,
    Listing,
}

#[tokio::main(flavor = "multi_thread", worker_threads = 2)]
async fn main() {
    let (assets, shifts) = if measure::is_quick() {
        (200, 5)
    } else {
        (2_000, 100)
    };
    println!(
        "{assets} assets     cost ms  times a tenth's  its write ms  shift p50 ms  p99 ms  idle p99 ms  (p99 - write) / idle  commands done"
    );
    use Large::*;
    for large in [
        Session,
        MistypedSession,
        ReferenceData,
        Recalculation,
        Listing,
    ] {
        let (small_cost, _) = Market::open(assets / 10, large).await.cost(large).await;
        let market = Market::open(assets, large).await;
        let (cost, write) = market.cost(large).await;
        let idle = market.shift(shifts, Duration::from_millis(10)).await;

        // The gaps let about half the commands through unhindered, so shifts meet every stage of them.
        let (is_over, done) = (Cell::new(false), Cell::new(0));
        let load = async {
            while !is_over.get() {
                market.send(large).await;
                done.set(done.get() + 1);
            }
        };
        let shifting = async {
            let times = market
                .shift(shifts, Duration::from_secs_f64(2e-3 * cost))
                .await;
            is_over.set(true);
            times
        };
        let ((), busy) = tokio::join!(load, shifting);
        let [busy_p99, idle_p99] = [&busy, &idle].map(|times| quantile_ms(times, 0.99));
        println!(
            "{:15}  {cost:6.0}  {:15.1}  {write:12.1}  {:12.1}  {busy_p99:6.1}  {idle_p99:11.1}  {:20.1}  {:13}",
            format!("{large:?}"),
            cost / small_cost,
            quantile_ms(&busy, 0.5),
            (busy_p99 - write).max(0.0) / idle_p99,
            done.get(),
        );
    }
}

struct Market {
    server: Server,
    codes: Vec<String>,
    round: Cell<u32>,
}

impl Market {
    async fn open(asset_count: usize, large: Large) -> Self {
        let server = Server::start_with(Options::default().with_http());
        let codes: Vec<_> = (0..asset_count)
            .map(|number| format!("A{number}X"))
            .collect();
        server
            .apply(codes.iter().map(|code| market::asset(code)).collect())
            .await;
        if let Large::Recalculation = large {
            // Before trading starts, a recalculation applies at once.
            let trading_start_time = Some(wire_time(moscow("2026-03-03 10:00")));
            let request = RunSessionRequest {
                trading_start_time,
                summary_only: true,
                ..market::session(&[])
            };
            server.run(request).await.unwrap();
        }
        Self {
            server,
            codes,
            round: Cell::new(0),
        }
    }

    /// The median time of a command, and the mean time that its record takes to write, in milliseconds.
    async fn cost(&self, large: Large) -> (f64, f64) {
        self.send(large).await;
        let (before, mut times) = (self.commit_seconds(), Vec::new());
        for _ in 0..COST_ROUNDS {
            let started = Instant::now();
            self.send(large).await;
            times.push(started.elapsed());
        }
        let write = (self.commit_seconds() - before) / COST_ROUNDS as f64;
        (quantile_ms(&times, 0.5), 1e3 * write)
    }

    fn commit_seconds(&self) -> f64 {
        let metrics = http::get(&self.server, "/metrics").body;
        let sum = metrics
            .lines()
            .find(|line| line.starts_with("clearing_commit_duration_seconds_sum"));
        sum.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
    }

    /// Times shifts of assets picked at random, with gaps of up to `longest_gap`. They come from a
    /// thread and a connection of their own, as another client's would.
    async fn shift(&self, count: usize, longest_gap: Duration) -> Vec<Duration> {
        let (address, codes) = (
            format!("http://{}", self.server.address),
            self.codes.clone(),
        );
        let shifts = async move {
            let mut client = bounds_service_client::BoundsServiceClient::connect(address)
                .await
                .unwrap();
            let (mut random, mut times) = (Rng::with_seed(1), Vec::new());
            for _ in 0..count {
                tokio::time::sleep(longest_gap.mul_f64(random.f64())).await;
                let request = market::shift(&codes[random.usize(..codes.len())], Direction::Up);
                let started = Instant::now();
                client.shift(request).await.unwrap();
                times.push(started.elapsed());
            }
            times
        };
        let alone = || {
            tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
                .block_on(shifts)
        };
        tokio::task::spawn_blocking(alone).await.unwrap()
    }

    async fn send(&self, large: Large) {
        let (server, codes, round) = (
            &self.server,
            &self.codes,
            self.round.replace(self.round.get() + 1),
        );
        match large {
            Large::Session => {
                let prices: Vec<_> = codes.iter().map(|code| (&**code, 100.0)).collect();
                let request = RunSessionRequest {
                    summary_only: true,
                    ..market::session(&prices)
                };
                server.run(request).await.unwrap();
            }
            Large::MistypedSession => {
                let assets = codes
                    .iter()
                    .flat_map(|code| [format!("{code}Y"), format!("{code}Z")])
                    .collect();
                server
                    .run(RunSessionRequest {
                        assets,
                        ..market::session(&[])
                    })
                    .await
                    .unwrap_err();
            }
            Large::ReferenceData => {
                let changed = |code: &String| {
                    let mut asset = market::asset(code);
                    market::parameters_of(&mut asset).corridor_shares =
                        vec![0.6 + 0.01 * f64::from(round % 2)];
                    asset
                };
                server.apply(codes.iter().map(changed).collect()).await;
            }
            Large::Recalculation => {
                let request = RecalculateRequest {
                    request_id: new_id(),
                    assets: codes.clone(),
                    ..Default::default()
                };
                server.overrides().recalculate(request).await.unwrap();
            }
            Large::Listing => {
                let name = |code: &String, round: u32| format!("{code}-{round}");
                let series = |code: &String| SeriesDefinition {
                    code: name(code, round),
                    future: format!("{code}1"),
                    last_trading_day: Some(wire_date("2026-06-18")),
                    strikes: (51..)
                        .take(STRIKES as usize)
                        .map(|strike: u32| strike.to_string())
                        .collect(),
                    ..Default::default()
                };
                let request = ApplySeriesRequest {
                    request_id: new_id(),
                    series: codes.iter().map(series).collect(),
                    delist: codes
                        .iter()
                        .filter_map(|code| Some(name(code, round.checked_sub(1)?)))
                        .collect(),
                    reason: "the next series".to_owned(),
                    ..Default::default()
                };
                server.volatility().apply_series(request).await.unwrap();
            }
        }
    }
}
