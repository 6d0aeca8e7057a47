//! Finds the table in a grid: its header among titles and notes, and its end among other blocks.

use super::grid::{Grid, Record};
use super::names::{after_name, bears, same_name};
use super::pages::{Page, may_be_cursor};
use super::{Hints, Names};
use crate::market::{Fault, Faults};

/// Tab comes last, so that a file of one column keeps its decimal commas.
const SEPARATORS: [u8; 3] = *b",;\t";
/// Rows searched for the likeliest header when none has every column.
const NEAR_MISS_ROWS: usize = 200;

/// A header and its rows.
#[derive(Debug)]
pub(super) struct Block {
    /// The file, and the sheet if there is one.
    pub name: String,
    /// The same for each of the files that were given together.
    files: Vec<String>,
    /// What their cursor blocks say.
    pub pages: Vec<Page>,
    pub grid: Grid,
    pub header: Record,
    pub rows: Vec<Record>,
    /// The number of cells that a row of a text file should have.
    pub row_width: usize,
}

impl Block {
    /// Cuts out the table whose header is record `start`. A header that comes again, as in files
    /// joined end to end, goes on with the same table.
    pub fn cut(
        name: String,
        grid: Grid,
        start: usize,
        required: &[Names],
        hints: &Hints,
    ) -> Result<Self, Fault> {
        if let Some(fault) = &grid.broken {
            return Err(in_file(&name, fault));
        }
        let records = &grid.records;
        let header = records[start];
        let (mut rows, mut inside) = (Vec::with_capacity(records.len() - start), true);
        let (mut pages, mut page_start) = (Vec::new(), 0);
        for (index, &record) in records.iter().enumerate().skip(start + 1) {
            if repeats(&grid, header, record) {
                inside = true;
            } else if is_block_title(&grid, index) {
                inside = false;
                if let Some(page) = Page::at(&grid, index + 1, rows.len() - page_start)
                    && may_be_cursor(&grid, record, title_above(&grid, start))
                {
                    pages.push(page);
                    page_start = rows.len();
                }
            } else if (!inside || record.after_gap) && has_all(&grid, record, required) {
                if is_chosen(&grid, start, hints) {
                    inside = false;
                    continue;
                }
                let rule = format!(
                    "has two tables with these columns, at lines {} and {}: \
                     keep one, or give its title with --sheet",
                    header.line, record.line
                );
                return Err(Fault::invalid(name, "", rule));
            } else if inside && !grid.text(record, 0).starts_with("# ") {
                rows.push(record);
            }
        }
        // Some programs end every row but the header with a separator.
        let row_width = match rows.first() {
            Some(first) if rows.iter().all(|row| row.len() == first.len()) => {
                first.len().max(header.len())
            }
            _ => header.len(),
        };
        Ok(Self {
            files: vec![name.clone()],
            pages,
            name,
            grid,
            header,
            rows,
            row_width,
        })
    }

    /// Goes on with the rows of another file, which must have the same columns.
    pub fn append(&mut self, other: Self) -> Result<(), Fault> {
        let width = self.header.len().max(other.header.len());
        if !(0..width).all(|position| same_name(self.title(position), other.title(position))) {
            let rule = format!("must have the columns of {}, in their order", self.files[0]);
            return Err(Fault::invalid(other.name, "", rule));
        }
        for &row in &other.rows {
            let row = self.grid.adopt(&other.grid, row, self.files.len() as u16);
            self.rows
                .push(row.map_err(|fault| in_file(&other.name, &fault))?);
        }
        self.row_width = self.row_width.max(other.row_width);
        self.pages.extend(other.pages);
        self.files.push(other.name);
        self.name = format!("{} with {} more", self.files[0], self.files.len() - 1);
        Ok(())
    }

    /// The file that a row is from.
    pub fn file(&self, row: Record) -> &str {
        &self.files[usize::from(row.file)]
    }

    pub fn title(&self, position: usize) -> &str {
        self.grid.text(self.header, position)
    }

    /// The first of `names` that the header has at all, and the columns that bear it. A title that is
    /// the bare name comes before one with a unit.
    pub fn positions<'n>(&self, names: Names<'n>) -> (&'n str, Vec<usize>) {
        let tests: [fn(&str, &str) -> bool; 2] = [same_name, bears];
        let bearing = |name: &'n str, test: fn(&str, &str) -> bool| {
            let positions = (0..self.header.len()).filter(|&at| test(self.title(at), name));
            (name, positions.collect::<Vec<_>>())
        };
        names
            .iter()
            .flat_map(|name| tests.map(|test| bearing(name, test)))
            .find(|(_, positions)| !positions.is_empty())
            .unwrap_or_default()
    }

    /// The cells of one column, with their rows.
    pub fn column(&self, position: usize) -> impl Iterator<Item = (Record, &str)> {
        self.rows
            .iter()
            .map(move |&row| (row, self.grid.text(row, position)))
    }
}

pub(super) fn place(file: &str, line: u32, column: &str) -> String {
    format!("{file}, line {line}, column {}", column.escape_debug())
}

/// The table of a grid that needed no splitting.
pub(super) fn find_in_grid(
    name: &str,
    grid: Grid,
    hints: &Hints,
    required: &[Names],
) -> Result<Block, Faults> {
    if let Some(start) = find_header(&grid, required, hints) {
        return Ok(Block::cut(name.to_owned(), grid, start, required, hints)?);
    }
    let mut miss = NearMiss::default();
    miss.consider(name, &grid, required);
    Err(miss.into_faults(name, required))
}

