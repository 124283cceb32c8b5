//! [`Description`]'s arithmetic as ONNX nodes. Every tensor is `[batch, steps, _]`.

use firesteel_model::encoder::{Description, OneHot};

use super::graph::{Graph, Type, Value};

pub(super) fn encode(graph: &mut Graph, description: &Description, raw: &str) -> Value {
    let (zero, one) = (graph.float(0.0), graph.float(1.0));
    let (lowest, highest) = (graph.float(f32::MIN), graph.float(f32::MAX));
    let missing = graph.op("IsNaN", &[raw]);
    let flags = graph.cast(&missing, Type::Float);
    let present = graph.op("Sub", &[&one, &flags]);
    let filled = graph.op("Where", &[&missing, &zero, raw]);
    let finite = graph.op("Clip", &[&filled, &lowest, &highest]);

    let mut parts = Vec::new();
    if !description.scaled.is_empty() {
        // The logarithms follow the plain values, so one Gather takes either.
        let logs = signed_log(graph, &finite, &one);
        let both = graph.along(2, "Concat", &[&finite, &logs]);
        let lines = description.scaled.iter().map(|scaled| Line {
            source: scaled.column + if scaled.log { description.columns } else { 0 },
            column: scaled.column,
            center: scaled.center,
            factor: scaled.factor,
            limits: (-scaled.limit, scaled.limit),
        });
        parts.push(clamped(graph, &both, &present, &lines.collect::<Vec<_>>()));
    }
    if !description.bins.is_empty() {
        let lines = description.bins.iter().flat_map(|bins| {
            let column = bins.column;
            bins.ramps().map(move |(center, factor)| Line {
                source: column,
                column,
                center,
                factor,
                limits: (0.0, 1.0),
            })
        });
        parts.push(clamped(graph, &finite, &present, &lines.collect::<Vec<_>>()));
    }
    if !description.one_hot.is_empty() {
        let narrowed = graph.op("Where", &[&missing, raw, &finite]);
        parts.extend(description.one_hot.iter().flat_map(|one_hot| indicators(graph, one_hot, &narrowed, &one)));
    }
    if !description.missing.is_empty() {
        parts.push(graph.columns(&flags, description.missing.iter().copied()));
    }
    graph.along(2, "Concat", &parts.iter().map(String::as_str).collect::<Vec<_>>())
}

/// `sign(x) * ln(1 + |x|)`, with the sum rounded as the encoder rounds it.
fn signed_log(graph: &mut Graph, x: &str, one: &str) -> Value {
    let (sign, size) = (graph.op("Sign", &[x]), graph.op("Abs", &[x]));
    let sum = graph.op("Add", &[&size, one]);
    let log = graph.op("Log", &[&sum]);
    graph.op("Mul", &[&sign, &log])
}

/// One output: `clamp((x[source] - center) * factor, limits)`, or 0 where `column` is missing.
struct Line {
    source: usize,
    column: usize,
    center: f32,
    factor: f32,
    limits: (f32, f32),
}

fn clamped(graph: &mut Graph, x: &str, present: &str, lines: &[Line]) -> Value {
    let mut y = graph.columns(x, lines.iter().map(|line| line.source));
    let mut apply = |op: &str, operand: fn(&Line) -> f32| {
        let operands = graph.floats(lines.iter().map(operand));
        y = graph.op(op, &[&y, &operands]);
    };
    apply("Sub", |line| line.center);
    apply("Mul", |line| line.factor);
    apply("Max", |line| line.limits.0);
    apply("Min", |line| line.limits.1);
    let present = graph.columns(present, lines.iter().map(|line| line.column));
    graph.op("Mul", &[&y, &present])
}

/// Those of the known values, and that of any other.
fn indicators(graph: &mut Graph, one_hot: &OneHot, raw: &str, one: &str) -> [Value; 2] {
    let (column, values) = (graph.columns(raw, [one_hot.column]), graph.floats(one_hot.values.iter().copied()));
    let equal = graph.op("Equal", &[&column, &values]);
    let (known, last_axis) = (graph.cast(&equal, Type::Float), graph.ints([2]));
    let any = graph.op("ReduceSum", &[&known, &last_axis]);
    [known, graph.op("Sub", &[one, &any])]
}
