//! `RatesService`.

use std::ops::Bound;

use jiff::civil::Date;
use tonic::{Request, Response};

use super::paging::page_size;
use super::{Api, Reply, bodies, command, computing};
use crate::engine::decide::rates;
use crate::engine::state::FixingKey;
use crate::market::{Fault, Faults};
use crate::proto::journal::rates_command::Kind;
use crate::proto::v1::rates_service_server::RatesService;
use crate::proto::v1::{
    CalculateAverageLifeRequest, CalculateAverageLifeResponse, CalculateForecastsRequest,
    CalculateForecastsResponse, CalculateFundingMarginRequest, CalculateFundingMarginResponse,
    CalculateGCurveRequest, CalculateGCurveResponse, CalculateKeyRateProbabilitiesRequest,
    CalculateKeyRateProbabilitiesResponse, CalculateRusfarRequest, CalculateRusfarResponse,
    GetKeyRateProbabilitiesRequest, GetKeyRateProbabilitiesResponse, GetRateReferenceDataRequest,
    GetRateReferenceDataResponse, ListRusfarFixingsRequest, ListRusfarFixingsResponse,
    UpdateRateReferenceDataRequest, UpdateRateReferenceDataResponse, VoidRusfarFixingRequest,
    VoidRusfarFixingResponse,
};
use crate::rates::RepoTenor;
use crate::runtime::Refusal;
use crate::wire::rates::{forecast, key_rate, rusfar};
use crate::wire::{read_date, read_list};

#[tonic::async_trait]
impl RatesService for Api {
    async fn calculate_rusfar(
        &self,
        request: Request<CalculateRusfarRequest>,
    ) -> Reply<CalculateRusfarResponse> {
        answer(request, rusfar::calculate_rusfar).await
    }

    async fn calculate_key_rate_probabilities(
        &self,
        request: Request<CalculateKeyRateProbabilitiesRequest>,
    ) -> Reply<CalculateKeyRateProbabilitiesResponse> {
        answer(request, key_rate::calculate_probabilities).await
    }

    async fn calculate_g_curve(
        &self,
        request: Request<CalculateGCurveRequest>,
    ) -> Reply<CalculateGCurveResponse> {
        answer(request, forecast::calculate_g_curve).await
    }

    async fn calculate_funding_margin(
        &self,
        request: Request<CalculateFundingMarginRequest>,
    ) -> Reply<CalculateFundingMarginResponse> {
        answer(request, forecast::calculate_funding_margin).await
    }

    async fn calculate_average_life(
        &self,
        request: Request<CalculateAverageLifeRequest>,
    ) -> Reply<CalculateAverageLifeResponse> {
        answer(request, forecast::calculate_average_life).await
    }

    async fn calculate_forecasts(
        &self,
        request: Request<CalculateForecastsRequest>,
    ) -> Reply<CalculateForecastsResponse> {
        answer(request, forecast::calculate_forecasts).await
    }

    async fn update_rate_reference_data(
        &self,
        request: Request<UpdateRateReferenceDataRequest>,
    ) -> Reply<UpdateRateReferenceDataResponse> {
        let (origin, request) = command!("UpdateRateReferenceData", request)?;
        let outcome = self
            .runtime
            .execute(origin, rates::command(Kind::UpdateReferenceData(request)))
            .await?;
        let reference_data = bodies!(outcome, RateReferenceData).next();
        Ok(Response::new(UpdateRateReferenceDataResponse {
            receipt: Some(outcome.receipt()),
            reference_data,
        }))
    }

    async fn get_rate_reference_data(
        &self,
        _: Request<GetRateReferenceDataRequest>,
    ) -> Reply<GetRateReferenceDataResponse> {
        let state = self.runtime.current()?;
        let reference_data = Some(state.rates().reference_data().clone());
        Ok(Response::new(GetRateReferenceDataResponse {
            sequence: state.sequence(),
            reference_data,
        }))
    }

