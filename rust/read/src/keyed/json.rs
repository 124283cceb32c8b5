//! The syntax of JSON. As in Spark, text may stand in single quotes, and `NaN` and `Infinity` are numbers. A comma may
//! follow the last member.

use std::ops::Range;

use firesteel_cells::{Result, limits};

use super::tape::{Sort, Token};
use super::{Found, Visit};
use crate::lines::{self, Pending, Supply, trimmed};

pub const INVALID: &str = "invalid JSON";
pub const TOO_DEEP: &str = "JSON that nests too deep";

const MARK: &[u8] = "\u{feff}".as_bytes();
const NOT_FINITE: [&str; 6] = ["NaN", "Infinity", "+Infinity", "-Infinity", "+INF", "-INF"];

/// Several objects on a first line that is longer than this are taken to go on without line ends.
const LONG_LINE: usize = 1 << 16;

pub fn is_row(line: &[u8]) -> bool {
    !line.is_empty() && ![&b"//"[..], b"#", b"```"].iter().any(|comment| line.starts_with(comment))
}

/// From the first line that is neither blank nor a comment.
fn from_first_row(bytes: &[u8]) -> &[u8] {
    let first = lines::spans(bytes).map(|line| trimmed(bytes, line)).find(|line| is_row(&bytes[line.clone()]));
    &bytes[first.map_or(bytes.len(), |line| line.start)..]
}

pub fn begins(bytes: &[u8]) -> bool {
    let rows = from_first_row(bytes);
    rows.strip_prefix(b"[").unwrap_or(rows).trim_ascii_start().starts_with(b"{")
}

#[derive(Clone, Copy, PartialEq)]
pub enum Framing {
    /// A record never goes past the end of its line, so a broken one spoils no other.
    Lines,
    /// Brackets alone end records: those of an array, indented ones, or ones that follow each other without line ends.
    Brackets,
}

/// Nothing if it takes more bytes to tell.
pub fn framing(pending: Pending) -> Option<Framing> {
    let rows = from_first_row(pending.bytes);
    let mut spans = lines::spans(rows);
    let first = &rows[spans.next()?];
    let next = spans.map(|line| rows[line].trim_ascii()).find(|line| !line.is_empty());
    let (end, is_whole) = (bracketed(first, 0), first.len() < rows.len() || pending.supply == Supply::Ended);
    let is_glued = first.len() > LONG_LINE && end.is_some_and(|end| first[end..].contains(&b'{'));
    if first.starts_with(b"[") || first.starts_with(b"{") && is_glued {
        Some(Framing::Brackets)
    } else if !is_whole && first.len() <= limits::LINE_BYTES || end.is_none() && next.is_none() && pending.may_grow() {
        None
    } else if first.starts_with(b"{") && end.is_none() && next.is_some_and(|line| line.starts_with(b"\"")) {
        Some(Framing::Brackets)
    } else {
        Some(Framing::Lines)
    }
}

/// The end of the list or object that begins at `at`, however sound it is.
fn bracketed(bytes: &[u8], mut at: usize) -> Option<usize> {
    let mut depth = 0usize;
    loop {
        match *bytes.get(at)? {
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth <= 1 => return Some(at + 1),
            b'}' | b']' => depth -= 1,
            quote @ (b'"' | b'\'') => loop {
                at += 1;
                match *bytes.get(at)? {
                    b'\\' => at += 1,
                    byte if byte == quote || byte == b'\n' => break,
                    _ => {}
                }
            },
            _ => {}
        }
        at += 1;
    }
}

fn is_between_records(byte: u8) -> bool {
    byte <= b' ' || matches!(byte, b',' | b'[' | b']')
}

/// The end of what stands at `at` in the place of a record, under [`Framing::Brackets`].
fn item_end(bytes: &[u8], at: usize) -> Option<usize> {
    let is_comment = !is_row(&bytes[at..]);
    let ends = |byte: &u8| matches!(byte, b'\n' | b'\r') || !is_comment && matches!(byte, b'{' | b']');
    if bytes[at] == b'{' { bracketed(bytes, at) } else { bytes[at..].iter().position(ends).map(|length| at + length) }
}

/// The length of the whole records that start before `before`, under [`Framing::Brackets`].
pub fn frame(pending: Pending, before: usize, is_in_array: &mut bool) -> Result<usize> {
    let (bytes, mut at) = (pending.bytes, 0);
    while at < before.min(bytes.len()) {
        if is_between_records(bytes[at]) {
            *is_in_array = bytes[at] == b'[' || *is_in_array && bytes[at] != b']';
            at += 1;
            continue;
        }
        let end = item_end(bytes, at);
        if end.unwrap_or(bytes.len()) - at > limits::LINE_BYTES {
            return Err(lines::too_long(pending.name));
        }
        match end.or((pending.supply == Supply::Ended).then_some(bytes.len())) {
            Some(end) => at = end,
            None => break,
        }
    }
    Ok(at)
}

