use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use firesteel_fused::{Isa, Options};
use firesteel_train::engine::{Batch, Engine, Inputs, Targets};
use firesteel_train::network::{Layout, ModelSpec};
use firesteel_train::objective::{Classification, Objective, Regression};
use firesteel_train::step::Pool;
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// The largest relative error, in the Euclidean norm of a tensor.
const TOLERANCE: f64 = 1e-4;

pub fn folder(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set: use ./run.sh test parity")).into()
}

pub fn listed(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty(), "{} is empty", folder.display());
    paths.sort();
    paths
}

pub fn json<T: DeserializeOwned>(path: &Path) -> T {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// A model, one batch, and PyTorch's results on them.
#[derive(Deserialize)]
pub struct Case {
    #[serde(skip)]
    folder: PathBuf,
    pub spec: ModelSpec,
    pub lengths: Vec<u32>,
    pub values: Vec<f32>,
    labels: Vec<u32>,
    weights: Vec<f32>,
    /// Where the labels are numbers.
    pub scaling: Option<Regression>,
    pub learning_rate: f32,
    pub weight_decay: f32,
    pub clip: Option<f32>,
    pub logits: Vec<f32>,
    pub correct: u64,
    /// Before each AdamW step.
    pub losses: Vec<f32>,
    pub dropout: Option<Dropout>,
    /// Whether there are weights after three steps of Muon.
    pub muon: bool,
}

/// The batch's training loss with the weights `confident.safetensors`, over `repeats` draws of the masks.
#[derive(Deserialize)]
pub struct Dropout {
    pub rate: f32,
    pub repeats: usize,
    pub labels: Vec<u32>,
    pub mean: f64,
    pub deviation: f64,
}

/// One way of running a case.
pub struct Subject {
    pub name: String,
    pub engine: Box<dyn Engine>,
    pub isa: Isa,
    pub pool: Arc<Pool>,
    pub rows: Rows,
}

pub struct Rows {
    offsets: Vec<u32>,
    /// `starts` and `indices`.
    sparse: Option<(Vec<u32>, Vec<u32>)>,
    values: Vec<f32>,
}

impl Rows {
    pub fn dense(lengths: &[u32], values: Vec<f32>) -> Self {
        Self { offsets: running_sums(lengths.iter().copied()), sparse: None, values }
    }

    fn into_sparse(mut self, width: usize) -> Self {
        let counts = self.values.chunks(width).map(|step| step.iter().filter(|&&value| value != 0.0).count() as u32);
        let indices = (0..self.values.len()).filter(|&at| self.values[at] != 0.0).map(|at| (at % width) as u32);
        self.sparse = Some((running_sums(counts), indices.collect()));
        self.values.retain(|&value| value != 0.0);
        self
    }

    pub fn batch(&self) -> Batch<'_> {
        let inputs = match &self.sparse {
            Some((starts, indices)) => Inputs::Sparse { starts, indices, values: &self.values },
            None => Inputs::Dense(&self.values),
        };
        Batch { offsets: &self.offsets, inputs }
    }
}

fn running_sums(counts: impl Iterator<Item = u32>) -> Vec<u32> {
    let mut sums = vec![0];
    counts.for_each(|count| sums.push(sums[sums.len() - 1] + count));
    sums
}

impl Case {
    pub fn all() -> impl Iterator<Item = Self> {
        let folders = listed(&folder("FIRESTEEL_FIXTURES").join("cases"));
        folders.into_iter().map(|folder| Self { folder: folder.clone(), ..json(&folder.join("case.json")) })
    }

    pub fn name(&self) -> &str {
        self.folder.file_name().unwrap().to_str().unwrap()
    }

    pub fn layout(&self) -> Layout {
        firesteel_torch::layout(&self.spec).unwrap()
    }

    pub fn read(&self, file: &str) -> Vec<f32> {
        firesteel_formats::read_weights(&fs::read(self.folder.join(file)).unwrap(), &self.layout()).unwrap()
    }

