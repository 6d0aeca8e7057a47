//! An operator's day on the example market.

use crate::support::feed::{Feed, buy};
use crate::support::{Options, market, moscow};
use crate::{Desk, has};

const SESSION: &str = "session run --samples market/samples.csv -y";

#[tokio::test]
async fn the_example_gives_the_same_prices_on_any_date() {
    let prices = |clock: &str| {
        let desk = Desk::with(Options {
            clock: Some(moscow(clock)),
            ..Options::default()
        });
        desk.ok("market apply market -y");
        let outcome = desk.run(SESSION);
        assert!(
            !outcome.err.contains("warning") && !outcome.err.contains("UNUSUAL"),
            "{}",
            outcome.err
        );
        desk.ok("session show --csv").replace(&clock[..10], "today")
    };
    let monday = prices("2026-03-02 10:00");
    has(&monday, "OIL,OIL-1,today,81.2,82.44,its own quotes");
    assert_eq!(prices("2032-02-29 23:59"), monday);
    assert_eq!(prices("2101-01-01 00:01"), monday);
}

#[tokio::test]
async fn a_price_is_explained_with_its_numbers() {
    let desk = Desk::loaded();
    has(&desk.ok("explain price BANK-2"), "starting price, 28640");
    desk.ok(SESSION);
    let text = desk.ok("explain price BANK-2");
    has(
        &text,
        "not liquid (priority 2): it lacks a bid, an ask or a last trade",
    );
    // (28640 + 3000)·30866/30560, and 30300·exp(r·136/365) − 3000 with r = 0.15 − 0.01·106/150.
    has(&text, "moved as the liquid BANK-1 moved 31956.814");
    has(&text, "unrounded price 28957.441");
    has(&text, "The Spot of BANK became 30300");
}

#[tokio::test]
async fn a_bound_is_explained_with_the_shifts_and_overrides_since() {
    let desk = Desk::loaded();
    desk.ok(SESSION);
    desk.ok("shift BANK up --reason gap -y");
    let id = &desk.json("override propose BANK --margin-rates 0,2 0.26 0.34 --reason news -y")["proposal"]
        ["id"];
    has(
        &desk.ok(&format!("override approve {id} -y")),
        "applies at 2026-03-02 10:15:00",
    );
    has(
        &desk.ok("override list"),
        "BANK announced margin rates 0.2 0.26 0.34",
    );
    desk.ok("clock advance +15m");

    let text = desk.ok("explain bounds BANK-1");
    // The shift moved the centre by ½·0.25·0.17·30300.
    has(&text, "31509.875 ± 0.2·30300 25449.875 to 37569.875");
    has(&text, "10:00:00 shift up");
    has(&text, "anonymous gap");
    has(&text, "anonymous, approved by anonymous news");
    has(&text, "10:15:00 override (margin rates 0.2 0.26 0.34)");
    has(&desk.ok("override list"), "No proposal is open");
    has(&desk.ok("bounds BANK"), "Halted until 2026-03-02 10:17:00");
}

#[tokio::test]
async fn a_preview_and_a_dry_run_change_nothing() {
    let desk = Desk::loaded();
    has(
        &desk.ok("override preview OIL --contract OIL-2=0.15:0.1 --interest-risk-rates 30=0.13"),
        "OIL interest_risk_rate.30 0.12 0.13",
    );
    for line in [
        "session run --samples market/samples.csv",
        "shift OIL-1/OIL-2 down",
        "parameters set OIL halt_seconds=60",
        "recalculate OIL",
    ] {
        has(
            &desk.ok(&format!("{line} --dry-run")),
            "Dry run: nothing changed.",
        );
    }
    assert_eq!(desk.sequence(), 1);
}

#[tokio::test]
async fn a_manual_price_waits_for_approval_and_for_the_session() {
    let desk = Desk::loaded();
    desk.refuses(
        "override price OIL-3 8135 --ground final_settlement --reason x",
        6,
        "UNUSUAL: OIL-3 at 8135 is outside",
    );
    desk.ok("override price OIL-3 81,35 --ground no_anonymous_trades --reason thin -y");
    desk.ok("override price OIL-2 81 --ground no_anonymous_trades --reason slip -y");
    desk.ok("override approve 2 -y");
    desk.ok("override cancel 3 --reason mistaken -y");
    let prices = desk.ok(&format!(
        "{SESSION} --manual-price FX-2=82000 --ground final_settlement"
    ));
    has(&prices, "81.35 manual: no anonymous trades");
    has(&prices, "82000 manual: final settlement");
    has(&prices, "81.92 its own quotes");
}

