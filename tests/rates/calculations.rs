//! The calls that calculate: those that no conformance case makes, and what each refuses.

use clearing_engine::proto::v1::*;
use tonic::Code::InvalidArgument;

use crate::assert_refused;
use crate::support::{Server, wire_date};

fn curve() -> Option<GCurve> {
    Some(GCurve {
        b1: 1000.0,
        b2: 0.0,
        b3: 0.0,
        t1: 2.0,
        g: vec![0.0; 9],
    })
}

fn bond(code: &str, price: Option<&str>) -> FloatingBond {
    FloatingBond {
        code: code.into(),
        coupon_spread: "1.2".into(),
        price: price.map(Into::into),
        life_years: "2".into(),
    }
}

fn forecast_of(kind: forecast_variable::Kind) -> CalculateForecastsRequest {
    let variables = vec![ForecastVariable { kind: Some(kind) }];
    CalculateForecastsRequest {
        curve: curve(),
        bonds: vec![bond("29006", Some("1010"))],
        life_years: 3.0,
        variables,
        ..Default::default()
    }
}

#[tokio::test]
async fn curves_margins_lives_and_experts_answer_with_their_steps() {
    let server = Server::start();
    let mut rates = server.rates();
    let points = rates
        .calculate_g_curve(CalculateGCurveRequest {
            curve: curve(),
            years: vec![5.0],
        })
        .await
        .unwrap()
        .into_inner()
        .points;
    assert_eq!(
        (
            points[0].basis_points,
            (points[0].annual_yield * 1e6).round()
        ),
        (1000.0, 10_517_092.0)
    );

    let request = CalculateFundingMarginRequest {
        bonds: vec![bond("29006", Some("1010")), bond("29007", None)],
        basket: Vec::new(),
    };
    let margin = rates
        .calculate_funding_margin(request)
        .await
        .unwrap()
        .into_inner()
        .funding_margin
        .unwrap();
    assert_eq!(
        (
            &*margin.margin,
            margin.bonds[0].yearly_premium,
            margin.bonds[1].margin
        ),
        ("0.70", Some(0.5), None)
    );

    let repayment = |(date, principal): (_, &str)| Repayment {
        date: Some(wire_date(date)),
        principal: principal.into(),
    };
    let repayments = [
        ("2027-01-01", "750"),
        ("2025-01-01", "999"),
        ("2026-01-01", "250"),
    ]
    .map(repayment)
    .to_vec();
    let request = CalculateAverageLifeRequest {
        date: Some(wire_date("2025-01-01")),
        repayments,
    };
    let life = rates
        .calculate_average_life(request)
        .await
        .unwrap()
        .into_inner()
        .average_life
        .unwrap();
    assert_eq!(
        (
            life.life_years,
            life.repayments[0].days,
            life.repayments[0].share
        ),
        (1.75, 365, 0.25)
    );

    let expert = forecast_variable::Kind::Expert(ExpertVariable {
        name: "GDP growth".into(),
        value: Some(1.5),
    });
    let forecasts = rates
        .calculate_forecasts(forecast_of(expert))
        .await
        .unwrap()
        .into_inner()
        .forecasts;
    assert_eq!(
        (forecasts[0].value, forecasts[0].source()),
        (1.5, ForecastSource::Expert)
    );
}

#[tokio::test]
async fn bad_input_is_refused_by_name() {
    let server = Server::start();
    let mut rates = server.rates();
    for (rate, volume, text) in [
        ("15", "-5", "trades[0].volume = -5: must be positive"),
        ("15", "1e9", "trades[0].volume = 1e9: must be a decimal"),
        ("15", "0.001", "at most two decimals"),
        (
            "1500",
            "1",
            "trades[0].rate = 1500: must be a rate in percent",
        ),
        (&"9".repeat(40), "1", "at most 28 digits"),
    ] {
        let trades = vec![RepoLot {
            rate: rate.into(),
            volume: volume.into(),
        }];
        let request = CalculateRusfarRequest {
            tenor: RepoTenor::OneWeek.into(),
            trades,
            ..Default::default()
        };
        assert_refused(rates.calculate_rusfar(request).await, InvalidArgument, text);
    }
    let books = vec![
        RepoBook {
            seconds: 2000,
            ..Default::default()
        };
        2
    ];
    let request = CalculateRusfarRequest {
        tenor: RepoTenor::OneWeek.into(),
        books,
        ..Default::default()
    };
    assert_refused(
        rates.calculate_rusfar(request).await,
        InvalidArgument,
        "books = 4000 seconds",
    );

    for (meetings, text) in [
        (
            &["2026-04-17"][..],
            "futures = 2026-05: has no two-sided quote",
        ),
        (
            &["2026-04-03"],
            "history has no RUONIA in the 30 days before 2026-04-01",
        ),
        (&["2026-03-20"], "must have a date on or after 2026-04-01"),
    ] {
        let request = CalculateKeyRateProbabilitiesRequest {
            date: Some(wire_date("2026-04-01")),
            key_rate: Some("16".into()),
            meetings: meetings.iter().map(|date| wire_date(date)).collect(),
            futures: vec![MonthQuote {
                month: "2026-04".into(),
                bid: Some("84".into()),
                ask: Some("84.1".into()),
            }],
            ..Default::default()
        };
        assert_refused(
            rates.calculate_key_rate_probabilities(request).await,
            InvalidArgument,
            text,
        );
    }

    for years in [0.0, f64::NAN] {
        let reply = rates
            .calculate_g_curve(CalculateGCurveRequest {
                curve: curve(),
                years: vec![1.0, years],
            })
            .await;
        assert_refused(
            reply,
            InvalidArgument,
            &format!("years[1] = {years}: must be above 0"),
        );
    }
    let unpriced = CalculateFundingMarginRequest {
        bonds: vec![bond("A", None)],
        basket: vec!["A".into()],
    };
    assert_refused(
        rates.calculate_funding_margin(unpriced).await,
        InvalidArgument,
        "basket = A: is empty",
    );
    for (tenor, text) in [
        (Some(0), "variables[0].tenor = 0m: must be above zero"),
        (Some(7), "at most 6m for mosprime"),
        (None, "is required for mosprime"),
    ] {
        let variable = RateVariable {
            rate: FloatingRate::Mosprime.into(),
            tenor: tenor.map(rate_variable::Tenor::Months),
        };
        assert_refused(
            rates
                .calculate_forecasts(forecast_of(forecast_variable::Kind::Rate(variable)))
                .await,
            InvalidArgument,
            text,
        );
    }
}
