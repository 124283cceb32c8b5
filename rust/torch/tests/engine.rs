//! What the engine promises beyond PyTorch's arithmetic, which rust/parity checks.
#![cfg(feature = "libtorch")]

use firesteel_model::Error;
use firesteel_model::engine::{Batch, Engine, Inputs, Noise, Targets};
use firesteel_model::network::{MAX_STEPS, ModelSpec, ModelType};
use firesteel_model::objective::Classification;
use firesteel_model::random::{Purpose, Random};
use firesteel_torch::{engine, layout};

const INPUTS: usize = 3;
const NOISE: Noise = Noise { key: 7, first_row: 0 };
const RAGGED: [usize; 6] = [2, 1, 5, 1, 2, 3];

fn spec(model_type: &str) -> ModelSpec {
    ModelSpec {
        model_type: model_type.into(),
        inputs: INPUTS,
        classes: 2,
        hidden_size: 8,
        num_layers: 2,
        dropout: 0.25,
        num_heads: 2,
        dim_feedforward: 6,
        bidirectional: false,
        members: if model_type == "mlp" { 2 } else { 1 },
        task: Default::default(),
    }
}

fn rows(lengths: &[usize]) -> Vec<Vec<f32>> {
    let mut random = Random::new(1, Purpose::Synthetic, &[]);
    lengths.iter().map(|length| (0..length * INPUTS).map(|_| random.normal() as f32).collect()).collect()
}

/// Rows of these lengths, or as many single steps if the model takes only those.
fn rows_for(spec: &ModelSpec, lengths: &[usize]) -> Vec<Vec<f32>> {
    rows(&lengths.iter().map(|&length| if spec.check_steps(length).is_ok() { length } else { 1 }).collect::<Vec<_>>())
}

fn with_batch<T>(rows: &[Vec<f32>], work: impl FnOnce(&Batch) -> T) -> T {
    let mut offsets = vec![0];
    rows.iter().for_each(|row| offsets.push(offsets[offsets.len() - 1] + (row.len() / INPUTS) as u32));
    work(&Batch { offsets: &offsets, inputs: Inputs::Dense(&rows.concat()) })
}

struct Subject {
    engine: Box<dyn Engine>,
    weights: Vec<f32>,
}

impl Subject {
    fn new(spec: &ModelSpec) -> Self {
        let (mut engine, weights) = (engine(spec, None, 1).unwrap(), layout(spec).unwrap().initialise(1));
        engine.load(&weights).unwrap();
        Self { engine, weights }
    }

    /// The summed loss and its gradient, with every row of the class `label`.
    fn learn(&mut self, rows: &[Vec<f32>], label: u32, noise: Noise) -> Result<(f64, Vec<f32>), Error> {
        let mut gradients = vec![0.0; self.weights.len()];
        let targets = Targets {
            objective: &Classification::PLAIN,
            labels: &vec![label; rows.len()],
            weights: &vec![1.0; rows.len()],
            scale: 1.0,
        };
        let verdicts = with_batch(rows, |batch| self.engine.backward(batch, &targets, noise, &mut gradients))?;
        Ok((targets.total_loss(&verdicts), gradients))
    }

    fn logits(&mut self, rows: &[Vec<f32>]) -> Vec<f32> {
        let mut logits = vec![f32::NAN; 2 * rows.len()];
        with_batch(rows, |batch| self.engine.logits(batch, &mut logits)).unwrap();
        logits
    }
}

fn assert_close(found: &[f32], expected: &[f32], what: &str) {
    let largest = expected.iter().fold(0f32, |largest, value| largest.max(value.abs()));
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-4 * largest), "{what}");
}

#[test]
fn dropout_zeroes_its_rate_of_units_and_scales_up_the_rest() {
    // For one row, the gradient of fc.weight is that of fc.bias times the layer's input.
    let head_input = |dropout| {
        let spec = ModelSpec { hidden_size: 1500, num_layers: 1, dropout, ..spec("rnn") };
        let gradients = Subject::new(&spec).learn(&rows(&[1]), 0, NOISE).unwrap().1;
        let start = |name| layout(&spec).unwrap().find(name).unwrap().range.start;
        let bias = gradients[start("fc.bias")];
        let input: Vec<f32> = gradients[start("fc.weight")..][..1500].iter().map(|value| value / bias).collect();
        (input, gradients[start("rnn.bias_ih_l0")..][..1500].to_vec())
    };
    let ((plain, _), (dropped, below)) = (head_input(0.0), head_input(0.25));
    let zeros = dropped.iter().filter(|&&value| value == 0.0).count();
    assert!(zeros.abs_diff(375) < 4 * 17, "{zeros} zeros, where 375 ± 17 are expected");
    let scaled: Vec<_> = plain.iter().zip(&dropped).map(|(x, &y)| if y == 0.0 { 0.0 } else { x / 0.75 }).collect();
    assert_close(&dropped, &scaled, "kept units");
    assert!(dropped.iter().zip(below).all(|(&unit, gradient)| (unit == 0.0) == (gradient == 0.0)), "backward mask");
}

