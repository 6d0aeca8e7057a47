//! The engine and the storage under it, from recovery to the last sync.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::task::spawn_blocking;
use tonic::service::Routes;

use super::{Settings, StartError};
use crate::api;
use crate::cluster::Cluster;
use crate::market::Faults;
use crate::runtime::{Clock, Log, Runtime, Standing};
use crate::store::Store;

pub(super) struct Backend {
    runtime: Arc<Runtime>,
    store: Arc<Store>,
    /// Absent on a single server.
    cluster: Option<Cluster>,
}

impl Backend {
    /// Recovers the state and starts the engine on it. gRPC will be served at `address`.
    pub(super) async fn open(settings: &Settings, address: SocketAddr) -> Result<Self, StartError> {
        let settings = settings.clone();
        spawn_blocking(move || Self::recover(&settings, address))
            .await
            .map_err(StartError::other)?
    }

    fn recover(settings: &Settings, address: SocketAddr) -> Result<Self, StartError> {
        let plan = settings.cluster_plan().map_err(Faults::from)?;
        let (store, state) =
            Store::open(&settings.data_dir, &settings.storage).map_err(StartError::other)?;
        let clock = match settings.simulated_clock {
            Some(start) => store
                .take_simulated_clock(settings.clock.simulate_on_real_data)
                .map(|()| Clock::simulated(start)),
            None => store
                .take_real_clock()
                .map(|()| Clock::real(settings.clock.tolerance)),
        };
        let (clock, store) = (clock.map_err(StartError::other)?, Arc::new(store));
        let cluster = plan.map(|plan| Cluster::new(plan, Arc::clone(&store), address));
        let mut cluster = cluster.transpose().map_err(StartError::other)?;
        let (log, standing): (Arc<dyn Log>, _) = match &cluster {
            Some(cluster) => (cluster.log(), Cluster::first_standing()),
            None => (store.clone(), Standing::SINGLE),
        };
        let runtime = Runtime::start(log, state, clock, standing, settings.engine_settings())
            .map_err(StartError::other)?;
        if let Some(cluster) = &mut cluster {
            cluster.start(&runtime);
        }
        Ok(Self {
            runtime,
            store,
            cluster,
        })
    }

    pub(super) fn runtime(&self) -> &Arc<Runtime> {
        &self.runtime
    }

    /// The services of the API, with those that read the store.
    pub(super) fn routes(&self) -> Routes {
        let routes = api::routes(&self.runtime)
            .add_service(api::history::service(&self.runtime, &self.store))
            .add_service(api::margin::service(&self.runtime, &self.store))
            .add_service(api::storage::service(&self.runtime, &self.store));
        match &self.cluster {
            Some(cluster) => routes.add_service(cluster.peer_service(&self.runtime)),
            None => routes,
        }
    }

    pub(super) fn console(&self) -> axum::Router {
        let history = api::history::History::new(&self.runtime, &self.store);
        crate::console::router(&self.runtime, Arc::new(history))
    }

    /// Takes no more commands and finishes those that are queued. The listeners are still open.
    pub(super) async fn hand_over(&mut self) {
        // The lead goes first, since stopping the engine may wait for a long refit.
        self.runtime.begin_stopping();
        if let Some(cluster) = self.cluster.take() {
            cluster.stop().await;
        }
        let runtime = Arc::clone(&self.runtime);
        let _ = spawn_blocking(move || runtime.stop()).await;
    }

    /// Closes the data folder, once no call needs it.
    pub(super) async fn close(self) {
        let _ = spawn_blocking(move || self.store.close()).await;
    }
}
