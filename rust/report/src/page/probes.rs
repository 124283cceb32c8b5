//! What the page tells of any model: test rows that training had too, and the columns that matter.

use firesteel_train::outcome::{Importance, Overlap, ratio};

use super::html::{Html, bar, card, folded, html, note, section, table};
use crate::figures::{count, counted, percent, shortened};

const OPEN_COLUMNS: usize = 15;
const MOST_COLUMNS: usize = 500;

pub struct Probes<'a> {
    pub test_rows: u64,
    pub overlap: Option<&'a Overlap>,
    pub importance: Option<&'a Importance>,
    /// The task's main figure, and how it is written from the sum of the errors of so many rows.
    pub figure: &'static str,
    pub of_errors: fn(f64, u64) -> String,
    /// What shuffling a column does to that figure, and how that is written.
    pub change: &'static str,
    pub of_change: fn(f64) -> String,
    /// A full bar stands for this at least, so that noise does not fill the bars when nothing matters.
    pub small_change: f64,
}

impl Probes<'_> {
    pub fn sections(&self) -> Html {
        html!(
            "{}{}",
            section("Test rows that also occur in training", self.overlap()),
            section("What the model relies on", self.importance())
        )
    }

    fn overlap(&self) -> Html {
        let Some(overlap) = self.overlap.filter(|overlap| overlap.rows > 0) else { return Html::default() };
        let others = overlap.rows.saturating_sub(overlap.seen);
        let looked_up = match overlap.rows < self.test_rows {
            true => format!("a sample of {} of the {} test rows", count(overlap.rows), count(self.test_rows)),
            false => counted(overlap.rows, "test row", "test rows"),
        };
        let seen = format!("{} of {looked_up}", count(overlap.seen));
        let mut cards = card("Also in training", percent(ratio(overlap.seen, overlap.rows), 1), seen);
        if others > 0 {
            let figure = (self.of_errors)(overlap.unseen_error, others);
            cards.push(card(&format!("{} on the others", self.figure), figure, counted(others, "row", "rows")));
        }
        let why = "A model can get a row right by memory if training had one with the same features. Only exact repeats \
                   are counted: rows that differ slightly count as new.";
        html!("{}<div class=cards>{}</div>\n", note(why), cards)
    }

    fn importance(&self) -> Html {
        let Some(importance) = self.importance.filter(|found| !found.columns.is_empty()) else {
            return Html::default();
        };
        let mut columns: Vec<&(String, f64)> = importance.columns.iter().collect();
        columns.sort_by(|one, other| other.1.total_cmp(&one.1));
        let longest = columns[0].1.max(self.small_change);
        let lines = |columns: &[&(String, f64)]| {
            let row = |(name, change): &&(String, f64)| {
                vec![shortened(name, 200).into(), html!("{}{}", (self.of_change)(*change), bar(change / longest))]
            };
            html!("<div class=ranking>{}</div>", table(&["Column", self.change], 1, columns.iter().map(row)))
        };
        let rows = match importance.rows < self.test_rows {
            true => format!("a sample of {} of the {}", count(importance.rows), count(self.test_rows)),
            false => format!("all {}", count(importance.rows)),
        };
        let mut body = note(format!(
            "Permutation importance: how much worse the model does when one input column is shuffled among {rows} test \
             rows. Columns that repeat each other can all look idle, as can one that serves only a few rows."
        ));
        let (open, rest) = columns.split_at(columns.len().min(OPEN_COLUMNS));
        body.push(lines(open));
        if !rest.is_empty() {
            let shown = &rest[..rest.len().min(MOST_COLUMNS)];
            let part = if shown.len() < rest.len() { format!(" (the first {MOST_COLUMNS})") } else { String::new() };
            body.push(folded(&(counted(rest.len() as u64, "more column", "more columns") + &part), lines(shown)));
        }
        body
    }
}
