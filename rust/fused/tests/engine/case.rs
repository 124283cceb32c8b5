//! A model with a random batch.

use std::ops::Range;

use firesteel_fused::Options;
use firesteel_model::Pool;
use firesteel_model::engine::{Batch, Engine, Inputs, Noise, Targets};
use firesteel_model::network::{Layout, ModelSpec};
use firesteel_model::objective::Classification;
use firesteel_model::random::{Purpose, Random};

pub const MODELS: [&str; 5] = ["rnn", "gru", "lstm", "transformer", "mlp"];
pub const NOISE: Noise = Noise { key: 7, first_row: 0 };

#[derive(Debug)]
pub struct Tally {
    pub loss: f64,
    pub correct: u64,
}

#[derive(Clone)]
pub struct Case {
    pub spec: ModelSpec,
    pub layout: Layout,
    pub parameters: Vec<f32>,
    pub offsets: Vec<u32>,
    /// About half are zero.
    pub inputs: Vec<f32>,
    pub labels: Vec<u32>,
    pub weights: Vec<f32>,
}

/// No size is a multiple of a vector.
pub fn spec(model: &str, dropout: f32) -> ModelSpec {
    ModelSpec {
        model_type: model.into(),
        inputs: 19,
        classes: 5,
        hidden_size: 21,
        num_layers: 2,
        dropout,
        num_heads: 3,
        dim_feedforward: 35,
        bidirectional: false,
        members: if model == "mlp" { 3 } else { 1 },
        task: Default::default(),
    }
}

impl Case {
    /// Rows have from 1 to `longest` steps, if the model takes that many.
    pub fn new(spec: ModelSpec, rows: usize, longest: usize) -> Self {
        let layout = firesteel_torch::layout(&spec).unwrap();
        let longest = if spec.check_steps(longest).is_ok() { longest } else { 1 };
        let mut random = Random::new(1, Purpose::Synthetic, &[rows as u64]);
        // Gains of one and biases of zero would hide mistakes.
        let parameters = layout.initialise(2).iter().map(|value| value + 0.05 * random.normal() as f32).collect();
        let mut offsets = vec![0];
        for row in 0..rows {
            offsets.push(offsets[row] + if row == 1 { longest } else { 1 + random.below(longest) } as u32);
        }
        let inputs = (0..offsets[rows] as usize * spec.inputs).map(|_| random.normal() as f32 * random.below(2) as f32);
        let inputs = inputs.collect();
        let labels = (0..rows).map(|_| random.below(spec.classes) as u32).collect();
        let weights = (0..rows).map(|_| 0.5 + random.unit() as f32).collect();
        Self { spec, layout, parameters, offsets, inputs, labels, weights }
    }

    pub fn rows(&self, rows: Range<usize>) -> Self {
        let (first, end) = (self.offsets[rows.start], self.offsets[rows.end]);
        Self {
            offsets: self.offsets[rows.start..=rows.end].iter().map(|offset| offset - first).collect(),
            inputs: self.inputs[first as usize * self.spec.inputs..end as usize * self.spec.inputs].to_vec(),
            labels: self.labels[rows.clone()].to_vec(),
            weights: self.weights[rows].to_vec(),
            ..self.clone()
        }
    }

    pub fn batch(&self) -> Batch<'_> {
        Batch { offsets: &self.offsets, inputs: Inputs::Dense(&self.inputs) }
    }

    pub fn targets(&self) -> Targets<'_> {
        Targets { objective: &Classification::PLAIN, labels: &self.labels, weights: &self.weights, scale: 0.25 }
    }

    pub fn engine(&self, threads: usize, options: Options) -> Box<dyn Engine> {
        let mut engine = firesteel_fused::engine(&self.spec, Pool::new(threads), options).unwrap();
        engine.load(&self.parameters).unwrap();
        engine
    }

    pub fn backward(&self, engine: &mut dyn Engine, batch: &Batch) -> (Tally, Vec<f32>) {
        let mut gradients = vec![0.0; self.parameters.len()];
        let verdicts = engine.backward(batch, &self.targets(), NOISE, &mut gradients).unwrap();
        let correct = verdicts.iter().filter(|verdict| verdict.correct).count() as u64;
        (Tally { loss: self.targets().total_loss(&verdicts), correct }, gradients)
    }

    pub fn gradients(&self, threads: usize, options: Options) -> Vec<f32> {
        self.backward(self.engine(threads, options).as_mut(), &self.batch()).1
    }

    pub fn logits(&self, engine: &mut dyn Engine, batch: &Batch) -> Vec<f32> {
        let mut logits = vec![f32::NAN; batch.rows() * self.spec.classes];
        engine.logits(batch, &mut logits).unwrap();
        logits
    }

    /// Each tensor on its own, so that a small one cannot hide behind a large one.
    #[track_caller]
    pub fn assert_close(&self, ours: &[f32], expected: &[f32], bound: f64) {
        for tensor in self.layout.tensors() {
            let error = relative_error(&ours[tensor.range.clone()], &expected[tensor.range.clone()]);
            assert!(error <= bound, "{} of {:?} is off by {error}", tensor.name, self.spec);
        }
    }
}

pub fn relative_error(ours: &[f32], expected: &[f32]) -> f64 {
    let off: f64 = ours.iter().zip(expected).map(|(ours, expected)| f64::from(ours - expected).powi(2)).sum();
    (off / (expected.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() + 1e-30)).sqrt()
}
