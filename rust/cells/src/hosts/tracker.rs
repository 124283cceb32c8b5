//! Remembers what each host, pair and service did lately, and gives a flow its features.
//!
//! A *pair* is a source with a destination, and a *service* is a pair with a port. Time is cut into periods as long as a
//! horizon. A count is that of the current period, with as much of the last one as the horizon still covers.

use lru::LruCache;
use serde::{Deserialize, Serialize};

use super::Flow;
use super::flow::{SECOND, joined};
use crate::{Error, Result, names};

pub(super) const HORIZONS: [(i64, &str); 3] = [(10 * SECOND, "10s"), (60 * SECOND, "1m"), (600 * SECOND, "10m")];

/// The longest gap that is told.
pub(super) const MEMORY: i64 = 3600 * SECOND;

/// No flow has an effect on one that is later by more than this.
pub(super) const REACH: i64 = MEMORY + SECOND;

/// A flow the other way within this time is an answer.
const ANSWER: i64 = 60 * SECOND;

/// The times of a service that its regularity is measured on, and the fewest that will do.
const BEATS: usize = 8;
const LEAST_BEATS: usize = 4;

/// After so many rows in a row from before its memory, an entry takes its own time for the wrong one.
const STRAYS: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
enum Measure {
    Flows,
    Bytes,
    NewPeers,
    NewPorts,
    Unanswered,
}

/// Each with its horizon.
const COUNTS: [(Measure, usize); 11] = [
    (Measure::Flows, 0),
    (Measure::Flows, 1),
    (Measure::Flows, 2),
    (Measure::Bytes, 1),
    (Measure::NewPorts, 1),
    (Measure::NewPorts, 2),
    (Measure::Unanswered, 1),
    (Measure::Unanswered, 2),
    (Measure::NewPeers, 1),
    (Measure::NewPeers, 2),
    (Measure::Bytes, 2),
];

/// Which of [`COUNTS`] are features. A host's bytes over a long horizon drift too much to be judged.
const OF_HOST: [usize; 10] = [0, 1, 2, 3, 8, 9, 4, 5, 6, 7];
const OF_PAIR: [usize; 9] = [0, 1, 2, 3, 10, 4, 5, 6, 7];
const OF_TIMING: [&str; 3] = ["pair_gap_seconds", "service_gap_seconds", "service_regularity"];

/// The features of a flow.
pub const WIDTH: usize = 2 * OF_HOST.len() + OF_PAIR.len() + OF_TIMING.len();

pub fn feature_names() -> Vec<String> {
    let parties = [("source", &OF_HOST[..]), ("destination", &OF_HOST[..]), ("pair", &OF_PAIR[..])];
    let name = |party: &str, (measure, horizon): (Measure, usize)| {
        let measure = ["flows", "bytes", "new_peers", "new_ports", "unanswered"][measure as usize];
        format!("{party}_{measure}_{}", HORIZONS[horizon].1)
    };
    let counts = parties.into_iter().flat_map(|(party, own)| own.iter().map(move |&at| name(party, COUNTS[at])));
    counts.chain(OF_TIMING.map(String::from)).collect()
}

type Values = [f32; COUNTS.len()];

/// Of the current periods, and of those before.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Counts(Values, Values);

/// The time of its latest flow, the strays since, and what is kept.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Entry<T>(i64, u8, T);

impl<T: Default> Entry<T> {
    /// Moves to `time`, unless that is earlier. Gives the time that it was at.
    fn advance(&mut self, time: i64) -> i64 {
        self.1 = if time < self.0 - MEMORY { self.1 + 1 } else { 0 };
        if self.1 == STRAYS {
            *self = Self(time, 0, T::default());
        }
        let before = self.0;
        self.0 = before.max(time);
        before
    }
}

