//! The page of `incidents`: a timeline by host, and then each incident, the worst first.

use firesteel_score::incidents::Incident;

use super::html::{Html, axis, folded, html, note, section, strip, table};
use crate::figures::{count, counted, date, shortened};

/// The page must stay small enough to open.
const MOST_SHOWN: usize = 300;

/// `all` has the worst first.
pub fn incidents(all: &[Incident], account: &str) -> String {
    let shown = &all[..all.len().min(MOST_SHOWN)];
    let mut body = html!("<header><h1>Incidents</h1><p>Firesteel · {}</p></header>\n", account);
    if shown.len() < all.len() {
        body.push(note(format!("These are the {MOST_SHOWN} worst. An output that ends in .jsonl has all.")));
    }
    body.push(section("By host", if all.is_empty() { note("There is no incident.") } else { by_host(shown) }));
    body.push(shown.iter().map(details).collect());
    super::document("Incidents", body)
}

fn time(microseconds: i64) -> String {
    date(microseconds as f64 / 1e6)
}

fn by_host(all: &[Incident]) -> Html {
    let bins = || all.iter().flat_map(|incident| &incident.timeline);
    let (start, end) = bins().fold((i64::MAX, i64::MIN), |(start, end), bin| (start.min(bin.0), end.max(bin.1)));
    let most = bins().map(|bin| bin.2).max().unwrap_or(1) as f64;
    let worst = all.iter().enumerate().filter(|(at, own)| all[..*at].iter().all(|other| other.source != own.source));
    let line = |(_, worst): (usize, &Incident)| {
        let own = || all.iter().filter(|other| other.source == worst.source);
        let bars = own().flat_map(|incident| &incident.timeline).map(|&(from, until, alarms)| {
            let [left, right] = [from, until].map(|time| (time - start) as f64 / (end - start) as f64);
            let hint = format!("{}: {}", time(from), counted(alarms, "alarm", "alarms"));
            ([left, right, (alarms as f64).ln_1p() / most.ln_1p()], true, hint)
        });
        let alarms = own().map(|incident| incident.count).sum();
        vec![
            html!("<bdi>{}</bdi>", &worst.source),
            strip(bars),
            format!("{:.0}", worst.risk).into(),
            count(alarms).into(),
        ]
    };
    let scale = vec![Html::default(), axis(time(start), time(end)), Html::default(), Html::default()];
    html!(
        "{}{}",
        table(&["Source", "Alarms over time", "Risk", "Alarms"], 2, worst.map(line).chain([scale])),
        note(
            "Times are UTC, and heights are logarithmic. A target's replies count toward the host that it replies to."
        )
    )
}

fn details(incident: &Incident) -> Html {
    let listed = |all: &[(String, u64)]| {
        all.iter()
            .map(|(name, alarms)| format!("{} ({})", shortened(name, 60), count(*alarms)))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let reasons: Vec<_> = incident.reasons.iter().map(|(column, _, value)| format!("{column} = {value}")).collect();
    let facts = [
        ("When", format!("{} until {}", time(incident.start), time(incident.end))),
        ("Alarms", format!("{}, of which {} are replies", count(incident.count), count(incident.replies))),
        ("Classes", listed(&incident.classes)),
        ("Main targets", listed(&incident.targets)),
        ("Main ports", listed(&incident.ports)),
        ("Reasons", reasons.join(", ")),
    ];
    let facts: Html = facts.into_iter().map(|(name, text)| html!("<li><b>{}:</b> {}</li>", name, text)).collect();
    let flows = incident.flows.iter().map(|flow| html!("<pre>{}</pre>", shortened(flow, 4000))).collect();
    let title = format!("Risk {:.0}: {} from {}", incident.risk, shortened(incident.class(), 60), incident.source);
    section(&title, html!("<ul>{}</ul>{}", facts, folded("Sample flows", flows)))
}
