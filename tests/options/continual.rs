//! Refits from the book, on the clock.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::support::feed::{Feed, buy, event, order, sell, trade};
use crate::support::market::calendar;
use crate::support::moscow;
use crate::*;

/// Replaces the book with orders for series `A` around a flat volatility, and lets one round pass.
pub async fn quote(server: &Server, feed: &mut Feed, volatility: f64) -> Curve {
    let mut events = Vec::new();
    for (id, quote) in (0..)
        .step_by(2)
        .zip(flat_quotes(server, "A", volatility).await.strikes)
    {
        let option = format!("A:C:{}", quote.strike);
        events.extend([
            buy(id, &option, quote.call_bid()),
            sell(id + 1, &option, quote.call_ask()),
        ]);
    }
    feed.send_book(events).await;
    next_round(server).await
}

pub async fn next_round(server: &Server) -> Curve {
    server.advance(5).await;
    curve(server, "A").await
}

async fn quoted_server(series: SeriesDefinition) -> (Server, Feed) {
    let server = server_with(vec![series]).await;
    let mut feed = Feed::connect(&server).await;
    assert_level(&quote(&server, &mut feed, 30.0).await, 30.0);
    (server, feed)
}

#[tokio::test]
async fn only_a_change_that_matters_is_published() {
    let (server, mut feed) = quoted_server(series("A", "2026-04-16")).await;
    let sequence = server.status().await.sequence;
    server.advance(120).await;
    quote(&server, &mut feed, 30.05).await;
    assert_eq!(server.status().await.sequence, sequence);
    assert_level(&quote(&server, &mut feed, 32.0).await, 32.0);
    assert_eq!(server.status().await.sequence, sequence + 1);
    verify(server);
}

#[tokio::test]
async fn the_forward_is_the_given_one_or_the_last_trade_held_within_the_best_orders() {
    let given = |price: Option<&str>| {
        event(market_event::Kind::CurrentQuote(CurrentQuote {
            contract: "OIL1".to_owned(),
            price: price.map(str::to_owned),
        }))
    };
    let server = server_with(vec![series("A", "2026-04-16")]).await;
    let mut feed = Feed::connect(&server).await;
    for (events, forward) in [
        (vec![], "100"),
        (vec![buy(1, "OIL1", 101)], "101"),
        (vec![trade("OIL1", 103, 1)], "103"),
        (
            vec![
                trade("OIL1", 103, 1),
                buy(1, "OIL1", 101),
                sell(2, "OIL1", 102),
            ],
            "102",
        ),
        (vec![trade("OIL1", 102.1, 1)], "102"),
        (vec![trade("OIL1", 103, 1), given(Some("99.5"))], "99.5"),
        (
            vec![trade("OIL1", 103, 1), given(Some("99.5")), given(None)],
            "103",
        ),
    ] {
        feed.send_book(events).await;
        assert_eq!(next_round(&server).await.forward, forward);
    }
}

#[tokio::test]
async fn small_young_and_negotiated_orders_do_not_count() {
    let strict = SeriesDefinition {
        min_order_volume: 10,
        min_order_age: Some(support::wire_seconds(20)),
        ..series("A", "2026-04-16")
    };
    let server = server_with(vec![strict]).await;
    let mut feed = Feed::connect(&server).await;
    let bid = |id, strike: u32, volume| order(id, &format!("A:C:{strike}"), Side::Buy, 1, volume);
    let orders = [
        bid(1, 100, 10),
        bid(2, 105, 11),
        OrderAdd {
            negotiated: true,
            ..bid(3, 110, 50)
        },
    ];
    feed.send(
        orders
            .map(|order| event(market_event::Kind::Add(order)))
            .to_vec(),
    )
    .await;
    server.advance(20).await;
    assert_eq!(curve(&server, "A").await.outcome(), FitOutcome::NoCurve);
    let quoted: Vec<_> = next_round(&server)
        .await
        .strikes
        .into_iter()
        .filter(|values| values.bid_volatility.is_some())
        .map(|values| values.strike)
        .collect();
    assert_eq!(quoted, ["105"]);
}

