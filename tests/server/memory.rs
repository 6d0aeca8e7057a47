//! What a request may cost in memory, alone and beside others.

use clearing_engine::proto::v1::*;
use prost::Message;
use prost_reflect::{Kind, MessageDescriptor};
use tonic::{Code, Request};

use crate::support::{Options, Server, market};
use crate::{dynamic, eventually};

/// The field numbers that lead to each list of messages or of texts, with their names.
fn lists(message: &MessageDescriptor) -> Vec<(Vec<u32>, String)> {
    let mut found = Vec::new();
    for field in message.fields() {
        if field.is_list() && matches!(field.kind(), Kind::Message(_) | Kind::String) {
            found.push((vec![field.number()], field.name().to_owned()));
        }
        if let Kind::Message(inner) = field.kind() {
            let under = |(path, name): (Vec<u32>, _)| ([vec![field.number()], path].concat(), name);
            found.extend(lists(&inner).into_iter().map(under));
        }
    }
    found
}

/// A message that holds only `count` empty entries, in the list that `path` leads to.
fn empty_entries(path: &[u32], count: usize) -> Vec<u8> {
    let field = |content: Vec<u8>, &number: &u32| {
        let mut bytes = Vec::new();
        prost::encoding::bytes::encode(number, &content, &mut bytes);
        bytes
    };
    let (list, parents) = path.split_last().unwrap();
    let entries = field(Vec::new(), list).repeat(count);
    parents.iter().rfold(entries, field)
}

/// Sends bytes as they are, and gives the status in the answer's headers or trailers.
async fn send(server: &Server, path: &str, message: &[u8]) -> tonic::Status {
    use http_body::Body as _;
    let frame = [&[0][..], &(message.len() as u32).to_be_bytes(), message].concat();
    let request = ::http::Request::post(format!("/{path}"))
        .header("content-type", "application/grpc")
        .body(tonic::body::Body::new(axum::body::Body::from(frame)));
    let answer = tower::ServiceExt::oneshot(server.channel(), request.unwrap());
    let (head, mut body) = answer.await.unwrap().into_parts();
    let mut headers = head.headers;
    while !headers.contains_key("grpc-status") {
        let next = std::future::poll_fn(|context| std::pin::pin!(&mut body).poll_frame(context));
        let frame = next.await.unwrap().unwrap();
        headers.extend(frame.into_trailers().unwrap_or_default());
    }
    tonic::Status::from_header_map(&headers).unwrap()
}

#[tokio::test]
async fn every_list_of_every_request_is_counted_before_it_is_decoded() {
    let (server, mut tried) = (Server::start(), 0);
    for method in dynamic::methods() {
        let rpc = format!("{}/{}", method.parent_service().full_name(), method.name());
        for (path, name) in lists(&method.input()) {
            // Only a list with a stated limit of its own takes the first count.
            let mut refused = false;
            for count in [10_001, 20_001, 2_000_001] {
                let refusal = send(&server, &rpc, &empty_entries(&path, count)).await;
                let words = format!("{name} = {count}: is past the limit of ");
                refused = refusal.message().contains(&words);
                if refused {
                    assert_eq!(refusal.code(), Code::InvalidArgument);
                    break;
                }
            }
            assert!(refused, "{rpc} took any number of {name}");
            tried += 1;
        }
    }
    assert!(tried > 50, "{tried}");
}

#[tokio::test]
async fn short_lists_that_add_up_past_the_budget_are_refused_for_good() {
    let server = Server::start_with(Options::default().set("limits.max_memory_mib", 16));
    let asset = AssetDefinition {
        contracts: vec![Contract::default(); 200],
        ..Default::default()
    };
    let request = ApplyReferenceDataRequest {
        assets: vec![asset; 200],
        dry_run: true,
        ..Default::default()
    };
    let refusal = server.reference_data().apply_reference_data(request).await;
    let refusal = refusal.unwrap_err();
    assert_eq!(refusal.code(), Code::InvalidArgument);
    assert!(refusal.message().contains("limit of 12, "), "{refusal}");
    server.apply(market::assets()).await;
}

#[tokio::test]
async fn requests_share_one_budget_and_reads_leave_room_for_commands() {
    let server = Server::start_with(Options::default().set("limits.max_memory_mib", 16));
    let large = GetAssetRequest {
        asset: "x".repeat(1_500_000),
    };
    let read = async || server.reference_data().get_asset(large.clone()).await;
    assert_ne!(read().await.unwrap_err().code(), Code::ResourceExhausted);

    // A call whose request never ends keeps its share.
    let (channel, method) = (server.channel(), dynamic::method("GetAsset"));
    let message = prost_reflect::DynamicMessage::decode(method.input(), &*large.encode_to_vec());
    let message = message.unwrap();
    let stall = || {
        let (channel, method) = (channel.clone(), method.clone());
        let once = tokio_stream::once(message.clone());
        let endless = tokio_stream::StreamExt::chain(once, tokio_stream::pending());
        tokio::spawn(async move { dynamic::call(channel, &method, Request::new(endless)).await })
    };
    let (shed, _, stalled) = futures_util::future::select_all([stall(), stall()]).await;
    assert_eq!(
        shed.unwrap().unwrap_err().message(),
        "the limit of 16 MiB for calls at once has been reached; try again"
    );
    server.apply(market::assets()).await;
    server.read_bounds("OIL").await;

    stalled.iter().for_each(tokio::task::JoinHandle::abort);
    eventually("a cancelled read gave its share back", async || {
        read().await.unwrap_err().code() != Code::ResourceExhausted
    })
    .await;
}

#[tokio::test]
async fn a_call_that_needs_no_credentials_takes_only_a_small_request() {
    let server = Server::start();
    let refusal = send(&server, "grpc.health.v1.Health/Check", &[0; 1_025]).await;
    assert_eq!(refusal.code(), Code::OutOfRange);
}
