//! `clearing rates` on files: the manual's worked examples, the forms that files come in, and the refusals.

use serde_json::{Value, json};

use crate::rates;

const RUSFAR: &str = "rusfar --books books.csv --trades trades.csv --volumes volumes.csv";
const KEY_RATE: &str =
    "key-rate --date 2026-04-10 --futures futures.csv --meetings meetings.csv --key-rate 15";
const EARLY_KEY_RATE: &str = "key-rate --date 2026-04-28 --futures futures.csv --meetings meetings.csv --key-rate-history key_rate.csv --ruonia-history ruonia.csv";
const FORECAST: &str = "forecast ruonia mosprime:3m kbd:5y gdp=1.5 --date 2026-04-10 --curve g_curve.csv --bonds bonds.csv --schedule schedule.csv";

fn answer(line: &str) -> Value {
    serde_json::from_str(&rates(&format!("{line} --json")).unwrap()).unwrap()
}

fn example(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/examples/rates/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// Runs `line` with `content` in place of the example file `name`.
fn with_file(line: &str, name: &str, content: impl AsRef<[u8]>) -> Result<String, (i32, String)> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, content).unwrap();
    let words = line.split_whitespace().map(|word| {
        if word == name {
            path.to_str().unwrap()
        } else {
            word
        }
    });
    crate::clearing(["rates"].into_iter().chain(words))
}

#[track_caller]
fn assert_near(value: &Value, expected: f64) {
    assert!(
        (value.as_f64().unwrap() - expected).abs() < 1e-9,
        "{value} is not {expected}"
    );
}

#[test]
fn the_worked_fixing_agrees_with_arithmetic_by_hand() {
    let fixing = &answer(RUSFAR)[0]["calculation"];
    let orders = (1800.0 * (14.875 + 15.075) / 2.0 + 1200.0 * 15.0) / 3000.0;
    assert_near(&fixing["orders_rate"], orders);
    assert_near(&fixing["rate"], 0.6 * orders + 0.4 * 15.03);
    assert_eq!(
        [
            &fixing["fixing"],
            &fixing["snapshot_count"],
            &fixing["two_sided_count"]
        ],
        [&json!("15.00"), &json!(3600), &json!(3000)]
    );
}

#[test]
fn a_book_counts_from_the_first_snapshot_that_can_see_it() {
    let books = "tenor,time,side,rate,volume\n\
        1W,11:30:10.5,bid,10,1\n1W,11:30:10.5,ask,10,1\n1W,11:30:21,,,\n\
        3M,12:30:00,bid,12,1\n3M,12:30:00,ask,12,1\n3M,12:30:00.1,bid,1,1\n";
    for (tenor, expected) in [
        ("1W", "1W,10.00,10,10,,0,1000000000,0,3590,10,1,no"),
        ("3M", "3M,12.00,12,12,,0,1000000000,0,1,1,1,no"),
    ] {
        let line = format!("rusfar --books books.csv --typical-volume 0 --csv --tenor {tenor}");
        assert_eq!(
            with_file(&line, "books.csv", books).unwrap().lines().nth(1),
            Some(expected)
        );
    }
}

#[test]
fn the_probabilities_are_a_table_of_meetings_against_rates() {
    let text = rates(KEY_RATE).unwrap();
    let lines: Vec<_> = text
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert!(lines.contains(&"2026-04-24 40.0 60.0".to_owned()), "{text}");
    assert!(text.ends_with(
        "Stops at the meeting of 2026-10-23: the future of 2026-11 has no two-sided quote.\n"
    ));
    let early = answer(EARLY_KEY_RATE);
    assert_eq!(
        [
            &early["key_rate"],
            &early["liquidity_factor"]["history_days"]
        ],
        [&json!("14.75"), &json!(21)]
    );
}

#[test]
fn two_meetings_that_share_a_future_stop_only_the_later_part() {
    let meetings = "date\n2026-04-24\n2026-06-05\n2026-07-24\n2026-08-03\n2026-09-11\n";
    let (text, whole) = (
        with_file(KEY_RATE, "meetings.csv", meetings).unwrap(),
        answer(KEY_RATE),
    );
    let stop = "Stops at the meeting of 2026-08-03: the future of 2026-08 is also that of the meeting of 2026-07-24.\n";
    assert!(text.ends_with(stop), "{text}");
    let part = with_file(&format!("{KEY_RATE} --json"), "meetings.csv", meetings).unwrap();
    let part: Value = serde_json::from_str(&part).unwrap();
    assert_eq!(
        part["meetings"].as_array().unwrap(),
        &whole["meetings"].as_array().unwrap()[..3]
    );
}

