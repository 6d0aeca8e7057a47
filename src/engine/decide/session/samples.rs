//! The samples of a scheduled session (section 2.1): keeping them as they come, and gathering them for it.

use std::collections::BTreeSet;

use super::plan::{Part, Plan};
use super::progress::slot_of;
use crate::engine::{Draft, State};
use crate::market::limits::{MAX_ASSETS, MAX_SUPPLIES};
use crate::market::{AssetDefinition, Fault, FaultKind, Faults, SampleSource, SessionSlot};
use crate::proto::v1::{self, AssetSamples, ConcernCode, SessionSamples};
use crate::risk::SessionInputs;
use crate::wire::settlement::{read_sample, read_samples};
use crate::wire::{Concern, check_reason, read_date, read_list, required, write_date, write_time};

/// Keeps one look at the market. A session's first also discards the samples of those that are over.
pub(in crate::engine::decide) fn keep(
    draft: &mut Draft,
    samples: &SessionSamples,
) -> Result<(), Faults> {
    let state = draft.state().clone();
    let (calendar, missed) = (state.calendar(), state.missed_session());
    let yesterday = calendar.date_at(draft.now()).yesterday().ok();
    for (date, name) in state.sampled_sessions() {
        let is_over = slot_of(calendar, *date, name).is_none_or(|slot| slot.end <= draft.now());
        // A missed session may still be run by hand.
        let is_awaited = missed.is_some_and(|missed| {
            missed.date == Some(write_date(*date)) && *missed.session == **name
        });
        if is_over && !(is_awaited && Some(*date) >= yesterday) {
            let discarded = SessionSamples {
                date: Some(write_date(*date)),
                session: name.to_string(),
                time: Some(write_time(draft.now())),
                discarded: true,
                ..Default::default()
            };
            draft.emit("", [discarded.into()])?;
        }
    }
    let kept = SessionSamples {
        sequence: state.sequence(),
        ..samples.clone()
    };
    draft.emit("", [kept.into()])
}

/// Keeps samples that the clearing house supplies ahead of a session.
pub(in crate::engine::decide) fn supply(
    draft: &mut Draft,
    request: &v1::SupplySamplesRequest,
) -> Result<(), Faults> {
    let state = draft.state().clone();
    let slot = supplied_slot(draft, request)?;
    let earlier = state
        .samples(&slot)
        .filter(|(_, samples)| !samples.supplied.is_empty());
    Fault::check_limit(
        "supplies for the session",
        earlier.count() + 1,
        MAX_SUPPLIES,
    )?;

    let (mut faults, mut named) = (Faults::default(), BTreeSet::new());
    faults.keep(check_reason(&request.reason));
    if request.samples.is_empty() {
        faults.add(Fault::missing("samples"));
    }
    let check = |samples: &AssetSamples| {
        if !named.insert(samples.asset.clone()) {
            return Err(Fault::new(
                FaultKind::Duplicate,
                "asset",
                &samples.asset,
                "is given twice",
            )
            .into());
        }
        check_supplied(&state, &slot, samples).map_err(|faults| faults.of_asset(&samples.asset))
    };
    faults.keep_under("samples", read_list(&request.samples, MAX_ASSETS, check));
    faults.check()?;

    let mut supplied = request.samples.clone();
    supplied.sort_by(|left, right| left.asset.cmp(&right.asset));
    let kept = SessionSamples {
        date: Some(write_date(slot.date)),
        session: slot.name.to_string(),
        sequence: state.sequence(),
        time: Some(write_time(draft.now())),
        supplied,
        ..Default::default()
    };
    draft.emit("", [kept.into()])
}

/// The session that a request names, which must be under way or come by the next trading day.
fn supplied_slot(draft: &Draft, request: &v1::SupplySamplesRequest) -> Result<SessionSlot, Fault> {
    let calendar = draft.state().calendar();
    let date = request
        .date
        .map(read_date)
        .transpose()
        .map_err(|fault| fault.under("date"))?;
    let last_day = calendar.next_trading_day(calendar.date_at(draft.now()));
    let from = draft
        .state()
        .accounted_until()
        .unwrap_or_default()
        .max(draft.now());
    let mut coming = calendar
        .sessions_after(from)
        .take_while(|slot| slot.date <= last_day);
    let is_named = |slot: &SessionSlot| {
        date.is_none_or(|date| date == slot.date)
            && request
                .session
                .as_deref()
                .is_none_or(|name| *name == *slot.name)
    };
    coming.find(is_named).ok_or_else(|| {
        let named = request.session.iter().cloned().chain(date.map(|date| date.to_string()));
        let rule = format!("is not a scheduled session that is still to run by {last_day}; give a late or unscheduled one its samples when it is run");
        Fault::precondition("session", named.collect::<Vec<_>>().join(" of "), rule)
    })
}

