//! The thread that saves snapshots and checkpoints, so that no command waits for one.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;

use parking_lot::{Condvar, Mutex};

use super::index::Index;
use super::{Shared, saved};
use crate::engine::State;

pub(super) struct Snapshotter {
    mailbox: Arc<Mailbox>,
    thread: Mutex<Option<JoinHandle<()>>>,
    /// Records between two snapshots.
    interval: u64,
}

struct Mailbox {
    orders: Mutex<Orders>,
    bell: Condvar,
}

struct Orders {
    latest: Arc<State>,
    /// The record that the last snapshot to be started is of.
    taken_sequence: u64,
    is_due: bool,
    is_closing: bool,
}

impl Snapshotter {
    pub fn start(
        shared: Arc<Shared>,
        mut index: Option<Index>,
        latest: Arc<State>,
        interval: u64,
    ) -> std::io::Result<Self> {
        let taken_sequence = shared.snapshot_sequence.load(Ordering::Relaxed);
        let orders = Mutex::new(Orders {
            latest,
            taken_sequence,
            is_due: false,
            is_closing: false,
        });
        let mailbox = Arc::new(Mailbox {
            orders,
            bell: Condvar::new(),
        });
        let inbox = Arc::clone(&mailbox);
        let thread = std::thread::Builder::new()
            .name("snapshotter".to_owned())
            .spawn(move || {
                while let Some(state) = inbox.next() {
                    if let Err(cause) = save(&shared, &mut index, &state) {
                        tracing::warn!(
                            cause,
                            "a snapshot was not saved, so start-up will replay more of the journal"
                        );
                    }
                }
            })?;
        Ok(Self {
            mailbox,
            thread: Mutex::new(Some(thread)),
            interval,
        })
    }

    /// Takes note of the latest state, which is saved if it is due.
    pub fn offer(&self, state: &Arc<State>, active_first_sequence: u64) {
        let mut orders = self.mailbox.orders.lock();
        orders.latest = Arc::clone(state);
        let has_sealed_more = active_first_sequence > orders.taken_sequence + 1;
        if has_sealed_more || state.sequence() >= orders.taken_sequence + self.interval {
            orders.is_due = true;
            self.mailbox.bell.notify_one();
        }
    }

    /// Has the latest state saved, due or not.
    pub fn hasten(&self) {
        self.mailbox.orders.lock().is_due = true;
        self.mailbox.bell.notify_one();
    }

    /// Saves the latest state and closes the database. This blocks.
    pub fn stop(&self) {
        self.mailbox.orders.lock().is_closing = true;
        self.mailbox.bell.notify_one();
        if let Some(thread) = self.thread.lock().take() {
            let _ = thread.join();
        }
    }
}

impl Mailbox {
    fn next(&self) -> Option<Arc<State>> {
        let mut orders = self.orders.lock();
        self.bell
            .wait_while(&mut orders, |orders| !orders.is_due && !orders.is_closing);
        if !orders.is_due && orders.taken_sequence == orders.latest.sequence() {
            return None;
        }
        (orders.is_due, orders.taken_sequence) = (false, orders.latest.sequence());
        Some(Arc::clone(&orders.latest))
    }
}

fn save(shared: &Shared, index: &mut Option<Index>, state: &State) -> Result<(), String> {
    let chain = shared.chain();
    let head = chain
        .head_at(state.sequence())
        .map_err(|error| error.to_string())?;
    saved::checkpoint_if_due(&chain.folder, &chain.sealed, head, state);

    let mut snapshot = saved::capture(head, state);
    let requests = shared.requests.lock().through(head.sequence);
    snapshot.requests.extend(requests);
    snapshot.segments.extend(
        chain
            .sealed
            .iter()
            .map(|span| span.summary.write(span.segment.first_sequence)),
    );
    // A database that has failed once is not trusted again.
    let database = index
        .take()
        .map_or_else(|| Index::replace(&chain.folder.index), Ok)?;
    *index = Some(database.save(snapshot)?);
    shared
        .snapshot_sequence
        .store(head.sequence, Ordering::Relaxed);
    Ok(())
}
