//! The connection to one etcd member, and the token that it asks for.

use std::error::Error;
use std::time::Duration;

use parking_lot::Mutex;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use crate::cluster::credentials::{Login, TlsFiles, endpoint};
use crate::market::Fault;
use crate::proto::etcd::AuthenticateRequest;
use crate::proto::etcd::auth_client::AuthClient;

/// How often a connection is pinged; etcd hangs up on a client that pings within 5 seconds.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// How etcd words, under codes of several kinds, that a token has gone stale.
const STALE_TOKEN: [&str; 3] = [
    "invalid auth token",
    "revision of auth store is old",
    "revision in header is old",
];

type Token = MetadataValue<Ascii>;
pub type Connection = InterceptedService<Channel, Headers>;

pub struct Member {
    pub address: String,
    tls: Option<TlsFiles>,
    login: Option<Login>,
    channel: Mutex<Option<Channel>>,
    token: Mutex<Option<Token>>,
}

impl Member {
    pub fn new(address: String, tls: Option<TlsFiles>, login: Option<Login>) -> Self {
        Self {
            address,
            tls,
            login,
            channel: Mutex::default(),
            token: Mutex::default(),
        }
    }

    /// Makes one attempt at a call, connecting and logging in first if need be.
    pub async fn attempt<Reply>(
        &self,
        call: impl AsyncFn(Connection) -> Result<Reply, Status>,
    ) -> Result<Reply, Status> {
        let outcome = async {
            let channel = self.channel().map_err(unusable)?;
            let headers = Headers {
                token: self.token(&channel).await?,
            };
            call(InterceptedService::new(channel, headers)).await
        };
        outcome.await.map_err(|status| self.recover_from(status))
    }

    /// Forgets whatever a failure shows to be spent.
    fn recover_from(&self, status: Status) -> Status {
        if STALE_TOKEN
            .iter()
            .any(|words| status.message().contains(words))
        {
            *self.token.lock() = None;
            return Status::unavailable(status.message());
        }
        // Only a failure of the connection has a cause; etcd's own answers have none.
        if status.source().is_some() {
            *self.channel.lock() = None;
            return Status::unavailable(super::root_cause(&status));
        }
        status
    }

    fn channel(&self) -> Result<Channel, Fault> {
        let mut channel = self.channel.lock();
        if let Some(channel) = &*channel {
            return Ok(channel.clone());
        }
        let endpoint = endpoint(&self.address, self.tls.as_ref())?;
        let watchful = endpoint
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_INTERVAL);
        Ok(channel.insert(watchful.connect_lazy()).clone())
    }

    async fn token(&self, channel: &Channel) -> Result<Option<Token>, Status> {
        let known = self.token.lock().clone();
        let (None, Some(login)) = (&known, &self.login) else {
            return Ok(known);
        };
        let request = AuthenticateRequest {
            name: login.user.clone(),
            password: login.password().map_err(unusable)?,
        };
        let mut client = AuthClient::with_interceptor(channel.clone(), Headers { token: None });
        let token = client.authenticate(request).await?.into_inner().token;
        let mut token =
            Token::try_from(token).map_err(|_| Status::data_loss("its token is not text"))?;
        token.set_sensitive(true);
        *self.token.lock() = Some(token.clone());
        Ok(Some(token))
    }
}

/// A file that is being replaced may be readable at the next attempt.
fn unusable(fault: Fault) -> Status {
    Status::unavailable(fault.to_string())
}

/// Whether another member, or the same one later, may well answer.
pub fn is_passing(status: &Status) -> bool {
    match status.code() {
        Code::Unavailable
        | Code::DeadlineExceeded
        | Code::Cancelled
        | Code::Unknown
        | Code::Internal => true,
        // The same code says that etcd's quota is spent, which lasts.
        Code::ResourceExhausted => status.message().contains("too many requests"),
        _ => false,
    }
}

#[derive(Clone)]
pub struct Headers {
    token: Option<Token>,
}

impl Interceptor for Headers {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        // A member that is cut off from its own leader then refuses at once, and ends its watches.
        request
            .metadata_mut()
            .insert("hasleader", MetadataValue::from_static("true"));
        if let Some(token) = &self.token {
            request.metadata_mut().insert("token", token.clone());
        }
        Ok(request)
    }
}
