//! `ReferenceDataService`.

use tonic::{Request, Response};

use super::paging::PageRequest;
use super::{Api, Reply, bodies, command};
use crate::proto::journal::command::Kind;
use crate::proto::v1::reference_data_service_server::ReferenceDataService;
use crate::proto::v1::{
    ApplyReferenceDataRequest, ApplyReferenceDataResponse, DelistRequest, DelistResponse,
    GetAssetRequest, GetAssetResponse, GetMarketRequest, GetMarketResponse, ListAssetsRequest,
    ListAssetsResponse,
};

#[tonic::async_trait]
impl ReferenceDataService for Api {
    async fn apply_reference_data(
        &self,
        request: Request<ApplyReferenceDataRequest>,
    ) -> Reply<ApplyReferenceDataResponse> {
        let (origin, request) = command!("ApplyReferenceData", request)?;
        let outcome = self
            .runtime
            .execute(origin, Kind::ApplyReferenceData(request))
            .await?;
        let (market, calendar) = (
            bodies!(outcome, Market).next(),
            bodies!(outcome, Calendar).next(),
        );
        Ok(Response::new(ApplyReferenceDataResponse {
            receipt: Some(outcome.receipt()),
            assets: bodies!(outcome, Definition).collect(),
            market,
            calendar,
        }))
    }

    async fn delist(&self, request: Request<DelistRequest>) -> Reply<DelistResponse> {
        let (origin, request) = command!("Delist", request)?;
        let outcome = self.runtime.execute(origin, Kind::Delist(request)).await?;
        let bounds = bodies!(outcome, Bounds).next();
        Ok(Response::new(DelistResponse {
            receipt: Some(outcome.receipt()),
            bounds,
        }))
    }

    async fn get_asset(&self, request: Request<GetAssetRequest>) -> Reply<GetAssetResponse> {
        let state = self.runtime.current()?;
        let asset = state
            .asset("asset", &request.get_ref().asset)?
            .published_definition()
            .clone();
        Ok(Response::new(GetAssetResponse {
            sequence: state.sequence(),
            asset: Some(asset),
        }))
    }

    async fn list_assets(&self, request: Request<ListAssetsRequest>) -> Reply<ListAssetsResponse> {
        let ListAssetsRequest {
            page_size,
            page_token,
        } = request.get_ref();
        let wanted = PageRequest {
            assets: &[],
            size: *page_size,
            token: page_token,
        };
        let page = self
            .pager
            .page(self.runtime.current()?, &wanted, |_, asset| {
                [asset.published_definition().clone()]
            })?;
        Ok(Response::new(ListAssetsResponse {
            sequence: page.state.sequence(),
            assets: page.items,
            next_page_token: page.next_token,
        }))
    }

    async fn get_market(&self, _: Request<GetMarketRequest>) -> Reply<GetMarketResponse> {
        let state = self.runtime.current()?;
        Ok(Response::new(GetMarketResponse {
            sequence: state.sequence(),
            market: Some(state.market().clone()),
            calendar: Some(state.published_calendar().clone()),
        }))
    }
}
