//! The one reader behind every table that a user hands in, and the CSV writer.
//!
//! A reader names the columns that it cannot do without, asks for each column with its type, and
//! then maps the rows. Encoding, separator, header, decimal mark and date order are worked out here.
//!
//! ```ignore
//! const DATE: Names = &["date", "tradedate"];
//! let mut table = Table::open(path, hints, &[DATE])?;
//! let date = table.column::<Date>(DATE);
//! let price = table.column::<Decimal>(&["price"]);
//! let prices = table.rows(|row| {
//!     // Read every cell before the first `?`, so that all of a row's faults are reported.
//!     let (date, price) = (row.required(date), row.optional(price));
//!     Some((date?, price))
//! })?;
//! ```

mod cell;
mod date;
mod decode;
mod format;
mod grid;
mod header;
mod hints;
mod json;
mod names;
mod number;
mod pages;
mod row;
#[cfg(test)]
mod tests;
mod workbook;
mod write;

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::market::{Fault, FaultKind, Faults};
use cell::Style;
pub(crate) use cell::{Cell, FromCell, Notation, Percent, Refusal};
pub(crate) use date::{month_number, parse_date, without_year_word};
use header::Block;
pub(crate) use hints::Hints;
use names::Suffix;
pub(crate) use names::{Unit, Units};
pub(crate) use row::{Column, Row};
pub(crate) use write::{is_number, write_csv};

/// Largest file, and the most that a workbook may unpack to.
const MAX_FILE_BYTES: usize = 128 << 20;
/// Most rows in a file or a sheet.
const MAX_ROWS: usize = 3_000_000;
/// Most cells in a row.
const MAX_COLUMNS: usize = 1024;
/// Most cells in a file or a sheet.
const MAX_CELLS: usize = 20_000_000;
/// Most files that are given together as the pages of one table.
const MAX_PAGES: usize = 10_000;
/// Reading stops after this many faults.
const MAX_FAULTS: usize = 50;

