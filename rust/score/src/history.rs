//! Makes windows and host features of rows that come one after another.

use std::collections::HashMap;

use firesteel_cells::hosts::Tracker;
use firesteel_cells::{Place, Samples, names};
use serde::{Deserialize, Serialize};

use crate::Model;

const MOST_BYTES: usize = 64 << 20;

/// What a series costs besides its name and its values: its entry in a table that may be half empty, and two allocations.
const SERIES_BYTES: usize = 192;

/// For each series, the steps that its next window begins with. Past 64 MiB, it forgets the half of them that has been
/// silent for longest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    columns: usize,
    length: usize,
    most_bytes: Option<usize>,
    series: HashMap<String, Series>,
    bytes: usize,
    rows: u64,
    /// Rows that came after a later one of their series.
    late: u64,
    forgotten: u64,
    #[serde(default)]
    pub(crate) hosts: Tracker,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Series {
    /// As bits, since JSON has no NaN and no infinity. The values are `[steps, columns]`.
    values: Vec<u32>,
    time: u64,
    last_row: u64,
}

impl Series {
    fn bytes(&self, name: &str) -> usize {
        SERIES_BYTES + name.len() + size_of_val(&self.values[..])
    }
}

impl History {
    pub fn new(model: &Model) -> Self {
        Self::within(model, MOST_BYTES)
    }

    /// The latest series is remembered even past `most_bytes`.
    pub fn within(model: &Model, most_bytes: usize) -> Self {
        Self { most_bytes: Some(most_bytes), ..Self::unbounded(model) }
    }

    pub(crate) fn unbounded(model: &Model) -> Self {
        let source = model.source();
        Self { columns: source.columns, length: source.window.as_ref().map_or(1, |all| all.length), ..Self::default() }
    }

    /// Of a whole window.
    pub fn window_values(&self) -> usize {
        self.length * self.columns
    }

    /// The window that each of these steps ends.
    pub fn windows<'a>(&mut self, steps: impl Iterator<Item = (&'a Place, &'a [f32])>) -> Samples {
        let mut windows = Samples { starts: vec![0], values: Vec::new(), indices: None, refused: Vec::new() };
        let kept = self.window_values() - self.columns;
        for (Place { series: name, time }, step) in steps {
            if !self.series.contains_key(name) {
                let new = Series { time: time.to_bits(), ..Series::default() };
                self.bytes += new.bytes(name);
                self.series.insert(name.clone(), new);
            }
            let series = self.series.get_mut(name).expect("the series was just added");
            let start = windows.values.len();
            windows.values.extend(series.values.iter().map(|&bits| f32::from_bits(bits)));
            windows.values.extend_from_slice(step);
            windows.starts.push(windows.values.len() as u32);

            let next = &windows.values[start.max(windows.values.len().saturating_sub(kept))..];
            self.bytes += size_of_val(next) - size_of_val(&series.values[..]);
            series.values.clear();
            series.values.reserve_exact(next.len());
            series.values.extend(next.iter().map(|value| value.to_bits()));
            self.late += u64::from(*time < f64::from_bits(series.time));
            self.rows += 1;
            (series.time, series.last_row) = (time.max(f64::from_bits(series.time)).to_bits(), self.rows);
            if self.most_bytes.is_some_and(|most| self.bytes > most) && self.series.len() > 1 {
                self.forget_half();
            }
        }
        windows
    }

    fn forget_half(&mut self) {
        let mut last_rows: Vec<_> = self.series.values().map(|series| series.last_row).collect();
        let half = last_rows.len() / 2;
        let oldest_kept = *last_rows.select_nth_unstable(half).1;
        self.series.retain(|_, series| series.last_row >= oldest_kept);
        self.bytes = self.series.iter().map(|(name, series)| series.bytes(name)).sum();
        self.forgotten += half as u64;
    }

    /// Warnings, where windows may have differed from those of the same rows in a file.
    pub fn notices(&self) -> Vec<String> {
        let late = format!(
            "{} came after a later row of the same series, and got a window in the order of arrival. To sort them by \
             time, score a file.",
            names::count(self.late, "row")
        );
        let forgotten = format!(
            "The earlier rows of {} were forgotten, since too many keys had come since. Their windows began anew.",
            names::count(self.forgotten, "key")
        );
        let own = [(self.late, late), (self.forgotten, forgotten)].into_iter().filter(|(n, _)| *n > 0);
        own.map(|it| it.1).chain(self.hosts.notices()).collect()
    }
}
