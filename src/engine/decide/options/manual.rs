//! Curves that are set by hand, and their release (section 6.8).

use super::refit::Task;
use super::without_book;
use crate::engine::{AssetState, Draft};
use crate::market::{Fault, Faults};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, FitOutcome};
use crate::wire::volatility::read_parameters;
use crate::wire::{require_reason, required};

/// The events that would set a manual curve now, at the F of the series' last curve. They are tried
/// when it is proposed and emitted when it is approved.
pub(in crate::engine) fn set_manual_curve(
    draft: &Draft,
    asset: &AssetState,
    manual: &v1::ManualCurve,
) -> Result<Vec<Body>, Faults> {
    let mut faults = Faults::default();
    let of_this_asset = |_| {
        asset.options().find(&manual.series).ok_or_else(|| {
            Fault::not_found("series", &manual.series, "is not a series of the asset")
        })
    };
    let series = faults.keep(
        draft
            .state()
            .series("series", &manual.series)
            .and_then(of_this_asset),
    );
    let parameters = faults.keep_under("parameters", required(manual.parameters, read_parameters));
    let (series, parameters) = faults.finish(series.zip(parameters))?;
    if series.has_expired(draft.now()) {
        return Err(Fault::precondition("series", series.code(), "has expired").into());
    }

    let quotes = v1::SeriesQuotes {
        forward: Some(series.curve().forward.clone()),
        ..without_book(asset, series)
    };
    let curve = Task::new(draft.state(), draft.rules(), &quotes, draft.now())?
        .assess_alone(FitOutcome::Manual, Some(parameters))?;
    if curve.report.as_ref().is_some_and(|report| !report.monotone) {
        let rule = format!(
            "give a curve that is not monotone at F = {}: calls must not rise with the strike, nor puts fall",
            curve.forward
        );
        return Err(Fault::precondition("parameters", "", rule).into());
    }
    Ok(vec![Body::Curve(v1::Curve {
        change_sequence: draft.state().sequence(),
        ..curve
    })])
}

pub(super) fn release(draft: &mut Draft, request: &v1::ReleaseCurveRequest) -> Result<(), Faults> {
    let state = draft.state().clone();
    let mut faults = Faults::default();
    let found = faults.keep(state.series("series", &request.series));
    faults.keep(require_reason(&request.reason));
    let (asset, series) = faults.finish(found)?;
    if !series.is_manual() {
        return Err(
            Fault::precondition("series", series.code(), "has no manual curve")
                .of_asset(asset.code())
                .into(),
        );
    }
    let curve = v1::Curve {
        outcome: FitOutcome::Released.into(),
        change_sequence: state.sequence(),
        ..series.curve().clone()
    };
    draft.emit(asset.code(), [Body::Curve(curve)])
}