#[test]
fn dropout_is_off_in_evaluation() {
    for spec in ModelType::names().into_iter().map(spec) {
        let without = Subject::new(&ModelSpec { dropout: 0.0, ..spec.clone() }).logits(&rows_for(&spec, &RAGGED));
        assert_eq!(Subject::new(&spec).logits(&rows_for(&spec, &RAGGED)), without);
    }
}

#[test]
fn masks_depend_on_the_noise_and_not_on_libtorchs_generator_or_earlier_calls() {
    for spec in ModelType::names().into_iter().map(spec) {
        let (mut used, rows) = (Subject::new(&spec), rows_for(&spec, &RAGGED));
        let first = used.learn(&rows, 0, NOISE).unwrap();
        assert_ne!(used.learn(&rows, 0, Noise { key: 8, ..NOISE }).unwrap(), first);
        assert_ne!(used.learn(&rows, 0, Noise { first_row: 1, ..NOISE }).unwrap(), first);
        tch::manual_seed(99);
        assert_eq!(used.learn(&rows, 0, NOISE).unwrap(), first);
        std::thread::scope(|scope| {
            let ranks = [(); 2].map(|()| scope.spawn(|| Subject::new(&spec).learn(&rows, 0, NOISE).unwrap()));
            assert!(ranks.into_iter().all(|rank| rank.join().unwrap() == first));
        });
    }
}

#[test]
fn a_row_gives_the_same_logits_and_gradient_alone_as_in_any_batch() {
    // The second batch is too large for one part, and has a row of the greatest length.
    let large = [vec![40; 210], vec![1, MAX_STEPS]].concat();
    for (lengths, piece) in [(&RAGGED[..], 1), (&large[..], 106)] {
        for model_type in ModelType::names() {
            let spec = ModelSpec { bidirectional: model_type == "lstm", ..spec(model_type) };
            let (mut subject, rows) = (Subject::new(&spec), rows_for(&spec, lengths));
            let (mut logits, mut gradients) = (Vec::new(), vec![0.0; subject.weights.len()]);
            for (index, some) in rows.chunks(piece).enumerate() {
                logits.extend(subject.logits(some));
                let found = subject.learn(some, 1, Noise { first_row: (index * piece) as u64, ..NOISE }).unwrap().1;
                gradients.iter_mut().zip(found).for_each(|(sum, value)| *sum += value);
            }
            assert_close(&logits, &subject.logits(&rows), model_type);
            assert_close(&gradients, &subject.learn(&rows, 1, NOISE).unwrap().1, model_type);
        }
    }
}

#[test]
fn an_empty_batch_adds_nothing() {
    let mut subject = Subject::new(&spec("transformer"));
    assert_eq!(subject.learn(&[], 0, NOISE).unwrap(), (0.0, vec![0.0; subject.weights.len()]));
    assert!(subject.logits(&[]).is_empty());
}

#[test]
fn sparse_rows_without_entries_equal_rows_of_zeros() {
    let (mut subject, mut logits) = (Subject::new(&spec("gru")), [f32::NAN; 4]);
    let batch = Batch { offsets: &[0, 1, 2], inputs: Inputs::Sparse { starts: &[0, 0, 0], indices: &[], values: &[] } };
    let (zeros, mut gradients) = (vec![vec![0.0; INPUTS]; 2], vec![0.0; subject.weights.len()]);
    subject.engine.logits(&batch, &mut logits).unwrap();
    assert_close(&logits, &subject.logits(&zeros), "logits");
    let targets = Targets { objective: &Classification::PLAIN, labels: &[0, 0], weights: &[1.0, 1.0], scale: 1.0 };
    subject.engine.backward(&batch, &targets, NOISE, &mut gradients).unwrap();
    assert_close(&gradients, &subject.learn(&zeros, 0, NOISE).unwrap().1, "gradients");
}

#[test]
fn a_libtorch_error_is_one_line_and_leaves_the_engine_and_the_gradient_mode_as_they_were() {
    let (mut subject, rows) = (Subject::new(&spec("gru")), rows(&RAGGED));
    let before = subject.learn(&rows, 0, NOISE).unwrap();
    let _no_gradients = tch::no_grad_guard();
    assert!(subject.learn(&rows, 5, NOISE).unwrap_err().to_string().contains("the label 5"));
    let beyond =
        Batch { offsets: &[0, 1], inputs: Inputs::Sparse { starts: &[0, 1], indices: &[999], values: &[1.0] } };
    let error = subject.engine.logits(&beyond, &mut [0.0; 2]).unwrap_err().to_string();
    assert!(error.starts_with("the torch engine failed: ") && error.contains("999") && error.len() < 200, "{error}");
    assert!(!(tch::Tensor::from(1f32).set_requires_grad(true) * 2.0).requires_grad());
    assert_eq!(subject.learn(&rows, 0, NOISE).unwrap(), before);
}

#[test]
fn too_long_a_row_and_a_missing_gpu_are_refused() {
    let error = Subject::new(&spec("transformer")).learn(&rows(&[MAX_STEPS + 1]), 0, NOISE).unwrap_err();
    assert!(matches!(&error, Error::Invalid(message) if message.contains("1001 time steps")), "{error}");
    let error = engine(&spec("gru"), Some(4096), 1).err().unwrap();
    assert!(matches!(&error, Error::Invalid(message) if message.contains("GPU 4096")), "{error}");
}
