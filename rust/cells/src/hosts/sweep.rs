//! Host features for an input in any order, and of any size.
//!
//! Flows are packed by *slice* of time. The caller sorts the slices, on disk or with Spark, and pushes them through a
//! [`Sweep`]. That packs the features by *block* of the input, where a second pass over it meets them. Since nothing is
//! remembered for longer than [`LEAD`] slices, a sweep can begin at any slice if it is first given those.

use std::collections::BTreeMap;

use super::flow::{SECOND, joined};
use super::tracker::REACH;
use super::{Flow, Tracker, UNTIMED, WIDTH};
use crate::{Error, Records, Result};

const SLICE: i64 = 10 * SECOND;

/// The slices before a flow's own that its features can depend on.
pub const LEAD: i64 = REACH / SLICE + 1;

/// A row's block and its place there. They ascend with the input, and break ties in time.
type Address = (u64, u32);

const FLOW_BYTES: usize = 45;

/// A row's place, a digest of its flow, and its features.
const ROW_BYTES: usize = 4 * (2 + WIDTH);

/// By ascending slice.
pub fn slices(flows: &[Option<Flow>], address: impl Fn(usize) -> Address) -> BTreeMap<i64, Vec<u8>> {
    let mut all = BTreeMap::<_, Vec<u8>>::new();
    for (row, flow) in flows.iter().enumerate().filter_map(|(row, flow)| Some((row, flow.as_ref()?))) {
        pack(flow, address(row), all.entry(flow.time.div_euclid(SLICE)).or_default());
    }
    all
}

/// The time comes first.
pub fn pack(flow: &Flow, (block, place): Address, out: &mut Vec<u8>) {
    out.extend([flow.time.cast_unsigned(), block, flow.source, flow.destination].map(u64::to_le_bytes).as_flattened());
    out.extend([place, flow.port, flow.bytes.to_bits()].map(u32::to_le_bytes).as_flattened());
    out.push(flow.is_answered.into());
}

pub fn unpack(packed: &[u8]) -> impl Iterator<Item = (Flow, Address)> {
    packed.as_chunks().0.iter().map(unpacked)
}

fn unpacked(bytes: &[u8; FLOW_BYTES]) -> (Flow, Address) {
    let (long, short) = (bytes.as_chunks().0, bytes[32..].as_chunks().0);
    let [time, block, source, destination] = [0, 1, 2, 3].map(|at| u64::from_le_bytes(long[at]));
    let [place, port, size] = [0, 1, 2].map(|at| u32::from_le_bytes(short[at]));
    let (time, is_answered) = (time.cast_signed(), bytes[FLOW_BYTES - 1] == 1);
    (Flow { time, source, destination, port, bytes: f32::from_bits(size), is_answered }, (block, place))
}

fn digest(flow: &Flow) -> u32 {
    joined(joined(flow.source, flow.destination), flow.time.cast_unsigned() ^ u64::from(flow.port)) as u32
}

#[derive(Default)]
pub struct Sweep {
    tracker: Tracker,
    flows: Vec<(Flow, Address)>,
    blocks: BTreeMap<u64, Vec<u8>>,
    /// The rows that `blocks` has.
    pub waiting: usize,
}

impl Sweep {
    /// Takes a part of the next slice.
    pub fn add(&mut self, packed: &[u8]) {
        self.flows.extend(unpack(packed));
    }

    /// The flows of a slice that is not `wanted` are only remembered.
    pub fn end_slice(&mut self, wanted: bool) {
        self.flows.sort_by_key(|(flow, address)| (flow.time, *address));
        for (flow, (block, place)) in self.flows.drain(..) {
            let features = self.tracker.observe(&flow);
            if wanted {
                let out = self.blocks.entry(block).or_default();
                out.extend([place, digest(&flow)].map(u32::to_le_bytes).as_flattened());
                out.extend(features.map(f32::to_le_bytes).as_flattened());
                self.waiting += 1;
            }
        }
    }

    /// A part of each block that has gained rows since the last call.
    pub fn take(&mut self) -> BTreeMap<u64, Vec<u8>> {
        self.waiting = 0;
        std::mem::take(&mut self.blocks)
    }

    /// What this block has gained since it was last taken.
    pub fn take_block(&mut self, block: u64) -> Vec<u8> {
        let rows = self.blocks.remove(&block).unwrap_or_default();
        self.waiting -= rows.len() / ROW_BYTES;
        rows
    }

    pub fn notices(&self) -> Vec<String> {
        self.tracker.notices()
    }
}

/// Gives the records their features, of which `parts` has those of a block whose rows they are from the place `first` on.
pub fn join<'a>(
    records: &mut Records,
    flows: &[Option<Flow>],
    parts: impl IntoIterator<Item = &'a [u8]>,
    first: usize,
) -> Result<()> {
    let (mut features, mut found, mut is_same) = (vec![f32::NAN; flows.len() * WIDTH], 0, true);
    for row in parts.into_iter().flat_map(|part| part.as_chunks::<ROW_BYTES>().0) {
        let words = row.as_chunks().0;
        let place = (u32::from_le_bytes(words[0]) as usize).wrapping_sub(first);
        let Some(flow) = flows.get(place) else { continue };
        is_same &= flow.as_ref().map(digest) == Some(u32::from_le_bytes(words[1]));
        let own = &mut features[place * WIDTH..][..WIDTH];
        own.iter_mut().zip(&words[2..]).for_each(|(feature, &bytes)| *feature = f32::from_le_bytes(bytes));
        found += 1;
    }
    if !is_same || found != flows.iter().flatten().count() {
        let remedy = "use a copy that does not change, or cache the DataFrame";
        return Err(Error(format!("host features read the input twice, and its rows changed in between: {remedy}")));
    }
    attach(records, features);
    Ok(())
}

/// `features` is `[rows, WIDTH]`. A row that has NaN for them gets a fault.
pub fn attach(records: &mut Records, features: Vec<f32>) {
    (0..records.len())
        .filter(|&row| features[row * WIDTH].is_nan())
        .for_each(|row| records.set_fault(row, UNTIMED.into()));
    records.set_added(WIDTH, features);
}
