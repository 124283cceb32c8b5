//! The models' forward passes as ONNX nodes, from `[batch, steps, inputs]` to `[batch, classes]`.

use firesteel_model::encoder::Encoder;
use firesteel_model::network::{Cell, Layout, ModelSpec, ModelType, Task};
use firesteel_model::{Result, autoencoder};

use super::graph::{Attribute, Graph, Value};
use crate::invalid;

pub(super) struct Network<'a> {
    pub graph: &'a mut Graph,
    pub spec: &'a ModelSpec,
    pub layout: &'a Layout,
    pub parameters: &'a [f32],
}

type Forward = fn(&mut Network, &str) -> Result<Value>;

pub(super) fn forward(spec: &ModelSpec) -> Option<Forward> {
    Some(match spec.kind().ok()? {
        ModelType::Rnn => |network, x| network.with_linear_head(Cell::Rnn, x),
        ModelType::Lstm => |network, x| network.with_linear_head(Cell::Lstm, x),
        ModelType::Gru => |network, x| network.gru(x),
        ModelType::AttentionGru => |network, x| network.attention_gru(x),
        ModelType::Transformer => |network, x| network.transformer(x),
        ModelType::Mlp => |network, x| network.mlp(x),
    })
}

impl<'a> Network<'a> {
    /// The two logits of `Autoencoder`.
    pub fn autoencoder(&mut self, forward: Forward, x: &str, encoder: &Encoder) -> Result<Value> {
        let factors = self.graph.floats(autoencoder::factors(encoder));
        let x = self.graph.op("Mul", &[x, &factors]);
        let found = forward(self, &x)?;
        // The cast to 64 bits with a sign makes this -1.
        let (graph, last) = (&mut *self.graph, usize::MAX);
        let last = graph.ints([last]);
        let wanted = graph.along(1, "Gather", &[&x, &last]);
        let wanted = graph.reshape(&wanted, &[0, self.spec.inputs]);
        let misses = graph.op("Sub", &[&found, &wanted]);
        let sizes = graph.op("Abs", &[&misses]);
        let mean = graph.op_with("ReduceMean", &[&sizes], &[("axes", Attribute::Ints(&[1]))]);
        let (least, second) = (graph.float(autoencoder::LEAST_ERROR), graph.floats([0.0, 1.0]));
        let error = graph.op("Add", &[&mean, &least]);
        let odds = graph.op("Log", &[&error]);
        Ok(graph.op("Mul", &[&odds, &second]))
    }

    fn with_linear_head(&mut self, cell: Cell, x: &str) -> Result<Value> {
        let (_, last) = self.recurrent(cell, x)?;
        self.linear("fc", &last)
    }

    fn gru(&mut self, x: &str) -> Result<Value> {
        let (_, last) = self.recurrent(Cell::Gru, x)?;
        let hidden = self.linear("fc1", &last)?;
        let hidden = self.graph.op("Relu", &[&hidden]);
        self.linear("fc2", &hidden)
    }

    fn attention_gru(&mut self, x: &str) -> Result<Value> {
        let (outputs, _) = self.recurrent(Cell::Gru, x)?;
        let outputs = self.graph.transpose(&outputs, &[1, 0, 2]);
        let hidden = self.linear("attention", &outputs)?;
        let hidden = self.graph.op("Tanh", &[&hidden]);
        let scores = self.product("score.weight", &hidden)?;
        let shares = self.graph.along(1, "Softmax", &[&scores]);
        let (weighted, steps) = (self.graph.op("Mul", &[&shares, &outputs]), self.graph.ints([1]));
        let pooled = self.graph.op_with("ReduceSum", &[&weighted, &steps], &[("keepdims", Attribute::Int(0))]);
        self.linear("fc", &pooled)
    }

