//! Values of JSON, as Spark writes them.

use firesteel_cells::{Value, Vector};

use super::number;

pub fn value(of: Value, out: &mut Vec<u8>) {
    match of {
        Value::Missing => out.extend_from_slice(b"null"),
        Value::Text(written) => text(written, out),
        Value::Whole(whole) => plain(&whole, out),
        Value::Truth(truth) => plain(&truth, out),
        Value::Real(real) if real.is_finite() => number::write(real, out),
        Value::Single(single) if single.is_finite() => number::write(single, out),
        // JSON has no such numbers.
        Value::Real(_) | Value::Single(_) => text(&of.text().unwrap_or_default(), out),
        Value::List(items) => list(items.iter(), out, value),
        Value::Vector(Vector { indices: None, values, .. }) => {
            list(values.iter().copied().map(Value::Real), out, value)
        }
        Value::Vector(Vector { size, indices: Some(indices), values }) => {
            let mut entries = indices.iter().zip(values).peekable();
            let at = |place| entries.next_if(|entry| *entry.0 as usize == place).map_or(0.0, |entry| *entry.1);
            list((0..size).map(at).map(Value::Real), out, value);
        }
    }
}

pub fn list<T>(items: impl Iterator<Item = T>, out: &mut Vec<u8>, write: impl Fn(T, &mut Vec<u8>)) {
    out.push(b'[');
    for (at, item) in items.enumerate() {
        out.extend((at > 0).then_some(b','));
        write(item, out);
    }
    out.push(b']');
}

pub fn text(text: &str, out: &mut Vec<u8>) {
    plain(text, out);
}

/// With its colon.
pub fn key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    text(name, &mut key);
    key.push(b':');
    key
}

fn plain<T: serde::Serialize + ?Sized>(value: &T, out: &mut Vec<u8>) {
    serde_json::to_writer(out, value).expect("a buffer takes any scalar");
}
