//! The threads that fit curves. One refit runs at a time, and holds its turn until its record is durable.

use std::io;
use std::sync::Arc;
use std::time::Instant;

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Mutex, OwnedMutexGuard, OwnedSemaphorePermit, Semaphore};
use tracing::Span;

use super::{Committed, Runtime};
use crate::engine::decide::options::{Prepared, is_conflict, value_curve};
use crate::engine::{Decider, Host, Origin, Refusal, State, VolatilitySettings};
use crate::market::Faults;
use crate::proto::v1::{self, RefitCurvesRequest, SeriesQuotes};
use crate::telemetry::metrics;

/// Callers' refits that may be running or waiting at once.
const MAX_REFITS: usize = 8;
/// How often a caller's refit is computed, if other commands keep changing its series meanwhile.
const MAX_ATTEMPTS: usize = 3;

pub(super) struct Refitter {
    pool: ThreadPool,
    turn: Arc<Mutex<()>>,
    places: Arc<Semaphore>,
}

/// A caller's refit whose turn has come.
struct Admitted {
    request: RefitCurvesRequest,
    _place: OwnedSemaphorePermit,
    _turn: OwnedMutexGuard<()>,
}

impl Refitter {
    pub(super) fn new(settings: &VolatilitySettings) -> io::Result<Self> {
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
    fn on_pool<T: Send>(&self, fit: impl FnOnce() -> T + Send) -> T {
        let span = Span::current();
        self.pool.install(|| span.in_scope(fit))
    }

    pub(super) fn refit_unasked(
        &self,
        runtime: &Runtime,
        quotes: Vec<SeriesQuotes>,
    ) -> Result<(), Refusal> {
        let _turn = self.turn.blocking_lock();
        let (started, count, rule) = (
            Instant::now(),
            quotes.len(),
            runtime.settings.volatility.rule(),
        );
        let prepared =
            self.on_pool(|| Prepared::unasked(&runtime.state(), runtime.now(), rule, quotes));
        metrics::record_refit(count, started.elapsed());
        prepared.map_or(Ok(()), |prepared| runtime.act(prepared.into()).map(drop))
    }

    fn prepare(&self, runtime: &Runtime, request: &RefitCurvesRequest) -> Result<Prepared, Faults> {
        let (started, rule) = (Instant::now(), runtime.settings.volatility.rule());
        self.on_pool(|| Prepared::asked(runtime, runtime.now(), rule, request))
            .inspect(|prepared| metrics::record_refit(prepared.series_count(), started.elapsed()))
    }
}

impl Runtime {
    /// Runs a caller's refit.
    pub(crate) async fn refit(
        self: &Arc<Self>,
        origin: Origin,
        request: RefitCurvesRequest,
    ) -> Result<Committed, Refusal> {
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
            let (runtime, kept, span) = (Arc::clone(self), Arc::clone(&held), Span::current());
            let work = tokio::task::spawn_blocking(move || {
                span.in_scope(|| runtime.refitter.prepare(&runtime, &kept.request))
            });
            let prepared = work.await.map_err(|error| {
                Refusal::Unavailable(format!("the refit did not finish: {error}"))
            })?;
            // Faults go through the committer too, since a retry must get its first answer whatever holds now.
            let decider =
                prepared.map_or_else(|faults| Decider::quick(|_| Err(faults)), Decider::from);
            let outcome = self.execute_with(origin.clone(), decider).await;
            attempts += 1;
            let is_overtaken =
                matches!(&outcome, Err(Refusal::Faults(faults)) if is_conflict(faults));
            if attempts == MAX_ATTEMPTS || !is_overtaken {
                return outcome;
            }
        }
    }

    /// Values a series on the present book.
    pub(crate) fn value_curve(
        &self,
        state: &State,
        request: &v1::ValueCurveRequest,
    ) -> Result<v1::Curve, Faults> {
        value_curve(self, state, self.now(), request)
    }
}
