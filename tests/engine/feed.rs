//! The market-data stream: bad events, gaps, silences and limits.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::support::feed::{
    Feed, book_wanted, buy, cancel, fill, rejections, reprice, sell, spot_quote, trade,
};
use crate::support::{Options, Server, market, moscow, wire_time};

pub async fn status(server: &Server, instrument: &str) -> InstrumentStatus {
    let request = GetInstrumentStatusRequest {
        instrument: instrument.to_owned(),
    };
    server
        .market_data()
        .get_instrument_status(request)
        .await
        .unwrap()
        .into_inner()
        .status
        .unwrap()
        .instruments
        .remove(0)
}

/// The best bid, the best ask and the last trade of OIL1, or `None` if the feed is not trusted.
async fn quotes(server: &Server) -> Option<[String; 3]> {
    status(server, "OIL1")
        .await
        .quotes
        .map(|quotes| [quotes.bid, quotes.ask, quotes.last].map(Option::unwrap_or_default))
}

#[tokio::test]
async fn the_best_orders_follow_adds_fills_changes_and_cancels() {
    let server = Server::with_market().await;
    let mut feed = Feed::connect(&server).await;
    let steps = [
        (
            vec![
                buy(1, "OIL1", 99),
                buy(2, "OIL1", 98),
                buy(3, "OIL1", 97),
                sell(4, "OIL1", 101),
                sell(5, "OIL1", 102),
            ],
            ["99", "101", ""],
        ),
        (vec![fill(1, 9), trade("OIL1", 99, 9)], ["99", "101", "99"]),
        (
            vec![fill(1, 1), sell(6, "OIL1", 100.5)],
            ["98", "100.5", "99"],
        ),
        (
            vec![reprice(3, 99.5), cancel(6), cancel(4)],
            ["99.5", "102", "99"],
        ),
        (vec![cancel(3), cancel(2), cancel(5)], ["", "", "99"]),
    ];
    for (events, expected) in steps {
        feed.send(events).await;
        assert_eq!(quotes(&server).await.unwrap(), expected);
    }
}

#[tokio::test]
async fn a_bad_event_is_reported_by_position_and_costs_nothing_else() {
    let server = Server::start_with(Options::default().set("engine.max_resting_orders", 2));
    server.apply(market::assets()).await;
    let mut feed = Feed::connect(&server).await;
    let from_the_future = MarketEvent {
        time: Some(wire_time(moscow("2027-03-02 10:00"))),
        ..buy(3, "OIL1", 104)
    };
    let batch = vec![
        buy(1, "OIL1", 99),
        buy(2, "OIL9", 99),
        cancel(7),
        from_the_future,
        buy(1, "OIL1", 103),
        buy(4, "OIL1", "1e400"),
        fill(1, 11),
        buy(5, "OIL1/GAS2", 1),
        sell(6, "OIL1", 101),
        sell(7, "OIL1", 100),
    ];
    let refused = feed.try_send(batch).await;
    let refused: Vec<_> = refused
        .iter()
        .map(|rejection| (rejection.position, &*rejection.field))
        .collect();
    let expected = [
        (1, "add.instrument"),
        (2, "cancel.order_id"),
        (3, "time"),
        (4, "add.order_id"),
        (5, "add.price"),
        (6, "fill.volume"),
        (7, "add.instrument"),
        (9, "add.resting orders"),
    ];
    assert_eq!(refused, expected);
    feed.send(Vec::new()).await;
    assert_eq!(quotes(&server).await.unwrap(), ["99", "101", ""]);
}

#[tokio::test]
async fn a_book_counts_only_once_it_is_whole_and_until_a_gap() {
    let server = Server::with_market().await;
    let mut feed = Feed::open(server.channel()).await;
    feed.exchange(FeedRequest {
        book_start: Some(BookStart::default()),
        events: vec![buy(1, "OIL1", 105)],
        ..Default::default()
    })
    .await
    .unwrap();
    server.advance(600).await;
    assert_eq!(quotes(&server).await, None);
    feed.exchange(FeedRequest {
        book_end: true,
        ..Default::default()
    })
    .await
    .unwrap();
    assert_eq!(quotes(&server).await.unwrap()[0], "105");

    feed.batch_number += 1;
    assert_eq!(
        feed.exchange(FeedRequest::default()).await.unwrap(),
        book_wanted(BookWantedReason::Gap)
    );
    server.advance(600).await;
    assert_eq!(
        (quotes(&server).await, server.status().await.sequence),
        (None, 1)
    );
    feed.send_book(vec![buy(1, "OIL1", 99)]).await;
    assert_eq!(quotes(&server).await.unwrap()[0], "99");
}