#[tokio::test]
async fn refits_stop_ten_minutes_before_a_session_and_start_again_with_trading() {
    let (server, mut feed) = quoted_server(series("A", "2026-04-16")).await;
    server.set_calendar(calendar(false)).await;
    feed.close().await;
    server.advance_to(moscow("2026-03-02 13:49:50")).await;
    feed = Feed::connect(&server).await;
    assert_level(&quote(&server, &mut feed, 33.0).await, 33.0);
    assert_level(&quote(&server, &mut feed, 36.0).await, 33.0);
    server.advance_to(moscow("2026-03-02 14:04:59")).await;
    assert_level(&curve(&server, "A").await, 33.0);
    server.advance(1).await;
    assert_level(&curve(&server, "A").await, 36.0);
}

#[tokio::test]
async fn refits_stop_ten_minutes_before_expiry() {
    let server = server_with(vec![SeriesDefinition {
        expiry_time: Some(support::wire_time(moscow("2026-03-02 10:10:07"))),
        ..series("A", "2026-03-02")
    }])
    .await;
    let mut feed = Feed::connect(&server).await;
    for (price, forward) in [(101, "101"), (102, "101")] {
        feed.send(vec![trade("OIL1", price, 1)]).await;
        assert_eq!(next_round(&server).await.forward, forward);
    }
}

#[tokio::test]
async fn a_lost_feed_leaves_the_curve_and_an_empty_book_says_so() {
    let (server, feed) = quoted_server(series("A", "2026-04-16")).await;
    let fitted = curve(&server, "A").await;
    feed.close().await;
    assert_eq!(next_round(&server).await, fitted);
    let _feed = Feed::connect(&server).await;
    let kept = next_round(&server).await;
    assert_eq!(
        (
            kept.outcome(),
            kept.parameters,
            kept.report.unwrap().previous_kept
        ),
        (FitOutcome::NoQuotes, fitted.parameters, true)
    );
}

#[tokio::test]
async fn a_new_strike_is_valued_at_the_next_round() {
    let (server, _feed) = quoted_server(series("A", "2026-04-16")).await;
    let mut wider = series("A", "2026-04-16");
    wider.strikes.push("85".to_owned());
    apply(&server, vec![wider]).await.unwrap();
    assert_eq!(next_round(&server).await.strikes[0].strike, "85");
    verify(server);
}

#[tokio::test]
async fn a_manual_curve_holds_until_it_is_released() {
    let (server, mut feed) = quoted_server(series("A", "2026-04-16")).await;
    let release = || ReleaseCurveRequest {
        request_id: new_id(),
        series: "A".to_owned(),
        reason: "the book is back".to_owned(),
        ..Default::default()
    };
    assert_eq!(
        server
            .volatility()
            .release_curve(release())
            .await
            .unwrap_err()
            .code(),
        Code::FailedPrecondition
    );
    let steep = manual_curve(
        "A",
        CurveParameters {
            d: 300.0,
            ..flat(60.0)
        },
    );
    assert_eq!(
        server.overrides().propose(steep).await.unwrap_err().code(),
        Code::FailedPrecondition
    );

    server.announce(manual_curve("A", flat(45.0))).await;
    assert_eq!(next_round(&server).await.report.unwrap().quoted_count, 5);
    let held = quote(&server, &mut feed, 33.0).await;
    assert_eq!(
        (
            held.outcome(),
            held.parameters,
            held.report.unwrap().worst_misses.len()
        ),
        (FitOutcome::Manual, Some(flat(45.0)), 5)
    );
    refit(
        &server,
        RefitCurvesRequest {
            force: true,
            ..from_quotes(Vec::new())
        },
    )
    .await
    .unwrap();
    assert_level(&curve(&server, "A").await, 45.0);

    server.volatility().release_curve(release()).await.unwrap();
    assert_level(&next_round(&server).await, 33.0);
    verify(server);
}
