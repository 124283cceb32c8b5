use std::ops::Range;

use crate::random::{Purpose, Random};

/// A wider matrix, such as that of hashed words, is a table of embeddings, and is left to AdamW.
const MOST_COLUMNS: usize = 4096;

/// A tensor's first values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Init {
    /// Uniform between minus and plus this bound.
    Uniform(f64),
    Normal,
    /// 1 or -1.
    Sign,
    Constant(f32),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    pub name: String,
    pub shape: Vec<usize>,
    /// Where its row-major values lie in a flat buffer.
    pub range: Range<usize>,
    pub init: Init,
    /// The hidden matrices that are stacked in it, such as gates; 0 for a bias, a table or a head.
    pub matrices: usize,
}

/// The one arrangement of parameters, gradients and moments: tensors end to end, in state-dict order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    tensors: Vec<Tensor>,
    /// The place of each head's weights, which its bias follows.
    heads: Vec<usize>,
}

impl Layout {
    pub fn push(&mut self, name: impl Into<String>, shape: &[usize], init: Init) {
        let start = self.size();
        let range = start..start + shape.iter().product::<usize>();
        self.tensors.push(Tensor { name: name.into(), shape: shape.to_vec(), range, init, matrices: 0 });
    }

    /// A hidden layer's weights: `matrices` of `[rows, columns]`, one below the other.
    pub fn push_hidden(&mut self, name: impl Into<String>, matrices: usize, [rows, columns]: [usize; 2], init: Init) {
        self.push(name, &[matrices * rows, columns], init);
        self.tensors.last_mut().expect("one was just pushed").matrices = matrices;
    }

    /// The tensors of an `nn.Linear` that is not the model's last.
    pub fn hidden_linear(&mut self, name: &str, inputs: usize, outputs: usize) {
        self.linear(name, inputs, outputs);
        let weight = self.heads.pop().expect("one was just pushed");
        self.tensors[weight].matrices = 1;
    }

    /// The tensors of a *head*: an `nn.Linear` that gives the model's outputs.
    pub fn linear(&mut self, name: &str, inputs: usize, outputs: usize) {
        let init = Init::Uniform((inputs as f64).sqrt().recip());
        self.heads.push(self.tensors.len());
        self.push(format!("{name}.weight"), &[outputs, inputs], init);
        self.push(format!("{name}.bias"), &[outputs], init);
    }

    /// The tensors of `nn.LayerNorm`.
    pub fn layer_norm(&mut self, name: &str, width: usize) {
        self.push(format!("{name}.weight"), &[width], Init::Constant(1.0));
        self.push(format!("{name}.bias"), &[width], Init::Constant(0.0));
    }

    pub fn tensors(&self) -> &[Tensor] {
        &self.tensors
    }

    pub fn find(&self, name: &str) -> Option<&Tensor> {
        self.tensors.iter().find(|tensor| tensor.name == name)
    }

    /// The weights that read the inputs.
    pub fn first_layer(&self) -> Option<&Tensor> {
        self.tensors.iter().find(|tensor| tensor.matrices > 0)
    }

    /// The ranges of each head's weights and bias.
    pub fn heads(&self) -> impl Iterator<Item = [Range<usize>; 2]> {
        self.heads.iter().map(|&weight| [weight, weight + 1].map(|at| self.tensors[at].range.clone()))
    }

    /// The range and the columns of each matrix that Muon takes, ascending. One of more than `block_rows` rows comes in
    /// nearly equal blocks.
    pub fn hidden_matrices(&self, block_rows: usize) -> impl Iterator<Item = (Range<usize>, usize)> {
        let hidden = self.tensors.iter().filter(|tensor| tensor.matrices > 0 && tensor.shape[1] <= MOST_COLUMNS);
        hidden.flat_map(move |tensor| {
            let (rows, columns) = (tensor.shape[0] / tensor.matrices, tensor.shape[1]);
            let blocks = rows.div_ceil(block_rows);
            let start = move |block: usize| {
                tensor.range.start + (block / blocks * rows + block % blocks * rows / blocks) * columns
            };
            (0..tensor.matrices * blocks).map(move |block| (start(block)..start(block + 1), columns))
        })
    }

    /// Values in all tensors together.
    pub fn size(&self) -> usize {
        self.tensors.last().map_or(0, |tensor| tensor.range.end)
    }

    /// First weights, drawn from PyTorch's default distributions.
    pub fn initialise(&self, seed: u64) -> Vec<f32> {
        let mut values = Vec::with_capacity(self.size());
        for (index, tensor) in self.tensors.iter().enumerate() {
            let mut random = Random::new(seed, Purpose::Weights, &[index as u64]);
            values.extend(tensor.range.clone().map(|_| match tensor.init {
                Init::Uniform(bound) => ((2.0 * random.unit() - 1.0) * bound) as f32,
                Init::Normal => random.normal() as f32,
                Init::Sign => [1.0, -1.0][random.below(2)],
                Init::Constant(value) => value,
            }));
        }
        values
    }
}
