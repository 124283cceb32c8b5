use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const COLUMNS: usize = 5;

/// The definitions of `Description`, written down as they read.
fn reference(description: &Description, step: &[f32]) -> Vec<f64> {
    let value = |column: usize| f64::from(step[column]);
    let or_zero = |y: f64| if y.is_nan() { 0.0 } else { y };
    let mut out = Vec::new();
    for scaled in &description.scaled {
        let x = value(scaled.column);
        let t = if scaled.log { x.signum() * x.abs().ln_1p() } else { x };
        let limit = f64::from(scaled.limit);
        out.push(or_zero(((t - f64::from(scaled.center)) * f64::from(scaled.factor)).clamp(-limit, limit)));
    }
    for bins in &description.bins {
        for pair in bins.edges.windows(2) {
            let (lower, upper) = (f64::from(pair[0]), f64::from(pair[1]));
            out.push(or_zero(((value(bins.column) - lower) / (upper - lower)).clamp(0.0, 1.0)));
        }
    }
    for one_hot in &description.one_hot {
        out.extend(one_hot.values.iter().map(|&known| f64::from(known == step[one_hot.column])));
        out.push(f64::from(!one_hot.values.contains(&step[one_hot.column])));
    }
    out.extend(description.missing.iter().map(|&column| f64::from(step[column].is_nan())));
    out
}

fn descriptions() -> impl Strategy<Value = Description> {
    use prop::collection::{btree_set, vec};
    let whole = || btree_set(-30i8..30, 2..40).prop_map(|set| set.into_iter().map(f32::from).collect::<Vec<_>>());
    let scaled = (0..COLUMNS, any::<bool>(), -5f32..5.0, 0.2f32..2.0)
        .prop_map(|(column, log, center, factor)| Scaled { column, log, center, factor, limit: 8.0 });
    let bins = (0..COLUMNS, whole()).prop_map(|(column, edges)| Bins { column, edges });
    let one_hot = (0..COLUMNS, whole()).prop_map(|(column, values)| OneHot { column, values });
    (vec(scaled, 1..40), vec(bins, 0..4), vec(one_hot, 0..4), vec(0..COLUMNS, 0..3)).prop_map(
        |(scaled, bins, one_hot, missing)| Description {
            scaled,
            bins,
            one_hot,
            missing,
            ..Description::identity(COLUMNS)
        },
    )
}

fn steps() -> impl Strategy<Value = Vec<f32>> {
    let extremes = prop::sample::select(vec![f32::NAN, f32::MAX, f32::MIN, f32::INFINITY, -0.0, 1e-40]);
    let value = prop_oneof![(-40i8..40).prop_map(f32::from), -1e3f32..1e3, any::<f32>(), extremes];
    prop::collection::vec(prop::collection::vec(value, COLUMNS), 0..6).prop_map(|steps| steps.concat())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn outputs_follow_the_definitions(description in descriptions(), raw in steps()) {
        let expected: Vec<f64> = raw.chunks(COLUMNS).flat_map(|step| reference(&description, step)).collect();
        let mut out = vec![f32::NAN; expected.len()];
        Encoder::try_from(description).unwrap().encode(&raw, &mut out);
        for (&got, want) in out.iter().zip(expected) {
            prop_assert!((f64::from(got) - want).abs() < 1e-5, "{got} is not {want}");
        }
    }

    #[test]
    #[cfg(target_arch = "x86_64")]
    fn every_instruction_set_gives_the_same_bits(description in descriptions(), raw in steps()) {
        let plan = Plan::new(&description);
        let bits = |apply: &dyn Fn(&mut [f32])| {
            let mut out = vec![0.0; raw.len() / COLUMNS * plan.width()];
            apply(&mut out);
            out.into_iter().map(f32::to_bits).collect::<Vec<_>>()
        };
        let portable = bits(&|out| plan.apply_portable(&raw, out));
        prop_assert_eq!(&bits(&|out| plan.apply(&raw, out)), &portable);
        if is_x86_feature_detected!("avx2") {
            // SAFETY: the CPU has AVX2.
            prop_assert_eq!(&bits(&|out| unsafe { plan.apply_avx2(&raw, out) }), &portable);
        }
    }
}

#[test]
fn the_identity_passes_values_unchanged() {
    let encoder = Encoder::from_json(r#"{"version": 1, "columns": 2}"#).unwrap();
    assert_eq!(encoder, Encoder::identity(2));
    let mut out = [0.0; 4];
    encoder.encode(&[1.0, -2.0, 3e38, 0.5], &mut out);
    assert_eq!(out, [1.0, -2.0, 3e38, 0.5]);
    assert_eq!(encoder.column_names(), ["feature_0", "feature_1"]);
}

#[test]
fn what_spark_needs_survives_being_stored_again() {
    let json = r#"{"version": 1, "columns": 1, "names": ["proto"], "one_hot": [{"column": 0, "values": [0, 1]}],
                   "source": {"categories": {"proto": ["tcp", "udp"]}}}"#;
    let stored = serde_json::to_string(&Encoder::from_json(json).unwrap()).unwrap();
    let encoder = Encoder::from_json(&stored).unwrap();
    assert_eq!(encoder.description().source["categories"]["proto"][1], "udp");
    assert_eq!(encoder.width(), 3);
}

#[test]
fn a_damaged_or_later_description_is_refused() {
    for (json, cause) in [
        (r#"{"version": 2, "columns": 1}"#, "format version 2"),
        (r#"{"version": 1, "columns": 1, "missing": [1]}"#, "missing flag of column 1"),
        (r#"{"version": 1, "columns": 1, "bins": [{"column": 0, "edges": [1, 1]}]}"#, "bins of column 0"),
        (r#"{"version": 1, "columns": 1, "one_hot": [{"column": 0, "values": [2, 2]}]}"#, "categories of column 0"),
        (r#"{"version": 1, "columns": 2, "names": ["a"]}"#, "2 columns and 1 names"),
    ] {
        let message = Encoder::from_json(json).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
