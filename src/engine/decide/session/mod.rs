//! A clearing session over many assets: they settle in parallel and commit as one record.

mod asset;
mod plan;

use jiff::civil::Date;
use rayon::prelude::*;
use tracing::{Span, info_span};

pub(super) use self::asset::dropped_dividends;
use self::plan::Plan;
pub(in crate::engine) use self::plan::scheduled_name;
use super::{Draft, timed_change};
use crate::market::{Fault, Faults};
use crate::proto::journal::RunSession;
use crate::proto::v1::{self, event::Body};
use crate::wire::{write_date, write_fault, write_time};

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
        asset::settle(draft, &plan, part).map_err(|faults| faults.of_asset(part.asset.code()))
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
        draft.warn("", format!("{} is not a trading day", plan.date));
    }
    if let Some(pending) = state.market().pending.clone() {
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
        faults: faults.iter().map(write_fault).collect(),
        ..Default::default()
    };
    for (asset, outcome) in settled {
        let code = asset.code();
        match outcome.is_dormant {
            true => report.dormant_assets.push(code.to_string()),
            false => report.settled_asset_count += 1,
        }
        outcome
            .warnings
            .into_iter()
            .for_each(|warning| draft.warn(code, warning));
        draft.emit(code, outcome.events)?;
        timed_change::announce_again(draft, code)?;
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
