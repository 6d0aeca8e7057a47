//! The life of a proposal: proposed, approved by a second operator, announced, and applied or withdrawn.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use rayon::prelude::*;

use super::{Draft, concerns, second_operator, session, timed_change};
use crate::engine::AssetState;
use crate::engine::decide::options;
use crate::market::limits::{MAX_ASSETS, MAX_UNAPPROVED};
use crate::market::{Fault, FaultKind, Faults, Phase};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Proposal, ProposalState};
use crate::wire::bounds::read_override;
use crate::wire::settlement::{read_manual_price, read_manual_spot};
use crate::wire::{Concern, check_reason, read_list, read_time, require_reason, write_time};

/// The least notice of an override or a recalculation (section 5).
pub(super) const MIN_NOTICE: SignedDuration = SignedDuration::from_mins(15);
const MAX_NOTICE: SignedDuration = SignedDuration::from_hours(7 * 24);
/// Open proposals of one asset.
const MAX_OPEN_PROPOSALS: usize = 256;

pub(super) fn change_of(proposal: &Proposal) -> Option<&Kind> {
    proposal.change.as_ref()?.kind.as_ref()
}

pub(super) fn in_state(proposal: &Proposal, state: ProposalState) -> Proposal {
    Proposal {
        state: state.into(),
        ..proposal.clone()
    }
}

pub(super) fn lapsed(proposal: &Proposal, reason: impl Into<String>) -> Proposal {
    Proposal {
        closing_reason: Some(reason.into()),
        ..in_state(proposal, ProposalState::Lapsed)
    }
}

/// Closes a proposal that can no longer apply, and says so.
pub(super) fn lapse(draft: &mut Draft, open: &Proposal, faults: Faults) -> Result<(), Faults> {
    let concern = Concern::new(v1::ConcernCode::ProposalLapsed).with("id", open.id);
    draft.raise(&open.asset, concern.because(&faults));
    draft.emit(
        &open.asset,
        [Body::Proposal(lapsed(open, faults.to_string()))],
    )
}

pub(super) fn propose(draft: &mut Draft, request: &v1::ProposeRequest) -> Result<(), Faults> {
    let mut faults = Faults::default();
    let asset = faults
        .keep(draft.state().asset("asset", &request.asset))
        .cloned();
    let kind = faults.keep(
        request
            .change
            .as_ref()
            .and_then(|change| change.kind.as_ref())
            .ok_or_else(|| Fault::missing("change")),
    );
    faults.keep(require_reason(&request.reason));
    match (kind, request.effective_time) {
        (Some(Kind::ManualPrice(_) | Kind::ManualSpot(_) | Kind::ManualCurve(_)), Some(time)) => {
            faults.add(Fault::invalid(
                "effective_time",
                time,
                "is for overrides only",
            ))
        }
        _ => drop(faults.keep(effective_time(draft, request.effective_time))),
    }
    if let Some((asset, kind)) = asset.as_ref().zip(kind) {
        faults.keep(
            check_change(draft, asset, kind)
                .map_err(|found| found.under("change").of_asset(asset.code())),
        );
    }
    let (asset, kind) = faults.finish(asset.zip(kind))?;

    let (proposal, concerns) = new_proposal(draft, &asset, kind.clone(), &request.reason)?;
    draft.raise_all(asset.code(), concerns);
    draft.emit(
        asset.code(),
        [Body::Proposal(Proposal {
            effective_time: request.effective_time,
            ..proposal
        })],
    )
}

fn check_change(draft: &Draft, asset: &AssetState, kind: &Kind) -> Result<(), Faults> {
    let (field, checked) = match kind {
        Kind::RiskOverride(values) => ("risk_override", check_override(asset, values)),
        Kind::ManualPrice(manual) => ("manual_price", check_manual_price(draft, asset, manual)),
        Kind::ManualSpot(manual) => (
            "manual_spot",
            read_manual_spot(manual, asset.next_definition())
                .map(drop)
                .map_err(Faults::from),
        ),
        Kind::ManualCurve(curve) => (
            "manual_curve",
            options::set_manual_curve(draft, asset, curve).map(drop),
        ),
        Kind::Command(_) => (
            "command",
            Err(Fault::invalid("", "", "is proposed by sending it, in strict mode").into()),
        ),
        Kind::Recalculation(_) => (
            "recalculation",
            Err(Fault::invalid("", "", "is asked for with Recalculate").into()),
        ),
    };
    checked.map_err(|faults| faults.under(field))
}

fn check_override(asset: &AssetState, message: &v1::Override) -> Result<(), Faults> {
    let values = read_override(message)?;
    if values.is_empty() {
        return Err(Fault::invalid(
            "",
            "",
            "must set margin rates, interest-risk rates or a contract's own",
        )
        .into());
    }
    asset
        .bounds()
        .overridden(asset.definition(), &values)
        .map(drop)
}

