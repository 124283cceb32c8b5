//! Finds the values of numeric columns that behave as categories: a port, a flag, a sum that is often claimed exactly.
//! Their rows have other classes than the rows just below and the rows just above. Two steps could mark such a value,
//! but a network learns far more readily from one input that is 1 there alone.

use firesteel_model::Pool;

use crate::{Labels, entropy, mapped};

const LEAST_ROWS: usize = 10;
const LEAST_NEIGHBOURS: usize = 50;

/// In nats. Among thousands of values chance gives several half of this, and a network overfits on those.
const LEAST_GAIN: f64 = 12.0;

/// At most `most` columns with a value, the most telling first. `columns` is `[columns, rows]`, with NaN for a missing value.
pub fn special_values(columns: Vec<Vec<f32>>, labels: &Labels, most: usize, pool: &Pool) -> Vec<(usize, f32)> {
    let found = mapped(pool, columns, |values| of_column(&values, labels)).into_iter().enumerate();
    let mut all: Vec<_> = found.flat_map(|(column, own)| own.into_iter().map(move |it| (column, it))).collect();
    all.sort_by(|(_, one), (_, other)| other.0.total_cmp(&one.0));
    all.into_iter().take(most).map(|(column, (_, value))| (column, value)).collect()
}

/// Each with its gain before it.
fn of_column(values: &[f32], labels: &Labels) -> Vec<(f64, f32)> {
    let all = labels.sorted(values);
    let keys = &all[all.partition_point(|key| key.value().is_nan())..];
    // Neighbours are taken a whole value at a time, so that the order of equal rows does not matter.
    let is_start = |&at: &usize| at == 0 || at == keys.len() || keys[at].rank() != keys[at - 1].rank();
    let starts: Vec<_> = (0..=keys.len()).filter(is_start).collect();
    let judged = |run: usize| {
        let (from, until) = (starts[run], starts[run + 1]);
        let (own, reach) = (labels.count(&keys[from..until]), (until - from).max(LEAST_NEIGHBOURS));
        let below = starts[starts.partition_point(|&start| start <= from.saturating_sub(reach)) - 1];
        let above = starts[starts.partition_point(|&start| start < (until + reach).min(keys.len()))];
        let [one, other] = [below..from, until..above].map(|side| gain_apart(&own, &labels.count(&keys[side])));
        (one.min(other), keys[from].value())
    };
    let runs = (1..starts.len().saturating_sub(2)).filter(|&run| starts[run + 1] - starts[run] >= LEAST_ROWS);
    runs.map(judged).filter(|found| found.0 > LEAST_GAIN).collect()
}

/// The entropy that is saved by telling these two groups of rows apart, given their classes.
fn gain_apart(own: &[usize], other: &[usize]) -> f64 {
    let joining = |first: usize, second: usize| {
        if first == 0 || second == 0 { 0.0 } else { entropy(first + second) - entropy(first) - entropy(second) }
    };
    let whole = joining(own.iter().sum(), other.iter().sum());
    own.iter().zip(other).fold(whole, |gain, (&first, &second)| gain - joining(first, second))
}
