use std::collections::HashSet;

use firesteel_collective::Ring;
use firesteel_train::engine::{Noise, Targets};
use firesteel_train::objective::{Classification, Objective};
use firesteel_train::step::{OptimizerType, Settings, State, Stepper};

use crate::case::{Case, Errors, Subject};

const NOISE: Noise = Noise { key: 1, first_row: 0 };

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn every_model_has_a_pytorch_twin() {
    let tested: HashSet<_> = Case::all().map(|case| case.spec.model_type).collect();
    for model_type in firesteel_train::network::ModelType::names() {
        assert!(tested.contains(model_type), "add {model_type} to reference/twins.py and reference/fixtures.py");
    }
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn a_pth_saved_by_pytorch_gives_its_logits() {
    let mut errors = Errors::default();
    for case in Case::all() {
        let start = case.read("start.pth");
        for Subject { name, mut engine, rows, .. } in case.subjects() {
            let mut logits = vec![f32::NAN; case.logits.len()];
            engine.load(&start).unwrap();
            engine.logits(&rows.batch(), &mut logits).unwrap();
            errors.compare(name, &logits, &case.logits);
        }
    }
    errors.assert_small();
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn a_stored_regressor_gives_pytorchs_outputs_in_the_labels_units_and_can_be_trained_again() {
    let mut errors = Errors::default();
    for case in Case::all() {
        let Some(scaling) = case.scaling else { continue };
        let (start, mut stored) = (case.read("start.pth"), case.read("start.pth"));
        scaling.export(&case.layout(), &mut stored);
        for Subject { name, mut engine, rows, .. } in case.subjects() {
            let mut outputs = vec![f32::NAN; case.logits.len()];
            engine.load(&stored).unwrap();
            engine.logits(&rows.batch(), &mut outputs).unwrap();
            outputs.iter_mut().for_each(|output| *output = (*output - scaling.center as f32) / scaling.spread as f32);
            errors.compare(name, &outputs, &case.logits);
        }
        scaling.import(&case.layout(), &mut stored);
        errors.compare_tensors(case.name(), &case.layout(), &stored, &start);
    }
    errors.assert_small();
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn every_gradient_equals_pytorchs_and_is_zero_outside_the_live_parts() {
    let mut errors = Errors::default();
    for case in Case::all() {
        let (start, expected) = (case.read("start.pth"), case.read("gradients.safetensors"));
        for Subject { name, mut engine, rows, .. } in case.subjects() {
            let mut gradients = vec![0.0; start.len()];
            engine.load(&start).unwrap();
            // Twice, as `backward` must add to what is there.
            let half = Targets { scale: case.targets().scale / 2.0, ..case.targets() };
            for _ in 0..2 {
                let verdicts = engine.backward(&rows.batch(), &half, NOISE, &mut gradients).unwrap();
                assert_eq!(verdicts.iter().filter(|verdict| verdict.correct).count() as u64, case.correct, "{name}");
            }
            errors.compare_tensors(&name, &case.layout(), &gradients, &expected);
            engine.live(case.max_steps()).into_iter().for_each(|live| gradients[live].fill(0.0));
            assert!(gradients.iter().all(|&value| value == 0.0), "{name}");
        }
    }
    errors.assert_small();
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn ten_adamw_steps_give_pytorchs_losses_and_weights() {
    let mut errors = Errors::default();
    for case in Case::all() {
        let (start, expected) = (case.read("start.pth"), case.read("trained.safetensors"));
        let (weight_decay, max_steps) = (case.weight_decay, case.max_steps());
        let settings = Settings { weight_decay, gradient_clip: case.clip, max_steps, ..Settings::default() };
        for Subject { name, engine, pool, rows, .. } in case.subjects() {
            let mut stepper = Stepper::new(engine, &case.layout(), pool, State::new(start.clone()), settings).unwrap();
            let mut losses = Vec::new();
            for _ in &case.losses {
                let verdicts = stepper.accumulate(&rows.batch(), &case.targets(), NOISE).unwrap();
                losses.push(case.targets().total_loss(&verdicts) as f32 * case.targets().scale);
                stepper.update(&mut Ring::solo(), case.learning_rate).unwrap();
            }
            errors.compare(format!("{name}: losses"), &losses, &case.losses);
            errors.compare_tensors(&name, &case.layout(), &stepper.state().parameters, &expected);
        }
    }
    errors.assert_small();
}

/// `torch.optim.Muon` iterates in bf16, so it is only near. The same steps in `f64` are matched closely.
#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn three_muon_steps_move_the_weights_as_pytorchs_do() {
    let (mut exact, mut rounded) = (Errors::default(), Errors::default());
    for case in Case::all().filter(|case| case.muon) {
        let (start, layout) = (case.read("start.pth"), case.layout());
        let moves = |weights: &[f32]| weights.iter().zip(&start).map(|(now, before)| now - before).collect::<Vec<_>>();
        let [in_f64, in_bf16] = ["muon-f64", "muon"].map(|name| moves(&case.read(&format!("{name}.safetensors"))));
        let (optimizer, weight_decay, max_steps) = (OptimizerType::Muon, case.weight_decay, case.max_steps());
        for Subject { name, engine, isa, pool, rows } in case.subjects() {
            let settings =
                Settings { optimizer, weight_decay, gradient_clip: case.clip, max_steps, isa, ..Settings::default() };
            let mut stepper = Stepper::new(engine, &layout, pool, State::new(start.clone()), settings).unwrap();
            for _ in 0..3 {
                stepper.accumulate(&rows.batch(), &case.targets(), NOISE).unwrap();
                stepper.update(&mut Ring::solo(), case.learning_rate).unwrap();
            }
            let ours = moves(&stepper.state().parameters);
            for range in layout.tensors().iter().filter(|tensor| tensor.shape.len() == 2).map(|tensor| &tensor.range) {
                exact.compare(format!("{name}: {range:?}"), &ours[range.clone()], &in_f64[range.clone()]);
            }
            rounded.compare(name, &ours, &in_bf16);
        }
    }
    exact.assert_below(2e-3);
    rounded.assert_below(0.1);
}

/// The masks differ from PyTorch's, so this compares means. It finds a dropout that is missing, misplaced or unscaled.
#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn dropout_costs_as_much_loss_as_in_pytorch() {
    let mut compared = 0;
    for mut case in Case::all() {
        let Some(theirs) = case.dropout.take() else { continue };
        // Each copy of a row gets masks of its own.
        let labels = theirs.labels.repeat(theirs.repeats);
        let targets = Targets {
            objective: &Classification::PLAIN,
            labels: &labels,
            weights: &vec![1.0; labels.len()],
            scale: 1.0,
        };
        (case.lengths, case.values) = (case.lengths.repeat(theirs.repeats), case.values.repeat(theirs.repeats));
        case.spec.dropout = theirs.rate;
        // Of the difference between two means of `repeats` draws.
        let standard_error = theirs.deviation * (2.0 / theirs.repeats as f64).sqrt();
        let confident = case.read("confident.safetensors");
        for Subject { name, mut engine, rows, .. } in case.subjects_on(1, false) {
            engine.load(&confident).unwrap();
            let verdicts = engine.backward(&rows.batch(), &targets, NOISE, &mut vec![0.0; confident.len()]).unwrap();
            let mean = targets.total_loss(&verdicts) / labels.len() as f64;
            let message = format!("{name}: {mean:.4}, and PyTorch {:.4} ± {standard_error:.4}", theirs.mean);
            assert!((mean - theirs.mean).abs() < 4.0 * standard_error, "{message}");
            compared += 1;
        }
    }
    assert!(compared > 0);
}
