//! A backtest: each day's move against the margin rate.

use jiff::civil::Date;

use super::axis::Axis;
use super::chart::{self, BOTTOM, CURVE, LEFT, MISS, MUTED, RIGHT, TOP};
use crate::backtest::Observation;

/// A chart for each named series, whose moves are over `window` days.
pub(crate) fn moves<'a>(
    series: impl ExactSizeIterator<Item = (&'a str, &'a [Observation])>,
    window: usize,
) -> String {
    let charts = series.map(|(name, days)| {
        let breaches = days.iter().filter_map(Observation::shortfall).count();
        let facts = format!(
            "{window}-day moves · {breaches} of {} beyond the rate",
            days.len()
        );
        chart::heading(name, &facts) + &draw(days).unwrap_or_default()
    });
    chart::sheet("Moves against the margin rate", charts)
}

fn draw(days: &[Observation]) -> Option<String> {
    let ends = [days.first()?, days.last()?].map(|day| years(day.date));
    let across = Axis::covering(ends.into_iter(), [LEFT, RIGHT]);
    let heights = days
        .iter()
        .flat_map(|day| [day.share(), day.rate.to_f64(), -day.rate.to_f64()]);
    let heights = heights.filter(|share| share.is_finite());
    let up = Axis::covering(heights.map(|share| 100.0 * share), [BOTTOM, TOP]);
    let at =
        |day: &Observation, share: f64| (across.pixel(years(day.date)), up.pixel(100.0 * share));

    let mut svg = chart::frame((across.ticks_as(label), "date"), (up.ticks(), "%"));
    svg += &chart::legend(&[
        (0.0, "m-6 0h12", CURVE, "margin rate"),
        (104.0, "m0 -5v10", MUTED, "covered"),
        (186.0, "m0 -5v10", MISS, "breach"),
    ]);
    let (mut covered, mut breaches, zero) = (String::new(), String::new(), up.pixel(0.0));
    for day in days {
        let (x, y) = at(day, day.share());
        let bar = format!("M{x:.1} {zero:.1}V{y:.1}");
        if day.shortfall().is_none() {
            covered += &bar;
        } else {
            let (date, percent) = (day.date, 100.0 * day.share());
            breaches += &format!(r#"<path d="{bar}"><title>{date}: {percent:+.2}%</title></path>"#);
        }
    }
    svg += &format!(
        r#"<path d="{covered}" stroke="{MUTED}" opacity="0.6"/><g stroke="{MISS}">{breaches}</g>"#
    );
    for sign in [1.0, -1.0] {
        svg += &chart::steps(
            days.iter().map(|day| at(day, sign * day.rate.to_f64())),
            CURVE,
        );
    }
    Some(svg)
}

fn years(date: Date) -> f64 {
    f64::from(date.year()) + f64::from(date.day_of_year() - 1) / f64::from(date.days_in_year())
}

/// The year alone, where ticks are whole years apart.
fn label(years: f64, step: f64) -> String {
    let date = Date::new(years as i16, 1, 1).and_then(|first| {
        let day = years.fract() * f64::from(first.days_in_year());
        first.with().day_of_year(day as i16 + 1).build()
    });
    match date {
        Ok(date) if step < 1.0 => date.to_string(),
        _ => format!("{years:.0}"),
    }
}
