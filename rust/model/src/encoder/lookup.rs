//! An encoder's outputs in a short form, for a first layer that looks its product up.
//!
//! Put in the order of their upper edges, the ramps of a column give a run of ones, at most a few fractions, and zeros.
//! The run's product with the weights is one *running sum* of their rows. So a time step is its scaled values, which
//! stay dense, and a few *entries*: an index below the encoder's width names an input, and one above names a running sum.

use firesteel_kernels::RunningSum;

use super::plan::Plan;
use super::{Bins, Description, Encoder};

/// Columns whose edges are searched together. One search is a chain of loads, and the processor overlaps several.
const GROUP: usize = 8;

/// Where a column's value lies between two neighbouring edges of its ramps.
#[derive(Clone, Debug)]
struct Interval {
    /// The index of the running sum of all ramps that are complete; 0 if none is.
    ones: u32,
    /// The first ramp that rises here. Without any, its slope is 0.
    rising: Ramp,
    others: Vec<Ramp>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Ramp {
    input: u32,
    lower: f32,
    upper: f32,
    slope: f32,
}

#[derive(Clone, Debug)]
struct Ramps {
    column: usize,
    /// Ascending and distinct, then NaN up to the length that the column's group shares, one less than a power of two.
    edges: Vec<f32>,
    /// By the number of edges that a value reaches.
    intervals: Vec<Interval>,
}

#[derive(Clone, Debug)]
struct Categories {
    column: usize,
    /// Ascending, each with its input.
    values: Vec<(f32, u32)>,
    other: u32,
}

#[derive(Clone, Debug)]
pub struct Lookup {
    columns: usize,
    dense: usize,
    scaled: Plan,
    ramps: Vec<Ramps>,
    categories: Vec<Categories>,
    /// Columns with the input of their flag.
    missing: Vec<(usize, u32)>,
    sums: Vec<RunningSum>,
    most_entries: usize,
}

impl Lookup {
    /// Nothing for an encoder that has only dense outputs.
    pub fn new(encoder: &Encoder) -> Option<Self> {
        let description = encoder.description();
        let (columns, dense) = (description.columns, description.scaled.len());
        if description.is_identity() || dense == encoder.width() {
            return None;
        }
        let mut inputs = dense as u32..;
        let mut input = || inputs.next().expect("the range has no end");
        let mut by_column = vec![Vec::new(); columns];
        for bins @ Bins { column, edges } in &description.bins {
            let ramps = bins.ramps().zip(&edges[1..]);
            by_column[*column].extend(ramps.map(|((lower, slope), &upper)| Ramp {
                input: input(),
                lower,
                upper,
                slope,
            }));
        }
        let mut sums = Vec::new();
        let with_ramps = by_column.into_iter().enumerate().filter(|(_, ramps)| !ramps.is_empty());
        let mut ramps: Vec<_> =
            with_ramps.map(|(column, all)| Ramps::new(column, all, encoder.width(), &mut sums)).collect();
        ramps.sort_by_key(|ramps| std::cmp::Reverse(ramps.edges.len()));
        for group in ramps.chunks_mut(GROUP) {
            let length = (group[0].edges.len() + 1).next_power_of_two() - 1;
            group.iter_mut().for_each(|ramps| ramps.edges.resize(length, f32::NAN));
        }
        let categories = description.one_hot.iter().map(|one_hot| {
            let mut values: Vec<_> = one_hot.values.iter().map(|&value| (value, input())).collect();
            values.sort_by(|a, b| a.0.total_cmp(&b.0));
            Categories { column: one_hot.column, values, other: input() }
        });
        let categories: Vec<_> = categories.collect();
        let missing: Vec<_> = description.missing.iter().map(|&column| (column, input())).collect();
        let most = |ramps: &Ramps| 2 + ramps.intervals.iter().map(|interval| interval.others.len()).max().unwrap_or(0);
        let most_entries = ramps.iter().map(most).sum::<usize>() + categories.len() + missing.len();
        let scaled = Plan::new(&Description { scaled: description.scaled.clone(), ..Description::identity(columns) });
        Some(Self { columns, dense, scaled, ramps, categories, missing, sums, most_entries })
    }

    /// Raw values in a time step.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The leading inputs, which stay dense.
    pub fn dense(&self) -> usize {
        self.dense
    }

    pub fn sums(&self) -> &[RunningSum] {
        &self.sums
    }

    /// The room that `encode` needs for one time step's entries.
    pub fn most_entries(&self) -> usize {
        self.most_entries
    }

    /// Writes a time step's short form, and returns the number of its entries. It may write past the dense inputs, as
    /// far as `dense` goes.
    pub fn encode(&self, step: &[f32], dense: &mut [f32], indices: &mut [u32], values: &mut [f32]) -> usize {
        self.scaled.apply(step, dense);
        let mut count = 0;
        // An entry is always written and sometimes kept, since a branch on the data would often be mispredicted.
        let mut push = |index: u32, value: f32, keep: bool| {
            (indices[count], values[count]) = (index, value);
            count += usize::from(keep);
        };
        for group in self.ramps.chunks(GROUP) {
            let (mut reached, mut stride) = ([0; GROUP], group[0].edges.len().div_ceil(2));
            while stride > 0 {
                for (ramps, reached) in group.iter().zip(&mut reached) {
                    let passes = ramps.edges[*reached + stride - 1] <= step[ramps.column];
                    *reached += std::hint::select_unpredictable(passes, stride, 0);
                }
                stride /= 2;
            }
            for (ramps, reached) in group.iter().zip(reached) {
                let (x, interval) = (step[ramps.column], &ramps.intervals[reached]);
                push(interval.ones, 1.0, interval.ones > 0);
                let mut rise = |ramp: &Ramp| {
                    let height = (x - ramp.lower) * ramp.slope;
                    push(ramp.input, if height < 1.0 { height } else { 1.0 }, height > 0.0);
                };
                rise(&interval.rising);
                interval.others.iter().for_each(rise);
            }
        }
        for Categories { column, values, other } in &self.categories {
            let x = step[*column];
            let found = values.get(values.partition_point(|known| known.0 < x)).filter(|known| known.0 == x);
            push(found.map_or(*other, |known| known.1), 1.0, true);
        }
        for &(column, input) in &self.missing {
            push(input, 1.0, step[column].is_nan());
        }
        count
    }
}

impl Ramps {
    /// Appends the column's running sums to `sums`, whose indices count from `width`.
    fn new(column: usize, mut ramps: Vec<Ramp>, width: usize, sums: &mut Vec<RunningSum>) -> Self {
        ramps.sort_by(|a, b| a.upper.total_cmp(&b.upper));
        let first = width + sums.len();
        sums.extend(ramps.iter().enumerate().map(|(at, ramp)| RunningSum { input: ramp.input, continues: at > 0 }));
        let mut edges: Vec<f32> = ramps.iter().flat_map(|ramp| [ramp.lower, ramp.upper]).collect();
        edges.sort_by(f32::total_cmp);
        edges.dedup();
        let from = |edge: f32| {
            let complete = ramps.partition_point(|ramp| ramp.upper <= edge);
            let mut rising = ramps[complete..].iter().copied().filter(|ramp| ramp.lower <= edge);
            let ones = if complete == 0 { 0 } else { (first + complete - 1) as u32 };
            Interval { ones, rising: rising.next().unwrap_or_default(), others: rising.collect() }
        };
        // A missing value reaches no edge.
        let intervals = [f32::NAN].iter().chain(&edges).map(|&edge| from(edge)).collect();
        Self { column, edges, intervals }
    }
}
