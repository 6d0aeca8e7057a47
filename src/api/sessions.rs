//! `SessionService`.

use tonic::{Request, Response};

use super::{Api, Reply, blocking, bodies, command};
use crate::market::Fault;
use crate::proto::journal::RunSession;
use crate::proto::journal::command::Kind;
use crate::proto::v1::get_settlement_request::Subject;
use crate::proto::v1::session_service_server::SessionService;
use crate::proto::v1::{
    GetLatestSessionRequest, GetLatestSessionResponse, GetSettlementRequest, GetSettlementResponse,
    RunSessionRequest, RunSessionResponse, SupplySamplesRequest, SupplySamplesResponse,
};

#[tonic::async_trait]
impl SessionService for Api {
    async fn run_session(&self, request: Request<RunSessionRequest>) -> Reply<RunSessionResponse> {
        let (origin, request) = blocking(move || command!("RunSession", request)).await??;
        let summary_only = request.summary_only;
        let command = RunSession {
            request: Some(request),
            ..Default::default()
        };
        let outcome = self
            .runtime
            .execute(origin, Kind::RunSession(command))
            .await?;
        let answer = move || {
            let report = bodies!(outcome, Session).next();
            if summary_only {
                let receipt = Some(outcome.receipt());
                return Response::new(RunSessionResponse {
                    receipt,
                    report,
                    ..Default::default()
                });
            }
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

    async fn supply_samples(
        &self,
        request: Request<SupplySamplesRequest>,
    ) -> Reply<SupplySamplesResponse> {
        let (origin, request) = blocking(move || command!("SupplySamples", request)).await??;
        let outcome = self
            .runtime
            .execute(origin, Kind::SupplySamples(request))
            .await?;
        let kept = bodies!(outcome, SessionSamples).next().unwrap_or_default();
        Ok(Response::new(SupplySamplesResponse {
            receipt: Some(outcome.receipt()),
            date: kept.date,
            session: kept.session,
        }))
    }

    async fn get_settlement(
        &self,
        request: Request<GetSettlementRequest>,
    ) -> Reply<GetSettlementResponse> {
        let state = self.runtime.current()?;
        let settlement = match request
            .get_ref()
            .subject
            .as_ref()
            .ok_or_else(|| Fault::missing("asset or contract"))?
        {
            Subject::Asset(code) => state.asset("asset", code)?.settlement(),
            Subject::Contract(code) => match state.final_settlement(code) {
                Some(last) => last.settlement.as_ref(),
                None => state.asset_of_contract("contract", code)?.settlement(),
            },
        };
        Ok(Response::new(GetSettlementResponse {
            sequence: state.sequence(),
            settlement: settlement.cloned(),
        }))
    }

    async fn get_latest_session(
        &self,
        _: Request<GetLatestSessionRequest>,
    ) -> Reply<GetLatestSessionResponse> {
        let state = self.runtime.current()?;
        let (report, missed) = (
            state.latest_session().cloned(),
            state.missed_session().cloned(),
        );
        Ok(Response::new(GetLatestSessionResponse {
            sequence: state.sequence(),
            report,
            missed,
            outlook: state.session_outlook().cloned(),
        }))
    }
}
