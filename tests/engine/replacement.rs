//! Replacing an asset's latest session.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::support::Server;
use crate::support::market::{self, parameters_of};
use crate::support::sessions::{concerns, of_asset, prices, replacing};
use crate::{assert_refused, published_since};

/// All that two assets with the same past must share.
pub async fn figures(server: &Server, asset: &str) -> String {
    let (bounds, settlement) = (
        server.read_bounds(asset).await.0,
        server.settlement_of(asset).await,
    );
    let figures = (
        prices(&settlement),
        bounds.spot,
        bounds.current_margin_rates,
        bounds.contracts,
        bounds.spreads,
    );
    format!("{figures:#?}").replace(asset, "")
}

#[tokio::test]
async fn a_replaced_session_ends_as_one_that_was_right_the_first_time() {
    let server = Server::with_market().await;
    server.run(of_asset("GAS", 105.0)).await.unwrap();
    let slip = server.run(of_asset("OIL", 10.5)).await.unwrap();
    assert_eq!(prices(&slip.settlements[0])[0], "90");
    for asset in ["GAS", "OIL"] {
        server
            .bounds()
            .shift(market::shift(asset, Direction::Up))
            .await
            .unwrap();
        server
            .announce(market::margin_override(asset, ["0.2", "0.25", "0.3"]))
            .await;
    }
    server.advance(20 * 60).await;

    let sequence = server.status().await.sequence;
    let mended = server.run(replacing(of_asset("OIL", 105.0))).await.unwrap();
    assert_eq!(figures(&server, "OIL").await, figures(&server, "GAS").await);
    assert!(concerns(&mended.receipt).contains(&(ConcernCode::PriceCorrected, "OIL")));

    // Subscribers hear that trading halts for a correction, and why.
    assert_eq!(
        published_since(&server, sequence).await[..3],
        [
            "10:20:00 halt OIL",
            "10:20:00 settlement OIL",
            "10:20:00 bounds OIL"
        ]
    );
    assert_eq!(
        server.read_bounds("OIL").await.1.unwrap().reason(),
        HaltReason::Correction
    );
    let settlement = server.settlement_of("OIL").await;
    assert_eq!(settlement.time, slip.settlements[0].time);
    assert_eq!(
        settlement.correction.unwrap().reason,
        "a sample was mistyped"
    );
}

#[tokio::test]
async fn a_second_run_after_a_held_price_is_told_to_replace_instead() {
    let server = Server::with_market().await;
    for (asset, first, is_told) in [("GAS", 104.0, false), ("OIL", 10.5, true)] {
        server.run(of_asset(asset, first)).await.unwrap();
        let second = server.run(of_asset(asset, 105.0)).await.unwrap();
        let told = (ConcernCode::HeldSessionFollowed, asset);
        assert_eq!(concerns(&second.receipt).contains(&told), is_told);
    }
}

#[tokio::test]
async fn what_is_not_given_again_stays_as_the_session_had_it() {
    let (mut server, mut oil) = (Server::start(), market::asset("OIL"));
    parameters_of(&mut oil).spot_feed = true;
    parameters_of(&mut oil).spot_scale = Some("3".into());
    server.apply(vec![oil]).await;
    let mut request = of_asset("OIL", 10.5);
    request.samples[0].spot = vec![market::sample(34.01), market::sample(34.02)];
    request.manual_prices = vec![ManualPrice {
        contract: "OIL2".into(),
        price: "107".into(),
        ground: ManualPriceGround::NoAnonymousTrades.into(),
    }];
    let spot = server.run(request).await.unwrap().settlements[0].spot;
    server.restart_after(0).await;

    let mended = server.run(replacing(of_asset("OIL", 105.0))).await.unwrap();
    assert_eq!(
        (prices(&mended.settlements[0]), mended.settlements[0].spot),
        (vec!["105", "107"], spot)
    );

    let mut again = replacing(RunSessionRequest {
        samples: Vec::new(),
        ..of_asset("OIL", 0.0)
    });
    again.replace.as_mut().unwrap().drop_manual_values = true;
    assert_eq!(
        prices(&server.run(again).await.unwrap().settlements[0]),
        ["105", "102.05"]
    );
}

#[tokio::test]
async fn a_wrong_rate_curve_is_mended_only_when_pending_parameters_are_asked_for() {
    let (server, mut wrong) = (Server::with_market().await, market::asset("OIL"));
    parameters_of(&mut wrong).interest_rates[0].rate = 0.2;
    server.apply(vec![wrong]).await;
    server
        .run(market::session(&[("GAS", 101.0), ("OIL", 101.0)]))
        .await
        .unwrap();
    let slip = figures(&server, "OIL").await;
    assert_ne!(slip, figures(&server, "GAS").await);

    server.apply(vec![market::asset("OIL")]).await;
    server.run(replacing(of_asset("OIL", 101.0))).await.unwrap();
    assert_eq!(figures(&server, "OIL").await, slip);
    let mut request = replacing(of_asset("OIL", 101.0));
    request.replace.as_mut().unwrap().use_pending = true;
    server.run(request).await.unwrap();
    assert_eq!(figures(&server, "OIL").await, figures(&server, "GAS").await);
}

#[tokio::test]
async fn a_replacement_needs_a_reason_named_assets_and_a_session_to_replace() {
    let server = Server::with_market().await;
    let bare = RunSessionRequest {
        replace: Some(Replacement::default()),
        ..market::session(&[])
    };
    assert_refused(
        server.run(bare).await,
        Code::InvalidArgument,
        &["replace.reason", "must name the assets"],
    );
    assert_refused(
        server.run(replacing(of_asset("OIL", 101.0))).await,
        Code::FailedPrecondition,
        &["has had no session that can be replaced"],
    );
    server.run(of_asset("OIL", 101.0)).await.unwrap();
    let date = Some(crate::support::wire_date("2026-02-27"));
    assert_refused(
        server
            .run(replacing(RunSessionRequest {
                date,
                ..of_asset("OIL", 101.0)
            }))
            .await,
        Code::FailedPrecondition,
        &["only that one can be replaced"],
    );
}