fn check_manual_price(
    draft: &Draft,
    asset: &AssetState,
    message: &v1::ManualPrice,
) -> Result<(), Faults> {
    if session::settle_finally(draft, asset, message)?.is_some() {
        return Ok(());
    }
    let (code, manual) = read_manual_price(message)?;
    let definition = asset.next_definition();
    let contract = definition
        .contract(&code)
        .ok_or_else(|| Fault::not_found("contract", &code, "is not a contract of the asset"))?;
    Ok(contract
        .check_price(definition.has_floor(), manual.price)
        .map_err(|fault| fault.under("price"))?)
}

fn new_proposal(
    draft: &Draft,
    asset: &AssetState,
    kind: Kind,
    reason: &str,
) -> Result<(Proposal, Vec<Concern>), Faults> {
    let of_asset = |faults: Faults| faults.of_asset(asset.code());
    Fault::check_limit(
        "open proposals",
        asset.proposals().len() + 1,
        MAX_OPEN_PROPOSALS,
    )
    .map_err(|fault| of_asset(fault.into()))?;
    let mut concerns = concerns::of_change(draft, asset, &kind);
    let mut proposal = Proposal {
        replaces: timed_change::replaced_by(asset, &kind)
            .filter(|_| draft.rules().pins_proposals()),
        ..blank(draft, asset.code(), kind, reason)
    };
    let (bounds, more) = timed_change::preview(draft, asset, &proposal).map_err(of_asset)?;
    proposal.bounds = bounds;
    concerns.extend(more);
    Ok((proposal, concerns))
}

/// A proposal by the draft's caller, with nothing worked out.
pub(super) fn blank(draft: &Draft, asset: &str, kind: Kind, reason: &str) -> Proposal {
    Proposal {
        id: draft.state().sequence(),
        asset: asset.to_owned(),
        change: Some(v1::Change { kind: Some(kind) }),
        state: ProposalState::Proposed.into(),
        reason: reason.to_owned(),
        proposer: draft.caller().name.clone(),
        propose_time: Some(write_time(draft.now())),
        expire_time: draft
            .rules()
            .pins_proposals()
            .then(|| write_time(draft.now() + MAX_UNAPPROVED)),
        ..Default::default()
    }
}

/// When a change that is announced now may apply.
fn effective_time(
    draft: &Draft,
    wanted: Option<prost_types::Timestamp>,
) -> Result<Timestamp, Fault> {
    let earliest = draft.now() + MIN_NOTICE;
    let local = |time: Timestamp| {
        format!(
            "{:.0}",
            time.display_with_offset(draft.state().calendar().time_zone.to_offset(time))
        )
    };
    match wanted
        .map(read_time)
        .transpose()
        .map_err(|fault| fault.under("effective_time"))?
    {
        None => Ok(earliest),
        Some(time) if time < earliest => Err(Fault::precondition(
            "effective_time",
            local(time),
            format!(
                "gives less than 15 minutes' notice; the earliest is {}",
                local(earliest)
            ),
        )),
        Some(time) if time > draft.now() + MAX_NOTICE => Err(Fault::invalid(
            "effective_time",
            local(time),
            "must be at most a week ahead",
        )),
        Some(time) => Ok(time),
    }
}

/// The open proposals with this id. Only a recalculation has more than one.
pub(super) fn find(draft: &Draft, id: u64) -> Result<Vec<Proposal>, Fault> {
    let state = draft.state();
    let all = state
        .proposals_of("")
        .chain(state.assets().flat_map(|asset| asset.proposals()));
    let found: Vec<_> = all.filter(|open| open.id == id).cloned().collect();
    if found.is_empty() {
        Err(Fault::not_found(
            "proposal_id",
            id,
            "is not an open proposal",
        ))
    } else {
        Ok(found)
    }
}

