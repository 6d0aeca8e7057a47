//! Which journal starts the log, when the replicas do not all hold the same.

use crate::joining::{enlist, newcomer};
use crate::rig::cluster::{Cluster, replica_options, says, status};
use crate::rig::etcd::Etcd;
use crate::serving::steady;
use crate::support::{Options, Server, market};

fn seeded() -> Options {
    steady().set("cluster.seed", true)
}

/// Two stopped replicas of one market, at records 1 and 2, whose etcd has lost the log.
async fn stale_and_fresh() -> Cluster {
    let etcd = Etcd::start();
    let urls = vec![etcd.urls(); 2];
    let cluster = Cluster::start_on(etcd, &urls, steady()).await;
    let mut cluster = cluster.with_market().await;
    cluster.converge().await;
    if cluster.leader().await == 0 {
        cluster.replicas.swap(0, 1);
    }
    cluster.replicas[0].kill();
    cluster.replicas[1].apply(vec![market::asset("IRON")]).await;
    cluster.replicas[1].kill();
    cluster.etcd.control(&["del", "--prefix", "/clearing/"]);
    cluster
}

async fn goes_on_from(cluster: &Cluster, sequence: u64) {
    cluster.client().apply(vec![market::asset("ZINC")]).await;
    assert_eq!(cluster.converge().await, sequence + 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_stale_seed_refuses_and_with_seed_on_all_the_longest_journal_wins() {
    let mut cluster = stale_and_fresh().await;
    enlist(&mut cluster.replicas[1], &cluster.etcd, 1, steady());
    says(&cluster.replicas[1], "set cluster.seed").await;
    enlist(&mut cluster.replicas[0], &cluster.etcd, 0, seeded());
    says(&cluster.replicas[0], "will not start the log at record 1").await;
    assert_eq!(cluster.etcd.control(&["get", "/clearing/state/head"]), "");
    enlist(&mut cluster.replicas[1], &cluster.etcd, 1, seeded());
    goes_on_from(&cluster, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_stale_seed_that_came_first_gives_way_until_its_first_commit() {
    let mut cluster = stale_and_fresh().await;
    enlist(&mut cluster.replicas[0], &cluster.etcd, 0, seeded());
    assert_eq!(cluster.leader().await, 0);
    enlist(&mut cluster.replicas[1], &cluster.etcd, 1, seeded());
    cluster.settle().await;
    goes_on_from(&cluster, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn an_empty_replica_stops_leading_when_a_peer_with_data_appears() {
    let (etcd, mut single) = (Etcd::start(), Server::with_market().await);
    let replicas = vec![newcomer(&etcd, 0)];
    let cluster = Cluster { replicas, etcd };
    cluster.settle().await;
    enlist(&mut single, &cluster.etcd, 1, steady());
    says(&cluster.replicas[0], "set cluster.seed").await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn no_log_is_started_until_the_expected_replicas_have_spoken() {
    let (etcd, mut single) = (Etcd::start(), Server::with_market().await);
    let options = steady().set("cluster.founding_replicas", 2);
    let empty = Server::start_with(replica_options(options.clone(), &etcd, 0, &etcd.urls()));
    says(&empty, "only 1 of cluster.founding_replicas, 2").await;
    enlist(&mut single, &etcd, 1, options.set("cluster.seed", true));
    let replicas = vec![empty, single];
    assert_eq!(Cluster { replicas, etcd }.converge().await, 1);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_folder_restored_through_a_record_is_not_rolled_forward() {
    let mut cluster = Cluster::start(steady()).await;
    cluster.client().apply(vec![market::asset("IRON")]).await;
    cluster.converge().await;
    cluster.replicas[0].restore_through(1);
    cluster.replicas[0].restart();
    says(&cluster.replicas[0], "restored through record 1").await;
    assert_eq!(status(&cluster.replicas[0]).await.unwrap().sequence, 1);

    // The manual's way back, with one replica's folder left as it was by mistake.
    cluster.replicas.iter_mut().for_each(Server::kill);
    std::fs::remove_dir_all(cluster.replicas[1].data_dir()).unwrap();
    cluster.etcd.control(&["del", "--prefix", "/clearing/"]);
    for number in 0..3 {
        enlist(
            &mut cluster.replicas[number],
            &cluster.etcd,
            number,
            seeded(),
        );
        assert!(cluster.leader().await < 2);
    }
    says(&cluster.replicas[2], "past the cluster's log").await;
    cluster.replicas.pop();
    goes_on_from(&cluster, 1).await;
}
