//! Concurrent writers and a subscriber, and the check of all that they saw against every replica's history.
//!
//! Each command gives its request id as its reason, so its event shows which command made each record.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use clearing_engine::proto::v1::event_service_client::EventServiceClient;
use clearing_engine::proto::v1::override_service_client::OverrideServiceClient;
use clearing_engine::proto::v1::*;
use parking_lot::Mutex;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::client::{Client, call};
use super::cluster::{Cluster, PATIENCE, eventually};
use crate::support::{Server, market, new_id};

/// How long a client waits before it takes a replica for frozen.
const SILENCE: Duration = Duration::from_secs(1);

/// A command that was acknowledged.
#[derive(Debug, Clone)]
pub struct Acknowledged {
    request_id: String,
    sequence: u64,
    /// When its first attempt began.
    sent: Instant,
    pub received: Instant,
    pub replica: usize,
}

type History = Arc<Mutex<Vec<Acknowledged>>>;
type Heard = Arc<Mutex<Vec<SubscribeResponse>>>;

pub struct Load {
    history: History,
    heard: Heard,
    ending: CancellationToken,
    writers: JoinSet<()>,
    subscriber: JoinHandle<()>,
}

impl Load {
    /// One writer for each asset of the market, and a subscriber from the first record.
    pub fn start(cluster: &Cluster) -> Self {
        let mut client = cluster.client();
        client.attempt_timeout = SILENCE;
        let (history, heard, ending) = (
            History::default(),
            Heard::default(),
            CancellationToken::new(),
        );
        let writer = |asset: AssetDefinition| {
            write(
                client.clone(),
                asset.code,
                Arc::clone(&history),
                ending.clone(),
            )
        };
        let writers = market::assets().into_iter().map(writer).collect();
        let subscriber = tokio::spawn(listen(client, Arc::clone(&heard)));
        Self {
            history,
            heard,
            ending,
            writers,
            subscriber,
        }
    }

    /// Waits until this many more commands have been acknowledged.
    pub async fn progress(&self, commands: usize) {
        let target = self.history.lock().len() + commands;
        eventually("commands are acknowledged", async || {
            (self.history.lock().len() >= target).then_some(())
        })
        .await;
    }

    /// The time from `since` to the first acknowledgement by another replica than `old_leader`.
    pub async fn takeover(&self, old_leader: usize, since: Instant) -> Duration {
        let first = async || {
            let history = self.history.lock();
            let later = history
                .iter()
                .rev()
                .take_while(|command| command.received > since);
            later
                .filter(|command| command.replica != old_leader)
                .last()
                .map(|command| command.received - since)
        };
        eventually("another replica acknowledges a command", first).await
    }

    /// The highest sequence number that has been acknowledged.
    pub fn sequence(&self) -> u64 {
        self.history
            .lock()
            .iter()
            .map(|command| command.sequence)
            .max()
            .unwrap_or_default()
    }

    /// Ends the load, checks it, and gives the number of commands.
    pub async fn check(self, cluster: &Cluster) -> usize {
        self.ending.cancel();
        self.writers.join_all().await;
        let last = cluster.converge().await;
        let has_heard_all = async || {
            self.heard
                .lock()
                .last()
                .is_some_and(|part| part.sequence == last && part.complete)
                .then_some(())
        };
        eventually("the subscriber has heard everything", has_heard_all).await;
        self.subscriber.abort();

        let heard = self.heard.lock().clone();
        let numbers = heard
            .iter()
            .filter(|part| part.complete)
            .map(|part| part.sequence);
        assert!(
            numbers.eq(1..=last),
            "the subscriber had a gap or a duplicate"
        );
        for replica in &cluster.replicas {
            assert!(
                replay(replica, last).await == heard,
                "{} has another history",
                replica.address
            );
        }
        let history = self.history.lock();
        check_exactly_once(&history, &heard);
        check_order(&history);
        history.len()
    }
}

