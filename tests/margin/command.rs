//! `clearing margin` and the publication, as a member uses them.

use std::fs;
use std::process::Command;

use clearing_engine::proto::v1::Direction;
use fastrand::Rng;
use serde_json::Value;
use tempfile::TempDir;

use crate::service::{open, settle, shift};
use crate::support::{CLEARING, Server};

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/margin");

struct Desk(TempDir, Option<String>);

impl Desk {
    fn new(server: Option<&Server>) -> Self {
        Self(
            TempDir::new().unwrap(),
            server.map(|server| server.address.clone()),
        )
    }

    fn write(&self, file: &str, content: &str) {
        fs::write(self.0.path().join(file), content).unwrap();
    }

    fn read(&self, file: &str) -> String {
        fs::read_to_string(self.0.path().join(file)).unwrap()
    }

    /// The exit code, the output and the errors. Words are split at spaces.
    fn run(&self, line: &str) -> (i32, String, String) {
        let mut command = Command::new(CLEARING);
        command
            .args(line.split(' ').map(|word| word.replace("EXAMPLE", EXAMPLE)))
            .current_dir(&self.0)
            .env_clear();
        let output = command
            .envs(self.1.iter().map(|address| ("CLEARING_SERVER", address)))
            .output()
            .unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        (output.status.code().unwrap(), out, err)
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let (code, out, err) = self.run(line);
        assert_eq!(code, 0, "{line}: {err}");
        out
    }

    #[track_caller]
    fn portfolios(&self, line: &str) -> Value {
        serde_json::from_str::<Value>(&self.ok(&format!("{line} --json"))).unwrap()["portfolios"]
            .take()
    }
}

fn seeded_positions(accounts: usize) -> String {
    let mut random = Rng::with_seed(15);
    let row = |index: usize| {
        let name = match random
            .choice([
                "OIL1", "OIL2", "GAS1", "GAS2", "GOLD1", "OILC", "OILW", "GASC",
            ])
            .unwrap()
        {
            future if future.ends_with(['1', '2']) => future.to_owned(),
            series => format!(
                "{series}:{}:{}",
                random.choice(["C", "P"]).unwrap(),
                random.choice(["90", "100", "110.50"]).unwrap()
            ),
        };
        format!(
            "a{},{name},{},{}\n",
            index % accounts,
            random.i64(-60..60),
            random.u32(1..120)
        )
    };
    "account,instrument,quantity,price\n".to_owned()
        + &(0..5 * accounts).map(row).collect::<String>()
}

#[tokio::test]
async fn a_publication_gives_the_servers_figures_to_the_bit() {
    let server = open().await;
    let desk = Desk::new(Some(&server));
    desk.write("p.csv", &seeded_positions(40));
    desk.ok("parameters export opening");
    let opening = desk.portfolios("margin p.csv --explain");
    server.advance(3_601).await;
    settle(&server).await;
    let settled = desk.portfolios("margin p.csv --explain");
    shift(&server, "OIL", Direction::Down).await;
    desk.ok("parameters export shifted");
    desk.ok("parameters export settled --session 2026-03-02");

    assert_ne!(opening, settled);
    assert_eq!(
        desk.portfolios("margin p.csv --explain --market opening"),
        opening
    );
    assert_eq!(
        desk.portfolios("margin p.csv --explain --at 10:30"),
        opening
    );
    assert_eq!(
        desk.portfolios("margin p.csv --explain --market settled"),
        settled
    );
    for options in [
        "--category low_risk --offsets netting",
        "--offsets none --shift GAS:+3 --shift -1",
    ] {
        let line = format!("margin p.csv --explain {options}");
        assert_eq!(
            desk.portfolios(&format!("{line} --market shifted")),
            desk.portfolios(&line)
        );
    }
    assert_eq!(
        desk.portfolios("margin p.csv --market shifted --since-market opening"),
        desk.portfolios("margin p.csv --since 10:30")
    );
    assert!(
        desk.ok("margin p.csv --since 10:30")
            .contains("OIL    shift down  0.1 to 0.1125")
    );
    assert!(
        desk.read("shifted/option_curves.csv")
            .contains("OILC,session,101.37,")
    );
}

