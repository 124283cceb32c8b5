//! Scores a model on labelled rows, with every rank taking its share.

mod alarm;
mod importance;
mod mistakes;
mod overlap;

pub(crate) use alarm::Odds;
use firesteel_collective::Ring;
pub use firesteel_model::{Alarm, Benign, Softmax};
pub(crate) use mistakes::Mistakes;

use crate::engine::Engine;
use crate::feed::{Batcher, Rows, Shards, Split};
use crate::objective::Objective;
use crate::outcome::{Importance, Overlap};
use crate::{Error, Result};

/// The most test rows that are looked up among the training rows.
const OVERLAP_ROWS: u64 = 250_000;

/// A rank's means of scoring. Every rank must make the same calls on it, and gets the same results.
pub struct Assessor<'a, 'b> {
    pub engine: &'a mut dyn Engine,
    pub batcher: &'a mut Batcher,
    pub shards: &'a mut Shards<'b>,
    pub ring: &'a mut Ring,
    /// The model's outputs.
    pub classes: usize,
    /// The classes that the model knows, and those that only validation or test rows have.
    pub labels: usize,
}

/// How a test measures permutation importance.
#[derive(Clone, Copy)]
pub struct Probe {
    pub rows: u64,
    pub seed: u64,
}

impl Assessor<'_, '_> {
    /// The lowest threshold at which at most `most` of the benign validation rows raise an alarm.
    pub fn threshold(&mut self, benign: Benign, most: f64) -> Result<f64> {
        let (mut odds, mut softmax) = (Odds::new(benign), Softmax::default());
        self.walk(Split::Validation, |rows, row, logits| {
            softmax.set(logits);
            odds.add(rows.labels[row], &softmax);
        })?;
        odds.sum(self.ring)?;
        odds.threshold(most)
    }

    /// Calls `each(rows, row, outputs)` on this rank's test rows, and measures what every objective reports.
    pub(crate) fn test(
        &mut self,
        objective: &dyn Objective,
        probe: Probe,
        mut each: impl FnMut(&Rows, usize, &[f32]),
    ) -> Result<(Option<Importance>, Option<Overlap>)> {
        let total = self.shards.total(Split::Test);
        let (mut sample, mut looked_up, mut number) = (Rows::default(), Vec::new(), 0);
        self.walk(Split::Test, |rows, row, outputs| {
            each(rows, row, outputs);
            if evenly(number, probe.rows, total) {
                sample.push(rows, row);
            }
            if evenly(number, OVERLAP_ROWS, total) {
                looked_up.push((rows.hash(row), objective.error(outputs, rows.labels[row])));
            }
            number += 1;
        })?;
        let importance = importance::measure(self, objective, &mut sample, probe.seed)?;
        Ok((importance, overlap::measure(self.shards, self.ring, &looked_up)?))
    }

    /// Calls `each(rows, row, outputs)` on this rank's rows, and checks that the ranks together have scored all.
    pub(crate) fn walk(&mut self, split: Split, mut each: impl FnMut(&Rows, usize, &[f32])) -> Result<()> {
        let (mut outputs, mut scored, mut wild) = (Vec::new(), 0, 0);
        for block in 0..self.shards.sizes(split).len() {
            self.ring.check()?;
            let rows = self.shards.block(split, block)?;
            self.batcher.logits(self.engine, &rows, self.classes, &mut outputs)?;
            for (row, outputs) in outputs.chunks(self.classes).enumerate() {
                scored += 1;
                wild += u64::from(!outputs.iter().all(|output| output.is_finite()));
                each(&rows, row, outputs);
            }
        }
        let mut counts = [scored, wild];
        self.ring.all_reduce_u64(&mut counts)?;
        let (name, staged) = (if split == Split::Test { "test" } else { "validation" }, self.shards.total(split));
        match counts {
            [scored, 0] if scored == staged => Ok(()),
            [scored, 0] => Err(Error::Storage(format!("only {scored} of {staged} {name} rows could be scored"))),
            [_, wild] => Err(Error::Invalid(format!(
                "the loss is NaN or infinite for {wild} {name} rows. Lower training.learning_rate, or scale the features"
            ))),
        }
    }
}

/// Whether the row of this `number` is picked, where `wanted` picks are spread over `total` rows.
pub(crate) fn evenly(number: u64, wanted: u64, total: u64) -> bool {
    wanted >= total || number * wanted % total < wanted
}

/// The values of all ranks, end to end, and where this rank's begin.
pub(crate) fn gather(ring: &mut Ring, own: &[u64]) -> Result<(Vec<u64>, usize)> {
    // A sum in which each rank fills only its own part gives every rank all the parts.
    let mut counts = vec![0; ring.size()];
    counts[ring.rank()] = own.len() as u64;
    ring.all_reduce_u64(&mut counts)?;
    let first = counts[..ring.rank()].iter().sum::<u64>() as usize;
    let mut all = vec![0; counts.iter().sum::<u64>() as usize];
    all[first..][..own.len()].copy_from_slice(own);
    ring.all_reduce_u64(&mut all)?;
    Ok((all, first))
}
