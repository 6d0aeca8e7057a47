//! Strict mode: a command that moves a number by one caller's decision becomes a proposal.
//!
//! A command is judged by its events and by nothing else, so a new kind of command or of document
//! is held until it is named here as harmless.

use jiff::Timestamp;
use prost::Message;

use super::proposal::{self, MIN_NOTICE, in_state};
use super::{Caller, Context, Draft, command_kind, stated_reason};
use crate::engine::State;
use crate::market::limits::{MAX_HELD_COMMAND_BYTES, MAX_HELD_COMMANDS};
use crate::market::{Fault, Faults, Rules};
use crate::proto::journal::command::Kind;
use crate::proto::journal::{Command, Record};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ConcernCode, Proposal, ProposalState, RunSessionRequest, change};
use crate::wire::{Concern, write_date, write_time};

/// Whether a decided command needs a second operator. `before` is the state that it was decided on.
pub(super) fn is_needed(draft: &Draft, before: &State, command: &Command) -> bool {
    let is_harmless = |event: &v1::Event| match &event.body {
        Some(Body::Halt(_) | Body::Resumption(_) | Body::Concerns(_)) => true,
        Some(Body::Proposal(new)) => match new.state() {
            ProposalState::Proposed => true,
            ProposalState::Cancelled => before
                .proposals_of(&new.asset)
                .any(|old| old.id == new.id && old.state() == ProposalState::Proposed),
            _ => false,
        },
        _ => false,
    };
    let is_exempt = match &command.kind {
        Some(Kind::Approve(_)) => true,
        Some(Kind::RunSession(session)) => session
            .request
            .as_ref()
            .is_some_and(|request| is_routine(draft, before, request)),
        _ => false,
    };
    !(is_exempt || draft.caller().name == Caller::ENGINE || draft.events.iter().all(is_harmless))
}

/// The session that the schedule calls for now, run for the first time, on the engine's own samples.
fn is_routine(draft: &Draft, before: &State, request: &RunSessionRequest) -> bool {
    // Any field that is not listed here is the caller's decision.
    let plain = RunSessionRequest {
        request_id: request.request_id.clone(),
        dry_run: request.dry_run,
        date: request.date,
        session: request.session.clone(),
        assets: request.assets.clone(),
        skip_faulty_assets: request.skip_faulty_assets,
        summary_only: request.summary_only,
        trading_start_time: request.trading_start_time,
        ..Default::default()
    };
    let is_repeat = |event: &v1::Event| {
        let old = before
            .find_asset(&event.asset)
            .and_then(|asset| asset.settlement());
        matches!((old, &event.body), (Some(old), Some(Body::Settlement(new))) if (old.date, &old.session) == (new.date, &new.session))
    };
    *request == plain && runs_session_on_time(draft) && !draft.events.iter().any(is_repeat)
}

/// Whether the draft runs the scheduled session that is under way, whose new bounds everyone expects.
fn runs_session_on_time(draft: &Draft) -> bool {
    let (calendar, now) = (draft.state().calendar(), draft.now());
    let Some(slot) = calendar
        .sessions_after(now)
        .next()
        .filter(|slot| slot.start <= now)
    else {
        return false;
    };
    draft.events.iter().any(|event| {
        matches!(&event.body, Some(Body::Session(report))
            if report.date == Some(write_date(slot.date)) && report.session.as_deref() == Some(&slot.name))
    })
}

