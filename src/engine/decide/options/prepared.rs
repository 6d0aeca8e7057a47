//! Refits that are computed before their turn to commit, so that they delay no shift and no read.
//!
//! The commit then only checks that the series are still as the refit read them.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;

use super::refit::{self, Refitted, Task};
use super::{AssetOptions, MAX_COMMAND_SERIES, MAX_COMMAND_STRIKES};
use crate::engine::book::{Books, book_quotes, present_quotes};
use crate::engine::{Decider, Draft, State};
use crate::market::{Code, Fault, FaultKind, Faults, Rules};
use crate::proto::journal::{
    Command, PublicationRule, Refit, VolatilityCommand, command, volatility_command,
};
use crate::proto::v1::{self, RefitCurvesRequest, SeriesQuotes};
use crate::wire::volatility::{read_forward, read_parameters};
use crate::wire::write_time;

/// A refit that has been computed and awaits its commit.
pub(crate) struct Prepared {
    command: Refit,
    refitted: Refitted,
    /// The series that it read, by asset.
    read: BTreeMap<Code, AssetOptions>,
    /// Each reference that they name, which may be another asset's series.
    references: BTreeMap<Code, Option<Version>>,
}

/// The sequence numbers of a series' terms and of its curve.
type Version = [u64; 2];

fn version(state: &State, code: &str) -> Option<Version> {
    let series = state.find_series(code)?.options().find(code)?;
    Some([
        series.published().change_sequence,
        series.curve().change_sequence,
    ])
}

impl Prepared {
    fn new(
        state: &State,
        time: Timestamp,
        rule: Option<PublicationRule>,
        quotes: Vec<SeriesQuotes>,
    ) -> Self {
        let assets = quotes
            .iter()
            .filter_map(|quotes| state.find_series(&quotes.series));
        let references = quotes.iter().filter_map(|quotes| {
            let series = state
                .find_series(&quotes.series)?
                .options()
                .find(&quotes.series)?;
            let (code, _) = series.terms().reference.as_ref()?;
            Some((code.clone(), version(state, code)))
        });
        Self {
            references: references.collect(),
            read: assets
                .map(|asset| (asset.code().clone(), asset.options().clone()))
                .collect(),
            refitted: refit::run(state, Rules::LATEST, time, rule, &quotes),
            command: Refit {
                time: Some(write_time(time)),
                quotes,
                rule,
                results: Vec::new(),
            },
        }
    }

    /// The engine's own refit, which records only the series whose curves are published.
    pub(crate) fn unasked(
        state: &State,
        time: Timestamp,
        rule: PublicationRule,
        quotes: Vec<SeriesQuotes>,
    ) -> Option<Self> {
        let mut prepared = Self::new(state, time, Some(rule), quotes);
        let Self {
            command, refitted, ..
        } = &mut prepared;
        for (&position, faults) in &refitted.refused {
            tracing::warn!(
                series = command.quotes[position].series,
                faults = faults.to_string(),
                "a series could not be refitted"
            );
        }
        command
            .quotes
            .retain(|quotes| refitted.curves.contains_key(&quotes.series));
        (!command.quotes.is_empty()).then_some(prepared)
    }

    pub(crate) fn series_count(&self) -> usize {
        self.command.quotes.len()
    }

    fn commit(self, draft: &mut Draft) -> Result<Command, Faults> {
        let has_changed = |(asset, read): &(&Code, &AssetOptions)| {
            draft
                .state()
                .find_asset(asset)
                .is_none_or(|asset| !asset.options().is_same_as(read))
        };
        let conflict = |series: &str| {
            Fault::new(
                FaultKind::Conflict,
                "series",
                series,
                "changed during the refit; try again",
            )
        };
        if let Some((asset, _)) = self.read.iter().find(has_changed) {
            return Err(conflict("").of_asset(asset).into());
        }
        let mut references = self.references.iter();
        if let Some((code, _)) =
            references.find(|(code, read)| version(draft.state(), code) != **read)
        {
            return Err(conflict(code).into());
        }
        self.refitted.publish(draft)?;
        let command = VolatilityCommand {
            kind: Some(volatility_command::Kind::Refit(self.command)),
        };
        Ok(Command {
            kind: Some(command::Kind::Volatility(command)),
        })
    }

