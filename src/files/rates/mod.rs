//! The files behind the rate calculations. Rows may come in any order, and rates are in percent.

mod forecast;
mod key_rate;
mod repo;
mod tenor;
mod usual;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use num_traits::ToPrimitive;
use rust_decimal::Decimal;

use super::table::{Column, FromCell, Hints, Names, Row, Table};
pub(crate) use repo::RepoFiles;
pub(crate) use usual::Usual;

const DATE: Names = &["date", "tradedate", "dt", "d0", "дата", "дата ставки"];

/// Reads the files of one command. Each table may come as several files, its pages.
#[derive(Clone, Copy)]
pub(crate) struct RateFiles<'h> {
    hints: &'h Hints,
    /// Is told what was left out, assumed or looks amiss.
    warn: fn(String),
}

impl<'h> RateFiles<'h> {
    pub(crate) fn new(hints: &'h Hints, warn: fn(String)) -> Self {
        Self { hints, warn }
    }

    fn warn_of(self, warning: Option<String>) {
        warning.into_iter().for_each(self.warn);
    }

    /// Warns once of a column's values that look to be in another unit.
    fn review<T>(self, table: &Table, column: Column<T>, usual: Usual)
    where
        T: for<'t> FromCell<Value<'t>: ToPrimitive>,
    {
        let mut first = None;
        let doubted = table.rows_or_none(|row| {
            let doubt = usual.doubt(row.optional(column)?.to_f64()?)?;
            first.get_or_insert_with(|| row.fault(column, doubt));
            Some(())
        });
        self.warn_of(first.map(|fault| match doubted.unwrap_or_default().len() {
            0 | 1 => fault.to_string(),
            count => format!("{fault} ({count} such rows)"),
        }));
    }

    /// The same for volumes, where a small one among large ones is ordinary.
    fn review_largest(self, table: &Table, column: Column<Decimal>, usual: Usual) {
        let values = table.rows_or_none(|row| row.optional(column));
        let largest = values.unwrap_or_default().into_iter().max();
        let doubt = largest.and_then(|value| Some((value, usual.doubt(value.to_f64()?)?)));
        self.warn_of(doubt.map(|(value, doubt)| {
            format!("{}: the largest volume, {value}, {doubt}", table.name())
        }));
    }
}

/// Values by their key. A row may come twice, as in files joined end to end, but may not contradict itself.
struct Keyed<K, V>(BTreeMap<K, (u32, V)>);

impl<K: Ord, V: PartialEq> Keyed<K, V> {
    fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// Takes a row's value, and says whether its key is new; `column` is the one that holds the key.
    fn insert<T>(&mut self, row: &mut Row, column: Column<T>, key: K, value: V) -> bool {
        let count = self.0.len();
        match self.0.entry(key) {
            Entry::Vacant(entry) => drop(entry.insert((row.line(), value))),
            Entry::Occupied(entry) if entry.get().1 == value => {}
            Entry::Occupied(entry) => row.refuse(
                column,
                format!("is also on line {}, with other values", entry.get().0),
            ),
        }
        self.0.len() > count
    }

    fn into_entries(self) -> impl Iterator<Item = (K, V)> {
        self.0.into_iter().map(|(key, (_, value))| (key, value))
    }
}
