//! The stored form of an encoder, and the definition of what it computes.

use serde::{Deserialize, Serialize};

const VERSION: u32 = 1;

/// A time step is `columns` raw values, of which NaN means missing. Its encoding is the outputs of `scaled`, `bins`,
/// `one_hot` and `missing`, in that order. With all four empty, the raw values pass unchanged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Description {
    pub version: u32,
    pub columns: usize,
    /// One for each column, or none where the columns are the entries of a vector.
    #[serde(default)]
    pub names: Vec<String>,
    #[serde(default)]
    pub scaled: Vec<Scaled>,
    #[serde(default)]
    pub bins: Vec<Bins>,
    #[serde(default)]
    pub one_hot: Vec<OneHot>,
    /// Columns that each give one output: 1 where the value is missing, else 0.
    #[serde(default)]
    pub missing: Vec<usize>,
    /// How Spark makes raw values of a row, such as the code of each text category. Rust only stores it.
    #[serde(default, skip_serializing_if = "serde_json::Value::is_null")]
    pub source: serde_json::Value,
}

/// One output: `clamp((t - center) * factor, -limit, limit)`, or 0 where the value `x` is missing.
/// `t` is `sign(x) * ln(1 + |x|)` if `log` is set, else `x`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scaled {
    pub column: usize,
    pub log: bool,
    pub center: f32,
    pub factor: f32,
    pub limit: f32,
}

/// One output for each two neighbouring edges: `clamp((x - lower) * slope, 0, 1)`, or 0 where `x` is missing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bins {
    pub column: usize,
    /// Ascending; at least two.
    pub edges: Vec<f32>,
}

/// One output for each of `values`, 1 where `x` equals it, and a last one that is 1 where `x` equals none of them,
/// as a missing value does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OneHot {
    pub column: usize,
    /// Distinct; at least one.
    pub values: Vec<f32>,
}

impl Bins {
    /// `(lower, slope)` of each output; the slope is one over the bin's width.
    pub fn ramps(&self) -> impl Iterator<Item = (f32, f32)> {
        self.edges.windows(2).map(|pair| (pair[0], (f64::from(pair[1]) - f64::from(pair[0])).recip() as f32))
    }
}

impl Description {
    pub fn identity(columns: usize) -> Self {
        Self {
            version: VERSION,
            columns,
            names: Vec::new(),
            scaled: Vec::new(),
            bins: Vec::new(),
            one_hot: Vec::new(),
            missing: Vec::new(),
            source: serde_json::Value::Null,
        }
    }

    /// For each output, its column, and whether it is only ever 0 or 1.
    pub fn outputs(&self) -> Vec<(usize, bool)> {
        if self.is_identity() {
            return (0..self.columns).map(|column| (column, false)).collect();
        }
        let scaled = self.scaled.iter().map(|scaled| (scaled.column, false));
        let bins = self.bins.iter().flat_map(|bins| bins.ramps().map(|_| (bins.column, false)));
        let one_hot = self.one_hot.iter().flat_map(|all| std::iter::repeat_n((all.column, true), all.values.len() + 1));
        scaled.chain(bins).chain(one_hot).chain(self.missing.iter().map(|&column| (column, true))).collect()
    }

    pub(super) fn is_identity(&self) -> bool {
        self.scaled.is_empty() && self.bins.is_empty() && self.one_hot.is_empty() && self.missing.is_empty()
    }

    /// What passes gives finite outputs for every input, unless it is the identity.
    pub(super) fn check(&self) -> Result<(), String> {
        if self.version != VERSION {
            return Err(format!(
                "it has format version {}, and this Firesteel reads version {VERSION}: use the release that trained \
                 the model, or a later one",
                self.version
            ));
        }
        if self.columns == 0 || !(self.names.is_empty() || self.names.len() == self.columns) {
            return Err(format!("it has {} columns and {} names", self.columns, self.names.len()));
        }
        let positive = |x: f32| x.is_finite() && x > 0.0;
        let scaled = self.scaled.iter().map(|scaled| {
            ("scaling", scaled.column, scaled.center.is_finite() && positive(scaled.factor) && positive(scaled.limit))
        });
        let bins = self
            .bins
            .iter()
            .map(|bins| ("bins", bins.column, bins.edges.len() > 1 && bins.ramps().all(|(_, slope)| positive(slope))));
        let one_hot = self.one_hot.iter().map(|one_hot| {
            let mut values = one_hot.values.clone();
            values.sort_by(f32::total_cmp);
            ("categories", one_hot.column, !values.is_empty() && values.windows(2).all(|pair| pair[0] < pair[1]))
        });
        let missing = self.missing.iter().map(|&column| ("missing flag", column, true));
        match scaled.chain(bins).chain(one_hot).chain(missing).find(|&(_, column, ok)| !ok || column >= self.columns) {
            Some((part, column, _)) => Err(format!("it is damaged at the {part} of column {column}")),
            None => Ok(()),
        }
    }
}