#[tokio::test]
async fn a_silent_feed_triggers_nothing_and_is_asked_for_its_book() {
    let server = Server::start_with(Options::default().set("engine.max_feed_silence", "30s"));
    server.apply(market::assets()).await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![buy(1, "OIL1", 105)]).await;
    server.advance(30).await;
    feed.send(Vec::new()).await;
    server.advance(600).await;
    assert_eq!(
        (quotes(&server).await, server.status().await.sequence),
        (None, 1)
    );
    assert_eq!(
        feed.exchange(FeedRequest::default()).await.unwrap(),
        book_wanted(BookWantedReason::Silence)
    );
}

#[tokio::test]
async fn the_orders_of_a_closed_stream_trigger_nothing() {
    let server = Server::with_market().await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![buy(1, "OIL1", 105)]).await;
    feed.close().await;
    server.advance(600).await;
    assert_eq!(
        (quotes(&server).await, server.status().await.sequence),
        (None, 1)
    );
}

#[tokio::test]
async fn a_stream_replaces_only_those_that_carry_its_segments() {
    let server = Server::with_market().await;
    let carry = async |segment: Segment, events| {
        let mut feed = Feed::open(server.channel()).await;
        let book_start = Some(BookStart {
            segments: vec![segment.into()],
        });
        let refused = rejections(
            feed.exchange(FeedRequest {
                book_start,
                book_end: true,
                events,
                ..Default::default()
            })
            .await
            .unwrap(),
        );
        (feed, refused.len())
    };
    let (mut old, _) = carry(Segment::Derivatives, vec![buy(1, "OIL1", 99)]).await;
    let (mut spot, refused) = carry(
        Segment::Spot,
        vec![spot_quote("OIL", market::sample(100.0)), buy(1, "OIL1", 98)],
    )
    .await;
    assert_eq!((refused, &*quotes(&server).await.unwrap()[0]), (1, "99"));

    let _new = carry(Segment::Derivatives, vec![buy(1, "OIL1", 97)]).await;
    assert_refused(old.answer().await, Code::Aborted, &["was replaced"]);
    spot.send(Vec::new()).await;
    assert_eq!(quotes(&server).await.unwrap()[0], "97");
}

#[tokio::test]
async fn an_expired_contracts_orders_and_a_settled_periods_trades_are_forgotten() {
    let server = Server::with_market().await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![
        buy(1, "OIL1", 99),
        buy(2, "OIL2", 99),
        trade("OIL2", 99, 1),
    ])
    .await;
    server.advance_to(moscow("2026-06-19 10:00")).await;
    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();

    assert_eq!(
        status(&server, "OIL2").await.quotes,
        Some(Sample {
            bid: Some("99".into()),
            ask: None,
            last: None
        })
    );
    let refused = feed
        .try_send(vec![cancel(1), cancel(2), buy(3, "OIL1", 99)])
        .await;
    assert_eq!(
        refused
            .iter()
            .map(|rejection| rejection.position)
            .collect::<Vec<_>>(),
        [0, 2]
    );
}

#[tokio::test]
async fn a_batch_past_the_limit_ends_the_stream() {
    let server = Server::with_market().await;
    let mut feed = Feed::connect(&server).await;
    let reply = feed
        .exchange(FeedRequest {
            events: vec![cancel(1); 10_001],
            ..Default::default()
        })
        .await;
    assert_refused(
        reply,
        Code::InvalidArgument,
        &["events = 10001: is past the limit of 10000"],
    );
}

#[tokio::test]
async fn positions_count_from_the_start_of_a_long_batch() {
    let server = Server::with_market().await;
    let mut batch: Vec<_> = (0..200)
        .flat_map(|id| [buy(id, "OIL1", 99), cancel(id)])
        .collect();
    batch.insert(333, cancel(0));
    let refused = Feed::connect(&server).await.try_send(batch).await;
    assert_eq!(
        refused
            .iter()
            .map(|rejection| rejection.position)
            .collect::<Vec<_>>(),
        [333]
    );
}
