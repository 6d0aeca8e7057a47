//! What was announced is what applies, and a proposal does not wait for ever.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::concerns::{assert_raised, standing};
use crate::support::market::{self, parameters_of};
use crate::support::{Server, new_id};

async fn set_level1(server: &Server, rate: &str) {
    let mut oil = market::asset("OIL");
    parameters_of(&mut oil).margin_rates = Some(market::margin_rates([rate, "0.15", "0.2"]));
    server.apply(vec![oil]).await;
}

async fn recalculate(server: &Server) -> Proposal {
    let request = RecalculateRequest {
        request_id: new_id(),
        ..Default::default()
    };
    server
        .overrides()
        .recalculate(request)
        .await
        .unwrap()
        .into_inner()
        .proposals
        .remove(0)
}

async fn level1(server: &Server) -> f64 {
    server.read_bounds("OIL").await.0.current_margin_rates[0]
}

async fn run_session(server: &Server) {
    server
        .sessions()
        .run_session(market::session(&[("OIL", 100.0)]))
        .await
        .unwrap();
}

fn lasting(rate: &str) -> ProposeRequest {
    let values = Override {
        margin_rates: Some(market::margin_rates([rate, "0.15", "0.2"])),
        lasting: true,
        ..Default::default()
    };
    market::proposal("OIL", change::Kind::RiskOverride(values))
}

#[tokio::test]
async fn a_recalculation_applies_what_it_announced_and_leaves_a_later_rate_pending() {
    let server = Server::with_market().await;
    set_level1(&server, "0.12").await;
    let announced = recalculate(&server).await;
    server.advance(15 * 60 - 1).await;
    set_level1(&server, "0.14").await;
    server.advance(1).await;
    assert_eq!(
        server.read_bounds("OIL").await.0.contracts,
        announced.bounds.unwrap().contracts
    );
    assert_eq!(level1(&server).await, 0.12);
    run_session(&server).await;
    assert_eq!(level1(&server).await, 0.14);
    server.assert_verifies();
}

#[tokio::test]
async fn a_recalculation_takes_back_neither_a_session_nor_a_lasting_override() {
    let server = Server::with_market().await;
    set_level1(&server, "0.12").await;
    recalculate(&server).await;
    set_level1(&server, "0.14").await;
    run_session(&server).await;
    server.advance(3_600).await;
    assert_eq!(level1(&server).await, 0.14);

    server.announce(lasting("0.13")).await;
    server.advance(60).await;
    let mut oil = market::asset("OIL");
    parameters_of(&mut oil).margin_rates = Some(market::margin_rates(["0.14", "0.15", "0.2"]));
    parameters_of(&mut oil).corridor_shares = vec![0.6];
    server.apply(vec![oil]).await;
    recalculate(&server).await;
    server.advance(3_600).await;
    let asset = server
        .reference_data()
        .get_asset(GetAssetRequest {
            asset: "OIL".into(),
        })
        .await;
    let Asset {
        current, pending, ..
    } = asset.unwrap().into_inner().asset.unwrap();
    let current = current.unwrap().parameters.unwrap();
    assert_eq!(
        (
            &*current.margin_rates.unwrap().level1,
            current.corridor_shares,
            pending
        ),
        ("0.13", vec![0.6], None)
    );
}

#[tokio::test]
async fn a_lasting_override_keeps_a_newer_pending_rate_and_says_so() {
    let server = Server::with_market().await;
    server.announce(lasting("0.13")).await;
    set_level1(&server, "0.14").await;
    server.advance(3_600).await;
    assert_eq!(level1(&server).await, 0.13);
    assert_raised(
        &standing(&server, "OIL").await,
        &[(ConcernCode::PendingRateKept, "field=margin_rates")],
    );
    run_session(&server).await;
    assert_eq!(level1(&server).await, 0.14);
}

#[tokio::test]
async fn a_lasting_override_replaces_an_older_pending_rate_and_says_so_beforehand() {
    let server = Server::with_market().await;
    set_level1(&server, "0.14").await;
    server.announce(lasting("0.13")).await;
    assert_raised(
        &standing(&server, "OIL").await,
        &[(ConcernCode::RateReplaced, "field=margin_rates")],
    );
    server.advance(3_600).await;
    run_session(&server).await;
    assert_eq!(level1(&server).await, 0.13);
}

#[tokio::test]
async fn a_proposal_that_nobody_approves_lapses_after_a_day() {
    let server = Server::with_market().await;
    let approval = |proposal_id, dry_run| ApproveRequest {
        request_id: new_id(),
        proposal_id,
        dry_run,
    };
    server.overrides().propose(lasting("0.13")).await.unwrap();
    server.advance(24 * 3_600 - 1).await;
    server.overrides().approve(approval(2, true)).await.unwrap();
    server.advance(1).await;
    assert_refused(
        server.overrides().approve(approval(2, false)).await,
        Code::NotFound,
        &["is not an open proposal"],
    );
    assert_raised(
        &standing(&server, "OIL").await,
        &[(ConcernCode::ProposalExpired, "id=2")],
    );
    server.assert_verifies();
}

#[tokio::test]
async fn overrides_that_fall_due_together_make_a_record_of_their_own_size() {
    let server = Server::with_market().await;
    for index in 0..100 {
        let level1 = format!("0.1{index:02}");
        server
            .announce(market::margin_override("OIL", [&level1, "0.2", "0.3"]))
            .await;
    }
    server.advance(15 * 60).await;
    assert_eq!(level1(&server).await, 0.199);
    let (mut stream, mut events) = (crate::subscribe(&server, Some(201)).await, Vec::new());
    loop {
        let part = stream.message().await.unwrap().unwrap();
        events.extend(part.events);
        if part.complete {
            break;
        }
    }
    // A halt, the bounds and the proposal's end for each.
    assert_eq!(events.len(), 300);
    assert!(
        events
            .iter()
            .map(prost::Message::encoded_len)
            .sum::<usize>()
            < 600_000
    );
}
