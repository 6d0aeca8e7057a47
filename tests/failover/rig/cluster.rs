//! Three replicas of the real binary on a real etcd.

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::{GetStatusRequest, GetStatusResponse, ReplicaRole};
use rustix::process::{Pid, Signal, kill_process};
use tokio::time::{sleep, timeout};

use super::etcd::Etcd;
use crate::support::{Options, Server, market};

pub const REPLICAS: usize = 3;
/// The default of `cluster.lease_seconds`.
pub const LEASE: Duration = Duration::from_secs(2);
const FIRST_PORT: usize = 23_810;
/// How long anything that must happen may take, even on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Asks until there is an answer.
pub async fn eventually<T>(what: &str, mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(answer) = ask().await {
            return answer;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        sleep(Duration::from_millis(20)).await;
    }
}

/// A replica's status, unless it is dead or frozen.
pub async fn status(replica: &Server) -> Option<GetStatusResponse> {
    let answer = timeout(
        Duration::from_secs(1),
        replica.admin().get_status(GetStatusRequest::default()),
    )
    .await;
    Some(answer.ok()?.ok()?.into_inner())
}

/// Waits until a replica gives these words as its reason for not being ready.
pub async fn says(replica: &Server, words: &str) {
    let has_them = async || {
        status(replica)
            .await?
            .problem
            .filter(|problem| problem.contains(words))
    };
    eventually(&format!("a replica says \"{words}\""), has_them).await;
}

pub fn signal(replica: &Server, signal: Signal) {
    kill_process(
        Pid::from_raw(replica.process_id().cast_signed()).unwrap(),
        signal,
    )
    .unwrap();
}

/// The options of the replica with this number, which reaches etcd at `urls`.
pub fn replica_options(options: Options, etcd: &Etcd, number: usize, urls: &str) -> Options {
    let listen = format!("{}:{}", etcd.host, FIRST_PORT + number);
    Options { listen, ..options }.set("cluster.etcd_endpoints", urls)
}

pub struct Cluster {
    pub replicas: Vec<Server>,
    pub etcd: Etcd,
}

impl Cluster {
    /// A cluster that holds [`market::assets`].
    pub async fn start(options: Options) -> Self {
        let etcd = Etcd::start();
        let urls = vec![etcd.urls(); REPLICAS];
        Self::start_on(etcd, &urls, options)
            .await
            .with_market()
            .await
    }

    /// An empty cluster, with a replica for each list of URLs.
    pub async fn start_on(etcd: Etcd, urls: &[String], options: Options) -> Self {
        let options = options.set("cluster.founding_replicas", urls.len());
        let start = |(number, urls): (usize, &String)| {
            Server::start_with(replica_options(options.clone(), &etcd, number, urls))
        };
        let cluster = Self {
            replicas: urls.iter().enumerate().map(start).collect(),
            etcd,
        };
        cluster.settle().await;
        cluster
    }

    pub async fn with_market(self) -> Self {
        self.client().apply(market::assets()).await;
        self
    }

    /// The number of the replica that leads and is ready, once there is one.
    pub async fn leader(&self) -> usize {
        let find = async || {
            for (number, replica) in self.replicas.iter().enumerate() {
                let status = status(replica).await;
                if status.is_some_and(|status| {
                    status.role() == ReplicaRole::Leader && status.problem.is_none()
                }) {
                    return Some(number);
                }
            }
            None
        };
        eventually("a replica leads", find).await
    }

    pub async fn standby(&self) -> usize {
        (self.leader().await + 1) % self.replicas.len()
    }

    /// Waits until one replica leads and all are ready.
    pub async fn settle(&self) {
        self.leader().await;
        for replica in &self.replicas {
            eventually("a replica is ready", async || {
                status(replica)
                    .await
                    .filter(|status| status.problem.is_none())
            })
            .await;
        }
    }

    /// Waits until every replica has the leader's last record, checks that all have one state, and gives its number.
    pub async fn converge(&self) -> u64 {
        self.settle().await;
        let leader = self.replicas[self.leader().await].status().await;
        assert!(leader.state_hash.is_some());
        for replica in &self.replicas {
            eventually("a replica catches up", async || {
                status(replica)
                    .await
                    .filter(|status| status.sequence >= leader.sequence)
            })
            .await;
            let status = replica.status().await;
            assert_eq!(
                (status.sequence, &status.state_hash),
                (leader.sequence, &leader.state_hash)
            );
        }
        leader.sequence
    }
}
