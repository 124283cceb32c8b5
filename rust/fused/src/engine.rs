//! Checks a batch, splits it over threads and cuts it into tiles.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;

use firesteel_kernels::{Dropout, Matrix, Scratch, values};
use firesteel_model::engine::{Batch, Engine, Inputs, Noise, Targets, Verdict};
use firesteel_model::network::ModelSpec;
use firesteel_model::objective::{self, Objective};
use firesteel_model::{Error, Result};
use firesteel_model::{FloatMode, Pool};

use crate::pass::{Network, Pass};
use crate::store::{Gradients, Store};
use crate::tile::{Tile, length};

const NAME: &str = "fused";
/// With fewer tokens, a thread's gradients take longer to clear and collect than it saves.
const LEAST_THREAD_TOKENS: usize = 8;

pub struct Fused<N: Network> {
    model: Model<N>,
    pool: Arc<Pool>,
    workers: Vec<Worker<N>>,
    /// The longest row that the loaded weights serve; 0 before any are loaded.
    loaded_steps: usize,
}

/// What the threads share.
struct Model<N> {
    spec: ModelSpec,
    /// Joins an ensemble's members.
    objective: Box<dyn Objective>,
    network: N,
    store: Store,
}

/// What each thread has to itself, on cache lines of its own.
#[repr(align(128))]
struct Worker<N: Network> {
    rows: Vec<usize>,
    tile: Tile,
    buffers: N::Buffers,
    logits: Matrix,
    gradients: Gradients,
    scratch: Scratch,
}

impl<N: Network> Fused<N> {
    pub fn new(spec: &ModelSpec, network: N, store: Store, pool: Arc<Pool>) -> Self {
        let workers = (0..pool.threads()).map(|_| Worker::new()).collect();
        let objective = objective::of_model(spec.task, None);
        Self { model: Model { spec: spec.clone(), objective, network, store }, pool, workers, loaded_steps: 0 }
    }

    /// Returns the steps of the longest row.
    fn check(&self, batch: &Batch) -> Result<usize> {
        let (offsets, inputs) = (batch.offsets, self.model.spec.inputs);
        require(offsets.first() == Some(&0) && offsets.is_sorted_by(|a, b| a < b), "a row has no time step")?;
        let longest = (0..batch.rows()).map(|row| length(batch, row)).max().unwrap_or(0);
        self.model.spec.check_steps(longest)?;
        if longest > N::MAX_STEPS {
            return Err(Error::Invalid(format!(
                "a row has {longest} time steps, and the {} takes at most {}: shorten the rows",
                self.model.spec.model_type,
                N::MAX_STEPS
            )));
        }
        require(longest <= self.loaded_steps, "no weights are loaded for rows of this length")?;
        let fits = match batch.inputs {
            Inputs::Dense(all) => all.len() == batch.steps() * inputs,
            Inputs::Raw(all) => {
                self.model.store.lookup().is_some_and(|lookup| all.len() == batch.steps() * lookup.columns())
            }
            Inputs::Sparse { starts, indices, values } => {
                (starts.len() == batch.steps() + 1 && starts.is_sorted())
                    && starts[batch.steps()] as usize <= indices.len().min(values.len())
                    && indices.iter().max().is_none_or(|&index| (index as usize) < inputs)
            }
        };
        require(fits, "the batch's inputs are not as wide as the model's")?;
        Ok(longest)
    }

    /// Runs of rows with about as many tokens each, at most one for each thread.
    fn shares(&self, batch: &Batch) -> Vec<Range<usize>> {
        let threads = (batch.steps() / LEAST_THREAD_TOKENS).clamp(1, self.workers.len());
        let cut = |share: usize| batch.offsets.partition_point(|&at| (at as usize) < batch.steps() * share / threads);
        (0..threads).map(|share| cut(share)..cut(share + 1)).filter(|rows| !rows.is_empty()).collect()
    }
}

fn require(holds: bool, otherwise: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Engine { engine: NAME, message: otherwise.into() }) }
}

