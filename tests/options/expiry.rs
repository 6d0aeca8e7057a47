//! A series' last session.

use clearing_engine::proto::v1::*;
use tonic::Code;

use crate::requests::at_first;
use crate::support::market::{calendar, session};
use crate::support::moscow;
use crate::*;

/// Runs a session in which `OIL1` trades at `price`, and gives the prices of the call at 100.
async fn calls_at(
    server: &Server,
    time: &str,
    price: Option<f64>,
    closes_day: bool,
) -> Vec<String> {
    server.advance_to(moscow(time)).await;
    let prices = Vec::from_iter(price.map(|price| ("OIL", price)));
    let request = RunSessionRequest {
        assets: vec!["OIL".to_owned()],
        closes_day: closes_day.then_some(true),
        ..session(&prices)
    };
    let answer = server
        .sessions()
        .run_session(request)
        .await
        .unwrap()
        .into_inner();
    let call = |settlement: &OptionSettlement| settlement.strikes[2].call_price.clone();
    answer.option_settlements.iter().map(call).collect()
}

/// A series at 400%, so that even its last minutes have time value.
async fn server_until(last_trading_day: &str) -> Server {
    server_with(vec![at_first(400.0, series("A", last_trading_day))]).await
}

#[tokio::test]
async fn the_schedules_last_session_settles_at_intrinsic_value_ten_minutes_before_expiry() {
    let server = server_until("2026-03-03").await;
    server.set_calendar(calendar(false)).await;
    assert_ne!(
        calls_at(&server, "2026-03-02 18:50", Some(100.5), false).await,
        ["0.5"]
    );
    assert_ne!(
        calls_at(&server, "2026-03-03 14:00", Some(100.5), false).await,
        ["0.5"]
    );
    assert_eq!(
        calls_at(&server, "2026-03-03 18:50", Some(100.5), false).await,
        ["0.5"]
    );
    let last = get(&server, "A").await.unwrap().settlement.unwrap();
    assert_eq!(
        (last.years, last.parameters, &*last.strikes[3].put_price),
        (0.0, Some(flat(0.0)), "4.5")
    );

    assert!(
        calls_at(&server, "2026-03-04 14:00", Some(103.0), false)
            .await
            .is_empty()
    );
    assert_eq!(get(&server, "A").await.unwrap_err().code(), Code::NotFound);
    verify(server);
}

#[tokio::test]
async fn a_session_that_closes_the_day_is_the_last_and_time_value_does_not_come_back() {
    let server = server_until("2026-03-02").await;
    assert_ne!(
        calls_at(&server, "2026-03-02 12:00", Some(101.0), false).await,
        ["1"]
    );
    assert_eq!(
        calls_at(&server, "2026-03-02 13:00", Some(101.0), true).await,
        ["1"]
    );
    assert_eq!(
        calls_at(&server, "2026-03-02 13:30", Some(102.0), false).await,
        ["2"]
    );
    verify(server);
}

#[tokio::test]
async fn a_series_leaves_with_its_future_at_that_ones_final_price() {
    let server = server_until("2026-06-18").await;
    assert_eq!(
        calls_at(&server, "2026-06-18 18:50", Some(103.0), true).await,
        ["3"]
    );
    assert_eq!(get(&server, "A").await.unwrap_err().code(), Code::NotFound);
    verify(server);
}

#[tokio::test]
async fn a_series_that_missed_its_last_session_is_settled_before_it_leaves() {
    // The future goes on and has a new price; or it has expired too, and its last price stands.
    for (last_day, next_day, price, expected) in [
        ("2026-03-02", "2026-03-03", Some(104.0), "4"),
        ("2026-06-18", "2026-06-19", None, "2"),
    ] {
        let server = server_until(last_day).await;
        assert_ne!(
            calls_at(&server, &format!("{last_day} 14:00"), Some(102.0), false).await,
            ["2"]
        );
        assert_eq!(
            calls_at(&server, &format!("{next_day} 14:00"), price, false).await,
            [expected]
        );
        assert_eq!(get(&server, "A").await.unwrap_err().code(), Code::NotFound);
        verify(server);
    }
}
