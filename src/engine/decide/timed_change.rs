//! Overrides and recalculations (section 5): the bounds that they announce, and their effect when the time comes.

use super::proposal::{change_of, in_state, lapsed};
use super::{Draft, halt, write_bounds_with_stamps};
use crate::engine::AssetState;
use crate::market::{AssetDefinition, Fault, Faults};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, HaltReason, Proposal, ProposalState};
use crate::risk::AssetBounds;
use crate::wire::bounds::read_override;
use crate::wire::{read_time, required};

/// What a change would make of an asset.
struct Effect {
    bounds: AssetBounds,
    current: AssetDefinition,
    next: AssetDefinition,
    reason: HaltReason,
}

fn effect(asset: &AssetState, kind: &Kind) -> Result<Option<Effect>, Faults> {
    match kind {
        Kind::RiskOverride(values) => override_effect(asset, values).map(Some),
        Kind::Recalculation(_) => {
            let next = asset.next_definition().clone();
            let current = asset
                .definition()
                .with_parameters(next.parameters().clone())?;
            Ok(Some(Effect {
                bounds: asset.bounds().recalculated(&current)?,
                current,
                next,
                reason: HaltReason::Recalculation,
            }))
        }
        Kind::ManualPrice(_) | Kind::ManualCurve(_) => Ok(None),
    }
}

fn override_effect(asset: &AssetState, message: &v1::Override) -> Result<Effect, Faults> {
    let mut values = read_override(message)?;
    // An override survives a session, and so may outlive a contract that it names.
    values
        .contracts
        .retain(|code, _| asset.bounds().contract(code).is_some());
    if values.is_empty() {
        return Err(Fault::precondition("contracts", "", "have all expired").into());
    }
    let rewrite = |definition: &AssetDefinition| {
        let mut parameters = definition.parameters().clone();
        values.write_into(&mut parameters);
        definition.with_parameters(parameters)
    };
    Ok(Effect {
        bounds: asset.bounds().overridden(asset.definition(), &values)?,
        current: rewrite(asset.definition())?,
        next: rewrite(asset.next_definition())?,
        reason: HaltReason::Override,
    })
}

/// The bounds that a change would give now, if it is one that moves bounds.
pub(super) fn preview(asset: &AssetState, kind: &Kind) -> Result<Option<v1::AssetBounds>, Faults> {
    let write = |effect: Effect| {
        write_bounds_with_stamps(
            asset.code(),
            &effect.bounds,
            &asset.published_bounds().adjustments,
        )
    };
    Ok(effect(asset, kind)?.map(write))
}

/// Publishes an asset's open proposals again wherever the bounds that they would give have changed.
pub(super) fn announce_again(draft: &mut Draft, code: &str) -> Result<(), Faults> {
    let asset = draft.state().asset("asset", code)?.clone();
    for open in asset.proposals() {
        let Some(kind) = change_of(open) else {
            continue;
        };
        let updated = match preview(&asset, kind) {
            Ok(bounds) if bounds == open.bounds => continue,
            Ok(bounds) => Proposal {
                bounds,
                ..open.clone()
            },
            Err(faults) => lapsed(open, faults.to_string()),
        };
        draft.emit(code, [Body::Proposal(updated)])?;
    }
    Ok(())
}

/// Applies the announced changes whose time has come, earliest first.
pub(super) fn apply_due(draft: &mut Draft) -> Result<(), Faults> {
    let state = draft.state().clone();
    let mut due = Vec::new();
    for open in state.assets().flat_map(|asset| asset.proposals()) {
        if open.state() == ProposalState::Announced && open.effective_time.is_some() {
            due.push((
                required(open.effective_time, read_time)?,
                open.id,
                &open.asset,
            ));
        }
    }
    due.retain(|&(time, ..)| time <= draft.now());
    due.sort();
    for (_, id, code) in due {
        // An earlier change of the same asset may have republished this one, or made it lapse.
        let asset = draft.state().asset("asset", code)?.clone();
        if let Some(open) = asset.proposals().find(|open| open.id == id) {
            apply(draft, open)?;
        }
    }
    Ok(())
}

/// The halt, then the new parameters and bounds, then the proposal's end.
pub(super) fn apply(draft: &mut Draft, announced: &Proposal) -> Result<(), Faults> {
    let code = &announced.asset;
    let asset = draft.state().asset("asset", code)?.clone();
    let effect = match required(change_of(announced), |kind| effect(&asset, kind)) {
        Ok(Some(effect)) => effect,
        Ok(None) => {
            return Err(Fault::invalid("change", announced.id, "has no effective time").into());
        }
        Err(faults) => {
            return draft.emit(
                code,
                [Body::Proposal(lapsed(announced, faults.to_string()))],
            );
        }
    };
    halt::halt(draft, &asset, effect.reason)?;
    let definition = draft.definition_event(Some(&asset), &effect.current, &effect.next);
    let bounds = draft.bounds_event(
        code,
        &effect.bounds,
        &asset.published_bounds().adjustments,
        None,
    );
    draft.emit(
        code,
        definition.into_iter().chain([
            bounds,
            Body::Proposal(in_state(announced, ProposalState::Applied)),
        ]),
    )?;
    announce_again(draft, code)
}
