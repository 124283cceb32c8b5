//! Host features of files, whose rows may be in any order.
//!
//! A first pass sorts the rows' flows by time. The second sweeps them as far as each chunk needs, while the chunks before
//! it are scored. Of a file that is far from the order of time, the features are first sorted back into the order of the
//! rows. Both sorts spill to disk, so memory is bounded.

use std::io;
use std::sync::Arc;

use firesteel_cells::hosts::{self, Sweep};
use firesteel_score::{Scored, Stage};

use crate::input::{Files, records};
use crate::output::{Target, unwritable};
use crate::sorter::{Entries, Sorted, Sorter, lost};
use crate::threads::in_order;
use crate::{Error, Result, Run};

/// Of a slice or of a chunk, in bytes that sort as the numbers do.
type Key = [u8; KEY];
const KEY: usize = size_of::<u64>();

/// The rows whose features may wait in memory for their chunks.
const MOST_WAITING: usize = 1 << 17;

/// The rows whose features are packed at a time.
const PACKED_ROWS: usize = 1 << 15;

fn entries(parts: impl IntoIterator<Item = (u64, Vec<u8>)>) -> Entries {
    let mut entries = Entries::default();
    for (key, bytes) in parts {
        entries.push(|out| [&key.to_be_bytes()[..], &bytes].iter().for_each(|part| out.extend_from_slice(part)));
    }
    entries
}

/// Gives each chunk its features, in the order of the chunks.
struct Features {
    flows: Sorted,
    sweep: Sweep,
    /// The features of all chunks that are left, once too many have had to wait.
    sorted: Option<Sorted>,
    target: Target,
}

impl Features {
    /// `last` is the chunk's latest slice.
    fn of_chunk(&mut self, number: u64, last: Option<Key>) -> Result<Vec<Vec<u8>>> {
        while self.flows.first().is_some_and(|entry| last.is_some_and(|last| entry[..KEY] <= last[..])) {
            if self.sweep.waiting < MOST_WAITING {
                self.sweep_slice()?;
            } else {
                self.sorted = Some(self.sort_the_rest()?);
            }
        }
        let Some(sorted) = &mut self.sorted else { return Ok(vec![self.sweep.take_block(number)]) };
        let parts = sorted.take_while(|entry| entry.starts_with(&number.to_be_bytes())).map_err(lost)?;
        Ok(parts.into_iter().map(|part| part[KEY..].to_vec()).collect())
    }

    fn sweep_slice(&mut self) -> Result<()> {
        let Some(slice) = self.flows.first().map(|entry| entry[..KEY].to_vec()) else { return Ok(()) };
        let parts = self.flows.take_while(|entry| entry.starts_with(&slice)).map_err(lost)?;
        parts.iter().for_each(|entry| self.sweep.add(&entry[KEY..]));
        self.sweep.end_slice(true);
        if self.flows.first().is_none() {
            self.sweep.notices().iter().for_each(|line| self.target.say(format!("warning: {line}")));
        }
        Ok(())
    }

    fn sort_the_rest(&mut self) -> Result<Sorted> {
        let mut features = Sorter::new(self.target.scratch_folder());
        while self.flows.first().is_some() {
            self.sweep_slice()?;
            if self.sweep.waiting >= PACKED_ROWS || self.flows.first().is_none() {
                features.add(&entries(self.sweep.take())).map_err(|error| unsorted(&self.target, error))?;
            }
        }
        self.sweep = Sweep::default();
        features.sorted().map_err(|error| unsorted(&self.target, error))
    }
}

fn unsorted(target: &Target, error: io::Error) -> Error {
    unwritable(format!("the sorted rows in {}", target.scratch_folder().display()), error)
}

pub fn score(run: &Run, files: &Files, stage: &Arc<Stage>, take: impl FnMut(Scored) -> Result<()>) -> Result<()> {
    let failure = |error| unsorted(&run.target, error);
    let numbered = || files.chunks().zip(0u64..).map(|(chunk, number)| Ok((chunk?, number)));

    let (mut flows, mut lasts, scorer) = (Sorter::new(run.target.scratch_folder()), Vec::new(), stage.scorer());
    let sliced = move |(chunk, number)| {
        let slices = hosts::slices(&scorer.flows(&records(chunk)?).unwrap_or_default(), |row| (number, row as u32));
        Ok(entries(slices.into_iter().map(|(slice, bytes)| ((slice ^ i64::MIN).cast_unsigned(), bytes))))
    };
    in_order(numbered(), sliced, |entries| {
        lasts.push(entries.iter().last().and_then(|entry| entry.first_chunk().copied()));
        flows.add(&entries).map_err(failure)
    })?;

    let (flows, stage, target) = (flows.sorted().map_err(failure)?, stage.clone(), run.target.clone());
    let mut features = Features { flows, sweep: Sweep::default(), sorted: None, target: target.clone() };
    let joined = numbered().map(move |numbered: Result<(_, u64)>| {
        let (chunk, number) = numbered?;
        Ok((chunk, features.of_chunk(number, lasts.get(number as usize).copied().flatten())?))
    });
    let score = move |(chunk, parts): (_, Vec<Vec<u8>>)| {
        let mut records = records(chunk)?;
        let flows = stage.scorer().flows(&records).unwrap_or_default();
        hosts::join(&mut records, &flows, parts.iter().map(Vec::as_slice), 0)?;
        Ok(target.pack(stage.score(&mut records, None)?))
    };
    in_order(joined, score, take)
}
