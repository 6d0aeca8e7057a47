//! The event stream. A subscriber is only a cursor into the log, so a slow one costs the engine nothing.

use std::collections::{BTreeSet, VecDeque};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use dashmap::DashMap;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::watch;

use super::committer::MAX_GROUP_COMMANDS;
use super::notices::Notices;
use super::{Refusal, Runtime};
use crate::engine::State;
use crate::engine::kind;
use crate::engine::state::is_working;
use crate::market::Fault;
use crate::proto::journal::Record;
use crate::proto::v1::{Event, EventKind, SubscribeRequest, SubscribeResponse};
use crate::wire::{read_time, required, write_time};

/// Event streams open at once.
const MAX_SUBSCRIBERS: usize = 1_000;
/// Recent records, and their events, that are kept in memory; subscribers read older ones from the journal.
const MAX_RECENT_RECORDS: usize = 1_024;
const MAX_RECENT_EVENTS: usize = 2_048;
/// Records that one subscriber fetches at a time.
const FETCH_RECORDS: usize = 128;
/// The size at which a part is closed, well under gRPC's default limit of 4 MiB.
const PART_BYTES: usize = 1 << 20;
/// How often an idle stream checks that its replica is still in touch.
const IDLE_CHECK: Duration = Duration::from_millis(250);

pub(super) struct Publisher {
    recent: Mutex<Recent>,
    head: watch::Sender<u64>,
    /// Each subscriber's position, by its number.
    cursors: DashMap<u64, u64>,
    next_number: AtomicU64,
    /// Shared by the subscribers that start on one state, as all do after a failover.
    snapshot: Mutex<Weak<Record>>,
}

#[derive(Default)]
struct Recent {
    records: VecDeque<Arc<Record>>,
    event_count: usize,
}

impl Publisher {
    pub(super) fn new(sequence: u64) -> Self {
        Self {
            recent: Mutex::default(),
            head: watch::Sender::new(sequence),
            cursors: DashMap::new(),
            next_number: AtomicU64::new(0),
            snapshot: Mutex::default(),
        }
    }

    /// Announces the records that lead up to `head`; there are none after a leap.
    /// It returns those that it no longer keeps, which may take long to free.
    pub(super) fn publish(&self, records: &[Arc<Record>], head: u64) -> Vec<Arc<Record>> {
        let mut evicted = Vec::new();
        let mut recent = self.recent.lock();
        if records.is_empty() {
            evicted.extend(std::mem::take(&mut *recent).records);
        }
        recent.event_count += records
            .iter()
            .map(|record| record.events.len())
            .sum::<usize>();
        recent.records.extend(records.iter().cloned());
        while recent.records.len() > MAX_RECENT_RECORDS
            || (recent.event_count > MAX_RECENT_EVENTS && recent.records.len() > 1)
        {
            evicted.extend(recent.records.pop_front());
            recent.event_count -= evicted.last().map_or(0, |record| record.events.len());
        }
        drop(recent);
        self.head.send_replace(head);
        evicted
    }

    fn snapshot_of(&self, state: &State) -> Arc<Record> {
        let mut latest = self.snapshot.lock();
        let known = latest.upgrade();
        let known = known.filter(|record| record.sequence == state.sequence());
        let snapshot = known.unwrap_or_else(|| {
            Arc::new(Record {
                sequence: state.sequence(),
                time: Some(write_time(state.time())),
                events: state.snapshot(),
                ..Default::default()
            })
        });
        *latest = Arc::downgrade(&snapshot);
        snapshot
    }

    fn recent_after(&self, sequence: u64) -> Option<VecDeque<Arc<Record>>> {
        let recent = self.recent.lock();
        let skipped = (sequence + 1).checked_sub(recent.records.front()?.sequence)?;
        Some(
            recent
                .records
                .iter()
                .skip(skipped as usize)
                .take(FETCH_RECORDS)
                .cloned()
                .collect(),
        )
    }
}

/// What a subscriber wants to hear. An empty set lets everything pass, but for the engine's own working.
#[derive(Debug, Default)]
pub(crate) struct Filter {
    pub(crate) assets: BTreeSet<String>,
    pub(crate) kinds: BTreeSet<EventKind>,
}

impl Filter {
    fn passes(&self, event: &Event) -> bool {
        let is_of_asset =
            self.assets.is_empty() || event.asset.is_empty() || self.assets.contains(&event.asset);
        let is_of_kind = match self.kinds.is_empty() {
            true => !is_working(kind(event)),
            false => self.kinds.contains(&kind(event)),
        };
        is_of_asset && is_of_kind
    }
}