    /// A caller's refit.
    pub(crate) fn asked(
        books: &dyn Books,
        now: Timestamp,
        rule: PublicationRule,
        request: &RefitCurvesRequest,
    ) -> Result<Self, Faults> {
        let state = books.state();
        let codes: Vec<&str> = match (&request.quotes[..], &request.series[..]) {
            ([], []) => state
                .all_series()
                .map(|(_, series)| &**series.code())
                .collect(),
            (quotes, codes) => quotes
                .iter()
                .map(|quotes| &quotes.series)
                .chain(codes)
                .map(String::as_str)
                .collect(),
        };
        check_size(&state, &codes)?;

        let (mut quotes, mut positions, mut refused) = (Vec::new(), Vec::new(), BTreeMap::new());
        for (position, code) in codes.iter().enumerate() {
            match gather(books, &state, now, code, request.quotes.get(position)) {
                Ok(found) => {
                    quotes.push(found);
                    positions.push(position);
                }
                Err(fault) => drop(refused.insert(position, Faults::from(fault))),
            }
        }
        let mut prepared = Self::new(&state, now, (!request.force).then_some(rule), quotes);
        refused.extend(
            std::mem::take(&mut prepared.refitted.refused)
                .into_iter()
                .map(|(index, faults)| (positions[index], faults)),
        );
        for (&position, faults) in refused.range_mut(..request.quotes.len()) {
            *faults = std::mem::take(faults).under(&format!("quotes[{position}]"));
        }
        if !refused.is_empty()
            && (!request.skip_faulty_series || prepared.refitted.results.is_empty())
        {
            return Err(refused.into_values().flatten().collect());
        }

        let Prepared {
            command, refitted, ..
        } = &mut prepared;
        command
            .quotes
            .retain(|quotes| refitted.results.contains_key(&quotes.series));
        command.results.extend(refitted.results.values().cloned());
        command.results.extend(
            refused
                .iter()
                .map(|(&position, faults)| refit::skipped(codes[position], faults)),
        );
        command
            .results
            .sort_by(|left, right| left.series.cmp(&right.series));
        Ok(prepared)
    }
}

impl From<Prepared> for Decider {
    fn from(prepared: Prepared) -> Self {
        Self::quick(|draft| prepared.commit(draft).map(Some))
    }
}

pub(crate) fn is_conflict(faults: &Faults) -> bool {
    faults.iter().any(|fault| fault.kind == FaultKind::Conflict)
}

/// One series' inputs: those that were `given`, with the current quote if they lack F, or else the book's.
fn gather(
    books: &dyn Books,
    state: &State,
    now: Timestamp,
    code: &str,
    given: Option<&SeriesQuotes>,
) -> Result<SeriesQuotes, Fault> {
    let (asset, series) = state.series("series", code)?;
    if let Some(forward) = given.and_then(|given| given.forward.as_deref()) {
        read_forward(asset.definition(), forward)
            .map_err(|fault| fault.under("forward").of_asset(asset.code()))?;
    }
    match given {
        Some(given) => Ok(SeriesQuotes {
            forward: given
                .forward
                .clone()
                .or_else(|| present_quotes(books, asset, series, now).forward),
            ..given.clone()
        }),
        None => book_quotes(books, asset, series, now).ok_or_else(|| {
            Fault::precondition(
                "series",
                code,
                "cannot be refitted from the book: there is no trusted feed",
            )
            .of_asset(asset.code())
        }),
    }
}

/// Values a series on the present book.
pub(crate) fn value_curve(
    books: &dyn Books,
    state: &State,
    now: Timestamp,
    request: &v1::ValueCurveRequest,
) -> Result<v1::Curve, Faults> {
    let (asset, series) = state.series("series", &request.series)?;
    let mut quotes = present_quotes(books, asset, series, now);
    quotes.forward = request.forward.clone().or(quotes.forward);
    let mut faults = Faults::default();
    let given = faults.optional("parameters", request.parameters.map(read_parameters));
    let forward = quotes.forward.as_deref().map(|text| {
        read_forward(asset.definition(), text).map_err(|fault| fault.of_asset(asset.code()))
    });
    let task = faults
        .optional("forward", forward)
        .and_then(|_| faults.keep(Task::new(state, Rules::LATEST, &quotes, now)));
    let outcome = if given.is_some() {
        v1::FitOutcome::Manual
    } else {
        series.curve().outcome()
    };
    faults
        .finish(task)?
        .assess_alone(outcome, given.or(series.parameters()))
}

fn check_size(state: &State, codes: &[&str]) -> Result<(), Faults> {
    Fault::check_limit("series", codes.len(), MAX_COMMAND_SERIES)?;
    let listed = codes
        .iter()
        .filter_map(|code| state.find_series(code)?.options().find(code));
    Fault::check_limit(
        "strikes",
        listed.map(|series| series.terms().strikes.len()).sum(),
        MAX_COMMAND_STRIKES,
    )?;
    let mut seen = BTreeSet::new();
    let repeats = codes.iter().filter(|&code| !seen.insert(code));
    repeats
        .map(|code| Fault::new(FaultKind::Duplicate, "series", code, "is given twice"))
        .collect::<Faults>()
        .check()
}
