//! A trained model as one ONNX file, from raw columns to predictions.
//!
//! Inputs are `features` (float) and, if the encoder has text categories, `categories` (string); each is
//! `[batch, steps, columns]`. A classifier's outputs are `logits`, `probability`, `prediction` and `decision`, and with a
//! benign class `alarm` and `score`. A regressor's is `prediction`.

mod encoder;
mod graph;
mod inputs;
mod network;
mod outputs;
mod spellings;

use firesteel_model::encoder::Encoder;
use firesteel_model::network::{Layout, ModelSpec, Task};
use firesteel_model::{Alarm, Result};
use serde_json::json;

use crate::invalid;
use crate::protobuf::Message;
use graph::{Graph, ML};
use network::Network;

/// Of the names and meanings of the inputs, outputs and metadata. Adding one changes none of those.
const FORMAT_VERSION: u32 = 1;
/// ONNX 1.12's, the first with LayerNormalization: newer ones would only shut out older runtimes.
const IR_VERSION: i64 = 8;
const OPSET: i64 = 17;
const ML_OPSET: i64 = 3;
/// A protocol buffer must stay below 2 GiB.
const MAX_PARAMETERS: usize = 500_000_000;

pub fn covers(spec: &ModelSpec) -> bool {
    network::forward(spec).is_some()
}

/// `parameters` is a flat buffer in `layout`.
pub fn write(
    spec: &ModelSpec,
    layout: &Layout,
    parameters: &[f32],
    encoder: &Encoder,
    classes: &[String],
    alarm: Option<&Alarm>,
) -> Result<Vec<u8>> {
    let refuse = |cause: &str| invalid(format!("this {} model cannot be written as ONNX: {cause}", spec.model_type));
    let forward = network::forward(spec).ok_or_else(|| refuse("use its .pth or safetensors file"))?;
    if layout.size() > MAX_PARAMETERS {
        return Err(refuse("it is over 2 GB; use its .pth or safetensors file"));
    }
    if (encoder.width(), classes.len().max(1), parameters.len()) != (spec.inputs, spec.classes, layout.size()) {
        return Err(refuse("its encoder, classes and weights do not belong together"));
    }

    let mut graph = Graph::default();
    let inputs = inputs::declare(&mut graph, encoder)?;
    let encoded = if encoder.is_identity() {
        inputs.raw
    } else {
        encoder::encode(&mut graph, encoder.description(), &inputs.raw)
    };
    let network = &mut Network { graph: &mut graph, spec: &spec.network(), layout, parameters };
    let logits = match spec.task {
        Task::Anomaly => network.autoencoder(forward, &encoded, encoder)?,
        _ => forward(network, &encoded)?,
    };
    match spec.task {
        Task::Classification | Task::Anomaly => outputs::of_classifier(&mut graph, &logits, classes, alarm),
        Task::Regression => outputs::of_regressor(&mut graph, &logits),
    }

    let opsets = [("", OPSET), (ML, ML_OPSET)].into_iter().take(if graph.uses_ml { 2 } else { 1 });
    let benign = alarm.iter().flat_map(|alarm| alarm.benign.classes());
    let metadata = [
        ("format_version", json!(FORMAT_VERSION)),
        ("classes", json!(classes)),
        ("features", json!(inputs.features)),
        ("categories", json!(inputs.categories)),
        ("encoder", json!(encoder)),
        ("benign", json!(benign.map(|&class| &classes[class]).collect::<Vec<_>>())),
        ("alarm_threshold", json!(alarm.and_then(|alarm| alarm.threshold))),
    ];
    let model = Message::new()
        .int(1, IR_VERSION)
        .bytes(2, "Firesteel")
        .bytes(3, env!("CARGO_PKG_VERSION"))
        .repeated(8, opsets.map(|(domain, version)| Message::new().bytes(1, domain).int(2, version)))
        .repeated(14, metadata.map(|(key, value)| Message::new().bytes(1, key).bytes(2, value.to_string())))
        .bytes(7, graph.finish(&spec.model_type));
    Ok(model.into())
}
