//! `model.json`: all that prediction needs besides the weights.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::encoder::Encoder;
use crate::network::{ModelSpec, Task};
use crate::objective::{self, Objective};
use crate::{Alarm, Error, Result};

/// Version 2 adds regression, 3 several benign classes, and 4 anomalies and host features. A model is written in the
/// first version that can hold it.
const VERSION: u64 = 4;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Card {
    format_version: u64,
    pub model: ModelSpec,
    /// A regressor has none.
    pub classes: Vec<String>,
    pub alarm: Option<Alarm>,
    /// Of `weights.safetensors`.
    weights_crc32: u32,
    /// Kept as Spark wrote it, because part of it is for Spark alone.
    encoder: Value,
}

impl Card {
    pub fn new(model: ModelSpec, classes: Vec<String>, alarm: Option<Alarm>, encoder: Value, weights: &[u8]) -> Self {
        let format_version = match &alarm {
            _ if model.task == Task::Anomaly || !encoder["source"]["hosts"].is_null() => 4,
            Some(alarm) if alarm.benign.classes().len() > 1 => 3,
            _ if model.task == Task::Regression => 2,
            _ => 1,
        };
        Self { format_version, model, classes, alarm, weights_crc32: crc32fast::hash(weights), encoder }
    }

    pub fn parse(json: &str) -> Result<Self> {
        let damaged = |why: String| Error::Invalid(format!("model.json is damaged ({why}): copy the model again"));
        let tree: Value = serde_json::from_str(json).map_err(|error| damaged(error.to_string()))?;
        if let Some(version) = tree["format_version"].as_u64().filter(|&version| version > VERSION) {
            return Err(Error::Invalid(format!("the model has format {version}: use a later release of Firesteel")));
        }
        let card: Self = serde_json::from_value(tree).map_err(|error| damaged(error.to_string()))?;
        let classes = card.classes.len();
        if classes.max(1) != card.model.classes
            || (classes == 0) != (card.model.task == Task::Regression)
            || (card.model.task == Task::Anomaly && classes != 2)
            || card.alarm.as_ref().is_some_and(|alarm| !alarm.benign.is_among(classes))
            || card.encoder()?.width() != card.model.inputs
        {
            return Err(damaged("its classes or its encoder do not fit its model".into()));
        }
        Ok(card)
    }

    pub fn objective(&self) -> Box<dyn Objective> {
        objective::of_model(self.model.task, self.alarm.clone())
    }

    pub fn encoder(&self) -> Result<Encoder> {
        Encoder::from_json(&self.encoder.to_string())
    }

    /// Refuses a `weights.safetensors` that is not this model's.
    pub fn check_weights(&self, weights: &[u8]) -> Result<()> {
        if crc32fast::hash(weights) != self.weights_crc32 {
            let text =
                "weights.safetensors is damaged, or is not the file that model.json belongs to: copy the model again";
            return Err(Error::Invalid(text.into()));
        }
        Ok(())
    }
}
