//! The search (section 6.7): an optional look for a better start, then the coarse and fine stages.
//! Each proposes candidates to one [`Judge`], which alone accepts them.

mod coarse;
mod descent;
mod fine;
mod linear;
mod monotone;
mod refine;
mod seeds;
mod sobol;

use super::chain::Chain;
use super::curve::Curve;
use super::kernel::rows::Rows;
use super::kernel::terms::{Evaluate, QuoteRow, quote_row};
use super::parameters::{Parameters, Region};
use super::settings::{Search, Settings};

/// A monotone curve within the region.
pub(super) struct Found {
    pub values: [f64; 6],
    /// The best curve that was refused for not being monotone, if its criterion is lower.
    pub refused: Option<[f64; 6]>,
}

/// Searches from `origin`; the refined search also looks near `previous`. The chain has not
/// expired and has a quote. If only a criterion down to `wanted` is of use, the refined search ends
/// early when there is none.
pub(super) fn search(
    chain: &Chain,
    settings: &Settings,
    region: Region,
    origin: Parameters,
    previous: Parameters,
    wanted: Option<f64>,
) -> Option<Found> {
    let problem = Problem::new(chain, settings, region);
    let mut judge = Judge::new(&problem, region.clamp(origin.to_array()));
    let previous = region.clamp(previous.to_array());
    if settings.search != Search::Refined || refine::run(&mut judge, previous, wanted).is_continue()
    {
        coarse::run(&mut judge);
        fine::run(&mut judge);
    }
    judge.criterion.is_finite().then_some(Found {
        values: judge.current,
        refused: (judge.least_refused < judge.criterion).then_some(judge.refused),
    })
}

/// One chain, laid out for the kernel.
struct Problem<'a> {
    chain: &'a Chain,
    settings: &'a Settings,
    region: Region,
    root_years: f64,
    /// The quoted strikes, in rising order.
    rows: Vec<QuoteRow<f64>>,
    quotes: Rows<6>,
}

impl<'a> Problem<'a> {
    fn new(chain: &'a Chain, settings: &'a Settings, region: Region) -> Self {
        let root_years = chain.years().sqrt();
        let row = |interval| quote_row(interval, root_years, &settings.criterion);
        let rows: Vec<_> = chain.quoted().map(row).collect();
        Self {
            chain,
            settings,
            region,
            root_years,
            quotes: Rows::new(&rows),
            rows,
        }
    }

    fn criterion(&self, mut shape: [f64; 6]) -> f64 {
        shape[0] /= self.root_years;
        let (quotes, settings) = (&self.quotes, self.settings);
        settings.instructions.run(Evaluate {
            quotes,
            settings,
            shape,
        })
    }
}

/// The current curve, and the rule by which a candidate replaces it (section 6.5).
struct Judge<'a> {
    problem: &'a Problem<'a>,
    current: [f64; 6],
    /// Infinite while the current curve is not monotone, so that any monotone candidate beats it.
    criterion: f64,
    /// The best candidate that was refused for not being monotone, and its criterion.
    refused: [f64; 6],
    least_refused: f64,
    /// Where the last such candidate failed; the next one mostly fails there too.
    last_breach: Option<usize>,
}

impl<'a> Judge<'a> {
    fn new(problem: &'a Problem<'a>, start: [f64; 6]) -> Self {
        let mut judge = Self {
            problem,
            current: start,
            criterion: f64::INFINITY,
            refused: start,
            least_refused: f64::INFINITY,
            last_breach: None,
        };
        judge.offer(start);
        judge
    }

    /// Accepts a candidate within the region if it lowers the criterion and is monotone.
    fn offer(&mut self, candidate: [f64; 6]) -> bool {
        self.offer_with(candidate, self.problem.criterion(candidate))
    }

    fn offer_with(&mut self, candidate: [f64; 6], criterion: f64) -> bool {
        let lower = criterion < self.criterion;
        let accepted = lower && self.is_monotone(candidate);
        if accepted {
            (self.current, self.criterion) = (candidate, criterion);
        } else if lower && criterion < self.least_refused {
            (self.refused, self.least_refused) = (candidate, criterion);
        }
        accepted
    }

    fn is_monotone(&mut self, candidate: [f64; 6]) -> bool {
        let Problem {
            chain, settings, ..
        } = self.problem;
        let curve = Curve::on(chain, candidate.into(), settings.clip);
        let suspects = self
            .last_breach
            .map(|index| &chain.intervals()[index.saturating_sub(1)..=index]);
        if suspects.is_some_and(|pair| curve.first_breach(pair).is_some()) {
            return false;
        }
        let breach = curve.first_breach(chain.intervals());
        self.last_breach = breach.or(self.last_breach);
        breach.is_none()
    }
}
