//! One asset's share of a session: its inputs, its settlement and the events that follow.

use jiff::civil::Date;

use super::plan::{Part, Plan};
use super::{expiry, replacement, samples};
use crate::engine::decide::options;
use crate::engine::decide::{concerns, halt, proposal};
use crate::engine::{AssetState, Draft};
use crate::market::{AssetDefinition, Expiry, Fault, FaultKind, Faults};
use crate::proto::v1::change::Kind;
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ConcernCode, ProposalState};
use crate::risk::{self, SessionInputs, Settled};
use crate::wire::settlement::{
    read_manual_price, read_manual_spot, read_samples, write_explanation, write_price,
};
use crate::wire::{Concern, write_date, write_time};

#[derive(Default)]
pub(super) struct AssetOutcome {
    pub(super) is_dormant: bool,
    pub(super) events: Vec<Body>,
    pub(super) concerns: Vec<Concern>,
}

pub(super) fn settle(draft: &Draft, plan: &Plan, part: &Part) -> Result<AssetOutcome, Faults> {
    let (asset, rules) = (part.asset, draft.rules());
    if rules.keeps_sessions_by_asset() {
        plan.check_in_time(draft.state(), asset)?;
    }
    let definition = asset.next_definition().on(plan.date);
    let mut outcome = AssetOutcome {
        is_dormant: definition.contracts().is_empty(),
        ..AssetOutcome::default()
    };

    let (mut inputs, mut faults) = (SessionInputs::new(plan.date), Faults::default());
    inputs.rules = rules;
    inputs.closes_day = plan.closes_day;
    if !outcome.is_dormant {
        let gathered = samples::gather(draft.state(), plan, part, &definition, &mut inputs);
        outcome
            .concerns
            .extend(faults.keep(gathered).unwrap_or_default());
    }
    faults.optional(
        "samples",
        part.supplied
            .map(|samples| read_samples(samples, &mut inputs)),
    );
    let closed_proposals =
        gather_manual_values(draft, part, &definition, true, &mut inputs, &mut faults);
    if rules.keeps_final_prices() {
        expiry::hold_final_prices(asset, &definition, &mut inputs)?;
    }
    let settled = faults.keep(risk::settle(
        &definition,
        asset.bounds(),
        draft.state().calendar(),
        &inputs,
    ));
    let settled = faults.finish(settled)?;

    // An asset that was dormant already is left just as it is.
    if !asset.next_definition().contracts().is_empty() {
        let remaining = definition.on(plan.date.max(settled.bounds.listed_from()));
        outcome
            .events
            .extend(draft.definition_event(Some(asset), &remaining, &remaining));
        let settlement = write_settlement(draft, plan, asset, &settled);
        let last_settlements = match rules.keeps_final_prices() {
            true => expiry::of_leavers(asset, &remaining, &settlement),
            false => Vec::new(),
        };
        outcome.events.push(settlement.into());
        outcome
            .events
            .push(draft.bounds_event(&definition, &settled.bounds, &[], None)?);
        outcome.events.extend(options::settle(
            draft,
            asset,
            &settled,
            plan.date,
            plan.name,
            plan.closes_day,
        )?);
        outcome.concerns.extend(
            outcome
                .events
                .iter()
                .filter_map(concerns::of_option_settlement),
        );
        outcome.events.extend(last_settlements);
        if rules.keeps_sessions_by_asset() {
            outcome
                .events
                .push(replacement::basis(asset, &definition, &inputs));
        }
    }
    outcome.events.extend(closed_proposals);
    outcome.events.extend(halt::at_session(draft, asset));

    outcome.concerns.extend(of_second_run(plan, asset));
    outcome
        .concerns
        .extend(dropped_dividends(asset, &definition, plan.date));
    outcome.concerns.extend(concerns::of_settlement(
        &definition,
        asset.bounds(),
        &settled,
    ));
    Ok(outcome)
}

