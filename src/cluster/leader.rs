//! A leader's work besides committing: keep the lease, trim the log, and hand over.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use tokio::time::{sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::etcd::Lease;
use super::fenced_log::Term;
use super::replica::{CHECKS_PER_LEASE, Replica};
use super::shared_log::End;
use super::trouble::Trouble;
use crate::runtime::Role;

/// How often the leader looks whether the log needs trimming.
const TRIM_INTERVAL: Duration = Duration::from_secs(1);
/// How far past its retention the log may grow while no standby has copied what is due to go.
const MAX_UNCOPIED_RETENTIONS: u64 = 8;
/// How long a leader that is stopping waits for the commit that is under way.
const HANDOVER_GRACE: Duration = Duration::from_millis(300);

/// How often the leader looks whether it is still fit to lead.
const FITNESS_INTERVAL: Duration = Duration::from_millis(50);

/// A won election.
pub(super) struct Victory {
    epoch: i64,
    end: End,
    lease: Lease,
    /// When the lease was asked for, which is no later than its time began.
    asked: Instant,
}

impl Replica {
    /// Stands for election, with a journal that reaches `end`.
    pub async fn stand(&self, end: End) -> Result<Option<Victory>, Trouble> {
        let asked = Instant::now();
        let lease = self.shared.etcd.grant(self.plan.lease_time).await?;
        self.memory.lease.set(Some(lease.id));
        let epoch = self.shared.campaign(&self.address, lease.id, end).await?;
        Ok(epoch.map(|epoch| Victory {
            epoch,
            end,
            lease,
            asked,
        }))
    }

    /// Leads until the lease cannot be confirmed, a commit fails, it is unfit or the server stops.
    pub async fn lead(&self, victory: Victory, stopping: &CancellationToken) {
        let (epoch, over) = (victory.epoch, CancellationToken::new());
        tracing::info!(
            epoch,
            lease_seconds = victory.lease.time.as_secs(),
            "the replica has won the election"
        );
        self.log
            .open(Term {
                epoch,
                end: victory.end,
                over: over.clone(),
            })
            .await;
        self.survey.wins_ties.set(true);
        tokio::select! {
            Err(trouble) = self.keep_lease(&victory) => self.step_down(&trouble),
            () = over.cancelled() => self.step_down(&Trouble::Deposed),
            Err(trouble) = self.stay_fit() => {
                self.note_hindrance(Some(&trouble));
                self.step_down(&trouble);
                // Before the log is closed, since that waits for a write that the disk may never finish.
                over.cancel();
                self.resign_or_lapse().await;
            }
            never = self.keep_trimming(epoch) => match never {},
            () = stopping.cancelled() => {
                self.hand_over();
                let _ = timeout(HANDOVER_GRACE, self.log.close()).await;
            }
        }
        over.cancel();
        self.log.close().await;
    }

    async fn stay_fit(&self) -> Result<Infallible, Trouble> {
        loop {
            sleep(FITNESS_INTERVAL).await;
            self.check_fit()?;
        }
    }

    async fn keep_lease(&self, victory: &Victory) -> Result<Infallible, Trouble> {
        let Victory {
            epoch,
            lease,
            mut asked,
            ..
        } = *victory;
        loop {
            let valid_until = self.vouch(Role::Leader, asked, lease.time);
            tokio::time::sleep_until((asked + lease.time / CHECKS_PER_LEASE).into()).await;
            asked = Instant::now();
            let late = |_| Trouble::Unreachable("the lease was not renewed in time".to_owned());
            timeout_at(valid_until.into(), self.confirm(lease, epoch))
                .await
                .map_err(late)??;
        }
    }

    /// Renews the lease, and then reads the key: a renewal does not go through etcd's consensus, so a
    /// member that has been deposed without knowing it may grant one.
    async fn confirm(&self, lease: Lease, epoch: i64) -> Result<(), Trouble> {
        let holds = self.shared.etcd.renew(lease.id).await?
            && self
                .shared
                .leader()
                .await?
                .is_some_and(|holder| holder.epoch == epoch);
        if holds { Ok(()) } else { Err(Trouble::Deposed) }
    }

    async fn keep_trimming(&self, epoch: i64) -> Infallible {
        loop {
            sleep(TRIM_INTERVAL).await;
            self.log_outcome(self.trim(epoch).await.err().as_ref());
        }
    }

    /// Each time that the log has grown by its retention, deletes what it held the time before.
    async fn trim(&self, epoch: i64) -> Result<(), Trouble> {
        let (mark, end) = self.shared.mark_and_end().await?;
        let retentions =
            end.written_bytes.saturating_sub(mark.written_bytes) / self.plan.retained_bytes;
        if retentions == 0 {
            return Ok(());
        }
        let (through, others) = (
            mark.head.sequence,
            self.shared.other_replicas(&self.address).await?,
        );
        if !others
            .iter()
            .any(|(_, other)| other.verified && other.sequence >= through)
        {
            if retentions < MAX_UNCOPIED_RETENTIONS {
                return Ok(());
            }
            tracing::warn!(
                through,
                "trimming records that only this replica holds, lest etcd fill up"
            );
        }
        let revision = self.shared.trim(epoch, mark, end).await?;
        tracing::info!(through, revision, "the log is trimmed");
        if !self.plan.compact_etcd {
            return Ok(());
        }
        match self.shared.etcd.compact(revision).await {
            Err(Trouble::Refused(status)) if status.code() == tonic::Code::PermissionDenied => {
                if !self.memory.compaction_refused.replace(true) {
                    tracing::warn!(
                        "etcd lets only root compact it: it will fill up unless its own automatic compaction is on"
                    );
                }
                Ok(())
            }
            other => other,
        }
    }
}
