//! The daily key-rate probabilities, and the reference data behind them.

use clearing_engine::proto::v1::*;
use serde_json::Value;
use tonic::Code;

use crate::support::feed::{Feed, buy, sell};
use crate::support::{Options, Server, market, moscow, time_of, wire_date};
use crate::{assert_refused, rates};

const FILES: &str =
    "--meetings meetings.csv --key-rate-history key_rate.csv --ruonia-history ruonia.csv";

/// The months of the example file, each as a contract's code and its two sides.
fn example_quotes() -> impl Iterator<Item = [&'static str; 3]> {
    let lines = include_str!("../../examples/rates/futures.csv")
        .lines()
        .skip(1);
    lines.map(|line| line.split(',').collect::<Vec<_>>().try_into().unwrap())
}

/// A server at 10:00 of `date` that follows the example's futures, and has its meetings and history.
async fn following(kind: AssetKind, date: &str) -> Server {
    let server = Server::start_with(Options {
        clock: Some(moscow(&format!("{date} 10:00"))),
        ..Options::default()
    });
    let contracts = example_quotes()
        .map(|[month, ..]| market::contract(month, &format!("{month}-30")))
        .collect();
    let mut asset = AssetDefinition {
        kind: kind.into(),
        contracts,
        ..market::asset("RUON")
    };
    market::parameters_of(&mut asset).rate_margin = Some(RateMargin {
        notional: 1e6,
        decay_exponent: 1.0,
        min_days: 1,
        max_days: 30,
    });
    server.apply(vec![asset, market::asset("OIL")]).await;
    server
        .run_rates(&format!("update --ruonia-asset RUON {FILES} --yes"))
        .unwrap();
    server
}

async fn quote(server: &Server, kind: AssetKind) -> Feed {
    let mut orders = Vec::new();
    for [month, bid, ask] in example_quotes() {
        for (price, is_bid) in [(bid, true), (ask, false)] {
            let Ok(price) = price.parse::<f64>() else {
                continue;
            };
            let (price, is_bid) = if kind == AssetKind::RateDirect {
                (100.0 - price, !is_bid)
            } else {
                (price, is_bid)
            };
            let (id, price) = (orders.len() as u64, format!("{price:.2}"));
            orders.push(if is_bid {
                buy(id, month, price)
            } else {
                sell(id, month, price)
            });
        }
    }
    let mut feed = Feed::open(server.channel()).await;
    feed.send_book(orders).await;
    feed
}