    pub fn max_steps(&self) -> usize {
        *self.lengths.iter().max().unwrap() as usize
    }

    pub fn targets(&self) -> Targets<'_> {
        let objective: &dyn Objective = self.scaling.as_ref().map_or(&Classification::PLAIN, |scaling| scaling);
        Targets { objective, labels: &self.labels, weights: &self.weights, scale: (self.labels.len() as f32).recip() }
    }

    /// On one thread and on two; with dense inputs and, where they have zeros, sparse ones.
    pub fn subjects(&self) -> impl Iterator<Item = Subject> {
        let ways = [(1, false), (2, false), (1, true), (2, true)].into_iter();
        let ways = ways.filter(|&(_, sparse)| !sparse || self.values.contains(&0.0));
        ways.flat_map(|(threads, sparse)| self.subjects_on(threads, sparse))
    }

    /// Each engine and instruction set that runs the model.
    pub fn subjects_on(&self, threads: usize, sparse: bool) -> Vec<Subject> {
        let (pool, mut engines) = (Pool::new(threads), Vec::new());
        if firesteel_torch::AVAILABLE {
            engines.push(("torch".to_owned(), Isa::best(), firesteel_torch::engine(&self.spec, None, threads)));
        }
        for isa in Isa::available().into_iter().filter(|_| firesteel_fused::covers(&self.spec)) {
            let options = Options { isa: Some(isa), ..Options::default() };
            engines.push((format!("fused {isa:?}"), isa, firesteel_fused::engine(&self.spec, pool.clone(), options)));
        }
        let subjects = engines.into_iter().map(|(engine_name, isa, engine)| {
            let rows = Rows::dense(&self.lengths, self.values.clone());
            Subject {
                name: format!("{} on {engine_name}, {threads} threads, sparse {sparse}", self.name()),
                engine: engine.unwrap(),
                isa,
                pool: pool.clone(),
                rows: if sparse { rows.into_sparse(self.spec.inputs) } else { rows },
            }
        });
        subjects.collect()
    }
}

/// Collects comparisons, so that one run shows every failure and the largest error.
#[derive(Default)]
pub struct Errors {
    found: Vec<(f64, String)>,
}

impl Errors {
    pub fn compare(&mut self, what: String, ours: &[f32], theirs: &[f32]) {
        assert_eq!(ours.len(), theirs.len(), "{what}");
        let distance = ours.iter().zip(theirs).map(|(&a, &b)| f64::from(a - b).powi(2)).sum::<f64>().sqrt();
        let size = theirs.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt();
        // The floor is for gradients that are zero but for float64's rounding.
        let error = distance / size.max(1e-10);
        self.found.push((if error.is_nan() { f64::INFINITY } else { error }, what));
    }

    pub fn compare_tensors(&mut self, what: &str, layout: &Layout, ours: &[f32], theirs: &[f32]) {
        for tensor in layout.tensors() {
            let range = || tensor.range.clone();
            self.compare(format!("{what}: {}", tensor.name), &ours[range()], &theirs[range()]);
        }
    }

    pub fn assert_small(self) {
        self.assert_below(TOLERANCE);
    }

    pub fn assert_below(mut self, tolerance: f64) {
        self.found.sort_by(|a, b| b.0.total_cmp(&a.0));
        let (worst, place) = self.found.first().expect("nothing was compared");
        println!("{} comparisons; the largest relative error is {worst:.1e}, for {place}", self.found.len());
        let over: Vec<_> = self.found.iter().filter(|(error, _)| *error > tolerance).collect();
        let shown: Vec<_> = over.iter().take(30).map(|(error, what)| format!("{error:.1e} {what}")).collect();
        assert!(over.is_empty(), "{} errors are over {tolerance:e}:\n{}", over.len(), shown.join("\n"));
    }
}
