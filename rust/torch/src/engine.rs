use std::any::Any;
use std::cmp::Reverse;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use firesteel_kernels::{Isa, Matrix, values, values_mut, width_of};
use firesteel_model::engine::{Batch, Engine, Noise, Targets, Verdict};
use firesteel_model::network::{Layout, MAX_STEPS, ModelSpec};
use firesteel_model::objective;
use firesteel_model::{Error, Result};
use tch::{Cuda, Device, Kind, Tensor};

use crate::models::{self, Model};
use crate::pass::{Pass, Row, Weights};

const NAME: &str = "torch";

/// Autograd keeps every activation, so a batch goes through in parts, and memory does not grow with the batch's
/// size. A part has at most this many steps, and pairs of steps within a row (what attention stores for each head).
const PART_STEPS: usize = 8192;
const PART_PAIRS: usize = MAX_STEPS * MAX_STEPS;

pub(crate) struct Torch {
    model: Model,
    spec: ModelSpec,
    layout: Layout,
    device: Device,
    threads: i32,
    weights: Weights,
    /// The same storage as `weights`, watched by autograd. Evaluation uses the others, and so builds no graph.
    watched: Weights,
}

impl Torch {
    pub fn new(spec: &ModelSpec, gpu: Option<usize>, threads: usize) -> Result<Self> {
        let (model, layout) = (models::find(spec)?, crate::layout(spec)?);
        let threads = threads.clamp(1, i32::MAX as usize) as i32;
        if let Some(gpu) = gpu {
            let found = guarded(threads, Cuda::device_count)?;
            if gpu as i64 >= found {
                return Err(Error::Invalid(format!(
                    "this task was given GPU {gpu}, and libtorch sees {found} GPUs: build with LIBTORCH set to a \
                     CUDA build of libtorch and check the node's driver, or ask Spark for no GPU"
                )));
            }
        }
        let device = gpu.map_or(Device::Cpu, Device::Cuda);
        Ok(Self {
            model,
            spec: spec.clone(),
            layout,
            device,
            threads,
            weights: Weights::new(),
            watched: Weights::new(),
        })
    }

    /// The network's `[members, rows, classes]`, where the objective can work on it.
    fn outputs(&self, pass: &Pass) -> (Tensor, Matrix) {
        let (found, classes) = ((self.model.forward)(pass), self.spec.classes);
        let rows = self.spec.members * pass.rows.len();
        assert_eq!(found.size(), [rows as i64, classes as i64], "logits must be [rows, classes]");
        let mut matrix = Matrix::default();
        let mut outputs = matrix.shaped(rows, width_of(classes));
        for (row, found) in to_host(&found, &mut Vec::new()).chunks(classes).enumerate() {
            values_mut(outputs.row(row))[..classes].copy_from_slice(found);
        }
        (found, matrix)
    }

    fn learn(&self, pass: &Pass, targets: &Targets, gradients: &mut [f32], verdicts: &mut [Verdict]) {
        let (found, mut outputs) = self.outputs(pass);
        let rows: Vec<_> = pass.rows.iter().map(|row| row.index).collect();
        for (row, verdict) in targets.judge(Isa::best(), &self.spec, &rows, outputs.view_mut()) {
            verdicts[row] = verdict;
        }
        let slopes = (0..outputs.view().height()).flat_map(|row| &values(outputs.view().row(row))[..self.spec.classes]);
        // This sum has the loss's gradient.
        let loss = (found.flatten(0, -1) * pass.floats(&slopes.copied().collect::<Vec<_>>())).sum(Kind::Float);

        let tensors = self.layout.tensors();
        let watched: Vec<_> = tensors.iter().map(|tensor| pass.weight(&tensor.name)).collect();
        let found = Tensor::run_backward(&[loss], &watched, false, false);
        let mut scratch = Vec::new();
        // A tensor that the pass never used has no gradient.
        for (tensor, gradient) in tensors.iter().zip(&found).filter(|(_, gradient)| gradient.defined()) {
            let live = crate::layers::live(tensor, pass.longest());
            let part = gradient.flatten(0, -1).narrow(0, (live.start - tensor.range.start) as i64, live.len() as i64);
            gradients[live].iter_mut().zip(to_host(&part, &mut scratch)).for_each(|(sum, value)| *sum += value);
        }
    }
}

