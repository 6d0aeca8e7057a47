//! The console's files and views, over HTTP. `browser/` tests what the scripts make of them.

#![allow(clippy::unwrap_used)]

#[path = "../support/mod.rs"]
mod support;

use clearing_engine::proto::v1::*;
use serde_json::{Value, json};
use support::feed::{Feed, buy, sell};
use support::http::{connect, exchange, get};
use support::{Options, Server, market, moscow, new_id};

async fn server_with_market() -> Server {
    let server = Server::start_with(Options::default().with_http());
    server.apply(market::assets()).await;
    server
}

fn view(server: &Server, name: &str) -> Value {
    let page = get(server, &format!("/console/views/{name}"));
    assert_eq!(
        (page.status, page.header("content-type")),
        (200, "application/json"),
        "{}",
        page.body
    );
    serde_json::from_str::<Value>(&page.body).unwrap()["view"].take()
}

/// Each of the day's changes as its asset, time, reason and the end of its halt.
fn changes(server: &Server, name: &str) -> Value {
    let day = view(server, name)["day"].take();
    assert_eq!(day["problem"], Value::Null);
    day["changes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|change| {
            json!([
                change["asset"],
                change["time"],
                change["reason"],
                change["resumeTime"]
            ])
        })
        .collect()
}

#[tokio::test]
async fn every_file_that_the_page_needs_is_served_under_a_strict_policy() {
    let server = Server::start_with(Options::default().with_http());
    let folder =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src/console/web")).unwrap();
    for file in folder.map(Result::unwrap) {
        let path = match file.file_name().to_str().unwrap() {
            "views.d.ts" => continue,
            "index.html" => "/".to_owned(),
            name => format!("/console/{name}"),
        };
        let page = get(&server, &path);
        assert_eq!(
            page.body,
            std::fs::read_to_string(file.path()).unwrap(),
            "{path}"
        );
        let policy = page.header("content-security-policy");
        assert!(
            policy.starts_with("default-src 'none'; script-src 'self';")
                && !policy.contains("unsafe"),
            "{policy}"
        );
    }
}

#[tokio::test]
async fn an_empty_server_has_empty_views_and_nothing_can_be_posted() {
    let server = Server::start_with(Options::default().with_http());
    assert_eq!(view(&server, "market")["assets"], json!([]));
    assert_eq!(view(&server, "volatility"), json!({"curves": []}));
    assert_eq!(
        view(&server, "rates"),
        json!({"fixings": [], "probabilities": null})
    );
    assert_eq!(
        exchange(connect(&server), "POST /console/views/market", &[], "").status,
        405
    );
}

#[tokio::test]
async fn a_crash_is_the_first_concern_of_the_market_and_of_its_asset() {
    let server = server_with_market().await;
    let crash = market::session(&[("OIL", 60.0)]);
    server.sessions().run_session(crash).await.unwrap();
    for name in ["market", "asset?code=OIL"] {
        let shown = view(&server, name)["concerns"]["shown"].take();
        for (index, code) in ["SPOT_HELD", "PRICE_HELD"].into_iter().enumerate() {
            assert_eq!(shown[index]["asset"], "OIL");
            assert_eq!(shown[index]["code"], format!("CONCERN_CODE_{code}"));
        }
    }
    let row = view(&server, "market")["assets"][2].take();
    assert_eq!(row["concerns"], json!({"serious": 3, "notices": 0}));
}

#[tokio::test]
async fn a_held_command_shows_on_the_market_and_on_the_assets_that_it_would_change() {
    let mut server = server_with_market().await;
    server.options = server.options.clone().set("engine.strict", true);
    server.restart_after(1).await;
    let shift = market::shift("OIL", Direction::Up);
    server.bounds().shift(shift).await.unwrap();
    for name in ["market", "asset?code=OIL"] {
        assert_eq!(
            view(&server, name)["heldCommands"][0]["change"]["command"],
            json!({"name": "COMMAND_KIND_SHIFT", "assets": ["OIL"], "encoded": ""})
        );
    }
    assert_eq!(view(&server, "asset?code=GAS")["heldCommands"], json!([]));
}

