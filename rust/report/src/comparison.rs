//! Several models' quality and speed, as one table and one plot.

use firesteel_train::network::Task;
use firesteel_train::outcome::{Detection, Outcome};
use firesteel_train::{Error, Result};
use serde_json::{Map, Value, json};

use crate::plot::{Panel, bars_png};
use crate::{Files, figures, json};

struct Column {
    key: &'static str,
    title: &'static str,
    value: fn(&Outcome) -> Option<f64>,
    text: fn(f64) -> String,
}

fn detection(outcome: &Outcome) -> Option<&Detection> {
    outcome.evaluation()?.detection.as_ref()
}

fn share(value: f64) -> String {
    figures::percent(value, 2)
}

const VALIDATION: Column = Column {
    key: "best_val_accuracy",
    title: "Validation accuracy",
    value: |o| o.validation.get("val_accuracy").copied(),
    text: share,
};
const ACCURACY: Column = Column {
    key: "test_accuracy",
    title: "Test accuracy",
    value: |o| Some(o.evaluation()?.confusion.accuracy()),
    text: share,
};
const MACRO_F1: Column = Column {
    key: "test_macro_f1",
    title: "Macro F1",
    value: |o| Some(o.evaluation()?.confusion.macro_average(|score| score.f1)),
    text: |value| format!("{value:.3}"),
};
const DETECTED: Column =
    Column { key: "detection_rate", title: "Detected", value: |o| detection(o)?.detection_rate, text: share };
const ALARMS: Column =
    Column { key: "false_alarm_rate", title: "False alarms", value: |o| detection(o)?.false_alarm_rate, text: share };
const SPEED: Column = Column {
    key: "train_rows_per_second",
    title: "Training rows/s",
    value: |o| figures::rows_per_second(&o.history),
    text: |value| figures::count(value.round() as u64),
};
const TIME: Column = Column {
    key: "train_seconds",
    title: "Time",
    value: |o| o.history.iter().map(|epoch| epoch.seconds).reduce(|sum, seconds| sum + seconds),
    text: figures::duration,
};
const VALIDATION_RMSE: Column = Column {
    key: "best_val_rmse",
    title: "Validation RMSE",
    value: |o| o.validation.get("val_rmse").copied(),
    text: figures::amount,
};
const VALIDATION_ERROR: Column = Column {
    key: "best_val_error",
    title: "Validation error",
    value: |o| o.validation.get("val_error").copied(),
    text: figures::amount,
};
const RMSE: Column =
    Column { key: "test_rmse", title: "Test RMSE", value: |o| Some(o.residuals()?.errors.rmse), text: figures::amount };
const MAE: Column =
    Column { key: "test_mae", title: "Test MAE", value: |o| Some(o.residuals()?.errors.mae), text: figures::amount };
const R2: Column =
    Column { key: "test_r2", title: "R²", value: |o| o.residuals()?.errors.r2(), text: |value| format!("{value:.3}") };

/// The figure of the validation rows, then the two main ones of the test, then the rest.
fn columns(outcome: &Outcome) -> &'static [Column] {
    match outcome.task {
        Task::Classification => &[VALIDATION, ACCURACY, MACRO_F1, DETECTED, ALARMS, SPEED, TIME],
        Task::Anomaly => &[VALIDATION_ERROR, ALARMS, DETECTED, SPEED, TIME],
        Task::Regression => &[VALIDATION_RMSE, RMSE, MAE, R2, SPEED, TIME],
    }
}

impl Column {
    fn cell(&self, outcome: &Outcome) -> String {
        (self.value)(outcome).map_or("-".into(), self.text)
    }

    fn is_measured(&self, outcomes: &[Outcome]) -> bool {
        outcomes.iter().any(|outcome| (self.value)(outcome).is_some())
    }
}

/// comparison.json, .csv, .png and .txt; the last is meant for a terminal. The models keep their order.
pub fn comparison(outcomes: &[Outcome]) -> Result<Files> {
    if outcomes.is_empty() {
        return Err(Error::Invalid("there is no model to compare".into()));
    }
    outcomes.iter().try_for_each(crate::check)?;
    let records: Vec<Map<String, Value>> = outcomes.iter().map(record).collect();
    Ok(vec![
        ("comparison.json".into(), json::bytes(&json!({ "format_version": 1, "models": records }))),
        ("comparison.csv".into(), csv(&records).into_bytes()),
        ("comparison.txt".into(), table(outcomes).into_bytes()),
        ("comparison.png".into(), plot(outcomes)?),
    ])
}

fn record(outcome: &Outcome) -> Map<String, Value> {
    let run = [
        ("model_type", json!(outcome.model_type)),
        ("engine", json!(outcome.engine)),
        ("epochs", json!(outcome.history.len())),
        ("best_epoch", json!(outcome.best_epoch)),
    ];
    let measured = columns(outcome).iter().map(|column| (column.key, json!((column.value)(outcome))));
    run.into_iter().chain(measured).map(|(key, value)| (key.into(), value)).collect()
}

pub fn csv(records: &[Map<String, Value>]) -> String {
    let field = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => {
            // A spreadsheet would run text that starts like a formula, quoted or not.
            let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
            format!("\"{guard}{}\"", text.replace('"', "\"\""))
        }
        number => number.to_string(),
    };
    let header = records[0].keys().cloned().collect::<Vec<_>>();
    let lines = records.iter().map(|record| record.values().map(field).collect());
    [header].into_iter().chain(lines).map(|fields| fields.join(",") + "\n").collect()
}

fn name(outcome: &Outcome) -> String {
    figures::shortened(&outcome.model_type, 40)
}

fn table(outcomes: &[Outcome]) -> String {
    let column = |title: &str, cell: &dyn Fn(&Outcome) -> String| -> Vec<String> {
        [title.to_string()].into_iter().chain(outcomes.iter().map(cell)).collect()
    };
    let mut columns = vec![column("Model", &name), column("Engine", &|outcome| outcome.engine.clone())];
    let words = columns.len();
    columns.push(column("Epochs", &|outcome| outcome.history.len().to_string()));
    let measured = self::columns(&outcomes[0]).iter().filter(|figure| figure.is_measured(outcomes));
    columns.extend(measured.map(|figure| column(figure.title, &|outcome| figure.cell(outcome))));
    aligned(&columns, words)
}

/// The first `words` columns are set flush left.
pub fn aligned(columns: &[Vec<String>], words: usize) -> String {
    let line = |row: usize| {
        let cells = columns.iter().enumerate().map(|(index, cells)| {
            let width = cells.iter().map(|cell| cell.chars().count()).max().unwrap_or(0);
            if index < words { format!("{:width$}", cells[row]) } else { format!("{:>width$}", cells[row]) }
        });
        cells.collect::<Vec<_>>().join("  ") + "\n"
    };
    (0..columns[0].len()).map(line).collect()
}

fn plot(outcomes: &[Outcome]) -> Result<Vec<u8>> {
    let panel = |column: &Column, shares| Panel {
        title: column.title,
        shares,
        bars: outcomes.iter().map(|outcome| ((column.value)(outcome), column.cell(outcome))).collect(),
    };
    let (all, shares) = (columns(&outcomes[0]), outcomes[0].task == Task::Classification);
    let quality = if all[1].is_measured(outcomes) { &all[1..3] } else { &all[..1] };
    let panels: Vec<Panel> = quality.iter().map(|column| panel(column, shares)).chain([panel(&SPEED, false)]).collect();
    let label = |outcome| format!("{} ({})", name(outcome), outcome.engine);
    bars_png("Quality and speed", &outcomes.iter().map(label).collect::<Vec<_>>(), &panels)
}
