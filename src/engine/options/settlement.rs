//! A session's share of the options: it values each series at its future's new price (section 6.9).

use jiff::civil::Date;

use super::Series;
use super::state::future_in;
use crate::engine::{AssetState, Draft};
use crate::market::{Faults, Price};
use crate::proto::v1::{self, event::Body};
use crate::risk::AssetBounds;
use crate::vol::{Chain, Curve, Parameters, Quote};
use crate::wire::volatility::write_parameters;
use crate::wire::{write_date, write_time};

/// The events that a session adds for one asset's options, given the asset before it and its new bounds.
/// A series leaves, as a future does, at the first session dated after its last trading day.
pub(in crate::engine) fn settle(
    draft: &Draft,
    asset: &AssetState,
    bounds: &AssetBounds,
    date: Date,
) -> Result<Vec<Body>, Faults> {
    let event = |series: &Series| match future_in(bounds, &series.terms().future)
        .filter(|_| date <= series.terms().last_trading_day)
    {
        Some(future) => value(draft, series, future.settlement_price, date)
            .map(Body::OptionSettlement)
            .map_err(|faults| faults.under(series.code())),
        None => Ok(series.delisting(draft.state().sequence())),
    };
    asset.options().series().map(event).collect()
}

/// What an orchestrator must know of a session's event, if it settles a series badly.
pub(in crate::engine) fn settlement_warning(event: &Body) -> Option<String> {
    let Body::OptionSettlement(settlement) = event else {
        return None;
    };
    let series = &settlement.series;
    match (settlement.parameters, settlement.monotone) {
        (None, _) => Some(format!(
            "{series} has no curve, so its options have no settlement prices"
        )),
        (Some(_), false) => Some(format!(
            "the curve of {series} is not monotone at the settlement price"
        )),
        (Some(_), true) => None,
    }
}

fn value(
    draft: &Draft,
    series: &Series,
    forward: Price,
    date: Date,
) -> Result<v1::OptionSettlement, Faults> {
    let terms = series.terms();
    let years = terms.years_at(draft.now());
    let mut settlement = v1::OptionSettlement {
        series: series.code().to_string(),
        asset: series.published().asset.clone(),
        date: Some(write_date(date)),
        time: Some(write_time(draft.now())),
        forward: forward.to_string(),
        years,
        ..Default::default()
    };
    let parameters = if series.has_expired(draft.now()) {
        Some(Parameters::EXPIRED)
    } else {
        series.parameters()
    };
    let Some(parameters) = parameters.filter(|_| forward.is_positive()) else {
        return Ok(settlement);
    };

    let curve = Curve::new(parameters, terms.settings.clip, forward.to_f64(), years)?;
    let listed = terms
        .strikes
        .iter()
        .map(|strike| Quote::new(strike.to_f64()))
        .collect();
    settlement.monotone = curve.is_monotone(&Chain::new(forward.to_f64(), years, listed)?);
    settlement.parameters = Some(write_parameters(parameters));
    for strike in &terms.strikes {
        let value = curve.value(strike.to_f64());
        settlement.strikes.push(v1::StrikeSettlement {
            strike: strike.to_string(),
            volatility: value.volatility,
            call_price: terms.min_step.nearest(value.call_price)?.to_string(),
            put_price: terms.min_step.nearest(value.put_price)?.to_string(),
            call_delta: value.call_delta,
            put_delta: value.put_delta,
        });
    }
    Ok(settlement)
}
