//! Decides whose each alarm is, and when a case ends.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use firesteel_cells::hosts::SECOND;
use firesteel_cells::names;
use foldhash::HashMap;
use foldhash::quality::FixedState;
use serde::{Deserialize, Serialize};

use super::case::{Case, OF_QUIET};
use super::{AllowList, Incident, Sighting};
use crate::Model;

/// A case ends when it has had no alarm for this long.
const SILENCE: i64 = 3600 * SECOND;

/// A reply comes within this time of its request.
const ANSWER: i64 = 120 * SECOND;

/// Past these, the weaker half of the cases ends, and the flows to reply to are forgotten.
const MOST_CASES: usize = 1 << 15;
const MOST_REQUESTS: usize = 1 << 19;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Grouper {
    cases: BTreeMap<String, Case>,
    /// When a source last sent an alarming flow to a host, or any flow between two ports of theirs.
    #[serde(skip)]
    requests: HashMap<u64, i64>,
    /// The time of the last search for cases that are over.
    swept: i64,
    incidents: u64,
    /// Alarms.
    grouped: u64,
    strays: u64,
    allowed: u64,
}

fn key(of: impl std::hash::Hash) -> u64 {
    FixedState::default().hash_one(of)
}

impl Grouper {
    /// Appends the incidents that have ended.
    pub fn add(&mut self, mut flow: Sighting, model: &Model, allowed: &AllowList, ended: &mut Vec<Incident>) {
        let time = flow.time;
        if self.cases.get(flow.source).is_some_and(|case| time - case.end > SILENCE) {
            self.close(flow.source, ended);
        }
        if time - self.swept > ANSWER || self.cases.len() > MOST_CASES || self.requests.len() > MOST_REQUESTS {
            self.sweep(time, ended);
        }
        // A client draws its port from above those of services.
        let goes_down = flow.port.zip(flow.source_port).map(|(to, from)| to < from);
        if goes_down == Some(true) {
            self.requests.insert(key((flow.source, flow.source_port, flow.destination, flow.port)), time);
        }
        let Some(alarm) = flow.alarm.take() else {
            if self.cases.get_mut(flow.source).is_some_and(|case| {
                case.evidence += OF_QUIET;
                case.evidence <= 0.0
            }) {
                self.close(flow.source, ended);
            }
            return;
        };

        let was = |request: u64| self.requests.get(&request).is_some_and(|&last| (time - last).abs() <= ANSWER);
        let is_attacked = was(key((flow.destination, flow.source)));
        // Where a reply was written before its request, its sender has a case that is not its own.
        let has_only_replied = |case: &Case| !case.is_incident && case.targets.0.keys().eq([flow.source]);
        let is_mistaken =
            is_attacked && goes_down == Some(true) && self.cases.get(flow.destination).is_some_and(has_only_replied);
        let is_reply = match goes_down {
            Some(true) => is_attacked && !is_mistaken && !was(key((flow.source, flow.destination))),
            _ => is_attacked || was(key((flow.destination, flow.port, flow.source, flow.source_port))),
        };
        if is_reply {
            flow.turn();
        }
        self.requests.insert(key((flow.source, flow.destination)), time);
        if allowed.allows(&flow) {
            self.allowed += 1;
            return;
        }
        let replier = is_mistaken.then(|| self.cases.remove(flow.destination)).flatten();
        if !self.cases.contains_key(flow.source) {
            self.cases.insert(flow.source.into(), Case::new(time));
        }
        let case = self.cases.get_mut(flow.source).expect("the case was just added");
        case.add(&flow, &alarm, is_reply, model);
        if let Some(replier) = replier {
            case.absorb(flow.destination, replier);
            self.requests.remove(&key((flow.destination, flow.source)));
        }
    }

    /// The incidents that go on, if they are new or have doubled since they were last told of; or `all` that have grown.
    pub fn news(&mut self, all: bool) -> Vec<Incident> {
        let is_news = |case: &Case| case.is_incident && case.count > case.told && (all || case.count >= 2 * case.told);
        let told = self.cases.iter_mut().filter(|(_, case)| is_news(case)).map(|(source, case)| {
            case.told = case.count;
            Incident::new(source, case, true)
        });
        told.collect()
    }

    /// At the end of the input.
    pub fn finish(&mut self, ended: &mut Vec<Incident>) {
        Vec::from_iter(self.cases.keys().cloned()).iter().for_each(|source| self.close(source, ended));
    }

    /// What became of the alarms.
    pub fn account(&self) -> String {
        let open = |is_incident| self.cases.values().filter(move |case| case.is_incident == is_incident);
        let [grouped, strays] = [true, false].map(|is_incident| open(is_incident).map(|case| case.count).sum::<u64>());
        format!(
            "{}, with {}; {} too scattered for one, and {} allowed",
            names::count(self.incidents + open(true).count() as u64, "incident"),
            names::count(self.grouped + grouped, "alarm"),
            names::count(self.strays + strays, "alarm"),
            names::count(self.allowed, "alarm"),
        )
    }

    fn close(&mut self, source: &str, ended: &mut Vec<Incident>) {
        match self.cases.remove(source) {
            Some(case) if case.is_incident => {
                (self.incidents, self.grouped) = (self.incidents + 1, self.grouped + case.count);
                ended.push(Incident::new(source, &case, false));
            }
            stray => self.strays += stray.map_or(0, |case| case.count),
        }
    }

    fn sweep(&mut self, now: i64, ended: &mut Vec<Incident>) {
        let is_crowded = self.requests.len() > MOST_REQUESTS;
        self.requests.retain(|_, last| !is_crowded && (now - *last).abs() <= ANSWER);
        let mut all: Vec<_> =
            self.cases.iter().map(|(source, case)| (now - case.end <= SILENCE, case.weight, source)).collect();
        all.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let over = all.partition_point(|case| !case.0).max(if all.len() > MOST_CASES { all.len() / 2 } else { 0 });
        Vec::from_iter(all[..over].iter().map(|case| case.2.clone()))
            .iter()
            .for_each(|source| self.close(source, ended));
        self.swept = now;
    }
}
