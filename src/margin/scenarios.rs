//! One asset made ready for margin. What every portfolio reads is packed close, apart from the inputs.

use std::sync::OnceLock;

use foldhash::HashMap;
use rayon::prelude::*;

use super::grid::{Grid, Moves, edge_moves};
use super::holding::{Instrument, Side};
use super::tables::{SeriesTables, TableBudget};
use super::{AssetInputs, Category, FutureInputs, SeriesInputs};
use crate::market::limits::MAX_VOLATILITY_CURVES;
use crate::market::{Code, Faults, Price};

/// The margin rates that an asset has: three levels for each category.
pub(super) const RATES: usize = 9;

/// One asset's scenarios. Each table is built when it is first needed, and kept while the budget allows.
#[derive(Debug)]
pub struct AssetScenarios {
    pub(super) futures: Box<[FutureScenarios]>,
    /// m, by [`rate_index`].
    pub(super) rates: [f64; RATES],
    pub(super) inputs: AssetInputs,
    pub(super) budget: TableBudget,
}

#[derive(Debug)]
#[repr(C)]
pub(super) struct FutureScenarios {
    /// P.
    pub settlement_price: f64,
    /// What a loss of one price unit costs, with the currency add-on.
    pub roubles: f64,
    /// The prices at the two edges for MRcurr(1), between which a long option must be struck to cover anything.
    pub edges: [f64; 2],
    pub scale: f64,
    pub inter_month_spread: bool,
    pub series: Box<[SeriesScenarios]>,
    pub moves: [Moves; RATES],
    grids: [OnceLock<Box<Grid>>; RATES],
}

#[derive(Debug)]
#[repr(C, align(64))]
pub(super) struct SeriesScenarios {
    pub expiring: bool,
    pub strikes: Box<[Strike]>,
    pub tables: SeriesTables,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Strike {
    pub strike: f64,
    pub volatility: f64,
    /// The settlement prices, by [`Side`].
    pub premiums: [f64; 2],
    /// The option that is out of the money at P. Tables hold its values, and parity gives the other's.
    pub stored: Side,
}

pub(super) fn rate_index(category: Category, level: usize) -> usize {
    3 * category as usize + level
}

impl AssetScenarios {
    /// Checks an asset's inputs. Its tables will count against `budget`.
    pub fn new(inputs: AssetInputs, budget: &TableBudget) -> Result<Self, Faults> {
        inputs.check()?;
        let rates = std::array::from_fn(|index| {
            Category::ALL[index / 3].rate(inputs.margin_rates[index % 3])
        });
        let future = |future| FutureScenarios::new(&inputs, future, rates);
        Ok(Self {
            futures: inputs.futures.iter().map(future).collect(),
            rates,
            inputs,
            budget: budget.clone(),
        })
    }

    /// What it was made from.
    pub fn inputs(&self) -> &AssetInputs {
        &self.inputs
    }

    /// Builds now, on rayon, the tables that were in use for an `earlier` state of the asset.
    pub fn build_tables_like(&self, earlier: &Self) {
        let used: HashMap<&Code, &SeriesTables> = earlier
            .all_series()
            .map(|(place, inputs)| (&inputs.code, &earlier.series(place).tables))
            .collect();
        let wanted: Vec<_> = self
            .all_series()
            .filter(|(_, inputs)| self.check_valued(inputs).is_ok())
            .filter(|_| self.curve_count() == earlier.curve_count())
            .flat_map(|(place, inputs)| {
                let slots = used
                    .get(&inputs.code)
                    .into_iter()
                    .flat_map(|tables| tables.in_use());
                slots.map(move |slot| (place, slot))
            })
            .collect();
        wanted.into_par_iter().for_each(|(place, slot)| {
            self.table(place, slot);
        });
    }

    /// Each series, with its first option in a market of this asset alone.
    fn all_series(&self) -> impl Iterator<Item = (Instrument, &SeriesInputs)> {
        self.inputs
            .futures
            .iter()
            .enumerate()
            .flat_map(|(index, future)| {
                let future_place = Instrument::of_future(0, index);
                (0..)
                    .map(move |index| future_place.with_series(index))
                    .zip(&future.series)
            })
    }

    #[inline(always)]
    pub(super) fn series(&self, option: Instrument) -> &SeriesScenarios {
        &self.futures[option.future()].series[option.series()]
    }

    pub(super) fn series_inputs(&self, option: Instrument) -> &SeriesInputs {
        &self.inputs.futures[option.future()].series[option.series()]
    }

    pub(super) fn grid(&self, future: usize, rate: usize) -> &Grid {
        self.futures[future].grids[rate].get_or_init(|| {
            Box::new(Grid::new(
                self.inputs.kind,
                &self.inputs.futures[future],
                self.rates[rate],
            ))
        })
    }

    /// VolatNum.
    pub(super) fn curve_count(&self) -> usize {
        self.inputs.volatility_curve_count as usize
    }

    /// Says what, if anything, keeps a series' options from being margined.
    pub(super) fn check_valued(&self, series: &SeriesInputs) -> Result<(), String> {
        let lacking = |name, field| {
            let asset = &self.inputs.code;
            Err(format!(
                "cannot be margined: {asset} has no {name}; set its {field}"
            ))
        };
        if series.strikes.is_empty() {
            Err(format!(
                "cannot be margined: {} has no volatility curve",
                series.code
            ))
        } else if series.volatility_risk_rate.is_none() {
            lacking("VR", "volatility risk rates")
        } else if series.volatility_divergence_rate.is_none() {
            lacking("VVR", "volatility divergence rates")
        } else if self.curve_count() > MAX_VOLATILITY_CURVES {
            let count = self.curve_count();
            Err(format!(
                "cannot be margined: the market has {count} volatility curves, and the limit is {MAX_VOLATILITY_CURVES}"
            ))
        } else {
            Ok(())
        }
    }
}

impl FutureScenarios {
    fn new(asset: &AssetInputs, future: &FutureInputs, rates: [f64; RATES]) -> Self {
        let series = |series: &SeriesInputs| SeriesScenarios {
            expiring: series.expiring,
            strikes: (series.strikes.iter())
                .map(|entry| Strike {
                    strike: entry.strike.to_f64(),
                    volatility: entry.volatility,
                    premiums: [entry.call_price, entry.put_price].map(Price::to_f64),
                    stored: match entry.strike >= future.settlement_price {
                        true => Side::Call,
                        false => Side::Put,
                    },
                })
                .collect(),
            tables: SeriesTables::default(),
        };
        Self {
            settlement_price: future.settlement_price.to_f64(),
            roubles: future.step_price.to_f64() / future.min_step.to_f64()
                * (1.0 + asset.currency_add_on),
            edges: edge_moves(asset.margin_rates[0])
                .map(|reach| future.risk_centre + reach * future.scale),
            scale: future.scale,
            inter_month_spread: future.inter_month_spread,
            moves: rates.map(|rate| Moves::new(asset.kind, future, rate)),
            series: future.series.iter().map(series).collect(),
            grids: Default::default(),
        }
    }
}