async fn latest(server: &Server) -> Result<KeyRateProbabilities, tonic::Status> {
    let answer = server
        .rates()
        .get_key_rate_probabilities(GetKeyRateProbabilitiesRequest {})
        .await?;
    Ok(answer.into_inner().probabilities.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_meeting_added_on_a_future_that_is_taken_leaves_the_earlier_ones_published() {
    let server = following(AssetKind::RateInverse, "2026-04-10").await;
    let dates = ["2026-04-24", "2026-05-29", "2026-06-05"]
        .map(wire_date)
        .to_vec();
    let request = UpdateRateReferenceDataRequest {
        meetings: Some(MeetingCalendar { dates }),
        ..Default::default()
    };
    server.update_rates(request).await.unwrap();
    let _feed = quote(&server, AssetKind::RateInverse).await;
    server.advance_to(moscow("2026-04-10 11:30")).await;
    let calculation = latest(&server).await.unwrap().calculation.unwrap();
    let stop = UnquotedMeeting {
        date: Some(wire_date("2026-06-05")),
        contract_month: "2026-06".into(),
        future_taken_by: Some(wire_date("2026-05-29")),
    };
    assert_eq!(
        (calculation.meetings.len(), calculation.stopped_at),
        (2, Some(stop))
    );
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn the_daily_probabilities_are_those_of_the_same_quotes_in_a_file() {
    for (kind, date) in [
        (AssetKind::RateInverse, "2026-04-10"),
        (AssetKind::RateDirect, "2026-04-28"),
    ] {
        let server = following(kind, date).await;
        let _feed = quote(&server, kind).await;
        server.advance_to(moscow(&format!("{date} 11:29:59"))).await;
        assert_refused(
            latest(&server).await,
            Code::NotFound,
            "have not been published yet",
        );
        server.advance(1).await;

        let parse = |text: String| serde_json::from_str::<Value>(&text).unwrap();
        let published = parse(server.run_rates("probabilities --json").unwrap());
        let from_files = parse(
            rates(&format!(
                "key-rate --date {date} --futures futures.csv {FILES} --json"
            ))
            .unwrap(),
        );
        assert_eq!(published["calculation"], from_files);
        server.assert_verifies();
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_day_without_probabilities_says_why() {
    let mut server = following(AssetKind::RateInverse, "2026-04-07").await;
    let problem_at = async |server: &Server, time| {
        server.advance_to(moscow(time)).await;
        latest(server).await.unwrap().problem.unwrap_or_default()
    };
    assert_eq!(
        problem_at(&server, "2026-04-07 11:31").await,
        "the derivatives feed was not trusted at 11:30"
    );
    let empty = Feed::connect(&server).await;
    assert!(
        problem_at(&server, "2026-04-08 11:30")
            .await
            .contains("futures = 2026-05: has no two-sided quote")
    );
    assert!(
        server
            .run_rates("probabilities")
            .unwrap_err()
            .1
            .contains("there are no probabilities for 2026-04-08")
    );
    empty.close().await;

    server.advance_to(moscow("2026-04-09 11:30:20")).await;
    let _feed = quote(&server, AssetKind::RateInverse).await;
    assert_eq!(problem_at(&server, "2026-04-09 12:00").await, "");
    assert_eq!(
        time_of(latest(&server).await.unwrap().publish_time),
        moscow("2026-04-09 11:30:20")
    );

    server.restart_after(24 * 3600).await;
    assert_eq!(
        latest(&server).await.unwrap().problem(),
        "no server was leading at 11:30"
    );
    server.assert_verifies();
}

#[tokio::test(flavor = "multi_thread")]
async fn an_update_is_all_or_nothing() {
    let server = following(AssetKind::RateInverse, "2026-04-28").await;
    let before = server.run_rates("reference --json").unwrap();
    let sound = UpdateRateReferenceDataRequest {
        step: Some("0.5".into()),
        ..Default::default()
    };
    let unknown_day = Some(RateHistoryUpdate {
        remove: vec![wire_date("2026-04-26")],
        ..Default::default()
    });
    let negative = vec![TypicalVolume {
        tenor: RepoTenor::OneWeek.into(),
        volume: Some("-1".into()),
    }];
    for (request, code, text) in [
        (
            UpdateRateReferenceDataRequest {
                ruonia: unknown_day,
                ..sound.clone()
            },
            Code::NotFound,
            "ruonia.remove[0] = 2026-04-26",
        ),
        (
            UpdateRateReferenceDataRequest {
                typical_volumes: negative,
                ..sound.clone()
            },
            Code::InvalidArgument,
            "typical_volumes[0].volume = -1",
        ),
        (
            UpdateRateReferenceDataRequest {
                ruonia_asset: Some("OIL".into()),
                ..sound.clone()
            },
            Code::FailedPrecondition,
            "rate futures",
        ),
        (
            UpdateRateReferenceDataRequest {
                base_sequence: Some(1),
                ..sound.clone()
            },
            Code::Aborted,
            "is out of date",
        ),
    ] {
        assert_refused(server.update_rates(request).await, code, text);
    }
    assert_eq!(server.run_rates("reference --json").unwrap(), before);
    assert!(
        server
            .run_rates(&format!("update {FILES} --yes"))
            .unwrap()
            .starts_with("Everything was already as given")
    );

    let (code, preview) = server
        .run_rates("update --key-rate 2026-04-27= --ruonia 2026-04-28=0,1455")
        .unwrap_err();
    assert_eq!(code, 6, "nobody confirmed it");
    assert!(
        preview.contains("UNUSUAL: RUONIA goes from")
            && preview.contains("may lack the decision of 2026-04-24"),
        "{preview}"
    );
}
