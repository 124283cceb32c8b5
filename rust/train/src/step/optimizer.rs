//! The seam between a step and its optimisers. Each optimiser owns some ranges of the flat buffers.

use std::ops::Range;

use firesteel_collective::Ring;
use firesteel_config::training::Optimizer as Choice;

use super::adamw::AdamW;
use super::gains::InputGains;
use super::muon::Muon;
use super::{Pool, Settings, State};
use crate::Result;
use crate::network::Layout;

/// Values in one piece of pointwise work. Fixed, so that the gradient's norm does not depend on the threads.
const PIECE: usize = 8192;

/// What all parameters share in one update.
#[derive(Clone, Copy)]
pub(super) struct Update {
    /// From 1.
    pub step: u64,
    pub learning_rate: f32,
    /// Multiplies every weight.
    pub decay: f32,
    /// Multiplies every gradient.
    pub clip: f32,
}

pub(super) trait Optimizer: Send {
    /// Moves its weights, and leaves their gradients zero. Every rank calls it with the same state and gradients, and
    /// must end with the same bits.
    fn update(
        &mut self,
        update: Update,
        state: &mut State,
        gradients: &mut [f32],
        pool: &Pool,
        ring: &mut Ring,
    ) -> Result<()>;
}

/// The range and the columns of each hidden matrix within `moving`.
pub(super) fn matrices(settings: &Settings, layout: &Layout, moving: &[Range<usize>]) -> Vec<(Range<usize>, usize)> {
    let moves = |matrix: &Range<usize>| moving.iter().any(|all| all.start <= matrix.start && matrix.end <= all.end);
    layout.hidden_matrices(settings.effort.block_rows).filter(|(range, _)| moves(range)).collect()
}

/// Optimisers that together own all of `moving`, which is sorted and disjoint.
pub(super) fn optimizers(settings: &Settings, layout: &Layout, moving: &[Range<usize>]) -> Vec<Box<dyn Optimizer>> {
    let matrices = matrices(settings, layout, moving);
    let all: Vec<Box<dyn Optimizer>> = match settings.optimizer {
        Choice::Adamw => vec![Box::new(AdamW::new(moving))],
        Choice::Muon => {
            let muon = Muon::new(&matrices, settings.isa, settings.effort);
            vec![Box::new(AdamW::new(&without(moving, muon.ranges()))), Box::new(muon)]
        }
    };
    let Some(first) = layout.first_layer().filter(|_| settings.input_gains) else { return all };
    let blocks = matrices.into_iter().map(|(range, _)| range).filter(|range| first.range.contains(&range.start));
    let blocks: Vec<_> = blocks.collect();
    if blocks.is_empty() { all } else { vec![Box::new(InputGains::around(all, blocks, first.shape[1]))] }
}

/// What is left of `ranges` outside `holes`. Both are sorted and disjoint.
pub(super) fn without(ranges: &[Range<usize>], holes: &[Range<usize>]) -> Vec<Range<usize>> {
    let mut left = Vec::new();
    for range in ranges {
        let mut start = range.start;
        for hole in holes.iter().filter(|hole| hole.end > range.start && hole.start < range.end) {
            left.push(start..hole.start);
            start = hole.end;
        }
        left.push(start..range.end);
    }
    left.retain(|range| !range.is_empty());
    left
}

pub(super) fn pieces(ranges: &[Range<usize>]) -> Vec<Range<usize>> {
    let cut = |range: Range<usize>| range.clone().step_by(PIECE).map(move |start| start..range.end.min(start + PIECE));
    ranges.iter().cloned().flat_map(cut).collect()
}

/// The parts of `values` at sorted, disjoint `ranges`.
pub(super) fn carve<'a>(mut values: &'a mut [f32], ranges: &[Range<usize>]) -> impl Iterator<Item = &'a mut [f32]> {
    let mut done = 0;
    ranges.iter().map(move |range| {
        let (part, rest) = std::mem::take(&mut values)[range.start - done..].split_at_mut(range.len());
        (values, done) = (rest, range.end);
        part
    })
}
