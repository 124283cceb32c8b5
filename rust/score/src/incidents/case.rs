//! The alarms of one source so far, in bounded room, and how much they weigh.

use std::collections::BTreeMap;

use firesteel_cells::hosts::SECOND;
use serde::{Deserialize, Serialize};

use super::Sighting;
use super::sighting::Alarm;

/// Evidence is the log-likelihood that a source's flows alarm at a rate of 10%, against a chance rate of 1%.
const OF_ALARM: f64 = 2.3;
const OF_QUIET: f64 = -0.095;

/// With this much a case is an incident. It takes nine alarms or more.
pub(super) const ENOUGH: f64 = 20.0;

/// Evidence stops here, so that an incident ends once its source has behaved for about a thousand flows.
const MOST_EVIDENCE: f64 = 5.0 * ENOUGH;

const MOST_NAMES: usize = 256;
const MOST_BINS: usize = 128;
const SAMPLES: usize = 5;

/// Alarms by name. At [`MOST_NAMES`] names the rarer half is forgotten, so a name that comes late can still lead.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Counter(pub BTreeMap<String, u64>);

impl Counter {
    /// Gives the name's count.
    fn add(&mut self, name: &str, count: u64) -> u64 {
        if let Some(own) = self.0.get_mut(name) {
            *own += count;
            return *own;
        }
        if self.0.len() >= MOST_NAMES {
            self.0 = self.leading(MOST_NAMES / 2).into_iter().collect();
        }
        self.0.insert(name.into(), count);
        count
    }

    /// The commonest first.
    pub fn leading(&self, most: usize) -> Vec<(String, u64)> {
        let mut all: Vec<_> = self.0.clone().into_iter().collect();
        all.sort_by_key(|entry| std::cmp::Reverse(entry.1));
        all.truncate(most);
        all
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Case {
    /// The time of the alarm that came first. A late row may move `start`, but not this.
    pub opened: i64,
    pub start: i64,
    pub end: i64,
    pub evidence: f64,
    /// All that its alarms have added to the evidence.
    pub weight: f64,
    pub is_incident: bool,
    /// Whether one of its flows went to a lower port, as a client's do.
    pub has_asked: bool,
    /// Alarms, those of them that were replies, and those that it had when it was last told of.
    pub count: u64,
    pub replies: u64,
    pub told: u64,
    pub scores: f64,
    pub classes: Counter,
    pub targets: Counter,
    pub ports: Counter,
    /// By column: the sum of its contributions, the largest of them, and the value that gave that.
    pub reasons: BTreeMap<String, (f64, f64, String)>,
    pub flows: Vec<String>,
    /// Alarms by their time, in bins of a minute times two to the power of `coarseness`.
    pub bins: BTreeMap<i64, u64>,
    pub coarseness: u32,
    /// The latest minute, and its alarms by target and port.
    minute: (i64, Counter),
}

fn service(flow: &Sighting) -> String {
    format!("{} {}", flow.destination, flow.port.unwrap_or_default())
}

/// One odd event makes many like rows, which are not as many witnesses.
fn worth(repeats: u64) -> f64 {
    (repeats as f64).powf(-0.75)
}

impl Case {
    pub fn new(time: i64) -> Self {
        Self { opened: time, start: time, end: time, ..Self::default() }
    }

    pub fn bin_length(&self) -> i64 {
        (60 * SECOND) << self.coarseness
    }

    /// `flow` goes from the case's source, also where the row was a reply to it.
    pub fn add(&mut self, flow: &Sighting, alarm: &Alarm, is_reply: bool, model: &crate::Model) {
        let minute = flow.time.div_euclid(60 * SECOND);
        if self.minute.0 < minute {
            self.minute = (minute, Counter::default());
        }
        let repeats = self.minute.1.add(&service(flow), 1);
        self.weigh(OF_ALARM * worth(repeats));

        (self.start, self.end) = (self.start.min(flow.time), self.end.max(flow.time));
        (self.count, self.replies, self.scores) =
            (self.count + 1, self.replies + u64::from(is_reply), self.scores + alarm.score);
        self.has_asked |= flow.goes_down() == Some(true);
        self.classes.add(&model.card().classes[alarm.class], 1);
        self.targets.add(flow.destination, 1);
        flow.port.inspect(|port| _ = self.ports.add(&port.to_string(), 1));
        for &(column, contribution, value) in &alarm.reasons {
            let (sum, largest, example) = self.reasons.entry(model.source().value_name(column)).or_default();
            *sum += contribution;
            if contribution > *largest {
                (*largest, *example) = (contribution, value.into());
            }
        }
        // The first flow stays, and the others spread over the incident as it grows.
        if self.count.is_power_of_two() {
            if self.flows.len() == SAMPLES {
                self.flows.remove(1);
            }
            self.flows.push(alarm.line.into());
        }
        self.count_at(flow.time, 1);
    }

    /// Weighs a flow of its source that gave no alarm, and tells whether the evidence is gone. A flow that is like this
    /// minute's alarms counts as little as they do, or else a flood would be excused by the few rows that were missed.
    pub fn excuse(&mut self, flow: &Sighting) -> bool {
        let (minute, alarms) = &self.minute;
        let repeats = (flow.time.div_euclid(60 * SECOND) <= *minute).then(|| alarms.0.get(&service(flow))).flatten();
        self.evidence += OF_QUIET * repeats.map_or(1.0, |&repeats| worth(repeats));
        self.evidence <= 0.0
    }

    /// Takes over the case of a host that turns out only to have replied to this one.
    pub fn absorb(&mut self, replier: &str, other: Self) {
        self.weigh(other.evidence);
        (self.start, self.end) = (self.start.min(other.start), self.end.max(other.end));
        (self.count, self.replies, self.scores) =
            (self.count + other.count, self.replies + other.count, self.scores + other.scores);
        self.targets.add(replier, other.count);
        other.classes.0.iter().for_each(|(class, &count)| _ = self.classes.add(class, count));
        other.bins.iter().for_each(|(&bin, &count)| self.count_at(bin * other.bin_length(), count));
    }

    fn weigh(&mut self, evidence: f64) {
        (self.evidence, self.weight) = ((self.evidence + evidence).min(MOST_EVIDENCE), self.weight + evidence);
        self.is_incident |= self.evidence >= ENOUGH;
    }

    fn count_at(&mut self, time: i64, count: u64) {
        *self.bins.entry(time.div_euclid(self.bin_length())).or_default() += count;
        while self.bins.len() > MOST_BINS {
            self.coarseness += 1;
            for (bin, count) in std::mem::take(&mut self.bins) {
                *self.bins.entry(bin.div_euclid(2)).or_default() += count;
            }
        }
    }
}
