//! Listing, refits on request, and sessions.

use clearing_engine::proto::v1::*;
use clearing_engine::vol::{self, Settings, Start};
use tonic::Code;
use tonic_types::StatusExt;

use crate::support::market::session;
use crate::support::{moscow, time_of};
use crate::*;

pub fn following(code: &str, last_trading_day: &str, reference: &str) -> SeriesDefinition {
    let a = Some(ParameterTie {
        kind: Some(parameter_tie::Kind::Absolute(2.0)),
    });
    let same = Some(ParameterTie {
        kind: Some(parameter_tie::Kind::Same(true)),
    });
    let reference = CurveReference {
        series: reference.to_owned(),
        s: same,
        a,
        b: same,
        c: same,
        d: same,
        e: same,
    };
    SeriesDefinition {
        reference: Some(reference),
        ..series(code, last_trading_day)
    }
}

pub fn at_first(volatility: f64, series: SeriesDefinition) -> SeriesDefinition {
    SeriesDefinition {
        fit: Some(FitSettings {
            first_day_volatility: Some(volatility),
            ..Default::default()
        }),
        ..series
    }
}

pub fn fields(status: &Status) -> Vec<String> {
    status
        .get_details_bad_request()
        .unwrap()
        .field_violations
        .into_iter()
        .map(|violation| violation.field)
        .collect()
}

#[tokio::test]
async fn a_first_day_has_the_given_curve_the_references_or_none() {
    let listed = vec![
        following("A", "2026-05-14", "B"),
        at_first(35.0, series("B", "2026-04-16")),
        series("C", "2026-04-16"),
    ];
    let server = server_with(listed.clone()).await;
    for code in ["A", "B"] {
        let first = curve(&server, code).await;
        assert_eq!(
            (first.outcome(), first.parameters, first.strikes.len()),
            (FitOutcome::NoQuotes, Some(flat(35.0)), 5)
        );
    }
    assert_eq!(curve(&server, "C").await.outcome(), FitOutcome::NoCurve);
    let stored = get(&server, "C")
        .await
        .unwrap()
        .series
        .unwrap()
        .definition
        .unwrap();
    assert_eq!(time_of(stored.expiry_time), moscow("2026-04-16 19:00"));
    assert_eq!(apply(&server, listed).await.unwrap().series, []);
}

#[tokio::test]
async fn a_bad_listing_names_every_fault_and_changes_nothing() {
    let server = server_with(vec![series("OLD", "2026-04-16")]).await;
    let before = server.status().await;
    let strikes = ["-1", "NaN"].map(str::to_owned).to_vec();
    let bad = vec![
        series("FINE", "2026-04-16"),
        SeriesDefinition {
            strikes,
            ..at_first(f64::NAN, series("B", "2026-04-16"))
        },
        series("LATE", "2026-07-01"),
    ];
    let expected = [
        "series[1].strikes[0]",
        "series[1].strikes[1]",
        "series[1].fit.first_day_volatility",
        "series[2].last_trading_day",
    ];
    assert_eq!(fields(&apply(&server, bad).await.unwrap_err()), expected);

    for (listed, code) in [
        (vec![series("PAST", "2026-02-02")], Code::FailedPrecondition),
        (
            vec![SeriesDefinition {
                future: "OIL2".to_owned(),
                ..series("OLD", "2026-04-16")
            }],
            Code::FailedPrecondition,
        ),
        (
            vec![SeriesDefinition {
                future: "OIL9".to_owned(),
                ..series("A", "2026-04-16")
            }],
            Code::NotFound,
        ),
        (vec![following("A", "2026-04-16", "NONE")], Code::NotFound),
        (
            vec![
                following("A", "2026-04-16", "OLD"),
                following("OLD", "2026-04-16", "A"),
            ],
            Code::InvalidArgument,
        ),
        (
            vec![series("A", "2026-04-16"), series("A", "2026-04-16")],
            Code::AlreadyExists,
        ),
    ] {
        assert_eq!(
            apply(&server, listed.clone()).await.unwrap_err().code(),
            code,
            "{listed:?}"
        );
    }
    assert_eq!(server.status().await, before);
}

