//! A market kept in files: export, edit, compare, apply.

use std::fs;

use crate::{Desk, has};

const TABLES: [&str; 9] = [
    "assets",
    "contracts",
    "key_terms",
    "dividends",
    "spreads",
    "market",
    "schedule",
    "calendar",
    "groups",
];

/// A market with no value left at its default.
#[rustfmt::skip]
const FULL: [&str; 9] = [
    "asset,kind,margin_rate1,margin_rate2,margin_rate3,spot_feed,spot_scale,liquidity_spread,corridor_shares,halt_seconds,\
     sampling_lead_seconds,sampling_session_leads,sampling_interval_seconds,sampling_count,sampling_sources,\
     futures_monitoring_seconds,futures_monitoring_share,futures_monitored_num,futures_shift_share,futures_max_shifts,\
     spread_monitoring_seconds,spread_monitoring_share,spread_monitored_num,spread_shift_share,spread_max_shifts,\
     notional,decay_exponent,min_days,max_days,concentration_limit1,concentration_limit2,currency_add_on,inter_month_spread\n\
     A,price,0.1,0.2,0.3,true,10,0.15,0.4 0.6,61,130,day=480,2.5,7,supplied automatic,171,0.11,3,0.21,9,172,0.06,4,0.41,8,,,,,5,6,0.02,A1 A2\n\
     R,rate_direct,0.01,0.02,0.03,false,1,0.2,0.5,900,120,,5,12,automatic,180,0.1,2,0.25,20,180,0.05,2,0.45,20,1000000,0.5,5,30,,,,\n",
    "asset,contract,last_trading_day,min_step,step_price,starting_price\nA,A1,2026-06-18,0.5,7.25,100.5\nA,A2,perpetual,1,1,101\nR,R1,2026-04-30,0.01,8,-0.25\n",
    "asset,days,interest_risk_rate,interest_rate,volatility_risk_rate,volatility_divergence_rate\nA,1,0.1,,0.3,\nA,30,0.05,-0.01,,0.2\nR,30,0.5,0,,\n",
    "asset,ex_date,amount\nA,2026-05-05,12.5\n",
    "asset,near_num,far_num,corridor_share\nA,1,2,1.8\n",
    "time_zone,trades_on_weekends,open_time,close_time,runs_sessions,volatility_curve_count,expiry_scenario_periods\nAsia/Omsk,true,09:00:00,23:50:00,true,5,2\n",
    "session,start_time,end_time\nday,14:00:00,14:05:00\nevening,18:50:00,19:05:00\n",
    "date,kind\n2026-05-01,holiday\n2026-05-16,working_weekend\n2026-06-12,trading_holiday\n",
    "group,asset\nBOTH,A\nBOTH,R\nEMPTY,\n",
];

fn write_full(desk: &Desk, folder: &str, spell: impl Fn(&str) -> Vec<u8>) {
    for (table, content) in TABLES.iter().zip(FULL) {
        desk.write(format!("{folder}/{table}.csv"), spell(content));
    }
}

#[tokio::test]
async fn every_value_survives_the_round_trip() {
    let desk = Desk::new();
    write_full(&desk, "full", |text| text.into());
    desk.ok("market apply full -y");
    desk.ok("market export out");
    for (table, content) in TABLES.iter().zip(FULL) {
        assert_eq!(desk.read(&format!("out/{table}.csv")), content);
    }
    has(&desk.ok("market apply out"), "Nothing to change.");

    // The same mistake in the reader and the writer would survive a round trip too.
    let parameters = &desk.json("parameters show A")["asset"]["current"]["parameters"];
    assert_eq!(parameters["spread_shifts"]["monitored_num"], 4);
    assert_eq!(parameters["futures_shifts"]["monitoring_duration"], "171s");
    assert_eq!(parameters["sampling"]["interval"], "2.500s");
    assert_eq!(
        parameters["margin"]["volatility_divergence_rates"][0]["days"],
        30
    );
}

#[tokio::test]
async fn a_russian_spreadsheets_files_are_the_same_market() {
    let desk = Desk::new();
    write_full(&desk, "full", |text| text.into());
    desk.ok("market apply full -y");
    write_full(&desk, "saved", |text| {
        let text = text
            .replace(',', ";")
            .replace('.', ",")
            .replace("2026-06-18", "18.06.2026")
            .replace("true", "ИСТИНА");
        let (header, rows) = text.split_once('\n').unwrap();
        let rows: Vec<_> = rows.lines().rev().collect();
        let text = format!(
            "Параметры\r\n\r\n{}\r\n{}\r\n",
            header.to_uppercase(),
            rows.join("\r\n")
        );
        encoding_rs::WINDOWS_1251.encode(&text).0.into_owned()
    });
    let mut workbook = rust_xlsxwriter::Workbook::new();
    let sheet = workbook.add_worksheet();
    sheet
        .write_row(0, 0, ["asset", "near_num", "far_num", "corridor_share"])
        .unwrap();
    sheet
        .write(1, 0, "A")
        .unwrap()
        .write_row(1, 1, [1.0, 2.0, 1.8])
        .unwrap();
    desk.write("saved/spreads.xlsx", workbook.save_to_buffer().unwrap());
    desk.refuses("market diff saved", 3, "keep one");
    fs::remove_file(desk.folder.path().join("saved/spreads.csv")).unwrap();
    has(&desk.ok("market diff saved --check"), "No differences.");
}

