//! Sessions belong to each asset: partial, early and late ones, and the samples that they wait for.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::assert_refused;
use crate::support::feed::{Feed, buy, sell, trade};
use crate::support::market::{self, parameters_of};
use crate::support::sessions::{concerns, named, of_asset, prices};
use crate::support::{Server, moscow, new_id, wire_date};

async fn scheduled_market(runs_sessions: bool) -> Server {
    let server = Server::with_market().await;
    server.set_calendar(market::calendar(runs_sessions)).await;
    server
}

async fn quote_oil(server: &Server, price: u32) -> Feed {
    let mut feed = Feed::connect(server).await;
    let events = vec![
        buy(1, "OIL1", price),
        sell(2, "OIL1", price + 1),
        trade("OIL1", price, 1),
    ];
    feed.send(events).await;
    feed
}

fn whole_market(price: f64) -> RunSessionRequest {
    market::session(&[("GAS", price), ("GOLD", price), ("OIL", price)])
}

#[tokio::test]
async fn a_session_for_one_asset_leaves_the_others_to_be_missed() {
    let server = scheduled_market(false).await;
    server.advance_to(moscow("2026-03-02 14:01")).await;
    server.run(of_asset("OIL", 101.0)).await.unwrap();
    server.advance_to(moscow("2026-03-02 14:30")).await;
    assert_eq!(server.missed_assets().await, ["GAS", "GOLD"]);

    // The notice stands for each asset until that asset is settled.
    server
        .run(named("day", of_asset("GAS", 101.0)))
        .await
        .unwrap();
    assert_eq!(server.missed_assets().await, ["GOLD"]);
    server
        .run(named("day", of_asset("GOLD", 101.0)))
        .await
        .unwrap();
    assert_eq!(server.latest_sessions().await.missed, None);
}

#[tokio::test]
async fn the_schedule_settles_the_rest_after_one_asset_was_run_by_hand() {
    let server = scheduled_market(true).await;
    let _feed = quote_oil(&server, 103).await;
    server.advance_to(moscow("2026-03-02 13:50")).await;
    server
        .run(named("day", of_asset("OIL", 101.0)))
        .await
        .unwrap();
    server.advance_to(moscow("2026-03-02 15:00")).await;

    assert_eq!(prices(&server.settlement_of("OIL").await), ["101", "101"]);
    assert_eq!(server.settlement_of("GAS").await.session(), "day");
    assert_eq!(server.latest_sessions().await.missed, None);
}

#[tokio::test]
async fn a_run_for_the_whole_market_passes_over_what_the_session_has_settled() {
    let server = scheduled_market(false).await;
    server.advance_to(moscow("2026-03-02 14:01")).await;
    server.run(of_asset("OIL", 101.0)).await.unwrap();
    let answer = server.run(whole_market(102.0)).await.unwrap();
    assert_eq!(
        concerns(&answer.receipt)[0],
        (ConcernCode::AlreadySettled, "OIL")
    );
    assert_eq!(prices(&server.settlement_of("OIL").await), ["101", "101"]);
    assert_eq!(prices(&server.settlement_of("GAS").await), ["102", "102"]);
}

#[tokio::test]
async fn an_asset_dated_tomorrow_holds_up_no_other() {
    let server = scheduled_market(false).await;
    let date = Some(wire_date("2026-03-03"));
    server
        .run(RunSessionRequest {
            date,
            ..of_asset("OIL", 101.0)
        })
        .await
        .unwrap();
    server.advance_to(moscow("2026-03-02 14:01")).await;

    let answer = server.run(whole_market(102.0)).await.unwrap();
    assert_eq!(answer.report.unwrap().settled_asset_count, 2);
    assert_eq!(
        concerns(&answer.receipt)[0],
        (ConcernCode::AssetSkipped, "OIL")
    );
    server.advance_to(moscow("2026-03-02 14:30")).await;
    assert_eq!(server.missed_assets().await, ["OIL"]);
}

#[tokio::test]
async fn a_missed_session_cannot_take_back_a_later_ones_prices() {
    let server = scheduled_market(false).await;
    server.advance_to(moscow("2026-03-02 18:51")).await;
    server.run(of_asset("OIL", 105.0)).await.unwrap();
    assert_refused(
        server.run(named("day", of_asset("OIL", 101.0))).await,
        Code::FailedPrecondition,
        &["the evening session of 2026-03-02 has settled the asset since"],
    );

    // For the assets that the evening has not reached, it may still be made up.
    server.run(named("day", whole_market(101.0))).await.unwrap();
    assert_eq!(prices(&server.settlement_of("OIL").await), ["105", "105"]);
    assert_eq!(prices(&server.settlement_of("GAS").await), ["101", "101"]);
}

