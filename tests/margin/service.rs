//! `MarginService`, on a market of round numbers.

use clearing_engine::proto::v1::{market_moment::Moment, what_if::Pending, *};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Code;

use crate::support::{Server, market, moscow, new_id, wire_date, wire_time};

/// `OIL` and `GAS` in one group, and `GOLD` with no VR. `OILC` and `GOLDC` have curves, and `BARE` has none.
pub async fn open() -> Server {
    let server = Server::start();
    let mut assets = market::assets();
    for asset in assets.iter_mut().filter(|asset| asset.code != "GOLD") {
        let rates = |rate| vec![TermRate { days: 30, rate }];
        market::parameters_of(asset).margin = Some(MarginParameters {
            volatility_risk_rates: rates(0.3),
            volatility_divergence_rates: rates(0.2),
            inter_month_spread: asset
                .contracts
                .iter()
                .map(|contract| contract.code.clone())
                .collect(),
            concentration_limit1: Some(50),
            concentration_limit2: Some(90),
            add_ons: vec![0.0, 0.003],
            currency_add_on: Some(0.07),
            ..Default::default()
        });
    }
    let energy = InterContractGroup {
        code: "ENERGY".to_owned(),
        assets: vec!["OIL".to_owned(), "GAS".to_owned()],
    };
    let request = ApplyReferenceDataRequest {
        request_id: new_id(),
        assets,
        market_parameters: Some(MarketParameters {
            inter_contract_groups: vec![energy],
            expiry_scenario_periods: Some(3),
            ..Default::default()
        }),
        ..Default::default()
    };
    server
        .reference_data()
        .apply_reference_data(request)
        .await
        .unwrap();
    let bare = SeriesDefinition {
        first_day_parameters: None,
        ..series("BARE", "OIL1", "2026-06-01")
    };
    let normal = SeriesDefinition {
        price_scale: Some("100".to_owned()),
        ..series("GASC", "GAS2", "2026-06-01")
    };
    let black = [
        ("OILC", "OIL1", "2026-06-01"),
        ("OILW", "OIL1", "2026-03-04"),
        ("GOLDC", "GOLD1", "2026-06-01"),
    ];
    let black = black.map(|(code, future, day)| series(code, future, day));
    list(&server, [bare, normal].into_iter().chain(black).collect()).await;
    server
}

fn series(code: &str, future: &str, last_trading_day: &str) -> SeriesDefinition {
    SeriesDefinition {
        code: code.to_owned(),
        future: future.to_owned(),
        last_trading_day: Some(wire_date(last_trading_day)),
        strikes: ["90", "100", "110.5"].map(str::to_owned).to_vec(),
        first_day_parameters: Some(CurveParameters {
            s: 0.0,
            a: 30.0,
            b: 5.0,
            c: 1.0,
            d: -2.0,
            e: 1.0,
        }),
        ..Default::default()
    }
}

async fn list(server: &Server, series: Vec<SeriesDefinition>) {
    let request = ApplySeriesRequest {
        request_id: new_id(),
        series,
        ..Default::default()
    };
    server.volatility().apply_series(request).await.unwrap();
}

pub async fn settle(server: &Server) {
    let session = market::session(&[("OIL", 101.37), ("GAS", 99.11), ("GOLD", 100.0)]);
    server.sessions().run_session(session).await.unwrap();
}

pub async fn shift(server: &Server, asset: &str, direction: Direction) {
    server
        .bounds()
        .shift(market::shift(asset, direction))
        .await
        .unwrap();
    server.advance(60).await;
}

fn portfolio(positions: &[(&str, i64)]) -> Portfolio {
    let position = |&(instrument, quantity): &(&str, i64)| Position {
        instrument: instrument.to_owned(),
        quantity,
        price: None,
    };
    Portfolio {
        positions: positions.iter().map(position).collect(),
        ..Default::default()
    }
}

fn book() -> Portfolio {
    portfolio(&[
        ("OIL1", -70),
        ("OIL2", 20),
        ("OILC:C:100", 30),
        ("OILW:P:90", -9),
        ("GAS1", -5),
        ("GOLD1", 2),
    ])
}

fn batch(portfolios: &[Portfolio]) -> CalculateMarginsRequest {
    CalculateMarginsRequest {
        portfolios: portfolios.to_vec(),
        ..Default::default()
    }
}

