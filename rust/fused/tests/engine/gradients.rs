use firesteel_fused::{Isa, Options};
use firesteel_model::engine::{Batch, Inputs, Noise, Targets};
use firesteel_model::network::ModelSpec;
use firesteel_model::random::{Purpose, Random};

use crate::case::{Case, MODELS, NOISE, relative_error, spec};
use crate::reference::Reference;

const BF16: Options = Options { bf16: true, isa: None };

/// Every model on lone steps and on ragged rows.
fn cases(dropout: f32, rows: usize) -> impl Iterator<Item = Case> {
    MODELS.into_iter().flat_map(move |model| [1, 19].map(|longest| Case::new(spec(model, dropout), rows, longest)))
}

fn norm(values: &[f32]) -> f64 {
    values.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>().sqrt()
}

#[test]
fn logits_loss_and_every_gradient_equal_the_reference_on_every_instruction_set() {
    let wide = |model| ModelSpec { inputs: 531, hidden_size: 66, classes: 33, num_layers: 1, ..spec(model, 0.0) };
    let tiny = |model| ModelSpec { inputs: 1, hidden_size: 3, classes: 2, num_layers: 3, ..spec(model, 0.0) };
    let others = MODELS.into_iter().flat_map(|model| [Case::new(wide(model), 5, 3), Case::new(tiny(model), 400, 2)]);
    let alone = Case::new(ModelSpec { members: 1, ..spec("mlp", 0.0) }, 200, 1);
    for case in cases(0.0, 9).chain(others).chain([alone]) {
        let mut reference = Reference::new(&case);
        let (rows, loss) = (reference.logits(), reference.loss());
        let logits: Vec<f32> = rows.iter().flatten().map(|&logit| logit as f32).collect();
        let (hits, mut random) = (reference.correct(), Random::new(3, Purpose::Synthetic, &[]));
        // Each tensor's slope along a random direction.
        let slopes: Vec<_> = (case.layout.tensors().iter())
            .map(|tensor| {
                let direction: Vec<f64> = tensor.range.clone().map(|_| random.normal()).collect();
                let mut loss_after = |shift: f64| {
                    let values = reference.parameters[tensor.range.clone()].iter_mut();
                    values.zip(&direction).for_each(|(value, along)| *value += shift * along);
                    reference.loss()
                };
                let slope = (loss_after(1e-8) - loss_after(-1e-8)) / 1e-8;
                (tensor, slope * f64::from(case.targets().scale), direction)
            })
            .collect();
        for isa in Isa::available() {
            let mut engine = case.engine(1, Options { isa: Some(isa), bf16: false });
            assert!(relative_error(&case.logits(engine.as_mut(), &case.batch()), &logits) < 1e-4, "{:?}", case.spec);
            let (tally, gradients) = case.backward(engine.as_mut(), &case.batch());
            assert!((tally.loss / loss - 1.0).abs() < 1e-5 && tally.correct == hits, "{tally:?}: {loss}, {hits}");
            for (tensor, slope, direction) in &slopes {
                let gradient = &gradients[tensor.range.clone()];
                let ours: f64 = gradient.iter().zip(direction).map(|(&g, along)| f64::from(g) * along).sum();
                let close = (ours - slope).abs() <= 2e-4 * norm(gradient) + 1e-6 * loss;
                assert!(close, "{isa:?}, {}: {ours}, not {slope}, in {:?}", tensor.name, case.spec);
            }
        }
    }
}

