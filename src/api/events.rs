//! `EventService`.

use std::sync::Arc;

use futures_util::stream::{self, BoxStream};
use tokio::sync::Semaphore;
use tonic::{Request, Response, Status};

use super::{Api, Reply, in_turn};
use crate::market::limits::MAX_ASSETS;
use crate::market::{Code, Faults};
use crate::proto::v1::event_service_server::EventService;
use crate::proto::v1::{EventKind, SubscribeRequest, SubscribeResponse};
use crate::runtime::Filter;
use crate::wire::{parse, read_enum, read_list};

/// Entries in a list of kinds, which leaves room for repeats.
const MAX_KINDS: usize = 100;

/// Streams that may be opening at once. They have turns of their own, so that none waits behind heavy reads.
static OPENINGS: Semaphore = Semaphore::const_new(4);

#[tonic::async_trait]
impl EventService for Api {
    type SubscribeStream = BoxStream<'static, Result<SubscribeResponse, Status>>;

    async fn subscribe(&self, request: Request<SubscribeRequest>) -> Reply<Self::SubscribeStream> {
        let (runtime, request) = (Arc::clone(&self.runtime), request.into_inner());
        let filter = read_filter(&request)?;
        let subscription =
            in_turn(&OPENINGS, move || runtime.subscribe(&request, filter)).await??;
        let parts = stream::try_unfold(subscription, async |mut subscription| {
            Ok(Some((subscription.next().await?, subscription)))
        });
        Ok(Response::new(Box::pin(parts)))
    }
}

/// An asset need not be open yet: a subscriber may wait for it.
fn read_filter(request: &SubscribeRequest) -> Result<Filter, Faults> {
    let mut faults = Faults::default();
    let assets = read_list(&request.assets, MAX_ASSETS, |code| {
        parse::<Code>(code).map(|_| code.clone())
    });
    let kinds = read_list(&request.kinds, MAX_KINDS, |&number| {
        read_enum(number, |kind| {
            Some(kind).filter(|&kind| kind != EventKind::Unspecified)
        })
    });
    let read = faults
        .keep_under("assets", assets)
        .zip(faults.keep_under("kinds", kinds));
    faults.finish(read.map(|(assets, kinds)| Filter {
        assets: assets.into_iter().collect(),
        kinds: kinds.into_iter().collect(),
    }))
}