async fn ask(server: &Server, request: CalculateMarginsRequest) -> CalculateMarginsResponse {
    server
        .margins()
        .calculate_margins(request)
        .await
        .unwrap()
        .into_inner()
}

async fn margin(server: &Server, portfolio: Portfolio) -> String {
    let answer = ask(server, batch(&[portfolio])).await.portfolios.remove(0);
    assert_eq!(answer.faults, []);
    answer.initial_margin.unwrap()
}

async fn supposing(server: &Server, what_if: WhatIf) -> String {
    let request = CalculateMarginsRequest {
        what_if: Some(what_if),
        ..batch(&[book()])
    };
    ask(server, request)
        .await
        .portfolios
        .remove(0)
        .what_if_margin
        .unwrap()
}

fn shifts(asset: &str, direction: Direction, count: u32) -> SupposedShifts {
    SupposedShifts {
        asset: asset.to_owned(),
        direction: direction.into(),
        count,
    }
}

fn at(moment: Moment) -> Option<MarketMoment> {
    Some(MarketMoment {
        moment: Some(moment),
    })
}

#[tokio::test]
async fn a_bad_position_fails_its_portfolio_by_name_and_no_other() {
    let server = open().await;
    let cases = [
        (("OILL1", 1), "instrument", "did you mean OIL1?"),
        (("", 1), "instrument", "is required"),
        (("OIL1/OIL2", 1), "instrument", "is a calendar spread"),
        (("OILC", 1), "instrument", "is a series"),
        (("OILC:X:100", 1), "instrument", "must be SERIES:C:STRIKE"),
        (("OILC:C:95", 0), "instrument", "the nearest: 90 and 100"),
        (
            ("BARE:C:100", 1),
            "instrument",
            "BARE has no volatility curve",
        ),
        (("GOLDC:P:100", 1), "instrument", "GOLD has no VR"),
        (
            ("OIL1", i64::MIN),
            "quantity",
            "past the limit of 1000000000",
        ),
    ];
    let mut portfolios: Vec<_> = cases
        .iter()
        .map(|&(bad, ..)| portfolio(&[("GAS1", 1), bad]))
        .collect();
    portfolios.push(portfolio(&[("GOLD1", -1)]));
    let mut answers = ask(&server, batch(&portfolios)).await.portfolios;
    // (110·exp(0.01·108/365) − 100) price units, at 100 roubles each.
    assert_eq!(answers.pop().unwrap().initial_margin(), "1032.60");
    for ((_, field, rule), answer) in cases.into_iter().zip(answers) {
        assert_eq!((answer.initial_margin, answer.faults.len()), (None, 1));
        assert_eq!(answer.faults[0].field, format!("positions[1].{field}"));
        assert!(answer.faults[0].rule.contains(rule), "{:?}", answer.faults);
    }
}

#[tokio::test]
async fn an_instrument_is_refused_from_the_moment_that_it_expires() {
    let server = open().await;
    for (name, last_moment) in [
        ("OILW:C:100", "2026-03-04 18:59:59"),
        ("GOLD1", "2026-06-18 23:59:59"),
    ] {
        server.advance_to(moscow(last_moment)).await;
        margin(&server, portfolio(&[(name, 1)])).await;
        server.advance(1).await;
        let answer = ask(&server, batch(&[portfolio(&[(name, 1)])]))
            .await
            .portfolios
            .remove(0);
        assert!(answer.initial_margin.is_none() && answer.faults[0].rule.starts_with("expired at"));
    }
}

#[tokio::test]
async fn a_batch_past_a_limit_is_refused_whole() {
    let server = open().await;
    let large = portfolio(&vec![("OIL1", 1); 50_001]);
    margin(&server, large.clone()).await;
    for portfolios in [vec![large; 2], vec![Portfolio::default(); 10_001]] {
        let refusal = server
            .margins()
            .calculate_margins(batch(&portfolios))
            .await
            .unwrap_err();
        assert_eq!(refusal.code(), Code::InvalidArgument);
        assert!(refusal.message().contains("limit"), "{refusal}");
    }
}