#[test]
fn with_dropout_the_gradient_is_that_of_the_loss_under_the_same_masks() {
    for case in cases(0.3, 6) {
        let mut engine = case.engine(1, Options::default());
        let gradients = case.backward(engine.as_mut(), &case.batch()).1;
        let calm = Case { spec: ModelSpec { dropout: 0.0, ..case.spec.clone() }, ..case.clone() };
        assert!(relative_error(&gradients, &calm.gradients(1, Options::default())) > 0.05, "dropout did nothing");
        for tensor in case.layout.tensors() {
            let length = norm(&gradients[tensor.range.clone()]);
            if length > 1e-3 {
                let mut loss_at = |shift: f64| {
                    let mut moved = case.parameters.clone();
                    tensor.range.clone().for_each(|at| moved[at] += gradients[at] * (shift / length) as f32);
                    engine.load(&moved).unwrap();
                    case.backward(engine.as_mut(), &case.batch()).0.loss * f64::from(case.targets().scale)
                };
                let slope = (loss_at(1e-3) - loss_at(-1e-3)) / 2e-3;
                assert!((slope - length).abs() < 0.02 * length + 2e-4, "{}: {length}, not {slope}", tensor.name);
            }
        }
    }
}

#[test]
fn masks_change_with_the_key_and_not_with_the_instruction_set_the_threads_or_the_split() {
    for case in cases(0.3, 330) {
        let whole = case.gradients(1, Options::default());
        for isa in Isa::available() {
            case.assert_close(&case.gradients(3, Options { isa: Some(isa), bf16: false }), &whole, 2e-4);
        }
        let mut engine = case.engine(2, Options::default());
        let mut in_parts = |key| {
            let mut sum = vec![0.0; whole.len()];
            for rows in [0..1, 1..1, 1..100, 100..330] {
                let (noise, part) = (Noise { key, first_row: rows.start as u64 }, case.rows(rows));
                engine.backward(&part.batch(), &part.targets(), noise, &mut sum).unwrap();
            }
            sum
        };
        let first = in_parts(NOISE.key);
        case.assert_close(&first, &whole, 2e-4);
        assert!(relative_error(&in_parts(NOISE.key + 1), &whole) > 0.05);
        assert!(in_parts(NOISE.key) == first, "a used engine must give the same bits again");
    }
}

#[test]
fn a_rows_logits_do_not_depend_on_its_neighbours() {
    for case in cases(0.3, 40) {
        let mut engine = case.engine(2, Options::default());
        let together = case.logits(engine.as_mut(), &case.batch());
        let alone = (0..40).flat_map(|row| case.logits(engine.as_mut(), &case.rows(row..row + 1).batch()));
        assert!(alone.collect::<Vec<_>>() == together, "{:?}", case.spec);
    }
}

#[test]
fn sparse_inputs_give_what_dense_ones_give() {
    for (case, (options, bound)) in
        cases(0.2, 31).flat_map(|case| [(case.clone(), (Options::default(), 1e-4)), (case, (BF16, 0.1))])
    {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for step in case.inputs.chunks(case.spec.inputs) {
            indices.extend((0..).zip(step).filter(|(_, value)| **value != 0.0).map(|(index, _)| index));
            values.extend(step.iter().filter(|value| **value != 0.0));
            starts.push(indices.len() as u32);
        }
        let sparse =
            Batch { inputs: Inputs::Sparse { starts: &starts, indices: &indices, values: &values }, ..case.batch() };
        let mut engine = case.engine(2, options);
        case.assert_close(&case.backward(engine.as_mut(), &sparse).1, &case.gradients(1, options), bound);
        let logits = [sparse, case.batch()].map(|batch| case.logits(engine.as_mut(), &batch));
        assert!(relative_error(&logits[0], &logits[1]) < bound);
    }
}

#[test]
fn bf16_is_near_f32_and_differs_from_it_exactly_where_it_is_supported() {
    for case in cases(0.2, 61) {
        let (exact, rounded) = (case.gradients(1, Options::default()), case.gradients(1, BF16));
        // A ReLU that rounding tips over changes a whole term of a gradient.
        case.assert_close(&rounded, &exact, if ["rnn", "lstm"].contains(&&*case.spec.model_type) { 0.02 } else { 0.1 });
        assert_eq!(rounded != exact, firesteel_fused::bf16_supported());
    }
}

