//! A trained model as one ONNX file, from raw columns to predictions.
//!
//! Inputs are `features` (float) and, if the encoder has text categories, `categories` (string); each is
//! `[batch, steps, columns]`. A classifier's outputs are `logits`, `probability` and `prediction`, and a regressor's
//! is `prediction`.

mod encoder;
mod graph;
mod inputs;
mod network;

use firesteel_model::Result;
use firesteel_model::encoder::Encoder;
use firesteel_model::network::{Layout, ModelSpec, Task};
use serde_json::json;

use crate::invalid;
use crate::protobuf::Message;
use graph::{Attribute, Axis, Graph, ML, Type};
use network::Network;

/// Of the names and meanings of the inputs, outputs and metadata.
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
    let logits = forward(&mut Network { graph: &mut graph, spec, layout, parameters }, &encoded)?;
    match spec.task {
        Task::Classification => class_outputs(&mut graph, &logits, classes),
        Task::Regression => {
            let second_axis = graph.ints([1]);
            let prediction = graph.op("Squeeze", &[&logits, &second_axis]);
            graph.output("prediction", &prediction, Type::Float, &[Axis::Free("batch")]);
        }
    }

    let opsets = [("", OPSET), (ML, ML_OPSET)].into_iter().take(if graph.uses_ml { 2 } else { 1 });
    let metadata = [
        ("format_version", json!(FORMAT_VERSION)),
        ("classes", json!(classes)),
        ("features", json!(inputs.features)),
        ("categories", json!(inputs.categories)),
        ("encoder", json!(encoder)),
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

fn class_outputs(graph: &mut Graph, logits: &str, classes: &[String]) {
    let probability = graph.along(1, "Softmax", &[logits]);
    let best = graph.op_with("ArgMax", &[logits], &[("axis", Attribute::Int(1)), ("keepdims", Attribute::Int(0))]);
    let names = graph.texts(classes);
    let prediction = graph.op("Gather", &[&names, &best]);
    let scores = [Axis::Free("batch"), Axis::Fixed(classes.len())];
    graph.output("logits", logits, Type::Float, &scores);
    graph.output("probability", &probability, Type::Float, &scores);
    graph.output("prediction", &prediction, Type::Text, &scores[..1]);
}
