//! A shift, or several for a gap, requested outright or triggered by an order: the halt, then the new bounds.

use super::{Draft, halt, timed_change};
use crate::engine::AssetState;
use crate::market::{Fault, Faults, Price};
use crate::proto::journal;
use crate::proto::v1::{HaltReason, ShiftRequest};
use crate::risk::{AssetBounds, Direction, Shift};
use crate::wire::bounds::read_shift;
use crate::wire::{check_reason, parse};

pub(super) fn shift(draft: &mut Draft, command: &journal::Shift) -> Result<(), Faults> {
    let request = command
        .request
        .as_ref()
        .ok_or_else(|| Fault::missing("request"))?;
    let mut faults = Faults::default();
    let asset = faults
        .keep(draft.state().asset("asset", &request.asset))
        .cloned();
    let shift = faults.keep(read_shift(request.direction, request.spread.as_deref()));
    faults.keep(check_reason(&request.reason));
    let (asset, shift) = faults.finish(asset.zip(shift))?;

    let code = asset.code();
    let bounds = shifted(&asset, &shift, request).map_err(|fault| fault.of_asset(code))?;
    halt::halt(
        draft,
        &asset,
        if shift.spread.is_some() {
            HaltReason::SpreadShift
        } else {
            HaltReason::FuturesShift
        },
    )?;
    let event = draft.bounds_event(
        asset.definition(),
        &bounds,
        &asset.published_bounds().adjustments,
        command.trigger.as_ref(),
    )?;
    draft.emit(code, [event])?;
    timed_change::announce_again(draft, code)
}

/// The bounds after as many shifts as the request asks for. The cap ends any loop here.
fn shifted(
    asset: &AssetState,
    shift: &Shift,
    request: &ShiftRequest,
) -> Result<AssetBounds, Fault> {
    let once = |bounds: &AssetBounds| bounds.shifted(asset.definition(), shift);
    if let Some(contract) = request
        .contract
        .as_ref()
        .filter(|_| request.to_price.is_none() || shift.spread.is_some())
    {
        return Err(Fault::invalid(
            "contract",
            contract,
            "is only for to_price, in a shift of the futures",
        ));
    }
    let price: Price = match (request.count, &request.to_price) {
        (Some(0), _) => return Err(Fault::invalid("count", 0, "must be positive")),
        (Some(count), Some(_)) => {
            return Err(Fault::invalid(
                "count",
                count,
                "must be absent if to_price is given",
            ));
        }
        (count, None) => {
            return (1..count.unwrap_or(1))
                .try_fold(once(asset.bounds())?, |bounds, _| once(&bounds));
        }
        (None, Some(price)) => parse(price).map_err(|fault| fault.under("to_price"))?,
    };
    let mut bounds = once(asset.bounds())?;
    let edge = |bounds: &AssetBounds| {
        let corridor = match (&shift.spread, &request.contract) {
            (Some(code), _) => bounds
                .spreads
                .iter()
                .find(|entry| entry.spread == *code)
                .map(|entry| entry.corridor),
            (None, Some(code)) => bounds.contract(code).map(|entry| entry.corridor),
            (None, None) => bounds.contracts.first().map(|entry| entry.corridor),
        };
        let code = request.contract.as_deref().unwrap_or_default();
        let corridor = corridor.ok_or_else(|| {
            Fault::not_found("contract", code, "is not a listed contract of the asset")
        })?;
        Ok::<_, Fault>(match shift.direction {
            Direction::Up => (price <= corridor.upper, "above", corridor.upper),
            Direction::Down => (price >= corridor.lower, "below", corridor.lower),
        })
    };
    if let (true, side, bound) = edge(asset.bounds())? {
        return Err(Fault::precondition(
            "to_price",
            price,
            format!("is not {side} the corridor, which ends at {bound}"),
        ));
    }
    while !edge(&bounds)?.0 {
        bounds = once(&bounds)?;
    }
    Ok(bounds)
}
