//! Halts and resumptions (section 4.4).

use std::collections::BTreeSet;

use super::Draft;
use crate::engine::AssetState;
use crate::market::{Faults, Phase};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, HaltReason};
use crate::wire::{read_time, required, write_time};

/// Halts `cause` and every asset that shares a group with it, unless trading has stopped anyway.
pub(super) fn halt(
    draft: &mut Draft,
    cause: &AssetState,
    reason: HaltReason,
) -> Result<(), Faults> {
    let (state, now) = (draft.state().clone(), draft.now());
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

    let end = now + cause.definition().parameters().halt_duration.get();
    for asset in [code]
        .into_iter()
        .chain(peers)
        .filter_map(|member| state.find_asset(member))
    {
        let running = asset.halt();
        let running_end = running
            .map(|halt| required(halt.resume_time, read_time))
            .transpose()?;
        let halt = v1::Halt {
            asset: asset.code().to_string(),
            cause_asset: code.to_owned(),
            reason: reason.into(),
            includes_spreads: asset.code() == cause.code()
                || running.is_some_and(|halt| halt.includes_spreads),
            start_time: running.map_or(Some(write_time(now)), |halt| halt.start_time),
            resume_time: Some(write_time(
                running_end.map_or(end, |running_end| running_end.max(end)),
            )),
        };
        draft.emit(asset.code(), [Body::Halt(halt)])?;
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
        if required(halt.resume_time, read_time)? <= draft.now() {
            draft.emit(&halt.asset, [resumption(draft, &halt.asset)])?;
        }
    }
    Ok(())
}

pub(super) fn resumption(draft: &Draft, asset: &str) -> Body {
    Body::Resumption(v1::Resumption {
        asset: asset.to_owned(),
        time: Some(write_time(draft.now())),
    })
}