#[tokio::test]
async fn a_changed_parameter_is_pending_until_a_recalculation() {
    let desk = Desk::loaded();
    desk.ok("parameters set BANK margin_rate1=0.2 interest_rate.180= dividend.2026-04-01=100 calendar_spread.2/3=1,8 -y");
    let shown = desk.ok("parameters show BANK");
    for row in [
        "margin_rate1 0.17 0.2",
        "interest_rate.180 0.14 (removed)",
        "dividend.2026-04-01 100",
        "calendar_spread.2/3 1.8",
    ] {
        has(&shown, row);
    }
    has(
        &desk.run("recalculate -y").err,
        "BANK margin_rate1 0.17 0.2",
    );
    desk.ok("clock advance 10:15");
    assert_eq!(
        desk.json("bounds BANK")["bounds"][0]["current_margin_rates"][0],
        0.2
    );
    desk.refuses(
        "parameters set BANK margin_rat1=0.2 -y",
        3,
        "did you mean margin_rate1?",
    );
    desk.refuses(
        "parameters set BANK margin_rate1=0.5 -y",
        3,
        "margin_rate2 = 0.23: must not be below level 1",
    );
    desk.refuses(
        "parameters set BANK margin_rate1=17% -y",
        3,
        "must be a plain number",
    );
}

#[tokio::test]
async fn faulty_samples_are_laid_at_their_lines() {
    let desk = Desk::loaded();
    desk.write(
        "bad.csv",
        "instrument,bid,ask,last\nOIL-4,1,2,3\nBANK,1,2,3\nOIL:SPOT,1,2,3\nOIL-1,x,2,3\n",
    );
    for message in [
        "line 2, column instrument = OIL-4: is not a known contract; did you mean OIL-1?",
        "line 3, column instrument = BANK: is an asset; its underlying is spelled BANK:SPOT",
        "line 4, column instrument = OIL:SPOT: is the underlying of an asset whose spot_feed is false",
        "line 5, column bid = x: is not a number",
    ] {
        desk.refuses("session run --samples bad.csv -y", 3, message);
    }
}

#[tokio::test]
async fn a_scheduled_session_with_no_feed_runs_only_when_that_is_allowed() {
    let desk = Desk::loaded();
    let calendar = market::calendar(false);
    let name = calendar.schedule.as_ref().unwrap().sessions[0].name.clone();
    desk.server.set_calendar(calendar).await;
    desk.refuses(
        &format!("session run --name {name} -y"),
        3,
        "were not taken",
    );
    has(
        &desk.ok(&format!(
            "session run OIL --name {name} --allow-missing-samples -y"
        )),
        "settled 1 asset",
    );
}

#[tokio::test]
async fn a_pressing_order_shows_with_its_gap_and_its_due_time() {
    let desk = Desk::loaded();
    desk.ok(SESSION);
    let mut feed = Feed::connect(&desk.server).await;
    feed.send(vec![buy(7, "OIL-1", "88.9")]).await;
    let text = desk.ok("instruments OIL-1");
    has(&text, "OIL OIL-1 trading 88.9 0.01 2026-03-02 10:03:00 up");
    assert!(!text.contains("OIL-2"));
    // At the very instant that it falls due, the order could still be removed.
    desk.ok("clock advance +3m1s");
    has(
        &desk.ok("explain bounds OIL-1"),
        "shift up (order 7 in OIL-1 at 88.9)",
    );
}

