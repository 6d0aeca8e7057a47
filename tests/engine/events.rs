//! The event stream: snapshots, resumption, filters and slow subscribers.

use clearing_engine::proto::v1::event_service_client::EventServiceClient;
use clearing_engine::proto::v1::*;
use tonic::Code;
use tonic::transport::Channel;
use tonic_types::StatusExt;

use crate::support::{Options, Server, market};
use crate::{assert_refused, name_of, subscribe};

fn names(part: &SubscribeResponse) -> Vec<String> {
    part.events
        .iter()
        .map(|event| format!("{} {}", name_of(event.body.as_ref().unwrap()), event.asset))
        .collect()
}

#[tokio::test]
async fn a_filtered_stream_starts_from_a_snapshot_and_passes_over_other_records() {
    let server = Server::with_market().await;
    let request = SubscribeRequest {
        assets: vec!["OIL".into()],
        kinds: vec![EventKind::Bounds.into()],
        ..Default::default()
    };
    let mut stream = server
        .events()
        .subscribe(request)
        .await
        .unwrap()
        .into_inner();
    for asset in ["GAS", "OIL"] {
        server
            .bounds()
            .shift(market::shift(asset, Direction::Up))
            .await
            .unwrap();
    }
    for (sequence, snapshot) in [(1, true), (3, false)] {
        let part = stream.message().await.unwrap().unwrap();
        assert_eq!(
            (part.sequence, part.snapshot, part.complete, names(&part)),
            (sequence, snapshot, true, vec!["bounds OIL".to_owned()])
        );
    }
}

#[tokio::test]
async fn a_subscriber_resumes_across_a_restart_from_the_journal_into_the_present() {
    let mut server = Server::with_market().await;
    for _ in 0..3 {
        server
            .bounds()
            .shift(market::shift("OIL", Direction::Up))
            .await
            .unwrap();
    }
    server.restart();
    let mut stream = subscribe(&server, Some(2)).await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Down))
        .await
        .unwrap();
    for sequence in 3..=5 {
        assert_eq!(stream.message().await.unwrap().unwrap().sequence, sequence);
    }
    let beyond = SubscribeRequest {
        after_sequence: Some(6),
        ..Default::default()
    };
    assert_refused(
        server.events().subscribe(beyond).await,
        Code::FailedPrecondition,
        &["is beyond the latest record, 5"],
    );
}

#[tokio::test]
async fn a_slow_subscriber_is_told_where_to_resume_and_holds_up_no_one() {
    let server = Server::start_with(Options::default().set("engine.max_subscriber_lag", 5));
    server
        .apply(
            (0..40)
                .map(|number| market::asset(&format!("A{number}x")))
                .collect(),
        )
        .await;
    let narrow = Channel::from_shared(format!("http://{}", server.address))
        .unwrap()
        .initial_stream_window_size(1_024)
        .connect_lazy();
    let request = SubscribeRequest {
        after_sequence: Some(1),
        ..Default::default()
    };
    let mut stream = EventServiceClient::new(narrow)
        .subscribe(request)
        .await
        .unwrap()
        .into_inner();
    // Far more than the transport's buffers hold.
    for _ in 0..60 {
        server
            .sessions()
            .run_session(market::session(&[]))
            .await
            .unwrap();
    }

    let mut last = 1;
    let status = loop {
        match stream.message().await {
            Ok(part) => last = part.unwrap().sequence,
            Err(status) => break status,
        }
        assert!(last < 61, "the subscriber was never dropped");
    };
    assert_eq!(status.code(), Code::ResourceExhausted);
    assert_eq!(
        status.get_details_error_info().unwrap().metadata["resume_after"],
        last.to_string()
    );
    assert_eq!(
        subscribe(&server, Some(last))
            .await
            .message()
            .await
            .unwrap()
            .unwrap()
            .sequence,
        last + 1
    );
}
