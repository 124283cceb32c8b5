//! Fixed-width records. A line may end early; the fields past its end are missing.

use firesteel_cells::{Error, Records, Result, fault, limits, names};
use serde::{Deserialize, Serialize};

use crate::lines::{self, trimmed};
use crate::syntax::{Input, Opened, Picks, Syntax, faulty, push_filled};
use crate::{Column, Format, Header, Options};

/// The characters `from..until` of a line, counted from 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Span {
    pub name: String,
    pub from: usize,
    pub until: usize,
}

/// Reads a CSV of `name,start,end`, whose header is optional.
pub fn layout(location: &str, bytes: &[u8]) -> Result<Vec<Span>> {
    let refused = |what: &str| {
        Error(format!(
            "the layout {location} {what}. It needs rows of name,start,end, with 1 <= start <= end, for 1 to {} columns",
            limits::COLUMNS
        ))
    };
    if bytes.trim_ascii().is_empty() {
        return Err(refused("has no rows"));
    }
    let columns = ["name", "start", "end"];
    let headed = Options { format: Some(Format::Csv), landmark: "start".into(), ..Options::default() };
    let (header, rows) = match crate::all(location, bytes, &headed) {
        Ok((header, rows)) if header.columns.iter().any(|column| names::key(&column.name) == "start") => (header, rows),
        _ => crate::all(location, bytes, &Options { names: columns.map(String::from).into(), ..headed })?,
    };
    let places = names::Index::new(&header.names(), location).all(&columns, "It needs name, start and end")?;
    let span = |row: usize| {
        let text = |column: usize| rows.value(row, places[column]).text();
        let position = |column| text(column)?.parse().ok().filter(|at: &f64| at.fract() == 0.0 && *at >= 1.0);
        let span = Span { name: text(0)?.into(), from: position(1)? as usize - 1, until: position(2)? as usize };
        (rows.fault(row).is_none() && span.from < span.until).then_some(span)
    };
    match rows.len() {
        0 => Err(refused("has no rows")),
        count if count > limits::COLUMNS => Err(refused("has too many rows")),
        count => (0..count)
            .map(|row| span(row).ok_or_else(|| refused(&format!("has the row {}", rows.excerpt(row)))))
            .collect(),
    }
}

pub fn open(options: &Options) -> Opened {
    let names: Vec<_> = options.layout.iter().map(|span| &span.name).collect();
    let header = Header::new(Format::FixedWidth, Column::all(&names));
    Opened { header, syntax: Box::new(FixedWidth(options.layout.clone())), data_start: 0 }
}

struct FixedWidth(Vec<Span>);

impl Syntax for FixedWidth {
    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let bytes = input.text.as_bytes();
        // Where each character starts, in a line in which bytes are not characters.
        let mut starts = Vec::new();
        for line in lines::spans(bytes) {
            if trimmed(bytes, line.clone()).is_empty() {
                faulty(out, fault::BLANK, line);
                continue;
            }
            let text = &input.text[line.clone()];
            starts.clear();
            if !text.is_ascii() {
                starts.extend(text.char_indices().map(|(at, _)| at));
            }
            let place = |character: usize| {
                let offset = if starts.is_empty() { Some(character) } else { starts.get(character).copied() };
                line.start + offset.unwrap_or(text.len()).min(text.len())
            };
            picks.row(out, None, line.clone(), |field, out| {
                push_filled(out, trimmed(bytes, place(self.0[field].from)..place(self.0[field].until)));
            });
        }
        Ok(())
    }
}
