//! What holds without PyTorch. Files from real PyTorch are read in rust/parity.

use std::io::{Cursor, Write};

use firesteel_formats::{pth, read_weights, safetensors};
use firesteel_model::network::Layout;
use proptest::prelude::*;

fn layout(layers: &[(&str, usize, usize)]) -> Layout {
    let mut layout = Layout::default();
    for &(name, inputs, outputs) in layers {
        layout.linear(name, inputs, outputs);
    }
    layout
}

fn small() -> Layout {
    layout(&[("fc1", 3, 5), ("fc2", 5, 2)])
}

fn both(layout: &Layout, values: &[f32]) -> [Vec<u8>; 2] {
    [pth::write(layout, values), safetensors::write(layout, values)]
}

fn refusal(file: &[u8], layout: &Layout) -> String {
    read_weights(file, layout).unwrap_err().to_string()
}

fn with_pickle(pickle: &[u8]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let options = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    zip.start_file("archive/data.pkl", options).unwrap();
    zip.write_all(pickle).unwrap();
    zip.finish().unwrap().into_inner()
}

#[test]
fn a_shape_mismatch_names_the_tensor_and_both_shapes() {
    for file in both(&small(), &small().initialise(1)) {
        let message = refusal(&file, &layout(&[("fc1", 3, 5), ("fc2", 5, 4)]));
        assert!(message.contains("fc2.weight has the shape [2, 5] in the file and [4, 5] in the model"), "{message}");
    }
}

#[test]
fn missing_and_surplus_tensors_are_named() {
    for file in both(&small(), &small().initialise(1)) {
        let message = refusal(&file, &layout(&[("fc1", 3, 5)]));
        assert!(message.contains(r#"has "fc2.bias", "fc2.weight", which the model has not"#), "{message}");
        let message = refusal(&file, &layout(&[("fc1", 3, 5), ("fc2", 5, 2), ("fc3", 2, 2)]));
        assert!(message.contains(r#"lacks "fc3.weight", "fc3.bias""#), "{message}");
    }
}

#[test]
fn weights_that_are_not_finite_are_refused() {
    let mut values = small().initialise(1);
    values[16] = f32::NAN;
    for file in both(&small(), &values) {
        assert!(refusal(&file, &small()).contains("fc1.bias holds NaN"));
    }
}

#[test]
fn a_file_cut_at_any_length_is_refused() {
    for file in both(&small(), &small().initialise(1)) {
        assert!((0..file.len()).all(|length| read_weights(&file[..length], &small()).is_err()));
    }
}

#[test]
fn no_changed_byte_of_a_pth_file_gives_other_weights() {
    let values = small().initialise(1);
    let file = pth::write(&small(), &values);
    for at in 0..file.len() {
        let mut changed = file.clone();
        changed[at] ^= 0x10;
        assert!(read_weights(&changed, &small()).map_or(true, |read| read == values), "byte {at}");
    }
}

#[test]
fn a_call_in_a_pickle_is_named_and_not_made() {
    let message = refusal(&with_pickle(b"\x80\x02cbuiltins\nprint\nX\x02\0\0\0hi\x85R."), &small());
    assert!(message.contains(r#"an object made by "builtins.print""#), "{message}");
}

#[test]
fn deep_circular_and_endless_pickles_are_refused() {
    let deep = [&b"\x80\x02)"[..], &vec![0x85; 1_000_000], b"."].concat();
    assert!(refusal(&with_pickle(&deep), &small()).contains("no state dict"));
    let holds_itself = b"\x80\x02}q\0X\x01\0\0\0ah\0s.";
    assert!(refusal(&with_pickle(holds_itself), &small()).contains("no state dict"));
    assert!(refusal(&with_pickle(&vec![b'('; 2_000_001]), &small()).contains("operations"));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn written_weights_come_back_and_give_the_same_bytes_twice(inputs in 1..40usize, outputs in 1..40usize, seed: u64) {
        let layout = layout(&[("z", inputs, outputs), ("a", outputs, 2)]);
        let values = layout.initialise(seed);
        let files = both(&layout, &values);
        prop_assert_eq!(&files, &both(&layout, &values));
        for file in files {
            prop_assert_eq!(&read_weights(&file, &layout).unwrap(), &values);
        }
    }

    #[test]
    fn any_run_of_opcodes_is_an_error_and_no_panic(
        pickle in prop::collection::vec(prop::sample::select(&b"().01KNQRabehqstu]}\x00\x01\x85\x86\x94\x93\x8c"[..]), 0..60)
    ) {
        prop_assert!(read_weights(&with_pickle(&pickle), &small()).is_err());
    }
}
