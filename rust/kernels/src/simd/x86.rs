//! AVX-512 and AVX2. Only `vectorised!` names these types, after it has checked for their instructions: that is the
//! reason why each use of an intrinsic here is sound.

use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, Div, Mul, Sub};

use super::{HASH_FACTORS, LANE_STEPS, Vector};
use crate::{LANES, Lanes};

/// For intrinsics that touch no memory, and for casts between plain numbers of one size.
macro_rules! simd {
    ($body:expr) => {{
        // SAFETY: the processor has the instructions (see the top of this file), and any bits are a valid vector.
        unsafe { $body }
    }};
}

/// `BF16` also needs AVX-512 BW and BF16.
#[derive(Clone, Copy)]
pub(crate) struct Avx512<const BF16: bool>(__m512);

#[derive(Clone, Copy)]
pub(crate) struct Avx2([__m256; 2]);

macro_rules! both_halves {
    ($intrinsic:expr, $($vector:expr),+) => {
        simd!(Avx2([$intrinsic($($vector.0[0]),+), $intrinsic($($vector.0[1]),+)]))
    };
}

macro_rules! operator {
    ($Trait:ident, $method:ident, $avx512:ident, $avx2:ident) => {
        impl<const BF16: bool> $Trait for Avx512<BF16> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                simd!(Self($avx512(self.0, other.0)))
            }
        }

        impl $Trait for Avx2 {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                both_halves!($avx2, self, other)
            }
        }
    };
}
operator!(Add, add, _mm512_add_ps, _mm256_add_ps);
operator!(Sub, sub, _mm512_sub_ps, _mm256_sub_ps);
operator!(Mul, mul, _mm512_mul_ps, _mm256_mul_ps);
operator!(Div, div, _mm512_div_ps, _mm256_div_ps);

#[inline(always)]
fn first_lanes(count: usize) -> __mmask16 {
    ((1u32 << count.min(LANES)) - 1) as __mmask16
}

impl<const BF16: bool> Vector for Avx512<BF16> {
    const TILE_ROWS: usize = 6;
    const PANEL: usize = 4;
    const PAIRS: bool = BF16;

    #[inline(always)]
    fn splat(value: f32) -> Self {
        simd!(Self(_mm512_set1_ps(value)))
    }

    #[inline(always)]
    fn load(from: &Lanes) -> Self {
        simd!(Self(transmute::<Lanes, __m512>(*from)))
    }

    #[inline(always)]
    fn lanes(self) -> Lanes {
        simd!(transmute::<__m512, Lanes>(self.0))
    }

    #[inline(always)]
    fn load_some(from: &[f32]) -> Self {
        // SAFETY: the mask keeps the read within the slice.
        Self(unsafe { _mm512_maskz_loadu_ps(first_lanes(from.len()), from.as_ptr()) })
    }

