//! What an encoder learns from the labels of a sample: where to cut a numeric column, and which of its values to flag.
//! Neither depends on the order of the rows.

mod special;
mod thresholds;

use firesteel_model::Pool;
pub use special::special_values;
pub use thresholds::{Threshold, thresholds};

const ROW_BITS: u32 = 22;
const CLASS_BITS: u32 = 10;

/// A row in one column: its value's sortable bits, above its class, above its number.
#[derive(Clone, Copy, Default)]
struct Key(u64);

impl Key {
    /// A missing value comes first, since a step is 0 for it.
    fn new(value: f32, class: u32, row: usize) -> Self {
        let bits = (value + 0.0).to_bits();
        let rank = if value.is_nan() {
            0
        } else if value < 0.0 {
            !bits
        } else {
            bits | 1 << 31
        };
        Self(u64::from(rank) << 32 | u64::from(class) << ROW_BITS | row as u64)
    }

    fn rank(self) -> u32 {
        (self.0 >> 32) as u32
    }

    fn value(self) -> f32 {
        f32::from_bits(if self.rank() >> 31 == 1 { self.rank() ^ 1 << 31 } else { !self.rank() })
    }

    fn class(self) -> usize {
        (self.0 as u32 >> ROW_BITS) as usize
    }

    fn row(self) -> usize {
        (self.0 & ((1 << ROW_BITS) - 1)) as usize
    }
}

/// The class of each row of a sample.
pub struct Labels<'a> {
    of_rows: &'a [u32],
    classes: usize,
}

impl<'a> Labels<'a> {
    /// Nothing for more than 1,024 classes or four million rows, or for a label that is no class.
    pub fn new(of_rows: &'a [u32], classes: usize) -> Option<Self> {
        let fits = of_rows.len() <= 1 << ROW_BITS && classes <= 1 << CLASS_BITS;
        (fits && of_rows.iter().all(|&class| (class as usize) < classes)).then_some(Self { of_rows, classes })
    }

    /// A column's rows, ascending by value. A radix sort of 11 bits a pass takes a third of the time of comparing.
    fn sorted(&self, values: &[f32]) -> Vec<Key> {
        let rows = values.iter().zip(self.of_rows).enumerate();
        let mut keys: Vec<_> = rows.map(|(row, (&value, &class))| Key::new(value, class, row)).collect();
        let mut spare = vec![Key::default(); keys.len()];
        for shift in [0, 11, 22] {
            let (digit, mut starts) = (|key: &Key| (key.rank() >> shift) as usize & 2047, [0; 2048]);
            keys.iter().for_each(|key| starts[digit(key)] += 1);
            if starts.contains(&keys.len()) {
                continue;
            }
            starts.iter_mut().fold(0, |before, rows| before + std::mem::replace(rows, before));
            for key in &keys {
                spare[starts[digit(key)]] = *key;
                starts[digit(key)] += 1;
            }
            std::mem::swap(&mut keys, &mut spare);
        }
        keys
    }

    /// The rows of each class.
    fn count(&self, keys: &[Key]) -> Vec<usize> {
        let mut rows = vec![0; self.classes];
        keys.iter().for_each(|key| rows[key.class()] += 1);
        rows
    }
}

/// `work` of each item, on all threads.
fn mapped<T: Send, R: Send>(pool: &Pool, items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    let mut all: Vec<_> = items.into_iter().map(|item| (Some(item), None)).collect();
    pool.for_each(&mut all, |(item, result)| *result = item.take().map(&work));
    all.into_iter().filter_map(|(_, result)| result).collect()
}

/// `n ln n`.
fn entropy(rows: usize) -> f64 {
    if rows < 2 { 0.0 } else { rows as f64 * libm::log(rows as f64) }
}
