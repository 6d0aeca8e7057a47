//! From a command to its events. Everything here is a pure function of the state, the command and the context.

mod halt;
mod proposal;
mod reference_data;
pub(super) mod session;
mod shift;
mod timed_change;

use jiff::Timestamp;

use super::{AssetState, Caller, State, options, rates};
use crate::market::{AssetDefinition, Fault, Faults};
use crate::proto::journal::command::Kind;
use crate::proto::journal::{Command, Record};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Event, Warning};
use crate::risk::AssetBounds;
use crate::wire::asset::write_definition;
use crate::wire::bounds::write_bounds;
use crate::wire::{read_time, required, write_time};

/// What a decision knows besides the state and the command. The record keeps all of it.
#[derive(Debug, Clone)]
pub(crate) struct Context {
    pub(crate) now: Timestamp,
    pub(crate) caller: Caller,
    pub(crate) dry_run: bool,
}

/// A record in the making. Each event is applied as it is emitted, so the rest of the decision
/// sees it, and nothing reaches the journal that could not be recovered from there.
pub(crate) struct Draft {
    state: State,
    context: Context,
    events: Vec<Event>,
    warnings: Vec<Warning>,
}

/// Decides a recorded command again, on the state before it, for an audit to compare.
pub(crate) fn recompute(
    state: &State,
    record: &Record,
) -> Result<(Vec<Event>, Vec<Warning>), Faults> {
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
        },
    );
    let kind = record
        .command
        .as_ref()
        .and_then(|command| command.kind.clone());
    draft.decide(kind.ok_or_else(|| {
        Fault::invalid(
            "command",
            "",
            "is of a kind that this version does not know",
        )
    })?)?;
    Ok((draft.events, draft.warnings))
}

impl Draft {
    pub(super) fn new(state: &State, context: Context) -> Self {
        let mut state = state.clone();
        state.advance(context.now);
        Self {
            state,
            context,
            events: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// Emits a command's events, and hands the command back for the record.
    pub(crate) fn decide(&mut self, kind: Kind) -> Result<Command, Faults> {
        match &kind {
            Kind::ApplyReferenceData(request) => reference_data::apply(self, request),
            Kind::RunSession(command) => session::run(self, command),
            Kind::MissSession(missed) => self.emit("", [Body::MissedSession(missed.clone())]),
            Kind::Shift(command) => shift::shift(self, command),
            Kind::Propose(request) => proposal::propose(self, request),
            Kind::Approve(request) => proposal::approve(self, request),
            Kind::Cancel(request) => proposal::cancel(self, request),
            Kind::Recalculate(request) => proposal::recalculate(self, request),
            Kind::FallDue(_) => timed_change::apply_due(self).and_then(|()| halt::resume_due(self)),
            Kind::Volatility(command) => options::decide(self, command),
            Kind::Rates(command) => rates::decide(self, command),
        }?;
        Ok(Command { kind: Some(kind) })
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

    pub(crate) fn warn(&mut self, asset: &str, message: impl Into<String>) {
        self.warnings.push(Warning {
            asset: asset.to_owned(),
            message: message.into(),
        });
    }

    pub(super) fn finish(self) -> (State, Context, Vec<Event>, Vec<Warning>) {
        (self.state, self.context, self.events, self.warnings)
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
        asset: &str,
        bounds: &AssetBounds,
        earlier: &[v1::Adjustment],
        trigger: Option<&v1::Trigger>,
    ) -> Body {
        let mut message = write_bounds_with_stamps(asset, bounds, earlier);
        message.update_time = Some(write_time(self.now()));
        for adjustment in message.adjustments.iter_mut().skip(earlier.len()) {
            stamp(
                adjustment,
                self.state.sequence(),
                message.update_time,
                trigger,
            );
        }
        Body::Bounds(message)
    }
}

/// Writes bounds, giving their adjustments the sequence numbers, times and triggers that `earlier` has for them.
fn write_bounds_with_stamps(
    asset: &str,
    bounds: &AssetBounds,
    earlier: &[v1::Adjustment],
) -> v1::AssetBounds {
    let mut message = write_bounds(asset, bounds);
    for (adjustment, original) in message.adjustments.iter_mut().zip(earlier) {
        let trigger = match &original.change {
            Some(v1::adjustment::Change::Shift(shift)) => shift.trigger.as_ref(),
            _ => None,
        };
        stamp(adjustment, original.sequence, original.time, trigger);
    }
    message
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
