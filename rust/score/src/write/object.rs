//! Cuts a JSON object into its members, so that each can be written again as it was, however it is nested.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use super::{csv, json};

#[derive(Clone, Copy)]
pub enum Member<'a> {
    Json(&'a str),
    /// What readers accept and JSON lacks, such as `NaN`. It is written as text.
    Other(&'a str),
}

impl Member<'_> {
    pub const NULL: Self = Self::Json("null");

    /// On one line. No line break is within a text of JSON.
    pub fn json(self, out: &mut Vec<u8>) {
        match self {
            Self::Json(written) => written.split(['\r', '\n']).for_each(|line| out.extend_from_slice(line.as_bytes())),
            Self::Other(written) => json::text(written, out),
        }
    }

    pub fn csv(self, separator: u8, out: &mut Vec<u8>) {
        match self {
            Self::Json("null") => {}
            Self::Json(quoted) if quoted.starts_with('"') => csv::text(&unquoted(quoted), separator, out),
            Self::Json(_) => csv::nested(separator, out, |out| self.json(out)),
            Self::Other(written) => csv::text(written, separator, out),
        }
    }
}

fn unquoted(quoted: &str) -> Cow<'_, str> {
    let inner = quoted.get(1..quoted.len().saturating_sub(1)).filter(|_| quoted.starts_with(['"', '\'']));
    match inner {
        Some(inner) if inner.contains('\\') => serde_json::from_str::<String>(quoted).map_or(inner.into(), Cow::Owned),
        _ => inner.unwrap_or(quoted).into(),
    }
}

/// Nothing for text that is no whole object.
pub fn members(object: &str) -> Option<Vec<(Cow<'_, str>, Member<'_>)>> {
    let is_json = |text: &str| serde_json::from_str::<IgnoredAny>(text).is_ok();
    let (pairs, is_sound) = (pairs(object)?, is_json(object));
    let member = |value| if is_sound || is_json(value) { Member::Json(value) } else { Member::Other(value) };
    Some(pairs.into_iter().map(|(key, value)| (unquoted(key), member(value))).collect())
}

fn pairs(object: &str) -> Option<Vec<(&str, &str)>> {
    let inner = object.trim_start_matches('\u{feff}').trim().strip_prefix('{')?;
    let (mut pairs, mut start, mut colon, mut depth) = (Vec::new(), 0, None, 0usize);
    let mut bytes = inner.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' | b'\'' => {
                while bytes.find(|&(_, next)| next == byte || next == b'\\')?.1 != byte {
                    bytes.next();
                }
            }
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth > 0 => depth -= 1,
            b':' if depth == 0 => colon = colon.or(Some(at)),
            b',' | b'}' if depth == 0 => {
                pairs.extend(colon.take().map(|colon| (inner[start..colon].trim(), inner[colon + 1..at].trim())));
                start = at + 1;
                if byte == b'}' {
                    return Some(pairs);
                }
            }
            _ => {}
        }
    }
    None
}
