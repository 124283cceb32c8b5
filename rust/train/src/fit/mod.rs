//! The training loop of one rank. Every rank takes the same steps and the same decisions, from the same sums.

mod checkpoint;
mod clock;
mod draw;
mod epoch;
mod link;
mod pace;
mod pilot;
mod resume;
mod schedule;

use std::sync::Arc;
use std::time::Instant;

pub use checkpoint::{Checkpoint, Identity};
use checkpoint::{Position, Sums};
use clock::{Limit, Recent};
use firesteel_collective::{Ring, Wire};
use firesteel_config::recipe::{Difficulty, Recipe, Workload};
use firesteel_config::text::Text;
use firesteel_config::training::{Optimizer, Sampling, Training};
use firesteel_config::tuning;
use pace::Pace;
pub use pilot::Pilot;
pub use resume::saved_model;
use serde::Serialize;

use crate::assess::Assessor;
use crate::engine::Engine;
use crate::feed::{Batcher, Chances, Rehearsal, Shards, Split};
use crate::network::Layout;
use crate::objective::Assessed;
use crate::outcome::{Epoch, Metrics};
use crate::random::mix;
use crate::step::{Effort, Pool, Settings, State, Stepper, agree};
use crate::{Error, Result};

/// What rank 0 tells the driver. Epochs count from 1.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event<'a> {
    Progress { epoch: usize, epochs: usize, done: f64, loss: f64, rows_per_second: f64, seconds_left: f64 },
    Epoch { epoch: usize, epochs: usize, figures: &'a Epoch, best: bool, seconds_left: f64 },
}

/// Where a run's checkpoints and events go.
pub trait Journal {
    /// Newest first.
    fn checkpoints(&self) -> Result<Vec<String>>;
    fn load(&self, name: &str) -> Result<Vec<u8>>;
    /// A checkpoint after `epochs` epochs and `steps` steps of the next. Only rank 0 calls this.
    fn save(&self, epochs: usize, steps: u64, file: &[u8]) -> Result<()>;
    fn tell(&self, event: &Event) -> Result<()>;
}

/// One rank's view of a run.
pub struct Run<'a, 'b> {
    pub training: &'a Training,
    pub objective: &'a dyn Assessed,
    pub identity: Identity,
    pub layout: &'a Layout,
    /// The model's classes, and those that only validation or test rows have.
    pub labels: usize,
    /// Time steps in the longest training row.
    pub max_steps: usize,
    pub wire: Wire,
    /// Steps that a rank takes by itself between exchanges, if the user has chosen them.
    pub local_steps: Option<u64>,
    pub difficulty: Difficulty,
    /// When the test must have ended, under `training.time_limit`. Only rank 0's counts.
    pub deadline: Option<Instant>,
    /// The class that is learnt from made-up rows, if any.
    pub unknown: Option<usize>,
    /// Whether it goes on from a model that has learnt other rows, and what it keeps of those.
    pub updates: bool,
    pub rehearsal: Option<&'a Rehearsal>,
    /// In a trial of `tune`, the losses that it must keep up with.
    pub bar: &'a [f64],
    /// Where the rows are documents.
    pub text: Option<&'a Text>,
    pub windows: bool,
    pub journal: &'a dyn Journal,
    pub batcher: &'a mut Batcher,
    pub shards: &'a mut Shards<'b>,
    pub ring: &'a mut Ring,
}

impl Run<'_, '_> {
    /// The recipe of a new run, and its local steps.
    fn plan(&mut self, threads: usize) -> Result<(Recipe, u64)> {
        let (training, ranks) = (self.training, self.ring.size());
        let workload = Workload {
            rows: self.shards.total(Split::Train),
            documents: self.text.is_some(),
            windows: self.windows,
            ranks,
            threads,
            local: false,
            difficulty: self.difficulty,
            updates: self.updates,
        };
        let together = training.recipe(workload);
        let local_steps = match self.local_steps {
            Some(chosen) => chosen,
            None if ranks > 1 && together.lean => {
                let tokens = together.batch_size * training.accumulation_steps * self.max_steps;
                link::local_steps(self.ring, tokens.div_ceil(threads))?
            }
            None => 1,
        };
        Ok((training.recipe(Workload { local: local_steps > 1 && ranks > 1, ..workload }), local_steps))
    }

    /// A digest of what decides which rows each step takes.
    fn order(&self, recipe: Recipe) -> u64 {
        let rank_rows = self.shards.rank_rows(Split::Train);
        let steps = Pace::steps_for(rank_rows, recipe.batch_size * self.training.accumulation_steps);
        let (pace, window) = (rank_rows.iter().copied().fold(steps, digest), self.shards.window_bytes() as u64);
        let order = [self.training.seed as u64, pace, window].into_iter().fold(0, digest);
        if recipe.sampling == Sampling::Loss { mix(order) } else { order }
    }

