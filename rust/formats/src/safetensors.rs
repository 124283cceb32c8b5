//! The safetensors format: a JSON table of names, types and shapes, then the values.

use firesteel_model::Result;
use firesteel_model::network::Layout;
use safetensors::tensor::{Dtype, SafeTensors, TensorView};

use crate::weights::{Kind, Stored, contiguous};
use crate::{damaged, invalid, little_endian};

/// Room for some ten thousand tensors.
const MAX_TABLE_BYTES: u64 = 4 << 20;

/// `parameters` is a flat buffer in `layout`.
pub fn write(layout: &Layout, parameters: &[f32]) -> Vec<u8> {
    let bytes = little_endian(parameters);
    let views = layout.tensors().iter().map(|tensor| {
        let values = &bytes[4 * tensor.range.start..4 * tensor.range.end];
        let view = TensorView::new(Dtype::F32, tensor.shape.clone(), values);
        (tensor.name.as_str(), view.expect("a layout's ranges fit its shapes"))
    });
    let about = [("format".to_owned(), "pt".to_owned())].into_iter().collect();
    safetensors::serialize(views, Some(about)).expect("a layout's table is small")
}

fn table_bytes(file: &[u8]) -> Option<u64> {
    let (length, rest) = file.split_first_chunk()?;
    Some(u64::from_le_bytes(*length)).filter(|&length| rest.starts_with(b"{") && length <= u64::from(u32::MAX))
}

pub(crate) fn recognises(file: &[u8]) -> bool {
    table_bytes(file).is_some()
}

pub(crate) fn read(file: &[u8]) -> Result<Vec<Stored<'_>>> {
    if table_bytes(file) > Some(MAX_TABLE_BYTES) {
        return Err(invalid("the file's table of tensors is over 4 MiB: save one model's state dict alone"));
    }
    let (length, table) = SafeTensors::read_metadata(file).map_err(damaged)?;
    let values = &file[8 + length..];
    let tensors = table.tensors().into_iter().map(|(name, info)| {
        let kind = match info.dtype {
            Dtype::F64 => Kind::F64,
            Dtype::F32 => Kind::F32,
            Dtype::F16 => Kind::F16,
            Dtype::BF16 => Kind::Bf16,
            other => Kind::Other(other.to_string()),
        };
        let storage = values.get(info.data_offsets.0..info.data_offsets.1).unwrap_or_default();
        Stored { name, kind, storage, offset: 0, strides: contiguous(&info.shape), shape: info.shape.clone() }
    });
    Ok(tensors.collect())
}