#[tokio::test]
async fn what_if_foretells_trades_shifts_an_override_and_new_parameters() {
    let server = open().await;
    settle(&server).await;
    let mut seen = vec![margin(&server, book()).await];

    let trades = portfolio(&[("OIL1", 40), ("GASC:P:100", -3)]).positions;
    let answer = ask(
        &server,
        batch(&[Portfolio {
            trades: trades.clone(),
            ..book()
        }]),
    )
    .await
    .portfolios
    .remove(0);
    let traded = Portfolio {
        positions: [book().positions, trades].concat(),
        ..book()
    };
    assert_eq!(
        (answer.initial_margin(), answer.what_if_margin()),
        (&*seen[0], &*margin(&server, traded).await)
    );

    let moves = vec![
        shifts("OIL", Direction::Up, 2),
        shifts("GAS", Direction::Down, 1),
    ];
    seen.push(
        supposing(
            &server,
            WhatIf {
                shifts: moves,
                pending: None,
            },
        )
        .await,
    );
    for (asset, direction) in [
        ("OIL", Direction::Up),
        ("OIL", Direction::Up),
        ("GAS", Direction::Down),
    ] {
        shift(&server, asset, direction).await;
    }
    assert_eq!(margin(&server, book()).await, seen[1]);

    let id = server
        .announce(market::margin_override("OIL", ["0.2", "0.25", "0.3"]))
        .await
        .id;
    seen.push(
        supposing(
            &server,
            WhatIf {
                pending: Some(Pending::ProposalId(id)),
                shifts: Vec::new(),
            },
        )
        .await,
    );
    server.advance(1_800).await;
    assert_eq!(margin(&server, book()).await, seen[2]);

    let mut gold = market::asset("GOLD");
    market::parameters_of(&mut gold).margin_rates =
        Some(market::margin_rates(["0.13", "0.15", "0.2"]));
    server.apply(vec![gold]).await;
    let pending = Some(Pending::PendingParameters(true));
    seen.push(
        supposing(
            &server,
            WhatIf {
                pending,
                shifts: Vec::new(),
            },
        )
        .await,
    );
    let recalculation = RecalculateRequest {
        request_id: new_id(),
        ..Default::default()
    };
    server.overrides().recalculate(recalculation).await.unwrap();
    server.advance(1_800).await;
    assert_eq!(margin(&server, book()).await, seen[3]);
    assert!(seen.windows(2).all(|pair| pair[0] != pair[1]), "{seen:?}");

    let what_if = Some(WhatIf {
        shifts: vec![shifts("OIL", Direction::Up, 19)],
        pending: None,
    });
    let refusal = server
        .margins()
        .calculate_margins(CalculateMarginsRequest {
            what_if,
            ..batch(&[])
        })
        .await
        .unwrap_err();
    assert!(
        refusal.message().contains("may shift 18 more times"),
        "{refusal}"
    );
}

#[tokio::test]
async fn a_past_moment_gives_what_was_given_then_and_the_change_is_traced_to_its_causes() {
    let server = open().await;
    let first = ask(&server, batch(&[book()])).await;
    let then = server.now().await;
    server.advance(60).await;
    settle(&server).await;
    shift(&server, "OIL", Direction::Up).await;
    server
        .announce(market::margin_override("GOLD", ["0.2", "0.25", "0.3"]))
        .await;
    server.advance(1_800).await;
    for moment in [
        Moment::Sequence(first.sequence),
        Moment::Time(wire_time(then)),
    ] {
        assert_eq!(
            ask(
                &server,
                CalculateMarginsRequest {
                    as_of: at(moment),
                    ..batch(&[book()])
                }
            )
            .await,
            first
        );
    }

    let request = ExplainMarginChangeRequest {
        portfolios: vec![
            book(),
            portfolio(&[("NONE", 1)]),
            portfolio(&[("GOLD1", 2)]),
        ],
        since: at(Moment::Sequence(first.sequence)),
        until: None,
    };
    let answer = server
        .margins()
        .explain_margin_change(request)
        .await
        .unwrap()
        .into_inner();
    let [whole, failed, gold] = &answer.portfolios[..] else {
        panic!("{answer:?}")
    };
    assert_eq!(whole.earlier_margin, first.portfolios[0].initial_margin);
    assert_eq!(whole.initial_margin(), margin(&server, book()).await);
    let kopecks = |sum: &str| sum.replace('.', "").parse::<i64>().unwrap();
    let parts: i64 = whole.assets.iter().map(|part| kopecks(&part.change)).sum();
    assert_eq!(
        (whole.assets.len(), parts),
        (
            3,
            kopecks(whole.initial_margin()) - kopecks(whole.earlier_margin())
        )
    );
    assert!((kopecks(&whole.assets[1].change) - kopecks(&gold.assets[0].change)).abs() <= 1);
    assert_eq!((&failed.initial_margin, failed.faults.len()), (&None, 1));
    let causes: Vec<_> = answer
        .causes
        .iter()
        .map(|cause| (cause.asset.as_str(), cause.kind()))
        .collect();
    let sessions = ["GAS", "GOLD", "OIL"].map(|asset| (asset, MarginCauseKind::Session));
    assert_eq!(
        causes,
        [
            &sessions[..],
            &[
                ("OIL", MarginCauseKind::Shift),
                ("GOLD", MarginCauseKind::Override)
            ]
        ]
        .concat()
    );
}

