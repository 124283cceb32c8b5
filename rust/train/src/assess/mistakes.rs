//! The test rows on which a classifier is most surely wrong: false alarms and misses, or without a benign class any.

use firesteel_collective::Ring;

use super::{Alarm, Softmax, gather};
use crate::Result;
use crate::feed::Rows;
use crate::outcome::Mistake;

/// Of each kind.
const KEPT: usize = 5;
const MOST_COLUMNS: usize = 512;

pub(crate) struct Mistakes {
    columns: usize,
    /// False alarms and the others, the surest first.
    kinds: [Vec<Mistake>; 2],
}

impl Mistakes {
    pub fn new(columns: usize) -> Self {
        Self { columns, kinds: Default::default() }
    }

    pub fn add(&mut self, rows: &Rows, row: usize, softmax: &Softmax, alarm: Option<&Alarm>) {
        let (truth, predicted) = (rows.labels[row] as usize, softmax.decide(alarm));
        let is_quiet = |class| alarm.is_some_and(|alarm| alarm.benign.contains(class));
        let is_wrong = if alarm.is_some() { is_quiet(truth) != is_quiet(predicted) } else { truth != predicted };
        if is_wrong && rows.indices.is_none() && self.columns <= MOST_COLUMNS {
            let own = || softmax.probabilities().nth(predicted).unwrap_or(0.0);
            let score = alarm.map_or_else(own, |alarm| softmax.attack(&alarm.benign));
            let raw = rows.values[rows.span(row).end - self.columns..][..self.columns].into();
            let (is_false_alarm, is_miss) = (is_quiet(truth), is_quiet(predicted));
            self.keep(Mistake { truth, predicted, score, is_false_alarm, is_miss, raw, values: Vec::new() });
        }
    }

    /// Of rows with one class and one score, one is enough.
    fn keep(&mut self, mistake: Mistake) {
        let sureness = |one: &Mistake| if one.is_miss { -one.score } else { one.score };
        let own = &mut self.kinds[usize::from(!mistake.is_false_alarm)];
        let at = own.partition_point(|other| sureness(other) >= sureness(&mistake));
        if at < KEPT && !own.iter().any(|other| (other.truth, other.score) == (mistake.truth, mistake.score)) {
            own.insert(at, mistake);
            own.truncate(KEPT);
        }
    }

    /// Every rank must call it.
    pub fn of_all(mut self, ring: &mut Ring) -> Result<Vec<Mistake>> {
        let mut own = Vec::new();
        for Mistake { truth, predicted, score, is_false_alarm, is_miss, raw, .. } in
            std::mem::take(&mut self.kinds).concat()
        {
            own.extend([truth as u64, predicted as u64, score.to_bits(), is_false_alarm.into(), is_miss.into()]);
            own.extend(raw.iter().map(|value| u64::from(value.to_bits())));
        }
        for words in gather(ring, &own)?.0.chunks(5 + self.columns) {
            self.keep(Mistake {
                truth: words[0] as usize,
                predicted: words[1] as usize,
                score: f64::from_bits(words[2]),
                is_false_alarm: words[3] == 1,
                is_miss: words[4] == 1,
                raw: words[5..].iter().map(|&bits| f32::from_bits(bits as u32)).collect(),
                values: Vec::new(),
            });
        }
        Ok(self.kinds.concat())
    }
}
