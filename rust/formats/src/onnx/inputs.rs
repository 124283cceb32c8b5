//! The file's inputs, and the way from them to the encoder's raw values.

use firesteel_cells::Source;
use firesteel_model::Result;
use firesteel_model::encoder::Encoder;
use serde_json::json;

use super::graph::{Attribute, Axis, Graph, ML, Type, Value};
use super::spellings::{Codes, Spellings};
use crate::invalid;

pub(super) struct Inputs {
    /// The encoder's input, `[batch, steps, columns]`.
    pub raw: Value,
    /// The column names of each input; none for the entries of a vector.
    pub features: Vec<String>,
    pub categories: Vec<String>,
}

pub(super) fn declare(graph: &mut Graph, encoder: &Encoder) -> Result<Inputs> {
    let source = Source::of_encoder(&json!(encoder)).map_err(|error| invalid(error.0))?;
    let is_number = |&column: &usize| !source.is_raw() || source.vocabularies[column].is_none();
    let (numbers, texts): (Vec<_>, Vec<_>) = (0..source.columns).partition(is_number);
    let axes = |columns: &[usize]| [Axis::Free("batch"), Axis::Free("steps"), Axis::Fixed(columns.len())];

    let mut parts = Vec::new();
    if !numbers.is_empty() {
        let features = graph.input("features", Type::Float, &axes(&numbers));
        parts.push(match source.is_raw() {
            true => mark_missing(graph, features, source.rules.missing_numbers()),
            false => finite_or_zero(graph, &features),
        });
    }
    if !texts.is_empty() {
        let categories = graph.input("categories", Type::Text, &axes(&texts));
        let lower = lower_case(graph, &categories);
        for (place, &column) in texts.iter().enumerate() {
            let Spellings { exact, folded, unknown } = Spellings::of(&source, column);
            let mut code = look_up(graph, (&lower, place), folded, unknown);
            if !exact.is_empty() {
                let (own, none) = (look_up(graph, (&categories, place), exact, unknown), graph.float(unknown));
                let is_none = graph.op("Equal", &[&own, &none]);
                code = graph.op("Where", &[&is_none, &code, &own]);
            }
            parts.push(code);
        }
    }
    let mut raw = graph.along(2, "Concat", &parts.iter().map(String::as_str).collect::<Vec<_>>());
    if !texts.is_empty() {
        let mut places = vec![0; source.columns];
        numbers.iter().chain(&texts).enumerate().for_each(|(place, &column)| places[column] = place);
        raw = graph.columns(&raw, places);
    }
    let names = |columns: &[usize]| {
        columns.iter().filter(|_| source.is_raw()).map(|&column| source.names[column].clone()).collect()
    };
    Ok(Inputs { raw, features: names(&numbers), categories: names(&texts) })
}

fn finite_or_zero(graph: &mut Graph, x: &str) -> Value {
    let (size, infinity, zero) = (graph.op("Abs", &[x]), graph.float(f32::INFINITY), graph.float(0.0));
    let finite = graph.op("Less", &[&size, &infinity]);
    graph.op("Where", &[&finite, x, &zero])
}

fn mark_missing(graph: &mut Graph, x: Value, marks: &[f64]) -> Value {
    marks.iter().fold(x, |x, &mark| {
        let (mark, nan) = (graph.float(mark as f32), graph.float(f32::NAN));
        let marked = graph.op("Equal", &[&x, &mark]);
        graph.op("Where", &[&marked, &nan, &x])
    })
}

/// Of ASCII letters only: "C" is the one locale that every machine has.
fn lower_case(graph: &mut Graph, x: &str) -> Value {
    let (shape, one_row) = (graph.op("Shape", &[x]), graph.along(0, "Flatten", &[x]));
    let attributes = [("case_change_action", Attribute::Text("LOWER")), ("locale", Attribute::Text("C"))];
    let lower = graph.op_with("StringNormalizer", &[&one_row], &attributes);
    graph.op("Reshape", &[&lower, &shape])
}

fn look_up(graph: &mut Graph, (texts, place): (&str, usize), codes: Codes, unknown: f32) -> Value {
    let column = graph.columns(texts, [place]);
    let (words, codes): (Vec<_>, Vec<_>) = codes.into_iter().unzip();
    let attributes = [
        ("keys_strings", Attribute::Texts(&words)),
        ("values_floats", Attribute::Floats(&codes)),
        ("default_float", Attribute::Float(unknown)),
    ];
    let [coded] = graph.node(ML, "LabelEncoder", &[&column], &attributes);
    coded
}
