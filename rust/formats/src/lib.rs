//! The files that Firesteel shares with other tools. Everything here works on bytes in memory, and equal input gives
//! equal bytes.

pub mod onnx;
mod protobuf;
pub mod pth;
pub mod safetensors;
pub mod tensorboard;
mod weights;

use firesteel_model::network::Layout;
use firesteel_model::{Error, Result};

/// Reads a PyTorch state dict or a safetensors file into a flat buffer. The file must hold exactly the layout's tensors.
///
/// Any bytes are safe to pass: nothing in them is executed, and time and memory are bounded by their length and the
/// layout's size.
pub fn read_weights(file: &[u8], layout: &Layout) -> Result<Vec<f32>> {
    // A safetensors file starts with a length, which can look like either of PyTorch's signatures; so it goes first.
    let tensors = if safetensors::recognises(file) {
        safetensors::read(file)?
    } else if pth::recognises(file) {
        pth::read(file, layout)?
    } else if file.starts_with(b"version https://git-lfs") {
        return Err(invalid("the file is a Git LFS pointer, not weights: fetch it with `git lfs pull`"));
    } else {
        return Err(invalid(
            "the file is neither a PyTorch state dict nor safetensors: write it with \
             torch.save(model.state_dict(), path)",
        ));
    };
    weights::flatten(tensors, layout)
}

fn invalid(message: impl Into<String>) -> Error {
    Error::Invalid(message.into())
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    invalid(format!("the weights file is damaged or cut short ({cause}): copy or save it again"))
}

fn little_endian(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
