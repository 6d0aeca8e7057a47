//! A replica's life: follow until the leader's key is free, lead while the lease holds, and again.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::fenced_log::FencedLog;
use super::peer::{PeerKey, Peers};
use super::settings::ClusterPlan;
use super::shared_log::SharedLog;
use super::survey::Survey;
use super::trouble::Trouble;
use crate::proto::cluster::Position;
use crate::runtime::{Role, Runtime, Standing};
use crate::store::Store;

/// How many times in a lease's time a replica makes sure of its place.
pub(super) const CHECKS_PER_LEASE: u32 = 5;
/// How long a replica that is leaving tries to give its lease up, before leaving it to run out.
const RESIGN_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Replica {
    pub plan: ClusterPlan,
    pub address: String,
    pub runtime: Arc<Runtime>,
    pub store: Arc<Store>,
    pub shared: Arc<SharedLog>,
    pub log: Arc<FencedLog>,
    pub peers: Peers,
    pub peer_key: PeerKey,
    pub memory: Memory,
    pub survey: Survey,
}

/// What a replica carries from one step to the next.
pub(super) struct Memory {
    /// The last lease that it stood for election with, until that is known to have ended.
    pub lease: Cell<Option<i64>>,
    /// The last position that it announced, and when.
    pub announced: Cell<Option<(Position, Instant)>>,
    /// Since when it has found the cluster without a log.
    pub unfounded_since: Cell<Option<Instant>>,
    /// Whether the journal may still be as `restore --through` left it.
    pub may_be_cut_back: Cell<bool>,
    /// Whether etcd has refused to compact, which is logged once.
    pub compaction_refused: Cell<bool>,
    standing: RefCell<Standing>,
    /// The trouble that it logged last, so that one that lasts is logged once.
    logged: RefCell<Option<String>>,
}

impl Default for Memory {
    fn default() -> Self {
        Self {
            lease: Cell::default(),
            announced: Cell::default(),
            compaction_refused: Cell::default(),
            unfounded_since: Cell::default(),
            may_be_cut_back: Cell::new(true),
            standing: super::Cluster::first_standing().into(),
            logged: RefCell::default(),
        }
    }
}

impl Replica {
    pub async fn run(&self, stopping: &CancellationToken) {
        tokio::select! {
            never = self.keep_surveying() => match never {},
            () = self.follow_and_lead(stopping) => self.resign_or_lapse().await,
        }
    }

    async fn follow_and_lead(&self, stopping: &CancellationToken) {
        // A replica whose storage has failed must leave the lead to others.
        while !stopping.is_cancelled() && self.runtime.check_storage().is_ok() {
            if let Some(Some(victory)) = stopping.run_until_cancelled(self.follow()).await {
                self.lead(victory, stopping).await;
            }
        }
    }

    /// Whether its disk, its clock and etcd would let it lead.
    pub fn check_fit(&self) -> Result<(), Trouble> {
        let own = self.runtime.check_fit();
        own.map_err(|refusal| Trouble::Unfit(refusal.to_string()))?;
        self.survey.check()
    }

    pub async fn resign_or_lapse(&self) {
        if let Ok(Err(trouble)) = timeout(RESIGN_TIMEOUT, self.resign()).await {
            tracing::warn!(%trouble, "the lease is left to run out");
        }
    }

    /// Ends this replica's lease, if it may have one.
    pub async fn resign(&self) -> Result<(), Trouble> {
        if let Some(lease) = self.memory.lease.get() {
            self.shared.etcd.revoke(lease).await?;
            self.memory.lease.set(None);
        }
        Ok(())
    }

    /// Tells the engine that it held this role, and the whole log, at `since`, which counts for a lease's time.
    pub fn vouch(&self, role: Role, since: Instant, lease_time: Duration) -> Instant {
        // Short of the whole time, in case this machine's clock runs slower than etcd's.
        let valid_until = since + lease_time.mul_f64(0.95);
        if self.memory.standing.borrow().role != role {
            let sequence = self.store.head().sequence;
            match &role {
                Role::Leader => tracing::info!(sequence, "the replica leads"),
                Role::Standby { leader } => {
                    tracing::info!(sequence, leader, "the replica stands by")
                }
            }
        }
        self.publish(Standing {
            role,
            valid_until: Some(valid_until),
            trouble: None,
        });
        valid_until
    }

    /// Stops serving at once, until the log has been read again.
    pub fn step_down(&self, trouble: &Trouble) {
        tracing::warn!(%trouble, "the replica no longer leads");
        self.publish(Standing {
            trouble: Some(trouble.to_string()),
            ..super::Cluster::first_standing()
        });
    }

    /// Turns commands away, as a leader that is stopping does before it gives its lease up.
    pub fn hand_over(&self) {
        tracing::info!("the replica hands the lead over");
        self.publish(Standing {
            trouble: Some("it is stopping".to_owned()),
            ..super::Cluster::first_standing()
        });
    }

    /// Gives the engine the reason to show once its standing has run out.
    pub fn explain(&self, trouble: &Trouble) {
        let standing = self.memory.standing.borrow().clone();
        self.publish(Standing {
            trouble: Some(trouble.to_string()),
            ..standing
        });
    }

    /// Turns unready at once for trouble that needs a person, and ready again without it.
    pub fn note_hindrance(&self, trouble: Option<&Trouble>) {
        let hindrance = trouble.and_then(|trouble| Some((trouble.cause()?, trouble.to_string())));
        self.runtime.set_hindrance(hindrance);
    }

    /// Logs a step's trouble, unless the step before had the same.
    pub fn log_outcome(&self, trouble: Option<&Trouble>) {
        let trouble = trouble.map(Trouble::to_string);
        if self.memory.logged.replace(trouble.clone()) != trouble {
            match trouble {
                Some(trouble) => {
                    tracing::warn!(trouble, "the replica cannot do its part in the cluster")
                }
                None => tracing::info!("the replica does its part in the cluster again"),
            }
        }
    }

    fn publish(&self, standing: Standing) {
        self.runtime.set_standing(standing.clone());
        self.memory.standing.replace(standing);
    }
}
