//! Curves as tables and reports, the same from a file as from a server.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use crate::cli::Failure;
use crate::cli::output::{TextTable, printable, write_facts};
use crate::cli::view::words;
use crate::proto::v1::{self, ArbitrageKind, LeftOutReason};
use crate::wire::volatility::describe_outcome;

const SUMMARY: [&str; 12] = [
    "series",
    "atm",
    "s",
    "a",
    "b",
    "c",
    "d",
    "e",
    "criterion",
    "inside",
    "two_sided",
    "outcome",
];

/// A number for people, or with every digit for programs.
pub(super) fn number(value: impl Into<Option<f64>>, decimals: usize, is_exact: bool) -> String {
    match value.into() {
        None => String::new(),
        Some(value) if is_exact => value.to_string(),
        Some(value) => format!("{value:.decimals$}"),
    }
}

/// Decimals that show a millionth of the forward or the price scale.
pub(in crate::cli) fn price_decimals(unit: f64) -> usize {
    (6.0 - unit.abs().log10().floor()).clamp(2.0, 12.0) as usize
}

/// One line for each curve.
pub(in crate::cli) fn summary_table(curves: &[v1::Curve], is_exact: bool) -> TextTable {
    let mut table = TextTable::new(SUMMARY);
    for curve in curves {
        let report = curve.report.as_ref();
        let count = |pick: fn(&v1::FitReport) -> u32| {
            report
                .map(|report| pick(report).to_string())
                .unwrap_or_default()
        };
        let mut cells = vec![
            curve.series.clone(),
            number(curve.at_the_money_volatility, 2, is_exact),
        ];
        cells.extend(parameter_cells(curve.parameters, is_exact));
        cells.push(number(
            report.and_then(|report| report.criterion),
            6,
            is_exact,
        ));
        cells.extend([
            count(|report| report.inside_count),
            count(|report| report.two_sided_count),
        ]);
        cells.push(describe_outcome(curve.outcome()).to_owned());
        table.row(cells);
    }
    table
}

pub(super) fn parameter_cells(
    parameters: Option<v1::CurveParameters>,
    is_exact: bool,
) -> [String; 6] {
    let cells = |v1::CurveParameters { s, a, b, c, d, e }| {
        [(s, 4), (a, 2), (b, 2), (c, 4), (d, 2), (e, 4)]
            .map(|(value, decimals)| number(value, decimals, is_exact))
    };
    parameters.map(cells).unwrap_or_default()
}

/// One line for each strike.
pub(super) fn strikes_table(curve: &v1::Curve, is_exact: bool) -> TextTable {
    let mut table = TextTable::new([
        "strike",
        "bid_volatility",
        "volatility",
        "ask_volatility",
        "call_price",
        "put_price",
        "call_delta",
        "put_delta",
    ]);
    let unit = curve.price_scale.as_ref().unwrap_or(&curve.forward);
    let decimals = unit.parse().map_or(2, price_decimals);
    for values in &curve.strikes {
        let volatilities = [
            values.bid_volatility,
            Some(values.volatility),
            values.ask_volatility,
        ]
        .map(|value| number(value, 2, is_exact));
        let prices =
            [values.call_price, values.put_price].map(|value| number(value, decimals, is_exact));
        let deltas = [values.call_delta, values.put_delta].map(|value| number(value, 4, is_exact));
        table.row(
            [values.strike.clone()]
                .into_iter()
                .chain(volatilities)
                .chain(prices)
                .chain(deltas),
        );
    }
    table
}