#[tokio::test]
async fn samples_survive_a_restart_inside_the_window_and_after_it() {
    let mut server = scheduled_market(true).await;
    let feed = quote_oil(&server, 101).await;
    server.advance_to(moscow("2026-03-02 13:58:27")).await;
    drop(feed);
    server.restart_after(0).await;
    let feed = quote_oil(&server, 103).await;
    server.advance_to(moscow("2026-03-02 13:59:30")).await;
    drop(feed);
    server.restart_after(60).await;

    // Six samples saw 101 and six saw 103.
    let settlement = server.settlement_of("OIL").await;
    let count = settlement.prices[0]
        .explanation
        .as_ref()
        .unwrap()
        .sample_count;
    assert_eq!((prices(&settlement)[0], count), ("102", 12));
}

async fn market_with_a_supplied_num() -> (Server, SupplySamplesRequest) {
    let (server, mut oil) = (scheduled_market(true).await, market::asset("OIL"));
    let sources = [
        SampleSource::Automatic,
        SampleSource::Automatic,
        SampleSource::Supplied,
    ];
    parameters_of(&mut oil).sampling = Some(Sampling {
        sources: sources.map(i32::from).to_vec(),
        ..Default::default()
    });
    server.apply(vec![oil]).await;
    let mut samples = market::session(&[("OIL", 104.0)]).samples;
    samples[0].contracts[0].contract = "OIL2".into();
    let supply = SupplySamplesRequest {
        request_id: new_id(),
        samples,
        ..Default::default()
    };
    (server, supply)
}

#[tokio::test]
async fn a_session_that_lacks_supplied_samples_says_so_beforehand_and_runs_once_it_has_them() {
    let (server, supply) = market_with_a_supplied_num().await;
    let _feed = quote_oil(&server, 101).await;
    server.advance_to(moscow("2026-03-02 13:30")).await;
    let outlook = server.latest_sessions().await.outlook.unwrap();
    let faults: Vec<_> = outlook
        .faults
        .iter()
        .map(|fault| (&*fault.asset, &*fault.rule))
        .collect();
    assert_eq!(
        faults,
        [("OIL", "must be supplied for Num 2, as its MDRule says")]
    );

    server.sessions().supply_samples(supply).await.unwrap();
    server.advance_to(moscow("2026-03-02 13:31")).await;
    assert_eq!(server.latest_sessions().await.outlook, None);
    server.advance_to(moscow("2026-03-02 14:00")).await;
    assert_eq!(prices(&server.settlement_of("OIL").await), ["101", "104"]);
}

#[tokio::test]
async fn a_skipped_asset_is_settled_as_soon_as_its_samples_come() {
    let (server, supply) = market_with_a_supplied_num().await;
    let _feed = quote_oil(&server, 101).await;
    server.advance_to(moscow("2026-03-02 14:02")).await;
    assert_eq!(
        server
            .latest_sessions()
            .await
            .report
            .unwrap()
            .settled_asset_count,
        2
    );

    server
        .sessions()
        .supply_samples(supply.clone())
        .await
        .unwrap();
    server.advance_to(moscow("2026-03-02 14:10")).await;
    assert_eq!(prices(&server.settlement_of("OIL").await), ["101", "104"]);
    let latest = server.latest_sessions().await;
    assert_eq!((latest.missed, latest.outlook), (None, None));

    let late = SupplySamplesRequest {
        request_id: new_id(),
        date: Some(wire_date("2026-03-02")),
        session: Some("day".into()),
        ..supply
    };
    assert_refused(
        server.sessions().supply_samples(late).await,
        Code::FailedPrecondition,
        &["is not a scheduled session that is still to run"],
    );
}

#[tokio::test]
async fn a_summary_leaves_out_the_prices_and_the_bounds() {
    let server = Server::with_market().await;
    let request = RunSessionRequest {
        summary_only: true,
        ..whole_market(101.0)
    };
    let answer = server.run(request).await.unwrap();
    assert_eq!(answer.report.unwrap().settled_asset_count, 3);
    assert_eq!((answer.settlements.len(), answer.bounds.len()), (0, 0));
}
