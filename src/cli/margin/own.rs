//! Futures' own margins beside their bounds, published or only previewed.

use std::collections::BTreeMap;

use crate::cli::confirm::Changes;
use crate::cli::json;
use crate::cli::view::{Documents, next_definition, remark};
use crate::margin::future_margins;
use crate::proto::v1;
use crate::wire::asset::read_stored_definition;
use crate::wire::bounds::read_bounds;
use crate::wire::margin::write_future_margins;

/// Margins by contract code.
#[derive(Debug, Default)]
pub(in crate::cli) struct OwnMargins(BTreeMap<String, v1::FutureMargins>);

/// Which of an asset's definitions some bounds go with.
#[derive(Clone, Copy)]
pub(in crate::cli) enum Under {
    Current,
    Pending,
}

impl OwnMargins {
    /// Each asset's bounds must be whole. Margins that cannot be had are warned of, and stop no command.
    pub fn at<'a>(
        documents: &Documents,
        under: Under,
        bounds: impl IntoIterator<Item = &'a v1::AssetBounds>,
    ) -> Self {
        let mut all = BTreeMap::new();
        for bounds in bounds {
            let definition = documents
                .asset(&bounds.asset)
                .and_then(|asset| match under {
                    Under::Current => asset.current.as_ref(),
                    Under::Pending => next_definition(asset),
                });
            let margins = |definition| {
                future_margins(&read_stored_definition(definition)?, &read_bounds(bounds)?)
            };
            match definition.map(margins).transpose() {
                Ok(margins) => all.extend(
                    margins
                        .iter()
                        .flatten()
                        .map(|own| (own.contract.to_string(), write_future_margins(own))),
                ),
                Err(faults) => remark(format!(
                    "warning: {} has no margins: {faults}",
                    bounds.asset
                )),
            }
        }
        Self(all)
    }

    /// A contract's buy and sell margins; empty if it has none.
    pub fn of(&self, contract: &str) -> [String; 2] {
        let own = self.0.get(contract).cloned().unwrap_or_default();
        [own.buy_margin, own.sell_margin]
    }

    /// Those of the contracts in `bounds`, as JSON.
    pub fn json(&self, bounds: &[v1::AssetBounds]) -> serde_json::Value {
        let contracts = bounds.iter().flat_map(|asset| &asset.contracts);
        json::list(contracts.filter_map(|entry| self.0.get(&entry.contract)))
    }
}

/// Adds to a preview how an asset's margins would move, from the bounds in `documents` to those `after`.
pub(in crate::cli) fn compare_margins(
    changes: &mut Changes,
    documents: &Documents,
    under: Under,
    after: &v1::AssetBounds,
) {
    let old = OwnMargins::at(documents, Under::Current, documents.bounds_of(&after.asset));
    let new = OwnMargins::at(documents, under, [after]);
    for contract in after.contracts.iter().map(|entry| &entry.contract) {
        let sides = old.of(contract).into_iter().zip(new.of(contract));
        for (field, (old, new)) in ["buy_margin", "sell_margin"].into_iter().zip(sides) {
            changes.follows(contract, field, old, new);
        }
    }
}
