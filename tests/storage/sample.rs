//! A short day that leaves every kind of command, event and file in a data folder.

use clearing_engine::proto::v1::*;

use crate::archive_before;
use crate::disk;
use crate::support::feed::{self, Feed};
use crate::support::sessions::{of_asset, replacing};
use crate::support::{Options, Server, market, moscow, new_id, wire_date};

pub const SESSION_ID: &str = "session-1";
pub const SERIES: &str = "OIL1-C";

pub async fn write() -> Server {
    let mut server = Server::start_with(disk::small_segments());
    server.apply(market::assets()).await;
    server.run_sessions(2).await;
    assert!(archive_before(&server, u64::MAX).await.segment_count > 0);
    server.options = Options::default().set("storage.segment_bytes", 32_768);
    server.restart();

    set_reference_data(&server).await;
    fit_options(&server).await;
    shift_bounds(&server).await;
    intervene(&server).await;
    publish_rates(&server).await;
    // The day's session is missed, and the evening's is run.
    server.advance_to(moscow("2026-03-02 18:40")).await;
    let mut quotes = Feed::connect(&server).await;
    quotes
        .send(vec![
            feed::buy(1, "GAS1", "99.9"),
            feed::sell(2, "GAS1", "100.1"),
            feed::trade("GAS1", "100", 1),
        ])
        .await;
    server.advance_to(moscow("2026-03-02 18:51")).await;
    quotes.close().await;
    let manual = ManualPrice {
        contract: "OIL2".to_owned(),
        price: "102".to_owned(),
        ground: ManualPriceGround::NoAnonymousTrades.into(),
    };
    server
        .announce(market::proposal("OIL", change::Kind::ManualPrice(manual)))
        .await;
    let session = RunSessionRequest {
        request_id: SESSION_ID.to_owned(),
        ..market::session(&[("OIL", 101.0)])
    };
    server.sessions().run_session(session).await.unwrap();
    mend_a_bad_day(&server).await;
    // Left open, so that the snapshot holds a proposal.
    server
        .overrides()
        .propose(market::margin_override("GOLD", ["0.3", "0.4", "0.5"]))
        .await
        .unwrap();
    server
}

async fn set_reference_data(server: &Server) {
    let mut ruonia = AssetDefinition {
        kind: AssetKind::RateInverse.into(),
        contracts: Vec::new(),
        ..market::asset("RUON")
    };
    for (code, day) in [("RUON1", "2026-03-31"), ("RUON2", "2026-04-30")] {
        ruonia.contracts.push(Contract {
            starting_price: Some("85".to_owned()),
            ..market::contract(code, day)
        });
    }
    market::parameters_of(&mut ruonia).rate_margin = Some(RateMargin {
        notional: 1e6,
        decay_exponent: 1.0,
        min_days: 1,
        max_days: 30,
    });
    let group = InterContractGroup {
        code: "ENERGY".to_owned(),
        assets: vec!["GAS".to_owned(), "OIL".to_owned()],
    };
    let request = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets: vec![ruonia],
        market_parameters: Some(MarketParameters {
            inter_contract_groups: vec![group],
            ..Default::default()
        }),
        calendar: Some(market::calendar(false)),
        ..Default::default()
    };
    server
        .reference_data()
        .apply_reference_data(request)
        .await
        .unwrap();
}

async fn fit_options(server: &Server) {
    let quotes = [
        ("95", "7.6", "7.9"),
        ("100", "4.7", "5"),
        ("105", "2.7", "3"),
    ];
    let series = SeriesDefinition {
        code: SERIES.to_owned(),
        future: "OIL1".to_owned(),
        last_trading_day: Some(wire_date("2026-05-21")),
        strikes: quotes.map(|(strike, ..)| strike.to_owned()).to_vec(),
        ..Default::default()
    };
    server
        .volatility()
        .apply_series(ApplySeriesRequest {
            request_id: new_id(),
            series: vec![series],
            ..Default::default()
        })
        .await
        .unwrap();
    let strikes = quotes.map(|(strike, bid, ask)| StrikeQuotes {
        strike: strike.to_owned(),
        call_bid: Some(bid.to_owned()),
        call_ask: Some(ask.to_owned()),
        ..Default::default()
    });
    let quotes = vec![SeriesQuotes {
        series: SERIES.to_owned(),
        forward: None,
        strikes: strikes.to_vec(),
    }];
    server
        .volatility()
        .refit_curves(RefitCurvesRequest {
            request_id: new_id(),
            quotes,
            ..Default::default()
        })
        .await
        .unwrap();

    let parameters = Some(CurveParameters {
        a: 30.0,
        c: 1.0,
        e: 1.0,
        ..Default::default()
    });
    server
        .announce(market::proposal(
            "OIL",
            change::Kind::ManualCurve(ManualCurve {
                series: SERIES.to_owned(),
                parameters,
            }),
        ))
        .await;
    let release = ReleaseCurveRequest {
        request_id: new_id(),
        series: SERIES.to_owned(),
        reason: "quotes are back".to_owned(),
        dry_run: false,
    };
    server.volatility().release_curve(release).await.unwrap();
}

/// One shift is requested, and one is triggered by an order.
async fn shift_bounds(server: &Server) {
    let spread = ShiftRequest {
        spread: Some("GAS1/GAS2".to_owned()),
        ..market::shift("GAS", Direction::Down)
    };
    server.bounds().shift(spread).await.unwrap();
    let upper = server
        .read_bounds("GOLD")
        .await
        .0
        .contracts
        .remove(0)
        .corridor
        .unwrap()
        .upper;
    let mut orders = Feed::connect(server).await;
    orders.send(vec![feed::buy(1, "GOLD1", upper)]).await;
    server.advance(300).await;
    assert_eq!(server.read_bounds("GOLD").await.0.futures_shift_count, 1);
    orders.close().await;
}

