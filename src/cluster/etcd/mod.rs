//! A client of etcd that goes on through the loss of a member.
//!
//! A call goes to the member that answered last. If that one fails or is slow, the same call goes to
//! the next as well, and the first answer counts. So **every call must be safe to repeat**.

mod member;
pub(super) mod operation;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::ops::Range;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::stream::{self, FuturesUnordered, StreamExt};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, sleep_until};
use tonic::Status;

use self::member::{Connection, Member, is_passing};
use self::operation::Answer;
use super::keys::Key;
use super::settings::ClusterPlan;
use super::trouble::Trouble;
use crate::proto::etcd::kv_client::KvClient;
use crate::proto::etcd::lease_client::LeaseClient;
use crate::proto::etcd::maintenance_client::MaintenanceClient;
use crate::proto::etcd::watch_client::WatchClient;
use crate::proto::etcd::{
    CompactionRequest, Compare, LeaseGrantRequest, LeaseKeepAliveRequest, LeaseRevokeRequest,
    RequestOp, StatusRequest, StatusResponse, TxnRequest, WatchCreateRequest, WatchRequest,
};

/// How long a member may take before the next one is asked too.
const PATIENCE: Duration = Duration::from_millis(300);
/// The pause after a member has failed.
const PAUSE: Duration = Duration::from_millis(50);
/// How long a call may take in all.
const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// The largest answer, which is more than a page of the log can be.
const MAX_ANSWER_BYTES: usize = 64 << 20;

pub(super) struct Etcd {
    members: Vec<Member>,
    preferred: watch::Sender<usize>,
}

/// A lease, and how long etcd keeps it after each renewal.
#[derive(Debug, Clone, Copy)]
pub(super) struct Lease {
    pub id: i64,
    pub time: Duration,
}

impl Etcd {
    /// Connects on first use.
    pub fn new(plan: &ClusterPlan) -> Self {
        let member = |address: &String| {
            Member::new(
                address.clone(),
                plan.etcd_tls.clone(),
                plan.etcd_login.clone(),
            )
        };
        let members = plan.etcd_addresses.iter().map(member);
        Self {
            members: members.collect(),
            preferred: watch::Sender::new(0),
        }
    }

    /// Does `success` if every comparison holds, and otherwise `failure`, as one step.
    pub async fn transact(
        &self,
        compare: Vec<Compare>,
        success: Vec<RequestOp>,
        failure: Vec<RequestOp>,
    ) -> Result<Answer, Trouble> {
        let request = TxnRequest {
            compare,
            success,
            failure,
        };
        let send = async |connection| {
            KvClient::new(connection)
                .max_decoding_message_size(MAX_ANSWER_BYTES)
                .txn(request.clone())
                .await
        };
        Ok(self.call(send).await?.into_inner().into())
    }

    /// Does the operations as one step, with no condition.
    pub async fn perform(&self, operations: Vec<RequestOp>) -> Result<Answer, Trouble> {
        self.transact(Vec::new(), operations, Vec::new()).await
    }

    /// Frees the room of all that was deleted or overwritten before this revision.
    pub async fn compact(&self, revision: i64) -> Result<(), Trouble> {
        let send = async |connection| {
            KvClient::new(connection)
                .compact(CompactionRequest { revision })
                .await
        };
        self.call_unless_done(tonic::Code::OutOfRange, send).await
    }

    /// One member's size and alarms.
    pub async fn status(&self) -> Result<StatusResponse, Trouble> {
        let send = async |connection| {
            MaintenanceClient::new(connection)
                .status(StatusRequest {})
                .await
        };
        Ok(self.call(send).await?.into_inner())
    }

    pub async fn grant(&self, time: Duration) -> Result<Lease, Trouble> {
        let request = LeaseGrantRequest {
            ttl: time.as_secs().cast_signed(),
        };
        let send = async |connection| LeaseClient::new(connection).lease_grant(request).await;
        let granted = self.call(send).await?.into_inner();
        Ok(Lease {
            id: granted.id,
            time: Duration::from_secs(granted.ttl.unsigned_abs()),
        })
    }

