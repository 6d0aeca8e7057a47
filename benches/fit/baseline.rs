//! The two stages of section 6.7 as the text has them: scalar `f64`, one thread, every strike of
//! every candidate. It shares only the intervals with the product, so it is the tests' oracle too.

use std::f64::consts::{SQRT_2, TAU};

use clearing_engine::vol::Chain;
use sobol::Sobol;
use sobol::params::JoeKuoD6;

const LOWER: [f64; 6] = [-2.0, 0.0, 0.0, 0.0, -300.0, 0.0];
const UPPER: [f64; 6] = [2.0, 1000.0, 1000.0, 5.0, 300.0, 20.0];
const SLACK: f64 = 1e-12;

struct Strike {
    strike: f64,
    x: f64,
    bid: Option<f64>,
    ask: Option<f64>,
}

/// One chain, and the best curve found for it so far.
pub struct Plain {
    forward: f64,
    root_years: f64,
    strikes: Vec<Strike>,
    pub current: [f64; 6],
    pub best: f64,
}

/// The 16,383 points that follow the origin.
pub fn sobol_points() -> Vec<Vec<f64>> {
    Sobol::<f64>::new(6, &JoeKuoD6::minimal())
        .skip(1)
        .take(16_383)
        .collect()
}

fn soft(z: f64) -> f64 {
    (z * z + 0.01).sqrt() - 0.1
}

fn normal(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

impl Plain {
    /// Starts from the first-day curve.
    pub fn new(chain: &Chain) -> Self {
        let (forward, root_years) = (chain.forward(), chain.years().sqrt());
        let x = |strike: f64| (strike / forward).ln() / root_years;
        let middles = chain
            .intervals()
            .iter()
            .filter_map(|interval| Some((x(interval.strike).abs(), interval.middle()?)));
        let a = middles
            .min_by(|left, right| left.0.total_cmp(&right.0))
            .map_or(0.0, |(_, middle)| middle);
        let strikes = chain.intervals().iter().map(|interval| Strike {
            strike: interval.strike,
            x: x(interval.strike),
            bid: interval.bid,
            ask: interval.ask,
        });
        Self {
            forward,
            root_years,
            strikes: strikes.collect(),
            current: [0.0, a, 0.0, 1.0, 0.0, 1.0],
            best: f64::INFINITY,
        }
    }

    pub fn search(&mut self, points: &[Vec<f64>]) {
        self.offer(self.judged(self.current));
        for u in points {
            self.offer(self.judged(std::array::from_fn(|index| {
                self.current[index] * (1.0 + (3.0 * u[index] - 1.5))
            })));
        }
        for _ in 0..200 {
            let before = self.best;
            for (index, first_step) in [0.1 * self.root_years, 1.0, 5.0, 0.1, 2.0, 0.5]
                .into_iter()
                .enumerate()
            {
                self.descend(index, first_step);
            }
            if self.best >= before * (1.0 - 1e-4) {
                break;
            }
        }
    }

    fn descend(&mut self, index: usize, first_step: f64) {
        let mut step = first_step;
        while step > 1e-4 * first_step {
            let [up, down] = [step, -step].map(|change| {
                let mut candidate = self.current;
                candidate[index] += change;
                self.judged(candidate)
            });
            if !self.offer(if down.1 < up.1 { down } else { up }) {
                step /= 2.0;
            }
        }
    }

    fn judged(&self, candidate: [f64; 6]) -> ([f64; 6], f64) {
        let clamped =
            std::array::from_fn(|index| candidate[index].clamp(LOWER[index], UPPER[index]));
        (clamped, self.criterion(clamped))
    }

    fn offer(&mut self, (candidate, criterion): ([f64; 6], f64)) -> bool {
        let is_accepted = criterion < self.best && self.is_monotone(candidate);
        if is_accepted {
            (self.current, self.best) = (candidate, criterion);
        }
        is_accepted
    }

    /// σ, before the floor and the cap.
    fn volatility(&self, [s, a, b, c, d, e]: [f64; 6], x: f64) -> f64 {
        let y = x - s / self.root_years;
        a + b * (1.0 - (-c * y * y).exp())
            + if e == 0.0 {
                d * y
            } else {
                d * (e * y).atan() / e
            }
    }

    pub fn criterion(&self, parameters: [f64; 6]) -> f64 {
        let term = |&Strike { x, bid, ask, .. }: &Strike| {
            let volatility = self.volatility(parameters, x).clamp(1.0, 1000.0);
            let miss = bid
                .map_or(0.0, |bid| bid - volatility)
                .max(ask.map_or(0.0, |ask| volatility - ask))
                .max(0.0);
            let pull = bid.zip(ask).map_or(0.0, |(bid, ask)| {
                soft(volatility - (bid + ask) / 2.0) / (1.0 + ask - bid)
            });
            let z = soft(miss) + 0.1 * pull;
            ((z / (z + 20.0)).exp() - 1.0) / (1.0 + (x / 0.5).powi(2))
        };
        self.strikes
            .iter()
            .filter(|strike| strike.bid.or(strike.ask).is_some())
            .map(term)
            .sum()
    }

    pub fn is_monotone(&self, parameters: [f64; 6]) -> bool {
        let [s, _, b, c, d, e] = parameters;
        let (mut last_call, mut last_put) = (f64::INFINITY, f64::NEG_INFINITY);
        self.strikes.iter().all(|&Strike { strike, x, .. }| {
            let (free, y) = (self.volatility(parameters, x), x - s / self.root_years);
            let volatility = free.clamp(1.0, 1000.0);
            let slope = if volatility == free {
                0.01 * (2.0 * b * c * y * (-c * y * y).exp() + d / (1.0 + e * e * y * y))
            } else {
                0.0
            };
            let deviation = volatility / 100.0 * self.root_years;
            let d2 = -x * self.root_years / deviation - deviation / 2.0;
            let call = self.forward * normal(d2 + deviation) - strike * normal(d2);
            let put = call - self.forward + strike;
            let by_strike = (-d2 * d2 / 2.0).exp() / TAU.sqrt() * slope - normal(d2);
            let is_in_order =
                call <= last_call + SLACK * self.forward && put >= last_put - SLACK * self.forward;
            (last_call, last_put) = (call, put);
            is_in_order && (-1.0 - SLACK..=SLACK).contains(&by_strike)
        })
    }
}
