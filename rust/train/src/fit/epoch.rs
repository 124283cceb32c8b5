//! The updates of one epoch.
//!
//! An epoch walks all rows of the shard in *steps*, each of which takes its share of them as *candidates*. Under uniform
//! sampling every candidate is trained on. Under sampling by loss only some are, so a step takes more of them. An update
//! is one step, or a *stride* of several where the first epoch screens its rows.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::checkpoint::Sums;
use super::clock::Recent;
use super::draw::Drawn;
use super::pace::Pace;
use super::{Event, Trainer};
use crate::engine::{Noise, Targets};
use crate::feed::{Order, Split, add_outliers, drop_words};
use crate::objective::Loss;
use crate::random::{Purpose, Random};
use crate::step::Join;
use crate::{Error, Result};

/// Updates between the small all-reduces that sum the loss. Only then can a checkpoint hold the figures of all ranks.
const SUM_UPDATES: u64 = 32;
/// The average of the weights reaches back over about this share of the updates so far.
const AVERAGED_SHARE: f64 = 0.1;
/// Longer strides would leave the first epoch too few updates to find the rare classes with.
const MOST_STRIDE: u64 = 8;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// One rank's figures since they were last summed up.
#[derive(Default)]
struct Own {
    sums: Sums,
    /// The candidates' new chances, as estimated from those that were drawn.
    chances: f64,
}

impl Trainer<'_, '_> {
    /// Takes the steps that are left of the epoch, or those that there is time for. Returns the last learning rate.
    pub(super) fn train_epoch(&mut self) -> Result<f64> {
        let (training, epoch, rank) = (self.run.training, self.position.history.len(), self.run.ring.rank());
        let mut summed_at = Instant::now();
        let pace = self.pace()?;
        let skip = pace.before(rank, self.position.step) as usize;
        let order = Order::new(self.run.shards, training.seed as u64, epoch, rank, skip)?;
        let (mut drawn, mut own, mut updates) = (Drawn::new(order), Own::default(), 0u64);
        loop {
            let stride = self.position.stride.max(1);
            let steps = self.position.step..pace.steps.min(self.position.step + stride);
            let middle = (steps.start + steps.end) as f64 / 2.0;
            let walked = (epoch as f64 + middle / pace.steps as f64) / self.recipe.epochs as f64;
            let done = walked.max(self.position.spent);
            let rate = self.position.plateau.rate(training.schedule(), self.recipe.learning_rate, done);
            self.accumulate(&pace, &steps, &mut drawn, &mut own)?;
            self.stepper.update(self.run.ring, rate as f32)?;
            if self.recipe.average_weights {
                let updates_so_far = walked * self.recipe.epochs as f64 * pace.steps as f64 / stride as f64;
                self.stepper.average((1.0 / (1.0 + AVERAGED_SHARE * updates_so_far)) as f32);
            }
            (self.position.step, updates) = (steps.end, updates + 1);

            let period = stride * if self.is_local() { self.position.local_steps } else { 1 };
            let meets = steps.end / period > steps.start / period;
            if meets {
                self.read_clock()?;
            }
            let ends = steps.end == pace.steps || self.is_out_of_time();
            let sums_up = ends || updates.is_multiple_of(SUM_UPDATES);
            if self.is_local() && (sums_up || meets) {
                // A checkpoint holds one rank's state, so where one may be saved all must have the same.
                self.stepper.join(self.run.ring, if sums_up { Join::State } else { Join::Weights })?;
            }
            if sums_up && self.sum_up(std::mem::take(&mut own), &mut drawn, &mut summed_at)? && !ends {
                self.save()?;
            }
            if ends {
                return Ok(rate);
            }
            if rank == 0 && self.told_at.elapsed() >= PROGRESS_INTERVAL {
                self.tell_progress(&pace, own.sums, summed_at)?;
            }
        }
    }

    /// The chances change as an epoch goes on, so one that is resumed keeps the number of steps that it began with.
    fn pace(&mut self) -> Result<Pace> {
        let (ring, rank_rows) = (&mut *self.run.ring, self.run.shards.rank_rows(Split::Train));
        let step_rows = self.recipe.batch_size * self.run.training.accumulation_steps;
        let Some(chances) = &self.chances else {
            return Ok(Pace::new(rank_rows, Pace::steps_for(rank_rows, step_rows)));
        };
        if self.position.step == 0 {
            let mut expected = vec![0; ring.size()];
            expected[ring.rank()] = chances.expected();
            ring.all_reduce_u64(&mut expected)?;
            self.position.steps = Pace::steps_for(&expected, step_rows);
        }
        Ok(Pace::new(rank_rows, self.position.steps))
    }

