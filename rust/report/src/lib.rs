//! The files of a result folder that are made from a run's figures: JSON, plots and the report page.

mod comparison;
mod figures;
mod grid;
mod json;
mod page;
mod plot;
mod shortcuts;
mod tuning;
mod update;

use firesteel_train::network::Task;
use firesteel_train::outcome::{Outcome, Tested};
use firesteel_train::{Error, Result};
use schemars::JsonSchema;
use serde::Deserialize;

pub use comparison::comparison;
pub use page::incidents;
pub use tuning::tuning;

/// File names with their contents.
pub type Files = Vec<(String, Vec<u8>)>;

/// What the page says about a run besides its figures.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Context {
    /// Shown as it is, so secrets must be masked already.
    pub config_yaml: String,
    /// The data report, with the lists `counts`, `notices`, `classes`, `columns`, `samples` and `alone`; any may be absent.
    pub data: serde_json::Value,
    pub notices: Vec<String>,
    /// Stages with their seconds.
    pub timings: Vec<(String, f64)>,
    pub ranks: usize,
    /// The classes of the outcome that training never saw.
    pub unseen_classes: Vec<String>,
    /// Where the rows have times, and the model has alarms.
    pub timeline: Option<Timeline>,
}

/// When the rows were, and the test rows' alarms. Times are seconds since 1970.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Timeline {
    /// Each split with its first time and its last.
    pub splits: Vec<(String, f64, f64)>,
    pub bin_seconds: f64,
    /// Each by its start, with its alarms and those of them that were false.
    pub bins: Vec<(f64, u64, u64)>,
    /// The same for the sources with the most alarms.
    pub hosts: Vec<(String, u64, u64)>,
    /// In all the traffic of a day like the test's, also where the test rows are a sample of it.
    pub daily_false_alarms: Option<f64>,
}

/// The JSON files alone, which are worth saving before anything is drawn.
pub fn json_files(outcome: &Outcome, context: &Context) -> Result<Files> {
    check(outcome)?;
    let model = &outcome.model_type;
    let mut files = Files::new();
    if !outcome.history.is_empty() {
        files.push((format!("training_history_{model}.json"), json::bytes(&json::history(outcome))));
    }
    files.push((format!("final_test_report_{model}.json"), json::bytes(&json::test_report(outcome, context))));
    files.extend(json::detection_curve(outcome).map(|curve| ("detection_curve.json".into(), json::bytes(&curve))));
    Ok(files)
}

/// The JSON files, the plots and the page.
pub fn files(outcome: &Outcome, context: &Context) -> Result<Files> {
    let mut files = json_files(outcome, context)?;
    let model = &outcome.model_type;
    if !outcome.history.is_empty() {
        files.push((format!("training_history_{model}.png"), plot::history_png(outcome)?));
    }
    files.extend(match &outcome.test {
        _ if outcome.task == Task::Anomaly => None,
        Some(Tested::Classes(test)) => {
            Some((format!("confusion_matrix_{model}.png"), plot::confusion_png(outcome, &test.confusion)?))
        }
        Some(Tested::Numbers(test)) => Some((format!("residuals_{model}.png"), plot::residuals_png(model, test)?)),
        None => None,
    });
    files.push(("report.html".into(), page::render(outcome, context)?.into_bytes()));
    Ok(files)
}

/// An outcome arrives as JSON, so its parts may disagree; everything after this indexes them freely.
fn check(outcome: &Outcome) -> Result<()> {
    let refuse = |why: &str| Err(Error::Invalid(format!("cannot report on the {} model: {why}", outcome.model_type)));
    if outcome.model_type.contains(['/', '\\']) {
        return refuse("its name cannot be part of a file name");
    }
    let Some(test) = outcome.evaluation() else { return Ok(()) };
    let classes = outcome.classes.len();
    if test.confusion.classes != classes || test.confusion.counts.len() != classes * classes {
        return refuse("its confusion matrix does not have a row and a column for each class name");
    }
    if test.detection.as_ref().is_some_and(|detection| !detection.benign.is_among(classes)) {
        return refuse("its benign class is none of its classes");
    }
    if test.confusion.rows() == 0 {
        return refuse("its test set has no rows. Check data_source.test_path");
    }
    Ok(())
}
