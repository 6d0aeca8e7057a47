//! Concerns: what raises them, whom they reach, and how long they stand.

use clearing_engine::proto::v1::ConcernCode::*;
use clearing_engine::proto::v1::*;
use tonic::{Code, Request};

use crate::support::feed::Feed;
use crate::support::market::{self, parameters_of};
use crate::support::{Server, moscow, new_id};

/// Each concern as its code, its subject and its values.
pub fn data(concerns: &[Concern]) -> Vec<(ConcernCode, String)> {
    let line = |concern: &Concern| {
        let values = concern
            .values
            .iter()
            .map(|(name, value)| format!(" {name}={value}"));
        let line = concern.subject.clone() + &values.collect::<String>();
        (concern.code(), line.trim().to_owned())
    };
    concerns.iter().map(line).collect()
}

#[track_caller]
pub fn assert_raised(concerns: &[Concern], expected: &[(ConcernCode, &str)]) {
    let expected: Vec<_> = expected
        .iter()
        .map(|&(code, line)| (code, line.to_owned()))
        .collect();
    assert_eq!(data(concerns), expected);
}

pub async fn standing(server: &Server, asset: &str) -> Vec<Concern> {
    let request = GetStateAsOfRequest {
        asset: asset.to_owned(),
        kinds: vec![EventKind::Concerns.into()],
        ..Default::default()
    };
    let mut answer = server
        .history()
        .get_state_as_of(request)
        .await
        .unwrap()
        .into_inner();
    match answer.documents.pop().and_then(|event| event.body) {
        Some(event::Body::Concerns(standing)) => standing.concerns,
        _ => Vec::new(),
    }
}

fn oil_session(spot: &[f64], first: &[f64]) -> RunSessionRequest {
    let samples = |prices: &[f64]| prices.iter().copied().map(market::sample).collect();
    RunSessionRequest {
        request_id: new_id(),
        assets: vec!["OIL".into()],
        samples: vec![AssetSamples {
            asset: "OIL".into(),
            spot: samples(spot),
            contracts: vec![ContractSamples {
                contract: "OIL1".into(),
                samples: samples(first),
            }],
        }],
        ..Default::default()
    }
}

async fn run(server: &Server, request: RunSessionRequest) -> Vec<Concern> {
    let answer = server.sessions().run_session(request).await.unwrap();
    answer.into_inner().receipt.unwrap().concerns
}

#[tokio::test]
async fn a_session_tells_of_all_that_it_holds_or_drops() {
    let (server, mut oil) = (Server::start(), market::asset("OIL"));
    parameters_of(&mut oil).spot_feed = true;
    server.apply(vec![oil]).await;
    let day: [(&[f64], &[f64], &[_]); 6] = [
        (&[101.0], &[101.0], &[]),
        (&[], &[], &[(NoSamples, "")]),
        (
            &[],
            &[-37.0, -37.0],
            &[(SamplesDropped, "OIL1 count=6"), (NoSamples, "")],
        ),
        (
            &[100.0],
            &[100.0, 100.0, -1.0],
            &[(SamplesDropped, "OIL1 count=3")],
        ),
        (
            &[100.0],
            &[10.5],
            &[(PriceHeld, "OIL1 computed=10.5 price=90")],
        ),
        (
            &[1.0],
            &[100.0],
            &[
                (SpotHeld, "OIL:SPOT computed=1 spot=90"),
                (PriceHeld, "OIL2 computed=1 price=90"),
                (CurveMovesPrice, "OIL2 move=99 previous=100 price=90"),
            ],
        ),
    ];
    for (spot, first, expected) in day {
        let request = RunSessionRequest {
            dry_run: true,
            ..oil_session(spot, first)
        };
        assert_raised(&run(&server, request).await, expected);
    }
}

#[tokio::test]
async fn a_rate_curve_that_does_not_fit_the_prices_is_named() {
    let (server, mut oil) = (Server::start(), market::asset("OIL"));
    oil.contracts[1].starting_price = Some("108".into());
    server.apply(vec![oil]).await;
    // With r = 0 both prices go to their mean.
    assert_raised(
        &run(&server, oil_session(&[], &[])).await,
        &[
            (CurveMovesPrice, "OIL1 move=4 previous=100 price=104"),
            (CurveMovesPrice, "OIL2 move=4 previous=108 price=104"),
            (NoSamples, ""),
        ],
    );
}

