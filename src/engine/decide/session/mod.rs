//! A clearing session over many assets: they settle in parallel and commit as one record.

mod asset;
mod expiry;
mod plan;
mod progress;
mod replacement;
mod samples;

use std::collections::BTreeSet;

use jiff::civil::Date;
use rayon::prelude::*;
use tracing::{Span, info_span};

pub(super) use self::asset::dropped_dividends;
pub(super) use self::expiry::settle_finally;
use self::plan::Plan;
pub(super) use self::progress::miss;
pub(super) use self::samples::{keep as keep_samples, supply as supply_samples};
use super::{Draft, halt, timed_change};
use crate::market::{Fault, Faults};
use crate::proto::journal::RunSession;
use crate::proto::v1::{self, ConcernCode, HaltReason, event::Body};
use crate::wire::{Concern, write_date, write_fault, write_time};

pub(super) fn run(draft: &mut Draft, command: &RunSession) -> Result<(), Faults> {
    let request = command
        .request
        .as_ref()
        .ok_or_else(|| Fault::missing("request"))?;
    let state = draft.state().clone();
    let (plan, request_faults) = Plan::new(draft, &state, request, &command.taken)?;

    let parent = Span::current();
    let settle = |part: &plan::Part| {
        let _span = info_span!(parent: &parent, "settle", asset = &**part.asset.code()).entered();
        let outcome = match &request.replace {
            Some(replacement) => replacement::settle(draft, &plan, part, replacement),
            None => asset::settle(draft, &plan, part),
        };
        outcome.map_err(|faults| faults.of_asset(part.asset.code()))
    };
    let outcomes: Vec<_> = plan.parts.par_iter().map(settle).collect();

    let mut faults = Faults::default();
    let settled: Vec<_> = plan
        .parts
        .iter()
        .zip(outcomes)
        .filter_map(|(part, outcome)| Some((part.asset, faults.keep(outcome)?)))
        .collect();
    let may_go_on = faults.is_empty()
        || (request.skip_faulty_assets && settled.iter().any(|(_, outcome)| !outcome.is_dormant));
    if !request_faults.is_empty() || !may_go_on {
        return Err(request_faults.into_iter().chain(faults).collect());
    }

    if !state.calendar().is_trading_day(plan.date) {
        draft.raise(
            "",
            Concern::new(ConcernCode::NotATradingDay).with("date", plan.date),
        );
    }
    for asset in &plan.settled_already {
        let concern = Concern::new(ConcernCode::AlreadySettled)
            .with("session", plan.name.unwrap_or_default());
        draft.raise(asset.code(), concern.with("date", plan.date));
    }
    for fault in faults.iter().chain(plan.too_late.iter()) {
        let asset = fault.asset.as_deref().unwrap_or_default();
        let skipped = Concern::new(ConcernCode::AssetSkipped)
            .about(asset)
            .with("field", &fault.field);
        let cause = Fault::invalid(&fault.field, &fault.value, &fault.rule);
        draft.raise(asset, skipped.with("value", &fault.value).because(cause));
    }
    if let Some(pending) = state
        .market()
        .pending
        .clone()
        .filter(|_| request.replace.is_none())
    {
        draft.emit(
            "",
            [Body::Market(v1::Market {
                current: Some(pending),
                pending: None,
                change_sequence: state.sequence(),
            })],
        )?;
    }
    let mut report = v1::SessionReport {
        date: Some(write_date(plan.date)),
        session: plan.name.map(str::to_owned),
        time: Some(write_time(draft.now())),
        faults: faults
            .iter()
            .chain(plan.too_late.iter())
            .map(write_fault)
            .collect(),
        correction: request
            .replace
            .as_ref()
            .map(|it| replacement::correction(draft, it)),
        ..Default::default()
    };
    let codes: BTreeSet<&str> = settled.iter().map(|(asset, _)| &**asset.code()).collect();
    for (asset, outcome) in settled {
        let code = asset.code();
        match outcome.is_dormant {
            true => report.dormant_assets.push(code.to_string()),
            false => report.settled_asset_count += 1,
        }
        draft.raise_all(code, outcome.concerns);
        if request.replace.is_some() {
            halt::halt(draft, asset, HaltReason::Correction)?;
        }
        draft.emit(code, outcome.events)?;
        timed_change::after_session(draft, code)?;
    }
    if request.replace.is_some() {
        report.standing_miss = state.missed_session().cloned();
    } else if draft.rules().keeps_sessions_by_asset() {
        progress::note_settled(draft, &state, plan.slot.as_ref(), &codes)?;
        report.standing_miss = progress::standing_miss(&state, &codes);
    }
    draft.emit("", [Body::Session(report)])
}

/// A mistyped year would expire every contract and bar all the sessions before it.
pub(super) fn check_not_far_ahead(draft: &Draft, date: Date) -> Result<(), Fault> {
    let calendar = draft.state().calendar();
    let latest = calendar.next_trading_day(calendar.date_at(draft.now()));
    if date <= latest {
        return Ok(());
    }
    Err(Fault::precondition(
        "",
        date,
        format!("must not be after the next trading day, {latest}"),
    ))
}