impl Entry<Counts> {
    fn add(&mut self, time: i64, more: &Values) -> Values {
        let (before, now) = (self.advance(time), self.0);
        let Counts(current, last) = &mut self.2;
        let periods = HORIZONS.map(|(length, _)| {
            (now.div_euclid(length) - before.div_euclid(length), 1.0 - now.rem_euclid(length) as f32 / length as f32)
        });
        std::array::from_fn(|at| {
            let (passed, covered) = periods[COUNTS[at].1];
            if passed > 0 {
                (last[at], current[at]) = (if passed == 1 { current[at] } else { 0.0 }, 0.0);
            }
            current[at] += more[at];
            // A host's ordinary flows would else be blamed for its scan.
            let is_beside = more[at] == 0.0 && matches!(COUNTS[at].0, Measure::NewPeers | Measure::NewPorts);
            if is_beside { 0.0 } else { rounded(current[at] + covered * last[at]) }
        })
    }
}

/// `round` is a call into libm, where the processor may be any x86-64. From 2^23 on, every `f32` is whole.
fn rounded(count: f32) -> f32 {
    if count < 8_388_608.0 { (count + 0.5) as i32 as f32 } else { count }
}

/// At most `MOST` entries, without those that were used longest ago. Whether one is lost thus depends only on the flows
/// since its last use, and not on where a sweep began.
#[derive(Clone, Debug)]
struct Table<T, const MOST: usize>(LruCache<u64, Entry<T>>);

impl<T: Default, const MOST: usize> Table<T, MOST> {
    fn entry(&mut self, key: u64, time: i64, forgotten: &mut u64) -> &mut Entry<T> {
        let is_over = |entry: &Entry<T>| entry.0 < time - REACH - HORIZONS[2].0;
        let is_full = self.0.len() >= MOST && !self.0.contains(&key);
        for must_go in [is_full, false] {
            let Some(is_over) = self.0.peek_lru().map(|(_, oldest)| is_over(oldest)) else { break };
            if must_go || is_over {
                *forgotten += u64::from(!is_over);
                self.0.pop_lru();
            }
        }
        self.0.get_or_insert_mut(key, || Entry(time - MEMORY, 0, T::default()))
    }
}

impl<T, const MOST: usize> Default for Table<T, MOST> {
    fn default() -> Self {
        Self(LruCache::unbounded())
    }
}

impl<T: PartialEq, const MOST: usize> PartialEq for Table<T, MOST> {
    fn eq(&self, other: &Self) -> bool {
        self.0.iter().eq(other.0.iter())
    }
}

/// The oldest first.
impl<T: Serialize, const MOST: usize> Serialize for Table<T, MOST> {
    fn serialize<S: serde::Serializer>(&self, out: S) -> std::result::Result<S::Ok, S::Error> {
        out.collect_seq(self.0.iter().rev())
    }
}

impl<'a, T: Deserialize<'a>, const MOST: usize> Deserialize<'a> for Table<T, MOST> {
    fn deserialize<D: serde::Deserializer<'a>>(from: D) -> std::result::Result<Self, D::Error> {
        let mut table = Self::default();
        Vec::deserialize(from)?.into_iter().for_each(|(key, entry)| drop(table.0.put(key, entry)));
        Ok(table)
    }
}

/// It takes up to about 150 MB.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tracker {
    sources: Table<Counts, { 1 << 17 }>,
    destinations: Table<Counts, { 1 << 17 }>,
    pairs: Table<Counts, { 1 << 18 }>,
    /// The latest times, ascending, that came a second or more after a flow of the service.
    services: Table<Vec<i64>, { 1 << 19 }>,
    /// Rows that came after a later one of their source.
    late: u64,
    forgotten: u64,
}

impl Tracker {
    const VERSION: u8 = 1;

