//! A description laid out for speed.
//!
//! A *run* is up to `LANES` neighbouring outputs that one vector operation computes. It always stores all its lanes;
//! the next run starts where the useful ones end and overwrites the rest.

use std::array::from_fn;

use super::{Bins, Description};

const LANES: usize = 16;

/// One cache line.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Lanes([f32; LANES]);

impl Lanes {
    /// Spare lanes hold NaN, which equals nothing.
    fn of<T>(items: &[T], value: impl Fn(&T) -> f32) -> Self {
        Self(from_fn(|lane| items.get(lane).map_or(f32::NAN, &value)))
    }
}

#[derive(Clone, Debug)]
struct ScaledRun {
    columns: [u32; LANES],
    /// 1 in the lanes that take the logarithm.
    log: Lanes,
    center: Lanes,
    factor: Lanes,
    limit: Lanes,
    length: usize,
}

#[derive(Clone, Debug)]
struct BinsRun {
    lower: Lanes,
    slope: Lanes,
    column: usize,
    length: usize,
}

#[derive(Clone, Debug)]
struct OneHotRuns {
    values: Vec<Lanes>,
    column: usize,
    /// Without the "other" slot.
    length: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Plan {
    columns: usize,
    width: usize,
    scaled: Vec<ScaledRun>,
    bins: Vec<BinsRun>,
    one_hot: Vec<OneHotRuns>,
    missing: Vec<usize>,
}

impl Plan {
    pub(super) fn new(description: &Description) -> Self {
        let scaled = description.scaled.chunks(LANES).map(|run| ScaledRun {
            columns: from_fn(|lane| run.get(lane).map_or(0, |scaled| scaled.column as u32)),
            log: Lanes::of(run, |scaled| f32::from(scaled.log)),
            center: Lanes::of(run, |scaled| scaled.center),
            factor: Lanes::of(run, |scaled| scaled.factor),
            limit: Lanes::of(run, |scaled| scaled.limit),
            length: run.len(),
        });
        let mut bins = Vec::new();
        for same in description.bins.chunk_by(|one, next| one.column == next.column) {
            bins.extend(same.iter().flat_map(Bins::ramps).collect::<Vec<_>>().chunks(LANES).map(|run| BinsRun {
                lower: Lanes::of(run, |ramp| ramp.0),
                slope: Lanes::of(run, |ramp| ramp.1),
                column: same[0].column,
                length: run.len(),
            }));
        }
        let one_hot = description.one_hot.iter().map(|one_hot| OneHotRuns {
            values: one_hot.values.chunks(LANES).map(|run| Lanes::of(run, |&value| value)).collect(),
            column: one_hot.column,
            length: one_hot.values.len(),
        });
        let outputs = description.scaled.len()
            + bins.iter().map(|run| run.length).sum::<usize>()
            + description.one_hot.iter().map(|one_hot| one_hot.values.len() + 1).sum::<usize>()
            + description.missing.len();
        Self {
            columns: description.columns,
            width: if description.is_identity() { description.columns } else { outputs },
            scaled: scaled.collect(),
            bins,
            one_hot: one_hot.collect(),
            missing: description.missing.clone(),
        }
    }

    pub(super) fn width(&self) -> usize {
        self.width
    }

    pub(super) fn apply(&self, raw: &[f32], out: &mut [f32]) {
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx512f") {
            // SAFETY: the CPU has the one feature that the function is compiled for.
            return unsafe { self.apply_avx512(raw, out) };
        } else if is_x86_feature_detected!("avx2") {
            // SAFETY: as above.
            return unsafe { self.apply_avx2(raw, out) };
        }
        self.apply_portable(raw, out);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx512f")]
    pub(super) fn apply_avx512(&self, raw: &[f32], out: &mut [f32]) {
        self.apply_portable(raw, out);
    }

    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "avx2")]
    pub(super) fn apply_avx2(&self, raw: &[f32], out: &mut [f32]) {
        self.apply_portable(raw, out);
    }

    #[inline(always)]
    pub(super) fn apply_portable(&self, raw: &[f32], out: &mut [f32]) {
        let mut at = 0;
        for step in raw.chunks_exact(self.columns) {
            for run in &self.scaled {
                let mut lanes = [0.0; LANES];
                for (lane, &column) in lanes.iter_mut().zip(&run.columns) {
                    *lane = step[column as usize];
                }
                for (lane, x) in lanes.iter_mut().enumerate() {
                    let logarithm = ln(1.0 + below(x.abs(), f32::MAX)).copysign(*x);
                    let t = if run.log.0[lane] == 1.0 { logarithm } else { *x };
                    let y = (t - run.center.0[lane]) * run.factor.0[lane];
                    let y = below(above(y, -run.limit.0[lane]), run.limit.0[lane]);
                    *x = if x.is_nan() { 0.0 } else { y };
                }
                store(out, at, lanes);
                at += run.length;
            }
            for run in &self.bins {
                let x = step[run.column];
                let mut lanes = run.lower.0;
                for (lane, slope) in lanes.iter_mut().zip(&run.slope.0) {
                    *lane = below(above((x - *lane) * slope, 0.0), 1.0);
                }
                store(out, at, lanes);
                at += run.length;
            }
            for runs in &self.one_hot {
                let x = step[runs.column];
                let mut found = false;
                for (index, values) in runs.values.iter().enumerate() {
                    let mut lanes = values.0;
                    for lane in &mut lanes {
                        found |= *lane == x;
                        *lane = if *lane == x { 1.0 } else { 0.0 };
                    }
                    store(out, at + index * LANES, lanes);
                }
                out[at + runs.length] = f32::from(!found);
                at += runs.length + 1;
            }
            for &column in &self.missing {
                out[at] = f32::from(step[column].is_nan());
                at += 1;
            }
        }
    }
}

#[inline(always)]
fn store(out: &mut [f32], at: usize, lanes: [f32; LANES]) {
    match out[at..].first_chunk_mut() {
        Some(place) => *place = lanes,
        None => store_last(&mut out[at..], lanes),
    }
}

#[cold]
#[inline(never)]
fn store_last(out: &mut [f32], lanes: [f32; LANES]) {
    out.copy_from_slice(&lanes[..out.len()]);
}

/// `max` as one instruction; NaN gives the bound.
#[inline(always)]
fn above(x: f32, bound: f32) -> f32 {
    if x > bound { x } else { bound }
}

/// `min` as one instruction; NaN gives the bound.
#[inline(always)]
fn below(x: f32, bound: f32) -> f32 {
    if x < bound { x } else { bound }
}

/// The natural logarithm of a finite `x >= 1`, without a branch or a call, so that it vectorises.
///
/// With `x = m * 2^e` and `m` between `1/sqrt(2)` and `sqrt(2)`, `ln m = 2 atanh s` for `s = (m - 1) / (m + 1)`.
/// As `|s| < 0.172`, five terms of the series reach the precision of `f32`.
#[inline(always)]
fn ln(x: f32) -> f32 {
    let exponent = x.to_bits().wrapping_sub(std::f32::consts::FRAC_1_SQRT_2.to_bits()) as i32 >> 23;
    let m = f32::from_bits(x.to_bits().wrapping_sub((exponent << 23) as u32));
    let s = (m - 1.0) / (m + 1.0);
    let z = s * s;
    let series = 2.0 + z * (2.0 / 3.0 + z * (2.0 / 5.0 + z * (2.0 / 7.0 + z * (2.0 / 9.0))));
    exponent as f32 * std::f32::consts::LN_2 + s * series
}
