//! A unit's loss across prices, with the margin that it leads to.

use super::axis::Axis;
use super::chart::{BOTTOM, CURVE, LEFT, MISS, MUTED, RIGHT, TOP, frame, heading, legend, sheet};
use crate::proto::v1::{MarginBinding, MarginUnit};
use crate::wire::margin::wording::{
    describe_binding, describe_price, describe_roubles, describe_unit,
};

/// Where the edges are drawn, on the scale of u. They lie much further out.
const EDGE: f64 = 1.3;

/// A chart for each unit, given with the name of its account.
pub(crate) fn losses(units: &[(String, &MarginUnit)]) -> String {
    sheet(
        "Loss across prices",
        units.iter().map(|(account, unit)| chart(account, unit)),
    )
}

fn chart(account: &str, unit: &MarginUnit) -> String {
    let title = format!(
        "{account}, {}: {}",
        describe_unit(unit),
        describe_roubles(unit.margin)
    );
    let title = heading(&title, &format!("Set by {}", describe_binding(unit)));
    let [lower, points @ .., upper] = &unit.losses[..] else {
        return title;
    };
    let across = Axis::covering([-EDGE, EDGE].into_iter(), [LEFT, RIGHT]);
    let up = Axis::covering(
        unit.losses.iter().copied().chain([0.0, unit.margin]),
        [BOTTOM, TOP],
    );
    let at = |share: f64, loss: f64| format!("{:.1} {:.1}", across.pixel(share), up.pixel(loss));
    let share_of = |point: usize| point as f64 / 10.0 - 1.0;

    // The futures of one asset move together, so the first one's price can stand for them.
    let is_one_asset = unit
        .futures
        .windows(2)
        .all(|pair| pair[0].asset == pair[1].asset);
    let priced = unit.futures.first().filter(|_| is_one_asset);
    let label = |point: usize| match priced.and_then(|future| future.prices.get(point + 1)) {
        Some(&price) => describe_price(price),
        None => format!("{:.0}%", 100.0 * share_of(point)),
    };
    let ticks = (0..points.len())
        .step_by(5)
        .map(|point| (share_of(point), label(point)));
    let ticks = ticks.chain([-EDGE, EDGE].map(|share| (share, "edge".to_owned())));
    let name = priced.map_or(
        "move of prices, as a share of the margin rate".to_owned(),
        |future| format!("price of {}", future.future),
    );
    let frame = frame(
        (
            ticks.map(|(share, label)| (across.pixel(share), label)),
            &name,
        ),
        (up.ticks_as(short_roubles), ""),
    );

    let line: Vec<_> = points
        .iter()
        .enumerate()
        .map(|(point, &loss)| at(share_of(point), loss))
        .collect();
    let dot = |share: f64, loss: f64, colour: &str, size: u8| {
        format!(
            r#"<path d="M{}h0" stroke="{colour}" stroke-width="{size}" stroke-linecap="round"/>"#,
            at(share, loss)
        )
    };
    let binding = match unit.binding() {
        MarginBinding::PricePoint => unit.price_move,
        MarginBinding::LowerEdge => Some(-EDGE),
        MarginBinding::UpperEdge => Some(EDGE),
        _ => None,
    };
    [
        title,
        legend(&[
            (0.0, "m-6 0h12", CURVE, "loss, in roubles"),
            (120.0, "m-6 0h4m4 0h4", MISS, "margin"),
        ]),
        frame,
        format!(
            r#"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="{MUTED}"/>"#,
            up.pixel(0.0)
        ),
        format!(
            r#"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="{MISS}" stroke-dasharray="4 4"/>"#,
            up.pixel(unit.margin)
        ),
        format!(
            r#"<path d="M{}" fill="none" stroke="{CURVE}" stroke-width="2"/>"#,
            line.join("L")
        ),
        dot(-EDGE, *lower, CURVE, 7),
        dot(EDGE, *upper, CURVE, 7),
        binding
            .map(|share| dot(share, unit.margin, MISS, 10))
            .unwrap_or_default(),
    ]
    .concat()
}

/// A tick's value in thousands or millions, so that it fits beside the chart.
fn short_roubles(value: f64, step: f64) -> String {
    let units = [(1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")];
    let (size, suffix) = units
        .into_iter()
        .find(|&(size, _)| step >= size / 10.0 && value != 0.0)
        .unwrap_or((1.0, ""));
    format!("{}{suffix}", describe_price(value / size))
}
