//! The morning after the demo's day, its oil falls from 78 to below zero.

use clearing_engine::proto::v1::*;
use clearing_engine::vol::Model;

use crate::support::feed::{Feed, buy, sell, trade};
use crate::support::{Server, moscow, new_id};
use crate::{Desk, has};

const SERIES: &str = "OIL-MAY";
const PRICE_SCALE: f64 = 50.0;
/// The traders' volatility, in percent of the price scale.
const VOLATILITY: f64 = 120.0;

fn after_the_demo() -> Desk {
    let mut desk = Desk::new();
    desk.server.kill();
    let data = desk.server.data_dir();
    std::fs::remove_dir_all(&data).unwrap();
    desk.ok(&format!("demo --data-dir {}", data.display()));
    desk.server.options.clock = Some(moscow("2026-04-08 09:00"));
    desk.server.restart();
    desk
}

async fn series(server: &Server) -> GetCurveResponse {
    let request = GetCurveRequest {
        series: SERIES.to_owned(),
    };
    server
        .volatility()
        .get_curve(request)
        .await
        .unwrap()
        .into_inner()
}

fn strikes() -> impl Iterator<Item = f64> {
    (-6..=6).map(|step| f64::from(5 * step))
}

async fn switch_to_bachelier(server: &Server) {
    let mut definition = series(server).await.series.unwrap().definition.unwrap();
    definition.price_scale = Some(PRICE_SCALE.to_string());
    definition
        .strikes
        .extend(strikes().map(|strike| strike.to_string()));
    let request = ApplySeriesRequest {
        request_id: new_id(),
        series: vec![definition],
        ..Default::default()
    };
    server.volatility().apply_series(request).await.unwrap();
}

/// A seller stays at the first contract's lower bound until that is under `target`.
async fn sell_down_to(server: &Server, feed: &mut Feed, target: f64) -> AssetBounds {
    for shift_count in 0.. {
        let (bounds, halt) = server.read_bounds("OIL").await;
        assert_eq!((bounds.futures_shift_count, halt), (shift_count, None));
        let lower = &bounds.contracts[0].corridor.as_ref().unwrap().lower;
        if lower.parse::<f64>().unwrap() < target {
            return bounds;
        }
        feed.send_book(vec![sell(1, "OIL-5.26", lower)]).await;
        server.advance(181).await;
        assert!(server.read_bounds("GAS").await.1.is_some());
        server.advance(60).await;
    }
    unreachable!("the cap on shifts fails the count first")
}

/// Both near futures trade below zero, and calls on the second are quoted a point either side of one volatility.
fn book_below_zero(years: f64) -> Vec<MarketEvent> {
    let mut events = vec![
        buy(1, "OIL-5.26", -12.02),
        sell(2, "OIL-5.26", -11.98),
        trade("OIL-5.26", -12, 1),
    ];
    events.extend([
        buy(3, "OIL-6.26", -4.01),
        sell(4, "OIL-6.26", -3.99),
        trade("OIL-6.26", -4, 1),
    ]);
    let model = Model::with_price_scale(Some(PRICE_SCALE));
    for (id, strike) in (10..).step_by(2).zip(strikes()) {
        let option = format!("{SERIES}:C:{strike}");
        let price = |volatility| {
            format!(
                "{:.2}",
                model.value(-4.0, strike, volatility, years).call_price
            )
        };
        events.extend([
            buy(id, &option, price(VOLATILITY - 1.0)),
            sell(id + 1, &option, price(VOLATILITY + 1.0)),
        ]);
    }
    events
}

#[tokio::test]
async fn oil_and_its_options_go_from_the_first_shift_to_a_settlement_below_zero() {
    let mut desk = after_the_demo();
    desk.ok("parameters set OIL negative_prices=true min_price=30 futures_shift_share=1 halt_seconds=60 -y");
    desk.ok("recalculate OIL -y");
    let server = &desk.server;
    switch_to_bachelier(server).await;

    server.advance_to(moscow("2026-04-08 10:00")).await;
    let mut feed = Feed::connect(server).await;
    let fallen = sell_down_to(server, &mut feed, -13.0).await;
    // Each shift widens the corridor of 5 by MR(1)·Spot, a little over 9.
    assert_eq!(fallen.futures_shift_count, 10);

    // Refits stop ten minutes before the session.
    server.advance_to(moscow("2026-04-08 13:45")).await;
    feed.send_book(book_below_zero(48.2 / 365.0)).await;
    server.advance_to(moscow("2026-04-08 14:04")).await;

    let bounds = server.read_bounds("OIL").await.0;
    let prices: Vec<f64> = bounds
        .contracts
        .iter()
        .map(|entry| entry.settlement_price.parse().unwrap())
        .collect();
    assert_eq!(prices[..2], [-12.0, -4.0]);
    assert!(
        prices[2..]
            .iter()
            .chain([&bounds.spot])
            .all(|price| (-12.0..0.0).contains(price)),
        "{bounds:?}"
    );
    // With Spot near zero MinPrice keeps the bounds wide: 0.12·30 to each side.
    let risk = bounds.contracts[0].market_risk[0];
    assert!(
        (risk.lower + 15.6).abs() + (risk.upper + 8.4).abs() < 1e-9,
        "{risk:?}"
    );
    has(
        &desk.ok("explain price OIL-5.26"),
        "OIL-5.26 settled at -12 on 2026-04-08",
    );

    let settlement = series(server).await.settlement.unwrap();
    assert_eq!(settlement.forward, "-4");
    for strike in strikes() {
        let settled = settlement
            .strikes
            .iter()
            .find(|row| row.strike == strike.to_string())
            .unwrap();
        let [call, put] =
            [&settled.call_price, &settled.put_price].map(|price| price.parse::<f64>().unwrap());
        assert!((settled.volatility - VOLATILITY).abs() < 1.2, "{settled:?}");
        assert!((call - put - (-4.0 - strike)).abs() < 0.011, "{settled:?}");
    }

    desk.server.kill();
    desk.ok(&format!(
        "verify --data-dir {}",
        desk.server.data_dir().display()
    ));
}