/// The separator is the one that gives a header with the required columns.
pub(super) fn find_in_text(
    name: &str,
    mut text: String,
    hints: &Hints,
    required: &[Names],
) -> Result<Block, Faults> {
    let mut miss = NearMiss::default();
    for separator in SEPARATORS {
        let grid = Grid::split(text, separator);
        if let Some(start) = find_header(&grid, required, hints) {
            let header = grid.records[start];
            let is_whole_line = header.len() == 1;
            if !is_whole_line || separator == b'\t' {
                return Ok(Block::cut(name.to_owned(), grid, start, required, hints)?);
            }
        }
        miss.consider(name, &grid, required);
        text = grid.into_source();
    }
    Err(miss.into_faults(name, required))
}

/// The index of the first record with every required column, or of the one in the chosen block.
pub(super) fn find_header(grid: &Grid, required: &[Names], hints: &Hints) -> Option<usize> {
    let headers =
        || (0..grid.records.len()).filter(|&index| has_all(grid, grid.records[index], required));
    let chosen = hints
        .sheet
        .as_ref()
        .and_then(|_| headers().find(|&index| is_chosen(grid, index, hints)));
    chosen.or_else(|| headers().next())
}

/// The row that came closest to being the header, to say what it lacks.
#[derive(Debug, Default)]
pub(super) struct NearMiss {
    found: usize,
    faults: Faults,
    broken: Option<Fault>,
    has_rows: bool,
}

impl NearMiss {
    pub fn consider(&mut self, name: &str, grid: &Grid, required: &[Names]) {
        self.has_rows |= !grid.records.is_empty();
        self.broken = grid.broken.as_ref().map(|fault| in_file(name, fault));
        for &record in grid.records.iter().take(NEAR_MISS_ROWS) {
            let missing = || required.iter().filter(|names| !has(grid, record, names));
            let found = required.len() - missing().count();
            if found > self.found {
                let place = format!("{name}, line {}", record.line);
                let lacks =
                    |names: &Names| Fault::invalid(&place, "", lack(grid, record, names, required));
                (self.found, self.faults) = (found, missing().map(lacks).collect());
            }
        }
    }

    pub fn into_faults(self, name: &str, required: &[Names]) -> Faults {
        if !self.faults.is_empty() {
            return self.faults;
        }
        if let Some(fault) = self.broken {
            return fault.into();
        }
        let columns: Vec<_> = required
            .iter()
            .filter_map(|names| names.first().copied())
            .collect();
        let problem = if self.has_rows {
            "has no header"
        } else {
            "is empty: it needs a header"
        };
        Fault::invalid(
            name,
            "",
            format!("{problem} with the columns {}", columns.join(", ")),
        )
        .into()
    }
}

fn lack(grid: &Grid, header: Record, names: Names, required: &[Names]) -> String {
    let mut rule = format!("has no column named {}", names.join(" or "));
    let is_taken = |title: &str| {
        required
            .iter()
            .flat_map(|names| *names)
            .any(|name| bears(title, name))
    };
    let is_close = |title: &str| {
        let is_like = |name: &&str| {
            strsim::normalized_damerau_levenshtein(&title.to_lowercase(), name) >= 0.7
                || after_name(title, name).is_some_and(|rest| rest.starts_with([' ', ',', '_']))
        };
        title.len() <= 128 && !is_taken(title) && names.iter().any(is_like)
    };
    if let Some(title) = grid.texts(header).find(|title| is_close(title)) {
        rule += &format!("; is it the one named {}?", title.escape_debug());
    }
    rule
}

fn in_file(name: &str, fault: &Fault) -> Fault {
    let mut fault = fault.clone();
    fault.field = format!("{name}, {}", fault.field);
    fault
}

fn has(grid: &Grid, record: Record, names: Names) -> bool {
    grid.texts(record)
        .any(|title| names.iter().any(|name| bears(title, name)))
}

fn has_all(grid: &Grid, record: Record, required: &[Names]) -> bool {
    required.iter().all(|names| has(grid, record, names))
}

fn repeats(grid: &Grid, header: Record, record: Record) -> bool {
    (0..header.len().max(record.len()))
        .all(|position| grid.text(header, position) == grid.text(record, position))
}

fn title_above(grid: &Grid, header: usize) -> Option<&str> {
    Some(grid.text(grid.records[header.checked_sub(1)?], 0))
}

/// Whether `--sheet` names the title above the header at `index`.
fn is_chosen(grid: &Grid, index: usize, hints: &Hints) -> bool {
    title_above(grid, index)
        .zip(hints.sheet.as_deref())
        .is_some_and(|(title, sheet)| same_name(title, sheet))
}

/// The exchange sets blocks apart by an empty line, a title on its own and a row of names. The test
/// is strict, since a row of data taken for a title would drop the rows after it.
fn is_block_title(grid: &Grid, index: usize) -> bool {
    let is_name = |text: &str| text.starts_with(char::is_alphabetic);
    let title = grid.records[index];
    title.is_title
        || title.after_gap
            && grid.filled_width(title) == 1
            && is_name(grid.text(title, 0))
            && grid.records.get(index + 1).is_some_and(|&names| {
                let width = grid.filled_width(names);
                let stands_apart =
                    names.after_gap || (title.len() == 1 && grid.separator.is_some());
                stands_apart && width > 1 && grid.texts(names).take(width).all(is_name)
            })
}
