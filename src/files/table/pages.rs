//! The exchange's ISS service gives a long table in pages, each followed by a cursor block that says
//! where it starts and how many rows there are in all. Part of a table is never taken for the whole.

use super::grid::{Grid, Record};
use super::names::same_name;
use crate::market::Fault;

/// What a cursor block says of the rows above it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Page {
    total: usize,
    /// The number of rows before this page.
    start: usize,
    row_count: usize,
}

impl Page {
    /// Reads the cursor block whose header is record `index`, if that is one.
    pub fn at(grid: &Grid, index: usize, row_count: usize) -> Option<Self> {
        let (&header, &values) = (grid.records.get(index)?, grid.records.get(index + 1)?);
        let number = |name| {
            let position = grid
                .texts(header)
                .position(|title| same_name(title, name))?;
            let digits = grid.text(values, position).split_whitespace();
            digits.collect::<String>().parse().ok()
        };
        Some(Self {
            total: number("total")?,
            start: number("index")?,
            row_count,
        })
    }
}

/// Whether the block with this title can be the cursor of the table titled `own`: it is not if it
/// names another of the file's tables.
pub(super) fn may_be_cursor(grid: &Grid, title: Record, own: Option<&str>) -> bool {
    let is_titled = |table| grid.records.iter().any(|&row| grid.text(row, 0) == table);
    let title = grid.text(title, 0);
    title.rsplit_once('.').is_some_and(|(table, suffix)| {
        same_name(suffix, "cursor") && (own == Some(table) || !is_titled(table))
    })
}

/// Pages that give one total are of one export, and must hold each of its rows once.
pub(super) fn check_whole(name: &str, pages: &mut [Page]) -> Result<(), Fault> {
    pages.sort_unstable();
    for export in pages.chunk_by(|left, right| left.total == right.total) {
        let total = export[0].total;
        let (mut next, mut gap) = (0, None);
        for page in export.iter().filter(|page| page.row_count > 0) {
            if page.row_count >= total {
                next = total;
            } else if page.start < next {
                let rule = format!(
                    "has row {} of {total} on two pages: give each page once",
                    page.start + 1
                );
                return Err(Fault::invalid(name, "", rule));
            } else {
                gap = gap.or((page.start > next).then_some(next));
                next = page.start.saturating_add(page.row_count);
            }
        }
        if let Some(start) = gap.or((next < total).then_some(next)) {
            let held: usize = export.iter().map(|page| page.row_count).sum();
            let part = match export.len() {
                1 => "is one page of several",
                _ => "lacks a page",
            };
            let rule = format!(
                "{part}: it has {held} of the {total} rows that its cursor block counts. \
                 Download the rest, from start={start}, and give all the pages together"
            );
            return Err(Fault::invalid(name, "", rule));
        }
    }
    Ok(())
}
