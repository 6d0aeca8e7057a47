//! The one thread that orders commands: decide, journal, apply, publish, reply.
//!
//! Commands that are waiting are decided one after another, each on the state that the one before
//! it leaves, and share one sync. No reply leaves before that sync, not even a refusal, since a
//! refusal may rest on a record that then fails to be written.
//!
//! A lengthy command is decided aside, on another thread. Meanwhile the rest wait in order, but
//! urgent ones are committed at once, and the lengthy one is then decided again on what they left.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tracing::{Span, info_span};

use super::{LogError, Runtime};
use crate::engine::decide::{Decided, Pace};
use crate::engine::{Decider, Origin, Refusal, State, command_kind};
use crate::market::{Fault, FaultKind, Faults};
use crate::proto::journal::Record;
use crate::telemetry::metrics;

/// Commands that share one sync.
pub(super) const MAX_GROUP_COMMANDS: usize = 256;
/// How long the first command of a group waits for those behind it to be decided.
const MAX_GROUP_DECIDING: Duration = Duration::from_millis(1);
/// How long urgent commands may keep overtaking a lengthy one. After that they wait for it, once.
const MAX_OVERTAKING: Duration = Duration::from_secs(5);

type Decision = Result<Option<Decided>, Faults>;
type Answer = Result<Option<Arc<Record>>, Refusal>;

pub(super) enum Message {
    Decide(Job),
    /// A lengthy command, back from being decided on the state with this sequence number.
    DecidedAside(Job, u64, Box<Decision>),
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
        decider: Decider,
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
                decider,
                waiter,
            },
            answer,
        )
    }

    /// A dry run: decides and answers, and keeps nothing.
    pub(super) fn rehearse(mut self, state: &State, now: Timestamp) {
        let decided = self.decide(state, now).map_err(Refusal::from);
        let record = decided.map(|decided| decided.map(|decided| Arc::new(decided.record)));
        let _ = self.waiter.reply.send(record);
    }

    fn decide(&mut self, state: &State, now: Timestamp) -> Decision {
        let _deciding = info_span!(parent: &self.waiter.span, "decide").entered();
        let started = Instant::now();
        let decided = self.decider.decide(state, &self.origin, now)?;
        if let Some(decided) = &decided
            && !self.origin.dry_run
        {
            metrics::record_decision(command_kind(&decided.record), started.elapsed());
        }
        Ok(decided)
    }
}

struct Committer<'a> {
    runtime: &'a Runtime,
    inbox: &'a Receiver<Message>,
    /// What has arrived and could not be dealt with yet, in order.
    waiting: VecDeque<Message>,
}

pub(super) fn run(runtime: &Runtime, inbox: &Receiver<Message>) {
    let mut committer = Committer {
        runtime,
        inbox,
        waiting: VecDeque::new(),
    };
    while let Some(message) = committer.waiting.pop_front().or_else(|| inbox.recv().ok()) {
        match message {
            Message::Decide(job) if job.decider.pace == Pace::Lengthy => {
                committer.commit_lengthy(job)
            }
            Message::Decide(job) => committer.commit_group(job),
            Message::DecidedAside(..) => unreachable!("a lengthy command is waited for"),
            Message::Follow(records, reply) => drop(reply.send(follow(runtime, &records))),
            Message::Leap(state, reply) => {
                runtime.publish(state, &[]);
                let _ = reply.send(());
            }
            Message::Stop => break,
        }
    }
}

