//! `clearing rates g-curve`, `funding-margin`, `average-life` and `forecast`.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;

use jiff::civil::Date;
use serde::Serialize;

use super::{decimal, figure, review, rule, warn};
use crate::cli::output::{Format, TextTable, write_facts};
use crate::cli::{Failure, json};
use crate::files::market::text::word;
use crate::files::rates::{RateFiles, Usual};
use crate::files::table::{Hints, parse_date};
use crate::market::{Fault, Faults, to_f64};
use crate::rates::{self, DEFAULT_BASKET, FundingMargin, GCurve, Variable, check_years};
use crate::wire::rates::forecast::{forecasts, write_average_life, write_funding_margin};

/// The terms at which the exchange publishes the curve.
const PUBLISHED_TERMS: &str = "0.25,0.5,0.75,1,2,3,5,7,10,15,20,30";

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  clearing rates g-curve params.csv --years 0.25,1,5 --json
  clearing rates g-curve params.csv --date 2026-04-10 --explain")]
pub(in crate::cli) struct CurveArguments {
    /// The exchange's parameters: tradedate, B1, B2, B3, T1, G1 to G9
    #[arg(value_name = "FILE", required = true)]
    pages: Vec<PathBuf>,
    /// The terms, with commas between
    #[arg(long, value_delimiter = ',', value_parser = years, default_value = PUBLISHED_TERMS, allow_negative_numbers = true)]
    years: Vec<f64>,
    /// One day [default: every day of the file]
    #[arg(long, value_parser = parse_date)]
    date: Option<Date>,
    /// Also show G(t), the continuously compounded yield in basis points
    #[arg(long)]
    explain: bool,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Example:\n  clearing rates funding-margin bonds.csv --basket 29006,29007,29011"
)]
pub(in crate::cli) struct MarginArguments {
    /// The bonds: code, coupon_spread (percent), price (roubles; empty with no active market), life_years
    #[arg(value_name = "FILE", required = true)]
    pages: Vec<PathBuf>,
    #[command(flatten)]
    basket: Basket,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

#[derive(Debug, clap::Args)]
struct Basket {
    /// The bonds to average, by code or issue number, with commas between
    #[arg(long, value_name = "BONDS", value_delimiter = ',', default_values = DEFAULT_BASKET)]
    basket: Vec<String>,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:\n  clearing rates average-life schedule.csv --date 2026-04-10")]
pub(in crate::cli) struct LifeArguments {
    /// The repayments: date, principal
    #[arg(value_name = "FILE", required = true)]
    pages: Vec<PathBuf>,
    /// The day of the valuation; only later repayments count
    #[arg(long, value_parser = parse_date)]
    date: Date,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Example:
  clearing rates forecast ruonia mosprime:3m kbd:5y gdp=1.5 \\
      --date 2026-04-10 --curve params.csv --bonds bonds.csv --schedule schedule.csv")]
#[command(group = clap::ArgGroup::new("life").args(["life_years", "schedule"]).required(true))]
pub(in crate::cli) struct ForecastArguments {
    /// RATE[:TENOR], such as ruonia or mosprime:3m; or NAME=VALUE for an expert's forecast
    ///
    /// The rates are ruonia, key-rate, repo, roisfix, mosprime, kbd and bond-yield. A tenor is like 14d, 2w, 3m or 5y.
    #[arg(value_name = "VARIABLE", required = true, value_parser = variable)]
    variables: Vec<Variable>,
    /// The day of the valuation
    #[arg(long, value_parser = parse_date)]
    date: Date,
    /// The exchange's G-curve parameters
    #[arg(long, value_name = "FILE", required = true)]
    curve: Vec<PathBuf>,
    /// The bonds behind the funding margin: code, coupon_spread, price, life_years
    #[arg(long, value_name = "FILE", required = true)]
    bonds: Vec<PathBuf>,
    #[command(flatten)]
    basket: Basket,
    /// The valued instrument's weighted average life
    #[arg(long, value_name = "YEARS", value_parser = years, allow_negative_numbers = true)]
    life_years: Option<f64>,
    /// Its repayments, instead of --life-years: date, principal
    #[arg(long, value_name = "FILE")]
    schedule: Vec<PathBuf>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

fn years(text: &str) -> Result<f64, String> {
    let years = text
        .trim()
        .parse()
        .map_err(|_| "must be a number of years, with a decimal point".to_owned())?;
    check_years("", years).map_err(rule)
}

fn variable(text: &str) -> Result<Variable, String> {
    if let Some((name, value)) = text.split_once('=') {
        return Ok(Variable::Expert(name.to_owned(), to_f64(decimal(value)?)));
    }
    let (rate, tenor) = text
        .split_once(':')
        .map_or((text, None), |(rate, tenor)| (rate, Some(tenor)));
    let read = || Variable::of_rate(rate.parse()?, tenor.map(str::parse).transpose()?);
    read().map_err(|fault| format!("the {} {}", fault.field, fault.rule))
}

#[derive(Serialize)]
struct DayOfYields {
    date: Date,
    yields: Vec<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    basis_points: Option<Vec<f64>>,
}

pub(super) fn g_curve(arguments: &CurveArguments) -> Result<(), Failure> {
    let CurveArguments {
        pages,
        years: terms,
        format,
        explain,
        ..
    } = arguments;
    let mut curves = RateFiles::new(&arguments.hints, warn).read_curves(pages)?;
    if let Some(date) = arguments.date {
        curves = [(date, curve_on(&curves, date)?)].into();
    }
    let of_day = |(date, curve): (Date, GCurve)| {
        let along = |read: fn(&GCurve, f64) -> Result<f64, Fault>| {
            terms
                .iter()
                .map(|&term| read(&curve, term))
                .collect::<Result<_, _>>()
        };
        Ok(DayOfYields {
            date,
            yields: along(GCurve::yield_at)?,
            basis_points: explain
                .then(|| along(GCurve::basis_points_at))
                .transpose()?,
        })
    };
    let days = curves
        .into_iter()
        .map(of_day)
        .collect::<Result<Vec<_>, Fault>>()?;

    let mut table = if *explain {
        TextTable::new(["date", "years", "basis_points", "yield"])
    } else {
        TextTable::new(
            ["date".to_owned()]
                .into_iter()
                .chain(terms.iter().map(|term| format!("{term}y"))),
        )
    };
    for day in days.iter().filter(|_| !format.json) {
        let Some(basis_points) = &day.basis_points else {
            table.row(
                [day.date.to_string()]
                    .into_iter()
                    .chain(day.yields.iter().map(|&value| figure(*format, value, 2))),
            );
            continue;
        };
        for ((term, &points), &value) in terms.iter().zip(basis_points).zip(&day.yields) {
            table.row([
                day.date.to_string(),
                term.to_string(),
                figure(*format, points, 4),
                figure(*format, value, 6),
            ]);
        }
    }
    Ok(format.print(&days, &table)?)
}

/// No other day stands in for one that is missing.
fn curve_on(curves: &BTreeMap<Date, GCurve>, date: Date) -> Result<GCurve, Fault> {
    curves.get(&date).copied().ok_or_else(|| {
        let nearest = curves
            .range(..date)
            .next_back()
            .into_iter()
            .chain(curves.range(date..).next());
        let nearest: Vec<_> = nearest.map(|(day, _)| day.to_string()).collect();
        Fault::not_found(
            "--date",
            date,
            format!(
                "has no curve in the file; the nearest that it has: {}",
                nearest.join(" and ")
            ),
        )
    })
}

pub(super) fn funding_margin(arguments: &MarginArguments) -> Result<(), Failure> {
    let margin = arguments
        .basket
        .margin(&arguments.pages, RateFiles::new(&arguments.hints, warn))?;
    let format = arguments.format;
    let mut table = TextTable::new(["bond", "yearly_premium", "margin", "note"]);
    for bond in &margin.bonds {
        let note = if bond.margin.is_some() {
            ""
        } else {
            "left out: no price"
        };
        table.row([
            &bond.code,
            &figure(format, bond.yearly_premium, 6),
            &figure(format, bond.margin, 6),
            note,
        ]);
    }
    let facts = [("Funding margin", describe_margin(&margin))];
    Ok(
        format.print_with(&json::of(&write_funding_margin(&margin)), &table, |out| {
            write_both(out, &facts, &table)
        })?,
    )
}

impl Basket {
    fn margin(&self, bonds: &[PathBuf], files: RateFiles) -> Result<FundingMargin, Faults> {
        let names: Vec<_> = self
            .basket
            .iter()
            .map(|name| name.trim())
            .filter(|name| !name.is_empty())
            .collect();
        rates::funding_margin(&files.read_bonds(bonds)?, &names)
    }
}

fn describe_margin(margin: &FundingMargin) -> String {
    let priced = margin
        .bonds
        .iter()
        .filter(|bond| bond.margin.is_some())
        .count();
    format!(
        "{}%, rounded from {:.6}, the mean of {priced} of the basket's {} bonds",
        margin.margin,
        margin.unrounded_margin,
        margin.bonds.len()
    )
}

pub(super) fn average_life(arguments: &LifeArguments) -> Result<(), Failure> {
    let life = rates::average_life(
        arguments.date,
        &RateFiles::new(&arguments.hints, warn).read_schedule(&arguments.pages)?,
    )?;
    let format = arguments.format;
    let mut table = TextTable::new(["date", "days", "share"]);
    for due in &life.repayments {
        table.row([
            due.date.to_string(),
            due.days.to_string(),
            figure(format, due.share, 6),
        ]);
    }
    let facts = [(
        "Weighted average life",
        format!("{:.6} years", life.life_years),
    )];
    Ok(
        format.print_with(&json::of(&write_average_life(&life)), &table, |out| {
            write_both(out, &facts, &table)
        })?,
    )
}

pub(super) fn forecast(arguments: &ForecastArguments) -> Result<(), Failure> {
    let ForecastArguments {
        date,
        format,
        hints,
        variables,
        ..
    } = arguments;
    let files = RateFiles::new(hints, warn);
    let curve = curve_on(&files.read_curves(&arguments.curve)?, *date)?;
    let margin = arguments.basket.margin(&arguments.bonds, files)?;
    let life_years = match arguments.life_years {
        Some(years) => {
            review("--life-years", years, Usual::LIFE_YEARS);
            years
        }
        None => rates::average_life(*date, &files.read_schedule(&arguments.schedule)?)?.life_years,
    };
    let answer = forecasts(curve, &margin, life_years, variables)?;
    let mut table = TextTable::new(["variable", "tenor", "forecast", "source", "tenor_yield"]);
    for (variable, forecast) in variables.iter().zip(&answer.forecasts) {
        let (name, tenor) = match variable {
            Variable::Rate(rate, tenor) => (rate.to_string(), tenor.to_string()),
            Variable::Expert(name, _) => (name.clone(), String::new()),
        };
        let source = word(forecast.source());
        table.row([
            name,
            tenor,
            figure(*format, forecast.value, 4),
            source,
            figure(*format, forecast.tenor_yield, 4),
        ]);
    }
    let facts = [
        ("Weighted average life", format!("{life_years:.6} years")),
        ("KBD at that life", format!("{:.4}%", answer.life_yield)),
        ("Funding margin", describe_margin(&margin)),
        (
            "Short rate",
            format!("{:.4}%, that yield less the margin", answer.short_rate),
        ),
        ("KBD at one day", format!("{:.4}%", answer.overnight_yield)),
    ];
    Ok(format.print_with(&json::of(&answer), &table, |out| {
        write_both(out, &facts, &table)
    })?)
}

fn write_both(out: &mut dyn Write, facts: &[(&str, String)], table: &TextTable) -> io::Result<()> {
    write_facts(out, facts)?;
    writeln!(out)?;
    table.write(out)
}