pub(super) fn approve(draft: &mut Draft, request: &v1::ApproveRequest) -> Result<(), Faults> {
    let open = find(draft, request.proposal_id)?.swap_remove(0);
    let caller = draft.caller();
    if open.state() != ProposalState::Proposed {
        return Err(
            Fault::precondition("proposal_id", open.id, "has been announced already").into(),
        );
    }
    if caller.is_authenticated && caller.name == open.proposer {
        let rule = format!(
            "was proposed by {}, and needs a second operator's approval",
            open.proposer
        );
        return Err(Fault::new(FaultKind::Forbidden, "proposal_id", open.id, rule).into());
    }

    let mut approved = Proposal {
        approver: Some(caller.name.clone()),
        expire_time: None,
        ..in_state(&open, ProposalState::Announced)
    };
    if open.asset.is_empty() {
        return second_operator::approve(draft, approved);
    }
    let asset = draft.state().asset("asset", &open.asset)?.clone();
    if let Some(kind) = change_of(&open).filter(|_| draft.rules().pins_proposals()) {
        check_change(draft, &asset, kind)
            .map_err(|faults| faults.under("change").of_asset(asset.code()))?;
        draft.raise_all(asset.code(), concerns::of_change(draft, &asset, kind));
        draft.raise_all(asset.code(), timed_change::preview(draft, &asset, &open)?.1);
    }
    let mut consequences = Vec::new();
    match change_of(&open) {
        Some(Kind::ManualCurve(curve)) => {
            approved.set_state(ProposalState::Applied);
            consequences = options::set_manual_curve(draft, &asset, curve)?;
        }
        Some(manual @ (Kind::ManualPrice(_) | Kind::ManualSpot(_))) => {
            let is_rival = |other: &&Proposal| {
                other.state() == ProposalState::Announced
                    && match (manual, change_of(other)) {
                        (Kind::ManualPrice(manual), Some(Kind::ManualPrice(rival))) => {
                            rival.contract == manual.contract
                        }
                        (Kind::ManualSpot(_), Some(Kind::ManualSpot(_))) => true,
                        _ => false,
                    }
            };
            let replaced = asset.proposals().filter(is_rival);
            consequences.extend(replaced.map(|rival| {
                Body::Proposal(lapsed(rival, format!("proposal {} replaced it", open.id)))
            }));
            if let Kind::ManualPrice(price) = manual
                && let Some(last) = session::settle_finally(draft, &asset, price)?
            {
                approved.set_state(ProposalState::Applied);
                consequences.push(last);
            }
        }
        _ => {
            approved.effective_time = Some(write_time(effective_time(draft, open.effective_time)?))
        }
    }
    draft.emit(
        asset.code(),
        [Body::Proposal(approved)].into_iter().chain(consequences),
    )
}

pub(super) fn cancel(draft: &mut Draft, request: &v1::CancelRequest) -> Result<(), Faults> {
    let mut faults = Faults::default();
    let found = faults.keep(find(draft, request.proposal_id));
    faults.keep(require_reason(&request.reason));
    for open in faults.finish(found)? {
        let cancelled = Proposal {
            closing_reason: Some(request.reason.clone()),
            ..in_state(&open, ProposalState::Cancelled)
        };
        draft.emit(&open.asset, [Body::Proposal(cancelled)])?;
    }
    Ok(())
}

pub(super) fn recalculate(
    draft: &mut Draft,
    request: &v1::RecalculateRequest,
) -> Result<(), Faults> {
    let state = draft.state().clone();
    let mut faults = Faults::default();
    let named = faults.keep_under(
        "assets",
        read_list(&request.assets, MAX_ASSETS, |code| state.asset("", code)),
    );
    let effective_time = faults.keep(effective_time(draft, request.effective_time));
    faults.keep(check_reason(&request.reason));
    let (mut assets, effective_time) = faults.finish(named.zip(effective_time))?;

    if request.assets.is_empty() {
        let has_news = |asset: &&Arc<AssetState>| {
            asset.next_definition().parameters() != asset.definition().parameters()
        };
        assets.extend(
            state
                .assets()
                .filter(has_news)
                .filter(|asset| !asset.bounds().contracts.is_empty()),
        );
    }
    if assets.is_empty() {
        return Err(Fault::precondition(
            "assets",
            "",
            "is empty, and no asset has pending parameters",
        )
        .into());
    }
    assets.sort_by_key(|asset| asset.code());
    assets.dedup_by_key(|asset| asset.code());

    let announce = |asset: &&Arc<AssetState>| {
        let kind = timed_change::recalculation(draft, asset);
        let (new, concerns) = new_proposal(draft, asset, kind, &request.reason)?;
        let needs_no_notice =
            !draft.context.is_strict && state.phase(asset, draft.now()) != Phase::Trading;
        let is_at_once = request.effective_time.is_none() && needs_no_notice;
        let announced = Proposal {
            state: ProposalState::Announced.into(),
            effective_time: Some(write_time(if is_at_once {
                draft.now()
            } else {
                effective_time
            })),
            expire_time: None,
            ..new
        };
        Ok::<_, Faults>((announced, concerns, is_at_once))
    };
    let results: Vec<_> = assets
        .par_iter()
        .with_min_len(super::ASSETS_A_TASK)
        .map(announce)
        .collect();
    let mut faults = Faults::default();
    let sound: Vec<_> = results
        .into_iter()
        .filter_map(|result| faults.keep(result))
        .collect();
    faults.check()?;
    for run in sound.chunk_by(|one, other| one.2 == other.2) {
        let mut at_once = Vec::new();
        for (announced, concerns, is_at_once) in run {
            draft.raise_all(&announced.asset, concerns.iter().cloned());
            match is_at_once {
                true => at_once.push(announced),
                false => draft.emit(&announced.asset, [Body::Proposal(announced.clone())])?,
            }
        }
        timed_change::apply_all(draft, &at_once)?;
    }
    Ok(())
}
