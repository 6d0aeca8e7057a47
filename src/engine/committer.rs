//! The one thread that orders commands: decide, journal, apply, publish, reply.
//!
//! Commands that are waiting are decided one after another, each on the state that the one before
//! it leaves, and share one sync. No reply leaves before that sync, not even a refusal, since a
//! refusal may rest on a record that then fails to be written.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tracing::{Span, info_span};

use super::{Context, Draft, Engine, LogError, Origin, Refusal, State};
use crate::market::{Fault, FaultKind, Faults};
use crate::proto::journal::{Command, Record};
use crate::telemetry::metrics;
use crate::wire::write_time;

/// Commands that share one sync.
pub(super) const MAX_GROUP_COMMANDS: usize = 256;
/// How long the first command of a group waits for those behind it to be decided.
const MAX_GROUP_DECIDING: Duration = Duration::from_millis(1);

type Decider = Box<dyn FnOnce(&mut Draft) -> Result<Option<Command>, Faults> + Send>;
type Answer = Result<Option<Arc<Record>>, Refusal>;

pub(super) enum Message {
    Decide(Job),
    Follow(Vec<Arc<Record>>, oneshot::Sender<Result<(), Refusal>>),
    Leap(State, oneshot::Sender<()>),
    Stop,
}

/// A command on its way to a decision.
pub(super) struct Job {
    origin: Origin,
    decider: Decider,
    waiter: Waiter,
}

struct Waiter {
    reply: oneshot::Sender<Answer>,
    span: Span,
    _permit: Option<OwnedSemaphorePermit>,
}

impl Job {
    pub(super) fn new(
        origin: Origin,
        permit: Option<OwnedSemaphorePermit>,
        decider: impl FnOnce(&mut Draft) -> Result<Option<Command>, Faults> + Send + 'static,
    ) -> (Self, oneshot::Receiver<Answer>) {
        let (reply, answer) = oneshot::channel();
        let waiter = Waiter {
            reply,
            span: Span::current(),
            _permit: permit,
        };
        (
            Self {
                origin,
                decider: Box::new(decider),
                waiter,
            },
            answer,
        )
    }

    /// A dry run: decides and answers, and keeps nothing.
    pub(super) fn rehearse(self, state: &State, now: Timestamp) {
        let decided = decide(self.origin, self.decider, &self.waiter.span, state, now);
        let _ = self
            .waiter
            .reply
            .send(decided.map(|decided| decided.map(|(record, _)| record)));
    }
}

fn decide(
    origin: Origin,
    decider: Decider,
    span: &Span,
    state: &State,
    now: Timestamp,
) -> Result<Option<(Arc<Record>, State)>, Refusal> {
    let _deciding = info_span!(parent: span, "decide").entered();
    let started = Instant::now();
    let context = Context {
        now: now.max(state.time()),
        caller: origin.caller,
        dry_run: origin.dry_run,
    };
    let mut draft = Draft::new(state, context);
    let Some(command) = decider(&mut draft)? else {
        return Ok(None);
    };
    let (state, context, events, warnings) = draft.finish();
    if !context.dry_run {
        metrics::record_decision(&command, started.elapsed());
    }
    let record = Record {
        sequence: state.sequence(),
        time: Some(write_time(context.now)),
        caller: context.caller.name,
        authenticated: context.caller.is_authenticated,
        request_id: origin.request_id,
        request_hash: origin.request_hash,
        command: Some(command),
        events,
        warnings,
    };
    Ok(Some((Arc::new(record), state)))
}

