//! A classifier's confusion matrix and detection curve.

use firesteel_config::training::Metric;

use super::{Assessed, Classification};
use crate::Result;
use crate::assess::{Alarm, Assessor, Mistakes, Odds, Probe, Softmax};
use crate::feed::Split;
use crate::outcome::{Confusion, Evaluation, Metrics, Tested};

/// One rank's rows of a split so far.
struct Tally {
    alarm: Option<Alarm>,
    confusion: Confusion,
    /// The loss, and the rows of known classes.
    sums: [f64; 2],
    softmax: Softmax,
}

impl Tally {
    fn new(alarm: Option<Alarm>, labels: usize) -> Self {
        Self { alarm, confusion: Confusion::new(labels), sums: [0.0; 2], softmax: Softmax::default() }
    }

    fn add(&mut self, label: u32, logits: &[f32]) -> &Softmax {
        self.softmax.set(logits);
        self.confusion.counts[label as usize * self.confusion.classes + self.softmax.decide(self.alarm.as_ref())] += 1;
        if let Some(&logit) = logits.get(label as usize) {
            self.sums = [self.sums[0] + self.softmax.cross_entropy(logit), self.sums[1] + 1.0];
        }
        &self.softmax
    }

    /// The mean loss and the confusion matrix of all ranks.
    fn sum(mut self, assessor: &mut Assessor) -> Result<(f64, Confusion)> {
        assessor.ring.all_reduce_f64(&mut self.sums)?;
        assessor.ring.all_reduce_u64(&mut self.confusion.counts)?;
        Ok((self.sums[0] / self.sums[1].max(1.0), self.confusion))
    }
}

impl Assessed for Classification {
    fn training_metrics(&self, correct: f64) -> Metrics {
        if self.of_anomalies { Metrics::new() } else { [("train_accuracy".into(), correct)].into() }
    }

    fn validate(&self, assessor: &mut Assessor) -> Result<(f64, Metrics)> {
        if self.of_anomalies {
            return reconstruction(assessor);
        }
        let mut tally = Tally::new(self.alarm.clone(), assessor.labels);
        assessor.walk(Split::Validation, |rows, row, logits| _ = tally.add(rows.labels[row], logits))?;
        let (loss, confusion) = tally.sum(assessor)?;
        let macro_f1 = confusion.macro_average(|score| score.f1);
        Ok((loss, [("val_accuracy".into(), confusion.accuracy()), ("val_macro_f1".into(), macro_f1)].into()))
    }

    fn merit(&self) -> Option<&'static str> {
        match self.best_metric {
            Metric::Accuracy => Some("val_accuracy"),
            Metric::MacroF1 => Some("val_macro_f1"),
            Metric::Loss => None,
        }
    }

    fn test(&self, assessor: &mut Assessor, probe: Probe) -> Result<Tested> {
        let mut tally = Tally::new(self.alarm.clone(), assessor.labels);
        let mut mistakes = Mistakes::new(assessor.batcher.encoder().columns());
        let mut odds = self.alarm.as_ref().map(|alarm| Odds::new(alarm.benign.clone()));
        let (importance, overlap) = assessor.test(self, probe, |rows, row, logits| {
            let (label, alarm) = (rows.labels[row], self.alarm.as_ref());
            let softmax = tally.add(label, logits);
            mistakes.add(rows, row, softmax, alarm);
            odds.iter_mut().for_each(|odds| odds.add(label, softmax));
        })?;
        let (loss, confusion) = tally.sum(assessor)?;
        let mut detection = None;
        if let Some((mut odds, alarm)) = odds.zip(self.alarm.as_ref()) {
            odds.sum(assessor.ring)?;
            detection = Some(odds.detection(alarm, &confusion));
        }
        let mistakes = mistakes.of_all(assessor.ring)?;
        Ok(Tested::Classes(Evaluation { loss, confusion, detection, importance, overlap, mistakes }))
    }
}

/// An autoencoder's mean absolute error on the validation rows, which is its loss there too.
fn reconstruction(assessor: &mut Assessor) -> Result<(f64, Metrics)> {
    let mut sum = [0.0];
    assessor.walk(Split::Validation, |_, _, logits| sum[0] += f64::from(logits[1]).exp())?;
    assessor.ring.all_reduce_f64(&mut sum)?;
    let error = sum[0] / assessor.shards.total(Split::Validation) as f64;
    Ok((error, [("val_error".into(), error)].into()))
}
