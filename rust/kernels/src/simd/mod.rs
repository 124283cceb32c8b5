//! Sixteen `f32` in registers. Every kernel is written once, against `Vector`.

mod portable;
#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;

use std::ops::{Add, Div, Mul, Sub};

pub(crate) use portable::Portable;

use crate::{LANES, Lanes};

/// Steps the counter of the dropout hash from one column to the next.
pub(crate) const COLUMN_STEP: u32 = 0x9e37_79b9;
const HASH_FACTORS: [u32; 2] = [0x7feb_352d, 0x846c_a68b];

const LANE_STEPS: [u32; LANES] = {
    let (mut steps, mut lane) = ([0; LANES], 0);
    while lane < LANES {
        steps[lane] = COLUMN_STEP.wrapping_mul(lane as u32);
        lane += 1;
    }
    steps
};

/// Wellons's `lowbias32` without its last shift, which does not reach the high bits that a threshold looks at.
#[inline(always)]
pub(crate) fn hash(counter: u32) -> u32 {
    let mixed = (counter ^ (counter >> 16)).wrapping_mul(HASH_FACTORS[0]);
    (mixed ^ (mixed >> 15)).wrapping_mul(HASH_FACTORS[1])
}

pub(crate) trait Vector:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// Rows and vectors of the product's register tile.
    const TILE_ROWS: usize;
    const PANEL: usize;
    /// Whether each lane of a product's factors is a pair of bf16, two steps of the sum, instead of one `f32`.
    const PAIRS: bool = false;

    fn splat(value: f32) -> Self;
    fn load(from: &Lanes) -> Self;
    fn lanes(self) -> Lanes;
    /// `self * factor + addend`.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// This and `at_most` keep a NaN in `self`, so that divergence shows.
    fn at_least(self, bound: Self) -> Self;
    fn at_most(self, bound: Self) -> Self;
    fn sum(self) -> f32;
    fn largest(self) -> f32;
    /// How many lanes are at most `bound`. They must ascend, with any NaN last.
    fn count_up_to(self, bound: Self) -> u32;
    /// Moves each lane's lowest bits into its exponent.
    fn bits_to_exponent(self) -> Self;
    /// `self` where `test` is above zero, else zero.
    fn where_positive(self, test: Self) -> Self;
    /// `self` where `hash(counter + lane * COLUMN_STEP)` reaches `threshold`, else zero.
    fn where_kept(self, counter: u32, threshold: u32) -> Self;

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn store(self, to: &mut Lanes) {
        *to = self.lanes();
    }

    #[inline(always)]
    fn add_to(self, to: &mut Lanes) {
        (self + Self::load(to)).store(to);
    }

    /// Up to 16 values from the start of `from`; lanes beyond its end are zero.
    #[inline(always)]
    fn load_some(from: &[f32]) -> Self {
        Self::load(&from.first_chunk().map_or_else(
            || Lanes(std::array::from_fn(|lane| from.get(lane).copied().unwrap_or(0.0))),
            |all| Lanes(*all),
        ))
    }

    #[inline(always)]
    fn store_some(self, to: &mut [f32]) {
        match to.first_chunk_mut() {
            Some(all) => *all = self.lanes().0,
            None => to.copy_from_slice(&self.lanes().0[..to.len()]),
        }
    }

    #[inline(always)]
    fn transpose(square: &mut [Self; LANES]) {
        let mut turned = [Lanes::default(); LANES];
        for (row, vector) in square.iter().enumerate() {
            for (column, value) in turned.iter_mut().zip(vector.lanes().0) {
                column.0[row] = value;
            }
        }
        for (vector, column) in square.iter_mut().zip(&turned) {
            *vector = Self::load(column);
        }
    }

    /// One step of a product: `mul_add`, or under `PAIRS` the sum of both pairs' products and `addend`.
    #[inline(always)]
    fn dot(self, factor: Self, addend: Self) -> Self {
        self.mul_add(factor, addend)
    }

    /// Under `PAIRS`: lane `i` is the pair of `self[i]` and `second[i]`.
    fn pair(self, _second: Self) -> Self {
        unreachable!("only bf16 has pairs")
    }

    /// Under `PAIRS`: the 32 values of `self` and `next`, in order, as 16 pairs.
    fn narrow(self, _next: Self) -> Self {
        unreachable!("only bf16 has pairs")
    }

    /// Under `PAIRS`: the first (0) or second (1) of each pair, as `f32`.
    fn half(self, _which: usize) -> Self {
        unreachable!("only bf16 has pairs")
    }

    /// `(s, q)` with `e^self = s * (1 + q)`: `s` is a power of two, and `q` is exact to rounding even near zero.
    /// `self` must be within ±87.
    #[inline(always)]
    fn exp_parts(self) -> (Self, Self) {
        // Adding 1.5 * 2^23 rounds to a whole number, which lands in the lowest bits; 127 is the exponent's bias.
        let shift = Self::splat(12_582_912.0 + 127.0);
        let shifted = self.mul_add(Self::splat(std::f32::consts::LOG2_E), shift);
        let whole = shifted - shift;
        // ln 2 in two parts, the first so short that its product is exact.
        let rest = whole.mul_add(Self::splat(2.121_944_4e-4), whole.mul_add(Self::splat(-355.0 / 512.0), self));
        let mut series = Self::splat(1.0 / 720.0);
        for coefficient in [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5] {
            series = series.mul_add(rest, Self::splat(coefficient));
        }
        (shifted.bits_to_exponent(), series.mul_add(rest * rest, rest))
    }

    #[inline(always)]
    fn clamp(self, bound: f32) -> Self {
        self.at_least(Self::splat(-bound)).at_most(Self::splat(bound))
    }

    /// For arguments of at most zero.
    #[inline(always)]
    fn exp(self) -> Self {
        let (power, fraction) = self.at_least(Self::splat(-87.0)).exp_parts();
        power.mul_add(fraction, power)
    }

    #[inline(always)]
    fn sigmoid(self) -> Self {
        let (one, (power, fraction)) = (Self::splat(1.0), (Self::zero() - self).clamp(80.0).exp_parts());
        one / power.mul_add(fraction, power + one)
    }

    #[inline(always)]
    fn tanh(self) -> Self {
        let (power, fraction) = (self + self).clamp(20.0).exp_parts();
        let less_one = power.mul_add(fraction, power - Self::splat(1.0));
        less_one / (less_one + Self::splat(2.0))
    }

    /// One in the lanes of a row's last vector that are among its `size` values, zero in the padding.
    #[inline(always)]
    fn tail(size: usize) -> Self {
        Self::load_some(&[1.0; LANES][..=(size - 1) % LANES])
    }
}

