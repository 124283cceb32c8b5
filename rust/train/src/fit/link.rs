//! Chooses `network.local_steps` by measuring the link.
//!
//! Only the link is timed. A step's arithmetic is counted, so that a busy machine does not change the choice.

use std::time::Instant;

use firesteel_collective::{Ring, Wire};

use crate::Result;

/// Enough values that the bandwidth, and not the latency, sets the time of their sum.
const PROBE_VALUES: usize = 1 << 18;
const TRIALS: usize = 12;
/// In bytes a second. A link of 10 Gbit/s is well above it, and one of 1 Gbit/s well below.
const QUICK_LINK: f64 = 3e9 / 8.0;
/// What a thread is taken to do in a second: a weight's forward and backward work for one time step.
const THREAD_WEIGHTS: f64 = 2e10;
/// The share of a step's time that exchanging may add.
const TOLERATED: f64 = 0.15;

/// Every rank must call it, and gets rank 0's answer. `thread_tokens` are the time steps that a thread has in an update.
pub(super) fn local_steps(ring: &mut Ring, thread_tokens: usize) -> Result<u64> {
    let (mut probe, ranks) = (vec![0.0; PROBE_VALUES], ring.size() as f64);
    let (sent, mut best) = (2.0 * (ranks - 1.0) / ranks * 4.0 * PROBE_VALUES as f64, 0.0f64);
    for _ in 0..TRIALS {
        let began = Instant::now();
        ring.all_reduce(&mut probe, std::slice::from_ref(&(0..PROBE_VALUES)), Wire::F32)?;
        let mut measured = [if ring.rank() == 0 { sent / began.elapsed().as_secs_f64() } else { 0.0 }];
        ring.all_reduce_f64(&mut measured)?;
        best = best.max(measured[0]);
        if best >= QUICK_LINK {
            return Ok(1);
        }
    }
    let mut chosen = [if ring.rank() == 0 { choose(sent / best / PROBE_VALUES as f64, thread_tokens) } else { 0 }];
    ring.all_reduce_u64(&mut chosen)?;
    if chosen[0] > 1 {
        log::info!("the link carries {:.1} Gbit/s, so network.local_steps is {}", 8e-9 * best, chosen[0]);
    }
    Ok(chosen[0])
}

/// Sending and computing both grow with the weights, so the model's size does not matter.
fn choose(seconds_to_send_a_weight: f64, thread_tokens: usize) -> u64 {
    let share = seconds_to_send_a_weight / (thread_tokens as f64 / THREAD_WEIGHTS);
    [1, 8].into_iter().find(|&steps| share / steps as f64 <= TOLERATED).unwrap_or(16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_less_a_thread_has_to_do_in_a_step_the_more_steps_it_takes_alone() {
        assert_eq!([10_000, 1000, 64].map(|tokens| choose(32e-9, tokens)), [1, 8, 16]);
    }
}
