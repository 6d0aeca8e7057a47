//! The gRPC services. A handler converts its request, calls the engine, and converts the answer.

pub(crate) mod access;
mod admin;
mod bounds;
mod clock;
mod events;
pub(crate) mod history;
pub(crate) mod margin;
mod market_data;
mod overrides;
mod paging;
mod rates;
mod reference_data;
mod sessions;
mod status;
pub(crate) mod storage;
mod volatility;

use std::sync::{Arc, LazyLock};

use tokio::sync::Semaphore;
use tonic::service::Routes;
use tonic::{Request, Response, Status};

use self::paging::Pager;
use crate::engine::{Caller, Origin};
use crate::market::Fault;
use crate::proto::v1;
use crate::runtime::Runtime;

/// Bytes in one request.
pub(crate) const MAX_MESSAGE_BYTES: usize = 32 << 20;
/// Reads that may compute at once on a small machine; a larger one allows one for each processor.
const MIN_COMPUTING_READS: usize = 4;

/// With the value `serious`, it has a command refused that would raise a serious concern.
pub(crate) const REFUSE_CONCERNS_HEADER: &str = "clearing-refuse-concerns";

type Reply<T> = Result<Response<T>, Status>;

/// Implements every service, one to a file.
#[derive(Clone)]
pub(crate) struct Api {
    runtime: Arc<Runtime>,
    pager: Arc<Pager>,
}

impl Api {
    pub(crate) fn new(runtime: &Arc<Runtime>) -> Self {
        Self {
            runtime: Arc::clone(runtime),
            pager: Arc::default(),
        }
    }
}

/// The services of `clearing.v1`.
pub(crate) fn routes(runtime: &Arc<Runtime>) -> Routes {
    let api = Api::new(runtime);
    macro_rules! serve {
        ($($server:ty,)*) => {
            Routes::default()$(.add_service(<$server>::new(api.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES)))*
        };
    }
    serve![
        v1::admin_service_server::AdminServiceServer<Api>,
        v1::bounds_service_server::BoundsServiceServer<Api>,
        v1::clock_service_server::ClockServiceServer<Api>,
        v1::event_service_server::EventServiceServer<Api>,
        v1::market_data_service_server::MarketDataServiceServer<Api>,
        v1::override_service_server::OverrideServiceServer<Api>,
        v1::rates_service_server::RatesServiceServer<Api>,
        v1::reference_data_service_server::ReferenceDataServiceServer<Api>,
        v1::session_service_server::SessionServiceServer<Api>,
        v1::volatility_service_server::VolatilityServiceServer<Api>,
    ]
}

/// Splits a command's request into its origin and its message. `method` is the RPC's name.
macro_rules! command {
    ($method:literal, $request:expr) => {{
        let message = $request.get_ref();
        $crate::api::origin_of(&$request, $method, &message.request_id, message.dry_run)
            .map(|origin| (origin, $request.into_inner()))
    }};
}
use command;

/// The bodies of one kind among an outcome's events.
macro_rules! bodies {
    ($outcome:expr, $kind:ident) => {
        $outcome.bodies().filter_map(|body| match body {
            $crate::proto::v1::event::Body::$kind(document) => Some(document.clone()),
            _ => None,
        })
    };
}
use bodies;

fn caller_of<T>(request: &Request<T>) -> Caller {
    request
        .extensions()
        .get::<Caller>()
        .cloned()
        .unwrap_or_else(Caller::anonymous)
}

fn origin_of(
    request: &Request<impl prost::Message>,
    method: &str,
    request_id: &str,
    dry_run: bool,
) -> Result<Origin, Status> {
    let refused = request.metadata().get(REFUSE_CONCERNS_HEADER);
    if let Some(value) = refused.filter(|&value| value != "serious") {
        let value = String::from_utf8_lossy(value.as_bytes());
        return Err(
            Fault::invalid(REFUSE_CONCERNS_HEADER, value, "must be serious, or absent").into(),
        );
    }
    Ok(Origin {
        refuses_serious_concerns: refused.is_some(),
        ..Origin::new(
            caller_of(request),
            method,
            request.get_ref(),
            request_id,
            dry_run,
        )?
    })
}

/// Runs work that computes or blocks away from tokio's threads, inside the caller's span.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    let span = tracing::Span::current();
    tokio::task::spawn_blocking(move || span.in_scope(work))
        .await
        .map_err(|error| Status::internal(error.to_string()))
}

/// Like [`blocking`], for a read. Reads take turns, so that a flood of them leaves threads and
/// processors for the feed and for commands; one whose caller gives up while it waits costs nothing.
pub(crate) async fn computing<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    static TURNS: LazyLock<Semaphore> =
        LazyLock::new(|| Semaphore::new(rayon::current_num_threads().max(MIN_COMPUTING_READS)));
    in_turn(&TURNS, work).await
}

async fn in_turn<T: Send + 'static>(
    turns: &'static Semaphore,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    let turn = turns.acquire().await;
    blocking(move || (work(), turn).0).await
}
