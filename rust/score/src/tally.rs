//! The account of a run's rows, and what the user is told of it.

use firesteel_cells::{Records, Watch, names};
use serde::{Deserialize, Serialize};

use crate::{Model, Result, invalid};

const EXAMPLES: usize = 3;
const EXAMPLE_LENGTH: usize = 200;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    pub rows: u64,
    pub alarms: u64,
    pub unscored: u64,
    examples: Vec<String>,
    pub watch: Watch,
    /// A key of JSON for which the output has no column.
    pub unwritten: Option<String>,
}

impl Tally {
    /// Of records that have been scored.
    pub fn of(records: &Records) -> Self {
        let faults = || (0..records.len()).filter_map(|row| Some((row, records.fault(row)?)));
        let shown = |(row, fault)| names::cut(&format!("{fault}: {}", records.excerpt(row)), EXAMPLE_LENGTH).into();
        let examples = faults().take(EXAMPLES).map(shown).collect();
        Self { rows: records.len() as u64, unscored: faults().count() as u64, examples, ..Self::default() }
    }

    pub fn watching(watch: Watch) -> Self {
        Self { watch, ..Self::default() }
    }

    pub fn add(&mut self, later: Self) {
        self.rows += later.rows;
        self.alarms += later.alarms;
        self.unscored += later.unscored;
        self.examples.extend(later.examples);
        self.examples.truncate(EXAMPLES);
        self.watch.merge(&later.watch);
        self.unwritten = self.unwritten.take().or(later.unwritten);
    }

    /// Fails if more than this share of the rows could not be scored.
    pub fn check(&self, max_malformed_share: f64) -> Result<()> {
        if self.unscored as f64 > max_malformed_share * self.rows as f64 {
            return Err(invalid(format!("{}Mend them, or raise data_source.max_malformed_share", self.failures())));
        }
        Ok(())
    }

    pub fn unscored_warning(&self, alerts_only: bool) -> Option<String> {
        let fate = if alerts_only { "They are not among the alarms" } else { "Their prediction is empty" };
        (self.unscored > 0).then(|| format!("warning: {}{fate}", self.failures()))
    }

    /// Warnings and notices, and last the count.
    pub fn lines(&self, model: &Model, alerts_only: bool) -> Vec<String> {
        let unwritten = self.unwritten.iter().map(|key| {
            format!(
                "warning: {key} is not written, since the first records lack it. To keep every key, write JSON Lines."
            )
        });
        let (rows, alarms) = (names::count(self.rows, "row"), names::count(self.alarms, "alarm"));
        let count = if alerts_only { format!("{rows}, {alarms}") } else { rows };
        let unscored = self.unscored_warning(alerts_only).into_iter();
        unscored.chain(unwritten).chain(model.notices(&self.watch)).chain([count]).collect()
    }

    fn failures(&self) -> String {
        format!(
            "{} of {} rows could not be scored, such as\n  {}\n",
            self.unscored,
            self.rows,
            self.examples.join("\n  ")
        )
    }
}