#[tokio::test]
async fn a_corrected_starting_price_is_not_ignored_in_silence() {
    let (server, mut oil) = (Server::with_market().await, market::asset("OIL"));
    oil.contracts[0].starting_price = Some("105".into());
    let receipt = server.apply(vec![oil.clone()]).await.receipt.unwrap();
    assert_raised(
        &receipt.concerns,
        &[(StartingPriceIgnored, "OIL1 given=105 price=100")],
    );
    assert_eq!(receipt.warnings[0].message, receipt.concerns[0].message);

    run(&server, oil_session(&[], &[101.0])).await;
    for (definition, expected) in [
        (oil, &[(StartingPricesUnused, "count=1")][..]),
        (market::asset("OIL"), &[]),
    ] {
        assert_raised(
            &server
                .apply(vec![definition])
                .await
                .receipt
                .unwrap()
                .concerns,
            expected,
        );
    }
}

fn slip() -> AssetDefinition {
    let mut oil = market::asset("OIL");
    parameters_of(&mut oil).margin_rates = Some(market::margin_rates(["0.1", "0.15", "20"]));
    oil.contracts[1].step_price = "10".into();
    oil
}

const SLIP: [(ConcernCode, &str); 2] = [
    (
        LikelyPercentage,
        "OIL after=20 before=0.2 factor=100 field=margin_rate3",
    ),
    (
        LargeRise,
        "OIL2 after=10 before=1 factor=10.0 field=step_price",
    ),
];

#[tokio::test]
async fn a_concern_stands_through_a_restart_until_a_session_has_none() {
    let mut server = Server::with_market().await;
    assert_raised(
        &server.apply(vec![slip()]).await.receipt.unwrap().concerns,
        &SLIP,
    );
    server.restart();
    assert_raised(&standing(&server, "OIL").await, &SLIP);
    assert_raised(&standing(&server, "GAS").await, &[]);
    // The session that puts the slip into force says so again.
    for expected in [&SLIP[..], &[]] {
        run(&server, oil_session(&[], &[100.0])).await;
        assert_raised(&standing(&server, "OIL").await, expected);
    }
    let record = server
        .history()
        .get_record(GetRecordRequest { sequence: 2 })
        .await
        .unwrap();
    assert_raised(&record.into_inner().receipt.unwrap().concerns, &SLIP);
}

#[tokio::test]
async fn a_caller_may_have_a_serious_concern_refused() {
    let server = Server::with_market().await;
    let apply = async |asset, header: &str| {
        let mut request = Request::new(ApplyReferenceDataRequest {
            request_id: new_id(),
            assets: vec![asset],
            ..Default::default()
        });
        request
            .metadata_mut()
            .insert("clearing-refuse-concerns", header.parse().unwrap());
        server.reference_data().apply_reference_data(request).await
    };
    let codes = ["CONCERN_CODE_LARGE_RISE", "CONCERN_CODE_LIKELY_PERCENTAGE"];
    crate::assert_refused(
        apply(slip(), "serious").await,
        Code::FailedPrecondition,
        &codes,
    );
    assert_eq!(
        apply(slip(), "yes").await.unwrap_err().code(),
        Code::InvalidArgument
    );
    assert_eq!(server.status().await.sequence, 1);

    let mut oil = market::asset("OIL");
    oil.contracts.push(market::contract("OIL0", "2026-01-15"));
    let receipt = apply(oil, "serious")
        .await
        .unwrap()
        .into_inner()
        .receipt
        .unwrap();
    assert_raised(
        &receipt.concerns,
        &[(ExpiredContractLeftOut, "OIL0 date=2026-03-02")],
    );
}

#[tokio::test]
async fn a_scheduled_session_tells_subscribers_and_the_log() {
    let server = Server::with_market().await;
    server.set_calendar(market::calendar(true)).await;
    server.advance_to(moscow("2026-03-02 13:57:50")).await;
    let mut feed = Feed::connect(&server).await;
    for _ in 0..14 {
        feed.send(Vec::new()).await;
        server.advance(10).await;
    }
    let mut request = SubscribeRequest {
        after_sequence: Some(2),
        assets: vec!["OIL".into()],
        ..Default::default()
    };
    request.push_kinds(EventKind::Concerns);
    let mut stream = server
        .events()
        .subscribe(request)
        .await
        .unwrap()
        .into_inner();
    assert_raised(&standing(&server, "OIL").await, &[(NoSamples, "")]);
    let event = stream.message().await.unwrap().unwrap().events.remove(0);
    let Some(event::Body::Concerns(heard)) = event.body else {
        panic!("{event:?}");
    };
    assert_eq!(heard.concerns, standing(&server, "OIL").await);
    assert!(server.log().contains("CONCERN_CODE_NO_SAMPLES"));
}
