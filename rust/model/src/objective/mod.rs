//! What a model's outputs mean: the loss that trains them, and the answer made of them.
//!
//! A row's *label* is 32 bits that only the objective reads: a class's index, or the bits of an `f32`.

mod classification;
mod regression;

pub use classification::Classification;
use firesteel_kernels::{Isa, Verdict, ViewMut};
pub use regression::Regression;

use crate::Alarm;
use crate::network::{Layout, Task};

/// All that an engine needs to learn.
pub trait Loss: Send + Sync {
    /// Why these labels cannot be used, where there are so many `classes`.
    fn refusal(&self, labels: &[u32], classes: usize) -> Option<String>;

    /// Replaces `outputs`, which is `[targets, classes]`, with the gradient of `scale * sum(weight * loss)`, and appends
    /// each row's verdict. `targets` has each row's label and weight.
    fn gradient(
        &self,
        isa: Isa,
        classes: usize,
        targets: &[(u32, f32)],
        scale: f32,
        outputs: ViewMut,
        verdicts: &mut Vec<Verdict>,
    );
}

pub trait Objective: Loss {
    /// `outputs` is `[members, rows, classes]`. Replaces the first member's with the ensemble's.
    fn merge(&self, isa: Isa, classes: usize, members: usize, outputs: ViewMut);

    /// Turns stored weights, whose outputs are in the user's units, into those that training works on.
    fn import(&self, _layout: &Layout, _parameters: &mut [f32]) {}

    /// The reverse of `import`.
    fn export(&self, _layout: &Layout, _parameters: &mut [f32]) {}

    /// What one row's prediction costs: 1 for a wrong class, or a number's squared error.
    fn error(&self, outputs: &[f32], label: u32) -> f64;

    /// The figure that users know, from the mean `error` of some rows.
    fn error_figure(&self, mean: f64) -> f64 {
        mean
    }

    /// For each row of `[rows, classes]`: the prediction, which is NaN unless all outputs are finite, and what else
    /// the task tells.
    fn answers(&self, outputs: &[f32], classes: usize) -> Vec<f64>;

    /// What an explanation measures in the `outputs` of a row, or of an altered copy. The row's are `own`.
    fn evidence(&self, outputs: &[f32], own: &[f32]) -> f64;
}

/// The objective of a finished model.
pub fn of_model(task: Task, alarm: Option<Alarm>) -> Box<dyn Objective> {
    match task {
        Task::Classification => Box::new(Classification { alarm, ..Classification::PLAIN }),
        Task::Anomaly => Box::new(Classification { alarm, ..Classification::OF_ANOMALIES }),
        Task::Regression => Box::new(Regression::PLAIN),
    }
}
