//! `SessionService`.

use tonic::{Request, Response};

use super::{Api, Reply, blocking, bodies, command};
use crate::market::Fault;
use crate::proto::v1::get_settlement_request::Subject;
use crate::proto::v1::session_service_server::SessionService;
use crate::proto::v1::{
    GetLatestSessionRequest, GetLatestSessionResponse, GetSettlementRequest, GetSettlementResponse,
    RunSessionRequest, RunSessionResponse,
};

#[tonic::async_trait]
impl SessionService for Api {
    async fn run_session(&self, request: Request<RunSessionRequest>) -> Reply<RunSessionResponse> {
        let (origin, request) = blocking(move || command!("RunSession", request)).await??;
        let outcome = self.engine.run_session(origin, request).await?;
        let answer = move || {
            let report = bodies!(outcome, Session).next();
            Response::new(RunSessionResponse {
                receipt: Some(outcome.receipt()),
                report,
                settlements: bodies!(outcome, Settlement).collect(),
                bounds: bodies!(outcome, Bounds).collect(),
                option_settlements: bodies!(outcome, OptionSettlement).collect(),
            })
        };
        blocking(answer).await
    }

    async fn get_settlement(
        &self,
        request: Request<GetSettlementRequest>,
    ) -> Reply<GetSettlementResponse> {
        let state = self.engine.current()?;
        let asset = match request
            .get_ref()
            .subject
            .as_ref()
            .ok_or_else(|| Fault::missing("asset or contract"))?
        {
            Subject::Asset(code) => state.asset("asset", code)?,
            Subject::Contract(code) => state.asset_of_contract("contract", code)?,
        };
        Ok(Response::new(GetSettlementResponse {
            sequence: state.sequence(),
            settlement: asset.settlement().cloned(),
        }))
    }

    async fn get_latest_session(
        &self,
        _: Request<GetLatestSessionRequest>,
    ) -> Reply<GetLatestSessionResponse> {
        let state = self.engine.current()?;
        let (report, missed) = (
            state.latest_session().cloned(),
            state.missed_session().cloned(),
        );
        Ok(Response::new(GetLatestSessionResponse {
            sequence: state.sequence(),
            report,
            missed,
        }))
    }
}