    /// In the order of [`feature_names`]. The flow itself counts. One that is late counts as if it had come with the
    /// latest flow of the host or pair.
    pub fn observe(&mut self, flow: &Flow) -> [f32; WIDTH] {
        let Flow { time, source, destination, port, bytes, is_answered } = *flow;
        let gap = |before: i64| (time - before).clamp(0, MEMORY);
        let is_answer = |other_way: &Entry<Counts>| (time - other_way.0).abs() < ANSWER;
        let is_answered = is_answered || self.pairs.0.peek(&joined(destination, source)).is_some_and(is_answer);

        let key = joined(source, destination);
        let service = self.services.entry(joined(key, port.into()), time, &mut self.forgotten);
        let (service_gap, now) = (gap(service.advance(time)), service.0);
        let beats = &mut service.2;
        beats.retain(|&beat| now - beat < MEMORY);
        if service_gap >= SECOND && now == time {
            beats.drain(..beats.len().saturating_sub(BEATS - 1));
            beats.push(time);
        }
        let regularity = regularity(beats);

        let pair = self.pairs.entry(key, time, &mut self.forgotten);
        let pair_gap = gap(pair.0);
        let more = COUNTS.map(|(measure, horizon)| match measure {
            Measure::Flows => 1.0,
            Measure::Bytes => bytes,
            Measure::NewPeers => f32::from(pair_gap > HORIZONS[horizon].0),
            Measure::NewPorts => f32::from(service_gap > HORIZONS[horizon].0),
            Measure::Unanswered => f32::from(!is_answered),
        });
        let of_pair = pair.add(time, &more);
        let sender = self.sources.entry(source, time, &mut self.forgotten);
        self.late += u64::from(time < sender.0);
        let of_source = sender.add(time, &more);
        let of_destination = self.destinations.entry(destination, time, &mut self.forgotten).add(time, &more);

        let seconds = |gap: i64| (gap / 1000) as f32 / 1000.0;
        let mut all = [0.0; WIDTH];
        let parts: [&[f32]; 4] = [
            &OF_HOST.map(|at| of_source[at]),
            &OF_HOST.map(|at| of_destination[at]),
            &OF_PAIR.map(|at| of_pair[at]),
            &[seconds(pair_gap), seconds(service_gap), regularity],
        ];
        parts.iter().fold(0, |at, part| {
            all[at..at + part.len()].copy_from_slice(part);
            at + part.len()
        });
        all
    }

    /// Warnings, where the features may have differed from those of the whole truth.
    pub fn notices(&self) -> Vec<String> {
        let late = format!(
            "{} came after a later row of the same source, and counted in the order of arrival. To have host features \
             in the order of time, score a file.",
            names::count(self.late, "row")
        );
        let forgotten = format!(
            "{} were forgotten within the hour, since too many others had come. Their host features began anew.",
            names::count(self.forgotten, "host or service record")
        );
        [(self.late, late), (self.forgotten, forgotten)].into_iter().filter(|(n, _)| *n > 0).map(|it| it.1).collect()
    }

    /// As a stream stores it: its version, and JSON.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = vec![Self::VERSION];
        serde_json::to_writer(&mut bytes, self).expect("a tracker has only numbers");
        bytes
    }

    /// No bytes give a new one.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let refuse = |why: &str| Error(format!("the stored state of the host features {why}"));
        match bytes {
            [] => Ok(Self::default()),
            [Self::VERSION, json @ ..] => {
                serde_json::from_slice(json).map_err(|_| refuse("is damaged: start with a new checkpoint folder"))
            }
            _ => Err(refuse("is of a later release of Firesteel: use that release")),
        }
    }
}

/// 1 where the gaps are all equal, and 0 where they stray by their own mean or are too few.
fn regularity(beats: &[i64]) -> f32 {
    let [first, .., last] = *beats else { return 0.0 };
    if beats.len() < LEAST_BEATS {
        return 0.0;
    }
    let mean = (last - first) / (beats.len() as i64 - 1);
    let strayed: i64 = beats.windows(2).map(|two| (two[1] - two[0] - mean).abs()).sum();
    (1.0 - strayed as f32 / (last - first).max(1) as f32).max(0.0)
}
