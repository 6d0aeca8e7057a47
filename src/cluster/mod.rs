//! Replication through etcd: one leader, and standbys that copy its log into their own journals.
//!
//! The leader holds a key under a lease, and that key's creation revision is its epoch. A commit is
//! one transaction that compares the epoch and the log's head, so safety rests on no clock. Clocks
//! only bound how long a replica that hears nothing goes on serving reads.

mod credentials;
mod etcd;
mod fenced_log;
mod follower;
mod founding;
mod keys;
mod leader;
mod peer;
mod replica;
mod settings;
mod shared_log;
mod survey;
mod trouble;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use self::etcd::Etcd;
use self::fenced_log::FencedLog;
use self::keys::Keys;
use self::peer::{PeerKey, PeerService, Peers};
use self::replica::Replica;
pub(crate) use self::settings::{ClusterPlan, ClusterSettings};
use self::shared_log::SharedLog;
use crate::proto::cluster::peer_service_server::PeerServiceServer;
use crate::runtime::{Log, Role, Runtime, Standing};
use crate::store::Store;

/// This server's membership of a cluster. Dropping it gives the membership up.
pub(crate) struct Cluster {
    log: Arc<FencedLog>,
    store: Arc<Store>,
    peer_key: PeerKey,
    starter: Option<oneshot::Sender<Arc<Runtime>>>,
    stopping: CancellationToken,
    stopped: CancellationToken,
}

impl Cluster {
    /// Prepares a replica that listens on `bound`. It does not wait for etcd.
    pub(crate) fn new(plan: ClusterPlan, store: Arc<Store>, bound: SocketAddr) -> io::Result<Self> {
        // An executor of its own, so that no flood of requests can hold up the lease's renewal.
        let executor = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let shared = Arc::new(SharedLog {
            etcd: Etcd::new(&plan),
            keys: Keys::new(&plan.prefix),
        });
        let log = Arc::new(FencedLog::new(
            Arc::clone(&store),
            Arc::clone(&shared),
            executor.handle().clone(),
        ));
        let (peer_key, (starter, started)) = (PeerKey::default(), oneshot::channel());
        let cluster = Self {
            log: Arc::clone(&log),
            store: Arc::clone(&store),
            peer_key: peer_key.clone(),
            starter: Some(starter),
            stopping: CancellationToken::new(),
            stopped: CancellationToken::new(),
        };
        let (stopping, stopped) = (cluster.stopping.clone(), cluster.stopped.clone());
        std::thread::Builder::new()
            .name("cluster".to_owned())
            .spawn(move || {
                let _stopped = stopped.drop_guard();
                let Ok(runtime) = started.blocking_recv() else {
                    return;
                };
                let address = plan
                    .advertise_address
                    .clone()
                    .unwrap_or_else(|| bound.to_string());
                let peers = Peers::new(plan.peer_tls.clone());
                let replica = Replica {
                    plan,
                    address,
                    runtime,
                    store,
                    shared,
                    log,
                    peers,
                    peer_key,
                    memory: Default::default(),
                    survey: Default::default(),
                };
                executor.block_on(replica.run(&stopping));
            })?;
        Ok(cluster)
    }

    /// The standing that a replica's engine starts with: it knows nothing yet.
    pub(crate) fn first_standing() -> Standing {
        Standing {
            role: Role::Standby { leader: None },
            valid_until: Some(Instant::now()),
            trouble: Some("it has not heard from etcd yet".to_owned()),
        }
    }

    /// The log for the engine, which commits through etcd.
    pub(crate) fn log(&self) -> Arc<dyn Log> {
        self.log.clone()
    }

    /// The service from which other replicas catch up. It checks its callers itself.
    pub(crate) fn peer_service(&self, runtime: &Arc<Runtime>) -> PeerServiceServer<PeerService> {
        PeerServiceServer::new(PeerService {
            store: Arc::clone(&self.store),
            runtime: Arc::clone(runtime),
            key: self.peer_key.clone(),
        })
    }

    /// Begins to follow the log, and to stand for election.
    pub(crate) fn start(&mut self, runtime: &Arc<Runtime>) {
        if let Some(starter) = self.starter.take() {
            let _ = starter.send(Arc::clone(runtime));
        }
    }

    /// Leaves the cluster. A leader gives up its lease, so that a standby takes over at once.
    pub(crate) async fn stop(self) {
        let stopped = self.stopped.clone();
        drop(self);
        stopped.cancelled().await;
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.stopping.cancel();
    }
}
