//! The sections on how good a classifier is.

use std::cmp::Reverse;

use firesteel_train::Result;
use firesteel_train::network::Task;
use firesteel_train::outcome::{ClassScore, Detection, Evaluation, Outcome, ratio};

use super::html::{Html, bar, card, folded, html, note, section, table};
use super::probes::Probes;
use super::{Quality, class_cautions};
use crate::figures::{self, FEW_ROWS, count, counted, hundredths, percent, shortened};
use crate::grid::{Grid, Row, shade};
use crate::{Context, plot};

const MOST_GRID_CLASSES: usize = 40;
const OPEN_CLASSES: usize = 40;

/// The test figures, with what most sections need of them.
pub struct Test<'a> {
    pub evaluation: &'a Evaluation,
    pub names: &'a [String],
    pub scores: Vec<ClassScore>,
    /// For each class, whether training lacked it.
    pub unseen: Vec<bool>,
    pub rows: u64,
    pub accuracy: f64,
}

impl<'a> Test<'a> {
    pub fn new(outcome: &'a Outcome, context: &Context) -> Option<Self> {
        let evaluation = outcome.evaluation()?;
        Some(Self {
            evaluation,
            names: &outcome.classes,
            scores: figures::scores(&evaluation.confusion),
            unseen: outcome.classes.iter().map(|name| context.unseen_classes.contains(name)).collect(),
            rows: evaluation.confusion.rows(),
            accuracy: evaluation.confusion.accuracy(),
        })
    }

    fn benign_rows(&self, detection: &Detection) -> u64 {
        detection.benign.classes().iter().map(|&class| self.scores[class].support).sum()
    }

    /// The class with the most test rows, and the accuracy of always guessing it.
    pub fn baseline(&self) -> (&str, f64) {
        let largest = (0..self.names.len()).rev().max_by_key(|&class| self.scores[class].support).unwrap_or(0);
        (&self.names[largest], self.scores[largest].support as f64 / self.rows as f64)
    }
}

pub fn quality(outcome: &Outcome, context: &Context) -> Result<Quality> {
    let test = Test::new(outcome, context);
    let untested = Quality {
        fact: counted(outcome.classes.len() as u64, "class", "classes"),
        cards: headlines(outcome, test.as_ref()),
        on_loss: "The loss is the cross-entropy.",
        ..Quality::default()
    };
    let Some(test) = &test else { return Ok(untested) };
    let probes = Probes {
        test_rows: test.rows,
        overlap: test.evaluation.overlap.as_ref(),
        importance: test.evaluation.importance.as_ref(),
        figure: "Accuracy",
        of_errors: |errors, rows| percent(1.0 - errors / rows as f64, 2),
        change: "Fall in accuracy, points",
        of_change: |fall| format!("{:.2}", fall * 100.0),
        small_change: 0.01,
    };
    let sections = [
        section("Detection against false alarms", detection(test, outcome.task)?),
        section("Classes", classes(test)),
        section("Confusion matrix", confusion(test)),
        probes.sections(),
    ];
    Ok(Quality {
        test_rows: Some(test.rows),
        grave: class_cautions::against_guessing(test),
        cautions: class_cautions::by_class(test),
        sections: sections.into_iter().collect(),
        ..untested
    })
}

pub fn range(share: f64, rows: u64, decimals: usize) -> String {
    let (low, high) = figures::interval(share, rows);
    format!("{:.decimals$} to {:.decimals$}%", low * 100.0, high * 100.0)
}

fn headlines(outcome: &Outcome, test: Option<&Test>) -> Html {
    let mut cards = Html::default();
    if let Some(test) = test {
        let baseline = format!("always guessing the largest class gets {}", percent(test.baseline().1, 1));
        cards.push(card("Test accuracy", percent(test.accuracy, 2), baseline));
        let f1 = test.evaluation.confusion.macro_average(|score| score.f1);
        let classes = test.scores.iter().filter(|score| score.support + score.predicted > 0).count() as u64;
        let over = format!("over {}, each counting the same", counted(classes, "class", "classes"));
        cards.push(card("Macro F1", format!("{f1:.3}"), over));
        cards.push(rates(test));
    } else if let Some(&accuracy) = outcome.validation.get("val_accuracy") {
        cards.push(card("Validation accuracy", percent(accuracy, 2), "of the model that was kept".into()));
    }
    cards
}

/// The cards of detections and of false alarms.
pub fn rates(test: &Test) -> Html {
    let mut cards = Html::default();
    if let Some(detection) = &test.evaluation.detection {
        let benign = test.benign_rows(detection);
        let rate = |title, rate: Option<f64>, rows: u64, kind: &str| match rate {
            Some(rate) => {
                let alarms = count((rate * rows as f64).round() as u64);
                card(title, percent(rate, 2), format!("{alarms} of {} {kind} rows raise an alarm", count(rows)))
            }
            None => card(title, "–".into(), format!("the test set has no {kind} rows")),
        };
        cards.push(rate("Attacks detected", detection.detection_rate, test.rows - benign, "attack"));
        cards.push(rate("False alarms", detection.false_alarm_rate, benign, "benign"));
    }
    cards
}

