//! `clearing import`, on made-up tables in the exchange's shapes.

use serde_json::json;

use crate::support::{Options, moscow};
use crate::{Desk, has};

const IMPORT: &str = "import --static-parameters static.csv --contracts contracts.csv --margin-rates margins.csv --key-terms terms.csv -y";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write(
        "static.csv",
        "staticparams\n\n\
         tradedate;assetcode;mdtimeicl;mdtimeecl;futmontime;futshift;autoshiftnumir;rangefut;rangecs;mdrule;volatnum;minprice;code_mcs;negativeprices;allfirstpriority;somc;windowsize;radius;nvolat\n\
         02.03.2026;GAS;3;8;170;0,2200;7;0,5500;1,8000;1,0;3;1,31;ENERGY;1;1,0;0,2;0;15,00000;1\n\
         02.03.2026;REPO;;2;180;0,2500;20;0,5000;;0;3;0,01;;0;0;0,1;0,5;;1\n\
         02.03.2026;TIN;;2;180;0,2500;20;0,5000;0,9000;1;3;0,00000;;0;0;0,1;0,5;;1\n",
    );
    desk.write(
        "contracts.csv",
        "SECID,ASSETCODE,LASTTRADEDATE,LOTVOLUME,STEPPRICE,MINSTEP,SETTLEPRICE\n\
         GSH6,GAS,2026-03-27,100,8,0.00100,3.1\nGSJ6,GAS,2026-04-28,100,8,0.00100,3.2\nGSG6,GAS,2026-02-25,100,8,0.001,3\n\
         RPK6,REPO,2026-05-29,2000000,8,0.01,85\nTNF,TIN,2100-01-01,1,1,1,500\n",
    );
    desk.write(
        "margins.csv",
        "assetcode,published,mr1,mr2,mr3,futshift,alpha,tmax_days,tmin_days\n\
         GAS,2025-01-10,0.2,0.3,0.4,0.25,,,\nGAS,2024-01-10,0.1,0.2,0.3,0.25,,,\nREPO,2025-01-10,0.01,0.02,0.04,,1,30,5\n",
    );
    desk.write(
        "terms.csv",
        "assetcode,t_days,ir,r\nGAS,90,0.08,0.2\nGAS,1,0.1,0.1\nGAS,30,,0.1\nREPO,30,0.5,0\nTIN,30,0.1,\n",
    );
    desk
}

#[tokio::test]
async fn complete_assets_open_and_the_others_are_listed() {
    let desk = desk();
    let report = &desk.json(IMPORT)["import"];
    assert_eq!(report["complete"], json!(["GAS", "REPO"]));
    assert_eq!(
        report["incomplete"],
        json!({"TIN": ["margin rates", "interest rates (r)"]})
    );
    assert_eq!(report["unused_columns"], json!({"static.csv": ["nvolat"]}));
    has(&report["notes"].to_string(), "GAS: left out GSG6");

    has(&report["notes"].to_string(), "GAS: ir is empty at 30 days");

    let gas = desk.ok("parameters show GAS");
    for row in [
        "kind price",
        "margin_rate1 0.2",
        "futures_shift_share 0.22",
        "futures_monitoring_seconds 170",
        "spread_max_shifts 7",
        "corridor_shares 0.55",
        "sampling_lead_seconds 480",
        "sampling_session_leads day=180",
        "interest_risk_rate.90 0.08",
        "calendar_spread.1/2 1.8",
        "min_price 1.31",
        "negative_prices true",
        "all_first_priority true",
        "short_option_minimum 0.2",
        "window 0",
        "currency_add_on 0.15",
        "lot 100",
    ] {
        has(&gas, row);
    }
    has(
        &desk.ok("parameters show REPO"),
        "sampling_sources supplied",
    );
    has(&desk.ok("parameters show"), "group.ENERGY GAS");
    // 0.01·2,000,000·30/365 roubles of market risk, and half a point of interest risk at 8 roubles a step.
    has(
        &desk.ok("explain bounds RPK6"),
        "½·RiskRange·8/0.01 2043.84",
    );
    has(&desk.ok(IMPORT), "Nothing to change.");
}

#[tokio::test]
async fn one_table_updates_an_open_asset_and_leaves_the_rest() {
    let desk = desk();
    desk.ok(&format!("{IMPORT} --rate-direct REPO"));
    has(&desk.ok("parameters show REPO"), "kind rate_direct");
    desk.ok("parameters set GAS halt_seconds=60 -y");
    desk.write("notice.csv", "assetcode,mr1,mr2,mr3\nGAS,0.25,0.3,0.4\n");
    assert_eq!(
        desk.ok("import --margin-rates notice.csv -y --csv"),
        "subject,field,before,after\nGAS,margin_rate1,0.2,0.25\n"
    );
    desk.write("notice.csv", "assetcode,mr1,mr2,mr3\nGAS,0.26,,0.4\n");
    desk.refuses(
        "import --margin-rates notice.csv -y",
        3,
        "for lack of margin rates",
    );
}