#[tokio::test]
async fn a_file_of_many_batches_is_answered_in_its_own_order() {
    let server = open().await;
    let desk = Desk::new(Some(&server));
    desk.write("p.csv", &seeded_positions(2_100));
    desk.ok("parameters export today");
    let table = desk.ok("margin p.csv --csv");
    assert!(table.lines().nth(2_100).unwrap().starts_with("a2099,"));
    assert_eq!(table, desk.ok("margin p.csv --csv --market today"));
}

#[tokio::test]
async fn a_bad_row_fails_its_account_by_line_and_the_others_get_their_figures() {
    let server = open().await;
    let desk = Desk::new(Some(&server));
    desk.ok("parameters export today");
    desk.write(
        "p.csv",
        "account;instrument;quantity;price\nhalf;OIL1;1;\ngood;GOLD1;-1;100,5\nhalf;OIL1;2,5;\nhalf;OIL9;1;\nhuge;OIL1;2000000000;\nblank;OIL1;;\n",
    );
    for line in ["margin p.csv --csv", "margin p.csv --csv --market today"] {
        let (code, out, err) = desk.run(line);
        assert_eq!(code, 3);
        assert!(
            out.contains("\nhalf,,,,,") && out.contains("\ngood,1032.60,50.00,,,\n"),
            "{out}"
        );
        for fault in [
            "half: p.csv, line 4, column quantity = 2,5: must be a whole number",
            "half: p.csv, line 5, column instrument = OIL9: names no future",
            "huge: p.csv, line 6, column quantity = 2000000000: is past the limit",
            "blank: p.csv, line 7, column quantity needs a value",
            "3 portfolios could not be margined",
        ] {
            assert!(err.contains(fault), "{err}");
        }
    }
}

#[test]
fn a_table_that_could_be_misread_is_refused_whole() {
    let desk = Desk::new(None);
    for (table, rule) in [
        (
            "account,instrument,side,quantity\na,OIL-1,sell,1\n",
            "negative quantity",
        ),
        (
            "account,instrument,quantity,b/s\na,OIL-2,1,B\na,OIL-1,1,S\n",
            "negative quantity",
        ),
        (
            "owner,instrument,quantity\na,OIL-1,1\nb,OIL-1,-1\n",
            "rename owner",
        ),
        (
            "account,instrument,quantity\na,OIL-1,1\n,OIL-1,5\n",
            "line 3, column account needs a value",
        ),
    ] {
        desk.write("p.csv", table);
        let (code, out, err) = desk.run("margin p.csv --market EXAMPLE/published");
        assert!(code == 3 && out.is_empty() && err.contains(rule), "{err}");
    }
}

#[test]
fn trades_must_say_whose_they_are_if_the_positions_do() {
    let desk = Desk::new(None);
    desk.write("t.csv", "instrument,quantity\nOIL-2,10\n");
    let (code, _, err) =
        desk.run("margin EXAMPLE/positions.csv --market EXAMPLE/published --trades t.csv");
    assert!(code == 3 && err.contains("whose trades these are"), "{err}");
    desk.ok("margin t.csv --market EXAMPLE/published --trades t.csv");
}

#[test]
fn the_working_says_when_a_gain_offsets_nothing() {
    let desk = Desk::new(None);
    desk.write("p.csv", "instrument,quantity\nBANK-1,5\nBANK-2,-5\n");
    for (offsets, is_said) in [("semi_netting", true), ("netting", false)] {
        let out = desk.ok(&format!(
            "margin p.csv --market EXAMPLE/published --explain --offsets {offsets}"
        ));
        assert_eq!(out.contains("with gains counted as zero"), is_said, "{out}");
    }
}

