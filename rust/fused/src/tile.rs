//! A few rows of a batch, laid out as tokens.

use std::ops::Range;

use firesteel_kernels::{Matrix, SparseRows, View, values_mut, width_of};
use firesteel_model::encoder::Lookup;
use firesteel_model::engine::{Batch, Inputs, Noise};
use firesteel_model::random::mix;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// A group for each time step. Rows go from long to short, so those that reach a step are the first ones.
    ByStep,
    /// A group for each row.
    ByRow,
}

#[derive(Default)]
pub struct Tile {
    /// Time steps in each row, descending.
    pub lengths: Vec<usize>,
    /// The tokens of each group.
    pub groups: Vec<Range<usize>>,
    /// Dropout's seed for each token and for each row; empty without noise.
    pub token_seeds: Vec<u32>,
    pub row_seeds: Vec<u32>,
    /// Each token's row in the tile, and its step.
    tokens: Vec<(u32, u32)>,
    dense: Matrix,
    spans: Vec<(u32, u32)>,
    /// The entries of a look-up.
    indices: Vec<u32>,
    values: Vec<f32>,
}

/// The first layer's input, or a later layer's.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    Dense(View<'a>),
    /// The first `leading` inputs are dense, and the others are entries.
    Sparse {
        leading: usize,
        dense: View<'a>,
        entries: SparseRows<'a>,
    },
}

impl Source<'_> {
    pub fn rows(self, range: Range<usize>) -> Self {
        match self {
            Self::Dense(x) => Self::Dense(x.rows(range)),
            Self::Sparse { leading, dense, entries } => Self::Sparse {
                leading,
                dense: dense.rows(range.clone()),
                entries: SparseRows { spans: &entries.spans[range], ..entries },
            },
        }
    }
}

pub fn length(batch: &Batch, row: usize) -> usize {
    (batch.offsets[row + 1] - batch.offsets[row]) as usize
}

impl Tile {
    /// `rows` go from long to short.
    pub fn fill(
        &mut self,
        batch: &Batch,
        inputs: usize,
        lookup: Option<&Lookup>,
        rows: &[usize],
        order: Order,
        noise: Option<Noise>,
    ) {
        self.lengths.clear();
        self.lengths.extend(rows.iter().map(|&row| length(batch, row)));
        self.arrange(order);

        self.token_seeds.clear();
        self.row_seeds.clear();
        if let Some(Noise { key, first_row }) = noise {
            let key = mix(key);
            let seed = |row: usize, step: u32| {
                mix(mix(key.wrapping_add(first_row).wrapping_add(row as u64)).wrapping_add(step.into())) as u32
            };
            self.token_seeds.extend(self.tokens.iter().map(|&(row, step)| seed(rows[row as usize], step)));
            self.row_seeds.extend(rows.iter().map(|&row| seed(row, u32::MAX)));
        }

        let places = self.tokens.iter().map(|&(row, step)| (batch.offsets[rows[row as usize]] + step) as usize);
        match batch.inputs {
            Inputs::Dense(all) => {
                let mut dense = self.dense.shaped(self.tokens.len(), width_of(inputs));
                for (token, place) in places.enumerate() {
                    values_mut(dense.row(token))[..inputs].copy_from_slice(&all[place * inputs..][..inputs]);
                }
            }
            Inputs::Sparse { starts, .. } => {
                self.spans.clear();
                self.spans.extend(places.map(|place| (starts[place], starts[place + 1])));
                self.dense.shaped(self.tokens.len(), 0);
            }
            Inputs::Raw(all) => {
                let lookup = lookup.expect("the batch has been checked");
                let (columns, room) = (lookup.columns(), self.tokens.len() * lookup.most_entries());
                let (mut dense, mut end) = (self.dense.shaped(self.tokens.len(), width_of(lookup.dense())), 0);
                self.indices.resize(room.max(self.indices.len()), 0);
                self.values.resize(self.indices.len(), 0.0);
                self.spans.clear();
                for (token, place) in places.enumerate() {
                    let (step, start) = (&all[place * columns..][..columns], end);
                    let (indices, values) = (&mut self.indices[start..], &mut self.values[start..]);
                    end += lookup.encode(step, values_mut(dense.row(token)), indices, values);
                    self.spans.push((start as u32, end as u32));
                }
            }
        }
    }

    fn arrange(&mut self, order: Order) {
        self.groups.clear();
        self.tokens.clear();
        for group in 0..if order == Order::ByStep { self.longest() } else { self.rows() } {
            let start = self.tokens.len();
            if order == Order::ByStep {
                let reaching = self.lengths.partition_point(|&length| length > group);
                self.tokens.extend((0..reaching as u32).map(|row| (row, group as u32)));
            } else {
                self.tokens.extend((0..self.lengths[group] as u32).map(|step| (group as u32, step)));
            }
            self.groups.push(start..self.tokens.len());
        }
    }

    pub fn rows(&self) -> usize {
        self.lengths.len()
    }

    pub fn tokens(&self) -> usize {
        self.tokens.len()
    }

    pub fn longest(&self) -> usize {
        self.lengths[0]
    }

    /// `batch` and `lookup` are those that filled the tile.
    pub fn input<'a>(&'a self, batch: &Batch<'a>, lookup: Option<&Lookup>) -> Source<'a> {
        let (leading, indices, values) = match batch.inputs {
            Inputs::Dense(_) => return Source::Dense(self.dense.view()),
            Inputs::Sparse { indices, values, .. } => (0, indices, values),
            Inputs::Raw(_) => (lookup.map_or(0, Lookup::dense), &self.indices[..], &self.values[..]),
        };
        Source::Sparse {
            leading,
            dense: self.dense.view(),
            entries: SparseRows { spans: &self.spans, indices, values },
        }
    }
}
