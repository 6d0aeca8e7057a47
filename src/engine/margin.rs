//! What margin reads of a state: each asset's inputs as they stand, or as a pending change would leave them.

use std::collections::BTreeMap;
use std::ptr;

use jiff::Timestamp;
use jiff::civil::{Date, Time};

use super::state::Series;
use super::{AssetState, State};
use crate::margin::{AssetInputs, FutureInputs, SeriesInputs, StrikeInputs, is_expiring};
use crate::market::{AssetDefinition, Calendar, Expiry, Fault, Faults, Price};
use crate::proto::v1::{self, change::Kind};
use crate::risk::{Adjustment, AssetBounds};
use crate::vol::{Curve, Model};
use crate::wire::bounds::read_bounds;
use crate::wire::volatility::{read_model, read_parameters};

/// Reads assets under one set of the market's parameters.
pub(crate) struct MarginReader<'a> {
    state: &'a State,
    /// The group in which each asset counts.
    groups: BTreeMap<&'a str, &'a str>,
    volatility_curve_count: Option<u32>,
    expiry_scenario_periods: u32,
}

impl<'a> MarginReader<'a> {
    pub(crate) fn new(state: &'a State) -> Self {
        Self::under(state, state.market().current.as_ref())
    }

    fn under(state: &'a State, parameters: Option<&'a v1::MarketParameters>) -> Self {
        let mut groups = BTreeMap::new();
        for group in parameters.iter().flat_map(|all| &all.inter_contract_groups) {
            for asset in &group.assets {
                let first = groups.entry(asset.as_str()).or_insert(group.code.as_str());
                *first = (*first).min(group.code.as_str());
            }
        }
        Self {
            state,
            groups,
            volatility_curve_count: parameters.and_then(|all| all.volatility_curve_count),
            expiry_scenario_periods: parameters
                .and_then(|all| all.expiry_scenario_periods)
                .unwrap_or(0),
        }
    }

    /// An asset's inputs as they stand.
    pub(crate) fn inputs(&self, asset: &AssetState) -> AssetInputs {
        self.inputs_at(asset, asset.definition(), asset.bounds())
    }

    /// Whether an asset's inputs are surely what they were in an `earlier` state. A refit of a series that a session has valued leaves them so.
    pub(crate) fn is_unchanged(&self, asset: &AssetState, earlier: &State) -> bool {
        let is_alike = |(now, then): (&Series, &Series)| {
            let settlements = valuation(now).zip(valuation(then));
            ptr::eq(now.terms(), then.terms())
                && settlements.map_or(
                    ptr::eq(now.curve(), then.curve()) && valuation(now) == valuation(then),
                    |(now, then)| ptr::eq(now, then),
                )
        };
        ptr::eq(self.state.market(), earlier.market())
            && ptr::eq(self.state.calendar(), earlier.calendar())
            && earlier.find_asset(asset.code()).is_some_and(|then| {
                let (series, series_then) = (asset.options().series(), then.options().series());
                ptr::eq(asset, &**then)
                    || (ptr::eq(asset.bounds(), then.bounds())
                        && ptr::eq(asset.definition(), then.definition())
                        && series.len() == series_then.len()
                        && series.zip(series_then).all(is_alike))
            })
    }

    /// Every asset's inputs if all the pending parameters applied now.
    pub(crate) fn with_pending_parameters(state: &'a State) -> Result<Vec<AssetInputs>, Faults> {
        let market = state.market();
        let reader = Self::under(state, market.pending.as_ref().or(market.current.as_ref()));
        let inputs = |asset: &AssetState| {
            if asset.pending_definition().is_none() || asset.bounds().contracts.is_empty() {
                return Ok(reader.inputs(asset));
            }
            let definition = recalculated(asset)?;
            Ok(reader.inputs_at(
                asset,
                &definition,
                &asset.bounds().recalculated(&definition)?,
            ))
        };
        let of_asset = |asset: &AssetState| {
            inputs(asset).map_err(|faults: Faults| faults.of_asset(asset.code()))
        };
        state.assets().map(|asset| of_asset(asset)).collect()
    }

