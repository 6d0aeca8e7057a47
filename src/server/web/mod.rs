//! The HTTP listener's pages: probes for anyone; the metrics and the console for known callers.

mod sign_in;

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn, from_fn_with_state, map_response};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Router};
use http::header::{
    ACCEPT, CONTENT_TYPE, HOST, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use http::uri::Authority;
use http::{HeaderValue, StatusCode};

use self::sign_in::SignIns;
use super::Settings;
use super::listener::Peer;
use crate::api::access::{Access, Allowed, Credentials, Denial};
use crate::engine::Caller;
use crate::runtime::Runtime;
use crate::telemetry::Scraper;

pub(super) fn router(
    runtime: &Arc<Runtime>,
    console: Router,
    settings: &Settings,
    access: Option<Arc<Access>>,
    scraper: Option<Scraper>,
) -> Router {
    let mut pages = console.route("/metrics", get(metrics).with_state(scraper));
    pages = match access {
        Some(access) => {
            let sign_ins = Arc::new(SignIns::new(access, settings.tls.is_some()));
            let guarded = pages.layer(from_fn_with_state(Arc::clone(&sign_ins), admit));
            sign_in::router(sign_ins).fallback_service(guarded)
        }
        None if settings.allow_insecure || settings.tls.is_some() => {
            pages.layer(Extension(Caller::anonymous()))
        }
        None => pages
            .layer(Extension(Caller::anonymous()))
            .layer(from_fn(require_loopback_host)),
    };
    if settings
        .tls
        .as_ref()
        .is_some_and(|tls| tls.require_client_certificate)
    {
        pages = pages.layer(from_fn(require_certificate));
    }
    pages
        .route("/livez", get(async || probe(None)))
        .route(
            "/readyz",
            get(async |State(runtime): State<Arc<Runtime>>| probe(runtime.problem()))
                .with_state(Arc::clone(runtime)),
        )
        .route("/leaderz", get(leads).with_state(Arc::clone(runtime)))
        .layer(map_response(harden))
}

async fn leads(State(runtime): State<Arc<Runtime>>) -> Response {
    probe(
        runtime
            .check_leader()
            .err()
            .map(|refusal| refusal.to_string()),
    )
}

fn probe(problem: Option<String>) -> Response {
    match problem {
        None => "ok\n".into_response(),
        Some(problem) => (StatusCode::SERVICE_UNAVAILABLE, problem + "\n").into_response(),
    }
}

async fn metrics(State(scraper): State<Option<Scraper>>) -> Response {
    let Some(scraper) = scraper else {
        return (StatusCode::NOT_FOUND, "telemetry.metrics is off\n").into_response();
    };
    match tokio::task::spawn_blocking(move || scraper.text()).await {
        Ok(Ok(text)) => ([(CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        _ => (
            StatusCode::INTERNAL_SERVER_ERROR,
            "the metrics could not be gathered\n",
        )
            .into_response(),
    }
}

async fn admit(
    State(sign_ins): State<Arc<SignIns>>,
    Extension(peer): Extension<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let credentials = match sign_ins.find(request.headers()) {
        Some(hash) => Ok(Credentials::Token(hash)),
        None => Credentials::read(request.headers(), peer.certificate_names.as_ref()),
    };
    match credentials.and_then(|credentials| sign_ins.access.admit(&credentials, Allowed::Readers))
    {
        Ok(caller) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(denial) => turn_away(&request, &peer, &denial),
    }
}

/// A person is sent to the sign-in page; a program is told why.
fn turn_away(request: &Request, peer: &Peer, denial: &Denial) -> Response {
    let accepted = request
        .headers()
        .get(ACCEPT)
        .and_then(|types| types.to_str().ok());
    if accepted.is_some_and(|types| types.contains("text/html")) {
        return Redirect::to(sign_in::PATH).into_response();
    }
    // A browser that has not signed in yet also asks for icons, which is not worth a warning.
    if !matches!(denial, Denial::NoCredentials) {
        denial.log("HTTP", Some(peer.address));
    }
    (
        StatusCode::UNAUTHORIZED,
        [(WWW_AUTHENTICATE, "Bearer")],
        format!("{denial}\n"),
    )
        .into_response()
}

async fn require_certificate(
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Response {
    match peer.certificate_names {
        Some(_) => next.run(request).await,
        None => (
            StatusCode::FORBIDDEN,
            "this server needs a client certificate\n",
        )
            .into_response(),
    }
}

/// Without this, any web page could read an open server by pointing a name of its own at loopback.
async fn require_loopback_host(request: Request, next: Next) -> Response {
    let header = || {
        request
            .headers()
            .get(HOST)
            .and_then(|host| Authority::try_from(host.as_bytes()).ok())
    };
    let is_loopback = request
        .uri()
        .authority()
        .cloned()
        .or_else(header)
        .is_none_or(|authority| {
            let host = authority.host().trim_matches(['[', ']']);
            host.eq_ignore_ascii_case("localhost")
                || host
                    .parse()
                    .is_ok_and(|address: IpAddr| address.is_loopback())
        });
    if is_loopback {
        return next.run(request).await;
    }
    (
        StatusCode::FORBIDDEN,
        "without access control, this server answers only to localhost or a loopback address\n",
    )
        .into_response()
}

async fn harden(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(X_FRAME_OPTIONS, HeaderValue::from_static("DENY"));
    response
}