async fn write(mut client: Client, asset: String, history: History, ending: CancellationToken) {
    let note = |request_id: String, sent, receipt: Option<Receipt>, replica| {
        let (sequence, mut history) = (receipt.unwrap().sequence, history.lock());
        history.push(Acknowledged {
            request_id,
            sequence,
            sent,
            received: Instant::now(),
            replica,
        });
    };
    while !ending.is_cancelled() {
        let (mut proposal, sent) = (
            market::margin_override(&asset, ["0.2", "0.3", "0.4"]),
            Instant::now(),
        );
        proposal.reason.clone_from(&proposal.request_id);
        let proposed = client
            .call(call!(OverrideServiceClient::propose, proposal))
            .await;
        note(proposal.request_id, sent, proposed.receipt, client.current);

        let (id, proposal_id, sent) = (new_id(), proposed.proposal.unwrap().id, Instant::now());
        let withdrawal = CancelRequest {
            request_id: id.clone(),
            reason: id,
            proposal_id,
            dry_run: false,
        };
        let withdrawn = client
            .call(call!(OverrideServiceClient::cancel, withdrawal))
            .await;
        note(
            withdrawal.request_id,
            sent,
            withdrawn.receipt,
            client.current,
        );
    }
}

/// Listens on one replica after another, each time from the last whole record.
async fn listen(mut client: Client, heard: Heard) {
    let mut patience = SILENCE;
    loop {
        let after_sequence = Some(heard.lock().last().map_or(0, |part| part.sequence));
        let request = SubscribeRequest {
            after_sequence,
            ..Default::default()
        };
        let mut stream = client
            .call(call!(EventServiceClient::subscribe, request))
            .await;
        let mut parts = Vec::new();
        while let Ok(Ok(Some(part))) = timeout(patience, stream.message()).await {
            let is_complete = part.complete;
            parts.push(part);
            if is_complete {
                heard.lock().append(&mut parts);
                patience = SILENCE;
            }
        }
        patience += SILENCE;
        client.move_on().await;
    }
}

/// A replica's events from the first record to this one.
pub async fn replay(replica: &Server, last: u64) -> Vec<SubscribeResponse> {
    let request = SubscribeRequest {
        after_sequence: Some(0),
        ..Default::default()
    };
    let mut stream = replica
        .events()
        .subscribe(request)
        .await
        .unwrap()
        .into_inner();
    let mut parts: Vec<SubscribeResponse> = Vec::new();
    while !parts
        .last()
        .is_some_and(|part| part.sequence == last && part.complete)
    {
        parts.push(
            timeout(PATIENCE, stream.message())
                .await
                .unwrap()
                .unwrap()
                .unwrap(),
        );
    }
    parts
}

/// Every acknowledged command is at the number on its receipt and nowhere else, and no other is anywhere.
fn check_exactly_once(history: &[Acknowledged], heard: &[SubscribeResponse]) {
    let mut applied = BTreeMap::<_, Vec<_>>::new();
    for part in heard {
        for event in &part.events {
            if let Some(event::Body::Proposal(proposal)) = &event.body {
                applied
                    .entry(proposal.closing_reason.as_ref().unwrap_or(&proposal.reason))
                    .or_default()
                    .push(part.sequence);
            }
        }
    }
    for command in history {
        assert_eq!(
            applied.remove(&command.request_id),
            Some(vec![command.sequence]),
            "{command:?}"
        );
    }
    assert!(
        applied.is_empty(),
        "applied, and never acknowledged: {applied:?}"
    );
}

/// Two leaders would give one number twice, or a command a number below one that was given before it was sent.
fn check_order(history: &[Acknowledged]) {
    let numbers: BTreeSet<_> = history.iter().map(|command| command.sequence).collect();
    assert_eq!(
        numbers.len(),
        history.len(),
        "a sequence number was given twice"
    );
    let mut by_number: Vec<_> = history.iter().collect();
    by_number.sort_by_key(|command| command.sequence);
    let mut latest_sent = by_number[0].sent;
    for command in by_number {
        assert!(
            latest_sent <= command.received,
            "{command:?} follows a command that was sent after its answer"
        );
        latest_sent = latest_sent.max(command.sent);
    }
}
