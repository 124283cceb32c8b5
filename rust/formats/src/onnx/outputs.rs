//! From logits to the file's outputs.

use firesteel_model::Alarm;

use super::graph::{Attribute, Axis, Graph, Type, Value};

const ROWS: [Axis; 1] = [Axis::Free("batch")];

pub(super) fn of_regressor(graph: &mut Graph, logits: &str) {
    let second_axis = graph.ints([1]);
    let prediction = graph.op("Squeeze", &[logits, &second_axis]);
    graph.output("prediction", &prediction, Type::Float, &ROWS);
}

/// `decision` is `Softmax::decide` as nodes.
pub(super) fn of_classifier(graph: &mut Graph, logits: &str, classes: &[String], alarm: Option<&Alarm>) {
    let (names, each_class) = (graph.texts(classes), [Axis::Free("batch"), Axis::Fixed(classes.len())]);
    let name = |graph: &mut Graph, output: &str, class: &str| {
        let text = graph.op("Gather", &[&names, class]);
        graph.output(output, &text, Type::Text, &ROWS);
    };
    let probability = graph.along(1, "Softmax", &[logits]);
    let best = likeliest(graph, logits, &(0..classes.len()).collect::<Vec<_>>());
    graph.output("logits", logits, Type::Float, &each_class);
    graph.output("probability", &probability, Type::Float, &each_class);
    name(graph, "prediction", &best);
    let Some(alarm) = alarm else { return name(graph, "decision", &best) };

    let (benign, attacks): (Vec<_>, Vec<_>) = (0..classes.len()).partition(|&class| alarm.benign.contains(class));
    let score = chance(graph, logits, &attacks);
    let decision = match alarm.threshold.filter(|_| !attacks.is_empty()) {
        None => best,
        Some(threshold) => {
            let threshold = graph.double(threshold);
            let is_below = graph.op("Less", &[&score, &threshold]);
            let (harmless, attack) = (likeliest(graph, logits, &benign), likeliest(graph, logits, &attacks));
            graph.op("Where", &[&is_below, &harmless, &attack])
        }
    };
    name(graph, "decision", &decision);
    let flags = graph.ints((0..classes.len()).map(|class| usize::from(!alarm.benign.contains(class))));
    let flag = graph.op("Gather", &[&flags, &decision]);
    let (is_alarm, score) = (graph.cast(&flag, Type::Truth), graph.cast(&score, Type::Float));
    graph.output("alarm", &is_alarm, Type::Truth, &ROWS);
    graph.output("score", &score, Type::Float, &ROWS);
}

/// The number of the likeliest of these classes.
fn likeliest(graph: &mut Graph, logits: &str, among: &[usize]) -> Value {
    let among = graph.ints(among.iter().copied());
    let theirs = graph.along(1, "Gather", &[logits, &among]);
    let best = graph.op_with("ArgMax", &[&theirs], &[("axis", Attribute::Int(1)), ("keepdims", Attribute::Int(0))]);
    graph.op("Gather", &[&among, &best])
}

/// The probability of these classes together. In 64 bits, since a threshold may be nearer to 1 than 32 can tell.
fn chance(graph: &mut Graph, logits: &str, classes: &[usize]) -> Value {
    let (wide, classes, second_axis) =
        (graph.cast(logits, Type::Double), graph.ints(classes.iter().copied()), graph.ints([1]));
    let all = graph.along(1, "Softmax", &[&wide]);
    let theirs = graph.along(1, "Gather", &[&all, &classes]);
    graph.op_with("ReduceSum", &[&theirs, &second_axis], &[("keepdims", Attribute::Int(0))])
}
