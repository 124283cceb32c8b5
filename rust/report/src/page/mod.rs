//! report.html: one page that needs no script and fetches nothing.

mod alarms;
mod anomaly;
mod cautions;
mod class_cautions;
mod classification;
mod html;
mod incidents;
mod probes;
mod regression;
mod run;

use firesteel_train::Result;
use firesteel_train::network::Task;
use firesteel_train::outcome::Outcome;

use crate::{Context, figures};
use html::{Html, card, html, section};
pub use incidents::incidents;

/// The parts of the page that depend on the task.
#[derive(Default)]
struct Quality {
    /// For the line below the title.
    fact: String,
    test_rows: Option<u64>,
    cards: Html,
    /// What makes the model useless, and what else a reader must know.
    grave: Option<String>,
    cautions: Vec<String>,
    on_loss: &'static str,
    sections: Html,
}

pub fn render(outcome: &Outcome, context: &Context) -> Result<String> {
    let mut quality = match outcome.task {
        Task::Classification => classification::quality(outcome, context)?,
        Task::Anomaly => anomaly::quality(outcome, context)?,
        Task::Regression => regression::quality(outcome)?,
    };
    if let Some(speed) = figures::rows_per_second(&outcome.history) {
        let speed = figures::count(speed.round() as u64);
        quality.cards.push(card("Training speed", speed, "rows a second, all ranks together".into()));
    }
    let kind = if outcome.history.is_empty() { "Evaluation" } else { "Training" };
    let title = format!("{kind} report: {}", outcome.model_type);
    let mut body = html!("<header><h1>{}</h1><p>{}</p></header>\n", &title, summary(outcome, context, &quality));
    body.push(html!("<div class=cards>{}</div>\n", quality.cards.clone()));
    body.push(cautions::render(outcome, context, &quality));
    body.push(section("Training", run::training(outcome, quality.on_loss)?));
    body.push(quality.sections);
    body.push(section("Alarms over time", alarms::over_time(context)));
    body.push(section("Rows that it got wrong", alarms::mistakes(outcome)));
    body.push(section("Data", run::data(context)));
    body.push(section("Timings", run::timings(context)));
    body.push(section("Configuration", run::config(context)));
    Ok(document(&title, body))
}

fn document(title: &str, body: Html) -> String {
    let page = html!(
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=Content-Security-Policy \
         content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
         <link rel=icon href=\"data:,\"><title>{}</title>\n\
         <style>\n{}</style></head>\n<body><main>\n{}</main></body></html>\n",
        title,
        Html::trusted(include_str!("style.css").into()),
        body,
    );
    page.to_string()
}

fn summary(outcome: &Outcome, context: &Context, quality: &Quality) -> String {
    let mut facts = vec!["Firesteel".to_string(), format!("{} engine", outcome.engine)];
    facts.extend((context.ranks > 0).then(|| figures::counted(context.ranks as u64, "rank", "ranks")));
    let epochs = outcome.history.len() as u64;
    facts.extend((epochs > 0).then(|| figures::counted(epochs, "epoch", "epochs")));
    facts.push(quality.fact.clone());
    facts.extend(quality.test_rows.map(|rows| figures::counted(rows, "test row", "test rows")));
    facts.join(" · ")
}
