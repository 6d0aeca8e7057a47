//! What subscribers are told besides records, and resuming after a restore.

use clearing_engine::proto::v1::subscribe_response::Notice;
use clearing_engine::proto::v1::*;
use tonic::{Code, Streaming};

use crate::support::feed::Feed;
use crate::support::{Server, market, moscow, time_of};

type Stream = Streaming<SubscribeResponse>;

async fn subscribe(server: &Server, after: Option<&SubscribeResponse>) -> Stream {
    let request = SubscribeRequest {
        after_sequence: after.map(|part| part.sequence),
        after_chain_hash: after
            .map(|part| part.chain_hash.clone())
            .unwrap_or_default(),
        with_notices: true,
        ..Default::default()
    };
    server
        .events()
        .subscribe(request)
        .await
        .unwrap()
        .into_inner()
}

/// The parts up to the first that has this notice, but for heartbeats on the way.
async fn until(stream: &mut Stream, last: Notice) -> Vec<SubscribeResponse> {
    let mut parts = Vec::new();
    for _ in 0..100 {
        let part = stream.message().await.unwrap().unwrap();
        let notice = part.notice;
        if notice == Some(last) || notice != Some(HEARTBEAT) {
            parts.push(part);
        }
        if notice == Some(last) {
            return parts;
        }
    }
    panic!("no {last:?} among {parts:?}");
}

const HEARTBEAT: Notice = Notice::Heartbeat(Heartbeat {});
const CAUGHT_UP: Notice = Notice::CaughtUp(CaughtUp {});

fn feed(segment: Segment, trusted: bool) -> Notice {
    let segment = segment.into();
    Notice::Feed(FeedTrust { segment, trusted })
}

fn market_is(state: TradingState) -> Notice {
    Notice::MarketState(state.into())
}

#[tokio::test]
async fn a_subscriber_learns_the_present_state_that_it_has_caught_up_and_that_the_server_lives() {
    let server = Server::with_market().await;
    let plain = server.events().subscribe(SubscribeRequest::default()).await;
    let (mut plain, mut stream) = (plain.unwrap().into_inner(), subscribe(&server, None).await);
    let parts = until(&mut stream, CAUGHT_UP).await;
    let notices: Vec<_> = parts.iter().filter_map(|part| part.notice).collect();
    let expected = [
        market_is(TradingState::Trading),
        feed(Segment::Derivatives, false),
        feed(Segment::Spot, false),
        feed(Segment::Repo, false),
        CAUGHT_UP,
    ];
    assert!(parts[0].snapshot);
    assert_eq!(notices, expected);
    let beat = until(&mut stream, HEARTBEAT).await.remove(0);
    assert_eq!((beat.sequence, &beat.chain_hash), (1, &parts[0].chain_hash));

    let connected = Feed::connect(&server).await;
    until(&mut stream, feed(Segment::Derivatives, true)).await;
    connected.close().await;
    until(&mut stream, feed(Segment::Derivatives, false)).await;

    // One that did not ask has heard none of it.
    server.apply(vec![market::asset("IRON")]).await;
    for sequence in [1, 2] {
        let part = plain.message().await.unwrap().unwrap();
        assert_eq!((part.sequence, part.notice), (sequence, None));
    }
}

#[tokio::test]
async fn every_close_and_open_is_told_with_its_own_time() {
    let server = Server::start();
    server.set_calendar(market::calendar(false)).await;
    let mut stream = subscribe(&server, None).await;
    until(&mut stream, CAUGHT_UP).await;
    server.advance_to(moscow("2026-03-03 12:00")).await;
    let mut parts = until(&mut stream, market_is(TradingState::Closed)).await;
    parts.extend(until(&mut stream, market_is(TradingState::Trading)).await);
    let told: Vec<_> = parts
        .iter()
        .filter_map(|part| Some((time_of(part.time), part.notice?)))
        .collect();
    let expected = [
        ("2026-03-02 14:00", TradingState::Clearing),
        ("2026-03-02 14:05", TradingState::Trading),
        ("2026-03-02 18:50", TradingState::Clearing),
        ("2026-03-02 19:05", TradingState::Trading),
        ("2026-03-02 23:50", TradingState::Closed),
        ("2026-03-03 10:00", TradingState::Trading),
    ];
    assert_eq!(
        told,
        expected.map(|(time, state)| (moscow(time), market_is(state)))
    );
}

#[tokio::test]
async fn a_subscriber_is_refused_on_another_history_and_served_on_the_part_that_is_shared() {
    let mut server = Server::with_market().await;
    let mut stream = subscribe(&server, None).await;
    let shared = until(&mut stream, CAUGHT_UP).await.remove(0);
    server.apply(vec![market::asset("IRON")]).await;
    let lost = loop {
        let part = stream.message().await.unwrap().unwrap();
        if !part.events.is_empty() {
            break part;
        }
    };
    until(&mut subscribe(&server, Some(&lost)).await, CAUGHT_UP).await;

    server.restore_through(1);
    server.restart();
    for code in ["ZINC", "TIN"] {
        server.apply(vec![market::asset(code)]).await;
    }
    // The hashes are read from memory, and then from the journal.
    for _ in 0..2 {
        let refusal = subscribe(&server, Some(&lost))
            .await
            .message()
            .await
            .unwrap_err();
        assert_eq!(refusal.code(), Code::FailedPrecondition);
        assert!(refusal.message().contains("start again from a snapshot"));
        let parts = until(&mut subscribe(&server, Some(&shared)).await, CAUGHT_UP).await;
        let storage = server.storage().get_storage(GetStorageRequest {}).await;
        assert_eq!((parts[0].sequence, parts[1].sequence), (2, 3));
        assert_eq!(
            parts[1].chain_hash,
            storage.unwrap().into_inner().chain_hash
        );
        server.restart();
    }
}
