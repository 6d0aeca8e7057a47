//! What every gRPC call passes through: access control, the limits on work and memory, and telemetry.
//!
//! They share one layer because reads are a hot path: a call costs one look-up and one boxed future.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use foldhash::HashMap;
use futures_util::future::{BoxFuture, ready};
use http::{HeaderMap, Request, Response};
use http_body::Frame;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use tonic::body::Body;
use tonic::service::Routes;
use tonic::{Code, Status};
use tower::Service;
use tracing::Instrument;

use super::body::Until;
use super::budget::{Budget, Share};
use super::listener::Peer;
use super::metered::{Counted, Weighed};
use super::methods::{self, Method};
use super::weight::Shapes;
use super::{Settings, StartError};
use crate::api::access::{Access, Allowed, Credentials, Denial};
use crate::runtime::Refusal;
use crate::telemetry::Call;

/// Calls at once from other replicas.
const MAX_PEER_CALLS: u32 = 16;

#[derive(Clone)]
pub(super) struct Gate {
    routes: Routes,
    policy: Arc<Policy>,
}

struct Policy {
    methods: HashMap<&'static str, Method>,
    access: Option<Arc<Access>>,
    /// Each kind of work has its own places, so that a flood of one cannot shut out another.
    reads: Places,
    commands: Places,
    streams: Places,
    peers: Places,
    shapes: Arc<Shapes>,
    budget: Arc<Budget>,
    stopping: CancellationToken,
}

struct Places {
    free: Arc<Semaphore>,
    what: &'static str,
    limit: usize,
}

impl Places {
    fn new(what: &'static str, limit: u32) -> Self {
        Self {
            free: Arc::new(Semaphore::new(limit as usize)),
            what,
            limit: limit as usize,
        }
    }

    fn take(&self) -> Result<OwnedSemaphorePermit, Refusal> {
        Arc::clone(&self.free)
            .try_acquire_owned()
            .map_err(|_| Refusal::Overloaded {
                what: self.what,
                limit: self.limit,
            })
    }
}

/// What a call that was let in holds while it lasts.
struct Pass {
    credentials: Option<Credentials>,
    _place: Option<OwnedSemaphorePermit>,
}

impl Gate {
    pub(super) fn new(
        routes: Routes,
        settings: &Settings,
        access: Option<Arc<Access>>,
        stopping: CancellationToken,
    ) -> Result<Self, StartError> {
        let mut shapes = Shapes::default();
        let policy = Policy {
            methods: methods::by_name(&mut shapes).map_err(StartError::other)?,
            access,
            reads: Places::new("reads", settings.limits.max_reads),
            commands: Places::new("commands", settings.limits.max_commands),
            streams: Places::new("streams", settings.limits.max_streams),
            peers: Places::new("calls from replicas", MAX_PEER_CALLS),
            shapes: Arc::new(shapes),
            budget: Budget::new(settings.limits.max_memory_mib),
            stopping,
        };
        Ok(Self {
            routes,
            policy: Arc::new(policy),
        })
    }
}

impl Policy {
    fn admit(
        &self,
        method: Method,
        request: &mut Request<Body>,
        call: &Call,
    ) -> Result<Pass, Status> {
        // Health must answer under any load, and what needs no credentials must use up no caller's places.
        if method.allowed == Allowed::Anyone {
            let place = method.is_for_replicas().then(|| self.peers.take());
            return Ok(Pass {
                credentials: None,
                _place: place.transpose()?,
            });
        }
        let credentials = self
            .access
            .as_ref()
            .map(|access| identify(access, method, request, call))
            .transpose()?;
        let places = match (method.is_command(), method.streams_responses) {
            (true, _) => &self.commands,
            (false, true) => &self.streams,
            (false, false) => &self.reads,
        };
        Ok(Pass {
            credentials,
            _place: Some(places.take()?),
        })
    }

    /// Resolves when a stream must end: its caller has lost the right to it, or the server is stopping.
    fn cut_off(&self, method: Method, pass: &Pass) -> impl Future<Output = Status> + use<> {
        let revoked = self
            .access
            .as_ref()
            .zip(pass.credentials.clone())
            .map(|(access, credentials)| access.revoked(credentials, method.allowed));
        let stopping = self.stopping.clone();
        async move {
            tokio::select! {
                Some(denial) = futures_util::future::OptionFuture::from(revoked) => denial.into(),
                () = stopping.cancelled() => Refusal::stopping().into(),
            }
        }
    }
}