    /// The members take the place of the one time step.
    fn mlp(&mut self, x: &str) -> Result<Value> {
        let (members, second_axis) = (self.spec.members, self.graph.ints([1]));
        let lone_step = self.graph.reshape(x, &[0, 1, self.spec.inputs]);
        let mut x = self.linear("layers.0", &lone_step)?;
        if members > 1 {
            let factors = self.weight("member_factors")?;
            x = self.graph.op("Mul", &[&x, &factors]);
        }
        x = self.graph.op("Relu", &[&x]);
        for layer in 1..self.spec.num_layers {
            let sums = self.linear(&format!("layers.{layer}"), &x)?;
            x = self.graph.op("Relu", &[&sums]);
        }
        let mut each = Vec::new();
        for member in 0..members {
            let index = self.graph.ints([member]);
            let own = self.graph.along(1, "Gather", &[&x, &index]);
            each.push(self.linear(&format!("heads.{member}"), &own)?);
        }
        let mut logits = self.graph.along(1, "Concat", &each.iter().map(String::as_str).collect::<Vec<_>>());
        let over_members = [("axes", Attribute::Ints(&[1]))];
        match (members, self.spec.task) {
            (1, _) => {}
            (_, Task::Classification) => {
                let shares = self.graph.along(2, "Softmax", &[&logits]);
                let mean = self.graph.op_with("ReduceMean", &[&shares], &over_members);
                let least = self.graph.float(f32::MIN_POSITIVE);
                let mean = self.graph.op("Max", &[&mean, &least]);
                logits = self.graph.op("Log", &[&mean]);
            }
            _ => logits = self.graph.op_with("ReduceMean", &[&logits], &over_members),
        }
        Ok(self.graph.op("Squeeze", &[&logits, &second_axis]))
    }

    fn transformer(&mut self, x: &str) -> Result<Value> {
        let steps = self.graph.op_with("Shape", &[x], &[("start", Attribute::Int(1)), ("end", Attribute::Int(2))]);
        let (table, first) = (self.weight("positional_encoding")?, self.graph.ints([0]));
        let positions = self.graph.op("Slice", &[&table, &first, &steps]);
        let projected = self.linear("input_projection", x)?;
        let mut x = self.graph.op("Add", &[&projected, &positions]);
        for layer in 0..self.spec.num_layers {
            let name = |part: &str| format!("transformer_encoder.layers.{layer}.{part}");
            let attended = self.self_attention(&name("self_attn"), &x)?;
            let sum = self.graph.op("Add", &[&x, &attended]);
            x = self.layer_norm(&name("norm1"), &sum)?;
            let hidden = self.linear(&name("linear1"), &x)?;
            let hidden = self.graph.op("Relu", &[&hidden]);
            let fed = self.linear(&name("linear2"), &hidden)?;
            let sum = self.graph.op("Add", &[&x, &fed]);
            x = self.layer_norm(&name("norm2"), &sum)?;
        }
        let over_steps = [("axes", Attribute::Ints(&[1])), ("keepdims", Attribute::Int(0))];
        let mean = self.graph.op_with("ReduceMean", &[&x], &over_steps);
        let normal = self.layer_norm("layer_norm", &mean)?;
        self.linear("classifier", &normal)
    }

    fn self_attention(&mut self, name: &str, x: &str) -> Result<Value> {
        let (width, heads) = (self.spec.hidden_size, self.spec.num_heads);
        let all = self.affine(&format!("{name}.in_proj_"), x)?;
        let parts = self.graph.node("", "Split", &[&all], &[("axis", Attribute::Int(2))]);
        let [queries, keys, values] = parts.map(|part| self.graph.reshape(&part, &[0, 0, heads, width / heads]));
        let queries = self.graph.transpose(&queries, &[0, 2, 1, 3]);
        let keys = self.graph.transpose(&keys, &[0, 2, 3, 1]);
        let values = self.graph.transpose(&values, &[0, 2, 1, 3]);
        let scores = self.graph.op("MatMul", &[&queries, &keys]);
        let scale = self.graph.float(((width / heads) as f32).sqrt().recip());
        let scores = self.graph.op("Mul", &[&scores, &scale]);
        let shares = self.graph.along(3, "Softmax", &[&scores]);
        let mixed = self.graph.op("MatMul", &[&shares, &values]);
        let mixed = self.graph.transpose(&mixed, &[0, 2, 1, 3]);
        let mixed = self.graph.reshape(&mixed, &[0, 0, width]);
        self.linear(&format!("{name}.out_proj"), &mixed)
    }

