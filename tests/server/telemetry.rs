//! Logs, traces and metrics, as a collector and a scraper see them.

use std::collections::BTreeSet;

use clearing_engine::proto::v1::*;
use opentelemetry_proto::tonic::metrics::v1::metric::Data;
use tonic::Request;
use tonic::transport::Identity;

use crate::arbitrary::examples;
use crate::collector::Collector;
use crate::eventually;
use crate::http::{self, metric};
use crate::pki::Authority;
use crate::support::feed::{Feed, buy};
use crate::support::{Options, Server, market};

const TRACE: &str = "0af7651916cd43dd8448eb211c80319c";
const PARENT: &str = "b7ad6b7169203331";

fn traced<T>(flags: &str, message: T) -> Request<T> {
    let mut request = Request::new(message);
    request.metadata_mut().insert(
        "traceparent",
        format!("00-{TRACE}-{PARENT}-{flags}").parse().unwrap(),
    );
    request
}

fn exporting_to(port: u16) -> Options {
    Options::default().set(
        "telemetry.otlp_endpoint",
        format!("http://127.0.0.1:{port}"),
    )
}

/// Stops the server, which flushes its spans, and gives each as its path from the caller's span or from a root.
fn paths(server: &mut Server, collector: &Collector) -> Vec<String> {
    assert!(tokio::task::block_in_place(|| server.stop()).success());
    let spans = collector.spans.lock();
    let mut paths: Vec<_> = spans
        .iter()
        .map(|span| {
            let parent_of = |child: &&opentelemetry_proto::tonic::trace::v1::Span| {
                spans.iter().find(|other| {
                    other.span_id == child.parent_span_id && other.trace_id == child.trace_id
                })
            };
            let line: Vec<_> = std::iter::successors(Some(span), parent_of).collect();
            let top = line.last().unwrap();
            let is_continued = (hex::encode(&top.trace_id), hex::encode(&top.parent_span_id))
                == (TRACE.to_owned(), PARENT.to_owned());
            let names = line
                .iter()
                .rev()
                .filter_map(|span| span.name.rsplit('/').next());
            is_continued
                .then_some("caller")
                .into_iter()
                .chain(names)
                .collect::<Vec<_>>()
                .join(" > ")
        })
        .collect();
    paths.sort();
    paths
}

