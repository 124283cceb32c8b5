//! From logits to a class.

use serde::{Deserialize, Serialize};

/// The classes that are no attack: at least one. A single one is stored as a number, and several as a list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Stored", into = "Stored")]
pub struct Benign(Vec<usize>);

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Stored {
    One(usize),
    Several(Vec<usize>),
}

impl Benign {
    /// Nothing without a class.
    pub fn new(classes: impl IntoIterator<Item = usize>) -> Option<Self> {
        let sorted: std::collections::BTreeSet<usize> = classes.into_iter().collect();
        (!sorted.is_empty()).then(|| Self(sorted.into_iter().collect()))
    }

    /// Ascending.
    pub fn classes(&self) -> &[usize] {
        &self.0
    }

    pub fn contains(&self, class: usize) -> bool {
        self.0.binary_search(&class).is_ok()
    }

    pub fn is_among(&self, classes: usize) -> bool {
        self.0.iter().all(|&class| class < classes)
    }
}

impl From<usize> for Benign {
    fn from(class: usize) -> Self {
        Self(vec![class])
    }
}

impl TryFrom<Stored> for Benign {
    type Error = &'static str;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        match stored {
            Stored::One(class) => Ok(class.into()),
            Stored::Several(classes) => Self::new(classes).ok_or("the list of benign classes is empty"),
        }
    }
}

impl From<Benign> for Stored {
    fn from(benign: Benign) -> Self {
        if let [class] = benign.0[..] { Self::One(class) } else { Self::Several(benign.0) }
    }
}

/// How a model with benign classes decides.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alarm {
    pub benign: Benign,
    /// If set, a row gets its likeliest attack class when [`Softmax::attack`] reaches it, and else its likeliest benign one.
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

    pub fn decide(&self, alarm: Option<&Alarm>) -> usize {
        match alarm {
            Some(Alarm { benign, threshold: Some(threshold) }) => {
                let is_quiet = self.attack(benign) < *threshold;
                self.likeliest(|class| benign.contains(class) == is_quiet)
            }
            _ => self.likeliest(|_| true),
        }
    }

    pub fn cross_entropy(&self, logit: f32) -> f64 {
        self.sum.ln() + f64::from(self.largest) - f64::from(logit)
    }

    /// The first of the largest, as `argmax` gives it.
    fn likeliest(&self, among: impl Fn(usize) -> bool) -> usize {
        let classes = (0..self.logits.len()).filter(|&class| among(class));
        classes.reduce(|best, class| if self.logits[class] > self.logits[best] { class } else { best }).unwrap_or(0)
    }

    /// One less the probabilities of the benign classes. A class that the model lacks has none.
    pub fn attack(&self, benign: &Benign) -> f64 {
        (self.sum - benign.0.iter().filter_map(|&class| self.terms.get(class)).sum::<f64>()) / self.sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn benign_classes_count_together_and_a_quiet_row_gets_the_likeliest_of_them() {
        let (mut softmax, benign) = (Softmax::default(), Benign::new([2, 0]).unwrap());
        softmax.set(&[0.25f32, 0.4, 0.3, 0.05].map(f32::ln));
        assert!((softmax.attack(&benign) - 0.45).abs() < 1e-6);
        let under = |threshold| softmax.decide(Some(&Alarm { benign: benign.clone(), threshold }));
        assert_eq!([Some(0.5), Some(0.4), None].map(under), [2, 1, 1]);
    }

    #[test]
    fn one_benign_class_is_stored_as_a_number() {
        for text in ["1", "[0,2]"] {
            assert_eq!(serde_json::to_string(&serde_json::from_str::<Benign>(text).unwrap()).unwrap(), text);
        }
        assert!(serde_json::from_str::<Benign>("[]").is_err());
    }
}
