//! Replacing an asset's latest session: it runs again from what it started on, with corrected
//! inputs, and the shifts and overrides made since are repeated on the result.

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::asset::{AssetOutcome, gather_manual_values, write_settlement};
use super::expiry;
use super::plan::{Part, Plan};
use crate::engine::decide::{concerns, options};
use crate::engine::{AssetState, Draft, State};
use crate::market::{AssetDefinition, Fault, Faults, Price};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ConcernCode, Replacement, RunSessionRequest};
use crate::risk::{self, AssetBounds, Sample, SessionInputs};
use crate::wire::asset::{read_stored_definition, write_definition};
use crate::wire::bounds::read_bounds;
use crate::wire::settlement::{read_manual_price, read_samples};
use crate::wire::{Concern, parse, read_date, require_reason, required, write_time};

/// What a session must leave behind, to be replaced later.
pub(super) fn basis(
    asset: &AssetState,
    definition: &AssetDefinition,
    inputs: &SessionInputs,
) -> Body {
    let before = asset.published_bounds();
    let published = asset.published_definition();
    let is_whole = definition.contracts().len() == asset.next_definition().contracts().len();
    let next = published.pending.as_ref().or(published.current.as_ref());
    let basis = v1::SessionBasis {
        definition: next
            .filter(|_| is_whole)
            .cloned()
            .or_else(|| Some(write_definition(definition))),
        previous_bounds: Some(v1::AssetBounds {
            spreads: Vec::new(),
            adjustments: Vec::new(),
            ..before.clone()
        }),
        manual_spot: inputs.manual_spot.map(|spot| spot.to_string()),
    };
    basis.into()
}

/// The session that a request replaces, which must be the latest of every asset that it names.
pub(super) fn replaced<'a>(
    state: &'a State,
    request: &RunSessionRequest,
    replacement: &Replacement,
) -> Result<(Date, &'a v1::Settlement), Faults> {
    let mut faults = Faults::default();
    faults.keep_under("replace", require_reason(&replacement.reason));
    if request.assets.is_empty() {
        faults.add(Fault::invalid(
            "assets",
            "",
            "must name the assets whose latest session is replaced",
        ));
    }
    let mut first: Option<&v1::Settlement> = None;
    for (index, code) in request.assets.iter().enumerate() {
        let field = format!("assets[{index}]");
        let Some(asset) = faults.keep(state.asset(&field, code)) else {
            continue;
        };
        let Some(latest) = asset
            .settlement()
            .filter(|_| asset.session_basis().is_some())
        else {
            let rule =
                "has had no session that can be replaced; that takes one run by release 2 or later";
            faults.add(Fault::precondition(field, code, rule));
            continue;
        };
        let first = *first.get_or_insert(latest);
        let is_other = request.date.is_some_and(|date| Some(date) != latest.date)
            || request
                .session
                .as_ref()
                .is_some_and(|name| Some(name) != latest.session.as_ref())
            || request
                .closes_day
                .is_some_and(|closes| closes != latest.closes_day)
            || (first.date, &first.session, first.closes_day)
                != (latest.date, &latest.session, latest.closes_day);
        if is_other {
            let name = latest.session.as_deref().unwrap_or("unscheduled");
            let rule = format!(
                "had the {name} session of {} last, and only that one can be replaced, as it was dated and closed",
                required(latest.date, read_date)?
            );
            faults.add(Fault::precondition(field, code, rule));
        }
    }
    let first = faults.finish(first)?;
    Ok((required(first.date, read_date)?, first))
}

