//! Which tenor a row of the repo market is of: by its name, the exchange's board or its term in days.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::files::table::{Cell, Column, FromCell, Notation, Refusal, Row, Table, Unit, Units};
use crate::rates::RepoTenor::{self, *};

/// The anonymous rouble board of each tenor, and its terms in calendar days, which weekends and
/// holidays lengthen. A term alone is of the last tenor that can have it.
const BOARDS: [(RepoTenor, &str, RangeInclusive<u32>); 6] = [
    (Overnight, "GCRP", 1..=6),
    (OneWeek, "GCOW", 7..=19),
    (TwoWeeks, "GCSW", 13..=26),
    (OneMonth, "GCOM", 27..=43),
    (TwoMonths, "GCSM", 56..=74),
    (ThreeMonths, "GCTM", 87..=104),
];

#[derive(Clone, Copy)]
enum Term {
    Named(RepoTenor),
    Days(u32),
}

impl FromCell for Term {
    type Value<'t> = Self;
    const NOTATION: Notation = Notation::Number;
    const UNITS: Units = &[(Unit::Days, 0)];

    fn from_cell(cell: Cell) -> Result<Self, Refusal> {
        match cell.text.to_uppercase().as_str() {
            "O/N" | "1D" | "OVERNIGHT" | "ОВЕРНАЙТ" => Ok(Self::Named(Overnight)),
            text => (text.parse().map(Self::Named))
                .or_else(|_| u32::from_cell(cell).map(Self::Days))
                .map_err(|_| Refusal::Wrong("must be ON, 1W, 2W, 1M, 2M, 3M or a number of days")),
        }
    }
}

/// Gives the tenor of each of a table's rows, and counts those that have none.
pub(super) struct Tenors {
    term: Column<'static, Term>,
    board: Column<'static, &'static str>,
    /// That of a table with neither column.
    default: RepoTenor,
    left_out: BTreeMap<String, usize>,
}

impl Tenors {
    pub fn of(table: &mut Table, default: RepoTenor) -> Self {
        Self {
            term: table.column(&["tenor", "срок", "repoterm", "срок репо", "term"]),
            board: table.column(&["boardid", "board", "режим"]),
            default,
            left_out: BTreeMap::new(),
        }
    }

    /// `None` for a row that is wrong, or that no fixing counts.
    pub fn read(&mut self, row: &mut Row) -> Option<RepoTenor> {
        let term = if self.term.is_present() {
            Some(row.required(self.term)?)
        } else {
            None
        };
        let (board, days) = match term {
            Some(Term::Named(tenor)) => return Some(tenor),
            Some(Term::Days(days)) => (row.optional(self.board), Some(days)),
            None if self.board.is_present() => (Some(row.required(self.board)?), None),
            None => return Some(self.default),
        };
        let found = BOARDS.iter().rfind(|(_, code, terms)| {
            board.is_none_or(|board| board.eq_ignore_ascii_case(code))
                && days.is_none_or(|days| terms.contains(&days))
        });
        if found.is_none() {
            let board = board.map(|board| format!(" on board {board}"));
            let days = days.map(|days| format!(" for {days} days"));
            let kind = board.into_iter().chain(days).collect();
            *self.left_out.entry(kind).or_default() += 1;
        }
        found.map(|(tenor, ..)| *tenor)
    }

    pub fn warning(&self, table: &Table) -> Option<String> {
        const MAX_LISTED: usize = 10;
        let kinds = self.left_out.iter().take(MAX_LISTED);
        let kinds: Vec<_> = kinds
            .map(|(kind, count)| format!("{count}{kind}"))
            .collect();
        (!kinds.is_empty()).then(|| {
            format!(
                "{}: rows that are of none of RUSFAR's tenors are left out, {} in all: {}",
                table.name(),
                self.left_out.values().sum::<usize>(),
                kinds.join(", ")
            )
        })
    }
}
