//! The event stream. A subscriber is only a cursor into the log, so a slow one costs the engine nothing.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dashmap::DashMap;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::watch;

use super::committer::MAX_GROUP_COMMANDS;
use super::{Engine, Refusal, kind};
use crate::market::Fault;
use crate::proto::journal::Record;
use crate::proto::v1::{Event, EventKind, SubscribeResponse};
use crate::wire::write_time;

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
        }
    }

    /// Announces the records that lead up to `head`; there are none after a leap.
    pub(super) fn publish(&self, records: &[Arc<Record>], head: u64) {
        // Large records are freed outside the lock.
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

/// What a subscriber wants to hear. An empty set lets everything pass.
#[derive(Debug, Default)]
pub(crate) struct Filter {
    pub(crate) assets: BTreeSet<String>,
    pub(crate) kinds: BTreeSet<EventKind>,
}

impl Filter {
    fn passes(&self, event: &Event) -> bool {
        let is_of_asset =
            self.assets.is_empty() || event.asset.is_empty() || self.assets.contains(&event.asset);
        is_of_asset && (self.kinds.is_empty() || self.kinds.contains(&kind(event)))
    }
}

/// One subscriber's place in the stream.
pub(crate) struct Subscription {
    engine: Arc<Engine>,
    number: u64,
    filter: Filter,
    head: watch::Receiver<u64>,
    /// The last record that has been turned into parts.
    cursor: u64,
    /// The nearest that it has been to the head. One that resumes from far back is not slow while it gains.
    least_lag: u64,
    records: VecDeque<Arc<Record>>,
    parts: VecDeque<SubscribeResponse>,
}

impl Engine {
    /// Starts a stream after a sequence number, or else with a snapshot. This may copy the whole state.
    pub(crate) fn subscribe(
        self: &Arc<Self>,
        after_sequence: Option<u64>,
        filter: Filter,
    ) -> Result<Subscription, Refusal> {
        let (state, publisher) = (self.current()?, &self.publisher);
        if publisher.cursors.len() >= MAX_SUBSCRIBERS {
            return Err(Refusal::Overloaded {
                what: "event streams",
                limit: MAX_SUBSCRIBERS,
            });
        }
        let cursor = after_sequence.unwrap_or(state.sequence());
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
        let mut parts = VecDeque::new();
        if after_sequence.is_none() {
            let blank = SubscribeResponse {
                sequence: cursor,
                time: Some(write_time(state.time())),
                snapshot: true,
                ..Default::default()
            };
            parts = split(
                &blank,
                state
                    .snapshot()
                    .into_iter()
                    .filter(|event| filter.passes(event)),
            );
        }
        let number = publisher.next_number.fetch_add(1, Ordering::Relaxed);
        publisher.cursors.insert(number, cursor);
        let least_lag = state.sequence().saturating_sub(cursor);
        Ok(Subscription {
            engine: Arc::clone(self),
            number,
            filter,
            head: publisher.head.subscribe(),
            cursor,
            least_lag,
            records: VecDeque::new(),
            parts,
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
        loop {
            if let Some(part) = self.parts.pop_front() {
                return Ok(part);
            }
            self.check_pace()?;
            match self.records.pop_front() {
                Some(record) => self.take(&record),
                None => self.fetch().await?,
            }
        }
    }

    fn check_pace(&mut self) -> Result<(), Refusal> {
        let (lag, limit) = (
            self.head.borrow().saturating_sub(self.cursor),
            self.engine.settings.max_subscriber_lag,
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

    fn take(&mut self, record: &Record) {
        let mut events = record
            .events
            .iter()
            .filter(|event| self.filter.passes(event))
            .cloned()
            .peekable();
        if events.peek().is_some() {
            self.parts = split(
                &SubscribeResponse {
                    sequence: record.sequence,
                    time: record.time,
                    ..Default::default()
                },
                events,
            );
        }
        self.cursor = record.sequence;
        self.engine
            .publisher
            .cursors
            .insert(self.number, self.cursor);
    }

    async fn fetch(&mut self) -> Result<(), Refusal> {
        let (cursor, head) = (self.cursor, *self.head.borrow_and_update());
        if head <= cursor {
            self.engine.check_in_touch()?;
            let news = tokio::time::timeout(IDLE_CHECK, self.head.changed());
            return self
                .engine
                .stopping()
                .run_until_cancelled(news)
                .await
                .map(drop)
                .ok_or_else(Refusal::stopping);
        }
        self.records = match self.engine.publisher.recent_after(cursor) {
            Some(records) => records,
            None => {
                let (log, count) = (
                    Arc::clone(&self.engine.log),
                    FETCH_RECORDS.min((head - cursor) as usize),
                );
                let read = tokio::task::spawn_blocking(move || log.read(cursor, count))
                    .await
                    .map_err(|_| Refusal::stopping())?;
                read?.into_iter().map(Arc::new).collect()
            }
        };
        Ok(())
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.engine.publisher.cursors.remove(&self.number);
    }
}

/// Fills copies of `blank` with the events, and marks the last as complete.
fn split(
    blank: &SubscribeResponse,
    events: impl Iterator<Item = Event>,
) -> VecDeque<SubscribeResponse> {
    let (mut parts, mut part, mut bytes) = (VecDeque::new(), blank.clone(), 0);
    for event in events {
        if bytes >= PART_BYTES {
            parts.push_back(std::mem::replace(&mut part, blank.clone()));
            bytes = 0;
        }
        bytes += event.encoded_len();
        part.events.push(event);
    }
    parts.push_back(SubscribeResponse {
        complete: true,
        ..part
    });
    parts
}
