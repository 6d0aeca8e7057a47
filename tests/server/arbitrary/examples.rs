//! Sound requests, in an order in which an empty server accepts them all.

use clearing_engine::proto::v1::market_event::Kind;
use clearing_engine::proto::v1::*;
use prost_reflect::DynamicMessage;
use serde_json::{Value, json};

use crate::dynamic::method;
use crate::support::feed::{buy, cancel, event, fill, order, reprice, sell, spot_quote, trade};
use crate::support::{market, new_id, wire_date};

type Example = (&'static str, DynamicMessage);

pub fn all() -> Vec<Example> {
    [market_day(), options(), rates(), mending(), reads()].concat()
}

pub fn dynamic(name: &'static str, request: &impl prost::Message) -> Example {
    (
        name,
        DynamicMessage::decode(method(name).input(), &*request.encode_to_vec()).unwrap(),
    )
}

fn parsed(name: &'static str, request: Value) -> Example {
    let mut request = DynamicMessage::deserialize(method(name).input(), request).unwrap();
    let _ = request.try_set_field_by_name("request_id", prost_reflect::Value::String(new_id()));
    (name, request)
}

fn date(month: u8, day: u8) -> Value {
    json!({"year": 2026, "month": month, "day": day})
}

fn market_day() -> Vec<Example> {
    let apply = |assets, calendar| {
        dynamic(
            "ApplyReferenceData",
            &ApplyReferenceDataRequest {
                request_id: new_id(),
                assets,
                calendar,
                ..Default::default()
            },
        )
    };
    let mut share = market::asset("GOLD");
    market::parameters_of(&mut share).dividends = vec![Dividend {
        ex_date: Some(wire_date("2026-07-10")),
        amount: "3".to_owned(),
    }];
    let mut rate = AssetDefinition {
        kind: AssetKind::RateInverse.into(),
        ..market::asset("RUON")
    };
    rate.contracts
        .iter_mut()
        .for_each(|contract| contract.starting_price = Some("84".to_owned()));
    market::parameters_of(&mut rate).rate_margin = Some(RateMargin {
        notional: 1e6,
        decay_exponent: 0.5,
        min_days: 30,
        max_days: 365,
    });
    let price = ManualPrice {
        contract: "OIL1".to_owned(),
        price: "101".to_owned(),
        ground: 1,
    };
    vec![
        apply(vec![market::asset("GAS"), market::asset("OIL")], None),
        dynamic(
            "Propose",
            &market::margin_override("GAS", ["0.2", "0.25", "0.3"]),
        ),
        dynamic(
            "Propose",
            &market::proposal("OIL", change::Kind::ManualPrice(price)),
        ),
        parsed("Approve", json!({"proposalId": 2})),
        parsed("Cancel", json!({"proposalId": 3, "reason": "a slip"})),
        apply(vec![share], None),
        apply(vec![rate], None),
        apply(Vec::new(), Some(market::calendar(false))),
        dynamic(
            "RunSession",
            &market::session(&[
                ("GAS", 101.0),
                ("GOLD", 99.0),
                ("OIL", 100.0),
                ("RUON", 84.0),
            ]),
        ),
        parsed(
            "SupplySamples",
            json!({"samples": [{"asset": "OIL", "contracts": [{"contract": "OIL1", "samples": [{"last": "100"}]}]}]}),
        ),
        dynamic("Shift", &market::shift("GAS", Direction::Up)),
        parsed(
            "Shift",
            json!({"asset": "OIL", "direction": "DIRECTION_DOWN", "spread": "OIL1/OIL2"}),
        ),
        parsed("Recalculate", json!({"assets": ["GOLD"]})),
        book(),
        parsed("AdvanceClock", json!({"time": "2026-03-02T07:30:00Z"})),
    ]
}

fn book() -> Example {
    let events = vec![
        buy(1, "OIL1", 99),
        sell(2, "OIL1", 101),
        buy(3, "OIL1/OIL2", 0),
        event(Kind::Add(order(
            4,
            "REPO:ON",
            Side::Buy,
            15.9,
            2_000_000_000,
        ))),
        event(Kind::Add(order(
            5,
            "REPO:ON",
            Side::Sell,
            16.1,
            2_000_000_000,
        ))),
        buy(6, "GAS1", 105),
        fill(1, 3),
        reprice(2, 102),
        cancel(3),
        trade("OIL1", 100, 3),
        spot_quote("GOLD", market::sample(100.0)),
    ];
    dynamic(
        "Feed",
        &FeedRequest {
            batch_number: 1,
            book_start: Some(BookStart::default()),
            book_end: true,
            events,
        },
    )
}

/// A series on `OIL1`.
pub fn series() -> ApplySeriesRequest {
    let series = SeriesDefinition {
        code: "OILC".to_owned(),
        future: "OIL1".to_owned(),
        last_trading_day: Some(wire_date("2026-06-01")),
        strikes: ["90", "100", "110"].map(str::to_owned).to_vec(),
        ..Default::default()
    };
    ApplySeriesRequest {
        request_id: new_id(),
        series: vec![series],
        ..Default::default()
    }
}

/// Wide quotes for [`series`] around a volatility of 30%.
pub fn refit() -> RefitCurvesRequest {
    let calls = |(strike, bid, ask): (&str, &str, &str)| StrikeQuotes {
        strike: strike.to_owned(),
        call_bid: Some(bid.to_owned()),
        call_ask: Some(ask.to_owned()),
        ..Default::default()
    };
    let strikes = [
        ("90", "11.5", "12.5"),
        ("100", "5.5", "6.5"),
        ("110", "2", "3"),
    ]
    .map(calls)
    .to_vec();
    let quotes = SeriesQuotes {
        series: "OILC".to_owned(),
        forward: Some("100".to_owned()),
        strikes,
    };
    RefitCurvesRequest {
        request_id: new_id(),
        quotes: vec![quotes],
        force: true,
        ..Default::default()
    }
}

fn options() -> Vec<Example> {
    let parameters = json!({"s": 0, "a": 30, "b": 5, "c": 1, "d": -2, "e": 1});
    let manual = json!({"manualCurve": {"series": "OILC", "parameters": parameters}});
    vec![
        dynamic("ApplySeries", &series()),
        dynamic("RefitCurves", &refit()),
        parsed("GetCurve", json!({"series": "OILC"})),
        parsed(
            "ValueCurve",
            json!({"series": "OILC", "parameters": parameters, "forward": "101"}),
        ),
        parsed(
            "Propose",
            json!({"asset": "OIL", "change": manual, "reason": "a thin market"}),
        ),
    ]
}

fn rates() -> Vec<Example> {
    let curve =
        json!({"b1": 1400, "b2": 200, "b3": -100, "t1": 1.5, "g": [1, -2, 3, 0, 0, 0, 0, 0, 0]});
    let bond = |code, spread| json!({"code": code, "couponSpread": spread, "price": "995", "lifeYears": "2"});
    let (bonds, basket) = (
        json!([bond("A", "1.2"), bond("B", "1.5"), bond("C", "1")]),
        json!(["A", "B", "C"]),
    );
    let lot = |rate| json!([{"rate": rate, "volume": "3000000000"}]);
    let quote = |month| json!({"month": month, "bid": "84.1", "ask": "84.2"});
    let history = |rate| json!([{"date": date(2, 2), "rate": rate}]);
    let variables = json!([{"rate": {"rate": "FLOATING_RATE_RUONIA"}}, {"rate": {"rate": "FLOATING_RATE_KBD", "months": 12}}, {"expert": {"name": "CPI", "value": 6}}]);
    let books = json!([{"seconds": 3600, "bids": lot("15.9"), "asks": lot("16.1")}]);
    let volumes = json!([{"tenor": "REPO_TENOR_OVERNIGHT", "volume": "5000000000"}]);
    vec![
        parsed(
            "CalculateGCurve",
            json!({"curve": curve, "years": [0.25, 1, 10]}),
        ),
        parsed(
            "CalculateFundingMargin",
            json!({"bonds": bonds, "basket": basket}),
        ),
        parsed(
            "CalculateForecasts",
            json!({"curve": curve, "bonds": bonds, "basket": basket, "lifeYears": 2, "variables": variables}),
        ),
        parsed(
            "CalculateAverageLife",
            json!({"date": date(3, 2), "repayments": [{"date": date(9, 1), "principal": "400"}, {"date": date(12, 1), "principal": "600"}]}),
        ),
        parsed(
            "CalculateRusfar",
            json!({"tenor": "REPO_TENOR_OVERNIGHT", "books": books, "trades": lot("16"), "previousQuarterVolumes": ["5000000000"]}),
        ),
        parsed(
            "CalculateKeyRateProbabilities",
            json!({
                "date": date(3, 2), "keyRate": "16", "meetings": [date(4, 24), date(6, 15)], "futures": (["2026-03", "2026-04", "2026-05", "2026-06"].map(quote)),
                "keyRates": history("16"), "ruonia": history("15.8"),
            }),
        ),
        parsed(
            "UpdateRateReferenceData",
            json!({
                "typicalVolumes": volumes, "ruoniaAsset": "RUON", "meetings": {"dates": [date(4, 24)]}, "keyRates": {"set": history("16")}, "ruonia": {"set": history("15.8")},
            }),
        ),
        // The feed is lost during RUSFAR's hour, which leaves a fixing that may be voided.
        parsed("AdvanceClock", json!({"time": "2026-03-02T08:35:00Z"})),
        parsed("Feed", json!({"batchNumber": 1, "bookStart": {}})),
        parsed("AdvanceClock", json!({"time": "2026-03-02T09:45:00Z"})),
        book(),
        parsed(
            "VoidRusfarFixing",
            json!({"date": date(3, 2), "tenor": "REPO_TENOR_OVERNIGHT", "reason": "trading was suspended"}),
        ),
    ]
}

fn mending() -> Vec<Example> {
    let by_hand = json!({"asset": "GOLD", "reason": "a doubt"});
    let update = json!({"asset": "GOLD", "contracts": [{"code": "GOLD1", "stepPrice": "1.1"}], "fields": ["contracts.step_price"]});
    let mut session = market::session(&[("GAS", 102.0)]);
    session.assets = vec!["GAS".to_owned()];
    session.manual_spots = vec![ManualSpot {
        asset: "GAS".to_owned(),
        spot: "90".to_owned(),
    }];
    vec![
        parsed("HaltTrading", by_hand.clone()),
        parsed(
            "Shift",
            json!({"asset": "GOLD", "direction": "DIRECTION_UP", "toPrice": "112"}),
        ),
        parsed("ResumeTrading", by_hand),
        parsed("ApplyReferenceData", json!({"updates": [update]})),
        parsed("Delist", json!({"contract": "GOLD2", "reason": "a slip"})),
        dynamic("RunSession", &session),
        parsed("ExplainBounds", json!({"asset": "GOLD"})),
    ]
}

fn reads() -> Vec<Example> {
    let positions = json!([
        {"instrument": "OIL1", "quantity": 3, "price": "99"},
        {"instrument": "OILC:C:110", "quantity": -2, "price": "2"},
    ]);
    let held = json!({"account": "a", "positions": positions, "category": 2, "offsets": 3});
    let batch = json!({
        "portfolios": [held, {"trades": positions}],
        "whatIf": {"pendingParameters": true, "shifts": [{"asset": "OIL", "direction": 1, "count": 1}]},
        "explain": true,
    });
    vec![
        parsed("CalculateMargins", batch.clone()),
        parsed("StreamMargins", json!({"batch": batch})),
        parsed(
            "ExplainMarginChange",
            json!({"portfolios": [held], "since": {"sequence": 2}}),
        ),
        parsed("ListInstrumentMargins", json!({"withOptions": true})),
        parsed("GetAsset", json!({"asset": "OIL"})),
        parsed("GetMarket", json!({})),
        parsed("GetBounds", json!({"contract": "OIL1"})),
        parsed("GetSettlement", json!({"asset": "OIL"})),
        parsed("GetInstrumentStatus", json!({"instrument": "OIL1"})),
        parsed("GetStateAsOf", json!({"asset": "OIL", "sequence": 5})),
        parsed("GetRecord", json!({"sequence": 3})),
    ]
}
