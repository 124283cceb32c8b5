//! One optimiser step: gradients, all-reduce, clipping and the update, shared out over threads.
//!
//! A parameter is *live* if its gradient can be non-zero on rows of the job's length, else *dead*. Only live gradients
//! cross the network and go through an optimiser. All that one would do to a dead parameter is decay it, and that is
//! deferred until someone looks.

mod adamw;
mod gains;
mod local;
mod muon;
mod optimizer;
mod pointwise;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use firesteel_collective::{Ring, Wire};
pub use firesteel_config::training::Optimizer as OptimizerType;
use firesteel_kernels::Isa;
pub use firesteel_model::{FloatMode, Pool};
pub use local::Join;
pub use muon::Effort;
use optimizer::{Optimizer, Update, carve, pieces, without};

use crate::engine::{Batch, Engine, Noise, Targets, Verdict};
use crate::network::Layout;
use crate::random::mix;
use crate::{Error, Result};

/// The most steps for which the decay of dead parameters is deferred.
const MOST_DEFERRED: usize = 256;

/// All that a resumed run needs from the optimiser.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub parameters: Vec<f32>,
    pub first_moment: Vec<f32>,
    pub second_moment: Vec<f32>,
    /// The moving average of the parameters; empty if none is kept.
    pub average: Vec<f32>,
    /// The inputs' gains, then both their moments; empty if there are none.
    pub gains: Vec<f32>,
    /// Updates so far.
    pub steps: u64,
}

impl State {
    pub fn new(parameters: Vec<f32>) -> Self {
        let (first_moment, second_moment) = (vec![0.0; parameters.len()], vec![0.0; parameters.len()]);
        Self { parameters, first_moment, second_moment, average: Vec::new(), gains: Vec::new(), steps: 0 }
    }
}

/// The same on every rank, but for `isa`.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub optimizer: OptimizerType,
    pub effort: Effort,
    pub input_gains: bool,
    pub weight_decay: f32,
    /// The largest norm of the whole gradient, as in `clip_grad_norm_`.
    pub gradient_clip: Option<f32>,
    pub wire: Wire,
    /// Time steps in the longest training row of any rank.
    pub max_steps: usize,
    /// Whether each rank steps by its own gradient, until [`Stepper::join`].
    pub local: bool,
    /// For the optimiser's own matrix products.
    pub isa: Isa,
}

impl Default for Settings {
    fn default() -> Self {
        let (optimizer, wire, isa) = (OptimizerType::Adamw, Wire::F32, Isa::best());
        Self {
            optimizer,
            effort: Effort::FULL,
            input_gains: false,
            weight_decay: 0.01,
            gradient_clip: None,
            wire,
            max_steps: 1,
            local: false,
            isa,
        }
    }
}

/// The weights that the engine holds.
#[derive(Clone, Copy, PartialEq)]
enum Loaded {
    Live,
    All,
    Average,
}

pub struct Stepper {
    engine: Box<dyn Engine>,
    loaded: Loaded,
    optimizers: Vec<Box<dyn Optimizer>>,
    pool: Arc<Pool>,
    state: State,
    settings: Settings,
    /// Zero after each update.
    gradients: Vec<f32>,
    live: Vec<Range<usize>>,
    /// The parts of `live` that have a second moment, which Muon's matrices have not.
    adaptive: Vec<Range<usize>>,
    /// The pieces that the optimisers own: live ones, and dead ones with moments left from a run on longer rows.
    moving: Vec<Range<usize>>,
    /// The pieces that only decay.
    dead: Vec<Range<usize>>,
    /// The decay factors that `dead` has yet to be multiplied by.
    deferred: Vec<f32>,
    /// Under local steps, the weights when the ranks last joined them.
    joined: Vec<f32>,
}

impl Stepper {
    pub fn new(
        mut engine: Box<dyn Engine>,
        layout: &Layout,
        pool: Arc<Pool>,
        state: State,
        settings: Settings,
    ) -> Result<Self> {
        let size = layout.size();
        let sizes = [state.parameters.len(), state.first_moment.len(), state.second_moment.len()];
        if sizes != [size; 3] || ![0, size].contains(&state.average.len()) {
            return Err(Error::Invalid("the optimiser's state does not fit the model: start a new run".into()));
        }
        engine.load(&state.parameters)?;
        let (all, live) = (std::iter::once(0..size).collect::<Vec<_>>(), engine.live(settings.max_steps));
        let mut dead = pieces(&without(&all, &live));
        dead.retain(|piece| piece.clone().all(|at| state.first_moment[at] == 0.0 && state.second_moment[at] == 0.0));
        let moving = without(&all, &dead);
        let matrices = optimizer::matrices(&settings, layout, &moving).into_iter().map(|(range, _)| range);
        let under_muon: Vec<_> = matrices.filter(|_| settings.optimizer == OptimizerType::Muon).collect();
        Ok(Self {
            adaptive: without(&live, &under_muon),
            engine,
            loaded: Loaded::All,
            optimizers: optimizer::optimizers(&settings, layout, &moving),
            pool,
            joined: if settings.local { state.parameters.clone() } else { Vec::new() },
            state,
            settings,
            gradients: vec![0.0; size],
            live,
            moving: pieces(&moving),
            dead,
            deferred: Vec::new(),
        })
    }