    /// This rank's part of all ranks' chances, and the length of those.
    fn chance_words(&self) -> (std::ops::Range<usize>, usize) {
        let rank_rows = self.shards.rank_rows(Split::Train);
        let before = |rank: usize| rank_rows[..rank].iter().map(|&rows| Chances::words_for(rows)).sum();
        (before(self.ring.rank())..before(self.ring.rank() + 1), before(rank_rows.len()))
    }

    /// Those `saved`, if they are for these shards. Otherwise the next epoch trains on every row.
    fn chances(&mut self, recipe: Recipe, class_rows: &[u64], saved: &[u64]) -> Chances {
        let (own, all) = self.chance_words();
        // A checkpoint takes two copies of all chances.
        self.shards.reserve(8 * (own.len() + 2 * all));
        let mut chances = Chances::new(self.shards.rank_rows(Split::Train)[self.ring.rank()] as usize, recipe.lean);
        chances.protect(class_rows);
        if saved.len() == all {
            chances.words().copy_from_slice(&saved[own]);
        }
        chances
    }
}

pub struct Fitted {
    pub recipe: Recipe,
    pub local_steps: u64,
    /// Those of the best epoch, as they are stored.
    pub parameters: Vec<f32>,
    pub history: Vec<Epoch>,
    /// From 1; 0 if there was none.
    pub best_epoch: usize,
    pub validation: Metrics,
}

struct Trainer<'a, 'b> {
    run: Run<'a, 'b>,
    recipe: Recipe,
    /// Where rows are drawn by loss.
    chances: Option<Chances>,
    stepper: Stepper,
    position: Position,
    best: Vec<f32>,
    limit: Option<Limit>,
    recent: Option<Recent>,
    saved_at: Instant,
    told_at: Instant,
}

/// Trains from the newest usable checkpoint, or else from `parameters`.
pub fn fit(mut run: Run, engine: Box<dyn Engine>, pool: Arc<Pool>, parameters: Vec<f32>) -> Result<Fitted> {
    let training = run.training;
    for (split, name) in [(Split::Train, "training"), (Split::Validation, "validation")] {
        if run.shards.total(split) == 0 {
            return Err(Error::Invalid(format!("there are no {name} rows: check the data")));
        }
    }
    run.identity.model.check_steps(run.max_steps)?;
    let sharding = run.shards.rank_rows(Split::Train).iter().copied().fold(training.seed as u64, digest);
    let (recipe, position, mut state, best, saved) = match resume::newest(&mut run)? {
        Some((Checkpoint { position, state, best, chances, .. }, recipe)) => {
            let chances = if position.sharding == sharding { chances } else { Vec::new() };
            let local_steps = run.local_steps.unwrap_or(position.local_steps.max(1));
            (recipe, Position { local_steps, ..position }, state, best, chances)
        }
        None => {
            let (recipe, local_steps) = run.plan(pool.threads())?;
            let position = Position { local_steps, ..Position::default() };
            (recipe, position, State::new(parameters.clone()), parameters, Vec::new())
        }
    };
    announce(training, recipe);
    let position = Position { order: run.order(recipe), sharding, ranks: run.ring.size(), ..position };
    let chances = (recipe.sampling == Sampling::Loss).then(|| run.chances(recipe, &position.class_rows, &saved));
    drop(saved);
    if !recipe.average_weights {
        state.average = Vec::new();
    }
    if !recipe.input_gains {
        state.gains = Vec::new();
    }
    let settings = Settings {
        optimizer: recipe.optimizer,
        effort: if recipe.lean { Effort::lean(run.identity.model.hidden_size) } else { Effort::FULL },
        input_gains: recipe.input_gains,
        weight_decay: recipe.weight_decay as f32,
        gradient_clip: training.gradient_clip.map(|clip| clip as f32),
        wire: run.wire,
        max_steps: run.max_steps,
        local: position.local_steps > 1 && run.ring.size() > 1,
        ..Settings::default()
    };
    let (stepper, now) = (Stepper::new(engine, run.layout, pool, state, settings)?, Instant::now());
    Trainer { run, recipe, chances, stepper, position, best, limit: None, recent: None, saved_at: now, told_at: now }
        .finish()
}

fn announce(training: &Training, recipe: Recipe) {
    if recipe.epochs > 0 {
        log::info!("{recipe}");
    }
    if recipe.epochs > 0 && recipe.optimizer == Optimizer::Adamw && training.is_tuned_for_adamw() {
        log::info!(
            "hint: a config that names learning_rate or a scheduler keeps AdamW. training.optimizer=muon needs fewer passes"
        );
    }
}

impl Trainer<'_, '_> {
    fn is_local(&self) -> bool {
        self.position.local_steps > 1 && self.run.ring.size() > 1
    }

