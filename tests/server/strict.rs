//! Strict mode: no command of one caller moves a number, and bounds move only after notice.

use std::collections::BTreeSet;

use clearing_engine::proto::v1::event::Body;
use clearing_engine::proto::v1::history_service_client::HistoryServiceClient;
use clearing_engine::proto::v1::override_service_client::OverrideServiceClient;
use clearing_engine::proto::v1::reference_data_service_client::ReferenceDataServiceClient;
use clearing_engine::proto::v1::*;
use prost_reflect::{DynamicMessage, Value};
use tonic::{Code, Request, Status};

use crate::arbitrary::examples;
use crate::arbitrary::mutation::Mutator;
use crate::dynamic;
use crate::secured::{Secured, code_of};
use crate::support::feed::{Feed, trade};
use crate::support::{Options, Server, market, moscow, new_id};

const VARIATIONS: usize = 6;

async fn send(
    server: &Server,
    name: &str,
    request: &DynamicMessage,
) -> Result<Option<Receipt>, Status> {
    let request = Request::new(tokio_stream::once(request.clone()));
    let answer = dynamic::call(server.channel(), &dynamic::method(name), request)
        .await?
        .message()
        .await?;
    let receipt = |answer: DynamicMessage| {
        answer
            .get_field_by_name("receipt")?
            .as_message()?
            .transcode_to()
            .ok()
    };
    Ok(answer.and_then(receipt))
}

/// Every document but halts, concerns, and proposals that nobody has approved.
async fn numbers(server: &Server) -> Vec<Event> {
    let mut stream = server
        .events()
        .subscribe(SubscribeRequest::default())
        .await
        .unwrap()
        .into_inner();
    let part = stream.message().await.unwrap().unwrap();
    assert!(part.complete);
    let mut events = part.events;
    events.retain(|event| match &event.body {
        Some(Body::Halt(_) | Body::Resumption(_) | Body::Concerns(_)) => false,
        Some(Body::Proposal(proposal)) => proposal.state() != ProposalState::Proposed,
        _ => true,
    });
    events
}

async fn bounds(server: &Server) -> Vec<AssetBounds> {
    server
        .bounds()
        .list_bounds(ListBoundsRequest::default())
        .await
        .unwrap()
        .into_inner()
        .bounds
}

fn approval(proposal_id: u64) -> ApproveRequest {
    ApproveRequest {
        request_id: new_id(),
        proposal_id,
        ..Default::default()
    }
}

fn cancellation(proposal_id: u64) -> CancelRequest {
    CancelRequest {
        request_id: new_id(),
        proposal_id,
        reason: "not wanted".into(),
        ..Default::default()
    }
}

async fn restart(server: &mut Server, options: Options) {
    server.options = Options {
        clock: Some(server.now().await),
        ..options
    };
    server.restart();
}

fn strict() -> Options {
    Options::default().set("engine.strict", true)
}

async fn strict_copy_of(server: &Server) -> Server {
    let mut copy = Server::start();
    copy.kill();
    std::fs::remove_dir_all(copy.data_dir()).unwrap();
    let journal = copy.data_dir().join("journal");
    std::fs::create_dir_all(&journal).unwrap();
    for file in std::fs::read_dir(server.data_dir().join("journal"))
        .unwrap()
        .map(Result::unwrap)
    {
        std::fs::copy(file.path(), journal.join(file.file_name())).unwrap();
    }
    copy.options = Options {
        clock: Some(server.now().await),
        ..strict()
    };
    copy.restart();
    copy
}

/// Each example is tried strictly, as it is and with fields changed, on the state that the ones before it left.
#[tokio::test(flavor = "multi_thread")]
async fn no_command_moves_a_number_without_approval_nor_bounds_without_notice() {
    let (server, mut mutator) = (Server::start(), Mutator::new(0));
    let mut untried: BTreeSet<_> = dynamic::methods()
        .into_iter()
        .filter(|method| method.input().get_field_by_name("request_id").is_some())
        .map(|method| method.name().to_owned())
        .collect();
    let mut examples = examples::all();
    examples
        .iter()
        .for_each(|(_, request)| mutator.learn(request));
    let (commands, mut held) = (untried.clone(), BTreeSet::new());
    let mut feed = None;
    for index in 0.. {
        let Some((name, request)) = &examples.get(index).cloned() else {
            break;
        };
        if commands.contains(*name) && *name != "Approve" {
            let copy = strict_copy_of(&server).await;
            let (before, old_bounds) = (numbers(&copy).await, bounds(&copy).await);
            let mut first = request.clone();
            first.set_field_by_name("request_id", Value::String(new_id()));
            let id = send(&copy, name, &first)
                .await
                .unwrap()
                .unwrap()
                .proposal_id;
            for _ in 0..VARIATIONS {
                let _ = send(&copy, name, &mutator.vary(request.clone())).await;
            }
            assert_eq!(
                numbers(&copy).await,
                before,
                "example {index}, {name}, {mutator}"
            );
            if let Some(id) = id {
                held.insert(*name);
                copy.overrides().approve(approval(id)).await.unwrap();
                let now = bounds(&copy).await;
                assert!(
                    old_bounds.iter().all(|old| now.contains(old)),
                    "{name} gave no notice"
                );
                copy.advance(15 * 60).await;
                assert_ne!(numbers(&copy).await, before, "{name} never applied");
            }
            copy.assert_verifies();
        }
        if *name == "Feed" {
            // The book must outlive the call, for the fixing that is voided later.
            if let Some(old) = feed.take() {
                Feed::close(old).await;
            }
            let feed = feed.insert(Feed::open(server.channel()).await);
            feed.batches
                .send(request.transcode_to().unwrap())
                .await
                .unwrap();
            feed.answer().await.unwrap();
            continue;
        }
        send(&server, name, request).await.unwrap();
        // A manual curve is released only once it is approved, and that takes the proposal's id.
        if let Ok(ProposeRequest {
            change:
                Some(Change {
                    kind: Some(change::Kind::ManualCurve(curve)),
                }),
            ..
        }) = request.transcode_to()
            && *name == "Propose"
        {
            server
                .overrides()
                .approve(approval(server.status().await.sequence))
                .await
                .unwrap();
            let release = ReleaseCurveRequest {
                request_id: new_id(),
                series: curve.series,
                reason: "calm".into(),
                ..Default::default()
            };
            examples.insert(index + 1, examples::dynamic("ReleaseCurve", &release));
        }
        untried.remove(*name);
    }
    assert_eq!(
        untried,
        BTreeSet::new(),
        "every command needs an entry in `examples`"
    );
    let unheld: Vec<_> = commands
        .iter()
        .filter(|name| !held.contains(name.as_str()))
        .collect();
    assert_eq!(
        unheld,
        [
            "Approve",
            "Cancel",
            "HaltTrading",
            "Propose",
            "ResumeTrading"
        ]
    );
}

