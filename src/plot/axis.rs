//! A linear axis with round ticks.

/// Maps a range of values onto a range of pixels.
pub(super) struct Axis {
    least: f64,
    most: f64,
    pixels: [f64; 2],
}

impl Axis {
    /// Covers the values with a margin, which also gives a single value a range. The margin alone never crosses zero.
    pub(super) fn covering(values: impl Iterator<Item = f64>, pixels: [f64; 2]) -> Self {
        let widen = |(least, most): (f64, f64), value: f64| (least.min(value), most.max(value));
        let (least, most) = values.fold((f64::INFINITY, f64::NEG_INFINITY), widen);
        let margin = match most - least {
            span if span > 1e-6 * most.abs() => 0.04 * span,
            _ if most == 0.0 => 1.0,
            _ => 0.1 * most.abs(),
        };
        Self {
            least: if least < 0.0 {
                least - margin
            } else {
                (least - margin).max(0.0)
            },
            most: most + margin,
            pixels,
        }
    }

    pub(super) fn holds(&self, value: f64) -> bool {
        (self.least..=self.most).contains(&value)
    }

    /// A value beyond the range is put at its edge.
    pub(super) fn pixel(&self, value: f64) -> f64 {
        let share = ((value - self.least) / (self.most - self.least)).clamp(0.0, 1.0);
        self.pixels[0] + share * (self.pixels[1] - self.pixels[0])
    }

    /// Up to eight multiples of 1, 2 or 5 times a power of ten, each as its pixel and its label.
    pub(super) fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        self.ticks_as(|value, step| {
            let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
            format!("{value:.decimals$}")
        })
    }

    /// The same, with labels made from each tick's value and the step between ticks.
    pub(super) fn ticks_as(
        &self,
        label: impl Fn(f64, f64) -> String,
    ) -> impl Iterator<Item = (f64, String)> {
        let rough = (self.most - self.least) / 7.0;
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .map(|digit| digit * power)
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * power);
        let first = (self.least / step).ceil();
        let values = (0..8).map(move |index| (first + f64::from(index)) * step);
        values
            .filter(|&value| value <= self.most)
            .map(move |value| (self.pixel(value), label(value, step)))
    }
}
