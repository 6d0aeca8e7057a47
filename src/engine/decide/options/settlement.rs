//! A session's share of the options: it values each series at its future's new price (section 6.9).

use jiff::civil::Date;

use super::Series;
use crate::engine::{AssetState, Draft};
use crate::market::{Faults, Price};
use crate::proto::v1::{self, event::Body};
use crate::risk::Settled;
use crate::vol::{Chain, Curve, Parameters, Quote};
use crate::wire::volatility::{read_parameters, write_parameters};
use crate::wire::{write_date, write_time};

/// The events that a session adds for one asset's options, given the asset before it. `name` is the
/// scheduled session that it is.
///
/// A series leaves with its future, or at the first session dated after its own last trading day. If
/// it was not settled at intrinsic value by then, that comes first.
pub(in crate::engine) fn settle(
    draft: &Draft,
    asset: &AssetState,
    settled: &Settled,
    date: Date,
    name: Option<&str>,
    closes_day: bool,
) -> Result<Vec<Body>, Faults> {
    let last = draft.state().calendar().sessions_on(date).last();
    let is_last = closes_day || last.is_some_and(|last| name == Some(&*last.name));
    let mut events = Vec::new();
    for series in asset.options().series() {
        let (future, last_day) = (&series.terms().future, series.terms().last_trading_day);
        let stays = date <= last_day && settled.bounds.contract(future).is_some();
        let was_final = series
            .settlement()
            .is_some_and(|old| old.years == 0.0 && !old.strikes.is_empty());
        let is_final = draft.rules().settles_at_intrinsic_value()
            && if date > last_day {
                !was_final
            } else {
                date == last_day && (is_last || was_final)
            };
        let new_price = settled
            .prices
            .iter()
            .find(|price| price.contract == *future);
        let last_price = || Some(asset.bounds().contract(future)?.settlement_price);
        let forward = new_price.map(|settled| settled.price).or_else(last_price);
        if let Some(forward) = forward.filter(|_| stays || is_final) {
            let settlement = value(draft, series, forward, date, is_final);
            events.push(Body::OptionSettlement(
                settlement.map_err(|faults| faults.under(series.code()))?,
            ));
        }
        if !stays {
            events.push(series.delisting(draft.state().sequence()));
        }
    }
    Ok(events)
}

fn value(
    draft: &Draft,
    series: &Series,
    forward: Price,
    date: Date,
    is_final: bool,
) -> Result<v1::OptionSettlement, Faults> {
    let terms = series.terms();
    let years = if is_final {
        0.0
    } else {
        terms.years_at(draft.now())
    };
    let settlement = v1::OptionSettlement {
        series: series.code().to_string(),
        asset: series.published().asset.clone(),
        date: Some(write_date(date)),
        time: Some(write_time(draft.now())),
        forward: forward.to_string(),
        years,
        price_scale: terms.price_scale.map(|scale| scale.to_string()),
        ..Default::default()
    };
    with_prices(draft, series, forward, series.parameters(), settlement)
}

/// The settlements of a session that is replaced: at their futures' corrected prices, on the curves and the T that they had.
pub(in crate::engine) fn settle_again(
    draft: &Draft,
    asset: &AssetState,
    settled: &Settled,
) -> Result<Vec<Body>, Faults> {
    let again = |series: &Series| {
        let (old, terms) = (series.settlement()?, series.terms());
        let forward = settled
            .prices
            .iter()
            .find(|price| price.contract == terms.future)?
            .price;
        let blank = v1::OptionSettlement {
            forward: forward.to_string(),
            price_scale: terms.price_scale.map(|scale| scale.to_string()),
            strikes: Vec::new(),
            ..old.clone()
        };
        // The session had no curve to keep if the wrong price was one that the model cannot take.
        let used = old.parameters.and_then(|given| read_parameters(given).ok());
        let used = used
            .filter(|&used| used != Parameters::EXPIRED && old.price_scale == blank.price_scale);
        let settlement = with_prices(draft, series, forward, used.or(series.parameters()), blank);
        Some(
            settlement
                .map(Body::from)
                .map_err(|faults| faults.under(series.code())),
        )
    };
    asset.options().series().filter_map(again).collect()
}

fn with_prices(
    draft: &Draft,
    series: &Series,
    forward: Price,
    curve: Option<Parameters>,
    mut settlement: v1::OptionSettlement,
) -> Result<v1::OptionSettlement, Faults> {
    let (terms, model, years) = (series.terms(), series.terms().model(), settlement.years);
    let forward = forward.to_f64();
    let is_covered = model.covers(forward);
    let parameters = if !is_covered && !draft.rules().settles_at_intrinsic_value() {
        None
    } else if years == 0.0 || !is_covered {
        Some(Parameters::EXPIRED)
    } else {
        curve
    };
    let Some(parameters) = parameters else {
        return Ok(settlement);
    };

    let curve = Curve::with_model(model, parameters, terms.settings.clip, forward, years)?;
    let listed = terms
        .strikes
        .iter()
        .map(|strike| Quote::new(strike.to_f64()))
        .collect();
    settlement.monotone =
        curve.is_monotone(&Chain::under(draft.rules(), model, forward, years, listed)?);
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
