//! Mending by hand: halts, gaps, delisting, and single fields.

use clearing_engine::proto::v1::delist_request::Subject;
use clearing_engine::proto::v1::*;
use tonic::{Code, Status};

use crate::concerns::assert_raised;
use crate::support::market::{self, parameters_of};
use crate::support::{Server, new_id, wire_date};
use crate::{assert_refused, published_since};

async fn halt(server: &Server, reason: &str) -> Result<Halt, Status> {
    let request = HaltTradingRequest {
        request_id: new_id(),
        asset: "OIL".into(),
        reason: reason.into(),
        ..Default::default()
    };
    Ok(server
        .bounds()
        .halt_trading(request)
        .await?
        .into_inner()
        .halt
        .unwrap())
}

async fn resume(server: &Server) -> Result<Option<Halt>, Status> {
    let request = ResumeTradingRequest {
        request_id: new_id(),
        asset: "OIL".into(),
        reason: "mended".into(),
        ..Default::default()
    };
    Ok(server
        .bounds()
        .resume_trading(request)
        .await?
        .into_inner()
        .halt)
}

async fn delist(server: &Server, subject: Subject) -> Result<DelistResponse, Status> {
    let request = DelistRequest {
        request_id: new_id(),
        subject: Some(subject),
        reason: "a slip".into(),
        ..Default::default()
    };
    Ok(server.reference_data().delist(request).await?.into_inner())
}

async fn oil(server: &Server) -> Asset {
    let answer = server
        .reference_data()
        .get_asset(GetAssetRequest {
            asset: "OIL".into(),
        })
        .await;
    answer.unwrap().into_inner().asset.unwrap()
}

#[tokio::test]
async fn a_halt_by_hand_outlasts_shifts_sessions_and_restarts() {
    let mut server = Server::with_market().await;
    assert_refused(
        halt(&server, " ").await,
        Code::InvalidArgument,
        &["reason is required"],
    );
    assert_refused(
        resume(&server).await,
        Code::FailedPrecondition,
        &["is not halted"],
    );
    let notice = halt(&server, "the feed is wrong").await.unwrap();
    assert_refused(
        halt(&server, "again").await,
        Code::FailedPrecondition,
        &["halted by hand already"],
    );

    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    server.advance(3_600).await;
    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();
    server.restart_after(3_600).await;
    assert_eq!(server.read_bounds("OIL").await.1, Some(notice));

    assert_eq!(resume(&server).await.unwrap(), None);
    assert_eq!(
        published_since(&server, 4).await,
        ["12:00:00 resumption OIL"]
    );
    server.assert_verifies();
}

#[tokio::test]
async fn resuming_does_not_cut_a_shifts_halt_short() {
    let server = Server::with_market().await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    let timed = server.read_bounds("OIL").await.1;
    assert_refused(
        resume(&server).await,
        Code::FailedPrecondition,
        &["resumes by itself"],
    );
    halt(&server, "a doubt").await.unwrap();
    server.advance(30).await;
    assert_eq!(resume(&server).await.unwrap(), timed);
    server.advance(600).await;
    assert_eq!(
        published_since(&server, 4).await,
        ["10:01:00 resumption OIL"]
    );
}

