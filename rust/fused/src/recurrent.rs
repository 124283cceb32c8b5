//! RNN, GRU and LSTM. A layer takes all its tokens through the input's product at once, then steps through time.

use std::ops::Range;

use firesteel_kernels::{Lanes, Matrix, Start, View, ViewMut, add, add_column_sums, gates, width_of};
use firesteel_model::network::{Cell, ModelSpec};

use crate::pass::{Network, Pass};
use crate::store::{Cut, Linear, Store};
use crate::tile::{Order, Source, Tile};

pub struct Recurrent {
    cell: Cell,
    /// Vectors in the state, and in one gate.
    width: usize,
    layers: Vec<Layer>,
    /// The GRU's head has a layer with ReLU before the last.
    middle: Option<Linear>,
    classifier: Linear,
}

#[derive(Clone, Copy)]
struct Layer {
    input: Linear,
    state: Linear,
}

#[derive(Default)]
pub struct Buffers {
    layers: Vec<Activations>,
    /// `[rows, width]`: the top layer's output at each row's last step.
    last: Matrix,
    d_last: Matrix,
    middle: Matrix,
    d_middle: Matrix,
    /// `[tokens, width]`, for one layer after another.
    d_hidden: Matrix,
    /// `[rows, width]`, for one step after another.
    d_cell: Matrix,
    /// The state before each token but those of the first step.
    earlier: Matrix,
    d_bias: Vec<Lanes>,
}

/// Each has a row for each token.
#[derive(Default)]
struct Activations {
    gates: Matrix,
    hidden: Matrix,
    cell: Matrix,
    /// `hidden` after dropout, where both are needed.
    dropped: Matrix,
}

/// The tokens of the step before `step`, for the rows that go on to it.
fn before(tile: &Tile, step: usize) -> Range<usize> {
    let start = tile.groups[step - 1].start;
    start..start + tile.groups[step].len()
}

/// The rows of `matrix` before `step`, if there is a step before, and at it.
fn before_and_at<'a>(matrix: &'a mut Matrix, tile: &Tile, step: usize) -> (Option<ViewMut<'a>>, ViewMut<'a>) {
    let now = tile.groups[step].clone();
    if step == 0 {
        return (None, matrix.view_mut().rows(now));
    }
    let (earlier, now) = matrix.view_mut().two(before(tile, step), now);
    (Some(earlier), now)
}

fn last_token(tile: &Tile, row: usize) -> usize {
    tile.groups[tile.lengths[row] - 1].start + row
}

impl Recurrent {
    pub fn new(cell: Cell, spec: &ModelSpec, store: &mut Store) -> Self {
        // The orders that the `gates` kernels expect, from PyTorch's. The LSTM's forget gate meets a zero cell at first.
        let (input_order, state_order, at_one_step): (&[usize], &[usize], _) = match cell {
            Cell::Rnn => (&[0], &[0], 1),
            Cell::Gru => (&[2, 0, 1], &[0, 1, 2], 3),
            Cell::Lstm => (&[0, 2, 3, 1], &[0, 2, 3, 1], 3),
        };
        let layer = |index: usize| {
            let name = |tensor: &str| format!("{}.{tensor}_l{index}", cell.name());
            let cut = |order, at_one_step| Cut::Parts { order, at_one_step };
            Layer {
                input: Linear {
                    weight: store.add_matrix(&name("weight_ih"), cut(input_order, at_one_step), index > 0),
                    bias: store.add_vector(&name("bias_ih"), cut(input_order, at_one_step)),
                },
                state: Linear {
                    weight: store.add_matrix(&name("weight_hh"), cut(state_order, 0), true),
                    bias: store.add_vector(&name("bias_hh"), cut(state_order, at_one_step)),
                },
            }
        };
        let layers = (0..spec.num_layers).map(layer).collect();
        let middle = (cell == Cell::Gru).then(|| store.add_linear("fc1", true));
        let classifier = store.add_linear(if middle.is_some() { "fc2" } else { "fc" }, true);
        Self { cell, width: width_of(spec.hidden_size), layers, middle, classifier }
    }

    /// The columns of the gates that the state's product and bias cover. They end where the gates end.
    fn state_columns(&self) -> Range<usize> {
        let first = if self.cell == Cell::Gru { self.width } else { 0 };
        first..first + self.cell.gates() * self.width
    }

    /// The rectangles of the gates, as tokens and columns, that the input's product covers.
    fn input_blocks(&self, tile: &Tile) -> impl Iterator<Item = (Range<usize>, Range<usize>)> + use<> {
        let short = if self.cell == Cell::Lstm { tile.rows() } else { 0 };
        [(0..short, 0..3 * self.width), (short..tile.tokens(), 0..self.cell.gates() * self.width)]
            .into_iter()
            .filter(|(tokens, _)| !tokens.is_empty())
    }

