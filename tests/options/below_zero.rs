//! Bachelier's model on a server, and Black's when its future falls below zero.

use clearing_engine::proto::v1::*;
use clearing_engine::vol::Model;
use tonic::Code;

use crate::commands::expect;
use crate::continual::next_round;
use crate::requests::{at_first, fields};
use crate::support::feed::{Feed, buy, event, sell, trade};
use crate::support::market::{asset, parameters_of, session};
use crate::*;

const NORMAL: Model = Model::Bachelier { price_scale: 50.0 };

/// `OIL1` stands at 5, and may go as far below zero as tests need.
async fn oil_server(series: SeriesDefinition) -> Server {
    let (server, mut oil) = (Server::start(), asset("OIL"));
    let parameters = parameters_of(&mut oil);
    (parameters.negative_prices, parameters.min_price) = (true, Some("200".to_owned()));
    oil.contracts
        .iter_mut()
        .for_each(|contract| contract.starting_price = Some("5".to_owned()));
    server.apply(vec![oil]).await;
    apply(&server, vec![series]).await.unwrap();
    server
}

fn with(strikes: &[i32], price_scale: Option<&str>) -> SeriesDefinition {
    SeriesDefinition {
        strikes: strikes.iter().map(i32::to_string).collect(),
        price_scale: price_scale.map(str::to_owned),
        ..at_first(40.0, series("A", "2026-04-16"))
    }
}

fn current_quote(price: &str) -> MarketEvent {
    event(market_event::Kind::CurrentQuote(CurrentQuote {
        contract: "OIL1".to_owned(),
        price: Some(price.to_owned()),
    }))
}

async fn settle_at(server: &Server, price: f64) -> (OptionSettlement, Receipt) {
    // Near zero, only a sample with no spread is liquid.
    let mut request = session(&[("OIL", price)]);
    let sample = &mut request.samples[0].contracts[0].samples[0];
    (sample.bid, sample.ask) = (sample.last.clone(), sample.last.clone());
    let mut answer = server
        .sessions()
        .run_session(request)
        .await
        .unwrap()
        .into_inner();
    (answer.option_settlements.remove(0), answer.receipt.unwrap())
}

#[tokio::test]
async fn a_bachelier_series_is_fitted_from_the_feed_and_settled_below_zero() {
    let strikes = [-20, -10, 0, 10];
    let server = oil_server(with(&strikes, Some("50"))).await;
    let years = curve(&server, "A").await.years;
    let mut events = vec![current_quote("-4")];
    for (id, strike) in (0..).step_by(2).zip(strikes) {
        let price = |volatility| {
            format!(
                "{:.6}",
                NORMAL
                    .value(-4.0, strike.into(), volatility, years)
                    .put_price
            )
        };
        let option = format!("A:P:{strike}");
        events.extend([
            buy(id, &option, price(59.5)),
            sell(id + 1, &option, price(60.5)),
        ]);
    }
    let mut feed = Feed::connect(&server).await;
    feed.send_book(events).await;
    let fitted = next_round(&server).await;
    assert_level(&fitted, 60.0);
    assert_eq!(
        (
            &*fitted.forward,
            fitted.price_scale(),
            fitted.report.as_ref().unwrap().inside_count
        ),
        ("-4", "50", 4)
    );

    let (settlement, _) = settle_at(&server, -10.0).await;
    let at_the_money = &settlement.strikes[1];
    let expected =
        0.01 * at_the_money.volatility * 50.0 * (settlement.years / std::f64::consts::TAU).sqrt();
    assert_eq!(
        (&*settlement.forward, settlement.price_scale()),
        ("-10", "50")
    );
    assert!((at_the_money.call_price.parse::<f64>().unwrap() - expected).abs() <= 0.005);
    verify(server);
}