#[tokio::test]
async fn a_refit_stores_the_librarys_curves_and_survives_a_restart() {
    let (mut server, market) = (Server::start(), market::generate(4, 6));
    listing::list(&server, &market).await;
    let request = listing::refit_request(&market);
    let rehearsed = refit(
        &server,
        RefitCurvesRequest {
            dry_run: true,
            ..request.clone()
        },
    )
    .await
    .unwrap();
    assert_eq!(curve(&server, "S000").await.outcome(), FitOutcome::NoCurve);
    let answer = refit(&server, request.clone()).await.unwrap();
    assert_eq!(
        (&answer.curves, answer.curves.len()),
        (&rehearsed.curves, 6)
    );
    for (series, curve) in market.iter().zip(&answer.curves) {
        let fit = vol::fit(&series.chain(), &Settings::default(), &Start::default()).unwrap();
        assert_eq!(
            curve.report.as_ref().unwrap().criterion,
            fit.report.criterion
        );
    }

    let stored = curve(&server, "S005").await;
    server.restart();
    assert_eq!(curve(&server, "S005").await, stored);
    assert_eq!(
        refit(&server, request).await.unwrap(),
        answer,
        "a retry gets the first answer"
    );
    let unchanged = refit(&server, listing::refit_request(&market))
        .await
        .unwrap();
    assert!(
        unchanged.curves.is_empty()
            && unchanged
                .results
                .iter()
                .all(|result| result.outcome() == FitOutcome::Fitted)
    );
    verify(server);
}

#[tokio::test]
async fn a_faulty_series_stops_a_refit_unless_it_may_be_skipped() {
    let server = server_with(vec![series("A", "2026-04-16"), series("B", "2026-04-16")]).await;
    let mut bad = flat_quotes(&server, "B", 30.0).await;
    (bad.strikes[0].strike, bad.strikes[1].put_ask) = ("91".to_owned(), Some("-1".to_owned()));
    let request = from_quotes(vec![flat_quotes(&server, "A", 30.0).await, bad]);
    assert_eq!(
        fields(&refit(&server, request.clone()).await.unwrap_err()),
        [
            "quotes[1].strikes[0].strike",
            "quotes[1].strikes[1].put_ask"
        ]
    );
    assert_eq!(curve(&server, "A").await.outcome(), FitOutcome::NoCurve);

    let answer = refit(
        &server,
        RefitCurvesRequest {
            skip_faulty_series: true,
            ..request
        },
    )
    .await
    .unwrap();
    assert_eq!(
        answer
            .results
            .iter()
            .map(|result| (result.published, result.faults.len()))
            .collect::<Vec<_>>(),
        [(true, 0), (false, 2)]
    );
    assert_eq!(
        refit(&server, from_quotes(Vec::new()))
            .await
            .unwrap_err()
            .code(),
        Code::FailedPrecondition,
        "there is no feed"
    );
    verify(server);
}

#[tokio::test]
async fn a_follower_stays_near_its_reference_until_that_expires() {
    let server = server_with(vec![
        following("A", "2026-05-14", "B"),
        series("B", "2026-03-03"),
    ])
    .await;
    let quotes = vec![
        flat_quotes(&server, "A", 60.0).await,
        flat_quotes(&server, "B", 50.0).await,
    ];
    refit(&server, from_quotes(quotes)).await.unwrap();
    let (follower, reference) = (
        curve(&server, "A").await,
        curve(&server, "B").await.parameters.unwrap(),
    );
    assert_eq!(
        follower.parameters,
        Some(CurveParameters {
            a: reference.a + 2.0,
            ..reference
        })
    );
    assert!(
        follower
            .report
            .unwrap()
            .binding_limits
            .contains(&"a_reference".to_owned())
    );

    server.advance_to(moscow("2026-03-03 19:00")).await;
    refit(
        &server,
        from_quotes(vec![flat_quotes(&server, "A", 60.0).await]),
    )
    .await
    .unwrap();
    assert!(curve(&server, "A").await.at_the_money_volatility() > 60.0);
    verify(server);
}

