//! The fast engine: hand-derived forward and backward passes for the built-in models.
//!
//! A batch is split over threads. Each takes a *tile* of its rows at a time through all layers, forward and back, in
//! buffers that stay in cache, and sums gradients of its own; these are added up in the threads' order, so a run is
//! reproducible. A *token* is one time step of one row. Arithmetic that cannot affect the result is left out: at a first
//! step the state is zero, and a lone step's attention needs no query or key.

#![forbid(unsafe_code)]

mod engine;
mod mlp;
mod pass;
mod recurrent;
mod store;
mod tile;
mod transformer;

use std::sync::Arc;

use firesteel_kernels::Arithmetic;
pub use firesteel_kernels::Isa;
use firesteel_model::Pool;
use firesteel_model::encoder::{Encoder, Lookup};
use firesteel_model::engine::Engine;
use firesteel_model::network::{self, Cell, Layout, ModelSpec, ModelType};
use firesteel_model::{Error, Result};

use crate::engine::Fused;
use crate::mlp::Mlp;
use crate::pass::Network;
use crate::recurrent::Recurrent;
use crate::store::Store;
use crate::transformer::Transformer;

#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Round the factors of matrix products to bf16, if the instruction set can multiply those; else stay with `f32`.
    pub bf16: bool,
    /// `None` takes the fastest.
    pub isa: Option<Isa>,
}

pub fn bf16_supported() -> bool {
    Arithmetic::new(Isa::best(), true).is_bf16()
}

/// The networks that this engine has.
enum Kind {
    Recurrent(Cell, fn(&ModelSpec) -> Layout),
    Transformer,
    Mlp,
}

fn kind(spec: &ModelSpec) -> Option<Kind> {
    let (kind, fits) = match spec.kind().ok()? {
        ModelType::Rnn => (Kind::Recurrent(Cell::Rnn, network::rnn), true),
        ModelType::Gru => (Kind::Recurrent(Cell::Gru, network::gru), spec.hidden_size > 1),
        ModelType::Lstm => (Kind::Recurrent(Cell::Lstm, network::lstm), true),
        ModelType::Transformer => {
            (Kind::Transformer, spec.hidden_size.is_multiple_of(spec.num_heads) && spec.dim_feedforward > 0)
        }
        ModelType::Mlp => (Kind::Mlp, true),
        ModelType::AttentionGru => return None,
    };
    let sized = ![spec.inputs, spec.classes, spec.hidden_size, spec.num_layers, spec.members].contains(&0);
    let alone = spec.members == 1 || matches!(kind, Kind::Mlp);
    (fits && sized && alone && !spec.bidirectional).then_some(kind)
}

pub fn covers(spec: &ModelSpec) -> bool {
    kind(spec).is_some()
}

/// An engine for encoded inputs.
pub fn engine(spec: &ModelSpec, pool: Arc<Pool>, options: Options) -> Result<Box<dyn Engine>> {
    engine_behind(&Encoder::identity(spec.inputs), spec, pool, options)
}

/// An engine for the outputs of `encoder`. If those have ramps or categories, it also takes raw values, and looks its
/// first layer up.
pub fn engine_behind(
    encoder: &Encoder,
    spec: &ModelSpec,
    pool: Arc<Pool>,
    options: Options,
) -> Result<Box<dyn Engine>> {
    let Some(kind) = kind(spec).filter(|_| encoder.width() == spec.inputs) else {
        let which = if spec.bidirectional { "a bidirectional" } else { "this" };
        return Err(Error::Invalid(format!(
            "the fused engine does not run {which} {} model: set training.engine to auto or torch",
            spec.model_type
        )));
    };
    let arithmetic = Arithmetic::new(options.isa.unwrap_or_else(Isa::best), options.bf16);
    let store = |layout| Store::new(arithmetic, layout, Lookup::new(encoder));
    Ok(match kind {
        Kind::Recurrent(cell, layout) => {
            boxed(spec, store(layout(spec)), pool, |spec, store| Recurrent::new(cell, spec, store))
        }
        Kind::Transformer => boxed(spec, store(network::transformer(spec)), pool, Transformer::new),
        Kind::Mlp => boxed(spec, store(network::mlp(spec)), pool, Mlp::new),
    })
}

fn boxed<N: Network + 'static>(
    spec: &ModelSpec,
    mut store: Store,
    pool: Arc<Pool>,
    network: impl FnOnce(&ModelSpec, &mut Store) -> N,
) -> Box<dyn Engine> {
    Box::new(Fused::new(spec, network(spec, &mut store), store, pool))
}
