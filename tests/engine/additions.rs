//! The exchange's present day: a clearing across midnight, weekend trading, prices below zero and a manual Spot.

use clearing_engine::proto::{TimeOfDay, v1::*};
use tonic::Code;

use crate::support::feed::{Feed, buy, reprice, sell, trade};
use crate::support::market::{self, parameters_of};
use crate::support::{Options, Server, moscow, new_id, wire_date, wire_seconds};
use crate::{assert_refused, published_since};

fn at(hours: i32, minutes: i32) -> Option<TimeOfDay> {
    Some(TimeOfDay {
        hours,
        minutes,
        ..Default::default()
    })
}

/// Oil on Friday, 6 March, which is the last trading day of `OIL1`, under the schedule in force since March 2026.
async fn friday(runs_sessions: bool) -> Server {
    let server = Server::start_with(Options {
        clock: Some(moscow("2026-03-06 10:00")),
        ..Options::default()
    });
    let mut oil = market::asset("OIL");
    oil.contracts[0].last_trading_day = Some(wire_date("2026-03-06"));
    parameters_of(&mut oil).sampling = Some(Sampling {
        lead: Some(wire_seconds(3600)),
        count: Some(696),
        ..Default::default()
    });
    server.apply(vec![oil]).await;
    let main = ScheduledSession {
        name: "main".to_owned(),
        start_time: at(23, 50),
        end_time: at(0, 30),
    };
    let calendar = Calendar {
        schedule: Some(Schedule {
            open_time: at(8, 50),
            close_time: at(23, 50),
            sessions: vec![main],
            runs_sessions,
        }),
        fixing_time: at(19, 0),
        closing_session: Some("main".to_owned()),
        weekend_open_time: at(10, 0),
        weekend_close_time: at(19, 0),
        ..Default::default()
    };
    server.set_calendar(calendar).await;
    server
}

async fn settlement(server: &Server) -> Settlement {
    let subject = Some(get_settlement_request::Subject::Asset("OIL".into()));
    let answer = server
        .sessions()
        .get_settlement(GetSettlementRequest { subject })
        .await;
    answer.unwrap().into_inner().settlement.unwrap()
}

#[tokio::test]
async fn prices_fixed_at_seven_settle_at_midnight_and_the_weekend_trades_with_no_clearing() {
    let server = friday(true).await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![
        buy(1, "OIL1", 101),
        sell(2, "OIL1", 102),
        trade("OIL1", 101.5, 1),
    ])
    .await;
    server.advance_to(moscow("2026-03-06 19:00")).await;
    feed.send(vec![
        reprice(2, 104),
        reprice(1, 103),
        trade("OIL1", 103.5, 1),
    ])
    .await;
    server.advance_to(moscow("2026-03-07 00:10")).await;

    let settled = settlement(&server).await;
    let last = &settled.prices[0];
    assert_eq!(
        (settled.date, settled.closes_day),
        (Some(wire_date("2026-03-06")), true)
    );
    assert_eq!((&*last.contract, &*last.price), ("OIL1", "101.5"));
    assert_eq!(last.explanation.as_ref().unwrap().sample_count, 696);
    // OIL2 is first now, and has 192 days from Monday.
    let bounds = server.read_bounds("OIL").await.0;
    let terms = bounds
        .contracts
        .iter()
        .map(|entry| (&*entry.contract, entry.num, entry.term_days));
    assert_eq!(Vec::from_iter(terms), [("OIL2", 1, 192)]);
    assert_eq!(bounds.term_date, Some(wire_date("2026-03-09")));

    let sequence = server.status().await.sequence;
    feed.send(vec![buy(
        3,
        "OIL2",
        &bounds.contracts[0].corridor.as_ref().unwrap().upper,
    )])
    .await;
    server.advance_to(moscow("2026-03-09 08:00")).await;
    let published = published_since(&server, sequence).await;
    assert!(
        published.contains(&"10:03:00 halt OIL".to_owned()),
        "{published:?}"
    );
    assert!(
        published.iter().all(|line| !line.contains("session")),
        "{published:?}"
    );
}

#[tokio::test]
async fn a_session_that_is_run_after_midnight_is_the_previous_days() {
    let server = friday(false).await;
    server.advance_to(moscow("2026-03-07 00:10")).await;
    let session = market::session(&[("OIL", 101.0)]);
    server.sessions().run_session(session).await.unwrap();
    let settled = settlement(&server).await;
    assert_eq!(
        (settled.date, settled.session(), settled.closes_day),
        (Some(wire_date("2026-03-06")), "main", true)
    );

    // Friday's file does not list the contract that has left once more.
    let mut oil = market::asset("OIL");
    oil.contracts[0].last_trading_day = Some(wire_date("2026-03-06"));
    let pending = server
        .apply(vec![oil])
        .await
        .assets
        .remove(0)
        .pending
        .unwrap();
    assert_eq!(
        Vec::from_iter(pending.contracts.iter().map(|contract| &*contract.code)),
        ["OIL2"]
    );
}

