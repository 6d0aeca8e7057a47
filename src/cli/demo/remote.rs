//! The demo's gRPC connection to its server.

use std::net::SocketAddr;

use jiff::Timestamp;
use tonic::transport::{Channel, Endpoint};

use crate::cli::Failure;
use crate::proto::v1::admin_service_client::AdminServiceClient;
use crate::proto::v1::bounds_service_client::BoundsServiceClient;
use crate::proto::v1::{AssetBounds, GetStatusRequest, GetStatusResponse, ListBoundsRequest};
use crate::wire::{read_time, required};

/// Calls one method: `ask!(remote, BoundsServiceClient::get_bounds, request)`.
macro_rules! ask {
    ($remote:expr, $service:ident::$method:ident, $request:expr) => {
        $service::new($remote.channel())
            .$method($request)
            .await
            .map(tonic::Response::into_inner)
            .map_err($crate::cli::client::failure_of)
    };
}
pub(super) use ask;

#[derive(Clone)]
pub(super) struct Remote(Channel);

impl Remote {
    pub(super) async fn connect(address: SocketAddr) -> Result<Self, Failure> {
        let connecting = async { Endpoint::new(format!("http://{address}"))?.connect().await };
        connecting.await.map(Self).map_err(|error| {
            Failure::Unavailable(format!(
                "cannot reach the demo's server at {address}: {error}"
            ))
        })
    }

    pub(super) fn channel(&self) -> Channel {
        self.0.clone()
    }

    pub(super) async fn status(&self, with_state_hash: bool) -> Result<GetStatusResponse, Failure> {
        ask!(
            self,
            AdminServiceClient::get_status,
            GetStatusRequest { with_state_hash }
        )
    }

    pub(super) async fn now(&self) -> Result<Timestamp, Failure> {
        Ok(required(self.status(false).await?.time, read_time)?)
    }

    /// The bounds of these assets, which must fit one page.
    pub(super) async fn bounds(&self, assets: &[&str]) -> Result<Vec<AssetBounds>, Failure> {
        let assets = assets.iter().map(ToString::to_string).collect();
        Ok(ask!(
            self,
            BoundsServiceClient::list_bounds,
            ListBoundsRequest {
                assets,
                ..Default::default()
            }
        )?
        .bounds)
    }
}

pub(super) fn new_request_id() -> String {
    uuid::Uuid::new_v4().to_string()
}

/// A part of an answer that the day depends on. If it is missing, the demo fails rather than pass over it.
pub(super) fn expected<T>(part: Option<T>, what: &str) -> Result<T, Failure> {
    part.ok_or_else(|| Failure::Other(format!("the server's answer lacks {what}")))
}
