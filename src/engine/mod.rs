//! The stateful engine.
//!
//! The state is a set of documents, and an event is the new value of one of them. A command is
//! decided into events by a pure function; one committer journals them, applies them and publishes
//! them. Readers take the latest immutable [`State`] and never wait. Duties act on the clock.

mod clock;
mod committer;
mod deadlines;
pub(crate) mod decide;
mod document;
mod duty;
pub(crate) mod feed;
mod log;
pub(crate) mod options;
mod origin;
pub(crate) mod rates;
mod refusal;
mod schedule;
mod standing;
pub(crate) mod state;
mod subscription;

use std::sync::Arc;
use std::sync::mpsc;
use std::thread::JoinHandle;

use arc_swap::ArcSwap;
use jiff::{SignedDuration, Timestamp};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, oneshot};

pub(crate) use self::clock::Clock;
use self::committer::{Job, Message};
pub(crate) use self::decide::{Context, Draft};
pub(crate) use self::document::{kind, slot};
use self::duty::Duties;
pub(crate) use self::duty::{Duty, Moment};
use self::feed::Feed;
pub(crate) use self::log::{Log, LogError};
pub(crate) use self::origin::{Caller, Origin};
pub(crate) use self::refusal::Refusal;
pub(crate) use self::standing::{Role, Standing};
pub(crate) use self::state::{AssetState, State};
pub(crate) use self::subscription::Filter;
use self::subscription::Publisher;
use crate::market::Faults;
use crate::proto::journal::{Command, Record, command};
use crate::proto::v1;

/// Callers' commands that may be waiting or running at once; more are shed.
const MAX_COMMANDS_IN_FLIGHT: usize = 1_024;
/// Dry runs that may be computing at once.
const MAX_DRY_RUNS: usize = 16;

/// What the engine's operator may tune.
#[derive(Debug, Clone)]
pub(crate) struct EngineSettings {
    /// How long a feed may say nothing before its data stops counting.
    pub(crate) max_feed_silence: SignedDuration,
    /// Orders that may rest on one feed.
    pub(crate) max_resting_orders: usize,
    /// How many records a subscriber may fall behind before it is dropped.
    pub(crate) max_subscriber_lag: u64,
    pub(crate) volatility: options::VolatilitySettings,
}

impl Default for EngineSettings {
    fn default() -> Self {
        Self {
            max_feed_silence: SignedDuration::from_secs(30),
            max_resting_orders: 10_000_000,
            max_subscriber_lag: 10_000,
            volatility: options::VolatilitySettings::default(),
        }
    }
}

/// The engine. Clone the `Arc` to share it, and call [`stop`](Self::stop) to end its threads.
pub(crate) struct Engine {
    pub(crate) settings: EngineSettings,
    pub(crate) feed: Feed,
    refitter: options::Refitter,
    pub(crate) log: Arc<dyn Log>,
    clock: Clock,
    state: ArcSwap<State>,
    standing: standing::Holder,
    publisher: Publisher,
    duties: Duties,
    queue: mpsc::Sender<Message>,
    commands: Arc<Semaphore>,
    dry_runs: Arc<Semaphore>,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

/// What became of a command.
#[derive(Debug)]
pub(crate) struct Outcome {
    /// Its record; for a dry run, the one that it would have had.
    pub(crate) record: Arc<Record>,
    pub(crate) dry_run: bool,
}

impl Outcome {
    pub(crate) fn receipt(&self) -> v1::Receipt {
        v1::Receipt {
            sequence: self.record.sequence - u64::from(self.dry_run),
            time: self.record.time,
            dry_run: self.dry_run,
            warnings: self.record.warnings.clone(),
        }
    }

    pub(crate) fn bodies(&self) -> impl Iterator<Item = &v1::event::Body> {
        self.record
            .events
            .iter()
            .filter_map(|event| event.body.as_ref())
    }
}

impl Engine {
    /// Starts on a recovered state. A leader first does whatever fell due while it was down, so this blocks.
    pub(crate) fn start(
        log: Arc<dyn Log>,
        state: State,
        clock: Clock,
        standing: Standing,
        settings: EngineSettings,
    ) -> std::io::Result<Arc<Self>> {
        let (queue, inbox) = mpsc::channel();
        let engine = Arc::new(Self {
            feed: Feed::default(),
            refitter: options::Refitter::new(&settings.volatility)?,
            log,
            clock,
            publisher: Publisher::new(state.sequence()),
            state: ArcSwap::from_pointee(state),
            standing: standing::Holder::new(standing),
            duties: Duties::new(&settings),
            queue,
            commands: Arc::new(Semaphore::new(MAX_COMMANDS_IN_FLIGHT)),
            dry_runs: Arc::new(Semaphore::new(MAX_DRY_RUNS)),
            threads: Mutex::default(),
            settings,
        });
        engine.spawn("committer", move |engine| committer::run(engine, &inbox))?;
        duty::start(&engine)?;
        Ok(engine)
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
        let engine = Arc::clone(self);
        let thread = std::thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                // A panic here is a broken invariant. Serving on without this thread would publish stale bounds.
                if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&engine))).is_err()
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
        self.clock.is_simulated()
    }

    /// Decides a caller's command, and answers once its record is durable.
    pub(crate) async fn execute(
        &self,
        origin: Origin,
        kind: command::Kind,
    ) -> Result<Outcome, Refusal> {
        self.execute_with(origin, |draft| draft.decide(kind)).await
    }

    /// Like [`execute`](Self::execute), for a command whose inputs are gathered, or whose results were computed, elsewhere.
    ///
    /// `decider` runs on the committer and must be quick. It emits the events that
    /// [`Draft::decide`] would for the command that it returns, since an audit checks just that.
    pub(crate) async fn execute_with(
        &self,
        origin: Origin,
        decider: impl FnOnce(&mut Draft) -> Result<Command, Faults> + Send + 'static,
    ) -> Result<Outcome, Refusal> {
        self.check_leader()?;
        let (permits, what, limit) = match origin.dry_run {
            true => (&self.dry_runs, "dry runs", MAX_DRY_RUNS),
            false => (&self.commands, "commands", MAX_COMMANDS_IN_FLIGHT),
        };
        let permit = Arc::clone(permits)
            .try_acquire_owned()
            .map_err(|_| Refusal::Overloaded { what, limit })?;
        let dry_run = origin.dry_run;
        let (job, answer) = Job::new(origin, Some(permit), move |draft| decider(draft).map(Some));
        if dry_run {
            let (state, now) = (self.state(), self.now());
            tokio::task::spawn_blocking(move || job.rehearse(&state, now));
        } else {
            self.submit(Message::Decide(job))?;
        }
        let record = answer.await.map_err(|_| Refusal::stopping())??;
        Ok(Outcome {
            record: record.ok_or_else(Refusal::stopping)?,
            dry_run,
        })
    }

    /// Commits something that the engine does unasked, and blocks until it is durable.
    /// `decider` returns no command if, on the latest state, there is nothing to do after all.
    pub(crate) fn act(
        &self,
        decider: impl FnOnce(&mut Draft) -> Result<Option<Command>, Faults> + Send + 'static,
    ) -> Result<Option<Arc<Record>>, Refusal> {
        let _span = tracing::info_span!("timer").entered();
        let (job, answer) = Job::new(Origin::engine(), None, decider);
        self.submit(Message::Decide(job))?;
        answer.blocking_recv().map_err(|_| Refusal::stopping())?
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
        self.state.store(Arc::clone(&state));
        self.publisher.publish(records, state.sequence());
        self.duties.wake();
        self.log.applied(&state);
    }
}
