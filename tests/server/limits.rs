//! Health, reflection, stopping, and what happens past a limit.

use std::io::{Read, Write};
use std::net::TcpStream;

use clearing_engine::proto::v1::*;
use tonic::{Code, Request};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

use crate::secured::code_of;
use crate::support::feed::Feed;
use crate::support::{Options, Server, market, new_id};
use crate::{dynamic, eventually};

async fn health(server: &Server, service: &str) -> Result<ServingStatus, Code> {
    let answer = HealthClient::new(server.channel())
        .check(HealthCheckRequest {
            service: service.to_owned(),
        })
        .await;
    answer
        .map(|answer| answer.get_ref().status())
        .map_err(|status| status.code())
}

#[tokio::test]
async fn health_and_reflection_know_every_service() {
    let server = Server::start();
    let request = ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    };
    let mut answers = ServerReflectionClient::new(server.channel())
        .server_reflection_info(tokio_stream::once(request))
        .await
        .unwrap()
        .into_inner();
    let Some(MessageResponse::ListServicesResponse(listed)) =
        answers.message().await.unwrap().unwrap().message_response
    else {
        panic!("no list of services");
    };
    for service in dynamic::POOL.services() {
        assert!(
            listed
                .service
                .iter()
                .any(|listed| listed.name == service.full_name())
        );
        assert_eq!(
            health(&server, service.full_name()).await,
            Ok(ServingStatus::Serving)
        );
    }
    assert_eq!(health(&server, "leader").await, Ok(ServingStatus::Serving));
    assert_eq!(health(&server, "clearing.v1").await, Err(Code::NotFound));
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_ends_every_stream_and_keeps_the_state() {
    let mut server = Server::with_market().await;
    let before = server.status().await.state_hash;
    let mut events = server
        .events()
        .subscribe(SubscribeRequest {
            after_sequence: Some(1),
            ..Default::default()
        })
        .await
        .unwrap()
        .into_inner();
    let mut watch = HealthClient::new(server.channel())
        .watch(HealthCheckRequest::default())
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        watch.message().await.unwrap().unwrap().status(),
        ServingStatus::Serving
    );
    let mut feed = Feed::connect(&server).await;

    assert!(tokio::task::block_in_place(|| server.stop()).success());
    assert_eq!(code_of(events.message().await), Code::Unavailable);
    assert_eq!(code_of(feed.answer().await), Code::Unavailable);
    assert_eq!(
        watch.message().await.unwrap().unwrap().status(),
        ServingStatus::NotServing
    );
    assert_eq!(watch.message().await.unwrap(), None);
    assert!(!server.log().contains("WARN"), "{}", server.log());
    server.restart();
    assert_eq!(server.status().await.state_hash, before);
}

#[tokio::test]
async fn a_stalled_peer_cannot_keep_the_server_from_stopping() {
    let mut server = Server::start_with(Options::default().set("stop_timeout", "200ms"));
    let mut stalled = TcpStream::connect(&server.address).unwrap();
    stalled
        .write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
        .unwrap();
    stalled.read_exact(&mut [0; 9]).unwrap();
    assert!(server.stop().success());
}

#[tokio::test]
async fn reads_past_the_limit_are_shed_while_commands_and_health_go_on() {
    let server = Server::start_with(Options::default().set("limits.max_reads", 2));
    let (channel, method) = (server.channel(), dynamic::method("GetStatus"));
    let stall = || {
        let (channel, method) = (channel.clone(), method.clone());
        tokio::spawn(async move {
            code_of(dynamic::call(channel, &method, Request::new(tokio_stream::pending())).await)
        })
    };
    // Of three reads that never send their message, two hold the places and the other is shed.
    let (shed, _, stalled) = futures_util::future::select_all([stall(), stall(), stall()]).await;
    assert_eq!(shed.unwrap(), Code::ResourceExhausted);
    let read = async || server.admin().get_status(GetStatusRequest::default()).await;
    assert_eq!(
        read().await.unwrap_err().message(),
        "the limit of 2 reads at once has been reached; try again"
    );
    assert_eq!(health(&server, "").await, Ok(ServingStatus::Serving));
    server.apply(market::assets()).await;

    stalled.iter().for_each(tokio::task::JoinHandle::abort);
    eventually("a cancelled read gave its place back", async || {
        read().await.is_ok()
    })
    .await;
}

#[tokio::test]
async fn a_stream_holds_its_place_until_it_ends() {
    let server = Server::start_with(Options::default().set("limits.max_streams", 1));
    let subscribe = async || server.events().subscribe(SubscribeRequest::default()).await;
    let first = subscribe().await.unwrap();
    assert_eq!(
        subscribe().await.unwrap_err().message(),
        "the limit of 1 streams at once has been reached; try again"
    );
    Feed::connect(&server).await;
    drop(first);
    eventually("the place was free again", async || {
        subscribe().await.is_ok()
    })
    .await;
}

#[tokio::test]
async fn a_connection_past_the_limit_is_closed_at_once() {
    let server = Server::start_with(Options::default().set("limits.max_connections", 1));
    server.status().await;
    assert_eq!(
        TcpStream::connect(&server.address)
            .unwrap()
            .read(&mut [0])
            .unwrap(),
        0
    );
    assert!(
        server
            .log()
            .contains("limits.max_connections, 1, has been reached")
    );
    server.status().await;
}

#[tokio::test]
async fn a_message_past_the_limit_is_refused_by_its_size() {
    let server = Server::start();
    let request = ShiftRequest {
        reason: "x".repeat(32 << 20),
        ..market::shift("OIL", Direction::Up)
    };
    let refusal = server.bounds().shift(request).await.unwrap_err();
    assert_eq!(refusal.code(), Code::OutOfRange);
    assert!(refusal.message().contains("33554432"), "{refusal}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_that_times_out_is_applied_whole_or_not_at_all() {
    let server = Server::start();
    let requests: Vec<_> = (0..40)
        .map(|round| {
            let assets = ["A", "B", "C"]
                .map(|letter| market::asset(&format!("R{round}{letter}")))
                .to_vec();
            ApplyReferenceDataRequest {
                request_id: new_id(),
                assets,
                ..Default::default()
            }
        })
        .collect();
    for (round, message) in (0..).zip(&requests) {
        let mut request = Request::new(message.clone());
        request.set_timeout(std::time::Duration::from_micros(200 * round));
        let _ = server.reference_data().apply_reference_data(request).await;
    }
    for message in requests {
        server
            .reference_data()
            .apply_reference_data(message)
            .await
            .unwrap();
    }
    let listed = server
        .reference_data()
        .list_assets(ListAssetsRequest::default())
        .await
        .unwrap()
        .into_inner();
    assert_eq!((listed.sequence, listed.assets.len()), (40, 120));
}
