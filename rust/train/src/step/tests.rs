use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::*;
use crate::engine::Inputs;
use crate::network::Init;

const SIZE: usize = 20_011;
const LIVE: [Range<usize>; 2] = [3..9_000, 12_000..20_000];

/// Its loss is half the squared distance of the live weights from the batch's one input.
struct Bowl(Vec<f32>);

impl Engine for Bowl {
    fn name(&self) -> &'static str {
        "bowl"
    }

    fn live(&self, _max_steps: usize) -> Vec<Range<usize>> {
        LIVE.to_vec()
    }

    fn load(&mut self, parameters: &[f32]) -> Result<()> {
        self.0 = parameters.to_vec();
        Ok(())
    }

    fn backward(&mut self, batch: &Batch, _: &Targets, _: Noise, gradients: &mut [f32]) -> Result<Vec<Verdict>> {
        let Inputs::Dense(&[centre]) = batch.inputs else { panic!("one input") };
        LIVE.into_iter().flatten().for_each(|at| gradients[at] += self.0[at] - centre);
        Ok(Vec::new())
    }

    fn logits(&mut self, _: &Batch, logits: &mut [f32]) -> Result<()> {
        logits.copy_from_slice(&self.0);
        Ok(())
    }
}

fn start() -> State {
    State::new((0..SIZE).map(|at| (at as f32).sin()).collect())
}

fn stepper(state: State, threads: usize) -> Stepper {
    stepper_of(OptimizerType::Adamw, state, threads)
}

/// Two hidden matrices are live, and the third is not.
fn stepper_of(optimizer: OptimizerType, state: State, threads: usize) -> Stepper {
    let mut layout = Layout::default();
    layout.push("bias", &[3_000], Init::Normal);
    layout.push_hidden("gates", 3, [30, 100], Init::Normal);
    layout.push("rest", &[SIZE - 12_000], Init::Normal);
    let settings = Settings { optimizer, weight_decay: 0.1, gradient_clip: Some(20.0), ..Settings::default() };
    Stepper::new(Box::new(Bowl(Vec::new())), &layout, Pool::new(threads), state, settings).unwrap()
}

fn accumulate(stepper: &mut Stepper, offsets: &[u32], inputs: &[f32]) -> Result<Vec<Verdict>> {
    let batch = Batch { offsets, inputs: Inputs::Dense(inputs) };
    stepper.accumulate(
        &batch,
        &Targets { objective: &crate::objective::Classification::PLAIN, labels: &[0], weights: &[1.0], scale: 1.0 },
        Noise { key: 0, first_row: 0 },
    )
}

fn rate(step: u64) -> f32 {
    0.05 / (step as f32).sqrt()
}

fn run(stepper: &mut Stepper, steps: Range<u64>) {
    for step in steps {
        accumulate(stepper, &[0, 1], &[0.25]).unwrap();
        stepper.update(&mut Ring::solo(), rate(step)).unwrap();
    }
}

fn denormals_survive() -> bool {
    (black_box(f32::MIN_POSITIVE) / black_box(4.0)).to_bits() != 0
}

#[test]
fn steps_follow_the_textbook_adamw_with_clipping_dead_weights_and_leftover_moments() {
    let mut state = start();
    (state.first_moment[10_000], state.second_moment[10_000]) = (0.01, 1e-4);
    let widen = |values: &[f32]| values.iter().map(|&value| f64::from(value)).collect::<Vec<_>>();
    let (mut p, mut m, mut v) = (widen(&state.parameters), widen(&state.first_moment), widen(&state.second_moment));
    for step in 1..=10 {
        let mut g = vec![0.0; SIZE];
        LIVE.into_iter().flatten().for_each(|at| g[at] = p[at] - 0.25);
        let clip = 20.0 / (g.iter().map(|g| g * g).sum::<f64>().sqrt() + 1e-6);
        assert!(clip < 1.0);
        let rate = f64::from(rate(step as u64));
        for at in 0..SIZE {
            m[at] = 0.9 * m[at] + 0.1 * g[at] * clip;
            v[at] = 0.999 * v[at] + 0.001 * (g[at] * clip).powi(2);
            let (first, second) = (m[at] / (1.0 - 0.9f64.powi(step)), v[at] / (1.0 - 0.999f64.powi(step)));
            p[at] = p[at] * (1.0 - rate * 0.1) - rate * first / (second.sqrt() + 1e-8);
        }
    }
    let mut stepper = stepper(state, 2);
    run(&mut stepper, 1..11);
    let state = stepper.state();
    for (ours, exact, bound) in [(&state.parameters, p, 1e-5), (&state.first_moment, m, 1e-5)] {
        let worst = widen(ours).iter().zip(exact).map(|(ours, exact)| (ours - exact).abs()).fold(0.0, f64::max);
        assert!(worst < bound, "{worst}");
    }
}

