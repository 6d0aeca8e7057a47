//! The engine and the storage under it, from recovery to the last sync.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::task::spawn_blocking;
use tonic::service::Routes;

use super::{Settings, StartError};
use crate::api;
use crate::engine::{Clock, Engine, Standing};
use crate::store::Store;

pub(super) struct Backend {
    engine: Arc<Engine>,
    store: Arc<Store>,
}

impl Backend {
    /// Recovers the state and starts the engine on it. gRPC will be served at `_address`.
    pub(super) async fn open(
        settings: &Settings,
        _address: SocketAddr,
    ) -> Result<Self, StartError> {
        let settings = settings.clone();
        let opening = spawn_blocking(move || {
            let (store, state) =
                Store::open(&settings.data_dir, &settings.storage).map_err(StartError::other)?;
            let store = Arc::new(store);
            let clock = settings
                .simulated_clock
                .map_or_else(Clock::real, Clock::simulated);
            let engine = Engine::start(
                store.clone(),
                state,
                clock,
                Standing::SINGLE,
                settings.engine_settings(),
            );
            Ok(Self {
                engine: engine.map_err(StartError::other)?,
                store,
            })
        });
        opening.await.map_err(StartError::other)?
    }

    pub(super) fn engine(&self) -> &Arc<Engine> {
        &self.engine
    }

    /// The services of the API, with those that read the store.
    pub(super) fn routes(&self) -> Routes {
        api::routes(&self.engine)
            .add_service(api::history::service(&self.engine, &self.store))
            .add_service(api::storage::service(&self.engine, &self.store))
    }

    /// Takes no more commands and finishes those that are queued. The listeners are still open.
    pub(super) async fn hand_over(&mut self) {
        let engine = Arc::clone(&self.engine);
        let _ = spawn_blocking(move || engine.stop()).await;
    }

    /// Closes the data folder, once no call needs it.
    pub(super) async fn close(self) {
        let _ = spawn_blocking(move || self.store.close()).await;
    }
}
