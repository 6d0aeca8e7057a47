//! Overrides and recalculations (section 5): the bounds that they announce, and their effect when the time comes.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use super::proposal::{change_of, in_state, lapse, lapsed};
use super::{Draft, halt, second_operator};
use crate::engine::AssetState;
use crate::market::{AssetDefinition, Fault, Faults};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ConcernCode, HaltReason, Proposal, ProposalState};
use crate::risk::{AssetBounds, Override};
use crate::wire::asset::{read_stored_definition, write_definition};
use crate::wire::bounds::read_override;
use crate::wire::{Concern, differing_fields, patched};

/// What a change would make of an asset.
struct Effect {
    bounds: AssetBounds,
    current: AssetDefinition,
    next: AssetDefinition,
    reason: HaltReason,
    concerns: Vec<Concern>,
}

fn effect(asset: &AssetState, proposal: &Proposal) -> Result<Option<Effect>, Faults> {
    match change_of(proposal) {
        Some(Kind::RiskOverride(values)) => {
            override_effect(asset, values, proposal.replaces.as_ref()).map(Some)
        }
        Some(Kind::Recalculation(pinned)) => {
            let next = asset.next_definition().clone();
            let current = match &pinned.parameters {
                None => asset
                    .definition()
                    .with_parameters(next.parameters().clone())?,
                Some(parameters) => {
                    let mut message = write_definition(asset.definition());
                    let in_force = message.parameters.unwrap_or_default();
                    message.parameters = Some(patched(&in_force, parameters, &pinned.fields)?);
                    read_stored_definition(&message)?
                }
            };
            Ok(Some(Effect {
                bounds: asset.bounds().recalculated(&current)?,
                current,
                next,
                reason: HaltReason::Recalculation,
                concerns: Vec::new(),
            }))
        }
        _ => Ok(None),
    }
}

/// The parameters in force, and those that the next session would have.
fn parameters_of(asset: &AssetState) -> Option<(&v1::AssetParameters, &v1::AssetParameters)> {
    let v1::Asset {
        current, pending, ..
    } = asset.published_definition();
    let [current, next] = [current.as_ref(), pending.as_ref().or(current.as_ref())]
        .map(|side| side?.parameters.as_ref());
    current.zip(next)
}

/// A recalculation with the parameters that are pending now.
pub(super) fn recalculation(draft: &Draft, asset: &AssetState) -> Kind {
    let sides = parameters_of(asset).filter(|_| draft.rules().pins_proposals());
    Kind::Recalculation(
        sides.map_or_else(Default::default, |(current, next)| v1::Recalculation {
            parameters: Some(next.clone()),
            fields: differing_fields(current, next),
        }),
    )
}

/// The rates that a lasting override would take the place of, as they stand for the next session.
pub(super) fn replaced_by(asset: &AssetState, kind: &Kind) -> Option<v1::Override> {
    let (_, next) = parameters_of(asset)?;
    matches!(kind, Kind::RiskOverride(values) if values.lasting).then(|| v1::Override {
        margin_rates: next.margin_rates.clone(),
        interest_risk_rates: next.interest_risk_rates.clone(),
        ..Default::default()
    })
}

fn override_effect(
    asset: &AssetState,
    message: &v1::Override,
    replaces: Option<&v1::Override>,
) -> Result<Effect, Faults> {
    let mut values = read_override(message)?;
    // An override survives a session, and so may outlive a contract that it names.
    values
        .contracts
        .retain(|code, _| asset.bounds().contract(code).is_some());
    if values.is_empty() {
        return Err(Fault::precondition("contracts", "", "have all expired").into());
    }
    let (mut for_next, mut concerns) = (values.clone(), Vec::new());
    if values.lasting {
        let known = replaces.map(read_override).transpose()?.unwrap_or_default();
        let (current, next) = (
            asset.definition().parameters(),
            asset.next_definition().parameters(),
        );
        let margins = [&current.margin_rates, &next.margin_rates];
        let curves = [&current.interest_risk_rates, &next.interest_risk_rates];
        concerns.extend(spare_newer(
            "margin_rates",
            &mut for_next.margin_rates,
            known.margin_rates,
            margins,
        ));
        concerns.extend(spare_newer(
            "interest_risk_rates",
            &mut for_next.interest_risk_rates,
            known.interest_risk_rates,
            curves,
        ));
    }
    let rewrite = |definition: &AssetDefinition, values: &Override| {
        let mut parameters = definition.parameters().clone();
        values.write_into(&mut parameters);
        definition.with_parameters(parameters)
    };
    Ok(Effect {
        bounds: asset.bounds().overridden(asset.definition(), &values)?,
        current: rewrite(asset.definition(), &values)?,
        next: rewrite(asset.next_definition(), &for_next)?,
        reason: HaltReason::Override,
        concerns,
    })
}

/// Withdraws a lasting value from the next session if a rate has become pending that its proposer could not know.
fn spare_newer<T: PartialEq>(
    field: &str,
    lasting: &mut Option<T>,
    known: Option<T>,
    [current, next]: [&T; 2],
) -> Option<Concern> {
    lasting.as_ref().filter(|&value| value != next)?;
    let code = match (next != current, known.is_some_and(|known| known != *next)) {
        (false, false) => return None,
        (true, true) => {
            *lasting = None;
            ConcernCode::PendingRateKept
        }
        _ => ConcernCode::RateReplaced,
    };
    Some(Concern::new(code).with("field", field))
}