async fn intervene(server: &Server) {
    let mistake = server
        .announce(market::margin_override("OIL", ["0.5", "0.6", "0.7"]))
        .await;
    let cancel = CancelRequest {
        request_id: new_id(),
        proposal_id: mistake.id,
        reason: "ошибка ввода".to_owned(),
        dry_run: false,
    };
    server.overrides().cancel(cancel).await.unwrap();
    server
        .announce(market::margin_override("OIL", ["0.12", "0.15", "0.2"]))
        .await;

    let mut gas = market::asset("GAS");
    market::parameters_of(&mut gas).margin_rates =
        Some(market::margin_rates(["0.2", "0.25", "0.3"]));
    server.apply(vec![gas]).await;
    server
        .overrides()
        .recalculate(RecalculateRequest {
            request_id: new_id(),
            ..Default::default()
        })
        .await
        .unwrap();
}

async fn publish_rates(server: &Server) {
    let history = |date, rate: &str| {
        let set = vec![DatedRate {
            date: Some(wire_date(date)),
            rate: rate.to_owned(),
        }];
        Some(RateHistoryUpdate {
            set,
            remove: Vec::new(),
        })
    };
    let reference_data = UpdateRateReferenceDataRequest {
        request_id: new_id(),
        typical_volumes: vec![TypicalVolume {
            tenor: RepoTenor::Overnight.into(),
            volume: Some("1000000000".to_owned()),
        }],
        ruonia_asset: Some("RUON".to_owned()),
        meetings: Some(MeetingCalendar {
            dates: vec![wire_date("2026-03-20")],
        }),
        key_rates: history("2026-01-12", "15"),
        ruonia: history("2026-02-27", "14.9"),
        ..Default::default()
    };
    server
        .rates()
        .update_rate_reference_data(reference_data)
        .await
        .unwrap();
    // A feed that comes this late leaves the fixing short of data, so it may be declared void.
    server.advance_to(moscow("2026-03-02 12:29:35")).await;
    let mut repo = Feed::connect(server).await;
    repo.send(vec![
        feed::buy(1, "REPO:ON", "14.9"),
        feed::sell(2, "REPO:ON", "15.1"),
        feed::trade("REPO:ON", "15", 1_000_000_000),
    ])
    .await;
    server.advance(15).await;
    server.advance(20).await;
    repo.close().await;
    let void = VoidRusfarFixingRequest {
        request_id: new_id(),
        date: Some(wire_date("2026-03-02")),
        tenor: RepoTenor::Overnight.into(),
        reason: "the feed was down".to_owned(),
        dry_run: false,
    };
    server.rates().void_rusfar_fixing(void).await.unwrap();
}

/// `TIN` uses the methodology's later additions, and its day uses every way back.
async fn mend_a_bad_day(server: &Server) {
    let mut tin = market::asset("TIN");
    tin.contracts[0] = market::contract("TIN1", "2026-03-03");
    tin.contracts[1].delivery_day = Some(wire_date("2026-09-18"));
    let parameters = market::parameters_of(&mut tin);
    (parameters.min_price, parameters.negative_prices) = (Some("20".into()), true);
    parameters.set_spot_rule(SpotRule::FirstFuture);
    server.apply(vec![tin, market::asset("SLIP")]).await;
    let series = SeriesDefinition {
        code: "TIN2-C".into(),
        future: "TIN2".into(),
        last_trading_day: Some(wire_date("2026-05-21")),
        strikes: ["-5", "0", "100"].map(String::from).to_vec(),
        price_scale: Some("100".into()),
        first_day_parameters: Some(CurveParameters {
            a: 40.0,
            c: 1.0,
            e: 1.0,
            ..Default::default()
        }),
        ..Default::default()
    };
    let listing = ApplySeriesRequest {
        request_id: new_id(),
        series: vec![series],
        ..Default::default()
    };
    server.volatility().apply_series(listing).await.unwrap();
    let delisting = DelistRequest {
        request_id: new_id(),
        subject: Some(delist_request::Subject::Asset("SLIP".into())),
        reason: "entered by mistake".into(),
        ..Default::default()
    };
    server.reference_data().delist(delisting).await.unwrap();

    // With no feed, the engine foresees that tomorrow's session will fail for all but `TIN`.
    server.set_calendar(market::calendar(true)).await;
    let supply = SupplySamplesRequest {
        request_id: new_id(),
        date: Some(wire_date("2026-03-03")),
        samples: market::session(&[("TIN", 10.5)]).samples,
        ..Default::default()
    };
    server.sessions().supply_samples(supply).await.unwrap();
    server.advance_to(moscow("2026-03-03 14:10")).await;
    let (asset, reason) = ("TIN".to_owned(), "a wrong sample".to_owned());
    let halt = HaltTradingRequest {
        request_id: new_id(),
        asset: asset.clone(),
        reason: reason.clone(),
        ..Default::default()
    };
    server.bounds().halt_trading(halt).await.unwrap();
    let gap = ShiftRequest {
        count: Some(3),
        ..market::shift("TIN", Direction::Up)
    };
    server.bounds().shift(gap).await.unwrap();
    server.run(replacing(of_asset("TIN", 105.0))).await.unwrap();
    let resume = ResumeTradingRequest {
        request_id: new_id(),
        asset,
        reason,
        ..Default::default()
    };
    server.bounds().resume_trading(resume).await.unwrap();
    let closing = RunSessionRequest {
        closes_day: Some(true),
        manual_spots: vec![ManualSpot {
            asset: "TIN".into(),
            spot: "104".into(),
        }],
        ..of_asset("TIN", 104.0)
    };
    server.run(closing).await.unwrap();
}
