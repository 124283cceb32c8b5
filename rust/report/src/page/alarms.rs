//! The sections for an analyst: when and where the alarms were, and some rows that the model got wrong.

use firesteel_train::outcome::{Mistake, Outcome};

use super::html::{Html, axis, html, note, strip, table};
use crate::Context;
use crate::figures::{amount, count, date, duration, shortened};

pub fn over_time(context: &Context) -> Html {
    let Some(timeline) = &context.timeline else { return Html::default() };
    let span = |(split, first, last): &(String, f64, f64)| {
        vec![split.into(), date(*first).into(), date(*last).into(), duration(last - first).into()]
    };
    let mut body = table(&["Split", "From (UTC)", "Until", "Length"], 3, timeline.splits.iter().map(span));
    if let Some(daily) = timeline.daily_false_alarms {
        body.push(note(format!(
            "At the rate of the test rows, this traffic gives {} false alarms a day.",
            amount(daily)
        )));
    }
    let (Some(first), Some(last)) = (timeline.bins.first(), timeline.bins.last()) else { return body };
    let (start, end) = (first.0, last.0 + timeline.bin_seconds);
    let most = timeline.bins.iter().map(|bin| bin.1).max().unwrap_or(1);
    let bars = timeline.bins.iter().flat_map(|&(from, alarms, false_alarms)| {
        let hint = format!("{}: {} alarms, {} false", date(from), count(alarms), count(false_alarms));
        let [from, until] = [from, from + timeline.bin_seconds].map(|time| (time - start) / (end - start));
        let parts = [(alarms, false), (false_alarms, true)].into_iter().filter(|part| part.0 > 0);
        parts.map(move |(rows, is_false)| {
            ([from, until, (rows as f64).ln_1p() / (most as f64).ln_1p()], is_false, hint.clone())
        })
    });
    body.push(html!("<h3>Alarms among the test rows</h3>{}{}", strip(bars), axis(date(start), date(end))));
    body.push(note(format!(
        "A bar is {}, on a logarithmic scale up to {} alarms. Orange is false alarms.",
        duration(timeline.bin_seconds),
        count(most)
    )));
    if !timeline.hosts.is_empty() {
        let host =
            |(host, alarms, wrong): &(String, u64, u64)| vec![host.into(), count(*alarms).into(), count(*wrong).into()];
        body.push(html!(
            "<h3>By host</h3>{}",
            table(&["Source", "Alarms", "False alarms"], 1, timeline.hosts.iter().map(host))
        ));
    }
    body
}

pub fn mistakes(outcome: &Outcome) -> Html {
    let Some(all) = outcome.evaluation().map(|test| &test.mistakes).filter(|all| !all.is_empty()) else {
        return Html::default();
    };
    let title = |one: &Mistake| match (one.is_false_alarm, one.is_miss) {
        (true, _) => "False alarm",
        (_, true) => "Miss",
        _ => "Error",
    };
    let class = |at: usize| shortened(outcome.classes.get(at).map_or("", String::as_str), 40);
    let line = |name: &str, cell: &dyn Fn(&Mistake) -> String| {
        [html!("<b>{}</b>", shortened(name, 60))].into_iter().chain(all.iter().map(|one| cell(one).into())).collect()
    };
    let mut lines = vec![
        line("True class", &|one| class(one.truth)),
        line("Prediction", &|one| class(one.predicted)),
        line("Score", &|one| format!("{:.4}", one.score)),
    ];
    for (at, (name, _)) in all[0].values.iter().enumerate() {
        lines.push(line(name, &|one| one.values.get(at).map_or(String::new(), |value| shortened(&value.1, 40))));
    }
    html!(
        "{}{}",
        note("The test rows on which the model was surest and wrong, a column each, with the values that it read."),
        table(&[""].into_iter().chain(all.iter().map(title)).collect::<Vec<_>>(), 1, lines)
    )
}