/// One subscriber's place in the stream.
pub(crate) struct Subscription {
    runtime: Arc<Runtime>,
    number: u64,
    filter: Filter,
    head: watch::Receiver<u64>,
    /// The last record that it has been sent, or is being sent.
    cursor: u64,
    /// The nearest that it has been to the head. One that resumes from far back is not slow while it gains.
    least_lag: u64,
    records: VecDeque<Arc<Record>>,
    sending: Option<Sending>,
    notices: Option<Notices>,
    /// The hash that it resumes from, until that has been checked.
    claimed_hash: Option<String>,
    /// If it wants them, the chain's hashes at the cursor and at each of `records`.
    hashes: Option<VecDeque<String>>,
}

/// A record that is being cut into parts, one at a time, so that a slow subscriber holds no copy of it.
struct Sending {
    record: Arc<Record>,
    next_event: usize,
    is_snapshot: bool,
}

impl Runtime {
    /// Starts a stream after a sequence number, or else with a snapshot. This may copy the whole state.
    pub(crate) fn subscribe(
        self: &Arc<Self>,
        request: &SubscribeRequest,
        filter: Filter,
    ) -> Result<Subscription, Refusal> {
        let (state, publisher) = (self.current()?, &self.publisher);
        if publisher.cursors.len() >= MAX_SUBSCRIBERS {
            return Err(Refusal::Overloaded {
                what: "event streams",
                limit: MAX_SUBSCRIBERS,
            });
        }
        let claimed_hash = Some(request.after_chain_hash.clone()).filter(|hash| !hash.is_empty());
        if let (Some(hash), None) = (&claimed_hash, request.after_sequence) {
            return Err(Fault::invalid("after_chain_hash", hash, "needs after_sequence").into());
        }
        let cursor = request.after_sequence.unwrap_or(state.sequence());
        // A standby may be a moment behind the replica that the subscriber has just left, and will catch up.
        // So may a leader, by the group that is committed and whose answer from etcd is on its way.
        let in_flight = if self.is_replica() {
            MAX_GROUP_COMMANDS as u64
        } else {
            0
        };
        if self.check_leader().is_ok() && cursor > self.state().sequence() + in_flight {
            return Err(Fault::precondition(
                "after_sequence",
                cursor,
                format!("is beyond the latest record, {}", state.sequence()),
            )
            .into());
        }
        let sending = request.after_sequence.is_none().then(|| Sending {
            record: publisher.snapshot_of(&state),
            next_event: 0,
            is_snapshot: true,
        });
        let number = publisher.next_number.fetch_add(1, Ordering::Relaxed);
        publisher.cursors.insert(number, cursor);
        let least_lag = state.sequence().saturating_sub(cursor);
        Ok(Subscription {
            runtime: Arc::clone(self),
            number,
            filter,
            head: publisher.head.subscribe(),
            cursor,
            least_lag,
            records: VecDeque::new(),
            sending,
            notices: request
                .with_notices
                .then(|| Notices::new(state.sequence(), self.now())),
            hashes: (request.with_notices || claimed_hash.is_some()).then(VecDeque::new),
            claimed_hash,
        })
    }

    /// The number of subscribers, and how many records the slowest is behind.
    pub(crate) fn subscriber_lag(&self) -> (usize, u64) {
        let slowest = self.publisher.cursors.iter().map(|cursor| *cursor).min();
        (
            self.publisher.cursors.len(),
            slowest.map_or(0, |cursor| {
                self.publisher.head.borrow().saturating_sub(cursor)
            }),
        )
    }
}

impl Subscription {
    /// The next part. After an error the stream is over.
    pub(crate) async fn next(&mut self) -> Result<SubscribeResponse, Refusal> {
        self.find_place().await?;
        loop {
            if let Some(mut part) = self.next_part().or_else(|| self.next_notice()) {
                let hash = self.hashes.as_ref().and_then(VecDeque::front);
                part.chain_hash = hash.cloned().unwrap_or_default();
                if let Some(notices) = &mut self.notices {
                    notices.last_sent = Instant::now();
                }
                return Ok(part);
            }
            self.check_pace()?;
            match self.records.pop_front() {
                Some(record) => self.take(record),
                None => self.fetch().await?,
            }
        }
    }

