//! Overrides and recalculations, from proposal to effect.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::support::market::{self, parameters_of};
use crate::support::{Server, moscow, new_id, wire_time};
use crate::{assert_refused, published_since};

fn higher_margins() -> ProposeRequest {
    market::margin_override("OIL", ["0.2", "0.25", "0.3"])
}

async fn level1(server: &Server) -> f64 {
    server.read_bounds("OIL").await.0.current_margin_rates[0]
}

#[tokio::test]
async fn an_override_applies_on_time_with_the_bounds_that_it_announced() {
    let server = Server::with_market().await;
    let announced = server.announce(higher_margins()).await;
    server.advance(15 * 60 - 1).await;
    assert_eq!(level1(&server).await, 0.1);
    server.advance(600).await;

    assert_eq!(
        server.read_bounds("OIL").await.0.contracts,
        announced.bounds.unwrap().contracts
    );
    assert_eq!(
        published_since(&server, 3).await,
        [
            "10:15:00 halt OIL",
            "10:15:00 bounds OIL",
            "10:15:00 proposal OIL",
            "10:16:00 resumption OIL"
        ]
    );
}

#[tokio::test]
async fn less_than_fifteen_minutes_notice_is_refused_also_at_a_late_approval() {
    let server = Server::with_market().await;
    let at = |time| ProposeRequest {
        effective_time: Some(wire_time(moscow(time))),
        ..higher_margins()
    };
    assert_refused(
        server.overrides().propose(at("2026-03-02 10:14:59")).await,
        Code::FailedPrecondition,
        &[
            "10:14:59+03:00: gives less than 15 minutes' notice; the earliest is 2026-03-02T10:15:00+03:00",
        ],
    );

    let proposal_id = server
        .overrides()
        .propose(at("2026-03-02 10:15"))
        .await
        .unwrap()
        .into_inner()
        .proposal
        .unwrap()
        .id;
    server.advance(1).await;
    let approval = ApproveRequest {
        request_id: new_id(),
        proposal_id,
        ..Default::default()
    };
    assert_refused(
        server.overrides().approve(approval).await,
        Code::FailedPrecondition,
        &["less than 15 minutes' notice"],
    );
    server.advance(3_600).await;
    assert_eq!(level1(&server).await, 0.1);
}

#[tokio::test]
async fn a_cancelled_override_never_applies() {
    let server = Server::with_market().await;
    let proposal_id = server.announce(higher_margins()).await.id;
    let cancel = |reason: &str| CancelRequest {
        request_id: new_id(),
        proposal_id,
        reason: reason.into(),
        ..Default::default()
    };
    assert_refused(
        server.overrides().cancel(cancel(" ")).await,
        Code::InvalidArgument,
        &["reason is required"],
    );
    server
        .overrides()
        .cancel(cancel("calm again"))
        .await
        .unwrap();
    server.advance(3_600).await;
    assert_eq!(level1(&server).await, 0.1);
    assert_refused(
        server.overrides().cancel(cancel("twice")).await,
        Code::NotFound,
        &["is not an open proposal"],
    );
}

#[tokio::test]
async fn a_shift_makes_a_pending_override_announce_its_bounds_again() {
    let server = Server::with_market().await;
    let first = server.announce(higher_margins()).await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    let again = server
        .overrides()
        .list_proposals(ListProposalsRequest::default())
        .await
        .unwrap()
        .into_inner()
        .proposals
        .remove(0);
    assert_ne!(again.bounds, first.bounds);
    server.advance(3_600).await;
    assert_eq!(
        server.read_bounds("OIL").await.0.contracts,
        again.bounds.unwrap().contracts
    );
}

#[tokio::test]
async fn an_override_that_fell_due_while_the_server_was_down_applies_once_at_start_up() {
    let mut server = Server::with_market().await;
    server.announce(higher_margins()).await;
    server.restart_after(60).await;
    assert_eq!(level1(&server).await, 0.1);
    server.restart_after(29 * 60).await;
    server.restart_after(1).await;
    assert_eq!(
        published_since(&server, 3).await,
        [
            "10:30:00 halt OIL",
            "10:30:00 bounds OIL",
            "10:30:00 proposal OIL"
        ]
    );
}

#[tokio::test]
async fn only_a_lasting_override_outlives_the_session() {
    let server = Server::with_market().await;
    for (lasting, after_session) in [(false, 0.1), (true, 0.2)] {
        let values = Override {
            margin_rates: Some(market::margin_rates(["0.2", "0.25", "0.3"])),
            lasting,
            ..Default::default()
        };
        server
            .announce(market::proposal("OIL", change::Kind::RiskOverride(values)))
            .await;
        server.advance(3_600).await;
        server
            .sessions()
            .run_session(market::session(&[]))
            .await
            .unwrap();
        assert_eq!(level1(&server).await, after_session);
    }
}

#[tokio::test]
async fn a_recalculation_before_trading_starts_applies_at_once_with_no_halt() {
    let server = Server::with_market().await;
    let trading_start_time = Some(wire_time(moscow("2026-03-02 10:05")));
    server
        .sessions()
        .run_session(RunSessionRequest {
            trading_start_time,
            ..market::session(&[])
        })
        .await
        .unwrap();
    let mut oil = market::asset("OIL");
    parameters_of(&mut oil).margin_rates = Some(market::margin_rates(["0.12", "0.15", "0.2"]));
    server.apply(vec![oil]).await;

    server
        .overrides()
        .recalculate(RecalculateRequest {
            request_id: new_id(),
            ..Default::default()
        })
        .await
        .unwrap();
    assert_eq!(
        published_since(&server, 3).await,
        [
            "10:00:00 definition OIL",
            "10:00:00 bounds OIL",
            "10:00:00 proposal OIL"
        ]
    );
    assert_eq!(level1(&server).await, 0.12);
}
