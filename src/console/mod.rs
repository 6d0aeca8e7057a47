//! The read-only web console: the files under `web/`, built into the binary, and the JSON that they draw.
//!
//! A page asks for its view once a second. A view is one state of the market, made of the API's own
//! messages. Access control belongs to the server that mounts this router.

mod concerns;
mod day;
mod margin;
mod views;

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{Query, State};
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use http::{HeaderValue, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use tonic::{Code, Request, Status};

use self::day::DayLog;
use self::views::Scene;
use crate::api::{Api, computing};
use crate::engine::Caller;
use crate::market::Fault;
use crate::plot;
use crate::proto::v1::GetStatusRequest;
use crate::proto::v1::admin_service_server::AdminService;
use crate::proto::v1::history_service_server::HistoryService;
use crate::runtime::Runtime;

/// Nothing is loaded from elsewhere, nothing inline runs, and no string can be parsed as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'self'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const SVG: &str = "image/svg+xml";

macro_rules! files {
    ($($name:literal: $media_type:expr,)*) => {
        [$((concat!("/console/", $name), $media_type, include_str!(concat!("web/", $name))),)*]
    };
}

/// Each file's path, media type and content.
const FILES: &[(&str, &str, &str)] = &files![
    "icon.svg": SVG,
    "charts.css": CSS,
    "margin.css": CSS,
    "page.css": CSS,
    "table.css": CSS,
    "asset.js": SCRIPT,
    "choices.js": SCRIPT,
    "concerns.js": SCRIPT,
    "dom.js": SCRIPT,
    "explanation.js": SCRIPT,
    "format.js": SCRIPT,
    "main.js": SCRIPT,
    "margin.js": SCRIPT,
    "market.js": SCRIPT,
    "parts.js": SCRIPT,
    "proposals.js": SCRIPT,
    "rates.js": SCRIPT,
    "status.js": SCRIPT,
    "table.js": SCRIPT,
    "term-structure.js": SCRIPT,
    "time-line.js": SCRIPT,
    "volatility.js": SCRIPT,
];

struct Console {
    runtime: Arc<Runtime>,
    api: Api,
    day_log: DayLog,
}

type Shared = State<Arc<Console>>;
type Answer = Result<Response, Problem>;

/// The console's routes. Each request must carry its [`Caller`].
pub(crate) fn router(runtime: &Arc<Runtime>, history: Arc<dyn HistoryService>) -> Router {
    let console = Console {
        runtime: Arc::clone(runtime),
        api: Api::new(runtime),
        day_log: DayLog::new(history),
    };
    let page = ("/", HTML, include_str!("web/index.html"));
    let files = FILES.iter().copied().chain([page]).fold(
        Router::new(),
        |router, (path, media_type, content)| {
            router.route(
                path,
                get(async move || ([(CONTENT_TYPE, media_type)], content)),
            )
        },
    );
    files
        .route("/console/views/market", get(market))
        .route("/console/views/asset", get(asset))
        .route("/console/views/volatility", get(volatility))
        .route("/console/views/rates", get(rates))
        .route("/console/views/margin", post(margin))
        .route("/console/smile.svg", get(smile))
        .layer(map_response(restrict))
        .with_state(Arc::new(console))
}

#[derive(Deserialize)]
struct Subject {
    code: String,
}

async fn market(State(console): Shared, Extension(caller): Extension<Caller>) -> Answer {
    let scene = console.scene()?;
    let day = console.day_log.read(&scene).await;
    console
        .show(caller, scene, move |scene| Ok(scene.market(&day)))
        .await
}

async fn asset(
    State(console): Shared,
    Extension(caller): Extension<Caller>,
    Query(subject): Query<Subject>,
) -> Answer {
    let scene = console.scene()?;
    let day = console.day_log.read(&scene).await;
    console
        .show(caller, scene, move |scene| scene.asset(&subject.code, &day))
        .await
}

async fn volatility(State(console): Shared, Extension(caller): Extension<Caller>) -> Answer {
    console
        .show(caller, console.scene()?, |scene| Ok(scene.volatility()))
        .await
}

async fn rates(State(console): Shared, Extension(caller): Extension<Caller>) -> Answer {
    console
        .show(caller, console.scene()?, |scene| Ok(scene.rates()))
        .await
}

/// It is a POST only to keep positions out of addresses and logs; it changes nothing.
async fn margin(
    State(console): Shared,
    Extension(caller): Extension<Caller>,
    Query(choices): Query<margin::Choices>,
    pasted: Bytes,
) -> Answer {
    let view = move |scene: &Scene| Ok(scene.margin(&choices, &pasted));
    console.show(caller, console.scene()?, view).await
}

async fn smile(State(console): Shared, Query(subject): Query<Subject>) -> Answer {
    let state = console.scene()?.state;
    let draw = move || Ok(plot::smile(state.series("code", &subject.code)?.1.curve()));
    build(SVG, draw).await
}

impl Console {
    fn scene(&self) -> Result<Scene, Status> {
        Ok(Scene {
            state: self.runtime.current()?,
            now: self.runtime.now(),
            runtime: Arc::clone(&self.runtime),
        })
    }

    /// Answers with a page's view, and the frame that every page has.
    async fn show(
        &self,
        caller: Caller,
        scene: Scene,
        view: impl FnOnce(&Scene) -> Result<Value, Fault> + Send + 'static,
    ) -> Answer {
        let server = self
            .api
            .get_status(Request::new(GetStatusRequest::default()))
            .await?
            .into_inner();
        let write = move || {
            Ok(json!({"frame": scene.frame(server, &caller), "view": view(&scene)?}).to_string())
        };
        build("application/json", write).await
    }
}

/// Takes its turn with the API's heavy reads, so that open browsers cannot crowd out the feed or commands.
async fn build(
    media_type: &'static str,
    work: impl FnOnce() -> Result<String, Fault> + Send + 'static,
) -> Answer {
    let content = computing(work).await?.map_err(Status::from)?;
    Ok(([(CONTENT_TYPE, media_type)], content).into_response())
}

/// A refusal in the API's own words, as plain text.
struct Problem(Status);

impl From<Status> for Problem {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let code = match self.0.code() {
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::InvalidArgument => StatusCode::BAD_REQUEST,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        (code, self.0.message().to_owned()).into_response()
    }
}

async fn restrict(mut response: Response) -> Response {
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY),
        (CACHE_CONTROL, "no-store"),
        (REFERRER_POLICY, "same-origin"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
