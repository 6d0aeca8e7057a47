//! The exponential, the arctangent and Mills' ratio on vectors, each good to its type's precision.

use std::f64::consts::{FRAC_PI_2, LN_2, LOG2_E, TAU};

use super::vector::Vector;
use crate::vol::curve::MAX_EXPONENT;

/// What differs between `f32` and `f64`. Polynomials are Chebyshev fits, lowest power first.
pub struct Precision {
    /// The distance from 1 to the next number.
    pub epsilon: f64,
    /// Adding and subtracting this rounds to a whole number.
    rounder: f64,
    /// Adding this to a whole number leaves its biased exponent at the bottom of a 32-bit word.
    pub exponent_bias: f64,
    /// How far that word must move up to become the exponent.
    pub exponent_shift: u32,
    /// Below this an exponential is lost beside 1; stopping here avoids slow subnormal numbers.
    least_exponent: f64,
    /// (exp(u) − 1)/u on [−0.35, 1].
    exponential: &'static [f64],
    /// atan(u)/u in u², on [0, 1].
    arctangent: &'static [f64],
}

pub const SINGLE: Precision = Precision {
    epsilon: f32::EPSILON as f64,
    rounder: 1.5 * (1u64 << 23) as f64,
    exponent_bias: (1u64 << 23) as f64 + 127.0,
    exponent_shift: 23,
    least_exponent: -20.0,
    exponential: &[
        1.0000000117786991,
        0.4999996470239064,
        0.1666659684349437,
        0.041675301568484084,
        0.00833123016020219,
        0.0013428296024370213,
        0.0002668038632122962,
    ],
    arctangent: &[
        0.9999998819964931,
        -0.3333181265562783,
        0.19966961829591537,
        -0.1400329018465227,
        0.09868865458132467,
        -0.05882975314306535,
        0.02378051859716587,
        -0.004559791986130455,
    ],
};

pub const DOUBLE: Precision = Precision {
    epsilon: f64::EPSILON,
    rounder: 1.5 * (1u64 << 52) as f64,
    exponent_bias: (1u64 << 20) as f64 + 1023.0,
    exponent_shift: 20,
    least_exponent: -40.0,
    exponential: &[
        1.0,
        0.5,
        0.16666666666666655,
        0.041666666666666,
        0.008333333333339,
        0.0013888888888994862,
        0.0001984126983012042,
        2.480158733915213e-05,
        2.75573277317029e-06,
        2.755716723384722e-07,
        2.505094122871184e-08,
        2.0940223263926625e-09,
        1.5278218302827444e-10,
        1.5642577834891724e-11,
    ],
    arctangent: &[
        1.0,
        -0.3333333333333286,
        0.19999999999929946,
        -0.14285714281592693,
        0.11111110982087126,
        -0.09090906605656898,
        0.0769227555520563,
        -0.06666371187721098,
        0.05880342002401543,
        -0.052527255573225747,
        0.04719723992321112,
        -0.042125723963855326,
        0.03651081352721035,
        -0.02970071773623423,
        0.021740213830758134,
        -0.013674139288399478,
        0.007038646202989813,
        -0.0028047655531701315,
        0.0008033604181626027,
        -0.00014617088163625013,
        1.2631178430477426e-05,
    ],
};

/// Hart's rational approximation of N(−t)·exp(t²/2) for t ≥ 0.
const TAIL_NUMERATOR: [f64; 7] = [
    220.206867912376,
    221.213596169931,
    112.079291497871,
    33.912866078383,
    6.37396220353165,
    0.700383064443688,
    0.0352624965998911,
];
const TAIL_DENOMINATOR: [f64; 8] = [
    440.413735824752,
    793.826512519948,
    637.333633378831,
    296.564248779674,
    86.7807322029461,
    16.064177579207,
    1.75566716318264,
    0.0883883476483184,
];

/// Horner's rule on the even and the odd powers side by side, which halves the wait for a result.
#[inline(always)]
fn polynomial<V: Vector>(x: V, coefficients: &[f64]) -> V {
    let square = x * x;
    let mut power = coefficients.len() - 2;
    let mut sums = [
        x.splat(coefficients[power]),
        x.splat(coefficients[power + 1]),
    ];
    while power > 0 {
        power -= 1;
        sums = [
            sums[1].mul_add(square, x.splat(coefficients[power])),
            sums[0],
        ];
    }
    sums[1].mul_add(x, sums[0])
}

/// exp(u) − 1 for u in [−0.35, 1].
#[inline(always)]
pub fn small_exp_minus_one<V: Vector>(u: V) -> V {
    u * polynomial(u, V::PRECISION.exponential)
}

/// exp(x) − 1, with x held between the least exponent that matters and [`MAX_EXPONENT`].
#[inline(always)]
pub fn exp_minus_one<V: Vector>(x: V) -> V {
    let x = x
        .max(x.splat(V::PRECISION.least_exponent))
        .min(x.splat(MAX_EXPONENT));
    let rounder = x.splat(V::PRECISION.rounder);
    let whole = x.mul_add(x.splat(LOG2_E), rounder) - rounder;
    let power = (whole + V::PRECISION.exponent_bias).shift_into_exponent();
    power.mul_add(
        small_exp_minus_one(whole.mul_add(x.splat(-LN_2), x)),
        power - 1.0,
    )
}

/// atan(e·y)/e for e ≥ 0, which is y when e is zero. `inverse` is 1/e.
#[inline(always)]
pub fn scaled_arctangent<V: Vector>(y: V, e: V, inverse: V) -> V {
    let (one, zero) = (y.splat(1.0), y.splat(0.0));
    let size = (e * y).abs();
    let reduced = size.min(size.recip());
    let ratio = polynomial(reduced * reduced, V::PRECISION.arctangent);
    let far = (-reduced).mul_add(ratio, y.splat(FRAC_PI_2)) * y.if_less(zero, -inverse, inverse);
    one.if_less(size, far, y * ratio)
}

/// N(−t)·exp(t²/2) for t ≥ 0.
#[inline(always)]
pub fn normal_tail<V: Vector>(t: V) -> V {
    polynomial(t, &TAIL_NUMERATOR) / polynomial(t, &TAIL_DENOMINATOR)
}

/// (N(−t) + slack)/N′(t), good to 1e-5: the most that |σ′| may be where d2 is ±t.
#[inline(always)]
pub fn mills_ratio<V: Vector>(t: V, slack: f64) -> V {
    let size = t.abs().min(t.splat(8.5));
    let growth = exp_minus_one(size * size * 0.5) + 1.0;
    let tail = normal_tail(size);
    t.if_less(
        t.splat(0.0),
        growth - tail,
        growth.mul_add(t.splat(slack), tail),
    ) * TAU.sqrt()
}