/// What a column may be called: its own name first, then aliases in order of preference.
/// Letter case, spaces, `_` and `-` do not count, and a unit may follow.
pub(crate) type Names<'a> = &'a [&'a str];

/// One table of a file: a header and the rows below it.
#[derive(Debug)]
pub(crate) struct Table {
    block: Block,
    hints: Hints,
    /// Whether each column has been asked for, by position.
    used: Vec<bool>,
    /// Faults of the header, reported with those of the rows.
    faults: Faults,
}

impl Table {
    /// Reads the table that has all the `required` columns. The path `-` is standard input.
    pub(crate) fn open(path: &Path, hints: &Hints, required: &[Names]) -> Result<Self, Faults> {
        let (name, bytes) = read_file(path)?;
        Self::from_bytes(&name, bytes, hints, required)
    }

    /// Like [`open`](Self::open), for a table that may come in several files with the same columns.
    pub(crate) fn open_pages(
        paths: &[impl AsRef<Path>],
        hints: &Hints,
        required: &[Names],
    ) -> Result<Self, Faults> {
        Fault::check_limit("the number of files", paths.len(), MAX_PAGES)?;
        let mut whole = None::<Block>;
        for path in paths.iter().map(AsRef::as_ref) {
            let (name, bytes) = read_file(path)?;
            let block = find_block(&name, bytes, hints, required)?;
            let Some(whole) = &mut whole else {
                whole = Some(block);
                continue;
            };
            whole.append(block)?;
            if whole.grid.text_bytes() > MAX_FILE_BYTES {
                return Err(too_large(&whole.name).into());
            }
        }
        Self::new(whole.ok_or_else(|| Fault::missing("a file"))?, hints)
    }

    /// Like [`open`](Self::open), for content that messages will call `name`.
    pub(crate) fn from_bytes(
        name: &str,
        bytes: Vec<u8>,
        hints: &Hints,
        required: &[Names],
    ) -> Result<Self, Faults> {
        Self::new(find_block(name, bytes, hints, required)?, hints)
    }

    fn new(mut block: Block, hints: &Hints) -> Result<Self, Faults> {
        pages::check_whole(&block.name, &mut block.pages)?;
        Ok(Self {
            used: vec![false; block.header.len()],
            block,
            hints: hints.clone(),
            faults: Faults::default(),
        })
    }

    /// The file, and the sheet if there is one, as messages name them.
    pub(crate) fn name(&self) -> &str {
        &self.block.name
    }

    /// The column with one of these names. One that the file lacks reads as empty in every row.
    pub(crate) fn column<'n, T: FromCell>(&mut self, names: Names<'n>) -> Column<'n, T> {
        self.column_in(names, T::UNITS)
    }

    /// Like [`column`](Self::column), for one whose title may name other units than its type's.
    pub(crate) fn column_in<'n, T: FromCell>(
        &mut self,
        names: Names<'n>,
        units: Units,
    ) -> Column<'n, T> {
        let (name, positions) = self.block.positions(names);
        if let [first, second, ..] = positions[..] {
            let rule = format!(
                "is the name of both column {} and column {}",
                first + 1,
                second + 1
            );
            self.refuse_title(first, rule);
        }
        self.column_at(names, name, positions.first().copied(), units)
    }

    /// Like [`column`](Self::column), for a name that several columns may bear. It gives one at least.
    pub(crate) fn columns<'n, T: FromCell>(&mut self, names: Names<'n>) -> Vec<Column<'n, T>> {
        let (name, positions) = self.block.positions(names);
        (0..positions.len().max(1))
            .map(|index| self.column_at(names, name, positions.get(index).copied(), T::UNITS))
            .collect()
    }

    /// The column at `position`, whose title bears `name`.
    fn column_at<'n, T: FromCell>(
        &mut self,
        names: Names<'n>,
        name: &str,
        position: Option<usize>,
        units: Units,
    ) -> Column<'n, T> {
        let style = position.map_or_else(Style::default, |position| {
            let mut style = Style::default();
            let suffix = Suffix::of(self.block.title(position), name).unwrap_or_default();
            match suffix.power_among(units) {
                Some(power) => style.power = power,
                None => {
                    let rule = format!(
                        "names a unit that the column {} cannot be read in",
                        names[0]
                    );
                    self.refuse_title(position, rule);
                }
            }
            match T::NOTATION {
                Notation::Text => {}
                Notation::Number => {
                    style.marks = number::settle(&self.block, position, self.hints.decimal_mark);
                }
                Notation::Date => {
                    style.order = date::settle(&self.block, position, self.hints.date_order);
                }
            }
            self.used[position] = true;
            style
        });
        Column::new(names.first().copied().unwrap_or_default(), position, style)
    }

    fn refuse_title(&mut self, position: usize, rule: String) {
        let place = format!("{}, line {}, header", self.name(), self.block.header.line);
        self.faults
            .add(Fault::invalid(place, self.block.title(position), rule));
    }

    /// A warning that names the columns that nothing has asked for, if there are any.
    pub(crate) fn unused_warning(&self) -> Option<String> {
        let unused = self.unused_columns();
        (!unused.is_empty()).then(|| {
            format!(
                "{}: these columns are not read: {}",
                self.name(),
                unused.join(", ")
            )
        })
    }

    /// The names of the columns that nothing has asked for, as the file spells them.
    pub(crate) fn unused_columns(&self) -> Vec<&str> {
        (0..self.used.len())
            .filter(|&position| !self.used[position])
            .map(|position| self.block.title(position))
            .filter(|title| !title.is_empty())
            .collect()
    }

    /// Whether a column that nothing has asked for has one of these words in a cell.
    pub(crate) fn unused_column_holds(&self, words: Names) -> bool {
        (0..self.used.len())
            .filter(|&position| !self.used[position])
            .flat_map(|position| self.block.column(position))
            .any(|(_, cell)| words.iter().any(|word| names::same_name(cell, word)))
    }

    /// For a table that lacks the column which tells its rows' owners apart. One by another name
    /// would merge them all in silence, so no column may be left unread.
    pub(crate) fn check_none_stands_for(&self, name: &str) -> Result<(), Fault> {
        self.unused_columns().first().map_or(Ok(()), |unused| {
            let rule = format!(
                "has no column named {name}; rename {unused} if that is it, or else remove it"
            );
            Err(Fault::invalid(self.name(), "", rule))
        })
    }

    /// Maps every row, or gives the faults of all of them. A row that gives `None` with no fault is
    /// left out. A table with no rows is refused.
    pub(crate) fn rows<'t, R>(
        &'t self,
        read: impl FnMut(&mut Row<'t>) -> Option<R>,
    ) -> Result<Vec<R>, Faults> {
        if self.block.rows.is_empty() {
            return Err(Fault::invalid(self.name(), "", "has a header but no rows").into());
        }
        self.rows_or_none(read)
    }

    /// Like [`rows`](Self::rows), for a table that may be empty.
    pub(crate) fn rows_or_none<'t, R>(
        &'t self,
        mut read: impl FnMut(&mut Row<'t>) -> Option<R>,
    ) -> Result<Vec<R>, Faults> {
        let mut row = Row::new(&self.block, self.faults.clone());
        let mut values = Vec::with_capacity(self.block.rows.len());
        for &record in &self.block.rows {
            if row.stops_before(record) {
                break;
            }
            if row.move_to(record) {
                values.extend(read(&mut row));
            }
        }
        row.finish().map(|()| values)
    }

    /// A fault found after the rows were read, at a line that [`Row::line`] gave.
    pub(crate) fn fault(
        &self,
        line: u32,
        column: &str,
        value: impl Display,
        rule: impl Into<String>,
    ) -> Fault {
        Fault::invalid(header::place(self.name(), line, column), value, rule)
    }
}

fn find_block(
    name: &str,
    bytes: Vec<u8>,
    hints: &Hints,
    required: &[Names],
) -> Result<Block, Faults> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(too_large(name).into());
    }
    if bytes.starts_with(workbook::SIGNATURE) {
        return workbook::find_table(name, &bytes, hints, required);
    }
    format::check_bytes(name, &bytes)?;
    let text = decode::decode(name, bytes, hints.encoding)?;
    if json::is_json(&text) {
        header::find_in_grid(name, json::read(name, &text)?, hints, required)
    } else {
        header::find_in_text(name, text, hints, required)
    }
}

/// What messages call the file, and its contents.
fn read_file(path: &Path) -> Result<(String, Vec<u8>), Fault> {
    let name = match path.to_string_lossy() {
        name if name == "-" => "standard input".to_owned(),
        name => name.replace(char::is_control, "\u{fffd}"),
    };
    let bytes = read_bytes(path)
        .map_err(|error| Fault::invalid(&name, "", format!("cannot be read: {error}")))?;
    Ok((name, bytes))
}

/// Reads one byte more than the limit at most, so that an endless input ends too.
fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let limit = MAX_FILE_BYTES as u64 + 1;
    let mut bytes = Vec::new();
    if path == Path::new("-") {
        io::stdin().lock().take(limit).read_to_end(&mut bytes)?;
    } else {
        let file = File::open(path)?;
        bytes.reserve(file.metadata()?.len().min(limit) as usize + 1);
        file.take(limit).read_to_end(&mut bytes)?;
    }
    Ok(bytes)
}

fn too_large(name: &str) -> Fault {
    let rule = format!("holds more than the limit of {} MiB", MAX_FILE_BYTES >> 20);
    Fault::new(FaultKind::Limit, name, "", rule)
}