/// Concerns for a session that may be meant to mend an earlier one of its date, which it cannot.
fn of_second_run(plan: &Plan, asset: &AssetState) -> Vec<Concern> {
    let today = Some(write_date(plan.date));
    let Some(earlier) = asset.settlement().filter(|earlier| earlier.date == today) else {
        return Vec::new();
    };
    let repeated = plan
        .name
        .filter(|&name| earlier.session.as_deref() == Some(name));
    let mut standing = asset.concerns().into_iter().flat_map(|all| &all.concerns);
    let follows_held = (plan.name.is_none() || repeated.is_some())
        && standing.any(|it| matches!(it.code(), ConcernCode::PriceHeld | ConcernCode::SpotHeld));
    let concerns = [
        repeated.map(|name| Concern::new(ConcernCode::SessionRepeated).with("session", name)),
        follows_held.then(|| Concern::new(ConcernCode::HeldSessionFollowed)),
    ];
    let dated = |concern: Concern| concern.with("date", plan.date);
    concerns.into_iter().flatten().map(dated).collect()
}

/// Takes the manual prices and Spot of the request, and with `takes_approved` those of proposals.
/// It returns what becomes of the proposals.
pub(super) fn gather_manual_values(
    draft: &Draft,
    part: &Part,
    definition: &AssetDefinition,
    takes_approved: bool,
    inputs: &mut SessionInputs,
    faults: &mut Faults,
) -> Vec<Body> {
    let (mut prices, mut closed) = (part.manual_prices.clone(), Vec::new());
    let mut spots = part.manual_spots.clone();
    for open in part.asset.proposals().filter(|_| takes_approved) {
        let applied = || proposal::in_state(open, ProposalState::Applied);
        let is_approved = open.state() == ProposalState::Announced;
        let end = match proposal::change_of(open) {
            Some(Kind::ManualPrice(price))
                if expiry::is_final(price) && draft.rules().keeps_final_prices() =>
            {
                match definition.contract(&price.contract) {
                    // It can still be approved, even after the contract has left.
                    _ if !is_approved => continue,
                    Some(contract) => {
                        prices.push(price);
                        // Ahead of the last day it stays open, so that it holds and can still be cancelled.
                        if contract.expiry != Expiry::After(inputs.date) {
                            continue;
                        }
                        applied()
                    }
                    None => match expiry::settle_finally(draft, part.asset, price) {
                        Ok(Some(last)) => {
                            closed.push(last);
                            applied()
                        }
                        _ => proposal::lapsed(open, "the contract was not listed at the session"),
                    },
                }
            }
            Some(Kind::ManualPrice(_) | Kind::ManualSpot(_)) if !is_approved => {
                proposal::lapsed(open, "the session ran before it was approved")
            }
            Some(Kind::ManualPrice(price)) if definition.contract(&price.contract).is_some() => {
                prices.push(price);
                applied()
            }
            Some(Kind::ManualPrice(_)) => {
                proposal::lapsed(open, "the contract was not listed at the session")
            }
            Some(Kind::ManualSpot(spot)) => match read_manual_spot(spot, definition) {
                Ok(_) => {
                    spots.push(spot);
                    applied()
                }
                Err(fault) => proposal::lapsed(open, fault.to_string()),
            },
            _ => continue,
        };
        closed.push(end.into());
    }
    if let [_, second, ..] = spots[..] {
        let rule = "has a manual Spot already";
        faults.add(Fault::new(
            FaultKind::Duplicate,
            "manual_spots.asset",
            &second.asset,
            rule,
        ));
    }
    let spot = spots
        .first()
        .map(|manual| read_manual_spot(manual, definition));
    inputs.manual_spot = faults.optional("manual_spots", spot);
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

pub(super) fn write_settlement(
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
        closes_day: plan.closes_day,
        correction: None,
    }
}

/// Concerns for the dividends that `next` drops although they go ex by `date` and no session has taken them out of Spot.
pub(in crate::engine::decide) fn dropped_dividends(
    asset: &AssetState,
    next: &AssetDefinition,
    date: Date,
) -> Vec<Concern> {
    let last_session = asset.bounds().date;
    let due = asset
        .definition()
        .parameters()
        .dividends
        .iter()
        .filter(|old| last_session < old.ex_date && old.ex_date <= date);
    due.filter(|old| {
        next.parameters()
            .dividends
            .iter()
            .all(|new| new.ex_date != old.ex_date)
    })
    .map(|old| {
        Concern::new(ConcernCode::DividendDropped)
            .with("amount", old.amount)
            .with("ex_date", old.ex_date)
    })
    .collect()
}
