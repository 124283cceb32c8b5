//! From settings to a model's sizes and its needs.

use firesteel_config::Config;
use firesteel_config::recipe::Difficulty;
use firesteel_model::Result;
use firesteel_model::network::ModelSpec;
use firesteel_score::engines::takes_torch;

/// Regression has no `classes`, and one output.
pub(crate) fn spec(config: &Config, inputs: usize, classes: usize, rows: u64, difficulty: Difficulty) -> ModelSpec {
    let sizes = config.sizes_for(rows, difficulty);
    ModelSpec {
        model_type: config.training.model_type.clone(),
        inputs,
        classes: classes.max(1),
        hidden_size: sizes.hidden_size,
        num_layers: sizes.num_layers,
        dropout: sizes.dropout as f32,
        num_heads: sizes.num_heads,
        dim_feedforward: sizes.dim_feedforward,
        bidirectional: sizes.bidirectional,
        members: sizes.members,
        task: config.training.task,
    }
}

/// The model that the config gives for `rows`, or else the one among its other defaults that `fits`. Those follow the
/// rows and a pilot run, and weights or a checkpoint may come from other rows or from another release.
pub(crate) fn fitting(config: &Config, own: ModelSpec, rows: u64, fits: impl Fn(&ModelSpec) -> bool) -> ModelSpec {
    let of = |rows, difficulty| spec(config, own.inputs, own.classes, rows, difficulty);
    let members = [0, u64::MAX].map(|rows| ModelSpec { members: of(rows, Difficulty::Usual).members, ..own.clone() });
    let piloted = [Difficulty::Easy, Difficulty::Noisy].map(|difficulty| of(rows, difficulty));
    [own.clone()].into_iter().chain(members).chain(piloted).find(fits).unwrap_or(own)
}

/// Whether the weights of `model` fit the one that the config gives for as many inputs and classes.
pub fn has_sizes(config: &Config, model: &ModelSpec) -> bool {
    let fits = |spec: &ModelSpec| firesteel_torch::layout(spec).ok() == firesteel_torch::layout(model).ok();
    let own = |rows| spec(config, model.inputs, model.classes, rows, Difficulty::Usual);
    [0, u64::MAX].into_iter().any(|rows| fits(&fitting(config, own(rows), rows, fits)))
}

/// Whether training with this config runs on the torch engine.
pub fn needs_libtorch(config: &Config) -> bool {
    takes_torch(config.training.engine, &spec(config, 1, 2, 0, Difficulty::Usual)).unwrap_or(false)
}

/// An estimate of a rank's native memory apart from its rows. It also refuses a model that its engine cannot run.
pub fn model_bytes(config: &Config, threads: usize, inputs: usize, classes: usize) -> Result<u64> {
    let spec = spec(config, inputs, classes, 0, Difficulty::Usual);
    let fixed: u64 = if takes_torch(config.training.engine, &spec)? { 160 << 20 } else { 16 << 20 };
    // Weights, gradient, two moments, the best and the averaged weights, a checkpoint of five, two packed copies, and
    // for each thread a gradient with its running sums.
    let copies = 13 + 2 * threads as u64 + u64::from(config.network.local_steps != Some(1));
    Ok(fixed + 4 * firesteel_torch::layout(&spec)?.size() as u64 * copies)
}
