//! The file's inputs, and what Spark does to a row's cells before the encoder sees them.

use std::collections::BTreeMap;

use firesteel_model::Result;
use firesteel_model::encoder::Encoder;
use serde::Deserialize;

use super::graph::{Attribute, Axis, Graph, ML, Type, Value};
use crate::invalid;

/// What this module needs of `Description::source`.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Source {
    /// By column name.
    categories: BTreeMap<String, Vocabulary>,
    /// The user's own marks for a missing value, words and numbers.
    missing_values: Vec<String>,
    /// All words that mean a missing value, in lower case.
    missing_words: Vec<String>,
}

/// A value's code is its position in `values`, which are in lower case; any other value's is `unknown`.
#[derive(Deserialize)]
struct Vocabulary {
    values: Vec<String>,
    unknown: f32,
}

pub(super) struct Inputs {
    /// The encoder's input, `[batch, steps, columns]`.
    pub raw: Value,
    /// The column names of each input; none for the entries of a vector.
    pub features: Vec<String>,
    pub categories: Vec<String>,
}

pub(super) fn declare(graph: &mut Graph, encoder: &Encoder) -> Result<Inputs> {
    let description = encoder.description();
    let source = Option::<Source>::deserialize(&description.source)
        .map_err(|error| invalid(format!("the encoder's categories cannot be read: {error}")))?
        .unwrap_or_default();
    let vocabulary = |column: usize| source.categories.get(description.names.get(column)?);
    let (numbers, texts): (Vec<_>, Vec<_>) = (0..description.columns).partition(|&column| vocabulary(column).is_none());
    let axes = |columns: &[usize]| [Axis::Free("batch"), Axis::Free("steps"), Axis::Fixed(columns.len())];

    let mut parts = Vec::new();
    if !numbers.is_empty() {
        let features = graph.input("features", Type::Float, &axes(&numbers));
        let is_vector = description.names.is_empty();
        parts.push(if is_vector { finite_or_zero(graph, &features) } else { mark_missing(graph, features, &source) });
    }
    if !texts.is_empty() {
        let categories = graph.input("categories", Type::Text, &axes(&texts));
        let lower = lower_case(graph, &categories);
        for (place, vocabulary) in texts.iter().filter_map(|&column| vocabulary(column)).enumerate() {
            let column = graph.columns(&lower, [place]);
            parts.push(codes(graph, &column, vocabulary, &source));
        }
    }
    let mut raw = graph.along(2, "Concat", &parts.iter().map(String::as_str).collect::<Vec<_>>());
    if !texts.is_empty() {
        let mut places = vec![0; description.columns];
        numbers.iter().chain(&texts).enumerate().for_each(|(place, &column)| places[column] = place);
        raw = graph.columns(&raw, places);
    }
    let names = |columns: &[usize]| columns.iter().filter_map(|&at| description.names.get(at).cloned()).collect();
    Ok(Inputs { raw, features: names(&numbers), categories: names(&texts) })
}

fn finite_or_zero(graph: &mut Graph, x: &str) -> Value {
    let (size, infinity, zero) = (graph.op("Abs", &[x]), graph.float(f32::INFINITY), graph.float(0.0));
    let finite = graph.op("Less", &[&size, &infinity]);
    graph.op("Where", &[&finite, x, &zero])
}

fn mark_missing(graph: &mut Graph, x: Value, source: &Source) -> Value {
    source.missing_values.iter().filter_map(|mark| mark.trim().parse().ok()).fold(x, |x, mark| {
        let (mark, nan) = (graph.float(mark), graph.float(f32::NAN));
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

fn codes(graph: &mut Graph, column: &str, vocabulary: &Vocabulary, source: &Source) -> Value {
    let mut codes = BTreeMap::new();
    for (code, value) in vocabulary.values.iter().enumerate() {
        // The other spellings that Spark takes for the same value, as far as they can be listed.
        let other = match value.as_str() {
            "0" => vec!["0.0".into(), "false".into()],
            "1" => vec!["1.0".into(), "true".into()],
            whole if whole.parse::<i64>().is_ok() => vec![format!("{whole}.0")],
            word => vec![format!("{word}.")],
        };
        for spelling in other {
            codes.entry(spelling).or_insert(code as f32);
        }
        codes.insert(value.clone(), code as f32);
    }
    let missing = source.missing_words.iter().chain(&source.missing_values).map(|word| word.trim().to_lowercase());
    codes.extend(missing.chain([String::new()]).map(|word| (word, f32::NAN)));
    let (words, codes): (Vec<_>, Vec<_>) = codes.into_iter().unzip();
    let attributes = [
        ("keys_strings", Attribute::Texts(&words)),
        ("values_floats", Attribute::Floats(&codes)),
        ("default_float", Attribute::Float(vocabulary.unknown)),
    ];
    let [coded] = graph.node(ML, "LabelEncoder", &[column], &attributes);
    coded
}
