//! Lines of `key=value` pairs, as firewalls write them. What stands before the first key, such as syslog's prefix, is
//! passed over. A word in capitals by itself, such as netfilter's `SYN`, is a key that is true.

use std::ops::Range;

use firesteel_cells::{Result, fault};

use super::tape::{Sort, Token};
use super::{Found, Visit, json};
use crate::lines::{self, trimmed};

/// Of two that give as many pairs, the later wins.
const SEPARATORS: [u8; 5] = [b' ', b'\t', b'|', b';', b','];

/// A line of another format may well have one or two.
const LEAST_PAIRS: usize = 3;

pub fn begins(rows: &[&str]) -> bool {
    let separator = separator(&rows.join("\n"));
    let is_record = |row: &&&str| pairs_in(row, separator) >= LEAST_PAIRS;
    rows.iter().take(1).any(|row| is_record(&row)) && rows.iter().filter(is_record).count() * 10 >= rows.len() * 8
}

/// What sets off the pairs of these lines.
pub fn separator(text: &str) -> u8 {
    let pairs = |&separator: &u8| text.lines().take(40).map(|line| pairs_in(line, separator)).sum::<usize>();
    SEPARATORS.into_iter().max_by_key(pairs).expect("there are separators")
}

fn pairs_in(line: &str, separator: u8) -> usize {
    let mut tokens = Vec::new();
    record(line.as_bytes(), 0..line.len(), separator, &mut tokens);
    tokens.iter().skip(1).filter(|token| token.sort != Sort::True).count()
}

/// Visits each record of a chunk.
pub fn each(text: &str, separator: u8, visit: &mut impl Visit) -> Result<()> {
    let (bytes, mut tokens) = (text.as_bytes(), Vec::new());
    for line in lines::spans(bytes).map(|line| trimmed(bytes, line)).filter(|line| json::is_row(&bytes[line.clone()])) {
        visit(record(bytes, line.clone(), separator, &mut tokens), line)?;
    }
    Ok(())
}

fn is_in_key(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'-') || !byte.is_ascii()
}

fn record<'a>(bytes: &[u8], line: Range<usize>, separator: u8, tokens: &'a mut Vec<Token>) -> Found<'a> {
    let bytes = &bytes[..line.end];
    let token = |key, sort, span| Token { key, is_key_escaped: false, sort, span, size: 1 };
    let word_end = |from: usize| memchr::memchr(separator, &bytes[from..]).map_or(bytes.len(), |length| from + length);
    tokens.clear();
    tokens.push(token(0..0, Sort::Object, line.clone()));
    let Some(sign) = memchr::memchr(b'=', &bytes[line.clone()]) else { return Found::Fault("no key=value pair") };
    let mut at =
        line.start + bytes[line.start..][..sign].iter().rposition(|&byte| !is_in_key(byte)).map_or(0, |at| at + 1);
    // Whether the last value goes on through words that are no pairs, as it does in CEF.
    let mut is_open = false;
    while at < bytes.len() {
        if bytes[at] == separator || bytes[at] == b' ' {
            at += 1;
            continue;
        }
        let key = at..at + bytes[at..].iter().take_while(|&&byte| is_in_key(byte)).count();
        match bytes[key.end..] {
            [b'=', b'"', ..] if !key.is_empty() => {
                let (from, mut sort) = (key.end + 2, Sort::Text);
                at = from;
                while bytes.get(at).is_some_and(|&byte| byte != b'"') {
                    sort = if bytes[at] == b'\\' { Sort::Backslashed } else { sort };
                    at += if bytes[at] == b'\\' { 2 } else { 1 };
                }
                if at >= bytes.len() {
                    return Found::Fault(fault::UNBALANCED);
                }
                tokens.push(token(key, sort, from..at));
                (at, is_open) = (at + 1, false);
            }
            [b'=', ..] if !key.is_empty() => {
                (at, is_open) = (word_end(key.end), true);
                let value = trimmed(bytes, key.end + 1..at);
                tokens.push(token(key, if value.is_empty() { Sort::Null } else { Sort::Text }, value));
            }
            _ => {
                let word = at..word_end(at);
                at = word.end;
                if word.len() > 1 && bytes[word.clone()].iter().all(u8::is_ascii_uppercase) {
                    tokens.push(token(word.clone(), Sort::True, word));
                    is_open = false;
                } else if let Some(last) = tokens.last_mut().filter(|_| is_open) {
                    (last.sort, last.span) = (Sort::Text, trimmed(bytes, last.span.start..word.end));
                }
            }
        }
    }
    tokens[0].size = tokens.len();
    if tokens.len() > 1 { Found::Record { tokens, is_strict: true } } else { Found::Fault("no key=value pair") }
}
