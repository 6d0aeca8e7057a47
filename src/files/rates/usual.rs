//! The usual size of each kind of value. One far outside it is legal, but most likely in another unit.

/// A range, and what a value on either side of it looks like.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Usual {
    least: f64,
    below: &'static str,
    most: f64,
    above: &'static str,
}

impl Usual {
    /// RUONIA has been from 0.42% to 28.65%, so no true rate is as low as the highest as a fraction.
    pub const RATE: Self = Self {
        least: 0.35,
        below: "looks like a fraction, and rates are in percent: 15 is 15%",
        most: 100.0,
        above: "looks like basis points, and rates are in percent: 15 is 15%",
    };
    pub const FUTURES_PRICE: Self = Self {
        least: 50.0,
        below: "looks like a rate or a fraction, and a price is 100 less the rate: 85 for 15%",
        most: 100.0,
        above: "means a negative rate, as a price is 100 less the rate: 85 for 15%",
    };
    pub const COUPON_SPREAD: Self = Self {
        least: 0.05,
        below: "looks like a fraction, and spreads are in percent: 1.2 is 1.2%",
        most: 10.0,
        above: "looks like basis points, and spreads are in percent: 1.2 is 1.2%",
    };
    pub const LIFE_YEARS: Self = Self {
        least: 0.0,
        below: "",
        most: 30.0,
        above: "looks like months or days, and a life is in years",
    };
    /// B1, the G-curve's long-run level.
    pub const CURVE_LEVEL: Self = Self {
        least: 50.0,
        below: "looks like percent or a fraction, and the curve is in basis points: 1300 is 13%",
        most: 10_000.0,
        above: "is over 100%, as the curve is in basis points: 1300 is 13%",
    };
    /// The largest of a file's orders or trades.
    pub const LARGEST_LOT: Self = Self::roubles(1e7, 1e12);
    /// A day's trades, or the largest of a quarter's days.
    pub const DAILY_VOLUME: Self = Self::roubles(1e8, 1e13);

    const fn roubles(least: f64, most: f64) -> Self {
        Self {
            least,
            below: "looks like lots, thousands or millions, and volumes are in roubles",
            most,
            above: "looks like kopecks, and volumes are in roubles",
        }
    }

    /// What `value` looks like, worded to follow it, if it is unusual. Zero is the same in any unit.
    pub fn doubt(self, value: f64) -> Option<&'static str> {
        match value.abs() {
            size if size > self.most => Some(self.above),
            size if size > 0.0 && size < self.least => Some(self.below),
            _ => None,
        }
    }
}
