//! `nn.GRU`, then two linear layers on its final state.

use firesteel_model::network::{self, Layout, ModelSpec};
use firesteel_model::{Error, Result};

pub fn layout(spec: &ModelSpec) -> Result<Layout> {
    if spec.hidden_size < 2 {
        return Err(Error::Invalid("a gru needs a hidden_size of 2 or more: its head is half as wide".into()));
    }
    Ok(network::gru(spec))
}

#[cfg(feature = "libtorch")]
pub fn forward(pass: &crate::pass::Pass) -> tch::Tensor {
    let last = pass.final_state(&pass.recurrent(network::Cell::Gru));
    let hidden = pass.linear("fc1", &pass.dropout(&last)).relu();
    pass.linear("fc2", &pass.dropout(&hidden))
}