#[test]
fn dead_weights_are_never_read_and_live_ones_all_get_a_gradient() {
    for mut case in cases(0.0, 50) {
        let longest = (case.offsets[2] - case.offsets[1]) as usize;
        let (gradients, mut engine) = (case.gradients(1, Options::default()), case.engine(1, Options::default()));
        let live = engine.live(longest);
        assert!(live.windows(2).all(|pair| pair[0].end < pair[1].start));
        let is_live = |at: usize| live.iter().any(|range| range.contains(&at));
        for (at, gradient) in gradients.iter().enumerate().filter(|(at, _)| !is_live(*at)) {
            assert_eq!(*gradient, 0.0);
            case.parameters[at] = f32::NAN;
        }
        // ReLU can shut a unit for a whole batch, and a key's bias shifts all scores alike.
        let exempt = ["linear", "fc1", "fc2", "in_proj_bias", "layers.0", "layers.1", "heads", "member"];
        for tensor in
            case.layout.tensors().iter().filter(|tensor| !exempt.iter().any(|part| tensor.name.contains(part)))
        {
            assert!(tensor.range.clone().all(|at| gradients[at] != 0.0 || !is_live(at)), "{}", tensor.name);
        }
        engine.load(&case.parameters).unwrap();
        assert!(case.backward(engine.as_mut(), &case.batch()).1 == gradients);
    }
}

#[test]
fn a_nan_input_shows_in_its_own_row_and_leaves_nothing_behind() {
    for case in cases(0.1, 20) {
        let (mut spoilt, mut engine) = (case.clone(), case.engine(1, Options::default()));
        spoilt.inputs[0] = f32::NAN;
        let logits = spoilt.logits(engine.as_mut(), &spoilt.batch());
        assert!(logits.iter().enumerate().all(|(at, logit)| logit.is_nan() == (at < case.spec.classes)));
        assert!(spoilt.backward(engine.as_mut(), &spoilt.batch()).0.loss.is_nan());
        assert!(case.backward(engine.as_mut(), &case.batch()).1 == case.gradients(1, Options::default()));
    }
}

#[test]
fn a_batch_that_does_not_fit_is_an_error_that_says_why() {
    let case = Case::new(spec("transformer", 0.0), 1, 1);
    let (mut engine, long) = (case.engine(1, Options::default()), vec![0.0; 1001 * 19]);
    let mut refusal = |offsets: &[u32], inputs, label| {
        let (targets, mut gradients) = (Targets { labels: &[label], ..case.targets() }, case.parameters.clone());
        engine.backward(&Batch { offsets, inputs }, &targets, NOISE, &mut gradients).unwrap_err().to_string()
    };
    assert!(refusal(&[0, 1001], Inputs::Dense(&long), 0).contains("at most 1000"));
    assert!(refusal(&[0, 0], Inputs::Dense(&[]), 0).contains("no time step"));
    assert!(refusal(&[0, 1], Inputs::Dense(&long[..18]), 0).contains("wide"));
    assert!(refusal(&[0, 1], Inputs::Sparse { starts: &[0, 1], indices: &[19], values: &[1.0] }, 0).contains("wide"));
    assert!(refusal(&[0, 1], Inputs::Dense(&long[..19]), 5).contains("label"));
    assert!(!firesteel_fused::covers(&ModelSpec { bidirectional: true, ..spec("gru", 0.0) }));
}

#[test]
fn the_mlp_refuses_a_sequence_and_names_the_remedy() {
    let case = Case::new(spec("mlp", 0.0), 2, 1);
    let batch = Batch { offsets: &[0, 2], ..case.batch() };
    let refusal = case.engine(1, Options::default()).logits(&batch, &mut [0.0; 5]).unwrap_err().to_string();
    assert!(refusal.contains("single rows") && refusal.contains("model_type"), "{refusal}");
}
