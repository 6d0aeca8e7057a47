//! A client as the manual describes one: it finds the leader, and retries with the same request id.

use std::time::{Duration, Instant};

use clearing_engine::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use clearing_engine::proto::v1::{ApplyReferenceDataRequest, AssetDefinition};
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;
use tonic::{Code, Response, Status};
use tonic_types::StatusExt;

use super::cluster::{Cluster, PATIENCE};
use crate::support::new_id;

const PAUSE: Duration = Duration::from_millis(10);

#[derive(Clone)]
pub struct Client {
    replicas: Vec<(String, Channel)>,
    /// The replica that it calls next.
    pub current: usize,
    /// How long it waits for a first answer. It waits twice as long after each silence, in case the machine is busy.
    pub attempt_timeout: Duration,
}

impl Cluster {
    pub fn client(&self) -> Client {
        let replicas = self
            .replicas
            .iter()
            .map(|replica| (replica.address.clone(), replica.channel()));
        Client {
            replicas: replicas.collect(),
            current: 0,
            attempt_timeout: PATIENCE,
        }
    }
}

/// The leader's address in a standby's refusal.
pub fn leader_in(refusal: &Status) -> Option<String> {
    refusal.get_details_error_info()?.metadata.remove("leader")
}

impl Client {
    pub fn channel(&self) -> Channel {
        self.replicas[self.current].1.clone()
    }

    pub async fn move_on(&mut self) {
        self.current = (self.current + 1) % self.replicas.len();
        sleep(PAUSE).await;
    }

    /// Repeats a call until a replica answers it. A refusal that no retry would mend fails the test.
    pub async fn call<Answer, Call>(&mut self, send: impl Fn(Channel) -> Call) -> Answer
    where
        Call: Future<Output = Result<Response<Answer>, Status>>,
    {
        let deadline = Instant::now() + PATIENCE;
        let mut patience = self.attempt_timeout;
        loop {
            let refusal = match timeout(patience, send(self.channel())).await {
                Ok(Ok(answer)) => return answer.into_inner(),
                Ok(Err(refusal)) => refusal,
                Err(_) => {
                    patience *= 2;
                    Status::unavailable("no answer")
                }
            };
            let is_broken_connection = std::error::Error::source(&refusal).is_some();
            assert!(
                refusal.code() == Code::Unavailable || is_broken_connection,
                "{refusal:?}"
            );
            assert!(
                Instant::now() < deadline,
                "no replica takes the call: {refusal:?}"
            );
            self.move_on().await;
            let named = leader_in(&refusal).and_then(|leader| {
                self.replicas
                    .iter()
                    .position(|(address, _)| *address == leader)
            });
            self.current = named.unwrap_or(self.current);
        }
    }

    pub async fn apply(&mut self, assets: Vec<AssetDefinition>) {
        let request = ApplyReferenceDataRequest {
            request_id: new_id(),
            assets,
            ..Default::default()
        };
        self.call(call!(
            ReferenceDataServiceClient::apply_reference_data,
            request
        ))
        .await;
    }
}

/// The sender of one request, for [`Client::call`].
macro_rules! call {
    ($client:ident :: $method:ident, $request:expr) => {
        |channel| {
            let request = $request.clone();
            async move {
                $client::new(channel)
                    .max_decoding_message_size(usize::MAX)
                    .$method(request)
                    .await
            }
        }
    };
}
pub(crate) use call;
