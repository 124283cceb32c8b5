//! How the rows that a model scores differ from its training rows: values that it cannot use, and drift.

use std::borrow::Cow;
use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{Source, names};

pub const UNCHECKED: &str = "Drift is not checked, because this model holds no summary of raw training columns.";

const EXAMPLES: usize = 3;

/// The usual mark of a large shift in the population stability index.
const LARGE_SHIFT: f64 = 0.25;
const LEAST_ROWS: u64 = 50;
const LANES: usize = 16;
const ROWS_AT_A_TIME: usize = 256;

/// What a model remembers of its training rows: enough to see drift, and to explain a prediction.
#[derive(Clone, Debug, Deserialize)]
pub struct Reference {
    columns: Vec<Column>,
}

/// In raw values, so a category is its code.
#[derive(Clone, Debug, Deserialize)]
struct Column {
    /// The median of the benign rows, or their commonest category; empty if most lack a value.
    typical: Vec<f32>,
    edges: Edges,
    /// The training rows up to each edge, then those above the last, then those without a value.
    rows: Vec<u64>,
}

/// Ascending, and padded with infinity so that they are compared a vector at a time.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "Vec<f32>")]
struct Edges(Vec<[f32; LANES]>, usize);

impl From<Vec<f32>> for Edges {
    fn from(edges: Vec<f32>) -> Self {
        let padded = |some: &[f32]| std::array::from_fn(|lane| some.get(lane).copied().unwrap_or(f32::INFINITY));
        Self(edges.chunks(LANES).map(padded).collect(), edges.len())
    }
}

impl Edges {
    /// Adds each value to its bin. Counting the values above each edge needs neither a branch nor a sum across lanes.
    fn count(&self, values: &[f32], bins: &mut [u64]) {
        let missing = values.iter().filter(|value| value.is_nan()).count() as u64;
        let (mut left, mut places) = (values.len() as u64 - missing, bins[..self.1].iter_mut());
        for edges in &self.0 {
            let mut above = [0u32; LANES];
            for &value in values {
                above.iter_mut().zip(edges).for_each(|(count, &edge)| *count += u32::from(edge < value));
            }
            for (above, bin) in above.map(u64::from).into_iter().zip(&mut places) {
                *bin += left.saturating_sub(above);
                left = left.min(above);
            }
        }
        bins[self.1] += left;
        bins[self.1 + 1] += missing;
    }
}

impl Reference {
    pub(crate) fn fits(&self, columns: usize) -> bool {
        self.columns.len() == columns && self.columns.iter().all(|column| column.rows.len() == column.edges.1 + 2)
    }

    /// A made-up row, in which each column is spread as in training. `unit` draws numbers from 0 to 1.
    pub fn draw(&self, mut unit: impl FnMut() -> f64) -> Vec<f32> {
        let value = |Column { edges, rows, .. }: &Column| {
            let (wanted, mut sum) = (unit() * rows.iter().sum::<u64>() as f64, 0);
            let bin = rows.iter().position(|count| {
                sum += count;
                sum as f64 > wanted
            });
            bin.filter(|&bin| bin < edges.1).map_or(f32::NAN, |bin| edges.0.as_flattened()[bin])
        };
        self.columns.iter().map(value).collect()
    }

    pub(crate) fn typical(&self) -> Vec<f32> {
        self.columns.iter().map(|column| column.typical.first().copied().unwrap_or(f32::NAN)).collect()
    }
}

/// Counts for one model's [`Source`]. Each thread keeps its own, and they are merged.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Watch {
    /// By column.
    misses: BTreeMap<usize, Misses>,
    /// The rows in each bin of the reference, column after column; empty before the first row.
    bins: Vec<u64>,
    rows: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Misses {
    values: u64,
    examples: Vec<String>,
}

impl Misses {
    fn note(&mut self, example: &str) {
        let example = names::cut(example, 40);
        if self.examples.len() < EXAMPLES && !self.examples.iter().any(|known| known == example) {
            self.examples.push(example.into());
        }
    }
}

