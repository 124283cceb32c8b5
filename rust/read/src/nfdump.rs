//! The table that nfdump prints, in any of its `-o` layouts. Spaces set off its columns, and also lie within its names,
//! its dates and its numbers, as in `1.2 M`. An address with a port becomes two columns.

use std::fmt::Write;

use firesteel_cells::{Error, Records, Result, Value, fault, java, limits, numbers};

use crate::lines::{self, Pending, span_of};
use crate::syntax::{Input, Opened, Picks, Syntax, faulty, push_filled, width_fault};
use crate::{Column, Declared, Format, Header};

const STARTS: [&str; 5] = ["first seen", "flow start", "last seen", "flow end", "flow received"];
const FOOTERS: [&str; 7] = [
    "Summary:",
    "Time window:",
    "Total flows processed:",
    "Total records processed:",
    "Sys:",
    "No matching flows",
    "No matched flows",
];

pub fn is_header(line: &str) -> bool {
    let after = |start: &&str| line.strip_prefix("Date ")?.strip_prefix(start);
    STARTS.iter().filter_map(after).any(|rest| rest.starts_with([' ', '\t']) && !rest.contains([',', ';', '|']))
}

pub fn open(pending: Pending) -> Result<Option<Opened>> {
    let first: Vec<_> = pending.texts()?.take(3).collect();
    let Some((position, line)) = first.iter().find(|(_, line)| is_header(line)) else {
        if first.is_empty() || first.len() < 3 && pending.may_grow() {
            return Ok(None);
        }
        return Err(Error(format!("{} lacks the header of nfdump's table. Print it without -q", pending.name)));
    };
    let (mut names, mut fields, mut width) = (Vec::new(), Vec::new(), 0);
    for (cell, name) in written_names(line).into_iter().enumerate() {
        if let Some(address) = name.strip_suffix(":Port") {
            names.extend([address.into(), format!("{} Pt", name.split(' ').next().unwrap_or_default())]);
            fields.extend([(cell, Part::Address), (cell, Part::Port)]);
        } else {
            fields.push((cell, if name.to_lowercase().starts_with("durat") { Part::Seconds } else { Part::All }));
            names.push(name);
        }
        width += 1;
    }
    let mut columns = Column::all(&names);
    columns
        .iter_mut()
        .filter(|column| column.name.starts_with("Date "))
        .for_each(|column| column.declare(Declared::Time));
    let header = Header::new(Format::Nfdump, columns);
    Ok(Some(Opened { header, syntax: Box::new(Nfdump { width, fields }), data_start: position + 1 }))
}

fn written_names(line: &str) -> Vec<String> {
    let words: Vec<_> = line.split_ascii_whitespace().collect();
    let (mut rest, mut names) = (&words[..], Vec::new());
    while !rest.is_empty() && names.len() < limits::COLUMNS / 2 {
        let count = match *rest {
            ["Date", _, "seen" | "start" | "end" | "received", "(raw)", ..] => 4,
            ["Date", _, "seen" | "start" | "end" | "received", ..] => 3,
            ["Src" | "Dst" | "X-Src" | "X-Dst", "IP", address, ..] if address.starts_with("Addr") => 3,
            ["In" | "Out", "src" | "dst", "MAC", "Addr", ..] => 4,
            ["In" | "Out", "Pkt" | "Byte", ..] | ["Src" | "Dst", "Pt" | "AS" | "Net" | "Geo", ..] => 2,
            ["Next-hop" | "Router", "IP", ..] => 2,
            _ => 1,
        };
        names.push(rest[..count].join(" "));
        rest = &rest[count..];
    }
    names
}

/// What a column is of a cell.
#[derive(Clone, Copy)]
enum Part {
    All,
    Address,
    Port,
    Seconds,
}

struct Nfdump {
    /// Cells in a line.
    width: usize,
    fields: Vec<(usize, Part)>,
}

/// One word, or two that are one value.
#[derive(Clone, Copy)]
struct Cell<'a>(&'a str, Option<&'a str>);