#[tokio::test]
async fn a_follower_can_still_be_changed_once_its_reference_has_left() {
    let server = server_with(vec![
        following("A", "2026-05-14", "B"),
        series("B", "2026-04-16"),
    ])
    .await;
    let delisting = ApplySeriesRequest {
        request_id: new_id(),
        delist: vec!["B".to_owned()],
        reason: "listed by mistake".to_owned(),
        ..Default::default()
    };
    let receipt = server
        .volatility()
        .apply_series(delisting)
        .await
        .unwrap()
        .into_inner()
        .receipt
        .unwrap();
    assert!(receipt.warnings[0].message.starts_with("A followed B"));
    let stricter = SeriesDefinition {
        min_order_volume: 5,
        ..following("A", "2026-05-14", "B")
    };
    assert_eq!(
        apply(&server, vec![stricter]).await.unwrap().series.len(),
        1
    );
    verify(server);
}

#[tokio::test]
async fn a_session_warns_of_a_series_that_it_cannot_price() {
    let server = server_with(vec![series("BARE", "2026-04-16")]).await;
    let receipt = server
        .sessions()
        .run_session(session(&[("OIL", 101.0)]))
        .await
        .unwrap()
        .into_inner()
        .receipt
        .unwrap();
    assert!(
        receipt
            .warnings
            .iter()
            .any(|warning| warning.message.starts_with("BARE has no curve"))
    );
}

#[tokio::test]
async fn a_later_series_with_less_variance_is_warned_of() {
    let server = server_with(vec![
        series("NEAR", "2026-04-16"),
        series("FAR", "2026-05-14"),
    ])
    .await;
    let quotes = vec![
        flat_quotes(&server, "NEAR", 50.0).await,
        flat_quotes(&server, "FAR", 30.0).await,
    ];
    refit(&server, from_quotes(quotes)).await.unwrap();
    let warnings = curve(&server, "FAR").await.report.unwrap().arbitrage;
    assert_eq!(
        warnings
            .iter()
            .map(|warning| (warning.kind(), warning.other_series()))
            .collect::<Vec<_>>(),
        [(ArbitrageKind::Calendar, "NEAR")]
    );
}

#[tokio::test]
async fn sessions_value_a_series_until_it_has_expired_and_left() {
    let server = server_with(vec![
        at_first(40.0, series("A", "2026-03-03")),
        series("BARE", "2026-04-16"),
    ])
    .await;
    let settle = async |price| {
        server
            .sessions()
            .run_session(session(&[("OIL", price)]))
            .await
            .unwrap()
            .into_inner()
            .option_settlements
    };
    let prices = |settlement: &OptionSettlement| {
        (
            settlement.strikes[2].call_price.clone(),
            settlement.strikes[2].put_price.clone(),
        )
    };

    // Black's formula at F = 101, K = 100, 40% and 33 hours gives 1.5645.
    let first = settle(101.0).await;
    assert_eq!(
        (&*first[0].forward, prices(&first[0])),
        ("101", ("1.56".to_owned(), "0.56".to_owned()))
    );
    assert_eq!((first[1].parameters, first[1].strikes.len()), (None, 0));

    server.advance_to(moscow("2026-03-03 19:00")).await;
    let expired = curve(&server, "A").await;
    assert_eq!(
        (
            expired.outcome(),
            expired.parameters,
            expired.strikes[0].call_price
        ),
        (FitOutcome::Expired, Some(flat(0.0)), 11.0)
    );
    assert_eq!(
        prices(&settle(102.0).await[0]),
        ("2".to_owned(), "0".to_owned())
    );

    server.advance_to(moscow("2026-03-04 14:00")).await;
    assert_eq!(settle(102.0).await.len(), 1);
    assert_eq!(get(&server, "A").await.unwrap_err().code(), Code::NotFound);
    verify(server);
}
