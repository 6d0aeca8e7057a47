//! `clearing fit` and `clearing curves evaluate`, which need no server.

use std::fs;
use std::process::{Command, Output};

use serde_json::{Value, json};
use tempfile::NamedTempFile;

const CHAINS: &str = "examples/options/chains.csv";
const COEFFICIENTS: &str = "examples/options/coefficients.csv";
const HEADER: &str = "series,forward,years,strike,call_bid,call_ask,put_bid,put_ask\n";

pub fn clearing(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_clearing"))
        .args(arguments)
        .output()
        .unwrap()
}

pub fn json_of(arguments: &[&str]) -> Value {
    let output = clearing(&[arguments, &["--json"]].concat());
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

pub fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    file
}

pub fn path(file: &NamedTempFile) -> &str {
    file.path().to_str().unwrap()
}

#[test]
fn the_output_does_not_depend_on_the_threads() {
    let fitted = json_of(&["fit", CHAINS, "--threads", "1"]);
    assert_eq!(fitted, json_of(&["fit", CHAINS, "--threads", "3"]));
    assert_eq!(
        (&fitted[1]["series"], &fitted[1]["outcome"]),
        (&json!("IDX-3.27"), &json!("fitted"))
    );
    assert_eq!(fitted[1]["worst_misses"][0]["strike"], 117_500.0);
    assert!(
        fitted[1]["params"]
            .as_object()
            .unwrap()
            .keys()
            .eq(["s", "a", "b", "c", "d", "e"])
    );
}

#[test]
fn the_csv_output_starts_the_next_fit() {
    let curves = file(clearing(&["fit", CHAINS, "--csv"]).stdout);
    let (first, again) = (
        json_of(&["fit", CHAINS]),
        json_of(&["fit", CHAINS, "--start", path(&curves)]),
    );
    assert_eq!(again[2]["criterion_before"], first[2]["criterion"]);
}

#[test]
fn a_bad_series_is_named_and_does_not_stop_the_others() {
    let rows = "BAD,100,0.25,100,-1,6,,\nGOOD,100,0.25,100,5,6,,\nBAD,101,0.25,110,1,2,,\nEMPTY,100,0.25,100,,0,,\n";
    let output = clearing(&["fit", path(&file([HEADER, rows].concat())), "--json"]);
    let fitted: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(
        fitted
            .iter()
            .map(|series| &series["outcome"])
            .collect::<Vec<_>>(),
        ["refused", "fitted", "no_curve"]
    );
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(
        errors.contains("BAD: line 2, call_bid = -1")
            && errors.contains("line 4, forward = 101: differs from 100 on line 2"),
        "{errors}"
    );
    assert_eq!(output.status.code(), Some(3));
}

#[test]
fn a_name_stays_text_in_the_picture() {
    let (chains, picture) = (
        file([HEADER, "<script>&,100,0.25,100,5,6,,\n"].concat()),
        file(""),
    );
    assert!(
        clearing(&["fit", path(&chains), "--plot", path(&picture)])
            .status
            .success()
    );
    let svg = fs::read_to_string(&picture).unwrap();
    assert!(
        svg.contains("&lt;script&gt;&amp;") && svg.contains("<polyline") && !svg.contains("NaN"),
        "{svg}"
    );
}

#[test]
fn the_exchanges_coefficients_are_read_with_their_own_shift() {
    let curves = json_of(&["curves", "evaluate", COEFFICIENTS, "--strikes", "90000"]);
    let y = (90_000f64 / 99_250.0).ln() / 0.16991f64.sqrt() - 0.031;
    let expected = 28.9 + 52.4 * (1.0 - (-0.37 * y * y).exp()) - 12.6 * (2.1 * y).atan() / 2.1;
    assert!((curves[0]["strikes"][0]["volatility"].as_f64().unwrap() - expected).abs() < 1e-10);
    assert_eq!(curves[2]["strikes"][0]["call_price"], 13_150.0);
}

