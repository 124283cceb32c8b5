//! Host features of files, whose rows may be in any order.
//!
//! A first pass sorts the rows' flows by time. Their features are sorted back into the order of the rows, where a second
//! pass meets them. Both sorts spill to disk, so memory is bounded.

use std::sync::Arc;

use firesteel_cells::hosts::{self, Sweep};
use firesteel_score::{Scored, Stage};

use crate::input::{Files, records};
use crate::output::unwritable;
use crate::sorter::{Entries, Sorter, lost};
use crate::threads::in_order;
use crate::{Result, Run};

/// Of a slice or of a chunk, in bytes that sort as the numbers do.
const KEY: usize = size_of::<u64>();

/// The rows whose features are packed at a time.
const PACKED_ROWS: usize = 1 << 15;

fn entries(parts: impl IntoIterator<Item = (u64, Vec<u8>)>) -> Entries {
    let mut entries = Entries::default();
    for (key, bytes) in parts {
        entries.push(|out| [&key.to_be_bytes()[..], &bytes].iter().for_each(|part| out.extend_from_slice(part)));
    }
    entries
}

pub fn score(run: &Run, files: &Files, stage: &Arc<Stage>, take: impl FnMut(Scored) -> Result<()>) -> Result<()> {
    let folder = run.target.scratch_folder();
    let failure = |error| unwritable(format!("the sorted rows in {}", folder.display()), error);
    let numbered = || files.chunks().zip(0u64..).map(|(chunk, number)| Ok((chunk?, number)));

    let (mut flows, scorer) = (Sorter::new(folder.clone()), stage.scorer());
    let sliced = move |(chunk, number)| {
        let slices = hosts::slices(&scorer.flows(&records(chunk)?).unwrap_or_default(), |row| (number, row as u32));
        Ok(entries(slices.into_iter().map(|(slice, bytes)| ((slice ^ i64::MIN).cast_unsigned(), bytes))))
    };
    in_order(numbered(), sliced, |entries| flows.add(&entries).map_err(failure))?;

    let (mut flows, mut features, mut sweep) =
        (flows.sorted().map_err(failure)?, Sorter::new(folder.clone()), Sweep::default());
    while let Some(slice) = flows.first().map(|entry| entry[..KEY].to_vec()) {
        flows
            .take_while(|entry| entry.starts_with(&slice))
            .map_err(lost)?
            .iter()
            .for_each(|entry| sweep.add(&entry[KEY..]));
        sweep.end_slice(true);
        if sweep.waiting >= PACKED_ROWS || flows.first().is_none() {
            features.add(&entries(sweep.take())).map_err(failure)?;
        }
    }
    sweep.notices().iter().for_each(|line| run.target.say(format!("warning: {line}")));
    drop(sweep);

    let (mut features, stage, target) = (features.sorted().map_err(failure)?, stage.clone(), run.target.clone());
    let joined = numbered().map(move |numbered: Result<(_, u64)>| {
        let (chunk, number) = numbered?;
        Ok((chunk, features.take_while(|entry| entry.starts_with(&number.to_be_bytes())).map_err(lost)?))
    });
    let score = move |(chunk, parts): (_, Vec<Vec<u8>>)| {
        let mut records = records(chunk)?;
        let flows = stage.scorer().flows(&records).unwrap_or_default();
        hosts::join(&mut records, &flows, parts.iter().map(|part| &part[KEY..]), 0)?;
        Ok(target.pack(stage.score(&mut records, None)?))
    };
    in_order(joined, score, take)
}
