//! A holding's profile from tables of scenario values.
//!
//! Two facts keep the rows that are stored and read few. By parity a call and a put differ by F − K,
//! so a strike has one row for both. And an option's value rises with σ, so options that are all
//! short, or all long, lose most at one end of the volatility scenarios, and the rest are not read.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use super::grid::{
    DIVERGENCES, EXPIRY_POINTS, EXPIRY_REACH, LANES, LOWER_EDGE, Profile, Row, larger, price_move,
    volatility_factor, volatility_move,
};
use super::holding::{Holding, Instrument, NetPosition};
use super::kernel;
use super::scenarios::{AssetScenarios, RATES, Strike};
use crate::market::limits::MAX_MARGIN_TABLE_BYTES;

const CACHE_LINE_VALUES: usize = 8;

/// The memory that tables may take, shared by its clones. Once it is spent, values are computed as
/// they are needed and not kept, which is slower and gives the same bits.
#[derive(Debug, Clone)]
pub struct TableBudget(Arc<AtomicUsize>);

impl TableBudget {
    /// A budget of this many bytes.
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(AtomicUsize::new(bytes)))
    }

    /// The bytes that no table has taken.
    pub fn remaining_bytes(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    fn lease(&self, bytes: usize) -> Option<Lease> {
        let take = |remaining: usize| remaining.checked_sub(bytes);
        self.0
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
            .ok()?;
        Some(Lease {
            budget: self.clone(),
            bytes,
        })
    }
}

impl Default for TableBudget {
    /// 512 MiB.
    fn default() -> Self {
        Self::new(MAX_MARGIN_TABLE_BYTES)
    }
}

#[derive(Debug)]
struct Lease {
    budget: TableBudget,
    bytes: usize,
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.budget.0.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

/// Which of a series' tables: the margin rate, v and w, each by its index.
#[derive(Debug, Clone, Copy)]
pub(super) struct Slot {
    pub rate: usize,
    curve: usize,
    divergence: usize,
}

/// A row for each strike.
#[derive(Debug)]
struct Table {
    rows: Box<[Row]>,
    _lease: Lease,
}

/// One series' tables, by margin rate and then by volatility scenario.
#[derive(Debug, Default)]
pub(super) struct SeriesTables([OnceLock<Box<[OnceLock<Table>]>>; RATES]);

impl SeriesTables {
    #[inline(always)]
    fn get(&self, slot: Slot) -> Option<&[Row]> {
        Some(&self.0[slot.rate].get()?[slot.place()].get()?.rows)
    }

    pub fn in_use(&self) -> impl Iterator<Item = Slot> {
        self.0.iter().enumerate().flat_map(|(rate, tables)| {
            let tables = tables.get().into_iter().flatten().enumerate();
            tables
                .filter(|(_, table)| table.get().is_some())
                .map(move |(index, _)| Slot {
                    rate,
                    curve: index / 2,
                    divergence: index % 2,
                })
        })
    }
}

impl AssetScenarios {
    /// The table of an option's series, built now if need be; `None` if the budget has no room for it.
    #[inline(always)]
    pub(super) fn table(&self, option: Instrument, slot: Slot) -> Option<&[Row]> {
        let built = self.series(option).tables.get(slot);
        built.or_else(|| self.build_table(option, slot))
    }

    #[cold]
    fn build_table(&self, option: Instrument, slot: Slot) -> Option<&[Row]> {
        let series = self.series(option);
        let lease = self.budget.lease(series.strikes.len() * size_of::<Row>())?;
        let tables = series.tables.0[slot.rate].get_or_init(|| {
            (0..2 * self.curve_count())
                .map(|_| OnceLock::new())
                .collect()
        });
        let table = tables[slot.place()].get_or_init(|| Table {
            rows: self.rows(option, slot, &series.strikes),
            _lease: lease,
        });
        Some(&table.rows)
    }

    fn rows(&self, option: Instrument, slot: Slot, strikes: &[Strike]) -> Box<[Row]> {
        let series = self.series_inputs(option);
        let common = volatility_move(slot.curve, self.curve_count());
        let factor = volatility_factor(series, common, DIVERGENCES[slot.divergence]);
        kernel::value(
            series,
            strikes,
            self.grid(option.future(), slot.rate),
            factor,
        )
    }
}

impl Slot {
    fn place(self) -> usize {
        2 * self.curve + self.divergence
    }
}

/// A loss that is a straight line in F − P.
#[derive(Clone, Copy, Default)]
struct Line {
    at_settlement: f64,
    /// The contracts of the future that it comes to.
    contracts: f64,
}

impl Line {
    /// Adds `contracts` of the future, bought at `strike`.
    #[inline(always)]
    fn buy(&mut self, holding: &Holding, contracts: f64, strike: f64) {
        self.at_settlement += contracts * (strike - holding.future.settlement_price);
        self.contracts += contracts;
    }

    /// Adds the options' premiums, and what parity puts between each and its strike's stored option.
    #[inline(always)]
    fn add_parity(&mut self, holding: &Holding, options: &[NetPosition]) {
        for option in options {
            let (side, strike) = (option.instrument.side(), holding.strike(option.instrument));
            self.at_settlement += option.quantity * strike.premiums[side as usize];
            let contracts = 0.5 * (side.sign() - strike.stored.sign());
            self.buy(holding, contracts * option.quantity, strike.strike);
        }
    }

