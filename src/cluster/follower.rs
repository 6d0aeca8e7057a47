//! A standby's work: copy the log, say how far it has got, and stand for election when nobody leads.
//!
//! Every step starts from one linearizable read of the cluster. The watch only says when to take the
//! next, so a watch that is late, broken or compacted costs time and nothing else.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::leader::Victory;
use super::peer::Handed;
use super::replica::{CHECKS_PER_LEASE, Replica};
use super::shared_log::View;
use super::trouble::Trouble;
use crate::proto::cluster::Position;
use crate::runtime::{Role, Runtime};
use crate::store::{Entry, Head, Store};
use crate::telemetry::metrics::record_replica_lag;

/// The least time between two announcements of a position.
const ANNOUNCE_INTERVAL: Duration = Duration::from_secs(1);
/// The least time between two steps of a standby that has caught up. A burst of commits then costs
/// etcd a few reads, and not one each, which would slow the leader down.
const STEP_PAUSE: Duration = Duration::from_millis(20);
/// The size at which a batch of records is closed and copied.
const BATCH_BYTES: usize = 8 << 20;

/// What a step leaves to do.
enum Next {
    Wait,
    Continue,
    Lead(Victory),
}

impl Replica {
    /// Follows until this replica is elected, or its storage fails.
    pub async fn follow(&self) -> Option<Victory> {
        let bell = Notify::new();
        tokio::select! {
            never = self.shared.etcd.watch(self.shared.keys.state(), &bell) => match never {},
            victory = self.take_steps(&bell) => victory,
        }
    }

    async fn take_steps(&self, bell: &Notify) -> Option<Victory> {
        let interval = self.plan.lease_time / CHECKS_PER_LEASE;
        while self.runtime.check_storage().is_ok() {
            let outcome = self.step().await;
            self.log_outcome(outcome.as_ref().err());
            if !matches!(outcome, Ok(Next::Continue)) {
                self.note_hindrance(outcome.as_ref().err());
            }
            match outcome {
                Ok(Next::Lead(victory)) => return Some(victory),
                Ok(Next::Continue) => {}
                Ok(Next::Wait) => {
                    sleep(STEP_PAUSE).await;
                    let _ = timeout(interval, bell.notified()).await;
                }
                Err(Trouble::Storage(cause)) => self.runtime.fail(cause),
                Err(trouble) => {
                    self.explain(&trouble);
                    sleep(interval).await;
                }
            }
        }
        None
    }

    async fn step(&self) -> Result<Next, Trouble> {
        let (asked, own) = (Instant::now(), self.store.head());
        let view = self.shared.view(own.sequence).await?;
        let Some(end) = view.end else {
            return self.found(own).await.map(|()| Next::Continue);
        };
        self.memory.unfounded_since.set(None);
        if own.sequence > end.head.sequence {
            return self.withdraw(own, end).await.map(|()| Next::Continue);
        }
        record_replica_lag(end.head.sequence - own.sequence);
        if own.sequence < end.head.sequence {
            if self.memory.may_be_cut_back.get() && self.store.is_cut_back()? {
                return Err(Trouble::CutBack {
                    journal: own.sequence,
                    log: end.head.sequence,
                });
            }
            self.explain(&Trouble::Behind);
            self.catch_up(own, &view).await?;
        }
        let reached = self.store.head();
        // Either there is more to copy, or a peer has handed over records newer than the view.
        if reached.sequence != end.head.sequence {
            return Ok(Next::Continue);
        }
        if reached != end.head {
            return Err(Trouble::Diverged(reached.sequence));
        }
        record_replica_lag(0);
        if self.memory.may_be_cut_back.replace(false) {
            self.store.forget_cut_back()?;
        }
        self.peer_key.set(view.peer_key);
        let position = Position {
            sequence: end.head.sequence,
            verified: true,
        };
        let is_first = self.memory.announced.get().is_none();
        // Found before it turns ready, so that it is never ready with a clock that its peers reject.
        let fitness = async {
            self.resign().await?;
            self.announce(position).await?;
            if is_first || view.leader.is_none() {
                self.meet_new_peers().await?;
            }
            self.check_fit()
        };
        let fitness = fitness.await;
        if let Err(trouble) = &fitness {
            self.note_hindrance(Some(trouble));
        }
        // A key with this address is left from an earlier term or process, and leads nowhere.
        let leader = view.leader.as_ref().map(|holder| holder.address.clone());
        self.vouch(
            Role::Standby {
                leader: leader.filter(|leader| *leader != self.address),
            },
            asked,
            self.plan.lease_time,
        );
        fitness?;
        if view.leader.is_none() {
            return Ok(self.stand(end).await?.map_or(Next::Continue, Next::Lead));
        }
        Ok(Next::Wait)
    }

