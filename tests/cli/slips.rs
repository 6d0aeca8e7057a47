//! Slips of the hand that break no rule of the server's, and the words that an operator is answered in.

use crate::{Desk, finish, has};

#[tokio::test]
async fn a_likely_slip_is_called_out() {
    let desk = Desk::loaded();
    for (line, message) in [
        (
            "rates update --ruonia 2062-12-18=14.83",
            "RUONIA is given for 2062-12-18, which is after today",
        ),
        (
            "rates update --key-rate 2026-03-03=15",
            "key rate is given for 2026-03-03",
        ),
        (
            "parameters set BANK dividend.2025-04-15=1200",
            "BANK dividend.2025-04-15 goes ex before today",
        ),
        (
            "parameters set BANK dividend.2026-04-15=16000",
            "BANK dividend.2026-04-15 is 16000 roubles a contract, over half the nearest contract's worth of 30560",
        ),
        (
            "parameters set OIL dividend.2026-04-15=33000",
            "OIL dividend.2026-04-15 is 33000 roubles a contract, over half the nearest contract's worth of 64960",
        ),
        (
            "parameters set FX margin_rate3=33",
            "FX margin_rate3 goes from 0.16 to 33, 206 times as much; if a percentage was meant",
        ),
        ("recalculate RATE", "RATE has no pending parameters"),
        ("session run OIL", "OIL: there are no samples"),
    ] {
        desk.refuses(line, 6, &format!("UNUSUAL: {message}"));
    }
    for line in [
        "rates update --ruonia 2026-03-02=14.83 -y",
        "parameters set BANK dividend.15.04.2027=1200 -y",
        "recalculate BANK -y",
    ] {
        let outcome = desk.run(line);
        assert!(
            outcome.code == 0 && !outcome.err.contains("UNUSUAL"),
            "{line}: {outcome:?}"
        );
    }
    has(&desk.ok("parameters show BANK"), "dividend.2027-04-15 1200");
}

#[tokio::test]
async fn a_listed_contract_with_a_past_expiry_is_not_passed_over() {
    let desk = Desk::loaded();
    desk.edit("market/contracts.csv", "today+50", "2025-04-21");
    let text = desk.ok("market diff market");
    has(&text, "OIL-2 last_trading_day 2026-04-21 2025-04-21");
    has(&text, "UNUSUAL: OIL-2 is listed already");
    assert!(!text.contains("passed over"), "{text}");
    desk.refuses("market apply market -y", 3, "although it is listed");
}

#[tokio::test]
async fn a_preview_tells_of_the_halt_to_come() {
    let desk = Desk::loaded();
    let halts = |line: &str| {
        let outcome = desk.run(line);
        assert_eq!(outcome.code, 0, "{line}: {}", outcome.err);
        outcome.err.contains("Trading will halt when this applies")
    };
    assert!(halts(
        "override propose OIL --margin-rates 0.2 0.3 0.4 --reason news -y"
    ));
    assert!(halts("override approve 2 -y"));
    assert!(halts("recalculate BANK -y"));
    assert!(!halts(
        "override price OIL-2 81 --ground no_anonymous_trades --reason thin -y"
    ));
}

#[tokio::test]
async fn a_wrong_command_is_answered_in_its_own_words() {
    let desk = Desk::loaded();
    for (line, code, message) in [
        (
            "parameters set FX margin_rate1=0.11 margin_rate1=0.12 -y",
            3,
            "margin_rate1 = 0.12: is given twice",
        ),
        (
            "parameters set BANK dividend.15.04.2027=1 dividend.2027-04-15=2 -y",
            3,
            "is given twice",
        ),
        (
            "rates update --ruonia 2026-03-02=14 --ruonia 02.03.2026=15 -y",
            3,
            "--ruonia = 2026-03-02: is given twice",
        ),
        (
            "history audit --from 2027-01-01 --to 2026-01-01",
            3,
            "--to = 2026-01-01 00:00:00: must not be before --from, 2027-01-01 00:00:00",
        ),
        ("rates probabilities", 3, "--ruonia-asset"),
        ("verify", 2, "--backup"),
    ] {
        desk.refuses(line, code, message);
    }
    let error = desk.run("backup nowhere/b").err;
    assert!(
        error.contains("cannot write nowhere/b: No such file") && !error.contains("unfinished"),
        "{error}"
    );
}

