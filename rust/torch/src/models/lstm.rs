//! `nn.LSTM`, then one linear layer on its final state.

use firesteel_model::Result;
use firesteel_model::network::{self, Layout, ModelSpec};

pub fn layout(spec: &ModelSpec) -> Result<Layout> {
    Ok(network::lstm(spec))
}

#[cfg(feature = "libtorch")]
pub fn forward(pass: &crate::pass::Pass) -> tch::Tensor {
    let last = pass.final_state(&pass.recurrent(network::Cell::Lstm));
    pass.linear("fc", &pass.dropout(&last))
}
