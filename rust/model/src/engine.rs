//! The contract between the training loop and whatever computes a model's forward and backward passes.

use std::ops::Range;

pub use firesteel_kernels::Verdict;
use firesteel_kernels::{Isa, ViewMut};

use crate::Result;
use crate::network::ModelSpec;
use crate::objective::Loss;

/// Encoded inputs, one vector of `ModelSpec::inputs` values for each time step.
#[derive(Clone, Copy, Debug)]
pub enum Inputs<'a> {
    /// `[steps, inputs]`, row-major.
    Dense(&'a [f32]),
    /// Step `s` has the entries `starts[s]..starts[s + 1]` of `indices` (below `inputs`) and `values`.
    Sparse { starts: &'a [u32], indices: &'a [u32], values: &'a [f32] },
    /// `[steps, columns]` before the encoder, for an engine that [`Engine::encodes`].
    Raw(&'a [f32]),
}

/// Rows of any lengths, without padding. A batch may have no rows; a row has at least one step.
#[derive(Clone, Copy, Debug)]
pub struct Batch<'a> {
    /// Row `r` has the steps `offsets[r]..offsets[r + 1]` of `inputs`, and `offsets[0]` is 0.
    pub offsets: &'a [u32],
    pub inputs: Inputs<'a>,
}

impl Batch<'_> {
    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Time steps in all rows together.
    pub fn steps(&self) -> usize {
        self.offsets[self.rows()] as usize
    }
}

/// What to learn from a batch. The loss is `scale * sum(weights[r] * loss[r])`, where the loss of an ensemble is the
/// mean of its members'.
#[derive(Clone, Copy)]
pub struct Targets<'a> {
    pub objective: &'a dyn Loss,
    /// For each row, as the objective reads them.
    pub labels: &'a [u32],
    pub weights: &'a [f32],
    /// One over the rows that all ranks together put into this optimiser step.
    pub scale: f32,
}

/// Decides the dropout masks: those of row `r` are a function of `key`, `first_row + r` and the place in the model,
/// so they do not depend on how a step's rows are split over ranks and threads.
#[derive(Clone, Copy, Debug)]
pub struct Noise {
    /// Differs for each seed and optimiser step.
    pub key: u64,
    pub first_row: u64,
}

impl Targets<'_> {
    /// Replaces `outputs`, which is `[members, rows, classes]` for these `rows` of the batch, with the loss's gradient.
    /// Gives each row with its verdict.
    pub fn judge<'r>(
        &self,
        isa: Isa,
        spec: &ModelSpec,
        rows: &'r [usize],
        outputs: ViewMut,
    ) -> impl Iterator<Item = (usize, Verdict)> + use<'r> {
        let all = rows.iter().cycle().take(spec.members * rows.len());
        let picked: Vec<_> = all.map(|&row| (self.labels[row], self.weights[row])).collect();
        let (scale, mut found) = (self.scale / spec.members as f32, Vec::with_capacity(picked.len()));
        self.objective.gradient(isa, spec.classes, &picked, scale, outputs, &mut found);
        let of_row = move |at: usize| Verdict::of_members(found[at..].iter().step_by(rows.len()).copied());
        rows.iter().enumerate().map(move |(at, &row)| (row, of_row(at)))
    }

    /// The loss without `scale`.
    pub fn total_loss(&self, verdicts: &[Verdict]) -> f64 {
        verdicts.iter().zip(self.weights).map(|(verdict, &weight)| f64::from(weight) * f64::from(verdict.loss)).sum()
    }
}

/// `parameters` and `gradients` are flat buffers in the model's [`crate::network::Layout`].
pub trait Engine: Send {
    fn name(&self) -> &'static str;

    /// Whether it was made with the encoder, and takes [`Inputs::Raw`].
    fn encodes(&self) -> bool {
        false
    }

    /// The sorted, disjoint parts of the gradient that can be non-zero when no row has more than `max_steps` steps.
    fn live(&self, max_steps: usize) -> Vec<Range<usize>>;

    /// Takes the weights that later calls compute with. Call it again whenever they change.
    fn load(&mut self, parameters: &[f32]) -> Result<()>;

    /// Like `load`, but only calls on rows of at most `max_steps` steps may follow, so dead weights can be skipped.
    fn load_live(&mut self, parameters: &[f32], _max_steps: usize) -> Result<()> {
        self.load(parameters)
    }

    /// Runs forward with dropout and backward, adds the loss's gradient to `gradients`, and gives each row's verdict.
    /// An ensemble has a row correct if most of its members have.
    fn backward(
        &mut self,
        batch: &Batch,
        targets: &Targets,
        noise: Noise,
        gradients: &mut [f32],
    ) -> Result<Vec<Verdict>>;

    /// Runs forward without dropout, and writes `[rows, classes]`. An ensemble's members are joined by
    /// [`crate::objective::Objective::merge`].
    fn logits(&mut self, batch: &Batch, logits: &mut [f32]) -> Result<()>;

    /// What each raw column adds to the log-odds of each row, `[rows, columns]`, from an engine that knows.
    fn contributions(&mut self, _batch: &Batch) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }
}