impl Engine for Torch {
    fn name(&self) -> &'static str {
        NAME
    }

    fn live(&self, max_steps: usize) -> Vec<Range<usize>> {
        let mut ranges: Vec<Range<usize>> = Vec::new();
        for live in self.layout.tensors().iter().map(|tensor| crate::layers::live(tensor, max_steps)) {
            match ranges.last_mut() {
                _ if live.is_empty() => {}
                Some(last) if last.end == live.start => last.end = live.end,
                _ => ranges.push(live),
            }
        }
        ranges
    }

    fn load(&mut self, parameters: &[f32]) -> Result<()> {
        guarded(self.threads, || {
            assert_eq!(parameters.len(), self.layout.size(), "the weights are not of this model's size");
            for tensor in self.layout.tensors() {
                let shape: Vec<_> = tensor.shape.iter().map(|&length| length as i64).collect();
                let values = Tensor::from_slice(&parameters[tensor.range.clone()]).reshape(shape).to(self.device);
                self.watched.insert(tensor.name.clone(), values.detach().set_requires_grad(true));
                self.weights.insert(tensor.name.clone(), values);
            }
        })
    }

    fn backward(
        &mut self,
        batch: &Batch,
        targets: &Targets,
        noise: Noise,
        gradients: &mut [f32],
    ) -> Result<Vec<Verdict>> {
        let parts = parts(&self.spec, batch)?;
        if let Some(message) = targets.objective.refusal(targets.labels, self.spec.classes) {
            return Err(Error::Engine { engine: NAME, message });
        }
        guarded(self.threads, || {
            let mut verdicts = vec![Verdict::default(); batch.rows()];
            for rows in &parts {
                let pass = Pass::new(&self.spec, &self.watched, batch, rows, self.device, Some(noise));
                self.learn(&pass, targets, gradients, &mut verdicts);
            }
            verdicts
        })
    }

    fn logits(&mut self, batch: &Batch, logits: &mut [f32]) -> Result<()> {
        let (parts, classes) = (parts(&self.spec, batch)?, self.spec.classes);
        guarded(self.threads, || {
            let objective = objective::of_model(self.spec.task, None);
            for rows in &parts {
                let (_, mut outputs) =
                    self.outputs(&Pass::new(&self.spec, &self.weights, batch, rows, self.device, None));
                if self.spec.members > 1 {
                    objective.merge(Isa::best(), classes, self.spec.members, outputs.view_mut());
                }
                for (at, row) in rows.iter().enumerate() {
                    logits[row.index * classes..][..classes]
                        .copy_from_slice(&values(outputs.view().row(at))[..classes]);
                }
            }
        })
    }
}

/// The batch's rows in order of falling length, cut into parts.
fn parts(spec: &ModelSpec, batch: &Batch) -> Result<Vec<Vec<Row>>> {
    let spans = batch.offsets.windows(2).enumerate();
    let mut rows: Vec<_> =
        spans.map(|(index, ends)| Row { index, steps: ends[0] as usize..ends[1] as usize }).collect();
    rows.sort_by_key(|row| Reverse(row.steps.len()));
    let mut parts = Vec::new();
    let (mut part, mut steps, mut pairs) = (Vec::new(), 0, 0);
    for row in rows {
        let length = row.steps.len();
        if !(1..=MAX_STEPS).contains(&length) {
            return Err(Error::Invalid(format!("a row has {length} time steps: it must have from 1 to {MAX_STEPS}")));
        }
        spec.check_steps(length)?;
        if steps + length > PART_STEPS || pairs + length * length > PART_PAIRS {
            parts.push(std::mem::take(&mut part));
            (steps, pairs) = (0, 0);
        }
        part.push(row);
        (steps, pairs) = (steps + length, pairs + length * length);
    }
    parts.extend((!part.is_empty()).then_some(part));
    Ok(parts)
}

fn to_host<'a>(tensor: &Tensor, scratch: &'a mut Vec<f32>) -> &'a [f32] {
    scratch.resize(tensor.numel(), 0.0);
    tensor.copy_data(scratch, tensor.numel());
    scratch
}

/// tch reports libtorch's errors by panicking. The thread count and the gradient mode belong to the calling thread,
/// which Spark reuses, so both are set for each call; catching inside `with_grad` lets it restore the mode.
fn guarded<T>(threads: i32, work: impl FnOnce() -> T) -> Result<T> {
    let work = AssertUnwindSafe(|| {
        if tch::get_num_threads() != threads {
            tch::set_num_threads(threads);
        }
        work()
    });
    tch::with_grad(|| catch_unwind(work)).map_err(|panic| Error::Engine { engine: NAME, message: cause(&*panic) })
}

/// libtorch's own sentence, without Rust's wrapping and the C++ stack trace.
fn cause(panic: &(dyn Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
    let text = text.unwrap_or("an unknown panic");
    let text = text.split_once("Torch(\"").map_or(text, |(_, quoted)| quoted.trim_end_matches("\")"));
    text.split("\\nException raised from").next().unwrap_or(text).to_owned()
}
