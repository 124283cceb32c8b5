//! Linear layers with ReLU, shared by the members of an ensemble. Each member scales the first layer's outputs in its
//! own way, and has its own head.

use firesteel_model::network::{self, Layout, ModelSpec};
use firesteel_model::{Error, Result};

pub fn layout(spec: &ModelSpec) -> Result<Layout> {
    if spec.members == 0 {
        return Err(Error::Invalid("an mlp needs at least one member (members)".into()));
    }
    Ok(network::mlp(spec))
}

#[cfg(feature = "libtorch")]
pub fn forward(pass: &crate::pass::Pass) -> tch::Tensor {
    let shared = pass.project("layers.0.weight", "layers.0.bias");
    let member = |member: usize| {
        let mut x = shared.shallow_clone();
        if pass.spec.members > 1 {
            x = &x * pass.weight("member_factors").get(member as i64);
        }
        x = pass.dropout(&x.relu());
        for layer in 1..pass.spec.num_layers {
            x = pass.dropout(&pass.linear(&format!("layers.{layer}"), &x).relu());
        }
        pass.linear(&format!("heads.{member}"), &x)
    };
    tch::Tensor::cat(&(0..pass.spec.members).map(member).collect::<Vec<_>>(), 0)
}
