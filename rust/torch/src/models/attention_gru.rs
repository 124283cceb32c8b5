//! `nn.GRU`, then one linear layer on a weighted mean of its outputs. Additive attention gives the weights.

use firesteel_model::Result;
use firesteel_model::network::{Cell, Init, Layout, ModelSpec};

pub fn layout(spec: &ModelSpec) -> Result<Layout> {
    let width = spec.recurrent_width();
    let mut layout = Cell::Gru.stack(spec);
    layout.hidden_linear("attention", width, width);
    // No bias: the softmax would cancel it.
    layout.push("score.weight", &[1, width], Init::Uniform((width as f64).sqrt().recip()));
    layout.linear("fc", width, spec.classes);
    Ok(layout)
}

#[cfg(feature = "libtorch")]
pub fn forward(pass: &crate::pass::Pass) -> tch::Tensor {
    let pooled = pass.pool(&pass.recurrent(Cell::Gru), |outputs| {
        let shares = pass.linear("score", &pass.linear("attention", outputs).tanh()).softmax(1, None);
        (shares * outputs).sum_dim_intlist(1, false, None)
    });
    pass.linear("fc", &pass.dropout(&pooled))
}