#[tokio::test(flavor = "multi_thread")]
async fn a_trace_continues_the_callers_through_decide_journal_and_publish() {
    let collector = Collector::start(None);
    let mut server =
        Server::start_with(exporting_to(collector.port).set("telemetry.trace_ratio", 0));
    server.apply(market::assets()).await;
    let session = market::session(&[("GAS", 101.0), ("GOLD", 101.0), ("OIL", 101.0)]);
    server
        .sessions()
        .run_session(traced("01", session))
        .await
        .unwrap();
    server
        .admin()
        .get_status(traced("01", GetStatusRequest::default()))
        .await
        .unwrap();
    server
        .bounds()
        .shift(traced("00", market::shift("OIL", Direction::Up)))
        .await
        .unwrap();

    let expected = [
        "caller > GetStatus",
        "caller > RunSession",
        "caller > RunSession > decide",
        "caller > RunSession > decide > settle",
        "caller > RunSession > decide > settle",
        "caller > RunSession > decide > settle",
        "caller > RunSession > journal",
        "caller > RunSession > publish",
    ];
    assert_eq!(paths(&mut server, &collector), expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_context_commands_and_timers_are_traced_and_reads_are_not() {
    let collector = Collector::start(None);
    let mut server = Server::start_with(exporting_to(collector.port));
    server.apply(market::assets()).await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    server.advance(120).await;
    server.read_bounds("OIL").await;

    let paths = paths(&mut server, &collector);
    let roots: BTreeSet<_> = paths
        .iter()
        .filter_map(|path| path.split(' ').next())
        .collect();
    assert_eq!(
        Vec::from_iter(roots),
        ["AdvanceClock", "ApplyReferenceData", "Shift"],
        "{paths:?}"
    );
    assert!(
        paths.iter().any(|path| path.ends_with("timer > journal")),
        "{paths:?}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn metrics_reach_a_collector_over_tls() {
    let (authority, file) = (Authority::new(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, authority.pem()).unwrap();
    let issued = authority.issue(&["localhost"]);
    let collector = Collector::start(Some(Identity::from_pem(issued.certificate, issued.key)));
    let options = Options::default()
        .set(
            "telemetry.otlp_endpoint",
            format!("https://localhost:{}", collector.port),
        )
        .set("telemetry.otlp_ca_file", file.path().display())
        .set("telemetry.export_interval", "100ms");
    let server = Server::start_with(options);
    server.apply(market::assets()).await;

    let has_one_commit = |metric: &opentelemetry_proto::tonic::metrics::v1::Metric| {
        metric.name == "clearing.commit.duration"
            && matches!(&metric.data, Some(Data::Histogram(times)) if times.data_points[0].count == 1)
    };
    eventually("the commit was exported", async || {
        collector.metrics.lock().iter().any(has_one_commit)
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_collector_that_never_answers_holds_up_no_call_and_no_stop() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut server = Server::start_with(
        exporting_to(silent.local_addr().unwrap().port()).set("telemetry.export_interval", "10ms"),
    );
    // More spans than the queue holds: a server that waited for room would never finish.
    let reads = (0..16).map(|_| async {
        for _ in 0..600 {
            server
                .admin()
                .get_status(traced("01", GetStatusRequest::default()))
                .await
                .unwrap();
        }
    });
    futures_util::future::join_all(reads).await;
    server.apply(market::assets()).await;
    eventually("both failures were logged", async || {
        server
            .log()
            .matches("exports to the collector are failing")
            .count()
            == 2
    })
    .await;
    assert!(tokio::task::block_in_place(|| server.stop()).success());
    assert!(!server.log().contains("panicked"));
}

/// A server that has done a little of everything, and its metrics.
async fn busy_metrics() -> String {
    let server = Server::start_with(
        Options::default()
            .with_http()
            .set("volatility.continual_refits", false),
    );
    server.apply(market::assets()).await;
    server
        .sessions()
        .run_session(market::session(&[
            ("GAS", 100.0),
            ("GOLD", 100.0),
            ("OIL", 100.0),
        ]))
        .await
        .unwrap();
    server
        .volatility()
        .apply_series(examples::series())
        .await
        .unwrap();
    server
        .volatility()
        .refit_curves(examples::refit())
        .await
        .unwrap();
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    server
        .bounds()
        .shift(market::shift("TIN", Direction::Up))
        .await
        .unwrap_err();
    server
        .overrides()
        .propose(market::margin_override("GAS", ["0.2", "0.25", "0.3"]))
        .await
        .unwrap();
    let _events = server
        .events()
        .subscribe(SubscribeRequest::default())
        .await
        .unwrap();
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![buy(1, "GAS1", 99)]).await;
    server.advance(7).await;
    http::get(&server, "/metrics").body
}

#[tokio::test]
async fn the_metrics_tell_what_happened() {
    let text = busy_metrics().await;
    let expected = [
        (
            r#"clearing_rpc_duration_seconds_count{code="OK",method="clearing.v1.BoundsService/Shift"}"#,
            1,
        ),
        (
            r#"clearing_rpc_duration_seconds_count{code="NOT_FOUND",method="clearing.v1.BoundsService/Shift"}"#,
            1,
        ),
        (
            r#"clearing_decision_duration_seconds_count{command="run_session"}"#,
            1,
        ),
        (r#"clearing_records_total{command="shift"}"#, 1),
        (r#"clearing_shifts_total{cause="request"}"#, 1),
        (r#"clearing_shifts_total{cause="monitoring"}"#, 0),
        (r#"clearing_assets{state="halted"}"#, 1),
        (r#"clearing_assets{state="trading"}"#, 2),
        (r#"clearing_proposals{state="proposed"}"#, 1),
        (r#"clearing_feed_trusted{segment="derivatives"}"#, 1),
        (r#"clearing_feed_age_seconds{segment="derivatives"}"#, 7),
        (r#"clearing_feed_resting_orders{segment="derivatives"}"#, 1),
        (r#"clearing_curve_inside_ratio{asset="OIL"}"#, 1),
        ("clearing_refitted_series_total", 1),
        ("clearing_halts_total", 1),
        ("clearing_subscribers", 1),
        ("clearing_leader", 1),
        ("clearing_ready", 1),
    ];
    for (series, value) in expected {
        assert_eq!(
            metric(&text, series),
            Some(value.into()),
            "{series} in\n{text}"
        );
    }
}

#[tokio::test]
async fn the_alerts_and_the_manual_name_the_metrics_that_there_are() {
    let (text, manual) = (
        busy_metrics().await,
        include_str!("../../docs/operations.md"),
    );
    let rules = include_str!("../../monitoring/alerts.yaml");
    for name in rules
        .split(|letter: char| !letter.is_ascii_lowercase() && letter != '_')
        .filter(|word| word.starts_with("clearing_"))
    {
        assert!(text.contains(&format!("\n{name}")), "an alert reads {name}");
    }
    let metrics = text
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let alerts = rules
        .lines()
        .filter_map(|line| line.trim().strip_prefix("- alert: "));
    for name in metrics.chain(alerts) {
        assert!(
            manual.contains(&format!("`{name}`")),
            "the manual lacks {name}"
        );
    }
}

#[tokio::test]
async fn a_log_line_is_one_line_whatever_a_caller_sends() {
    let request_id = "one\ntwo\u{1b}[31m\"";
    for format in ["text", "json"] {
        let server = Server::start_with(
            Options::default()
                .set("log.format", format)
                .set("log.level", "debug"),
        );
        let request = ApplyReferenceDataRequest {
            request_id: request_id.to_owned(),
            assets: market::assets(),
            ..Default::default()
        };
        server
            .reference_data()
            .apply_reference_data(request)
            .await
            .unwrap();
        let log = server.log();
        let line = log.lines().find(|line| line.contains("committed")).unwrap();
        assert!(line.contains("two") && !log.contains('\u{1b}'), "{log}");
        if format == "json" {
            let event: serde_json::Value = serde_json::from_str(line).unwrap();
            assert_eq!(
                (&event["request_id"], &event["sequence"]),
                (&request_id.into(), &1.into())
            );
        }
    }
}
