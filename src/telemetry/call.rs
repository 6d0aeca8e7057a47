//! One gRPC call's span and duration.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use http::HeaderMap;
use opentelemetry::propagation::{Extractor, TextMapPropagator};
use opentelemetry::trace::TraceContextExt;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tonic::Code;
use tracing::field::Empty;
use tracing::{Span, info_span};
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::metrics;

static IS_TRACING: AtomicBool = AtomicBool::new(false);

pub(super) fn set_tracing(is_on: bool) {
    IS_TRACING.store(is_on, Ordering::Relaxed);
}

/// A call under way. It is measured when it is dropped, so one that its caller gave up on counts too.
pub(crate) struct Call {
    method: &'static str,
    started: Instant,
    span: Span,
    code: Code,
}

impl Call {
    pub(crate) fn start(method: &'static str, is_command: bool, headers: &HeaderMap) -> Self {
        let span = IS_TRACING
            .load(Ordering::Relaxed)
            .then(|| open_span(method, is_command, headers))
            .flatten();
        Self {
            method,
            started: Instant::now(),
            span: span.unwrap_or_else(Span::none),
            code: Code::Cancelled,
        }
    }

    pub(crate) fn span(&self) -> &Span {
        &self.span
    }

    pub(crate) fn finish(mut self, code: Code) {
        self.code = code;
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let code = code_name(self.code);
        metrics::record_call(self.method, code, self.started.elapsed());
        self.span.record("rpc.response.status_code", code);
        if matches!(
            self.code,
            Code::Unknown | Code::Internal | Code::Unavailable | Code::DataLoss
        ) {
            self.span
                .set_status(opentelemetry::trace::Status::error(code));
        }
    }
}

/// A command always has a span, which the sampler may leave out. A read has one only if its caller is tracing it.
fn open_span(method: &'static str, is_command: bool, headers: &HeaderMap) -> Option<Span> {
    let parent = headers
        .contains_key("traceparent")
        .then(|| TraceContextPropagator::new().extract(&Headers(headers)));
    if !is_command
        && !parent
            .as_ref()
            .is_some_and(|parent| parent.span().span_context().is_sampled())
    {
        return None;
    }
    let span = info_span!(
        parent: None,
        "call",
        otel.name = method,
        otel.kind = "server",
        rpc.system.name = "grpc",
        rpc.method = method,
        rpc.response.status_code = Empty,
        caller = Empty,
    );
    if let Some(parent) = parent {
        let _ = span.set_parent(parent);
    }
    Some(span)
}

struct Headers<'a>(&'a HeaderMap);

impl Extractor for Headers<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.to_str().ok()
    }

    fn keys(&self) -> Vec<&str> {
        self.0.keys().map(http::HeaderName::as_str).collect()
    }
}

/// The name that gRPC's specification gives a code.
fn code_name(code: Code) -> &'static str {
    match code {
        Code::Ok => "OK",
        Code::Cancelled => "CANCELLED",
        Code::Unknown => "UNKNOWN",
        Code::InvalidArgument => "INVALID_ARGUMENT",
        Code::DeadlineExceeded => "DEADLINE_EXCEEDED",
        Code::NotFound => "NOT_FOUND",
        Code::AlreadyExists => "ALREADY_EXISTS",
        Code::PermissionDenied => "PERMISSION_DENIED",
        Code::ResourceExhausted => "RESOURCE_EXHAUSTED",
        Code::FailedPrecondition => "FAILED_PRECONDITION",
        Code::Aborted => "ABORTED",
        Code::OutOfRange => "OUT_OF_RANGE",
        Code::Unimplemented => "UNIMPLEMENTED",
        Code::Internal => "INTERNAL",
        Code::Unavailable => "UNAVAILABLE",
        Code::DataLoss => "DATA_LOSS",
        Code::Unauthenticated => "UNAUTHENTICATED",
    }
}
