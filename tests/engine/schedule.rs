//! Scheduled sessions: the engine's own samples, and sessions that are missed.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::support::feed::{Feed, buy, reprice, sell, spot_quote, trade};
use crate::support::market::{self, parameters_of};
use crate::support::{Server, moscow};
use crate::{assert_refused, published_since};

async fn oil_market(runs_sessions: bool, change: impl FnOnce(&mut AssetParameters)) -> Server {
    let (server, mut oil) = (Server::start(), market::asset("OIL"));
    change(parameters_of(&mut oil));
    server.apply(vec![oil]).await;
    server.set_calendar(market::calendar(runs_sessions)).await;
    server
}

async fn quoting_feed(server: &Server) -> Feed {
    let mut feed = Feed::connect(server).await;
    feed.send(vec![
        buy(1, "OIL1", 101),
        sell(2, "OIL1", 102),
        trade("OIL1", 100, 1),
    ])
    .await;
    feed
}

async fn missed(server: &Server) -> MissedSession {
    server.latest_sessions().await.missed.unwrap()
}

#[tokio::test]
async fn the_schedule_runs_a_session_on_the_medians_of_twelve_samples() {
    let server = oil_market(true, |parameters| parameters.spot_feed = true).await;
    let mut feed = quoting_feed(&server).await;
    feed.send(vec![spot_quote("OIL", market::sample(101.5))])
        .await;
    // Six samples see a bid of 101 and six see 101.5; what follows the last, at 13:58:55, does not count.
    server.advance_to(moscow("2026-03-02 13:58:27")).await;
    feed.send(vec![reprice(1, 101.5)]).await;
    server.advance_to(moscow("2026-03-02 13:58:56")).await;
    feed.send(vec![reprice(1, 101.9)]).await;
    server.advance_to(moscow("2026-03-02 15:00")).await;

    let settlement = server.settlement_of("OIL").await;
    assert_eq!((settlement.session(), settlement.spot), ("day", 101.5));
    assert_eq!(
        (
            &*settlement.prices[0].price,
            settlement.prices[0]
                .explanation
                .as_ref()
                .unwrap()
                .sample_count
        ),
        ("101.25", 12)
    );
    assert_eq!(
        published_since(&server, 2).await,
        [
            "14:00:00 settlement OIL",
            "14:00:00 bounds OIL",
            "14:00:00 session"
        ]
    );
}

#[tokio::test]
async fn an_orchestrator_runs_the_session_that_is_under_way_and_supplies_what_the_rule_asks() {
    let sources = [
        SampleSource::Automatic,
        SampleSource::Automatic,
        SampleSource::Supplied,
    ]
    .map(i32::from)
    .to_vec();
    let server = oil_market(false, |parameters| {
        parameters.sampling = Some(Sampling {
            sources,
            ..Default::default()
        })
    })
    .await;
    let _feed = quoting_feed(&server).await;
    server.advance_to(moscow("2026-03-02 14:01")).await;
    assert_refused(
        server.sessions().run_session(market::session(&[])).await,
        Code::FailedPrecondition,
        &["must be supplied for Num 2"],
    );

    let mut request = market::session(&[("OIL", 103.0)]);
    request.samples[0].contracts[0].contract = "OIL2".into();
    server.sessions().run_session(request).await.unwrap();
    assert_eq!(
        server
            .settlement_of("OIL")
            .await
            .prices
            .iter()
            .map(|price| &*price.price)
            .collect::<Vec<_>>(),
        ["101", "103"]
    );
}

#[tokio::test]
async fn a_session_with_no_trusted_feed_is_not_run_on_old_data() {
    let server = oil_market(true, |_| {}).await;
    quoting_feed(&server).await.close().await;
    server.advance_to(moscow("2026-03-02 15:00")).await;
    assert_eq!(
        published_since(&server, 2).await,
        [
            "13:28:00 sessionoutlook",
            "14:05:00 sessionoutlook",
            "14:05:00 missedsession"
        ]
    );
    assert!(
        missed(&server)
            .await
            .cause
            .contains("there was no trusted feed")
    );
}

#[tokio::test]
async fn sessions_missed_while_the_server_was_down_are_announced_once_and_never_made_up() {
    let mut server = oil_market(true, |_| {}).await;
    server.restart_after(10 * 3_600).await;
    server.restart_after(60).await;
    assert_eq!(
        published_since(&server, 2).await,
        ["20:00:00 missedsession", "20:00:00 missedsession"]
    );
    assert_eq!(missed(&server).await.session, "evening");
}

#[tokio::test]
async fn a_holiday_has_no_session_and_a_working_saturday_has_both() {
    let server = oil_market(false, |_| {}).await;
    let days = |days: &[&str]| {
        days.iter()
            .map(|day| crate::support::wire_date(&format!("2026-03-{day}")))
            .collect()
    };
    server
        .set_calendar(Calendar {
            holidays: days(&["02", "03", "04", "05", "06"]),
            working_weekends: days(&["07"]),
            ..market::calendar(false)
        })
        .await;
    server.advance_to(moscow("2026-03-09 10:00")).await;
    assert_eq!(
        (
            published_since(&server, 3).await.len(),
            missed(&server).await.date.unwrap().day
        ),
        (2, 7)
    );
}