fn oil_near_zero(negative_prices: bool) -> AssetDefinition {
    let mut oil = market::asset("OIL");
    for contract in &mut oil.contracts {
        contract.starting_price = Some("1".to_owned());
    }
    let parameters = parameters_of(&mut oil);
    (parameters.negative_prices, parameters.min_price) = (negative_prices, Some("50".to_owned()));
    oil
}

#[tokio::test]
async fn orders_below_zero_shift_the_corridor_and_set_the_price() {
    let server = Server::start();
    server.apply(vec![oil_near_zero(true)]).await;
    server.set_calendar(market::calendar(true)).await;
    // ½·0.5 of a range of 2·0.1·50, and a little for interest risk.
    let opening = server.read_bounds("OIL").await.0;
    assert_eq!(
        opening.contracts[0].corridor.as_ref().unwrap().lower,
        "-1.5"
    );

    let mut feed = Feed::connect(&server).await;
    feed.send(vec![
        sell(1, "OIL1", -1.5),
        buy(2, "OIL1", -1.52),
        trade("OIL1", 0, 1),
    ])
    .await;
    server.advance_to(moscow("2026-03-02 13:00")).await;
    assert_eq!(server.read_bounds("OIL").await.0.futures_shift_count, 1);
    server.advance_to(moscow("2026-03-02 14:10")).await;
    let settled = settlement(&server).await;
    assert_eq!(
        Vec::from_iter(settled.prices.iter().map(|entry| &*entry.price)),
        ["-1.5", "-1.5"]
    );
    assert_eq!(server.read_bounds("OIL").await.0.contracts[0].scale, 50.0);

    let switch_off = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: vec![oil_near_zero(false)],
        ..Default::default()
    };
    assert_refused(
        server
            .reference_data()
            .apply_reference_data(switch_off)
            .await,
        Code::FailedPrecondition,
        &["negative_prices = false: must stay on while OIL1 stands at -1.5"],
    );
}

fn manual_spot(asset: &str, spot: &str) -> ManualSpot {
    ManualSpot {
        asset: asset.to_owned(),
        spot: spot.to_owned(),
    }
}

#[tokio::test]
async fn the_latest_approved_spot_is_taken_as_it_is_and_only_once() {
    let server = Server::with_market().await;
    for spot in ["20", "10"] {
        server
            .announce(market::proposal(
                "OIL",
                change::Kind::ManualSpot(manual_spot("OIL", spot)),
            ))
            .await;
    }
    let rival = RunSessionRequest {
        manual_spots: vec![manual_spot("OIL", "11")],
        ..market::session(&[])
    };
    assert_refused(
        server.sessions().run_session(rival).await,
        Code::AlreadyExists,
        &["has a manual Spot already"],
    );

    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();
    let settled = settlement(&server).await;
    assert_eq!(settled.spot, 10.0);
    assert_eq!(
        settled
            .spot_explanation
            .unwrap()
            .steps
            .last()
            .unwrap()
            .kind(),
        StepKind::ManualSpot
    );
    // The futures still stand at 100, so the next session moves Spot toward them as far as it may.
    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();
    assert_eq!(settlement(&server).await.spot, 11.0);
}

#[tokio::test]
async fn a_manual_spot_needs_price_futures_and_their_sign() {
    let (server, mut rate) = (Server::with_market().await, market::asset("RATE"));
    rate.set_kind(AssetKind::RateInverse);
    parameters_of(&mut rate).rate_margin = Some(RateMargin {
        notional: 1e5,
        decay_exponent: 1.0,
        min_days: 5,
        max_days: 30,
    });
    server.apply(vec![rate]).await;
    let request = RunSessionRequest {
        manual_spots: vec![
            manual_spot("RATE", "85"),
            manual_spot("OIL", "0"),
            manual_spot("GAS", "a lot"),
        ],
        ..market::session(&[])
    };
    assert_refused(
        server.sessions().run_session(request).await,
        Code::InvalidArgument,
        &[
            "manual_spots.spot = 85: is for price futures only",
            "manual_spots.spot = 0: must be positive, unless the asset has negative_prices",
            "manual_spots.spot = a lot: must be a decimal number",
        ],
    );
}