#[test]
fn a_series_starts_from_the_exchanges_latest_curve_before_expiry() {
    let chains = file([HEADER, "IDX-3.27,100000,0.1,100000,,,,\n"].concat());
    let fitted = json_of(&["fit", path(&chains), "--start", COEFFICIENTS]);
    assert_eq!(
        (&fitted[0]["params"]["a"], &fitted[0]["params"]["s"]),
        (&json!(28.2), &json!(0.036 * 0.16169f64.sqrt()))
    );
}

/// A series' JSON, and what the command remarked.
fn fit_input(name: &str, options: &[&str]) -> (Value, String) {
    let output = clearing(
        &[
            &["fit", &format!("tests/fit/inputs/{name}.csv"), "--json"],
            options,
        ]
        .concat(),
    );
    let remarks = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{remarks}");
    (serde_json::from_slice(&output.stdout).unwrap(), remarks)
}

#[test]
fn a_forward_that_parity_contradicts_is_warned_of() {
    let (fitted, remarks) = fit_input("spot_for_forward", &[]);
    assert_eq!(fitted[0]["warnings"], json!([]));
    assert!((fitted[1]["parity_forward"].as_f64().unwrap() - 100.0).abs() < 1e-9);
    assert!(
        remarks
            .starts_with("warning: wrong: the forward is 97.5, but put-call parity implies 100.0"),
        "{remarks}"
    );
    assert_eq!(clearing(&["fit", CHAINS]).stderr, b"");
}

#[test]
fn a_smile_with_a_sharp_step_is_found_from_any_start() {
    for start in [
        &[][..],
        &["--start", "tests/fit/inputs/search_miss_start.csv"],
    ] {
        let criterion = fit_input("search_miss", start).0[0]["criterion"]
            .as_f64()
            .unwrap();
        assert!(criterion < 0.002_880_5, "{criterion}");
    }
}

#[test]
fn the_report_names_the_strikes_at_which_monotonicity_binds() {
    let (fitted, _) = fit_input("far_strikes", &[]);
    assert_eq!(fitted[0]["binding_strikes"], json!([]));
    let strikes = fitted[1]["binding_strikes"].as_array().unwrap();
    assert!(
        !strikes.is_empty() && strikes.iter().all(|strike| strike.as_f64() >= Some(5600.0)),
        "{strikes:?}"
    );
    let report = clearing(&["fit", "tests/fit/inputs/far_strikes.csv", "--report"]).stdout;
    assert!(
        String::from_utf8(report)
            .unwrap()
            .contains("binding strikes")
    );
}

#[test]
fn a_file_takes_a_series_settings() {
    let (fitted, remarks) = fit_input("rate_options", &[]);
    assert_eq!(fitted[0]["outcome"], "clipped");
    assert!(remarks.contains("--floor"), "{remarks}");
    for options in [["--floor", "0.01"], ["--price-scale", "1"]] {
        let (fitted, _) = fit_input("rate_options", &options);
        assert_eq!(
            (&fitted[0]["outcome"], &fitted[0]["inside"]),
            (&json!("fitted"), &json!(10)),
            "{options:?}"
        );
    }
    assert_eq!(
        fit_input("search_miss", &["--bound", "b=0:50"]).0[0]["params"]["b"],
        50.0
    );
    for (option, value) in [
        ("--floor", "2000"),
        ("--price-scale", "0"),
        ("--bound", "c=3:1"),
    ] {
        assert_eq!(
            clearing(&["fit", CHAINS, option, value]).status.code(),
            Some(3),
            "{option}"
        );
    }
}

#[test]
fn strikes_and_forwards_below_zero_need_a_price_scale() {
    let chains = file([HEADER, "OIL,-5,0.25,-10,7,7.2,,\nOIL,-5,0.25,0,2,2.2,,\n"].concat());
    let refused = String::from_utf8(clearing(&["fit", path(&chains)]).stderr).unwrap();
    assert!(
        refused.contains("line 2, strike = -10: must be positive, unless"),
        "{refused}"
    );
    let fitted = json_of(&["fit", path(&chains), "--price-scale", "50"]);
    assert_eq!(
        (&fitted[0]["inside"], &fitted[0]["price_scale"]),
        (&json!(2), &json!(50.0))
    );
}
