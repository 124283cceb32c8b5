//! The engine's own copy of the parameters, padded and packed for the kernels, and the way of gradients back to the
//! flat layout.

use std::ops::Range;

use firesteel_kernels::{
    Arithmetic, Isa, LANES, Lanes, Matrix, Shape, Weights, add_transposed, values, values_mut, width_of,
};
use firesteel_model::Pool;
use firesteel_model::encoder::Lookup;
use firesteel_model::network::{Layout, MAX_STEPS};

/// Rows of a weight matrix whose gradient one thread adds up at a time.
const SUM_ROWS: usize = 4 * LANES;

/// How a tensor's rows are cut into equal parts (gates, say), and which of them matter.
#[derive(Clone, Copy)]
pub enum Cut<'a> {
    Whole,
    /// Part `i` here is part `order[i]` of the tensor. Only the first `at_one_step` are live on rows of one step.
    Parts {
        order: &'a [usize],
        at_one_step: usize,
    },
    /// A part for each time step.
    Steps,
}

struct Parts {
    /// In the flat layout, in the engine's order.
    ranges: Vec<Range<usize>>,
    /// `None` for a part for each step.
    at_one_step: Option<usize>,
}

impl Parts {
    fn live(&self, max_steps: usize) -> &[Range<usize>] {
        match self.at_one_step {
            Some(count) if max_steps <= 1 => &self.ranges[..count],
            Some(_) => &self.ranges,
            None => &self.ranges[..max_steps.min(self.ranges.len())],
        }
    }

    /// Vectors in a part of a bias or gain.
    fn width(&self) -> usize {
        width_of(self.ranges[0].len())
    }
}

#[derive(Clone, Copy)]
pub struct MatrixId(usize);

#[derive(Clone, Copy)]
pub struct VectorId(usize);

#[derive(Clone, Copy)]
pub struct Linear {
    pub weight: MatrixId,
    pub bias: VectorId,
}

pub struct Store {
    arithmetic: Arithmetic,
    layout: Layout,
    /// If there is one, the first layer's weights have its running sums.
    lookup: Option<Lookup>,
    matrices: Vec<(Parts, Weights)>,
    vectors: Vec<(Parts, Vec<Lanes>)>,
}

/// One thread's sums, padded as in the `Store`. A matrix's gradient is transposed.
#[derive(Default)]
pub struct Gradients {
    matrices: Vec<Matrix>,
    vectors: Vec<Vec<Lanes>>,
}

impl Gradients {
    pub fn matrix(&mut self, id: MatrixId) -> &mut Matrix {
        &mut self.matrices[id.0]
    }

    pub fn vector(&mut self, id: VectorId) -> &mut [Lanes] {
        &mut self.vectors[id.0]
    }
}

impl Store {
    pub fn new(arithmetic: Arithmetic, layout: Layout, lookup: Option<Lookup>) -> Self {
        Self { arithmetic, layout, lookup, matrices: Vec::new(), vectors: Vec::new() }
    }

    fn cut(&self, name: &str, cut: Cut) -> (Parts, &[usize]) {
        let tensor = self.layout.find(name).unwrap_or_else(|| panic!("the layout has no {name}"));
        let (order, at_one_step) = match cut {
            Cut::Whole => (vec![0], Some(1)),
            Cut::Parts { order, at_one_step } => (order.to_vec(), Some(at_one_step)),
            Cut::Steps => ((0..MAX_STEPS).collect(), None),
        };
        let (start, size) = (tensor.range.start, tensor.range.len() / order.len());
        let ranges = order.iter().map(|part| start + part * size..start + (part + 1) * size).collect();
        (Parts { ranges, at_one_step }, &tensor.shape)
    }

    /// `with_backward` is false for the first layer, whose input needs no gradient.
    pub fn add_matrix(&mut self, name: &str, cut: Cut, with_backward: bool) -> MatrixId {
        let (parts, shape) = self.cut(name, cut);
        let lookup = self.lookup.as_ref().filter(|_| !with_backward);
        let (count, sums) = (parts.ranges.len(), lookup.map_or(0, |lookup| lookup.sums().len()));
        let shape = Shape { parts: count, size: shape[0] / count, inputs: shape[1], sums };
        let arithmetic = if lookup.is_some() { Arithmetic::new(self.isa(), false) } else { self.arithmetic };
        self.matrices.push((parts, Weights::new(arithmetic, shape, with_backward)));
        MatrixId(self.matrices.len() - 1)
    }

    pub fn add_vector(&mut self, name: &str, cut: Cut) -> VectorId {
        let (parts, _) = self.cut(name, cut);
        let padded = vec![Lanes::default(); parts.ranges.len() * parts.width()];
        self.vectors.push((parts, padded));
        VectorId(self.vectors.len() - 1)
    }

    /// The tensors of an `nn.Linear`.
    pub fn add_linear(&mut self, name: &str, with_backward: bool) -> Linear {
        let weight = self.add_matrix(&format!("{name}.weight"), Cut::Whole, with_backward);
        Linear { weight, bias: self.add_vector(&format!("{name}.bias"), Cut::Whole) }
    }

    pub fn isa(&self) -> Isa {
        self.arithmetic.isa()
    }

    pub fn lookup(&self) -> Option<&Lookup> {
        self.lookup.as_ref()
    }

    /// Values in the flat layout.
    pub fn size(&self) -> usize {
        self.layout.size()
    }

    pub fn matrix(&self, id: MatrixId) -> &Weights {
        &self.matrices[id.0].1
    }

