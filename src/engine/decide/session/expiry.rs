//! The end of a contract: its final price holds until it leaves, and can be read afterwards.

use jiff::civil::Date;

use crate::engine::{AssetState, Draft};
use crate::market::{AssetDefinition, Contract, Expiry, Fault, Faults, PriceStep};
use crate::proto::v1::event::Body;
use crate::proto::v1::{self, ManualPriceGround};
use crate::risk::{Ground, ManualPrice, SessionInputs};
use crate::wire::settlement::read_manual_price;
use crate::wire::{parse, read_date, required, write_date, write_time};

pub(super) fn is_final(manual: &v1::ManualPrice) -> bool {
    manual.ground() == ManualPriceGround::FinalSettlement
}

/// Gives a session of a contract's last day the final price that it has had already, unless there is a new one.
pub(super) fn hold_final_prices(
    asset: &AssetState,
    definition: &AssetDefinition,
    inputs: &mut SessionInputs,
) -> Result<(), Faults> {
    let last_day = Expiry::After(inputs.date);
    for contract in definition
        .contracts()
        .iter()
        .filter(|contract| contract.expiry == last_day)
    {
        let today = asset
            .settlement()
            .filter(|latest| latest.date == Some(write_date(inputs.date)));
        let earlier = asset
            .final_settlement(&contract.code)
            .and_then(|last| last.settlement.as_ref())
            .or(today);
        let price = earlier
            .and_then(|settlement| price_in(settlement, &contract.code))
            .filter(|price| price.manual_ground() == ManualPriceGround::FinalSettlement);
        if let Some(price) = price {
            let held = ManualPrice {
                price: parse(&price.price)?,
                ground: Ground::FinalSettlement,
            };
            inputs
                .manual_prices
                .entry(contract.code.clone())
                .or_insert(held);
        }
    }
    Ok(())
}

fn price_in<'a>(settlement: &'a v1::Settlement, contract: &str) -> Option<&'a v1::SettlementPrice> {
    settlement
        .prices
        .iter()
        .find(|price| price.contract == contract)
}

/// The last settlements of the contracts that a session takes off: its own prices if it closes their
/// day, and otherwise the previous session's. A final price that was entered since then stands.
pub(super) fn of_leavers(
    asset: &AssetState,
    remaining: &AssetDefinition,
    settlement: &v1::Settlement,
) -> Vec<Body> {
    let leavers = asset
        .next_definition()
        .contracts()
        .iter()
        .filter(|contract| remaining.contract(&contract.code).is_none());
    let last = |contract: &Contract| {
        let earlier = asset
            .settlement()
            .filter(|_| asset.final_settlement(&contract.code).is_none());
        last_settlement(contract, settlement).or_else(|| last_settlement(contract, earlier?))
    };
    leavers.filter_map(last).collect()
}

/// Keeps a leaving contract's share of its last settlement, if it had one.
pub(super) fn last_settlement(contract: &Contract, settlement: &v1::Settlement) -> Option<Body> {
    let Expiry::After(last_day) = contract.expiry else {
        return None;
    };
    let last = v1::FinalSettlement {
        contract: contract.code.to_string(),
        last_trading_day: Some(write_date(last_day)),
        min_step: contract.min_step.to_string(),
        settlement: Some(v1::Settlement {
            prices: vec![price_in(settlement, &contract.code)?.clone()],
            expired_contracts: Vec::new(),
            ..settlement.clone()
        }),
    };
    Some(last.into())
}

/// The last day and the step of a contract that no session will price again.
fn ended(
    draft: &Draft,
    asset: &AssetState,
    code: &str,
) -> Result<Option<(Date, PriceStep)>, Faults> {
    let Some(contract) = asset.next_definition().contract(code) else {
        let read = |last: &v1::FinalSettlement| {
            Ok((
                required(last.last_trading_day, read_date)?,
                parse(&last.min_step)?,
            ))
        };
        return asset.final_settlement(code).map(read).transpose();
    };
    let (state, now) = (draft.state(), draft.now());
    let calendar = state.calendar();
    let next_session = calendar
        .sessions_after(now)
        .find(|slot| !state.has_settled(slot, asset));
    let next_date = next_session.map_or_else(|| calendar.trading_date_at(now), |slot| slot.date);
    Ok(match contract.expiry {
        Expiry::After(last_day) if last_day < next_date.max(asset.bounds().date) => {
            Some((last_day, contract.min_step))
        }
        _ => None,
    })
}

/// What a manual price does at once, if its contract has no session left: only a final price can
/// still apply, and only until the end of the next trading day, or for as long as the contract is listed.
pub(in crate::engine::decide) fn settle_finally(
    draft: &Draft,
    asset: &AssetState,
    message: &v1::ManualPrice,
) -> Result<Option<Body>, Faults> {
    let (code, manual) = read_manual_price(message)?;
    let ended = ended(draft, asset, &code)?.filter(|_| draft.rules().keeps_final_prices());
    let Some((last_day, step)) = ended else {
        return Ok(None);
    };
    let (calendar, definition) = (draft.state().calendar(), asset.next_definition());
    let deadline = calendar.next_trading_day(last_day);
    if !is_final(message) {
        let rule = format!(
            "has no session left, since its last trading day is {last_day}; it can take only a final_settlement price"
        );
        return Err(Fault::precondition("contract", &code, rule).into());
    }
    if definition.contract(&code).is_none() && calendar.trading_date_at(draft.now()) > deadline {
        let rule =
            format!("expired on {last_day}, and its final price could be given until {deadline}");
        return Err(Fault::precondition("contract", &code, rule).into());
    }
    let step_price = "1".parse()?;
    let contract = Contract::new(
        code,
        Expiry::After(last_day),
        step,
        step_price,
        manual.price,
    );
    contract
        .check_price(definition.has_floor(), manual.price)
        .map_err(|fault| fault.under("price"))?;
    Ok(last_settlement(
        &contract,
        &by_hand(draft, asset, last_day, &contract),
    ))
}

/// A settlement of one contract at its `starting_price`, outside any session.
fn by_hand(
    draft: &Draft,
    asset: &AssetState,
    last_day: Date,
    contract: &Contract,
) -> v1::Settlement {
    let price = contract.starting_price;
    let earlier = asset
        .final_settlement(&contract.code)
        .and_then(|last| last.settlement.as_ref());
    let earlier = earlier
        .or(asset.settlement())
        .and_then(|settlement| price_in(settlement, &contract.code));
    let opening = asset
        .bounds()
        .contract(&contract.code)
        .map_or(price, |entry| entry.settlement_price);
    let step = v1::Step {
        kind: v1::StepKind::Manual.into(),
        value: price.to_f64(),
        source_num: None,
    };
    v1::Settlement {
        asset: asset.code().to_string(),
        date: Some(write_date(last_day)),
        time: Some(write_time(draft.now())),
        spot: asset.bounds().spot,
        prices: vec![v1::SettlementPrice {
            contract: contract.code.to_string(),
            num: earlier.map_or(1, |earlier| earlier.num),
            price: price.to_string(),
            previous_price: earlier
                .map_or_else(|| opening.to_string(), |earlier| earlier.price.clone()),
            manual_ground: Some(ManualPriceGround::FinalSettlement.into()),
            explanation: Some(v1::Explanation {
                priority: 2,
                liquidity: v1::Liquidity::Incomplete.into(),
                steps: vec![step],
                ..Default::default()
            }),
        }],
        ..Default::default()
    }
}
