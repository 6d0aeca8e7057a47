//! The cells of a text file or a sheet, as ranges of one string, and the splitting of text into them.
//!
//! The `csv` crate is not used to read: it takes a quote after a space for text, swallows the rest
//! of a file after an unclosed quote, and copies every cell.

use super::{MAX_CELLS, MAX_COLUMNS, MAX_ROWS};
use crate::market::{Fault, FaultKind};

/// What a cell held before it became text.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stored {
    Text,
    /// A workbook's binary number, which no decimal mark applies to.
    Number,
    /// The same, shown as a percentage: 0.16 for 16%.
    Percentage,
    /// A number in JSON, which keeps every digit.
    Literal,
}

/// Where a cell starts and ends in the text.
type Span = (u32, u32);

/// A row that is not empty.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Record {
    pub line: u32,
    /// Whether an empty row comes right before it.
    pub after_gap: bool,
    /// Whether it is known to be the title of a block, as in JSON.
    pub is_title: bool,
    /// Which of the files that were given together it is from.
    pub file: u16,
    first_cell: u32,
    cell_count: u32,
}

impl Record {
    pub fn len(self) -> usize {
        self.cell_count as usize
    }
}

#[derive(Debug, Default)]
pub(super) struct Grid {
    /// The source, followed by the cells that had to be rewritten.
    text: String,
    source_bytes: usize,
    cells: Vec<Span>,
    /// One for each cell of a sheet; a text file needs none.
    stored: Vec<Stored>,
    pub records: Vec<Record>,
    /// Whether some cell may hold a comma; not so in a plain comma-separated file.
    pub may_hold_commas: bool,
    /// The separator of a text file.
    pub separator: Option<u8>,
    /// Why the grid ends early, if it does; the field is the line.
    pub broken: Option<Fault>,
    after_gap: bool,
}

impl Grid {
    /// A grid for [`push_cell`](Self::push_cell) to fill.
    pub fn sheet() -> Self {
        Self {
            may_hold_commas: true,
            ..Self::default()
        }
    }

    pub fn split(source: String, separator: u8) -> Self {
        let mut grid = Self {
            source_bytes: source.len(),
            may_hold_commas: separator != b',' || source.contains('"'),
            separator: Some(separator),
            cells: Vec::with_capacity((source.len() / 4).min(MAX_CELLS)),
            text: source,
            ..Self::default()
        };
        let mut cursor = Cursor { offset: 0, line: 1 };
        while cursor.offset < grid.source_bytes && grid.broken.is_none() {
            let line = cursor.line;
            grid.broken = grid
                .split_record(&mut cursor, separator)
                .and_then(|()| grid.end_record(line))
                .err();
        }
        grid
    }

    /// Gives back the text that was split.
    pub fn into_source(mut self) -> String {
        self.text.truncate(self.source_bytes);
        self.text
    }

    pub fn text_bytes(&self) -> usize {
        self.text.len()
    }

    /// The trimmed text of a cell; empty past the end of the row.
    #[inline]
    pub fn text(&self, record: Record, position: usize) -> &str {
        if position >= record.len() {
            return "";
        }
        let (start, end) = self.cells[record.first_cell as usize + position];
        let text = &self.text[start as usize..end as usize];
        let bytes = text.as_bytes();
        let is_plain = |byte: Option<&u8>| byte.is_none_or(u8::is_ascii_graphic);
        if is_plain(bytes.first()) && is_plain(bytes.last()) {
            return text;
        }
        text.trim_matches(|c: char| {
            c.is_whitespace() || matches!(c, '\0' | '\x1a' | '\u{feff}' | '\u{200b}')
        })
    }

    pub fn texts(&self, record: Record) -> impl Iterator<Item = &str> {
        (0..record.len()).map(move |position| self.text(record, position))
    }

    #[inline]
    pub fn stored(&self, record: Record, position: usize) -> Stored {
        let stored = self.stored.get(record.first_cell as usize + position);
        stored.copied().unwrap_or(Stored::Text)
    }

    /// The number of cells up to the last one that is not empty.
    pub fn filled_width(&self, record: Record) -> usize {
        (0..record.len())
            .rposition(|position| !self.text(record, position).is_empty())
            .map_or(0, |position| position + 1)
    }

    /// Adds a sheet's cell to the open row, after as many empty ones as put it at `position`.
    pub fn push_cell(
        &mut self,
        line: u32,
        position: usize,
        text: &str,
        stored: Stored,
    ) -> Result<(), Fault> {
        check_limit(line, position + 1, MAX_COLUMNS, "cells in a row")?;
        let index = self.open_record_start() + position;
        let cell = self.append(text);
        self.cells.resize(index, (0, 0));
        self.stored.resize(index, Stored::Text);
        self.cells.push(cell);
        self.stored.push(stored);
        Ok(())
    }

    /// Begins a block.
    pub fn push_title(&mut self, line: u32, title: &str) -> Result<(), Fault> {
        self.push_cell(line, 0, title, Stored::Text)?;
        self.end_record(line)?;
        if let Some(record) = self.records.last_mut().filter(|_| !self.after_gap) {
            record.is_title = true;
        }
        self.after_gap = true;
        Ok(())
    }

