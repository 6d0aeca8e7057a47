//! Many days of random orders, sessions, shifts, overrides, restarts, reconnections and slips, under a watchful subscriber.
//!
//! `SIMULATION_SEEDS=50 cargo test --test engine simulation` runs more seeds.

mod ledger;
mod slips;
mod witness;

use clearing_engine::proto::v1::*;
use fastrand::Rng;
use tonic::{Code, Status};

use self::witness::Witness;
use crate::support::feed::{self, Feed};
use crate::support::market::{self, parameters_of};
use crate::support::{Server, moscow, new_id, wire_seconds};

const ASSETS: [&str; 3] = ["GAS", "GOLD", "OIL"];
/// Two assets with no orders, which are only ever treated alike.
const TWINS: [&str; 2] = ["TIN", "ZINC"];
const MAX_SHIFTS: u32 = 3;

#[tokio::test]
async fn the_invariants_hold_over_many_days() {
    let seeds = std::env::var("SIMULATION_SEEDS").map_or(2, |seeds| seeds.parse().unwrap());
    let mut slips = std::collections::BTreeSet::new();
    for seed in 0..seeds {
        println!("seed {seed}");
        let mut market = Simulation::open(seed).await;
        while market.server.now().await < moscow("2026-03-13 23:00") {
            market.step().await;
        }
        market.server.advance_to(moscow("2026-03-15 12:00")).await;
        market.witness.catch_up(&market.server).await;
        market.witness.check_against(&market.server).await;
        market.witness.check_all_was_seen();
        market
            .witness
            .ledger
            .check_accounted(&[2, 3, 4, 5, 6, 9, 10, 11, 12, 13]);
        slips.append(&mut market.witness.ledger.seen);
    }
    assert_eq!(
        Vec::from_iter(slips),
        [
            "correction",
            "expiry",
            "held Spot",
            "held price",
            "missed session"
        ]
    );
}

struct Simulation {
    random: Rng,
    server: Server,
    feed: Feed,
    witness: Witness,
    resting: Vec<u64>,
    last_order_id: u64,
}

impl Simulation {
    async fn open(seed: u64) -> Self {
        let server = Server::start();
        let groups = vec![InterContractGroup {
            code: "energy".into(),
            assets: vec!["GAS".into(), "OIL".into()],
        }];
        let request = ApplyReferenceDataRequest {
            request_id: new_id(),
            assets: ASSETS
                .map(|code| definition(code, 0.5))
                .into_iter()
                .chain(TWINS.map(market::asset))
                .collect(),
            market_parameters: Some(MarketParameters {
                inter_contract_groups: groups,
                ..Default::default()
            }),
            calendar: Some(market::calendar(true)),
            ..Default::default()
        };
        server
            .reference_data()
            .apply_reference_data(request)
            .await
            .unwrap();
        let (feed, witness) = (
            Feed::connect(&server).await,
            Witness::join(&server, MAX_SHIFTS).await,
        );
        Self {
            random: Rng::with_seed(seed),
            server,
            feed,
            witness,
            resting: Vec::new(),
            last_order_id: 0,
        }
    }

    async fn step(&mut self) {
        let asset = ASSETS[self.random.usize(..ASSETS.len())];
        match self.random.u32(..100) {
            0..18 => self.place_order(asset).await,
            18..21 => self.quote_stray(asset).await,
            21..25 => self.run_partial_session(asset).await,
            25..28 => self.slip_and_mend().await,
            28..30 => self.restart_while_sampling().await,
            30..42 => self.withdraw_order().await,
            42..52 => self.shift(asset).await,
            52..57 => self.announce_override(asset).await,
            57..59 => self.recalculate(asset).await,
            59..61 => {
                let request =
                    market::session(&ASSETS.map(|asset| (asset, 90.0 + 20.0 * self.random.f64())));
                let request = RunSessionRequest {
                    assets: ASSETS.map(str::to_owned).to_vec(),
                    ..request
                };
                if let Err(status) = self.server.run(request).await {
                    slips::check_is_past(&status);
                }
            }
            61..62 => self.restart().await,
            62..66 => self.witness.reconnect(&self.server).await,
            66..90 => self.server.advance(self.random.i64(1..400)).await,
            _ => self.server.advance(self.random.i64(400..30_000)).await,
        }
        if self.random.u32(..10) == 0 {
            self.witness.catch_up(&self.server).await;
            self.witness.check_against(&self.server).await;
        }
    }