    #[inline(always)]
    fn at(self, price_move: f64) -> f64 {
        self.at_settlement - self.contracts * price_move
    }
}

/// Which of `count` rising volatilities can be the worst for these options.
#[inline(always)]
fn worst_of(count: usize, options: &[NetPosition]) -> Range<usize> {
    let shorts = options
        .iter()
        .filter(|option| option.quantity < 0.0)
        .count();
    let start = if shorts == options.len() {
        count - 1
    } else {
        0
    };
    start..if shorts == 0 { 1 } else { count }
}

/// Asks the processor for the rows that [`profile`] will read. Done for a whole portfolio first, it
/// overlaps the waits for memory, which are most of the work.
#[inline(always)]
pub(super) fn fetch(holding: &Holding, rate: usize) {
    prefetch(&holding.future.moves[rate]);
    for options in holding.runs_of_series() {
        let series = holding.asset.series(options[0].instrument);
        for option in options {
            prefetch(&series.strikes[option.instrument.strike()]);
        }
        for curve in worst_of(holding.asset.curve_count(), holding.options) {
            for divergence in worst_of(DIVERGENCES.len(), options) {
                let Some(rows) = series.tables.get(Slot {
                    rate,
                    curve,
                    divergence,
                }) else {
                    return;
                };
                for option in options {
                    let lines = rows[option.instrument.strike()]
                        .0
                        .as_chunks::<CACHE_LINE_VALUES>()
                        .0;
                    lines.iter().for_each(prefetch);
                }
            }
        }
    }
}

#[inline(always)]
fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}

/// The holding's profile at the rate with this index, in price units.
#[inline(always)]
pub(super) fn profile(holding: &Holding, rate: usize) -> Profile {
    let mut line = Line {
        at_settlement: 0.0,
        contracts: holding.quantity,
    };
    if holding.options.is_empty() {
        return fold(holding, rate, line, &Row::splat(0.0));
    }
    line.add_parity(holding, holding.options);
    let mut worst = Row::splat(f64::NEG_INFINITY);
    for curve in worst_of(holding.asset.curve_count(), holding.options) {
        let mut total = Row::splat(0.0);
        for options in holding.runs_of_series() {
            combine(
                &mut total,
                &series_loss(holding, options, rate, curve),
                |total, loss| total + loss,
            );
        }
        combine(&mut worst, &total, larger);
    }
    fold(holding, rate, line, &worst)
}

/// Adds the line to the options' losses, takes the worse rate scenario, and weights the edges.
#[inline(always)]
fn fold(holding: &Holding, rate: usize, line: Line, Row(losses): &Row) -> Profile {
    let (moves, mut profile) = (&holding.future.moves[rate], [0.0; LANES]);
    for (point, worst) in profile.iter_mut().enumerate() {
        let loss = |half: usize| losses[half * LANES + point] + line.at(moves.at(half, point));
        *worst = larger(loss(0), loss(1));
    }
    for (entry, edge) in (LOWER_EDGE..).zip([0, 1, 1]) {
        profile[entry] = moves.edge_weights[edge] * (losses[entry] + line.at(moves.at_edges[edge]));
    }
    profile
}

#[inline(always)]
fn combine(row: &mut Row, other: &Row, join: impl Fn(f64, f64) -> f64) {
    for (value, &other) in row.0.iter_mut().zip(&other.0) {
        *value = join(*value, other);
    }
}

/// The worst loss on one series' options, less the line of their premiums and parity.
#[inline(always)]
fn series_loss(holding: &Holding, options: &[NetPosition], rate: usize, curve: usize) -> Row {
    let (asset, first) = (holding.asset, options[0].instrument);
    let mut worst = Row::splat(f64::NEG_INFINITY);
    for divergence in worst_of(DIVERGENCES.len(), options) {
        let slot = Slot {
            rate,
            curve,
            divergence,
        };
        let table = asset.table(first, slot);
        let mut loss = Row::splat(0.0);
        for option in options {
            let computed;
            let values = match table {
                Some(rows) => &rows[option.instrument.strike()],
                None => {
                    computed = asset.rows(first, slot, &[*holding.strike(option.instrument)]);
                    &computed[0]
                }
            };
            combine(&mut loss, values, |loss, value| {
                loss - option.quantity * value
            });
        }
        combine(&mut worst, &loss, larger);
    }
    if asset.series(first).expiring {
        add_expiry_scenarios(holding, options, rate, &mut worst);
    }
    worst
}

/// At expiry a strike's stored option becomes a future or nothing, and parity holds for the other still.
#[inline(always)]
fn add_expiry_scenarios(holding: &Holding, options: &[NetPosition], rate: usize, worst: &mut Row) {
    let (moves, future) = (&holding.future.moves[rate], holding.inputs());
    for expiry in EXPIRY_POINTS {
        let price =
            future.risk_centre + price_move(expiry) * holding.asset.rates[rate] * future.scale;
        let mut line = Line::default();
        for option in options {
            let strike = holding.strike(option.instrument);
            let is_exercised = strike.stored.is_exercised(strike.strike, price);
            let contracts =
                f64::from(u8::from(is_exercised)) * strike.stored.sign() * option.quantity;
            line.buy(holding, contracts, strike.strike);
        }
        for (half, losses) in worst.0.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
            for (point, worst) in losses.iter_mut().enumerate() {
                let is_within_reach = point.abs_diff(expiry) <= EXPIRY_REACH;
                let loss = line.at(moves.at(half, point));
                *worst = larger(
                    *worst,
                    if is_within_reach {
                        loss
                    } else {
                        f64::NEG_INFINITY
                    },
                );
            }
        }
    }
}
