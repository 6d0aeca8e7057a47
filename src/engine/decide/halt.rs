//! Halts and resumptions (section 4.4), and those that an operator makes by hand.

use std::collections::BTreeSet;

use super::Draft;
use crate::engine::AssetState;
use crate::market::{Fault, Faults, Phase};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Halt, HaltReason};
use crate::wire::{read_time, require_reason, required, write_time};

/// The halt that ends by itself. A halt by hand covers it, and keeps it for the resumption.
fn timed(asset: &AssetState) -> Option<&Halt> {
    let halt = asset.halt()?;
    halt.by_hand
        .as_ref()
        .map_or(Some(halt), |by_hand| by_hand.timed_halt.as_deref())
}

/// The asset's halt by hand, if it has one, over another timed halt or none.
fn by_hand_over(asset: &AssetState, timed: Option<&Halt>) -> Option<Halt> {
    let mut halt = asset.halt()?.clone();
    halt.by_hand.as_mut()?.timed_halt = timed.cloned().map(Box::new);
    Some(halt)
}

/// Halts `cause` and every asset that shares a group with it, unless trading has stopped anyway.
pub(super) fn halt(
    draft: &mut Draft,
    cause: &AssetState,
    reason: HaltReason,
) -> Result<(), Faults> {
    let (state, now) = (draft.state(), draft.now());
    if state.phase(cause, now) != Phase::Trading {
        return Ok(());
    }
    let code: &str = cause.code();
    let groups = state
        .market()
        .current
        .iter()
        .flat_map(|market| &market.inter_contract_groups);
    let shared = groups.filter(|group| group.assets.iter().any(|member| member == code));
    let peers: BTreeSet<_> = shared
        .flat_map(|group| &group.assets)
        .map(String::as_str)
        .filter(|&member| member != code)
        .collect();
    let halted: Vec<_> = [code]
        .into_iter()
        .chain(peers)
        .filter_map(|member| state.find_asset(member).cloned())
        .collect();

    let end = now + cause.definition().parameters().halt_duration.get();
    for asset in &halted {
        let running = timed(asset);
        let running_end = running
            .map(|halt| required(halt.resume_time, read_time))
            .transpose()?;
        let halt = Halt {
            asset: asset.code().to_string(),
            cause_asset: code.to_owned(),
            reason: reason.into(),
            includes_spreads: draft.rules().halts_spreads_of_peers()
                || asset.code() == cause.code()
                || running.is_some_and(|halt| halt.includes_spreads),
            start_time: running.map_or(Some(write_time(now)), |halt| halt.start_time),
            resume_time: Some(write_time(
                running_end.map_or(end, |running_end| running_end.max(end)),
            )),
            by_hand: None,
        };
        draft.emit(
            asset.code(),
            [Body::Halt(by_hand_over(asset, Some(&halt)).unwrap_or(halt))],
        )?;
    }
    Ok(())
}

/// Ends the halts whose time has passed.
pub(super) fn resume_due(draft: &mut Draft) -> Result<(), Faults> {
    for halt in draft
        .state()
        .clone()
        .assets()
        .filter_map(|asset| asset.halt())
    {
        if halt.by_hand.is_none() && required(halt.resume_time, read_time)? <= draft.now() {
            draft.emit(&halt.asset, [resumption(draft, &halt.asset)])?;
        }
    }
    Ok(())
}

/// A session ends an asset's timed halt, and leaves a halt by hand.
pub(super) fn at_session(draft: &Draft, asset: &AssetState) -> Option<Body> {
    timed(asset)?;
    Some(by_hand_over(asset, None).map_or_else(|| resumption(draft, asset.code()), Body::Halt))
}

fn resumption(draft: &Draft, asset: &str) -> Body {
    Body::Resumption(v1::Resumption {
        asset: asset.to_owned(),
        time: Some(write_time(draft.now())),
    })
}

/// The asset that a request names, if the request also gives its reason.
fn named(draft: &Draft, code: &str, reason: &str) -> Result<std::sync::Arc<AssetState>, Faults> {
    let mut faults = Faults::default();
    let asset = faults.keep(draft.state().asset("asset", code)).cloned();
    faults.keep(require_reason(reason));
    faults.finish(asset)
}

pub(super) fn by_hand(draft: &mut Draft, request: &v1::HaltTradingRequest) -> Result<(), Faults> {
    let asset = named(draft, &request.asset, &request.reason)?;
    if let Some(earlier) = asset.halt().and_then(|halt| halt.by_hand.as_ref()) {
        let rule = format!("has been halted by hand already, by {}", earlier.caller);
        return Err(Fault::precondition("asset", asset.code(), rule).into());
    }
    let halt = Halt {
        asset: request.asset.clone(),
        cause_asset: request.asset.clone(),
        reason: HaltReason::Manual.into(),
        includes_spreads: true,
        start_time: asset
            .halt()
            .map_or(Some(write_time(draft.now())), |halt| halt.start_time),
        resume_time: None,
        by_hand: Some(Box::new(v1::ManualHalt {
            caller: draft.caller().name.clone(),
            reason: request.reason.clone(),
            timed_halt: asset.halt().cloned().map(Box::new),
        })),
    };
    draft.emit(asset.code(), [Body::Halt(halt)])
}

/// Lifts a halt by hand. A shift's halt gives traders time to see new bounds, so it runs to its end.
pub(super) fn resume(draft: &mut Draft, request: &v1::ResumeTradingRequest) -> Result<(), Faults> {
    let asset = named(draft, &request.asset, &request.reason)?;
    let refuse = |rule| Err(Fault::precondition("asset", asset.code(), rule).into());
    match asset.halt() {
        None => return refuse("is not halted"),
        Some(Halt { by_hand: None, .. }) => {
            return refuse("was not halted by hand, and resumes by itself");
        }
        Some(_) => {}
    }
    let event = match timed(&asset) {
        Some(halt) if required(halt.resume_time, read_time)? > draft.now() => {
            Body::Halt(halt.clone())
        }
        _ => resumption(draft, asset.code()),
    };
    draft.emit(asset.code(), [event])
}