/// The bounds that a change would give now, if it is one that moves bounds, and the concerns that it would raise.
pub(super) fn preview(
    draft: &Draft,
    asset: &AssetState,
    proposal: &Proposal,
) -> Result<(Option<v1::AssetBounds>, Vec<Concern>), Faults> {
    let Some(effect) = effect(asset, proposal)? else {
        return Ok((None, Vec::new()));
    };
    let bounds = draft.write_bounds(
        &effect.current,
        &effect.bounds,
        &asset.published_bounds().adjustments,
    )?;
    Ok((Some(bounds), effect.concerns))
}

/// Publishes an asset's open proposals again wherever the bounds that they would give have changed.
pub(super) fn announce_again(draft: &mut Draft, code: &str) -> Result<(), Faults> {
    let asset = draft.state().asset("asset", code)?.clone();
    for open in asset.proposals() {
        match preview(draft, &asset, open) {
            Ok((bounds, _)) if bounds == open.bounds => {}
            Ok((bounds, _)) => draft.emit(
                code,
                [Body::Proposal(Proposal {
                    bounds,
                    ..open.clone()
                })],
            )?,
            Err(faults) => lapse(draft, open, faults)?,
        }
    }
    Ok(())
}

/// A session has applied all that was pending, so a recalculation could only take some of it back.
pub(super) fn after_session(draft: &mut Draft, code: &str) -> Result<(), Faults> {
    let is_pinned = |open: &&Proposal| matches!(change_of(open), Some(Kind::Recalculation(it)) if it.parameters.is_some());
    let overtaken = draft.state().proposals_of(code).filter(is_pinned);
    let closed: Vec<_> = overtaken
        .map(|open| Body::Proposal(lapsed(open, "a session applied the parameters first")))
        .collect();
    draft.emit(code, closed)?;
    announce_again(draft, code)
}

/// Does all whose time has come, earliest first: announced changes apply, unapproved ones lapse, and halts end.
pub(super) fn fall_due(draft: &mut Draft) -> Result<(), Faults> {
    let state = draft.state().clone();
    let mut due: Vec<_> = state
        .proposal_deadlines()
        .filter(|&(time, _)| time <= draft.now())
        .collect();
    due.sort_by_key(|&(time, open)| (time, open.id, &open.asset));
    let (unapproved, announced): (Vec<_>, Vec<_>) = due
        .into_iter()
        .map(|(_, open)| open)
        .partition(|open| open.state() == ProposalState::Proposed);
    for open in unapproved {
        draft.raise(
            &open.asset,
            Concern::new(ConcernCode::ProposalExpired).with("id", open.id),
        );
        draft.emit(
            &open.asset,
            [Body::Proposal(lapsed(open, "nobody approved it in time"))],
        )?;
    }
    let (commands, changes): (Vec<_>, Vec<_>) = announced
        .into_iter()
        .partition(|open| open.asset.is_empty());
    apply_all(draft, &changes)?;
    halt::resume_due(draft)?;
    commands
        .into_iter()
        .try_for_each(|open| second_operator::apply(draft, open))
}

/// Applies changes in order. The first of each asset depends on no other, so those are computed in parallel.
pub(super) fn apply_all(draft: &mut Draft, changes: &[&Proposal]) -> Result<(), Faults> {
    let mut changed = BTreeSet::new();
    let firsts: Vec<_> = changes
        .iter()
        .filter(|open| changed.insert(&open.asset))
        .collect();
    let mut prepared: BTreeMap<_, _> = firsts
        .par_iter()
        .with_min_len(super::ASSETS_A_TASK)
        .map(|open| (&open.asset, prepare(draft, open)))
        .collect();
    let announces_once = draft.rules().announces_once();
    for &change in changes {
        let is_first = prepared.contains_key(&change.asset);
        // An earlier change of the same asset may have republished this one, or made it lapse.
        let again = || {
            draft
                .state()
                .proposals_of(&change.asset)
                .find(|open| open.id == change.id)
                .cloned()
        };
        let Some(open) = is_first.then(|| change.clone()).or_else(again) else {
            continue;
        };
        match prepared
            .remove(&change.asset)
            .unwrap_or_else(|| prepare(draft, &open))
        {
            Ok(prepared) => apply(draft, &open, prepared)?,
            Err(faults) => {
                lapse(draft, &open, faults)?;
                continue;
            }
        }
        if !announces_once {
            announce_again(draft, &open.asset)?;
        }
    }
    changed
        .into_iter()
        .filter(|_| announces_once)
        .try_for_each(|code| announce_again(draft, code))
}

/// A change's effect, with the events for its parameters and bounds.
type Prepared = (Effect, Vec<Body>);

fn prepare(draft: &Draft, announced: &Proposal) -> Result<Prepared, Faults> {
    let asset = draft.state().asset("asset", &announced.asset)?;
    let effect = effect(asset, announced)?
        .ok_or_else(|| Fault::invalid("change", announced.id, "has no effective time"))?;
    let definition = draft.definition_event(Some(asset), &effect.current, &effect.next);
    let bounds = draft.bounds_event(
        &effect.current,
        &effect.bounds,
        &asset.published_bounds().adjustments,
        None,
    )?;
    Ok((effect, definition.into_iter().chain([bounds]).collect()))
}

/// The halt, then the new parameters and bounds, then the proposal's end.
fn apply(
    draft: &mut Draft,
    announced: &Proposal,
    (effect, events): Prepared,
) -> Result<(), Faults> {
    let asset = draft.state().asset("asset", &announced.asset)?.clone();
    halt::halt(draft, &asset, effect.reason)?;
    draft.raise_all(asset.code(), effect.concerns);
    let applied = Body::Proposal(in_state(announced, ProposalState::Applied));
    draft.emit(asset.code(), events.into_iter().chain([applied]))
}