#[tokio::test]
async fn a_stream_keeps_the_state_that_its_first_batch_found() {
    let server = open().await;
    let (send, batches) = mpsc::channel(1);
    let mut answers = server
        .margins()
        .stream_margins(ReceiverStream::new(batches))
        .await
        .unwrap()
        .into_inner();
    let mut exchange = async |batch| {
        send.send(StreamMarginsRequest { batch: Some(batch) })
            .await
            .unwrap();
        answers
            .message()
            .await
            .map(|answer| answer.unwrap().batch.unwrap())
    };
    let first = exchange(batch(&[book()])).await.unwrap();
    shift(&server, "OIL", Direction::Up).await;
    assert_ne!(
        margin(&server, book()).await,
        first.portfolios[0].initial_margin()
    );
    assert_eq!(exchange(batch(&[book()])).await.unwrap(), first);
    let elsewhen = CalculateMarginsRequest {
        as_of: at(Moment::Sequence(1)),
        ..batch(&[])
    };
    assert_eq!(
        exchange(elsewhen).await.unwrap_err().code(),
        Code::InvalidArgument
    );
}

#[tokio::test]
async fn a_settled_series_ignores_later_curves_and_values_a_new_strike_as_the_session_would_have() {
    let (early, late) = (open().await, open().await);
    let wider = SeriesDefinition {
        strikes: ["90", "100", "110.5", "120"].map(str::to_owned).to_vec(),
        ..series("OILC", "OIL1", "2026-06-01")
    };
    list(&early, vec![wider.clone()]).await;
    settle(&early).await;
    settle(&late).await;
    let parameters = Some(CurveParameters {
        s: 0.0,
        a: 60.0,
        b: 0.0,
        c: 1.0,
        d: 0.0,
        e: 1.0,
    });
    late.announce(market::proposal(
        "OIL",
        change::Kind::ManualCurve(ManualCurve {
            series: "OILC".to_owned(),
            parameters,
        }),
    ))
    .await;
    list(&late, vec![wider]).await;
    let short = portfolio(&[("OILC:C:120", -7), ("OILC:P:100", -1)]);
    assert_eq!(
        margin(&late, short.clone()).await,
        margin(&early, short).await
    );
}

#[tokio::test]
async fn an_instruments_own_margins_are_those_of_a_portfolio_of_one() {
    let server = open().await;
    let request = ListInstrumentMarginsRequest {
        assets: vec!["OIL".to_owned()],
        with_options: true,
        ..Default::default()
    };
    let oil = server
        .margins()
        .list_instrument_margins(request)
        .await
        .unwrap()
        .into_inner()
        .assets
        .remove(0);
    assert_eq!(
        (
            oil.futures.len(),
            oil.options.len(),
            oil.faults[0].value.as_str()
        ),
        (2, 12, "BARE")
    );
    let (future, put) = (&oil.futures[1], &oil.options[3]);
    for (published, positions) in [
        (&future.buy_margin, &[("OIL2", 1)][..]),
        (&future.sell_margin, &[("OIL2", -1)]),
        (&put.long_margin, &[("OILC:P:100", 1)]),
        (&put.short_margin, &[("OILC:P:100", -1)]),
        (
            &put.covered_short_margin,
            &[("OILC:P:100", -1), ("OIL1", -1)],
        ),
    ] {
        assert_eq!(*published, margin(&server, portfolio(positions)).await);
    }
}
