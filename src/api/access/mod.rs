//! Who is calling, and whether their role allows the call.

mod callers;
mod rules;
mod token;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;
use http::header::AUTHORIZATION;
use jiff::{SignedDuration, Timestamp};
use tokio::sync::watch;

pub(crate) use self::callers::{Callers, Entry};
pub(crate) use self::rules::{Allowed, RULES, Role};
pub(crate) use self::token::{TokenHash, new_token};
use crate::engine::Caller;
use crate::telemetry::Throttle;

/// How often an open stream looks whether its token has expired.
const EXPIRY_CHECK: Duration = Duration::from_secs(1);
/// How long before its tokens expire a caller counts as expiring.
const EXPIRY_WARNING: SignedDuration = SignedDuration::from_hours(7 * 24);

#[expect(
    clippy::disallowed_methods,
    reason = "a simulated clock must not keep a token alive"
)]
fn now() -> Timestamp {
    Timestamp::now()
}

/// What a request shows of its sender.
#[derive(Debug, Clone)]
pub(crate) enum Credentials {
    Nothing,
    Token(TokenHash),
    /// The DNS and URI names of a client certificate that TLS has verified.
    Certificate(Arc<[String]>),
}

impl Credentials {
    /// A token counts before a certificate, so that people can call through a shared gateway under their own names.
    pub(crate) fn read(
        headers: &HeaderMap,
        certificate_names: Option<&Arc<[String]>>,
    ) -> Result<Self, Denial> {
        let Some(header) = headers.get(AUTHORIZATION) else {
            return Ok(certificate_names
                .cloned()
                .map_or(Self::Nothing, Self::Certificate));
        };
        match header.to_str().ok().and_then(|text| text.split_once(' ')) {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
                Ok(Self::Token(TokenHash::of(token.trim())))
            }
            _ => Err(Denial::Malformed),
        }
    }
}

/// Why a call was not let in. No message repeats a token.
#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum Denial {
    #[error("this server needs a token or a client certificate")]
    NoCredentials,
    #[error("the authorization header must be \"Bearer\", a space and a token")]
    Malformed,
    #[error("the token is not known to this server")]
    UnknownToken,
    #[error("the token expired at {0}")]
    ExpiredToken(Timestamp),
    #[error("the names in the client certificate must belong to exactly one known caller")]
    UnknownCertificate,
    #[error("{caller} may not do this: it needs the role {allowed}")]
    WrongRole { caller: String, allowed: Allowed },
}

impl Denial {
    /// `target` is a method or a page.
    pub(crate) fn log(&self, target: &str, peer: Option<SocketAddr>) {
        static WARNINGS: Throttle = Throttle::new();
        if WARNINGS.allows() {
            let address = peer.map(tracing::field::display);
            tracing::warn!(
                method = target,
                address,
                cause = self.to_string(),
                "a call was denied"
            );
        }
    }
}

impl From<Denial> for tonic::Status {
    fn from(denial: Denial) -> Self {
        match denial {
            Denial::WrongRole { .. } => Self::permission_denied(denial.to_string()),
            _ => Self::unauthenticated(denial.to_string()),
        }
    }
}

/// Access control, over a list of callers that may be replaced while the server runs.
#[derive(Debug)]
pub(crate) struct Access(watch::Sender<Callers>);

impl Access {
    pub(crate) fn new(callers: Callers) -> Self {
        Self(watch::Sender::new(callers))
    }

    pub(crate) fn replace(&self, callers: Callers) {
        self.0.send_replace(callers);
    }

    pub(crate) fn admit(
        &self,
        credentials: &Credentials,
        allowed: Allowed,
    ) -> Result<Caller, Denial> {
        self.0.borrow().admit(credentials, allowed)
    }

    /// The number of callers whose tokens expire soon.
    pub(crate) fn expiring_count(&self) -> usize {
        let (callers, now) = (self.0.borrow(), now());
        let is_soon = |time: &Timestamp| time.duration_since(now) < EXPIRY_WARNING;
        callers.expiries(now).filter(is_soon).count()
    }

    /// Resolves once these credentials would no longer be let in, so that a stream does not outlive its right.
    pub(crate) fn revoked(
        &self,
        credentials: Credentials,
        allowed: Allowed,
    ) -> impl Future<Output = Denial> + use<> {
        let mut callers = self.0.subscribe();
        async move {
            loop {
                if let Err(denial) = callers.borrow_and_update().admit(&credentials, allowed) {
                    return denial;
                }
                if let Ok(Err(_)) = tokio::time::timeout(EXPIRY_CHECK, callers.changed()).await {
                    std::future::pending::<()>().await;
                }
            }
        }
    }
}
