//! The standard gRPC health service, which asks the engine each time.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::api::access::RULES;
use crate::runtime::{Refusal, Runtime};

/// The name of a service that is serving only on a ready leader.
const LEADER: &str = "leader";
/// Readiness can lapse with nothing happening, as when a lease runs out, so a watch has to look.
const WATCH_PERIOD: Duration = Duration::from_millis(100);
/// These calls need no credentials, so they have a small limit of their own.
const MAX_WATCHES: usize = 1_024;

pub(super) fn service(runtime: &Arc<Runtime>) -> HealthServer<impl Health> {
    let readiness = Readiness {
        runtime: Arc::clone(runtime),
        watches: Arc::new(Semaphore::new(MAX_WATCHES)),
    };
    HealthServer::new(readiness)
}

struct Readiness {
    runtime: Arc<Runtime>,
    watches: Arc<Semaphore>,
}

fn status(runtime: &Runtime, service: &str) -> ServingStatus {
    let is_offered = || {
        RULES
            .iter()
            .any(|(method, _)| method.split('/').next() == Some(service))
    };
    let is_serving = match service {
        LEADER => runtime.check_leader().is_ok(),
        _ if service.is_empty() || is_offered() => runtime.problem().is_none(),
        _ => return ServingStatus::ServiceUnknown,
    };
    if is_serving {
        ServingStatus::Serving
    } else {
        ServingStatus::NotServing
    }
}

#[tonic::async_trait]
impl Health for Readiness {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        match status(&self.runtime, &request.get_ref().service) {
            ServingStatus::ServiceUnknown => {
                Err(Status::not_found("this server has no such service"))
            }
            status => Ok(Response::new(HealthCheckResponse {
                status: status.into(),
            })),
        }
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let place =
            Arc::clone(&self.watches)
                .try_acquire_owned()
                .map_err(|_| Refusal::Overloaded {
                    what: "health watches",
                    limit: MAX_WATCHES,
                })?;
        let watch = Watch {
            runtime: Arc::clone(&self.runtime),
            service: request.into_inner().service,
            sent: None,
            _place: place,
        };
        Ok(Response::new(Box::pin(stream::unfold(
            watch,
            |mut watch| async move {
                let status = watch.next_change().await?.into();
                Some((Ok(HealthCheckResponse { status }), watch))
            },
        ))))
    }
}

struct Watch {
    runtime: Arc<Runtime>,
    service: String,
    sent: Option<ServingStatus>,
    _place: OwnedSemaphorePermit,
}

impl Watch {
    /// Gives nothing once the server is stopping and the watcher has been told.
    async fn next_change(&mut self) -> Option<ServingStatus> {
        loop {
            let is_stopping = self.runtime.stopping().is_cancelled();
            let now = status(&self.runtime, &self.service);
            if self.sent.replace(now) != Some(now) {
                return Some(now);
            }
            if is_stopping {
                return None;
            }
            let _ = tokio::time::timeout(WATCH_PERIOD, self.runtime.stopping().cancelled()).await;
        }
    }
}
