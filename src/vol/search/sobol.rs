//! The factors 1 + ξ of the coarse stage, from the six-dimensional Sobol sequence.

use std::sync::LazyLock;

use sobol::Sobol;
use sobol::params::JoeKuoD6;

use crate::vol::kernel::vector::CURVES;

/// The points that follow the origin.
pub const POINTS: usize = 16_383;

/// Sixteen points a block, by dimension; `f32` holds each exactly. The last lane of all is spare.
pub static FACTORS: LazyLock<Vec<[[f32; CURVES]; 6]>> = LazyLock::new(|| {
    let mut blocks = vec![[[1.0; CURVES]; 6]; POINTS.div_ceil(CURVES)];
    let points = Sobol::<f32>::new(6, &JoeKuoD6::minimal())
        .skip(1)
        .take(POINTS);
    for (index, point) in points.enumerate() {
        for (lanes, u) in blocks[index / CURVES].iter_mut().zip(point) {
            lanes[index % CURVES] = 3.0 * u - 0.5;
        }
    }
    blocks
});

/// The six factors of one point.
pub fn factors(index: usize) -> [f64; 6] {
    FACTORS[index / CURVES]
        .each_ref()
        .map(|lanes| lanes[index % CURVES].into())
}

/// The point itself, in the unit cube.
pub fn point(index: usize) -> [f64; 6] {
    factors(index).map(|factor| (factor + 0.5) / 3.0)
}
