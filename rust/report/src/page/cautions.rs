//! What a reader must know before trusting the headline figures.

use firesteel_train::outcome::Outcome;

use super::Quality;
use super::html::{Html, html, list};
use crate::Context;
use crate::figures::count;

pub fn render(outcome: &Outcome, context: &Context, quality: &Quality) -> Html {
    let mut grave = Vec::new();
    if outcome.best_epoch == 0 && !outcome.history.is_empty() {
        grave.push("No epoch improved on the weights that the run began with, so those were kept.".to_string());
    }
    grave.extend(quality.grave.clone());
    let others = quality.test_rows.map_or_else(
        || vec!["There was no test set. Validation rows chose this model, so their figures flatter it.".into()],
        |rows| {
            [crate::shortcuts::warnings(outcome, context), left_out(context, rows), quality.cautions.clone()].concat()
        },
    );
    let boxed = |kind: &str, title: &str, items: &[String]| match items {
        [] => Html::default(),
        _ => html!("<aside class={}><h2>{}</h2>{}</aside>\n", kind, title, list(items)),
    };
    html!("{}{}", boxed("grave", "Warning", &grave), boxed("caution", "Read these figures with care", &others))
}

fn left_out(context: &Context, test_rows: u64) -> Vec<String> {
    let counts = context.data["counts"].as_array().into_iter().flatten();
    let lost = counts.filter(|line| line["split"] == "test" && line["cause"] != "used");
    match lost.filter_map(|line| line["rows"].as_u64()).sum() {
        0 => Vec::new(),
        rows => {
            let (all, lost) = (count(test_rows + rows), count(rows));
            vec![format!("These figures leave out {lost} of {all} test rows; the section on data says why.")]
        }
    }
}
