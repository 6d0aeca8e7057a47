//! The names that logs give instruments, and the table that maps them to the market's.

use std::collections::BTreeMap;
use std::path::Path;

use foldhash::HashMap;

use crate::files::table::{Hints, Names, Table};
use crate::market::limits::{MAX_LOG_SYMBOLS, MAX_SYMBOL_BYTES};
use crate::market::{Fault, Faults};

/// A symbol's number: they count from 0, as the logs first name them.
pub(crate) type Symbol = usize;

#[derive(Default)]
pub(crate) struct Symbols {
    names: Vec<String>,
    numbers: HashMap<Box<[u8]>, Symbol>,
}

impl Symbols {
    pub(crate) fn name(&self, symbol: Symbol) -> &str {
        &self.names[symbol]
    }

    #[inline]
    pub(super) fn number(&mut self, name: &[u8]) -> Result<Symbol, Fault> {
        match self.numbers.get(name) {
            Some(&symbol) => Ok(symbol),
            None => self.add(name),
        }
    }

    #[cold]
    fn add(&mut self, name: &[u8]) -> Result<Symbol, Fault> {
        let (symbol, text) = (self.names.len(), String::from_utf8_lossy(name));
        if !(1..=MAX_SYMBOL_BYTES).contains(&name.len()) {
            let rule = format!("must have from 1 to {MAX_SYMBOL_BYTES} characters");
            return Err(Fault::invalid("symbol", text, rule));
        }
        Fault::check_limit("symbols", symbol + 1, MAX_LOG_SYMBOLS)?;
        self.names.push(text.into_owned());
        self.numbers.insert(name.into(), symbol);
        Ok(symbol)
    }
}

/// Reads the instrument that each symbol stands for.
pub(crate) fn read_instruments(
    path: &Path,
    hints: &Hints,
) -> Result<BTreeMap<String, String>, Faults> {
    const SYMBOL: Names = &["symbol", "secid"];
    const INSTRUMENT: Names = &["contract", "instrument", "shortname"];
    let mut table = Table::open(path, hints, &[SYMBOL, INSTRUMENT])?;
    let [symbol, instrument] = [SYMBOL, INSTRUMENT].map(|names| table.column::<&str>(names));
    let mut instruments = BTreeMap::new();
    table.rows(|row| {
        let (from, to) = (row.required(symbol), row.required(instrument));
        let (from, to) = (from?, to?);
        if instruments
            .insert(from.to_owned(), to.to_owned())
            .is_some_and(|old| old != to)
        {
            row.refuse(symbol, "is given twice");
        }
        Some(())
    })?;
    Ok(instruments)
}
