//! Zeek's tab-separated logs. Lines that start with `#` give the separators, the names and the types. Values come out as
//! Zeek's JSON has them, so that a model of one form can score the other, but that numbers stay as they are written.

use std::borrow::Cow;
use std::ops::Range;

use firesteel_cells::numbers::{self, Mark};
use firesteel_cells::{Error, Records, Result, Value, fault, java, limits};

use crate::csv::fields::Fields;
use crate::encoding::decode;
use crate::lines::{Lines, Pending, span_of};
use crate::syntax::{Input, Opened, Picks, Syntax, faulty, width_fault};
use crate::{Column, Declared, Format, Header, Kind};

const MOST_HEADER_LINES: usize = 100;

pub fn begins(lines: &[&str]) -> bool {
    let mut comments = lines.iter().take_while(|line| line.starts_with('#'));
    comments.any(|line| line.starts_with("#separator ") || line.starts_with("#fields\t"))
}

fn refused(name: &str, what: &str) -> Error {
    Error(format!("the Zeek log {name} {what}"))
}

pub fn open(pending: Pending) -> Result<Option<Opened>> {
    let mut texts = pending.texts()?.map(|(_, text)| text).take(MOST_HEADER_LINES).peekable();
    let lines: Vec<_> = std::iter::from_fn(|| texts.next_if(|line| line.starts_with('#'))).collect();
    if texts.peek().is_none() && lines.len() < MOST_HEADER_LINES && (lines.is_empty() || pending.may_grow()) {
        return Ok(None);
    }
    let refused = |what: &str| refused(pending.name, what);
    let declared = lines.iter().find_map(|line| line.strip_prefix("#separator "));
    let separator = match declared.map_or("\t".into(), |text| unescaped(&text.replace(' ', "")).into_owned()).as_bytes()
    {
        &[byte] if byte != b' ' => byte,
        _ => {
            return Err(refused(
                "has a #separator that is not one ASCII character. Write it with Zeek's default, a tab",
            ));
        }
    };
    let directive =
        |name: &str| lines.iter().find_map(|line| setting(line, name, separator)).filter(|all| !all.is_empty());
    let single = |name: &str| directive(name).map(|all| all[0].to_owned());
    let written = directive("fields").ok_or_else(|| refused("has no #fields line. Keep its header when you cut it"))?;
    if written.len() > limits::COLUMNS {
        return Err(refused(&format!("has more than {} columns, which is the limit", limits::COLUMNS)));
    }
    let mut columns = Column::all(&written);
    for (column, name) in columns.iter_mut().zip(directive("types").unwrap_or_default()) {
        column.kind = kind(name);
        match name {
            "time" => column.declare(Declared::Time),
            "addr" | "subnet" | "set[addr]" | "vector[addr]" => column.declare(Declared::Address),
            _ => {}
        }
    }
    let syntax = Box::new(Zeek {
        separator,
        written: written.into_iter().map(String::from).collect(),
        kinds: columns.iter().map(|column| column.kind.clone()).collect(),
        unset: single("unset_field").unwrap_or("-".into()),
        empty: single("empty_field").unwrap_or("(empty)".into()),
        set_separator: single("set_separator").filter(|text| !text.is_empty()).unwrap_or(",".into()),
    });
    Ok(Some(Opened {
        header: Header { log: single("path"), ..Header::new(Format::Zeek, columns) },
        syntax,
        data_start: 0,
    }))
}

fn kind(name: &str) -> Kind {
    let scalar = |name: &str| match name {
        "count" | "int" | "port" => Kind::Whole,
        "double" | "interval" | "time" => Kind::Real,
        "bool" => Kind::Truth,
        _ => Kind::Text,
    };
    name.split_once('[').map_or(scalar(name), |(_, items)| Kind::List(Box::new(scalar(items.trim_end_matches(']')))))
}

