//! Made-up option markets: quotes drawn around known curves, with the gaps and strays of real ones.

#![allow(dead_code, reason = "the benchmark and each test use their own part")]

use std::fmt::Write;

use clearing_engine::vol::{Chain, Clip, Curve, Model, Parameters, Quote};
use fastrand::Rng;

pub const FORWARD: f64 = 100.0;
/// Bachelier's model, with volatilities of the same size as Black's at that forward.
pub const NORMAL: Model = Model::Bachelier {
    price_scale: FORWARD,
};
const STEPS_A_UNIT: f64 = 1_000.0;

/// One series, and the curve that its quotes were drawn around.
pub struct Series {
    pub name: String,
    pub truth: Curve,
    pub strikes: Vec<f64>,
    seed: u64,
}

impl Series {
    pub fn quotes(&self) -> Vec<Quote> {
        self.quotes_around(&self.truth)
    }

    /// The quotes once the market has moved: each keeps its distance from the curve.
    pub fn quotes_around(&self, curve: &Curve) -> Vec<Quote> {
        let mut random = Rng::with_seed(self.seed);
        self.strikes
            .iter()
            .map(|&strike| quote(&mut random, curve, strike))
            .collect()
    }

    pub fn chain(&self) -> Chain {
        self.chain_of(self.quotes())
    }

    pub fn chain_of(&self, quotes: Vec<Quote>) -> Chain {
        let truth = &self.truth;
        Chain::with_model(truth.model(), truth.forward(), truth.years(), quotes)
            .expect("the quotes are valid")
    }
}

/// The same seed gives the same market.
pub fn generate(seed: u64, count: usize) -> Vec<Series> {
    generate_under(Model::Black, seed, count)
}

/// Under Bachelier's model the forwards run from −100 to 100.
pub fn generate_under(model: Model, seed: u64, count: usize) -> Vec<Series> {
    let mut random = Rng::with_seed(seed);
    let drawn = std::iter::repeat_with(|| draw(&mut random, model));
    let monotone = drawn.filter(|series| series.truth.is_monotone(&series.chain()));
    (0..count)
        .zip(monotone)
        .map(|(index, series)| Series {
            name: format!("S{index:03}"),
            ..series
        })
        .collect()
}

/// The market as a chain file.
pub fn chain_file(market: &[Series]) -> String {
    let mut text = "series,forward,years,strike,call_bid,call_ask,put_bid,put_ask\n".to_owned();
    for series in market {
        for quote in series.quotes() {
            let prices = prices(&quote).map(Option::unwrap_or_default).join(",");
            let _ = writeln!(
                text,
                "{},{FORWARD},{},{},{prices}",
                series.name,
                series.truth.years(),
                quote.strike
            );
        }
    }
    text
}

/// The call's bid and ask, and then the put's.
pub fn prices(quote: &Quote) -> [Option<String>; 4] {
    [quote.call_bid, quote.call_ask, quote.put_bid, quote.put_ask]
        .map(|price| price.map(|price| price.to_string()))
}

pub fn curve(parameters: Parameters, forward: f64, years: f64) -> Curve {
    curve_under(Model::Black, parameters, forward, years)
}

pub fn curve_under(model: Model, parameters: Parameters, forward: f64, years: f64) -> Curve {
    Curve::with_model(model, parameters, Clip::default(), forward, years)
        .expect("the curve is valid")
}

fn between(random: &mut Rng, least: f64, most: f64) -> f64 {
    least + (most - least) * random.f64()
}

fn draw(random: &mut Rng, model: Model) -> Series {
    let years = between(random, 2f64.ln(), 400f64.ln()).exp().round() / 365.0;
    let ranges = [
        (-0.2, 0.2),
        (12.0, 70.0),
        (10.0, 150.0),
        (0.05, 1.2),
        (-25.0, 15.0),
        (0.5, 5.0),
    ];
    let parameters = Parameters::from(ranges.map(|(least, most)| between(random, least, most)));
    let reach = between(random, 2.5, 4.5) * parameters.a / 100.0 * years.sqrt();
    let (forward, [lowest, highest]) = match model.price_scale() {
        None => (FORWARD, [-reach, reach].map(|end| FORWARD * end.exp())),
        Some(scale) => {
            let forward = between(random, -FORWARD, FORWARD).round();
            (forward, [-reach, reach].map(|end| forward + scale * end))
        }
    };
    let count = random.u32(25..=80);
    let strike = |index| {
        (100.0 * (lowest + (highest - lowest) * f64::from(index) / f64::from(count - 1))).round()
            / 100.0
    };
    Series {
        name: String::new(),
        truth: curve_under(model, parameters.with_shift_scaled(years), forward, years),
        strikes: (0..count).map(strike).collect(),
        seed: random.u64(..),
    }
}

/// Spreads widen away from the money; one price in six is absent, and one strike in fifty is far off.
fn quote(random: &mut Rng, truth: &Curve, strike: f64) -> Quote {
    let (forward, years) = (truth.forward(), truth.years());
    let moneyness = truth
        .model()
        .price_scale()
        .map_or((strike / forward).ln(), |scale| (strike - forward) / scale);
    let half_spread = 0.3 + 1.5 * moneyness.abs() / years.sqrt();
    let stray = if random.u32(..50) == 0 {
        between(random, 5.0, 60.0)
    } else {
        0.0
    };
    let centre = truth.volatility(strike) + stray + half_spread * between(random, -0.6, 0.6);
    let mut price = |is_call: bool, side: f64| {
        let flat = Parameters::flat(centre + side * half_spread * between(random, 0.3, 1.7));
        let value = curve_under(truth.model(), flat, forward, years).value(strike);
        let steps = STEPS_A_UNIT
            * if is_call {
                value.call_price
            } else {
                value.put_price
            };
        (random.u32(..6) > 0).then_some(
            if side < 0.0 {
                steps.floor()
            } else {
                steps.ceil()
            } / STEPS_A_UNIT,
        )
    };
    Quote::new(strike)
        .with_call(price(true, -1.0), price(true, 1.0))
        .with_put(price(false, -1.0), price(false, 1.0))
}
