//! A file for each model of the registry, with its tensors and its forward pass.

mod attention_gru;
mod gru;
mod lstm;
mod mlp;
mod rnn;
mod transformer;

use firesteel_model::Result;
use firesteel_model::network::{Layout, ModelSpec, ModelType};

#[derive(Clone, Copy)]
pub(crate) struct Model {
    /// Its tensors under the names of its PyTorch twin, or why the sizes cannot work.
    pub layout: fn(&ModelSpec) -> Result<Layout>,
    /// Its logits, `[rows, classes]`. An ensemble gives those of one member after another.
    #[cfg(feature = "libtorch")]
    pub forward: fn(&crate::pass::Pass) -> tch::Tensor,
}

macro_rules! model {
    ($file:ident) => {
        Model {
            layout: $file::layout,
            #[cfg(feature = "libtorch")]
            forward: $file::forward,
        }
    };
}

pub(crate) fn find(spec: &ModelSpec) -> Result<Model> {
    Ok(match spec.kind()? {
        ModelType::Rnn => model!(rnn),
        ModelType::Gru => model!(gru),
        ModelType::Lstm => model!(lstm),
        ModelType::Transformer => model!(transformer),
        ModelType::AttentionGru => model!(attention_gru),
        ModelType::Mlp => model!(mlp),
    })
}
