//! Faults under concurrent clients. Each test ends with [`Load::check`].

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::session_service_client::SessionServiceClient;
use clearing_engine::proto::v1::*;
use rustix::process::Signal;
use tonic::Code;

use crate::rig::client::call;
use crate::rig::cluster::{Cluster, REPLICAS, eventually, says, signal, status};
use crate::rig::etcd::{Etcd, MEMBERS};
use crate::rig::link::{Link, Passing};
use crate::rig::load::Load;
use crate::rig::takeover::Takeovers;
use crate::support::{Options, Server, market};

/// The request that etcd takes by default.
const ETCD_REQUEST_BYTES: u64 = 3 << 19;

/// A lease that outlasts any test, so that what happens cannot be put down to its running out.
fn long_lease() -> Options {
    Options::default().set("cluster.lease_seconds", 60)
}

async fn linked_cluster(options: Options) -> (Cluster, Vec<Link>) {
    let (etcd, mut links) = (Etcd::start(), Vec::new());
    for _ in 0..REPLICAS {
        links.push(Link::to(&etcd).await);
    }
    let urls: Vec<_> = links.iter().map(|link| link.urls.clone()).collect();
    (
        Cluster::start_on(etcd, &urls, options)
            .await
            .with_market()
            .await,
        links,
    )
}