    /// The top layer's outputs, `[steps, batch, width]`, and its final state, `[batch, width]`.
    fn recurrent(&mut self, cell: Cell, x: &str) -> Result<(Value, Value)> {
        let (hidden, width) = (self.spec.hidden_size, self.spec.recurrent_width());
        let direction = if self.spec.bidirectional { "bidirectional" } else { "forward" };
        let mut attributes =
            vec![("hidden_size", Attribute::Int(hidden as i64)), ("direction", Attribute::Text(direction))];
        if cell == Cell::Gru {
            attributes.push(("linear_before_reset", Attribute::Int(1)));
        }
        let (mut x, mut last) = (self.graph.transpose(x, &[1, 0, 2]), Value::new());
        for layer in 0..self.spec.num_layers {
            let input = self.gates(cell, layer, &["weight_ih"])?;
            let carried = self.gates(cell, layer, &["weight_hh"])?;
            let biases = self.gates(cell, layer, &["bias_ih", "bias_hh"])?;
            let op = cell.name().to_uppercase();
            let [outputs, state] = self.graph.node("", &op, &[&x, &input, &carried, &biases], &attributes);
            let outputs = self.graph.transpose(&outputs, &[0, 2, 1, 3]);
            (x, last) = (self.graph.reshape(&outputs, &[0, 0, width]), state);
        }
        let last = self.graph.transpose(&last, &[1, 0, 2]);
        Ok((x, self.graph.reshape(&last, &[0, width])))
    }

    /// A layer's `parts` end to end, for each direction, with the gates in ONNX's order: update, reset, new (GRU);
    /// input, output, forget, cell (LSTM).
    fn gates(&mut self, cell: Cell, layer: usize, parts: &[&str]) -> Result<Value> {
        let order: &[usize] = match cell {
            Cell::Rnn => &[0],
            Cell::Gru => &[1, 0, 2],
            Cell::Lstm => &[0, 3, 1, 2],
        };
        let directions: &[&str] = if self.spec.bidirectional { &["", "_reverse"] } else { &[""] };
        let name = |part: &str, direction: &str| format!("{}.{part}_l{layer}{direction}", cell.name());
        let mut shape = [&[directions.len()], self.values(&name(parts[0], ""))?.0].concat();
        shape[1] *= parts.len();
        let mut joined = Vec::new();
        for direction in directions {
            for part in parts {
                let (_, values) = self.values(&name(part, direction))?;
                let size = values.len() / order.len();
                order.iter().for_each(|gate| joined.extend_from_slice(&values[gate * size..][..size]));
            }
        }
        Ok(self.graph.tensor(&name(parts[0], ""), &shape, &joined))
    }

    fn linear(&mut self, name: &str, x: &str) -> Result<Value> {
        self.affine(&format!("{name}."), x)
    }

    fn affine(&mut self, prefix: &str, x: &str) -> Result<Value> {
        let (product, bias) = (self.product(&format!("{prefix}weight"), x)?, self.weight(&format!("{prefix}bias"))?);
        Ok(self.graph.op("Add", &[&product, &bias]))
    }

    /// `x` times the transpose of a matrix.
    fn product(&mut self, name: &str, x: &str) -> Result<Value> {
        let (shape, values) = self.values(name)?;
        let (outputs, inputs) = (shape[0], shape[1]);
        let columns: Vec<_> = (0..inputs).flat_map(|input| values[input..].iter().step_by(inputs).copied()).collect();
        let transposed = self.graph.tensor(name, &[inputs, outputs], &columns);
        Ok(self.graph.op("MatMul", &[x, &transposed]))
    }

    fn layer_norm(&mut self, name: &str, x: &str) -> Result<Value> {
        let (weight, bias) = (self.weight(&format!("{name}.weight"))?, self.weight(&format!("{name}.bias"))?);
        Ok(self.graph.op_with("LayerNormalization", &[x, &weight, &bias], &[("epsilon", Attribute::Float(1e-5))]))
    }

    fn weight(&mut self, name: &str) -> Result<Value> {
        let (shape, values) = self.values(name)?;
        Ok(self.graph.tensor(name, shape, values))
    }

    fn values(&self, name: &str) -> Result<(&'a [usize], &'a [f32])> {
        let tensor =
            self.layout.find(name).ok_or_else(|| invalid(format!("the model has no tensor {name} to export")))?;
        Ok((&tensor.shape, &self.parameters[tensor.range.clone()]))
    }
}