#[tokio::test]
async fn a_held_shift_is_announced_and_an_announced_change_is_not_cancelled_alone() {
    let mut server = Server::with_market().await;
    restart(&mut server, strict()).await;
    let preview = ShiftRequest {
        dry_run: true,
        ..market::shift("OIL", Direction::Up)
    };
    let preview = server.bounds().shift(preview).await.unwrap().into_inner();
    assert_eq!(
        preview.receipt.unwrap().concerns[0].code(),
        ConcernCode::AwaitsSecondOperator
    );

    let answer = server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        (answer.receipt.unwrap().proposal_id, answer.bounds),
        (Some(2), None)
    );
    let announced = server
        .overrides()
        .approve(approval(2))
        .await
        .unwrap()
        .into_inner()
        .proposal
        .unwrap();
    let expected = preview.bounds.unwrap().contracts;
    assert_eq!(announced.bounds.unwrap().contracts, expected);
    let cancelled = server
        .overrides()
        .cancel(cancellation(2))
        .await
        .unwrap()
        .into_inner();
    assert_eq!(cancelled.receipt.unwrap().proposal_id, Some(4));

    server.restart_after(15 * 60 - 1).await;
    assert_eq!(server.read_bounds("OIL").await.0.futures_shift_count, 0);
    server.advance(1).await;
    let (after, halt) = server.read_bounds("OIL").await;
    assert_eq!((after.contracts, halt.is_some()), (expected, true));
    assert_eq!(
        code_of(server.overrides().approve(approval(4)).await),
        Code::NotFound
    );
    server.assert_verifies();
}

#[tokio::test]
async fn only_the_routine_session_runs_on_one_credential() {
    let mut server = Server::with_market().await;
    server.set_calendar(market::calendar(false)).await;
    restart(&mut server, strict()).await;
    server.advance_to(moscow("2026-03-02 13:57:50")).await;
    let mut feed = Feed::connect(&server).await;
    for _ in 0..14 {
        feed.send(vec![trade("OIL1", 100, 1)]).await;
        server.advance(10).await;
    }
    let run = async |request| {
        let answer = server
            .sessions()
            .run_session(request)
            .await
            .unwrap()
            .into_inner();
        answer.receipt.unwrap().proposal_id
    };
    let supplied = run(market::session(&[("OIL", 103.0)])).await.unwrap();
    assert_eq!(run(market::session(&[])).await, None);
    assert!(
        run(market::session(&[])).await.is_some(),
        "a repeat is a decision"
    );
    // Trading has stopped for the session, so its bounds need no notice.
    server
        .overrides()
        .approve(approval(supplied))
        .await
        .unwrap();
    assert_ne!(
        server.read_bounds("OIL").await.0.contracts[0].settlement_price,
        "100"
    );
    server.assert_verifies();
}

#[tokio::test]
async fn the_approver_is_another_caller_and_without_strict_mode_there_is_a_concern() {
    for is_strict in [true, false] {
        let secured = Secured::start_with(Options::default().set("engine.strict", is_strict));
        let channel = secured.channel(None);
        let load = ApplyReferenceDataRequest {
            request_id: new_id(),
            assets: market::assets(),
            ..Default::default()
        };
        let mut data = ReferenceDataServiceClient::new(channel.clone());
        let answer = data
            .apply_reference_data(secured.by("operator", load))
            .await
            .unwrap()
            .into_inner();
        let codes: Vec<_> = answer
            .receipt
            .unwrap()
            .concerns
            .iter()
            .map(Concern::code)
            .collect();
        if !is_strict {
            assert_eq!(
                (codes, answer.assets.len()),
                (vec![ConcernCode::NoSecondOperator], 3)
            );
            continue;
        }
        assert_eq!(
            (codes, answer.assets.len()),
            (vec![ConcernCode::AwaitsSecondOperator], 0)
        );
        let preview = secured.by("operator-2", PreviewProposalRequest { proposal_id: 1 });
        let preview = HistoryServiceClient::new(channel.clone())
            .preview_proposal(preview)
            .await
            .unwrap();
        assert_eq!(preview.into_inner().entries.len(), 6);
        let mut overrides = OverrideServiceClient::new(channel);
        for (caller, code) in [
            ("operator", Code::PermissionDenied),
            ("operator-2", Code::Ok),
        ] {
            assert_eq!(
                code_of(overrides.approve(secured.by(caller, approval(1))).await),
                code
            );
        }
        let listed = data
            .list_assets(secured.by("reader", ListAssetsRequest::default()))
            .await
            .unwrap();
        assert_eq!(listed.into_inner().assets.len(), 3);
    }
}