    fn finish(mut self) -> Result<Fitted> {
        let training = self.run.training;
        self.start_clock()?;
        while self.position.history.len() < self.recipe.epochs {
            let (done, best) = (self.position.history.len(), self.position.best_epoch);
            if training.early_stopping_patience.is_some_and(|patience| done - best >= patience) {
                log::info!("stopping early after epoch {done}: epoch {best} is still the best");
                break;
            }
            let losses: Vec<_> = self.position.history.iter().map(|epoch| epoch.val_loss).collect();
            if tuning::is_behind(&losses, self.recipe.epochs, self.run.bar) {
                break;
            }
            if self.is_out_of_time() {
                log::info!("training.time_limit has ended the run in epoch {done}");
                break;
            }
            let learning_rate = self.train_epoch()?;
            self.close_epoch(learning_rate)?;
        }
        let bits = self.stepper.state().parameters.iter().map(|value| u64::from(value.to_bits()));
        if !agree(self.run.ring, bits.fold(0, digest))? {
            let text =
                "the ranks ended with different weights, so a node computes or transmits wrongly: check its hardware";
            return Err(Error::Invalid(text.into()));
        }
        let best_epoch = self.position.best_epoch;
        let mut validation = match best_epoch {
            0 => self.validate(false)?.1,
            _ => self.position.history[best_epoch - 1].metrics.clone(),
        };
        validation.retain(|name, _| name.starts_with("val_"));
        self.run.objective.export(self.run.layout, &mut self.best);
        let (recipe, history) = (self.recipe, self.position.history);
        if best_epoch > 0 && history[best_epoch - 1].averaged {
            log::info!("the model is the average of the weights at epoch {best_epoch}, which did best on validation");
        }
        Ok(Fitted {
            recipe,
            local_steps: self.position.local_steps,
            parameters: self.best,
            history,
            best_epoch,
            validation,
        })
    }

    fn validate(&mut self, averaged: bool) -> Result<(f64, Metrics)> {
        let Run { batcher, shards, ring, labels, identity, objective, .. } = &mut self.run;
        let (engine, classes) = (self.stepper.engine(averaged)?, identity.model.classes);
        objective.validate(&mut Assessor { engine, batcher, shards, ring, classes, labels: *labels })
    }

    fn close_epoch(&mut self, learning_rate: f64) -> Result<()> {
        let (training, objective, started) = (self.run.training, self.run.objective, Instant::now());
        let Sums { loss, correct, rows, trained, seconds } = std::mem::take(&mut self.position.sums);
        let figures_of = |averaged: bool, (val_loss, metrics): (f64, Metrics)| Epoch {
            train_loss: loss / rows,
            val_loss,
            metrics: objective.training_metrics((correct / rows).max(0.0)).into_iter().chain(metrics).collect(),
            learning_rate,
            rows: trained as u64,
            averaged,
            rows_per_second: trained / seconds,
            seconds,
        };
        let merit = |epoch: &Epoch| objective.merit().map_or(-epoch.val_loss, |name| epoch.metric(name));
        // A small validation set reaches its top accuracy long before the model is done, so the loss breaks ties.
        let beats = |new: &Epoch, old: &Epoch| {
            merit(new) > merit(old) || merit(new) == merit(old) && schedule::is_lower(new.val_loss, old.val_loss)
        };
        let mut figures = figures_of(false, self.validate(false)?);
        self.position.plateau.observe(training.schedule(), figures.val_loss);
        if self.recipe.average_weights {
            let averaged = figures_of(true, self.validate(true)?);
            if beats(&averaged, &figures) {
                figures = averaged;
            }
        }
        figures.seconds += started.elapsed().as_secs_f64();
        let position = &mut self.position;
        let takes_last = self.run.rehearsal.is_some_and(Rehearsal::has_few_new_rows);
        let best =
            position.best_epoch == 0 || takes_last || beats(&figures, &position.history[position.best_epoch - 1]);
        position.history.push(figures.clone());
        (position.step, position.stride) = (0, 0);
        let epoch = position.history.len();
        if best {
            position.best_epoch = epoch;
            let state = self.stepper.state();
            self.best.copy_from_slice(if figures.averaged { &state.average } else { &state.parameters });
        }
        self.save()?;
        let (epochs, seconds_left) = (self.recipe.epochs, self.seconds_left(0.0));
        self.tell(&Event::Epoch { epoch, epochs, figures: &figures, best, seconds_left })
    }

    /// Every rank must call it.
    fn save(&mut self) -> Result<()> {
        let mut all = Vec::new();
        if let Some(chances) = &mut self.chances {
            // A sum in which each rank fills only its own part gives all the parts.
            let (own, words) = self.run.chance_words();
            all.resize(words, 0);
            all[own].copy_from_slice(chances.words());
            self.run.ring.all_reduce_u64(&mut all)?;
        }
        if self.run.ring.rank() == 0 {
            let state = self.stepper.state();
            let file = checkpoint::write(&self.run.identity, self.recipe, &self.position, state, &self.best, &all);
            self.run.journal.save(self.position.history.len(), self.position.step, &file)?;
        }
        self.saved_at = Instant::now();
        Ok(())
    }

    fn tell(&mut self, event: &Event) -> Result<()> {
        self.told_at = Instant::now();
        if self.run.ring.rank() == 0 { self.run.journal.tell(event) } else { Ok(()) }
    }
}

fn digest(state: u64, value: u64) -> u64 {
    mix(state.wrapping_add(1) ^ value)
}
