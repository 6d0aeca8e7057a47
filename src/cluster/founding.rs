//! Starting the cluster's log, from the longest journal that any replica is known to hold.
//!
//! Until its first commit a log is only an offer: a replica that comes late with more records withdraws it.

use std::time::{Duration, Instant};

use super::replica::Replica;
use super::shared_log::End;
use super::trouble::Trouble;
use crate::proto::cluster::Position;
use crate::store::Head;

/// How long a replica that does not know how many to expect gives the others to say what they hold.
const FOUNDING_PAUSE: Duration = Duration::from_secs(2);

impl Replica {
    /// Starts the log from this journal, if that cannot cast aside another replica's records.
    pub async fn found(&self, own: Head) -> Result<(), Trouble> {
        let since = self
            .memory
            .unfounded_since
            .get()
            .unwrap_or_else(Instant::now);
        self.memory.unfounded_since.set(Some(since));
        let replicas = self.say_what_it_holds(own).await?;
        // Where `seed` is set on an empty folder, the records are expected from another replica.
        if self.plan.seed != (own.sequence > 0) {
            return Err(Trouble::Unseeded);
        }
        let longest = replicas.iter().max_by_key(|(_, held)| held.sequence);
        if let Some((address, held)) = longest.filter(|(_, held)| held.sequence > own.sequence) {
            return Err(match own.sequence {
                0 => Trouble::Unseeded,
                journal => Trouble::StaleSeed {
                    journal,
                    peer: address.clone(),
                    peer_journal: held.sequence,
                },
            });
        }
        match self.plan.founding_replicas {
            Some(expected) if replicas.len() < expected => {
                let known = replicas.len();
                return Err(Trouble::TooFew { known, expected });
            }
            None if since.elapsed() < FOUNDING_PAUSE => return Err(Trouble::Founding),
            _ => {}
        }
        tracing::info!(
            sequence = own.sequence,
            "starting the cluster's log from this journal"
        );
        self.shared.found(own, self.store.is_cut_back()?).await
    }

    /// Withdraws a log that ends before this journal, unless that would undo a commit or an operator's choice.
    pub async fn withdraw(&self, own: Head, end: End) -> Result<(), Trouble> {
        let is_own_past = || {
            let past = self.store.head_at(end.head.sequence);
            end.head.sequence == 0 || past.is_ok_and(|past| past == end.head)
        };
        if end.written_bytes > 0 || end.is_cut_back || !is_own_past() {
            return Err(Trouble::Ahead {
                journal: own.sequence,
                log: end.head.sequence,
            });
        }
        self.say_what_it_holds(own).await?;
        tracing::warn!(
            log = end.head.sequence,
            journal = own.sequence,
            "withdrawing a log that was started from a shorter journal"
        );
        self.shared.withdraw(end).await
    }

    /// Gives every replica's position, once this one's is among them.
    async fn say_what_it_holds(&self, own: Head) -> Result<Vec<(String, Position)>, Trouble> {
        let position = Position {
            sequence: own.sequence,
            verified: false,
        };
        let replicas = self.shared.replicas().await?;
        if replicas.contains(&(self.address.clone(), position)) {
            return Ok(replicas);
        }
        self.memory.announced.set(None);
        self.shared.announce(&self.address, position).await?;
        self.shared.replicas().await
    }
}
