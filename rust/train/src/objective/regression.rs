//! The scale of a regressor's labels, and its errors.

use firesteel_config::training::{Loss, Training};
use serde::Deserialize;

use super::{Assessed, Objective, Regression};
use crate::Result;
use crate::assess::{Assessor, Probe, evenly, gather};
use crate::feed::Split;
use crate::outcome::{Errors, Metrics, Residuals, Tested};

/// Test rows in the report's plots.
const PLOTTED_ROWS: u64 = 1000;

/// How the training labels are spread.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Target {
    pub mean: f64,
    /// Above 0.
    pub deviation: f64,
    pub quartiles: [f64; 3],
}

pub(super) fn scaled(
    training: &Training,
    Target { mean, deviation, quartiles: [low, median, high] }: Target,
) -> Regression {
    if training.loss != Some(Loss::Huber) {
        return Regression { center: mean, spread: deviation, delta: None };
    }
    // The wild labels that Huber's loss is chosen for would inflate a deviation, until the others looked all alike.
    let spread = if high > low { high - low } else { deviation };
    Regression { center: median, spread, delta: Some(training.huber_delta.map_or(1.0, |delta| delta / spread)) }
}

/// One rank's rows of a split so far.
#[derive(Default)]
struct Tally {
    rows: f64,
    /// Of the labels, with their squared distances from it, by Welford's method.
    mean: f64,
    scatter: f64,
    /// The loss, and the squared, the absolute and the signed error.
    sums: [f64; 4],
}

impl Tally {
    fn add(&mut self, objective: &Regression, label: u32, output: f32) {
        let (residual, label) = (objective.residual(output, label), f64::from(f32::from_bits(label)));
        let (error, step) = (residual * objective.spread, label - self.mean);
        self.rows += 1.0;
        self.mean += step / self.rows;
        self.scatter += step * (label - self.mean);
        let terms = [objective.loss(residual).0, error * error, error.abs(), error];
        self.sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }

    /// The mean loss and the errors of all ranks.
    fn sum(self, assessor: &mut Assessor) -> Result<(f64, Errors)> {
        let mut sums = [&[self.rows, self.rows * self.mean][..], &self.sums].concat();
        assessor.ring.all_reduce_f64(&mut sums)?;
        let rows = sums[0];
        let [mean, loss, squared, mae, bias] = [1, 2, 3, 4, 5].map(|at| sums[at] / rows);
        let mut scatter = [self.scatter + self.rows * (self.mean - mean).powi(2)];
        assessor.ring.all_reduce_f64(&mut scatter)?;
        // Labels that are all the same can still leave a trace of rounding.
        let deviation = Some((scatter[0] / rows).sqrt()).filter(|&found| found > 1e-12 * mean.abs()).unwrap_or(0.0);
        Ok((loss, Errors { rows: rows as u64, rmse: squared.sqrt(), mae, bias, deviation }))
    }
}

impl Assessed for Regression {
    fn validate(&self, assessor: &mut Assessor) -> Result<(f64, Metrics)> {
        let mut tally = Tally::default();
        assessor.walk(Split::Validation, |rows, row, outputs| tally.add(self, rows.labels[row], outputs[0]))?;
        let (loss, errors) = tally.sum(assessor)?;
        let figures = [("val_rmse", Some(errors.rmse)), ("val_mae", Some(errors.mae)), ("val_r2", errors.r2())];
        Ok((loss, figures.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()))
    }

    fn test(&self, assessor: &mut Assessor, probe: Probe) -> Result<Tested> {
        let (total, mut tally, mut points, mut worst) =
            (assessor.shards.total(Split::Test), Tally::default(), vec![], 0.0);
        let (importance, overlap) = assessor.test(self, probe, |rows, row, outputs| {
            let label = rows.labels[row];
            if evenly(tally.rows as u64, PLOTTED_ROWS, total) {
                let predicted = (self.center + self.spread * f64::from(outputs[0])) as f32;
                points.push(u64::from(label) << 32 | u64::from(predicted.to_bits()));
            }
            worst = self.error(outputs, label).max(worst);
            tally.add(self, label, outputs[0]);
        })?;
        let (_, errors) = tally.sum(assessor)?;
        let unpack = |both: u64| (f32::from_bits((both >> 32) as u32), f32::from_bits(both as u32));
        let points = gather(assessor.ring, &points)?.0.into_iter().map(unpack).collect();
        let worst = gather(assessor.ring, &[worst.to_bits()])?.0.into_iter().map(f64::from_bits).fold(0.0, f64::max);
        let worst_share = worst / (errors.rmse.powi(2) * errors.rows as f64).max(f64::MIN_POSITIVE);
        Ok(Tested::Numbers(Residuals { errors, points, worst_share, importance, overlap }))
    }
}
