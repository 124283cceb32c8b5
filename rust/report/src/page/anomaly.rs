//! The sections on how good an anomaly model is.

use firesteel_train::Result;
use firesteel_train::outcome::Outcome;

use super::Quality;
use super::classification::{Test, detection, range, rates};
use super::html::{Html, bar, html, note, section, table};
use crate::Context;
use crate::figures::{count, flagged, percent, shortened};

pub fn quality(outcome: &Outcome, context: &Context) -> Result<Quality> {
    let untested = Quality {
        fact: "learnt from benign rows".into(),
        on_loss: "In training, the loss grows with the squared error with which the network gives a blurred row back. \
                  On validation rows, which are not blurred, it is the absolute error.",
        ..Quality::default()
    };
    let Some(test) = &Test::new(outcome, context) else { return Ok(untested) };
    let classes = flagged(test.evaluation);
    let line = |&(class, rows, share): &(usize, u64, f64)| {
        vec![
            html!("<bdi>{}</bdi>", shortened(&test.names[class], 200)),
            count(rows).into(),
            html!("{}{}", percent(share, 1), bar(share)),
            html!("<span class=note>{}</span>", range(share, rows, 1)),
        ]
    };
    let by_class = html!(
        "{}{}",
        note("Training has seen none of the attacks. Intervals take the rows to be independent."),
        table(&["Class", "Test rows", "Flagged", "95% interval"], 1, classes.iter().map(line))
    );
    let blind = "No test row is labelled as an attack, so nothing here shows what the model detects.";
    Ok(Quality {
        test_rows: Some(test.rows),
        cards: rates(test),
        cautions: Vec::from_iter(classes.iter().all(|class| class.0 == 0).then(|| blind.into())),
        sections: [
            section("Detection against false alarms", detection(test, outcome.task)?),
            section("Classes", by_class),
        ]
        .into_iter()
        .collect(),
        ..untested
    })
}
