//! Written out, because libtorch's own recurrent layers draw dropout from the process-wide generator and multiply
//! by the zero state of the first step.

use firesteel_model::network::Cell;
use tch::Tensor;

use crate::pass::Pass;

/// `[rows still running, hidden]` each.
struct State {
    output: Tensor,
    /// An LSTM's cell state.
    memory: Option<Tensor>,
}

impl Pass<'_> {
    /// `nn.RNN`, `nn.GRU` or `nn.LSTM` on the inputs, with the tensors of [`Cell::stack`]. Gives the top layer's
    /// outputs, `[steps, recurrent_width]`.
    pub fn recurrent(&self, cell: Cell) -> Tensor {
        let directions: &[&str] = if self.spec.bidirectional { &["", "_reverse"] } else { &[""] };
        let layer = |layer: usize, below: Option<&Tensor>| {
            let outputs = directions.iter().map(|direction| {
                let name = |part: &str| format!("{}.{part}_l{layer}{direction}", cell.name());
                let gates = match below {
                    Some(below) => below.linear(self.weight(&name("weight_ih")), Some(self.weight(&name("bias_ih")))),
                    None => self.project(&name("weight_ih"), &name("bias_ih")),
                };
                let (weight, bias) = (self.weight(&name("weight_hh")), self.weight(&name("bias_hh")));
                self.scan(&gates, !direction.is_empty(), |gates, state| advance(cell, gates, state, weight, bias))
            });
            Tensor::cat(&outputs.collect::<Vec<_>>(), 1)
        };
        (1..self.spec.num_layers).fold(layer(0, None), |below, index| layer(index, Some(&self.dropout(&below))))
    }

    /// From [`Self::recurrent`]'s outputs, each direction's state once it has read the whole row: PyTorch's `h_n`.
    pub fn final_state(&self, outputs: &Tensor) -> Tensor {
        self.pool(outputs, |steps| match &steps.split(self.spec.hidden_size as i64, 2)[..] {
            [forward, reverse] => Tensor::cat(&[forward.select(1, -1), reverse.select(1, 0)], 1),
            _ => steps.select(1, -1),
        })
    }

    /// Carries a state along each row, from its first step or from its last, and gives the output at every step.
    fn scan(&self, gates: &Tensor, reverse: bool, advance: impl Fn(&Tensor, Option<State>) -> State) -> Tensor {
        if self.longest() == 1 {
            return advance(gates, None).output;
        }
        // `order` lists the steps as they are visited, and `running` counts the rows at each time.
        let (mut order, mut running) = (Vec::new(), Vec::new());
        for time in 0..self.longest() {
            let (before, mut start) = (order.len(), 0);
            for length in self.lengths().take_while(|&length| length > time) {
                order.push(start + if reverse { length - 1 - time } else { time });
                start += length;
            }
            running.push((order.len() - before) as i64);
        }
        let order = self.indices(order);
        let (mut outputs, mut state) = (Vec::new(), None::<State>);
        for (gates, &rows) in gates.index_select(0, &order).split_with_sizes(&running, 0).iter().zip(&running) {
            let keep = |tensor: Tensor| if tensor.size()[0] == rows { tensor } else { tensor.narrow(0, 0, rows) };
            let next =
                advance(gates, state.map(|old| State { output: keep(old.output), memory: old.memory.map(keep) }));
            outputs.push(next.output.shallow_clone());
            state = Some(next);
        }
        Tensor::cat(&outputs, 0).index_select(0, &order.argsort(0, false))
    }
}

/// One time step. `gates` is the input's share, `[rows, gates * hidden]`; no state means zeros.
fn advance(cell: Cell, gates: &Tensor, state: Option<State>, weight: &Tensor, bias: &Tensor) -> State {
    let carried = state.as_ref().map_or_else(|| bias.shallow_clone(), |state| state.output.linear(weight, Some(bias)));
    match cell {
        Cell::Rnn => State { output: (gates + carried).tanh(), memory: None },
        Cell::Gru => {
            let ([x_reset, x_update, x_new], [h_reset, h_update, h_new]) = (split(gates), split(&carried));
            let (reset, update) = ((x_reset + h_reset).sigmoid(), (x_update + h_update).sigmoid());
            let new = x_new.addcmul(&reset, &h_new).tanh();
            let change = state.map_or_else(|| -&new, |state| state.output - &new);
            State { output: new.addcmul(&update, &change), memory: None }
        }
        Cell::Lstm => {
            let [input, forget, new, output] = split(&(gates + carried));
            let mut memory = input.sigmoid() * new.tanh();
            if let Some(old) = state.and_then(|state| state.memory) {
                memory = memory.addcmul(&forget.sigmoid(), &old);
            }
            State { output: output.sigmoid() * memory.tanh(), memory: Some(memory) }
        }
    }
}

fn split<const GATES: usize>(gates: &Tensor) -> [Tensor; GATES] {
    gates.chunk(GATES as i64, -1).try_into().expect("a layout has whole gates")
}
