//! Halts across inter-contract groups, and their ends.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::support::market::{self, parameters_of};
use crate::support::{Server, new_id};
use crate::{assert_refused, published_since};

/// OIL shares a group with GAS, and GAS another with GOLD.
pub async fn grouped_market() -> Server {
    let server = Server::start();
    let group = |code: &str, assets: [&str; 2]| InterContractGroup {
        code: code.into(),
        assets: assets.map(str::to_owned).to_vec(),
    };
    let groups = vec![
        group("energy", ["OIL", "GAS"]),
        group("odd", ["GAS", "GOLD"]),
    ];
    let market_parameters = Some(MarketParameters {
        inter_contract_groups: groups,
        ..Default::default()
    });
    let request = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: market::assets(),
        market_parameters,
        ..Default::default()
    };
    server
        .reference_data()
        .apply_reference_data(request)
        .await
        .unwrap();
    server
}

#[tokio::test]
async fn a_shift_halts_its_direct_peers_then_moves_its_own_bounds_then_resumes() {
    let server = grouped_market().await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    let statuses = server
        .market_data()
        .list_asset_statuses(ListAssetStatusesRequest::default())
        .await
        .unwrap()
        .into_inner()
        .statuses;
    let states = |index: usize| {
        statuses[index]
            .instruments
            .iter()
            .map(InstrumentStatus::state)
            .collect::<Vec<_>>()
    };
    use TradingState::{Halted, Trading};
    assert_eq!(
        [states(0), states(1), states(2)],
        [[Halted; 3], [Trading; 3], [Halted; 3]]
    );

    server.advance(600).await;
    let day = [
        "10:00:00 halt OIL",
        "10:00:00 halt GAS",
        "10:00:00 bounds OIL",
        "10:01:00 resumption GAS",
        "10:01:00 resumption OIL",
    ];
    assert_eq!(published_since(&server, 1).await, day);
}

#[tokio::test]
async fn overlapping_halts_end_with_the_last() {
    let server = grouped_market().await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    server.advance(40).await;
    server
        .bounds()
        .shift(market::shift("GOLD", Direction::Down))
        .await
        .unwrap();
    server.advance(600).await;
    assert_eq!(
        published_since(&server, 3).await,
        [
            "10:01:00 resumption OIL",
            "10:01:40 resumption GAS",
            "10:01:40 resumption GOLD"
        ]
    );
}

#[tokio::test]
async fn a_session_ends_a_halt() {
    let server = Server::with_market().await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    server
        .sessions()
        .run_session(RunSessionRequest {
            assets: vec!["OIL".into()],
            ..market::session(&[])
        })
        .await
        .unwrap();
    server.advance(600).await;
    assert_eq!(
        published_since(&server, 2).await,
        [
            "10:00:00 settlement OIL",
            "10:00:00 bounds OIL",
            "10:00:00 resumption OIL",
            "10:00:00 session"
        ]
    );
}

#[tokio::test]
async fn a_halt_survives_a_restart_and_one_that_ran_out_meanwhile_ends_once() {
    let mut server = Server::with_market().await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    server.restart_after(30).await;
    assert!(server.read_bounds("OIL").await.1.is_some());
    server.restart_after(270).await;
    server.restart_after(10).await;
    assert_eq!(
        published_since(&server, 2).await,
        ["10:05:00 resumption OIL"]
    );
}

#[tokio::test]
async fn at_the_cap_nothing_changes_or_halts() {
    let (server, mut oil) = (Server::start(), market::asset("OIL"));
    parameters_of(&mut oil).futures_shifts = Some(ShiftRules {
        max_shifts: Some(0),
        ..Default::default()
    });
    server.apply(vec![oil]).await;
    assert_refused(
        server
            .bounds()
            .shift(market::shift("OIL", Direction::Up))
            .await,
        Code::FailedPrecondition,
        &["max_shifts = 0: has been reached"],
    );
    assert_eq!(server.status().await.sequence, 1);
}