pub fn detection(test: &Test, task: Task) -> Result<Html> {
    let Some(detection) = &test.evaluation.detection else { return Ok(Html::default()) };
    let names: Vec<&str> = detection.benign.classes().iter().map(|&class| test.names[class].as_str()).collect();
    let (name, benign) = (shortened(&names.join("” or “"), 400), test.benign_rows(detection));
    let rule = match detection.threshold {
        Some(threshold) if task == Task::Anomaly => format!(
            "A row raises an alarm when its score reaches {}, a threshold picked on validation rows. The score ranks \
             rows, and is no probability of an attack.",
            threshold as f32
        ),
        Some(threshold) => format!(
            "A row raises an alarm when its probability of not being “{name}” reaches {}, a threshold picked on \
             validation rows.",
            threshold as f32
        ),
        None => format!(
            "A row raises an alarm when its likeliest class is not “{name}”. Set training.max_false_alarm_rate to \
             have a threshold picked on validation rows."
        ),
    };
    let mixed_up = " An attack counts as detected even if it is taken for another kind of attack.";
    let rule = note(rule + if task == Task::Anomaly { "" } else { mixed_up });
    let Some((alarms, detected)) = detection.false_alarm_rate.zip(detection.detection_rate) else {
        return Ok(html!("{}{}", rule, note("A curve needs both benign and attack rows in the test set.")));
    };
    let mut rows =
        vec![vec![html!("<span class=dot></span>This model"), percent(alarms, 2).into(), percent(detected, 2).into()]];
    // A budget of less than one row cannot be measured.
    for budget in [0.0001, 0.001, 0.01, 0.05].into_iter().filter(|budget| budget * benign as f64 >= 1.0) {
        let within = detection.curve.iter().filter(|point| point.0 <= budget);
        if let Some(best) = within.max_by(|one, other| one.1.total_cmp(&other.1).then(other.0.total_cmp(&one.0))) {
            let title = format!("At most {}% false alarms", budget * 100.0);
            rows.push(vec![title.into(), percent(best.0, 2).into(), percent(best.1, 2).into()]);
        }
    }
    Ok(html!(
        "{}<div class=pair><figure>{}</figure><div>{}{}</div></div>\n",
        rule,
        Html::trusted(plot::detection_svg(detection, benign)?),
        table(&["Threshold", "False alarms", "Detected"], 1, rows),
        note("The curve tries thresholds on the test rows themselves, so one picked from it may do worse on new rows."),
    ))
}

fn classes(test: &Test) -> Html {
    let row = |&class: &usize| -> Vec<Html> {
        let score = &test.scores[class];
        let flag = match score.support {
            _ if test.unseen[class] => html!(" <span class=flag>not in training</span>"),
            0 => html!(" <span class=flag>untested</span>"),
            1..FEW_ROWS => html!(" <span class=flag>few rows</span>"),
            _ => Html::default(),
        };
        let of = |rows: u64, text: Html| if rows == 0 { "–".into() } else { text };
        vec![
            html!("<bdi>{}</bdi>{}", shortened(&test.names[class], 200), flag),
            count(score.support).into(),
            of(score.predicted, percent(score.precision, 1).into()),
            of(score.support, percent(score.recall, 1).into()),
            of(score.support, html!("<span class=note>{}</span>", range(score.recall, score.support, 1))),
            of(score.support + score.predicted, html!("{}{}", format!("{:.3}", score.f1), bar(score.f1))),
        ]
    };
    let mut order: Vec<usize> = (0..test.names.len()).collect();
    order.sort_by_key(|&class| Reverse(test.scores[class].support));
    let lines = |classes: &[usize]| {
        table(
            &["Class", "Test rows", "Precision", "Recall", "95% interval of recall", "F1"],
            1,
            classes.iter().map(row),
        )
    };
    let (open, rest) = order.split_at(order.len().min(OPEN_CLASSES));
    let mut body = note(format!(
        "Precision is the share of a class's predictions that are right; recall is the share of its rows that are \
         found. The 95% interval of the overall accuracy is {}. Intervals take the rows to be independent.",
        range(test.accuracy, test.rows, 2)
    ));
    body.push(lines(open));
    if !rest.is_empty() {
        body.push(folded(&counted(rest.len() as u64, "smaller class", "smaller classes"), lines(rest)));
    }
    body
}

fn confusion(test: &Test) -> Html {
    let grid = Grid::new(test.names, &test.evaluation.confusion, MOST_GRID_CLASSES);
    let names: Vec<String> = grid.columns.iter().map(|name| shortened(name, 28)).collect();
    let line = |(truth, row): (usize, &Row)| {
        let cell = |(column, &rows): (usize, &u64)| {
            if rows == 0 {
                return html!("<td></td>");
            }
            let share = ratio(rows, row.support);
            let ([red, green, blue], dark) = shade(share, truth == column);
            let style = format!("background:#{red:02x}{green:02x}{blue:02x}{}", if dark { ";color:#fff" } else { "" });
            let hint =
                format!("{} taken for {}: {} of {}", names[truth], names[column], count(rows), count(row.support));
            html!("<td style=\"{}\" title=\"{}\">{}</td>", style, hint, hundredths(share, 0))
        };
        let cells: Html = row.counts.iter().enumerate().map(cell).collect();
        let (name, rows) = (shortened(&row.name, 200), count(row.support));
        html!("<tr><th title=\"{}\">{}</th>{}<td class=rows>{}</td></tr>\n", name, &names[truth], cells, rows)
    };
    html!(
        "{}<div class=scroll><table class=matrix><thead><tr><td class=rows>True ↓ Predicted →</td>{}\
         <td class=rows>Rows</td></tr></thead><tbody>\n{}</tbody></table></div>\n",
        note(format!(
            "Percent of each true class's test rows: blue is right, orange is wrong, empty is none. Point at a cell \
             for its count. {}",
            grid.note.as_deref().unwrap_or_default()
        )),
        names.iter().map(|name| html!("<th><span>{}</span></th>", name)).collect::<Html>(),
        grid.rows.iter().enumerate().map(line).collect::<Html>(),
    )
}