    /// Adds this rank's rows of these steps to the gradient and to `own`, a batch at a time.
    fn accumulate(&mut self, pace: &Pace, steps: &Range<u64>, drawn: &mut Drawn, own: &mut Own) -> Result<()> {
        let (rank, ranks, training) = (self.run.ring.rank(), self.run.ring.size(), self.run.training);
        let rows_of = |ranks: Range<usize>| ranks.map(|rank| pace.rows(rank, steps)).sum::<u64>();
        let own_rows = pace.rows(rank, steps) as usize;
        let scale = 1.0 / if self.is_local() { own_rows as f32 } else { rows_of(0..ranks) as f32 };
        let (seed, epoch) = (training.seed as u64, self.position.history.len() as u64);
        let key = Random::new(seed, Purpose::Dropout, &[epoch, steps.start]).bits();
        let at_a_time = self.recipe.batch_size.max(own_rows.div_ceil(training.accumulation_steps));
        for first in (0..own_rows).step_by(at_a_time) {
            self.run.ring.check()?;
            let noise = Noise { key, first_row: rows_of(0..rank) + first as u64 };
            let random = |purpose| Random::new(seed, purpose, &[epoch, steps.start, noise.first_row]);
            let candidates = at_a_time.min(own_rows - first);
            self.draw(candidates, random(Purpose::Sampling), drawn)?;
            let Drawn { rows, places, .. } = drawn;
            if let Some(text) = self.run.text {
                drop_words(rows, text.word_dropout_under(self.recipe.optimizer) as f32, noise);
            }
            if let Some(unknown) = self.run.unknown {
                let columns = self.run.batcher.encoder().columns();
                add_outliers(rows, columns, unknown as u32, candidates, random(Purpose::Outliers));
            }
            let (new_rows, rehearsal) = (rows.len(), self.run.rehearsal);
            rehearsal.inspect(|old| old.add_to(rows, candidates, random(Purpose::Rehearsal)));
            let distilled = rehearsal.and_then(|old| old.loss(self.run.objective));
            let objective = distilled.as_ref().map_or(self.run.objective as &dyn Loss, |loss| loss);
            let targets = Targets { objective, labels: &rows.labels, weights: &rows.weights, scale };
            let batch = self.run.batcher.batch(rows, 0..rows.len(), self.stepper.engine_encodes());
            let verdicts = self.stepper.accumulate(&batch, &targets, noise)?;

            let sums = &mut own.sums;
            sums.loss += targets.total_loss(&verdicts[..new_rows]);
            sums.rows += candidates as f64;
            sums.trained += places.len() as f64;
            sums.correct += candidates as f64;
            for ((verdict, &place), &label) in verdicts.iter().zip(&*places).zip(&rows.labels) {
                // A row stands for as many as were passed over for it.
                let weight = self.chances.as_ref().map_or(1.0, |chances| chances.weight(place));
                if !verdict.correct {
                    sums.correct -= f64::from(weight);
                }
                if let Some(chances) = &mut self.chances {
                    chances.observe(place, label, verdict.loss);
                    own.chances += f64::from(weight / chances.weight(place));
                }
            }
        }
        Ok(())
    }

    /// Adds every rank's recent figures to the epoch's. Returns whether rank 0's clock asks for a checkpoint.
    fn sum_up(&mut self, own: Own, drawn: &mut Drawn, summed_at: &mut Instant) -> Result<bool> {
        let due =
            self.run.ring.rank() == 0 && self.saved_at.elapsed().as_secs_f64() >= self.run.training.checkpoint_seconds;
        let mut recent = [own.sums.loss, own.sums.correct, own.sums.rows, own.sums.trained, own.chances, due.into()];
        self.run.ring.all_reduce_f64(&mut recent)?;
        let [loss, correct, rows, trained, chances, due] = recent;
        if !loss.is_finite() {
            return Err(Error::Diverged { step: self.stepper.state().steps });
        }
        let seconds = std::mem::replace(summed_at, Instant::now()).elapsed().as_secs_f64();
        let summed = Sums { loss, correct, rows, trained, seconds };
        self.recent = Some(Recent::after(self.recent, summed, chances, self.position.stride > 1));
        let sums = &mut self.position.sums;
        (sums.loss, sums.correct) = (sums.loss + loss, sums.correct + correct);
        (sums.rows, sums.trained, sums.seconds) = (sums.rows + rows, sums.trained + trained, sums.seconds + seconds);
        if self.may_screen() {
            // So that an update draws about a batch.
            self.position.stride = ((rows / chances) as u64).clamp(1, MOST_STRIDE);
            self.count_classes(drawn)?;
        }
        Ok(due > 0.0)
    }

    fn tell_progress(&mut self, pace: &Pace, own: Sums, summed_at: Instant) -> Result<()> {
        let (sums, ranks) = (self.position.sums, self.run.ring.size() as f64);
        let (done, unsummed) = (self.position.step as f64 / pace.steps as f64, summed_at.elapsed().as_secs_f64());
        if self.recent.is_none() {
            let [correct, rows, trained, chances] = [own.correct, own.rows, own.trained, own.rows].map(|n| n * ranks);
            let first = Sums { loss: 0.0, correct, rows, trained, seconds: unsummed };
            self.recent = Some(Recent::after(None, first, chances, self.position.stride > 1));
        }
        self.tell(&Event::Progress {
            epoch: self.position.history.len() + 1,
            epochs: self.recipe.epochs,
            done,
            loss: (sums.loss + own.loss) / (sums.rows + own.rows).max(1.0),
            rows_per_second: (sums.trained + own.trained * ranks) / (sums.seconds + unsummed),
            seconds_left: self.seconds_left(done),
        })
    }
}