pub(super) fn settle(
    draft: &Draft,
    plan: &Plan,
    part: &Part,
    replacement: &Replacement,
) -> Result<AssetOutcome, Faults> {
    let asset = part.asset;
    let (original, basis) = required(
        asset.settlement().zip(asset.session_basis()),
        Ok::<_, Fault>,
    )?;
    let mut definition = required(basis.definition.as_ref(), read_stored_definition)?;
    let previous = required(basis.previous_bounds.as_ref(), read_bounds)?;

    let (mut inputs, mut faults) = (SessionInputs::new(plan.date), Faults::default());
    (inputs.rules, inputs.closes_day) = (draft.rules(), plan.closes_day);
    repeat_samples(original, &definition, &mut inputs)?;
    let mut current = asset.definition().clone();
    if replacement.use_pending {
        let parameters = asset.next_definition().parameters();
        definition = definition.with_parameters(parameters.clone())?;
        current = current.with_parameters(parameters.clone())?;
    }
    faults.optional(
        "samples",
        part.supplied
            .map(|samples| read_samples(samples, &mut inputs)),
    );
    let closed = gather_manual_values(
        draft,
        part,
        &definition,
        replacement.use_pending,
        &mut inputs,
        &mut faults,
    );
    if !replacement.drop_manual_values {
        repeat_manual_values(original, basis, &mut inputs)?;
    }
    let settled = faults.keep(risk::settle(
        &definition,
        &previous,
        draft.state().calendar(),
        &inputs,
    ));
    let settled = faults.finish(settled)?;
    let bounds = with_adjustments(&settled.bounds, asset, &current)?;

    let settlement = v1::Settlement {
        correction: Some(correction(draft, replacement)),
        time: original.time,
        expired_contracts: original.expired_contracts.clone(),
        trading_start_time: original.trading_start_time,
        ..write_settlement(draft, plan, asset, &settled)
    };
    let basis = v1::SessionBasis {
        definition: Some(write_definition(&definition)),
        manual_spot: inputs.manual_spot.map(|spot| spot.to_string()),
        ..basis.clone()
    };
    let left = definition
        .contracts()
        .iter()
        .filter(|contract| bounds.contract(&contract.code).is_none());
    let last_settlements: Vec<_> = left
        .filter_map(|contract| expiry::last_settlement(contract, &settlement))
        .collect();

    let mut concerns = concerns::of_settlement(&definition, &previous, &settled);
    let changes = original
        .prices
        .iter()
        .zip(&settlement.prices)
        .filter(|(old, new)| old.price != new.price);
    concerns.extend(changes.map(|(old, new)| {
        Concern::new(ConcernCode::PriceCorrected)
            .about(&new.contract)
            .with("before", &old.price)
            .with("after", &new.price)
    }));
    let mut events =
        Vec::from_iter(draft.definition_event(Some(asset), &current, asset.next_definition()));
    events.push(settlement.into());
    events.push(draft.bounds_event(
        &current,
        &bounds,
        &asset.published_bounds().adjustments,
        None,
    )?);
    events.extend(options::settle_again(draft, asset, &settled)?);
    events.extend(
        last_settlements
            .into_iter()
            .chain(closed)
            .chain([basis.into()]),
    );
    Ok(AssetOutcome {
        is_dormant: definition.contracts().is_empty(),
        events,
        concerns,
    })
}

pub(super) fn correction(draft: &Draft, replacement: &Replacement) -> v1::Correction {
    v1::Correction {
        time: Some(write_time(draft.now())),
        caller: draft.caller().name.clone(),
        reason: replacement.reason.clone(),
    }
}

/// A session depends on its samples only through their medians, which its explanations keep.
fn repeat_samples(
    original: &v1::Settlement,
    definition: &AssetDefinition,
    inputs: &mut SessionInputs,
) -> Result<(), Faults> {
    let samples = |explanation: &Option<v1::Explanation>, scale: Decimal| -> Result<_, Fault> {
        let Some((count, medians)) = explanation
            .as_ref()
            .and_then(|it| Some((it.sample_count, it.medians.as_ref()?)))
        else {
            return Ok(Vec::new());
        };
        let unscaled = |text: &String| {
            let median = Decimal::from_str_exact(text)
                .map_err(|error| Fault::invalid("medians", text, error.to_string()))?;
            Ok::<_, Fault>(Price::exactly(median / scale))
        };
        let sample = Sample {
            bid: medians.bid.as_ref().map(unscaled).transpose()?,
            ask: medians.ask.as_ref().map(unscaled).transpose()?,
            last: medians.last.as_ref().map(unscaled).transpose()?,
        };
        Ok(vec![sample; count as usize])
    };
    inputs.spot_samples = samples(
        &original.spot_explanation,
        definition.parameters().spot_scale.get(),
    )?;
    for price in &original.prices {
        inputs.samples.insert(
            parse(&price.contract)?,
            samples(&price.explanation, Decimal::ONE)?,
        );
    }
    Ok(())
}

fn repeat_manual_values(
    original: &v1::Settlement,
    basis: &v1::SessionBasis,
    inputs: &mut SessionInputs,
) -> Result<(), Faults> {
    for price in &original.prices {
        if let Some(ground) = price.manual_ground {
            let (code, manual) = read_manual_price(&v1::ManualPrice {
                contract: price.contract.clone(),
                price: price.price.clone(),
                ground,
            })?;
            inputs.manual_prices.entry(code).or_insert(manual);
        }
    }
    inputs.manual_spot =
        inputs
            .manual_spot
            .or(basis.manual_spot.as_ref().map(parse).transpose()?);
    Ok(())
}

/// The session's bounds after all that has happened to the asset's since, recalculations included.
fn with_adjustments(
    settled: &AssetBounds,
    asset: &AssetState,
    current: &AssetDefinition,
) -> Result<AssetBounds, Faults> {
    let mut bounds = settled.clone();
    // A contract may have been delisted since.
    bounds
        .contracts
        .retain(|entry| current.contract(&entry.contract).is_some());
    if bounds.contracts.is_empty() {
        bounds.spreads.clear();
        return Ok(bounds);
    }
    bounds.adjustments = asset.bounds().adjustments.clone();
    bounds.recalculated(current)
}
