//! A replayed day: an instrument's prices inside its corridor.

use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::axis::Axis;
use super::chart::{self, BOTTOM, CURVE, LEFT, MISS, MUTED, RIGHT, TOP};

/// What is drawn of one instrument. Each list is in order of time.
#[derive(Debug, Default)]
pub(crate) struct Course {
    pub(crate) trades: Vec<(Timestamp, f64)>,
    pub(crate) settlements: Vec<(Timestamp, f64)>,
    /// The lower and upper bounds from each time on.
    pub(crate) corridor: Vec<(Timestamp, [f64; 2])>,
    /// The same under other parameters, for comparison.
    pub(crate) unchanged: Vec<(Timestamp, [f64; 2])>,
}

/// A chart for each named instrument, from the first time of `span` to the second.
pub(crate) fn corridors<'a>(
    courses: impl ExactSizeIterator<Item = (&'a String, &'a Course)>,
    span: [Timestamp; 2],
    zone: &TimeZone,
) -> String {
    let [first, last] = span.map(|time| zone.to_datetime(time).strftime("%F %R"));
    let facts = format!("{first} to {last}");
    let charts =
        courses.map(|(name, course)| chart::heading(name, &facts) + &draw(course, span, zone));
    chart::sheet("Prices inside their corridors", charts)
}

fn draw(course: &Course, span: [Timestamp; 2], zone: &TimeZone) -> String {
    let start = zone.to_datetime(span[0]);
    let midnight = start.date().at(0, 0, 0, 0);
    let hours = |time| {
        zone.to_datetime(time)
            .duration_since(midnight)
            .as_secs_f64()
            / 3_600.0
    };
    let across = Axis::covering(span.map(hours).into_iter(), [LEFT, RIGHT]);
    let bounds = course
        .corridor
        .iter()
        .chain(&course.unchanged)
        .flat_map(|(_, ends)| *ends);
    let up = Axis::covering(
        bounds.chain(course.trades.iter().map(|(_, price)| *price)),
        [BOTTOM, TOP],
    );
    let at = |&(time, price): &(Timestamp, f64)| (across.pixel(hours(time)), up.pixel(price));
    let label = |hours: f64, step: f64| {
        let time =
            midnight.saturating_add(SignedDuration::from_secs((hours * 3_600.0).round() as i64));
        let form = if step >= 10.0 {
            "%m-%d %R"
        } else if step >= 0.1 {
            "%R"
        } else {
            "%T"
        };
        time.strftime(form).to_string()
    };

    let mut svg = chart::frame((across.ticks_as(label), "time"), (up.ticks(), ""));
    let legend = [
        (0.0, "m-6 0h12", CURVE, "trades"),
        (74.0, "m-4 0l4 -4l4 4l-4 4z", CURVE, "settlement price"),
        (204.0, "m-6 0h12", MISS, "corridor"),
        (288.0, "m-6 0h12", MUTED, "unchanged corridor"),
    ];
    svg += &chart::legend(&legend[..3 + usize::from(!course.unchanged.is_empty())]);
    for (corridor, colour) in [(&course.unchanged, MUTED), (&course.corridor, MISS)] {
        let end = corridor.last().map(|&(_, ends)| (span[1], ends));
        for side in 0..2 {
            let points = corridor
                .iter()
                .chain(&end)
                .map(|&(time, ends)| at(&(time, ends[side])));
            svg += &chart::steps(points, colour);
        }
    }
    svg += &chart::steps(course.trades.iter().map(at), CURVE);
    for settlement in &course.settlements {
        let ((x, y), price) = (at(settlement), settlement.1);
        svg += &format!(
            r##"<path d="M{x:.1} {y:.1}m-4 0l4 -4l4 4l-4 4z" fill="#fff" stroke="{CURVE}" stroke-width="1.5"><title>{price}</title></path>"##
        );
    }
    svg
}
