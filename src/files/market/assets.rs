//! Reading the tables of assets: their parameters, contracts, key terms, dividends and spreads.

use std::collections::BTreeMap;
use std::slice;

use jiff::ToSpan;
use jiff::civil::Date;
use rust_decimal::Decimal;

use super::fields::{CURVES, FIELDS};
use super::folder::Folder;
use super::text::{Rule, read_word};
use crate::files::table::{Cell, Column, FromCell, Names, Notation, Refusal, Row, Table};
use crate::market::{Code, Fault, Faults};
use crate::proto::{self, v1};
use crate::wire::{parse, write_date};

const ASSET: Names = &["asset"];

type Assets = BTreeMap<String, v1::AssetDefinition>;

pub(super) fn read(folder: &mut Folder, today: Date) -> Result<Vec<v1::AssetDefinition>, Faults> {
    let Some(mut table) = folder.table("assets", &[ASSET, &["kind"]])? else {
        folder.check_none_of(
            &["contracts", "key_terms", "dividends", "spreads"],
            "assets",
        )?;
        return Ok(Vec::new());
    };
    let mut reader = Reader {
        assets: read_parameters(folder, &mut table)?,
        folder,
        today,
    };
    let mut faults = Faults::default();
    faults.keep(reader.contracts());
    faults.keep(reader.key_terms());
    faults.keep(reader.dividends());
    faults.keep(reader.spreads());
    faults.finish(Some(reader.assets.into_values().collect()))
}

/// Lays a rule that a cell's text broke at the cell.
fn check<T, V>(row: &mut Row, column: Column<T>, outcome: Result<V, Rule>) -> Option<V> {
    outcome.map_err(|rule| row.refuse(column, rule)).ok()
}

fn exact(number: Decimal) -> String {
    number.normalize().to_string()
}

fn read_parameters(folder: &mut Folder, table: &mut Table) -> Result<Assets, Faults> {
    let (asset, kind) = (table.column::<&str>(ASSET), table.column::<&str>(&["kind"]));
    let opening_date = table.column::<Date>(&["opening_date"]);
    let opening_spot = table.column::<Decimal>(&["opening_spot"]);
    let columns = FIELDS
        .iter()
        .map(|field| (field, field.column(table, slice::from_ref(&field.name))));
    let columns: Vec<_> = columns.collect();
    folder.warn_of_unused_columns(table);

    let mut assets = Assets::new();
    let read = table.rows_or_none(|row| {
        let mut parameters = v1::AssetParameters::default();
        let mut cells: Vec<_> = columns
            .iter()
            .map(|&(field, column)| (field, column, column.text(row)))
            .collect();
        // Empty cells go last, when it is known which groups of fields the asset has.
        cells.sort_by_key(|(_, _, text)| text.is_none());
        for (field, column, text) in cells {
            check(
                row,
                column.raw,
                (field.set)(&mut parameters, &text.unwrap_or_default()),
            );
        }
        let (date, spot) = (row.optional(opening_date), row.optional(opening_spot));
        let code = row
            .required(asset)
            .and_then(|text| row.check(asset, parse::<Code>(text)));
        let kind = row
            .required(kind)
            .and_then(|text| check(row, kind, read_word::<v1::AssetKind>(text)));
        let code = code?.to_string();

        folder.places.row(&code, "", table.name(), row.line());
        for field in FIELDS {
            folder.places.cell(
                &code,
                format!("parameters.{}", field.path),
                table.name(),
                row.line(),
                field.name,
            );
        }
        let definition = v1::AssetDefinition {
            code: code.clone(),
            kind: kind?.into(),
            parameters: Some(parameters),
            contracts: Vec::new(),
            opening_date: date.map(write_date),
            opening_spot: spot.map(exact),
        };
        assets
            .insert(code, definition)
            .map(|_| row.refuse(asset, "is given twice"))
    });
    read.map(|_| assets).map_err(one_for_each_cell)
}

/// A cell that could not be read also counts as empty, which needs no second message.
fn one_for_each_cell(faults: Faults) -> Faults {
    let mut kept: Vec<Fault> = Vec::new();
    for fault in faults {
        if kept.iter().all(|other| other.field != fault.field) {
            kept.push(fault);
        }
    }
    kept.into_iter().collect()
}

/// A date, a number of days from today, or no date at all.
#[derive(Debug, Clone, Copy)]
pub(super) enum Day {
    On(Date),
    FromToday(i16),
    Perpetual,
}

impl FromCell for Day {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Date;

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        let text = cell.text.to_lowercase().replace(' ', "");
        match text.strip_prefix("today") {
            Some("") => Ok(Self::FromToday(0)),
            Some(days) => days
                .parse()
                .map(Self::FromToday)
                .map_err(|_| Refusal::Wrong("must be a date, or like today+30")),
            None if text == "perpetual" => Ok(Self::Perpetual),
            None => Date::from_cell(cell).map(Self::On),
        }
    }
}

impl Day {
    pub(super) fn date(self, today: Date) -> Option<proto::Date> {
        match self {
            Self::On(date) => Some(write_date(date)),
            Self::FromToday(days) => Some(write_date(today.saturating_add(days.days()))),
            Self::Perpetual => None,
        }
    }
}

struct Reader<'a, 'f> {
    folder: &'a mut Folder<'f>,
    assets: Assets,
    today: Date,
}

/// A row's asset, its line and its value.
type Entry<T> = (String, u32, T);