/// A curve's report, and then its strikes. `other_facts` is what only a server or a file says of the series.
pub(in crate::cli) fn write_curve(
    out: &mut dyn Write,
    curve: &v1::Curve,
    other_facts: Vec<(&'static str, String)>,
) -> io::Result<()> {
    let mut facts = vec![("series", curve.series.clone())];
    facts.extend(other_facts);
    facts.extend(model_fact(curve.price_scale.as_deref()));
    facts.extend([
        ("forward", curve.forward.clone()),
        ("days left", days(curve.years)),
        ("outcome", describe_outcome(curve.outcome()).to_owned()),
        ("parameters", describe_parameters(curve.parameters)),
    ]);
    facts.extend(curve.report.iter().flat_map(report_facts));
    write_facts(out, &facts)?;
    if curve.strikes.is_empty() {
        return Ok(());
    }
    writeln!(out)?;
    strikes_table(curve, false).write(out)
}

pub(in crate::cli) fn write_picture(path: &Path, svg: &str) -> Result<(), Failure> {
    fs::write(path, svg).map_err(|error| {
        Failure::Other(format!(
            "cannot write {}: {error}",
            printable(&path.to_string_lossy())
        ))
    })
}

pub(super) fn days(years: f64) -> String {
    format!("{:.3}", years * 365.0)
}

pub(super) fn describe_parameters(parameters: Option<v1::CurveParameters>) -> String {
    let [s, a, b, c, d, e] = parameter_cells(parameters, false);
    parameters.map_or("none".to_owned(), |_| {
        format!("s {s}  a {a}  b {b}  c {c}  d {d}  e {e}")
    })
}

/// Black's model goes without saying.
pub(super) fn model_fact(price_scale: Option<&str>) -> Option<(&'static str, String)> {
    Some((
        "model",
        format!("Bachelier's, in percent of {}", price_scale?),
    ))
}

pub(super) fn monotone_fact(is_monotone: bool) -> (&'static str, String) {
    (
        "monotone",
        if is_monotone { "yes" } else { "NO" }.to_owned(),
    )
}

fn report_facts(report: &v1::FitReport) -> Vec<(&'static str, String)> {
    let mut facts = Vec::new();
    if let Some(criterion) = report.criterion {
        let before = report
            .criterion_before
            .map(|before| format!(", from {before:.6}"))
            .unwrap_or_default();
        let kept = if report.previous_kept {
            "; the previous curve was kept"
        } else {
            ""
        };
        facts.push(("criterion", format!("{criterion:.6}{before}{kept}")));
        facts.push((
            "inside",
            format!(
                "{} of {} two-sided strikes; {} are quoted",
                report.inside_count, report.two_sided_count, report.quoted_count
            ),
        ));
        facts.push(monotone_fact(report.monotone));
    }
    let misses = report
        .worst_misses
        .iter()
        .map(|miss| format!("{} by {:.2}", miss.strike, miss.points));
    for (label, entries) in [
        ("worst misses", misses.collect()),
        ("binding limits", report.binding_limits.clone()),
        ("binding strikes", report.binding_strikes.clone()),
    ] {
        facts.extend((!entries.is_empty()).then(|| (label, entries.join(", "))));
    }
    facts.extend(left_out_facts(&report.left_out));
    facts.extend(
        report
            .arbitrage
            .iter()
            .map(|warning| ("arbitrage", describe_arbitrage(warning))),
    );
    facts
}

fn left_out_facts(quotes: &[v1::LeftOutQuote]) -> impl Iterator<Item = (&'static str, String)> {
    const EXAMPLES: usize = 3;
    let reasons = [
        (LeftOutReason::BelowIntrinsic, "below intrinsic value"),
        (LeftOutReason::NoTimeValue, "with no time value"),
        (
            LeftOutReason::AboveMaximum,
            "at or above the most that the option can be worth",
        ),
    ];
    reasons.into_iter().filter_map(|(reason, why)| {
        let describe = |quote: &v1::LeftOutQuote| {
            let side = words(quote.side());
            format!("{} {side} {}", quote.strike, quote.price)
        };
        let mut found: Vec<_> = quotes
            .iter()
            .filter(|quote| quote.reason() == reason)
            .map(describe)
            .collect();
        let count = found.len();
        found.truncate(EXAMPLES);
        let more = if count > EXAMPLES { ", …" } else { "" };
        (count > 0).then(|| {
            (
                "left out",
                format!("{count} {why}: {}{more}", found.join(", ")),
            )
        })
    })
}

pub(in crate::cli) fn describe_arbitrage(warning: &v1::ArbitrageWarning) -> String {
    let kind = match warning.kind() {
        ArbitrageKind::Calendar => format!("calendar, against {},", warning.other_series()),
        _ => "butterfly".to_owned(),
    };
    format!(
        "{kind} at {} of the strikes; most at {}, where it gains {:.2e}",
        warning.strike_count, warning.worst_strike, warning.gain
    )
}
