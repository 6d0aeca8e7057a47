//! From a command to its events. Everything here is a pure function of the state, the command and the context.

mod commands;
pub(crate) mod concerns;
mod decider;
mod delisting;
mod halt;
pub(crate) mod options;
mod proposal;
pub(crate) mod rates;
mod reference_data;
pub(crate) mod second_operator;
pub(super) mod session;
mod shift;
mod timed_change;
mod update;

use std::borrow::Cow;

use jiff::Timestamp;

pub(crate) use self::commands::{command_kind, stated_reason};
pub(crate) use self::decider::{Decided, Decider, Pace};
use super::{AssetState, Caller, State};
use crate::market::{AssetDefinition, Fault, Faults, Rules};
use crate::proto::journal::{Command, Record};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event};
use crate::risk::AssetBounds;
use crate::wire::asset::write_definition;
use crate::wire::bounds::write_bounds;
use crate::wire::{Concern, read_time, required, write_time};

/// Work on a few assets is done without waiting for another thread.
const ASSETS_A_TASK: usize = 16;

/// What a decision knows besides the state and the command. The record keeps all of it.
#[derive(Debug, Clone)]
struct Context {
    now: Timestamp,
    caller: Caller,
    dry_run: bool,
    is_strict: bool,
    rules: Rules,
}

/// A record in the making. Each event is applied as it is emitted, so the rest of the decision
/// sees it, and nothing reaches the journal that could not be recovered from there.
#[derive(Clone)]
pub(crate) struct Draft {
    state: State,
    context: Context,
    events: Vec<Event>,
    concerns: Vec<v1::Concern>,
}

/// Decides a recorded command again, on the state before it, for an audit to compare.
pub(crate) fn recompute(state: &State, record: &Record) -> Result<Record, Faults> {
    let caller = Caller {
        name: record.caller.clone(),
        is_authenticated: record.authenticated,
    };
    let mut draft = Draft::new(
        state,
        Context {
            now: required(record.time, read_time)?,
            caller,
            dry_run: false,
            is_strict: record.strict,
            rules: Rules::numbered(record.rules_version)?,
        },
    );
    let kind = record
        .command
        .as_ref()
        .and_then(|command| command.kind.clone());
    let command = draft.decide(kind.ok_or_else(|| {
        Fault::invalid(
            "command",
            "",
            "is of a kind that this version does not know",
        )
    })?)?;
    draft.conclude(state, &command)?;
    Ok(Record {
        events: draft.events,
        concerns: draft.concerns,
        ..record.clone()
    })
}

impl Draft {
    fn new(state: &State, context: Context) -> Self {
        let mut state = state.clone();
        state.advance(context.now);
        Self {
            state,
            context,
            events: Vec::new(),
            concerns: Vec::new(),
        }
    }

    /// The state with this draft's events so far. Its sequence number is the one that the record will have.
    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.context.now
    }

    pub(crate) fn caller(&self) -> &Caller {
        &self.context.caller
    }

    pub(crate) fn rules(&self) -> Rules {
        self.context.rules
    }

    /// Whether nothing has been emitted.
    pub(crate) fn is_empty(&self) -> bool {
        self.events.is_empty()
    }

    /// Publishes new documents of one asset, or of the market if `asset` is empty.
    pub(crate) fn emit(
        &mut self,
        asset: &str,
        bodies: impl IntoIterator<Item = Body>,
    ) -> Result<(), Faults> {
        let start = self.events.len();
        self.events.extend(bodies.into_iter().map(|body| Event {
            asset: asset.to_owned(),
            body: Some(body),
        }));
        self.state.apply_events(&self.events[start..])
    }

    /// Like [`emit`](Self::emit), but a session's report stays the last event of its record.
    fn emit_before_report(
        &mut self,
        asset: &str,
        bodies: impl IntoIterator<Item = Body>,
    ) -> Result<(), Faults> {
        let report = self
            .events
            .pop_if(|last| matches!(last.body, Some(Body::Session(_))));
        self.emit(asset, bodies)?;
        self.events.extend(report);
        Ok(())
    }

    /// What follows every command. `before` is the state that it was decided on.
    fn conclude(&mut self, before: &State, command: &Command) -> Result<(), Faults> {
        if !self.rules().raises_concerns() {
            self.concerns.clear();
            return Ok(());
        }
        self.review(before);
        if !second_operator::is_needed(self, before, command) {
            return concerns::publish(self);
        }
        if self.context.is_strict {
            return second_operator::hold(self, before, command);
        }
        concerns::publish(self)?;
        // With no access control nobody is told apart. This is about the caller, so it does not stand.
        if self.caller().is_authenticated {
            let concern = Concern::new(v1::ConcernCode::NoSecondOperator);
            self.raise("", concern.with("caller", &self.caller().name));
        }
        Ok(())
    }

    /// The event for an asset's definitions, if they differ from what it has.
    fn definition_event(
        &self,
        before: Option<&AssetState>,
        current: &AssetDefinition,
        next: &AssetDefinition,
    ) -> Option<Body> {
        let is_unchanged = before
            .is_some_and(|asset| asset.definition() == current && asset.next_definition() == next);
        (!is_unchanged).then(|| {
            Body::Definition(v1::Asset {
                current: Some(write_definition(current)),
                pending: (next != current).then(|| write_definition(next)),
                change_sequence: self.state.sequence(),
            })
        })
    }

    /// The event for new bounds. An adjustment that `earlier` lacks is this record's, made on `trigger`.
    fn bounds_event(
        &self,
        asset: &AssetDefinition,
        bounds: &AssetBounds,
        earlier: &[v1::Adjustment],
        trigger: Option<&v1::Trigger>,
    ) -> Result<Body, Fault> {
        let mut message = self.write_bounds(asset, bounds, earlier)?;
        message.update_time = Some(write_time(self.now()));
        for adjustment in message.adjustments.iter_mut().skip(earlier.len()) {
            stamp(
                adjustment,
                self.state.sequence(),
                message.update_time,
                trigger,
            );
        }
        Ok(Body::Bounds(message))
    }

    /// Writes bounds, giving their adjustments the sequence numbers, times and triggers that `earlier` has for them.
    fn write_bounds(
        &self,
        asset: &AssetDefinition,
        bounds: &AssetBounds,
        earlier: &[v1::Adjustment],
    ) -> Result<v1::AssetBounds, Fault> {
        let mut bounds = Cow::Borrowed(bounds);
        if self.rules() != Rules::LATEST {
            bounds
                .to_mut()
                .round_corridors_by(self.rules(), asset.kind())?;
        }
        let mut message = write_bounds(asset.code(), &bounds);
        for (adjustment, original) in message.adjustments.iter_mut().zip(earlier) {
            let trigger = match &original.change {
                Some(v1::adjustment::Change::Shift(shift)) => shift.trigger.as_ref(),
                _ => None,
            };
            stamp(adjustment, original.sequence, original.time, trigger);
        }
        Ok(message)
    }
}

fn stamp(
    adjustment: &mut v1::Adjustment,
    sequence: u64,
    time: Option<prost_types::Timestamp>,
    trigger: Option<&v1::Trigger>,
) {
    (adjustment.sequence, adjustment.time) = (sequence, time);
    if let Some(v1::adjustment::Change::Shift(shift)) = &mut adjustment.change {
        shift.trigger = trigger.cloned();
    }
}
