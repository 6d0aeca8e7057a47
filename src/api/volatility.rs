//! `VolatilityService`.

use std::sync::Arc;

use tonic::{Request, Response};

use super::paging::PageRequest;
use super::{Api, Reply, bodies, command, computing};
use crate::proto::journal::volatility_command::Kind;
use crate::proto::journal::{self, VolatilityCommand};
use crate::proto::v1::volatility_service_server::VolatilityService;
use crate::proto::v1::{
    ApplySeriesRequest, ApplySeriesResponse, Curve, GetCurveRequest, GetCurveResponse,
    ListCurvesRequest, ListCurvesResponse, ListSeriesRequest, ListSeriesResponse,
    RefitCurvesRequest, RefitCurvesResponse, RefitResult, ReleaseCurveRequest,
    ReleaseCurveResponse, ValueCurveRequest, ValueCurveResponse,
};
use crate::runtime::Committed;

#[tonic::async_trait]
impl VolatilityService for Api {
    async fn apply_series(
        &self,
        request: Request<ApplySeriesRequest>,
    ) -> Reply<ApplySeriesResponse> {
        let (origin, request) = command!("ApplySeries", request)?;
        let outcome = self
            .runtime
            .execute(origin, volatility(Kind::ApplySeries(request)))
            .await?;
        Ok(Response::new(ApplySeriesResponse {
            receipt: Some(outcome.receipt()),
            series: bodies!(outcome, Series).collect(),
        }))
    }

    async fn list_series(&self, request: Request<ListSeriesRequest>) -> Reply<ListSeriesResponse> {
        let request = request.get_ref();
        let wanted = PageRequest {
            assets: &request.assets,
            size: request.page_size,
            token: &request.page_token,
        };
        let page = self
            .pager
            .page(self.runtime.current()?, &wanted, |_, asset| {
                asset
                    .options()
                    .series()
                    .map(|series| series.published().clone())
                    .collect::<Vec<_>>()
            })?;
        Ok(Response::new(ListSeriesResponse {
            sequence: page.state.sequence(),
            series: page.items,
            next_page_token: page.next_token,
        }))
    }

    async fn refit_curves(
        &self,
        request: Request<RefitCurvesRequest>,
    ) -> Reply<RefitCurvesResponse> {
        let (origin, request) = command!("RefitCurves", request)?;
        let include_strikes = request.include_strikes;
        let outcome = self.runtime.refit(origin, request).await?;
        let curves = bodies!(outcome, Curve)
            .map(|curve| trimmed(curve, include_strikes))
            .collect();
        Ok(Response::new(RefitCurvesResponse {
            receipt: Some(outcome.receipt()),
            results: results(&outcome),
            curves,
        }))
    }

    async fn get_curve(&self, request: Request<GetCurveRequest>) -> Reply<GetCurveResponse> {
        let state = self.runtime.current()?;
        let (_, series) = state.series("series", &request.get_ref().series)?;
        Ok(Response::new(GetCurveResponse {
            sequence: state.sequence(),
            series: Some(series.published().clone()),
            curve: Some(series.curve().clone()),
            settlement: series.settlement().cloned(),
        }))
    }

    async fn list_curves(&self, request: Request<ListCurvesRequest>) -> Reply<ListCurvesResponse> {
        let request = request.get_ref();
        let wanted = PageRequest {
            assets: &request.assets,
            size: request.page_size,
            token: &request.page_token,
        };
        let page = self
            .pager
            .page(self.runtime.current()?, &wanted, |_, asset| {
                let series = || asset.options().series();
                let curves =
                    series().map(|series| trimmed(series.curve().clone(), request.include_strikes));
                let settled = series().filter(|_| request.include_settlements);
                [ListCurvesResponse {
                    curves: curves.collect(),
                    settlements: settled
                        .filter_map(|series| series.settlement().cloned())
                        .collect(),
                    ..Default::default()
                }]
            })?;
        let (mut curves, mut settlements) = (Vec::new(), Vec::new());
        for of_asset in page.items {
            curves.extend(of_asset.curves);
            settlements.extend(of_asset.settlements);
        }
        Ok(Response::new(ListCurvesResponse {
            sequence: page.state.sequence(),
            curves,
            settlements,
            next_page_token: page.next_token,
        }))
    }

    async fn value_curve(&self, request: Request<ValueCurveRequest>) -> Reply<ValueCurveResponse> {
        let (runtime, state) = (Arc::clone(&self.runtime), self.runtime.current()?);
        let sequence = state.sequence();
        let curve = computing(move || runtime.value_curve(&state, request.get_ref())).await??;
        Ok(Response::new(ValueCurveResponse {
            sequence,
            curve: Some(curve),
        }))
    }

    async fn release_curve(
        &self,
        request: Request<ReleaseCurveRequest>,
    ) -> Reply<ReleaseCurveResponse> {
        let (origin, request) = command!("ReleaseCurve", request)?;
        let outcome = self
            .runtime
            .execute(origin, volatility(Kind::ReleaseCurve(request)))
            .await?;
        let curve = bodies!(outcome, Curve).next();
        Ok(Response::new(ReleaseCurveResponse {
            receipt: Some(outcome.receipt()),
            curve,
        }))
    }
}

fn volatility(kind: Kind) -> journal::command::Kind {
    journal::command::Kind::Volatility(VolatilityCommand { kind: Some(kind) })
}

fn results(outcome: &Committed) -> Vec<RefitResult> {
    match outcome
        .record
        .command
        .as_ref()
        .and_then(|command| command.kind.as_ref())
    {
        Some(journal::command::Kind::Volatility(VolatilityCommand {
            kind: Some(Kind::Refit(refit)),
        })) if !outcome.record.is_held() => refit.results.clone(),
        _ => Vec::new(),
    }
}

fn trimmed(curve: Curve, include_strikes: bool) -> Curve {
    if include_strikes {
        curve
    } else {
        Curve {
            strikes: Vec::new(),
            ..curve
        }
    }
}
