//! A RUSFAR window outlives the server that began it.

use clearing_engine::proto::v1::*;

use crate::fixings::{BILLION, book, dated, repo};
use crate::support::Server;
use crate::support::feed::{Feed, reprice, trade};

const DAY: &str = "2026-03-02";

/// The mid is 15 until 12:00, and then 15.3. A billion trades at 15.4.
async fn watched_until(time: &str) -> (Server, Feed) {
    let server = Server::fixing_from("2026-03-02 11:30").await;
    let mut feed = Feed::connect(&server).await;
    feed.send([book(), vec![trade("REPO:ON", "15.4", BILLION)]].concat())
        .await;
    server.at("2026-03-02 12:00").await;
    feed.send(vec![reprice(2, "15.7")]).await;
    server.at(&format!("{DAY} {time}")).await;
    (server, feed)
}

async fn reconnect(server: &Server, repeats_trades: bool) -> Feed {
    let mut events = vec![
        repo(1, "ON", Side::Buy, "14.9"),
        repo(2, "ON", Side::Sell, "15.7"),
    ];
    let trade = dated("2026-03-02 11:30", trade("REPO:ON", "15.4", BILLION));
    events.extend(repeats_trades.then_some(trade));
    let mut feed = Feed::open(server.channel()).await;
    feed.send_book(events).await;
    feed
}

/// The fixing, once it is seen to rest on `count` snapshots and the one trade.
async fn fixing_of(server: &Server, count: u32) -> RusfarFixing {
    server.at("2026-03-02 13:00").await;
    let fixing = server.fixings_from(DAY).await.remove(0);
    let calculation = fixing.calculation.as_ref().unwrap();
    assert_eq!(calculation.snapshot_count, count);
    let orders = (1800.0 * 15.0 + f64::from(count - 1800) * 15.3) / f64::from(count);
    assert!((calculation.rate() - (0.75 * orders + 0.25 * 15.4)).abs() < 1e-12);
    assert_eq!(calculation.tight_share(), 1800.0 / f64::from(count));
    assert_eq!(calculation.needs_review, !fixing.review_causes.is_empty());
    fixing
}

#[tokio::test(flavor = "multi_thread")]
async fn a_kill_at_the_end_of_the_window_costs_only_the_seconds_since_the_last_save() {
    let (mut server, _feed) = watched_until("12:29:50").await;
    server.advance(4).await;
    server.restart_after(2).await;
    let _feed = reconnect(&server, true).await;
    // Saved through 12:29:50, and seen again from 12:29:56.
    let fixing = fixing_of(&server, 3595).await;
    assert_eq!(
        (fixing.fixing(), fixing.daily_volume()),
        ("15.21", "1000000000")
    );
    assert_eq!(fixing.review_causes().count(), 0);
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn a_server_that_is_back_after_the_window_fixes_from_the_sums_and_flags_poor_coverage() {
    let (mut server, _feed) = watched_until("12:10").await;
    server.restart_after(1800).await;
    let fixing = fixing_of(&server, 2400).await;
    assert_eq!(
        Vec::from_iter(fixing.review_causes()),
        [ReviewCause::PoorCoverage]
    );
    assert_eq!(fixing.daily_volume, None);
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn sums_pass_through_two_restarts_and_keep_trades_that_the_feed_does_not_repeat() {
    let (mut server, _feed) = watched_until("12:10").await;
    server.restart_after(0).await;
    let _feed = reconnect(&server, false).await;
    server.at("2026-03-02 12:20").await;
    server.restart_after(0).await;
    let _feed = reconnect(&server, false).await;
    let fixing = fixing_of(&server, 3600).await;
    assert_eq!((fixing.review_causes.len(), fixing.daily_volume), (0, None));
    let next_day = "2026-03-03";
    server.at("2026-03-03 13:00").await;
    let next = server
        .fixings_from(next_day)
        .await
        .remove(0)
        .calculation
        .unwrap();
    assert_eq!((next.snapshot_count, next.orders_rate), (3600, Some(15.3)));
    server.assert_verifies();
}
