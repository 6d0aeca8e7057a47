//! How every command prints: an aligned table for people, JSON or CSV for programs.
//!
//! A closed pipe cuts an answer short and no more, and no text that a user wrote can steer a terminal.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};

use serde::Serialize;
use unicode_width::UnicodeWidthStr;

use crate::files::table::{is_number, write_csv};

/// The choice of output; flatten it into a command's arguments.
#[derive(Debug, Clone, Copy, Default, clap::Args)]
pub(super) struct Format {
    /// Print JSON
    #[arg(long, conflicts_with = "csv", help_heading = "Output")]
    pub json: bool,
    /// Print CSV
    #[arg(long, help_heading = "Output")]
    pub csv: bool,
}

impl Format {
    /// Prints `value` as JSON, or `table` as CSV or aligned.
    pub fn print(self, value: &impl Serialize, table: &TextTable) -> io::Result<()> {
        self.print_with(value, table, |out| table.write(out))
    }

    /// Like [`print`](Self::print), for an answer that shows people more than its table.
    ///
    /// A closed pipe is no error, so that a command goes on to its own verdict.
    pub fn print_with(
        self,
        value: &impl Serialize,
        table: &TextTable,
        for_people: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        match self.write(value, table, for_people) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome,
        }
    }

    fn write(
        self,
        value: &impl Serialize,
        table: &TextTable,
        for_people: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut out = BufWriter::new(io::stdout().lock());
        if self.json {
            writeln!(
                out,
                "{}",
                printable_json(&serde_json::to_string_pretty(value)?)
            )?;
        } else if self.csv && io::stdout().is_terminal() {
            write_csv(
                &mut out,
                table
                    .lines()
                    .map(|line| line.iter().map(|cell| printable(cell))),
            )?;
        } else if self.csv {
            write_csv(&mut out, table.lines())?;
        } else {
            for_people(&mut out)?;
        }
        out.flush()
    }
}

/// Rows under a header. Columns of numbers are aligned to the right.
#[derive(Debug, Clone, Default)]
pub(super) struct TextTable {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl TextTable {
    pub fn new(header: impl IntoIterator<Item: Display>) -> Self {
        Self {
            header: header.into_iter().map(|name| name.to_string()).collect(),
            rows: Vec::new(),
        }
    }

    /// Adds a row; cells that it lacks are empty.
    pub fn row(&mut self, cells: impl IntoIterator<Item: Display>) {
        let mut row: Vec<_> = cells.into_iter().map(|cell| cell.to_string()).collect();
        debug_assert!(row.len() <= self.header.len(), "more cells than columns");
        row.resize(self.header.len(), String::new());
        self.rows.push(row);
    }

    /// The same cells with rows and columns swapped. `labels` has one for each column, in place of its name.
    pub fn turned(&self, labels: &[&str]) -> Self {
        let mut lines = labels.iter().enumerate().map(|(column, &label)| {
            let cells = self.rows.iter().map(|row| row[column].clone());
            std::iter::once(label.to_owned()).chain(cells).collect()
        });
        Self {
            header: lines.next().unwrap_or_default(),
            rows: lines.collect(),
        }
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let layout: Vec<_> = (0..self.header.len())
            .map(|column| self.layout(column))
            .collect();
        for cells in self.lines() {
            let mut line = String::new();
            for (cell, &(width, to_right)) in cells.iter().zip(&layout) {
                let cell = printable(cell);
                let padding = " ".repeat(width - cell.width());
                line.extend(if to_right {
                    [&padding, &*cell, "  "]
                } else {
                    [&*cell, &padding, "  "]
                });
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }

    fn lines(&self) -> impl Iterator<Item = &Vec<String>> {
        std::iter::once(&self.header).chain(&self.rows)
    }

    /// A column's width, and whether it holds numbers.
    fn layout(&self, column: usize) -> (usize, bool) {
        let width = self
            .lines()
            .map(|line| printable(&line[column]).width())
            .max();
        let mut cells = self
            .rows
            .iter()
            .map(|row| row[column].trim_end_matches('%'));
        (
            width.unwrap_or(0),
            cells.all(|cell| matches!(cell, "" | "-") || is_number(cell)),
        )
    }
}

/// Writes labelled values, one a line, with the values aligned.
pub(super) fn write_facts(out: &mut dyn Write, facts: &[(&str, String)]) -> io::Result<()> {
    let width = facts
        .iter()
        .map(|(label, _)| label.chars().count())
        .max()
        .unwrap_or(0);
    for (label, value) in facts {
        writeln!(out, "{:width$}  {}", printable(label), printable(value))?;
    }
    Ok(())
}

/// The text with its control characters spelled out, as `\n` or `\u{1b}`.
pub(super) fn printable(text: &str) -> Cow<'_, str> {
    escaped(text, steers_terminal, |c| c.escape_default().to_string())
}

/// The same JSON value, with the control characters that JSON allows in strings escaped too.
pub(super) fn printable_json(json: &str) -> Cow<'_, str> {
    escaped(
        json,
        |c| c != '\n' && steers_terminal(c),
        |c| format!("\\u{:04x}", u32::from(c)),
    )
}

/// Control characters, and those that reorder or break a line.
fn steers_terminal(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn escaped(
    text: &str,
    is_unsafe: impl Fn(char) -> bool,
    escape: fn(char) -> String,
) -> Cow<'_, str> {
    if !text.contains(&is_unsafe) {
        return text.into();
    }
    let spell = |c| {
        if is_unsafe(c) {
            escape(c)
        } else {
            c.to_string()
        }
    };
    text.chars().map(spell).collect::<String>().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_go_right_and_control_characters_are_spelled_out() {
        let mut table = TextTable::new(["name", "price", "note"]);
        table.row(["Сбер", "-1.5", "\x1b[2J\n"]);
        table.row(["B", "100.25"]);
        let mut out = Vec::new();
        table.write(&mut out).unwrap();
        let expected = "name   price  note\nСбер    -1.5  \\u{1b}[2J\\n\nB     100.25\n";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }

    #[test]
    fn json_keeps_its_value_without_raw_control_characters() {
        let text = "a\u{9b}\u{202e}\x7f";
        let json = serde_json::to_string(text).unwrap();
        assert_eq!(printable_json(&json), r#""a\u009b\u202e\u007f""#);
        assert_eq!(
            serde_json::from_str::<String>(&printable_json(&json)).unwrap(),
            text
        );
    }
}
