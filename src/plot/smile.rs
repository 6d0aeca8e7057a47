//! A series' curve over its intervals of bid and ask volatility.

use super::axis::Axis;
use super::chart::{self, BOTTOM, CURVE, LEFT, MISS, MUTED, RIGHT, TOP, escape};
use crate::proto::v1::{Curve, StrikeValues};
use crate::vol::INSIDE_POINTS;
use crate::wire::volatility::{describe_outcome, read_curve};

/// Straight pieces that the curve is drawn with.
const SEGMENTS: u32 = 160;

/// One series as an SVG document.
pub(crate) fn smile(curve: &Curve) -> String {
    smiles(std::slice::from_ref(curve))
}

/// Several series in one SVG document, two to a row.
pub(crate) fn smiles(curves: &[Curve]) -> String {
    let draw = |curve| heading(curve) + &chart(curve).unwrap_or_default();
    chart::sheet("Volatility by strike", curves.iter().map(draw))
}

fn heading(curve: &Curve) -> String {
    let mut facts = format!(
        "F {} · {:.1} days · {}",
        curve.forward,
        curve.years * 365.0,
        describe_outcome(curve.outcome())
    );
    if let Some(report) = curve
        .report
        .as_ref()
        .filter(|report| report.two_sided_count > 0)
    {
        facts += &format!(
            " · {} of {} inside",
            report.inside_count, report.two_sided_count
        );
    }
    chart::heading(&curve.series, &facts)
}

/// Nothing, for a series with no curve.
fn chart(message: &Curve) -> Option<String> {
    let curve = read_curve(message, message.years)?;
    let strikes: Vec<(f64, &StrikeValues)> = message
        .strikes
        .iter()
        .filter_map(|values| Some((values.strike.parse().ok()?, values)))
        .collect();
    let (first, last) = (strikes.first()?.0, strikes.last()?.0);
    let across = Axis::covering([first, last].into_iter(), [LEFT, RIGHT]);
    let up = volatility_axis(&message.strikes);

    let mut svg = chart::frame((across.ticks(), "strike"), (up.ticks(), "%")) + &legend();
    if across.holds(curve.forward()) {
        let x = across.pixel(curve.forward());
        svg += &format!(
            r#"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="{MUTED}" stroke-dasharray="3 4"/><text x="{:.1}" y="{}">F</text>"#,
            x + 4.0,
            TOP + 12.0
        );
    }
    svg.extend(
        strikes
            .iter()
            .filter_map(|&(strike, values)| interval(across.pixel(strike), &up, values)),
    );
    let point = |index| {
        let strike = first + (last - first) * f64::from(index) / f64::from(SEGMENTS);
        format!(
            "{:.1},{:.1} ",
            across.pixel(strike),
            up.pixel(curve.volatility(strike))
        )
    };
    let points: String = (0..=SEGMENTS).map(point).collect();
    Some(
        svg + &format!(
            r#"<polyline points="{points}" fill="none" stroke="{CURVE}" stroke-width="2" stroke-linecap="round"/>"#
        ),
    )
}

/// Covers the curve and the quotes near it, so that a stray quote cannot flatten the picture.
fn volatility_axis(strikes: &[StrikeValues]) -> Axis {
    let curve = strikes.iter().map(|values| values.volatility);
    let reach = 1.5 * curve.clone().fold(0.0, f64::max);
    let quotes = strikes
        .iter()
        .flat_map(|values| [values.bid_volatility, values.ask_volatility])
        .flatten();
    Axis::covering(
        curve.chain(quotes.filter(|&volatility| volatility <= reach)),
        [BOTTOM, TOP],
    )
}

fn legend() -> String {
    chart::legend(&[
        (0.0, "m-6 0h12", CURVE, "curve"),
        (70.0, "m-2 -5h4m-2 0v10m-2 0h4", MUTED, "bid to ask"),
        (164.0, "m-3 3l3 -6l3 6", MUTED, "bid only"),
        (246.0, "m-3 -3l3 6l3 -6", MUTED, "ask only"),
        (330.0, "m-2 -5h4m-2 0v10m-2 0h4", MISS, "missed"),
    ])
}

/// A bar from bid to ask, or an arrowhead that points from the only side to where the curve should be.
fn interval(x: f64, up: &Axis, values: &StrikeValues) -> Option<String> {
    let (bid, ask) = (values.bid_volatility, values.ask_volatility);
    let path = match (bid.map(|bid| up.pixel(bid)), ask.map(|ask| up.pixel(ask))) {
        (Some(bid), Some(ask)) => format!("M{x:.1} {ask:.1}m-2 0h4m-2 0V{bid:.1}m-2 0h4"),
        (Some(bid), None) => format!("M{x:.1} {bid:.1}m-2.5 5l2.5 -5l2.5 5"),
        (None, Some(ask)) => format!("M{x:.1} {ask:.1}m-2.5 -5l2.5 5l2.5 -5"),
        (None, None) => return None,
    };
    let is_missed = bid.is_some_and(|bid| bid - values.volatility > INSIDE_POINTS)
        || ask.is_some_and(|ask| values.volatility - ask > INSIDE_POINTS);
    let colour = if is_missed { MISS } else { MUTED };
    let [bid, ask] =
        [bid, ask].map(|side| side.map_or("none".to_owned(), |side| format!("{side:.2}")));
    Some(format!(
        r#"<path d="{path}" fill="none" stroke="{colour}"><title>{}: bid {bid}, ask {ask}, curve {:.2}</title></path>"#,
        escape(&values.strike),
        values.volatility
    ))
}
