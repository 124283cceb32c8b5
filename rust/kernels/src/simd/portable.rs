//! Plain arrays, which the compiler turns into whatever the target always has: SSE2, NEON or scalars.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use super::{LANE_STEPS, Vector, hash};
use crate::{LANES, Lanes};

#[derive(Clone, Copy)]
pub(crate) struct Portable([f32; LANES]);

impl Portable {
    #[inline(always)]
    fn zip(self, other: Self, f: impl Fn(f32, f32) -> f32) -> Self {
        Self(from_fn(|lane| f(self.0[lane], other.0[lane])))
    }
}

macro_rules! operator {
    ($Trait:ident, $method:ident) => {
        impl $Trait for Portable {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f32::$method)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl Vector for Portable {
    // A vector takes four of NEON's 32 registers, or of SSE's 16.
    const TILE_ROWS: usize = if cfg!(target_arch = "aarch64") { 6 } else { 2 };
    const PANEL: usize = 1;

    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load(from: &Lanes) -> Self {
        Self(from.0)
    }

    #[inline(always)]
    fn lanes(self) -> Lanes {
        Lanes(self.0)
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        // Without the instruction, `f32::mul_add` is a slow library call.
        if cfg!(target_arch = "aarch64") {
            Self(from_fn(|lane| self.0[lane].mul_add(factor.0[lane], addend.0[lane])))
        } else {
            self * factor + addend
        }
    }

    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        self.zip(bound, |value, bound| if bound > value { bound } else { value })
    }

    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        self.zip(bound, |value, bound| if bound < value { bound } else { value })
    }

    #[inline(always)]
    fn sum(self) -> f32 {
        self.0.iter().sum()
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        self.0.into_iter().fold(self.0[0], f32::max)
    }

    #[inline(always)]
    fn count_up_to(self, bound: Self) -> u32 {
        (0..LANES).map(|lane| u32::from(self.0[lane] <= bound.0[lane])).sum()
    }

    #[inline(always)]
    fn bits_to_exponent(self) -> Self {
        Self(from_fn(|lane| f32::from_bits(self.0[lane].to_bits() << 23)))
    }

    #[inline(always)]
    fn where_positive(self, test: Self) -> Self {
        self.zip(test, |value, test| if test > 0.0 { value } else { 0.0 })
    }

    #[inline(always)]
    fn where_kept(self, counter: u32, threshold: u32) -> Self {
        Self(from_fn(|lane| if hash(counter.wrapping_add(LANE_STEPS[lane])) >= threshold { self.0[lane] } else { 0.0 }))
    }
}
