//! Margins, their working and their changes, as people and programs read them.

use std::collections::BTreeMap;
use std::io::{self, Write};

use rust_decimal::Decimal;
use serde_json::Value;

use crate::cli::json;
use crate::cli::output::{Format, TextTable};
use crate::cli::view::{Clock, number, say, words};
use crate::proto::v1::{self, MarginCauseKind};
use crate::wire::margin::wording::{
    describe_binding, describe_fault, describe_levels, describe_price, describe_roubles,
    describe_scenario, describe_unit,
};

/// What stands in a table for people where a portfolio has no margin.
const FAILED: &str = "-";
/// What the working leans on most, for a reader who has not seen the manual.
const MARGIN_RATE: &str = "The margin rate is the move that margin must cover, for most assets as a share of the underlying's price: 100% of it is that whole move.";

fn describe_faults(faults: &[v1::Fault]) -> String {
    faults
        .iter()
        .map(describe_fault)
        .collect::<Vec<_>>()
        .join("; ")
}

/// The second sum less the first; empty if either is absent.
fn difference(from: &str, to: &str) -> String {
    let [from, to] = [from, to].map(|text| Decimal::from_str_exact(text).ok());
    from.zip(to)
        .map(|(from, to)| format!("{:.2}", to - from))
        .unwrap_or_default()
}

/// JSON is built only when it is asked for, since an answer may hold millions of portfolios.
fn json_if(format: Format, message: &impl prost::Message) -> Value {
    if format.json {
        json::of(message)
    } else {
        Value::Null
    }
}

pub(super) fn print_margins(
    format: Format,
    answer: &v1::CalculateMarginsResponse,
) -> io::Result<()> {
    let any =
        |has: fn(&v1::PortfolioMargin) -> bool| format.csv || answer.portfolios.iter().any(has);
    let has_what_if = any(|portfolio| portfolio.what_if_margin.is_some());
    let columns = [
        ("account", true),
        ("initial_margin", true),
        (
            "variation_margin",
            any(|portfolio| portfolio.variation_margin.is_some()),
        ),
        ("what_if_margin", has_what_if),
        ("change", has_what_if),
        ("faults", format.csv),
    ];
    let mut table = TextTable::new(
        columns
            .iter()
            .filter(|column| column.1)
            .map(|column| column.0),
    );
    for portfolio in answer.portfolios.iter().filter(|_| !format.json) {
        let cells = [
            &portfolio.account,
            portfolio
                .initial_margin
                .as_deref()
                .unwrap_or(if format.csv { "" } else { FAILED }),
            portfolio.variation_margin(),
            portfolio.what_if_margin(),
            &difference(portfolio.initial_margin(), portfolio.what_if_margin()),
            &describe_faults(&portfolio.faults),
        ];
        table.row(
            cells
                .into_iter()
                .zip(columns)
                .filter(|(_, column)| column.1)
                .map(|(cell, _)| cell),
        );
    }
    format.print_with(&json_if(format, answer), &table, |out| {
        table.write(out)?;
        for portfolio in &answer.portfolios {
            if let Some(working) = &portfolio.working {
                write_working(
                    out,
                    &format!("{} needs {}", portfolio.account, portfolio.initial_margin()),
                    working,
                )?;
            }
            if let Some(working) = &portfolio.what_if_working {
                write_working(
                    out,
                    &format!(
                        "{} would need {}",
                        portfolio.account,
                        portfolio.what_if_margin()
                    ),
                    working,
                )?;
            }
        }
        if any(|portfolio| portfolio.working.is_some()) {
            writeln!(out)?;
            say(out, MARGIN_RATE)?;
        }
        Ok(())
    })
}

