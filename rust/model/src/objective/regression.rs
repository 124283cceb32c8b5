//! One output, trained by squared or Huber loss.
//!
//! Training works on *scaled* labels, `(label - center) / spread`. The scale then goes into the heads' weights, so a
//! stored model and every export give the user's units.

use firesteel_kernels::{Isa, Verdict, ViewMut, values, values_mut};
use serde::Deserialize;

use super::{Loss, Objective};
use crate::network::Layout;

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Regression {
    pub center: f64,
    pub spread: f64,
    /// Huber's, for scaled labels. Without it the loss is the squared error.
    pub delta: Option<f64>,
}

impl Regression {
    /// Squared loss, on labels as they are.
    pub const PLAIN: Self = Self { center: 0.0, spread: 1.0, delta: None };

    /// The scaled output less the scaled label.
    pub fn residual(&self, output: f32, label: u32) -> f64 {
        f64::from(output) - (f64::from(f32::from_bits(label)) - self.center) / self.spread
    }

    /// The loss and its slope, as PyTorch's `mse_loss` and `huber_loss` have them.
    pub fn loss(&self, residual: f64) -> (f64, f64) {
        let Some(delta) = self.delta else { return (residual * residual, 2.0 * residual) };
        let slope = residual.clamp(-delta, delta);
        (slope * (residual - slope / 2.0), slope)
    }
}

impl Loss for Regression {
    fn refusal(&self, labels: &[u32], _classes: usize) -> Option<String> {
        let label = labels.iter().map(|&label| f32::from_bits(label)).find(|label| !label.is_finite())?;
        Some(format!("a row has the label {label}, and regression needs finite numbers"))
    }

    fn gradient(
        &self,
        _isa: Isa,
        _classes: usize,
        targets: &[(u32, f32)],
        scale: f32,
        mut outputs: ViewMut,
        verdicts: &mut Vec<Verdict>,
    ) {
        for (row, &(label, weight)) in targets.iter().enumerate() {
            let row = values_mut(outputs.row(row));
            let (loss, slope) = self.loss(self.residual(row[0], label));
            row.fill(0.0);
            row[0] = slope as f32 * weight * scale;
            verdicts.push(Verdict { loss: loss as f32, correct: false });
        }
    }
}

impl Objective for Regression {
    /// The members' mean.
    fn merge(&self, _isa: Isa, classes: usize, members: usize, mut outputs: ViewMut) {
        let rows = outputs.view().height() / members;
        for (row, at) in (0..rows).flat_map(|row| (0..classes).map(move |at| (row, at))) {
            let shares =
                (0..members).map(|member| values(outputs.view().row(member * rows + row))[at] / members as f32);
            values_mut(outputs.row(row))[at] = shares.sum();
        }
    }

    fn import(&self, layout: &Layout, parameters: &mut [f32]) {
        rescale(layout, parameters, self.spread.recip(), -self.center / self.spread);
    }

    fn export(&self, layout: &Layout, parameters: &mut [f32]) {
        rescale(layout, parameters, self.spread, self.center);
    }

    fn error(&self, outputs: &[f32], label: u32) -> f64 {
        (self.residual(outputs[0], label) * self.spread).powi(2)
    }

    fn error_figure(&self, mean: f64) -> f64 {
        mean.sqrt()
    }

    fn answers(&self, outputs: &[f32], _classes: usize) -> Vec<f64> {
        let answer = |&output: &f32| if output.is_finite() { self.evidence(&[output], &[]) } else { f64::NAN };
        outputs.iter().map(answer).collect()
    }

    /// The prediction itself.
    fn evidence(&self, outputs: &[f32], _own: &[f32]) -> f64 {
        self.center + self.spread * f64::from(outputs[0])
    }
}

/// Makes every head give `factor * output + shift`.
fn rescale(layout: &Layout, parameters: &mut [f32], factor: f64, shift: f64) {
    for [weights, bias] in layout.heads() {
        for (range, shift) in [(weights, 0.0), (bias, shift)] {
            parameters[range].iter_mut().for_each(|value| *value = (f64::from(*value) * factor + shift) as f32);
        }
    }
}
