use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

pub(crate) const BINS: usize = 8;
pub(crate) const THRESHOLDS: usize = 512;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Encoding {
    /// `notebook` is the classic Spark ML recipe, one input a column: categories are ranked by frequency, every
    /// column is divided by its deviation, and addresses are kept.
    pub preset: Preset,
    /// The most quantile bins of a numeric column. 0 makes none. Default: 8, or 0 for `anomaly`.
    #[schemars(range(max = 256))]
    pub bins: Option<usize>,
    /// The most thresholds, in all numeric columns together, that get an input of their own. They are where a decision
    /// tree cuts the training rows. 0 makes none. Default: 512, or 0 for `anomaly` and for regression on windows.
    #[schemars(range(max = 4096))]
    pub thresholds: Option<usize>,
    /// The most values of a category that get an input of their own; the rest share one.
    #[schemars(range(min = 1, max = 4096))]
    pub max_categories: usize,
    /// The most frequent values of a whole-numbered column, such as ports and flags, that also get an input of their
    /// own. 0 makes none.
    #[schemars(range(max = 4096))]
    pub frequent_values: usize,
    /// The most values, in all numeric columns together, that get an input of their own because their rows' classes
    /// differ from those of the values on either side. Default: 96 for an `mlp` with labels, else 0.
    #[schemars(range(max = 4096))]
    pub special_values: Option<usize>,
    /// Settings for single columns, by name. A column named here is never left out.
    pub columns: BTreeMap<String, Column>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Preset {
    Default,
    Notebook,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Column {
    /// Default: found from the values.
    #[serde(rename = "type")]
    pub kind: Option<Kind>,
    /// `log` is a signed logarithm, standardised; `standard` has mean 0 and deviation 1; `deviation` only divides;
    /// `none` keeps the value. Default: `log`, or `standard` where the values span a narrow range.
    pub scaling: Option<Scaling>,
    /// Overrides `encoder.bins`. The column then gets no thresholds.
    #[schemars(range(max = 256))]
    pub bins: Option<usize>,
    /// Overrides `encoder.max_categories`, or `encoder.frequent_values` for a number.
    #[schemars(range(max = 4096))]
    pub max_categories: Option<usize>,
    /// Whether categories that differ only in letter case stay apart. Default: found from the values.
    pub match_case: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Number,
    Category,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Scaling {
    Log,
    Standard,
    Deviation,
    None,
}

impl Default for Encoding {
    fn default() -> Self {
        Self {
            preset: Preset::Default,
            bins: None,
            thresholds: None,
            max_categories: 64,
            frequent_values: 0,
            special_values: None,
            columns: BTreeMap::new(),
        }
    }
}

impl Encoding {
    pub(crate) fn resolve(&mut self) -> Result<()> {
        for (name, column) in self.columns.iter().filter(|(_, column)| column.kind == Some(Kind::Category)) {
            if column.scaling.is_some() || column.bins.is_some() || column.max_categories == Some(0) {
                return Err(Error(format!(
                    "encoder.columns.{name} is a category: it takes no scaling and no bins, and max_categories from 1"
                )));
            }
        }
        Ok(())
    }
}