impl Committer<'_> {
    fn commit_group(&mut self, first: Job) {
        let (mut group, started) = (Group::new(self.runtime), Instant::now());
        group.add(first);
        while group.answers.len() < MAX_GROUP_COMMANDS && started.elapsed() < MAX_GROUP_DECIDING {
            match self
                .waiting
                .pop_front()
                .or_else(|| self.inbox.try_recv().ok())
            {
                Some(Message::Decide(job)) if job.decider.pace != Pace::Lengthy => group.add(job),
                Some(other) => {
                    self.waiting.push_front(other);
                    break;
                }
                None => break,
            }
        }
        group.commit();
    }

    fn commit_lengthy(&mut self, mut job: Job) {
        let (started, mut overtaken) = (Instant::now(), None);
        loop {
            let mut group = Group::new(self.runtime);
            let Some(admitted) = group.admit(job) else {
                return group.commit();
            };
            let (sequence, decision);
            (job, sequence, decision) = self.decide_aside(admitted, overtaken, started);
            // A refusal stands: it was right at a moment when the caller was waiting.
            if decision.is_err() || sequence == self.runtime.state().sequence() {
                let mut group = Group::new(self.runtime);
                if let Some(job) = group.admit(job) {
                    group.keep(job, decision);
                }
                return group.commit();
            }
            overtaken = decision.ok().flatten();
        }
    }

    /// Commits urgent commands until the job's decision is back.
    fn decide_aside(
        &mut self,
        mut job: Job,
        overtaken: Option<Decided>,
        started: Instant,
    ) -> (Job, u64, Decision) {
        let may_overtake = started.elapsed() < MAX_OVERTAKING;
        let is_urgent = |message: &Message| {
            may_overtake
                && matches!(message, Message::Decide(job) if job.decider.pace == Pace::Urgent)
        };
        while let Some(position) = self.waiting.iter().position(is_urgent) {
            let urgent = self.waiting.remove(position);
            urgent.into_iter().for_each(|urgent| self.overtake(urgent));
        }
        let (state, now, queue) = (
            self.runtime.state(),
            self.runtime.now(),
            self.runtime.queue.clone(),
        );
        rayon::spawn(move || {
            if let Some(overtaken) = overtaken {
                job.decider.withdraw(overtaken);
            }
            let decision = job.decide(&state, now).into();
            let _ = queue.send(Message::DecidedAside(job, state.sequence(), decision));
        });
        loop {
            match self.inbox.recv().expect("the runtime holds a sender") {
                Message::DecidedAside(job, sequence, decision) => {
                    return (job, sequence, *decision);
                }
                urgent if is_urgent(&urgent) => self.overtake(urgent),
                other => self.waiting.push_back(other),
            }
        }
    }

    fn overtake(&self, urgent: Message) {
        if let Message::Decide(job) = urgent {
            let mut group = Group::new(self.runtime);
            group.add(job);
            group.commit();
        }
    }
}

fn follow(runtime: &Runtime, records: &[Arc<Record>]) -> Result<(), Refusal> {
    let mut state = State::clone(&runtime.state());
    for record in records {
        state.apply(record).inspect_err(|faults| {
            runtime.fail(format!(
                "record {} cannot be applied: {faults}",
                record.sequence
            ))
        })?;
    }
    runtime.publish(state, records);
    Ok(())
}

/// Commands that have been decided and are waiting for one sync.
struct Group<'a> {
    runtime: &'a Runtime,
    state: State,
    records: Vec<Arc<Record>>,
    answers: Vec<(Waiter, Answer)>,
}

impl<'a> Group<'a> {
    fn new(runtime: &'a Runtime) -> Self {
        Self {
            runtime,
            state: State::clone(&runtime.state()),
            records: Vec::new(),
            answers: Vec::new(),
        }
    }

    fn add(&mut self, job: Job) {
        if let Some(mut job) = self.admit(job) {
            let decision = job.decide(&self.state, self.runtime.now());
            self.keep(job, decision);
        }
    }

    /// Hands a job back if it is to be decided. A retry, or what cannot be committed here, is answered instead.
    fn admit(&mut self, job: Job) -> Option<Job> {
        // A caller that has given up gets nothing done in its name.
        if job.waiter.reply.is_closed() {
            return None;
        }
        match self.earlier_answer(&job.origin) {
            Ok(None) => return Some(job),
            answer => self.answers.push((job.waiter, answer)),
        }
        None
    }

    fn keep(&mut self, job: Job, decision: Decision) {
        let mut keep = |Decided { record, state }| {
            let record = Arc::new(record);
            self.state = state;
            self.records.push(Arc::clone(&record));
            record
        };
        let answer = decision.map(|decided| decided.map(&mut keep));
        self.answers
            .push((job.waiter, answer.map_err(Refusal::from)));
    }

    fn earlier_answer(&self, origin: &Origin) -> Answer {
        self.runtime.check_may_commit()?;
        match self.first_attempt(&origin.request_id)? {
            Some(first) if first.request_hash != origin.request_hash => {
                let rule = format!(
                    "was used for a different command, at sequence number {}",
                    first.sequence
                );
                Err(Fault::new(FaultKind::Duplicate, "request_id", &origin.request_id, rule).into())
            }
            first => Ok(first),
        }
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
        let Some(sequence) = self.runtime.log.find_request(request_id)? else {
            return Ok(None);
        };
        let record = self.runtime.log.read(sequence - 1, 1)?.pop();
        record
            .map(|record| Some(Arc::new(record)))
            .ok_or_else(|| LogError::Failed(format!("record {sequence} cannot be read")))
    }

    fn commit(self) {
        let Self {
            runtime,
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
            written = runtime.log.append(&records);
            drop(journalling);
            match &written {
                Ok(()) => {
                    let of_kind = records
                        .iter()
                        .map(|record| (command_kind(record), &**record));
                    metrics::record_commit(of_kind, started.elapsed());
                    let _publishing = spans(|parent| info_span!(parent: parent, "publish"));
                    runtime.publish(state, &records);
                }
                Err(LogError::Failed(cause)) => runtime.fail(cause.clone()),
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
