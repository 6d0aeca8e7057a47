//! How a browser gets in: it shows a token once, and is given a cookie that is good only for reading pages.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::extract::{DefaultBodyLimit, State};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, COOKIE, SET_COOKIE};
use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use serde::Deserialize;

use crate::api::access::{Access, Allowed, Credentials, TokenHash, new_token};
use crate::server::listener::Peer;

pub(super) const PATH: &str = "/sign-in";
const COOKIE_PREFIX: &str = "clearing_sign_in=";
const LIFETIME: Duration = Duration::from_hours(12);
/// Browsers signed in with one token; one more signs the oldest out.
const MAX_SIGN_INS: usize = 32;
const MAX_FORM_BYTES: usize = 4_096;

/// The browsers that are signed in.
pub(super) struct SignIns {
    pub(super) access: Arc<Access>,
    is_tls: bool,
    /// Oldest first.
    open: Mutex<VecDeque<SignIn>>,
}

struct SignIn {
    cookie: TokenHash,
    /// Checked again for each page, so that revoking a token signs its browsers out.
    token: TokenHash,
    since: Instant,
}

impl SignIns {
    pub(super) fn new(access: Arc<Access>, is_tls: bool) -> Self {
        Self {
            access,
            is_tls,
            open: Mutex::default(),
        }
    }

    /// The token that this browser signed in with.
    pub(super) fn find(&self, headers: &HeaderMap) -> Option<TokenHash> {
        let cookie = read_cookie(headers)?;
        let open = self.open.lock();
        open.iter()
            .find(|sign_in| sign_in.cookie == cookie && sign_in.since.elapsed() < LIFETIME)
            .map(|sign_in| sign_in.token)
    }

    fn add(&self, cookie: TokenHash, token: TokenHash) {
        let mut open = self.open.lock();
        open.retain(|sign_in| sign_in.since.elapsed() < LIFETIME);
        let same_token: Vec<_> = (0..open.len())
            .filter(|&index| open[index].token == token)
            .collect();
        if same_token.len() >= MAX_SIGN_INS {
            open.remove(same_token[0]);
        }
        open.push_back(SignIn {
            cookie,
            token,
            since: Instant::now(),
        });
    }

    fn redirect_with_cookie(&self, path: &str, value: &str, lifetime: Duration) -> Response {
        let secure = if self.is_tls { "; Secure" } else { "" };
        let cookie = format!(
            "{COOKIE_PREFIX}{value}; Path=/; Max-Age={}; HttpOnly; SameSite=Strict{secure}",
            lifetime.as_secs()
        );
        ([(SET_COOKIE, cookie)], Redirect::to(path)).into_response()
    }
}

fn read_cookie(headers: &HeaderMap) -> Option<TokenHash> {
    let mut cookies = headers
        .get_all(COOKIE)
        .iter()
        .filter_map(|header| header.to_str().ok())
        .flat_map(|header| header.split(';'));
    cookies
        .find_map(|cookie| cookie.trim().strip_prefix(COOKIE_PREFIX))
        .map(TokenHash::of)
}

pub(super) fn router(sign_ins: Arc<SignIns>) -> Router {
    Router::new()
        .route(PATH, get(async || page(StatusCode::OK, "")).post(sign_in))
        .route("/sign-out", post(sign_out))
        .route_layer(DefaultBodyLimit::max(MAX_FORM_BYTES))
        .with_state(sign_ins)
}

fn page(status: StatusCode, problem: &'static str) -> Response {
    let policy = "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'";
    let html = include_str!("sign_in.html").replace("{problem}", problem);
    (
        status,
        [
            (CONTENT_SECURITY_POLICY, policy),
            (CACHE_CONTROL, "no-store"),
        ],
        Html(html),
    )
        .into_response()
}

#[derive(Default, Deserialize)]
struct Form {
    token: String,
}

async fn sign_in(
    State(sign_ins): State<Arc<SignIns>>,
    Extension(peer): Extension<Peer>,
    body: Bytes,
) -> Response {
    let form: Form = serde_urlencoded::from_bytes(&body).unwrap_or_default();
    let token = TokenHash::of(form.token.trim());
    let admitted = sign_ins
        .access
        .admit(&Credentials::Token(token), Allowed::Readers);
    let Ok(caller) = admitted.inspect_err(|denial| denial.log(PATH, Some(peer.address))) else {
        return page(
            StatusCode::UNAUTHORIZED,
            "This server does not know that token, or it has expired.",
        );
    };
    let Ok(cookie) = new_token() else {
        return page(
            StatusCode::SERVICE_UNAVAILABLE,
            "The server has no source of random numbers.",
        );
    };
    sign_ins.add(TokenHash::of(&cookie), token);
    tracing::info!(caller = caller.name, address = %peer.address, "signed in to the console");
    sign_ins.redirect_with_cookie("/", &cookie, LIFETIME)
}

async fn sign_out(State(sign_ins): State<Arc<SignIns>>, headers: HeaderMap) -> Response {
    let cookie = read_cookie(&headers);
    sign_ins
        .open
        .lock()
        .retain(|sign_in| Some(sign_in.cookie) != cookie);
    sign_ins.redirect_with_cookie(PATH, "", Duration::ZERO)
}
