//! The Transformer: positions, `nn.TransformerEncoderLayer` (ReLU, norm after each sum), and a mean over the steps.

use firesteel_kernels::{
    Attention, Dropout, Heads, Lanes, LayerNorm, Matrix, Start, View, ViewMut, add, add_column_sums, scale, width_of,
};
use firesteel_model::network::{MAX_STEPS, ModelSpec};

use crate::pass::{Network, Pass};
use crate::store::{Cut, Linear, Store, VectorId};
use crate::tile::{Order, Source};

/// The places of dropout within a layer.
const ATTENTION_WEIGHTS: usize = 0;
const AFTER_ATTENTION: usize = 1;
const INNER: usize = 2;
const AFTER_FEED_FORWARD: usize = 3;

pub struct Transformer {
    /// Vectors in a token.
    width: usize,
    heads: Heads,
    positions: VectorId,
    embedding: Linear,
    layers: Vec<Layer>,
    norm: Norm,
    classifier: Linear,
}

struct Layer {
    project: Linear,
    merge: Linear,
    first_norm: Norm,
    expand: Linear,
    contract: Linear,
    second_norm: Norm,
}

#[derive(Clone, Copy)]
struct Norm {
    size: usize,
    gain: VectorId,
    bias: VectorId,
}

#[derive(Default)]
pub struct Buffers {
    embedded: Matrix,
    layers: Vec<Activations>,
    /// Has a row for each row of the tile, as has `d_pooled`; all else has one for each token.
    pooled: Normed,
    d_pooled: Matrix,
    attention: Attention,
    /// The gradient along the residual path, and along the branch that leaves it.
    d_residual: Matrix,
    d_branch: Matrix,
    d_inner: Matrix,
    d_mixed: Matrix,
}

#[derive(Default)]
struct Activations {
    /// Values, queries and keys.
    projected: Matrix,
    mixed: Matrix,
    first: Normed,
    inner: Matrix,
    second: Normed,
}

#[derive(Default)]
struct Normed {
    /// The norm's input, which it standardises in place.
    standard: Matrix,
    scales: Vec<f32>,
    output: Matrix,
}

impl Norm {
    fn new(store: &mut Store, name: &str, size: usize) -> Self {
        let gain = store.add_vector(&format!("{name}.weight"), Cut::Whole);
        Self { size, gain, bias: store.add_vector(&format!("{name}.bias"), Cut::Whole) }
    }

    fn kernel<'a>(self, pass: &Pass<'a>) -> LayerNorm<'a> {
        let (gain, bias) = (pass.store.vector(self.gain), pass.store.vector(self.bias));
        LayerNorm { isa: pass.isa, size: self.size, gain, bias }
    }

    fn forward(self, pass: &Pass, residual: Option<(View, Dropout)>, own: &mut Normed) {
        let output = own.output.shaped(own.standard.view().height(), width_of(self.size));
        self.kernel(pass).forward(residual, own.standard.view_mut(), &mut own.scales, output);
    }

    fn backward(self, pass: &mut Pass, own: &Normed, gradient: &mut Matrix) {
        add_column_sums(pass.isa, gradient.view(), pass.gradients.vector(self.bias));
        let kernel = self.kernel(pass);
        kernel.backward(own.standard.view(), &own.scales, gradient.view_mut(), pass.gradients.vector(self.gain));
    }
}

fn input_of<'a>(embedded: &'a Matrix, below: &'a [Activations]) -> View<'a> {
    below.last().map_or(embedded, |below| &below.second.output).view()
}

impl Transformer {
    pub fn new(spec: &ModelSpec, store: &mut Store) -> Self {
        let size = spec.hidden_size;
        let layer = |index: usize| {
            let name = |part: &str| format!("transformer_encoder.layers.{index}.{part}");
            // PyTorch has queries, keys, values; the values come first here, as a lone step needs only them.
            let cut = Cut::Parts { order: &[2, 0, 1], at_one_step: 1 };
            Layer {
                project: Linear {
                    weight: store.add_matrix(&name("self_attn.in_proj_weight"), cut, true),
                    bias: store.add_vector(&name("self_attn.in_proj_bias"), cut),
                },
                merge: store.add_linear(&name("self_attn.out_proj"), true),
                first_norm: Norm::new(store, &name("norm1"), size),
                expand: store.add_linear(&name("linear1"), true),
                contract: store.add_linear(&name("linear2"), true),
                second_norm: Norm::new(store, &name("norm2"), size),
            }
        };
        Self {
            layers: (0..spec.num_layers).map(layer).collect(),
            width: width_of(size),
            heads: Heads { isa: store.isa(), count: spec.num_heads, size: size / spec.num_heads },
            positions: store.add_vector("positional_encoding", Cut::Steps),
            embedding: store.add_linear("input_projection", false),
            norm: Norm::new(store, "layer_norm", size),
            classifier: store.add_linear("classifier", true),
        }
    }

    fn layer_forward(&self, pass: &mut Pass, index: usize, buffers: &mut Buffers) {
        let (tile, layer, dropout) = (pass.tile, &self.layers[index], pass.token_dropout.at(index));
        let (below, rest) = buffers.layers.split_at_mut(index);
        let (x, own) = (input_of(&buffers.embedded, below), &mut rest[0]);

        let parts = if tile.longest() == 1 { 1 } else { 3 };
        pass.linear_into(layer.project, Source::Dense(x), own.projected.shaped(tile.tokens(), parts * self.width));
        let (mut mixed, on_weights) = (own.mixed.shaped(tile.tokens(), self.width), dropout.at(ATTENTION_WEIGHTS));
        for tokens in &tile.groups {
            let (projected, mixed) = (own.projected.view().rows(tokens.clone()), mixed.reborrow().rows(tokens.clone()));
            buffers.attention.forward(self.heads, projected, on_weights.skip(tokens.start), mixed);
        }
        pass.linear(layer.merge, own.mixed.view(), &mut own.first.standard);
        layer.first_norm.forward(pass, Some((x, dropout.at(AFTER_ATTENTION))), &mut own.first);

        let x = own.first.output.view();
        pass.linear(layer.expand, x, &mut own.inner);
        dropout.at(INNER).after_relu(pass.isa, own.inner.view_mut());
        pass.linear(layer.contract, own.inner.view(), &mut own.second.standard);
        layer.second_norm.forward(pass, Some((x, dropout.at(AFTER_FEED_FORWARD))), &mut own.second);
    }

