//! Windows of files, whose rows may be in any order.
//!
//! A first pass sorts the rows' steps by series and time. They are scored in that order, and the answers are sorted back
//! into that of the rows, where a second pass meets them. Both sorts spill to disk, so memory is bounded.

use std::sync::Arc;

use firesteel_cells::{Place, Watch};
use firesteel_score::{Answer, History, Reason, Scored, Stage};

use crate::input::{Files, records};
use crate::output::unwritable;
use crate::sorter::{Entries, Sorted, Sorter, lost};
use crate::threads::in_order;
use crate::{Result, Run};

/// Values in the windows that a thread scores at a time.
const BATCH_VALUES: usize = 1 << 17;

/// A row's address: the number of its chunk and its place there, in bytes that sort as those do.
type Address = [u8; 12];

fn address(chunk: u64, row: usize) -> Address {
    let mut all = [0; 12];
    all[..8].copy_from_slice(&chunk.to_be_bytes());
    all[8..].copy_from_slice(&(row as u32).to_be_bytes());
    all
}

/// Gives the watch of all rows.
pub fn score(run: &Run, files: &Files, stage: &Arc<Stage>, take: impl FnMut(Scored) -> Result<()>) -> Result<Watch> {
    let folder = run.target.scratch_folder();
    let failure = |error| unwritable(format!("the sorted rows in {}", folder.display()), error);

    let (mut steps, mut watch) = (Sorter::new(folder.clone()), Watch::default());
    let own = stage.clone();
    let chunks = files.chunks().zip(0..).map(|(chunk, number)| Ok((chunk?, number)));
    let steps_of = move |(chunk, number)| {
        let (mut scorer, mut entries) = (own.scorer(), Entries::default());
        let (places, samples) = scorer.steps(&mut records(chunk)?);
        for (row, place) in places.iter().enumerate().filter_map(|(row, place)| Some((row, place.as_ref()?))) {
            entries.push(|out| write_step(place, address(number, row), samples.row(row), out));
        }
        Ok((entries, scorer.watch))
    };
    in_order(chunks, steps_of, |(entries, seen)| {
        watch.merge(&seen);
        steps.add(&entries).map_err(failure)
    })?;

    let mut answers = Sorter::new(folder.clone());
    score_steps(run, steps.sorted().map_err(failure)?, |entries| answers.add(&entries).map_err(failure))?;

    let (mut answers, stage, target) = (answers.sorted().map_err(failure)?, stage.clone(), run.target.clone());
    let answered = files.chunks().zip(0u64..).map(move |(chunk, number)| {
        Ok((chunk?, answers.take_while(|entry| entry.starts_with(&number.to_be_bytes())).map_err(lost)?))
    });
    let write = move |(chunk, entries): (_, Vec<Vec<u8>>)| {
        let (scorer, mut records) = (stage.scorer(), records(chunk)?);
        let (places, mut answers) = (scorer.place(&mut records), vec![None; records.len()]);
        for (row, answer) in entries.iter().map(|entry| read_answer(entry)) {
            if places.get(row).is_none_or(Option::is_none) {
                return Err("the input changed while it was read: score a copy of it".into());
            }
            answers[row] = Some(answer);
        }
        scorer.complete(&mut records, &mut answers);
        Ok(target.pack(stage.written(&mut records, &answers)))
    };
    in_order(answered, write, take).map(|()| watch)
}

fn score_steps(run: &Run, mut steps: Sorted, take: impl FnMut(Entries) -> Result<()>) -> Result<()> {
    let (model, explain) = (run.model.clone(), run.plan.explain);
    // A series is over when the next begins, so none but the latest is remembered.
    let mut history = History::within(&model, 0);
    let most = (BATCH_VALUES / history.window_values()).max(1);
    let mut batch = move || {
        let mut count = 0..most;
        let entries = steps.take_while(|_| count.next().is_some()).map_err(lost)?;
        let some: Vec<_> = entries.iter().map(|entry| read_step(entry)).collect();
        let windows = history.windows(some.iter().map(|(place, _, values)| (place, &values[..])));
        Ok((!some.is_empty()).then(|| (some.iter().map(|step| step.1).collect::<Vec<_>>(), windows)))
    };
    let answers_of = move |(addresses, windows): (Vec<Address>, _)| {
        let mut entries = Entries::default();
        for (address, answer) in addresses.iter().zip(model.score(windows, explain)?.rows) {
            answer.inspect(|answer| entries.push(|out| write_answer(address, answer, out)));
        }
        Ok(entries)
    };
    in_order(std::iter::from_fn(move || batch().transpose()), answers_of, take)
}

/// Entries sort by series, then by time, then by address.
fn write_step(place: &Place, address: Address, values: &[f32], out: &mut Vec<u8>) {
    let bits = (place.time + 0.0).to_bits();
    out.extend((place.series.len() as u32).to_be_bytes());
    out.extend(place.series.as_bytes());
    out.extend(if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }.to_be_bytes());
    out.extend(address);
    out.extend(values.iter().flat_map(|value| value.to_le_bytes()));
}

/// The place has no time, since the order is settled.
fn read_step(mut entry: &[u8]) -> (Place, Address, Vec<f32>) {
    let length = u32::from_be_bytes(next(&mut entry)) as usize;
    let (series, mut rest) = (String::from_utf8_lossy(&entry[..length]).into(), &entry[length + size_of::<f64>()..]);
    let address = next(&mut rest);
    (Place { series, time: 0.0 }, address, rest.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect())
}

fn write_answer(address: &Address, answer: &Answer, out: &mut Vec<u8>) {
    let Answer { prediction, probability, score, is_alarm, reasons } = answer;
    out.extend(address);
    out.extend([*prediction, *probability, score.unwrap_or(f64::NAN)].into_iter().flat_map(f64::to_le_bytes));
    out.extend([u8::from(*is_alarm), u8::from(reasons.is_some())]);
    for reason in reasons.iter().flatten() {
        out.extend(reason.column.to_le_bytes().into_iter().chain(reason.contribution.to_le_bytes()));
    }
}

/// With the row's place in its chunk.
fn read_answer(entry: &[u8]) -> (usize, Answer) {
    let rest = &mut &entry[size_of::<u64>()..];
    let row = u32::from_be_bytes(next(rest)) as usize;
    let [prediction, probability, score] = [(); 3].map(|()| f64::from_le_bytes(next(rest)));
    let [is_alarm, has_reasons] = next(rest).map(|flag| flag == 1);
    let mut reasons = Vec::new();
    while !rest.is_empty() {
        let (column, contribution) = (usize::from_le_bytes(next(rest)), f64::from_le_bytes(next(rest)));
        reasons.push(Reason { column, value: None, contribution });
    }
    let (score, reasons) = (Some(score).filter(|score| !score.is_nan()), has_reasons.then_some(reasons));
    (row, Answer { prediction, probability, score, is_alarm, reasons })
}

fn next<const N: usize>(rest: &mut &[u8]) -> [u8; N] {
    let (first, others) = rest.split_first_chunk().expect("an entry is read as it was written");
    *rest = others;
    *first
}
