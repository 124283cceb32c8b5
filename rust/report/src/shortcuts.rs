//! What else could explain a test score: copies of training rows, a single column, or the order of the rows.
//!
//! A predictor's *skill* is the share of the errors of guessing that it avoids. Guessing gives the largest class, or
//! the mean, so under regression the skill is R².

use firesteel_train::network::Task;
use firesteel_train::outcome::{Outcome, Tested, ratio};
use serde::Deserialize;

use crate::Context;
use crate::figures::{amount, interval, percent, scores, shortened};

/// A smaller share of copies moves the figures too little for a warning.
const NOTABLE_COPIES: f64 = 0.05;
/// The part of a model's skill that counts as nearly all of it.
const NEARLY_ALL: f64 = 0.9;
/// Below this skill there is no score to explain.
const LEAST_SKILL: f64 = 0.1;

/// The test rows whose features also occur in training.
pub struct Copies {
    pub share: f64,
    /// The accuracy or the RMSE of the rest, if there are any.
    pub on_others: Option<f64>,
    is_of_sample: bool,
}

impl Copies {
    pub fn of(outcome: &Outcome) -> Option<Self> {
        (outcome.task != Task::Anomaly).then_some(())?;
        let (overlap, rows, figure): (_, _, fn(f64) -> f64) = match outcome.test.as_ref()? {
            Tested::Classes(test) => (&test.overlap, test.confusion.rows(), |error| 1.0 - error),
            Tested::Numbers(test) => (&test.overlap, test.errors.rows, f64::sqrt),
        };
        let overlap = overlap.as_ref().filter(|overlap| overlap.rows > 0)?;
        let others = overlap.rows.saturating_sub(overlap.seen);
        Some(Self {
            share: ratio(overlap.seen, overlap.rows),
            on_others: (others > 0).then(|| figure(overlap.unseen_error / others as f64)),
            is_of_sample: overlap.rows < rows,
        })
    }
}

/// An entry of the data report's `alone`: the skill, among the training rows, of a column or else of the rows' order.
#[derive(Deserialize)]
struct Alone {
    column: Option<String>,
    skill: f64,
}

/// Sentences for the log, the JSON and the page.
pub fn warnings(outcome: &Outcome, context: &Context) -> Vec<String> {
    let mut all = crate::update::sentences(outcome);
    all.extend(on_copies(outcome, context));
    let Some(skill) = skill(outcome).filter(|&skill| skill >= LEAST_SKILL && outcome.task != Task::Anomaly) else {
        return all;
    };
    let measured = Vec::<Alone>::deserialize(&context.data["alone"]).unwrap_or_default();
    let explains = |alone: &&Alone| alone.skill >= NEARLY_ALL * skill;
    let figures = |alone: &Alone| {
        let (own, model) = (percent(alone.skill, 0), percent(skill, 0));
        format!("By itself it avoids {own} of the errors that guessing makes, and the model {model}.")
    };
    let column = measured.iter().filter(explains).find_map(|alone| Some((alone.column.as_deref()?, figures(alone))));
    all.extend(column.or_else(|| sole_support(outcome, skill)).map(|(name, evidence)| {
        format!(
            "The column {} explains nearly all of the score. {evidence} Make sure that new rows will have it with \
             the same meaning, or leave it out with data_source.drop_columns.",
            shortened(name, 60)
        )
    }));
    all.extend(measured.iter().filter(explains).find(|alone| alone.column.is_none()).map(|order| {
        format!(
            "The order of the rows could explain nearly all of the score. {} Test rows were drawn from between \
             training rows, so whatever drifts along the file gives the label away. Check the score on another \
             capture, or with data_source.split=time or group.",
            figures(order)
        )
    }));
    all
}

fn on_copies(outcome: &Outcome, context: &Context) -> Option<String> {
    let copies = Copies::of(outcome).filter(|copies| copies.share >= NOTABLE_COPIES)?;
    let rows = if copies.is_of_sample { "a sample of the test rows" } else { "the test rows" };
    let rest = match (copies.on_others, outcome.evaluation()) {
        (None, _) => "Nothing here shows how the model does on new rows.".into(),
        (Some(accuracy), Some(_)) => format!("Accuracy on the others is {}.", percent(accuracy, 2)),
        (Some(rmse), None) => format!("RMSE on the others is {}.", amount(rmse)),
    };
    let remedy = match context.data["random_test_split"] == true {
        true => " To keep copies in one split, set data_source.split=distinct.",
        false => "",
    };
    Some(format!(
        "{} of {rows} also occur in training, where memory is enough. {rest}{remedy}",
        percent(copies.share, 1)
    ))
}

/// The share of the test rows that guessing gets wrong.
fn guessing_error(outcome: &Outcome) -> Option<f64> {
    let confusion = &outcome.evaluation()?.confusion;
    Some(1.0 - ratio(scores(confusion).iter().map(|score| score.support).max()?, confusion.rows()))
}

/// The model's, on the test rows. Nothing where its lead over guessing may be chance.
fn skill(outcome: &Outcome) -> Option<f64> {
    match outcome.test.as_ref()? {
        Tested::Numbers(test) => test.errors.r2(),
        Tested::Classes(test) => {
            let (accuracy, guessing) = (test.confusion.accuracy(), guessing_error(outcome)?);
            let is_ahead = interval(accuracy, test.confusion.rows()).0 > 1.0 - guessing;
            is_ahead.then(|| 1.0 - (1.0 - accuracy) / guessing)
        }
    }
}

/// The one input without which a classifier only guesses, while it hardly misses any other. This also serves where no
/// column was measured: for vectors, and for a stored model.
fn sole_support(outcome: &Outcome, skill: f64) -> Option<(&str, String)> {
    let (lead, columns) = (skill * guessing_error(outcome)?, &outcome.evaluation()?.importance.as_ref()?.columns);
    match columns.iter().filter(|(_, fall)| *fall > (1.0 - NEARLY_ALL) * lead).collect::<Vec<_>>()[..] {
        [(name, fall)] if *fall >= NEARLY_ALL * lead => {
            Some((name, format!("With it shuffled, the accuracy falls by {:.0} points.", fall * 100.0)))
        }
        _ => None,
    }
}