/// Puts the caller into the request, where the handlers find it.
fn identify(
    access: &Access,
    method: Method,
    request: &mut Request<Body>,
    call: &Call,
) -> Result<Credentials, Denial> {
    let peer = request.extensions().get::<Peer>();
    let credentials = Credentials::read(
        request.headers(),
        peer.and_then(|peer| peer.certificate_names.as_ref()),
    );
    let admitted = credentials
        .and_then(|credentials| Ok((access.admit(&credentials, method.allowed)?, credentials)));
    let (caller, credentials) =
        admitted.inspect_err(|denial| denial.log(method.name, peer.map(|peer| peer.address)))?;
    call.span().record("caller", caller.name.as_str());
    request.extensions_mut().insert(caller);
    Ok(credentials)
}

impl Service<Request<Body>> for Gate {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Service::<Request<Body>>::poll_ready(&mut self.routes, context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let name = request.uri().path().strip_prefix('/').unwrap_or_default();
        let Some(&method) = self.policy.methods.get(name) else {
            return refuse(
                Call::start("unknown", false, &HeaderMap::new()),
                Status::unimplemented("this server has no such method"),
            );
        };
        let call = Call::start(method.name, method.is_command(), request.headers());
        let pass = match self.policy.admit(method, &mut request, &call) {
            Ok(pass) => pass,
            Err(status) => return refuse(call, status),
        };
        let (shapes, budget) = (&self.policy.shapes, Arc::clone(&self.policy.budget));
        let share = Arc::new(budget.share());
        request = request
            .map(|body| Body::new(Weighed::new(body, method, shapes.clone(), share.clone())));
        if method.streams_requests {
            let cut = self.policy.cut_off(method, &pass);
            request =
                request.map(|body| Body::new(Until::new(body, async { Some(Err(cut.await)) })));
        }
        // A stream that is open to anyone holds no place and no right, and ends by itself.
        let is_guarded = method.streams_responses && method.allowed != Allowed::Anyone;
        let cut = is_guarded.then(|| Box::pin(self.policy.cut_off(method, &pass)));
        let answering = Answering {
            work: Some(self.routes.call(request)),
            share: Arc::clone(&share),
        };
        Box::pin(async move {
            let response = answering.instrument(call.span().clone()).await?;
            // A refusal comes in the headers; an answer's status follows its body.
            call.finish(
                response
                    .headers()
                    .get(Status::GRPC_STATUS)
                    .map_or(Code::Ok, |code| Code::from_bytes(code.as_bytes())),
            );
            let response =
                response.map(|body| Body::new(Counted::new(body, method, budget, share)));
            Ok(match cut {
                Some(cut) => response.map(|body| end_with_status(body, cut, pass)),
                None => response,
            })
        })
    }
}

/// A handler at work. If the caller of a heavy request gives up, it runs on with its share, since
/// the threads that it has handed the request to hold that memory until they finish.
struct Answering {
    work: Option<<Routes as Service<Request<Body>>>::Future>,
    share: Arc<Share>,
}

impl Future for Answering {
    type Output = Result<Response<Body>, Infallible>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Some(mut work) = self.work.take() else {
            return Poll::Pending;
        };
        let answer = Pin::new(&mut work).poll(context);
        self.work = answer.is_pending().then_some(work);
        answer
    }
}

impl Drop for Answering {
    fn drop(&mut self) {
        if let Some(work) = self.work.take().filter(|_| self.share.is_heavy()) {
            let share = Arc::clone(&self.share);
            tokio::spawn(async move { drop((work.await, share)) });
        }
    }
}

fn refuse(call: Call, status: Status) -> <Gate as Service<Request<Body>>>::Future {
    call.finish(status.code());
    Box::pin(ready(Ok(status.into_http())))
}

fn end_with_status(
    body: Body,
    cut: impl Future<Output = Status> + Send + 'static,
    pass: Pass,
) -> Body {
    Body::new(Until::new(body, async move {
        let (status, mut trailers) = (cut.await, HeaderMap::new());
        drop(pass);
        Some(
            status
                .add_header(&mut trailers)
                .map(|()| Frame::trailers(trailers)),
        )
    }))
}
