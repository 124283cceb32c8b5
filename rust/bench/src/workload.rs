//! The work of `peer/step.py` and `peer/infer.py`, on our side.

use std::sync::Arc;
use std::time::{Duration, Instant};

use firesteel_collective::{Ring, Wire};
use firesteel_fused::{Isa, Options};
use firesteel_train::encoder::{Bins, Description, Encoder, Scaled};
use firesteel_train::engine::{Batch, Engine, Inputs, Noise, Targets};
use firesteel_train::network::{Layout, ModelSpec, ModelType};
use firesteel_train::objective::Classification;
use firesteel_train::random::{Purpose, Random};
use firesteel_train::step::{OptimizerType, Pool, Settings, State, Stepper};

use crate::Result;
use crate::measure::rate;
use crate::plan::Plan;

pub const CLASSES: usize = 16;
pub const BATCH: usize = 1024;
/// What the encoder takes and makes of NetFlow rows.
const FLOW_COLUMNS: usize = 41;
const FLOW_INPUTS: usize = 511;

#[derive(Clone)]
pub struct Workload {
    pub spec: ModelSpec,
    pub encoder: Encoder,
    pub optimizer: OptimizerType,
    pub steps: usize,
    pub batch: usize,
    pub threads: usize,
    pub wire: Wire,
    pub options: Options,
    pub duration: Duration,
}

struct Rows {
    offsets: Vec<u32>,
    inputs: Vec<f32>,
    is_raw: bool,
    labels: Vec<u32>,
    weights: Vec<f32>,
}

impl Rows {
    fn batch(&self) -> Batch<'_> {
        Batch {
            offsets: &self.offsets,
            inputs: if self.is_raw { Inputs::Raw(&self.inputs) } else { Inputs::Dense(&self.inputs) },
        }
    }
}

impl Workload {
    /// With the model's default sizes, which `peer/models.py` has too, at one time step, on one thread.
    pub fn new(model: &str, plan: &Plan) -> Self {
        let sizes = ModelType::named(model).expect("the plan has checked the name").declaration();
        let spec = ModelSpec {
            model_type: model.into(),
            inputs: plan.features,
            classes: CLASSES,
            hidden_size: sizes.hidden_size,
            num_layers: sizes.num_layers,
            dropout: sizes.dropout as f32,
            num_heads: 8,
            dim_feedforward: 512,
            bidirectional: false,
            members: 1,
            task: Default::default(),
        };
        let (encoder, optimizer) = (Encoder::identity(plan.features), OptimizerType::Adamw);
        let options = Options { bf16: false, isa: Some(plan.isa) };
        Self {
            spec,
            encoder,
            optimizer,
            steps: 1,
            batch: BATCH,
            threads: 1,
            wire: Wire::F32,
            options,
            duration: plan.duration,
        }
    }

    /// On raw columns, each of which is scaled and has its share of the ramps. Nearly every value then has two entries
    /// in the look-up, which is more than real rows have.
    pub fn behind_encoder(self) -> Self {
        let scaled = |column| Scaled { column, log: true, center: 0.0, factor: 1.0, limit: 8.0 };
        let bins = |column| {
            let ramps = (FLOW_INPUTS - 1 - column) / FLOW_COLUMNS;
            Bins { column, edges: (0..=ramps).map(|edge| 4.0 * edge as f32 / ramps as f32 - 2.0).collect() }
        };
        let (scaled, bins) = ((0..FLOW_COLUMNS).map(scaled).collect(), (0..FLOW_COLUMNS).map(bins).collect());
        let encoder = Encoder::try_from(Description { scaled, bins, ..Description::identity(FLOW_COLUMNS) });
        let encoder = encoder.expect("the description is sound");
        Self { spec: ModelSpec { inputs: encoder.width(), ..self.spec }, encoder, ..self }
    }

    fn layout(&self) -> Layout {
        firesteel_torch::layout(&self.spec).expect("default sizes are sound")
    }

    fn engine(&self, pool: Arc<Pool>) -> Result<Box<dyn Engine>> {
        Ok(firesteel_fused::engine_behind(&self.encoder, &self.spec, pool, self.options)?)
    }

