//! A short run of a small network, which tells how large a one the task needs.
//!
//! What a larger network can gain is a share of the errors that a small one makes, so a task with few errors is easy. Any
//! other is noisy if the validation loss stops falling within a few passes.

use std::sync::Arc;
use std::time::Instant;

use firesteel_collective::Ring;
use firesteel_config::recipe::Difficulty;

use super::pace::Pace;
use crate::Result;
use crate::assess::Assessor;
use crate::engine::{Engine, Noise, Targets};
use crate::feed::{Batcher, Order, Rows, Shards, Split};
use crate::network::{self, ModelSpec, ModelType};
use crate::objective::Assessed;
use crate::step::{Effort, OptimizerType, Pool, Settings, State, Stepper};

const WIDTH: usize = 64;
/// On all ranks together.
const STEP_ROWS: usize = 256;
const RATE: f32 = 0.007;
/// The steps after which the error is judged, by that on the last third of their rows before each was trained on.
const FIRST_STEPS: u64 = 150;
const EASY_ERROR: f64 = 0.08;
/// The loss after the second of these passes is compared with that after the first.
const PASSES: [usize; 2] = [2, 4];
const FALLING: f64 = 0.97;
/// More rows than this are seldom learnt by heart, and an ensemble on them would take long.
const MOST_NOISY_ROWS: u64 = 250_000;
/// In passes of the pilot's network, the time that the usual network needs to do better than a narrow one, and the time
/// that an ensemble needs.
const USUAL_PASSES: f64 = 15.0;
const NOISY_PASSES: f64 = 150.0;

pub struct Pilot<'a, 'b> {
    pub objective: &'a dyn Assessed,
    /// The model's classes, and those that only validation or test rows have.
    pub labels: usize,
    pub seed: u64,
    pub deadline: Option<Instant>,
    /// Whether the model can be an ensemble.
    pub has_members: bool,
    pub batcher: &'a mut Batcher,
    pub shards: &'a mut Shards<'b>,
    pub ring: &'a mut Ring,
}

/// A pass over the training rows.
struct Pass {
    order: Order,
    pace: Pace,
    step: u64,
}

impl Pilot<'_, '_> {
    /// The pilot's network, for the inputs and the classes of `model`.
    pub fn spec(model: &ModelSpec) -> ModelSpec {
        let (model_type, model) = (ModelType::Mlp.name().into(), model.clone());
        ModelSpec {
            model_type,
            hidden_size: WIDTH,
            num_layers: 2,
            dropout: 0.0,
            members: 1,
            bidirectional: false,
            ..model
        }
    }

    /// `engine` runs `spec`. Every rank must call it, and gets the same answer.
    pub fn judge(mut self, spec: &ModelSpec, engine: Box<dyn Engine>, pool: Arc<Pool>) -> Result<Difficulty> {
        let (layout, optimizer, effort) = (network::mlp(spec), OptimizerType::Muon, Effort::lean(WIDTH));
        let settings = Settings { optimizer, effort, input_gains: true, ..Settings::default() };
        let stepper = &mut Stepper::new(engine, &layout, pool, State::new(layout.initialise(self.seed)), settings)?;
        let mut pass = self.pass(0)?;
        let first = FIRST_STEPS.min(pass.pace.steps);
        self.train(stepper, &mut pass, first - first / 3)?;
        let began = Instant::now();
        let error = self.train(stepper, &mut pass, first)?;
        let pass_seconds = began.elapsed().as_secs_f64() * pass.pace.steps as f64 / (first / 3) as f64;
        let passes = self.passes_left(pass_seconds)?;

        let found = format!("a pilot run gets {:.1}% of rows wrong", 100.0 * error);
        if error < EASY_ERROR {
            log::info!("{found}, so the task is easy and the network small");
            return Ok(Difficulty::Easy);
        } else if passes < USUAL_PASSES {
            log::info!("{found}, but training.time_limit leaves time only for a narrow network");
            return Ok(Difficulty::Easy);
        }
        if self.has_members && self.shards.total(Split::Train) <= MOST_NOISY_ROWS && passes >= NOISY_PASSES {
            let mut losses = Vec::new();
            for done in 1..=PASSES[1] {
                self.train(stepper, &mut pass, u64::MAX)?;
                if PASSES.contains(&done) {
                    losses.push(self.validate(stepper, spec.classes)?);
                }
                pass = self.pass(done)?;
            }
            if losses[1] > FALLING * losses[0] {
                log::info!("{found} and soon stops improving, so the task is noisy and the network an ensemble");
                return Ok(Difficulty::Noisy);
            }
        }
        log::info!("{found}, so the network has its full width");
        Ok(Difficulty::Usual)
    }

    fn pass(&mut self, number: usize) -> Result<Pass> {
        let order = Order::new(self.shards, self.seed, number, self.ring.rank(), 0)?;
        let rank_rows = self.shards.rank_rows(Split::Train);
        let steps = Pace::steps_for(rank_rows, STEP_ROWS.div_ceil(self.ring.size()));
        Ok(Pass { order, pace: Pace::new(rank_rows, steps), step: 0 })
    }

    /// Takes the pass up to the step `until`, and returns the weighted share of wrong rows on the way.
    fn train(&mut self, stepper: &mut Stepper, pass: &mut Pass, until: u64) -> Result<f64> {
        let (mut rows, mut places, mut sums) = (Rows::default(), Vec::new(), [0.0; 2]);
        while pass.step < until.min(pass.pace.steps) {
            let count = pass.pace.rows(self.ring.rank(), &(pass.step..pass.step + 1)) as usize;
            pass.order.take(self.shards, count, |_| true, &mut rows, &mut places)?;
            let scale = 1.0 / STEP_ROWS as f32;
            let targets = Targets { objective: self.objective, labels: &rows.labels, weights: &rows.weights, scale };
            let batch = self.batcher.batch(&rows, 0..count, stepper.engine_encodes());
            let verdicts = stepper.accumulate(&batch, &targets, Noise { key: 0, first_row: 0 })?;
            for (verdict, &weight) in verdicts.iter().zip(&rows.weights) {
                sums[usize::from(verdict.correct)] += f64::from(weight);
            }
            stepper.update(self.ring, RATE)?;
            pass.step += 1;
        }
        self.ring.all_reduce_f64(&mut sums)?;
        Ok(if sums[0] > 0.0 { sums[0] / (sums[0] + sums[1]) } else { 0.0 })
    }

    fn validate(&mut self, stepper: &mut Stepper, classes: usize) -> Result<f64> {
        let (Self { objective, labels, batcher, shards, ring, .. }, engine) = (self, stepper.engine(false)?);
        Ok(objective.validate(&mut Assessor { engine, batcher, shards, ring, classes, labels: *labels })?.0)
    }

    /// How many passes there is time for, by rank 0's clock.
    fn passes_left(&mut self, pass_seconds: f64) -> Result<f64> {
        let Some(deadline) = self.deadline else { return Ok(f64::INFINITY) };
        let seconds = deadline.saturating_duration_since(Instant::now()).as_secs_f64();
        let mut passes = [if self.ring.rank() == 0 { seconds / pass_seconds } else { 0.0 }];
        self.ring.all_reduce_f64(&mut passes)?;
        Ok(passes[0])
    }
}