#[tokio::test]
async fn a_wrong_table_changes_nothing_and_is_named() {
    let desk = desk();
    desk.refuses(
        &format!("{IMPORT} --rate-direct RPO"),
        3,
        "--rate-direct RPO",
    );
    desk.refuses(
        "import --contracts margins.csv",
        3,
        "has no column named secid",
    );
    desk.edit("contracts.csv", "3.2\n", "3.2005\n");
    desk.refuses(
        IMPORT,
        3,
        "contracts.csv, line 3, column SETTLEPRICE = 3.2005: must be a multiple",
    );
    desk.edit("contracts.csv", "GSJ6,GAS", "GSJ6,Gas");
    desk.refuses(
        IMPORT,
        3,
        "line 3, column ASSETCODE = Gas: is spelled GAS in an earlier row",
    );
    desk.edit("terms.csv", "GAS,1,", "GAS,90,");
    desk.refuses(
        IMPORT,
        3,
        "terms.csv, line 3, column assetcode = GAS: has this row at line 2 already",
    );
}

/// A desk on 13 August 2026, with the files of `tests/data/import`.
fn august() -> Desk {
    let desk = Desk::with(Options {
        clock: Some(moscow("2026-08-13 10:00")),
        ..Options::default()
    });
    for entry in
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/import")).unwrap()
    {
        let entry = entry.unwrap();
        desk.write(entry.file_name(), std::fs::read(entry.path()).unwrap());
    }
    desk
}

const RATES: &str = "import --margin-rates limits.csv --key-terms terms.csv -y";

#[tokio::test]
async fn the_import_says_which_price_it_took_and_takes_another_if_asked() {
    let desk = august();
    let import = format!("{RATES} --contracts iss_securities.csv");
    has(
        &desk.run(&format!("{import} --dry-run")).err,
        "took the prices from the column PREVSETTLEPRICE, and passed over LASTSETTLEPRICE and the SETTLEPRICE of another block",
    );
    desk.refuses(
        &format!("{import} --price-column close"),
        3,
        "has no column named close",
    );
    has(
        &desk
            .run(&format!("{import} --price-column LastSettlePrice"))
            .err,
        "from the column LASTSETTLEPRICE, and passed over PREVSETTLEPRICE",
    );
    let shown = desk.ok("parameters show AAA");
    has(&shown, "AAU6 starting_price 82000");
    has(&shown, "AAU6 delivery_day 2026-09-17");
    assert!(!desk.ok("parameters show BBB").contains("delivery_day"));
}

#[tokio::test]
async fn samples_below_zero_count_once_the_asset_allows_them() {
    let desk = august();
    desk.ok(&format!("{RATES} --contracts iss_contracts.json"));
    let session = "session run AAA --samples negative_samples.csv -y";
    has(
        &desk.ok(&format!("{session} --dry-run")),
        "AAU6 2026-08-13 80000 80000",
    );
    has(
        &desk.run(&format!("{session} --dry-run")).err,
        "AAU6 has 6 of its sampled prices at or below zero",
    );
    desk.refuses(
        "parameters set AAA negative_prices=true -y",
        3,
        "negative_prices = true: needs a positive min_price",
    );
    desk.ok("parameters set AAA negative_prices=true min_price=100 margin_rate1=1.5 margin_rate2=2 margin_rate3=2 -y");
    desk.ok("session run AAA -y");
    has(&desk.ok(session), "AAU6 2026-08-13 80000 -37");
    let by_hand =
        "--manual-price AAU6=-40 --ground no_anonymous_trades --manual-spot AAA=-41.5 --closes-day";
    has(
        &desk.ok(&format!("{session} {by_hand}")),
        "AAU6 2026-08-13 -37 -40",
    );
    has(
        &desk.ok("explain price AAA"),
        "replaced by the manual Spot -41.5",
    );
    desk.ok("override spot AAA -42 --reason typo -y");
    has(&desk.ok("override list"), "Spot -42");
}

#[tokio::test]
async fn parameters_of_other_trading_sessions_are_named_as_not_modelled() {
    let desk = august();
    desk.refuses(
        "import --static-parameters evening_parameters.csv",
        3,
        "evening parameters are not modelled (AutoShiftNumMREvg, FutMonTimeEvg)",
    );
    desk.write(
        "mixed.csv",
        "assetcode;futmontime;futshift;OffDaysTradingPriceRangeShift\nAAA;180;0,25;0,03\n",
    );
    has(
        &desk
            .run(&format!(
                "{RATES} --contracts iss_contracts.json --static-parameters mixed.csv"
            ))
            .err,
        "weekend parameters are not modelled (OffDaysTradingPriceRangeShift)",
    );
    desk.refuses(
        "parameters set AAA futures_max_shifts_morning=2",
        3,
        "morning parameters are not modelled",
    );
}

