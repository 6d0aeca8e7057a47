//! Refits away from the committer, so that they delay no shift and no read.
//!
//! One refit runs at a time, on a pool of its own, and holds its turn until its record is durable.
//! The committer then only checks that the series are still as the refit read them.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Mutex, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};
use tracing::Span;

use super::refit::{self, Refitted, Task};
use super::{AssetOptions, MAX_COMMAND_SERIES, MAX_COMMAND_STRIKES, VolatilitySettings};
use crate::engine::{Draft, Engine, Origin, Outcome, Refusal, State};
use crate::market::{Code, Fault, FaultKind, Faults};
use crate::proto::journal::{
    Command, PublicationRule, Refit, VolatilityCommand, command, volatility_command,
};
use crate::proto::v1::{self, RefitCurvesRequest, SeriesQuotes};
use crate::telemetry::metrics;
use crate::wire::volatility::read_parameters;
use crate::wire::write_time;

/// Callers' refits that may be running or waiting at once.
const MAX_REFITS: usize = 8;
/// How often a caller's refit is computed, if other commands keep changing its series meanwhile.
const MAX_ATTEMPTS: usize = 3;

/// The threads that fit, and the queue for them.
pub(crate) struct Refitter {
    pool: ThreadPool,
    pub(super) turn: Arc<Mutex<()>>,
    places: Arc<Semaphore>,
}

/// A caller's refit whose turn has come.
struct Admitted {
    request: RefitCurvesRequest,
    _place: OwnedSemaphorePermit,
    _turn: OwnedMutexGuard<()>,
}

/// A refit that has been computed and awaits the committer.
pub(super) struct Prepared {
    pub(super) command: Refit,
    pub(super) refitted: Refitted,
    /// The series that it read, by asset.
    read: BTreeMap<Code, AssetOptions>,
}

impl Refitter {
    pub(in crate::engine) fn new(settings: &VolatilitySettings) -> io::Result<Self> {
        let spare_cores =
            || std::thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
        let builder =
            ThreadPoolBuilder::new().num_threads(settings.threads.unwrap_or_else(spare_cores));
        let pool = builder
            .thread_name(|index| format!("fit-{index}"))
            .build()
            .map_err(io::Error::other)?;
        Ok(Self {
            pool,
            turn: Arc::default(),
            places: Arc::new(Semaphore::new(MAX_REFITS)),
        })
    }

    /// Fits on the pool, and blocks until that is done.
    pub(super) fn prepare(
        &self,
        state: &State,
        time: Timestamp,
        rule: Option<PublicationRule>,
        quotes: Vec<SeriesQuotes>,
    ) -> Prepared {
        let (started, span) = (Instant::now(), Span::current());
        let refitted = self
            .pool
            .install(|| span.in_scope(|| refit::run(state, time, rule, &quotes)));
        metrics::record_refit(quotes.len(), started.elapsed());
        let assets = quotes
            .iter()
            .filter_map(|quotes| state.find_series(&quotes.series));
        let read = assets
            .map(|asset| (asset.code().clone(), asset.options().clone()))
            .collect();
        Prepared {
            command: Refit {
                time: Some(write_time(time)),
                quotes,
                rule,
                results: Vec::new(),
            },
            refitted,
            read,
        }
    }
}

impl Prepared {
    pub(super) fn commit(self, draft: &mut Draft) -> Result<Command, Faults> {
        let has_changed = |(asset, read): &(&Code, &AssetOptions)| {
            draft
                .state()
                .find_asset(asset)
                .is_none_or(|asset| !asset.options().is_same_as(read))
        };
        if let Some((asset, _)) = self.read.iter().find(has_changed) {
            return Err(Fault::new(
                FaultKind::Conflict,
                "series",
                "",
                "changed during the refit; try again",
            )
            .of_asset(asset)
            .into());
        }
        self.refitted.publish(draft)?;
        let command = VolatilityCommand {
            kind: Some(volatility_command::Kind::Refit(self.command)),
        };
        Ok(Command {
            kind: Some(command::Kind::Volatility(command)),
        })
    }
}

pub(super) fn is_conflict(refusal: &Refusal) -> bool {
    matches!(refusal, Refusal::Faults(faults) if faults.iter().any(|fault| fault.kind == FaultKind::Conflict))
}

impl Engine {
    /// Runs a caller's refit.
    pub(crate) async fn refit(
        self: &Arc<Self>,
        origin: Origin,
        request: RefitCurvesRequest,
    ) -> Result<Outcome, Refusal> {
        self.check_leader()?;
        let place = Arc::clone(&self.refitter.places)
            .try_acquire_owned()
            .map_err(|_| Refusal::Overloaded {
                what: "refits",
                limit: MAX_REFITS,
            })?;
        let held = Arc::new(Admitted {
            _place: place,
            _turn: Arc::clone(&self.refitter.turn).lock_owned().await,
            request,
        });
        let mut attempts = 0;
        loop {
            // The work keeps its place and its turn even if the caller gives up on it.
            let (engine, kept, span) = (Arc::clone(self), Arc::clone(&held), Span::current());
            let work = tokio::task::spawn_blocking(move || {
                span.in_scope(|| engine.prepare_request(&kept.request))
            });
            let prepared = work.await.map_err(|error| {
                Refusal::Unavailable(format!("the refit did not finish: {error}"))
            })?;
            // Faults go through the committer too, since a retry must get its first answer whatever holds now.
            let outcome = self
                .execute_with(origin.clone(), |draft| prepared?.commit(draft))
                .await;
            attempts += 1;
            if attempts == MAX_ATTEMPTS || !outcome.as_ref().is_err_and(is_conflict) {
                return outcome;
            }
        }
    }

    fn prepare_request(&self, request: &RefitCurvesRequest) -> Result<Prepared, Faults> {
        let (state, now) = (self.state(), self.now());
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
            match self.gather(&state, now, code, request.quotes.get(position)) {
                Ok(found) => {
                    quotes.push(found);
                    positions.push(position);
                }
                Err(fault) => drop(refused.insert(position, Faults::from(fault))),
            }
        }
        let mut prepared = self.refitter.prepare(
            &state,
            now,
            (!request.force).then(|| self.settings.volatility.rule()),
            quotes,
        );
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

    /// One series' inputs: those that were `given`, with the current quote if they lack F, or else the book's.
    fn gather(
        &self,
        state: &State,
        now: Timestamp,
        code: &str,
        given: Option<&SeriesQuotes>,
    ) -> Result<SeriesQuotes, Fault> {
        let (asset, series) = state.series("series", code)?;
        match given {
            Some(given) => Ok(SeriesQuotes {
                forward: given
                    .forward
                    .clone()
                    .or_else(|| self.present_quotes(asset, series, now).forward),
                ..given.clone()
            }),
            None => self.book_quotes(asset, series, now).ok_or_else(|| {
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
        &self,
        state: &State,
        request: &v1::ValueCurveRequest,
    ) -> Result<v1::Curve, Faults> {
        let (now, (asset, series)) = (self.now(), state.series("series", &request.series)?);
        let mut quotes = self.present_quotes(asset, series, now);
        quotes.forward = request.forward.clone().or(quotes.forward);
        let mut faults = Faults::default();
        let given = faults.optional("parameters", request.parameters.map(read_parameters));
        let task = faults.keep(Task::new(state, &quotes, now));
        let outcome = if given.is_some() {
            v1::FitOutcome::Manual
        } else {
            series.curve().outcome()
        };
        faults
            .finish(task)?
            .assess_alone(outcome, given.or(series.parameters()))
    }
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
