//! Clearing sessions as commands: all or nothing, safe to retry, explained, and durable.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::support::{Server, market, wire_date};

#[tokio::test]
async fn a_price_comes_with_its_working() {
    let server = Server::with_market().await;
    let answer = server
        .sessions()
        .run_session(market::session(&[("OIL", 115.0)]))
        .await
        .unwrap()
        .into_inner();
    let prices = &answer
        .settlements
        .iter()
        .find(|settlement| settlement.asset == "OIL")
        .unwrap()
        .prices;

    let (near, far) = (
        prices[0].explanation.as_ref().unwrap(),
        prices[1].explanation.as_ref().unwrap(),
    );
    assert_eq!(
        (
            near.priority,
            near.liquidity(),
            near.medians.as_ref().unwrap().last.as_deref()
        ),
        (1, Liquidity::Tight, Some("115"))
    );
    assert_eq!((far.priority, far.liquidity()), (2, Liquidity::Incomplete));
    assert!(
        far.steps
            .iter()
            .any(|step| step.kind() == StepKind::Followed && step.source_num == Some(1))
    );
    // The level-1 risk bounds end at 110.
    assert_eq!(
        (&*prices[0].price, near.steps.last().unwrap().kind()),
        ("110", StepKind::HeldToRiskBounds)
    );
}

#[tokio::test]
async fn a_dry_run_gives_the_same_answer_and_changes_nothing() {
    let server = Server::with_market().await;
    let (before, request) = (server.status().await, market::session(&[("OIL", 103.0)]));
    let rehearsed = server
        .sessions()
        .run_session(RunSessionRequest {
            dry_run: true,
            ..request.clone()
        })
        .await
        .unwrap()
        .into_inner();
    assert_eq!(server.status().await, before);
    let real = server
        .sessions()
        .run_session(request)
        .await
        .unwrap()
        .into_inner();
    assert_eq!(
        RunSessionResponse {
            receipt: real.receipt.clone(),
            ..rehearsed
        },
        real
    );
}

#[tokio::test]
async fn a_retry_gets_the_first_answer_also_after_a_crash() {
    let mut server = Server::with_market().await;
    let request = market::session(&[("OIL", 103.0)]);
    let first = server
        .sessions()
        .run_session(request.clone())
        .await
        .unwrap()
        .into_inner();
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    let before = server.status().await;

    server.restart();
    assert_eq!(
        server
            .sessions()
            .run_session(request.clone())
            .await
            .unwrap()
            .into_inner(),
        first
    );
    let other = RunSessionRequest {
        request_id: request.request_id,
        ..market::session(&[("OIL", 104.0)])
    };
    assert_refused(
        server.sessions().run_session(other).await,
        Code::AlreadyExists,
        &["was used for a different command"],
    );
    assert_eq!(server.status().await, before);
}

#[tokio::test]
async fn a_faulty_asset_stops_the_session_unless_it_may_be_skipped() {
    let server = Server::with_market().await;
    let mut request = market::session(&[("GAS", 101.0), ("GOLD", 102.0), ("OIL", 103.0)]);
    request.samples[0].contracts[0].samples[0].bid = Some("NaN".into());
    request.samples[1].contracts[0].contract = "GOLD9".into();
    assert_refused(
        server.sessions().run_session(request.clone()).await,
        Code::InvalidArgument,
        &["GAS: samples.contracts[0].samples[0].bid = NaN", "GOLD9"],
    );
    assert_eq!(server.status().await.sequence, 1);

    let answer = server
        .sessions()
        .run_session(RunSessionRequest {
            skip_faulty_assets: true,
            ..request
        })
        .await
        .unwrap()
        .into_inner();
    let report = answer.report.unwrap();
    assert_eq!(
        (
            report.settled_asset_count,
            report.faults.len(),
            &*answer.bounds[0].asset
        ),
        (1, 2, "OIL")
    );
}

#[tokio::test]
async fn a_session_is_dated_from_the_last_one_to_the_next_trading_day() {
    let server = Server::with_market().await;
    let on = async |date| {
        server
            .sessions()
            .run_session(RunSessionRequest {
                date: Some(wire_date(date)),
                assets: vec!["OIL".into()],
                ..market::session(&[])
            })
            .await
    };
    assert_refused(
        on("2027-03-02").await,
        Code::FailedPrecondition,
        &["must not be after the next trading day, 2026-03-03"],
    );
    on("2026-03-03").await.unwrap();
    let status = on("2026-03-02").await.unwrap_err();
    assert_eq!(status.code(), Code::FailedPrecondition);
    assert!(
        status
            .message()
            .contains("date = 2026-03-02: must not be before the last session's, 2026-03-03"),
        "{status}"
    );
}

#[tokio::test]
async fn an_approved_manual_price_is_used_by_the_next_session_alone() {
    let server = Server::with_market().await;
    let manual = |price: &str| ManualPrice {
        contract: "OIL2".into(),
        price: price.into(),
        ground: ManualPriceGround::NoAnonymousTrades.into(),
    };
    let off_grid = market::proposal("OIL", change::Kind::ManualPrice(manual("97.001")));
    assert_refused(
        server.overrides().propose(off_grid).await,
        Code::InvalidArgument,
        &["must be a multiple of OIL2's price step"],
    );
    server
        .announce(market::proposal(
            "OIL",
            change::Kind::ManualPrice(manual("97")),
        ))
        .await;

    let far_price = async || {
        let request = RunSessionRequest {
            assets: vec!["OIL".into()],
            ..market::session(&[("OIL", 100.0)])
        };
        server
            .sessions()
            .run_session(request)
            .await
            .unwrap()
            .into_inner()
            .settlements
            .remove(0)
            .prices
            .remove(1)
    };
    let first = far_price().await;
    assert_eq!(
        (&*first.price, first.manual_ground()),
        ("97", ManualPriceGround::NoAnonymousTrades)
    );
    assert_eq!(far_price().await.manual_ground, None);
}
