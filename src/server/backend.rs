//! The engine and the storage under it, from recovery to the last sync.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::task::spawn_blocking;
use tonic::service::Routes;

use super::{Settings, StartError};
use crate::api;
use crate::engine::{Clock, Engine, Log, Standing};
use crate::market::Faults;
use crate::store::Store;
use crate::store::cluster::Cluster;

pub(super) struct Backend {
    engine: Arc<Engine>,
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
        let store = Arc::new(store);
        let cluster = plan.map(|plan| Cluster::new(plan, Arc::clone(&store), address));
        let mut cluster = cluster.transpose().map_err(StartError::other)?;
        let (log, standing): (Arc<dyn Log>, _) = match &cluster {
            Some(cluster) => (cluster.log(), Cluster::first_standing()),
            None => (store.clone(), Standing::SINGLE),
        };
        let clock = settings
            .simulated_clock
            .map_or_else(Clock::real, Clock::simulated);
        let engine = Engine::start(log, state, clock, standing, settings.engine_settings())
            .map_err(StartError::other)?;
        if let Some(cluster) = &mut cluster {
            cluster.start(&engine);
        }
        Ok(Self {
            engine,
            store,
            cluster,
        })
    }

    pub(super) fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    /// The services of the API, with those that read the store.
    pub(super) fn routes(&self) -> Routes {
        let routes = api::routes(&self.engine)
            .add_service(api::history::service(&self.engine, &self.store))
            .add_service(api::storage::service(&self.engine, &self.store));
        match &self.cluster {
            Some(cluster) => routes.add_service(cluster.peer_service()),
            None => routes,
        }
    }

    pub(super) fn console(&self) -> axum::Router {
        let history = api::history::History::new(&self.engine, &self.store);
        crate::console::router(&self.engine, Arc::new(history))
    }

    /// Takes no more commands and finishes those that are queued. The listeners are still open.
    pub(super) async fn hand_over(&mut self) {
        // The lead goes first, since stopping the engine may wait for a long refit.
        self.engine.begin_stopping();
        if let Some(cluster) = self.cluster.take() {
            cluster.stop().await;
        }
        let engine = Arc::clone(&self.engine);
        let _ = spawn_blocking(move || engine.stop()).await;
    }

    /// Closes the data folder, once no call needs it.
    pub(super) async fn close(self) {
        let _ = spawn_blocking(move || self.store.close()).await;
    }
}