#[tokio::test]
async fn a_black_series_has_intrinsic_value_while_its_future_is_not_positive() {
    let server = oil_server(with(&[5, 10], None)).await;
    let mut feed = Feed::connect(&server).await;
    feed.send(vec![trade("OIL1", -3, 1)]).await;
    let waiting = next_round(&server).await;
    assert_eq!(
        (
            waiting.outcome(),
            waiting.parameters,
            waiting.strikes[0].put_price
        ),
        (FitOutcome::Intrinsic, Some(flat(40.0)), 8.0)
    );
    feed.send(vec![trade("OIL1", 3, 1)]).await;
    assert_level(&next_round(&server).await, 40.0);
    assert!(!server.log().contains("FAR_FROM_ZERO"));

    for (price, put) in [(0.0, "5"), (-2.0, "7")] {
        let (settlement, receipt) = settle_at(&server, price).await;
        assert_eq!(
            (
                &*settlement.strikes[0].put_price,
                &*settlement.strikes[0].call_price
            ),
            (put, "0")
        );
        let is_raised = |concern: &Concern| {
            concern.code() == ConcernCode::ForwardNotPositive && concern.subject == "A"
        };
        assert!(receipt.concerns.iter().any(is_raised), "{receipt:?}");
    }
    verify(server);
}

#[tokio::test]
async fn a_change_of_model_starts_the_curve_anew_and_ends_a_hold() {
    let mut server = oil_server(with(&[5, 10], None)).await;
    settle_at(&server, 6.0).await;
    for scale in ["50", "20"] {
        server.announce(manual_curve("A", flat(70.0))).await;
        apply(&server, vec![with(&[-5, 5, 10], Some(scale))])
            .await
            .unwrap();
        server.restart();
        let first = curve(&server, "A").await;
        assert_eq!(
            (
                first.outcome(),
                first.parameters,
                first.price_scale(),
                first.strikes.len()
            ),
            (FitOutcome::NoQuotes, Some(flat(40.0)), scale, 3)
        );
    }
    let settled = get(&server, "A").await.unwrap().settlement.unwrap();
    assert_eq!(
        settled.price_scale, None,
        "the last session's prices are still Black's"
    );
    verify(server);
}

#[tokio::test]
async fn what_a_model_or_an_asset_cannot_have_is_refused() {
    let server = server_with(vec![with(&[100], Some("50"))]).await;
    for (series, field) in [
        (with(&[0], None), "series[0].strikes[0]"),
        (with(&[100], Some("0")), "series[0].price_scale"),
        (with(&[100], Some("-50")), "series[0].price_scale"),
    ] {
        assert_eq!(
            fields(&apply(&server, vec![series]).await.unwrap_err()),
            [field]
        );
    }
    // This oil has no negative prices.
    let quotes = SeriesQuotes {
        series: "A".to_owned(),
        forward: Some("-1".to_owned()),
        strikes: Vec::new(),
    };
    let refusal = refit(&server, from_quotes(vec![quotes])).await.unwrap_err();
    assert_eq!(
        (refusal.code(), fields(&refusal)),
        (Code::InvalidArgument, vec!["quotes[0].forward".to_owned()])
    );
    assert_eq!(
        Feed::connect(&server)
            .await
            .try_send(vec![current_quote("0")])
            .await
            .len(),
        1
    );
}

#[tokio::test]
async fn the_command_line_takes_strikes_and_forwards_of_any_sign() {
    let server = oil_server(with(&[5], None)).await;
    expect(
        &server,
        "define A --strikes -10:10:5 --yes",
        3,
        "unless the series has a price scale",
    );
    expect(
        &server,
        "define A --strikes -10:10:5 --price-scale 50 --yes",
        0,
        "Applied",
    );
    expect(
        &server,
        "show A --forward -7.5",
        0,
        "Bachelier's, in percent of 50",
    );
    expect(
        &server,
        "define A --strikes 5:10:0 --yes",
        2,
        "a positive STEP",
    );
    expect(
        &server,
        "define A --strikes 5,10 --price-scale none --yes",
        0,
        "Applied",
    );
    expect(&server, "show A --forward -1", 0, "intrinsic value");
}
