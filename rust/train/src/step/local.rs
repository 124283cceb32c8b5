//! Local steps, for slow links. Each rank steps by its own gradient, and now and then an outer step moves all ranks'
//! weights along the mean of their changes. This is BMUF, or DiLoCo, without the outer momentum, which gains nothing here.

use firesteel_collective::{Ring, Wire};

use super::{FloatMode, State, Stepper};
use crate::Result;

/// The ranks' changes partly cancel, so their mean is shorter than any of them. From 2 on, the outer step could diverge.
const OUTER_RATE: f32 = 1.4;

/// What the ranks make equal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Join {
    Weights,
    /// The optimisers' moments too.
    State,
}

impl Stepper {
    /// Every rank must call it, after the same steps.
    pub fn join(&mut self, ring: &mut Ring, what: Join) -> Result<()> {
        let _mode = FloatMode::flush_denormals();
        let (share, wire, live) = (1.0 / ring.size() as f32, self.settings.wire, &self.live);
        let State { parameters, first_moment, second_moment, average, gains, .. } = &mut self.state;
        // The gradients are zero between updates, so their buffer can carry the changes.
        let changes = &mut self.gradients;
        for range in live {
            let values =
                changes[range.clone()].iter_mut().zip(&parameters[range.clone()]).zip(&self.joined[range.clone()]);
            values.for_each(|((change, weight), joined)| *change = weight - joined);
        }
        ring.all_reduce(changes, live, wire)?;
        for range in live {
            let values = self.joined[range.clone()].iter_mut().zip(&mut changes[range.clone()]);
            values.for_each(|(joined, change)| *joined += std::mem::take(change) * (share * OUTER_RATE));
            parameters[range.clone()].copy_from_slice(&self.joined[range.clone()]);
        }
        if what == Join::State {
            let all_gains = Vec::from_iter(std::iter::once(0..gains.len()));
            let others = [
                (first_moment, live, wire),
                (second_moment, &self.adaptive, wire),
                (average, live, Wire::F32),
                (gains, &all_gains, Wire::F32),
            ];
            for (values, ranges, wire) in others.into_iter().filter(|(values, ..)| !values.is_empty()) {
                ring.all_reduce(values, ranges, wire)?;
                ranges.iter().for_each(|range| values[range.clone()].iter_mut().for_each(|value| *value *= share));
            }
        }
        self.load_live()
    }
}