    async fn announce(&self, position: Position) -> Result<(), Trouble> {
        let is_news = |(last, time): (Position, Instant)| {
            last != position && time.elapsed() >= ANNOUNCE_INTERVAL
        };
        if self.memory.announced.get().is_none_or(is_news) {
            self.shared.announce(&self.address, position).await?;
            self.memory.announced.set(Some((position, Instant::now())));
        }
        Ok(())
    }

    /// Copies some of the records after `own`: from etcd if it still has them, and else from a peer.
    async fn catch_up(&self, own: Head, view: &View) -> Result<(), Trouble> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for group in &view.groups {
            let mut entries = self.shared.entries(group).await?;
            let reached = batch.last().map_or(own.sequence, Entry::sequence);
            entries.retain(|entry| entry.sequence() > reached);
            if entries
                .first()
                .is_none_or(|first| first.sequence() != reached + 1)
            {
                break;
            }
            bytes += entries
                .iter()
                .map(|entry| entry.payload().len())
                .sum::<usize>();
            batch.extend(entries);
            if bytes >= BATCH_BYTES {
                break;
            }
        }
        let handed = if batch.is_empty() {
            self.ask_peers(own.sequence, view).await?
        } else {
            Handed::Entries(batch)
        };
        let (store, runtime) = (Arc::clone(&self.store), Arc::clone(&self.runtime));
        let copying = tokio::task::spawn_blocking(move || copy(&store, &runtime, handed));
        copying
            .await
            .map_err(|error| Trouble::Storage(error.to_string()))?
    }

    async fn ask_peers(&self, after: u64, view: &View) -> Result<Handed, Trouble> {
        let mut others = self.shared.other_replicas(&self.address).await?;
        others.sort_by_key(|(_, position)| Reverse(position.sequence));
        // The leader comes first, as the one replica that is known to be alive.
        let leader = view
            .leader
            .iter()
            .map(|holder| &holder.address)
            .filter(|&leader| *leader != self.address);
        let mut addresses: Vec<_> = leader.collect();
        let rest: Vec<_> = others
            .iter()
            .map(|(address, _)| address)
            .filter(|address| !addresses.contains(address))
            .collect();
        addresses.extend(rest);
        self.peers.fetch(&addresses, &view.peer_key, after).await
    }
}

/// Makes records durable here, and only then visible.
fn copy(store: &Store, runtime: &Runtime, handed: Handed) -> Result<(), Trouble> {
    let applied = match handed {
        Handed::Base(base) => runtime.leap(store.adopt_base(base)?),
        Handed::Entries(entries) => {
            let own = store.head();
            if entries.first().is_some_and(|first| first.previous() != own) {
                return Err(Trouble::Diverged(own.sequence));
            }
            let records = entries.iter().map(|entry| entry.record().map(Arc::new));
            let records = records.collect::<Result<Vec<_>, _>>()?;
            store.append_entries(&entries, &records)?;
            runtime.follow(records)
        }
    };
    applied.map_err(|refusal| Trouble::Storage(refusal.to_string()))
}