    #[inline(always)]
    fn store_some(self, to: &mut [f32]) {
        // SAFETY: the mask keeps the write within the slice.
        unsafe { _mm512_mask_storeu_ps(to.as_mut_ptr(), first_lanes(to.len()), self.0) }
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        simd!(Self(_mm512_fmadd_ps(self.0, factor.0, addend.0)))
    }

    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        simd!(Self(_mm512_max_ps(bound.0, self.0)))
    }

    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        simd!(Self(_mm512_min_ps(bound.0, self.0)))
    }

    #[inline(always)]
    fn sum(self) -> f32 {
        simd!(_mm512_reduce_add_ps(self.0))
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        simd!(_mm512_reduce_max_ps(self.0))
    }

    #[inline(always)]
    fn count_up_to(self, bound: Self) -> u32 {
        u32::from(simd!(_mm512_cmp_ps_mask::<_CMP_LE_OQ>(self.0, bound.0))).trailing_ones()
    }

    #[inline(always)]
    fn bits_to_exponent(self) -> Self {
        simd!(Self(_mm512_castsi512_ps(_mm512_slli_epi32::<23>(_mm512_castps_si512(self.0)))))
    }

    #[inline(always)]
    fn where_positive(self, test: Self) -> Self {
        simd!(Self(_mm512_maskz_mov_ps(_mm512_cmp_ps_mask::<_CMP_GT_OQ>(test.0, _mm512_setzero_ps()), self.0)))
    }

    #[inline(always)]
    fn where_kept(self, counter: u32, threshold: u32) -> Self {
        simd!({
            let x = _mm512_add_epi32(_mm512_set1_epi32(counter as i32), transmute::<[u32; LANES], __m512i>(LANE_STEPS));
            let x = _mm512_xor_si512(x, _mm512_srli_epi32::<16>(x));
            let x = _mm512_mullo_epi32(x, _mm512_set1_epi32(HASH_FACTORS[0] as i32));
            let x = _mm512_xor_si512(x, _mm512_srli_epi32::<15>(x));
            let x = _mm512_mullo_epi32(x, _mm512_set1_epi32(HASH_FACTORS[1] as i32));
            Self(_mm512_maskz_mov_ps(_mm512_cmpge_epu32_mask(x, _mm512_set1_epi32(threshold as i32)), self.0))
        })
    }

    /// Four perfect shuffles of 256 values transpose them.
    #[inline(always)]
    fn transpose(square: &mut [Self; LANES]) {
        let low = simd!(_mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23));
        let high = simd!(_mm512_add_epi32(low, _mm512_set1_epi32(8)));
        for _ in 0..4 {
            let before = *square;
            for row in 0..LANES / 2 {
                square[2 * row] = simd!(Self(_mm512_permutex2var_ps(before[row].0, low, before[row + 8].0)));
                square[2 * row + 1] = simd!(Self(_mm512_permutex2var_ps(before[row].0, high, before[row + 8].0)));
            }
        }
    }

    #[inline(always)]
    fn dot(self, factor: Self, addend: Self) -> Self {
        if !BF16 {
            return self.mul_add(factor, addend);
        }
        simd!({
            let (a, b) = (transmute::<__m512, __m512bh>(self.0), transmute::<__m512, __m512bh>(factor.0));
            Self(_mm512_dpbf16_ps(addend.0, a, b))
        })
    }

    #[inline(always)]
    fn pair(self, second: Self) -> Self {
        const ORDER: [u16; 32] = {
            let (mut order, mut at) = ([0; 32], 0);
            while at < 32 {
                order[at] = (at / 2 + at % 2 * LANES) as u16;
                at += 1;
            }
            order
        };
        let in_turn = self.narrow(second).0;
        simd!({
            let order = transmute::<[u16; 32], __m512i>(ORDER);
            Self(_mm512_castsi512_ps(_mm512_permutexvar_epi16(order, _mm512_castps_si512(in_turn))))
        })
    }

    #[inline(always)]
    fn narrow(self, next: Self) -> Self {
        assert!(BF16);
        simd!(Self(transmute::<__m512bh, __m512>(_mm512_cvtne2ps_pbh(next.0, self.0))))
    }

    #[inline(always)]
    fn half(self, which: usize) -> Self {
        simd!({
            let raised = _mm512_sllv_epi32(_mm512_castps_si512(self.0), _mm512_set1_epi32(16 - 16 * which as i32));
            Self(_mm512_castsi512_ps(_mm512_and_si512(raised, _mm512_set1_epi32(-1 << 16))))
        })
    }
}

#[inline]
#[target_feature(enable = "avx2")]
fn half_where_kept(values: __m256, counters: __m256i, threshold: u32) -> __m256 {
    let x = _mm256_xor_si256(counters, _mm256_srli_epi32::<16>(counters));
    let x = _mm256_mullo_epi32(x, _mm256_set1_epi32(HASH_FACTORS[0] as i32));
    let x = _mm256_xor_si256(x, _mm256_srli_epi32::<15>(x));
    let x = _mm256_mullo_epi32(x, _mm256_set1_epi32(HASH_FACTORS[1] as i32));
    let kept = _mm256_cmpeq_epi32(_mm256_max_epu32(x, _mm256_set1_epi32(threshold as i32)), x);
    _mm256_and_ps(values, _mm256_castsi256_ps(kept))
}

