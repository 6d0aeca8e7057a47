//! What every picture shares: the sheet, the colours, and a chart's heading, frame and legend.

const WIDTH: usize = 640;
const HEIGHT: usize = 380;
pub(super) const LEFT: f64 = 56.0;
pub(super) const RIGHT: f64 = 624.0;
pub(super) const TOP: f64 = 72.0;
pub(super) const BOTTOM: f64 = 336.0;

const INK: &str = "#1f2933";
const GRID: &str = "#e4e7eb";
pub(super) const MUTED: &str = "#616e7c";
pub(super) const CURVE: &str = "#1565c0";
pub(super) const MISS: &str = "#d9480f";

/// Charts in one SVG document, two to a row.
pub(super) fn sheet(label: &str, charts: impl ExactSizeIterator<Item = String>) -> String {
    let columns = charts.len().clamp(1, 2);
    let (width, height) = (
        columns * WIDTH,
        charts.len().div_ceil(columns).max(1) * HEIGHT,
    );
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" aria-label="{label}" font-family="system-ui, sans-serif" font-size="12" fill="{MUTED}"><rect width="{width}" height="{height}" fill="#fff"/>"##
    );
    for (index, chart) in charts.enumerate() {
        let (x, y) = (index % columns * WIDTH, index / columns * HEIGHT);
        svg += &format!("\n<g transform=\"translate({x} {y})\">{chart}</g>");
    }
    svg + "\n</svg>\n"
}

pub(super) fn heading(title: &str, facts: &str) -> String {
    format!(
        r#"<text x="{LEFT}" y="24" font-size="15" font-weight="600" fill="{INK}">{}</text><text x="{LEFT}" y="42">{}</text>"#,
        escape(title),
        escape(facts)
    )
}

/// The grid and the labels, from each axis's ticks. `unit` follows the labels up the side.
pub(super) fn frame(
    (across, name): (impl Iterator<Item = (f64, String)>, &str),
    (up, unit): (impl Iterator<Item = (f64, String)>, &str),
) -> String {
    let mut svg = String::new();
    for (y, label) in up {
        svg += &format!(
            r#"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="{GRID}"/><text x="{}" y="{:.1}" text-anchor="end">{label}{unit}</text>"#,
            LEFT - 6.0,
            y + 4.0
        );
    }
    for (x, label) in across {
        svg += &format!(
            r#"<path d="M{x:.1} {BOTTOM}v4" stroke="{MUTED}"/><text x="{x:.1}" y="{}" text-anchor="middle">{label}</text>"#,
            BOTTOM + 18.0
        );
    }
    let (middle, below) = ((LEFT + RIGHT) / 2.0, BOTTOM + 35.0);
    svg + &format!(
        r#"<path d="M{LEFT} {BOTTOM}H{RIGHT}" stroke="{MUTED}"/><text x="{middle}" y="{below}" text-anchor="middle">{name}</text>"#
    )
}

/// Each entry is its offset, its mark as a relative path, its colour and its label.
pub(super) fn legend(entries: &[(f64, &str, &str, &str)]) -> String {
    let entry = |&(offset, mark, colour, label): &(f64, &str, &str, &str)| {
        let x = LEFT + 6.0 + offset;
        format!(
            r#"<path d="M{x} 57{mark}" fill="none" stroke="{colour}" stroke-width="1.5"/><text x="{}" y="61">{label}</text>"#,
            x + 10.0
        )
    };
    entries.iter().map(entry).collect()
}

/// A line through pixels, on which each height holds until the next point.
pub(super) fn steps(points: impl Iterator<Item = (f64, f64)>, colour: &str) -> String {
    let mut path = String::new();
    let mut points = points.peekable();
    let mut height = None;
    while let Some((x, y)) = points.next() {
        match height.replace(y) {
            None => path += &format!("M{x:.1} {y:.1}"),
            Some(old) if old == y && points.peek().is_some() => {}
            Some(_) => path += &format!("H{x:.1}V{y:.1}"),
        }
    }
    format!(r#"<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5"/>"#)
}

/// XML has no way to write most control characters, so they are replaced.
pub(super) fn escape(text: &str) -> String {
    let is_unwritable = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(is_unwritable, "\u{fffd}")
}
