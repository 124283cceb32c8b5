//! The two JSON files, under the keys that readers of a PyTorch and scikit-learn pipeline's results expect.

use std::collections::HashSet;

use firesteel_train::network::Task;
use firesteel_train::outcome::{ClassScore, Epoch, Outcome};
use serde_json::{Map, Value, json};

use crate::Context;
use crate::figures::{date, flagged};
use crate::shortcuts::{self, Copies};

const SUMMARY_KEYS: [&str; 4] = ["accuracy", "macro avg", "weighted avg", "model_info"];

pub fn bytes(value: &Value) -> Vec<u8> {
    format!("{value:#}\n").into_bytes()
}

/// The objective's figures that the history has, each with its key there.
const SERIES: [(&str, &str); 5] = [
    ("val_error", "val_errors"),
    ("train_accuracy", "train_accuracies"),
    ("val_accuracy", "val_accuracies"),
    ("val_rmse", "val_rmses"),
    ("val_mae", "val_maes"),
];

pub fn history(outcome: &Outcome) -> Value {
    let series = |figure: &dyn Fn(&Epoch) -> f64| outcome.history.iter().map(figure).collect::<Vec<_>>();
    let mut history = json!({
        "model_type": outcome.model_type,
        "train_losses": series(&|epoch| epoch.train_loss),
        "val_losses": series(&|epoch| epoch.val_loss),
        "train_rows": outcome.history.iter().map(|epoch| epoch.rows).collect::<Vec<_>>(),
        "train_rows_per_second": series(&|epoch| epoch.rows_per_second),
    });
    for (name, key) in SERIES.into_iter().filter(|(name, _)| crate::figures::has_metric(&outcome.history, name)) {
        history[key] = json!(series(&|epoch| epoch.metric(name)));
    }
    history
}

pub fn test_report(outcome: &Outcome, context: &Context) -> Value {
    let (mut report, figure) = match outcome.task {
        Task::Classification => (classification_report(outcome), "accuracy"),
        Task::Anomaly => (anomaly_report(outcome), ""),
        Task::Regression => (regression_report(outcome), "rmse"),
    };
    let info = &mut report["model_info"];
    if let Some(copies) = Copies::of(outcome) {
        info["test_share_with_copy"] = json!(copies.share);
        info[format!("test_{figure}_without_copies")] = json!(copies.on_others);
    }
    if let Some(timeline) = &context.timeline {
        let dates =
            timeline.splits.iter().map(|(split, first, last)| (split.clone(), json!([date(*first), date(*last)])));
        info["split_times"] = Value::Object(dates.collect());
        info["false_alarms_a_day"] = json!(timeline.daily_false_alarms);
    }
    crate::update::figures(outcome).into_iter().for_each(|figures| info["before_update"] = figures);
    let warnings = shortcuts::warnings(outcome, context);
    if !warnings.is_empty() {
        info["warnings"] = json!(warnings);
    }
    report
}

/// What each threshold would have given on the test rows. `calibrate` reads it.
pub fn detection_curve(outcome: &Outcome) -> Option<Value> {
    let detection = outcome.evaluation()?.detection.as_ref().filter(|found| !found.thresholds.is_empty())?;
    let (false_alarms, detections): (Vec<f64>, Vec<f64>) = detection.curve.iter().copied().unzip();
    Some(json!({
        "format_version": 1,
        "thresholds": detection.thresholds,
        "false_alarm_rates": false_alarms,
        "detection_rates": detections,
    }))
}

/// An attack's recall is the share of it that raises an alarm.
fn anomaly_report(outcome: &Outcome) -> Value {
    let (mut report, keys) = (json!({}), class_keys(&outcome.classes));
    for (class, rows, share) in outcome.evaluation().map(flagged).unwrap_or_default() {
        report[&keys[class]] = json!({"recall": if class == 0 { 1.0 - share } else { share }, "support": rows});
    }
    let mut info = model_info(outcome);
    info.as_object_mut()
        .into_iter()
        .for_each(|all| all.retain(|key, _| !key.ends_with("accuracy") && !key.ends_with("f1")));
    (info["task"], info["best_val_error"]) = (json!(outcome.task), json!(outcome.validation.get("val_error")));
    report["model_info"] = info;
    report
}

fn regression_report(outcome: &Outcome) -> Value {
    let errors = outcome.residuals().map(|test| test.errors);
    let mut report = errors.map_or(
        json!({}),
        |errors| json!({ "rmse": errors.rmse, "mae": errors.mae, "r2": errors.r2(), "support": errors.rows }),
    );
    report["model_info"] = json!({
        "status": "success",
        "model_type": outcome.model_type,
        "task": outcome.task,
        "best_val_rmse": outcome.validation.get("val_rmse"),
        "test_rmse": errors.map(|errors| errors.rmse),
        "engine": outcome.engine,
    });
    report
}

fn classification_report(outcome: &Outcome) -> Value {
    let mut report = Map::new();
    if let Some(test) = outcome.evaluation() {
        let confusion = &test.confusion;
        let rows = confusion.rows();
        let scores = crate::figures::scores(confusion);
        for (key, score) in class_keys(&outcome.classes).into_iter().zip(&scores) {
            report.insert(key, line(score.support, |figure| figure(score)));
        }
        let weighted = |figure: Figure| scores.iter().map(|s| figure(s) * s.support as f64).sum::<f64>() / rows as f64;
        report.insert("accuracy".into(), json!(confusion.accuracy()));
        report.insert("macro avg".into(), line(rows, |figure| confusion.macro_average(figure)));
        report.insert("weighted avg".into(), line(rows, weighted));
    }
    report.insert("model_info".into(), model_info(outcome));
    report.into()
}

type Figure = fn(&ClassScore) -> f64;

fn line(support: u64, value: impl Fn(Figure) -> f64) -> Value {
    json!({
        "precision": value(|score| score.precision),
        "recall": value(|score| score.recall),
        "f1-score": value(|score| score.f1),
        "support": support,
    })
}

fn model_info(outcome: &Outcome) -> Value {
    let test = outcome.evaluation();
    let mut info = json!({
        "status": "success",
        "model_type": outcome.model_type,
        "best_val_accuracy": outcome.validation.get("val_accuracy"),
        "best_val_macro_f1": outcome.validation.get("val_macro_f1"),
        "test_accuracy": test.map(|test| test.confusion.accuracy()),
        "engine": outcome.engine,
    });
    if let Some(detection) = test.and_then(|test| test.detection.as_ref()) {
        info["false_alarm_rate"] = json!(detection.false_alarm_rate);
        info["detection_rate"] = json!(detection.detection_rate);
        if let Some(threshold) = detection.threshold {
            info["alarm_threshold"] = json!(threshold);
        }
    }
    info
}

/// A class's key is its name, unless that is taken: then " (class)" is added until it is no other class's name either.
fn class_keys(classes: &[String]) -> Vec<String> {
    let names: HashSet<&String> = classes.iter().collect();
    let mut taken: HashSet<String> = SUMMARY_KEYS.map(String::from).into();
    let key_of = |name: &String| {
        let mut key = name.clone();
        while taken.contains(&key) || (key != *name && names.contains(&key)) {
            key.push_str(" (class)");
        }
        taken.insert(key.clone());
        key
    };
    classes.iter().map(key_of).collect()
}