    /// An order or a trade anywhere in a corridor, often at its edge.
    async fn place_order(&mut self, asset: &str) {
        let bounds = self.server.read_bounds(asset).await.0;
        let futures = bounds
            .contracts
            .into_iter()
            .map(|entry| (entry.contract, entry.corridor));
        let all: Vec<_> = futures
            .chain(
                bounds
                    .spreads
                    .into_iter()
                    .map(|entry| (entry.spread, entry.corridor)),
            )
            .collect();
        let (instrument, corridor) = self.random.choice(all).unwrap();
        let (lower, upper) = witness::ends(&corridor);
        let price = format!(
            "{:.2}",
            lower + (upper - lower) * (1.6 * self.random.f64() - 0.3).clamp(0.0, 1.0)
        );

        self.last_order_id += 1;
        self.resting.push(self.last_order_id);
        let order = if self.random.bool() {
            feed::buy(self.last_order_id, &instrument, &price)
        } else {
            feed::sell(self.last_order_id, &instrument, &price)
        };
        self.feed
            .send(vec![order, feed::trade(&instrument, price, 1)])
            .await;
    }

    async fn withdraw_order(&mut self) {
        if !self.resting.is_empty() {
            let order_id = self
                .resting
                .swap_remove(self.random.usize(..self.resting.len()));
            // The engine has forgotten the order if its contract has expired.
            self.feed
                .try_send(vec![if self.random.bool() {
                    feed::cancel(order_id)
                } else {
                    feed::fill(order_id, 10)
                }])
                .await;
        }
    }

    async fn shift(&mut self, asset: &str) {
        let spreads = self.server.read_bounds(asset).await.0.spreads;
        let spread = self
            .random
            .choice(spreads)
            .filter(|_| self.random.bool())
            .map(|entry| entry.spread);
        let direction = if self.random.bool() {
            Direction::Up
        } else {
            Direction::Down
        };
        let reply = self
            .server
            .bounds()
            .shift(ShiftRequest {
                spread,
                ..market::shift(asset, direction)
            })
            .await;
        assert!(
            matches!(
                reply.as_ref().map_err(Status::code),
                Ok(_) | Err(Code::FailedPrecondition)
            ),
            "{reply:?}"
        );
    }

    async fn announce_override(&mut self, asset: &str) {
        let level1 = self.random.u32(2..40);
        let values = Override {
            margin_rates: Some(market::margin_rates(
                [level1, level1 + 5, level1 + 9].map(|percent| f64::from(percent) / 100.0),
            )),
            interest_risk_rates: self
                .random
                .bool()
                .then(|| TermRate {
                    days: 30,
                    rate: 0.05 * self.random.f64(),
                })
                .into_iter()
                .collect(),
            lasting: self.random.bool(),
            ..Default::default()
        };
        let proposal_id = self
            .server
            .announce(market::proposal(asset, change::Kind::RiskOverride(values)))
            .await
            .id;
        if self.random.u32(..4) == 0 {
            let request = CancelRequest {
                request_id: new_id(),
                proposal_id,
                reason: "not needed".into(),
                ..Default::default()
            };
            self.server.overrides().cancel(request).await.unwrap();
        }
    }

    async fn recalculate(&mut self, asset: &str) {
        self.server
            .apply(vec![definition(asset, 0.3 + 0.5 * self.random.f64())])
            .await;
        let request = RecalculateRequest {
            request_id: new_id(),
            assets: vec![asset.into()],
            ..Default::default()
        };
        self.server.overrides().recalculate(request).await.unwrap();
    }

    /// With no time lost, so that every halt can still end when it should.
    async fn restart(&mut self) {
        let before = self.server.status().await;
        self.server.restart_after(0).await;
        assert_eq!(self.server.status().await, before);
        (self.feed, self.resting) = (Feed::connect(&self.server).await, Vec::new());
        self.witness.reconnect(&self.server).await;
    }
}

/// The longest halt, a low cap, and a third contract that expires on the way.
fn definition(code: &str, corridor_share: f64) -> AssetDefinition {
    let mut asset = market::asset(code);
    asset
        .contracts
        .push(market::contract(&format!("{code}0"), "2026-03-06"));
    let parameters = parameters_of(&mut asset);
    parameters.corridor_shares = vec![corridor_share];
    parameters.halt_duration = Some(wire_seconds(15 * 60));
    parameters.futures_shifts = Some(ShiftRules {
        max_shifts: Some(MAX_SHIFTS),
        ..Default::default()
    });
    asset
}
