//! Whether this replica may lead, may serve reads, and is ready.

use std::sync::OnceLock;
use std::time::Instant;

use arc_swap::{ArcSwap, ArcSwapOption};
use tokio_util::sync::CancellationToken;

use super::{Refusal, Runtime};

/// A replica's part in its cluster.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Role {
    Leader,
    Standby { leader: Option<String> },
}

/// What a replica knows of its place.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Standing {
    pub(crate) role: Role,
    /// When this knowledge runs out unless it is renewed. A process that was frozen finds it past on waking.
    pub(crate) valid_until: Option<Instant>,
    /// What keeps it from renewing that knowledge, if it knows.
    pub(crate) trouble: Option<String>,
}

impl Standing {
    /// A server with no cluster, which always leads.
    pub(crate) const SINGLE: Self = Self {
        role: Role::Leader,
        valid_until: None,
        trouble: None,
    };
}

/// The kinds of problem that last until a person mends them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cause {
    Disk,
    Clock,
    EtcdQuota,
    /// The cluster has no log that this journal can follow.
    Log,
}

pub(super) struct Holder {
    /// What keeps a replica from leading, even if it is in touch.
    hindrance: ArcSwapOption<(Cause, String)>,
    standing: ArcSwap<Standing>,
    failure: OnceLock<String>,
    stopping: CancellationToken,
}

impl Holder {
    pub(super) fn new(standing: Standing) -> Self {
        Self {
            standing: ArcSwap::from_pointee(standing),
            hindrance: ArcSwapOption::empty(),
            failure: OnceLock::new(),
            stopping: CancellationToken::new(),
        }
    }
}

impl Runtime {
    pub(crate) fn role(&self) -> Role {
        self.standing.standing.load().role.clone()
    }

    pub(super) fn is_replica(&self) -> bool {
        self.standing.standing.load().valid_until.is_some()
    }

    /// Records a new role, or renews the present one. A replica must have applied the whole log before it leads.
    pub(crate) fn set_standing(&self, standing: Standing) {
        let role = standing.role.clone();
        if self.standing.standing.swap(standing.into()).role != role {
            if role != Role::Leader {
                self.feed.disconnect_all();
            }
            self.duties.wake();
        }
    }

    /// Why the server is not ready, if it is not.
    pub(crate) fn problem(&self) -> Option<String> {
        self.check_sound().err().map(|refusal| refusal.to_string())
    }

    pub(crate) fn set_hindrance(&self, hindrance: Option<(Cause, String)>) {
        self.standing.hindrance.store(hindrance.map(Into::into));
    }

    pub(super) fn has_problem(&self, cause: Cause) -> bool {
        let hindrance = self.standing.hindrance.load();
        hindrance.as_ref().is_some_and(|found| found.0 == cause)
            || match cause {
                Cause::Disk => self.check_disk().is_err(),
                Cause::Clock => self.check_clock().is_err(),
                Cause::EtcdQuota | Cause::Log => false,
            }
    }

    /// Takes no more commands, for good, and says why.
    pub(crate) fn fail(&self, cause: String) {
        tracing::error!(cause, "the engine takes no more commands");
        let _ = self.standing.failure.set(cause);
    }

    /// Turns unready and ends the streams, so that the server can drain its connections.
    pub(crate) fn begin_stopping(&self) {
        self.standing.stopping.cancel();
        self.feed.disconnect_all();
        self.duties.wake();
    }

    /// Cancelled once the server begins to stop.
    pub(crate) fn stopping(&self) -> &CancellationToken {
        &self.standing.stopping
    }

    pub(super) fn check_in_touch(&self) -> Result<(), Refusal> {
        let standing = self.standing.standing.load();
        if standing
            .valid_until
            .is_none_or(|deadline| Instant::now() < deadline)
        {
            return Ok(());
        }
        let cause = standing
            .trouble
            .as_ref()
            .map(|trouble| format!(": {trouble}"))
            .unwrap_or_default();
        Err(Refusal::Unavailable(format!(
            "this replica is out of touch with its cluster, so its state may be old{cause}"
        )))
    }

    fn check_sound(&self) -> Result<(), Refusal> {
        if self.stopping().is_cancelled() {
            return Err(Refusal::stopping());
        }
        self.check_fit()?;
        if let Some((_, words)) = self.standing.hindrance.load().as_deref() {
            return Err(Refusal::Unavailable(format!(
                "this replica cannot lead: {words}"
            )));
        }
        self.check_in_touch()
    }

    pub(crate) fn check_storage(&self) -> Result<(), Refusal> {
        self.standing.failure.get().map_or(Ok(()), |cause| {
            Err(Refusal::Unavailable(format!("storage has failed: {cause}")))
        })
    }

    /// Whether a new command, or a feed, may be taken now.
    pub(crate) fn check_leader(&self) -> Result<(), Refusal> {
        self.check_sound()?;
        self.check_role()
    }

    /// Whether a command that was already taken may be committed, as it may while the server stops.
    pub(super) fn check_may_commit(&self) -> Result<(), Refusal> {
        self.check_fit()?;
        self.check_in_touch()?;
        self.check_role()
    }

    fn check_role(&self) -> Result<(), Refusal> {
        match &self.standing.standing.load().role {
            Role::Leader => Ok(()),
            Role::Standby { leader } => Err(Refusal::NotLeader {
                leader: leader.clone(),
            }),
        }
    }
}
