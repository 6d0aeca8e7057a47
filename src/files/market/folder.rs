//! The tables of a market's folder, found by name.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use super::series::SeriesRow;
use super::{Market, Places, Reading};
use crate::files::table::{Hints, Names, Table};
use crate::market::{Fault, Faults};

const EXTENSIONS: [&str; 4] = ["csv", "tsv", "txt", "xlsx"];
/// A table that is there only in one of these forms is opened too, to be read or refused by its
/// format: passing over it would drop its rows in silence.
const OTHER_EXTENSIONS: [&str; 8] = ["json", "xls", "xlsb", "xlsm", "ods", "xml", "htm", "html"];
const TABLES: [&str; 10] = [
    "assets",
    "contracts",
    "key_terms",
    "dividends",
    "spreads",
    "market",
    "schedule",
    "calendar",
    "groups",
    "series",
];

pub(super) struct Folder<'a> {
    path: &'a Path,
    hints: &'a Hints,
    files: BTreeMap<String, PathBuf>,
    pub places: Places,
    warnings: Vec<String>,
}

impl<'a> Folder<'a> {
    pub fn open(path: &'a Path, hints: &'a Hints) -> Result<Self, Fault> {
        let name = path.display().to_string();
        let entries =
            fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut entries: Vec<PathBuf> = entries.map_err(|error| {
            Fault::invalid(&name, "", format!("cannot be read as a folder: {error}"))
        })?;
        entries.sort();

        let (mut files, mut warnings) = (BTreeMap::new(), Vec::new());
        let mut others = BTreeMap::new();
        for entry in entries {
            let file = entry
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .to_lowercase();
            let Some((table, extension)) = file.rsplit_once('.') else {
                continue;
            };
            if OTHER_EXTENSIONS.contains(&extension) && TABLES.contains(&table) {
                others.insert(table.to_owned(), entry.clone());
            }
            // Editors keep their lock files beside the file that is open.
            if !EXTENSIONS.contains(&extension) || file.starts_with(['.', '~']) {
                continue;
            }
            if !TABLES.contains(&table) {
                // The example keeps a session's samples beside its tables.
                if table != "samples" {
                    warnings.push(format!(
                        "{} is not one of a market's tables, and is not read",
                        entry.display()
                    ));
                }
            } else if let Some(twin) = files.insert(table.to_owned(), entry.clone()) {
                return Err(Fault::invalid(
                    name,
                    "",
                    format!(
                        "has both {} and {}: keep one",
                        twin.display(),
                        entry.display()
                    ),
                ));
            }
        }
        for (table, entry) in others {
            files.entry(table).or_insert(entry);
        }
        if files.is_empty() {
            return Err(Fault::invalid(
                name,
                "",
                "holds no market: it has neither assets.csv nor market.csv",
            ));
        }
        Ok(Self {
            path,
            hints,
            files,
            places: Places::default(),
            warnings,
        })
    }

    /// The table of this name, if the folder has it.
    pub fn table(&self, name: &str, required: &[Names]) -> Result<Option<Table>, Faults> {
        let open = |path: &PathBuf| Table::open(path, self.hints, required);
        self.files.get(name).map(open).transpose()
    }

    /// Refuses tables that mean nothing without the absent one.
    pub fn check_none_of(&self, dependents: &[&str], absent: &str) -> Result<(), Fault> {
        let Some(file) = dependents.iter().find_map(|name| self.files.get(*name)) else {
            return Ok(());
        };
        let rule = format!(
            "has {} but not {absent}.csv, which it goes with",
            file.display()
        );
        Err(Fault::invalid(self.path.display().to_string(), "", rule))
    }

    /// A mistyped column would otherwise quietly restore a default.
    pub fn warn_of_unused_columns(&mut self, table: &Table) {
        let unused = table.unused_columns();
        if !unused.is_empty() {
            self.warnings.push(format!(
                "{}: these columns are not read: {}",
                table.name(),
                unused.join(", ")
            ));
        }
    }

    pub fn finish(self, market: Market, series: Vec<SeriesRow>) -> Reading {
        Reading {
            market,
            series,
            places: self.places,
            warnings: self.warnings,
        }
    }
}