/// Visits each record of a chunk.
pub fn each(text: &str, framing: Framing, visit: &mut impl Visit) -> Result<()> {
    let (bytes, mut tokens) = (text.as_bytes(), Vec::new());
    let whole = (framing == Framing::Brackets).then_some(0..bytes.len());
    for region in whole.into_iter().chain(lines::spans(bytes).take_while(|_| framing == Framing::Lines)) {
        let (bytes, mut at, mut has_record) = (&bytes[..region.end], region.start, false);
        while at < bytes.len() {
            if is_between_records(bytes[at]) || bytes[at..].starts_with(MARK) {
                at += if bytes[at] == MARK[0] { MARK.len() } else { 1 };
                continue;
            }
            let found = object(text, at..bytes.len(), &mut tokens);
            let end = match &found {
                Found::Record { tokens, .. } => tokens[0].span.end,
                Found::Fault(_) if framing == Framing::Lines => bytes.len(),
                Found::Fault(_) => item_end(bytes, at).unwrap_or(bytes.len()),
            };
            // What trails a line's record is lost data only if it may be another.
            let is_trailing = has_record && framing == Framing::Lines && !bytes[at..end].contains(&b'{');
            if is_row(&bytes[at..end]) && !is_trailing {
                visit(found, trimmed(bytes, at..end))?;
            }
            (at, has_record) = (end, true);
        }
    }
    Ok(())
}

/// The object with which `span` begins.
pub fn object<'a>(text: &str, span: Range<usize>, tokens: &'a mut Vec<Token>) -> Found<'a> {
    tokens.clear();
    let mut scanner =
        Scanner { bytes: &text.as_bytes()[..span.end], at: span.start, tokens, is_strict: true, fault: INVALID };
    match (scanner.peek() == Some(b'{')).then(|| scanner.value(0..0, false, 1)).flatten() {
        Some(()) => Found::Record { is_strict: scanner.is_strict, tokens },
        None => Found::Fault(scanner.fault),
    }
}

struct Scanner<'a> {
    bytes: &'a [u8],
    at: usize,
    tokens: &'a mut Vec<Token>,
    /// Whether all so far is standard JSON on one line.
    is_strict: bool,
    fault: &'static str,
}

