//! A commit through etcd beside a bare put of as many bytes to the same members.
//!
//! A commit is timed by the leader's own metric: encoding, the transaction, and the journal's sync.
//! The whole call, as its client sees it, adds the decision and gRPC both ways.

use std::time::Instant;

use clearing_engine::proto::v1::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tonic::transport::Channel;

use self::etcd::kv_client::KvClient;
use crate::rig::cluster::Cluster;
use crate::support::{Server, market};

#[allow(dead_code, reason = "only the put is used")]
mod etcd {
    tonic::include_proto!("etcdserverpb");
}

/// The assets in a session, and how many such sessions make a round.
const SIZES: [(usize, u32); 3] = [(1, 50), (30, 10), (300, 3)];
const TARGET_RATIO: f64 = 2.0;

/// The mean seconds of each kind of operation in one round, and the bytes of each.
struct Round {
    bytes: u64,
    put: f64,
    commit: f64,
    call: f64,
}

pub async fn compare(cluster: &Cluster, rounds: usize) {
    println!("One at a time, in alternating rounds; the median of {rounds} rounds' means:");
    println!(
        "  {:>9} {:>9} {:>10} {:>11} {:>13}  commit / put",
        "bytes", "put, ms", "commit, ms", "call, ms", "call / put"
    );
    let codes: Vec<_> = (0..SIZES[2].0)
        .map(|number| format!("A{number}X"))
        .collect();
    cluster
        .client()
        .apply(codes.iter().map(|code| market::asset(code)).collect())
        .await;
    for (assets, count) in SIZES {
        let mut all = Vec::new();
        for _ in 0..rounds {
            all.push(round(cluster, &codes[..assets], count).await);
        }
        let median = |figure: fn(&Round) -> f64| {
            let mut figures: Vec<_> = all.iter().map(figure).collect();
            figures.sort_by(f64::total_cmp);
            figures[figures.len() / 2]
        };
        let [put, commit, call] = [
            median(|round| round.put),
            median(|round| round.commit),
            median(|round| round.call),
        ]
        .map(|seconds| seconds * 1e3);
        let (bytes, ratio) = (all[0].bytes, commit / put);
        let verdict = crate::verdict(ratio <= TARGET_RATIO);
        println!(
            "  {bytes:>9} {put:>9.2} {commit:>10.2} {call:>11.2} {:>13.2}  {ratio:.2}; target {TARGET_RATIO}: {verdict}",
            call / put
        );
    }
}

async fn round(cluster: &Cluster, assets: &[String], count: u32) -> Round {
    let leader = &cluster.replicas[cluster.leader().await];
    let prices: Vec<_> = assets.iter().map(|code| (code.as_str(), 100.0)).collect();
    let (bytes_before, seconds_before) =
        (journal_bytes(leader).await, commit_seconds(leader).await);
    let call = mean_seconds(count, async || {
        let session = RunSessionRequest {
            assets: assets.to_vec(),
            ..market::session(&prices)
        };
        leader.sessions().run_session(session).await.unwrap();
    })
    .await;
    let commit = (commit_seconds(leader).await - seconds_before) / f64::from(count);
    let bytes = (journal_bytes(leader).await - bytes_before) / u64::from(count);
    cluster.converge().await;

    // The first member, which is the one that replicas call.
    let channel = Channel::from_shared(cluster.etcd.url(0))
        .unwrap()
        .connect()
        .await
        .unwrap();
    let request = etcd::PutRequest {
        key: b"/bare".to_vec(),
        value: vec![7; bytes as usize],
        lease: 0,
    };
    let put = async || {
        drop(
            KvClient::new(channel.clone())
                .put(request.clone())
                .await
                .unwrap(),
        )
    };
    put().await;
    Round {
        bytes,
        put: mean_seconds(count, put).await,
        commit,
        call,
    }
}

async fn mean_seconds(count: u32, operation: impl AsyncFn()) -> f64 {
    let started = Instant::now();
    for _ in 0..count {
        operation().await;
    }
    (started.elapsed() / count).as_secs_f64()
}

async fn journal_bytes(replica: &Server) -> u64 {
    replica
        .storage()
        .get_storage(GetStorageRequest {})
        .await
        .unwrap()
        .into_inner()
        .journal_bytes
}

/// The time that all of a replica's commits have taken.
async fn commit_seconds(replica: &Server) -> f64 {
    let (address, mut page) = (replica.http_address.as_ref().unwrap(), String::new());
    let mut connection = TcpStream::connect(address).await.unwrap();
    connection
        .write_all(format!("GET /metrics HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())
        .await
        .unwrap();
    connection.read_to_string(&mut page).await.unwrap();
    let line = page
        .lines()
        .find(|line| line.starts_with("clearing_commit_duration_seconds_sum"));
    line.and_then(|line| line.rsplit(' ').next()?.parse().ok())
        .expect("the leader has committed")
}
