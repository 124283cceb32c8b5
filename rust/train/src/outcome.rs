//! What a run found out: the figures behind its history and its report.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::network::Task;

/// The objective's figures, by names that start with `train_` or `val_`.
pub type Metrics = BTreeMap<String, f64>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Epoch {
    /// The weighted loss, averaged over the rows as they were trained on, with dropout.
    pub train_loss: f64,
    /// Unweighted.
    pub val_loss: f64,
    #[serde(flatten)]
    pub metrics: Metrics,
    /// At the epoch's last step.
    pub learning_rate: f64,
    /// The rows that were trained on. Under sampling by loss, the training figures are estimates from these.
    #[serde(default)]
    pub rows: u64,
    /// Whether the validation figures are those of the averaged weights.
    #[serde(default)]
    pub averaged: bool,
    /// Of the rows trained on: all ranks together, data loading and all-reduce included, validation not.
    pub rows_per_second: f64,
    /// Validation included.
    pub seconds: f64,
}

impl Epoch {
    /// NaN where the objective has no such figure.
    pub fn metric(&self, name: &str) -> f64 {
        self.metrics.get(name).copied().unwrap_or(f64::NAN)
    }
}

/// Rows by true class and predicted class. Classes unknown to training come last, and are never predicted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Confusion {
    pub classes: usize,
    /// `[true class, predicted class]`, row-major.
    pub counts: Vec<u64>,
}

/// One class's line in a classification report. A ratio of nothing is 0, as in scikit-learn.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClassScore {
    pub precision: f64,
    pub recall: f64,
    pub f1: f64,
    pub support: u64,
    pub predicted: u64,
}

pub fn ratio(part: u64, whole: u64) -> f64 {
    if whole == 0 { 0.0 } else { part as f64 / whole as f64 }
}

impl Confusion {
    pub fn new(classes: usize) -> Self {
        Self { classes, counts: vec![0; classes * classes] }
    }

    pub fn count(&self, truth: usize, predicted: usize) -> u64 {
        self.counts[truth * self.classes + predicted]
    }

    pub fn rows(&self) -> u64 {
        self.counts.iter().sum()
    }

    pub fn accuracy(&self) -> f64 {
        ratio((0..self.classes).map(|class| self.count(class, class)).sum(), self.rows())
    }

    pub fn score(&self, class: usize) -> ClassScore {
        let hits = self.count(class, class);
        let support = (0..self.classes).map(|predicted| self.count(class, predicted)).sum();
        let predicted = (0..self.classes).map(|truth| self.count(truth, class)).sum();
        let f1 = ratio(2 * hits, support + predicted);
        ClassScore { precision: ratio(hits, predicted), recall: ratio(hits, support), f1, support, predicted }
    }

    /// The mean of `figure` over the classes that occur or are predicted, as scikit-learn's macro average.
    pub fn macro_average(&self, figure: impl Fn(&ClassScore) -> f64) -> f64 {
        let scores = (0..self.classes).map(|class| self.score(class));
        let present: Vec<f64> = scores.filter(|s| s.support + s.predicted > 0).map(|s| figure(&s)).collect();
        present.iter().sum::<f64>() / present.len().max(1) as f64
    }
}

/// An alarm is a prediction of any class that is not benign.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Detection {
    pub benign: firesteel_model::Benign,
    /// If set, a row raises an alarm when `1 - P(benign)` reaches it; if not, when its likeliest class is an attack.
    pub threshold: Option<f64>,
    /// The share of benign rows that raise an alarm; absent without benign rows.
    pub false_alarm_rate: Option<f64>,
    /// The share of attack rows that raise an alarm; absent without attack rows.
    pub detection_rate: Option<f64>,
    /// `(false alarm rate, detection rate)` as the threshold falls.
    pub curve: Vec<(f64, f64)>,
    /// Of each point of the curve.
    #[serde(default)]
    pub thresholds: Vec<f64>,
}

/// A test row that a classifier got wrong.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mistake {
    pub truth: usize,
    pub predicted: usize,
    /// `1 - P(benign)`, or without a benign class the probability of the prediction.
    pub score: f64,
    pub is_false_alarm: bool,
    pub is_miss: bool,
    /// Of its last step.
    #[serde(skip)]
    pub raw: Vec<f32>,
    /// The same for people, by column.
    pub values: Vec<(String, String)>,
}

/// How much accuracy falls, or the RMSE rises, when one input column is shuffled among a sample of test rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Importance {
    pub rows: u64,
    pub columns: Vec<(String, f64)>,
}

/// Test rows whose features also occur in training, where a model can succeed by memory.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Overlap {
    /// Test rows looked up: all of them, or a sample of a large set.
    pub rows: u64,
    pub seen: u64,
    /// The sum of [`crate::objective::Objective::error`] over the others.
    pub unseen_error: f64,
}

/// A classifier's showing on labelled rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Evaluation {
    /// Unweighted, over the rows of known classes.
    pub loss: f64,
    pub confusion: Confusion,
    pub detection: Option<Detection>,
    pub importance: Option<Importance>,
    pub overlap: Option<Overlap>,
    #[serde(default)]
    pub mistakes: Vec<Mistake>,
}

/// How far predicted numbers are from the true ones, in the label's units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Errors {
    pub rows: u64,
    pub rmse: f64,
    pub mae: f64,
    /// The mean of the predictions, less that of the labels.
    pub bias: f64,
    /// Of the labels: the RMSE of always guessing their mean.
    pub deviation: f64,
}

impl Errors {
    /// Absent where all labels are the same.
    pub fn r2(&self) -> Option<f64> {
        (self.deviation > 0.0).then(|| 1.0 - (self.rmse / self.deviation).powi(2))
    }
}

/// A regressor's showing on labelled rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Residuals {
    pub errors: Errors,
    /// `(true, predicted)`, for a sample of the rows.
    pub points: Vec<(f32, f32)>,
    /// The share of the squared error that the worst row alone makes.
    pub worst_share: f64,
    pub importance: Option<Importance>,
    pub overlap: Option<Overlap>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Tested {
    Classes(Evaluation),
    Numbers(Residuals),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outcome {
    pub model_type: String,
    #[serde(default)]
    pub task: Task,
    pub engine: String,
    /// The names behind the confusion matrix's indices.
    pub classes: Vec<String>,
    /// What the run chose where the config left it open, each as `key.path=value`.
    #[serde(default)]
    pub settings: Vec<String>,
    /// Empty where a model was only evaluated.
    pub history: Vec<Epoch>,
    /// From 1; 0 for the weights that the run began with.
    pub best_epoch: usize,
    /// Of the model that was kept. Empty where a model was only evaluated.
    pub validation: Metrics,
    pub test: Option<Tested>,
    /// In an update, how the model that it began with does on the same test rows.
    #[serde(default)]
    pub before: Option<Tested>,
}

impl Outcome {
    pub fn evaluation(&self) -> Option<&Evaluation> {
        if let Some(Tested::Classes(evaluation)) = &self.test { Some(evaluation) } else { None }
    }

    pub fn residuals(&self) -> Option<&Residuals> {
        if let Some(Tested::Numbers(residuals)) = &self.test { Some(residuals) } else { None }
    }
}
