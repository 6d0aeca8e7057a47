//! Option series as live state (section 6): their listing, their curves and their settlement.

mod continual;
mod listing;
mod manual;
mod quotes;
mod refit;
mod refitter;
mod settings;
mod settlement;
mod state;

pub(super) use self::manual::set_manual_curve;
pub(crate) use self::refitter::Refitter;
pub(crate) use self::settings::VolatilitySettings;
pub(super) use self::settlement::{settle, settlement_warning};
pub(crate) use self::state::{AssetOptions, Series};
use super::{Draft, Duty, EngineSettings};
use crate::market::{Fault, Faults};
use crate::proto::journal::VolatilityCommand;
use crate::proto::journal::volatility_command::Kind;
use crate::proto::v1::event::Body;

/// Series of one base asset.
const MAX_ASSET_SERIES: usize = 200;
/// Series in one command.
const MAX_COMMAND_SERIES: usize = 5_000;
/// Listed strikes of all the series in one command.
const MAX_COMMAND_STRIKES: usize = 200_000;

pub(super) fn document_key(body: &Body) -> Option<String> {
    match body {
        Body::Series(series) => series
            .definition
            .as_ref()
            .map(|definition| definition.code.clone()),
        Body::Curve(curve) => Some(curve.series.clone()),
        Body::OptionSettlement(settlement) => Some(settlement.series.clone()),
        _ => None,
    }
}

/// A live refit does not come this way, since it must not run on the committer: see [`Refitter`].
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

pub(super) fn duties(_settings: &EngineSettings) -> Vec<Box<dyn Duty>> {
    vec![Box::new(continual::Refits::default())]
}
