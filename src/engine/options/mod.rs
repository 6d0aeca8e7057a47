//! Option series as live state.

use super::decide::Draft;
use super::{AssetState, Duty, EngineSettings};
use crate::market::{Code, Fault, Faults, Price};
use crate::proto::journal::VolatilityCommand;
use crate::proto::v1::{self, event::Body};
use crate::risk::AssetBounds;

/// How curves are fitted and when they are published.
#[derive(Debug, Clone, Default, PartialEq, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct VolatilitySettings {}

/// One asset's option series. A clone must be cheap.
#[derive(Debug, Clone, Default)]
pub(crate) struct AssetOptions {}

impl AssetOptions {
    pub(super) fn apply(&mut self, _body: &Body) -> Result<(), Faults> {
        Err(Fault::invalid("event", "", "does not belong to an asset").into())
    }

    pub(super) fn snapshot(&self) -> Vec<Body> {
        Vec::new()
    }

    pub(super) fn series_codes(&self) -> impl Iterator<Item = &Code> {
        std::iter::empty()
    }

    /// Whether the feed may report orders on this strike of this series.
    pub(super) fn lists(&self, _series: &str, _strike: Price) -> bool {
        false
    }
}

pub(super) fn document_key(_body: &Body) -> Option<String> {
    None
}

pub(super) fn decide(_draft: &mut Draft, _command: &VolatilityCommand) -> Result<(), Faults> {
    Ok(())
}

/// The events that a session adds for one asset's options, given the asset before it and its new bounds.
pub(super) fn settle(
    _asset: &AssetState,
    _bounds: &AssetBounds,
    _date: jiff::civil::Date,
    _now: jiff::Timestamp,
) -> Result<Vec<Body>, Faults> {
    Ok(Vec::new())
}

/// The events that would set a manual curve now. They are tried when it is proposed and emitted when it is approved.
pub(super) fn set_manual_curve(
    _draft: &Draft,
    _asset: &AssetState,
    _curve: &v1::ManualCurve,
) -> Result<Vec<Body>, Faults> {
    Ok(Vec::new())
}

pub(super) fn duties(_settings: &EngineSettings) -> Vec<Box<dyn Duty>> {
    Vec::new()
}
