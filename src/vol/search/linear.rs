//! Small systems of normal equations, one in each lane.
#![expect(
    clippy::needless_range_loop,
    reason = "triangular matrices read best with indices"
)]

use crate::vol::kernel::vector::{Layout, Vector};

/// A quadratic model of a cost in `N` unknowns; only the lower triangle of `matrix` is used.
#[derive(Clone, Copy)]
pub struct Quadratic<V, const N: usize> {
    pub gradient: [V; N],
    pub matrix: [[V; N]; N],
}

impl<V: Vector, const N: usize> Quadratic<V, N> {
    #[inline(always)]
    pub fn new(zero: V) -> Self {
        Self {
            gradient: [zero; N],
            matrix: [[zero; N]; N],
        }
    }

    /// Adds a cost with this slope and curvature in a quantity that has these derivatives.
    #[inline(always)]
    pub fn add(&mut self, derivatives: &[V; N], slope: V, curvature: V) {
        for row in 0..N {
            self.gradient[row] = slope.mul_add(derivatives[row], self.gradient[row]);
            let scaled = curvature * derivatives[row];
            for column in 0..N {
                if column <= row {
                    self.matrix[row][column] =
                        scaled.mul_add(derivatives[column], self.matrix[row][column]);
                }
            }
        }
    }

    /// Takes `other` in the lanes where `left` < `right`.
    #[inline(always)]
    pub fn replace_if_less(&mut self, left: V, right: V, other: &Self) {
        for row in 0..N {
            self.gradient[row] = left.if_less(right, other.gradient[row], self.gradient[row]);
            for column in 0..row + 1 {
                self.matrix[row][column] =
                    left.if_less(right, other.matrix[row][column], self.matrix[row][column]);
            }
        }
    }

    /// The step to the model's minimum, by LDLᵀ factors. A lane that is singular gets a useless
    /// step, which its caller then refuses.
    #[inline(always)]
    pub fn solve(mut self) -> [V; N] {
        let mut step = self.gradient;
        for pivot in 0..N {
            let inverse = self.matrix[pivot][pivot].recip();
            for row in (0..N).rev() {
                if row > pivot {
                    let factor = -(self.matrix[row][pivot] * inverse);
                    for column in 0..N {
                        if column > pivot && column <= row {
                            self.matrix[row][column] = factor
                                .mul_add(self.matrix[column][pivot], self.matrix[row][column]);
                        }
                    }
                    step[row] = factor.mul_add(step[pivot], step[row]);
                    self.matrix[row][pivot] = factor;
                }
            }
            step[pivot] = -(step[pivot] * inverse);
        }
        for pivot in (0..N).rev() {
            for row in 0..N {
                if row > pivot {
                    step[pivot] = self.matrix[row][pivot].mul_add(step[row], step[pivot]);
                }
            }
        }
        step
    }
}

impl<V: Layout, const N: usize> Quadratic<V, N> {
    /// Completes the sums over strikes.
    #[inline(always)]
    pub fn total(&mut self) {
        for row in 0..N {
            self.gradient[row] = self.gradient[row].total();
            for column in 0..row + 1 {
                self.matrix[row][column] = self.matrix[row][column].total();
            }
        }
    }
}
