//! Replicas whose own disks and clocks go wrong.

use std::process::Command;
use std::time::Instant;

use clearing_engine::proto::v1::ReplicaRole;

use crate::rig::cluster::{Cluster, REPLICAS, says, status};
use crate::rig::load::Load;
use crate::serving::steady;
use crate::support::{CLEARING, Options, market};

const HOUR: i64 = 3_600;

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn hung_disks_jumping_clocks_deleted_folders_and_kills_lose_nothing() {
    let options = Options::default().set("storage.commit_deadline", "2s");
    let mut cluster = Cluster::start(options.on_real_clock_from(market::opening_time())).await;
    let load = Load::start(&cluster);
    for fault in ["hang", "jump ahead", "kill", "delete", "jump back"] {
        cluster.settle().await;
        load.progress(20).await;
        let (number, since) = (cluster.leader().await, Instant::now());
        let leader = &mut cluster.replicas[number];
        match fault {
            "hang" => leader.hang_disk(true),
            "jump ahead" => leader.skew_clock(HOUR),
            "jump back" => leader.skew_clock(-HOUR),
            "delete" => {
                let deleted = leader.data_dir().with_extension("deleted");
                std::fs::rename(leader.data_dir(), deleted).unwrap();
            }
            _ => leader.kill(),
        }
        load.takeover(number, since).await;
        match fault {
            "hang" => says(leader, "the disk has not answered").await,
            "delete" => says(leader, "deleted, moved or replaced").await,
            "kill" => {}
            _ => says(leader, "clock has jumped").await,
        }
        load.progress(20).await;
        leader.hang_disk(false);
        leader.skew_clock(0);
        if matches!(fault, "kill" | "delete") {
            leader.restart();
        }
    }
    load.check(&cluster).await;
    for replica in &cluster.replicas {
        let elapsed = replica.now().await.duration_since(market::opening_time());
        assert!(elapsed.as_secs() < HOUR / 2, "{elapsed}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_standby_an_hour_fast_does_not_lead_even_alone_until_an_operator_says_so() {
    let mut cluster = Cluster::start(steady().on_real_clock_from(market::opening_time())).await;
    let (leader, fast) = (cluster.leader().await, cluster.standby().await);
    let sound = (fast + 1) % REPLICAS;
    let announcement = market::margin_override("GAS", ["0.2", "0.3", "0.4"]);
    cluster.replicas[leader].announce(announcement).await;
    let before = cluster.converge().await;

    cluster.replicas[fast].skew_clock(HOUR);
    cluster.replicas[fast].restart();
    says(&cluster.replicas[fast], "is 1h behind, ").await;
    cluster.replicas[leader].kill();
    assert_eq!(cluster.leader().await, sound);

    assert!(cluster.replicas[sound].stop().success());
    tokio::time::sleep(std::time::Duration::from_secs(3)).await;
    let alone = status(&cluster.replicas[fast]).await.unwrap();
    assert_eq!(
        (alone.role(), alone.sequence),
        (ReplicaRole::Standby, before)
    );

    let mut command = Command::new(CLEARING);
    command.args([
        "clock",
        "accept",
        "--server",
        &cluster.replicas[fast].address,
    ]);
    assert!(command.output().unwrap().status.success());
    assert_eq!(cluster.leader().await, fast);
}