    /// Learns the hash at which the stream starts, once this replica has got that far.
    async fn find_place(&mut self) -> Result<(), Refusal> {
        if !self.hashes.as_ref().is_some_and(VecDeque::is_empty) {
            return Ok(());
        }
        while self.runtime.state().sequence() < self.cursor {
            self.wait().await?;
        }
        let cursor = self.cursor;
        let hashes = self
            .with_log(move |log| log.chain_hashes(cursor, 0))
            .await?;
        if let Some(claimed) = self
            .claimed_hash
            .take()
            .filter(|hash| !hashes.contains(hash))
        {
            let rule = format!(
                "is not this server's at record {cursor}: its history is another, as after a restore; \
                 start again from a snapshot"
            );
            return Err(Fault::precondition("after_chain_hash", claimed, rule).into());
        }
        self.hashes = Some(hashes.into());
        Ok(())
    }

    fn next_part(&mut self) -> Option<SubscribeResponse> {
        let mut sending = self.sending.take()?;
        let mut part = SubscribeResponse {
            sequence: sending.record.sequence,
            time: sending.record.time,
            snapshot: sending.is_snapshot,
            ..Default::default()
        };
        let mut bytes = 0;
        while let Some(event) = sending.record.events.get(sending.next_event) {
            if self.filter.passes(event) {
                if bytes >= PART_BYTES {
                    self.sending = Some(sending);
                    return Some(part);
                }
                bytes += event.encoded_len();
                part.events.push(event.clone());
            }
            sending.next_event += 1;
        }
        part.complete = true;
        (part.snapshot || !part.events.is_empty()).then_some(part)
    }

    fn next_notice(&mut self) -> Option<SubscribeResponse> {
        let (notices, now) = (self.notices.as_mut()?, self.runtime.now());
        // No notice overtakes a record that is older.
        let until = match self.records.front() {
            Some(record) => required(record.time, read_time).ok()?,
            None if *self.head.borrow() > self.cursor => return None,
            None => now,
        };
        let (notice, time) = notices.next(&self.runtime, self.cursor, until)?;
        Some(SubscribeResponse {
            sequence: self.cursor,
            time: Some(write_time(time)),
            complete: true,
            notice: Some(notice),
            ..Default::default()
        })
    }

    fn check_pace(&mut self) -> Result<(), Refusal> {
        let (lag, limit) = (
            self.head.borrow().saturating_sub(self.cursor),
            self.runtime.settings.max_subscriber_lag,
        );
        self.least_lag = self.least_lag.min(lag);
        if lag - self.least_lag > limit {
            Err(Refusal::Lagging {
                limit,
                resume_after: self.cursor,
            })
        } else {
            Ok(())
        }
    }

    fn take(&mut self, record: Arc<Record>) {
        self.cursor = record.sequence;
        self.hashes.as_mut().and_then(VecDeque::pop_front);
        self.sending = Some(Sending {
            record,
            next_event: 0,
            is_snapshot: false,
        });
        let cursors = &self.runtime.publisher.cursors;
        cursors.insert(self.number, self.cursor);
    }

    async fn fetch(&mut self) -> Result<(), Refusal> {
        let (cursor, head) = (self.cursor, *self.head.borrow_and_update());
        if head <= cursor {
            return self.wait().await;
        }
        self.records = match self.runtime.publisher.recent_after(cursor) {
            Some(records) => records,
            None => {
                let count = FETCH_RECORDS.min((head - cursor) as usize);
                let read = self.with_log(move |log| log.read(cursor, count)).await?;
                read.into_iter().map(Arc::new).collect()
            }
        };
        if self.hashes.is_some() {
            let count = self.records.len();
            let hashes = self.with_log(move |log| log.chain_hashes(cursor, count));
            self.hashes = Some(hashes.await?.into());
        }
        Ok(())
    }

    /// Waits for a record, or until it is time to look around.
    async fn wait(&mut self) -> Result<(), Refusal> {
        self.runtime.check_in_touch()?;
        let news = tokio::time::timeout(IDLE_CHECK, self.head.changed());
        let waited = self.runtime.stopping().run_until_cancelled(news).await;
        waited.map(drop).ok_or_else(Refusal::stopping)
    }

    async fn with_log<T: Send + 'static>(
        &self,
        read: impl FnOnce(&dyn super::Log) -> Result<T, super::LogError> + Send + 'static,
    ) -> Result<T, Refusal> {
        let log = Arc::clone(&self.runtime.log);
        let reading = tokio::task::spawn_blocking(move || read(&*log));
        Ok(reading.await.map_err(|_| Refusal::stopping())??)
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.runtime.publisher.cursors.remove(&self.number);
    }
}
