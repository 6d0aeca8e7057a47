//! `clearing fit --date`, on chains in the shapes that they are downloaded in.

use std::fmt::Write;

use clearing_engine::vol::Model;
use serde_json::{Value, json};

use crate::command::{clearing, file, json_of, path};

const DATE: &str = "2027-01-19";
const RATE: f64 = 0.08;

/// One strike of one expiry, in the forms that files write it in.
struct Strike {
    expiry: jiff::civil::Date,
    strike: u32,
    /// The call's bid and ask, and the put's.
    prices: [String; 4],
}

impl Strike {
    fn symbol(&self, root: &str, right: char) -> String {
        format!(
            "{root}{}{right}{:08}",
            self.expiry.strftime("%y%m%d"),
            1000 * self.strike
        )
    }
}

/// A share at 100 with flat volatilities 73 and 146 days out, and discounted prices.
fn write(header: &str, volatilities: [f64; 2], line: impl Fn(&Strike) -> String) -> String {
    let mut text = format!("{header}\n");
    for (days, volatility) in [73, 146].into_iter().zip(volatilities) {
        let years = f64::from(days) / 365.0;
        let discount = (-RATE * years).exp();
        for strike in (80..=120).step_by(5) {
            let value = Model::Black.value(100.0 / discount, strike.into(), volatility, years);
            let [call, put] = [value.call_price, value.put_price].map(|price| price * discount);
            let strike = Strike {
                expiry: DATE.parse::<jiff::civil::Date>().unwrap() + jiff::Span::new().days(days),
                strike,
                prices: [call - 0.02, call + 0.02, put - 0.02, put + 0.02]
                    .map(|price| format!("{price:.5}")),
            };
            writeln!(text, "{}", line(&strike)).unwrap();
        }
    }
    text
}

fn list(volatilities: [f64; 2]) -> String {
    write(
        "expiration,type,strike,bid,ask",
        volatilities,
        |Strike {
             expiry,
             strike,
             prices,
         }| {
            format!(
                "{expiry},put,{strike},{}\n{expiry},C,{strike},{}",
                prices[2..].join(","),
                prices[..2].join(",")
            )
        },
    )
}

fn fit(text: &str) -> Value {
    json_of(&["fit", path(&file(text)), "--date", DATE])
}

fn remarks(text: &str, options: &[&str]) -> (Option<i32>, String) {
    let output = clearing(&[&["fit", path(&file(text))], options].concat());
    (
        output.status.code(),
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn parity_gives_back_the_forward_the_discount_and_the_volatility() {
    let fitted = fit(&list([40.0, 35.0]));
    for (series, name, years, volatility) in [
        (&fitted[0], "2027-04-02", 0.2, 40.0),
        (&fitted[1], "2027-06-14", 0.4, 35.0),
    ] {
        let near =
            |value: &Value, expected: f64| (value.as_f64().unwrap() / expected - 1.0).abs() < 1e-4;
        assert_eq!(
            (&series["series"], &series["years"], &series["inside"]),
            (&json!(name), &json!(years), &json!(9))
        );
        assert!(
            near(&series["forward"], 100.0 * (RATE * years).exp()),
            "{series}"
        );
        assert!(
            near(&series["discount"], (-RATE * years).exp())
                && near(&series["params"]["a"], volatility),
            "{series}"
        );
        assert_eq!(series["warnings"], json!([]));
    }
    let (_, said) = remarks(&list([40.0, 35.0]), &["--date", DATE]);
    assert!(
        said.contains("calendar days from 2027-01-19") && said.contains("put-call parity"),
        "{said}"
    );
}

#[test]
fn every_layout_gives_the_same_curves() {
    let volatilities = [40.0, 35.0];
    let board = |row: &Strike| {
        let (call, put) = (row.prices[..2].join(","), row.prices[2..].join(","));
        let expiry = row.expiry.strftime("%a %b %d %Y");
        format!(
            "{expiry},{},{call},{},{},{put}",
            row.symbol("X", 'C'),
            row.strike,
            row.symbol("X", 'P')
        )
    };
    let by_symbol = |row: &Strike| {
        let line = |right, prices: &[String]| {
            format!(
                "{},{},{}",
                row.symbol("X", right),
                row.strike,
                prices.join(",")
            )
        };
        line('C', &row.prices[..2]) + "\n" + &line('P', &row.prices[2..])
    };
    let with_time = |row: &Strike| {
        format!(
            "{} 16:00:00-05:00,{},{}",
            row.expiry,
            row.strike,
            row.prices.join(",")
        )
    };
    let expected = fit(&list(volatilities));
    for text in [
        write(
            "\nX Corp,Last: 100\nExpiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
            volatilities,
            board,
        ),
        write(
            "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid.1,Ask.1",
            volatilities,
            board,
        ),
        write("contractSymbol,strike,bid,ask", volatilities, by_symbol),
        write(
            "expiry,strike,Call Bid,Call Ask,Put Bid,Put Ask",
            volatilities,
            with_time,
        ),
    ] {
        assert_eq!(fit(&text), expected, "{text}");
    }
}

#[test]
fn calendar_arbitrage_is_warned_of_within_one_underlying() {
    let fitted = fit(&list([40.0, 25.0]));
    let warning = &fitted[1]["arbitrage"][0];
    assert_eq!(
        (&warning["kind"], &warning["other_series"]),
        (&json!("calendar"), &json!("2027-04-02"))
    );
    let (code, said) = remarks(&list([40.0, 25.0]), &["--date", DATE]);
    assert!(
        code == Some(0) && said.contains("2027-06-14: arbitrage: calendar, against 2027-04-02"),
        "{said}"
    );

    let apart = fit(&write(
        "root,expiry,strike,call_bid,call_ask,put_bid,put_ask",
        [40.0, 25.0],
        |row| {
            format!(
                "M{},{},{},{}",
                row.expiry.month(),
                row.expiry,
                row.strike,
                row.prices.join(",")
            )
        },
    ));
    assert_eq!(
        (&apart[1]["series"], &apart[1]["warnings"]),
        (&json!("M6 2027-06-14"), &json!([]))
    );
}

#[test]
fn what_cannot_be_worked_out_is_refused_with_its_reason() {
    let good = list([40.0, 35.0]);
    let calls: String = good
        .split_inclusive('\n')
        .filter(|line| !line.contains("put"))
        .collect();
    let swapped = good.replace(",put,", ",call,").replace(",C,", ",P,");
    assert!(remarks(&good, &[]).1.contains("--date is required"));
    for (text, reason) in [
        (calls, "no strike has a bid and an ask for both"),
        (swapped, "are calls and puts swapped"),
        (
            good.clone() + "2027-04-02,C,80,1,2\n",
            "line 38, strike = 80: is given twice",
        ),
        (
            good.replace(",put,", ",future,"),
            "must be call, put, C or P",
        ),
        (good.replace("type", "sort"), "no column named type"),
        (
            good.replace("expiration", "month"),
            "no column named years or expiry",
        ),
    ] {
        let (code, said) = remarks(&text, &["--date", DATE]);
        assert!(code == Some(3) && said.contains(reason), "{said}");
    }
}
