//! Option series (section 6): their listing, their curves and their settlement.

mod listing;
mod manual;
mod prepared;
mod references;
mod refit;
mod settlement;

pub(in crate::engine) use self::manual::set_manual_curve;
pub(crate) use self::prepared::{Prepared, is_conflict, value_curve};
pub(in crate::engine) use self::settlement::{settle, settle_again};
use super::Draft;
use crate::engine::book::without_book;
use crate::engine::state::{AssetOptions, Series};
use crate::market::limits::MAX_ASSET_SERIES;
use crate::market::{Fault, Faults};
use crate::proto::journal::VolatilityCommand;
use crate::proto::journal::volatility_command::Kind;

/// Series in one command.
const MAX_COMMAND_SERIES: usize = 5_000;
/// Listed strikes of all the series in one command.
const MAX_COMMAND_STRIKES: usize = 200_000;

/// A live refit does not come this way, since it must not run on the committer: see [`Prepared`].
pub(super) fn decide(draft: &mut Draft, command: &VolatilityCommand) -> Result<(), Faults> {
    match command
        .kind
        .as_ref()
        .ok_or_else(|| Fault::missing("command"))?
    {
        Kind::ApplySeries(request) => listing::apply(draft, request),
        Kind::Refit(command) => refit::repeat(draft, command),
        Kind::ReleaseCurve(request) => manual::release(draft, request),
    }
}

pub(super) fn stated_reason(command: &VolatilityCommand) -> Option<&String> {
    match command.kind.as_ref()? {
        Kind::ApplySeries(request) => Some(&request.reason),
        Kind::ReleaseCurve(request) => Some(&request.reason),
        Kind::Refit(_) => None,
    }
}