#[tokio::test]
async fn an_unknown_code_is_refused_in_plain_text() {
    let server = server_with_market().await;
    for path in ["views/asset?code=%3Cb%3E", "smile.svg?code=%3Cb%3E"] {
        let page = get(&server, &format!("/console/{path}"));
        assert_eq!(
            (page.status, page.header("content-type")),
            (404, "text/plain; charset=utf-8")
        );
    }
    assert!(
        get(&server, "/console/views/asset?code=GOLF")
            .body
            .contains("did you mean GOLD?")
    );
    assert_eq!(get(&server, "/console/views/asset").status, 400);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_shows_the_instrument_that_will_shift_first_or_else_has_least_room() {
    let server = server_with_market().await;
    let nearest = || view(&server, "market")["assets"][2]["nearest"].take();
    assert_eq!(
        nearest()["corridor"],
        json!({"lower": "94.86", "upper": "105.14"})
    );

    let mut feed = Feed::connect(&server).await;
    feed.send(vec![buy(1, "OIL1", "101"), sell(2, "OIL2", "97")])
        .await;
    assert_eq!(nearest()["status"]["instrument"], "OIL2");

    feed.send(vec![buy(3, "OIL1", "105")]).await;
    server.advance(10).await;
    feed.send(vec![sell(4, "OIL2", "90")]).await;
    let status = nearest()["status"].take();
    assert_eq!(
        (&status["instrument"], &status["upperGap"]),
        (&json!("OIL1"), &json!("0.14"))
    );
    assert_eq!(status["timers"][0]["dueTime"], "2026-03-02T07:03:00Z");
}

#[tokio::test]
async fn the_day_keeps_its_changes_through_a_session_and_a_restart_and_ends_at_midnight() {
    let mut server = server_with_market().await;
    let shift = ShiftRequest {
        reason: "<b>news</b>".to_owned(),
        ..market::shift("OIL", Direction::Up)
    };
    server.bounds().shift(shift).await.unwrap();
    let shifted = json!([
        "OIL",
        "2026-03-02T07:00:00Z",
        "<b>news</b>",
        "2026-03-02T07:01:00Z"
    ]);
    assert_eq!(changes(&server, "market"), json!([shifted]));

    server
        .announce(market::margin_override("GAS", ["0.2", "0.25", "0.3"]))
        .await;
    server.advance(3_600).await;
    server
        .sessions()
        .run_session(market::session(&[]))
        .await
        .unwrap();
    let overridden = json!([
        "GAS",
        "2026-03-02T07:15:00Z",
        "the market is unsettled",
        "2026-03-02T07:16:00Z"
    ]);
    assert_eq!(changes(&server, "market"), json!([shifted, overridden]));
    assert_eq!(view(&server, "market")["day"]["shiftCount"], 1);

    server.restart_after(60).await;
    assert_eq!(changes(&server, "asset?code=GAS"), json!([overridden]));
    server.advance_to(moscow("2026-03-03 00:00")).await;
    assert_eq!(changes(&server, "market"), json!([]));
}

#[tokio::test]
async fn a_recalculation_is_not_taken_for_the_shift_that_it_repeats() {
    let server = server_with_market().await;
    server
        .bounds()
        .shift(market::shift("OIL", Direction::Up))
        .await
        .unwrap();
    let mut oil = market::asset("OIL");
    market::parameters_of(&mut oil).corridor_shares = vec![0.8];
    server.apply(vec![oil]).await;
    assert_eq!(
        view(&server, "asset?code=OIL")["row"]["hasPendingParameters"],
        true
    );

    server
        .overrides()
        .recalculate(RecalculateRequest {
            request_id: new_id(),
            ..Default::default()
        })
        .await
        .unwrap();
    server.advance(900).await;
    let day = view(&server, "market")["day"].take();
    assert_eq!(day["shiftCount"], 1);
    assert_eq!(day["changes"][1]["time"], "2026-03-02T07:15:00Z");
    assert_eq!(day["changes"][1]["adjustment"], Value::Null);
}
