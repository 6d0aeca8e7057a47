//! The curve and the criterion's terms on vectors, with their derivatives.

use pulp::Simd;

use super::Task;
use super::functions::{exp_minus_one, scaled_arctangent, small_exp_minus_one};
use super::rows::Rows;
use super::vector::{Layout, STRIKES, Strikes, Vector};
use crate::vol::chain::Interval;
use crate::vol::criterion::Criterion;
use crate::vol::settings::Settings;

/// Stands in for an absent side: no volatility gets past it.
const FAR: f64 = 1e15;

/// The columns of a quoted strike: x, bid, ask, middle, the pull's weight, and the strike's weight.
pub type QuoteRow<T> = [T; 6];

pub fn quote_row(interval: &Interval, root_years: f64, criterion: &Criterion) -> QuoteRow<f64> {
    let x = interval.moneyness / root_years;
    [
        x,
        interval.bid.unwrap_or(-FAR),
        interval.ask.unwrap_or(FAR),
        interval.middle().unwrap_or(0.0),
        criterion.pull_weight(interval),
        criterion.weight(x),
    ]
}

/// A curve's parameters, with `shift` for s/√T.
#[derive(Clone, Copy)]
pub struct Shape<V> {
    pub shift: V,
    pub a: V,
    pub b: V,
    pub c: V,
    pub d: V,
    pub e: V,
    inverse_e: V,
}

/// A curve at one x, before the floor and the cap.
#[derive(Clone, Copy)]
pub struct Point<V> {
    pub y: V,
    /// 1 − exp(−c·y²).
    pub wing: V,
    /// atan(e·y)/e.
    pub skew: V,
    pub volatility: V,
}

impl<V: Vector> Shape<V> {
    #[inline(always)]
    pub fn new([shift, a, b, c, d, e]: [V; 6]) -> Self {
        let e = e.abs();
        Self {
            shift,
            a,
            b,
            c,
            d,
            e,
            inverse_e: e.max(e.splat(1e-15)).recip(),
        }
    }

    #[inline(always)]
    pub fn at(&self, x: V) -> Point<V> {
        let y = x - self.shift;
        let wing = -exp_minus_one(-self.c * y * y);
        let skew = scaled_arctangent(y, self.e, self.inverse_e);
        let volatility = self.d.mul_add(skew, self.b.mul_add(wing, self.a));
        Point {
            y,
            wing,
            skew,
            volatility,
        }
    }

    /// The derivatives of σ by the shift, a, b, c, d and e². By e itself it would vanish at zero.
    #[inline(always)]
    pub fn derivatives(&self, point: &Point<V>) -> [V; 6] {
        let Point { y, wing, skew, .. } = *point;
        let one = y.splat(1.0);
        let bend = self.e * y * (self.e * y);
        let damping = (bend + 1.0).recip();
        let rise = self.b * y * (one - wing);
        let exact = (y * damping - skew) * (self.inverse_e * self.inverse_e * 0.5);
        let series = y * y * y * bend.mul_add(y.splat(0.4), y.splat(-1.0 / 3.0));
        let by_e = bend.if_less(y.splat(0.01), series, exact);
        let slope = (self.c * 2.0).mul_add(rise, self.d * damping);
        [-slope, one, wing, rise * y, skew, self.d * by_e]
    }
}

/// The settings that a strike's term depends on.
#[derive(Clone, Copy)]
pub struct Loss<V> {
    pub floor: V,
    pub cap: V,
    pub smoothing: V,
    pub saturation: V,
}

/// One strike's term of the criterion, and its derivatives by σ.
pub struct Term<V> {
    pub value: V,
    pub slope: V,
    pub curvature: V,
}

impl<V: Vector> Loss<V> {
    #[inline(always)]
    pub fn new(any: V, settings: &Settings) -> Self {
        Self {
            floor: any.splat(settings.clip.floor),
            cap: any.splat(settings.clip.cap),
            smoothing: any.splat(settings.criterion.smoothing),
            saturation: any.splat(settings.criterion.saturation),
        }
    }

    #[inline(always)]
    pub fn clip(&self, volatility: V) -> V {
        volatility.max(self.floor).min(self.cap)
    }

    /// The curvature is a blend: at a `caution` of 0 it is the error's own, which converges fast
    /// from nearby, and at 1 it is that of reweighted least squares, which does not overshoot.
    #[inline(always)]
    pub fn term(&self, unclipped: V, row: &QuoteRow<V>, caution: V) -> Term<V> {
        let [_, bid, ask, middle, pull, weight] = *row;
        let (zero, one) = (bid.splat(0.0), bid.splat(1.0));
        let volatility = self.clip(unclipped);
        let miss = volatility - volatility.max(bid).min(ask);
        let offset = volatility - middle;
        let square = self.smoothing * self.smoothing;
        let miss_size = miss.mul_add(miss, square).sqrt();
        let offset_size = offset.mul_add(offset, square).sqrt();
        let error = pull.mul_add(offset_size - self.smoothing, miss_size - self.smoothing);
        let inverse = (error + self.saturation).recip();
        let growth = small_exp_minus_one(error * inverse);

        let gain = weight.mul_add(growth, weight) * self.saturation * inverse * inverse;
        let gain = zero.if_less((volatility - unclipped).abs(), zero, gain);
        let both = (miss_size * offset_size).recip();
        let (by_miss, by_offset) = (both * offset_size, both * miss_size);
        let bold = (one - caution) * square;
        let miss_bend = by_miss * (bold * by_miss).mul_add(by_miss, caution);
        let offset_bend = by_offset * (bold * by_offset).mul_add(by_offset, caution);
        Term {
            value: weight * growth,
            slope: gain * (pull * offset).mul_add(by_offset, miss * by_miss),
            curvature: gain * pull.mul_add(offset_bend, zero.if_less(miss.abs(), miss_bend, zero)),
        }
    }
}

/// Cr of one curve in `f64`.
pub struct Evaluate<'a> {
    pub quotes: &'a Rows<6>,
    pub settings: &'a Settings,
    /// The shift, a, b, c, d and e.
    pub shape: [f64; 6],
}

impl Task for Evaluate<'_> {
    type Output = f64;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> f64 {
        let zero = Strikes::new(simd, [0.0; STRIKES]);
        let shape = Shape::new(splat_each(zero, self.shape));
        let loss = Loss::new(zero, self.settings);
        let mut sum = zero;
        for block in 0..Strikes::<S>::blocks(self.quotes) {
            let row = zero.read(self.quotes, block);
            sum = sum + loss.term(shape.at(row[0]).volatility, &row, zero).value;
        }
        sum.total().lanes()[0]
    }
}

#[inline(always)]
pub fn splat_each<V: Vector>(any: V, values: [f64; 6]) -> [V; 6] {
    let mut vectors = [any; 6];
    for (vector, value) in vectors.iter_mut().zip(values) {
        *vector = any.splat(value);
    }
    vectors
}
