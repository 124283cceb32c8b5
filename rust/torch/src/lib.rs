//! Every model that Firesteel knows, and the engine that runs them all: libtorch's autograd, on the CPU or a GPU.
//!
//! Without the feature `libtorch` the crate links nothing, and still gives the models' names and layouts.

#[cfg(feature = "libtorch")]
mod engine;
#[cfg(feature = "libtorch")]
mod layers;
mod models;
#[cfg(feature = "libtorch")]
mod pass;

use firesteel_model::engine::Engine;
use firesteel_model::network::{Layout, ModelSpec};
use firesteel_model::{Error, Result};

/// Whether this build can run [`engine`].
pub const AVAILABLE: bool = cfg!(feature = "libtorch");

/// The model's tensors, or why there can be no such model.
pub fn layout(spec: &ModelSpec) -> Result<Layout> {
    let spec = &spec.network();
    let model = models::find(spec)?;
    let sizes = [
        ("input feature", spec.inputs),
        ("class", spec.classes),
        ("hidden unit (hidden_size)", spec.hidden_size),
        ("layer (num_layers)", spec.num_layers),
    ];
    if let Some((what, _)) = sizes.iter().find(|(_, size)| *size == 0) {
        return Err(Error::Invalid(format!("a model needs at least one {what}")));
    }
    if !(0.0..1.0).contains(&spec.dropout) {
        return Err(Error::Invalid(format!("dropout is {}: it must be at least 0 and below 1", spec.dropout)));
    }
    (model.layout)(spec)
}

/// An engine on the CUDA device `gpu`, or else on `threads` of the CPU.
#[cfg(feature = "libtorch")]
pub fn engine(spec: &ModelSpec, gpu: Option<usize>, threads: usize) -> Result<Box<dyn Engine>> {
    Ok(Box::new(engine::Torch::new(spec, gpu, threads)?))
}

#[cfg(not(feature = "libtorch"))]
pub fn engine(spec: &ModelSpec, _gpu: Option<usize>, _threads: usize) -> Result<Box<dyn Engine>> {
    layout(spec)?;
    Err(Error::Invalid(format!(
        "this {} model needs the torch engine, and the native library in this JVM was built without libtorch: start \
         the job with run.sh and training.engine=torch, or from a package made with `./run.sh package --libtorch`",
        spec.model_type
    )))
}
