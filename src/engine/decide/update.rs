//! Changing single fields of an asset: the whole definition that such an update stands for.

use crate::engine::State;
use crate::market::limits::MAX_CONTRACTS;
use crate::market::{Fault, FaultKind, Faults};
use crate::proto::v1;
use crate::wire::asset::write_definition;
use crate::wire::{differing_fields, patched};

/// More than a definition has.
const MAX_FIELDS: usize = 200;

/// The definition for the asset's next session, with the named fields changed.
pub(super) fn definition(
    state: &State,
    update: &v1::AssetUpdate,
) -> Result<v1::AssetDefinition, Faults> {
    let mut definition = write_definition(state.asset("asset", &update.asset)?.next_definition());
    Fault::check_limit("fields", update.fields.len(), MAX_FIELDS)?;
    Fault::check_limit("contracts", update.contracts.len(), MAX_CONTRACTS)?;
    let (mut of_parameters, mut of_contracts) = (Vec::new(), vec!["code"]);
    for field in &update.fields {
        match field.split_once('.') {
            Some(("parameters", path)) => of_parameters.push(path),
            Some(("contracts", _)) if update.contracts.is_empty() => {
                return Err(Fault::missing("contracts").into());
            }
            Some(("contracts", path)) => of_contracts.push(path),
            _ => {
                return Err(Fault::invalid(
                    "fields",
                    field,
                    "must start with parameters. or contracts.",
                )
                .into());
            }
        }
    }
    if update.fields.is_empty() {
        return Err(Fault::missing("fields").into());
    }
    let given = update.parameters.clone().unwrap_or_default();
    patch(
        definition.parameters.get_or_insert_default(),
        &given,
        "parameters",
        &of_parameters,
    )?;
    for (index, given) in update.contracts.iter().enumerate() {
        let place = format!("contracts[{index}]");
        let refuse = |kind, rule| Fault::new(kind, "code", &given.code, rule).under(&place);
        if update.contracts[..index]
            .iter()
            .any(|other| other.code == given.code)
        {
            return Err(refuse(FaultKind::Duplicate, "is given twice").into());
        }
        let listed = definition
            .contracts
            .iter_mut()
            .find(|listed| listed.code == given.code);
        let listed =
            listed.ok_or_else(|| refuse(FaultKind::NotFound, "is not a contract of the asset"))?;
        patch(listed, given, &place, &of_contracts)?;
    }
    Ok(definition)
}

/// Refuses a value that no path names, since it would be passed over.
fn patch<M: prost::Message + Default>(
    target: &mut M,
    given: &M,
    place: &str,
    paths: &[&str],
) -> Result<(), Fault> {
    *target = patched(target, given, paths).map_err(|fault| fault.under("fields"))?;
    // Clearing every named field leaves what was given and not named.
    let blank = M::default();
    let [rest, nothing] = [given, &blank].map(|message| patched(message, &blank, paths));
    match differing_fields(&rest?, &nothing?).first() {
        Some(name) => {
            Err(Fault::invalid(name, "", "is given, but fields does not name it").under(place))
        }
        None => Ok(()),
    }
}
