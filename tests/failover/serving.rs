//! What standbys do for callers, and what a new leader takes over.

use std::process::Command;

use clearing_engine::proto::v1::bounds_service_client::BoundsServiceClient;
use clearing_engine::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use clearing_engine::proto::v1::*;
use jiff::ToSpan;
use tonic::Code;

use crate::rig::client::{call, leader_in};
use crate::rig::cluster::{Cluster, REPLICAS, eventually, status};
use crate::rig::etcd::Etcd;
use crate::rig::load::replay;
use crate::support::{CLEARING, Options, market, new_id, wire_seconds, wire_time};

/// A lease that a busy machine does not lose by chance, for tests that call one replica.
pub fn steady() -> Options {
    Options::default().set("cluster.lease_seconds", 5)
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_standby_serves_reads_and_sends_commands_to_the_leader() {
    let cluster = Cluster::start(steady()).await;
    cluster.converge().await;
    let [leader, standby] =
        [cluster.leader().await, cluster.standby().await].map(|number| &cluster.replicas[number]);
    assert_eq!(
        standby.read_bounds("OIL").await,
        leader.read_bounds("OIL").await
    );
    let refusal = standby
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap_err();
    assert_eq!(
        (refusal.code(), leader_in(&refusal)),
        (Code::Unavailable, Some(leader.address.clone()))
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn the_command_line_finds_the_next_leader() {
    let mut cluster = Cluster::start(Options::default()).await;
    let (before, leader) = (cluster.converge().await, cluster.leader().await);
    cluster.replicas[leader].kill();
    let mut command = Command::new(CLEARING);
    command.args(["shift", "OIL", "up", "--reason", "a drill", "--yes"]);
    // One standby is left out, and may be the one that wins.
    for number in [leader, (leader + 1) % REPLICAS] {
        command.args(["--server", &cluster.replicas[number].address]);
    }
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    cluster.replicas[leader].restart();
    assert_eq!(cluster.converge().await, before + 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn request_ids_halts_and_announced_overrides_pass_to_the_next_leader() {
    let mut cluster = Cluster::start(steady()).await;
    let (old, mut client) = (cluster.leader().await, cluster.client());
    cluster.replicas[old]
        .announce(market::margin_override("GAS", ["0.2", "0.3", "0.4"]))
        .await;
    let shift = market::shift("OIL", Direction::Up);
    let first = client.call(call!(BoundsServiceClient::shift, shift)).await;
    let before = cluster.converge().await;

    cluster.replicas[old].restart();
    assert_eq!(
        client.call(call!(BoundsServiceClient::shift, shift)).await,
        first
    );
    cluster.settle().await;
    let [leader, standby] =
        [cluster.leader().await, cluster.standby().await].map(|number| &cluster.replicas[number]);
    assert_eq!(
        leader.read_bounds("OIL").await.1.as_ref(),
        first.halts.first()
    );

    // A standby's clock may pass every deadline; it acts on none.
    let later = Some(wire_time(market::opening_time() + 1.hour()));
    let _ = standby
        .admin()
        .advance_clock(AdvanceClockRequest { time: later })
        .await;
    assert_eq!(cluster.converge().await, before);
    leader.advance(15 * 60).await;
    cluster.converge().await;
    assert_eq!(standby.read_bounds("OIL").await.1, None);
    assert_eq!(
        standby.read_bounds("GAS").await.0.current_margin_rates,
        [0.2, 0.3, 0.4]
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn on_the_real_clock_the_next_leader_ends_a_halt_once() {
    let etcd = Etcd::start();
    let urls = vec![etcd.urls(); REPLICAS];
    let mut cluster = Cluster::start_on(
        etcd,
        &urls,
        Options {
            clock: None,
            ..Options::default()
        },
    )
    .await;
    let (leader, mut client) = (cluster.leader().await, cluster.client());
    let mut asset = market::asset("OIL");
    let next_year = cluster.replicas[leader]
        .now()
        .await
        .in_tz("UTC")
        .unwrap()
        .year()
        + 1;
    for contract in &mut asset.contracts {
        contract.last_trading_day.as_mut().unwrap().year = next_year.into();
    }
    market::parameters_of(&mut asset).halt_duration = Some(wire_seconds(2));
    let calendar = Some(Calendar {
        trades_on_weekends: true,
        ..Default::default()
    });
    let opening = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: vec![asset],
        calendar,
        ..Default::default()
    };
    client
        .call(call!(
            ReferenceDataServiceClient::apply_reference_data,
            opening
        ))
        .await;

    let shift = market::shift("OIL", Direction::Up);
    let shifted = client
        .call(call!(BoundsServiceClient::shift, shift))
        .await
        .receipt
        .unwrap()
        .sequence;
    cluster.replicas[client.current].restart();
    let has_moved = async || {
        status(&cluster.replicas[0])
            .await
            .filter(|status| status.sequence > shifted)
    };
    eventually("the halt ends", has_moved).await;
    let events = replay(&cluster.replicas[0], cluster.converge().await)
        .await
        .into_iter()
        .flat_map(|part| part.events);
    assert_eq!(
        events
            .filter(|event| matches!(event.body, Some(event::Body::Resumption(_))))
            .count(),
        1
    );
}