#[tokio::test]
async fn an_empty_server_exports_what_it_would_take_back() {
    let desk = Desk::new();
    desk.ok("market export out");
    has(&desk.ok("market diff out --check"), "No differences.");
}

#[tokio::test]
async fn an_edit_is_seen_applied_and_not_overwritten() {
    let desk = Desk::loaded();
    desk.ok("market export out");
    desk.edit("out/assets.csv", "OIL,price,0.15", "OIL,price,0.16");
    desk.edit(
        "out/contracts.csv",
        "OIL,OIL-3,2026-05-22,0.01,8,80.25",
        "OIL,OIL-4,2026-06-22,0.01,8,80",
    );
    let expected = "subject,field,before,after\nOIL,margin_rate1,0.15,0.16\nOIL-4,last_trading_day,,2026-06-22\n\
                    OIL-4,min_step,,0.01\nOIL-4,step_price,,8\nOIL-4,starting_price,,80\n";
    assert_eq!(desk.ok("market diff out --csv"), expected);
    desk.refuses("market diff out --check", 7, "differ");
    desk.refuses(
        "market export out",
        3,
        "assets.csv is there already and differs",
    );
    has(&desk.read("out/assets.csv"), "OIL,price,0.16");

    desk.ok("market apply out -y");
    desk.ok("market diff out --check");
    desk.refuses("bounds OIL-4", 3, "OIL-4 is pending");
}

#[tokio::test]
async fn files_with_an_expired_contract_still_match() {
    let desk = Desk::loaded();
    desk.ok("market export out");
    desk.ok("clock advance 2026-03-23");
    has(&desk.run("session run -y").err, "leaving OIL: OIL-1");
    has(
        &desk.ok("market diff out --check"),
        "passed over: OIL-1. No differences.",
    );
}

#[tokio::test]
async fn a_fault_names_its_file_line_and_value() {
    let desk = Desk::new();
    for (file, old, new, message) in [
        (
            "assets",
            "0.17,0.23",
            "0.17,0.03",
            "assets.csv, line 2, column margin_rate2 = 0.03: must not be below level 1",
        ),
        (
            "assets",
            "0.17,0.23",
            "0.17,",
            "assets.csv, line 2, column margin_rate2 needs a value",
        ),
        (
            "assets",
            "1000000,1,5",
            "1000000,,5",
            "line 6, column decay_exponent needs a value",
        ),
        (
            "assets",
            "FXF,price",
            "FX,price",
            "line 4, column asset = FX: is given twice",
        ),
        (
            "assets",
            "OIL,price",
            "OIL,future",
            "column kind = future: must be one of price, rate_inverse, rate_direct",
        ),
        (
            "contracts",
            "8,80.7",
            "8,80.705",
            "contracts.csv, line 9, starting_price = 80.705: must be a multiple",
        ),
        (
            "contracts",
            "OIL,OIL-2",
            "OYL,OIL-2",
            "line 9, column asset = OYL: is not in the table of assets",
        ),
        (
            "contracts",
            "today+50",
            "today+x",
            "line 9, column last_trading_day = today+x: must be a date",
        ),
        (
            "key_terms",
            "OIL,365,0.05",
            "OIL,365,-0.05",
            "key_terms.csv, line 9, rate = -0.05",
        ),
        (
            "key_terms",
            "OIL,365",
            "OIL,30",
            "key_terms.csv, line 9, days = 30",
        ),
        (
            "key_terms",
            "FXF,30,0.06,0.1,,\n",
            "",
            "assets.csv, line 4, interest_rates needs at least one key term",
        ),
        ("spreads", "OIL,2,3", "OIL,3,2", "spreads.csv, line 5 = 3/2"),
        (
            "groups",
            "FXF",
            "FXG",
            "groups.csv, line 3, column asset = FXG: is not a known base asset",
        ),
        (
            "groups",
            "CURRENCY,FXF",
            "Currency.,FXF",
            "line 3, column group = Currency.: is spelled CURRENCY",
        ),
        (
            "market",
            "Moscow",
            "Moskva",
            "market.csv, line 2, time_zone = Europe/Moskva",
        ),
    ] {
        let path = format!("market/{file}.csv");
        let sound = desk.read(&path);
        desk.edit(&path, old, new);
        desk.refuses("market apply market -y", 3, message);
        desk.write(&path, sound);
    }
    desk.refuses(
        "market apply nowhere",
        3,
        "nowhere cannot be read as a folder",
    );
}

