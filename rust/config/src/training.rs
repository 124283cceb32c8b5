use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::registry::ModelType;
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Training {
    /// `rnn`, `gru`, `lstm`, `transformer`, `mlp`, or another model of docs/models.md.
    pub model_type: String,
    /// `classification` predicts a class, and `regression` a number. `anomaly` learns from benign rows alone.
    pub task: Task,
    /// What regression minimises. `squared` predicts the mean; `huber` is pulled less by wild labels. Default: `squared`.
    pub loss: Option<Loss>,
    /// The error, in the label's units, past which `huber` grows in a straight line. Default: the labels' interquartile
    /// range.
    pub huber_delta: Option<f64>,
    /// `muon` takes the hidden matrices and leaves the other weights to AdamW. Default: `muon`, or `adamw` in a config
    /// that names `learning_rate` or a `scheduler`, for `anomaly`, and on fewer than 40,000 rows in an update or in
    /// regression on windows.
    pub optimizer: Option<Optimizer>,
    /// `loss` trains on a row with a chance that follows its last error; `uniform` trains on every row in every epoch.
    /// Default: `loss` for classification under `muon` from 40,000 rows, unless the task is noisy; else `uniform`.
    pub sampling: Option<Sampling>,
    /// Walks over the training rows. 0 evaluates the weights of `init_from`. Default: by the number of rows.
    #[schemars(range(max = 100_000))]
    pub epochs: Option<usize>,
    /// Seconds that the job may take, from its start to its results. A run that would take longer goes through its
    /// schedule faster, and ends on time with a finished model.
    #[schemars(range(min = 1, max = 31_536_000))]
    pub time_limit: Option<f64>,
    /// The rows in one rank's step. A rank spreads its rows evenly over an epoch's steps. Default: by the number of rows,
    /// ranks and threads.
    #[schemars(range(min = 1, max = 1_048_576))]
    pub batch_size: Option<usize>,
    /// Batches whose gradients are summed before one all-reduce and one optimiser step.
    #[schemars(range(min = 1, max = 4096))]
    pub accumulation_steps: usize,
    /// Ranks. Default: the number of executors asked of the cluster, else 1.
    #[schemars(range(min = 1, max = 4096))]
    pub num_processes: Option<usize>,
    /// The fewest ranks to go on with, when lost executors are not replaced in time. Default: half of them, rounded up.
    #[schemars(range(min = 1, max = 4096))]
    pub min_processes: Option<usize>,
    /// Cores that a rank uses. Default: its share of its executor's cores, or `spark.task.cpus` if that is above 1.
    #[schemars(range(min = 1, max = 1024))]
    pub threads: Option<usize>,
    /// The rate of both optimisers, or its peak under `one_cycle`. Default under `muon`: 0.007; 0.01 for an easy task; less for the
    /// Transformer and for millions of rows. Under `adamw`: 0.003 with `one_cycle`; 0.001 otherwise, and for the Transformer.
    pub learning_rate: Option<f64>,
    /// Decoupled weight decay. Default: by the length of the run under `muon`, and 0.01 under `adamw`.
    #[schemars(range(min = 0, max = 10))]
    pub weight_decay: Option<f64>,
    /// How the learning rate changes.
    pub scheduler: Scheduler,
    /// Scales a gradient down to this L2 norm.
    pub gradient_clip: Option<f64>,
    /// Stops after this many epochs without a new best model.
    #[schemars(range(min = 1))]
    pub early_stopping_patience: Option<usize>,
    /// Learns a gain for each input, with which the first layer turns up those that matter and mutes the others. Stored
    /// weights include it. Default: true under `muon`.
    pub input_gains: Option<bool>,
    /// Keeps a moving average of the weights, and takes it for the model where it does better on validation rows.
    /// Default: true for regression, and under `muon` below 40,000 rows or for a noisy task.
    pub average_weights: Option<bool>,
    /// The validation figure that picks the best model. The lower loss wins a tie. Regression goes by the loss.
    pub best_metric: Metric,
    /// Picks, on validation data, the alarm threshold that flags at most this share of benign rows, and stores it
    /// in the model. Default: 0.01 for `anomaly`, else no threshold.
    #[schemars(range(min = 0, max = 1))]
    pub max_false_alarm_rate: Option<f64>,
    /// Adds the class `unknown`, for rows that resemble neither benign traffic nor a known attack. Its alarms count
    /// within `max_false_alarm_rate`, which is then 0.01 unless it is set.
    pub novelty: bool,
    /// `auto` takes `fused` where it covers the model, else `torch`.
    pub engine: Engine,
    /// `bf16` multiplies in bfloat16 and keeps sums and weights in f32, where the CPU and the engine can.
    pub precision: Precision,
    /// Decides the split, the first weights, the order of rows and the dropout.
    pub seed: i64,
    /// A result folder whose model is updated with the rows, or a `.pth` state dict or a safetensors file whose weights
    /// training starts from.
    pub init_from: Option<String>,
    /// MiB of rows that a rank keeps in memory. Past it, shards are read again each epoch. Default: 1024 under a
    /// local master, else half of what the model leaves of the rank's share of `spark.executor.memoryOverhead`.
    #[schemars(range(min = 1, max = 16_777_216))]
    pub memory_budget_mb: Option<usize>,
    /// Seconds between checkpoints within an epoch. One is also written after each epoch.
    #[schemars(range(min = 0, max = 86_400))]
    pub checkpoint_seconds: f64,
    /// Test rows on which the report measures permutation importance. 0 leaves it out.
    #[schemars(range(max = 1_000_000))]
    pub importance_rows: usize,
}