#[tokio::test]
async fn a_gap_takes_one_halt_and_ends_where_single_shifts_do() {
    let (gapped, stepped) = (Server::with_market().await, Server::with_market().await);
    let to = |price: &str, direction| ShiftRequest {
        to_price: Some(price.into()),
        ..market::shift("OIL", direction)
    };
    let times = |count| ShiftRequest {
        count: Some(count),
        ..market::shift("OIL", Direction::Up)
    };
    for (request, code, fault) in [
        (
            to("104", Direction::Up),
            Code::FailedPrecondition,
            "to_price = 104: is not above",
        ),
        (
            to("115", Direction::Down),
            Code::FailedPrecondition,
            "to_price = 115: is not below",
        ),
        (
            to("1150", Direction::Up),
            Code::FailedPrecondition,
            "max_shifts = 20: has been reached",
        ),
        (
            times(21),
            Code::FailedPrecondition,
            "max_shifts = 20: has been reached",
        ),
        (times(0), Code::InvalidArgument, "count = 0"),
        (
            ShiftRequest {
                count: Some(2),
                ..to("115", Direction::Up)
            },
            Code::InvalidArgument,
            "count = 2",
        ),
    ] {
        assert_refused(gapped.bounds().shift(request).await, code, &[fault]);
    }
    // Each shift adds 2.5 and a little to a half-width of 5.14.
    let preview = ShiftRequest {
        dry_run: true,
        ..times(4)
    };
    let preview = gapped
        .bounds()
        .shift(preview)
        .await
        .unwrap()
        .into_inner()
        .bounds;
    let made = gapped
        .bounds()
        .shift(to("115", Direction::Up))
        .await
        .unwrap()
        .into_inner()
        .bounds;
    assert_eq!(preview, made);
    for _ in 0..4 {
        stepped
            .bounds()
            .shift(market::shift("OIL", Direction::Up))
            .await
            .unwrap();
    }
    assert_eq!(
        made.unwrap().contracts,
        stepped.read_bounds("OIL").await.0.contracts
    );
    gapped.advance(600).await;
    assert_eq!(
        published_since(&gapped, 1).await,
        [
            "10:00:00 halt OIL",
            "10:00:00 bounds OIL",
            "10:01:00 resumption OIL"
        ]
    );
}

#[tokio::test]
async fn a_delisted_contract_leaves_the_bounds_that_the_right_listing_gives() {
    let (mended, right) = (Server::start(), Server::with_market().await);
    let mut wrong = market::asset("OIL");
    wrong.contracts.push(market::contract("OILX", "2026-04-16"));
    mended.apply(vec![wrong]).await;
    for server in [&mended, &right] {
        server
            .bounds()
            .shift(market::shift("OIL", Direction::Up))
            .await
            .unwrap();
    }
    let price = ManualPrice {
        contract: "OILX".into(),
        price: "101".into(),
        ground: 1,
    };
    mended
        .announce(market::proposal("OIL", change::Kind::ManualPrice(price)))
        .await;

    delist(&mended, Subject::Contract("OILX".into()))
        .await
        .unwrap();
    let (after, expected) = (
        mended.read_bounds("OIL").await.0,
        right.read_bounds("OIL").await.0,
    );
    assert_eq!(
        (after.contracts, after.spreads),
        (expected.contracts, expected.spreads)
    );
    let open = mended
        .overrides()
        .list_proposals(ListProposalsRequest::default())
        .await
        .unwrap();
    assert_eq!(open.into_inner().proposals, []);

    mended
        .sessions()
        .run_session(market::session(&[("OIL", 101.0)]))
        .await
        .unwrap();
    let receipt = delist(&mended, Subject::Contract("OIL2".into()))
        .await
        .unwrap()
        .receipt
        .unwrap();
    assert_raised(
        &receipt.concerns,
        &[(ConcernCode::SettledContractDelisted, "OIL2")],
    );
    assert_refused(
        delist(&mended, Subject::Contract("OIL1".into())).await,
        Code::FailedPrecondition,
        &["delist the asset"],
    );
    mended.assert_verifies();
}

