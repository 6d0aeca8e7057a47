//! `clearing replay`.

use serde_json::{Value, json};

use super::{Desk, has};

const EXAMPLE: &str = "replay @orders.csv --market @market";

/// A log of 2 March 2026. Each row is its time, id, action, side and price, in one lot of OIL-4.26.
pub fn log(rows: &[(&str, u64, u8, char, &str)]) -> String {
    let row = |&(time, id, action, side, price): &(&str, u64, u8, char, &str)| {
        let time = time.replace([':', '.'], "");
        format!("OIL-4.26,F,{side},20260302{time:0<9},{id},{action},{price},1,,\n")
    };
    rows.iter().map(row).collect()
}

fn replayed(rows: &[(&str, u64, u8, char, &str)]) -> Value {
    let desk = Desk::new();
    desk.write("log", log(rows))
        .json("replay log --market @market")
}

fn times(list: &Value) -> Vec<&str> {
    let entries = list.as_array().unwrap().iter();
    entries
        .map(|entry| &entry["time"].as_str().unwrap()[11..])
        .collect()
}

#[test]
fn the_example_day_has_a_shift_and_two_sessions() {
    let desk = Desk::new();
    let day = desk.json(EXAMPLE);
    assert_eq!(times(&day["sessions"]), ["11:00:00Z", "15:45:00Z"]);
    // The last trade is at one of the quotes, 84.98 and 85.02, and so is the median of the three.
    assert_eq!(day["sessions"][0]["prices"]["OIL-4.26"], "85.02");
    assert_eq!(day["shifts"].as_array().unwrap().len(), 1);
    assert_eq!(day["shifts"][0]["trigger"]["price"], "83.88");
    assert_eq!(day["halts"][0]["start_time"], day["shifts"][0]["time"]);
    assert_eq!(day["input"]["refused_events"], 0);
    let out = desk.ok(EXAMPLE).out;
    has(&out, "up for 180 s, where 180 s make a shift");
    has(
        &out,
        "2 rows of 1 instrument that the market lacks: GAS-4.26 (2)",
    );
}

#[test]
fn an_order_must_press_past_the_whole_time() {
    for (removed, shifts, seconds) in [
        ("12:02:59", 0, 179.0),
        ("12:03:00", 0, 180.0),
        ("12:03:00.001", 1, 180.0),
    ] {
        let day = replayed(&[("12:00", 1, 1, 'B', "84"), (removed, 1, 0, 'B', "84")]);
        assert_eq!(day["shifts"].as_array().unwrap().len(), shifts, "{removed}");
        assert_eq!(day["pressure"][0]["longest_seconds"], seconds, "{removed}");
    }
    let for_an_instant = replayed(&[("12:00", 1, 1, 'B', "84"), ("12:00", 1, 0, 'B', "84")]);
    assert_eq!(for_an_instant["pressure"], json!([]));
}

#[test]
fn the_last_clearing_empties_the_book_and_the_first_does_not() {
    for (placed, cleared, shifts) in [("13:59:30", "14:01", 1), ("18:44:30", "18:50", 0)] {
        let rows = [
            (placed, 1, 1, 'B', "84"),
            (cleared, 2, 1, 'B', "70"),
            ("20:00", 2, 1, 'S', "99"),
        ];
        assert_eq!(
            replayed(&rows)["shifts"].as_array().unwrap().len(),
            shifts,
            "{placed}"
        );
    }
}

#[test]
fn only_the_sessions_of_the_logs_own_time_run() {
    for (first, last, sessions) in [
        ("10:00", "13:00", &[][..]),
        ("10:00", "13:45", &["11:00:00Z"]),
        ("14:01", "18:44", &["15:45:00Z"]),
    ] {
        let day = replayed(&[(first, 1, 1, 'B', "80"), (last, 1, 0, 'B', "80")]);
        assert_eq!(times(&day["sessions"]), sessions, "{first} to {last}");
    }
    let desk = Desk::new();
    let day = desk.json(&format!("{EXAMPLE} --until 14:00"));
    assert_eq!(times(&day["sessions"]), ["11:00:00Z"]);
}

#[test]
fn symbols_are_mapped_and_refused_events_are_counted() {
    let rows = log(&[("12:00", 1, 1, 'B', "84"), ("12:05", 7, 0, 'B', "84")]);
    let desk = Desk::new();
    desk.write("log", rows.replace("OIL-4.26", "OLJ6"))
        .write("symbols.csv", "SECID;SHORTNAME\nOLJ6;OIL-4.26\n");
    desk.refuses(
        "replay log --market @market",
        3,
        "instrument = OLJ6: is not in the market",
    );
    desk.write("mixed", rows.replacen("OIL-4.26", "OLJ6", 1));
    let day = desk.json("replay mixed --market @market");
    assert_eq!(
        day["input"]["unknown_instruments"],
        json!([{"instrument": "OLJ6", "rows": 1}])
    );
    let out = desk
        .ok("replay log --market @market --symbols symbols.csv")
        .out;
    has(&out, "1 shift");
    has(
        &out,
        "1 event refused. 2026-03-02 12:05:00 cancel.order_id = 7: is not a resting order",
    );
}

#[test]
fn a_changed_day_stands_beside_the_unchanged_one() {
    let (desk, line) = (
        Desk::new(),
        format!("{EXAMPLE} --set OIL.margin_rate1=0.15"),
    );
    let (day, plain) = (desk.json(&line), desk.json(EXAMPLE));
    assert_eq!(day["shifts"], json!([]));
    for key in ["sessions", "shifts", "pressure"] {
        assert_eq!(day["unchanged"][key], plain[key]);
    }
    has(
        &desk.ok(&format!("{line} --plot day.svg")).out,
        "cannot react",
    );
    has(&desk.read("day.svg"), "unchanged corridor");
    for (set, message) in [
        ("OIL.margin_rate1=0.3", ", after --set OIL.margin_rate1=0.3"),
        ("OIL.margin_rate1=x", "--set OIL.margin_rate1 = x"),
        ("OIL.margin_rat1=0.1", "margin_rate1"),
        (
            "GAS.margin_rate1=0.1",
            "must begin with an asset of the market",
        ),
        ("OIL", "must be like"),
    ] {
        desk.refuses(&format!("{EXAMPLE} --set {set}"), 3, message);
    }
}

#[test]
fn a_kept_day_passes_the_audit_and_is_never_written_over() {
    let (desk, line) = (Desk::new(), format!("{EXAMPLE} --data-dir day"));
    desk.ok(&line);
    desk.ok("verify --data-dir day");
    desk.refuses(&line, 3, "must be a new or empty folder");
}

#[test]
fn a_fault_follows_the_account_of_what_was_read() {
    let rows = log(&[
        ("12:00", 1, 1, 'B', "84"),
        ("13:59", 1, 0, 'B', "84"),
        ("13:58", 2, 1, 'B', "84"),
    ]);
    let desk = Desk::new();
    let outcome =
        desk.write("log", rows)
            .refuses("replay log --market @market", 3, "log, line 3, time");
    has(&outcome.out, "0 sessions, 1 shift");
    has(&outcome.out, "Read 2 rows");
    desk.refuses(
        "replay @history.csv --market @market",
        3,
        "is not an order log",
    );
    desk.refuses("replay absent --market @market", 3, "absent cannot be read");
}
