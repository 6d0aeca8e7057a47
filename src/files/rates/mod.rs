//! The files behind the rate calculations. Rows may come in any order, and rates are in percent.

mod forecast;
mod key_rate;
mod repo;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use super::table::{Column, Names, Row};
pub(crate) use forecast::{read_bonds, read_curves, read_schedule};
pub(crate) use key_rate::{read_futures, read_key_rates, read_meetings, read_ruonia};
pub(crate) use repo::{RepoFiles, read_daily_volumes};

const DATE: Names = &["date", "tradedate", "dt", "дата"];

/// Values by their key. A row may come twice, as in files joined end to end, but may not contradict itself.
struct Keyed<K, V>(BTreeMap<K, (u32, V)>);

impl<K: Ord, V: PartialEq> Keyed<K, V> {
    fn new() -> Self {
        Self(BTreeMap::new())
    }

    /// Takes a row's value; `column` is the one that holds its key.
    fn insert<T>(&mut self, row: &mut Row, column: Column<T>, key: K, value: V) {
        match self.0.entry(key) {
            Entry::Vacant(entry) => drop(entry.insert((row.line(), value))),
            Entry::Occupied(entry) if entry.get().1 == value => {}
            Entry::Occupied(entry) => row.refuse(
                column,
                format!("is also on line {}, with other values", entry.get().0),
            ),
        }
    }

    fn into_entries(self) -> impl Iterator<Item = (K, V)> {
        self.0.into_iter().map(|(key, (_, value))| (key, value))
    }
}