#[test]
fn the_working_names_an_asset_whose_futures_are_margined_apart() {
    let desk = Desk::new(None);
    desk.write(
        "p.csv",
        "instrument,quantity\nBANK-1,5\nBANK-2,-5\nRATE-1,5\nRATE-2,-5\nOIL-1,1\n",
    );
    for (offsets, expected) in [("netting", &["RATE"][..]), ("none", &["BANK", "RATE"])] {
        let out = desk.ok(&format!(
            "margin p.csv --market EXAMPLE/published --explain --offsets {offsets}"
        ));
        let named = out.lines().filter_map(|line| {
            let (asset, _) = line.split_once("'s futures are margined apart")?;
            Some(asset.trim())
        });
        assert_eq!(named.collect::<Vec<_>>(), expected, "{out}");
    }
}

#[test]
fn accounts_with_like_names_are_kept_apart_and_warned_of() {
    let desk = Desk::new(None);
    desk.write(
        "p.csv",
        "account,instrument,quantity\nfund,OIL-1,1\nFund.,OIL-1,-1\n\u{439}1,OIL-1,1\n\u{438}\u{306}\u{ff11},OIL-1,-1\n",
    );
    let (code, out, err) = desk.run("margin p.csv --market EXAMPLE/published");
    assert_eq!((code, out.lines().count()), (0, 5));
    assert!(err.contains("fund and Fund. are margined apart"), "{err}");
    assert_eq!(err.matches("are margined apart").count(), 2, "{err}");
}

#[test]
fn a_damaged_publication_is_refused() {
    let desk = Desk::new(None);
    for (file, old, new, rule) in [
        (
            "margin_futures.csv",
            "OIL,OIL-2,",
            "OIL,OIL-9,",
            "margin_series.csv has rows for OIL-2, which margin_futures.csv lacks",
        ),
        (
            "margin_assets.csv",
            ",0.15,",
            ",-0.15,",
            "must be a number from",
        ),
        ("margin_series.csv", ",years,", ",days,", "years"),
    ] {
        for entry in fs::read_dir(format!("{EXAMPLE}/published"))
            .unwrap()
            .map(Result::unwrap)
        {
            fs::copy(entry.path(), desk.0.path().join(entry.file_name())).unwrap();
        }
        desk.write(file, &desk.read(file).replace(old, new));
        let (code, _, err) = desk.run("margin EXAMPLE/positions.csv --market .");
        assert!(code == 3 && err.contains(rule), "{file}: {err}");
    }
}

#[test]
fn the_example_prints_what_the_manual_shows_and_draws_its_losses() {
    let desk = Desk::new(None);
    let out = desk
        .ok("margin EXAMPLE/positions.csv --market EXAMPLE/published --explain --plot losses.svg");
    assert!(include_str!("../../docs/margin.md").contains(&out), "{out}");
    assert_eq!(
        desk.read("losses.svg").matches("<g ").count(),
        out.matches(", set by ").count()
    );
}

#[test]
fn a_price_in_another_unit_counts_and_is_named() {
    let desk = Desk::new(None);
    let run = |rows: &str| {
        desk.write(
            "book.csv",
            &format!("account,instrument,quantity,price\n{rows}"),
        );
        let (code, out, err) = desk.run("margin book.csv --market EXAMPLE/published --csv");
        assert_eq!(code, 0, "{err}");
        (out, err)
    };
    let (_, err) = run("a,OIL-2,1,60\na,OIL-APR:C:84,1,0.01\na,OIL-APR:P:56,1,9\n");
    assert_eq!(err, "");
    for row in [
        "OIL-2,1,8150",
        "OIL-2,1,8.15",
        "OIL-2,1,0",
        "FX-1,1,81.2",
        "OIL-APR:C:84,1,84",
    ] {
        let (_, err) = run(&format!("a,OIL-2,1,81.92\na,{row}\n"));
        assert!(
            err.starts_with("warning: a: book.csv, line 3, column price = "),
            "{err}"
        );
        assert_eq!(err.lines().count(), 1, "{err}");
    }
    let (out, err) = run(&"a,OIL-2,1,8150\n".repeat(1_000));
    assert!(
        err.contains("far from the settlement price, 81.92"),
        "{err}"
    );
    assert!(err.trim_end().ends_with("more of such prices"), "{err}");
    assert!(out.contains(",-"), "the loss is still given: {out}");
}
