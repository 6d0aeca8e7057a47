//! `AdminService`.

use std::sync::Arc;

use tonic::{Request, Response};

use super::{Api, Reply, blocking, computing};
use crate::proto::v1::admin_service_server::AdminService;
use crate::proto::v1::{
    AdvanceClockRequest, AdvanceClockResponse, GetStatusRequest, GetStatusResponse, ReplicaRole,
};
use crate::runtime::Role;
use crate::wire::{read_time, required, write_time};

#[tonic::async_trait]
impl AdminService for Api {
    async fn get_status(&self, request: Request<GetStatusRequest>) -> Reply<GetStatusResponse> {
        let (runtime, state) = (&self.runtime, self.runtime.state());
        let (role, leader_address) = match runtime.role() {
            Role::Leader => (ReplicaRole::Leader, None),
            Role::Standby { leader } => (ReplicaRole::Standby, leader),
        };
        let mut status = GetStatusResponse {
            sequence: state.sequence(),
            time: Some(write_time(runtime.now())),
            simulated_clock: runtime.is_clock_simulated(),
            role: role.into(),
            leader_address,
            problem: runtime.problem(),
            state_hash: None,
            version: env!("CARGO_PKG_VERSION").to_owned(),
        };
        if request.get_ref().with_state_hash {
            status.state_hash = Some(computing(move || state.hash()).await?);
        }
        Ok(Response::new(status))
    }

    async fn advance_clock(
        &self,
        request: Request<AdvanceClockRequest>,
    ) -> Reply<AdvanceClockResponse> {
        let time =
            required(request.get_ref().time, read_time).map_err(|fault| fault.under("time"))?;
        let runtime = Arc::clone(&self.runtime);
        blocking(move || runtime.advance_clock(time)).await??;
        Ok(Response::new(AdvanceClockResponse {
            sequence: self.runtime.state().sequence(),
        }))
    }
}
