//! From the tensors of a file, in whichever format, to a flat buffer in a model's layout.

use std::collections::BTreeMap;

use firesteel_model::Result;
use firesteel_model::network::{Layout, Tensor};

use crate::{damaged, invalid};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    F64,
    F32,
    F16,
    Bf16,
    /// Integers and the like, under the file's name for them.
    Other(String),
}

impl Kind {
    /// Bytes in a value, or the name of a type that is no float.
    fn bytes(&self) -> std::result::Result<usize, &str> {
        match self {
            Self::F64 => Ok(8),
            Self::F32 => Ok(4),
            Self::F16 | Self::Bf16 => Ok(2),
            Self::Other(name) => Err(name),
        }
    }

    fn decode(&self, bytes: &[u8]) -> f32 {
        match *bytes {
            [a, b, c, d, e, f, g, h] => f64::from_le_bytes([a, b, c, d, e, f, g, h]) as f32,
            [a, b, c, d] => f32::from_le_bytes([a, b, c, d]),
            [a, b] if *self == Self::Bf16 => f32::from_le_bytes([0, 0, a, b]),
            [a, b] => from_half(u16::from_le_bytes([a, b])),
            _ => f32::NAN,
        }
    }
}

fn from_half(bits: u16) -> f32 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 31), f32::from(bits & 1023));
    let magnitude = match exponent {
        0 => fraction * 2f32.powi(-24),
        31 => f32::NAN,
        _ => (1024.0 + fraction) * 2f32.powi(exponent - 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// A view of little-endian values. Nothing about it is trusted yet. `offset` and `strides` count values, not bytes.
pub(crate) struct Stored<'a> {
    pub name: String,
    pub kind: Kind,
    pub storage: &'a [u8],
    pub offset: usize,
    pub shape: Vec<usize>,
    pub strides: Vec<usize>,
}

/// The strides of a row-major tensor.
pub(crate) fn contiguous(shape: &[usize]) -> Vec<usize> {
    let mut strides = vec![1usize; shape.len()];
    for axis in (1..shape.len()).rev() {
        strides[axis - 1] = strides[axis].saturating_mul(shape[axis]);
    }
    strides
}

/// A name without what DistributedDataParallel, torch.compile and Lightning put before it.
pub(crate) fn bare(mut name: &str) -> &str {
    while let Some(rest) = ["module.", "_orig_mod.", "model."].iter().find_map(|prefix| name.strip_prefix(prefix)) {
        name = rest;
    }
    name
}

/// The first few names, quoted: they come from the file, and may hold anything.
pub(crate) fn some_of<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    let more = names.len().saturating_sub(4);
    let shown: Vec<_> = names.take(4).map(|name| format!("{:?}", name.chars().take(100).collect::<String>())).collect();
    if more == 0 { shown.join(", ") } else { format!("{} and {more} more", shown.join(", ")) }
}

pub(crate) fn flatten(tensors: Vec<Stored>, layout: &Layout) -> Result<Vec<f32>> {
    let mut by_name = BTreeMap::new();
    for tensor in &tensors {
        if let Some(twin) = by_name.insert(bare(&tensor.name), tensor) {
            let both = some_of([twin.name.as_str(), tensor.name.as_str()].into_iter());
            return Err(invalid(format!("the file has one tensor twice ({both}): save one model's state dict alone")));
        }
    }
    let found: Vec<_> = layout.tensors().iter().map(|wanted| (wanted, by_name.remove(wanted.name.as_str()))).collect();
    let missing: Vec<_> =
        found.iter().filter(|(_, stored)| stored.is_none()).map(|(wanted, _)| &*wanted.name).collect();
    let mut faults = Vec::new();
    if !missing.is_empty() {
        faults.push(format!("lacks {}", some_of(missing.into_iter())));
    }
    if !by_name.is_empty() {
        faults.push(format!("has {}, which the model has not", some_of(by_name.keys().copied())));
    }
    if !faults.is_empty() {
        return Err(invalid(format!(
            "the weights are another model's: the file {}. Set model_type, num_layers and bidirectional as they \
             were when it was saved",
            faults.join("; it ")
        )));
    }
    let mut values = Vec::with_capacity(layout.size());
    for (wanted, stored) in found.into_iter().filter_map(|(wanted, stored)| Some((wanted, stored?))) {
        append(stored, wanted, &mut values)?;
    }
    Ok(values)
}

fn append(stored: &Stored, wanted: &Tensor, values: &mut Vec<f32>) -> Result<()> {
    let name = &wanted.name;
    if stored.shape != wanted.shape {
        return Err(invalid(format!(
            "tensor {name} has the shape {:?} in the file and {:?} in the model: the model's sizes, the number of \
             input features and the number of classes must be those that the file was trained with",
            &stored.shape[..stored.shape.len().min(16)],
            wanted.shape
        )));
    }
    let size = stored.kind.bytes().map_err(|held| {
        let held = some_of([held].into_iter());
        invalid(format!("tensor {name} is of the type {held}: save it as float32, float64, float16 or bfloat16"))
    })?;
    let axes = || stored.shape.iter().zip(&stored.strides).rev();
    let last = axes().try_fold(stored.offset, |at, (&length, &stride)| {
        at.checked_add(length.saturating_sub(1).checked_mul(stride)?)
    });
    let inside = last.is_some_and(|last| last < stored.storage.len() / size);
    if stored.strides.len() != stored.shape.len() || !(inside || wanted.range.is_empty()) {
        return Err(damaged(format_args!("tensor {name} reaches past its storage")));
    }
    for index in 0..wanted.range.len() {
        let (_, at) = axes().fold((index, stored.offset), |(rest, at), (&length, &stride)| {
            (rest / length, at + rest % length * stride)
        });
        let value = stored.kind.decode(&stored.storage[at * size..][..size]);
        if !value.is_finite() {
            return Err(invalid(format!(
                "tensor {name} holds NaN or an infinite value: use weights from before that run diverged"
            )));
        }
        values.push(value);
    }
    Ok(())
}
