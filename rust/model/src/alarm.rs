//! From logits to a class.

use serde::{Deserialize, Serialize};

/// How a model with a benign class decides.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub benign: usize,
    /// If set, a row gets its likeliest attack class when `1 - P(benign)` reaches it, and else the benign class.
    pub threshold: Option<f64>,
}

/// One row's class probabilities.
#[derive(Default)]
pub struct Softmax {
    logits: Vec<f32>,
    /// `exp(logit - largest)`, and their sum.
    terms: Vec<f64>,
    sum: f64,
    largest: f32,
}

impl Softmax {
    pub fn set(&mut self, logits: &[f32]) {
        self.largest = logits.iter().copied().fold(f32::NEG_INFINITY, f32::max);
        self.logits.clear();
        self.logits.extend_from_slice(logits);
        self.terms.clear();
        self.terms.extend(logits.iter().map(|logit| f64::from((logit - self.largest).exp())));
        self.sum = self.terms.iter().sum();
    }

    pub fn is_finite(&self) -> bool {
        self.logits.iter().all(|logit| logit.is_finite())
    }

    pub fn probabilities(&self) -> impl Iterator<Item = f64> {
        self.terms.iter().map(|term| term / self.sum)
    }

    pub fn decide(&self, alarm: Option<Alarm>) -> usize {
        match alarm {
            Some(Alarm { benign, threshold: Some(threshold) }) if self.attack(benign) < threshold => benign,
            Some(Alarm { benign, threshold: Some(_) }) => self.likeliest(Some(benign)),
            _ => self.likeliest(None),
        }
    }

    pub fn cross_entropy(&self, logit: f32) -> f64 {
        self.sum.ln() + f64::from(self.largest) - f64::from(logit)
    }

    /// The first of the largest, as `argmax` gives it.
    fn likeliest(&self, except: Option<usize>) -> usize {
        let classes = (0..self.logits.len()).filter(|&class| Some(class) != except);
        classes.reduce(|best, class| if self.logits[class] > self.logits[best] { class } else { best }).unwrap_or(0)
    }

    /// `1 - P(benign)`.
    pub fn attack(&self, benign: usize) -> f64 {
        (self.sum - self.terms[benign]) / self.sum
    }
}
