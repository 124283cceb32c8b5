//! Makes an anomaly model of any network. It learns to give a row back from a blurred copy, and a row that it cannot
//! give back is unlike those of training.
//!
//! To everything else it is a classifier of `benign` and `anomaly`, whose odds are the row's mean absolute error. Squares
//! would let one odd value, which benign rows often have, outweigh many.

use std::ops::Range;

use firesteel_kernels::{Isa, Verdict, ViewMut, values_mut};

use crate::encoder::Encoder;
use crate::engine::{Batch, Engine, Inputs, Noise, Targets};
use crate::objective::Loss;
use crate::random::{Purpose, Random};
use crate::{Error, Result};

/// In deviations, how far a category lies from the others.
const CATEGORY: f32 = 3.0;

/// The deviation of the noise in training.
const BLUR: f32 = 0.5;

/// Past this error a row pulls ever less, so that a few attacks among the training rows are not learnt.
const BEND: f64 = 1.0;

/// It keeps the logarithm finite.
pub const LEAST_ERROR: f32 = 1e-9;

/// What each of the encoder's outputs is multiplied by.
pub fn factors(encoder: &Encoder) -> Vec<f32> {
    encoder.description().outputs().iter().map(|&(_, is_flag)| if is_flag { CATEGORY } else { 1.0 }).collect()
}

pub struct Autoencoder {
    network: Box<dyn Engine>,
    factors: Vec<f32>,
    /// The raw column of each input, and how many there are.
    columns: (Vec<usize>, usize),
    /// `[steps, inputs]`.
    inputs: Vec<f32>,
    /// `[rows, inputs]`: each row's last step, and the network's version of it or its errors.
    wanted: Vec<f32>,
    errors: Vec<f32>,
}

impl Autoencoder {
    /// The `network` takes the outputs of the `encoder`, and has as many of its own.
    pub fn new(network: Box<dyn Engine>, encoder: &Encoder) -> Self {
        let columns = (encoder.description().outputs().iter().map(|output| output.0).collect(), encoder.columns());
        Self { network, factors: factors(encoder), columns, inputs: Vec::new(), wanted: Vec::new(), errors: Vec::new() }
    }

    fn take(&mut self, batch: &Batch) -> Result<()> {
        let Inputs::Dense(encoded) = batch.inputs else {
            return Err(Error::Invalid("training.task=anomaly needs columns or dense vectors, and not text".into()));
        };
        let width = self.factors.len();
        self.inputs.clear();
        for step in encoded.chunks(width) {
            self.inputs.extend(step.iter().zip(&self.factors).map(|(value, factor)| value * factor));
        }
        self.wanted.clear();
        for &end in &batch.offsets[1..] {
            self.wanted.extend_from_slice(&self.inputs[(end as usize - 1) * width..][..width]);
        }
        Ok(())
    }

    /// For each row, each input's share of the mean absolute error.
    fn errors(&mut self, batch: &Batch) -> Result<std::slice::Chunks<'_, f32>> {
        self.take(batch)?;
        self.errors.resize(self.wanted.len(), 0.0);
        self.network.logits(&Batch { inputs: Inputs::Dense(&self.inputs), ..*batch }, &mut self.errors)?;
        let share = (self.factors.len() as f32).recip();
        self.errors.iter_mut().zip(&self.wanted).for_each(|(own, wanted)| *own = (*own - wanted).abs() * share);
        Ok(self.errors.chunks(self.factors.len()))
    }
}

impl Engine for Autoencoder {
    fn name(&self) -> &'static str {
        self.network.name()
    }

    fn live(&self, max_steps: usize) -> Vec<Range<usize>> {
        self.network.live(max_steps)
    }

    fn load(&mut self, parameters: &[f32]) -> Result<()> {
        self.network.load(parameters)
    }

    fn load_live(&mut self, parameters: &[f32], max_steps: usize) -> Result<()> {
        self.network.load_live(parameters, max_steps)
    }

    fn backward(
        &mut self,
        batch: &Batch,
        given: &Targets,
        noise: Noise,
        gradients: &mut [f32],
    ) -> Result<Vec<Verdict>> {
        self.take(batch)?;
        let width = self.factors.len();
        for (ends, row) in batch.offsets.windows(2).zip(noise.first_row..) {
            let mut random = Random::new(noise.key, Purpose::Blur, &[row]);
            for value in &mut self.inputs[ends[0] as usize * width..ends[1] as usize * width] {
                // The sum of eight bytes is near enough to normal.
                let sum: u32 = random.bits().to_le_bytes().into_iter().map(u32::from).sum();
                *value += (sum as f32 - 1020.0) * (BLUR / 209.0);
            }
        }
        let (labels, objective) = (Vec::from_iter(0..batch.rows() as u32), Reconstruction(&self.wanted));
        let targets = Targets { objective: &objective, labels: &labels, ..*given };
        self.network.backward(&Batch { inputs: Inputs::Dense(&self.inputs), ..*batch }, &targets, noise, gradients)
    }

    fn logits(&mut self, batch: &Batch, logits: &mut [f32]) -> Result<()> {
        for (errors, logits) in self.errors(batch)?.zip(logits.chunks_mut(2)) {
            logits.copy_from_slice(&[0.0, (errors.iter().sum::<f32>() + LEAST_ERROR).ln()]);
        }
        Ok(())
    }

    /// How far the log-odds would fall without the column's own error.
    fn contributions(&mut self, batch: &Batch) -> Result<Option<Vec<f64>>> {
        let (of_input, columns) = self.columns.clone();
        let mut all = vec![0.0; batch.rows() * columns];
        for (errors, own) in self.errors(batch)?.zip(all.chunks_mut(columns)) {
            errors.iter().zip(&of_input).for_each(|(&error, &column)| own[column] += f64::from(error));
            let whole = own.iter().sum::<f64>() + f64::from(LEAST_ERROR);
            own.iter_mut().for_each(|error| *error = -(-*error / whole).ln_1p());
        }
        Ok(Some(all))
    }
}

/// `[rows, inputs]`. A label is a row's place there.
struct Reconstruction<'a>(&'a [f32]);

impl Loss for Reconstruction<'_> {
    fn refusal(&self, _labels: &[u32], _classes: usize) -> Option<String> {
        None
    }

    fn gradient(
        &self,
        _isa: Isa,
        width: usize,
        targets: &[(u32, f32)],
        scale: f32,
        mut outputs: ViewMut,
        verdicts: &mut Vec<Verdict>,
    ) {
        for (row, &(place, weight)) in targets.iter().enumerate() {
            let (row, padding) = values_mut(outputs.row(row)).split_at_mut(width);
            row.iter_mut().zip(&self.0[place as usize * width..]).for_each(|(output, wanted)| *output -= wanted);
            let error = f64::from(row.iter().map(|miss| miss * miss).sum::<f32>()) / width as f64;
            let slope = 2.0 * weight * scale / (width as f64 * (1.0 + error / BEND)) as f32;
            row.iter_mut().for_each(|miss| *miss *= slope);
            padding.fill(0.0);
            verdicts.push(Verdict { loss: (BEND * (error / BEND).ln_1p()) as f32, correct: true });
        }
    }
}
