//! `BoundsService`.

use tonic::{Request, Response};

use super::paging::PageRequest;
use super::{Api, Reply, bodies, command};
use crate::market::Fault;
use crate::proto::journal::{self, command::Kind};
use crate::proto::v1::bounds_service_server::BoundsService;
use crate::proto::v1::get_bounds_request::Subject;
use crate::proto::v1::{
    self, AssetBounds, GetBoundsRequest, GetBoundsResponse, ListBoundsRequest, ListBoundsResponse,
    ShiftRequest, ShiftResponse,
};

#[tonic::async_trait]
impl BoundsService for Api {
    async fn get_bounds(&self, request: Request<GetBoundsRequest>) -> Reply<GetBoundsResponse> {
        let state = self.runtime.current()?;
        let (asset, bounds) = match request
            .get_ref()
            .subject
            .as_ref()
            .ok_or_else(|| Fault::missing("asset or contract"))?
        {
            Subject::Asset(code) => state
                .asset("asset", code)
                .map(|asset| (asset, asset.published_bounds().clone()))?,
            Subject::Contract(code) => {
                let asset = state.asset_of_contract("contract", code)?;
                (asset, narrow(asset.published_bounds(), code)?)
            }
        };
        Ok(Response::new(GetBoundsResponse {
            sequence: state.sequence(),
            bounds: Some(bounds),
            halt: asset.halt().cloned(),
        }))
    }

    async fn list_bounds(&self, request: Request<ListBoundsRequest>) -> Reply<ListBoundsResponse> {
        let ListBoundsRequest {
            assets,
            page_size,
            page_token,
        } = request.get_ref();
        let wanted = PageRequest {
            assets,
            size: *page_size,
            token: page_token,
        };
        let page = self
            .pager
            .page(self.runtime.current()?, &wanted, |_, asset| {
                [asset.published_bounds().clone()]
            })?;
        let halts = page
            .items
            .iter()
            .filter_map(|bounds| page.state.find_asset(&bounds.asset)?.halt().cloned())
            .collect();
        Ok(Response::new(ListBoundsResponse {
            sequence: page.state.sequence(),
            bounds: page.items,
            halts,
            next_page_token: page.next_token,
        }))
    }

    async fn halt_trading(
        &self,
        request: Request<v1::HaltTradingRequest>,
    ) -> Reply<v1::HaltTradingResponse> {
        let (origin, request) = command!("HaltTrading", request)?;
        let outcome = self
            .runtime
            .execute(origin, Kind::HaltTrading(request))
            .await?;
        let halt = bodies!(outcome, Halt).next();
        Ok(Response::new(v1::HaltTradingResponse {
            receipt: Some(outcome.receipt()),
            halt,
        }))
    }

    async fn resume_trading(
        &self,
        request: Request<v1::ResumeTradingRequest>,
    ) -> Reply<v1::ResumeTradingResponse> {
        let (origin, request) = command!("ResumeTrading", request)?;
        let outcome = self
            .runtime
            .execute(origin, Kind::ResumeTrading(request))
            .await?;
        let halt = bodies!(outcome, Halt).next();
        Ok(Response::new(v1::ResumeTradingResponse {
            receipt: Some(outcome.receipt()),
            halt,
        }))
    }

    async fn shift(&self, request: Request<ShiftRequest>) -> Reply<ShiftResponse> {
        let (origin, request) = command!("Shift", request)?;
        let outcome = self
            .runtime
            .execute(
                origin,
                Kind::Shift(journal::Shift {
                    request: Some(request),
                    trigger: None,
                }),
            )
            .await?;
        let (bounds, halts) = (
            bodies!(outcome, Bounds).next(),
            bodies!(outcome, Halt).collect(),
        );
        Ok(Response::new(ShiftResponse {
            receipt: Some(outcome.receipt()),
            bounds,
            halts,
        }))
    }
}

/// An asset's bounds with only one contract, and the spreads that it is a leg of.
fn narrow(bounds: &AssetBounds, contract: &str) -> Result<AssetBounds, Fault> {
    let mut bounds = bounds.clone();
    bounds.contracts.retain(|entry| entry.contract == contract);
    bounds
        .spreads
        .retain(|entry| entry.spread.split('/').any(|leg| leg == contract));
    if bounds.contracts.is_empty() {
        return Err(Fault::precondition(
            "contract",
            contract,
            "has no bounds until the next session lists it",
        ));
    }
    Ok(bounds)
}
