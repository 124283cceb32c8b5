//! Randomness as a function of seed and position. There is no global state, because two ranks can share a process
//! and a resumed run must equal an unbroken one; and no outside generator, whose stream could change with its version.

/// Keeps the streams of one seed apart.
#[derive(Clone, Copy)]
pub enum Purpose {
    Weights = 1,
    Order = 2,
    Dropout = 3,
    Importance = 4,
    Synthetic = 5,
    Words = 6,
    Sampling = 7,
    Outliers = 8,
    Blur = 9,
    Rehearsal = 10,
}

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// SplitMix64's finaliser: every input bit reaches every output bit.
pub fn mix(mut x: u64) -> u64 {
    x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// A SplitMix64 stream.
#[derive(Clone, Debug)]
pub struct Random(u64);

impl Random {
    pub fn new(seed: u64, purpose: Purpose, position: &[u64]) -> Self {
        let start = mix(mix(seed).wrapping_add(purpose as u64));
        Self(position.iter().fold(start, |state, &at| mix(state.wrapping_add(GOLDEN) ^ at)))
    }

    pub fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN);
        mix(self.0)
    }

    /// Uniform in `0..bound`.
    pub fn below(&mut self, bound: usize) -> usize {
        ((u128::from(self.bits()) * bound as u128) >> 64) as usize
    }

    /// Uniform in `[0, 1)`.
    pub fn unit(&mut self) -> f64 {
        (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// Standard normal, by Box and Muller.
    pub fn normal(&mut self) -> f64 {
        (-2.0 * (1.0 - self.unit()).ln()).sqrt() * (std::f64::consts::TAU * self.unit()).cos()
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }
}