impl Default for Training {
    fn default() -> Self {
        Self {
            model_type: "gru".into(),
            task: Task::Classification,
            loss: None,
            huber_delta: None,
            optimizer: None,
            sampling: None,
            epochs: None,
            time_limit: None,
            batch_size: None,
            accumulation_steps: 1,
            num_processes: None,
            min_processes: None,
            threads: None,
            learning_rate: None,
            weight_decay: None,
            scheduler: Scheduler::default(),
            gradient_clip: None,
            early_stopping_patience: None,
            input_gains: None,
            average_weights: None,
            best_metric: Metric::Accuracy,
            max_false_alarm_rate: None,
            novelty: false,
            engine: Engine::Auto,
            precision: Precision::F32,
            seed: 42,
            init_from: None,
            memory_budget_mb: None,
            checkpoint_seconds: 180.0,
            importance_rows: 2000,
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Scheduler {
    /// `false` keeps the rate constant.
    pub enabled: Option<bool>,
    /// `one_cycle` warms up and then decays along a cosine; `plateau` cuts the rate when validation loss stalls.
    /// Default: `plateau` if `enabled`, `patience`, `factor` or `min_lr` is given, else `one_cycle`.
    #[serde(rename = "type")]
    pub kind: Option<SchedulerKind>,
    /// `plateau`: epochs without a lower validation loss that pass before a cut. Default: 5.
    pub patience: Option<usize>,
    /// `plateau`: what a cut multiplies the rate by. Default: 0.1.
    pub factor: Option<f64>,
    /// The lowest rate. Default: 0.
    #[schemars(range(min = 0))]
    pub min_lr: Option<f64>,
    /// `one_cycle`: the share of all steps that the rate rises for. Default: 0.1.
    #[schemars(range(min = 0, max = 1))]
    pub warmup: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Loss {
    Squared,
    Huber,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Task {
    #[default]
    Classification,
    Regression,
    Anomaly,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum SchedulerKind {
    OneCycle,
    Plateau,
}

/// A [`Scheduler`] with its defaults applied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Schedule {
    Constant,
    Plateau { patience: usize, factor: f64, min_lr: f64 },
    OneCycle { warmup: f64, min_lr: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Optimizer {
    Muon,
    Adamw,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Sampling {
    Loss,
    Uniform,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Metric {
    Accuracy,
    MacroF1,
    Loss,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Engine {
    Auto,
    Fused,
    Torch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Precision {
    F32,
    Bf16,
}

impl Training {
    pub fn schedule(&self) -> Schedule {
        let Scheduler { enabled, kind, patience, factor, min_lr, warmup } = self.scheduler;
        let as_today = enabled.is_some() || patience.is_some() || factor.is_some() || min_lr.is_some();
        let plateau = kind.map_or(as_today && warmup.is_none(), |kind| kind == SchedulerKind::Plateau);
        let min_lr = min_lr.unwrap_or(0.0);
        match (enabled, plateau) {
            (Some(false), _) => Schedule::Constant,
            (_, true) => Schedule::Plateau { patience: patience.unwrap_or(5), factor: factor.unwrap_or(0.1), min_lr },
            (_, false) => Schedule::OneCycle { warmup: warmup.unwrap_or(0.1), min_lr },
        }
    }

    /// # Panics
    /// If the config has not been checked.
    pub fn model(&self) -> ModelType {
        ModelType::named(&self.model_type).expect("a checked config names a model")
    }

    pub fn false_alarm_budget(&self) -> Option<f64> {
        self.max_false_alarm_rate.or((self.novelty || self.task == Task::Anomaly).then_some(0.01))
    }

    pub(crate) fn adamw_rate(&self) -> f64 {
        let cycles = matches!(self.schedule(), Schedule::OneCycle { .. });
        if cycles { self.model().declaration().adamw_rate } else { 1e-3 }
    }

    /// Writes out the defaults that do not depend on the rows.
    pub(crate) fn spell_out(&mut self, windows: bool) {
        if self.is_tuned_for_adamw() {
            self.adopt(self.over(self.fixed_defaults()));
        }
        // Without an optimiser, the scheduler that is written out would select AdamW. Where the rows choose it, a run
        // writes out that choice.
        if !(windows && self.task == Task::Regression || self.task == Task::Anomaly || self.init_from.is_some()) {
            self.optimizer.get_or_insert(Optimizer::Muon);
        }
        if self.task == Task::Regression {
            self.loss.get_or_insert(Loss::Squared);
        }
        self.max_false_alarm_rate = self.false_alarm_budget();
        let schedule = self.schedule();
        let scheduler = &mut self.scheduler;
        match schedule {
            Schedule::Constant => {}
            Schedule::Plateau { patience, factor, min_lr } => {
                scheduler.kind = Some(SchedulerKind::Plateau);
                (scheduler.patience, scheduler.factor, scheduler.min_lr) = (Some(patience), Some(factor), Some(min_lr));
            }
            Schedule::OneCycle { warmup, min_lr } => {
                scheduler.kind = Some(SchedulerKind::OneCycle);
                (scheduler.warmup, scheduler.min_lr) = (Some(warmup), Some(min_lr));
            }
        }
    }

    fn check_task(&self) -> Result<()> {
        let (numbers, classes) = (self.task == Task::Regression, self.task == Task::Classification);
        let keys = [
            ("loss", self.loss.is_some() && !numbers, "regression"),
            ("huber_delta", self.huber_delta.is_some() && !numbers, "regression"),
            ("novelty", self.novelty && !classes, "classification"),
            ("max_false_alarm_rate", self.max_false_alarm_rate.is_some() && numbers, "classification"),
        ];
        match keys.into_iter().find(|key| key.1) {
            Some((key, _, other)) => {
                Err(Error(format!("training.{key} is for {other}: remove it, or set training.task to {other}")))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn resolve(&mut self) -> Result<()> {
        self.model_type = self.model_type.trim().to_lowercase();
        crate::model::known("training.model_type", &self.model_type, &ModelType::names())?;
        self.check_task()?;
        for (key, value) in [
            ("learning_rate", self.learning_rate),
            ("gradient_clip", self.gradient_clip),
            ("huber_delta", self.huber_delta),
        ] {
            if let Some(value) = value.filter(|&value| value <= 0.0) {
                return Err(Error(format!("training.{key} must be above 0, not {value}")));
            }
        }
        if let Some(factor) = self.scheduler.factor.filter(|&factor| factor <= 0.0 || factor >= 1.0) {
            return Err(Error(format!("training.scheduler.factor must be above 0 and below 1, not {factor}")));
        }
        let floor = self.scheduler.min_lr.filter(|_| self.schedule() != Schedule::Constant);
        let rate = self.learning_rate.unwrap_or(self.adamw_rate());
        if let Some(floor) = floor.filter(|&floor| floor > rate) {
            return Err(Error(format!("training.scheduler.min_lr ({floor}) is above training.learning_rate ({rate})")));
        }
        if let Some((least, ranks)) = self.min_processes.zip(self.num_processes).filter(|(least, ranks)| least > ranks)
        {
            return Err(Error(format!("training.min_processes ({least}) is above training.num_processes ({ranks})")));
        }
        if self.epochs == Some(0) && self.init_from.is_none() {
            return Err(Error(
                "training.epochs is 0, which would report an untrained model: raise it, or set training.init_from"
                    .into(),
            ));
        }
        Ok(())
    }
}