impl Scanner<'_> {
    /// The next byte that is not white space.
    #[inline]
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.bytes.get(self.at)? {
                b' ' | b'\t' => {}
                b'\n' | b'\r' => self.is_strict = false,
                byte => return Some(byte),
            }
            self.at += 1;
        }
    }

    #[inline]
    fn passes(&mut self, wanted: u8) -> bool {
        let is_there = self.peek() == Some(wanted);
        self.at += usize::from(is_there);
        is_there
    }

    fn value(&mut self, key: Range<usize>, is_key_escaped: bool, depth: usize) -> Option<()> {
        let (first, start) = (self.peek()?, self.at);
        let (sort, span) = match first {
            b'"' | b'\'' => {
                self.text().map(|(span, is_escaped)| (if is_escaped { Sort::Escaped } else { Sort::Text }, span))?
            }
            b'{' | b'[' => {
                let (place, sort) = (self.tokens.len(), if first == b'{' { Sort::Object } else { Sort::List });
                self.tokens.push(Token { key, is_key_escaped, sort, span: 0..0, size: 0 });
                self.members(sort, depth)?;
                (self.tokens[place].span, self.tokens[place].size) = (start..self.at, self.tokens.len() - place);
                return Some(());
            }
            _ => (self.number().or_else(|| self.word(start))?, start..self.at),
        };
        self.tokens.push(Token { key, is_key_escaped, sort, span, size: 1 });
        Some(())
    }

    fn members(&mut self, sort: Sort, depth: usize) -> Option<()> {
        if depth > limits::DEPTH {
            self.fault = TOO_DEEP;
            return None;
        }
        self.at += 1;
        let close = if sort == Sort::Object { b'}' } else { b']' };
        let mut is_closed = self.passes(close);
        while !is_closed {
            let (key, is_escaped) =
                if sort == Sort::List { (0..0, false) } else { self.text().filter(|_| self.passes(b':'))? };
            self.value(key, is_escaped, depth + 1)?;
            let has_comma = self.passes(b',');
            is_closed = self.passes(close);
            self.is_strict &= !(has_comma && is_closed);
            (has_comma || is_closed).then_some(())?;
        }
        Some(())
    }

    /// Without its quotes, and with whether it has an escape.
    #[inline]
    fn text(&mut self) -> Option<(Range<usize>, bool)> {
        let quote = self.peek().filter(|quote| matches!(quote, b'"' | b'\''))?;
        self.is_strict &= quote == b'"';
        let (start, mut is_escaped) = (self.at + 1, false);
        let mut at = start;
        loop {
            at += self.bytes[at..].iter().position(|&byte| byte == quote || byte == b'\\' || byte < b' ')?;
            match self.bytes[at..] {
                [b'\\', b'u', a, b, c, d, ..] if [a, b, c, d].iter().all(u8::is_ascii_hexdigit) => at += 6,
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => at += 2,
                [b'\\', b'\'', ..] => (at, self.is_strict) = (at + 2, false),
                [byte, ..] if byte == quote => break,
                _ => return None,
            }
            is_escaped = true;
        }
        self.at = at + 1;
        Some((start..at, is_escaped))
    }

    #[inline]
    fn number(&mut self) -> Option<Sort> {
        self.takes(b"-");
        if !self.takes(b"0") {
            self.digits()?;
        }
        let whole = self.at;
        if self.takes(b".") {
            self.digits()?;
        }
        if self.takes(b"eE") {
            self.takes(b"+-");
            self.digits()?;
        }
        Some(if self.at == whole { Sort::Whole } else { Sort::Real })
    }

    fn word(&mut self, start: usize) -> Option<Sort> {
        let plain = [("true", Sort::True), ("false", Sort::False), ("null", Sort::Null)];
        let mut words = plain.into_iter().chain(NOT_FINITE.map(|word| (word, Sort::Real)));
        let (word, sort) = words.find(|(word, _)| self.bytes[start..].starts_with(word.as_bytes()))?;
        self.at = start + word.len();
        self.is_strict &= sort != Sort::Real;
        Some(sort)
    }

    #[inline]
    fn takes(&mut self, any: &[u8]) -> bool {
        let is_there = self.bytes.get(self.at).is_some_and(|byte| any.iter().any(|wanted| wanted == byte));
        self.at += usize::from(is_there);
        is_there
    }

    #[inline]
    fn digits(&mut self) -> Option<()> {
        let count = self.bytes[self.at..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        (count > 0).then_some(())
    }
}

/// Of text that the scanner has passed.
pub fn unescaped(written: &str) -> String {
    let (mut text, mut rest) = (String::with_capacity(written.len()), written);
    while let Some((plain, after)) = rest.split_once('\\') {
        text.push_str(plain);
        rest = &rest[plain.len()..];
        if after.starts_with('u') {
            let units = std::iter::from_fn(|| {
                let unit = u16::from_str_radix(rest.strip_prefix("\\u")?.get(..4)?, 16).ok()?;
                rest = &rest[6..];
                Some(unit)
            });
            text.extend(char::decode_utf16(units).map(|c| c.unwrap_or('\u{fffd}')));
        } else {
            let letter = after.as_bytes()[0];
            text.push(
                b"bfnrt".iter().position(|&known| known == letter).map_or(letter, |at| b"\x08\x0c\n\r\t"[at]).into(),
            );
            rest = &after[1..];
        }
    }
    text + rest
}

/// JSON that the scanner has passed, in the standard's syntax and without white space. What is not finite becomes text.
pub fn compact(written: &str) -> String {
    let (mut out, mut rest) = (String::with_capacity(written.len()), written);
    while let Some(first) = rest.chars().next() {
        if let Some(word) = NOT_FINITE.iter().find(|word| rest.starts_with(**word)) {
            out.extend(["\"", word, "\""]);
            rest = &rest[word.len()..];
            continue;
        }
        let mut characters = rest[first.len_utf8()..].chars();
        match first {
            '"' | '\'' => {
                out.push('"');
                while let Some(c) = characters.next().filter(|&c| c != first) {
                    match if c == '\\' { characters.next() } else { None } {
                        Some('\'') => out.push('\''),
                        Some(escaped) => out.extend(['\\', escaped]),
                        None if c == '"' => out.push_str("\\\""),
                        None => out.push(c),
                    }
                }
                out.push('"');
            }
            '}' | ']' if out.ends_with(',') => out.replace_range(out.len() - 1.., &rest[..1]),
            _ if first > ' ' => out.push(first),
            _ => {}
        }
        rest = characters.as_str();
    }
    out
}