impl Syntax for Nfdump {
    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let (mut cells, mut scratch) = (Vec::new(), String::new());
        for span in lines::spans(input.text.as_bytes()) {
            let line = java::trim(&input.text[span.clone()]);
            if line.is_empty() {
                faulty(out, fault::BLANK, span);
            } else if FOOTERS.iter().any(|footer| line.starts_with(footer)) {
                faulty(out, fault::SUMMARY, span);
            } else if is_header(line) {
                faulty(out, fault::HEADER, span);
            } else {
                cut(line, &mut cells, &mut scratch);
                picks.row(out, width_fault(cells.len(), self.width), span, |field, out| {
                    let (cell, part) = self.fields[field];
                    match cells.get(cell) {
                        Some(&cell) => push(input.text, cell, part, &mut scratch, out),
                        None => out.push(Value::Missing),
                    }
                });
            }
        }
        Ok(())
    }
}

fn cut<'a>(line: &'a str, cells: &mut Vec<Cell<'a>>, scratch: &mut String) {
    cells.clear();
    for word in line.split_ascii_whitespace().filter(|word| !matches!(*word, "->" | "<->")) {
        let mut continues = |last: &str| {
            matches!(word, "K" | "M" | "G" | "T") && numbers::scaled(joined(last, word, scratch)).is_some()
                || (is_day(last) || days(last).is_some()) && word.contains(':')
        };
        match cells.last_mut() {
            Some(Cell(last, second @ None)) if continues(last) => *second = Some(word),
            _ => cells.push(Cell(word, None)),
        }
    }
}

fn push(source: &str, cell: Cell, part: Part, scratch: &mut String, out: &mut Records) {
    scratch.clear();
    match (part, cell) {
        (Part::Seconds, _) if write_seconds(cell, scratch).is_some() => out.push(Value::Text(scratch)),
        (Part::Address, _) => push_filled(out, span_of(source, endpoint(cell.0).0)),
        (Part::Port, _) => match endpoint(cell.0) {
            (.., Some(icmp)) => out.push(Value::Text(&icmp.to_string())),
            (_, port, None) => push_filled(out, span_of(source, port)),
        },
        (_, Cell(first, Some(second))) => out.push(Value::Text(joined(first, second, scratch))),
        (_, Cell(word, None)) => out.push_span(span_of(source, word)),
    }
}

fn joined<'a>(first: &str, second: &str, scratch: &'a mut String) -> &'a str {
    scratch.clear();
    scratch.extend([first, " ", second]);
    scratch
}

fn digits(text: &str, least: usize, most: usize) -> Option<u64> {
    ((least..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| text.parse().ok())?
}

fn is_day(text: &str) -> bool {
    let fits = |(byte, form): (u8, u8)| if form == b'-' { byte == form } else { byte.is_ascii_digit() };
    text.len() == 10 && text.bytes().zip(*b"yyyy-mm-dd").all(fits)
}

fn days(text: &str) -> Option<u64> {
    digits(text.strip_suffix('d')?, 1, 6)
}

/// The address and the port, before which an IPv6 address has a dot. ICMP has `type.code` there, which is then given as
/// the one number that the CSV form has.
fn endpoint(text: &str) -> (&str, &str, Option<u64>) {
    let is_version_6 = text.bytes().filter(|&byte| byte == b':').count() > 1;
    let mark = if is_version_6 { '.' } else { ':' };
    let Some((address, port)) = text.rsplit_once(mark) else { return (text, &text[text.len()..], None) };
    let icmp = || {
        let (rest, code) = text.rsplit_once('.')?;
        let (address, kind) = rest.rsplit_once(mark)?;
        let is_whole = !is_version_6 || !address.ends_with('.') && !address.split("..").any(|part| part.contains('.'));
        is_whole.then_some((address, port, Some(digits(kind, 1, 3)? * 256 + digits(code, 1, 3)?)))
    };
    icmp().unwrap_or((address, port, None))
}

/// From release 1.7 a duration is printed as `01:06:40.000`, with any days before it.
fn write_seconds(cell: Cell, out: &mut String) -> Option<()> {
    let (days, clock) = match cell {
        Cell(first, Some(clock)) => (days(first)?, clock),
        Cell(clock, None) => (0, clock),
    };
    let (whole, fraction) = clock.split_at(clock.find('.').unwrap_or(clock.len()));
    let (hours, rest) = whole.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':')?;
    fraction.strip_prefix('.').map_or(Some(0), |fraction| digits(fraction, 1, 9))?;
    let all = days * 86400 + digits(hours, 1, 9)? * 3600 + digits(minutes, 2, 2)? * 60 + digits(seconds, 2, 2)?;
    write!(out, "{all}{fraction}").ok()
}
