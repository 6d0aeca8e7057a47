//! `MarketDataService`.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream, StreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::paging::PageRequest;
use super::{Api, Reply, blocking, computing};
use crate::proto::v1::market_data_service_server::MarketDataService;
use crate::proto::v1::{
    FeedRequest, FeedResponse, GetInstrumentStatusRequest, GetInstrumentStatusResponse,
    ListAssetStatusesRequest, ListAssetStatusesResponse,
};
use crate::runtime::FeedStream;
use crate::wire::write_time;

type Conversation = (FeedStream, Streaming<FeedRequest>);

#[tonic::async_trait]
impl MarketDataService for Api {
    type FeedStream = BoxStream<'static, Result<FeedResponse, Status>>;

    async fn feed(&self, request: Request<Streaming<FeedRequest>>) -> Reply<Self::FeedStream> {
        let (feed, greeting) = FeedStream::open(&self.runtime)?;
        let answers = stream::try_unfold((feed, request.into_inner()), next_answer);
        Ok(Response::new(
            stream::iter([Ok(greeting)]).chain(answers).boxed(),
        ))
    }

    async fn get_instrument_status(
        &self,
        request: Request<GetInstrumentStatusRequest>,
    ) -> Reply<GetInstrumentStatusResponse> {
        let (runtime, state) = (Arc::clone(&self.runtime), self.runtime.current()?);
        computing(move || {
            let now = runtime.now();
            let status =
                Some(runtime.instrument_status(&state, &request.get_ref().instrument, now)?);
            Ok(Response::new(GetInstrumentStatusResponse {
                sequence: state.sequence(),
                time: Some(write_time(now)),
                status,
                feeds: runtime.feed_statuses(),
            }))
        })
        .await?
    }

    async fn list_asset_statuses(
        &self,
        request: Request<ListAssetStatusesRequest>,
    ) -> Reply<ListAssetStatusesResponse> {
        let (Api { runtime, pager }, state) = (self.clone(), self.runtime.current()?);
        computing(move || {
            let (
                now,
                ListAssetStatusesRequest {
                    assets,
                    page_size,
                    page_token,
                },
            ) = (runtime.now(), request.get_ref());
            let wanted = PageRequest {
                assets,
                size: *page_size,
                token: page_token,
            };
            let page = pager.page(state, &wanted, |state, asset| {
                [runtime.asset_status(state, asset, now)]
            })?;
            Ok(Response::new(ListAssetStatusesResponse {
                sequence: page.state.sequence(),
                time: Some(write_time(now)),
                statuses: page.items,
                feeds: runtime.feed_statuses(),
                next_page_token: page.next_token,
            }))
        })
        .await?
    }
}

/// Reads batches until one has an answer. Nothing is read unless an answer is wanted, which is the back-pressure.
async fn next_answer(
    (mut feed, mut batches): Conversation,
) -> Result<Option<(FeedResponse, Conversation)>, Status> {
    loop {
        let batch = tokio::select! {
            biased;
            refusal = feed.ended() => return Err(refusal.into()),
            batch = batches.message() => batch?,
        };
        let Some(batch) = batch else { return Ok(None) };
        let answer;
        (answer, feed) = blocking(move || (feed.take(&batch), feed)).await?;
        if let Some(answer) = answer? {
            return Ok(Some((answer, (feed, batches))));
        }
    }
}
