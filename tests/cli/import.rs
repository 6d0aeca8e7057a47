//! `clearing import`, on made-up tables in the exchange's shapes.

use serde_json::json;

use crate::{Desk, has};

const IMPORT: &str = "import --static-parameters static.csv --contracts contracts.csv --margin-rates margins.csv --key-terms terms.csv -y";

fn desk() -> Desk {
    let desk = Desk::new();
    desk.write(
        "static.csv",
        "staticparams\n\n\
         tradedate;assetcode;mdtimeicl;mdtimeecl;futmontime;futshift;autoshiftnumir;rangefut;rangecs;mdrule;volatnum;minprice;code_mcs\n\
         02.03.2026;GAS;3;8;170;0,2200;7;0,5500;1,8000;1,0;3;0,01;ENERGY\n\
         02.03.2026;REPO;;2;180;0,2500;20;0,5000;;0;3;0,01;\n\
         02.03.2026;TIN;;2;180;0,2500;20;0,5000;0,9000;1;3;1;\n",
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
    assert_eq!(
        report["unused_columns"],
        json!({"static.csv": ["minprice"]})
    );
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