fn check_supplied(state: &State, slot: &SessionSlot, samples: &AssetSamples) -> Result<(), Faults> {
    let asset = state.asset("asset", &samples.asset)?;
    if state.has_settled(slot, asset) {
        let rule = format!(
            "has been settled in the {} session already; replace that session",
            slot.name
        );
        return Err(Fault::precondition("asset", asset.code(), rule).into());
    }
    let (definition, mut inputs) = (
        asset.next_definition().on(slot.date),
        SessionInputs::new(slot.date),
    );
    read_samples(samples, &mut inputs)?;
    let mut faults = Faults::default();
    if !definition.parameters().spot_feed && !inputs.spot_samples.is_empty() {
        let value = format!("{} samples", inputs.spot_samples.len());
        faults.add(Fault::invalid(
            "spot",
            value,
            "needs an asset with a spot feed",
        ));
    }
    for code in inputs
        .samples
        .keys()
        .filter(|code| definition.contract(code).is_none())
    {
        let rule = format!("is not a contract of the asset on {}", slot.date);
        faults.add(Fault::not_found("contracts.contract", code, rule));
    }
    faults.check()
}

fn of_asset<'a>(all: &'a [AssetSamples], code: &str) -> Option<&'a AssetSamples> {
    let found = all.binary_search_by(|samples| samples.asset.as_str().cmp(code));
    found.ok().map(|position| &all[position])
}

/// Gathers what was taken and supplied ahead for a scheduled session, and refuses to go on silently without it.
pub(super) fn gather(
    state: &State,
    plan: &Plan,
    part: &Part,
    definition: &AssetDefinition,
    inputs: &mut SessionInputs,
) -> Result<Vec<Concern>, Faults> {
    let Some(name) = plan.name else {
        return Ok(Vec::new());
    };
    let kept = || {
        plan.slot
            .iter()
            .flat_map(|slot| state.samples(slot))
            .map(|(_, samples)| samples)
    };
    let (futures_count, spot_count) = match part.taken {
        Some(taken) => {
            required(taken.samples.as_ref(), |samples| {
                read_samples(samples, inputs)
            })?;
            (taken.futures_sample_count, taken.spot_sample_count)
        }
        None => add_rounds(
            kept().filter_map(|round| of_asset(&round.taken, definition.code())),
            inputs,
        )?,
    };

    // The definition may have changed, or a contract expired, since the samples came.
    let parameters = definition.parameters();
    let is_automatic = |num| parameters.sampling.sources.at(num) == SampleSource::Automatic;
    let contracts = || (1..).zip(definition.contracts());
    inputs.samples.retain(|code, _| {
        contracts().any(|(num, contract)| contract.code == *code && is_automatic(num))
    });
    if !is_automatic(0) {
        inputs.spot_samples.clear();
    }
    let mut is_supplied = false;
    for supplied in kept().filter_map(|supply| of_asset(&supply.supplied, definition.code())) {
        read_samples(supplied, inputs)?;
        is_supplied = true;
    }
    inputs
        .samples
        .retain(|code, _| definition.contract(code).is_some());
    if !parameters.spot_feed {
        inputs.spot_samples.clear();
    }

    // Naming the asset in the session's own request vouches for whatever is lacking.
    if part.supplied.is_none() {
        let spot = (parameters.spot_feed && inputs.spot_samples.is_empty()).then_some(0);
        let futures =
            contracts().filter(|(_, contract)| !inputs.samples.contains_key(&contract.code));
        let lacking: Vec<_> = spot
            .into_iter()
            .chain(futures.map(|(num, _)| num))
            .collect();
        if let Some(num) = lacking.iter().find(|&&num| !is_automatic(num)) {
            let rule = format!("must be supplied for Num {num}, as its MDRule says");
            return Err(Fault::precondition("samples", "", rule).into());
        }
        if futures_count == 0 && !is_supplied {
            let rule = format!(
                "were not taken for the {name} session of {}: there was no trusted feed at the time; supply them",
                plan.date
            );
            return Err(Fault::precondition("samples", "", rule).into());
        }
    }

    let wanted = parameters.sampling.count;
    let counts = [
        (
            "futures",
            futures_count,
            contracts().any(|(num, _)| is_automatic(num)),
        ),
        ("Spot", spot_count, parameters.spot_feed && is_automatic(0)),
    ];
    let short = counts
        .into_iter()
        .filter(|&(_, count, is_wanted)| is_wanted && count < wanted);
    let few = |(source, count, _)| {
        Concern::new(ConcernCode::FewSamples)
            .with("source", source)
            .with("count", count)
            .with("wanted", wanted)
    };
    Ok(short.map(few).collect())
}

/// Adds the rounds' samples to `inputs`, and counts those that saw the futures and those that saw Spot.
fn add_rounds<'a>(
    rounds: impl Iterator<Item = &'a AssetSamples>,
    inputs: &mut SessionInputs,
) -> Result<(u32, u32), Faults> {
    let mut futures_count = 0;
    for round in rounds {
        futures_count += u32::from(!round.contracts.is_empty());
        for sample in &round.spot {
            inputs.spot_samples.push(read_sample(sample)?);
        }
        for entry in &round.contracts {
            let samples = inputs.samples.entry(entry.contract.parse()?).or_default();
            for sample in &entry.samples {
                samples.push(read_sample(sample)?);
            }
        }
    }
    Ok((futures_count, inputs.spot_samples.len() as u32))
}