impl Reader<'_, '_> {
    /// Reads the rows of a table whose columns have been asked for, in the order of `key`.
    fn entries<T, K: Ord>(
        &mut self,
        table: &mut Table,
        mut read: impl FnMut(&mut Row) -> Option<T>,
        key: impl Fn(&T) -> K,
    ) -> Result<Vec<Entry<T>>, Faults> {
        let asset = table.column::<&str>(ASSET);
        self.folder.warn_of_unused_columns(table);
        let mut entries = table.rows_or_none(|row| {
            let (code, value) = (row.required(asset), read(row));
            if !self.assets.contains_key(code?) {
                row.refuse(asset, "is not in the table of assets");
            }
            Some((code?.to_owned(), row.line(), value?))
        })?;
        entries.sort_by_key(|(_, _, value)| key(value));
        Ok(entries)
    }

    /// Appends each entry to a list of its asset, whose path is `path`.
    fn hand_out<T>(
        &mut self,
        table: &Table,
        entries: Vec<Entry<T>>,
        path: &str,
        list: impl Fn(&mut v1::AssetDefinition) -> &mut Vec<T>,
    ) {
        for (code, line, value) in entries {
            let list = list(self.assets.entry(code.clone()).or_default());
            self.folder
                .places
                .row(&code, format!("{path}[{}]", list.len()), table.name(), line);
            list.push(value);
        }
    }

    fn contracts(&mut self) -> Result<(), Faults> {
        let Some(mut table) = self.folder.table("contracts", &[ASSET, &["contract"]])? else {
            return Ok(());
        };
        let (code, last_day) = (
            table.column::<&str>(&["contract"]),
            table.column::<Day>(&["last_trading_day"]),
        );
        let (min_step, step_price) = (
            table.column::<Decimal>(&["min_step"]),
            table.column::<Decimal>(&["step_price"]),
        );
        let starting_price = table.column::<Decimal>(&["starting_price"]);
        let delivery_day = table.column::<Day>(&["delivery_day"]);
        let today = self.today;
        let read = |row: &mut Row| {
            let delivery_day = row.optional(delivery_day).and_then(|day| day.date(today));
            let (code, last_day) = (row.required(code), row.required(last_day));
            let (min_step, step_price) = (row.required(min_step), row.required(step_price));
            let starting_price = row.optional(starting_price).map(exact);
            Some(v1::Contract {
                code: code?.to_owned(),
                last_trading_day: last_day?.date(today),
                perpetual: matches!(last_day?, Day::Perpetual),
                min_step: exact(min_step?),
                step_price: exact(step_price?),
                starting_price,
                delivery_day,
            })
        };
        let entries = self.entries(&mut table, read, |_| ())?;
        self.hand_out(&table, entries, "contracts", |asset| &mut asset.contracts);
        Ok(())
    }

    fn key_terms(&mut self) -> Result<(), Faults> {
        let Some(mut table) = self.folder.table("key_terms", &[ASSET, &["days"]])? else {
            return Ok(());
        };
        let days = table.column::<u32>(&["days"]);
        let columns = CURVES
            .each_ref()
            .map(|curve| table.column::<f64>(&curve.names));
        let read = |row: &mut Row| {
            let rates = columns.map(|column| row.optional(column));
            Some((row.required(days)?, rates))
        };
        let entries = self.entries(&mut table, read, |(days, _)| *days)?;
        for (index, curve) in CURVES.iter().enumerate() {
            let points = entries.iter().filter_map(|(code, line, (days, rates))| {
                Some((
                    code.clone(),
                    *line,
                    v1::TermRate {
                        days: *days,
                        rate: rates[index]?,
                    },
                ))
            });
            let path = format!("parameters.{}", curve.path);
            self.hand_out(&table, points.collect(), &path, |asset| {
                (curve.get_mut)(asset.parameters.get_or_insert_default())
            });
        }
        Ok(())
    }

    fn dividends(&mut self) -> Result<(), Faults> {
        let Some(mut table) = self.folder.table("dividends", &[ASSET, &["ex_date"]])? else {
            return Ok(());
        };
        let (ex_date, amount) = (
            table.column::<Day>(&["ex_date"]),
            table.column::<Decimal>(&["amount"]),
        );
        let today = self.today;
        let read = |row: &mut Row| {
            let (ex_date, amount) = (row.required(ex_date), row.required(amount));
            Some(v1::Dividend {
                ex_date: ex_date?.date(today),
                amount: exact(amount?),
            })
        };
        let entries = self.entries(&mut table, read, |dividend| {
            (super::text::date(dividend.ex_date), dividend.amount.clone())
        })?;
        self.hand_out(&table, entries, "parameters.dividends", |asset| {
            &mut asset.parameters.get_or_insert_default().dividends
        });
        Ok(())
    }

    fn spreads(&mut self) -> Result<(), Faults> {
        let Some(mut table) = self.folder.table("spreads", &[ASSET, &["near_num"]])? else {
            return Ok(());
        };
        let (near, far) = (
            table.column::<u32>(&["near_num"]),
            table.column::<u32>(&["far_num"]),
        );
        let share = table.column::<f64>(&["corridor_share"]);
        let read = |row: &mut Row| {
            let (near, far, corridor_share) =
                (row.required(near), row.required(far), row.optional(share));
            Some(v1::CalendarSpread {
                near_num: near?,
                far_num: far?,
                corridor_share,
            })
        };
        let entries = self.entries(&mut table, read, |spread| (spread.near_num, spread.far_num))?;
        self.hand_out(&table, entries, "parameters.calendar_spreads", |asset| {
            &mut asset.parameters.get_or_insert_default().calendar_spreads
        });
        Ok(())
    }
}
