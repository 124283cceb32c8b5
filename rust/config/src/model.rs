use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::recipe::{Difficulty, MANY_ROWS};
use crate::registry::{Declaration, Family, ModelType};
use crate::training::{Task, Training};
use crate::{Config, Error, Result, nearest};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct ModelParams {
    /// Default: 64 for `rnn`, 256 for `lstm`, `transformer` and `mlp`, else 128; 64 for `anomaly`. Unless it is set, a pilot run fits the
    /// sizes of an `mlp` or a `gru` to the task, as docs/training.md tells.
    #[schemars(range(min = 2, max = 8192))]
    pub hidden_size: Option<usize>,
    /// Default: 2 for `rnn` and `mlp`, 6 for `transformer`, else 3.
    #[schemars(range(min = 1, max = 64))]
    pub num_layers: Option<usize>,
    /// Default: 0.1 for `transformer` and `mlp`, else 0.15. An `mlp` on fewer than 40,000 rows has 0.2, and one for
    /// regression has 0.
    #[schemars(range(min = 0, max = 0.99))]
    pub dropout: Option<f64>,
    /// The Transformer's attention heads, a divisor of `hidden_size`. Default: 8.
    #[schemars(range(min = 1, max = 256))]
    pub num_heads: Option<usize>,
    /// The width of the Transformer's feed-forward layers. Default: 512.
    #[schemars(range(min = 1, max = 32_768))]
    pub dim_feedforward: Option<usize>,
    /// A recurrent model reads its steps in both directions, on the `torch` engine. Default: false.
    pub bidirectional: Option<bool>,
    /// The networks in an `mlp`, which share nearly all their weights and whose answers are averaged.
    /// Default: 4 on fewer than 40,000 rows, 8 where a pilot run finds the task noisy, else 1.
    #[schemars(range(min = 1, max = 64))]
    pub members: Option<usize>,
}

/// [`ModelParams`] with the `default` block and the built-in defaults applied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sizes {
    pub hidden_size: usize,
    pub num_layers: usize,
    pub dropout: f64,
    pub num_heads: usize,
    pub dim_feedforward: usize,
    pub bidirectional: bool,
    pub members: usize,
}

impl From<Sizes> for ModelParams {
    fn from(sizes: Sizes) -> Self {
        Self {
            hidden_size: Some(sizes.hidden_size),
            num_layers: Some(sizes.num_layers),
            dropout: Some(sizes.dropout),
            num_heads: Some(sizes.num_heads),
            dim_feedforward: Some(sizes.dim_feedforward),
            bidirectional: Some(sizes.bidirectional),
            members: Some(sizes.members),
        }
    }
}

/// Whether a pilot run is to find the [`Difficulty`] of this many single rows.
pub(crate) fn wants_pilot(config: &Config, rows: u64) -> bool {
    let training = &config.training;
    let mut blocks = [training.model_type.as_str(), "default"].into_iter().flat_map(|it| config.model_params.get(it));
    rows >= MANY_ROWS
        && training.classifies_under_muon()
        && !training.novelty
        && config.data_source.text_columns.is_empty()
        && config.data_source.window.is_none()
        && matches!(training.model(), ModelType::Mlp | ModelType::Gru)
        && blocks.all(|block| block.hidden_size.is_none())
}

pub(crate) fn sizes(
    blocks: &BTreeMap<String, ModelParams>,
    training: &Training,
    rows: u64,
    difficulty: Difficulty,
) -> Sizes {
    let Declaration { name, hidden_size, num_layers, dropout, family, .. } = training.model().declaration();
    let (hidden_size, num_layers, dropout, members) = match (training.model(), difficulty) {
        // A wider network would copy whatever it is shown, attacks included.
        _ if training.task == Task::Anomaly => (64, 2, 0.0, 1),
        (ModelType::Mlp, Difficulty::Easy) => (hidden_size / 2, 2, 0.03, 1),
        (ModelType::Gru, Difficulty::Easy) => (hidden_size, 1, 0.03, 1),
        (ModelType::Mlp, Difficulty::Noisy) => (hidden_size, num_layers, dropout, 8),
        _ if family == Family::FeedForward && rows < MANY_ROWS => (hidden_size, num_layers, 0.2, 4),
        _ => (hidden_size, num_layers, dropout, 1),
    };
    // Noise before a ReLU shifts the mean of what follows. A class is none the worse for that, but a number is.
    let dropout = if family == Family::FeedForward && training.task == Task::Regression { 0.0 } else { dropout };
    let given = || [name, "default"].into_iter().filter_map(|name| blocks.get(name));
    Sizes {
        hidden_size: given().find_map(|block| block.hidden_size).unwrap_or(hidden_size),
        num_layers: given().find_map(|block| block.num_layers).unwrap_or(num_layers),
        dropout: given().find_map(|block| block.dropout).unwrap_or(dropout),
        num_heads: given().find_map(|block| block.num_heads).unwrap_or(8),
        dim_feedforward: given().find_map(|block| block.dim_feedforward).unwrap_or(512),
        bidirectional: family == Family::Recurrent && given().find_map(|block| block.bidirectional).unwrap_or(false),
        members: given().find_map(|block| block.members).filter(|_| family == Family::FeedForward).unwrap_or(members),
    }
}

pub(crate) fn known(key: &str, name: &str, model_types: &[&str]) -> Result<()> {
    if model_types.contains(&name) {
        return Ok(());
    }
    let hint = nearest(name, model_types.iter().copied()).unwrap_or_default();
    Err(Error(format!("{key}: no model is called {name:?}. Did you mean {hint}? There are {}", model_types.join(", "))))
}

pub(crate) fn check(config: &Config) -> Result<()> {
    let blocks: Vec<&str> = ["default"].into_iter().chain(ModelType::names()).collect();
    config.model_params.keys().try_for_each(|name| known(&format!("model_params.{name}"), name, &blocks))?;
    for Declaration { name, family, .. } in ModelType::ALL.iter().map(|model| model.declaration()) {
        let block = config.model_params.get(name);
        if family != Family::Recurrent && block.is_some_and(|block| block.bidirectional == Some(true)) {
            return Err(Error(format!("model_params.{name}.bidirectional is for recurrent models only: remove it")));
        }
    }
    let Sizes { hidden_size, num_heads, .. } = config.sizes();
    if config.training.model().declaration().family == Family::Attention && hidden_size % num_heads != 0 {
        return Err(Error(format!(
            "model_params.transformer.num_heads ({num_heads}) must divide hidden_size ({hidden_size}): change either"
        )));
    }
    Ok(())
}
