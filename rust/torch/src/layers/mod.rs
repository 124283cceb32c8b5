//! The layers that span a row's steps, as methods of [`crate::pass::Pass`].

mod attention;
mod recurrent;

use std::ops::Range;

use firesteel_model::network::Tensor;

/// The part of a tensor that can have a gradient when no row has more than `max_steps` steps. It goes by the names
/// that PyTorch gives these layers' tensors; any other tensor is live as a whole.
pub(crate) fn live(tensor: &Tensor, max_steps: usize) -> Range<usize> {
    let (name, Range { start, end }) = (&tensor.name, tensor.range.clone());
    if name == "positional_encoding" {
        start..start + max_steps.min(tensor.shape[0]) * (end - start) / tensor.shape[0]
    } else if max_steps == 1 && name.contains(".weight_hh_l") {
        start..start
    } else if max_steps == 1 && name.contains(".in_proj_") {
        end - (end - start) / 3..end
    } else {
        start..end
    }
}
