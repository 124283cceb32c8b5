//! Host features: what a flow's source, its destination and their pair did lately. They look only backward.
//!
//! [`Columns`] read a [`Flow`] of each record, and a [`Tracker`] gives it its features. Rows that come one by one go
//! through a tracker as they come. A whole input goes through a [`Sweep`], in the order of time.

mod columns;
mod flow;
mod sweep;
mod tracker;

pub use columns::Columns;
pub use flow::{Flow, SECOND, UNTIMED};
use serde::{Deserialize, Serialize};
pub use sweep::{LEAD, Sweep, attach, join, pack, slices, unpack};
pub use tracker::{Tracker, WIDTH, feature_names};

use crate::{Error, Result};

/// Of the features' meaning, the hashes of addresses included.
const VERSION: u32 = 1;

/// How a model's host features are made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hosts {
    version: u32,
    horizons_seconds: Vec<i64>,
    memory_seconds: i64,
    pub columns: Columns,
    /// A pattern of java.time, which only Spark can apply.
    pub time_format: Option<String>,
}

impl Hosts {
    pub fn new(columns: Columns, time_format: Option<String>) -> Self {
        let horizons_seconds = tracker::HORIZONS.iter().map(|horizon| horizon.0 / SECOND).collect();
        Self { version: VERSION, horizons_seconds, memory_seconds: tracker::MEMORY / SECOND, columns, time_format }
    }

    pub(crate) fn check(&self) -> Result<()> {
        if *self == Self::new(self.columns.clone(), self.time_format.clone()) {
            return Ok(());
        }
        Err(Error("the model's host features are of a later release of Firesteel: use that release".into()))
    }
}

impl Tracker {
    /// `[rows, WIDTH]`, after all rows so far, with NaN for a row without a flow. They count in their own order, or else
    /// `by_time`.
    pub fn features(&mut self, flows: &[Option<Flow>], by_time: bool) -> Vec<f32> {
        let mut order: Vec<_> =
            flows.iter().enumerate().filter_map(|(row, flow)| Some((row, flow.as_ref()?))).collect();
        if by_time {
            order.sort_by_key(|(_, flow)| flow.time);
        }
        let mut all = vec![f32::NAN; flows.len() * WIDTH];
        order.into_iter().for_each(|(row, flow)| all[row * WIDTH..][..WIDTH].copy_from_slice(&self.observe(flow)));
        all
    }
}
