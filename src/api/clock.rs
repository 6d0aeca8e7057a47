//! `ClockService`.

use std::sync::Arc;

use tonic::{Request, Response};

use super::{Api, Reply, blocking, caller_of};
use crate::proto::v1::clock_service_server::ClockService;
use crate::proto::v1::{AcceptClockRequest, AcceptClockResponse};
use crate::wire::write_time;

#[tonic::async_trait]
impl ClockService for Api {
    async fn accept_clock(
        &self,
        request: Request<AcceptClockRequest>,
    ) -> Reply<AcceptClockResponse> {
        let (runtime, dry_run) = (Arc::clone(&self.runtime), request.get_ref().dry_run);
        let before = runtime.real_clock().map(|clock| clock.now());
        let jump = blocking(move || runtime.accept_clock(dry_run)).await??;
        if !dry_run {
            let (caller, jump_seconds) =
                (caller_of(&request).name, jump.map(|jump| jump.as_secs()));
            tracing::warn!(caller, jump_seconds, "the system's clock is accepted");
        }
        Ok(Response::new(AcceptClockResponse {
            time: before.map(|before| write_time(before + jump.unwrap_or_default())),
            jump: jump.map(|jump| prost_types::Duration {
                seconds: jump.as_secs(),
                nanos: jump.subsec_nanos(),
            }),
        }))
    }
}
