//! Learned positions and `nn.TransformerEncoder` (post-norm, ReLU), then one linear layer on the mean over the steps.

use firesteel_model::network::{self, Layout, ModelSpec};
use firesteel_model::{Error, Result};

pub fn layout(spec: &ModelSpec) -> Result<Layout> {
    let ModelSpec { hidden_size, num_heads, .. } = spec;
    let fault = if !hidden_size.is_multiple_of(*num_heads) {
        format!("a transformer's hidden_size ({hidden_size}) must be a multiple of its num_heads ({num_heads})")
    } else if spec.dim_feedforward == 0 {
        "a transformer needs a dim_feedforward of 1 or more".into()
    } else if spec.bidirectional {
        "bidirectional is for the recurrent models, as a transformer sees all steps already: remove it".into()
    } else {
        return Ok(network::transformer(spec));
    };
    Err(Error::Invalid(fault))
}

#[cfg(feature = "libtorch")]
pub fn forward(pass: &crate::pass::Pass) -> tch::Tensor {
    let mut x =
        pass.project("input_projection.weight", "input_projection.bias") + pass.positions("positional_encoding");
    for layer in 0..pass.spec.num_layers {
        let name = |part: &str| format!("transformer_encoder.layers.{layer}.{part}");
        x = pass.layer_norm(&name("norm1"), &(&x + pass.dropout(&pass.self_attention(&name("self_attn"), &x))));
        let hidden = pass.dropout(&pass.linear(&name("linear1"), &x).relu());
        x = pass.layer_norm(&name("norm2"), &(&x + pass.dropout(&pass.linear(&name("linear2"), &hidden))));
    }
    let mean = pass.pool(&x, |steps| steps.mean_dim(1, false, None));
    pass.linear("classifier", &pass.dropout(&pass.layer_norm("layer_norm", &mean)))
}
