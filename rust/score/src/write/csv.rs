//! Cells of CSV, as Spark writes them, and safe to open in a spreadsheet.

use firesteel_cells::{Records, Value};
use memchr::{memchr_iter, memchr3};

use super::{json, number};

#[inline]
pub fn value(value: Value, separator: u8, out: &mut Vec<u8>) {
    match value {
        Value::Missing => {}
        Value::Text(written) => text(written, separator, out),
        Value::Real(real) => number::write(real, out),
        Value::Single(single) => number::write(single, out),
        Value::Whole(_) | Value::Truth(_) => json::value(value, out),
        Value::List(_) => text(&value.text().unwrap_or_default(), separator, out),
        Value::Vector(_) => nested(separator, out, |out| json::value(value, out)),
    }
}

/// The row's own line, where that is sure to be what its cells would give.
#[inline]
pub fn unchanged(records: &Records, row: usize, separator: u8) -> Option<&[u8]> {
    // Formulas begin with a blank or one of `+-=@`.
    let line = records.joined(row, separator, |first| first > b'-' && first != b'=' && first != b'@')?;
    let is_plain = memchr3(b'"', b'\r', b'\n', line).is_none();
    (is_plain && memchr_iter(separator, line).count() + 1 == records.width()).then_some(line)
}

/// A cell of JSON.
pub fn nested(separator: u8, out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    write(out);
    quote_from(start, separator, out);
}

#[inline]
pub fn text(text: &str, separator: u8, out: &mut Vec<u8>) {
    let start = out.len();
    if is_formula(text.as_bytes()) {
        out.push(b'\'');
    }
    out.extend_from_slice(text.as_bytes());
    quote_from(start, separator, out);
}

/// Quotes the cell that begins at `start`, if it needs that. Empty text does, to differ from a missing value.
#[inline]
fn quote_from(start: usize, separator: u8, out: &mut Vec<u8>) {
    if start < out.len() && !out[start..].iter().any(|&byte| byte == separator || matches!(byte, b'"' | b'\r' | b'\n'))
    {
        return;
    }
    let cell = out.split_off(start);
    out.push(b'"');
    for piece in cell.split_inclusive(|&byte| byte == b'"') {
        out.extend_from_slice(piece);
        out.extend(piece.last().filter(|&&last| last == b'"'));
    }
    out.push(b'"');
}

/// What a spreadsheet would take for a formula. A sign, alone or before a number, is none.
#[inline]
fn is_formula(text: &[u8]) -> bool {
    match text {
        [b'\t' | b'\r' | b'=' | b'@', ..] => true,
        [b'+' | b'-', rest @ ..] => !rest.is_empty() && !is_number(rest),
        [b' ' | b'\n' | 0x0b | 0x0c, ..] => {
            let first = text.iter().find(|byte| !matches!(byte, b' ' | b'\t'..=b'\r'));
            matches!(first, Some(b'=' | b'@' | b'+' | b'-'))
        }
        _ => false,
    }
}

/// Without a sign, and with a point or a comma for its decimal mark.
fn is_number(text: &[u8]) -> bool {
    let is_digits = |some: &[u8]| some.iter().all(u8::is_ascii_digit);
    let mut parts = text.splitn(2, |byte| byte.eq_ignore_ascii_case(&b'e'));
    let size = parts.next().unwrap_or_default();
    let is_exponent = |written: &[u8]| match written {
        [b'+' | b'-', digits @ ..] | digits => !digits.is_empty() && is_digits(digits),
    };
    size.iter().any(u8::is_ascii_digit)
        && size.splitn(2, |byte| matches!(byte, b'.' | b',')).all(is_digits)
        && parts.all(is_exponent)
}
