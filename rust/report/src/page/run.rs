//! The sections on how the run went: training, data, timings and configuration.

use firesteel_train::Result;
use firesteel_train::outcome::{Epoch, Outcome};
use serde_json::Value;

use super::html::{Html, bar, folded, html, list, note, table};
use crate::figures::{amount, count, counted, duration, has_metric, percent, shortened};
use crate::{Context, plot};

const MOST_SAMPLES: usize = 100;

/// An objective's figure: its name, its title, and how it is written.
type Metric = (&'static str, &'static str, fn(f64) -> String);

const METRICS: [Metric; 7] = [
    ("val_error", "Val. absolute error", amount),
    ("train_accuracy", "Accuracy", |share| percent(share, 2)),
    ("val_accuracy", "Val. accuracy", |share| percent(share, 2)),
    ("val_macro_f1", "Val. macro F1", |value| format!("{value:.3}")),
    ("val_rmse", "Val. RMSE", amount),
    ("val_mae", "Val. MAE", amount),
    ("val_r2", "Val. R²", |value| format!("{value:.3}")),
];

/// `on_loss` says what the loss is.
pub fn training(outcome: &Outcome, on_loss: &str) -> Result<Html> {
    if outcome.history.is_empty() {
        return Ok(Html::default());
    }
    let [loss, quality] = plot::history_svgs(outcome)?.map(Html::trusted);
    let metrics = || METRICS.iter().filter(|(name, ..)| has_metric(&outcome.history, name));
    let row = |(number, epoch): (u64, &Epoch)| {
        let losses = [count(number), format!("{:.4}", epoch.train_loss), format!("{:.4}", epoch.val_loss)];
        let figures = metrics().map(|(name, _, text)| text(epoch.metric(name)));
        let pace = [
            format!("{:.1e}", epoch.learning_rate),
            count(epoch.rows_per_second.round() as u64),
            duration(epoch.seconds),
        ];
        losses.into_iter().chain(figures).chain(pace).map(Html::from).collect()
    };
    let titles = ["Epoch", "Loss", "Val. loss"].into_iter().chain(metrics().map(|metric| metric.1));
    let titles: Vec<_> = titles.chain(["Rate", "Rows/s", "Time"]).collect();
    Ok(html!(
        "<div class=pair><figure>{}</figure><figure>{}</figure></div>\n{}{}",
        loss,
        quality,
        note(format!(
            "{on_loss} Training figures are taken during the epoch, with dropout and with the rows' weights; validation \
             figures are taken after it, unweighted. So the two are not on quite the same scale."
        )),
        folded("Every epoch", table(&titles, 0, (1..).zip(&outcome.history).map(row))),
    ))
}

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Null => String::new(),
        other => other.to_string(),
    }
}

/// A table of objects, by `(key, title)`; the first `words` keys hold words.
fn records(lines: &[Value], fields: &[(&str, &str)], words: usize) -> Html {
    let cell = |value: &Value| match (value.as_u64(), value.as_f64()) {
        (Some(whole), _) => count(whole),
        (None, Some(number)) => format!("{number:.3}"),
        (None, None) => shortened(&text(value), 200),
    };
    let row = |line: &Value| fields.iter().map(|(key, _)| cell(&line[key]).into()).collect();
    table(&fields.iter().map(|field| field.1).collect::<Vec<_>>(), words, lines.iter().map(row))
}

pub fn data(context: &Context) -> Html {
    let items = |key: &str| context.data[key].as_array().map_or(&[][..], Vec::as_slice);
    let mut body = Html::default();
    if !items("counts").is_empty() {
        body.push(records(items("counts"), &[("split", "Split"), ("cause", "Rows that were"), ("rows", "Rows")], 2));
    }
    let mut notices: Vec<String> = items("notices").iter().map(text).collect();
    let from_data = notices.clone();
    notices.extend(context.notices.iter().filter(|notice| !from_data.contains(notice)).cloned());
    if !notices.is_empty() {
        body.push(html!("<h3>Notices</h3>{}", list(&notices)));
    }
    if !items("classes").is_empty() {
        let fields = [
            ("name", "Class"),
            ("train", "Training"),
            ("validation", "Validation"),
            ("test", "Test"),
            ("weight", "Weight"),
        ];
        body.push(folded("Rows and weight of each class", records(items("classes"), &fields, 1)));
    }
    if !items("columns").is_empty() {
        body.push(folded("Use of each column", records(items("columns"), &[("name", "Column"), ("use", "Use")], 2)));
    }
    if !items("samples").is_empty() {
        body.push(samples(items("samples")));
    }
    body
}

/// Samples are objects with like keys, or plain lines.
fn samples(all: &[Value]) -> Html {
    let shown = &all[..all.len().min(MOST_SAMPLES)];
    let mut keys: Vec<&str> = Vec::new();
    for key in shown.iter().filter_map(Value::as_object).flat_map(|sample| sample.keys()) {
        if !keys.contains(&key.as_str()) {
            keys.push(key);
        }
    }
    let cell = |value: &Value| html!("<code>{}</code>", shortened(&text(value), 400));
    let row = |sample: &Value| match sample {
        Value::Object(_) => keys.iter().map(|key| cell(&sample[key])).collect(),
        line => vec![cell(line)],
    };
    let part = if shown.len() < all.len() { format!(" (the first {MOST_SAMPLES})") } else { String::new() };
    let title = format!("{} of rows with a problem{part}", counted(all.len() as u64, "sample", "samples"));
    folded(&title, table(&keys, usize::MAX, shown.iter().map(row)))
}

pub fn timings(context: &Context) -> Html {
    let Some(longest) = context.timings.iter().map(|stage| stage.1).reduce(f64::max) else { return Html::default() };
    let row = |(stage, seconds): &(String, f64)| {
        vec![stage.into(), html!("{}{}", duration(*seconds), bar(seconds / longest.max(f64::MIN_POSITIVE)))]
    };
    html!("<div class=ranking>{}</div>", table(&["Stage", "Time"], 1, context.timings.iter().map(row)))
}

pub fn config(context: &Context) -> Html {
    if context.config_yaml.is_empty() {
        return Html::default();
    }
    folded("Every setting of this run, defaults included", html!("<pre>{}</pre>", &context.config_yaml))
}
