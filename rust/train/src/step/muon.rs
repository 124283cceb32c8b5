//! Muon (Jordan et al., 2024): a matrix moves along its Nesterov momentum, made nearly orthogonal. With
//! [`Effort::FULL`] this is `torch.optim.Muon` with `adjust_lr_fn="match_rms_adamw"`, whose steps are as large as AdamW's at the same rate.
//!
//! The momentum lies in `State::first_moment`. Threads take the matrices one by one. Ranks either all do every matrix,
//! or each do some and sum the results, which costs a second all-reduce. Both ways give the same bits, so the first
//! steps try each, and the quicker one is kept.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use firesteel_collective::{Ring, Wire};
use firesteel_kernels::{Isa, NewtonSchulz};

use super::optimizer::{Optimizer, Update, carve};
use super::pointwise::vectorised;
use super::{Pool, State, agree};
use crate::Result;

/// How exactly Muon works. Its cost grows with the rounds, and with the square or the cube of a block's rows.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    momentum: f32,
    rounds: &'static [[f32; 3]],
    pub(super) block_rows: usize,
}

impl Effort {
    /// PyTorch's. Blocks of this size learn as well as whole matrices.
    pub const FULL: Self = Self { momentum: 0.95, rounds: &[[3.4445, -4.775, 2.0315]; 5], block_rows: 128 };

    /// For layers of `width` units. Each round is the quintic nearest to 1 on the range that the round before it leaves,
    /// as in Polar Express (Amsel et al., 2025). Three take singular values from 0.005..1 to 0.49..1.51.
    pub fn lean(width: usize) -> Self {
        let rounds = &[[8.14003, -23.03675, 16.39668], [3.886205, -2.843153, 0.533313], [3.1736, -2.336622, 0.477825]];
        Self { momentum: 0.9, rounds, block_rows: if width <= 128 { 64 } else { 128 } }
    }
}

/// Steps that try the two ways of using the ranks in turn.
const TRIALS: usize = 8;

pub(super) struct Muon {
    isa: Isa,
    effort: Effort,
    /// Of each matrix, ascending.
    ranges: Vec<Range<usize>>,
    columns: Vec<usize>,
    /// One for each thread.
    buffers: Vec<NewtonSchulz>,
    /// The seconds of each trial so far. The even ones share the matrices out.
    trials: Vec<f64>,
    /// Whether the ranks share the matrices out, once that is decided.
    shared: Option<bool>,
}

struct Matrix<'a> {
    columns: usize,
    weights: &'a mut [f32],
    /// The gradient, which becomes the direction of the step.
    direction: &'a mut [f32],
    momentum: &'a mut [f32],
    is_own: bool,
}

impl Muon {
    /// Takes each matrix's range and columns.
    pub fn new(matrices: &[(Range<usize>, usize)], isa: Isa, effort: Effort) -> Self {
        let (ranges, columns) = matrices.iter().cloned().unzip();
        Self { isa, effort, ranges, columns, buffers: Vec::new(), trials: Vec::new(), shared: None }
    }

    pub fn ranges(&self) -> &[Range<usize>] {
        &self.ranges
    }

    fn shares_out(&mut self, ring: &mut Ring) -> Result<bool> {
        if self.shared.is_none() {
            if ring.size() == 1 {
                self.shared = Some(false);
            } else if self.trials.is_empty() && !agree(ring, crc32fast::hash(self.isa.name().as_bytes()).into())? {
                // Instruction sets may round differently, so a matrix must then be done in one place only.
                self.shared = Some(true);
            } else if self.trials.len() == TRIALS {
                ring.all_reduce_f64(&mut self.trials)?;
                let least = |first: usize| self.trials[first..].iter().step_by(2).copied().fold(f64::MAX, f64::min);
                self.shared = Some(least(0) < least(1));
            }
        }
        Ok(self.shared.unwrap_or(self.trials.len().is_multiple_of(2)))
    }
}

impl Optimizer for Muon {
    fn update(
        &mut self,
        update: Update,
        state: &mut State,
        gradients: &mut [f32],
        pool: &Pool,
        ring: &mut Ring,
    ) -> Result<()> {
        let (shared, started) = (self.shares_out(ring)?, Instant::now());
        let mut matrices = matrices(&self.ranges, &self.columns, state, gradients);
        if shared {
            let mut loads = vec![0; ring.size()];
            for matrix in &mut matrices {
                let rank = (0..ring.size()).min_by_key(|&rank| loads[rank]).unwrap_or(0);
                loads[rank] += matrix.cost();
                matrix.is_own = rank == ring.rank();
            }
        }
        self.buffers.resize_with(pool.threads(), NewtonSchulz::default);
        let queue = Mutex::new(matrices.into_iter());
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        pool.for_each(&mut self.buffers, |buffers| {
            while let Some(mut matrix) = next() {
                matrix.look_ahead(update.clip, self.effort.momentum);
                if matrix.is_own {
                    buffers.run(self.isa, self.effort.rounds, matrix.columns, matrix.direction);
                } else {
                    matrix.direction.fill(0.0);
                }
                if !shared {
                    matrix.descend(update);
                }
            }
        });
        drop(queue);
        if shared {
            ring.all_reduce(gradients, &self.ranges, Wire::F32)?;
            let mut matrices = self::matrices(&self.ranges, &self.columns, state, gradients);
            pool.for_each(&mut matrices, |matrix| matrix.descend(update));
        }
        if self.shared.is_none() {
            self.trials.push(started.elapsed().as_secs_f64());
        }
        Ok(())
    }
}

/// The dearest first, so that the threads end together.
fn matrices<'a>(
    ranges: &[Range<usize>],
    columns: &[usize],
    state: &'a mut State,
    gradients: &'a mut [f32],
) -> Vec<Matrix<'a>> {
    let mut all: Vec<_> = carve(&mut state.parameters, ranges)
        .zip(carve(gradients, ranges))
        .zip(carve(&mut state.first_moment, ranges).zip(columns))
        .map(|((weights, direction), (momentum, &columns))| Matrix {
            columns,
            weights,
            direction,
            momentum,
            is_own: true,
        })
        .collect();
    all.sort_by_key(|matrix| Reverse(matrix.cost()));
    all
}

impl Matrix<'_> {
    fn rows(&self) -> usize {
        self.weights.len() / self.columns
    }

    /// About the multiply-adds of the iteration.
    fn cost(&self) -> usize {
        let (short, long) = (self.rows().min(self.columns), self.rows().max(self.columns));
        short * short * (10 * short + 2 * long)
    }

    fn look_ahead(&mut self, clip: f32, kept: f32) {
        let values = self.direction.iter_mut().zip(&mut *self.momentum);
        vectorised(
            #[inline(always)]
            move || {
                for (direction, momentum) in values {
                    let gradient = *direction * clip;
                    *momentum += (gradient - *momentum) * (1.0 - kept);
                    *direction = gradient + (*momentum - gradient) * kept;
                }
            },
        )
    }

    fn descend(&mut self, update: Update) {
        let step_size = update.learning_rate * 0.2 * (self.rows().max(self.columns) as f32).sqrt();
        let values = self.weights.iter_mut().zip(&mut *self.direction);
        vectorised(
            #[inline(always)]
            move || {
                for (weight, direction) in values {
                    // Adding zero makes -0 into 0, as the sum over the ranks does.
                    *weight = *weight * update.decay - step_size * (std::mem::take(direction) + 0.0);
                }
            },
        )
    }
}
