//! Decides whose each alarm is, and when a case ends.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use firesteel_cells::hosts::SECOND;
use firesteel_cells::names;
use foldhash::HashMap;
use foldhash::quality::FixedState;
use serde::{Deserialize, Serialize};

use super::case::Case;
use super::{AllowList, Incident, Sighting};
use crate::Model;

/// A case ends when it has had no alarm for this long.
const SILENCE: i64 = 3600 * SECOND;

/// A reply comes within this time of its request.
const ANSWER: i64 = 120 * SECOND;

/// Clients draw their ports from here on.
const DRAWN_PORTS: u16 = 32768;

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
        // One row with a time far ahead must not put off every later search.
        if self.swept - time > SILENCE {
            self.swept = time;
        }
        if time - self.swept > ANSWER || self.cases.len() > MOST_CASES || self.requests.len() > MOST_REQUESTS {
            self.sweep(time, ended);
        }
        let goes_down = flow.goes_down() == Some(true);
        let is_reply = self.is_reply(&flow);
        if goes_down && !is_reply {
            self.requests.insert(key((flow.source, flow.source_port, flow.destination, flow.port)), time);
        }
        let Some(alarm) = flow.alarm.take() else {
            self.excuse(&flow, ended);
            // An alarming reply counts against the client, so a quiet one must count for it.
            if is_reply {
                flow.turn();
                self.excuse(&flow, ended);
            }
            return;
        };

        let is_mistaken = goes_down && self.is_mistaken(&flow);
        if is_reply {
            flow.turn();
        } else if goes_down {
            // This source is the client, so an earlier alarm of the other end claims no more of its flows.
            self.requests.remove(&key((flow.destination, flow.source)));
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

    fn was(&self, request: u64, time: i64) -> bool {
        self.requests.get(&request).is_some_and(|&last| (time - last).abs() <= ANSWER)
    }

    /// Whether the flow's destination has lately sent an alarming flow to its source.
    fn is_attacked(&self, flow: &Sighting) -> bool {
        flow.source != flow.destination && self.was(key((flow.destination, flow.source)), flow.time)
    }

    /// Where a reply was written before its request, its sender has a case that is not its own.
    fn is_mistaken(&self, request: &Sighting) -> bool {
        let has_only_replied =
            |case: &Case| !case.is_incident && !case.has_asked && case.targets.0.keys().eq([request.source]);
        self.is_attacked(request) && self.cases.get(request.destination).is_some_and(has_only_replied)
    }

    /// The case of `host`, if that is an incident and weighs more than any of `other`.
    fn leading(&self, host: &str, other: &str) -> Option<&Case> {
        let outweighs = |case: &Case| self.cases.get(other).is_none_or(|other| other.weight < case.weight);
        self.cases.get(host).filter(|case| case.is_incident && outweighs(case))
    }

    fn is_reply(&self, flow: &Sighting) -> bool {
        // In a slow scan, a reply that is written first follows no recent flow.
        let attack = self.leading(flow.destination, flow.source);
        let is_target = attack.is_some_and(|case| case.targets.0.contains_key(flow.source));
        if flow.goes_down() != Some(true) {
            let request = key((flow.destination, flow.port, flow.source, flow.source_port));
            return is_target || self.is_attacked(flow) || self.was(request, flow.time);
        }
        // This looks like a request, and a stray alarm of its target must not take the blame for it.
        let is_drawn = flow.port >= Some(DRAWN_PORTS);
        let may_be_reply = attack.is_some() || is_drawn && self.leading(flow.source, flow.destination).is_none();
        is_drawn && is_target || may_be_reply && self.is_attacked(flow) && !self.is_mistaken(flow)
    }

    fn excuse(&mut self, flow: &Sighting, ended: &mut Vec<Incident>) {
        if self.cases.get_mut(flow.source).is_some_and(|case| case.excuse(flow)) {
            self.close(flow.source, ended);
        }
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
