//! The criterion on vector instructions, chosen at run time.
//!
//! A vector is 512 bits on every machine: one AVX-512 register, two AVX2 registers, or an array.
//! Only exactly rounded operations are used, and sums run in one order, so all three give the
//! same bits. Code that runs in a [`Task`] must be inlined into it to get the task's instructions,
//! hence `#[inline(always)]` and plain loops in place of closures.

pub(crate) mod functions;
pub(super) mod rows;
pub(super) mod terms;
pub(crate) mod vector;

use std::fmt;

use pulp::Simd;

/// A set of instructions that this machine has.
#[derive(Debug, Clone, Copy)]
pub struct Instructions(Set);

#[derive(Debug, Clone, Copy)]
enum Set {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
}

/// Work that is compiled once for each set of instructions.
pub(crate) trait Task {
    type Output;

    fn run<S: Simd>(self, simd: S) -> Self::Output;
}

impl Instructions {
    /// Plain Rust, which the compiler vectorises for the build's target.
    pub const PORTABLE: Self = Self(Set::Portable);

    /// Every set that this machine has, slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        let sets = [
            Some(Set::Portable),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Set::Avx2),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Set::Avx512),
        ];
        sets.into_iter().flatten().map(Self)
    }

    /// The fastest set that this machine has.
    pub fn fastest() -> Self {
        Self::available().last().unwrap_or(Self::PORTABLE)
    }

    pub(crate) fn run<T: Task>(self, task: T) -> T::Output {
        match self.0 {
            Set::Portable => task.run(pulp::Scalar512b),
            #[cfg(target_arch = "x86_64")]
            Set::Avx2(simd) => simd.vectorize(
                #[inline(always)]
                || task.run(pulp::x86::V3_512b(simd)),
            ),
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(simd) => simd.vectorize(
                #[inline(always)]
                || task.run(simd),
            ),
        }
    }
}

impl PartialEq for Instructions {
    fn eq(&self, other: &Self) -> bool {
        std::mem::discriminant(&self.0) == std::mem::discriminant(&other.0)
    }
}

impl fmt::Display for Instructions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self.0 {
            Set::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Set::Avx2(_) => "AVX2",
            #[cfg(target_arch = "x86_64")]
            Set::Avx512(_) => "AVX-512",
        })
    }
}
