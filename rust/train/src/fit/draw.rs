//! Which candidates are trained on.
//!
//! A row that has not been seen has no chance yet. Once most rows are easy, a lean recipe *screens* these: a forward pass
//! gives each its loss and so its chance, and only those that are then drawn go backward.

use firesteel_kernels::{Isa, Matrix, values_mut, width_of};

use super::Trainer;
use crate::Result;
use crate::feed::{Order, Rows};
use crate::objective::Objective;
use crate::random::Random;

/// Rows whose losses one thread works out at a time.
const LOSS_ROWS: usize = 128;

/// An epoch's walk, and the batch that was last drawn from it.
pub(super) struct Drawn {
    order: Order,
    pub rows: Rows,
    /// Of each row in the shard.
    pub places: Vec<usize>,
    /// This rank's candidates of each class since they were last counted.
    class_rows: Vec<u64>,
    outputs: Vec<f32>,
}

impl Drawn {
    pub fn new(order: Order) -> Self {
        Self { order, rows: Rows::default(), places: Vec::new(), class_rows: Vec::new(), outputs: Vec::new() }
    }
}

impl Trainer<'_, '_> {
    pub(super) fn may_screen(&self) -> bool {
        self.recipe.lean && self.chances.is_some() && self.position.history.is_empty()
    }

    /// Walks the next `candidates`, and leaves in `drawn` those to train on, each weighing one over its chance.
    pub(super) fn draw(&mut self, candidates: usize, random: Random, drawn: &mut Drawn) -> Result<()> {
        let (may_screen, Drawn { order, rows, places, class_rows, outputs }) = (self.may_screen(), drawn);
        let Some(chances) = &mut self.chances else {
            return order.take(self.run.shards, candidates, |_| true, rows, places);
        };
        order.take(self.run.shards, candidates, chances.draw(random.clone()), rows, places)?;
        if may_screen {
            class_rows.resize(self.run.labels, 0);
            rows.labels.iter().for_each(|&label| class_rows[label as usize] += 1);
        }
        if self.position.stride > 1 {
            let classes = self.run.identity.model.classes;
            self.run.batcher.logits(self.stepper.live_engine()?, rows, classes, outputs)?;
            let (objective, mut losses): (&dyn Objective, _) = (self.run.objective, vec![0.0; rows.len()]);
            let pieces = outputs.chunks(LOSS_ROWS * classes).zip(rows.labels.chunks(LOSS_ROWS));
            let (mut work, isa): (Vec<_>, _) = (pieces.zip(losses.chunks_mut(LOSS_ROWS)).collect(), Isa::best());
            self.stepper.pool().for_each(&mut work, |((outputs, labels), losses)| {
                write_losses(objective, isa, outputs, labels, losses);
            });
            for ((&place, &label), loss) in places.iter().zip(&rows.labels).zip(losses) {
                chances.observe(place, label, loss);
            }
            let mut is_drawn = chances.draw(random);
            let kept: Vec<usize> = (0..places.len()).filter(|&row| is_drawn(places[row])).collect();
            rows.keep(&kept);
            *places = kept.iter().map(|&row| places[row]).collect();
        }
        rows.weights.iter_mut().zip(&*places).for_each(|(weight, &place)| *weight *= chances.weight(place));
        Ok(())
    }

    /// Adds up what all ranks have counted, which tells the rare classes.
    pub(super) fn count_classes(&mut self, drawn: &mut Drawn) -> Result<()> {
        let mut counted = std::mem::take(&mut drawn.class_rows);
        counted.resize(self.run.identity.model.classes, 0);
        self.run.ring.all_reduce_u64(&mut counted)?;
        counted.iter_mut().zip(&self.position.class_rows).for_each(|(rows, before)| *rows += before);
        self.chances.iter_mut().for_each(|chances| chances.protect(&counted));
        self.position.class_rows = counted;
        Ok(())
    }
}

/// `outputs` is `[rows, classes]`.
fn write_losses(objective: &dyn Objective, isa: Isa, outputs: &[f32], labels: &[u32], losses: &mut [f32]) {
    let (classes, mut matrix, mut verdicts) = (outputs.len() / labels.len(), Matrix::default(), Vec::new());
    let mut padded = matrix.shaped(labels.len(), width_of(classes));
    for (row, outputs) in outputs.chunks(classes).enumerate() {
        values_mut(padded.row(row))[..classes].copy_from_slice(outputs);
    }
    let targets: Vec<_> = labels.iter().map(|&label| (label, 1.0)).collect();
    objective.gradient(isa, classes, &targets, 1.0, padded, &mut verdicts);
    losses.iter_mut().zip(verdicts).for_each(|(loss, verdict)| *loss = verdict.loss);
}