    async fn list_rusfar_fixings(
        &self,
        request: Request<ListRusfarFixingsRequest>,
    ) -> Reply<ListRusfarFixingsResponse> {
        Ok(Response::new(self.page_of_fixings(request.get_ref())?))
    }

    async fn void_rusfar_fixing(
        &self,
        request: Request<VoidRusfarFixingRequest>,
    ) -> Reply<VoidRusfarFixingResponse> {
        let (origin, request) = command!("VoidRusfarFixing", request)?;
        let outcome = self
            .runtime
            .execute(origin, rates::command(Kind::VoidRusfar(request)))
            .await?;
        let fixing = bodies!(outcome, RusfarFixing).next();
        Ok(Response::new(VoidRusfarFixingResponse {
            receipt: Some(outcome.receipt()),
            fixing,
        }))
    }

    async fn get_key_rate_probabilities(
        &self,
        _: Request<GetKeyRateProbabilitiesRequest>,
    ) -> Reply<GetKeyRateProbabilitiesResponse> {
        let state = self.runtime.current()?;
        let rule = "have not been published yet; they come at 11:30 of each trading day once the asset of the RUONIA futures is set (`clearing rates update --ruonia-asset`)";
        let latest = state
            .rates()
            .probabilities()
            .ok_or_else(|| Refusal::from(Fault::not_found("probabilities", "", rule)))?;
        Ok(Response::new(GetKeyRateProbabilitiesResponse {
            sequence: state.sequence(),
            probabilities: Some(latest.clone()),
        }))
    }
}

async fn answer<Q: Send + 'static, A: Send + 'static>(
    request: Request<Q>,
    calculate: fn(&Q) -> Result<A, Faults>,
) -> Reply<A> {
    let answer = computing(move || calculate(&request.into_inner())).await?;
    Ok(Response::new(answer.map_err(Refusal::from)?))
}

impl Api {
    fn page_of_fixings(
        &self,
        request: &ListRusfarFixingsRequest,
    ) -> Result<ListRusfarFixingsResponse, Refusal> {
        let mut faults = Faults::default();
        let first = faults
            .optional("first_date", request.first_date.map(read_date))
            .unwrap_or(Date::MIN);
        let last = faults
            .optional("last_date", request.last_date.map(read_date))
            .unwrap_or(Date::MAX);
        if last < first {
            faults.add(Fault::invalid(
                "last_date",
                last,
                format!("must not be before first_date, {first}"),
            ));
        }
        let tenors = read_list(&request.tenors, RepoTenor::ALL.len(), |&tenor| {
            rusfar::read_tenor(tenor)
        });
        let tenors = faults.keep_under("tenors", tenors);
        let size = faults.keep(page_size(request.page_size));
        let (tenors, size) = faults.finish(tenors.zip(size))?;

        let (state, after) = self
            .pager
            .resume(self.runtime.current()?, &request.page_token)?;
        let start = match after {
            "" => Bound::Included((first, RepoTenor::Overnight)),
            key => Bound::Excluded(read_key(key).ok_or_else(|| {
                Fault::invalid(
                    "page_token",
                    &request.page_token,
                    "must be a page's next_page_token",
                )
            })?),
        };
        let in_range = state
            .rates()
            .fixings_in((start, Bound::Unbounded))
            .take_while(|&((date, _), _)| date <= last);
        let mut wanted =
            in_range.filter(|((_, tenor), _)| tenors.is_empty() || tenors.contains(tenor));
        let page: Vec<_> = wanted.by_ref().take(size).collect();
        let token = wanted
            .next()
            .and(page.last())
            .map(|((date, tenor), _)| format!("{}:{date}:{tenor}", self.pager.pin(&state)));
        Ok(ListRusfarFixingsResponse {
            sequence: state.sequence(),
            fixings: page.into_iter().map(|(_, fixing)| fixing.clone()).collect(),
            next_page_token: token.unwrap_or_default(),
        })
    }
}

fn read_key(text: &str) -> Option<FixingKey> {
    let (date, tenor) = text.split_once(':')?;
    Some((date.parse().ok()?, tenor.parse().ok()?))
}