impl<N: Network> Engine for Fused<N> {
    fn name(&self) -> &'static str {
        NAME
    }

    fn encodes(&self) -> bool {
        self.model.store.lookup().is_some()
    }

    fn live(&self, max_steps: usize) -> Vec<Range<usize>> {
        self.model.store.live(max_steps)
    }

    fn load(&mut self, parameters: &[f32]) -> Result<()> {
        self.load_live(parameters, usize::MAX)
    }

    fn load_live(&mut self, parameters: &[f32], max_steps: usize) -> Result<()> {
        require(parameters.len() == self.model.store.size(), "the weights are not of this model's size")?;
        self.model.store.load(&self.pool, parameters, max_steps);
        self.loaded_steps = max_steps;
        Ok(())
    }

    fn backward(
        &mut self,
        batch: &Batch,
        targets: &Targets,
        noise: Noise,
        gradients: &mut [f32],
    ) -> Result<Vec<Verdict>> {
        let (longest, model) = (self.check(batch)?, &self.model);
        let counts = [targets.labels.len(), targets.weights.len(), gradients.len()];
        require(counts == [batch.rows(), batch.rows(), model.store.size()], "a buffer has the wrong size")?;
        let refusal = targets.objective.refusal(targets.labels, model.spec.classes);
        refusal.map_or(Ok(()), |why| require(false, &why))?;

        let _mode = FloatMode::flush_denormals();
        let mut verdicts = vec![Verdict::default(); batch.rows()];
        let (shares, mut rest) = (self.shares(batch).into_iter(), &mut verdicts[..]);
        let shares = shares.map(|rows| (rest.split_off_mut(..rows.len()).unwrap_or_default(), rows));
        let mut work: Vec<_> = self.workers.iter_mut().zip(shares).collect();
        self.pool.for_each(&mut work, |(worker, (verdicts, rows))| {
            model.store.clear(&mut worker.gradients, longest);
            worker.train(model, batch, rows.clone(), targets, noise, verdicts);
            model.store.spread(&mut worker.gradients);
        });
        let sums: Vec<_> = work.iter().map(|(worker, _)| &worker.gradients).collect();
        model.store.collect(&self.pool, &sums, longest, gradients);
        Ok(verdicts)
    }

    fn logits(&mut self, batch: &Batch, mut logits: &mut [f32]) -> Result<()> {
        self.check(batch)?;
        let (model, classes) = (&self.model, self.model.spec.classes);
        require(logits.len() == batch.rows() * classes, "a buffer has the wrong size")?;

        let _mode = FloatMode::flush_denormals();
        let shares = self.shares(batch).into_iter();
        let shares = shares.map(|rows| (logits.split_off_mut(..rows.len() * classes).unwrap_or_default(), rows));
        let mut work: Vec<_> = self.workers.iter_mut().zip(shares).collect();
        self.pool.for_each(&mut work, |(worker, (out, share))| {
            worker.forward(model, batch, share.clone(), None, |rows, pass, _, logits| {
                if model.spec.members > 1 {
                    model.objective.merge(pass.isa, classes, model.spec.members, logits.view_mut());
                }
                for (at, row) in rows.iter().enumerate() {
                    let found = &values(logits.view().row(at))[..classes];
                    out[(row - share.start) * classes..][..classes].copy_from_slice(found);
                }
            });
        });
        Ok(())
    }
}

impl<N: Network> Worker<N> {
    fn new() -> Self {
        let (rows, tile, buffers, logits, gradients, scratch) = Default::default();
        Self { rows, tile, buffers, logits, gradients, scratch }
    }

    fn train(
        &mut self,
        model: &Model<N>,
        batch: &Batch,
        share: Range<usize>,
        targets: &Targets,
        noise: Noise,
        verdicts: &mut [Verdict],
    ) {
        let first = share.start;
        self.forward(model, batch, share, Some(noise), |rows, pass, buffers, logits| {
            for (row, verdict) in targets.judge(pass.isa, &model.spec, rows, logits.view_mut()) {
                verdicts[row - first] = verdict;
            }
            model.network.backward(pass, buffers, logits.view());
        });
    }

    /// Runs each tile of the `share` forward, and hands its rows in the batch and its logits to `then`.
    fn forward(
        &mut self,
        model: &Model<N>,
        batch: &Batch,
        share: Range<usize>,
        noise: Option<Noise>,
        mut then: impl FnMut(&[usize], &mut Pass, &mut N::Buffers, &mut Matrix),
    ) {
        let rate = if noise.is_some() { model.spec.dropout } else { 0.0 };
        self.rows.clear();
        self.rows.extend(share);
        self.rows.sort_by_key(|&row| Reverse(length(batch, row)));
        let mut left = &self.rows[..];
        while let Some(&longest) = left.first() {
            let (rows, rest) = left.split_at(even_tile(left.len(), model.network.tile_rows(length(batch, longest))));
            left = rest;
            self.tile.fill(batch, model.spec.inputs, model.store.lookup(), rows, N::ORDER, noise);
            let mut pass = Pass {
                isa: model.store.isa(),
                store: &model.store,
                tile: &self.tile,
                input: self.tile.input(batch, model.store.lookup()),
                token_dropout: Dropout::new(rate, &self.tile.token_seeds),
                row_dropout: Dropout::new(rate, &self.tile.row_seeds),
                gradients: &mut self.gradients,
                scratch: &mut self.scratch,
            };
            model.network.forward(&mut pass, &mut self.buffers, &mut self.logits);
            then(rows, &mut pass, &mut self.buffers, &mut self.logits);
        }
    }
}

/// About `wanted` of the rows that are `left`, such that no small tile comes last: each tile reads all the weights.
fn even_tile(left: usize, wanted: usize) -> usize {
    let rows = left.div_ceil(((left + wanted / 2) / wanted).max(1));
    // The products take six rows at a time.
    if wanted >= 24 { rows.next_multiple_of(6).min(left) } else { rows }
}