    pub fn vector(&self, id: VectorId) -> &[Lanes] {
        &self.vectors[id.0].1
    }

    pub fn live(&self, max_steps: usize) -> Vec<Range<usize>> {
        let all = self.matrices.iter().map(|(parts, _)| parts).chain(self.vectors.iter().map(|(parts, _)| parts));
        let mut ranges: Vec<_> = all.flat_map(|parts| parts.live(max_steps)).cloned().collect();
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, kept| {
            let touches = kept.end == next.start;
            if touches {
                kept.end = next.end;
            }
            touches
        });
        ranges
    }

    /// Takes in the parameters that are live at `max_steps`.
    pub fn load(&mut self, pool: &Pool, parameters: &[f32], max_steps: usize) {
        for (parts, padded) in &mut self.vectors {
            for (range, to) in parts.live(max_steps).iter().zip(padded.chunks_mut(parts.width())) {
                values_mut(to)[..range.len()].copy_from_slice(&parameters[range.clone()]);
            }
        }
        let slices = |parts: &Parts| parts.live(max_steps).iter().map(|range| &parameters[range.clone()]).collect();
        let sources: Vec<Vec<_>> = self.matrices.iter().map(|(parts, _)| slices(parts)).collect();
        let work = self.matrices.iter_mut().zip(&sources).flat_map(|((_, weights), parts)| weights.packing(parts));
        share_out(pool, work.collect(), |packing| packing.cost(), |packing| packing.run());
        if let Some(lookup) = &self.lookup {
            let work = self
                .matrices
                .iter_mut()
                .zip(&sources)
                .flat_map(|((_, weights), parts)| weights.summing(parts.len() * width_of(weights.shape().size)));
            pool.for_each(&mut work.collect::<Vec<_>>(), |panel| panel.run(lookup.sums()));
        }
    }

    /// Makes `gradients` zeros for what is live at `max_steps`.
    pub fn clear(&self, gradients: &mut Gradients, max_steps: usize) {
        gradients.matrices.resize_with(self.matrices.len(), Matrix::default);
        for ((parts, weights), sums) in self.matrices.iter().zip(&mut gradients.matrices) {
            let shape = weights.shape();
            sums.shaped(shape.inputs + shape.sums, parts.live(max_steps).len() * width_of(shape.size)).zero();
        }
        gradients.vectors.resize_with(self.vectors.len(), Vec::new);
        for ((parts, _), sums) in self.vectors.iter().zip(&mut gradients.vectors) {
            sums.clear();
            sums.resize(parts.live(max_steps).len() * parts.width(), Lanes::default());
        }
    }

    /// Hands the gradients of the running sums to the first layer's weights, once a thread has done its rows.
    pub fn spread(&self, gradients: &mut Gradients) {
        let Some(lookup) = &self.lookup else { return };
        for ((_, weights), sums) in self.matrices.iter().zip(&mut gradients.matrices) {
            if weights.shape().sums > 0 {
                weights.spread_gradient(lookup.sums(), sums.view_mut());
            }
        }
    }

    /// Adds the threads' sums, each cleared for `max_steps`, to the flat gradient.
    pub fn collect(&self, pool: &Pool, threads: &[&Gradients], max_steps: usize, mut flat: &mut [f32]) {
        for (id, (parts, _)) in self.vectors.iter().enumerate() {
            for thread in threads {
                for (range, sums) in parts.live(max_steps).iter().zip(thread.vectors[id].chunks(parts.width())) {
                    flat[range.clone()].iter_mut().zip(values(sums)).for_each(|(total, sum)| *total += sum);
                }
            }
        }

        let mut places = Vec::new();
        for (id, (parts, _)) in self.matrices.iter().enumerate() {
            places.extend(parts.live(max_steps).iter().enumerate().map(|(part, range)| (range, id, part)));
        }
        places.sort_by_key(|(range, ..)| range.start);
        let (mut work, mut done) = (Vec::new(), 0);
        for (range, id, part) in places {
            let (target, rest) = flat[range.start - done..].split_at_mut(range.len());
            (flat, done) = (rest, range.end);
            let shape = self.matrices[id].1.shape();
            for (index, rows) in target.chunks_mut(SUM_ROWS * shape.inputs).enumerate() {
                let first = part * width_of(shape.size) + index * SUM_ROWS / LANES;
                work.push((id, first..first + width_of(rows.len() / shape.inputs), rows));
            }
        }
        share_out(
            pool,
            work,
            |(.., rows)| rows.len(),
            |(id, columns, rows)| {
                let inputs = self.matrices[*id].1.shape().inputs;
                let addends =
                    threads.iter().map(|thread| thread.matrices[*id].view().rows(0..inputs).columns(columns.clone()));
                add_transposed(self.isa(), &addends.collect::<Vec<_>>(), rows);
            },
        );
    }
}

/// Gives each thread a run of `work` of about the same cost.
fn share_out<T: Send>(pool: &Pool, work: Vec<T>, cost: impl Fn(&T) -> usize, run: impl Fn(&mut T) + Sync) {
    let (total, mut before) = (work.iter().map(&cost).sum::<usize>() + 1, 0);
    let mut shares: Vec<Vec<T>> = (0..pool.threads()).map(|_| Vec::new()).collect();
    for item in work {
        let cost = cost(&item);
        shares[(before + cost / 2) * pool.threads() / total].push(item);
        before += cost;
    }
    pool.for_each(&mut shares, |share| share.iter_mut().for_each(&run));
}
