//! Logs, traces and metrics.
//!
//! Exports leave from threads of their own, through bounded queues that drop what does not fit, so
//! a dead collector never slows a call.

mod call;
mod export;
pub(crate) mod metrics;
mod settings;
mod throttle;
mod watched;

use std::error::Error;
use std::io::{self, IsTerminal};
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::metrics::MeterProvider;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithExportConfig, WithTonicConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::metrics::{PeriodicReader, SdkMeterProvider};
use opentelemetry_sdk::trace::{
    BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracerProvider,
};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::{FilterExt, Targets, filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

pub(crate) use self::call::Call;
use self::export::{Export, Signal};
use self::settings::LogFormat;
pub(crate) use self::settings::{LogSettings, TelemetrySettings};
pub(crate) use self::throttle::Throttle;
use self::watched::Watched;

const SERVICE_NAME: &str = env!("CARGO_PKG_NAME");
const CRATE: &str = env!("CARGO_CRATE_NAME");
/// How long a stop waits for the last exports.
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
/// Spans that may wait to be exported; more are dropped.
const MAX_QUEUED_SPANS: usize = 8_192;

/// The process's telemetry.
pub(crate) struct Telemetry {
    metrics: Option<(SdkMeterProvider, Scraper)>,
    traces: Option<SdkTracerProvider>,
}

/// Gathers the metrics for `/metrics`.
#[derive(Clone)]
pub(crate) struct Scraper(prometheus::Registry);

impl Scraper {
    /// The metrics in Prometheus's text format. This may wait for the feed's batch in hand.
    pub(crate) fn text(&self) -> prometheus::Result<String> {
        prometheus::TextEncoder::new().encode_to_string(&self.0.gather())
    }
}

impl Telemetry {
    /// Starts logging, measuring and exporting, inside a tokio runtime. It does not wait for the collector.
    pub(crate) fn start(
        log: &LogSettings,
        settings: &TelemetrySettings,
    ) -> Result<Self, Box<dyn Error>> {
        let mut causes = Vec::new();
        let [spans, measures] = [Signal::Traces, Signal::Metrics].map(|signal| {
            Export::plan(signal, settings, |name| std::env::var(name).ok())
                .map_err(|cause| causes.push((signal, cause)))
                .unwrap_or_default()
        });
        let resource = resource();
        let traces = spans
            .map(|export| start_traces(settings, export, resource.clone()))
            .transpose()?;
        let metrics = settings
            .metrics
            .then(|| start_metrics(measures, resource))
            .transpose()?;
        subscribe(log, traces.as_ref());
        for (signal, cause) in causes {
            tracing::warn!(?signal, cause, "nothing is sent to the collector");
        }
        Ok(Self { metrics, traces })
    }

    /// What instruments are made with, if metrics are on.
    pub(crate) fn meter(&self) -> Option<opentelemetry::metrics::Meter> {
        let (provider, _) = self.metrics.as_ref()?;
        Some(provider.meter(SERVICE_NAME))
    }

    pub(crate) fn scraper(&self) -> Option<Scraper> {
        self.metrics.as_ref().map(|(_, scraper)| scraper.clone())
    }

    /// Sends what is still queued. This blocks, for a few seconds if the collector is dead.
    pub(crate) fn stop(self) {
        let Self { metrics, traces } = self;
        std::thread::scope(|scope| {
            scope.spawn(|| traces.map(|provider| provider.shutdown_with_timeout(STOP_TIMEOUT)));
            scope.spawn(|| {
                metrics.map(|(provider, _)| provider.shutdown_with_timeout(STOP_TIMEOUT))
            });
        });
    }
}

/// Names this process, leaving whatever OpenTelemetry's standard variables say in force.
fn resource() -> Resource {
    let detected = Resource::builder().build();
    let is_given = |attribute: &KeyValue| {
        detected
            .get(&attribute.key)
            .is_some_and(|value| !value.as_str().starts_with("unknown_service"))
    };
    let defaults = [
        KeyValue::new("service.name", SERVICE_NAME),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        // Replicas that shared an identity would overwrite each other's metrics.
        KeyValue::new("service.instance.id", uuid::Uuid::new_v4().to_string()),
    ];
    Resource::builder()
        .with_attributes(
            defaults
                .into_iter()
                .filter(|attribute| !is_given(attribute)),
        )
        .build()
}

fn start_traces(
    settings: &TelemetrySettings,
    export: Export,
    resource: Resource,
) -> Result<SdkTracerProvider, Box<dyn Error>> {
    let exporter = SpanExporter::builder()
        .with_tonic()
        .with_channel(export.endpoint.connect_lazy())
        .with_timeout(export.timeout)
        .build()?;
    let mut batches = BatchConfigBuilder::default().with_scheduled_delay(export.interval);
    if std::env::var_os("OTEL_BSP_MAX_QUEUE_SIZE").is_none() {
        batches = batches.with_max_queue_size(MAX_QUEUED_SPANS);
    }
    // Left alone, the library follows `OTEL_TRACES_SAMPLER`.
    let mut provider = SdkTracerProvider::builder();
    if let Some(ratio) = settings.trace_ratio {
        let root = Box::new(Sampler::TraceIdRatioBased(ratio));
        provider = provider.with_sampler(Sampler::ParentBased(root));
    }
    let provider = provider.with_resource(resource).with_span_processor(
        BatchSpanProcessor::builder(Watched::new(exporter))
            .with_batch_config(batches.build())
            .build(),
    );
    Ok(provider.build())
}

fn start_metrics(
    export: Option<Export>,
    resource: Resource,
) -> Result<(SdkMeterProvider, Scraper), Box<dyn Error>> {
    let registry = prometheus::Registry::new();
    let scraped = opentelemetry_prometheus::exporter()
        .with_registry(registry.clone())
        .scope_info_enabled(false)
        .build()?;
    let mut builder = SdkMeterProvider::builder()
        .with_resource(resource)
        .with_reader(scraped);
    if let Some(export) = export {
        let exporter = MetricExporter::builder()
            .with_tonic()
            .with_channel(export.endpoint.connect_lazy())
            .with_timeout(export.timeout)
            .build()?;
        builder = builder.with_reader(
            PeriodicReader::builder(Watched::new(exporter))
                .with_interval(export.interval)
                .build(),
        );
    }
    let provider = builder.build();
    metrics::register(&provider.meter(SERVICE_NAME));
    Ok((provider, Scraper(registry)))
}

/// Sends events to standard error and spans to the collector. With no collector, spans cost nothing.
fn subscribe(log: &LogSettings, traces: Option<&SdkTracerProvider>) {
    // Libraries stay at warnings: at finer levels they log headers, which hold tokens.
    let level = LevelFilter::from(log.level);
    let events = Targets::new()
        .with_target(CRATE, level)
        .with_default(level.min(LevelFilter::WARN))
        .and(filter_fn(|metadata| metadata.is_event()).with_max_level_hint(level));
    let lines = fmt::layer()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    let lines = match log.format {
        LogFormat::Text => lines
            .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
            .boxed(),
        LogFormat::Json => lines
            .json()
            .flatten_event(true)
            .with_current_span(false)
            .with_span_list(false)
            .boxed(),
    };
    let spans = traces.map(|provider| {
        let layer = tracing_opentelemetry::layer()
            .with_tracer(provider.tracer(SERVICE_NAME))
            .with_location(false)
            .with_target(false)
            .with_tracked_inactivity(false);
        layer.with_filter(Targets::new().with_target(CRATE, LevelFilter::INFO))
    });
    let logs = tracing_subscriber::registry().with(lines.with_filter(events));
    // Not an optional layer: an absent one claims an interest in every span, HTTP/2's included,
    // which doubles the cost of a read. A program that has a subscriber already keeps it.
    let _ = match spans {
        Some(spans) => logs.with(spans).try_init(),
        None => logs.try_init(),
    };
    call::set_tracing(traces.is_some());
}