impl Watch {
    pub(crate) fn miss<'a>(&mut self, column: usize, example: impl FnOnce() -> Cow<'a, str>) {
        let misses = self.misses.entry(column).or_default();
        misses.values += 1;
        if misses.examples.len() < EXAMPLES {
            misses.note(&example());
        }
    }

    /// Adds rows, each by its own raw values, to the check of drift.
    pub(crate) fn count<'a>(&mut self, source: &Source, mut steps: impl Iterator<Item = &'a [f32]>) {
        let Some(Reference { columns }) = &source.reference else { return };
        let mut values = Vec::new();
        loop {
            let some: Vec<_> = steps.by_ref().take(ROWS_AT_A_TIME).collect();
            if some.is_empty() {
                return;
            } else if self.bins.is_empty() {
                self.bins.resize(columns.iter().map(|column| column.rows.len()).sum(), 0);
            }
            let mut first = 0;
            for (at, column) in columns.iter().enumerate() {
                values.clear();
                values.extend(some.iter().map(|step| step[at]));
                column.edges.count(&values, &mut self.bins[first..]);
                first += column.rows.len();
            }
            self.rows += some.len() as u64;
        }
    }

    /// Adds the counts of later rows to these.
    pub fn merge(&mut self, later: &Self) {
        for (&column, more) in &later.misses {
            let misses = self.misses.entry(column).or_default();
            misses.values += more.values;
            more.examples.iter().for_each(|example| misses.note(example));
        }
        self.bins.resize(self.bins.len().max(later.bins.len()), 0);
        self.bins.iter_mut().zip(&later.bins).for_each(|(own, more)| *own += more);
        self.rows += later.rows;
    }

    /// Those that drift has been checked on.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// A warning for each of the two kinds of misses that occurred, and one on drift. See also [`UNCHECKED`].
    pub fn notices(&self, source: &Source) -> Vec<String> {
        let kinds = [
            (true, "Text in numeric columns was read as missing"),
            (false, "Categories that training never saw, or saw too seldom, share one input"),
        ];
        let of_kind = |(is_number, what): (bool, &str)| {
            let found = self.misses.iter().filter(|(column, _)| source.vocabularies[**column].is_none() == is_number);
            let mut found: Vec<_> = found.map(|(&column, misses)| (&source.names[column], misses)).collect();
            found.sort_by_key(|&(name, misses)| (std::cmp::Reverse(misses.values), name));
            let shown = |&(name, misses): &(&String, &Misses)| {
                format!("{name} ({} like '{}')", names::count(misses.values, "value"), misses.examples.join("', '"))
            };
            let columns: Vec<_> = found.iter().map(shown).collect();
            (!columns.is_empty()).then(|| format!("{what}: {}.", names::some_of(&columns, 30, 240)))
        };
        kinds.into_iter().filter_map(of_kind).chain(self.drift_notice(source)).collect()
    }

    /// The columns that moved, the furthest first, each with its population stability index.
    pub fn drifted<'a>(&self, source: &'a Source) -> Vec<(&'a str, f64)> {
        let (mut moved, mut rest) = (Vec::new(), &self.bins[..]);
        let reference = source.reference.iter().filter(|_| self.rows >= LEAST_ROWS);
        for (Column { rows: before, .. }, name) in reference.flat_map(|all| &all.columns).zip(&source.names) {
            let Some(now) = rest.split_off(..before.len()) else { break };
            let (trained, bins) = (before.iter().sum::<u64>() as f64, before.len() as f64);
            let share = |rows: u64, all: f64| (rows as f64 + 0.5) / (all + 0.5 * bins);
            let shares = before.iter().zip(now).map(|(&p, &q)| (share(p, trained), share(q, self.rows as f64)));
            let index: f64 = shares.map(|(p, q)| (p - q) * (p / q).ln()).sum();
            // Two samples of the same traffic give about half of this by chance.
            let chance = 2.0 * bins * (1.0 / trained + 1.0 / self.rows as f64);
            if index > LARGE_SHIFT + chance {
                moved.push((name.as_str(), index));
            }
        }
        moved.sort_by(|a, b| b.1.total_cmp(&a.1));
        moved
    }

    pub fn drift_notice(&self, source: &Source) -> Option<String> {
        let columns: Vec<_> = self.drifted(source).iter().map(|(name, index)| format!("{name} ({index:.2})")).collect();
        (!columns.is_empty()).then(|| {
            format!(
                "Drift: these columns are spread differently than in training, each with its population stability \
                 index: {}. Check their units. If the traffic has changed, calibrate or train again.",
                names::some_of(&columns, 30, 240)
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_counts_in_the_bin_of_the_first_edge_that_is_not_below_it() {
        for count in [0, 1, LANES, LANES + 3] {
            let edges = Vec::from_iter((0..count).map(|edge| edge as f32));
            let values = Vec::from_iter((-3..50).map(|half| half as f32 / 2.0).chain([f32::NAN, f32::MAX]));
            let (mut found, mut expected) = (vec![0; count + 2], vec![0; count + 2]);
            Edges::from(edges.clone()).count(&values, &mut found);
            for value in values {
                expected[if value.is_nan() { count + 1 } else { edges.partition_point(|&edge| edge < value) }] += 1;
            }
            assert_eq!(found, expected);
        }
    }
}