fn write_working(
    out: &mut dyn Write,
    heading: &str,
    working: &v1::MarginWorking,
) -> io::Result<()> {
    writeln!(out)?;
    match working.offsets_saved.as_str() {
        "0.00" => say(out, format!("{heading}."))?,
        saved => say(out, format!("{heading}, after offsets saved {saved}."))?,
    }
    for unit in &working.units {
        let margin = describe_roubles(unit.margin);
        say(
            out,
            format!(
                "  {}: {margin}, set by {}",
                describe_unit(unit),
                describe_binding(unit)
            ),
        )?;
        let mut table = TextTable::new([
            "    future",
            "price",
            "loss",
            "alone",
            "margin rate",
            "scenario",
        ]);
        for future in &unit.futures {
            table.row([
                format!("    {}", future.future),
                describe_price(future.price),
                describe_roubles(future.loss),
                describe_roubles(future.margin_alone),
                describe_levels(future),
                describe_scenario(future),
            ]);
        }
        table.write(out)?;
    }
    for asset in split_assets(working) {
        say(
            out,
            format!(
                "  {asset}'s futures are margined apart: they offset only within its inter-month spread, and with offsets on."
            ),
        )?;
    }
    Ok(())
}

/// The assets whose futures fall into more than one unit.
fn split_assets(working: &v1::MarginWorking) -> impl Iterator<Item = &str> {
    let mut units = BTreeMap::<&str, usize>::new();
    for unit in &working.units {
        for futures in unit.futures.chunk_by(|one, other| one.asset == other.asset) {
            *units.entry(&futures[0].asset).or_default() += 1;
        }
    }
    units
        .into_iter()
        .filter_map(|(asset, units)| (units > 1).then_some(asset))
}

/// With no `clock` there is no server, and so no causes.
pub(super) fn print_changes(
    format: Format,
    answer: &v1::ExplainMarginChangeResponse,
    clock: Option<&Clock>,
) -> io::Result<()> {
    let columns = [
        "account",
        "earlier_margin",
        "initial_margin",
        "change",
        "asset",
        "part",
        "faults",
    ];
    let width = columns.len() - usize::from(!format.csv);
    let mut table = TextTable::new(&columns[..width]);
    for portfolio in &answer.portfolios {
        let (earlier, later) = (portfolio.earlier_margin(), portfolio.initial_margin());
        let (change, faults) = (
            difference(earlier, later),
            describe_faults(&portfolio.faults),
        );
        let later = if later.is_empty() && !format.csv {
            FAILED
        } else {
            later
        };
        let parts = portfolio
            .assets
            .iter()
            .map(|part| [&*part.asset, &*part.change]);
        let parts = parts.chain(portfolio.assets.is_empty().then_some(["", ""]));
        for (index, [asset, part]) in parts.enumerate() {
            let mut cells = [
                &portfolio.account,
                earlier,
                later,
                &change,
                asset,
                part,
                &faults,
            ];
            if index > 0 && !format.csv {
                cells[..4].fill("");
            }
            table.row(&cells[..width]);
        }
    }
    format.print_with(&json_if(format, answer), &table, |out| {
        table.write(out)?;
        let Some(clock) = clock.filter(|_| !answer.causes.is_empty()) else {
            return Ok(());
        };
        let mut causes = TextTable::new(["time", "asset", "cause", "margin_rate1", "by", "reason"]);
        for cause in &answer.causes {
            let rates = match cause.earlier_margin_rate.zip(cause.margin_rate) {
                Some((earlier, later)) if earlier != later => {
                    format!("{} to {}", number(earlier), number(later))
                }
                _ => cause.margin_rate.map(number).unwrap_or_default(),
            };
            causes.row([
                &clock.show(cause.time),
                &cause.asset,
                &describe_cause(cause),
                &rates,
                &cause.caller,
                &cause.reason,
            ]);
        }
        writeln!(out)?;
        causes.write(out)?;
        if answer.more_causes {
            say(
                out,
                "There were more causes than these; ask about a shorter time.",
            )?;
        }
        Ok(())
    })
}

fn describe_cause(cause: &v1::MarginCause) -> String {
    match (&cause.shift, cause.kind()) {
        (Some(shift), _) => {
            let spread = shift.spread.as_ref().map(|spread| format!(" of {spread}"));
            format!(
                "shift {}{}",
                words(shift.direction()),
                spread.unwrap_or_default()
            )
        }
        (None, MarginCauseKind::ReferenceData) if cause.asset.is_empty() => {
            "the market's parameters".to_owned()
        }
        (None, kind) => words(kind),
    }
}
