//! The two ways to fill a vector, behind one trait, so that each formula is written once.
//!
//! [`Curves`] holds sixteen curves at one strike in `f32`, to look at many candidates cheaply.
//! [`Strikes`] holds one curve at eight strikes in `f64`, to decide on one candidate.
//! A debug build leaves the operations as calls, or its stack frames would run to megabytes.

use std::ops::{Add, Div, Mul, Neg, Sub};

use pulp::Simd;
use pulp::bytemuck::cast;

use super::functions::{self, Precision};
use super::rows::Rows;

/// The lanes of [`Curves`].
pub const CURVES: usize = 16;
/// The lanes of [`Strikes`].
pub const STRIKES: usize = 8;

pub trait Vector:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + Add<f64, Output = Self>
    + Sub<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    const PRECISION: Precision;

    /// `value` in every lane; `self` only proves that the instructions exist.
    fn splat(self, value: f64) -> Self;
    /// self·factor + addend, rounded once.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    fn sqrt(self) -> Self;
    fn abs(self) -> Self;
    /// `then` where self < other, and `otherwise` elsewhere, also where either is NaN.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;
    /// Moves a whole number from where [`Precision::exponent_bias`] put it into the exponent.
    fn shift_into_exponent(self) -> Self;
    /// The least lane; none may be NaN.
    fn least(self) -> f64;

    // The instructions for these two differ between machines on NaN and on −0; a comparison does not.
    #[inline(always)]
    fn max(self, other: Self) -> Self {
        other.if_less(self, self, other)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.if_less(other, self, other)
    }

    #[inline(always)]
    fn recip(self) -> Self {
        self.splat(1.0) / self
    }
}

/// How a vector walks the strikes of a table.
pub trait Layout: Vector {
    /// How many reads cover the table.
    fn blocks<const N: usize>(rows: &Rows<N>) -> usize;
    fn read<const N: usize>(self, rows: &Rows<N>, block: usize) -> [Self; N];
    /// Turns a sum over blocks into each curve's sum over strikes.
    fn total(self) -> Self;
}

macro_rules! operator {
    ($name:ident, $operator:ident, $method:ident, $call:ident) => {
        impl<S: Simd> $operator for $name<S> {
            type Output = Self;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $method(self, other: Self) -> Self {
                Self(self.0, self.0.$call(self.1, other.1))
            }
        }

        impl<S: Simd> $operator<f64> for $name<S> {
            type Output = Self;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn $method(self, other: f64) -> Self {
                self.$method(self.splat(other))
            }
        }
    };
}

macro_rules! vector {
    (
        $name:ident: [$float:ty; $lanes:expr] in $register:ident, $precision:expr,
        $add:ident $sub:ident $mul:ident $div:ident $neg:ident $splat:ident $mul_add:ident
        $sqrt:ident $abs:ident $less:ident $select:ident $least:ident
    ) => {
        #[derive(Clone, Copy)]
        pub struct $name<S: Simd>(S, S::$register);

        impl<S: Simd> $name<S> {
            #[inline(always)]
            pub fn new(simd: S, lanes: [$float; $lanes]) -> Self {
                Self(simd, cast(lanes))
            }

            #[inline(always)]
            pub fn lanes(self) -> [$float; $lanes] {
                cast(self.1)
            }
        }

        operator!($name, Add, add, $add);
        operator!($name, Sub, sub, $sub);
        operator!($name, Mul, mul, $mul);
        operator!($name, Div, div, $div);

        impl<S: Simd> Neg for $name<S> {
            type Output = Self;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn neg(self) -> Self {
                Self(self.0, self.0.$neg(self.1))
            }
        }

        impl<S: Simd> Vector for $name<S> {
            const PRECISION: Precision = $precision;

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn splat(self, value: f64) -> Self {
                Self(self.0, self.0.$splat(value as $float))
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn mul_add(self, factor: Self, addend: Self) -> Self {
                Self(self.0, self.0.$mul_add(self.1, factor.1, addend.1))
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn sqrt(self) -> Self {
                Self(self.0, self.0.$sqrt(self.1))
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn abs(self) -> Self {
                Self(self.0, self.0.$abs(self.1))
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
                let less = self.0.$less(self.1, other.1);
                Self(self.0, self.0.$select(less, then.1, otherwise.1))
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn shift_into_exponent(self) -> Self {
                let places = self.0.splat_u32s(Self::PRECISION.exponent_shift);
                Self(
                    self.0,
                    cast(self.0.wrapping_dyn_shl_u32s(cast(self.1), places)),
                )
            }

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn least(self) -> f64 {
                self.0.$least(self.1).into()
            }
        }
    };
}

vector!(
    Curves: [f32; CURVES] in f32s, functions::SINGLE,
    add_f32s sub_f32s mul_f32s div_f32s neg_f32s splat_f32s mul_add_f32s
    sqrt_f32s abs_f32s less_than_f32s select_f32s reduce_min_f32s
);
vector!(
    Strikes: [f64; STRIKES] in f64s, functions::DOUBLE,
    add_f64s sub_f64s mul_f64s div_f64s neg_f64s splat_f64s mul_add_f64s
    sqrt_f64s abs_f64s less_than_f64s select_f64s reduce_min_f64s
);

impl<S: Simd> Layout for Curves<S> {
    #[inline(always)]
    fn blocks<const N: usize>(rows: &Rows<N>) -> usize {
        rows.single.len()
    }

    #[inline(always)]
    fn read<const N: usize>(self, rows: &Rows<N>, block: usize) -> [Self; N] {
        let mut columns = [self; N];
        for (column, &value) in columns.iter_mut().zip(&rows.single[block]) {
            column.1 = self.0.splat_f32s(value);
        }
        columns
    }

    #[inline(always)]
    fn total(self) -> Self {
        self
    }
}

impl<S: Simd> Layout for Strikes<S> {
    #[inline(always)]
    fn blocks<const N: usize>(rows: &Rows<N>) -> usize {
        rows.double.len()
    }

    #[inline(always)]
    fn read<const N: usize>(self, rows: &Rows<N>, block: usize) -> [Self; N] {
        let mut columns = [self; N];
        for (column, &lanes) in columns.iter_mut().zip(&rows.double[block]) {
            *column = Self::new(self.0, lanes);
        }
        columns
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn total(self) -> Self {
        let [a, b, c, d, e, f, g, h] = self.lanes();
        self.splat(((a + e) + (c + g)) + ((b + f) + (d + h)))
    }
}