    /// Turns `d_residual` from the gradient of the layer's output into that of its input.
    fn layer_backward(&self, pass: &mut Pass, index: usize, buffers: &mut Buffers) {
        let (isa, tile, layer, dropout) = (pass.isa, pass.tile, &self.layers[index], pass.token_dropout.at(index));
        let Buffers { embedded, layers, attention, d_residual, d_branch, d_inner, d_mixed, .. } = buffers;
        let (below, rest) = layers.split_at_mut(index);
        let (x, own) = (input_of(embedded, below), &mut rest[0]);

        layer.second_norm.backward(pass, &own.second, d_residual);
        dropout.at(AFTER_FEED_FORWARD).copy(isa, d_residual.view(), d_branch.shaped(tile.tokens(), self.width));
        pass.linear_backward(layer.contract, own.inner.view(), d_branch.view(), Start::Zero, d_inner);
        dropout.after_relu_backward(isa, own.inner.view(), d_inner.view_mut());
        pass.linear_backward(layer.expand, own.first.output.view(), d_inner.view(), Start::Itself, d_residual);

        layer.first_norm.backward(pass, &own.first, d_residual);
        dropout.at(AFTER_ATTENTION).copy(isa, d_residual.view(), d_branch.view_mut());
        pass.linear_backward(layer.merge, own.mixed.view(), d_branch.view(), Start::Zero, d_mixed);
        let on_weights = dropout.at(ATTENTION_WEIGHTS);
        for tokens in &tile.groups {
            let (projected, d_mixed) =
                (own.projected.view_mut().rows(tokens.clone()), d_mixed.view().rows(tokens.clone()));
            attention.backward(self.heads, projected, on_weights.skip(tokens.start), d_mixed);
        }
        pass.linear_backward(layer.project, x, own.projected.view(), Start::Itself, d_residual);
        // The keys' bias shifts all of a query's scores alike, so its sum is only rounding, which AdamW would magnify.
        if let Some(keys) = pass.gradients.vector(layer.project.bias).get_mut(2 * self.width..) {
            keys.fill(Lanes::default());
        }
    }
}

impl Network for Transformer {
    type Buffers = Buffers;
    const ORDER: Order = Order::ByRow;
    const MAX_STEPS: usize = MAX_STEPS;

    fn tile_rows(&self, steps: usize) -> usize {
        192usize.div_ceil(steps)
    }

    fn forward(&self, pass: &mut Pass, buffers: &mut Buffers, logits: &mut Matrix) {
        let (isa, tile) = (pass.isa, pass.tile);
        let mut embedded = buffers.embedded.shaped(tile.tokens(), self.width);
        pass.linear_into(self.embedding, pass.input, embedded.reborrow());
        for tokens in &tile.groups {
            for (token, position) in tokens.clone().zip(pass.store.vector(self.positions).chunks(self.width)) {
                add(isa, View::of_row(position), ViewMut::of_row(embedded.row(token)));
            }
        }

        buffers.layers.resize_with(self.layers.len(), Activations::default);
        (0..self.layers.len()).for_each(|index| self.layer_forward(pass, index, buffers));

        let top = input_of(&buffers.embedded, &buffers.layers);
        let mut means = buffers.pooled.standard.shaped(tile.rows(), self.width);
        means.zero();
        for (row, tokens) in tile.groups.iter().enumerate() {
            add_column_sums(isa, top.rows(tokens.clone()), means.row(row));
            scale(isa, 1.0 / tokens.len() as f32, means.row(row));
        }
        self.norm.forward(pass, None, &mut buffers.pooled);
        pass.row_dropout.at(0).apply(isa, buffers.pooled.output.view_mut());
        pass.linear(self.classifier, buffers.pooled.output.view(), logits);
    }

    fn backward(&self, pass: &mut Pass, buffers: &mut Buffers, d_logits: View) {
        let (isa, tile, d_pooled) = (pass.isa, pass.tile, &mut buffers.d_pooled);
        pass.linear_backward(self.classifier, buffers.pooled.output.view(), d_logits, Start::Zero, d_pooled);
        pass.row_dropout.at(0).apply(isa, d_pooled.view_mut());
        self.norm.backward(pass, &buffers.pooled, d_pooled);
        let (mut d_means, mut d_top) = (d_pooled.view_mut(), buffers.d_residual.shaped(tile.tokens(), self.width));
        for (row, tokens) in tile.groups.iter().enumerate() {
            scale(isa, 1.0 / tokens.len() as f32, d_means.row(row));
            tokens.clone().for_each(|token| d_top.row(token).copy_from_slice(d_means.row(row)));
        }

        (0..self.layers.len()).rev().for_each(|index| self.layer_backward(pass, index, buffers));

        let d_embedded = buffers.d_residual.view();
        for tokens in &tile.groups {
            for (token, sum) in tokens.clone().zip(pass.gradients.vector(self.positions).chunks_mut(self.width)) {
                add(isa, View::of_row(d_embedded.row(token)), ViewMut::of_row(sum));
            }
        }
        pass.parameter_gradients(self.embedding, pass.input, d_embedded);
    }
}