#[test]
fn a_resumed_run_on_other_threads_equals_an_unbroken_one_bit_for_bit() {
    for optimizer in [OptimizerType::Adamw, OptimizerType::Muon] {
        let mut unbroken = stepper_of(optimizer, start(), 1);
        run(&mut unbroken, 1..300);
        let mut first = stepper_of(optimizer, start(), 2);
        run(&mut first, 1..7);
        let mut resumed = stepper_of(optimizer, first.state().clone(), 3);
        run(&mut resumed, 7..300);
        assert!(resumed.state() == unbroken.state());
    }
}

#[test]
fn the_average_can_be_scored_and_leaves_training_as_it_was() {
    let (mut plain, mut averaged, mut held) = (stepper(start(), 1), stepper(start(), 2), vec![0.0; SIZE]);
    let mut mean = 0.0;
    for step in 1..5 {
        run(&mut plain, step..step + 1);
        run(&mut averaged, step..step + 1);
        averaged.average(1.0 / step as f32);
        mean += plain.state().parameters[5] / 4.0;
        averaged.engine(true).unwrap().logits(&Batch { offsets: &[0], inputs: Inputs::Dense(&[]) }, &mut held).unwrap();
    }
    assert!((held[5] - mean).abs() < 1e-6 && averaged.state().parameters == plain.state().parameters);
}

#[test]
fn the_lent_engine_holds_the_decayed_dead_weights() {
    let mut stepper = stepper(start(), 1);
    run(&mut stepper, 1..4);
    let mut held = vec![0.0; SIZE];
    stepper.engine(false).unwrap().logits(&Batch { offsets: &[0], inputs: Inputs::Dense(&[]) }, &mut held).unwrap();
    assert!(held == stepper.state().parameters && held[1] < start().parameters[1]);
}

#[test]
fn a_gradient_that_is_not_finite_is_divergence_and_changes_nothing() {
    for bad in [f32::NAN, f32::INFINITY] {
        let mut stepper = stepper(start(), 2);
        accumulate(&mut stepper, &[0, 1], &[bad]).unwrap();
        assert!(matches!(stepper.update(&mut Ring::solo(), 0.1), Err(Error::Diverged { step: 1 })));
        assert!(*stepper.state() == start());
    }
}

#[test]
fn a_row_longer_than_declared_is_refused() {
    assert!(matches!(accumulate(&mut stepper(start(), 1), &[0, 2], &[0.0, 0.0]), Err(Error::Invalid(_))));
}

#[test]
fn the_floating_point_mode_comes_back_after_a_step_and_after_a_panic() {
    let mut stepper = stepper(start(), 2);
    run(&mut stepper, 1..2);
    assert!(denormals_survive());
    assert!(catch_unwind(AssertUnwindSafe(|| accumulate(&mut stepper, &[0, 1], &[]))).is_err());
    assert!(denormals_survive());
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn workers_follow_the_callers_floating_point_mode() {
    let (pool, mut survived) = (Pool::new(3), [true; 3]);
    let mode = FloatMode::flush_denormals();
    pool.for_each(&mut survived, |survived| *survived = denormals_survive());
    assert_eq!(survived, [false; 3]);
    drop(mode);
    pool.for_each(&mut survived, |survived| *survived = denormals_survive());
    assert_eq!(survived, [true; 3]);
}

#[test]
fn the_pool_visits_every_item_once_even_when_nested_or_after_a_panic() {
    let pool = Pool::new(3);
    for culprit in [0, 2] {
        let panicking = || pool.for_each(&mut [0, 1, 2], |item| assert!(*item != culprit));
        assert!(catch_unwind(AssertUnwindSafe(panicking)).is_err());
    }
    for count in 0..10 {
        let mut items = vec![[0; 2]; count];
        pool.for_each(&mut items, |pair| pool.for_each(pair, |visits| *visits += 1));
        assert_eq!(items, vec![[1; 2]; count]);
    }
    let mut threads = [None; 3];
    pool.for_each(&mut threads, |thread| *thread = Some(std::thread::current().id()));
    assert!(threads[0] == Some(std::thread::current().id()) && threads[1] != threads[0] && threads[2] != threads[1]);
}

#[test]
fn a_join_moves_past_the_local_steps_by_the_outer_rate() {
    let mut layout = Layout::default();
    layout.push("all", &[SIZE], Init::Normal);
    let settings = Settings { local: true, ..Settings::default() };
    let mut stepper = Stepper::new(Box::new(Bowl(Vec::new())), &layout, Pool::new(1), start(), settings).unwrap();
    for round in 0..2 {
        let before = stepper.state().parameters[5];
        run(&mut stepper, 1 + 3 * round..4 + 3 * round);
        let change = stepper.state().parameters[5] - before;
        stepper.join(&mut Ring::solo(), Join::Weights).unwrap();
        assert!(change.abs() > 0.01 && (stepper.state().parameters[5] - before - 1.4 * change).abs() < 1e-6);
    }
}
