//! What a code on the command line names, and a suggestion if it names nothing.

use std::collections::HashSet;

use super::{Documents, next_definition};
use crate::market::{Code, Fault, Faults};
use crate::proto::v1;

/// An asset, or one of its contracts or calendar spreads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::cli) struct Subject {
    pub asset: String,
    /// A contract's code or a spread's `NEAR/FAR`; absent for the whole asset.
    pub instrument: Option<String>,
}

impl Subject {
    /// Whether the subject is this instrument of this asset, or the whole asset.
    pub fn covers(&self, asset: &str, instrument: &str) -> bool {
        self.asset == asset && self.instrument.as_ref().is_none_or(|own| own == instrument)
    }

    /// Whether any of `subjects` covers the instrument; none at all stands for the whole market.
    pub fn any_covers(subjects: &[Self], asset: &str, instrument: &str) -> bool {
        subjects.is_empty()
            || subjects
                .iter()
                .any(|subject| subject.covers(asset, instrument))
    }

    /// Refuses a well-formed instrument that has no values: a pending contract, or legs that are no spread.
    pub fn check_found<'a>(
        subjects: &[Self],
        found: impl Iterator<Item = &'a String>,
    ) -> Result<(), Faults> {
        let found: HashSet<_> = found.collect();
        let named = subjects
            .iter()
            .filter_map(|subject| subject.instrument.as_ref());
        let fault = |code: &String| match code.contains('/') {
            true => Fault::not_found(
                code,
                "",
                "is not an active calendar spread; `clearing bounds` lists those that are",
            ),
            false => Fault::precondition(
                code,
                "",
                "is pending: it is listed from its asset's next session",
            ),
        };
        named
            .filter(|code| !found.contains(code))
            .map(fault)
            .collect::<Faults>()
            .check()
    }

    /// The subjects' assets, once each.
    pub fn assets_of(subjects: &[Self]) -> Vec<String> {
        let mut assets: Vec<_> = subjects
            .iter()
            .map(|subject| subject.asset.clone())
            .collect();
        assets.sort();
        assets.dedup();
        assets
    }
}

impl Documents {
    /// An asset, a contract or a spread. A perpetual that shares its asset's code is read as the asset.
    pub fn subject(&self, code: &str) -> Result<Subject, Fault> {
        if self.asset(code).is_some() {
            return Ok(Subject {
                asset: code.to_owned(),
                instrument: None,
            });
        }
        if let Some(last) = self.final_settlement(code) {
            return Ok(Subject {
                asset: last.asset.clone(),
                instrument: Some(code.to_owned()),
            });
        }
        let asset = match code.split_once('/') {
            Some((near, far)) => self
                .asset_of_contract(far)
                .and(self.asset_of_contract(near))?,
            None => self.asset_of_contract(code).map_err(|_| {
                self.unknown(
                    code,
                    "asset or contract",
                    self.asset_codes().chain(self.contract_codes()),
                )
            })?,
        };
        Ok(Subject {
            asset: asset.code.clone(),
            instrument: Some(code.to_owned()),
        })
    }

    pub fn subjects(&self, codes: &[String]) -> Result<Vec<Subject>, Faults> {
        let mut faults = Faults::default();
        let subjects = codes
            .iter()
            .filter_map(|code| faults.keep(self.subject(code)))
            .collect();
        faults.finish(Some(subjects))
    }

    /// The asset with this code. A contract's code is refused, since what is done to an asset is done to all its contracts.
    pub fn known_asset(&self, code: &str) -> Result<&v1::Asset, Fault> {
        self.asset(code)
            .ok_or_else(|| match self.asset_of_contract(code) {
                Ok(owner) => Fault::invalid(
                    code,
                    "",
                    format!("is a contract, and this takes its asset, {}", owner.code),
                ),
                Err(_) => self.unknown(code, "asset", self.asset_codes()),
            })
    }

    pub fn check_assets(&self, codes: &[String]) -> Result<(), Faults> {
        codes
            .iter()
            .filter_map(|code| self.known_asset(code).err())
            .collect::<Faults>()
            .check()
    }

    /// The asset of a contract, listed or pending.
    pub fn asset_of_contract(&self, code: &str) -> Result<&v1::AssetDefinition, Fault> {
        let owner = self
            .definitions()
            .find(|asset| asset.contracts.iter().any(|contract| contract.code == code));
        owner.ok_or_else(|| self.unknown(code, "contract", self.contract_codes()))
    }

    fn definitions(&self) -> impl Iterator<Item = &v1::AssetDefinition> {
        self.assets.iter().filter_map(next_definition)
    }

    fn asset_codes(&self) -> impl Iterator<Item = &String> {
        self.definitions().map(|asset| &asset.code)
    }

    fn contract_codes(&self) -> impl Iterator<Item = &String> {
        self.definitions()
            .flat_map(|asset| &asset.contracts)
            .map(|contract| &contract.code)
    }

    fn unknown<'a>(
        &self,
        code: &str,
        what: &str,
        known: impl Iterator<Item = &'a String>,
    ) -> Fault {
        let known: Vec<Code> = known.flat_map(|code| code.parse()).collect();
        let latin: String = code.chars().map(latin_twin).collect();
        let hint = match Code::closest(&latin, known.iter()) {
            Some(closest) if latin != code => {
                format!("; did you mean {closest}, in Latin letters?")
            }
            Some(closest) => format!("; did you mean {closest}?"),
            None if self.assets.is_empty() => {
                "; the server has no market yet (see `clearing market apply`)".to_owned()
            }
            None => String::new(),
        };
        Fault::not_found(
            format!("\"{}\"", code.escape_debug()),
            "",
            format!("is not a known {what}{hint}"),
        )
    }
}

/// The Latin letter that a Cyrillic one looks like.
fn latin_twin(letter: char) -> char {
    let mut twins = "АВЕКМНОРСТХаеорсух"
        .chars()
        .zip("ABEKMHOPCTXaeopcyx".chars());
    twins
        .find(|(cyrillic, _)| *cyrillic == letter)
        .map_or(letter, |(_, latin)| latin)
}