    /// Floating-point operations for one row, counting only the matrix products that affect the result.
    pub fn operations(&self, training: bool) -> f64 {
        let ModelSpec { inputs, classes, hidden_size: size, num_layers: layers, dim_feedforward, .. } = self.spec;
        let (steps, later) = (self.steps, self.steps - 1);
        let recurrent = |first_gates: usize, gates: usize, head: usize| {
            let fed = (first_gates + later * gates) * size;
            (fed * inputs, fed * size * (layers - 1) + later * gates * size * size * layers + head)
        };
        // Multiply-adds of the forward pass: those that read the inputs, which need no gradient, and the rest.
        let (first, rest) = match self.spec.kind().expect("the plan has checked the name") {
            ModelType::Rnn => recurrent(1, 1, size * classes),
            ModelType::Gru => recurrent(3, 3, (size + classes) * (size / 2)),
            ModelType::Lstm => recurrent(3, 4, size * classes),
            ModelType::AttentionGru => recurrent(3, 3, steps * size * (size + 1) + size * classes),
            ModelType::Mlp => (inputs * size, size * size * (layers - 1) + size * classes),
            ModelType::Transformer => {
                let scores = if later > 0 { 2 * size + 2 * steps } else { 0 };
                (
                    steps * inputs * size,
                    steps * layers * size * (2 * size + scores + 2 * dim_feedforward) + size * classes,
                )
            }
        };
        2.0 * if training { 2 * first + 3 * rest } else { first + rest } as f64
    }

    /// The gradients that an all-reduce carries, and all parameters.
    pub fn live_and_all(&self) -> Result<(usize, usize)> {
        let engine = self.engine(Pool::new(1))?;
        Ok((engine.live(self.steps).iter().map(|range| range.len()).sum(), self.layout().size()))
    }

    fn rows(&self, rank: usize) -> Rows {
        let mut random = Random::new(0, Purpose::Synthetic, &[rank as u64]);
        Rows {
            offsets: (0..=self.batch).map(|row| (row * self.steps) as u32).collect(),
            inputs: (0..self.batch * self.steps * self.encoder.columns()).map(|_| random.normal() as f32).collect(),
            is_raw: !self.encoder.is_identity(),
            labels: (0..self.batch).map(|_| random.below(CLASSES) as u32).collect(),
            weights: vec![1.0; self.batch],
        }
    }

    /// Rows a second through whole optimiser steps.
    pub fn train(&self) -> Result<f64> {
        self.train_in(Ring::solo())
    }

    /// Rows a second of all the ring's ranks together.
    pub fn train_in(&self, mut ring: Ring) -> Result<f64> {
        let (pool, rows, global) = (Pool::new(self.threads), self.rows(ring.rank()), self.batch * ring.size());
        let engine = self.engine(Arc::clone(&pool))?;
        let (layout, isa) = (self.layout(), self.options.isa.unwrap_or_else(Isa::best));
        let settings =
            Settings { optimizer: self.optimizer, wire: self.wire, max_steps: self.steps, isa, ..Settings::default() };
        let mut stepper = Stepper::new(engine, &layout, pool, State::new(layout.initialise(0)), settings)?;
        let targets = Targets {
            objective: &Classification::PLAIN,
            labels: &rows.labels,
            weights: &rows.weights,
            scale: 1.0 / global as f32,
        };
        let mut noise = Noise { key: 0, first_row: (ring.rank() * self.batch) as u64 };
        let mut run = |ring: &mut Ring, steps: u64| -> Result<f64> {
            let start = Instant::now();
            for _ in 0..steps {
                noise.key += 1;
                stepper.accumulate(&rows.batch(), &targets, noise)?;
                stepper.update(ring, 1e-3)?;
            }
            Ok(start.elapsed().as_secs_f64() / steps as f64)
        };
        // Ranks must take as many steps as each other, so the second warm-up step decides the count beforehand.
        run(&mut ring, 1)?;
        let mut seconds = [run(&mut ring, 1)? / ring.size() as f64];
        ring.all_reduce_f64(&mut seconds)?;
        let seconds = run(&mut ring, (self.duration.as_secs_f64() / seconds[0]).ceil() as u64)?;
        ring.finish()?;
        Ok(global as f64 / seconds)
    }

    /// Rows a second through the forward pass.
    pub fn infer(&self) -> Result<f64> {
        let mut engine = self.engine(Pool::new(self.threads))?;
        engine.load(&self.layout().initialise(0))?;
        let (rows, mut logits) = (self.rows(0), vec![0.0; self.batch * CLASSES]);
        Ok(self.batch as f64 * rate(self.duration, || Ok(engine.logits(&rows.batch(), &mut logits)?))?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_one_step_each_live_weight_is_counted_once_a_row() {
        let plan = Plan::parse(std::iter::empty()).unwrap();
        for model in crate::plan::MODELS {
            let workload = Workload::new(model, &plan);
            let live = firesteel_fused::engine(&workload.spec, Pool::new(1), workload.options).unwrap().live(1);
            let layout = workload.layout();
            let matrices =
                layout.tensors().iter().filter(|tensor| tensor.shape.len() == 2 && tensor.name.contains("weight"));
            let weights = matrices.flat_map(|tensor| {
                live.iter()
                    .map(|range| range.end.min(tensor.range.end).saturating_sub(range.start.max(tensor.range.start)))
            });
            assert_eq!(workload.operations(false), 2.0 * weights.sum::<usize>() as f64, "{model}");
        }
    }
}
