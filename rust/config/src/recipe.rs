//! How a run trains, once the rows have been counted: the user's settings, and for the rest what suits that many rows.

use serde::{Deserialize, Serialize};

use crate::training::{Optimizer, Sampling, Schedule, Scheduler, Task, Training};

/// Below this many training rows, a run is short whatever it does, and the danger is that it overfits.
pub const MANY_ROWS: u64 = 40_000;

/// What a pilot run finds a task to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Difficulty {
    /// A small network soon gets nearly every row right, so a larger one has little to gain.
    Easy,
    /// Also every task that has had no pilot.
    #[default]
    Usual,
    /// Many rows stay wrong, and further passes learn the training rows by heart.
    Noisy,
}

/// What the defaults follow.
#[derive(Clone, Copy, Debug, Default)]
pub struct Workload {
    /// The training rows of all ranks.
    pub rows: u64,
    /// Whether the rows are the words of documents.
    pub documents: bool,
    /// Whether they are overlapping windows.
    pub windows: bool,
    pub ranks: usize,
    /// Of each rank.
    pub threads: usize,
    /// Whether the ranks take steps by themselves.
    pub local: bool,
    pub difficulty: Difficulty,
    /// Whether the run goes on from a model that has learnt other rows.
    pub updates: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    pub optimizer: Optimizer,
    pub sampling: Sampling,
    pub epochs: usize,
    /// For each rank.
    pub batch_size: usize,
    pub learning_rate: f64,
    pub weight_decay: f64,
    pub input_gains: bool,
    pub average_weights: bool,
    /// Whether the run spares arithmetic: Muon takes fewer rounds, and sampling by loss begins within the first epoch. It
    /// follows from the optimiser, the task and the rows, and is no setting.
    #[serde(default)]
    pub lean: bool,
}

impl Recipe {
    /// As `key.path=value`.
    pub fn settings(&self) -> Vec<String> {
        let serde_json::Value::Object(fields) = serde_json::json!(self) else { unreachable!("it is a struct") };
        fields.iter().filter(|(key, _)| *key != "lean").map(|(key, value)| format!("training.{key}={value}")).collect()
    }
}

impl std::fmt::Display for Recipe {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { epochs, batch_size, learning_rate, weight_decay, .. } = self;
        write!(
            out,
            "recipe: {}, {epochs} epoch{}, batch {batch_size}, rate {learning_rate}, weight decay {weight_decay}, {}{}{}",
            if self.optimizer == Optimizer::Muon { "Muon" } else { "AdamW" },
            if *epochs == 1 { "" } else { "s" },
            if self.sampling == Sampling::Loss { "rows drawn by loss" } else { "every row in each epoch" },
            if self.input_gains { ", input gains" } else { "" },
            if self.average_weights { ", averaged weights" } else { "" },
        )
    }
}

impl Training {
    /// Whether the config names a rate or a scheduler, and no optimiser. Those were then tuned for AdamW.
    pub fn is_tuned_for_adamw(&self) -> bool {
        self.optimizer.is_none() && (self.learning_rate.is_some() || self.scheduler != Scheduler::default())
    }

    /// The user's settings, with `defaults` for those left open.
    pub fn over(&self, defaults: Recipe) -> Recipe {
        Recipe {
            optimizer: self.optimizer.unwrap_or(defaults.optimizer),
            sampling: self.sampling.unwrap_or(defaults.sampling),
            epochs: self.epochs.unwrap_or(defaults.epochs),
            batch_size: self.batch_size.unwrap_or(defaults.batch_size),
            learning_rate: self.learning_rate.unwrap_or(defaults.learning_rate),
            weight_decay: self.weight_decay.unwrap_or(defaults.weight_decay),
            input_gains: self.input_gains.unwrap_or(defaults.input_gains),
            average_weights: self.average_weights.unwrap_or(defaults.average_weights),
            lean: defaults.lean,
        }
    }

    /// Sets every part of the recipe.
    pub(crate) fn adopt(&mut self, recipe: Recipe) {
        let Recipe {
            optimizer,
            sampling,
            epochs,
            batch_size,
            learning_rate,
            weight_decay,
            input_gains,
            average_weights,
            lean: _,
        } = recipe;
        (self.optimizer, self.sampling, self.epochs) = (Some(optimizer), Some(sampling), Some(epochs));
        (self.batch_size, self.learning_rate) = (Some(batch_size), Some(learning_rate));
        self.weight_decay = Some(weight_decay);
        (self.input_gains, self.average_weights) = (Some(input_gains), Some(average_weights));
    }

    /// The defaults that do not look at the rows. A checkpoint of format 1 was trained with these.
    pub fn fixed_defaults(&self) -> Recipe {
        Recipe {
            optimizer: Optimizer::Adamw,
            sampling: Sampling::Uniform,
            epochs: 20,
            batch_size: 256,
            learning_rate: self.adamw_rate(),
            weight_decay: 0.01,
            input_gains: false,
            average_weights: false,
            lean: false,
        }
    }

    /// Whether a classifier trains under Muon, which is what the defaults for many rows were measured with.
    pub fn classifies_under_muon(&self) -> bool {
        self.task == Task::Classification && !self.is_tuned_for_adamw() && self.optimizer != Some(Optimizer::Adamw)
    }