#[tokio::test]
async fn a_delisted_asset_is_gone_from_its_groups_and_can_be_opened_afresh() {
    let mut server = crate::halts::grouped_market().await;
    let series = SeriesDefinition {
        code: "OILC".into(),
        future: "OIL1".into(),
        last_trading_day: Some(wire_date("2026-06-01")),
        strikes: vec!["100".into()],
        ..Default::default()
    };
    let listing = |series, delist| ApplySeriesRequest {
        request_id: new_id(),
        series,
        delist,
        reason: "a slip".into(),
        ..Default::default()
    };
    server
        .volatility()
        .apply_series(listing(vec![series], Vec::new()))
        .await
        .unwrap();
    assert_refused(
        delist(&server, Subject::Asset("OIL".into())).await,
        Code::FailedPrecondition,
        &["such as OILC"],
    );
    server
        .volatility()
        .apply_series(listing(Vec::new(), vec!["OILC".into()]))
        .await
        .unwrap();
    server
        .announce(market::margin_override("OIL", ["0.2", "0.25", "0.3"]))
        .await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();

    delist(&server, Subject::Asset("OIL".into())).await.unwrap();
    server.advance(3_600).await;
    server.restart_after(1).await;
    assert_refused(
        server
            .bounds()
            .shift(market::shift("OIL", Direction::Up))
            .await,
        Code::NotFound,
        &["is not a known base asset"],
    );
    let market = server
        .reference_data()
        .get_market(GetMarketRequest {})
        .await
        .unwrap()
        .into_inner()
        .market;
    assert_eq!(
        market.unwrap().current.unwrap().inter_contract_groups[0].assets,
        ["GAS"]
    );

    let audit = async |code: &str| {
        let request = ListAuditEntriesRequest {
            assets: vec![code.into()],
            newest_first: true,
            ..Default::default()
        };
        server.history().list_audit_entries(request).await
    };
    let trail = audit("OIL").await.unwrap().into_inner().entries;
    assert_eq!(trail[0].command(), CommandKind::Delist);
    assert_refused(audit("OLI").await, Code::NotFound, &["OLI"]);

    let mut afresh = market::asset("OIL");
    afresh.contracts[0].starting_price = Some("105".into());
    server.apply(vec![afresh]).await;
    let (bounds, halt) = server.read_bounds("OIL").await;
    assert_eq!(
        (
            &*bounds.contracts[0].settlement_price,
            bounds.adjustments.len(),
            halt
        ),
        ("105", 0, None)
    );
    server
        .history()
        .list_audit_entries(ListAuditEntriesRequest::default())
        .await
        .unwrap();
    server.assert_verifies();
}

#[tokio::test]
async fn an_update_changes_the_fields_that_it_names_and_no_others() {
    let (server, mut pending) = (Server::with_market().await, market::asset("OIL"));
    parameters_of(&mut pending).corridor_shares = vec![0.6];
    server.apply(vec![pending]).await;
    let mut expected = oil(&server).await.pending.unwrap();
    let update = async |contract: &str, step_price: &str, fields: &[&str]| {
        let update = AssetUpdate {
            asset: "OIL".into(),
            parameters: Some(AssetParameters {
                margin_rates: Some(MarginRates {
                    level1: "0.12".into(),
                    ..Default::default()
                }),
                ..Default::default()
            }),
            contracts: vec![Contract {
                code: contract.into(),
                step_price: step_price.into(),
                ..Default::default()
            }],
            fields: fields.iter().map(|&field| field.to_owned()).collect(),
        };
        let request = ApplyReferenceDataRequest {
            request_id: new_id(),
            updates: vec![update],
            ..Default::default()
        };
        server.reference_data().apply_reference_data(request).await
    };
    let both = ["parameters.margin_rates.level1", "contracts.step_price"];
    for (contract, step_price, fields, code, fault) in [
        (
            "OIL2",
            "1.1",
            &both[1..],
            Code::InvalidArgument,
            "parameters.margin_rates is given, but",
        ),
        (
            "OIL2",
            "1.1",
            &[both[0], "contracts.step_prise"],
            Code::NotFound,
            "step_prise: is not a field of Contract",
        ),
        (
            "OIL2",
            "1.1",
            &[both[0], both[1], "kind"],
            Code::InvalidArgument,
            "kind: must start with",
        ),
        (
            "GAS2",
            "1.1",
            &both,
            Code::NotFound,
            "GAS2: is not a contract of the asset",
        ),
        (
            "OIL2",
            "-1",
            &both,
            Code::InvalidArgument,
            "step_price = -1",
        ),
    ] {
        assert_refused(update(contract, step_price, fields).await, code, &[fault]);
    }
    update("OIL2", "1.1", &both).await.unwrap();
    expected.contracts[1].step_price = "1.1".into();
    parameters_of(&mut expected).margin_rates = Some(market::margin_rates(["0.12", "0.15", "0.2"]));
    assert_eq!(oil(&server).await.pending, Some(expected));
}