/// With MR(1) at 0.1, no interest risk and a rouble a point, a margin is 0.1·Spot and a limit is 0.05·Spot away.
/// A shift adds 0.025·Spot to the second and, if it is up, to a seller's margin.
fn published(desk: &Desk, rows: &[&str]) -> &'static str {
    let mut contracts = "SECID,ASSETCODE,LASTTRADEDATE,PREVSETTLEPRICE,LOWLIMIT,HIGHLIMIT,INITIALMARGIN,MINSTEP,STEPPRICE,IMTIME\n".to_owned();
    for row in rows {
        contracts += &format!("{row},1,1,12 Aug 2026 07:00:01\n");
    }
    desk.write("published.csv", contracts);
    let for_each = |header: &str, cells: &str| {
        format!(
            "{header}\n{}",
            ["A", "B", "C", "D", "E"]
                .map(|code| format!("{code},{cells}\n"))
                .concat()
        )
    };
    desk.write(
        "limits.csv",
        for_each("assetcode,mr1,mr2,mr3", "0.1,0.2,0.3"),
    );
    desk.write("terms.csv", for_each("assetcode,t,ir,r", "30,0,0"));
    "import --margin-rates limits.csv --key-terms terms.csv --contracts published.csv --reconcile -y"
}

#[tokio::test]
async fn reconciling_solves_spot_and_opens_at_the_published_limits() {
    let desk = august();
    let import = published(
        &desk,
        &[
            "A2,A,2026-12-17,10300,9806,10794,989.01",
            "A1,A,2026-09-17,10000,9506,10494,989.00",
        ],
    );
    let answer = desk.ok(&format!("{import} --dry-run"));
    has(
        &answer,
        "A A1 9506 9506 10494 10494 agree 989.00 989.00 gave Spot",
    );
    has(
        &answer,
        "solved for 1 asset from the first contract's INITIALMARGIN",
    );
    has(
        &answer,
        "Price limits: 2 of 2 agree exactly. Margins: 1 of 1 agree",
    );
    assert_eq!(desk.sequence(), 0);

    let solved = &desk.json(import)["reconciliation"]["solved_spots"]["A"];
    let spot: f64 = solved.as_str().unwrap().parse().unwrap();
    assert!((9889.9..=9890.0).contains(&spot), "{spot}");
    let bounds = &desk.json("bounds A")["bounds"][0];
    assert_eq!(
        (&bounds["spot"], &bounds["session_date"]),
        (&json!(spot), &json!("2026-08-12"))
    );
    assert_eq!(
        bounds["contracts"][1]["corridor"],
        json!({"lower": "9806", "upper": "10794"})
    );

    // An open asset is compared as it stands, here after a shift that the exchange did not make.
    desk.ok("shift A up -y");
    let again = &desk.json(import)["reconciliation"];
    assert_eq!(
        (&again["limits"], &again["solved_spots"]),
        (&json!({"compared": 2, "agreed": 0}), &json!({}))
    );
}

#[tokio::test]
async fn each_figure_that_differs_gets_its_likely_cause() {
    let desk = august();
    let import = published(
        &desk,
        &[
            "A1,A,2026-09-17,10000,9340,10660,1000",
            "B1,B,2026-09-17,10000,9000,11000,1500",
            "C1,C,2026-09-17,10000,9500,10500,1000",
            "C2,C,2026-12-17,10000,9400,10600,1200",
            "C3,C,2027-03-18,10000,9500,10500,1050",
            "C4,C,2027-06-17,10000,9600,10600,1000",
            "D1,D,2026-09-17,10000,9000,11000,2000",
            "E1,E,2026-09-17,10000,9500,10500,",
        ],
    );
    let answer = desk.ok(&format!("{import} --dry-run"));
    for line in [
        "Price limits: 4 of 8 agree exactly. Margins: 1 of 3 agree",
        "A1 differs, likely by a share: the published limits need a RangeFut of 0.660, not 0.5",
        "B1 differs, likely by shifts during the day: 2 give",
        "C2 differs, likely by a rate: the limits and the margin are off together, so look at IR at 127 days",
        "C3 differs, likely by an add-on: the published margin is +5.00% off",
        "C4 differs, likely by a price: the published limits stand around 10100",
        "D: the solved Spot is +100.0% off the price of D1; MR(1) may be nearer 0.2000 than 0.1",
        "E: E1 has no INITIALMARGIN",
    ] {
        has(&answer, line);
    }
    desk.refuses(
        &format!("{RATES} --contracts iss_securities.csv --reconcile"),
        3,
        "has no column named initialmargin",
    );
}