#[tokio::test]
async fn a_key_rate_typed_as_a_fraction_gets_a_warning() {
    let desk = Desk::new();
    let warnings = |rate: &str| {
        let line = format!(
            "rates key-rate --date 2026-04-10 --futures futures.csv --meetings meetings.csv --key-rate {rate}"
        );
        let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/rates");
        finish(desk.command(&line).current_dir(examples), "").err
    };
    has(&warnings("0.15"), "is -14.65 points");
    assert_eq!(warnings("15"), "");
}

#[tokio::test]
async fn tables_use_the_csvs_names_and_the_exchanges_time() {
    let desk = Desk::loaded();
    has(
        &desk.ok("bounds OIL"),
        "market_risk1_lower market_risk1_upper interest_risk_lower interest_risk_upper",
    );
    let defined = desk.run(
        "curves define OIL-C --future OIL-1 --last-trading-day 2026-03-20 --strikes 70:90:5 -y",
    );
    has(&defined.err, "expiry_time 2026-03-20 19:00:00");
    has(&desk.ok("curves show OIL-C"), "expires 2026-03-20 19:00:00");
    desk.ok("session run --samples market/samples.csv -y");
    has(&desk.ok("curves list"), "2026-03-02 10:00:00");
    has(
        &desk.ok("curves settlement OIL-C"),
        "session 2026-03-02 10:00:00",
    );
    has(
        &desk.run("history audit --limit 1").err,
        "the latest 1 record;",
    );
}

#[tokio::test]
async fn a_refusal_names_the_option_and_not_the_field_of_the_request() {
    let desk = Desk::loaded();
    let define = "curves define S --strikes 100,110 --min-step 1 -y --last-trading-day";
    for (line, message) in [
        (
            "recalculate BANK --at 10:01 -y",
            "error: --at = 2026-03-02T10:01:00+03:00: gives less",
        ),
        (
            "override approve 99 -y",
            "error: id = 99: is not an open proposal",
        ),
        (
            "override preview BANK --margin-rates 0.3 0.2 0.4",
            "--margin-rates (level2) = 0.2",
        ),
        ("session run BANK --name noon -y", "error: --name = noon"),
        ("watch --after 99", "error: --after = 99"),
        (
            &format!("{define} 2026-03-20 --future NONE"),
            "error: --future = NONE",
        ),
        (
            &format!("{define} 2027-03-20 --future BANK-1"),
            "error: BANK: --last-trading-day = 2027-03-20",
        ),
        (
            "rates fixings --from 2026-03-03 --to 2026-03-01",
            "--to = 2026-03-01: must not be before --from, 2026-03-03",
        ),
        (
            "rates update --key-rate 2026-03-01=5000 -y",
            "error: --key-rate = 5000",
        ),
        (
            "rates update --meetings meetings.csv -y",
            "error: meetings.csv cannot be read",
        ),
    ] {
        desk.refuses(line, 3, message);
    }
}

#[tokio::test]
async fn an_empty_export_and_a_moment_to_come_get_a_warning() {
    let desk = Desk::new();
    has(
        &desk.run("market export empty").err,
        "the server has no assets",
    );
    desk.ok("market apply market -y");
    assert_eq!(desk.run("market export full").err, "");
    has(
        &desk.run("history show BANK --at 10:01").err,
        "2026-03-02 10:01:00 has not come yet",
    );
    assert_eq!(desk.run("history show BANK --at 10:00").err, "");
}

#[tokio::test]
async fn a_corrected_price_is_explained_as_one() {
    let desk = Desk::loaded();
    let session = "session run --samples market/samples.csv -y";
    desk.ok(session);
    assert!(!desk.ok("explain price OIL").contains("correction"));
    desk.ok(&format!("{session} OIL --replace --reason stray-quote"));
    has(
        &desk.ok("explain price OIL"),
        "as a correction: stray-quote",
    );
}

#[tokio::test]
async fn a_replacement_that_corrects_no_price_says_so() {
    let desk = Desk::loaded();
    let (session, same) = (
        "session run --samples market/samples.csv -y",
        "No settlement price changes.",
    );
    assert!(!desk.run(session).err.contains(same));
    let replace = format!("{session} OIL --replace --reason again");
    has(&desk.run(&replace).err, same);
    let other = desk.run(&format!(
        "{replace} --manual-price OIL-1=81 --ground final_settlement"
    ));
    has(&other.err, "is corrected to 81");
    assert!(!other.err.contains(same));
}
