//! The life of a proposal: proposed, approved by a second operator, announced, and applied or withdrawn.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::{Draft, timed_change};
use crate::engine::{AssetState, options};
use crate::market::limits::MAX_ASSETS;
use crate::market::{Fault, FaultKind, Faults, Phase};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, Proposal, ProposalState};
use crate::wire::bounds::read_override;
use crate::wire::settlement::read_manual_price;
use crate::wire::{check_reason, read_list, read_time, require_reason, write_time};

/// The least notice of an override or a recalculation (section 5).
const MIN_NOTICE: SignedDuration = SignedDuration::from_mins(15);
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
        (Some(Kind::ManualPrice(_) | Kind::ManualCurve(_)), Some(time)) => faults.add(
            Fault::invalid("effective_time", time, "is for overrides only"),
        ),
        _ => drop(faults.keep(effective_time(draft, request.effective_time))),
    }
    if let Some((asset, kind)) = asset.as_ref().zip(kind) {
        faults.keep(
            check_change(draft, asset, kind)
                .map_err(|found| found.under("change").of_asset(asset.code())),
        );
    }
    let (asset, kind) = faults.finish(asset.zip(kind))?;

    let proposal = new_proposal(draft, &asset, kind.clone(), &request.reason)?;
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
        Kind::ManualPrice(manual) => ("manual_price", check_manual_price(asset, manual)),
        Kind::ManualCurve(curve) => (
            "manual_curve",
            options::set_manual_curve(draft, asset, curve).map(drop),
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

fn check_manual_price(asset: &AssetState, message: &v1::ManualPrice) -> Result<(), Faults> {
    let (code, manual) = read_manual_price(message)?;
    let definition = asset.next_definition();
    let contract = definition
        .contract(&code)
        .ok_or_else(|| Fault::not_found("contract", &code, "is not a contract of the asset"))?;
    Ok(contract
        .check_price(definition.kind(), manual.price)
        .map_err(|fault| fault.under("price"))?)
}

fn new_proposal(
    draft: &Draft,
    asset: &AssetState,
    kind: Kind,
    reason: &str,
) -> Result<Proposal, Faults> {
    let of_asset = |faults: Faults| faults.of_asset(asset.code());
    Fault::check_limit(
        "open proposals",
        asset.proposals().len() + 1,
        MAX_OPEN_PROPOSALS,
    )
    .map_err(|fault| of_asset(fault.into()))?;
    Ok(Proposal {
        id: draft.state().sequence(),
        asset: asset.code().to_string(),
        bounds: timed_change::preview(asset, &kind).map_err(of_asset)?,
        change: Some(v1::Change { kind: Some(kind) }),
        state: ProposalState::Proposed.into(),
        reason: reason.to_owned(),
        proposer: draft.caller().name.clone(),
        propose_time: Some(write_time(draft.now())),
        ..Default::default()
    })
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

/// The open proposals with this id, each with its asset. Only a recalculation has more than one.
fn find(draft: &Draft, id: u64) -> Result<Vec<(Arc<AssetState>, Proposal)>, Fault> {
    let of_asset = |asset: &Arc<AssetState>| {
        asset
            .proposals()
            .find(|open| open.id == id)
            .map(|open| (Arc::clone(asset), open.clone()))
    };
    let found: Vec<_> = draft.state().assets().filter_map(of_asset).collect();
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
    let (asset, open) = find(draft, request.proposal_id)?.swap_remove(0);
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
        ..in_state(&open, ProposalState::Announced)
    };
    let mut consequences = Vec::new();
    match change_of(&open) {
        Some(Kind::ManualCurve(curve)) => {
            approved.set_state(ProposalState::Applied);
            consequences = options::set_manual_curve(draft, &asset, curve)?;
        }
        Some(Kind::ManualPrice(manual)) => {
            let is_rival = |other: &&Proposal| {
                other.state() == ProposalState::Announced
                    && matches!(change_of(other), Some(Kind::ManualPrice(rival)) if rival.contract == manual.contract)
            };
            let replaced = asset.proposals().filter(is_rival);
            consequences.extend(replaced.map(|rival| {
                Body::Proposal(lapsed(rival, format!("proposal {} replaced it", open.id)))
            }));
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
    for (asset, open) in faults.finish(found)? {
        let cancelled = Proposal {
            closing_reason: Some(request.reason.clone()),
            ..in_state(&open, ProposalState::Cancelled)
        };
        draft.emit(asset.code(), [Body::Proposal(cancelled)])?;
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

    let mut faults = Faults::default();
    for asset in assets {
        let Some(new) = faults.keep(new_proposal(
            draft,
            asset,
            Kind::Recalculation(v1::Recalculation {}),
            &request.reason,
        )) else {
            continue;
        };
        let is_at_once =
            request.effective_time.is_none() && state.phase(asset, draft.now()) != Phase::Trading;
        let time = if is_at_once {
            draft.now()
        } else {
            effective_time
        };
        let announced = Proposal {
            effective_time: Some(write_time(time)),
            ..in_state(&new, ProposalState::Announced)
        };
        match is_at_once {
            true => timed_change::apply(draft, &announced)?,
            false => draft.emit(asset.code(), [Body::Proposal(announced)])?,
        }
    }
    faults.check()
}
