//! The standard gRPC health service, which asks the engine each time.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::api::access::RULES;
use crate::engine::Engine;

/// The name of a service that is serving only on a ready leader.
const LEADER: &str = "leader";
/// Readiness can lapse with nothing happening, as when a lease runs out, so a watch has to look.
const WATCH_PERIOD: Duration = Duration::from_millis(100);

pub(super) fn service(engine: &Arc<Engine>) -> HealthServer<impl Health> {
    HealthServer::new(Readiness(Arc::clone(engine))).max_decoding_message_size(1_024)
}

struct Readiness(Arc<Engine>);

fn status(engine: &Engine, service: &str) -> ServingStatus {
    let is_offered = || {
        RULES
            .iter()
            .any(|(method, _)| method.split('/').next() == Some(service))
    };
    let is_serving = match service {
        LEADER => engine.check_leader().is_ok(),
        _ if service.is_empty() || is_offered() => engine.problem().is_none(),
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
        match status(&self.0, &request.get_ref().service) {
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
        let start = (Arc::clone(&self.0), request.into_inner().service, None);
        let changes = stream::unfold(start, |(engine, service, sent)| async move {
            loop {
                let now = status(&engine, &service);
                if sent != Some(now) {
                    return Some((
                        Ok(HealthCheckResponse { status: now.into() }),
                        (engine, service, Some(now)),
                    ));
                }
                tokio::time::sleep(WATCH_PERIOD).await;
            }
        });
        Ok(Response::new(Box::pin(changes)))
    }
}
