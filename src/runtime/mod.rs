//! What runs the engine in a server: its threads, clock, feeds and subscribers.
//!
//! One committer journals what the engine decides, applies it and publishes it. Readers take the
//! latest immutable [`State`] and never wait.

mod clock;
mod committer;
mod duties;
mod feed;
mod feed_stream;
mod gauges;
mod log;
mod margin;
mod notices;
mod refitter;
mod standing;
mod subscription;
mod watchdog;

use std::sync::Arc;
use std::sync::mpsc;
use std::thread::JoinHandle;

use arc_swap::ArcSwap;
use jiff::Timestamp;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

pub(crate) use self::clock::{Clock, in_words};
use self::committer::{Job, Message};
use self::duties::DutyRunner;
use self::feed::Feed;
pub(crate) use self::feed_stream::FeedStream;
pub(crate) use self::gauges::register_gauges;
pub(crate) use self::log::{Log, LogError};
use self::margin::MarginTables;
use self::refitter::Refitter;
pub(crate) use self::standing::{Cause, Role, Standing};
pub(crate) use self::subscription::Filter;
use self::subscription::Publisher;
pub(crate) use crate::engine::Refusal;
use crate::engine::{Decider, EngineSettings, Origin, State};
use crate::proto::journal::{Record, command};
use crate::proto::v1;

/// Callers' commands that may be waiting or running at once; more are shed.
const MAX_COMMANDS_IN_FLIGHT: usize = 1_024;
/// Dry runs that may be computing at once.
const MAX_DRY_RUNS: usize = 16;
/// What more events than this leave behind is freed on another thread, where no shift waits for it.
const MAX_EVENTS_FREED_IN_LINE: usize = 512;

/// A running engine. Clone the `Arc` to share it, and call [`stop`](Self::stop) to end its threads.
pub(crate) struct Runtime {
    pub(crate) settings: EngineSettings,
    feed: Feed,
    refitter: Refitter,
    pub(crate) margin: Arc<MarginTables>,
    pub(crate) log: Arc<dyn Log>,
    clock: Clock,
    state: ArcSwap<State>,
    standing: standing::Holder,
    findings: watchdog::Findings,
    publisher: Publisher,
    duties: DutyRunner,
    queue: mpsc::Sender<Message>,
    commands: Arc<Semaphore>,
    dry_runs: Arc<Semaphore>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

/// What became of a command.
#[derive(Debug)]
pub(crate) struct Committed {
    /// Its record; for a dry run, the one that it would have had.
    pub(crate) record: Arc<Record>,
    pub(crate) dry_run: bool,
}

impl Committed {
    pub(crate) fn receipt(&self) -> v1::Receipt {
        v1::Receipt {
            sequence: self.record.sequence - u64::from(self.dry_run),
            dry_run: self.dry_run,
            ..self.record.receipt()
        }
    }

    pub(crate) fn bodies(&self) -> impl Iterator<Item = &v1::event::Body> {
        self.record
            .events
            .iter()
            .filter_map(|event| event.body.as_ref())
    }
}

impl Runtime {
    /// Starts on a recovered state. A leader first does whatever fell due while it was down, so this blocks.
    pub(crate) fn start(
        log: Arc<dyn Log>,
        state: State,
        clock: Clock,
        standing: Standing,
        settings: EngineSettings,
    ) -> std::io::Result<Arc<Self>> {
        let (queue, inbox) = mpsc::channel();
        let runtime = Arc::new(Self {
            feed: Feed::default(),
            refitter: Refitter::new(&settings.volatility)?,
            margin: MarginTables::new()?,
            log,
            clock,
            publisher: Publisher::new(state.sequence()),
            state: ArcSwap::from_pointee(state),
            standing: standing::Holder::new(standing),
            findings: watchdog::Findings::default(),
            duties: DutyRunner::default(),
            queue,
            commands: Arc::new(Semaphore::new(MAX_COMMANDS_IN_FLIGHT)),
            dry_runs: Arc::new(Semaphore::new(MAX_DRY_RUNS)),
            threads: Mutex::default(),
            settings,
        });
        runtime.spawn("committer", move |runtime| committer::run(runtime, &inbox))?;
        runtime.look_around();
        runtime.spawn("watchdog", |runtime| watchdog::run(runtime))?;
        duties::start(&runtime)?;
        Ok(runtime)
    }

