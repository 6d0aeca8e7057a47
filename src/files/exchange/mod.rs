//! The exchange's own tables, joined into assets: static parameters, contracts, margin rates and key terms.
//!
//! No rate is made up. An asset that lacks one is left out, and the report says what it lacks. An
//! asset that is open already keeps whatever the tables do not speak of.

mod contracts;
mod draft;
pub(crate) mod reconcile;
mod tables;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use jiff::civil::Date;
use serde::Serialize;

use super::market::{Market, Places};
use super::table::Hints;
use crate::market::Faults;
use crate::proto::v1;
use crate::wire::write_date;
use contracts::ContractRow;
pub(crate) use contracts::Wanted;
use draft::Draft;
use reconcile::Published;
use tables::{KeyTermRow, Rows, StaticRow, Value};

/// The tables to import, each in one file or in pages; flatten it into the command's arguments.
#[derive(Debug, Clone, clap::Args)]
#[group(required = true, multiple = true)]
pub(crate) struct Files {
    /// The static parameters, as the exchange's ISS service exports them
    #[arg(long, value_name = "FILE", num_args = 1..)]
    static_parameters: Vec<PathBuf>,
    /// The contracts, with their steps and settlement prices
    #[arg(long, value_name = "FILE", num_args = 1..)]
    contracts: Vec<PathBuf>,
    /// The margin rates and concentration limits
    #[arg(long, value_name = "FILE", num_args = 1..)]
    margin_rates: Vec<PathBuf>,
    /// The rates by key term
    #[arg(long, value_name = "FILE", num_args = 1..)]
    key_terms: Vec<PathBuf>,
}

/// What an import did with its tables.
#[derive(Debug, Default, Serialize)]
pub(crate) struct Report {
    /// The assets that the tables completed.
    pub complete: Vec<String>,
    /// What each of the others lacks.
    pub incomplete: BTreeMap<String, Vec<String>>,
    /// By file.
    pub unused_columns: BTreeMap<String, Vec<String>>,
    /// What had to be decided, since the tables do not say.
    pub notes: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Import {
    pub market: Market,
    pub places: Places,
    pub report: Report,
}

#[derive(Debug)]
pub(crate) struct Tables {
    statics: Option<Rows<StaticRow>>,
    contracts: Option<Rows<ContractRow>>,
    margins: Option<Rows<Vec<Value>>>,
    key_terms: Option<Rows<KeyTermRow>>,
}

/// An asset's rows in a table that may not have been given, each with its file and line.
fn rows_of<'a, T>(
    table: &'a Option<Rows<T>>,
    code: &str,
) -> impl Iterator<Item = (&'a str, u32, &'a T)> + use<'a, T> {
    let found = table
        .as_ref()
        .and_then(|table| Some((table.file.as_str(), table.assets.get(code)?)));
    found
        .into_iter()
        .flat_map(|(file, rows)| rows.iter().map(move |(line, row)| (file, *line, row)))
}

/// Notes what a table's reader passed over, and gives its assets.
fn survey<'a, T>(table: &'a Option<Rows<T>>, report: &mut Report) -> Vec<&'a String> {
    let Some(table) = table else {
        return Vec::new();
    };
    if !table.unused_columns.is_empty() {
        report
            .unused_columns
            .insert(table.file.clone(), table.unused_columns.clone());
    }
    let notes = table.notes.iter();
    report
        .notes
        .extend(notes.map(|note| format!("{}: {note}", table.file)));
    table.assets.keys().collect()
}

impl Tables {
    pub fn read(files: &Files, hints: &Hints, wanted: Wanted) -> Result<Self, Faults> {
        fn given(pages: &[PathBuf]) -> Option<&[PathBuf]> {
            (!pages.is_empty()).then_some(pages)
        }
        let mut faults = Faults::default();
        let tables = Self {
            statics: given(&files.static_parameters)
                .and_then(|pages| faults.keep(tables::static_parameters(pages, hints))),
            contracts: given(&files.contracts)
                .and_then(|pages| faults.keep(contracts::read(pages, hints, wanted))),
            margins: given(&files.margin_rates)
                .and_then(|pages| faults.keep(tables::margin_rates(pages, hints))),
            key_terms: given(&files.key_terms)
                .and_then(|pages| faults.keep(tables::key_terms(pages, hints))),
        };
        faults.finish(Some(tables))
    }

    /// What the exchange published for an asset's contracts, by their codes.
    pub fn published(&self, asset: &str) -> BTreeMap<&str, Published> {
        let rows = rows_of(&self.contracts, asset);
        rows.map(|(_, _, row)| (row.contract.code.as_str(), row.published))
            .collect()
    }

    /// The latest day that the published figures are stamped with.
    pub fn published_date(&self) -> Option<Date> {
        let rows = self
            .contracts
            .iter()
            .flat_map(|table| table.assets.values().flatten());
        rows.filter_map(|(_, row)| row.published_date).max()
    }

    /// Joins the tables onto the `standing` market. New assets open on `date`; the rate futures
    /// among them are quoted as 100 minus the rate, but for those in `direct`.
    pub fn join(&self, standing: &Market, date: Date, direct: &[String]) -> Import {
        let mut import = Import {
            market: Market::default(),
            places: Places::default(),
            report: Report::default(),
        };
        let report = &mut import.report;
        let codes = [
            survey(&self.statics, report),
            survey(&self.contracts, report),
            survey(&self.margins, report),
            survey(&self.key_terms, report),
        ];

        for code in codes.into_iter().flatten().collect::<BTreeSet<_>>() {
            let new = || v1::AssetDefinition {
                code: code.clone(),
                opening_date: Some(write_date(date)),
                ..Default::default()
            };
            let mut draft = Draft {
                tables: self,
                code,
                asset: standing.asset(code).cloned().unwrap_or_else(new),
                places: &mut import.places,
                lacks: Vec::new(),
                notes: Vec::new(),
            };
            draft.complete(date, direct.contains(code));
            if draft.lacks.is_empty() {
                import
                    .report
                    .notes
                    .extend(draft.notes.iter().map(|note| format!("{code}: {note}")));
                import.report.complete.push(code.clone());
                import.market.assets.push(draft.asset);
            } else {
                import.report.incomplete.insert(code.clone(), draft.lacks);
            }
        }
        import.market.parameters = self.market_parameters(standing, &mut import.report);
        import
    }

    /// Puts the imported assets into their groups, and takes VolatNum if they agree on it.
    fn market_parameters(
        &self,
        standing: &Market,
        report: &mut Report,
    ) -> Option<v1::MarketParameters> {
        let mut parameters = standing.parameters.clone().unwrap_or_default();
        let mut counts = BTreeSet::new();
        for asset in &report.complete {
            for (_, _, row) in rows_of(&self.statics, asset) {
                counts.extend(row.volatility_curve_count);
                let Some(code) = &row.group else { continue };
                let groups = &mut parameters.inter_contract_groups;
                match groups.iter_mut().find(|group| group.code == *code) {
                    Some(group) if group.assets.contains(asset) => {}
                    Some(group) => group.assets.push(asset.clone()),
                    None => groups.push(v1::InterContractGroup {
                        code: code.clone(),
                        assets: vec![asset.clone()],
                    }),
                }
            }
        }
        match counts.len() {
            0 => {}
            1 => parameters.volatility_curve_count = counts.pop_first(),
            _ => report.notes.push(
                "volatnum differs between assets, and is left out: the market has one".to_owned(),
            ),
        }
        Some(parameters).filter(|parameters| Some(parameters) != standing.parameters.as_ref())
    }
}
