//! What a model is, apart from its arithmetic: its sizes, and its tensors under PyTorch's names.

mod builtin;
mod layout;

pub use builtin::{Cell, gru, lstm, mlp, rnn, transformer};
pub use firesteel_config::registry::{Family, ModelType};
pub use firesteel_config::training::Task;
pub use layout::{Init, Layout, Tensor};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The most time steps in a row: the length of the Transformer's table of positions.
pub const MAX_STEPS: usize = 1000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelSpec {
    pub model_type: String,
    /// Encoded values in one time step.
    pub inputs: usize,
    /// The outputs. Regression has one, and an anomaly model has two.
    pub classes: usize,
    pub hidden_size: usize,
    pub num_layers: usize,
    pub dropout: f32,
    pub num_heads: usize,
    pub dim_feedforward: usize,
    pub bidirectional: bool,
    /// Networks in an ensemble.
    #[serde(default = "one")]
    pub members: usize,
    #[serde(default)]
    pub task: Task,
}

fn one() -> usize {
    1
}

impl ModelSpec {
    pub fn kind(&self) -> Result<ModelType> {
        ModelType::named(&self.model_type).ok_or_else(|| {
            let (name, all) = (&self.model_type, ModelType::names().join(", "));
            Error::Invalid(format!("no model is called {name:?}: choose from {all}, or use a later Firesteel"))
        })
    }

    /// The network that has the weights. That of an anomaly model gives its own inputs back.
    pub fn network(&self) -> Self {
        match self.task {
            Task::Anomaly => Self { classes: self.inputs, task: Task::Regression, ..self.clone() },
            _ => self.clone(),
        }
    }

    /// Refuses rows of `steps` time steps, if the model cannot take them.
    pub fn check_steps(&self, steps: usize) -> Result<()> {
        if steps > 1 && self.kind()?.declaration().family == Family::FeedForward {
            return Err(Error::Invalid(format!(
                "a row has {steps} time steps, and the {} takes single rows: for sequences and windows, set \
                 training.model_type to gru",
                self.model_type
            )));
        }
        Ok(())
    }

    /// Values in a recurrent layer's output at one step.
    pub fn recurrent_width(&self) -> usize {
        self.hidden_size * if self.bidirectional { 2 } else { 1 }
    }
}
