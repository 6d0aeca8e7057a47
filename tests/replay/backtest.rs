//! `clearing backtest`.

use serde_json::json;

use super::{Desk, has};

const PRICES: &str = "date,price\n2026-03-02,100\n2026-03-03,106\n2026-03-04,99\n2026-03-05,99\n";

#[test]
fn every_form_of_table_gives_the_same_breaches() {
    let exchange = "history\n\nBOARDID;TRADEDATE;SECID;CLOSE;SETTLEPRICE\n\
        RFUD;05.03.2026;A;;99,0\nRFUD;04.03.2026;A;1;99\nRFUD;03.03.2026;A;1;106\nRFUD;02.03.2026;A;1;100\n\n\
        history.cursor\n\nINDEX;TOTAL;PAGESIZE\n0;4;100\n";
    let wide = "date,A,B\n2026-03-02,100,1\n2026-03-03,106,\n2026-03-04,99,1\n2026-03-05,99,1\n";
    let desk = Desk::new();
    for table in [PRICES, exchange, wide] {
        desk.write("A.csv", table);
        let tested = &desk.json("backtest A.csv --margin-rate 6%")[0];
        let counts = ["series", "observations", "breaches"].map(|key| tested[key].clone());
        assert_eq!(counts, [json!("A"), json!(3), json!(1)], "{table}");
        let worst = &tested["worst_shortfall"];
        assert_eq!(worst["date"], "2026-03-03");
        assert_eq!(worst["direction"], "down");
        assert_eq!(worst["amount"], "0.64");
        assert_eq!(tested["least_rate"], 0.066038);
    }
    desk.write("A.csv", wide.replace(",1\n", ",checked\n"));
    let chosen = desk.ok("backtest A.csv --margin-rate 6% --series A");
    has(&chosen.out, "A all 3 1");
    desk.write("A.csv", exchange);
    let closes = desk.ok("backtest A.csv --margin-rate 0.06 --price-column close");
    has(&closes.out, "A all 2 0 0 0 100.00%");
    has(&closes.err, "A: 2026-03-05 has no price");
}

#[test]
fn dated_rates_are_tested_with_their_swing_and_drawn() {
    let desk = Desk::new();
    let line = "backtest @history.csv --margin-rates @margin_rates.csv --days 2 --plot moves.svg";
    let outcome = desk.ok(line);
    has(
        &outcome.out,
        "FX: the rate's peak was 2.67 times its trough; its largest rise was by 166.67% of itself, on 2024-11-25",
    );
    has(&outcome.out, "one contract at a time, not accounts");
    has(&outcome.err, "OIL: 2025-06-02 jumps by");
    let tested = desk.json(line);
    let breaches = |index: usize| tested[index]["breaches"].as_u64().unwrap() as usize;
    assert_eq!(
        desk.read("moves.svg").matches("<title>").count(),
        breaches(0) + breaches(1)
    );
}

#[test]
fn bad_input_is_named() {
    let desk = Desk::new();
    desk.write("A.csv", PRICES)
        .write("word.csv", PRICES.replace("106", "many"))
        .write("huge.csv", PRICES.replace("106", "7e28"))
        .write("bare.csv", "date,series,volume\n2026-03-02,A,1\n")
        .write("other.csv", "series,date,rate\nB,2026-03-02,0.1\n")
        .write(
            "slip.csv",
            "series,date,rate\nA,2026-03-02,0.1\na,2026-03-03,0.2\n",
        )
        .write("serie.csv", "serie,date,rate\nB,2026-03-02,0.1\n")
        .write("twice.csv", "date,rate\n2026-03-02,0.1\n2026-03-02,11%\n")
        .write("late.csv", "date,rate\n2026-03-03,6\n");
    for (line, code, message) in [
        ("A.csv", 2, "--margin-rate"),
        ("A.csv --margin-rate 0", 2, "must be a fraction above 0"),
        ("A.csv --margin-rate 0.1 --days 0", 2, "--days"),
        (
            "A.csv --margin-rate 0.1 --days 4",
            3,
            "has no day with a rate and 4 prices after it",
        ),
        (
            "A.csv --margin-rate 0.1 --series B",
            3,
            "--series = B: is not in the file",
        ),
        (
            "word.csv --margin-rate 0.1",
            3,
            "word.csv, line 3, column price = many",
        ),
        (
            "huge.csv --margin-rate 0.1",
            3,
            "huge.csv, line 3, column price = 7e28",
        ),
        (
            "bare.csv --margin-rate 0.1",
            3,
            "name one with --price-column",
        ),
        (
            "A.csv --margin-rates other.csv",
            3,
            "series = A: has no rate",
        ),
        (
            "A.csv --margin-rates twice.csv",
            3,
            "line 3, column rate = 11%: differs",
        ),
        (
            "A.csv --margin-rates late.csv",
            0,
            "1 day before the first rate went untested",
        ),
        (
            "A.csv --margin-rates slip.csv",
            0,
            "a has rates but no prices",
        ),
        ("A.csv --margin-rates serie.csv", 3, "rename serie"),
        ("A.csv --margin-rates late.csv", 0, "a rate of 6 is 600.00%"),
    ] {
        desk.refuses(&format!("backtest {line}"), code, message);
    }
}
