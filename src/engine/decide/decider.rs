//! A decision that is yet to be made, on whatever the state is when its turn comes.

use jiff::Timestamp;

use super::{Context, Draft};
use crate::engine::{Origin, State};
use crate::market::{Faults, Rules};
use crate::proto::journal::command::Kind;
use crate::proto::journal::{Command, Record};
use crate::wire::write_time;

/// The most assets that a quick command decides, and the most bytes that it has.
const QUICK_ASSETS: usize = 16;
const QUICK_BYTES: usize = 16 << 10;

/// The command that was decided, or none if there was nothing to do after all.
type Decision = Result<Option<Command>, Faults>;
type Decide = dyn FnMut(&mut Draft, &mut Option<Kind>) -> Decision + Send;

/// How a decision takes its turn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    /// A market is waiting for it, so it goes ahead of a lengthy one.
    Urgent,
    Quick,
    /// Its work grows with the market. It can be made again, if an urgent one overtakes it.
    Lengthy,
}

impl Pace {
    /// Of work on this many assets, which would be at this pace if they were few.
    pub(crate) fn for_assets(self, count: usize) -> Self {
        if count > QUICK_ASSETS {
            Self::Lengthy
        } else {
            self
        }
    }

    fn of(kind: &Kind, state: &State) -> Self {
        let named_or_all = |named: &[String]| match named.len() {
            0 => state.assets().len(),
            count => count,
        };
        match kind {
            Kind::Shift(_) | Kind::HaltTrading(_) => Self::Urgent,
            Kind::Approve(request)
                if state
                    .proposals_of("")
                    .any(|held| held.id == request.proposal_id) =>
            {
                Self::Lengthy
            }
            _ if kind.encoded_len() > QUICK_BYTES => Self::Lengthy,
            Kind::RunSession(command) => Self::Quick.for_assets(named_or_all(
                command.request.as_ref().map_or(&[], |it| &it.assets),
            )),
            Kind::Recalculate(request) => Self::Quick.for_assets(named_or_all(&request.assets)),
            _ => Self::Quick,
        }
    }
}

/// It must emit the events that [`Draft::decide`] would for the command that it returns, since an audit checks just that.
pub(crate) struct Decider {
    pub(crate) pace: Pace,
    /// A command that was given whole. It may be large, so it moves into its record uncopied.
    given: Option<Kind>,
    decide: Box<Decide>,
}

/// A record that is not yet kept, and the state that it leaves.
pub(crate) struct Decided {
    pub(crate) record: Record,
    pub(crate) state: State,
}

impl Decider {
    pub(crate) fn new(
        pace: Pace,
        mut decide: impl FnMut(&mut Draft) -> Decision + Send + 'static,
    ) -> Self {
        Self {
            pace,
            given: None,
            decide: Box::new(move |draft, _| decide(draft)),
        }
    }

    /// For results that were computed beforehand.
    pub(crate) fn quick(decide: impl FnOnce(&mut Draft) -> Decision + Send + 'static) -> Self {
        let mut decide = Some(decide);
        Self::new(Pace::Quick, move |draft| {
            decide.take().map_or(Ok(None), |decide| decide(draft))
        })
    }

    /// For a command, whatever the state is by then. `state` only tells how long it will take.
    pub(crate) fn of(kind: Kind, state: &State) -> Self {
        Self::provided(kind, state, |_| true)
    }

    /// For a command that is dropped unless it is still wanted when its turn comes.
    pub(crate) fn provided(
        kind: Kind,
        state: &State,
        is_wanted: impl Fn(&Draft) -> bool + Send + 'static,
    ) -> Self {
        Self {
            pace: Pace::of(&kind, state),
            given: Some(kind),
            decide: Box::new(move |draft, given| {
                let kind = given.take_if(|_| is_wanted(draft));
                kind.map(|kind| draft.decide(kind)).transpose()
            }),
        }
    }

    /// Takes back a decision that was overtaken, so that it can be made again.
    pub(crate) fn withdraw(&mut self, overtaken: Decided) {
        self.given = overtaken.record.command.and_then(|command| command.kind);
    }

    /// Decides by the latest rules. Time never runs back, whatever `now` is.
    pub(crate) fn decide(
        &mut self,
        state: &State,
        origin: &Origin,
        now: Timestamp,
    ) -> Result<Option<Decided>, Faults> {
        let context = Context {
            now: now.max(state.time()),
            caller: origin.caller.clone(),
            dry_run: origin.dry_run,
            is_strict: origin.is_strict,
            rules: Rules::LATEST,
        };
        let mut draft = Draft::new(state, context);
        let Some(command) = (self.decide)(&mut draft, &mut self.given)? else {
            return Ok(None);
        };
        draft.conclude(state, &command)?;
        if origin.refuses_serious_concerns {
            draft.refuse_serious_concerns()?;
        }
        let record = Record {
            sequence: draft.state.sequence(),
            time: Some(write_time(draft.context.now)),
            caller: draft.context.caller.name,
            authenticated: draft.context.caller.is_authenticated,
            request_id: origin.request_id.clone(),
            request_hash: origin.request_hash.clone(),
            command: Some(command),
            events: draft.events,
            warnings: Vec::new(),
            concerns: draft.concerns,
            strict: draft.context.is_strict,
            rules_version: draft.context.rules.number(),
        };
        Ok(Some(Decided {
            record,
            state: draft.state,
        }))
    }
}
