//! A market kept as a folder of tables, and the samples of a session.
//!
//! The folder holds what `ApplyReferenceData` takes. Each value has one name, which is its column
//! in the files, its line in a difference and its word on the command line.

mod assets;
mod calendar;
pub(crate) mod facts;
pub(crate) mod fields;
mod folder;
mod places;
pub(crate) mod samples;
pub(crate) mod series;
pub(crate) mod text;
mod write;

use std::path::Path;

use jiff::civil::Date;

use super::table::Hints;
use crate::market::{Contract, Faults};
use crate::proto::v1;
use crate::wire::asset::{read_definition, read_stored_definition, write_definition};
use crate::wire::calendar::{read_calendar, write_calendar};
use crate::wire::market::read_market_parameters;
use folder::Folder;
pub(crate) use places::Places;
pub(crate) use write::{Sheet, sheets, write_folder};

/// Reference data. What is absent stays as the server has it.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Market {
    /// In order of code.
    pub assets: Vec<v1::AssetDefinition>,
    pub calendar: Option<v1::Calendar>,
    pub parameters: Option<v1::MarketParameters>,
}

impl Market {
    pub fn asset(&self, code: &str) -> Option<&v1::AssetDefinition> {
        let position = self
            .assets
            .binary_search_by(|asset| asset.code.as_str().cmp(code));
        self.assets.get(position.ok()?)
    }

    /// The market as a server that holds `current` would keep it, with every default filled in. The
    /// server's rules are checked here, where a fault can still be laid at its file and line.
    pub fn completed(&self, current: &Self, places: &Places) -> Result<Self, Faults> {
        let mut faults = Faults::default();
        let read = |asset: &v1::AssetDefinition| {
            read_definition(asset, &current.contracts_of(&asset.code))
        };
        let assets = self
            .assets
            .iter()
            .filter_map(|asset| faults.keep(read(asset)));
        let assets = assets.map(|asset| write_definition(&asset)).collect();
        let calendar = faults.optional("calendar", self.calendar.as_ref().map(read_calendar));
        let is_asset = |code: &str| self.asset(code).or(current.asset(code)).is_some();
        let parameters = self
            .parameters
            .as_ref()
            .map(|given| read_market_parameters(given, is_asset));
        let parameters = faults.optional("market_parameters", parameters);
        let faults: Faults = faults
            .into_iter()
            .map(|fault| places.locate(fault))
            .collect();
        faults.finish(Some(Self {
            assets,
            calendar: calendar.as_ref().map(write_calendar),
            parameters,
        }))
    }

    fn contracts_of(&self, code: &str) -> Vec<Contract> {
        let asset = self
            .asset(code)
            .and_then(|asset| read_stored_definition(asset).ok());
        asset
            .map(|asset| asset.contracts().to_vec())
            .unwrap_or_default()
    }
}

/// A market as its files give it.
#[derive(Debug)]
pub(crate) struct Reading {
    pub market: Market,
    pub series: Vec<series::SeriesRow>,
    pub places: Places,
    /// What was passed over, and might be a slip.
    pub warnings: Vec<String>,
}

/// Reads a folder. Dates such as `today+30` count from `today`.
pub(crate) fn read_folder(path: &Path, hints: &Hints, today: Date) -> Result<Reading, Faults> {
    let mut folder = Folder::open(path, hints)?;
    let mut faults = Faults::default();
    let assets = faults.keep(assets::read(&mut folder, today));
    let whole = faults.keep(calendar::read(&mut folder));
    let series = faults.keep(series::read(&mut folder, today));
    let ((assets, whole), series) = faults.finish(assets.zip(whole).zip(series))?;
    let (calendar, parameters) = whole.unzip();
    Ok(folder.finish(
        Market {
            assets,
            calendar,
            parameters,
        },
        series,
    ))
}
