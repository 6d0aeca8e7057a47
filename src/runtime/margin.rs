//! Margin's view of the latest state, and its tables.
//!
//! Nothing is built until margin is first asked for. From then on each new state is followed on a pool
//! of margin's own: the committer only leaves word of it, and neither a shift nor a session waits.

use std::num::NonZero;
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use foldhash::HashMap;
use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::engine::{AssetState, MarginReader, State};
use crate::margin::{AssetInputs, AssetScenarios, Market, TableBudget};
use crate::market::{Code, Faults};

/// One state, made ready for margin.
pub(crate) struct MarginState {
    pub(crate) state: Arc<State>,
    pub(crate) market: Market,
}

pub(crate) struct MarginTables {
    latest: ArcSwapOption<MarginState>,
    /// Held while `latest` is brought up to date, so that the work is done once.
    updating: Mutex<()>,
    /// The state that the pool has yet to follow.
    waiting: ArcSwapOption<State>,
    budget: TableBudget,
    pool: ThreadPool,
}

impl MarginTables {
    pub(super) fn new() -> std::io::Result<Arc<Self>> {
        let processors = std::thread::available_parallelism().map_or(1, NonZero::get);
        let pool = ThreadPoolBuilder::new()
            .num_threads(processors.div_ceil(2))
            .thread_name(|index| format!("margin-{index}"));
        Ok(Arc::new(Self {
            latest: ArcSwapOption::empty(),
            updating: Mutex::default(),
            waiting: ArcSwapOption::empty(),
            budget: TableBudget::default(),
            pool: pool.build().map_err(std::io::Error::other)?,
        }))
    }

    /// Leaves word of a new state. It does not block.
    pub(super) fn follow(self: &Arc<Self>, state: &Arc<State>) {
        if self.latest.load().is_none() || self.waiting.swap(Some(Arc::clone(state))).is_some() {
            return;
        }
        let tables = Arc::clone(self);
        self.pool.spawn(move || {
            if let Some(state) = tables.waiting.swap(None) {
                // A failure comes again, and is reported, when margin is asked for.
                let _ = tables.at_least(&state);
            }
        });
    }

    /// This state or a later one, if it is ready.
    pub(crate) fn ready(&self, state: &State) -> Option<Arc<MarginState>> {
        let latest = self.latest.load_full();
        latest.filter(|latest| latest.state.sequence() >= state.sequence())
    }

    /// The present `state`, or a later one. This may block.
    pub(crate) fn at_least(&self, state: &Arc<State>) -> Result<Arc<MarginState>, Faults> {
        let _updating = self.updating.lock();
        if let Some(ready) = self.ready(state) {
            return Ok(ready);
        }
        let new = self.exactly(state)?;
        if let Some(old) = self.latest.swap(Some(Arc::clone(&new))) {
            let old = by_code(&old.market);
            for asset in new.market.assets() {
                if let Some(&old) = old
                    .get(&asset.inputs().code)
                    .filter(|old| !Arc::ptr_eq(old, asset))
                {
                    let (asset, old) = (Arc::clone(asset), Arc::clone(old));
                    self.pool.spawn(move || asset.build_tables_like(&old));
                }
            }
        }
        Ok(new)
    }

    /// Any state, sharing the tables of the assets that are the same in the latest. This blocks.
    pub(crate) fn exactly(&self, state: &Arc<State>) -> Result<Arc<MarginState>, Faults> {
        let (latest, empty) = (self.latest.load_full(), Market::default());
        let market = latest.as_ref().map_or(&empty, |latest| &latest.market);
        let (known, reader) = (by_code(market), MarginReader::new(state));
        let asset = |asset: &Arc<AssetState>| match (known.get(asset.code()), &latest) {
            (Some(&known), Some(latest)) if reader.is_unchanged(asset, &latest.state) => {
                Some(Arc::clone(known))
            }
            (known, _) => self
                .scenarios(reader.inputs(asset), known.copied())
                .inspect_err(|faults| tracing::error!(%faults, "an asset cannot be margined"))
                .ok(),
        };
        Ok(Arc::new(MarginState {
            market: market.with_assets(state.assets().filter_map(asset).collect())?,
            state: Arc::clone(state),
        }))
    }

    /// `market` with some assets replaced.
    pub(crate) fn replacing(
        &self,
        market: &Market,
        changed: Vec<AssetInputs>,
    ) -> Result<Market, Faults> {
        let known = by_code(market);
        let mut assets: HashMap<Code, _> = known
            .iter()
            .map(|(&code, &asset)| (code.clone(), Arc::clone(asset)))
            .collect();
        for inputs in changed {
            let code = inputs.code.clone();
            let asset = self.scenarios(inputs, known.get(&code).copied())?;
            assets.insert(code, asset);
        }
        market.with_assets(assets.into_values().collect())
    }

    fn scenarios(
        &self,
        inputs: AssetInputs,
        known: Option<&Arc<AssetScenarios>>,
    ) -> Result<Arc<AssetScenarios>, Faults> {
        match known {
            Some(known) if *known.inputs() == inputs => Ok(Arc::clone(known)),
            _ => AssetScenarios::new(inputs, &self.budget).map(Arc::new),
        }
    }
}

fn by_code(market: &Market) -> HashMap<&Code, &Arc<AssetScenarios>> {
    let assets = market.assets().iter();
    assets.map(|asset| (&asset.inputs().code, asset)).collect()
}