/// Takes back all that a command did, and proposes it instead. Its concerns stay, for the proposer to see.
pub(super) fn hold(draft: &mut Draft, before: &State, command: &Command) -> Result<(), Faults> {
    Fault::check_limit(
        "commands that wait for a second operator",
        before.proposals_of("").count() + 1,
        MAX_HELD_COMMANDS,
    )?;
    Fault::check_limit(
        "bytes of a command that waits for a second operator",
        command.encoded_len(),
        MAX_HELD_COMMAND_BYTES,
    )?;
    draft.raise("", Concern::new(ConcernCode::AwaitsSecondOperator));
    if draft.context.dry_run {
        return Ok(());
    }
    let mut assets: Vec<_> = draft
        .events
        .iter()
        .map(|event| event.asset.clone())
        .filter(|code| !code.is_empty())
        .collect();
    assets.sort();
    assets.dedup();
    let record = Record {
        command: Some(command.clone()),
        ..Default::default()
    };
    let held = v1::HeldCommand {
        name: command_kind(&record).as_str_name().to_owned(),
        assets,
        encoded: command.encode_to_vec(),
    };
    let concerns = std::mem::take(&mut draft.concerns);
    *draft = Draft {
        concerns,
        ..Draft::new(before, draft.context.clone())
    };
    let reason = stated_reason(&record).cloned().unwrap_or_default();
    let proposal = proposal::blank(draft, "", change::Kind::Command(held), &reason);
    draft.emit("", [Body::Proposal(proposal)])
}

/// A copy of the draft in which a held command has been carried out, in its proposer's name.
fn tried(draft: &Draft, open: &Proposal) -> Result<Draft, Faults> {
    let kind = open
        .held_command()
        .and_then(|held| Command::decode(&*held.encoded).ok()?.kind);
    let kind =
        kind.ok_or_else(|| Fault::precondition("proposal_id", open.id, "is not a held command"))?;
    let mut trial = draft.clone();
    trial.context.caller.name.clone_from(&open.proposer);
    // It was a caller's, in strict mode, whoever carries it out.
    trial.context.is_strict = true;
    trial.decide(kind)?;
    trial.context = draft.context.clone();
    Ok(trial)
}

/// The record that a held command would have if it were carried out now, for its approver to read.
pub(crate) fn rehearse(state: &State, id: u64, now: Timestamp) -> Result<Record, Faults> {
    let context = Context {
        now: now.max(state.time()),
        caller: Caller::anonymous(),
        dry_run: true,
        is_strict: true,
        rules: Rules::LATEST,
    };
    let draft = Draft::new(state, context);
    let open = proposal::find(&draft, id)?.swap_remove(0);
    Ok(Record {
        sequence: draft.state.sequence(),
        time: Some(write_time(draft.now())),
        events: tried(&draft, &open)?.events,
        caller: open.proposer,
        ..Default::default()
    })
}

/// Carries out an approved command, or announces it if it moves bounds that members trade within.
pub(super) fn approve(draft: &mut Draft, mut approved: Proposal) -> Result<(), Faults> {
    let mut trial = tried(draft, &approved)?;
    let moved = trial.events.iter().filter_map(|event| match &event.body {
        Some(Body::Bounds(bounds)) => draft.state().find_asset(&event.asset).map(|_| bounds),
        _ => None,
    });
    let moved: Vec<_> = moved.collect();
    if moved.is_empty() || runs_session_on_time(&trial) {
        trial.emit_before_report(
            "",
            [Body::Proposal(in_state(&approved, ProposalState::Applied))],
        )?;
        *draft = trial;
        return Ok(());
    }
    approved.effective_time = Some(write_time(draft.now() + MIN_NOTICE));
    if let [bounds] = moved[..] {
        approved.bounds = Some(bounds.clone());
    }
    trial.review(draft.state());
    draft.concerns = trial.concerns;
    draft.emit("", [Body::Proposal(approved)])
}

/// Carries out an announced command when its time has come.
pub(super) fn apply(draft: &mut Draft, announced: &Proposal) -> Result<(), Faults> {
    match tried(draft, announced) {
        Ok(trial) => {
            *draft = trial;
            draft.emit_before_report(
                "",
                [Body::Proposal(in_state(announced, ProposalState::Applied))],
            )
        }
        Err(faults) => proposal::lapse(draft, announced, faults),
    }
}
