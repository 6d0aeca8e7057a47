//! An asset's definition, with its contracts.

use super::parameters::{read_parameters, write_parameters};
use super::{parse, read_date, read_enum, required, write_date};
use crate::market::limits::MAX_CONTRACTS;
use crate::market::{
    AssetDefinition, AssetKind, AssetParameters, Code, Contract, Expiry, Fault, Faults, Scrutiny,
    check_contracts,
};
use crate::proto::v1;

/// Reads a definition. The contracts in `listed` stay whether it names them or not, and keep their starting prices.
pub(crate) fn read_definition(
    message: &v1::AssetDefinition,
    listed: &[Contract],
) -> Result<AssetDefinition, Faults> {
    read(message, listed, Scrutiny::Request)
}

/// Reads a definition that an engine accepted, perhaps under the checks of an earlier release.
pub(crate) fn read_stored_definition(
    message: &v1::AssetDefinition,
) -> Result<AssetDefinition, Faults> {
    read(message, &[], Scrutiny::Stored)
}

fn read(
    message: &v1::AssetDefinition,
    listed: &[Contract],
    scrutiny: Scrutiny,
) -> Result<AssetDefinition, Faults> {
    let mut faults = Faults::default();
    let code = faults.keep_under("code", parse::<Code>(&message.code));
    let kind = faults.keep_under("kind", read_kind(message.kind));
    let parameters = faults
        .keep_under(
            "parameters",
            message
                .parameters
                .as_ref()
                .ok_or_else(|| Fault::missing("")),
        )
        .map(|parameters| {
            let (parameters, mut found) = read_parameters(parameters, scrutiny);
            if let Some(kind) = kind {
                found.add(scrutiny.check(|| check_across_fields(kind, &parameters, &found)));
            }
            faults.add(found.under("parameters"));
            parameters
        });

    let mut contracts = Vec::new();
    if faults
        .keep(Fault::check_limit(
            "contracts",
            message.contracts.len(),
            scrutiny.limit(MAX_CONTRACTS),
        ))
        .is_some()
    {
        let unnamed = listed.iter().filter(|kept| {
            message
                .contracts
                .iter()
                .all(|given| given.code != *kept.code)
        });
        contracts.extend((message.contracts.len()..).zip(unnamed.cloned()));
        for (index, contract) in message.contracts.iter().enumerate() {
            let read = faults.keep_under(
                format_args!("contracts[{index}]"),
                read_contract(contract, listed),
            );
            contracts.extend(read.map(|contract| (index, contract)));
        }
    }
    // With no sound kind, assume one that allows any price. A listed contract's starting price is history.
    let has_floor = kind
        .zip(parameters.as_ref())
        .is_some_and(|(kind, all)| all.has_floor(kind));
    let is_new = |contract: &Contract| listed.iter().all(|known| known.code != contract.code);
    faults.add(scrutiny.check(|| {
        check_contracts(
            |contract| has_floor && is_new(contract),
            contracts.iter().map(|(index, contract)| (*index, contract)),
        )
    }));

    let ((code, kind), parameters) = faults
        .of_asset(&message.code)
        .finish(code.zip(kind).zip(parameters))?;
    let contracts = contracts.into_iter().map(|(_, contract)| contract);
    Ok(AssetDefinition::assemble(
        code,
        kind,
        parameters,
        contracts.collect(),
    ))
}

/// Sampling's rules tie all its fields together, so they say nothing of a default that stands in for one at fault.
fn check_across_fields(kind: AssetKind, parameters: &AssetParameters, unread: &Faults) -> Faults {
    let is_of_sampling = |fault: &Fault| fault.field.starts_with("sampling.");
    let is_sampling_sound = !unread.iter().any(is_of_sampling);
    let faults = parameters.check(kind).into_iter();
    faults
        .filter(|fault| is_sampling_sound || !is_of_sampling(fault))
        .collect()
}

pub(crate) fn write_definition(asset: &AssetDefinition) -> v1::AssetDefinition {
    v1::AssetDefinition {
        code: asset.code().to_string(),
        kind: write_kind(asset.kind()).into(),
        parameters: Some(write_parameters(asset.parameters())),
        contracts: asset.contracts().iter().map(write_contract).collect(),
        opening_date: None,
        opening_spot: None,
    }
}

pub(crate) fn read_kind(number: i32) -> Result<AssetKind, Fault> {
    read_enum(number, |kind| match kind {
        v1::AssetKind::Price => Some(AssetKind::Price),
        v1::AssetKind::RateInverse => Some(AssetKind::RateInverse),
        v1::AssetKind::RateDirect => Some(AssetKind::RateDirect),
        v1::AssetKind::Unspecified => None,
    })
}

pub(crate) fn write_kind(kind: AssetKind) -> v1::AssetKind {
    match kind {
        AssetKind::Price => v1::AssetKind::Price,
        AssetKind::RateInverse => v1::AssetKind::RateInverse,
        AssetKind::RateDirect => v1::AssetKind::RateDirect,
    }
}

fn read_contract(contract: &v1::Contract, listed: &[Contract]) -> Result<Contract, Faults> {
    let mut faults = Faults::default();
    let code = faults.keep_under("code", parse(&contract.code));
    let expiry = faults.keep_under("last_trading_day", read_expiry(contract));
    let min_step = faults.keep_under("min_step", parse(&contract.min_step));
    let step_price = faults.keep_under("step_price", parse(&contract.step_price));
    let starting_price = match listed.iter().find(|known| *known.code == contract.code) {
        Some(known) if min_step.is_some_and(|step| step != known.min_step) => {
            let rule = format!(
                "cannot change once the contract is listed; it is {}",
                known.min_step
            );
            faults.add(Fault::precondition("min_step", &contract.min_step, rule));
            None
        }
        Some(known) => Some(known.starting_price),
        None => faults.keep_under(
            "starting_price",
            required(contract.starting_price.as_ref(), parse),
        ),
    };
    let delivery_day = faults.optional("delivery_day", contract.delivery_day.map(read_date));
    let read = || {
        Some(Contract {
            delivery_day,
            ..Contract::new(code?, expiry?, min_step?, step_price?, starting_price?)
        })
    };
    faults.finish(read())
}

fn read_expiry(contract: &v1::Contract) -> Result<Expiry, Fault> {
    match contract
        .last_trading_day
        .map(read_date)
        .transpose()?
        .map(Expiry::from_last_trading_day)
    {
        Some(Expiry::After(day)) if contract.perpetual => {
            Err(Fault::invalid("", day, "must be absent for a perpetual"))
        }
        Some(expiry) => Ok(expiry),
        None if contract.perpetual => Ok(Expiry::Perpetual),
        None => Err(Fault::missing("")),
    }
}

fn write_contract(contract: &Contract) -> v1::Contract {
    v1::Contract {
        code: contract.code.to_string(),
        last_trading_day: match contract.expiry {
            Expiry::After(day) => Some(write_date(day)),
            Expiry::Perpetual => None,
        },
        perpetual: contract.expiry == Expiry::Perpetual,
        min_step: contract.min_step.to_string(),
        step_price: contract.step_price.to_string(),
        starting_price: Some(contract.starting_price.to_string()),
        delivery_day: contract.delivery_day.map(write_date),
    }
}
