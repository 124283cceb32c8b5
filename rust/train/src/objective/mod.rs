//! The figures that judge a model, for each [`Objective`].

mod classification;
mod regression;

use firesteel_config::training::Training;
pub use firesteel_model::objective::{Classification, Loss, Objective, Regression};
pub use regression::Target;

use crate::assess::{Alarm, Assessor, Probe};
use crate::network::Task;
use crate::outcome::{Metrics, Tested};
use crate::{Error, Result};

pub trait Assessed: Objective {
    /// The figures of an epoch's training rows, of which this share had a correct verdict.
    fn training_metrics(&self, _correct: f64) -> Metrics {
        Metrics::new()
    }

    /// The unweighted loss of the validation rows, and their figures.
    fn validate(&self, assessor: &mut Assessor) -> Result<(f64, Metrics)>;

    /// The name of the validation figure whose highest value picks the best epoch, unless the lowest loss does.
    fn merit(&self) -> Option<&'static str> {
        None
    }

    fn test(&self, assessor: &mut Assessor, probe: Probe) -> Result<Tested>;
}

/// The objective of a finished model.
pub fn of_model(task: Task, alarm: Option<Alarm>) -> Box<dyn Assessed> {
    match task {
        Task::Classification => Box::new(Classification { alarm, ..Classification::PLAIN }),
        Task::Anomaly => Box::new(Classification { alarm, ..Classification::OF_ANOMALIES }),
        Task::Regression => Box::new(Regression::PLAIN),
    }
}

/// The objective of a run. Regression needs its `target`.
pub fn of_training(training: &Training, target: Option<Target>) -> Result<Box<dyn Assessed>> {
    match (training.task, target) {
        (Task::Classification, None) => {
            Ok(Box::new(Classification { best_metric: training.best_metric, ..Classification::PLAIN }))
        }
        (Task::Anomaly, None) => Ok(Box::new(Classification::OF_ANOMALIES)),
        (Task::Regression, Some(target)) => Ok(Box::new(regression::scaled(training, target))),
        _ => Err(Error::Invalid("the rows were prepared for another training.task: start a new run".into())),
    }
}
