//! What keeps an update from erasing the rest. A run keeps a sample of its rows. An update trains on those too, toward
//! the answers that the model had for them.

use firesteel_collective::Ring;
use firesteel_kernels::{Isa, Verdict, ViewMut, values_mut};

use super::{Batcher, Rows, Shards, Split};
use crate::Result;
use crate::assess::{Softmax, gather};
use crate::engine::{Engine, Inputs};
use crate::network::Task;
use crate::objective::Loss;
use crate::random::Random;

/// Of a sample.
const MOST_ROWS: usize = 16_384;
const MOST_VALUES: usize = 1 << 19;

/// Up to this many new rows, the old ones weigh as much together. Past it they weigh less, as the new know more.
const FEW_ROWS: f64 = 2000.0;

/// The rows of a new class may be all that an update is given, and say nothing of how common it is. Up to [`FEW_ROWS`],
/// they weigh at most this share of the old rows, or the class would take whatever it has in common with others.
const NEW_CLASS_SHARE: f64 = 0.05;

/// The label of an old row is this and its place.
const OLD: u32 = 1 << 30;

/// Half is drawn at random, and half gives each of the `classes` the same room. `earlier` is the sample of the model that
/// the run went on from, which keeps half of the room or more. Every rank must call it.
pub fn sample_for_rehearsal(shards: &mut Shards, ring: &mut Ring, classes: usize, earlier: &Rows) -> Result<Rows> {
    let parts = ring.size() * if earlier.is_empty() { 2 } else { 4 };
    let (mut room, mut own) = (vec![(MOST_ROWS / parts / classes, MOST_VALUES / parts / classes); classes], Vec::new());
    room.push((MOST_ROWS / parts, MOST_VALUES / parts));
    let mut is_sparse = [0];
    for block in 0..shards.sizes(Split::Train).len() {
        ring.check()?;
        let rows = shards.block(Split::Train, block)?;
        is_sparse[0] |= u64::from(rows.indices.is_some());
        for row in (0..rows.len()).filter(|&row| rows.weights[row] > 0.0) {
            let (span, class) = (rows.span(row), (rows.labels[row] as usize).min(classes - 1));
            let Some(at) = [classes, class].into_iter().find(|&at| room[at].0 > 0 && room[at].1 >= span.len()) else {
                continue;
            };
            room[at] = (room[at].0 - 1, room[at].1 - span.len());
            let index = |at: usize| rows.indices.as_ref().map_or(0, |indices| u64::from(indices[at]));
            own.push(span.len() as u64);
            own.extend(span.map(|at| index(at) << 32 | u64::from(rows.values[at].to_bits())));
        }
        // A block is a random sample, so these have met every class that is not vanishingly rare.
        if (block + 1) * rows.len() > 64 * MOST_ROWS {
            break;
        }
    }
    ring.all_reduce_u64(&mut is_sparse)?;
    let (all, mut sample) =
        (gather(ring, &own)?.0, Rows { indices: (is_sparse[0] > 0).then(Vec::new), ..Rows::default() });
    let mut rest = &all[..];
    while let Some(words) = rest.split_off_first().and_then(|&length| rest.split_off(..length as usize)) {
        sample.values.extend(words.iter().map(|&word| f32::from_bits(word as u32)));
        sample.indices.iter_mut().for_each(|indices| indices.extend(words.iter().map(|word| (word >> 32) as u32)));
        sample.starts.push(sample.values.len() as u32);
        sample.labels.push(0);
        sample.weights.push(1.0);
    }
    let shares = [(MOST_ROWS - sample.len(), earlier.len()), (MOST_VALUES - sample.values.len(), earlier.values.len())];
    let share = shares.map(|(room, wanted)| room as f64 / wanted.max(1) as f64).into_iter().fold(1.0, f64::min);
    let is_kept = |&row: &usize| ((row + 1) as f64 * share) as usize > (row as f64 * share) as usize;
    (0..earlier.len()).filter(is_kept).for_each(|row| sample.push(earlier, row));
    Ok(sample)
}

pub struct Rehearsal {
    rows: Rows,
    /// A classifier's `[rows, classes]`.
    probabilities: Vec<f32>,
    /// Of the old rows together, against the new ones.
    weight: f64,
    /// What the weight of a new row is multiplied by, for each class.
    factors: Vec<f32>,
}

impl Rehearsal {
    /// `outputs` is the old model's `[rows, classes]`, and the update has `new_rows`.
    pub fn new(mut rows: Rows, outputs: &[f32], task: Task, new_rows: u64) -> Self {
        let (mut probabilities, mut softmax) = (Vec::new(), Softmax::default());
        for (row, outputs) in outputs.chunks(outputs.len() / rows.len()).enumerate() {
            let is_finite = outputs.iter().all(|output| output.is_finite());
            rows.weights[row] = is_finite.into();
            rows.labels[row] = match task {
                Task::Regression if is_finite => outputs[0].to_bits(),
                Task::Classification => OLD + row as u32,
                _ => 0,
            };
            if task == Task::Classification {
                softmax.set(outputs);
                probabilities.extend(softmax.probabilities().map(|share| if is_finite { share as f32 } else { 0.0 }));
            }
        }
        Self { rows, probabilities, weight: (FEW_ROWS / new_rows as f64).sqrt().min(1.0), factors: Vec::new() }
    }

