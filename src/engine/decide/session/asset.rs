//! One asset's share of a session: its inputs, its settlement and the events that follow.

use jiff::civil::Date;

use super::plan::{Part, Plan};
use crate::engine::decide::{halt, proposal};
use crate::engine::{AssetState, Draft, options};
use crate::market::{AssetDefinition, Fault, FaultKind, Faults, SampleSource};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ProposalState};
use crate::risk::{self, SessionInputs, Settled};
use crate::wire::settlement::{read_manual_price, read_samples, write_explanation, write_price};
use crate::wire::{write_date, write_time};

#[derive(Default)]
pub(super) struct Outcome {
    pub(super) is_dormant: bool,
    pub(super) events: Vec<Body>,
    pub(super) warnings: Vec<String>,
}

pub(super) fn settle(draft: &Draft, plan: &Plan, part: &Part) -> Result<Outcome, Faults> {
    let asset = part.asset;
    let definition = asset.next_definition().on(plan.date);
    let mut outcome = Outcome {
        is_dormant: definition.contracts().is_empty(),
        ..Outcome::default()
    };

    let (mut inputs, mut faults) = (SessionInputs::new(plan.date), Faults::default());
    if !outcome.is_dormant {
        faults.keep(gather_taken_samples(
            plan,
            part,
            &definition,
            &mut inputs,
            &mut outcome.warnings,
        ));
    }
    faults.optional(
        "samples",
        part.supplied
            .map(|samples| read_samples(samples, &mut inputs)),
    );
    let closed_proposals = gather_manual_prices(part, &definition, &mut inputs, &mut faults);
    let settled = faults.keep(risk::settle(
        &definition,
        asset.bounds(),
        draft.state().calendar(),
        &inputs,
    ));
    let settled = faults.finish(settled)?;

    // An asset that was dormant already is left just as it is.
    if !asset.next_definition().contracts().is_empty() {
        outcome
            .events
            .extend(draft.definition_event(Some(asset), &definition, &definition));
        outcome.events.push(Body::Settlement(write_settlement(
            draft, plan, asset, &settled,
        )));
        outcome
            .events
            .push(draft.bounds_event(asset.code(), &settled.bounds, &[], None));
        outcome
            .events
            .extend(options::settle(draft, asset, &settled.bounds, plan.date)?);
        outcome.warnings.extend(
            outcome
                .events
                .iter()
                .filter_map(options::settlement_warning),
        );
    }
    outcome
        .events
        .extend(closed_proposals.into_iter().map(Body::Proposal));
    outcome
        .events
        .extend(asset.halt().map(|_| halt::resumption(draft, asset.code())));

    let is_repeat = |earlier: &v1::Settlement| {
        earlier.date == Some(write_date(plan.date)) && earlier.session.as_deref() == plan.name
    };
    if let Some(name) = plan
        .name
        .filter(|_| asset.settlement().is_some_and(is_repeat))
    {
        outcome.warnings.push(format!(
            "the {name} session of {} has settled this asset once already",
            plan.date
        ));
    }
    if !outcome.is_dormant
        && inputs.spot_samples.is_empty()
        && inputs.samples.values().all(Vec::is_empty)
    {
        outcome
            .warnings
            .push("there are no samples, so the prices follow from the previous ones".to_owned());
    }
    outcome
        .warnings
        .extend(dropped_dividends(asset, &definition, plan.date));
    outcome.warnings.extend(settled.warnings);
    Ok(outcome)
}