/// The values of a line, if it is this directive.
fn setting<'a>(line: &'a str, name: &str, separator: u8) -> Option<Vec<&'a str>> {
    let separator = char::from(separator);
    let values = java::trim(line).strip_prefix('#')?.strip_prefix(name)?.strip_prefix(separator)?;
    let mut all: Vec<_> = values.trim_end_matches(separator).split(separator).collect();
    let last = all.pop()?;
    all.extend(spaced(last));
    Some(all)
}

/// The labelled logs of IoT-23 have more columns after the last tab, set off by several spaces.
fn spaced(text: &str) -> impl Iterator<Item = &str> {
    text.split("  ").map(|part| part.trim_start_matches(' ')).filter(|part| !part.is_empty())
}

/// Zeek writes a byte that is a separator, or no printable character, as `\xHH`, and a backslash twice.
fn unescaped(text: &str) -> Cow<'_, str> {
    if !text.bytes().any(|byte| byte == b'\\') {
        return text.into();
    }
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
    let digit = |byte: u8| char::from(byte).to_digit(16).unwrap_or(0) as u8;
    while !rest.is_empty() {
        let (byte, length) = match *rest {
            [b'\\', b'x', high, low, ..] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() => {
                (digit(high) * 16 + digit(low), 4)
            }
            [b'\\', b'\\', ..] => (b'\\', 2),
            _ => (rest[0], 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    decode(&bytes).into_owned().into()
}

struct Zeek {
    separator: u8,
    written: Vec<String>,
    kinds: Vec<Kind>,
    unset: String,
    empty: String,
    set_separator: String,
}

impl Syntax for Zeek {
    fn separator(&self) -> u8 {
        self.separator
    }

    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let (text, width) = (input.text, self.kinds.len());
        let (mut lines, mut fields) = (Lines::new(text.as_bytes()), Fields::new(self.separator, b'\n'));
        let mut spans: Vec<Range<usize>> = Vec::new();
        while lines.advance() {
            if lines.line().starts_with(b"#") {
                if setting(&text[lines.span()], "fields", self.separator).is_some_and(|names| names != self.written) {
                    let what = "changes its #fields on the way. Keep logs with different columns in files of their own";
                    return Err(refused(input.name, what));
                }
                continue;
            }
            fields.read(&mut lines, |_| true);
            spans.clear();
            spans.extend(fields.list.iter().map(|field| field.span()));
            if spans.len() == 1 && spans[0].is_empty() {
                faulty(out, fault::BLANK, lines.span());
                continue;
            }
            if spans.len() < width
                && let Some(last) = spans.pop()
            {
                spans.extend(spaced(&text[last]).take(width + 1).map(|part| span_of(text, part)));
            }
            picks.row(out, width_fault(spans.len(), width), lines.span(), |field, out| match spans.get(field) {
                Some(span) => self.push(text, &text[span.clone()], &self.kinds[field], out),
                None => out.push(Value::Missing),
            });
        }
        Ok(())
    }
}

impl Zeek {
    #[inline]
    fn push(&self, source: &str, text: &str, kind: &Kind, out: &mut Records) {
        match kind {
            _ if text.is_empty() || text == self.unset => out.push(Value::Missing),
            Kind::List(kind) => {
                let begun = out.begin_list();
                let items = (text != self.empty).then(|| text.trim_end_matches(&self.set_separator));
                for item in items.into_iter().flat_map(|items| items.split_terminator(&self.set_separator)) {
                    let is_numeric = matches!(**kind, Kind::Whole | Kind::Real);
                    match (kind.typed(Value::Text(item)), is_numeric.then(|| numbers::parse(item, Mark::Point))) {
                        (Value::Text(_), Some(Some(real))) => out.push(Value::Real(real)),
                        (Value::Text(_), _) => out.push(Value::Text(&unescaped(item))),
                        (typed, _) => out.push(typed),
                    }
                }
                out.end_list(begun);
            }
            _ if text == self.empty => out.push(Value::Missing),
            Kind::Truth if matches!(text, "T" | "F") => out.push(Value::Truth(text == "T")),
            _ => match unescaped(text) {
                Cow::Borrowed(_) => out.push_span(span_of(source, text)),
                Cow::Owned(text) => out.push(Value::Text(&text)),
            },
        }
    }
}