    /// Fits a classifier's rehearsal to a sample of the new rows. `old` is its model, which had `known` classes.
    pub fn adapt(
        &mut self,
        shards: &mut Shards,
        batcher: &mut Batcher,
        old: &mut dyn Engine,
        known: usize,
    ) -> Result<()> {
        if self.probabilities.is_empty() || shards.sizes(Split::Train).is_empty() {
            return Ok(());
        }
        let (block, mut new) = (shards.block(Split::Train, 0)?, Rows::default());
        (0..block.len().min(FEW_ROWS as usize)).for_each(|row| new.push(&block, row));
        let most = NEW_CLASS_SHARE / self.weight.powi(2) * new.len() as f64;
        let factor = |class: usize| {
            let rows = new.labels.iter().filter(|&&label| label as usize == class).count();
            if class < known { 1.0 } else { (most / rows as f64).min(1.0) as f32 }
        };
        self.factors = (0..self.classes()).map(factor).collect();
        if self.rows.indices.is_some() { Ok(()) } else { self.yield_to_corrections(&new, batcher, old, known) }
    }

    /// Whether the new rows are so few that their validation rows cannot show what an epoch has forgotten.
    pub(crate) fn has_few_new_rows(&self) -> bool {
        self.weight == 1.0
    }

    fn classes(&self) -> usize {
        self.probabilities.len() / self.rows.len()
    }

    /// A new row that the old model puts in the wrong one of its classes is a correction. The old rows of that class
    /// that are most like it would hold the mistake in place, so as many as a new row stands for are not rehearsed.
    fn yield_to_corrections(
        &mut self,
        new: &Rows,
        batcher: &mut Batcher,
        old: &mut dyn Engine,
        known: usize,
    ) -> Result<()> {
        let (classes, mut logits) = (self.classes(), Vec::new());
        batcher.logits(old, new, classes, &mut logits)?;
        let likeliest = |all: &[f32]| (0..classes).max_by(|&a, &b| all[a].total_cmp(&all[b])).unwrap_or(0);
        let answers: Vec<_> = self.probabilities.chunks(classes).map(likeliest).collect();
        let (ours, theirs) = (last_steps(batcher, &self.rows), last_steps(batcher, new));
        for ((inputs, &label), answer) in theirs.iter().zip(&new.labels).zip(logits.chunks(classes).map(likeliest)) {
            if label as usize == answer || label as usize >= known {
                continue;
            }
            let distance = |row: usize| ours[row].iter().zip(inputs).map(|(a, b)| (a - b) * (a - b)).sum::<f32>();
            let mut near: Vec<_> =
                (0..ours.len()).filter(|&row| answers[row] == answer).map(|row| (distance(row), row)).collect();
            near.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
            let count = ours.len().div_ceil(new.len()).min(near.len() / 2);
            near[..count].iter().for_each(|&(_, row)| self.rows.weights[row] = 0.0);
        }
        Ok(())
    }

    /// Appends old rows to a batch that stands for `candidates` new ones.
    pub(crate) fn add_to(&self, batch: &mut Rows, candidates: usize, mut random: Random) {
        for (weight, &label) in batch.weights.iter_mut().zip(&batch.labels) {
            *weight *= self.factors.get(label as usize).unwrap_or(&1.0);
        }
        let count = (4.0 * self.weight * batch.len() as f64).ceil() as usize;
        for _ in 0..count {
            batch.push(&self.rows, random.below(self.rows.len()));
            *batch.weights.last_mut().expect("a row was just pushed") *=
                (self.weight * candidates as f64 / count as f64) as f32;
        }
    }

    /// The loss for such batches, where it is not `own`.
    pub(crate) fn loss<'a>(&'a self, own: &'a dyn Loss) -> Option<impl Loss + 'a> {
        (!self.probabilities.is_empty()).then_some(Distilled(own, &self.probabilities))
    }
}

/// The encoded inputs of each dense row's last step.
fn last_steps(batcher: &mut Batcher, rows: &Rows) -> Vec<Vec<f32>> {
    let width = batcher.encoder().width();
    let of_row = |row: usize| match batcher.batch(rows, row..row + 1, false).inputs {
        Inputs::Dense(steps) => steps[steps.len() - width..].to_vec(),
        _ => Vec::new(),
    };
    (0..rows.len()).map(of_row).collect()
}

/// Cross-entropy, in which an old row's target is its probabilities.
struct Distilled<'a>(&'a dyn Loss, &'a [f32]);

impl Loss for Distilled<'_> {
    fn refusal(&self, labels: &[u32], classes: usize) -> Option<String> {
        self.0.refusal(&labels[..labels.partition_point(|&label| label < OLD)], classes)
    }

    fn gradient(
        &self,
        isa: Isa,
        classes: usize,
        targets: &[(u32, f32)],
        scale: f32,
        mut outputs: ViewMut,
        verdicts: &mut Vec<Verdict>,
    ) {
        let plain: Vec<_> =
            targets.iter().map(|&(label, weight)| (if label < OLD { label } else { 0 }, weight)).collect();
        self.0.gradient(isa, classes, &plain, scale, outputs.reborrow(), verdicts);
        for (row, &(label, weight)) in targets.iter().enumerate().filter(|(_, target)| target.0 >= OLD) {
            let (slopes, wanted) =
                (values_mut(outputs.row(row)), &self.1[(label - OLD) as usize * classes..][..classes]);
            slopes[0] += weight * scale;
            slopes.iter_mut().zip(wanted).for_each(|(slope, wanted)| *slope -= weight * scale * wanted);
        }
    }
}
