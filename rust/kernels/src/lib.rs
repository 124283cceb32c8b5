//! SIMD arithmetic on padded matrices, for the instruction set found at run time. Every public function is safe: it
//! checks its shapes, and panics on a mismatch.
//!
//! Terms: a *vector* is 16 `f32` on every instruction set. A matrix's `width` counts vectors; a `size` counts values.

#[macro_use]
mod isa;

mod attention;
mod dropout;
mod elementwise;
pub mod gates;
mod gemm;
mod loss;
mod matrix;
mod norm;
mod orthogonal;
mod pack;
mod peak;
mod search;
mod simd;
mod sparse;
mod weights;

pub use attention::{Attention, Heads};
pub use dropout::Dropout;
pub use elementwise::{add, add_column_products, add_column_sums, add_scaled, add_transposed, scale, scale_columns};
pub use gemm::Start;
pub use isa::{Arithmetic, Isa};
pub use loss::{Verdict, cross_entropy, log_mean_softmax};
pub use matrix::{LANES, Lanes, Matrix, View, ViewMut, values, values_mut, width_of};
pub use norm::LayerNorm;
pub use orthogonal::NewtonSchulz;
pub use pack::Packing;
pub use peak::multiply_add_flat_out;
pub use search::Edges;
pub use sparse::{RunningSum, SparseRows};
pub use weights::{Scratch, Shape, Weights};
