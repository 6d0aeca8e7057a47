//! Taking out an asset or a contract that was entered by mistake.

use super::proposal::{change_of, lapsed};
use super::{Draft, halt, timed_change};
use crate::engine::AssetState;
use crate::market::{AssetDefinition, Fault, Faults};
use crate::proto::v1::change::Kind;
use crate::proto::v1::delist_request::Subject;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ConcernCode, HaltReason};
use crate::risk::AssetBounds;
use crate::wire::{Concern, require_reason, write_time};

pub(super) fn delist(draft: &mut Draft, request: &v1::DelistRequest) -> Result<(), Faults> {
    let (state, mut faults) = (draft.state(), Faults::default());
    let found = faults.keep(match &request.subject {
        Some(Subject::Asset(code)) => state
            .asset("asset", code)
            .map(|asset| (asset.clone(), None)),
        Some(Subject::Contract(code)) => state
            .asset_of_contract("contract", code)
            .map(|asset| (asset.clone(), Some(code))),
        None => Err(Fault::missing("asset or contract")),
    });
    faults.keep(require_reason(&request.reason));
    let (asset, contract) = faults.finish(found)?;
    let (field, code) = contract.map_or(("asset", &**asset.code()), |code| ("contract", code));

    let is_leaving = |future: &str| contract.is_none_or(|code| code == future);
    if let Some(series) = asset
        .options()
        .series()
        .find(|series| is_leaving(&series.terms().future))
    {
        let rule = format!(
            "has option series, such as {}; delist those first",
            series.code()
        );
        return Err(Fault::precondition(field, code, rule).into());
    }
    // The engine knows no positions, but members can hold only what has been open for trading.
    if asset
        .settlement()
        .is_some_and(|last| last.prices.iter().any(|price| is_leaving(&price.contract)))
    {
        draft.raise(
            asset.code(),
            Concern::new(ConcernCode::SettledContractDelisted).about(code),
        );
    }
    for open in asset.proposals() {
        if contract.is_none()
            || matches!(change_of(open), Some(Kind::ManualPrice(manual)) if manual.contract == code)
        {
            draft.emit(
                asset.code(),
                [Body::Proposal(lapsed(open, format!("{code} was delisted")))],
            )?;
        }
    }
    match contract {
        Some(code) => {
            delist_contract(draft, &asset, code).map_err(|faults| faults.of_asset(asset.code()))
        }
        None => delist_asset(draft, &asset),
    }
}

/// The rest are renumbered, and their bounds are recalculated for their new Nums.
fn delist_contract(draft: &mut Draft, asset: &AssetState, code: &str) -> Result<(), Faults> {
    let without = |definition: &AssetDefinition| {
        let rest = definition
            .contracts()
            .iter()
            .filter(|contract| *contract.code != *code);
        AssetDefinition::new(
            definition.code().clone(),
            definition.kind(),
            definition.parameters().clone(),
            rest.cloned().collect(),
        )
    };
    let (current, next) = (
        without(asset.definition())?,
        without(asset.next_definition())?,
    );
    let mut events = Vec::from_iter(draft.definition_event(Some(asset), &current, &next));
    if asset.bounds().contract(code).is_some() {
        if current.contracts().is_empty() {
            return Err(Fault::precondition(
                "contract",
                code,
                "is the asset's only one; delist the asset",
            )
            .into());
        }
        // Replacing the last session would bring the contract back.
        events.extend(
            asset
                .session_basis()
                .map(|_| Body::from(v1::SessionBasis::default())),
        );
        let mut rest = asset.bounds().clone();
        rest.contracts.retain(|entry| *entry.contract != *code);
        let bounds = rest.recalculated(&current)?;
        if !keeps_corridors(asset.bounds(), &bounds) {
            halt::halt(draft, asset, HaltReason::Recalculation)?;
        }
        events.push(draft.bounds_event(
            &current,
            &bounds,
            &asset.published_bounds().adjustments,
            None,
        )?);
    }
    draft.emit(asset.code(), events)?;
    timed_change::announce_again(draft, asset.code())
}

/// Whether every instrument that traded before, and still does, has the corridor that it had.
fn keeps_corridors(before: &AssetBounds, after: &AssetBounds) -> bool {
    let futures = after.contracts.iter().all(|new| {
        before
            .contract(&new.contract)
            .is_none_or(|old| old.corridor == new.corridor)
    });
    let spreads = after.spreads.iter().all(|new| {
        before
            .spreads
            .iter()
            .all(|old| old.spread != new.spread || old.corridor == new.corridor)
    });
    futures && spreads
}

fn delist_asset(draft: &mut Draft, asset: &AssetState) -> Result<(), Faults> {
    let code = asset.code();
    if draft
        .state()
        .rates()
        .reference_data()
        .ruonia_asset
        .as_deref()
        == Some(code)
    {
        let rule = "gives the key-rate probabilities; change ruonia_asset first";
        return Err(Fault::precondition("asset", code, rule).into());
    }
    let mut market = draft.state().market().clone();
    for parameters in market.current.iter_mut().chain(&mut market.pending) {
        for group in &mut parameters.inter_contract_groups {
            group.assets.retain(|member| *member != **code);
        }
    }
    if market != *draft.state().market() {
        market.change_sequence = draft.state().sequence();
        draft.emit("", [Body::Market(market)])?;
    }
    // A subscriber that hears only of bounds still learns that there is nothing left to trade.
    let time = Some(write_time(draft.now()));
    let bounds = v1::AssetBounds {
        update_time: time,
        contracts: Vec::new(),
        spreads: Vec::new(),
        ..asset.published_bounds().clone()
    };
    let delisting = v1::Delisting {
        asset: code.to_string(),
        time,
    };
    draft.emit(code, [Body::Bounds(bounds), Body::Delisting(delisting)])
}