    /// Whether the backward pass reads `hidden`, so that dropout must leave it alone.
    fn drops_apart(&self, pass: &Pass) -> bool {
        !pass.token_dropout.is_off() && (pass.tile.longest() > 1 || self.cell == Cell::Rnn)
    }

    fn layer_input<'a>(&self, pass: &Pass<'a>, below: &'a [Activations]) -> Source<'a> {
        match below.last() {
            Some(below) if self.drops_apart(pass) => Source::Dense(below.dropped.view()),
            Some(below) => Source::Dense(below.hidden.view()),
            None => pass.input,
        }
    }

    fn layer_forward(&self, pass: &mut Pass, layer: Layer, x: Source, own: &mut Activations) {
        let (isa, tile, width) = (pass.isa, pass.tile, self.width);
        let mut all_gates = own.gates.shaped(tile.tokens(), self.state_columns().end);
        for (tokens, columns) in self.input_blocks(tile) {
            pass.linear_into(layer.input, x.rows(tokens.clone()), all_gates.reborrow().rows(tokens).columns(columns));
        }
        own.hidden.shaped(tile.tokens(), width);
        if self.cell == Cell::Lstm {
            own.cell.shaped(tile.tokens(), width);
        }
        let (weights, bias) = (pass.store.matrix(layer.state.weight), pass.store.vector(layer.state.bias));
        for (step, tokens) in tile.groups.iter().enumerate() {
            let mut sums = all_gates.reborrow().rows(tokens.clone());
            let (earlier, hidden) = before_and_at(&mut own.hidden, tile, step);
            let earlier = earlier.as_ref().map(ViewMut::view);
            if let Some(earlier) = earlier {
                if self.cell == Cell::Gru {
                    sums.reborrow().columns(3 * width..4 * width).zero();
                }
                weights.forward(earlier, Start::Itself, sums.reborrow().columns(self.state_columns()), pass.scratch);
            }
            match self.cell {
                Cell::Rnn => gates::rnn_forward(isa, sums.view(), bias, hidden),
                Cell::Gru => gates::gru_forward(isa, sums, bias, earlier, hidden),
                Cell::Lstm => {
                    let (earlier, cell) = before_and_at(&mut own.cell, tile, step);
                    gates::lstm_forward(isa, sums, bias, earlier.as_ref().map(ViewMut::view), cell, hidden);
                }
            }
        }
    }

    /// Back through time: replaces a layer's gates with their gradients, and uses up `d_hidden`.
    fn steps_backward(&self, pass: &mut Pass, index: usize, buffers: &mut Buffers) {
        let (isa, tile, own) = (pass.isa, pass.tile, &mut buffers.layers[index]);
        if self.cell == Cell::Lstm {
            buffers.d_cell.shaped(tile.rows(), self.width).zero();
        }
        for (step, tokens) in tile.groups.iter().enumerate().rev() {
            let mut all = own.gates.view_mut().rows(tokens.clone());
            let (mut d_earlier, d_hidden) = before_and_at(&mut buffers.d_hidden, tile, step);
            let (sums, d_hidden) = (all.reborrow(), d_hidden.view());
            match self.cell {
                Cell::Rnn => gates::rnn_backward(isa, sums, own.hidden.view().rows(tokens.clone()), d_hidden),
                Cell::Gru => {
                    let earlier =
                        d_earlier.as_mut().map(|d| (own.hidden.view().rows(before(tile, step)), d.reborrow()));
                    gates::gru_backward(isa, sums, d_hidden, earlier);
                }
                Cell::Lstm => {
                    let earlier = (step > 0).then(|| own.cell.view().rows(before(tile, step)));
                    let cell = own.cell.view().rows(tokens.clone());
                    gates::lstm_backward(isa, sums, earlier, cell, d_hidden, buffers.d_cell.view_mut());
                }
            }
            if let Some(d_earlier) = d_earlier {
                let d_sums = all.view().columns(self.state_columns());
                pass.input_gradient(self.layers[index].state.weight, d_sums, Start::Itself, d_earlier);
            }
        }
    }

