//! `clearing backtest`: tests a margin rate on daily prices, with no server.

use std::path::PathBuf;

use rust_decimal::Decimal;
use serde_json::{Value, json};

use super::Failure;
use super::curves::view::write_picture;
use super::output::{Format, TextTable};
use super::view::{count, remark, say};
use crate::backtest::{Flaw, FlawKind, Observation, Rate, Rates, Shortfall, Swing, Verdict};
use crate::files::backtest::{Series, read_prices, read_rates};
use crate::files::table::Hints;
use crate::market::limits::{MAX_BACKTEST_DAYS, MAX_PLOTTED_CHARTS};
use crate::market::{Fault, parse_decimal};
use crate::plot;

/// Flaws of one series that a person is shown.
const SHOWN_FLAWS: usize = 20;

const EXAMPLES: &str = "\
Examples:
  clearing backtest examples/replay/history.csv --margin-rate 0.06 --days 2
  clearing backtest history.csv --margin-rates rates.csv --series OIL --plot moves.svg";

const CAVEAT: &str = "\
Shortfalls are shares of the day's price. Likelihood is that of so many breaches or more, were the
coverage 99% and days independent. Overlapping windows cluster breaches, which makes it too low.
This tests one contract at a time, not accounts.";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(group = clap::ArgGroup::new("rates").required(true))]
pub(super) struct Arguments {
    /// A table with the columns date, price and optionally series, or with a column for each series; - for standard input
    file: PathBuf,
    /// The rate to test, as 0.06 or 6%
    #[arg(long, value_name = "R", value_parser = parse_rate, group = "rates")]
    margin_rate: Option<Rate>,
    /// A table with the columns date, margin_rate and optionally series; each rate holds until the next
    #[arg(long, value_name = "FILE", group = "rates")]
    margin_rates: Option<PathBuf>,
    /// How many of the following prices the margin must cover
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u16).range(1..=MAX_BACKTEST_DAYS as i64))]
    days: u16,
    /// Test only this series; may be repeated
    #[arg(long, value_name = "NAME")]
    series: Vec<String>,
    /// The column of prices [default: the settlement price, or else the close]
    #[arg(long, value_name = "NAME")]
    price_column: Option<String>,
    /// Draw each series' moves against the rate, in one SVG file
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    hints: Hints,
}

fn parse_rate(text: &str) -> Result<Rate, String> {
    let fraction = match text.strip_suffix('%') {
        Some(percent) => parse_decimal(percent).map(|percent| percent / Decimal::ONE_HUNDRED),
        None => parse_decimal(text),
    };
    fraction.and_then(Rate::new).map_err(|fault| fault.rule)
}

/// One series and its results.
struct Tested {
    series: Series,
    days: Vec<Observation>,
    whole: Verdict,
    years: Vec<(i16, Verdict)>,
    /// For a table of rates alone.
    swing: Option<Swing>,
}

pub(super) fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (hints, window) = (&arguments.hints, usize::from(arguments.days));
    let (column, wanted) = (arguments.price_column.as_deref(), &arguments.series);
    let all = read_prices(&arguments.file, hints, column, wanted)?;
    let is_absent = |name: &&String| all.iter().all(|series| series.name != **name);
    if let Some(name) = wanted.iter().find(is_absent) {
        return Err(Fault::not_found("--series", name, "is not in the file").into());
    }
    if arguments.plot.is_some() {
        Fault::check_limit("series to plot", all.len(), MAX_PLOTTED_CHARTS)?;
    }
    let table = arguments.margin_rates.as_ref();
    let table = table.map(|path| read_rates(path, hints)).transpose()?;
    if let Some(table) = table.as_ref().filter(|_| wanted.is_empty()) {
        for name in table.keys().flatten().filter(is_absent) {
            remark(format!("warning: {name} has rates but no prices"));
        }
    }

    let mut tested = Vec::new();
    for series in all {
        let dated = table.as_ref().and_then(|table| {
            let own = table.get(&Some(series.name.clone()));
            Some(Rates::Dated(own.or(table.get(&None))?.clone()))
        });
        let rates = arguments.margin_rate.map(Rates::Fixed).or(dated);
        let rule = "has no rate in --margin-rates; choose others with --series";
        let rates = rates.ok_or_else(|| Fault::not_found("series", &series.name, rule))?;
        let days = series.history.test(&rates, window);
        warn(&series, &days, window);
        tested.push(Tested {
            whole: Verdict::of(&days),
            years: Verdict::by_year(&days).collect(),
            swing: table.as_ref().and_then(|_| Swing::of(&days)),
            series,
            days,
        });
    }
    if tested.iter().all(|each| each.days.is_empty()) {
        let rule = format!(
            "has no day with a rate and {} after it",
            count(window, "price")
        );
        return Err(Fault::invalid(arguments.file.to_string_lossy(), "", rule).into());
    }
    if let Some(path) = &arguments.plot {
        let charts = tested.iter().map(|each| (&*each.series.name, &*each.days));
        write_picture(path, &plot::moves(charts, window))?;
    }
    print(arguments.format, &tested, window)
}