#[tokio::test]
async fn the_past_is_read_and_published_as_it_stood() {
    let desk = Desk::loaded();
    desk.ok(SESSION);
    desk.ok("parameters export monday");
    desk.ok("clock advance +24h");
    desk.ok("parameters set OIL margin_rate1=0.2 --reason review -y");
    desk.ok(SESSION);

    desk.write(
        "new/assets.csv",
        "asset,kind,margin_rate1,margin_rate2,margin_rate3\nNEW,price,0.1,0.2,0.3\n",
    );
    desk.write("new/contracts.csv", "asset,contract,last_trading_day,min_step,step_price,starting_price\nNEW,N1,perpetual,1,1,9\n");
    desk.write("new/key_terms.csv", "asset,days,ir,r\nNEW,1,0,0\n");
    desk.ok("market apply new -y");

    desk.ok("parameters export again --date 02.03.2026");
    for file in [
        "assets",
        "key_terms",
        "market",
        "groups",
        "futures_bounds",
        "spread_bounds",
        "publication",
    ] {
        assert_eq!(
            desk.read(&format!("again/{file}.csv")),
            desk.read(&format!("monday/{file}.csv")),
            "{file}"
        );
    }
    has(
        &desk.read("again/futures_bounds.csv"),
        "OIL,OIL-1,2026-03-02,82.44,75.97,88.91,1,20,",
    );
    desk.refuses(
        "parameters export early --date 2026-03-01",
        3,
        "no asset was open",
    );
    desk.refuses(
        "parameters export late --date 2026-03-04",
        3,
        "must not be after today",
    );

    has(
        &desk.ok("history show OIL --sequence 3"),
        "margin_rate1 0.15 0.2",
    );
    has(
        &desk.ok("history show OIL --at -1h --kind bounds"),
        "current_margin_rate1 0.15",
    );
    has(
        &desk.ok("history audit OIL --csv"),
        "3,2026-03-03 10:00:00,anonymous,apply_reference_data,review,OIL,OIL,margin_rate1,0.15,0.2",
    );
    let latest = desk.ok("history audit --limit 3");
    assert!(
        latest.starts_with("Record 3,") && latest.contains("Record 5,"),
        "{latest}"
    );
    has(&desk.ok("history record 2"), r#""bid": "82.41""#);
}

#[tokio::test]
async fn the_past_is_explained_as_it_was_then() {
    let desk = Desk::loaded();
    desk.ok("session run --samples market/samples.csv -y");
    let price = desk.json("explain price OIL-1");
    desk.ok("clock advance +1h");
    desk.ok("shift OIL up -y");
    let bounds = desk.json("explain bounds OIL-1");
    // OIL-1 has expired by then.
    desk.ok("clock advance 2026-04-01");
    desk.ok("session run -y");
    has(
        &desk.ok("explain price OIL-1"),
        "OIL-1 settled at 82.44 on 2026-03-02",
    );
    desk.refuses("explain bounds OIL-1", 3, "has expired");

    for when in [
        "--session 2026-03-02",
        "--sequence 2",
        "--at 2026-03-02T10:30",
    ] {
        assert_eq!(
            desk.json(&format!("explain price OIL-1 {when}")),
            price,
            "{when}"
        );
    }
    assert_eq!(desk.json("explain bounds OIL-1 --at 2026-03-03"), bounds);
    has(
        &desk.ok("explain price OIL --session 2026-03-02"),
        "As of record 2:",
    );
    for (when, code, message) in [
        ("--session 2026-03-03", 3, "is not a session of OIL"),
        ("--session 2026-03-02/night", 3, "2026-03-02/night"),
        ("--at 2026-03-01", 3, "(as of record 0)"),
        ("--sequence 99", 3, "99"),
        ("--sequence 1 --at 10:00", 2, "cannot be used with"),
    ] {
        desk.refuses(&format!("explain price OIL {when}"), code, message);
    }
}

#[tokio::test]
async fn a_bad_day_is_mended_by_hand() {
    let desk = Desk::loaded();
    let preview = desk
        .run("session run BANK --samples market/samples.csv --dry-run")
        .err;
    has(&preview, "BANK spot");
    has(&preview, "BANK-1 corridor");
    desk.ok("halt OIL --reason suspended -y");
    has(
        &desk.ok("bounds OIL"),
        "Halted until it is resumed, by anonymous: suspended",
    );
    let gap = desk.run("shift OIL-1 up --to 94,5 --reason gap -y");
    has(&gap.err, "OIL futures_shifts 0 3");
    has(
        &desk.run("resume OIL --reason reopened -y").err,
        "OIL will be halted until 2026-03-02 10:",
    );
    has(&desk.ok("delist OIL-3 --reason slip -y"), "Delisted OIL-3");
    desk.ok("parameters set OIL-1 step_price=8,04 -y");
    has(&desk.ok("parameters show OIL"), "OIL-1 step_price 8 8.04");
    desk.refuses(
        "parameters set OIL-1 margin_rate1=0.2 -y",
        3,
        "name its asset",
    );
    desk.refuses(
        "parameters set OIL margin_rate3=33 -y --refuse-unusual",
        3,
        "is serious",
    );
    desk.ok("delist RATE --reason slip -y");
    desk.refuses("bounds RATE", 3, "RATE");
}

#[tokio::test]
async fn in_strict_mode_the_approver_sees_the_change() {
    let desk = Desk::with(Options::default().set("engine.strict", true));
    has(
        &desk.ok("market apply market -y"),
        "Not done yet: proposal 1",
    );
    desk.ok("override approve 1 -y");
    desk.ok("parameters set OIL margin_rate1=0.16 --reason review -y");
    has(
        &desk.ok("override list OIL"),
        "3 proposed apply reference data (1 asset)",
    );
    has(
        &desk.run("override approve 3 -y").err,
        "OIL margin_rate1 0.15 0.16",
    );
    has(&desk.ok("parameters show OIL"), "margin_rate1 0.15 0.16");
}
