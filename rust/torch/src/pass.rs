//! What a model's `forward` works with: its weights, some rows of a batch, and their dropout masks.
//!
//! Nothing is padded. A tensor is either `[rows, width]` or `[steps, width]`, with the rows' steps end to end. The
//! rows are in order of falling length, so rows of one length are neighbours, and so are those still running at a step.

use std::cell::Cell;
use std::collections::HashMap;
use std::ops::Range;

use firesteel_model::engine::{Batch, Inputs, Noise};
use firesteel_model::network::ModelSpec;
use firesteel_model::random::{Purpose, Random};
use tch::{Device, Tensor};

pub(crate) type Weights = HashMap<String, Tensor>;

pub(crate) struct Row {
    /// Its place in the batch.
    pub index: usize,
    /// Its steps in the batch.
    pub steps: Range<usize>,
}

pub(crate) struct Pass<'a> {
    pub spec: &'a ModelSpec,
    pub rows: &'a [Row],
    weights: &'a Weights,
    inputs: Inputs<'a>,
    device: Device,
    /// `None` in evaluation.
    noise: Option<Noise>,
    /// Masks drawn so far, which tells one place in the model from another.
    masks: Cell<u64>,
}

impl<'a> Pass<'a> {
    pub fn new(
        spec: &'a ModelSpec,
        weights: &'a Weights,
        batch: &Batch<'a>,
        rows: &'a [Row],
        device: Device,
        noise: Option<Noise>,
    ) -> Self {
        Self { spec, rows, weights, inputs: batch.inputs, device, noise, masks: Cell::new(0) }
    }

    pub fn weight(&self, name: &str) -> &Tensor {
        self.weights.get(name).unwrap_or_else(|| panic!("the model's layout has no tensor {name}"))
    }

    pub fn lengths(&self) -> impl Iterator<Item = usize> {
        self.rows.iter().map(|row| row.steps.len())
    }

    pub fn longest(&self) -> usize {
        self.rows[0].steps.len()
    }

    pub fn indices(&self, indices: impl IntoIterator<Item = usize>) -> Tensor {
        Tensor::from_slice(&indices.into_iter().map(|index| index as i64).collect::<Vec<_>>()).to(self.device)
    }

    pub fn floats(&self, values: &[f32]) -> Tensor {
        Tensor::from_slice(values).to(self.device)
    }

    /// A linear layer on the inputs, dense or sparse: `[steps, outputs]`.
    pub fn project(&self, weight: &str, bias: &str) -> Tensor {
        let (weight, bias, width) = (self.weight(weight), self.weight(bias), self.spec.inputs);
        match self.inputs {
            Inputs::Dense(values) => {
                let rows: Vec<_> =
                    self.rows.iter().map(|row| &values[row.steps.start * width..row.steps.end * width]).collect();
                self.floats(&rows.concat()).view([-1, width as i64]).linear(weight, Some(bias))
            }
            Inputs::Raw(_) => panic!("the torch engine takes encoded inputs"),
            Inputs::Sparse { starts, indices, values } => {
                let (mut firsts, mut columns, mut factors) = (Vec::new(), Vec::new(), Vec::new());
                for step in self.rows.iter().flat_map(|row| row.steps.clone()) {
                    let entries = starts[step] as usize..starts[step + 1] as usize;
                    firsts.push(columns.len());
                    columns.extend(indices[entries.clone()].iter().map(|&column| column as usize));
                    factors.extend_from_slice(&values[entries]);
                }
                // Only the columns in use are copied out of the weight, which may have millions.
                let mut used = [&[0], &columns[..]].concat();
                used.sort_unstable();
                used.dedup();
                let places = self.indices(columns.iter().map(|column| used.partition_point(|other| other < column)));
                let table = weight.index_select(1, &self.indices(used)).tr().contiguous();
                let (firsts, factors, sum) = (self.indices(firsts), self.floats(&factors), 0);
                Tensor::embedding_bag(&table, &places, &firsts, false, sum, false, Some(factors), false).0 + bias
            }
        }
    }

    /// `nn.Linear`, on the last axis. It has a bias if the layout has one.
    pub fn linear(&self, name: &str, x: &Tensor) -> Tensor {
        x.linear(self.weight(&format!("{name}.weight")), self.weights.get(&format!("{name}.bias")))
    }

    /// `nn.LayerNorm`, on the last axis.
    pub fn layer_norm(&self, name: &str, x: &Tensor) -> Tensor {
        let (weight, bias) = (self.weight(&format!("{name}.weight")), self.weight(&format!("{name}.bias")));
        x.layer_norm(weight.size(), Some(weight), Some(bias), 1e-5, false)
    }

    /// For each step, the row of a table that its position selects: `[steps, width]`.
    pub fn positions(&self, table: &str) -> Tensor {
        self.weight(table).index_select(0, &self.indices(self.lengths().flat_map(|length| 0..length)))
    }

    /// The number of rows and their length, for each length.
    pub fn groups(&self) -> impl Iterator<Item = (i64, i64)> {
        let groups = self.rows.chunk_by(|a, b| a.steps.len() == b.steps.len());
        groups.map(|rows| (rows.len() as i64, rows[0].steps.len() as i64))
    }

    /// `[steps, width]` as one `[rows, length, width]` for each of [`Self::groups`].
    pub fn by_length(&self, x: &Tensor) -> Vec<Tensor> {
        let parts = x.split_with_sizes(self.groups().map(|(rows, length)| rows * length).collect::<Vec<_>>(), 0);
        parts.iter().zip(self.groups()).map(|(part, (rows, length))| part.reshape([rows, length, -1])).collect()
    }

    /// From `[steps, width]` to `[rows, outputs]`, where `reduce` takes `[rows, length, width]` to `[rows, outputs]`.
    /// It runs once for each length, so it must not call [`Self::dropout`].
    pub fn pool(&self, x: &Tensor, reduce: impl Fn(&Tensor) -> Tensor) -> Tensor {
        Tensor::cat(&self.by_length(x).iter().map(reduce).collect::<Vec<_>>(), 0)
    }

    /// `nn.Dropout`, on `[rows, width]` or `[steps, width]`.
    pub fn dropout(&self, x: &Tensor) -> Tensor {
        let (height, width) = x.size2().expect("dropout takes a matrix");
        let for_each_row = height as usize == self.rows.len();
        match self.mask(|length| width as usize * if for_each_row { 1 } else { length }) {
            Some(mask) => x * mask.view([height, width]),
            None => x.shallow_clone(),
        }
    }

    /// `count(length)` dropout factors for each row, end to end; `None` without dropout. libtorch's own generator
    /// is shared by the whole process, so it is never used.
    pub fn mask(&self, count: impl Fn(usize) -> usize) -> Option<Tensor> {
        let rate = self.spec.dropout;
        let noise = self.noise.filter(|_| rate > 0.0)?;
        let place = self.masks.replace(self.masks.get() + 1);
        let (threshold, kept) = ((f64::from(rate) * 2f64.powi(64)) as u64, (1.0 - rate).recip());
        let mut factors = Vec::with_capacity(self.lengths().map(&count).sum());
        for row in self.rows {
            let mut random = Random::new(noise.key, Purpose::Dropout, &[noise.first_row + row.index as u64, place]);
            factors.extend((0..count(row.steps.len())).map(|_| kept * f32::from(random.bits() >= threshold)));
        }
        Some(self.floats(&factors))
    }
}
