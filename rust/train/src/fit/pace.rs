//! Which rows go into which step. Each rank spreads its rows evenly over an epoch's steps, so that no step is a small,
//! noisy remainder. A rank with too few rows has empty batches.

use std::ops::Range;

pub(super) struct Pace {
    rank_rows: Vec<u64>,
    pub steps: u64,
}

impl Pace {
    /// `steps` is from 1 to the rows of the largest shard.
    pub fn new(rank_rows: &[u64], steps: u64) -> Self {
        Self { rank_rows: rank_rows.to_vec(), steps }
    }

    /// The rank with the most rows to train on sets the number of steps.
    pub fn steps_for(rank_rows: &[u64], step_rows: usize) -> u64 {
        rank_rows.iter().copied().max().unwrap_or(0).div_ceil(step_rows as u64)
    }

    /// The rows that `rank` takes before `step`. Rounding up keeps the largest shard in every step.
    pub fn before(&self, rank: usize, step: u64) -> u64 {
        (u128::from(self.rank_rows[rank]) * u128::from(step)).div_ceil(self.steps.into()) as u64
    }

    pub fn rows(&self, rank: usize, steps: &Range<u64>) -> u64 {
        self.before(rank, steps.end) - self.before(rank, steps.start)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_step_has_rows_and_every_row_a_step() {
        for rank_rows in [vec![1], vec![0, 1, 1000], vec![256, 257], vec![5, 0], vec![1000; 3]] {
            let pace = Pace::new(&rank_rows, Pace::steps_for(&rank_rows, 128));
            for (rank, &rows) in rank_rows.iter().enumerate() {
                assert_eq!((0..pace.steps).map(|step| pace.rows(rank, &(step..step + 1))).sum::<u64>(), rows);
                assert!((0..pace.steps).all(|step| pace.rows(rank, &(step..step + 1)) <= 128));
            }
            assert!(
                (0..pace.steps).all(|step| (0..rank_rows.len()).any(|rank| pace.rows(rank, &(step..step + 1)) > 0))
            );
        }
    }
}
