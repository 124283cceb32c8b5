//! An input without an end is reported on as it goes. Drift is then that of the rows since the last report.

use std::time::{Duration, Instant};

use firesteel_cells::Watch;
use firesteel_score::Tally;

use crate::Run;

const INTERVAL: Duration = Duration::from_secs(600);

pub struct Reports {
    last: Instant,
    rows: u64,
}

impl Reports {
    pub fn new() -> Self {
        Self { last: Instant::now(), rows: 0 }
    }

    pub fn give_if_due(&mut self, tally: &mut Tally, run: &Run) {
        if tally.rows > self.rows && self.last.elapsed() > INTERVAL {
            run.report(tally);
            (tally.watch, *self) = (Watch::default(), Self { last: Instant::now(), rows: tally.rows });
        }
    }
}