pub(super) fn run(engine: &Engine, inbox: &Receiver<Message>) {
    let mut held_over = None;
    while let Some(message) = held_over.take().or_else(|| inbox.recv().ok()) {
        match message {
            Message::Decide(first) => {
                let mut group = Group {
                    engine,
                    state: State::clone(&engine.state()),
                    records: Vec::new(),
                    answers: Vec::new(),
                };
                let started = Instant::now();
                group.add(first);
                while held_over.is_none()
                    && group.answers.len() < MAX_GROUP_COMMANDS
                    && started.elapsed() < MAX_GROUP_DECIDING
                {
                    match inbox.try_recv() {
                        Ok(Message::Decide(job)) => group.add(job),
                        Ok(other) => held_over = Some(other),
                        Err(_) => break,
                    }
                }
                group.commit();
            }
            Message::Follow(records, reply) => drop(reply.send(follow(engine, &records))),
            Message::Leap(state, reply) => {
                engine.publish(state, &[]);
                let _ = reply.send(());
            }
            Message::Stop => break,
        }
    }
}

fn follow(engine: &Engine, records: &[Arc<Record>]) -> Result<(), Refusal> {
    let mut state = State::clone(&engine.state());
    for record in records {
        state.apply(record).inspect_err(|faults| {
            engine.fail(format!(
                "record {} cannot be applied: {faults}",
                record.sequence
            ))
        })?;
    }
    engine.publish(state, records);
    Ok(())
}

/// Commands that have been decided and are waiting for one sync.
struct Group<'a> {
    engine: &'a Engine,
    state: State,
    records: Vec<Arc<Record>>,
    answers: Vec<(Waiter, Answer)>,
}

impl Group<'_> {
    fn add(&mut self, job: Job) {
        // A caller that has given up gets nothing done in its name.
        if !job.waiter.reply.is_closed() {
            let answer = self.answer(job.origin, job.decider, &job.waiter.span);
            self.answers.push((job.waiter, answer));
        }
    }

    fn answer(&mut self, origin: Origin, decider: Decider, span: &Span) -> Answer {
        self.engine.check_may_commit()?;
        if let Some(first) = self.first_attempt(&origin.request_id)? {
            if first.request_hash == origin.request_hash {
                return Ok(Some(first));
            }
            let rule = format!(
                "was used for a different command, at sequence number {}",
                first.sequence
            );
            return Err(
                Fault::new(FaultKind::Duplicate, "request_id", &origin.request_id, rule).into(),
            );
        }
        let Some((record, state)) = decide(origin, decider, span, &self.state, self.engine.now())?
        else {
            return Ok(None);
        };
        self.state = state;
        self.records.push(Arc::clone(&record));
        Ok(Some(record))
    }

    fn first_attempt(&self, request_id: &str) -> Result<Option<Arc<Record>>, LogError> {
        if request_id.is_empty() {
            return Ok(None);
        }
        if let Some(record) = self
            .records
            .iter()
            .find(|record| record.request_id == request_id)
        {
            return Ok(Some(Arc::clone(record)));
        }
        let Some(sequence) = self.engine.log.find_request(request_id)? else {
            return Ok(None);
        };
        let record = self.engine.log.read(sequence - 1, 1)?.pop();
        record
            .map(|record| Some(Arc::new(record)))
            .ok_or_else(|| LogError::Failed(format!("record {sequence} cannot be read")))
    }

    fn commit(self) {
        let Self {
            engine,
            state,
            records,
            answers,
        } = self;
        let spans = |make: fn(&Span) -> Span| {
            answers
                .iter()
                .map(|(waiter, _)| make(&waiter.span))
                .collect::<Vec<_>>()
        };
        let mut written = Ok(());
        if !records.is_empty() {
            let (started, journalling) = (
                Instant::now(),
                spans(|parent| info_span!(parent: parent, "journal")),
            );
            written = engine.log.append(&records);
            drop(journalling);
            match &written {
                Ok(()) => {
                    metrics::record_commit(&records, started.elapsed());
                    let _publishing = spans(|parent| info_span!(parent: parent, "publish"));
                    engine.publish(state, &records);
                }
                Err(LogError::Failed(cause)) => engine.fail(cause.clone()),
                Err(_) => {}
            }
        }
        for (waiter, answer) in answers {
            let _ = waiter
                .reply
                .send(written.clone().map_err(Refusal::from).and(answer));
        }
    }
}
