//! What an update gained and what it forgot, by the test rows.

use firesteel_train::network::Task;
use firesteel_train::outcome::{Evaluation, Outcome, Tested};
use serde_json::{Value, json};

use crate::figures::{amount, flagged, shortened};

/// A smaller fall in recall is not named.
const NOTABLE: f64 = 0.01;

/// Each class that has test rows, with those and its recall.
fn recalls(outcome: &Outcome, test: &Evaluation) -> Vec<(usize, u64, f64)> {
    if outcome.task == Task::Anomaly {
        let recall = |(class, rows, share)| (class, rows, if class == 0 { 1.0 - share } else { share });
        return flagged(test).into_iter().map(recall).collect();
    }
    let each = crate::figures::scores(&test.confusion).into_iter().enumerate();
    each.filter(|it| it.1.support > 0).map(|(class, score)| (class, score.support, score.recall)).collect()
}

/// Of the model that the run began with.
pub fn figures(outcome: &Outcome) -> Option<Value> {
    Some(match outcome.before.as_ref()? {
        Tested::Numbers(before) => json!({"test_rmse": before.errors.rmse}),
        Tested::Classes(before) => {
            let each = recalls(outcome, before).into_iter().map(|it| (outcome.classes[it.0].clone(), json!(it.2)));
            let accuracy = (outcome.task == Task::Classification).then(|| before.confusion.accuracy());
            json!({"test_accuracy": accuracy, "recalls": Value::Object(each.collect())})
        }
    })
}

pub fn sentences(outcome: &Outcome) -> Vec<String> {
    let (before, now) = match (&outcome.before, &outcome.test) {
        (Some(Tested::Classes(before)), Some(Tested::Classes(now))) => (before, now),
        (Some(Tested::Numbers(before)), Some(Tested::Numbers(now))) => {
            let [before, now] = [before, now].map(|test| amount(test.errors.rmse));
            return vec![format!("The update took the test RMSE from {before} to {now}.")];
        }
        _ => return Vec::new(),
    };
    let name = |class: usize| shortened(&outcome.classes[class], 60);
    let (old, new) = (recalls(outcome, before), recalls(outcome, now));
    let fallen = old.iter().zip(&new).filter(|(old, new)| old.2 - new.2 > NOTABLE);
    let fallen: Vec<_> =
        fallen.map(|(old, new)| format!("{} ({:.3} to {:.3}, on {} rows)", name(old.0), old.2, new.2, old.1)).collect();
    let mut all = vec![match fallen[..] {
        [] => format!("No class of the test rows is forgotten: none lost more than {NOTABLE} of its recall."),
        _ => format!("Partly forgotten, by recall: {}.", fallen.join(", ")),
    }];
    if outcome.task == Task::Classification {
        let [before, now] = [before, now].map(|test| test.confusion.accuracy());
        all.insert(0, format!("The update took the test accuracy from {before:.4} to {now:.4}."));
        let untested: Vec<_> =
            (0..outcome.classes.len()).filter(|&class| new.iter().all(|it| it.0 != class)).map(name).collect();
        all.extend((!untested.is_empty()).then(|| {
            format!(
                "No test row is of {}, so what is forgotten of them is not known: name old rows in data_source.test_path.",
                firesteel_cells::names::some(&untested)
            )
        }));
    }
    all
}