    /// The inputs of the assets that an open proposal would change, at the bounds that it announces.
    pub(crate) fn with_proposal(&self, id: u64) -> Result<Vec<AssetInputs>, Faults> {
        let mut changed = Vec::new();
        for asset in self.state.assets() {
            let Some(open) = asset.proposals().find(|open| open.id == id) else {
                continue;
            };
            let unsuited = || {
                Fault::precondition(
                    "proposal_id",
                    id,
                    "is not an override or a recalculation, so it changes no margin before a session",
                )
            };
            let bounds = read_bounds(open.bounds.as_ref().ok_or_else(unsuited)?)?;
            let definition = match open.change.as_ref().and_then(|change| change.kind.as_ref()) {
                Some(Kind::Recalculation(_)) => recalculated(asset)?,
                _ => asset.definition().clone(),
            };
            let mut parameters = definition.parameters().clone();
            // Later shifts build on the rates that a lasting override sets.
            if let Some(Adjustment::Override { values, .. }) =
                bounds.adjustments.get(asset.bounds().adjustments.len())
            {
                values.write_into(&mut parameters);
            }
            changed.push(self.inputs_at(asset, &definition.with_parameters(parameters)?, &bounds));
        }
        if changed.is_empty() {
            return Err(Fault::not_found("proposal_id", id, "is not an open proposal").into());
        }
        Ok(changed)
    }

    fn inputs_at(
        &self,
        asset: &AssetState,
        definition: &AssetDefinition,
        bounds: &AssetBounds,
    ) -> AssetInputs {
        let calendar = self.state.calendar();
        let mut inputs = AssetInputs::new(definition, bounds);
        inputs.group = self
            .groups
            .get(&**asset.code())
            .and_then(|code| code.parse().ok());
        inputs.volatility_curve_count = self
            .volatility_curve_count
            .unwrap_or(inputs.volatility_curve_count);
        for future in &mut inputs.futures {
            let expiry = definition
                .contract(&future.code)
                .map_or(Expiry::Perpetual, |contract| contract.expiry);
            if let Expiry::After(day) = expiry {
                future.expiry_time = Some(end_of(calendar, day));
            }
            let listed = asset
                .options()
                .series()
                .filter(|series| series.terms().future == future.code);
            let read = |series: &Series| {
                let (last_day, periods) = (
                    series.terms().last_trading_day,
                    self.expiry_scenario_periods,
                );
                let mut inputs = series_inputs(definition, future, series);
                inputs.expiring =
                    is_expiring(calendar, bounds.term_date, last_day, expiry, periods);
                inputs
            };
            future.series = listed.map(read).collect();
        }
        inputs
    }
}

/// The listed contracts under the pending parameters.
fn recalculated(asset: &AssetState) -> Result<AssetDefinition, Faults> {
    let parameters = asset.next_definition().parameters().clone();
    asset.definition().with_parameters(parameters)
}

/// Midnight, or the close of trading if that is later.
fn end_of(calendar: &Calendar, day: Date) -> Timestamp {
    let midnight = calendar.instant(day.tomorrow().unwrap_or(day), Time::MIN);
    calendar
        .hours_on(day)
        .map_or(midnight, |hours| hours.end.max(midnight))
}

/// How the latest session valued a series, if it did.
fn valuation(series: &Series) -> Option<&v1::OptionSettlement> {
    series
        .settlement()
        .filter(|settlement| !settlement.strikes.is_empty())
}

/// A strike that no session has valued is valued as one would: on the series' settled curve, or failing that its latest.
fn series_inputs(asset: &AssetDefinition, future: &FutureInputs, series: &Series) -> SeriesInputs {
    let (terms, latest, settled) = (series.terms(), series.curve(), valuation(series));
    let (years, parameters, price_scale) = match settled {
        Some(settled) => (settled.years, settled.parameters, &settled.price_scale),
        None => (latest.years, latest.parameters, &latest.price_scale),
    };
    let model = read_model(price_scale.as_deref()).ok();
    let curve = parameters.zip(model).and_then(|(parameters, model)| {
        let (parameters, forward) = (
            read_parameters(parameters).ok()?,
            future.settlement_price.to_f64(),
        );
        Curve::with_model(model, parameters, terms.settings.clip, forward, years).ok()
    });
    let read = |entry: &v1::StrikeSettlement| {
        let [strike, call, put] =
            [&entry.strike, &entry.call_price, &entry.put_price].map(|text| text.parse().ok());
        Some((
            strike?,
            StrikeInputs::new(strike?, entry.volatility, call?, put?),
        ))
    };
    let settled: BTreeMap<Price, _> = settled
        .iter()
        .flat_map(|settled| &settled.strikes)
        .filter_map(read)
        .collect();
    let strike = |&strike: &Price| {
        let on_curve = || StrikeInputs::on_curve(curve.as_ref()?, strike, terms.min_step).ok();
        settled.get(&strike).copied().or_else(on_curve)
    };
    let mut inputs = SeriesInputs::new(
        terms.code.clone(),
        terms.expiry,
        years,
        &asset.parameters().margin,
    );
    inputs.price_scale = model.and_then(Model::price_scale);
    inputs.strikes = terms.strikes.iter().filter_map(strike).collect();
    inputs
}