    /// Copies in a row of another file's grid.
    pub fn adopt(&mut self, other: &Self, record: Record, file: u16) -> Result<Record, Fault> {
        self.may_hold_commas |= other.may_hold_commas;
        self.stored.resize(self.cells.len(), Stored::Text);
        for (position, text) in other.texts(record).enumerate() {
            self.push_cell(record.line, position, text, other.stored(record, position))?;
        }
        let first_cell = self.open_record_start() as u32;
        self.end_record(record.line)?;
        Ok(Record {
            file,
            first_cell,
            ..record
        })
    }

    /// Closes the open row; an empty one is only remembered as a gap.
    pub fn end_record(&mut self, line: u32) -> Result<(), Fault> {
        let first_cell = self.open_record_start();
        let record = Record {
            line,
            after_gap: self.after_gap,
            first_cell: first_cell as u32,
            cell_count: (self.cells.len() - first_cell) as u32,
            ..Record::default()
        };
        let is_empty = self.texts(record).all(str::is_empty);
        self.after_gap = is_empty;
        if is_empty {
            self.cells.truncate(first_cell);
            self.stored.truncate(first_cell);
            return Ok(());
        }
        self.records.push(record);
        check_limit(line, self.records.len(), MAX_ROWS, "rows")?;
        check_limit(line, self.cells.len(), MAX_CELLS, "cells")
    }

    fn open_record_start(&self) -> usize {
        self.records
            .last()
            .map_or(0, |last| last.first_cell as usize + last.len())
    }

    fn append(&mut self, text: &str) -> Span {
        let start = self.text.len();
        self.text.push_str(text);
        (start as u32, self.text.len() as u32)
    }

    fn split_record(&mut self, cursor: &mut Cursor, separator: u8) -> Result<(), Fault> {
        for _ in 0..MAX_COLUMNS {
            let bytes = &self.text.as_bytes()[..self.source_bytes];
            let start = cursor.offset;
            let mut end = cell_end(bytes, start, separator);
            let mut cell = (start as u32, end as u32);
            if matches!(bytes.get(start), Some(b'"' | b' '))
                && let Some(quoted) = self.quoted_cell(cursor, separator)?
            {
                (cell, end) = quoted;
            }
            self.cells.push(cell);
            let rest = &self.text.as_bytes()[end..self.source_bytes];
            cursor.offset = end + 1;
            if rest.first() != Some(&separator) {
                cursor.offset += usize::from(rest.starts_with(b"\r\n"));
                cursor.line += 1;
                return Ok(());
            }
        }
        check_limit(cursor.line, MAX_COLUMNS + 1, MAX_COLUMNS, "cells in a row")
    }

    /// The cell at the cursor and its end, if quotes enclose all of it.
    #[cold]
    fn quoted_cell(
        &mut self,
        cursor: &mut Cursor,
        separator: u8,
    ) -> Result<Option<(Span, usize)>, Fault> {
        let source = &self.text[..self.source_bytes];
        let Some(inside) = source[cursor.offset..]
            .trim_start_matches(' ')
            .strip_prefix('"')
        else {
            return Ok(None);
        };
        let start = source.len() - inside.len();
        let Some(length) = closing_quote(inside) else {
            let rule = "opens a quote that is never closed";
            return Err(Fault::invalid(format!("line {}", cursor.line), "", rule));
        };
        let (content, after) = (
            &inside[..length],
            inside[length + 1..].trim_start_matches(' '),
        );
        let end = source.len() - after.len();
        if after
            .bytes()
            .next()
            .is_some_and(|byte| !ends_cell(byte, separator))
        {
            return Ok(None);
        }
        cursor.line += content.matches('\n').count() as u32;
        if content.contains('"') {
            let content = content.replace("\"\"", "\"");
            return Ok(Some((self.append(&content), end)));
        }
        Ok(Some(((start as u32, (start + length) as u32), end)))
    }
}

struct Cursor {
    offset: usize,
    line: u32,
}

fn ends_cell(byte: u8, separator: u8) -> bool {
    byte == separator || byte == b'\n' || byte == b'\r'
}

fn cell_end(bytes: &[u8], start: usize, separator: u8) -> usize {
    let length = bytes[start..]
        .iter()
        .position(|&byte| ends_cell(byte, separator));
    length.map_or(bytes.len(), |length| start + length)
}

/// The offset of the first quote that is not doubled.
fn closing_quote(text: &str) -> Option<usize> {
    let mut offset = 0;
    loop {
        offset += text[offset..].find('"')?;
        if !text[offset + 1..].starts_with('"') {
            return Some(offset);
        }
        offset += 2;
    }
}

#[inline]
fn check_limit(line: u32, count: usize, limit: usize, things: &str) -> Result<(), Fault> {
    if count <= limit {
        return Ok(());
    }
    let rule = format!("is past the limit of {limit} {things}");
    Err(Fault::new(
        FaultKind::Limit,
        format!("line {line}"),
        "",
        rule,
    ))
}