#[tokio::test]
async fn slips_that_break_no_rule_are_pointed_out() {
    let desk = Desk::new();
    desk.edit("market/assets.csv", "halt_seconds", "halt_second");
    desk.edit("market/assets.csv", "0.17,0.23,0.33", "17,23,33");
    desk.write("market/dividend.csv", "");
    for message in [
        "these columns are not read: halt_second",
        "dividend.csv is not one of a market's tables",
        "UNUSUAL: BANK margin_rate1 is a fraction, so 17 means 1700%",
    ] {
        desk.refuses("market apply market", 6, message);
    }
}

#[tokio::test]
async fn the_later_additions_and_a_day_across_midnight_survive_the_round_trip() {
    let desk = Desk::new();
    let extend = |table: &str, cells: &[&str]| -> String {
        let lines = table.lines().zip(cells);
        lines
            .map(|(line, added)| format!("{line},{added}\n"))
            .collect()
    };
    let mut tables = FULL.map(str::to_owned);
    tables[0] = extend(
        FULL[0],
        &[
            "lot,add_ons,short_option_minimum,window,min_price,negative_prices,all_first_priority,spot_rule,sampling_fixing_time",
            "0.5,0 0.005,0.2,0,20,true,true,first_future,18:40:00",
            ",,,,,false,false,,",
        ],
    );
    tables[1] = extend(FULL[1], &["delivery_day", "2026-06-19", "", ""]).replace("100.5", "-100.5");
    tables[5] = extend(
        &FULL[5].replace("true,09:00:00,23:50:00", "false,09:00:00,01:00:00"),
        &[
            "fixing_time,closing_session,weekend_open_time,weekend_close_time",
            "19:00:00,night,10:00:00,19:00:00",
        ],
    );
    tables[6] = format!("{}night,01:00:00,01:30:00\n", FULL[6]);
    for (table, content) in TABLES.iter().zip(&tables) {
        desk.write(format!("later/{table}.csv"), content);
    }
    desk.ok("market apply later -y");
    desk.ok("market export out");
    for (table, content) in TABLES.iter().zip(&tables) {
        assert_eq!(desk.read(&format!("out/{table}.csv")), *content);
    }
    let parameters = &desk.json("parameters show A")["asset"]["current"]["parameters"];
    assert_eq!(parameters["spot_rule"], "first_future");
    assert_eq!(parameters["margin"]["short_option_minimum"], 0.2);
}

#[tokio::test]
async fn a_table_in_another_format_is_not_passed_over() {
    let desk = Desk::loaded();
    desk.write("market/dividends.xls", b"\xd0\xcf\x11\xe0");
    has(&desk.ok("market diff market"), "No differences");
    std::fs::remove_file(desk.folder.path().join("market/dividends.csv")).unwrap();
    desk.refuses("market apply market -y", 3, "dividends.xls is an .xls");
}

const SERIES: &str =
    "series;future;last_trading_day;expiry_time;strikes;min_step;reference;ties;bounds
FAR;OIL-2;today+40;;70:90:2,5;;;;c=0:2 e=:
NEAR;OIL-1;16.03.2026;18:50;80 75;0,05;FAR;s=same a=3 b=33,3%;
OLD;OIL-1;2026-02-16;;80;;;;
";

#[tokio::test]
async fn series_open_with_their_assets_and_export_as_they_were_applied() {
    let desk = Desk::new();
    desk.write("market/series.csv", SERIES);
    let applied = desk.run("market apply market -y");
    has(
        &applied.err,
        "FAR series new: on OIL-2, until 2026-04-11, 9 strikes",
    );
    has(&applied.err, "passed over: OLD");
    assert_eq!((applied.code, desk.sequence()), (0, 1));
    desk.ok("market diff market --check");

    desk.ok("market export out");
    has(
        &desk.read("out/series.csv"),
        "NEAR,2026-03-16,18:50:00,OIL-1,75 80,0.05,,0,,FAR,s=same a=3 b=33.3%,",
    );
    has(&desk.read("out/series.csv"), "c=0:2 d=-300:300 e=:");
    desk.ok("market diff out --check");

    desk.edit("out/series.csv", "75 80,0.05", "80 85,0.1");
    let difference = desk.ok("market diff out");
    has(&difference, "NEAR strikes removed, added 75 85");
    has(&difference, "NEAR min_step 0.05 0.1");
    desk.ok("market apply out -y");
    desk.ok("market diff out --check");
}

#[tokio::test]
async fn one_wrong_series_refuses_the_whole_folder() {
    let desk = Desk::new();
    for (old, new, message) in [
        ("80 75", "80 x", "series.csv, line 3, column strikes"),
        (
            "80 75",
            "80 80",
            "series.csv, line 3, strikes = 80: is given twice",
        ),
        ("s=same", "z=same", "series.csv, line 3, column ties"),
        (
            "NEAR;",
            "FAR;",
            "series.csv, line 3, column series = FAR: is given twice",
        ),
        ("OIL-2", "OIL-9", "series.csv, line 2, future = OIL-9"),
        (
            "today+40",
            "today+60",
            "series FAR, last_trading_day = 2026-05-01",
        ),
    ] {
        desk.write("market/series.csv", SERIES.replace(old, new));
        desk.refuses("market apply market -y", 3, message);
    }
}
