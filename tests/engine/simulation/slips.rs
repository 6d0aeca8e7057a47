//! What goes wrong on a bad day.

use clearing_engine::proto::v1::*;
use jiff::Timestamp;
use tonic::{Code, Status};

use super::{Simulation, TWINS};
use crate::replacement::figures;
use crate::support::feed::{buy, sell, trade};
use crate::support::market;
use crate::support::sessions::{concerns, named, of_asset, replacing};

impl Simulation {
    /// One asset's session by hand, early, on time or late. One that comes too late is refused.
    pub(super) async fn run_partial_session(&mut self, asset: &str) {
        let name = if self.random.bool() { "day" } else { "evening" };
        let price = if self.random.u32(..4) == 0 {
            0.0
        } else {
            90.0 + 20.0 * self.random.f64()
        };
        match self.server.run(named(name, of_asset(asset, price))).await {
            Ok(answer) => {
                let says_dropped =
                    concerns(&answer.receipt).contains(&(ConcernCode::SamplesDropped, asset));
                assert_eq!(says_dropped, price == 0.0);
            }
            Err(status) => check_is_past(&status),
        }
    }

    /// A tight market at a hundredth of the price, or at ten times it.
    pub(super) async fn quote_stray(&mut self, asset: &str) {
        let (instrument, price) = (
            format!("{asset}1"),
            if self.random.bool() { 1 } else { 1_000 },
        );
        let orders = [1, 2].map(|step| self.last_order_id + step);
        self.last_order_id += 2;
        self.resting.extend(orders);
        let events = vec![
            buy(orders[0], &instrument, price),
            sell(orders[1], &instrument, price),
            trade(&instrument, price, 1),
        ];
        self.feed.send(events).await;
    }

    /// The feed comes back at once, or only after the session.
    pub(super) async fn restart_while_sampling(&mut self) {
        let now = self.server.now().await;
        let today = now.in_tz("Europe/Moscow").unwrap();
        let starts = [(13, 58), (18, 48)].map(|(hour, minute)| {
            today
                .with()
                .time(jiff::civil::time(hour, minute, 0, 0))
                .build()
                .unwrap()
                .timestamp()
        });
        let Some(start) = starts.into_iter().find(|&start: &Timestamp| start > now) else {
            return;
        };
        self.server.advance_to(start).await;
        self.server.advance(self.random.i64(0..70)).await;
        self.restart().await;
    }

    /// One twin's session is right and the other's is mended later. They must end alike.
    pub(super) async fn slip_and_mend(&mut self) {
        let hour = self
            .server
            .now()
            .await
            .in_tz("Europe/Moscow")
            .unwrap()
            .hour();
        if [13, 14, 18, 19].contains(&hour) || hour == 23 {
            return;
        }
        let [right, wrong] = TWINS;
        let price = 95.0 + 10.0 * self.random.f64();
        self.server.run(of_asset(right, price)).await.unwrap();
        self.server
            .run(of_asset(wrong, price / 10.0))
            .await
            .unwrap();
        for _ in 0..self.random.u32(..3) {
            let (is_shift, is_lasting) = (self.random.bool(), self.random.bool());
            let direction = if self.random.bool() {
                Direction::Up
            } else {
                Direction::Down
            };
            for twin in TWINS {
                if is_shift {
                    self.server
                        .bounds()
                        .shift(market::shift(twin, direction))
                        .await
                        .unwrap();
                } else {
                    let values = Override {
                        margin_rates: Some(market::margin_rates(["0.12", "0.2", "0.3"])),
                        lasting: is_lasting,
                        ..Default::default()
                    };
                    self.server
                        .announce(market::proposal(twin, change::Kind::RiskOverride(values)))
                        .await;
                }
            }
            self.server.advance(16 * 60).await;
        }
        self.server
            .run(replacing(of_asset(wrong, price)))
            .await
            .unwrap();
        assert_eq!(
            figures(&self.server, wrong).await,
            figures(&self.server, right).await
        );
    }
}

#[track_caller]
pub(super) fn check_is_past(status: &Status) {
    assert!(
        status.code() == Code::FailedPrecondition && status.message().contains("is past"),
        "{status:?}"
    );
}
