//! Finds the places at which a decision tree cuts numeric columns. A network is slow to learn a sharp step within a
//! quantile bin, such as the edge of a range of ports, and trees owe much of their lead on tables to those.
//!
//! The tree grows best first, by entropy. All its sums are whole numbers, so the order of rows cannot break a tie.

use std::collections::BinaryHeap;

use firesteel_model::Pool;

use crate::{Key, Labels, entropy, mapped};

/// The units of entropy in a nat.
const NAT: f64 = 65536.0;

/// Each level reads the whole sample at worst, so this bounds the time.
const MOST_DEPTH: usize = 24;

/// A step in a column: an input that is 0 up to `below`, and 1 from `above`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Threshold {
    pub column: usize,
    pub below: f32,
    pub above: f32,
}

/// The rows `from..at` go to the left, and `at..until` to the right. The best comes last.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Split {
    gain: i64,
    from: usize,
    at: usize,
    until: usize,
    column: usize,
    depth: usize,
}

struct Tree<'a> {
    labels: &'a Labels<'a>,
    pool: &'a Pool,
    /// By the number of rows.
    entropy: Vec<i64>,
    /// Each node owns one range of every column, in which its rows ascend by value. A column with one value in a node
    /// cannot split it, nor any node below, so its range is left as it is. But the first always names the node's rows.
    sorted: Vec<Vec<Key>>,
    goes_left: Vec<bool>,
}

/// At most `most`, the most telling first. `columns` is `[columns, rows]`, with NaN for a missing value.
pub fn thresholds(columns: Vec<Vec<f32>>, labels: &Labels, most: usize, pool: &Pool) -> Vec<Threshold> {
    let rows = labels.of_rows.len();
    let entropy = (0..=rows).map(|count| (entropy(count) * NAT).round() as i64).collect();
    let sorted = mapped(pool, columns, |values| labels.sorted(&values));
    let mut tree = Tree { labels, pool, entropy, sorted, goes_left: vec![false; rows] };
    let (mut open, mut found) = (BinaryHeap::from_iter(tree.best(0, rows, 0)), Vec::<Threshold>::new());
    while let Some(split) = open.pop().filter(|_| found.len() < most) {
        let Split { from, at, until, column, depth, .. } = split;
        let [below, above] = [at - 1, at].map(|at| tree.sorted[column][at].value());
        let is_known = found.iter().any(|old| old.column == column && below <= old.below && old.above <= above);
        // One over the width must be a finite `f32`. A missing value has no width, and an input of its own.
        let width = f64::from(above - below);
        if !is_known && width > 1e-30 && width < 1e30 {
            found.push(Threshold { column, below, above });
        }
        if depth < MOST_DEPTH {
            tree.partition(&split);
            open.extend(tree.best(from, at, depth + 1).into_iter().chain(tree.best(at, until, depth + 1)));
        }
    }
    found
}

fn varies(keys: &[Key]) -> bool {
    keys[0].rank() != keys[keys.len() - 1].rank()
}

impl Tree<'_> {
    /// Nothing unless the gain pays for naming one split among all that were tried, which keeps noise out.
    fn best(&self, from: usize, until: usize, depth: usize) -> Option<Split> {
        let counts = self.labels.count(&self.sorted.first()?[from..until]);
        counts.iter().filter(|&&rows| rows > 0).nth(1)?;
        let price = (libm::log((until - from) as f64 * self.sorted.len() as f64) * NAT).round() as i64;
        let each = mapped(self.pool, &self.sorted, |keys| self.best_in(&keys[from..until], &counts));
        let (column, (gain, rows)) = each.into_iter().enumerate().min_by_key(|(_, (gain, _))| -gain)?;
        (gain > price).then_some(Split { gain, from, at: from + rows, until, column, depth })
    }

    /// The gain, and the rows on the left.
    fn best_in(&self, keys: &[Key], counts: &[usize]) -> (i64, usize) {
        let (entropy, mut left, mut best) = (&self.entropy, vec![0; counts.len()], (0, 0));
        // The change in the sum of the entropy over both sides' classes, as rows move to the left.
        let mut change = 0;
        for (rows, pair) in (1..).zip(keys.windows(2)).take(if varies(keys) { usize::MAX } else { 0 }) {
            let class = pair[0].class();
            let (moved, staying) = (left[class], counts[class] - left[class]);
            change += entropy[moved + 1] - entropy[moved] + entropy[staying - 1] - entropy[staying];
            left[class] += 1;
            if pair[0].rank() != pair[1].rank() {
                let gain = change + entropy[keys.len()] - entropy[rows] - entropy[keys.len() - rows];
                if gain > best.0 {
                    best = (gain, rows);
                }
            }
        }
        best
    }

    fn partition(&mut self, &Split { from, at, until, column, .. }: &Split) {
        (from..until).for_each(|place| self.goes_left[self.sorted[column][place].row()] = place < at);
        let ranges = self.sorted.iter_mut().map(|keys| &mut keys[from..until]).enumerate();
        let mut ranges: Vec<_> = ranges.filter(|(column, keys)| *column == 0 || varies(keys)).collect();
        self.pool.for_each(&mut ranges, |(_, keys)| {
            // Each row is written to both sides, since a branch on its side would be mispredicted.
            let (mut right, mut lefts) = (vec![Key::default(); until - at + 1], 0);
            for place in 0..keys.len() {
                let key = keys[place];
                (keys[lefts], right[place - lefts]) = (key, key);
                lefts += usize::from(self.goes_left[key.row()]);
            }
            keys[lefts..].copy_from_slice(&right[..until - at]);
        });
    }
}