fn warn(series: &Series, days: &[Observation], window: usize) {
    let warn = |text: String| remark(format!("warning: {}: {text}", series.name));
    let flaws = series.history.flaws();
    for flaw in flaws.iter().take(SHOWN_FLAWS) {
        warn(format!("{} {}", flaw.date, describe(flaw).1));
    }
    if flaws.len() > SHOWN_FLAWS {
        warn(format!(
            "and {} more, which --json lists",
            flaws.len() - SHOWN_FLAWS
        ));
    }
    match series.history.testable_days(window) {
        0 => warn("has too few prices to test".to_owned()),
        testable if testable > days.len() => {
            let left_out = count(testable - days.len(), "day");
            warn(format!("{left_out} before the first rate went untested"));
        }
        _ => {}
    }
    if let Some(day) = days.iter().find(|day| day.rate.to_f64() >= 1.0) {
        let rate = day.rate.to_f64();
        warn(format!(
            "a rate of {rate} is {}; for percent, write {rate}%",
            percent(rate)
        ));
    }
}

/// A flaw's code, and its words, which follow its date.
fn describe(flaw: &Flaw) -> (&'static str, String) {
    let jump =
        |share: f64, like| format!("jumps by {:+.1}%, which looks like {like}", 100.0 * share);
    match flaw.kind {
        FlawKind::NoPrice => ("no_price", "has no price, and is left out".into()),
        FlawKind::ZeroPrice => (
            "zero_price",
            "has a price of zero, from which any move is a breach".into(),
        ),
        FlawKind::Repeated { differs: false } => {
            ("repeated_date", "is repeated, and counts once".into())
        }
        FlawKind::Repeated { differs: true } => (
            "repeated_date",
            "is repeated with another price; the last row counts".into(),
        ),
        FlawKind::Gap { days } => ("gap", format!("ends a gap of {days} days")),
        FlawKind::Roll { share } => ("roll", jump(share, "a roll to the next contract")),
        FlawKind::Split { share } => ("split", jump(share, "a split")),
    }
}

fn print(format: Format, tested: &[Tested], window: usize) -> Result<(), Failure> {
    let header = [
        "series",
        "period",
        "observations",
        "breaches",
        "up",
        "down",
        "coverage",
        "worst_shortfall",
        "worst_date",
        "mean_shortfall",
        "likelihood",
        "least_rate",
    ];
    let mut table = TextTable::new(header.map(|name| match format.csv {
        true => name.to_owned(),
        false => name.replace('_', " "),
    }));
    for each in tested {
        table.row(cells(&each.series.name, "all", &each.whole, format.csv));
    }
    for each in tested
        .iter()
        .filter(|each| format.csv || each.years.len() > 1)
    {
        if !format.csv {
            table.row([""]);
        }
        for (year, verdict) in &each.years {
            table.row(cells(
                &each.series.name,
                &year.to_string(),
                verdict,
                format.csv,
            ));
        }
    }
    let objects: Vec<_> = tested.iter().map(|each| object(each, window)).collect();
    Ok(format.print_with(&objects, &table, |out| {
        table.write(out)?;
        writeln!(out)?;
        for Tested { series, swing, .. } in tested {
            let Some(swing) = swing else { continue };
            let rise = swing
                .largest_rise
                .map_or("it never rose".to_owned(), |(date, share)| {
                    format!(
                        "its largest rise was by {} of itself, on {date}",
                        percent(share)
                    )
                });
            let (name, ratio) = (&series.name, swing.peak_to_trough);
            say(
                out,
                format!("{name}: the rate's peak was {ratio:.2} times its trough; {rise}."),
            )?;
        }
        let (Series { name, column, .. }, horizon) = (&tested[0].series, count(window, "day"));
        let source = if name == column {
            "each series' own column".to_owned()
        } else {
            format!("the column {column}")
        };
        say(
            out,
            format!("Moves over {horizon}, on prices from {source}."),
        )?;
        writeln!(out, "{CAVEAT}")
    })?)
}

fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

/// Shares are percentages for people, and fractions in full for programs.
fn cells(series: &str, period: &str, verdict: &Verdict, in_full: bool) -> [String; 12] {
    let show = |share: Option<f64>| match share {
        Some(share) if in_full => share.to_string(),
        Some(share) => percent(share),
        None => String::new(),
    };
    // Rounded up for people too, so that the rate that they see meets the target.
    let round_up = |rate: f64| {
        if in_full {
            rate
        } else {
            (rate * 1e4 - 1e-6).ceil().abs() / 1e4
        }
    };
    let (breaches, worst) = (verdict.breaches.len(), verdict.worst_shortfall());
    [
        series.to_owned(),
        period.to_owned(),
        verdict.observations.to_string(),
        breaches.to_string(),
        verdict.breaches_up().to_string(),
        (breaches - verdict.breaches_up()).to_string(),
        show(verdict.coverage()),
        show(worst.map(|worst| worst.share)),
        worst
            .map(|worst| worst.date.to_string())
            .unwrap_or_default(),
        show(verdict.mean_shortfall()),
        show(Some(verdict.likelihood())),
        show(verdict.least_rate.map(round_up)),
    ]
}

fn object(tested: &Tested, window: usize) -> Value {
    let Tested { series, whole, .. } = tested;
    let head = json!({"series": series.name, "price_column": series.column, "days": window});
    let mut object = with_verdict(head, whole);
    let years = tested.years.iter();
    object["years"] = years
        .map(|(year, verdict)| with_verdict(json!({"year": year}), verdict))
        .collect();
    object["shortfalls"] = whole.breaches.iter().map(shortfall).collect();
    object["peak_to_trough"] = json!(tested.swing.map(|swing| swing.peak_to_trough));
    let rise = tested.swing.and_then(|swing| swing.largest_rise);
    object["largest_rise"] = json!(rise.map(|(date, share)| json!({"date": date, "share": share})));
    let flaw = |flaw| {
        let (kind, text) = describe(flaw);
        json!({"date": flaw.date, "kind": kind, "text": text})
    };
    object["flaws"] = series.history.flaws().iter().map(flaw).collect();
    object
}

fn with_verdict(mut object: Value, verdict: &Verdict) -> Value {
    object["observations"] = json!(verdict.observations);
    object["breaches"] = json!(verdict.breaches.len());
    object["breaches_up"] = json!(verdict.breaches_up());
    object["breaches_down"] = json!(verdict.breaches.len() - verdict.breaches_up());
    object["coverage"] = json!(verdict.coverage());
    object["worst_shortfall"] = json!(verdict.worst_shortfall().map(shortfall));
    object["mean_shortfall"] = json!(verdict.mean_shortfall());
    object["likelihood"] = json!(verdict.likelihood());
    object["least_rate"] = json!(verdict.least_rate);
    object
}

fn shortfall(breach: &Shortfall) -> Value {
    json!({
        "date": breach.date,
        "direction": if breach.is_up { "up" } else { "down" },
        "amount": breach.amount.to_string(),
        "share": breach.share,
    })
}