    /// Finishes the commands that are queued, ends every stream and joins the threads. This blocks.
    pub(crate) fn stop(&self) {
        self.begin_stopping();
        let _ = self.queue.send(Message::Stop);
        for thread in std::mem::take(&mut *self.threads.lock()) {
            let _ = thread.join();
        }
    }

    fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) -> std::io::Result<()> {
        let runtime = Arc::clone(self);
        let thread = std::thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                // A panic here is a broken invariant. Serving on without this thread would publish stale bounds.
                if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&runtime)))
                    .is_err()
                {
                    std::process::abort();
                }
            })?;
        self.threads.lock().push(thread);
        Ok(())
    }

    /// The latest state that this replica has, however old.
    pub(crate) fn state(&self) -> Arc<State> {
        self.state.load_full()
    }

    /// The latest state, unless this replica cannot vouch that it is current.
    pub(crate) fn current(&self) -> Result<Arc<State>, Refusal> {
        self.check_in_touch().map(|()| self.state())
    }

    /// The engine's time, which is never before its latest record's.
    pub(crate) fn now(&self) -> Timestamp {
        self.clock.now().max(self.state.load().time())
    }

    pub(crate) fn is_clock_simulated(&self) -> bool {
        self.real_clock().is_none()
    }

    /// Decides a caller's command, and answers once its record is durable.
    pub(crate) async fn execute(
        &self,
        origin: Origin,
        kind: command::Kind,
    ) -> Result<Committed, Refusal> {
        self.execute_with(origin, Decider::of(kind, &self.state()))
            .await
    }

    async fn execute_with(
        &self,
        mut origin: Origin,
        decider: Decider,
    ) -> Result<Committed, Refusal> {
        self.check_leader()?;
        let (permits, what, limit) = match origin.dry_run {
            true => (&self.dry_runs, "dry runs", MAX_DRY_RUNS),
            false => (&self.commands, "commands", MAX_COMMANDS_IN_FLIGHT),
        };
        let permit = Arc::clone(permits)
            .try_acquire_owned()
            .map_err(|_| Refusal::Overloaded { what, limit })?;
        origin.is_strict = self.settings.strict;
        let dry_run = origin.dry_run;
        let (job, mut answer) = Job::new(origin, Some(permit), decider);
        if dry_run {
            let (state, now) = (self.state(), self.now());
            tokio::task::spawn_blocking(move || job.rehearse(&state, now));
        } else {
            self.submit(Message::Decide(job))?;
        }
        // A committer that the disk holds up answers no one.
        let record = loop {
            match tokio::time::timeout(watchdog::WATCH_PERIOD, &mut answer).await {
                Ok(answer) => break answer.map_err(|_| Refusal::stopping())??,
                Err(_) => self.check_disk()?,
            }
        };
        Ok(Committed {
            record: record.ok_or_else(Refusal::stopping)?,
            dry_run,
        })
    }

    /// Applies and publishes records that another replica decided and that the log already holds. This blocks.
    pub(crate) fn follow(&self, records: Vec<Arc<Record>>) -> Result<(), Refusal> {
        let (reply, answer) = oneshot::channel();
        self.submit(Message::Follow(records, reply))?;
        answer.blocking_recv().map_err(|_| Refusal::stopping())?
    }

    /// Replaces the state with a later one, whose records this replica never had. This blocks.
    pub(crate) fn leap(&self, state: State) -> Result<(), Refusal> {
        let (reply, answer) = oneshot::channel();
        self.submit(Message::Leap(state, reply))?;
        answer.blocking_recv().map_err(|_| Refusal::stopping())
    }

    fn submit(&self, message: Message) -> Result<(), Refusal> {
        self.queue.send(message).map_err(|_| Refusal::stopping())
    }

    /// Makes durable records visible: to readers, then to subscribers, duties and the snapshotter.
    fn publish(&self, state: State, records: &[Arc<Record>]) {
        let state = Arc::new(state);
        let replaced = self.state.swap(Arc::clone(&state));
        let evicted = self.publisher.publish(records, state.sequence());
        let sizes = records.iter().chain(&evicted).map(|it| it.events.len());
        if sizes.sum::<usize>() > MAX_EVENTS_FREED_IN_LINE {
            rayon::spawn(move || drop((replaced, evicted)));
        }
        self.duties.wake();
        self.margin.follow(&state);
        self.log.applied(&state);
    }
}
