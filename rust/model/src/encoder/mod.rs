//! Turns the raw values of a shard into the inputs of a model.
//!
//! Spark fits a [`Description`] on the training rows. An [`Encoder`] is a checked description together with the
//! tables that apply it quickly.

mod description;
mod lookup;
mod plan;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use description::{Bins, Description, OneHot, Scaled};
pub use lookup::Lookup;
use plan::Plan;

use crate::{Error, Result};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Description", into = "Description")]
pub struct Encoder {
    description: Description,
    plan: Plan,
}

impl Encoder {
    /// Passes `columns` values through unchanged.
    pub fn identity(columns: usize) -> Self {
        let description = Description::identity(columns);
        Self { plan: Plan::new(&description), description }
    }

    pub fn from_json(json: &str) -> Result<Self> {
        serde_json::from_str(json).map_err(|error| Error::Invalid(format!("the encoder cannot be read: {error}")))
    }

    pub fn description(&self) -> &Description {
        &self.description
    }

    /// Raw values in a time step.
    pub fn columns(&self) -> usize {
        self.description.columns
    }

    /// Model inputs in a time step.
    pub fn width(&self) -> usize {
        self.plan.width()
    }

    pub fn is_identity(&self) -> bool {
        self.description.is_identity()
    }

    /// A name for each raw value. Those of a vector are called `feature_0`, `feature_1` and so on.
    pub fn column_names(&self) -> Vec<String> {
        if self.description.names.is_empty() {
            (0..self.columns()).map(|column| format!("feature_{column}")).collect()
        } else {
            self.description.names.clone()
        }
    }

    /// Encodes `raw`, `[steps, columns]`, into `out`, `[steps, width]`. Every instruction set gives the same bits.
    ///
    /// # Panics
    /// If the two do not hold the same whole number of steps.
    pub fn encode(&self, raw: &[f32], out: &mut [f32]) {
        let steps = raw.len().checked_div(self.columns()).unwrap_or(0);
        assert_eq!((raw.len(), out.len()), (steps * self.columns(), steps * self.width()), "raw and encoded lengths");
        if self.is_identity() {
            out.copy_from_slice(raw);
        } else {
            self.plan.apply(raw, out);
        }
    }
}

impl PartialEq for Encoder {
    fn eq(&self, other: &Self) -> bool {
        self.description == other.description
    }
}

impl TryFrom<Description> for Encoder {
    type Error = Error;

    fn try_from(description: Description) -> Result<Self> {
        description.check().map_err(Error::Invalid)?;
        Ok(Self { plan: Plan::new(&description), description })
    }
}

impl From<Encoder> for Description {
    fn from(encoder: Encoder) -> Self {
        encoder.description
    }
}
