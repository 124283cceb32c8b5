//! Java's ways with text, by which the categories and the classes of stored models are spelt.

use std::fmt::{LowerExp, Write};

/// `String.trim`.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c| c <= ' ')
}

/// `String.length`.
pub fn length(text: &str) -> usize {
    if text.is_ascii() { text.len() } else { text.encode_utf16().count() }
}

/// `Double.toString` or `Float.toString`.
pub fn number<T: LowerExp + Into<f64> + Copy>(value: T) -> String {
    let mut text = String::new();
    write_number(value, &mut text);
    text
}

/// Appends [`number`].
pub fn write_number<T: LowerExp + Into<f64> + Copy>(value: T, out: &mut String) {
    let (wide, start): (f64, _) = (value.into(), out.len());
    if !wide.is_finite() {
        return out.push_str(if wide.is_nan() { "NaN" } else { ["-Infinity", "Infinity"][usize::from(wide > 0.0)] });
    }
    write!(out, "{value:e}").expect("a string takes any text");
    let mark = out.rfind('e').expect("the form has an exponent");
    let exponent: i32 = out[mark + 1..].parse().expect("the exponent is a number");
    let first = start + usize::from(wide.is_sign_negative());
    out.truncate(mark);
    if out.len() > first + 1 {
        out.remove(first + 1);
    }
    if (-3..0).contains(&exponent) {
        return out.insert_str(first, &"0.00"[..(1 - exponent) as usize]);
    }
    let is_plain = (0..7).contains(&exponent);
    let point = first + 1 + if is_plain { exponent as usize } else { 0 };
    out.extend(std::iter::repeat_n('0', (point + 1).saturating_sub(out.len())));
    out.insert(point, '.');
    if !is_plain {
        write!(out, "E{exponent}").expect("a string takes any text");
    }
}
