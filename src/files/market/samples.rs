//! The samples of a session: a row for each look at a contract's or an underlying's market.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use rust_decimal::Decimal;

use crate::files::table::{Hints, Names, Row, Table};
use crate::market::{Code, Fault, Faults, Price};
use crate::proto::v1;
use crate::wire::parse;

const INSTRUMENT: Names = &["instrument", "contract", "secid"];
const SPOT_SUFFIX: &str = ":SPOT";

/// Reads samples of `assets`. An underlying is spelled `ASSET:SPOT`.
pub(crate) fn read(
    path: &Path,
    hints: &Hints,
    assets: &[v1::AssetDefinition],
) -> Result<Vec<v1::AssetSamples>, Faults> {
    let names: [Names; 4] = [INSTRUMENT, &["bid"], &["ask", "offer"], &["last"]];
    let mut table = Table::open(path, hints, &names)?;
    let instrument = table.column::<&str>(INSTRUMENT);
    let quotes = [names[1], names[2], names[3]].map(|names| table.column::<Decimal>(names));
    let owners = Owners::new(assets);

    let mut samples = BTreeMap::<&str, BTreeMap<Option<&str>, Vec<v1::Sample>>>::new();
    let price = |row: &mut Row, column| {
        let number: Decimal = row.optional::<Decimal>(column)?;
        row.check(column, parse::<Price>(number.normalize().to_string()))
            .map(|price| price.to_string())
    };
    table.rows(|row| {
        let [bid, ask, last] = quotes.map(|column| price(row, column));
        let name = row.required(instrument)?;
        let (asset, contract) = row.check(instrument, owners.find(name))?;
        samples
            .entry(asset)
            .or_default()
            .entry(contract)
            .or_default()
            .push(v1::Sample { bid, ask, last });
        Some(())
    })?;

    let of_asset = |(asset, mut instruments): (&str, BTreeMap<Option<&str>, _>)| v1::AssetSamples {
        asset: asset.to_owned(),
        spot: instruments.remove(&None).unwrap_or_default(),
        contracts: instruments
            .into_iter()
            .filter_map(|(contract, samples)| {
                Some(v1::ContractSamples {
                    contract: contract?.to_owned(),
                    samples,
                })
            })
            .collect(),
    };
    Ok(samples.into_iter().map(of_asset).collect())
}

/// Which asset each instrument belongs to.
struct Owners<'a> {
    assets: HashMap<&'a str, &'a v1::AssetDefinition>,
    contracts: BTreeMap<&'a str, &'a str>,
}

impl<'a> Owners<'a> {
    fn new(assets: &'a [v1::AssetDefinition]) -> Self {
        let contracts = |asset: &'a v1::AssetDefinition| {
            asset
                .contracts
                .iter()
                .map(|contract| (&*contract.code, &*asset.code))
        };
        Self {
            assets: assets.iter().map(|asset| (&*asset.code, asset)).collect(),
            contracts: assets.iter().flat_map(contracts).collect(),
        }
    }

    /// The asset, and the contract unless the instrument is the underlying.
    fn find(&self, name: &str) -> Result<(&'a str, Option<&'a str>), Fault> {
        if let Some((&contract, &asset)) = self.contracts.get_key_value(name) {
            return Ok((asset, Some(contract)));
        }
        let (code, suffix) = name.split_at(name.find(':').unwrap_or(name.len()));
        let has_feed = |asset: &v1::AssetDefinition| {
            asset.parameters.as_ref().is_some_and(|all| all.spot_feed)
        };
        let rule = match (
            self.assets.get(code),
            suffix.eq_ignore_ascii_case(SPOT_SUFFIX),
        ) {
            (Some(&asset), true) if has_feed(asset) => return Ok((&asset.code, None)),
            (Some(_), true) => "is the underlying of an asset whose spot_feed is false".to_owned(),
            (Some(_), false) => {
                format!("is an asset; its underlying is spelled {code}{SPOT_SUFFIX}")
            }
            (None, true) => "is not the underlying of a known asset".to_owned(),
            (None, false) => {
                let known: Vec<Code> = self
                    .contracts
                    .keys()
                    .flat_map(|code| code.parse())
                    .collect();
                let hint = Code::closest(name, known.iter())
                    .map(|closest| format!("; did you mean {closest}?"));
                format!("is not a known contract{}", hint.unwrap_or_default())
            }
        };
        Err(Fault::not_found("", name, rule))
    }
}