/// Transposes eight rows of eight: single values within pairs of rows, then pairs of values, then halves.
#[inline(always)]
fn transposed_quarter(rows: [__m256; 8]) -> [__m256; 8] {
    let (mut pairs, mut fours, mut columns) = (rows, rows, rows);
    for at in [0, 2, 4, 6] {
        pairs[at] = simd!(_mm256_unpacklo_ps(rows[at], rows[at + 1]));
        pairs[at + 1] = simd!(_mm256_unpackhi_ps(rows[at], rows[at + 1]));
    }
    for (from, to) in [(0, 0), (1, 2), (4, 4), (5, 6)] {
        fours[to] = simd!(_mm256_shuffle_ps::<0b01_00_01_00>(pairs[from], pairs[from + 2]));
        fours[to + 1] = simd!(_mm256_shuffle_ps::<0b11_10_11_10>(pairs[from], pairs[from + 2]));
    }
    for at in 0..4 {
        columns[at] = simd!(_mm256_permute2f128_ps::<0x20>(fours[at], fours[at + 4]));
        columns[at + 4] = simd!(_mm256_permute2f128_ps::<0x31>(fours[at], fours[at + 4]));
    }
    columns
}

/// Folds all 16 lanes with an operation on 256 bits.
macro_rules! fold {
    ($operation:ident, $vector:expr) => {
        simd!({
            let x = $operation($vector.0[0], $vector.0[1]);
            let x = $operation(x, _mm256_permute2f128_ps::<1>(x, x));
            let x = $operation(x, _mm256_permute_ps::<0b01_00_11_10>(x));
            _mm256_cvtss_f32($operation(x, _mm256_permute_ps::<0b10_11_00_01>(x)))
        })
    };
}

impl Vector for Avx2 {
    const TILE_ROWS: usize = 6;
    const PANEL: usize = 1;

    #[inline(always)]
    fn splat(value: f32) -> Self {
        simd!(Self([_mm256_set1_ps(value); 2]))
    }

    #[inline(always)]
    fn load(from: &Lanes) -> Self {
        simd!(Self(transmute::<Lanes, [__m256; 2]>(*from)))
    }

    #[inline(always)]
    fn lanes(self) -> Lanes {
        simd!(transmute::<[__m256; 2], Lanes>(self.0))
    }

    #[inline(always)]
    fn transpose(square: &mut [Self; LANES]) {
        let before = *square;
        for down in 0..2 {
            for along in 0..2 {
                let mut quarter = [before[0].0[0]; 8];
                for row in 0..8 {
                    quarter[row] = before[8 * down + row].0[along];
                }
                let quarter = transposed_quarter(quarter);
                for row in 0..8 {
                    square[8 * along + row].0[down] = quarter[row];
                }
            }
        }
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        both_halves!(_mm256_fmadd_ps, self, factor, addend)
    }

    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        both_halves!(_mm256_max_ps, bound, self)
    }

    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        both_halves!(_mm256_min_ps, bound, self)
    }

    #[inline(always)]
    fn sum(self) -> f32 {
        fold!(_mm256_add_ps, self)
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        fold!(_mm256_max_ps, self)
    }

    #[inline(always)]
    fn count_up_to(self, bound: Self) -> u32 {
        let Self([low, high]) = both_halves!(_mm256_cmp_ps::<_CMP_LE_OQ>, self, bound);
        simd!(_mm256_movemask_ps(low) | _mm256_movemask_ps(high) << 8).trailing_ones()
    }

    #[inline(always)]
    fn bits_to_exponent(self) -> Self {
        simd!({
            let [low, high] = transmute::<[__m256; 2], [__m256i; 2]>(self.0);
            Self(transmute::<[__m256i; 2], [__m256; 2]>([_mm256_slli_epi32::<23>(low), _mm256_slli_epi32::<23>(high)]))
        })
    }

    #[inline(always)]
    fn where_positive(self, test: Self) -> Self {
        let positive = both_halves!(_mm256_cmp_ps::<_CMP_GT_OQ>, test, Self::zero());
        both_halves!(_mm256_and_ps, self, positive)
    }

    #[inline(always)]
    fn where_kept(self, counter: u32, threshold: u32) -> Self {
        simd!({
            let (counter, steps) =
                (_mm256_set1_epi32(counter as i32), transmute::<[u32; 16], [__m256i; 2]>(LANE_STEPS));
            Self([
                half_where_kept(self.0[0], _mm256_add_epi32(counter, steps[0]), threshold),
                half_where_kept(self.0[1], _mm256_add_epi32(counter, steps[1]), threshold),
            ])
        })
    }
}
