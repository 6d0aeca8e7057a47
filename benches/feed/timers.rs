//! On the real clock: from a timer falling due to a subscriber holding the new bounds.

use std::time::Duration;

use clearing_engine::proto::v1::*;
use jiff::Timestamp;
use prost::Message;

use crate::measure::{BareDisk, quantile_ms};
use crate::support::feed::{self, Feed};
use crate::support::market::{self, parameters_of};
use crate::support::{Options, Server, time_of};

const MONITORING: Duration = Duration::from_millis(20);
const SHIFTS_AN_ASSET: usize = 20;

/// One asset after another is pressed until it reaches its cap.
pub async fn run(asset_count: usize) {
    let server = Server::start_with(Options {
        clock: None,
        ..Options::default()
    });
    server.apply((0..asset_count).map(define).collect()).await;
    let request = SubscribeRequest {
        after_sequence: Some(1),
        kinds: vec![EventKind::Bounds.into()],
        ..Default::default()
    };
    let mut stream = server
        .events()
        .subscribe(request)
        .await
        .unwrap()
        .into_inner();
    let (mut feed, mut disk) = (Feed::connect(&server).await, BareDisk::open());

    let (mut delays, mut syncs) = (Vec::new(), Vec::new());
    for number in 0..asset_count {
        feed.send(vec![feed::buy(
            number as u64,
            &format!("A{number}-1"),
            1_000,
        )])
        .await;
        for _ in 0..SHIFTS_AN_ASSET {
            let part = stream.message().await.unwrap().unwrap();
            #[expect(
                clippy::disallowed_methods,
                reason = "the server's timer is on the same real clock"
            )]
            delays.push(
                Timestamp::now()
                    .duration_since(timer_start(&part) + MONITORING)
                    .unsigned_abs(),
            );
            // Between the end of the halt and the next shift, when the server leaves the disk alone.
            tokio::time::sleep(MONITORING / 2).await;
            syncs.push(disk.append(part.encoded_len()));
        }
    }
    println!("{} times, in ms       p50    p99", delays.len());
    for (what, times) in [
        ("timer to subscriber", delays),
        ("bare append and sync", syncs),
    ] {
        println!(
            "{what:20}  {:5.2}  {:5.2}",
            quantile_ms(&times, 0.5),
            quantile_ms(&times, 0.99)
        );
    }
}

fn define(number: usize) -> AssetDefinition {
    let mut asset = AssetDefinition {
        contracts: vec![market::contract(&format!("A{number}-1"), "2100-01-01")],
        ..market::asset(&format!("A{number}"))
    };
    let parameters = parameters_of(&mut asset);
    parameters.futures_shifts = Some(ShiftRules {
        monitoring_duration: MONITORING.try_into().ok(),
        ..Default::default()
    });
    parameters.halt_duration = Duration::from_millis(2).try_into().ok();
    asset
}

fn timer_start(part: &SubscribeResponse) -> Timestamp {
    let Some(event::Body::Bounds(bounds)) = &part.events[0].body else {
        panic!("{part:?} holds no bounds")
    };
    let Some(adjustment::Change::Shift(shift)) = &bounds.adjustments.last().unwrap().change else {
        panic!("{bounds:?} holds no shift")
    };
    time_of(shift.trigger.as_ref().unwrap().start_time)
}
