//! The tables of a JSON file as one grid of titled blocks, like those of the exchange's CSV.
//!
//! A table is an object with `columns` and `data`, or an array of flat objects. The exchange's ISS
//! service writes both, under the table's name.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::grid::{Grid, Stored};
use super::{MAX_CELLS, MAX_COLUMNS};
use crate::market::{Fault, FaultKind};

/// How far inside arrays and objects a table is looked for.
const MAX_DEPTH: usize = 5;

type Object<'j> = BTreeMap<String, &'j RawValue>;

pub(super) fn is_json(text: &str) -> bool {
    let inside = text.trim_start().strip_prefix(['{', '[']);
    inside.is_some_and(|rest| rest.trim_start().starts_with(['{', '[', '"', ']', '}']))
}

/// Several documents may follow one another, as pages joined end to end do.
pub(super) fn read(name: &str, text: &str) -> Result<Grid, Fault> {
    if text.matches(',').nth(MAX_CELLS).is_some() {
        let rule = format!("is past the limit of {MAX_CELLS} cells");
        return Err(Fault::new(FaultKind::Limit, name, "", rule));
    }
    let mut reader = Reader {
        grid: Grid::sheet(),
        text,
        line_ends: text.match_indices('\n').map(|(at, _)| at as u32).collect(),
    };
    for document in serde_json::Deserializer::from_str(text).into_iter() {
        let document = document
            .map_err(|error| Fault::invalid(name, "", format!("is not valid JSON: {error}")))?;
        if let Err(fault) = reader.search("table", document, MAX_DEPTH) {
            reader.grid.broken = Some(fault);
            break;
        }
    }
    if reader.grid.records.is_empty() && reader.grid.broken.is_none() {
        let rule =
            "is JSON with no table: it needs \"columns\" and \"data\", or an array of objects";
        return Err(Fault::invalid(name, "", rule));
    }
    Ok(reader.grid)
}

struct Reader<'j> {
    grid: Grid,
    text: &'j str,
    line_ends: Vec<u32>,
}

fn parse<'j, T: Deserialize<'j>>(value: &'j RawValue) -> Option<T> {
    serde_json::from_str(value.get()).ok()
}

fn is_flat(value: &RawValue) -> bool {
    !value.get().starts_with(['{', '['])
}

/// An object's entries in the order of the file.
fn entries(value: &RawValue) -> Option<Vec<(String, &RawValue)>> {
    let mut entries = Vec::from_iter(parse::<Object>(value)?);
    entries.sort_by_key(|(_, value)| value.get().as_ptr());
    Some(entries)
}

impl<'j> Reader<'j> {
    fn search(&mut self, title: &str, value: &'j RawValue, depth: usize) -> Result<(), Fault> {
        let Some(depth) = depth.checked_sub(1).filter(|_| !is_flat(value)) else {
            return Ok(());
        };
        if let Some(entries) = entries(value) {
            let part = |name| Some(entries.iter().find(|(key, _)| key == name)?.1);
            let columns = part("columns").and_then(parse::<Vec<String>>);
            if let Some((columns, rows)) =
                columns.zip(part("data").and_then(parse::<Vec<&RawValue>>))
            {
                self.begin(title, value, &columns)?;
                return rows
                    .iter()
                    .try_for_each(|row| self.array(row, columns.len()));
            }
            return (entries.iter()).try_for_each(|(key, part)| self.search(key, part, depth));
        }
        let items: Vec<&RawValue> = parse(value).unwrap_or_default();
        let first = items.first().and_then(|item| entries(item));
        if first.is_some_and(|entries| entries.iter().any(|(_, cell)| is_flat(cell))) {
            return self.objects(title, value, &items);
        }
        (items.iter()).try_for_each(|item| self.search(title, item, depth))
    }

    fn array(&mut self, row: &RawValue, width: usize) -> Result<(), Fault> {
        match parse::<Vec<&RawValue>>(row).filter(|cells| cells.len() == width) {
            Some(cells) => self.row(row, cells.into_iter().map(Some)),
            None => Err(self.fault(row, format!("must be an array of {width} values"))),
        }
    }

    fn objects(&mut self, title: &str, table: &RawValue, rows: &[&RawValue]) -> Result<(), Fault> {
        let mut columns = Vec::new();
        for row in rows {
            let entries = entries(row).ok_or_else(|| self.fault(row, "must be an object"))?;
            for (key, _) in entries {
                if columns.len() <= MAX_COLUMNS && !columns.contains(&key) {
                    columns.push(key);
                }
            }
        }
        self.begin(title, table, &columns)?;
        rows.iter().try_for_each(|row| {
            let cells: Object = parse(row).unwrap_or_default();
            self.row(row, columns.iter().map(|key| cells.get(key).copied()))
        })
    }

    fn begin(&mut self, title: &str, table: &RawValue, columns: &[String]) -> Result<(), Fault> {
        let line = self.line(table);
        self.grid.push_title(line, title)?;
        for (position, column) in columns.iter().enumerate() {
            self.grid.push_cell(line, position, column, Stored::Text)?;
        }
        self.grid.end_record(line)
    }

    fn row<'c>(
        &mut self,
        row: &RawValue,
        cells: impl Iterator<Item = Option<&'c RawValue>>,
    ) -> Result<(), Fault> {
        let line = self.line(row);
        for (position, cell) in cells.enumerate() {
            let raw = cell.map_or("null", RawValue::get);
            let string = cell
                .filter(|_| raw.starts_with('"'))
                .and_then(parse::<String>);
            let (text, stored) = match (&string, raw.as_bytes()) {
                (Some(text), _) => (text.as_str(), Stored::Text),
                (_, b"null") => ("", Stored::Text),
                (_, [b'-' | b'0'..=b'9', ..]) => (raw, Stored::Literal),
                _ => (raw, Stored::Text),
            };
            self.grid.push_cell(line, position, text, stored)?;
        }
        self.grid.end_record(line)
    }

    fn line(&self, value: &RawValue) -> u32 {
        let offset = value.get().as_ptr().addr() - self.text.as_ptr().addr();
        1 + self
            .line_ends
            .partition_point(|&end| (end as usize) < offset) as u32
    }

    fn fault(&self, row: &RawValue, rule: impl Into<String>) -> Fault {
        Fault::invalid(format!("line {}", self.line(row)), row.get(), rule)
    }
}
