//! Finds the test rows that also occur in training, by a 64-bit hash of their features.

use firesteel_collective::Ring;
use foldhash::HashMap;

use super::gather;
use crate::Result;
use crate::feed::{Shards, Split};
use crate::outcome::Overlap;

/// `own` has the hash of each of this rank's test rows, and the model's error on it.
pub(super) fn measure(shards: &mut Shards, ring: &mut Ring, own: &[(u64, f64)]) -> Result<Option<Overlap>> {
    if shards.total(Split::Train) == 0 {
        return Ok(None);
    }
    let (hashes, first) = gather(ring, &own.iter().map(|(hash, _)| *hash).collect::<Vec<_>>())?;

    let mut in_training: HashMap<u64, u64> = hashes.iter().map(|&hash| (hash, 0)).collect();
    for block in 0..shards.sizes(Split::Train).len() {
        ring.check()?;
        let block = shards.block(Split::Train, block)?;
        // All hashes come first, so that the look-ups wait for memory side by side.
        for hash in Vec::from_iter((0..block.len()).map(|row| block.hash(row))) {
            in_training.get_mut(&hash).into_iter().for_each(|twins| *twins += 1);
        }
    }
    let mut twins: Vec<u64> = hashes.iter().map(|hash| in_training[hash]).collect();
    ring.all_reduce_u64(&mut twins)?;

    let unseen = own.iter().zip(&twins[first..]).filter(|(_, twins)| **twins == 0);
    let mut unseen_error = [unseen.map(|((_, error), _)| error).sum()];
    ring.all_reduce_f64(&mut unseen_error)?;
    let seen = twins.iter().filter(|&&twins| twins > 0).count() as u64;
    Ok(Some(Overlap { rows: hashes.len() as u64, seen, unseen_error: unseen_error[0] }))
}
