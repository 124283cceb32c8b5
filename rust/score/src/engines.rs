//! The engine that runs a model, and the weights that it is given.

use std::sync::Arc;

use firesteel_config::training::Engine as Choice;
use firesteel_model::autoencoder::Autoencoder;
use firesteel_model::encoder::Encoder;
use firesteel_model::engine::Engine;
use firesteel_model::network::{Layout, ModelSpec, Task};
use firesteel_model::{Card, Error, Pool, Result};

pub fn takes_torch(choice: Choice, spec: &ModelSpec) -> Result<bool> {
    match (choice, firesteel_fused::covers(spec)) {
        (Choice::Fused, false) => Err(Error::Invalid(format!(
            "the fused engine cannot run {}{}: set training.engine to auto or torch",
            if spec.bidirectional { "a bidirectional " } else { "" },
            spec.model_type
        ))),
        (choice, covered) => Ok(choice == Choice::Torch || !covered),
    }
}

/// Whether the model of this `model.json` runs on the torch engine only.
pub fn model_needs_libtorch(json: &str) -> bool {
    Card::parse(json).is_ok_and(|card| !firesteel_fused::covers(&card.model))
}

/// What an engine may compute on.
#[derive(Clone)]
pub struct Device {
    pub pool: Arc<Pool>,
    /// The GPU that Spark gave the task.
    pub gpu: Option<usize>,
}

pub fn open(
    choice: Choice,
    spec: &ModelSpec,
    encoder: &Encoder,
    device: &Device,
    bf16: bool,
) -> Result<Box<dyn Engine>> {
    if spec.task == Task::Anomaly {
        let network = open(choice, &spec.network(), &Encoder::identity(spec.inputs), device, bf16)?;
        return Ok(Box::new(Autoencoder::new(network, encoder)));
    } else if takes_torch(choice, spec)? {
        return firesteel_torch::engine(spec, device.gpu, device.pool.threads());
    }
    firesteel_fused::engine_behind(
        encoder,
        spec,
        device.pool.clone(),
        firesteel_fused::Options { bf16, ..Default::default() },
    )
}

/// The layout and the parameters in a model's `weights.safetensors`.
pub fn parameters(card: &Card, weights: &[u8]) -> Result<(Layout, Vec<f32>)> {
    card.check_weights(weights)?;
    let layout = firesteel_torch::layout(&card.model)?;
    let parameters = firesteel_formats::read_weights(weights, &layout)?;
    Ok((layout, parameters))
}