    /// Adds a batch's gradient to that of the next update.
    pub fn accumulate(&mut self, batch: &Batch, targets: &Targets, noise: Noise) -> Result<Vec<Verdict>> {
        let longest = batch.offsets.windows(2).map(|row| row[1] - row[0]).max().unwrap_or(0) as usize;
        if longest > self.settings.max_steps {
            return Err(Error::Invalid(format!(
                "a training row has {longest} time steps, but the longest had {} when the job began: \
                 do not change the data while a job reads it",
                self.settings.max_steps
            )));
        }
        let _mode = FloatMode::flush_denormals();
        self.live_engine()?;
        self.engine.backward(batch, targets, noise, &mut self.gradients)
    }

    /// Sums the gradient over the ranks, clips it and moves the weights. Every rank must call it. A gradient that is
    /// not finite is `Error::Diverged` on all of them, and leaves the state as it was.
    pub fn update(&mut self, ring: &mut Ring, learning_rate: f32) -> Result<()> {
        let _mode = FloatMode::flush_denormals();
        let ring = if self.settings.local { &mut Ring::solo() } else { ring };
        if ring.size() > 1 {
            ring.all_reduce(&mut self.gradients, &self.live, self.settings.wire)?;
        }
        let (step, norm) = (self.state.steps + 1, self.gradient_norm());
        if !norm.is_finite() {
            self.gradients.fill(0.0);
            return Err(Error::Diverged { step });
        }
        let clip = self.settings.gradient_clip.map_or(1.0, |most| (f64::from(most) / (norm + 1e-6)).min(1.0)) as f32;
        let decay = (1.0 - f64::from(learning_rate) * f64::from(self.settings.weight_decay)) as f32;
        let update = Update { step, learning_rate, decay, clip };
        for optimizer in &mut self.optimizers {
            optimizer.update(update, &mut self.state, &mut self.gradients, &self.pool, ring)?;
        }
        self.state.steps = step;

        self.deferred.push(decay);
        if self.deferred.len() == MOST_DEFERRED {
            self.decay_dead();
        }
        self.load_live()
    }

    /// Moves the average of the weights towards the weights, by `share` of the way. The first call starts it.
    pub fn average(&mut self, share: f32) {
        if self.state.average.is_empty() {
            self.state.average = self.state().parameters.clone();
        }
        let _mode = FloatMode::flush_denormals();
        let State { parameters, average, .. } = &mut self.state;
        let mut work: Vec<_> = carve(average, &self.moving).zip(&self.moving).collect();
        self.pool.for_each(&mut work, |(average, piece)| pointwise::blend(average, &parameters[piece.clone()], share));
    }

    pub fn state(&mut self) -> &State {
        self.decay_dead();
        &self.state
    }

    /// The engine, for rows of any length, with the current weights or with their average.
    pub fn engine(&mut self, averaged: bool) -> Result<&mut dyn Engine> {
        let wanted = if averaged { Loaded::Average } else { Loaded::All };
        if self.loaded != wanted {
            self.decay_dead();
            let _mode = FloatMode::flush_denormals();
            self.engine.load(if averaged { &self.state.average } else { &self.state.parameters })?;
            self.loaded = wanted;
        }
        Ok(self.engine.as_mut())
    }

    /// The engine with the current weights, for rows no longer than those of training.
    pub fn live_engine(&mut self) -> Result<&mut dyn Engine> {
        if self.loaded == Loaded::Average {
            let _mode = FloatMode::flush_denormals();
            self.load_live()?;
        }
        Ok(self.engine.as_mut())
    }

    pub fn pool(&self) -> &Pool {
        &self.pool
    }

    /// See [`Engine::encodes`].
    pub fn engine_encodes(&self) -> bool {
        self.engine.encodes()
    }

    fn load_live(&mut self) -> Result<()> {
        self.loaded = Loaded::Live;
        self.engine.load_live(&self.state.parameters, self.settings.max_steps)
    }

    fn gradient_norm(&self) -> f64 {
        let mut sums: Vec<_> = self.moving.iter().map(|piece| (&self.gradients[piece.clone()], 0.0)).collect();
        self.pool.for_each(&mut sums, |(values, sum)| *sum = pointwise::sum_of_squares(values));
        sums.iter().map(|(_, sum)| sum).sum::<f64>().sqrt()
    }

    /// Gives the same bits whenever it is called, so a checkpoint does not change the run.
    fn decay_dead(&mut self) {
        if !self.deferred.is_empty() {
            let _mode = FloatMode::flush_denormals();
            let mut work: Vec<_> = carve(&mut self.state.parameters, &self.dead).collect();
            self.pool.for_each(&mut work, |weights| pointwise::decay(weights, &self.deferred));
            self.deferred.clear();
        }
    }
}

/// Whether all ranks have the same value; all get the same answer.
pub(crate) fn agree(ring: &mut Ring, value: u64) -> Result<bool> {
    let mut sum = [mix(value)];
    ring.all_reduce_u64(&mut sum)?;
    let mut dissent = [u64::from(sum[0] != mix(value).wrapping_mul(ring.size() as u64))];
    ring.all_reduce_u64(&mut dissent)?;
    Ok(dissent[0] == 0)
}