/// Asks for a cache line ahead of its use. The address need not be valid.
#[inline(always)]
pub(crate) fn prefetch(_line: *const Lanes) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_line.cast())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Isa;

    #[test]
    fn exp_sigmoid_and_tanh_are_exact_to_rounding_and_keep_nan() {
        let grid = (-4000..=4000).map(|at| at as f32 / 57.0).chain([1e-20, -3e-6, 1e-3]);
        for isa in Isa::available() {
            let all = |x: f32| {
                vectorised!(isa, |V| {
                    [V::splat(-x.abs()).exp().largest(), V::splat(x).sigmoid().largest(), V::splat(x).tanh().largest()]
                })
            };
            for x in grid.clone() {
                let wide = f64::from(x);
                for (ours, exact) in
                    all(x).into_iter().zip([(-wide.abs()).exp(), 1.0 / (1.0 + (-wide).exp()), wide.tanh()])
                {
                    assert!((f64::from(ours) - exact).abs() <= 1e-6 * exact.abs(), "{isa:?} at {x}: {ours}, {exact}");
                }
            }
            assert_eq!(all(f32::INFINITY)[1..], [1.0, 1.0]);
            assert_eq!(all(-1e30)[2], -1.0);
            assert!(all(f32::NAN).iter().all(|value| value.is_nan()), "{isa:?}");
        }
    }
}
