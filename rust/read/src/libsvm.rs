//! LIBSVM's `label index:value ...`, in which an index that is left out means 0. Few features become raw columns, which
//! the encoder scales; many become one sparse vector.

use std::collections::BTreeSet;

use firesteel_cells::numbers::{self, Mark};
use firesteel_cells::{Error, Records, Result, Value, Vector, fault, java, limits};

use crate::encoding::decode;
use crate::lines::{self, Pending, Supply, span_of};
use crate::syntax::{Input, Opened, Picks, Syntax};
use crate::{Column, Format, Header, Kind, Options, Survey};

/// The fields. That of a feature is its index plus `FEATURES`.
const LABEL: usize = 0;
const VECTOR: usize = 1;
const FEATURES: usize = 2;

const SAMPLE_ROWS: usize = 1000;
const SAMPLE_BYTES: usize = 1 << 20;

/// A row of zeros is its label alone.
pub fn begins(rows: &[&str]) -> bool {
    let is_index = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let is_value = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit() || b"-+.eE".contains(&b));
    let is_row = |row: &&&str| {
        let mut words = row.split('#').next().unwrap_or_default().split_ascii_whitespace().peekable();
        words.next_if(|word| !word.contains([':', ',', ';']));
        words.next_if(|word| word.strip_prefix("qid:").is_some_and(is_index));
        let mut pairs = words.map(|word| word.split_once(':').filter(|(index, _)| is_index(index)));
        pairs.next().flatten().is_some_and(|(_, value)| is_value(value))
            && pairs.next().is_none_or(|pair| pair.is_some())
    };
    let filled: Vec<_> = rows.iter().filter(|row| row.contains(|c: char| c.is_whitespace() || c == ':')).collect();
    !filled.is_empty() && filled.iter().copied().filter(is_row).count() * 10 >= filled.len() * 9
}

fn feature(name: &str) -> Option<usize> {
    name.strip_prefix("feature_").filter(|digits| digits.len() < 10 && !digits.starts_with('+'))?.parse().ok()
}

pub fn open(pending: Pending, options: &Options) -> Result<Option<Opened>> {
    let Some(head) = pending.head(SAMPLE_ROWS, SAMPLE_BYTES)? else { return Ok(None) };
    if head.trim_ascii().is_empty() && pending.supply == Supply::Paused {
        return Ok(None);
    }
    let (name, expected) = (pending.name, &options.expected);
    let (lowest, highest) = options.survey.as_ref().map_or_else(|| range(&decode(head)), Survey::indices);
    let known: BTreeSet<_> = expected.columns.iter().filter_map(|name| feature(name)).collect();
    let width = expected.width.or(Some(highest).filter(|_| known.is_empty() && highest > limits::ALWAYS_DENSE));
    if width.is_some() && lowest == 0 {
        return Err(zero_based(name));
    }
    if highest > limits::VALUES {
        let limit = limits::VALUES;
        return Err(Error(format!(
            "{name} has the index {highest}, and the limit is {limit}. Number its features anew"
        )));
    }
    let mut header = Header::new(Format::Libsvm, vec![Column::new("label")]);
    header.vector_width = width;
    if let Some(width) = width {
        let vector = Column::new(expected.columns.first().map_or("features", String::as_str));
        header.columns.push(Column { kind: Kind::Vector, ..vector });
        let unused =
            format!("{name} has indices up to {highest}; those above {width}, which training lacks, are not used.");
        header.notices.extend((highest > width).then_some(unused));
    } else {
        let indices: BTreeSet<_> = known.into_iter().chain(lowest..=highest.min(limits::ALWAYS_DENSE)).collect();
        header.columns.extend(indices.into_iter().map(|index| Column::new(format!("feature_{index}"))));
    }
    Ok(Some(Opened { header, syntax: Box::new(Libsvm { width }), data_start: 0 }))
}

fn zero_based(name: &str) -> Error {
    Error(format!("{name} has the index 0, and so many features must count from 1. Write it one-based"))
}

/// The lowest index, or 1, and the highest.
fn range(text: &str) -> (usize, usize) {
    let (mut row, mut range) = (Row::default(), (1, 0));
    for line in lines::spans(text.as_bytes()) {
        if row.read(&text[line]).is_none()
            && let Some((first, last)) = row.pairs.first().zip(row.pairs.last())
        {
            range = (range.0.min(first.0 as usize), range.1.max(last.0 as usize));
        }
    }
    range
}

#[derive(Default)]
struct Row<'a> {
    label: Option<&'a str>,
    /// In ascending order.
    pairs: Vec<(u32, f64)>,
}

impl<'a> Row<'a> {
    /// The fault, if there is one.
    fn read(&mut self, line: &'a str) -> Option<&'static str> {
        let line = java::trim(line);
        let mut words = line.split('#').next().unwrap_or_default().split_ascii_whitespace().peekable();
        let is_empty = words.peek().is_none();
        self.label = words.next_if(|word| !word.contains(':'));
        self.pairs.clear();
        if is_empty {
            return Some(if line.is_empty() { fault::BLANK } else { fault::COMMENT });
        }
        if self.label.is_some_and(|label| label.contains(',')) {
            return Some("several labels");
        }
        let mut is_negative = false;
        for word in words.filter(|word| !word.starts_with("qid:")) {
            let pair = word.split_once(':').and_then(|(index, value)| index.parse::<i32>().ok().zip(number(value)));
            let Some((index, value)) = pair else { return Some("invalid index:value pair") };
            is_negative |= index < 0;
            self.pairs.push((index.unsigned_abs(), value));
        }
        self.pairs.sort_by_key(|pair| pair.0);
        (is_negative || !self.pairs.is_sorted_by(|a, b| a.0 < b.0)).then_some("invalid index")
    }
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().or_else(|| text.ends_with(char::is_alphabetic).then(|| numbers::parse(text, Mark::Point))?)
}

struct Libsvm {
    /// Of the vector, unless the features are raw columns.
    width: Option<usize>,
}

impl Syntax for Libsvm {
    fn field(&self, name: &str, place: Option<usize>) -> Option<usize> {
        match place {
            Some(LABEL) => place,
            _ if self.width.is_some() => place.map(|_| VECTOR),
            _ => feature(name).map(|index| FEATURES + index),
        }
    }

    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let (mut row, mut indices, mut values) = (Row::default(), Vec::new(), Vec::new());
        for line in lines::spans(input.text.as_bytes()) {
            let fault = row.read(&input.text[line.clone()]);
            if self.width.is_some() && fault.is_none() && row.pairs.first().is_some_and(|pair| pair.0 == 0) {
                return Err(zero_based(input.name));
            }
            picks.row(out, fault, line, |field, out| match (field, row.label) {
                (LABEL, Some(label)) => out.push_span(span_of(input.text, label)),
                _ if field == LABEL || fault.is_some() => out.push(Value::Missing),
                (VECTOR, _) => {
                    let size = self.width.unwrap_or(0);
                    indices.clear();
                    values.clear();
                    for &(index, value) in row.pairs.iter().take_while(|pair| pair.0 as usize <= size) {
                        indices.push(index - 1);
                        values.push(value);
                    }
                    out.push(Value::Vector(Vector { size, indices: Some(&indices), values: &values }));
                }
                _ => {
                    let place = row.pairs.binary_search_by_key(&(field - FEATURES), |pair| pair.0 as usize);
                    out.push(Value::Real(place.map_or(0.0, |place| row.pairs[place].1)));
                }
            });
        }
        Ok(())
    }

    fn survey(&self, input: Input, survey: &mut Survey) -> Result<()> {
        survey.cover(range(input.text));
        Ok(())
    }
}
