//! A shift, requested outright or triggered by an order: the halt, then the new bounds.

use super::{Draft, halt, timed_change};
use crate::market::{Fault, Faults};
use crate::proto::journal;
use crate::proto::v1::HaltReason;
use crate::wire::bounds::read_shift;
use crate::wire::check_reason;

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
    let bounds = asset
        .bounds()
        .shifted(asset.definition(), &shift)
        .map_err(|fault| fault.of_asset(code))?;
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
        code,
        &bounds,
        &asset.published_bounds().adjustments,
        command.trigger.as_ref(),
    );
    draft.emit(code, [event])?;
    timed_change::announce_again(draft, code)
}