#[test]
fn the_curve_prints_a_date_and_yields_for_each_day() {
    let days = answer("g-curve g_curve.csv --years 0.25,1,5");
    assert_eq!(days.as_array().unwrap().len(), 3);
    assert_eq!(
        days[2].as_object().unwrap().keys().collect::<Vec<_>>(),
        ["date", "yields"]
    );
    let forecast = answer(FORECAST);
    assert_eq!(forecast["forecasts"][2]["value"], days[2]["yields"][2]);
    assert_near(
        &forecast["life_years"],
        (365.0 + 731.0 + 1096.0) / 3.0 / 365.0,
    );
    assert_eq!(
        [
            &forecast["funding_margin"]["margin"],
            &forecast["forecasts"][3]["source"]
        ],
        ["0.62", "expert"]
    );
}

/// A clean comma-separated file, as a spreadsheet in a Russian locale might save it after some editing.
fn as_people_save_it(clean: &str) -> Vec<u8> {
    let cell = |cell: &str| match cell.parse::<jiff::civil::Date>() {
        Ok(date) if cell.contains('-') => date.strftime("%d.%m.%Y").to_string(),
        _ => cell
            .replace('.', ",")
            .replace("000000000", " 000 000 000")
            .to_uppercase(),
    };
    let mut rows: Vec<_> = clean
        .lines()
        .map(|line| line.rsplit(',').map(cell).collect::<Vec<_>>().join(";") + ";примечание")
        .collect();
    rows[1..].reverse();
    encoding_rs::WINDOWS_1251
        .encode(&format!("Выгрузка\r\n\r\n{}\r\n\r\n", rows.join("\r\n")))
        .0
        .into_owned()
}

#[test]
fn every_file_gives_the_same_result_as_people_save_it() {
    for line in [RUSFAR, EARLY_KEY_RATE, FORECAST] {
        let line = format!("{line} --json");
        let expected = rates(&line);
        for name in line
            .split(' ')
            .filter(|word| word.ends_with(".csv") && *word != "g_curve.csv")
        {
            let utf16: Vec<u8> = format!("\u{feff}{}", example(name).replace(',', "\t"))
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect();
            assert_eq!(
                with_file(&line, name, as_people_save_it(&example(name))),
                expected,
                "{name}"
            );
            assert_eq!(with_file(&line, name, utf16), expected, "{name} in UTF-16");
        }
    }
    let months = example("futures.csv")
        .replace("2026-04", "04.2026")
        .replace("2026-05", "01.05.2026")
        .replace("2026-06", "июн.26")
        .replace("2026-08", "Aug 2026");
    assert_eq!(with_file(KEY_RATE, "futures.csv", months), rates(KEY_RATE));
    let stamped = example("trades.csv").replace("\n1", "\n10.04.2026 1");
    assert_eq!(with_file(RUSFAR, "trades.csv", &stamped), rates(RUSFAR));
    let two_days = with_file(RUSFAR, "trades.csv", stamped.replacen("10.04", "09.04", 1));
    assert!(two_days.unwrap_err().1.contains("a fixing is of one day"));
}

#[test]
fn a_wrong_file_is_refused_with_its_line_column_and_value() {
    for (line, name, from, to, expected) in [
        (
            RUSFAR,
            "trades.csv",
            ",1000000000",
            ",-1000000000",
            "trades.csv, line 3, column volume = -1000000000: must be positive",
        ),
        (
            RUSFAR,
            "books.csv",
            "12:00:01,ask",
            "12:00:01,both",
            "line 7, column side = both: must be bid or ask",
        ),
        (
            RUSFAR,
            "volumes.csv",
            "2026-03-20",
            "2026-04-20",
            "line 5, column date = 2026-04-20: must be in the quarter from 2026-01-01",
        ),
        (
            RUSFAR,
            "volumes.csv",
            "2026-01-13",
            "2026-01-12",
            "is also on line 2, with other values",
        ),
        (
            KEY_RATE,
            "futures.csv",
            "2026-05,85.53,85.57\n",
            "",
            "futures = 2026-05: has no two-sided quote",
        ),
        (
            KEY_RATE,
            "meetings.csv",
            &*example("meetings.csv"),
            "date\n05/06/2026\n",
            "05/06/2026: could have the day or the month first",
        ),
        (
            FORECAST,
            "bonds.csv",
            "290",
            "260",
            "is empty: none of its bonds has a price",
        ),
        (
            FORECAST,
            "bonds.csv",
            "1016",
            "101.6",
            "line 3, column price = 101.6: must be from 200 to 10000 roubles",
        ),
        (
            FORECAST,
            "g_curve.csv",
            "10.04.2026",
            "13.04.2026",
            "the nearest that it has: 2026-04-09 and 2026-04-13",
        ),
        (
            FORECAST,
            "g_curve.csv",
            ";1,9;",
            ";0;",
            "line 6, column t1 = 0: must be positive",
        ),
    ] {
        let (code, message) = with_file(line, name, example(name).replace(from, to)).unwrap_err();
        assert!(code == 3 && message.contains(expected), "{message}");
    }
    assert!(
        rates("g-curve g_curve.csv --years 1,0")
            .unwrap_err()
            .1
            .contains("must be above 0")
    );
    assert!(
        rates(&FORECAST.replace("3m", "0d"))
            .unwrap_err()
            .1
            .contains("tenor = 0d: must be above zero for mosprime")
    );
}
