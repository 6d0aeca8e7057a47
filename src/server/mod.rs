//! One running server: storage, the engine, the gRPC listener and the HTTP listener.

mod backend;
mod body;
mod budget;
mod gate;
mod health;
mod listener;
mod lists;
mod metered;
mod methods;
mod security;
pub(crate) mod settings;
mod signals;
mod tls;
mod web;
mod weight;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinSet, spawn_blocking};
use tokio_util::sync::{CancellationToken, DropGuard};
use tonic::service::Routes;

use self::backend::Backend;
use self::gate::Gate;
use self::listener::{Listener, Protocol};
use self::security::Security;
pub(crate) use self::settings::Settings;
pub(crate) use self::signals::{ignore_harmless_signals, stop_signal};
use crate::market::Faults;
use crate::proto;
use crate::runtime::Runtime;
use crate::telemetry::Telemetry;

/// Why a server did not start.
#[derive(Debug, thiserror::Error)]
pub(crate) enum StartError {
    /// A setting, or a file that one names, is wrong.
    #[error("{0}")]
    Settings(String),
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        address: SocketAddr,
        cause: io::Error,
    },
    /// The data folder cannot be used, or the system refused something.
    #[error("{0}")]
    Other(String),
}

impl StartError {
    fn other(cause: impl ToString) -> Self {
        Self::Other(cause.to_string())
    }
}

impl From<Faults> for StartError {
    fn from(faults: Faults) -> Self {
        Self::Settings(faults.to_string())
    }
}

/// A server that is taking calls. Call [`stop`](Self::stop) to end it cleanly.
pub(crate) struct Server {
    address: SocketAddr,
    http_address: Option<SocketAddr>,
    stop_timeout: Duration,
    backend: Backend,
    telemetry: Telemetry,
    tasks: JoinSet<()>,
    /// Dropping it closes the listeners.
    open: DropGuard,
}

impl Server {
    /// Refuses what [`start`](Self::start) would refuse before it opens a port.
    pub(crate) fn check(settings: &Settings) -> Result<(), StartError> {
        load_security(settings).map(drop)
    }

    /// Checks the settings and the files that they name, opens the ports, recovers the state and serves.
    pub(crate) async fn start(settings: Settings) -> Result<Self, StartError> {
        let security = Arc::new(load_security(&settings)?);
        let telemetry =
            Telemetry::start(&settings.log, &settings.telemetry).map_err(StartError::other)?;
        let grpc = Listener::bind(settings.listen, Protocol::Grpc, &settings, &security).await?;
        let http = match settings.http {
            Some(address) => {
                Some(Listener::bind(address, Protocol::Http, &settings, &security).await?)
            }
            None => None,
        };
        let (address, http_address) = (grpc.address(), http.as_ref().map(Listener::address));
        let backend = Backend::open(&settings, address).await?;
        let runtime = backend.runtime();
        if let Some(meter) = telemetry.meter() {
            crate::runtime::register_gauges(&meter, runtime);
        }

        let (mut tasks, closing) = (JoinSet::new(), CancellationToken::new());
        let gate = Gate::new(
            routes(&backend)?,
            &settings,
            security.access(),
            runtime.stopping().clone(),
        )?;
        tasks.spawn(grpc.serve(gate, closing.clone()));
        if let Some(http) = http {
            let router = web::router(
                runtime,
                backend.console(),
                &settings,
                security.access(),
                telemetry.scraper(),
            );
            tasks.spawn(http.serve(router, closing.clone()));
        }
        tasks.spawn(security.keep_current(closing.clone()));
        log_start(&settings, address, runtime);
        let stop_timeout = settings.stop_timeout.unsigned_abs();
        Ok(Self {
            address,
            http_address,
            stop_timeout,
            backend,
            telemetry,
            tasks,
            open: closing.drop_guard(),
        })
    }

    /// Where gRPC is served.
    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn http_address(&self) -> Option<SocketAddr> {
        self.http_address
    }

    /// Turns unready, ends the streams, answers the calls under way, and closes the data folder.
    pub(crate) async fn stop(self) {
        let Self {
            stop_timeout,
            mut backend,
            telemetry,
            tasks,
            open,
            ..
        } = self;
        tracing::info!("stopping");
        backend.hand_over().await;
        drop(open);
        if tokio::time::timeout(stop_timeout, tasks.join_all())
            .await
            .is_err()
        {
            tracing::warn!("some connections were still open after stop_timeout");
        }
        backend.close().await;
        tracing::info!("stopped");
        let _ = spawn_blocking(move || telemetry.stop()).await;
    }
}

fn load_security(settings: &Settings) -> Result<Security, StartError> {
    settings.check()?;
    Security::load(settings).map_err(StartError::Settings)
}

/// The API with the standard health and reflection services.
fn routes(backend: &Backend) -> Result<Routes, StartError> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let routes = backend
        .routes()
        .add_service(health::service(backend.runtime()))
        .add_service(reflection().build_v1().map_err(StartError::other)?)
        .add_service(reflection().build_v1alpha().map_err(StartError::other)?);
    Ok(routes.prepare())
}

fn log_start(settings: &Settings, address: SocketAddr, runtime: &Runtime) {
    let (tls, access_control) = (settings.tls.is_some(), settings.access.is_some());
    let (version, sequence) = (env!("CARGO_PKG_VERSION"), runtime.state().sequence());
    tracing::info!(version, %address, sequence, tls, access_control, "serving");
    if settings.allow_insecure && !(tls && access_control) {
        tracing::warn!(
            tls,
            access_control,
            "allow_insecure is set: the network alone protects this server"
        );
    }
}
