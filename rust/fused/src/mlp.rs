//! Linear layers with ReLU, on rows of one step.
//!
//! An ensemble's *members* share the layers. Each has its own factors for the first layer's outputs, and its own head.
//! After the first layer a matrix is `[members, rows, width]`, so that all members go through one product.

use firesteel_kernels::{Matrix, Start, View, add_column_products, add_scaled, scale_columns, width_of};
use firesteel_model::network::ModelSpec;

use crate::pass::{Network, Pass};
use crate::store::{Cut, Linear, Store, VectorId};
use crate::tile::{Order, Source};

pub struct Mlp {
    /// Vectors in a hidden layer.
    width: usize,
    layers: Vec<Linear>,
    /// A lone member has none.
    factors: Option<VectorId>,
    heads: Vec<Linear>,
}

#[derive(Default)]
pub struct Buffers {
    /// The first layer's outputs, which the members share.
    shared: Matrix,
    /// Each layer's outputs, after ReLU and dropout.
    hidden: Vec<Matrix>,
    d_hidden: Matrix,
    d_below: Matrix,
}

impl Mlp {
    pub fn new(spec: &ModelSpec, store: &mut Store) -> Self {
        let order: Vec<usize> = (0..spec.members).collect();
        let by_member = Cut::Parts { order: &order, at_one_step: spec.members };
        Self {
            width: width_of(spec.hidden_size),
            layers: (0..spec.num_layers).map(|layer| store.add_linear(&format!("layers.{layer}"), layer > 0)).collect(),
            factors: (spec.members > 1).then(|| store.add_vector("member_factors", by_member)),
            heads: order.iter().map(|member| store.add_linear(&format!("heads.{member}"), true)).collect(),
        }
    }

    /// Each member's rows of a matrix.
    fn members(&self, pass: &Pass) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let rows = pass.tile.rows();
        (0..self.heads.len()).map(move |member| member * rows..(member + 1) * rows)
    }

    fn activate(&self, pass: &Pass, layer: usize, hidden: &mut Matrix) {
        for (member, rows) in self.members(pass).enumerate() {
            pass.row_dropout.at(layer).at(member).after_relu(pass.isa, hidden.view_mut().rows(rows));
        }
    }
}

impl Network for Mlp {
    type Buffers = Buffers;
    const ORDER: Order = Order::ByRow;
    const MAX_STEPS: usize = 1;

    fn tile_rows(&self, _steps: usize) -> usize {
        (96 / self.heads.len()).max(24)
    }

    fn forward(&self, pass: &mut Pass, buffers: &mut Buffers, logits: &mut Matrix) {
        let (rows, all) = (pass.tile.rows(), pass.tile.rows() * self.heads.len());
        buffers.hidden.resize_with(self.layers.len(), Matrix::default);
        let mut first = buffers.hidden[0].shaped(all, self.width);
        if let Some(factors) = self.factors {
            pass.linear_into(self.layers[0], pass.input, buffers.shared.shaped(rows, self.width));
            for (rows, factors) in self.members(pass).zip(pass.store.vector(factors).chunks(self.width)) {
                scale_columns(pass.isa, factors, buffers.shared.view(), first.reborrow().rows(rows));
            }
        } else {
            pass.linear_into(self.layers[0], pass.input, first);
        }
        self.activate(pass, 0, &mut buffers.hidden[0]);
        for (index, &layer) in self.layers.iter().enumerate().skip(1) {
            let (below, rest) = buffers.hidden.split_at_mut(index);
            pass.linear(layer, below[index - 1].view(), &mut rest[0]);
            self.activate(pass, index, &mut rest[0]);
        }
        let top = buffers.hidden[self.layers.len() - 1].view();
        let mut logits = logits.shaped(all, pass.store.matrix(self.heads[0].weight).shape().width());
        for (rows, &head) in self.members(pass).zip(&self.heads) {
            pass.linear_into(head, Source::Dense(top.rows(rows.clone())), logits.reborrow().rows(rows));
        }
    }

    fn backward(&self, pass: &mut Pass, buffers: &mut Buffers, d_logits: View) {
        let (isa, Buffers { shared, hidden, d_hidden, d_below }) = (pass.isa, buffers);
        let top = hidden[self.layers.len() - 1].view();
        let mut d_top = d_hidden.shaped(top.height(), self.width);
        for (rows, &head) in self.members(pass).zip(&self.heads) {
            let d_logits = d_logits.rows(rows.clone());
            pass.parameter_gradients(head, Source::Dense(top.rows(rows.clone())), d_logits);
            pass.input_gradient(head.weight, d_logits, Start::Zero, d_top.reborrow().rows(rows));
        }
        for (index, &layer) in self.layers.iter().enumerate().rev() {
            pass.row_dropout.after_relu_backward(isa, hidden[index].view(), d_hidden.view_mut());
            if index > 0 {
                pass.linear_backward(layer, hidden[index - 1].view(), d_hidden.view(), Start::Zero, d_below);
                std::mem::swap(d_hidden, d_below);
            }
        }
        if let Some(id) = self.factors {
            let mut d_shared = d_below.shaped(pass.tile.rows(), self.width);
            d_shared.zero();
            for (member, rows) in self.members(pass).enumerate() {
                let (d_member, own) = (d_hidden.view().rows(rows), member * self.width..(member + 1) * self.width);
                add_column_products(isa, d_member, shared.view(), &mut pass.gradients.vector(id)[own.clone()]);
                add_scaled(isa, &pass.store.vector(id)[own], d_member, d_shared.reborrow());
            }
            std::mem::swap(d_hidden, d_below);
        }
        pass.parameter_gradients(self.layers[0], pass.input, d_hidden.view());
    }
}
