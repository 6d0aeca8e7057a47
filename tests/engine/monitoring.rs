//! Timers, beyond what the conformance cases can express: fills, changes, the schedule and the real clock.

use std::time::Duration;

use clearing_engine::proto::v1::*;

use crate::feed::status;
use crate::support::feed::{Feed, buy, fill, reprice, sell};
use crate::support::market::{self, parameters_of};
use crate::support::{Options, Server, moscow, time_of};
use crate::{published_since, subscribe};

async fn shift_times(server: &Server) -> Vec<String> {
    let published = published_since(server, 1).await;
    published
        .iter()
        .filter_map(|line| line.strip_suffix(" bounds OIL"))
        .map(str::to_owned)
        .collect()
}

#[tokio::test]
async fn anyone_can_see_the_gaps_and_the_running_timers() {
    let server = Server::with_market().await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![
        buy(7, "OIL1", 104.9),
        buy(8, "OIL1", 100),
        sell(9, "OIL1", 105),
    ])
    .await;

    let seen = status(&server, "OIL1").await;
    assert_eq!(
        (seen.upper_gap.as_deref(), seen.lower_gap.as_deref()),
        (Some("0.24"), Some("10.14"))
    );
    let timers: Vec<_> = seen
        .timers
        .iter()
        .map(|timer| {
            (
                timer.trigger.as_ref().unwrap().order_id,
                timer.direction(),
                time_of(timer.due_time),
            )
        })
        .collect();
    assert_eq!(timers, [(7, Direction::Up, moscow("2026-03-02 10:03"))]);
}

#[tokio::test]
async fn a_partial_fill_keeps_the_timer_and_a_new_price_restarts_it() {
    for (event, due) in [
        (fill(1, 5), "10:03:00"),
        (reprice(1, 105), "10:03:00"),
        (reprice(1, 105.1), "10:04:40"),
    ] {
        let server = Server::with_market().await;
        let mut feed = Feed::connect(&server).await;
        feed.send(vec![buy(1, "OIL1", 105)]).await;
        server.advance(100).await;
        feed.send(vec![event]).await;
        server.advance(900).await;
        assert_eq!(shift_times(&server).await, [due]);
    }
}

#[tokio::test]
async fn timers_start_again_after_a_clearing_session() {
    let server = Server::with_market().await;
    server.set_calendar(market::calendar(false)).await;
    let mut feed = Feed::connect(&server).await;
    server.advance_to(moscow("2026-03-02 13:58")).await;
    feed.send(vec![buy(1, "OIL1", 105)]).await;
    server.advance(1_800).await;
    assert_eq!(shift_times(&server).await, ["14:08:00"]);
}

#[tokio::test]
async fn a_reconnected_feed_starts_its_timers_afresh() {
    let server = Server::with_market().await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![buy(1, "OIL1", 105)]).await;
    server.advance(170).await;
    feed.send_book(vec![buy(1, "OIL1", 105)]).await;
    server.advance(900).await;
    assert_eq!(shift_times(&server).await, ["10:05:50"]);
}

#[tokio::test]
async fn on_the_real_clock_a_shift_fires_unprompted() {
    let server = Server::start_with(Options {
        clock: None,
        ..Options::default()
    });
    let (mut oil, short) = (
        market::asset("OIL"),
        prost_types::Duration {
            seconds: 0,
            nanos: 50_000_000,
        },
    );
    oil.contracts = vec![market::contract("OIL1", "2100-01-01")];
    parameters_of(&mut oil).futures_shifts = Some(ShiftRules {
        monitoring_duration: Some(short),
        ..Default::default()
    });
    parameters_of(&mut oil).halt_duration = Some(short);
    server.apply(vec![oil]).await;
    let (mut events, mut feed) = (
        subscribe(&server, Some(1)).await,
        Feed::connect(&server).await,
    );
    feed.send(vec![buy(1, "OIL1", 105)]).await;

    let mut next = async || {
        tokio::time::timeout(Duration::from_secs(60), events.message())
            .await
            .unwrap()
            .unwrap()
            .unwrap()
    };
    let (shift, resumption) = (next().await, next().await);
    let names = |part: &SubscribeResponse| {
        part.events
            .iter()
            .map(|event| crate::name_of(event.body.as_ref().unwrap()))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        [names(&shift), names(&resumption)].concat(),
        ["halt", "bounds", "resumption"]
    );
}
