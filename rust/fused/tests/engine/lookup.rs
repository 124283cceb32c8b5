use firesteel_fused::{Isa, Options, engine_behind};
use firesteel_model::Pool;
use firesteel_model::encoder::{Bins, Description, Encoder, OneHot, Scaled};
use firesteel_model::engine::{Batch, Inputs};
use firesteel_model::network::ModelSpec;
use firesteel_model::random::{Purpose, Random};

use crate::case::{Case, MODELS, relative_error, spec};

const COLUMNS: usize = 6;

/// Its ramps overlap, nest, repeat and share edges. Any of its parts may be absent.
fn encoder(random: &mut Random) -> Encoder {
    let whole = |random: &mut Random, most: usize| {
        let mut values: Vec<f32> = (-10..10).map(|value| value as f32).collect();
        random.shuffle(&mut values);
        values.truncate(2 + random.below(most));
        values
    };
    let mut description = Description::identity(COLUMNS);
    for column in (0..random.below(3) * 9).map(|at| at % COLUMNS) {
        description.scaled.push(Scaled { column, log: column > 2, center: 0.5, factor: 0.3, limit: 2.0 });
    }
    for _ in 0..random.below(14) {
        let mut edges = whole(random, 4);
        edges.sort_by(f32::total_cmp);
        description.bins.push(Bins { column: random.below(COLUMNS), edges });
    }
    for _ in 0..random.below(3) {
        description.one_hot.push(OneHot { column: random.below(COLUMNS), values: whole(random, 18) });
    }
    description.missing.push(random.below(COLUMNS));
    Encoder::try_from(description).unwrap()
}

fn raw_value(random: &mut Random) -> f32 {
    match random.below(8) {
        0 => [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX, f32::MIN, -0.0][random.below(6)],
        1..4 => 6.0 * random.normal() as f32,
        _ => random.below(24) as f32 - 12.0,
    }
}

#[test]
fn raw_values_give_the_logits_and_gradients_of_their_encoding_on_every_instruction_set() {
    for (seed, model) in (0..30).zip(MODELS.into_iter().cycle()) {
        let mut random = Random::new(seed, Purpose::Synthetic, &[]);
        let (encoder, hidden_size) = (encoder(&mut random), [21, 69, 147][random.below(3)]);
        let spec = ModelSpec { inputs: encoder.width(), hidden_size, ..spec(model, 0.2) };
        let mut case = Case::new(spec, 1 + random.below(130), 1 + random.below(3));
        let raw: Vec<f32> = (0..case.batch().steps() * COLUMNS).map(|_| raw_value(&mut random)).collect();
        encoder.encode(&raw, &mut case.inputs);
        for isa in Isa::available() {
            let options = Options { isa: Some(isa), bf16: false };
            let mut engine = engine_behind(&encoder, &case.spec, Pool::new(2), options).unwrap();
            engine.load(&case.parameters).unwrap();
            assert!(engine.encodes());
            let (batch, mut plain) = (Batch { inputs: Inputs::Raw(&raw), ..case.batch() }, case.engine(1, options));
            let logits = case.logits(plain.as_mut(), &case.batch());
            assert!(relative_error(&case.logits(engine.as_mut(), &batch), &logits) < 1e-5, "seed {seed}, {isa:?}");
            let gradients = case.backward(plain.as_mut(), &case.batch()).1;
            case.assert_close(&case.backward(engine.as_mut(), &batch).1, &gradients, 1e-4);
            case.assert_close(&case.backward(engine.as_mut(), &case.batch()).1, &gradients, 1e-4);
        }
    }
}
