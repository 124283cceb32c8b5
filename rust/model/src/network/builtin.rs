//! The layouts of the models that both engines run.

use super::{Init, Layout, MAX_STEPS, ModelSpec};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cell {
    Rnn,
    Gru,
    Lstm,
}

impl Cell {
    /// The module's name in a state dict.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rnn => "rnn",
            Self::Gru => "gru",
            Self::Lstm => "lstm",
        }
    }

    /// Gates, in PyTorch's order: reset, update, new (GRU); input, forget, cell, output (LSTM).
    pub fn gates(self) -> usize {
        match self {
            Self::Rnn => 1,
            Self::Gru => 3,
            Self::Lstm => 4,
        }
    }

    /// The tensors of `nn.RNN`, `nn.GRU` or `nn.LSTM`.
    pub fn stack(self, spec: &ModelSpec) -> Layout {
        let mut layout = Layout::default();
        let (name, gates, size) = (self.name(), self.gates(), spec.hidden_size);
        let init = Init::Uniform((spec.hidden_size as f64).sqrt().recip());
        let directions: &[&str] = if spec.bidirectional { &["", "_reverse"] } else { &[""] };
        for layer in 0..spec.num_layers {
            let inputs = if layer == 0 { spec.inputs } else { spec.recurrent_width() };
            for direction in directions {
                layout.push_hidden(format!("{name}.weight_ih_l{layer}{direction}"), gates, [size, inputs], init);
                layout.push_hidden(format!("{name}.weight_hh_l{layer}{direction}"), gates, [size, size], init);
                layout.push(format!("{name}.bias_ih_l{layer}{direction}"), &[gates * size], init);
                layout.push(format!("{name}.bias_hh_l{layer}{direction}"), &[gates * size], init);
            }
        }
        layout
    }
}

fn with_linear_head(cell: Cell, spec: &ModelSpec) -> Layout {
    let mut layout = cell.stack(spec);
    layout.linear("fc", spec.recurrent_width(), spec.classes);
    layout
}

pub fn rnn(spec: &ModelSpec) -> Layout {
    with_linear_head(Cell::Rnn, spec)
}

pub fn lstm(spec: &ModelSpec) -> Layout {
    with_linear_head(Cell::Lstm, spec)
}

pub fn gru(spec: &ModelSpec) -> Layout {
    let mut layout = Cell::Gru.stack(spec);
    layout.hidden_linear("fc1", spec.recurrent_width(), spec.hidden_size / 2);
    layout.linear("fc2", spec.hidden_size / 2, spec.classes);
    layout
}

pub fn transformer(spec: &ModelSpec) -> Layout {
    let width = spec.hidden_size;
    let mut layout = Layout::default();
    layout.push("positional_encoding", &[MAX_STEPS, width], Init::Normal);
    layout.hidden_linear("input_projection", spec.inputs, width);
    for layer in 0..spec.num_layers {
        let name = |part: &str| format!("transformer_encoder.layers.{layer}.{part}");
        let xavier = Init::Uniform((6.0 / (4 * width) as f64).sqrt());
        layout.push_hidden(name("self_attn.in_proj_weight"), 3, [width, width], xavier);
        layout.push(name("self_attn.in_proj_bias"), &[3 * width], Init::Constant(0.0));
        layout.push_hidden(
            name("self_attn.out_proj.weight"),
            1,
            [width, width],
            Init::Uniform((width as f64).sqrt().recip()),
        );
        layout.push(name("self_attn.out_proj.bias"), &[width], Init::Constant(0.0));
        layout.hidden_linear(&name("linear1"), width, spec.dim_feedforward);
        layout.hidden_linear(&name("linear2"), spec.dim_feedforward, width);
        layout.layer_norm(&name("norm1"), width);
        layout.layer_norm(&name("norm2"), width);
    }
    layout.layer_norm("layer_norm", width);
    layout.linear("classifier", width, spec.classes);
    layout
}

pub fn mlp(spec: &ModelSpec) -> Layout {
    let width = spec.hidden_size;
    let mut layout = Layout::default();
    if spec.members > 1 {
        layout.push("member_factors", &[spec.members, width], Init::Sign);
    }
    for layer in 0..spec.num_layers {
        layout.hidden_linear(&format!("layers.{layer}"), if layer == 0 { spec.inputs } else { width }, width);
    }
    (0..spec.members).for_each(|member| layout.linear(&format!("heads.{member}"), width, spec.classes));
    layout
}