    /// The gradients of a layer's parameters, from those of its gates.
    fn layer_gradients(&self, pass: &mut Pass, index: usize, buffers: &mut Buffers) {
        let (isa, tile, layer, own) = (pass.isa, pass.tile, self.layers[index], &buffers.layers[index]);
        let (d_sums, state_columns) = (own.gates.view(), self.state_columns());

        // Both biases go into the same sums, so one pass over the gates serves both.
        buffers.d_bias.clear();
        buffers.d_bias.resize(state_columns.end, Lanes::default());
        for (tokens, columns) in self.input_blocks(tile) {
            let summed = 0..columns.end + state_columns.start;
            add_column_sums(isa, d_sums.rows(tokens.clone()).columns(summed), &mut buffers.d_bias);
            let x = self.layer_input(pass, &buffers.layers[..index]).rows(tokens.clone());
            pass.weight_gradient(layer.input.weight, x, d_sums.rows(tokens).columns(columns));
        }
        for (bias, first) in [(layer.input.bias, 0), (layer.state.bias, state_columns.start)] {
            let live = pass.gradients.vector(bias);
            add(isa, View::of_row(&buffers.d_bias[first..][..live.len()]), ViewMut::of_row(live));
        }

        let later = tile.rows()..tile.tokens();
        if !later.is_empty() {
            let earlier = if tile.lengths[tile.rows() - 1] == tile.longest() {
                own.hidden.view().rows(0..later.len())
            } else {
                let mut gathered = buffers.earlier.shaped(later.len(), self.width);
                for (step, tokens) in tile.groups.iter().enumerate().skip(1) {
                    let mut to = gathered.reborrow().rows(tokens.start - later.start..tokens.end - later.start);
                    to.copy_from(own.hidden.view().rows(before(tile, step)));
                }
                buffers.earlier.view()
            };
            pass.weight_gradient(layer.state.weight, Source::Dense(earlier), d_sums.rows(later).columns(state_columns));
        }
    }
}

impl Network for Recurrent {
    type Buffers = Buffers;
    const ORDER: Order = Order::ByStep;
    const MAX_STEPS: usize = usize::MAX;

    fn tile_rows(&self, steps: usize) -> usize {
        // Each step's product needs rows enough to pay for reading the weights, until long rows take too much memory.
        let enough = if self.width < 16 { 24 } else { 48 };
        (72 / steps).max((8192 / steps).clamp(6, enough))
    }

    fn forward(&self, pass: &mut Pass, buffers: &mut Buffers, logits: &mut Matrix) {
        let (isa, tile, top) = (pass.isa, pass.tile, self.layers.len() - 1);
        buffers.layers.resize_with(self.layers.len(), Activations::default);
        for (index, &layer) in self.layers.iter().enumerate() {
            let (below, rest) = buffers.layers.split_at_mut(index);
            let (own, dropout) = (&mut rest[0], pass.token_dropout.at(index));
            self.layer_forward(pass, layer, self.layer_input(pass, below), own);
            if index < top && self.drops_apart(pass) {
                dropout.copy(isa, own.hidden.view(), own.dropped.shaped(tile.tokens(), self.width));
            } else if index < top {
                dropout.apply(isa, own.hidden.view_mut());
            }
        }

        let (hidden, mut last) = (buffers.layers[top].hidden.view(), buffers.last.shaped(tile.rows(), self.width));
        if tile.longest() == 1 {
            pass.row_dropout.at(0).copy(isa, hidden, last);
        } else {
            (0..tile.rows()).for_each(|row| last.row(row).copy_from_slice(hidden.row(last_token(tile, row))));
            pass.row_dropout.at(0).apply(isa, last);
        }
        let mut features = &buffers.last;
        if let Some(middle) = self.middle {
            pass.linear(middle, features.view(), &mut buffers.middle);
            pass.row_dropout.at(1).after_relu(isa, buffers.middle.view_mut());
            features = &buffers.middle;
        }
        pass.linear(self.classifier, features.view(), logits);
    }

    fn backward(&self, pass: &mut Pass, buffers: &mut Buffers, d_logits: View) {
        let (isa, tile, last) = (pass.isa, pass.tile, buffers.last.view());
        let d_last = if tile.longest() == 1 { &mut buffers.d_hidden } else { &mut buffers.d_last };
        if let Some(middle) = self.middle {
            pass.linear_backward(self.classifier, buffers.middle.view(), d_logits, Start::Zero, &mut buffers.d_middle);
            pass.row_dropout.after_relu_backward(isa, buffers.middle.view(), buffers.d_middle.view_mut());
            pass.linear_backward(middle, last, buffers.d_middle.view(), Start::Zero, d_last);
        } else {
            pass.linear_backward(self.classifier, last, d_logits, Start::Zero, d_last);
        }
        pass.row_dropout.at(0).apply(isa, d_last.view_mut());
        if tile.longest() > 1 {
            let mut d_hidden = buffers.d_hidden.shaped(tile.tokens(), self.width);
            d_hidden.zero();
            for row in 0..tile.rows() {
                d_hidden.row(last_token(tile, row)).copy_from_slice(buffers.d_last.view().row(row));
            }
        }

        for (index, layer) in self.layers.iter().enumerate().rev() {
            self.steps_backward(pass, index, buffers);
            self.layer_gradients(pass, index, buffers);
            if index > 0 {
                for (tokens, columns) in self.input_blocks(tile) {
                    let d_sums = buffers.layers[index].gates.view().rows(tokens.clone()).columns(columns);
                    pass.input_gradient(
                        layer.input.weight,
                        d_sums,
                        Start::Zero,
                        buffers.d_hidden.view_mut().rows(tokens),
                    );
                }
                pass.token_dropout.at(index - 1).apply(isa, buffers.d_hidden.view_mut());
            }
        }
    }
}
