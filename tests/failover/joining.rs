//! Starting a cluster from a server's data, joining one, and data that must be kept out of one.

use clearing_engine::proto::v1::bounds_service_client::BoundsServiceClient;
use clearing_engine::proto::v1::*;

use crate::rig::client::call;
use crate::rig::cluster::{Cluster, replica_options, says};
use crate::rig::etcd::Etcd;
use crate::rig::load::replay;
use crate::serving::steady;
use crate::support::{Options, Server, market};

/// Restarts a single server as the replica with this number.
pub fn enlist(server: &mut Server, etcd: &Etcd, number: usize, options: Options) {
    server.options = replica_options(options, etcd, number, &etcd.urls());
    server.restart();
}

pub fn newcomer(etcd: &Etcd, number: usize) -> Server {
    Server::start_with(replica_options(steady(), etcd, number, &etcd.urls()))
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_single_servers_data_starts_a_cluster_with_its_history_and_request_ids() {
    let (etcd, mut single) = (Etcd::start(), Server::with_market().await);
    let shift = market::shift("OIL", Direction::Up);
    let first = single
        .bounds()
        .shift(shift.clone())
        .await
        .unwrap()
        .into_inner();
    let before = single.status().await;
    let history = replay(&single, before.sequence).await;

    enlist(&mut single, &etcd, 0, steady());
    says(&single, "set cluster.seed").await;
    let second = newcomer(&etcd, 1);
    says(&second, "set cluster.seed").await;
    enlist(&mut single, &etcd, 0, steady().set("cluster.seed", true));
    let mut cluster = Cluster {
        replicas: vec![single, second, newcomer(&etcd, 2)],
        etcd,
    };
    cluster.converge().await;

    cluster.replicas.remove(0);
    assert_eq!(
        cluster
            .client()
            .call(call!(BoundsServiceClient::shift, shift))
            .await,
        first
    );
    for replica in &cluster.replicas {
        assert_eq!(replica.status().await.state_hash, before.state_hash);
        assert_eq!(replay(replica, before.sequence).await, history);
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_seed_takes_over_a_cluster_that_is_still_empty() {
    let (etcd, mut single) = (Etcd::start(), Server::with_market().await);
    let mut cluster = Cluster {
        replicas: vec![newcomer(&etcd, 0)],
        etcd,
    };
    assert_eq!(cluster.converge().await, 0);
    enlist(
        &mut single,
        &cluster.etcd,
        1,
        steady().set("cluster.seed", true),
    );
    cluster.replicas.push(single);
    cluster.settle().await;
    cluster.client().apply(vec![market::asset("IRON")]).await;
    assert_eq!(cluster.converge().await, 2);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn an_empty_replica_that_expects_a_seed_serves_no_empty_market() {
    let etcd = Etcd::start();
    let options = replica_options(steady().set("cluster.seed", true), &etcd, 0, &etcd.urls());
    says(&Server::start_with(options), "has no log yet").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn another_markets_data_never_joins_even_as_a_seed() {
    let cluster = Cluster::start(steady()).await;
    cluster.client().apply(vec![market::asset("IRON")]).await;
    let before = cluster.converge().await;
    for (records, words) in [
        (1, "differs from"),
        (2, "differs from"),
        (3, "past the cluster's log"),
    ] {
        let mut stranger = Server::start();
        for number in 0..records {
            stranger
                .apply(vec![market::asset(&format!("A{number}X"))])
                .await;
        }
        enlist(
            &mut stranger,
            &cluster.etcd,
            3,
            steady().set("cluster.seed", true),
        );
        says(&stranger, words).await;
        assert_eq!(stranger.status().await.sequence, records);
    }
    assert_eq!(cluster.converge().await, before);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_cluster_whose_etcd_is_wiped_waits_for_a_seed() {
    let mut cluster = Cluster::start(steady()).await;
    let before = cluster.converge().await;
    cluster.etcd.control(&["del", "--prefix", "/clearing/"]);
    for replica in &cluster.replicas {
        says(replica, "set cluster.seed").await;
    }
    enlist(
        &mut cluster.replicas[1],
        &cluster.etcd,
        1,
        steady().set("cluster.seed", true),
    );
    cluster.client().apply(vec![market::asset("IRON")]).await;
    assert_eq!(cluster.converge().await, before + 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_new_replica_joins_a_peer_that_has_archived_its_start() {
    let (etcd, mut single) = (
        Etcd::start(),
        Server::start_with(Options::default().set("storage.segment_bytes", 4_096)),
    );
    for number in 0..30 {
        single
            .apply(vec![market::asset(&format!("A{number}X"))])
            .await;
    }
    let archive = ArchiveRequest {
        keep: Some(archive_request::Keep::BeforeSequence(25)),
        dry_run: false,
    };
    assert!(
        single
            .storage()
            .archive(archive)
            .await
            .unwrap()
            .into_inner()
            .first_available_sequence
            > 1
    );
    enlist(&mut single, &etcd, 0, steady().set("cluster.seed", true));
    let mut cluster = Cluster {
        replicas: vec![single],
        etcd,
    };
    cluster.settle().await;
    cluster.replicas.push(newcomer(&cluster.etcd, 1));
    let before = cluster.converge().await;
    cluster.replicas[1].restart();
    cluster.client().apply(vec![market::asset("IRON")]).await;
    assert_eq!(cluster.converge().await, before + 1);
}
