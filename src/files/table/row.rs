//! Typed access to one row at a time, gathering the faults of all rows.

use std::marker::PhantomData;

use super::MAX_FAULTS;
use super::cell::{Cell, FromCell, Notation, Refusal, Style};
use super::grid::Record;
use super::header::{Block, place};
use crate::market::{Fault, FaultKind, Faults};

/// A column of a table, to be read as `T`.
#[derive(Debug)]
pub(crate) struct Column<'n, T> {
    name: &'n str,
    position: Option<usize>,
    style: Style,
    value: PhantomData<fn() -> T>,
}

impl<'n, T> Column<'n, T> {
    pub(super) fn new(name: &'n str, position: Option<usize>, style: Style) -> Self {
        Self {
            name,
            position,
            style,
            value: PhantomData,
        }
    }

    /// Whether the file has this column.
    pub(crate) fn is_present(self) -> bool {
        self.position.is_some()
    }
}

impl<T> Clone for Column<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Column<'_, T> {}

/// The row being read. Whatever gives `None` for a bad cell has recorded the fault.
#[derive(Debug)]
pub(crate) struct Row<'t> {
    block: &'t Block,
    record: Record,
    faults: Faults,
    /// The columns whose doubt or absence has been reported, by name.
    reported: Vec<String>,
}

impl<'t> Row<'t> {
    pub(super) fn new(block: &'t Block, faults: Faults) -> Self {
        Self {
            block,
            record: Record::default(),
            faults,
            reported: Vec::new(),
        }
    }

    /// The line of the file, or the row of the sheet, counted from 1.
    pub(crate) fn line(&self) -> u32 {
        self.record.line
    }

    /// The cell's value; an empty cell is a fault.
    #[inline]
    pub(crate) fn required<T: FromCell>(&mut self, column: Column<T>) -> Option<T::Value<'t>> {
        let Some(cell) = self.cell(column) else {
            match column.position {
                Some(_) => self.refuse(column, "needs a value"),
                None => self.refuse_once(column, "is needed, and the file has no such column"),
            }
            return None;
        };
        self.read(column, cell)
    }

    /// The cell's value, or `None` if it is empty or the file lacks the column.
    #[inline]
    pub(crate) fn optional<T: FromCell>(&mut self, column: Column<T>) -> Option<T::Value<'t>> {
        self.read(column, self.cell(column)?)
    }

    /// Like [`required`](Self::required), but `default` in a file that lacks the column.
    pub(crate) fn required_or<T: FromCell>(
        &mut self,
        column: Column<T>,
        default: T::Value<'t>,
    ) -> Option<T::Value<'t>> {
        if column.is_present() {
            self.required(column)
        } else {
            Some(default)
        }
    }

    /// Whether the cell holds no value.
    pub(crate) fn is_blank<T: FromCell>(&self, column: Column<T>) -> bool {
        self.cell(column).is_none()
    }

    /// Records that the cell breaks `rule`, which is worded to follow its value.
    #[cold]
    pub(crate) fn refuse<T>(&mut self, column: Column<T>, rule: impl Into<String>) {
        self.faults.add(self.fault(column, rule));
    }

    /// The cell's place and value with `rule`, for a reader that only warns of it.
    pub(crate) fn fault<T>(&self, column: Column<T>, rule: impl Into<String>) -> Fault {
        let (title, text) = match column.position {
            Some(position) => (
                self.block.title(position),
                self.block.grid.text(self.record, position),
            ),
            None => (column.name, ""),
        };
        Fault::invalid(self.place(title), text, rule)
    }

    fn place(&self, column: &str) -> String {
        place(self.block.file(self.record), self.line(), column)
    }

    /// Takes the outcome of checking the cell's value, and lays any broken rule at the cell.
    pub(crate) fn check<T, V>(
        &mut self,
        column: Column<T>,
        outcome: Result<V, impl Into<Faults>>,
    ) -> Option<V> {
        let refuse = |faults: Faults| {
            faults
                .into_iter()
                .for_each(|fault| self.refuse(column, fault.rule))
        };
        outcome.map_err(Into::into).map_err(refuse).ok()
    }

    /// Takes the outcome of checking the whole row; each fault's field is taken for its column.
    pub(crate) fn check_row<V>(&mut self, outcome: Result<V, impl Into<Faults>>) -> Option<V> {
        let place = |mut fault: Fault| {
            fault.field = self.place(&fault.field);
            fault
        };
        let outcome =
            outcome.map_err(|faults| faults.into().into_iter().map(place).collect::<Faults>());
        self.faults.keep(outcome)
    }

    /// Goes to the next row, and says whether its cells line up with the header. In a text file
    /// a cell too many or too few moves values to other columns, so such a row is not read.
    #[inline]
    pub(super) fn move_to(&mut self, record: Record) -> bool {
        self.record = record;
        record.len() == self.block.header.len() || self.check_width()
    }

    /// Whether there are so many faults that reading on would not help.
    #[inline]
    pub(super) fn stops_before(&mut self, record: Record) -> bool {
        let is_full = self.faults.len() >= MAX_FAULTS;
        if is_full {
            let rule = format!(
                "was not checked from line {} on: mend the faults above first",
                record.line
            );
            self.faults
                .add(Fault::new(FaultKind::Limit, &self.block.name, "", rule));
        }
        is_full
    }

    pub(super) fn finish(self) -> Result<(), Faults> {
        self.faults.check()
    }

    fn check_width(&mut self) -> bool {
        let Block {
            grid,
            header,
            row_width,
            ..
        } = self.block;
        let (count, named) = (self.record.len(), grid.filled_width(*header));
        let fits =
            (named..=*row_width).contains(&count) && grid.filled_width(self.record) <= header.len();
        if fits || grid.separator.is_none() {
            return true;
        }
        let cause = match grid.separator {
            Some(b',') if count > named => {
                "; a decimal comma needs quotes, or semicolons between cells"
            }
            _ => "",
        };
        let cells = if count == 1 { "cell" } else { "cells" };
        let rule = format!("has {count} {cells} where the header has {named}{cause}");
        self.faults.add(Fault::invalid(
            format!("{}, line {}", self.block.file(self.record), self.line()),
            "",
            rule,
        ));
        false
    }

    #[inline]
    fn cell<T: FromCell>(&self, column: Column<T>) -> Option<Cell<'t>> {
        let (grid, position) = (&self.block.grid, column.position?);
        let text = grid.text(self.record, position);
        let is_blank = T::NOTATION != Notation::Text
            && matches!(text, "-" | "–" | "—" | "NULL" | "null" | "0000-00-00");
        (!text.is_empty() && !is_blank).then(|| Cell {
            text,
            stored: grid.stored(self.record, position),
            style: column.style,
        })
    }

    #[inline]
    fn read<T: FromCell>(&mut self, column: Column<T>, cell: Cell<'t>) -> Option<T::Value<'t>> {
        match T::from_cell(cell) {
            Ok(value) => return Some(value),
            Err(Refusal::Wrong(rule)) => self.refuse(column, rule),
            Err(Refusal::Doubt(rule)) => self.refuse_once(column, rule),
        }
        None
    }

    #[cold]
    fn refuse_once<T>(&mut self, column: Column<T>, rule: &str) {
        if !self.reported.iter().any(|name| name == column.name) {
            self.reported.push(column.name.to_owned());
            self.refuse(column, rule);
        }
    }
}