    /// A thousand steps of AdamW. With more, an autoencoder learns its period by heart.
    fn brief(&self, Workload { rows, ranks, updates, .. }: Workload) -> Recipe {
        let (learning_rate, weight_decay) = (0.005 * if updates { UPDATE_RATE } else { 1.0 }, 0.1);
        let step_rows = (2 * rows as usize / BRIEF_STEPS).clamp(128, 4096);
        let batch_size = self.batch_size.unwrap_or(step_rows.div_ceil(ranks * self.accumulation_steps).max(8));
        let epoch_steps = (rows as usize).div_ceil(batch_size * ranks * self.accumulation_steps).max(1);
        let epochs = BRIEF_STEPS.div_ceil(epoch_steps).clamp(2, 100);
        Recipe { epochs, batch_size, learning_rate, weight_decay, ..self.fixed_defaults() }
    }

    /// For a new run. docs/training.md tabulates the result.
    pub fn recipe(&self, workload: Workload) -> Recipe {
        let Workload { rows, documents, windows, ranks, threads, local, difficulty, updates } = workload;
        let (easy, noisy) = (difficulty == Difficulty::Easy, difficulty == Difficulty::Noisy);
        if self.is_tuned_for_adamw() {
            return self.over(self.fixed_defaults());
        }
        let (regression, many, rows) = (self.task == Task::Regression, rows >= MANY_ROWS, rows.max(1) as f64);
        if self.optimizer != Some(Optimizer::Muon) && self.task == Task::Anomaly {
            return self.over(self.brief(workload));
        }
        // Few windows come from very few series, and Muon soon knows each by its noise.
        let muon = self.optimizer.map_or(many || !(regression && windows), |chosen| chosen == Optimizer::Muon);
        // A number's error never vanishes, so no row can be spared, and its noise stays in the last weights.
        let lean = many && self.classifies_under_muon();
        let sampling = self.sampling.unwrap_or(if lean && !noisy { Sampling::Loss } else { Sampling::Uniform });

        // More rows can feed larger steps, and only large steps pay for an all-reduce and for Muon's own arithmetic.
        let usual = ((0.1 * rows.sqrt()).round() as usize * 16).clamp(32, 16_384);
        let step_rows = match (many, documents) {
            (true, _) => (THREAD_ROWS * ranks * threads).clamp(usual, 3 * usual),
            (false, true) => 2 * usual,
            (false, false) => usual,
        };
        // A rank that steps alone has only its own rows to go by, and all of Muon's arithmetic to pay for.
        let step_rows = if local { step_rows * 3 / 2 } else { step_rows };
        let batch_size = self.batch_size.unwrap_or(step_rows.div_ceil(ranks * self.accumulation_steps).max(8));
        let epoch_steps = (rows / (batch_size * ranks * self.accumulation_steps) as f64).ceil();
        // A network soon tells documents apart by their rare words, and learns no more.
        let (least_steps, least_passes) = if documents { (180.0, 8.0) } else { (800.0, 16.0) };
        let passes_for_few = f64::clamp(least_steps / epoch_steps, least_passes, 80.0);
        let least_walks = if lean && easy { 5.0 } else { 8.0 };
        let scarcity = 140_000.0 / rows;
        let walks_for_many = (18.0 * scarcity.powf(if scarcity > 1.0 { 0.85 } else { 0.25 })).clamp(least_walks, 40.0);
        let epochs = match (many, sampling) {
            (false, _) => passes_for_few,
            (true, _) if noisy => NOISY_EPOCHS,
            (true, Sampling::Uniform) if muon => walks_for_many / 2.0,
            (true, _) => walks_for_many,
        };
        let epochs = self.epochs.unwrap_or(epochs.round() as usize);
        let plain = Recipe { sampling, epochs, batch_size, average_weights: regression, ..self.fixed_defaults() };
        if !muon {
            return self.over(plain);
        }

        let cycles = matches!(self.schedule(), Schedule::OneCycle { .. });
        let peak = self.model().declaration().muon_rate * if easy { EASY_RATE } else { 1.0 };
        let peak = peak * if updates { UPDATE_RATE } else { 1.0 };
        let rate = peak * (1e6 / rows).powf(0.125).min(1.0) / if cycles { 1.0 } else { 3.0 };
        let floor = self.scheduler.min_lr.unwrap_or(0.0);
        let learning_rate = self.learning_rate.unwrap_or(rounded(rate, 1e4).max(floor));
        let passes = if sampling == Sampling::Loss { 1.0 + DRAWN_SHARE * (epochs as f64 - 1.0) } else { epochs as f64 };
        let whole_decay = WHOLE_DECAY * if regression { 2.0 } else { 1.0 } * if easy { EASY_DECAY } else { 1.0 };
        let weight_decay = rounded((whole_decay / (learning_rate * passes * epoch_steps)).clamp(0.01, 0.5), 100.0);
        // On many rows the rate's fall to zero does what the average would, without a second validation.
        let average_weights = !many || regression || noisy;
        self.over(Recipe {
            optimizer: Optimizer::Muon,
            learning_rate,
            weight_decay,
            input_gains: true,
            average_weights,
            lean,
            ..plain
        })
    }
}

/// With fewer rows in a step, a thread spends most of its time waiting for the others and for the network.
const THREAD_ROWS: usize = 64;
/// About what sampling by loss draws in a later epoch.
const DRAWN_SHARE: f64 = 0.25;
/// The peak rate times the weight decay times the steps, so that a run of any length forgets its start as fully.
const WHOLE_DECAY: f64 = 3.0;
/// The narrow network of an easy task has no room to overfit, so it takes a higher rate and less decay.
const EASY_RATE: f64 = 10.0 / 7.0;
const EASY_DECAY: f64 = 2.0 / 3.0;
const BRIEF_STEPS: usize = 1000;
const UPDATE_RATE: f64 = 0.5;
const NOISY_EPOCHS: f64 = 10.0;

fn rounded(value: f64, per_unit: f64) -> f64 {
    (value * per_unit).round() / per_unit
}
