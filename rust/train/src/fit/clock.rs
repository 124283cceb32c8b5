//! How long a run has to go, and `training.time_limit`.
//!
//! Under a limit the schedule goes by the rows walked or by the time used, whichever is further on. So the rate has fallen
//! to its end when the time is up, and a limit that leaves room changes nothing.

use std::time::Instant;

use super::checkpoint::Sums;
use super::{Run, Trainer};
use crate::Result;
use crate::feed::Split;

/// What scoring a row costs, where training on it costs 1.
const SCORING: f64 = 0.3;
/// What is left of earlier figures, when new ones are summed up.
const MEMORY: f64 = 0.7;
/// A run whose time was up before it began still trains for this many seconds.
const LEAST_SECONDS: f64 = 0.5;

/// Sums over the last updates, in which the older fade.
#[derive(Clone, Copy, Default)]
pub(super) struct Recent {
    seconds: f64,
    /// In rows trained on.
    work: f64,
    rows: f64,
    wrong: f64,
    chances: f64,
}

impl Recent {
    pub fn after(earlier: Option<Self>, sums: Sums, chances: f64, screened: bool) -> Self {
        let earlier = earlier.unwrap_or_default();
        Self {
            seconds: MEMORY * earlier.seconds + sums.seconds,
            work: MEMORY * earlier.work + sums.trained + if screened { SCORING * sums.rows } else { 0.0 },
            rows: MEMORY * earlier.rows + sums.rows,
            wrong: MEMORY * earlier.wrong + sums.rows - sums.correct,
            chances: MEMORY * earlier.chances + chances,
        }
    }
}

/// The time that training may take.
pub(super) struct Limit {
    began: Instant,
    seconds: f64,
    /// The share of the schedule that lay behind a resumed run then.
    done_before: f64,
}

impl Trainer<'_, '_> {
    /// Every rank must call it. It leaves time for the last validation and for the test.
    pub(super) fn start_clock(&mut self) -> Result<()> {
        let Some(deadline) = self.run.deadline else { return Ok(()) };
        let closing = self.closing_seconds()?;
        let (began, position) = (Instant::now(), &self.position);
        let seconds = deadline.saturating_duration_since(began).as_secs_f64() - closing;
        if seconds < LEAST_SECONDS {
            log::warn!(
                "reading and testing leave no time for training, so the job will be late: raise training.time_limit"
            );
        }
        let walked = position.history.len() as f64 / self.recipe.epochs.max(1) as f64;
        self.limit =
            Some(Limit { began, seconds: seconds.max(LEAST_SECONDS), done_before: walked.max(position.spent) });
        Ok(())
    }

    /// Goes by how long one block takes to read, and to score.
    fn closing_seconds(&mut self) -> Result<f64> {
        let Run { training, batcher, shards, ring, identity, .. } = &mut self.run;
        if shards.sizes(Split::Validation).is_empty() {
            return Ok(0.0);
        }
        let (engine, began) = (self.stepper.engine(false)?, Instant::now());
        let block = shards.block(Split::Validation, 0)?;
        block.labels.iter().enumerate().for_each(|(row, _)| _ = std::hint::black_box(block.hash(row)));
        let reading = began.elapsed().as_secs_f64();
        batcher.logits(engine, &block, identity.model.classes, &mut Vec::new())?;
        let scoring = began.elapsed().as_secs_f64() - reading;

        let [trained, checked, tested] =
            [Split::Train, Split::Validation, Split::Test].map(|split| shards.total(split) as f64);
        let validations = 1 + u8::from(self.recipe.average_weights) + u8::from(training.false_alarm_budget().is_some());
        let shuffled_columns = if block.indices.is_some() { 0 } else { batcher.encoder().columns().min(512) };
        let probed = tested.min(training.importance_rows as f64) * shuffled_columns as f64;
        // The test reads the training rows once more, to find its rows' twins.
        let seconds = scoring * (checked * f64::from(validations) + tested + probed) + reading * (trained + tested);
        Ok(seconds / (block.len().max(1) * ring.size()) as f64)
    }

    /// Every rank must call it, and all then go by rank 0's clock.
    pub(super) fn read_clock(&mut self) -> Result<()> {
        let Some(Limit { began, seconds, done_before }) = self.limit else { return Ok(()) };
        let mut used = [if self.run.ring.rank() == 0 { began.elapsed().as_secs_f64() / seconds } else { 0.0 }];
        self.run.ring.all_reduce_f64(&mut used)?;
        self.position.spent = if used[0] < 1.0 { done_before + (1.0 - done_before) * used[0] } else { 1.0 };
        Ok(())
    }

    pub(super) fn is_out_of_time(&self) -> bool {
        self.position.spent >= 1.0
    }

    /// `done` is the share that has been walked of the epoch in hand.
    pub(super) fn seconds_left(&self, done: f64) -> f64 {
        let Some(recent) = self.recent.filter(|recent| recent.work > 0.0) else { return 0.0 };
        let epochs = self.recipe.epochs.saturating_sub(self.position.history.len()) as f64;
        // An epoch's work for each row: of the epoch in hand, and of a later one.
        let (now, later) = self.chances.as_ref().map_or((1.0, 1.0), |chances| {
            let chance = recent.chances / recent.rows;
            // Most of the errors that the first epoch makes will be gone in the next.
            let lasting = if self.position.history.is_empty() { 0.25 + 0.5 * done } else { 1.0 };
            let later = chance.min(chances.settled(lasting * recent.wrong.max(0.0) / recent.rows));
            match (self.position.history.is_empty(), self.may_screen()) {
                (true, true) => ((SCORING + later).min(1.0), later),
                (true, false) => (1.0, later),
                (false, _) => (chance, later),
            }
        });
        let [rows, checked] = [Split::Train, Split::Validation].map(|split| self.run.shards.total(split) as f64);
        let validation = SCORING * checked * if self.recipe.average_weights { 2.0 } else { 1.0 };
        let work = rows * (now * (1.0 - done) + later * (epochs - 1.0)) + validation * epochs;
        let seconds = if epochs == 0.0 || self.is_out_of_time() { 0.0 } else { work * recent.seconds / recent.work };
        let allowed = self.limit.as_ref().map(|limit| (limit.seconds - limit.began.elapsed().as_secs_f64()).max(0.0));
        allowed.map_or(seconds, |allowed| seconds.min(allowed))
    }
}
