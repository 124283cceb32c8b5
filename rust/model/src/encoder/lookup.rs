//! An encoder's outputs in a short form, for a first layer that looks its product up.
//!
//! Put in the order of their upper edges, the ramps of a column give a run of ones, at most a few fractions, and zeros.
//! The run's product with the weights is one *running sum* of their rows. So a time step is its scaled values, which
//! stay dense, and a few *entries*: an index below the encoder's width names an input, and one above names a running sum.

use std::ops::Range;

use firesteel_kernels::{Edges, Isa, RunningSum};

use super::plan::Plan;
use super::{Bins, Description, Encoder};

/// Where a column's value lies between two neighbouring edges of its ramps.
#[derive(Clone)]
struct Interval {
    /// The index of the running sum of all ramps that are complete; 0 if none is.
    ones: u32,
    /// The first ramp that rises here. Without any, its slope is 0.
    rising: Ramp,
    /// The others, in `Lookup::overlapping`.
    others: Range<u32>,
}

#[derive(Clone, Copy, Default)]
struct Ramp {
    input: u32,
    lower: f32,
    upper: f32,
    slope: f32,
}

/// The largest category that a value reaches. The value gets `input` if it is that category, and else `other`.
#[derive(Clone)]
struct Category {
    value: f32,
    input: u32,
    other: u32,
}

#[derive(Clone)]
pub struct Lookup {
    isa: Isa,
    columns: usize,
    dense: usize,
    scaled: Plan,
    ramp_edges: Edges,
    /// By place in `ramp_edges`.
    intervals: Vec<Interval>,
    overlapping: Vec<Ramp>,
    category_edges: Edges,
    /// By place in `category_edges`.
    categories: Vec<Category>,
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
        let mut lookup = Self {
            isa: Isa::best(),
            columns,
            dense,
            scaled: Plan::new(&Description { scaled: description.scaled.clone(), ..Description::identity(columns) }),
            ramp_edges: Edges::default(),
            intervals: Vec::new(),
            overlapping: Vec::new(),
            category_edges: Edges::default(),
            categories: Vec::new(),
            missing: Vec::new(),
            sums: Vec::new(),
            most_entries: description.one_hot.len() + description.missing.len(),
        };
        let mut inputs = dense as u32..;
        let mut input = || inputs.next().expect("the range has no end");
        let mut by_column: Vec<_> = (0..columns).map(|column| (column, Vec::new())).collect();
        for bins @ Bins { column, edges } in &description.bins {
            let ramp = |((lower, slope), &upper)| Ramp { input: input(), lower, upper, slope };
            by_column[*column].1.extend(bins.ramps().zip(&edges[1..]).map(ramp));
        }
        by_column.retain(|(_, ramps)| !ramps.is_empty());
        // Searches of like length follow each other, so that their loops are predicted.
        by_column.sort_by_cached_key(|(_, ramps)| std::cmp::Reverse(edges(ramps, |ramp| ramp.lower).len()));
        by_column.into_iter().for_each(|(column, ramps)| lookup.add_ramps(column, ramps, encoder.width()));
        for one_hot in &description.one_hot {
            let mut known: Vec<_> = one_hot.values.iter().map(|&value| (value, input())).collect();
            known.sort_by(|a, b| a.0.total_cmp(&b.0));
            let other = input();
            lookup.category_edges.push(one_hot.column, &Vec::from_iter(known.iter().map(|known| known.0)));
            let places = [(f32::NAN, other)].into_iter().chain(known);
            lookup.categories.extend(places.map(|(value, input)| Category { value, input, other }));
        }
        lookup.missing = description.missing.iter().map(|&column| (column, input())).collect();
        Some(lookup)
    }

    /// The indices of running sums count from `width`.
    fn add_ramps(&mut self, column: usize, mut ramps: Vec<Ramp>, width: usize) {
        ramps.sort_by(|a, b| a.upper.total_cmp(&b.upper));
        let (first, edges) = (width + self.sums.len(), edges(&ramps, Ramp::start));
        let sums = ramps.iter().enumerate().map(|(at, ramp)| RunningSum { input: ramp.input, continues: at > 0 });
        self.sums.extend(sums);
        self.ramp_edges.push(column, &edges);
        let mut most_others = 0;
        // A missing value reaches no edge.
        for edge in [f32::NAN].into_iter().chain(edges) {
            let complete = ramps.partition_point(|ramp| ramp.upper <= edge);
            let mut all_rising = ramps[complete..].iter().copied().filter(|ramp| ramp.start() <= edge);
            let (rising, before) = (all_rising.next().unwrap_or_default(), self.overlapping.len() as u32);
            self.overlapping.extend(all_rising);
            let others = before..self.overlapping.len() as u32;
            most_others = others.len().max(most_others);
            let ones = if complete == 0 { 0 } else { (first + complete - 1) as u32 };
            self.intervals.push(Interval { ones, rising, others });
        }
        self.most_entries += 2 + most_others;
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
        let mut entries = Entries { values: &mut values[..indices.len()], indices, count: 0 };
        self.ramp_edges.search(
            self.isa,
            step,
            #[inline(always)]
            |x, place| {
                let Interval { ones, rising, others } = &self.intervals[place];
                entries.push(*ones, 1.0, *ones > 0);
                entries.rise(rising, x);
                others.clone().for_each(|at| entries.rise(&self.overlapping[at as usize], x));
            },
        );
        self.category_edges.search(
            self.isa,
            step,
            #[inline(always)]
            |x, place| {
                let Category { value, input, other } = self.categories[place];
                entries.push(std::hint::select_unpredictable(value == x, input, other), 1.0, true);
            },
        );
        for &(column, input) in &self.missing {
            entries.push(input, 1.0, step[column].is_nan());
        }
        entries.count
    }
}

impl Ramp {
    /// The least value at which it is above 0, with denormals counted as 0. Whole numbers lie on the lower edges of narrow
    /// ramps, and so fall into intervals that have no overlapping ones.
    fn start(&self) -> f32 {
        if self.lower == 0.0 { f32::MIN_POSITIVE.min(self.upper) } else { self.lower.next_up() }
    }
}

/// Ascending and distinct.
fn edges(ramps: &[Ramp], lower: impl Fn(&Ramp) -> f32) -> Vec<f32> {
    let mut edges: Vec<f32> = ramps.iter().flat_map(|ramp| [lower(ramp), ramp.upper]).collect();
    edges.sort_by(f32::total_cmp);
    edges.dedup();
    edges
}

struct Entries<'a> {
    indices: &'a mut [u32],
    values: &'a mut [f32],
    count: usize,
}

impl Entries<'_> {
    /// An entry is always written and sometimes kept, since a branch on the data would often be mispredicted.
    #[inline(always)]
    fn push(&mut self, index: u32, value: f32, keep: bool) {
        (self.indices[self.count], self.values[self.count]) = (index, value);
        self.count += usize::from(keep);
    }

    #[inline(always)]
    fn rise(&mut self, ramp: &Ramp, x: f32) {
        let height = (x - ramp.lower) * ramp.slope;
        self.push(ramp.input, if height < 1.0 { height } else { 1.0 }, height > 0.0);
    }
}