/// Takes the engine's samples for a scheduled session, and refuses to go on silently without them.
fn gather_taken_samples(
    plan: &Plan,
    part: &Part,
    definition: &AssetDefinition,
    inputs: &mut SessionInputs,
    warnings: &mut Vec<String>,
) -> Result<(), Faults> {
    let Some(name) = plan.name else { return Ok(()) };
    let parameters = definition.parameters();
    let is_automatic = |num| parameters.sampling.sources.at(num) == SampleSource::Automatic;
    let mut nums = usize::from(!parameters.spot_feed)..=definition.contracts().len();
    let (futures_count, spot_count) = part.taken.map_or((0, 0), |taken| {
        (taken.futures_sample_count, taken.spot_sample_count)
    });

    if part.supplied.is_none() {
        if let Some(num) = nums.find(|&num| !is_automatic(num)) {
            return Err(Fault::precondition(
                "samples",
                "",
                format!("must be supplied for Num {num}, as its MDRule says"),
            )
            .into());
        }
        if futures_count == 0 {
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
            (1..=definition.contracts().len()).any(is_automatic),
        ),
        ("Spot", spot_count, parameters.spot_feed && is_automatic(0)),
    ];
    for (what, count, _) in counts
        .into_iter()
        .filter(|&(_, count, is_wanted)| is_wanted && count < wanted)
    {
        warnings.push(format!(
            "the engine took {count} of its {wanted} samples of the {what}"
        ));
    }

    if let Some(samples) = part.taken.and_then(|taken| taken.samples.as_ref()) {
        read_samples(samples, inputs)?;
    }
    // The definition may have changed, or a contract expired, since the samples were taken.
    let automatic: Vec<_> = (1..)
        .zip(definition.contracts())
        .filter(|&(num, _)| is_automatic(num))
        .map(|(_, contract)| &contract.code)
        .collect();
    inputs.samples.retain(|code, _| automatic.contains(&code));
    if !(parameters.spot_feed && is_automatic(0)) {
        inputs.spot_samples.clear();
    }
    Ok(())
}

/// Takes the manual prices of the request and of approved proposals, and returns the proposals as the session closes them.
fn gather_manual_prices(
    part: &Part,
    definition: &AssetDefinition,
    inputs: &mut SessionInputs,
    faults: &mut Faults,
) -> Vec<v1::Proposal> {
    let (mut prices, mut closed) = (part.manual_prices.clone(), Vec::new());
    for open in part.asset.proposals() {
        let Some(Kind::ManualPrice(manual)) = proposal::change_of(open) else {
            continue;
        };
        closed.push(if open.state() != ProposalState::Announced {
            proposal::lapsed(open, "the session ran before it was approved")
        } else if definition.contract(&manual.contract).is_none() {
            proposal::lapsed(open, "the contract was not listed at the session")
        } else {
            prices.push(manual);
            proposal::in_state(open, ProposalState::Applied)
        });
    }
    for manual in prices {
        let read = faults.keep_under("manual_prices", read_manual_price(manual));
        if read.is_some_and(|(code, price)| inputs.manual_prices.insert(code, price).is_some()) {
            faults.add(Fault::new(
                FaultKind::Duplicate,
                "manual_prices.contract",
                &manual.contract,
                "has a manual price already",
            ));
        }
    }
    closed
}

fn write_settlement(
    draft: &Draft,
    plan: &Plan,
    asset: &AssetState,
    settled: &Settled,
) -> v1::Settlement {
    let expired = asset
        .next_definition()
        .contracts()
        .iter()
        .filter(|contract| contract.expiry.is_before(plan.date));
    v1::Settlement {
        asset: asset.code().to_string(),
        date: Some(write_date(plan.date)),
        session: plan.name.map(str::to_owned),
        time: Some(write_time(draft.now())),
        spot: settled.bounds.spot,
        spot_explanation: settled.spot_explanation.as_ref().map(write_explanation),
        prices: (1..)
            .zip(&settled.prices)
            .map(|(num, price)| write_price(num, price))
            .collect(),
        expired_contracts: expired.map(|contract| contract.code.to_string()).collect(),
        trading_start_time: plan.trading_start_time,
    }
}

/// Warnings for the dividends that `next` drops although they go ex by `date` and no session has taken them out of Spot.
pub(in crate::engine::decide) fn dropped_dividends(
    asset: &AssetState,
    next: &AssetDefinition,
    date: Date,
) -> Vec<String> {
    let last_session = asset.bounds().date;
    let due = asset
        .definition()
        .parameters()
        .dividends
        .iter()
        .filter(|old| last_session < old.ex_date && old.ex_date <= date);
    due.filter(|old| next.parameters().dividends.iter().all(|new| new.ex_date != old.ex_date))
        .map(|old| format!("the new list drops the dividend of {} with ex-date {}, so it will not be taken out of Spot", old.amount, old.ex_date))
        .collect()
}
