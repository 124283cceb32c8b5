//! The trials of `tune`, as a table and a plot.

use firesteel_config::tuning::Trial;
use firesteel_train::Result;
use serde_json::{Map, Value, json};

use crate::comparison::{aligned, csv};
use crate::plot::{Panel, bars_png};
use crate::{Files, figures, json};

const KEYS: [&str; 7] = ["hidden_size", "num_layers", "members", "dropout", "learning_rate", "weight_decay", "epochs"];

/// The best, and the first of the others.
const MOST_PLOTTED: usize = 60;

/// trials.json, .csv, .txt and .png. All figures are of validation rows.
pub fn tuning(trials: &[Trial], best: usize) -> Result<Files> {
    let end = |at: usize| match &trials[at] {
        _ if at == best => "best",
        trial if trial.losses.is_empty() => "failed",
        trial if trial.hurried => "out of time",
        trial if trial.is_dropped() => "dropped",
        _ => "finished",
    };
    let names = ["val_accuracy", "val_macro_f1", "val_rmse"];
    let names: Vec<_> = names.into_iter().filter(|name| trials[best].figure(name).is_some()).collect();
    let record = |(at, trial): (usize, &Trial)| {
        let own = [
            ("trial", json!(at + 1)),
            ("change", json!(trial.change)),
            ("end", json!(end(at))),
            ("model_type", json!(trial.model_type)),
        ];
        let measured = [
            ("epochs_run", json!(trial.losses.len())),
            ("seconds", json!(trial.seconds)),
            ("val_loss", json!(trial.loss())),
        ];
        let all = own.into_iter().chain(KEYS.map(|key| (key, json!(trial.value(key))))).chain(measured);
        let all = all.chain(names.iter().map(|&name| (name, json!(trial.figure(name)))));
        all.map(|(key, value)| (key.into(), value)).collect()
    };
    let records: Vec<Map<String, Value>> = trials.iter().enumerate().map(record).collect();
    let column = |key: &&str| {
        let cell = |record: &Map<String, Value>| match &record[*key] {
            Value::String(text) => text.clone(),
            Value::Number(number) if number.is_f64() => figures::amount(number.as_f64().unwrap_or(0.0)),
            Value::Null => "-".into(),
            other => other.to_string(),
        };
        [key.to_string()].into_iter().chain(records.iter().map(cell)).collect()
    };
    let shown = ["trial", "change", "end", "epochs_run", "seconds", "val_loss"];
    let table = aligned(&shown.iter().chain(&names).map(column).collect::<Vec<_>>(), 3);

    let plotted: Vec<_> = (0..trials.len()).filter(|&at| at < MOST_PLOTTED || at == best).collect();
    let panel = |title, value: fn(&Trial) -> f64, text: fn(f64) -> String| {
        let values = plotted.iter().map(|&at| Some(value(&trials[at])).filter(|value| value.is_finite()));
        Panel { title, shares: false, bars: values.map(|value| (value, value.map_or("-".into(), text))).collect() }
    };
    let panels =
        [panel("Validation loss", Trial::loss, figures::amount), panel("Time", |it| it.seconds, figures::duration)];
    let labels: Vec<_> = plotted.iter().map(|&at| format!("{}. {} ({})", at + 1, trials[at].change, end(at))).collect();
    Ok(vec![
        ("trials.json".into(), json::bytes(&json!({"format_version": 1, "best": best + 1, "trials": records}))),
        ("trials.csv".into(), csv(&records).into_bytes()),
        ("trials.txt".into(), table.into_bytes()),
        ("trials.png".into(), bars_png("Trials", &labels, &panels)?),
    ])
}