async fn read_sequence(replica: &Server) -> Result<u64, Code> {
    let answer = replica
        .bounds()
        .list_bounds(ListBoundsRequest::default())
        .await;
    answer
        .map(|answer| answer.get_ref().sequence)
        .map_err(|refusal| refusal.code())
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn killed_leaders_lose_nothing() {
    let rounds =
        std::env::var("FAILOVERS").map_or(3, |count| count.parse().expect("FAILOVERS is a count"));
    let mut cluster = Cluster::start(Options::default().with_faults()).await;
    let load = Load::start(&cluster);
    let kill = |leader: &Server| signal(leader, Signal::KILL);
    let takeovers = Takeovers::measure(&mut cluster, &load, kill, rounds).await;
    let commands = load.check(&cluster).await;
    println!("{commands} commands, each applied once; the leader was killed {takeovers}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_stopped_leader_hands_over_without_waiting_for_its_lease() {
    let mut cluster = Cluster::start(long_lease()).await;
    let load = Load::start(&cluster);
    load.progress(20).await;
    let (leader, since) = (cluster.leader().await, Instant::now());
    assert!(cluster.replicas[leader].stop().success());
    let key = cluster.etcd.control(&["get", "/clearing/state/leader"]);
    assert!(!key.contains(&cluster.replicas[leader].address), "{key}");
    load.takeover(leader, since).await;
    cluster.replicas[leader].restart();
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_leader_frozen_past_its_lease_wakes_as_a_standby() {
    let cluster = Cluster::start(Options::default()).await;
    let load = Load::start(&cluster);
    for _ in 0..2 {
        cluster.settle().await;
        load.progress(20).await;
        let (leader, since) = (cluster.leader().await, Instant::now());
        let frozen = &cluster.replicas[leader];
        signal(frozen, Signal::STOP);
        load.takeover(leader, since).await;
        let newer = load.sequence();
        let wake = async {
            tokio::time::sleep(Duration::from_millis(100)).await;
            signal(frozen, Signal::CONT);
        };
        // This read is waiting in its socket when it wakes.
        match tokio::join!(read_sequence(frozen), wake).0 {
            Ok(sequence) => assert!(
                sequence >= newer,
                "it served record {sequence} as current, after {newer}"
            ),
            Err(code) => assert_eq!(code, Code::Unavailable),
        }
    }
    load.progress(20).await;
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_leader_cut_off_from_etcd_says_so_and_serves_nothing() {
    let (cluster, links) = linked_cluster(Options::default()).await;
    let load = Load::start(&cluster);
    for passing in [Passing::Neither, Passing::RequestsOnly] {
        cluster.settle().await;
        load.progress(20).await;
        let (leader, since) = (cluster.leader().await, Instant::now());
        links[leader].set(passing);
        load.takeover(leader, since).await;
        assert_eq!(
            read_sequence(&cluster.replicas[leader]).await,
            Err(Code::Unavailable)
        );
        says(&cluster.replicas[leader], "etcd does not answer").await;
        links[leader].set(Passing::Both);
    }
    load.progress(20).await;
    load.check(&cluster).await;
}

/// Only the epoch can stop this commit: its sender's lease has time left, and the log's head has not moved.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_deposed_leaders_late_commit_is_fenced_off() {
    let (cluster, links) = linked_cluster(long_lease()).await;
    let (before, old) = (cluster.converge().await, cluster.leader().await);
    links[old].set(Passing::Neither);
    cluster.etcd.control(&["del", "/clearing/state/leader"]);
    let others = async || {
        let statuses = [1, 2].map(|step| status(&cluster.replicas[(old + step) % REPLICAS]));
        futures_util::future::join_all(statuses)
            .await
            .into_iter()
            .flatten()
            .find(|status| status.role() == ReplicaRole::Leader)
    };
    eventually("another replica leads", others).await;

    let mut bounds = cluster.replicas[old].bounds();
    let mend = async {
        tokio::time::sleep(Duration::from_millis(200)).await;
        links[old].set(Passing::Both);
    };
    let (answer, ()) = tokio::join!(bounds.shift(market::shift("OIL", Direction::Up)), mend);
    assert_eq!(answer.unwrap_err().code(), Code::Unavailable);
    assert_eq!(cluster.converge().await, before);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_commit_whose_answer_is_lost_is_found_through_another_member() {
    let (cluster, links) = linked_cluster(long_lease()).await;
    let (before, leader) = (cluster.converge().await, cluster.leader().await);
    for open in 0..MEMBERS {
        let passing = |member| {
            if member == open {
                Passing::Both
            } else {
                Passing::RequestsOnly
            }
        };
        links[leader].set_each(std::array::from_fn(passing));
        let proposal = market::margin_override("OIL", ["0.2", "0.3", "0.4"]);
        cluster.replicas[leader]
            .overrides()
            .propose(proposal)
            .await
            .unwrap();
    }
    assert_eq!(cluster.converge().await, before + MEMBERS as u64);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_subscriber_resumes_on_a_leader_that_a_standby_has_overtaken() {
    let (cluster, links) = linked_cluster(long_lease()).await;
    let (before, number) = (cluster.converge().await, cluster.leader().await);
    let (leader, standby) = (
        &cluster.replicas[number],
        &cluster.replicas[cluster.standby().await],
    );
    links[number].set(Passing::RequestsOnly);
    let resume = async {
        let has_overtaken = async || {
            status(standby)
                .await
                .filter(|status| status.sequence > before)
        };
        let after_sequence = Some(
            eventually("the standby has the record", has_overtaken)
                .await
                .sequence,
        );
        let stream = leader
            .events()
            .subscribe(SubscribeRequest {
                after_sequence,
                ..Default::default()
            })
            .await;
        links[number].set(Passing::Both);
        stream.unwrap().into_inner()
    };
    let mut client = cluster.client();
    let (mut stream, ()) = tokio::join!(resume, client.apply(vec![market::asset("IRON")]));
    client.apply(vec![market::asset("ZINC")]).await;
    assert_eq!(
        stream.message().await.unwrap().unwrap().sequence,
        before + 2
    );
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn any_one_member_of_etcd_may_die() {
    let mut cluster = Cluster::start(Options::default()).await;
    let load = Load::start(&cluster);
    // Replicas start out on the first member, and etcd's own leader is the worst one to lose.
    for victim in [|_: &Etcd| 0, Etcd::leader] {
        load.progress(20).await;
        let member = victim(&cluster.etcd);
        cluster.etcd.kill(member);
        load.progress(50).await;
        cluster.etcd.revive(member);
        let is_whole = async || {
            cluster
                .etcd
                .try_control(&["endpoint", "health"])
                .status
                .success()
                .then_some(())
        };
        eventually("the member is back", is_whole).await;
    }
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn without_a_quorum_nothing_is_served_until_it_is_regained() {
    let mut cluster = Cluster::start(Options::default()).await;
    let load = Load::start(&cluster);
    load.progress(20).await;
    cluster.etcd.kill(0);
    cluster.etcd.kill(1);
    for replica in &cluster.replicas {
        says(replica, "etcd does not answer").await;
        assert_eq!(read_sequence(replica).await, Err(Code::Unavailable));
    }
    cluster.etcd.revive(1);
    load.progress(50).await;
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_lagging_standby_outlives_the_trimming_and_compaction_of_the_log() {
    let mut cluster = Cluster::start(Options::default().set("cluster.retained_log_mib", 1)).await;
    let load = Load::start(&cluster);
    load.progress(20).await;
    let laggard = cluster.standby().await;
    signal(&cluster.replicas[laggard], Signal::STOP);
    load.progress(20).await;
    let missed = format!("/clearing/groups/{:020}", load.sequence());
    let is_trimmed = async || {
        load.progress(100).await;
        let older = cluster.etcd.control(&[
            "get",
            "--keys-only",
            "--limit=1",
            "/clearing/groups/",
            &missed,
        ]);
        let past = cluster.etcd.try_control(&["get", "--rev=2", "nothing"]);
        (older.trim().is_empty() && String::from_utf8_lossy(&past.stderr).contains("compacted"))
            .then_some(())
    };
    eventually("what the standby lacks is gone from etcd", is_trimmed).await;

    // With the leader dead too, only the other standby has what it lacks.
    let leader = cluster.leader().await;
    cluster.replicas[leader].kill();
    signal(&cluster.replicas[laggard], Signal::CONT);
    let sequence = load.sequence();
    let has_caught_up = async || {
        status(&cluster.replicas[laggard])
            .await
            .filter(|status| status.sequence >= sequence)
    };
    eventually("the standby catches up", has_caught_up).await;
    cluster.replicas[leader].restart();
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_session_larger_than_a_request_to_etcd_is_one_record() {
    let mut cluster = Cluster::start(Options::default()).await;
    let codes: Vec<_> = (0..2_500).map(|number| format!("A{number}X")).collect();
    let mut client = cluster.client();
    client
        .apply(codes.iter().map(|code| market::asset(code)).collect())
        .await;
    let load = Load::start(&cluster);
    load.progress(20).await;

    let prices: Vec<_> = codes.iter().map(|code| (code.as_str(), 101.0)).collect();
    let session = RunSessionRequest {
        assets: codes.clone(),
        ..market::session(&prices)
    };
    let first = client
        .call(call!(SessionServiceClient::run_session, session))
        .await;
    assert!(prost::Message::encoded_len(&first) as u64 > ETCD_REQUEST_BYTES);

    let leader = cluster.leader().await;
    cluster.replicas[leader].kill();
    let again = client
        .call(call!(SessionServiceClient::run_session, session))
        .await;
    assert!(
        again == first,
        "the next leader gave the retry another answer"
    );
    cluster.replicas[leader].restart();
    load.progress(20).await;
    load.check(&cluster).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_large_record_that_is_cut_short_leaves_nothing() {
    let mut cluster = Cluster::start(Options::default()).await;
    let (before, leader) = (cluster.converge().await, cluster.leader().await);
    // What a leader that died between the parts of its next record would have left.
    for index in 0..9 {
        cluster.etcd.control(&[
            "put",
            &format!("/clearing/parts/{:020}/{index:010}", before + 1),
            "left over",
        ]);
    }
    cluster.replicas[leader].restart();
    assert_eq!(cluster.converge().await, before);
    let assets = (0..1_500).map(|number| market::asset(&format!("A{number}X")));
    cluster.client().apply(assets.collect()).await;
    assert_eq!(cluster.converge().await, before + 1);
    let first_part = cluster.etcd.control(&[
        "get",
        &format!("/clearing/parts/{:020}/{:010}", before + 1, 0),
    ]);
    assert!(
        !first_part.contains("left over"),
        "the record was too small to have parts"
    );
}
