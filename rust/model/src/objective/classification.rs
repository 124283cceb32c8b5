//! One output for each class, trained by cross-entropy.

use firesteel_config::training::Metric;
use firesteel_kernels::{Isa, Verdict, ViewMut, cross_entropy, log_mean_softmax};

use super::{Loss, Objective};
use crate::{Alarm, Softmax};

#[derive(Clone, Debug)]
pub struct Classification {
    pub alarm: Option<Alarm>,
    pub best_metric: Metric,
    /// Whether the logits are an autoencoder's. Its second class then stands for every attack.
    pub of_anomalies: bool,
}

impl Classification {
    /// Predicts the likeliest class.
    pub const PLAIN: Self = Self { alarm: None, best_metric: Metric::Accuracy, of_anomalies: false };
    pub const OF_ANOMALIES: Self = Self { alarm: None, best_metric: Metric::Loss, of_anomalies: true };
}

impl Loss for Classification {
    fn refusal(&self, labels: &[u32], classes: usize) -> Option<String> {
        let label = labels.iter().find(|&&label| label as usize >= classes)?;
        Some(format!("a row has the label {label}, but there are only {classes} classes"))
    }

    fn gradient(
        &self,
        isa: Isa,
        classes: usize,
        targets: &[(u32, f32)],
        scale: f32,
        outputs: ViewMut,
        verdicts: &mut Vec<Verdict>,
    ) {
        cross_entropy(isa, classes, targets, scale, outputs, verdicts);
    }
}

impl Objective for Classification {
    /// The logarithms of the members' mean probabilities.
    fn merge(&self, isa: Isa, classes: usize, members: usize, outputs: ViewMut) {
        log_mean_softmax(isa, classes, members, outputs);
    }

    fn error(&self, outputs: &[f32], label: u32) -> f64 {
        let mut softmax = Softmax::default();
        softmax.set(outputs);
        f64::from(softmax.decide(self.alarm.as_ref()) != if self.of_anomalies { label.min(1) } else { label } as usize)
    }

    /// The class, the logits and the probabilities.
    fn answers(&self, outputs: &[f32], classes: usize) -> Vec<f64> {
        let (mut all, mut softmax) = (Vec::with_capacity(3 * outputs.len()), Softmax::default());
        for logits in outputs.chunks(classes) {
            softmax.set(logits);
            all.push(if softmax.is_finite() { softmax.decide(self.alarm.as_ref()) as f64 } else { f64::NAN });
            all.extend(logits.iter().map(|&logit| f64::from(logit)).chain(softmax.probabilities()));
        }
        all
    }

    /// The log-odds of an alarm where there is a benign class, and else those of the row's likeliest class.
    fn evidence(&self, outputs: &[f32], own: &[f32]) -> f64 {
        match &self.alarm {
            Some(alarm) => -log_odds(outputs, |class| alarm.benign.contains(class)),
            None => {
                let likeliest = (0..own.len()).max_by(|&a, &b| own[a].total_cmp(&own[b]));
                log_odds(outputs, |class| Some(class) == likeliest)
            }
        }
    }
}

/// Of the `chosen` classes together against all others together.
fn log_odds(logits: &[f32], chosen: impl Fn(usize) -> bool) -> f64 {
    // The largest logit of one side, and the logarithm of its sum in units of that.
    let side = |wanted: bool| {
        let own = || logits.iter().enumerate().filter(|(class, _)| chosen(*class) == wanted).map(|(_, &logit)| logit);
        let largest = own().fold(f32::NEG_INFINITY, f32::max);
        (largest, own().map(|logit| (logit - largest).exp()).sum::<f32>().ln())
    };
    let (these, others) = (side(true), side(false));
    f64::from(these.0 - others.0 - others.1 + these.1)
}
