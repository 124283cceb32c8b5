//! Writes our files beside our logits. reference/test_readers.py then reads them with the real readers.

use std::fs;

use firesteel_formats::{onnx, pth, safetensors, tensorboard};
use firesteel_train::encoder::{Bins, Description, Encoder, OneHot, Scaled};
use firesteel_train::network::{ModelSpec, Task};
use serde_json::{Value, json};

use crate::case::{Case, Rows, folder};

/// `raw` is what the encoder gets; `given` is the same rows as a user of the ONNX file has them.
fn export(name: &str, spec: &ModelSpec, encoder: &Encoder, lengths: &[u32], raw: &[f32], given: Value) {
    let layout = firesteel_torch::layout(spec).unwrap();
    // No constant tensors, which would hide a mix-up.
    let shifts = (0..).map(|at| 0.02 * (at as f32).sin());
    let weights: Vec<_> = layout.initialise(5).iter().zip(shifts).map(|(weight, shift)| weight + shift).collect();
    let mut encoded = vec![0.0; raw.len() / encoder.columns() * encoder.width()];
    encoder.encode(raw, &mut encoded);
    let (mut engine, mut logits) =
        (firesteel_torch::engine(spec, None, 1).unwrap(), vec![0.0; lengths.len() * spec.classes]);
    engine.load(&weights).unwrap();
    engine.logits(&Rows::dense(lengths, encoded.clone()).batch(), &mut logits).unwrap();

    let classes: Vec<_> = (0..spec.classes)
        .filter(|_| spec.task == Task::Classification)
        .map(|class| format!("clasé \"{class}\""))
        .collect();
    let expected = json!({
        "spec": spec, "classes": classes, "lengths": lengths, "given": given, "encoded": encoded, "logits": logits,
    });
    let folder = folder("FIRESTEEL_EXPORTS").join("models").join(name);
    fs::create_dir_all(&folder).unwrap();
    fs::write(folder.join("expected.json"), expected.to_string()).unwrap();
    fs::write(folder.join("model.pth"), pth::write(&layout, &weights)).unwrap();
    fs::write(folder.join("model.safetensors"), safetensors::write(&layout, &weights)).unwrap();
    if onnx::covers(spec) {
        fs::write(folder.join("model.onnx"), onnx::write(spec, &layout, &weights, encoder, &classes, None).unwrap())
            .unwrap();
    }
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn every_model_can_be_exported() {
    for case in
        Case::all().filter(|case| ["ragged", "users", "tiny", "squared"].iter().any(|end| case.name().ends_with(end)))
    {
        let encoder = Encoder::identity(case.spec.inputs);
        export(case.name(), &case.spec, &encoder, &case.lengths, &case.values, json!({ "features": case.values }));
    }
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn every_part_of_an_encoder_can_be_exported() {
    let scaled = |column, log, center, factor| Scaled { column, log, center, factor, limit: 8.0 };
    let encoder = Encoder::try_from(Description {
        names: ["bytes", "protocol", "port", "jitter"].map(String::from).into(),
        scaled: vec![scaled(0, true, 5.0, 0.4), scaled(2, false, 400.0, 0.01), scaled(3, true, 0.0, 1e6)],
        bins: vec![
            Bins { column: 0, edges: vec![-3.0, 0.0, 100.0, 1e9] },
            Bins { column: 2, edges: vec![0.0, 1024.0] },
        ],
        one_hot: vec![OneHot { column: 1, values: vec![0.0, 1.0] }, OneHot { column: 2, values: vec![443.0, 0.0] }],
        missing: vec![3, 1],
        source: json!({
            "features": "columns",
            "names": ["bytes", "protocol", "port", "jitter"],
            "categories": { "protocol": { "values": ["tcp", "udp"], "unknown": -1 } },
            "missing_values": ["-999"],
        }),
        ..Description::identity(4)
    })
    .unwrap();
    let (nan, infinity) = (f32::NAN, f32::INFINITY);
    // Bytes, the protocol and its code, the port, jitter.
    let steps = [
        (1500.0, "tcp", 0.0, 443.0, 2e-6),
        (-2.0, "udp", 1.0, 0.0, -3e-7),
        (nan, "sctp", -1.0, nan, nan),
        (infinity, "", nan, -infinity, 0.0),
        (f32::MAX, "TCP", 0.0, 80.0, f32::MIN),
        (0.0, "N/A", nan, 65535.0, 1e-8),
        (-999.0, "udp.", 1.0, 22.0, -999.0),
    ];
    let cells = steps.iter().flat_map(|step| [step.0, step.2, step.3, step.4]);
    let raw: Vec<_> = cells.map(|cell| if cell == -999.0 { nan } else { cell }).collect();
    // As text, because JSON has no NaN.
    let features: Vec<_> = steps.iter().flat_map(|step| [step.0, step.3, step.4].map(|x| x.to_string())).collect();
    let given = json!({ "features": features, "categories": steps.map(|step| step.1) });
    for case in Case::all().filter(|case| case.name().ends_with("odd")) {
        let spec = ModelSpec { inputs: encoder.width(), ..case.spec };
        let lengths: &[u32] = if spec.check_steps(2).is_ok() { &[1, 2, 1, 1, 2] } else { &[1; 7] };
        export(&format!("{}-encoder", spec.model_type), &spec, &encoder, lengths, &raw, given.clone());
    }
}

#[test]
#[ignore = "needs PyTorch: ./run.sh test parity"]
fn events_can_be_appended_epoch_by_epoch() {
    let mut file = tensorboard::header(1.7e9);
    for step in [1, 2, 300] {
        let curves = [("loss/train", 1.0 / step as f64), ("accuracy/é", step as f64)];
        file.extend(tensorboard::scalars(1.7e9 + step as f64, step, &curves));
    }
    fs::write(folder("FIRESTEEL_EXPORTS").join("events.out.tfevents.1.test"), file).unwrap();
}