    /// Restarts a lease's time, and says whether the lease still exists.
    pub async fn renew(&self, id: i64) -> Result<bool, Trouble> {
        let send = async |connection| {
            let request = stream::iter([LeaseKeepAliveRequest { id }]);
            let mut answers = LeaseClient::new(connection)
                .lease_keep_alive(request)
                .await?
                .into_inner();
            let answer = answers
                .message()
                .await?
                .ok_or_else(|| Status::unavailable("it hung up"))?;
            // Reading to the end spares etcd a cancelled stream, which it would log.
            let _ = answers.message().await;
            Ok(answer)
        };
        Ok(self.call(send).await?.ttl > 0)
    }

    /// Ends a lease, and deletes the keys under it.
    pub async fn revoke(&self, id: i64) -> Result<(), Trouble> {
        let send = async |connection| {
            LeaseClient::new(connection)
                .lease_revoke(LeaseRevokeRequest { id })
                .await
        };
        self.call_unless_done(tonic::Code::NotFound, send).await
    }

    /// Rings whenever these keys may have changed. A watch can fall silent, so the listener polls too.
    ///
    /// Each watch starts at the present and rings on starting, so compaction takes nothing from it.
    pub async fn watch(&self, keys: Range<Key>, bell: &Notify) -> Infallible {
        let create_request = Some(WatchCreateRequest {
            key: keys.start,
            range_end: keys.end,
        });
        let listen = async |connection| {
            let request = WatchRequest {
                create_request: create_request.clone(),
            };
            let requests = stream::iter([request]).chain(stream::pending());
            let mut answers = WatchClient::new(connection)
                .watch(requests)
                .await?
                .into_inner();
            while let Some(answer) = answers.message().await? {
                if answer.canceled {
                    return Err(Status::aborted(answer.cancel_reason));
                }
                bell.notify_one();
            }
            Ok(())
        };
        let mut preferred = self.preferred.subscribe();
        loop {
            let member = &self.members[*preferred.borrow_and_update()];
            tokio::select! {
                _ = member.attempt(&listen) => sleep(PATIENCE).await,
                _ = preferred.changed() => {}
            }
        }
    }

    /// Makes a call that etcd refuses with the code `done` if there is nothing left to do.
    async fn call_unless_done<Reply>(
        &self,
        done: tonic::Code,
        send: impl AsyncFn(Connection) -> Result<Reply, Status>,
    ) -> Result<(), Trouble> {
        match self.call(send).await {
            Err(Trouble::Refused(status)) if status.code() == done => Ok(()),
            other => other.map(drop),
        }
    }

    async fn call<Reply>(
        &self,
        send: impl AsyncFn(Connection) -> Result<Reply, Status>,
    ) -> Result<Reply, Trouble> {
        let attempt = |index: usize| {
            self.members[index]
                .attempt(&send)
                .map(move |outcome| (index, outcome))
        };
        let first = *self.preferred.borrow();
        let mut waiting: VecDeque<_> = (first + 1..self.members.len()).chain(0..first).collect();
        let mut attempts = FuturesUnordered::from_iter([attempt(first)]);
        let (deadline, mut next_start) = (Instant::now() + CALL_TIMEOUT, Instant::now() + PATIENCE);
        let mut last_failure = "the time ran out".to_owned();
        loop {
            tokio::select! {
                biased;
                Some((index, outcome)) = attempts.next() => match outcome {
                    Ok(reply) => {
                        self.preferred.send_if_modified(|preferred| std::mem::replace(preferred, index) != index);
                        return Ok(reply);
                    }
                    Err(status) if is_passing(&status) => {
                        last_failure = format!("{}: {}", self.members[index].address, status.message());
                        waiting.push_back(index);
                        next_start = Instant::now() + PAUSE;
                    }
                    Err(status) if status.message().contains("database space exceeded") => return Err(Trouble::Full),
                    Err(status) => return Err(Trouble::Refused(status.into())),
                },
                () = sleep_until(deadline) => return Err(Trouble::Unreachable(last_failure)),
                () = sleep_until(next_start), if !waiting.is_empty() => {
                    attempts.extend(waiting.pop_front().map(attempt));
                    next_start = Instant::now() + PATIENCE;
                }
            }
        }
    }
}

/// The innermost reason for a failed call, such as a refused connection or an untrusted certificate.
pub(super) fn root_cause(status: &Status) -> String {
    let causes = std::iter::successors(std::error::Error::source(status), |cause| cause.source());
    causes
        .last()
        .map_or_else(|| status.message().to_owned(), ToString::to_string)
}
