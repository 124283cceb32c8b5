//! Counts, and their text for Prometheus.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::time::Duration;

use firesteel_score::Answer;
use hyper::StatusCode;

pub(crate) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// In seconds.
const BUCKETS: [f64; 12] = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0, 5.0, f64::INFINITY];

/// Since the start, whatever models have served.
#[derive(Default)]
pub(crate) struct Metrics {
    requests: BTreeMap<u16, u64>,
    /// The requests within each of [`BUCKETS`].
    durations: [u64; BUCKETS.len()],
    seconds: f64,
    rows: u64,
    alarms: u64,
    classes: BTreeMap<String, u64>,
    pub reloads: u64,
    pub failed_reloads: u64,
    pub connections: usize,
    pub refused_connections: u64,
}

impl Metrics {
    pub fn request(&mut self, status: StatusCode, time: Duration) {
        let seconds = time.as_secs_f64();
        *self.requests.entry(status.as_u16()).or_default() += 1;
        self.durations.iter_mut().zip(BUCKETS).for_each(|(count, most)| *count += u64::from(seconds <= most));
        self.seconds += seconds;
    }

    /// A rate needs its counter to have been seen at zero.
    pub fn expect(&mut self, classes: &[String]) {
        self.requests.entry(StatusCode::OK.as_u16()).or_default();
        classes.iter().for_each(|class| _ = self.classes.entry(class.clone()).or_default());
    }

    /// `classes` have been expected. A regressor has none.
    pub fn answers(&mut self, answers: &[Option<Answer>], classes: &[String]) {
        for answer in answers.iter().flatten() {
            self.rows += 1;
            self.alarms += u64::from(answer.is_alarm);
            if let Some(count) = classes.get(answer.prediction as usize).and_then(|class| self.classes.get_mut(class)) {
                *count += 1;
            }
        }
    }

    /// `drift` has the columns that moved, each with its population stability index.
    pub fn text(&self, fingerprint: u32, drift: &[(String, f64)]) -> String {
        let mut page = Page::default();
        page.family("requests_total", "counter", "Requests to /invocations, by status");
        self.requests.iter().for_each(|(code, count)| page.labelled("", ("code", code), count));
        page.family("request_duration_seconds", "histogram", "From a request's head to its answer");
        for (most, count) in BUCKETS.iter().zip(self.durations) {
            page.labelled("_bucket", ("le", most.to_string().replace("inf", "+Inf")), count);
        }
        page.plain("_sum", self.seconds);
        page.plain("_count", self.durations[BUCKETS.len() - 1]);
        page.family("rows_total", "counter", "Rows that were scored").plain("", self.rows);
        page.family("alarms_total", "counter", "Rows that raised an alarm").plain("", self.alarms);
        page.family("predictions_total", "counter", "Rows, by predicted class");
        self.classes.iter().for_each(|(class, count)| page.labelled("", ("class", class), count));
        page.family("drift", "gauge", "The population stability index of each column that has drifted");
        drift.iter().for_each(|(column, index)| page.labelled("", ("column", column), index));
        page.family("connections", "gauge", "Open connections").plain("", self.connections);
        page.family("refused_connections_total", "counter", "Past the limit").plain("", self.refused_connections);
        page.family("reloads_total", "counter", "Attempts to load the model again, by outcome");
        page.labelled("", ("outcome", "loaded"), self.reloads);
        page.labelled("", ("outcome", "failed"), self.failed_reloads);
        page.family("model_info", "gauge", "The model that serves");
        page.labelled("", ("fingerprint", format!("{fingerprint:08x}")), 1);
        page.text
    }
}

/// Samples belong to the family that was last begun.
#[derive(Default)]
struct Page {
    text: String,
    family: &'static str,
}

impl Page {
    fn family(&mut self, name: &'static str, kind: &str, help: &str) -> &mut Self {
        self.family = name;
        let _ = writeln!(self.text, "# HELP firesteel_{name} {help}\n# TYPE firesteel_{name} {kind}");
        self
    }

    fn plain(&mut self, suffix: &str, value: impl Display) {
        let _ = writeln!(self.text, "firesteel_{}{suffix} {value}", self.family);
    }

    fn labelled(&mut self, suffix: &str, (label, text): (&str, impl ToString), value: impl Display) {
        let text = text.to_string().replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
        self.plain(&format!("{suffix}{{{label}=\"{text}\"}}"), value);
    }
}
