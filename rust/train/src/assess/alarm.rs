//! The trade of detections against false alarms.

use firesteel_collective::Ring;
use firesteel_model::{Alarm, Benign, Softmax};

use crate::outcome::{Confusion, Detection, ratio};
use crate::{Error, Result};

/// The log-odds of an attack are counted in `BINS` bins from `-RANGE` to `RANGE`.
const BINS: usize = 5000;
const RANGE: f64 = 25.0;

/// Rows by their odds of being an attack: memory that does not grow with the rows, and sums over ranks.
pub(crate) struct Odds {
    benign: Benign,
    /// The least probability of each bin, ascending.
    edges: Vec<f64>,
    /// `[bin, (benign rows, attack rows)]`.
    counts: Vec<u64>,
}

impl Odds {
    pub fn new(benign: Benign) -> Self {
        let edge = |bin: usize| 1.0 / (1.0 + (RANGE - 2.0 * RANGE * bin as f64 / BINS as f64).exp());
        let edges = std::iter::once(0.0).chain((1..BINS).map(edge)).collect();
        Self { benign, edges, counts: vec![0; 2 * BINS] }
    }

    pub fn add(&mut self, label: u32, softmax: &Softmax) {
        let attack = softmax.attack(&self.benign);
        let bin = self.edges.partition_point(|&edge| edge <= attack).saturating_sub(1);
        self.counts[2 * bin + usize::from(!self.benign.contains(label as usize))] += 1;
    }

    pub fn sum(&mut self, ring: &mut Ring) -> Result<()> {
        Ok(ring.all_reduce_u64(&mut self.counts)?)
    }

    /// `(threshold, false alarms, detections)`, as the threshold falls to 0.
    fn sweep(&self) -> Vec<(f64, u64, u64)> {
        let (mut alarms, mut detections) = (0, 0);
        let bins = self.edges.iter().zip(self.counts.chunks(2)).rev();
        bins.map(|(&edge, rows)| {
            (alarms, detections) = (alarms + rows[0], detections + rows[1]);
            (edge, alarms, detections)
        })
        .collect()
    }

    pub fn threshold(&self, most: f64) -> Result<f64> {
        let sweep = self.sweep();
        let benign_rows = sweep[BINS - 1].1;
        if benign_rows == 0 {
            let text = "training.max_false_alarm_rate needs benign rows in the validation data, which has none";
            return Err(Error::Invalid(text.into()));
        }
        if most > 0.0 && most * (benign_rows as f64) < 10.0 {
            log::warn!(
                "{benign_rows} benign validation rows are too few to measure a false alarm rate of {most}: \
                 expect the test figure to differ"
            );
        }
        let allowed = sweep.iter().take_while(|(_, alarms, _)| ratio(*alarms, benign_rows) <= most).last();
        Ok(allowed.map_or_else(
            || {
                log::warn!("no threshold keeps false alarms within {most}, so this model never raises an alarm");
                1f64.next_up()
            },
            |(edge, ..)| *edge,
        ))
    }

    pub fn detection(&self, alarm: &Alarm, confusion: &Confusion) -> Detection {
        let sweep = self.sweep();
        let (_, benign_rows, attack_rows) = sweep[BINS - 1];
        let (mut curve, mut thresholds) = (Vec::new(), Vec::new());
        if benign_rows > 0 && attack_rows > 0 {
            curve.push((0.0, 0.0));
            thresholds.push(1.0);
            for &(edge, alarms, detections) in &sweep {
                let (point, last) =
                    ((ratio(alarms, benign_rows), ratio(detections, attack_rows)), curve[curve.len() - 1]);
                // False alarms are drawn on a logarithmic axis, so their steps are relative.
                if point.0 > last.0 * 1.05 || point.1 > last.1 + 0.005 || (edge == 0.0 && point != last) {
                    curve.push(point);
                    thresholds.push(edge);
                }
            }
        }
        let benign = self.benign.classes();
        let taken_for_benign = |truth| benign.iter().map(|&predicted| confusion.count(truth, predicted)).sum::<u64>();
        let quiet: u64 = benign.iter().copied().map(taken_for_benign).sum();
        let missed = (0..confusion.classes).map(taken_for_benign).sum::<u64>() - quiet;
        Detection {
            benign: self.benign.clone(),
            threshold: alarm.threshold,
            false_alarm_rate: (benign_rows > 0).then(|| ratio(benign_rows - quiet, benign_rows)),
            detection_rate: (attack_rows > 0).then(|| ratio(attack_rows - missed, attack_rows)),
            curve,
            thresholds,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{Purpose, Random};

    #[test]
    fn the_threshold_uses_the_false_alarms_allowed_and_no_more() {
        let mut random = Random::new(1, Purpose::Synthetic, &[]);
        let rows: Vec<[f32; 3]> = (0..5000).map(|_| [0.0; 3].map(|_| 3.0 * random.normal() as f32)).collect();
        let (mut odds, mut softmax) = (Odds::new(1.into()), Softmax::default());
        for logits in &rows {
            softmax.set(logits);
            odds.add(1, &softmax);
        }
        for most in [0.0, 0.01, 0.3, 1.0] {
            let alarm = Some(Alarm { benign: 1.into(), threshold: Some(odds.threshold(most).unwrap()) });
            let alarms = rows.iter().filter(|logits| {
                softmax.set(*logits);
                softmax.decide(alarm.as_ref()) != 1
            });
            let rate = alarms.count() as f64 / 5000.0;
            assert!(rate <= most && rate > most - 0.003, "{rate} for {most}");
        }
    }

    #[test]
    fn one_benign_class_taken_for_another_is_no_alarm() {
        let alarm = Alarm { benign: Benign::new([0, 2]).unwrap(), threshold: None };
        let (mut odds, mut softmax, mut confusion) =
            (Odds::new(alarm.benign.clone()), Softmax::default(), Confusion::new(3));
        for (truth, predicted) in [(0, 0), (0, 2), (2, 0), (2, 1), (1, 1), (1, 2)] {
            softmax.set(&[0, 1, 2].map(|class| f32::from(class == predicted)));
            odds.add(truth as u32, &softmax);
            confusion.counts[3 * truth + predicted] += 1;
        }
        let found = odds.detection(&alarm, &confusion);
        assert_eq!((found.false_alarm_rate, found.detection_rate), (Some(0.25), Some(0.5)));
    }

    #[test]
    fn a_threshold_needs_benign_rows() {
        assert!(Odds::new(0.into()).threshold(0.1).unwrap_err().to_string().contains("benign rows"));
    }
}
