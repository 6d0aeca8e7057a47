//! The engine as its callers meet it: the real server, over gRPC, on a simulated clock.

#![allow(clippy::unwrap_used)]

mod additions;
mod attendance;
mod concerns;
mod events;
mod expiry;
mod feed;
mod halts;
mod monitoring;
mod notice;
mod overrides;
mod reference_data;
mod replacement;
mod schedule;
mod sessions;
mod simulation;
#[path = "../support/mod.rs"]
mod support;
mod way_back;

use clearing_engine::proto::v1::{EventKind, SubscribeRequest, SubscribeResponse, event};
use tonic::{Code, Status, Streaming};
use tonic_types::StatusExt;

use self::support::Server;

/// Checks a refusal's code, and that each of `faults` is in exactly one of its violations.
#[track_caller]
fn assert_refused<T: std::fmt::Debug>(reply: Result<T, Status>, code: Code, faults: &[&str]) {
    let status = reply.unwrap_err();
    let violations = status
        .get_details_bad_request()
        .map(|request| request.field_violations)
        .unwrap_or_default();
    let found: Vec<_> = violations
        .into_iter()
        .map(|violation| violation.description)
        .collect();
    assert_eq!(
        (status.code(), found.len()),
        (code, faults.len()),
        "{found:#?}"
    );
    for fault in faults {
        assert_eq!(
            found.iter().filter(|found| found.contains(fault)).count(),
            1,
            "{fault:?} in {found:#?}"
        );
    }
}

async fn subscribe(server: &Server, after_sequence: Option<u64>) -> Streaming<SubscribeResponse> {
    server
        .events()
        .subscribe(SubscribeRequest {
            after_sequence,
            kinds: (1..)
                .take_while(|&kind| EventKind::try_from(kind).is_ok())
                .collect(),
            ..Default::default()
        })
        .await
        .unwrap()
        .into_inner()
}

/// What has been published, besides concerns, since a sequence number, as lines such as `14:03:00 halt OIL`.
async fn published_since(server: &Server, sequence: u64) -> Vec<String> {
    let (head, mut stream) = (
        server.status().await.sequence,
        subscribe(server, Some(sequence)).await,
    );
    let (mut lines, mut reached) = (Vec::new(), sequence);
    while reached < head {
        let part = stream.message().await.unwrap().unwrap();
        let time = support::time_of(part.time)
            .in_tz("Europe/Moscow")
            .unwrap()
            .time();
        let is_concerns = |event: &&clearing_engine::proto::v1::Event| {
            matches!(event.body, Some(event::Body::Concerns(_)))
        };
        for event in part
            .events
            .iter()
            .filter(|event| !is_concerns(event) && !is_working(event))
        {
            lines.push(
                format!(
                    "{time} {} {}",
                    name_of(event.body.as_ref().unwrap()),
                    event.asset
                )
                .trim_end()
                .to_owned(),
            );
        }
        reached = part.sequence;
    }
    lines
}

fn name_of(body: &event::Body) -> String {
    format!("{body:?}")
        .split('(')
        .next()
        .unwrap()
        .to_lowercase()
}

/// Whether an event is the engine's own working, which a subscriber gets only by naming its kind.
fn is_working(event: &clearing_engine::proto::v1::Event) -> bool {
    use event::Body::{SessionBasis, SessionProgress, SessionSamples};
    matches!(
        event.body,
        Some(SessionSamples(_) | SessionProgress(_) | SessionBasis(_))
    )
}
