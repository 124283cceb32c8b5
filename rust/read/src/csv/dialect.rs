//! Finds how a CSV file is written, from its first rows.

use std::collections::{HashMap, HashSet};

use firesteel_cells::numbers::{self, Mark};
use firesteel_cells::{Cell, Error, Result, Rules, Value, Version, java, limits, names};

use super::fields::Fields;
use crate::lines::{Lines, Pending, Supply};
use crate::{Format, Options, header};

/// Of two that fit equally well, the earlier wins: a comma is the likeliest to be part of a value.
const DELIMITERS: [u8; 4] = [b'\t', b';', b'|', b','];
const SUMMARIES: [&str; 3] = ["Summary", "No matching flows", "No matched flows"];
const SAMPLE_ROWS: usize = 300;
const SAMPLE_BYTES: usize = 1 << 18;

/// The header is among so many first rows.
const HEADER_ROWS: usize = 100;

/// How many lines of a stream are taken for titles, while none has the model's columns.
const MOST_AWAITED_TITLES: usize = 10;

pub struct Dialect {
    pub delimiter: u8,
    pub mark: Mark,
    /// As written, or the names that the user gave.
    pub header: Vec<String>,
    /// More than there are names where rows end in a delimiter.
    pub most_fields: usize,
    /// Lines that start before this are not rows.
    pub data_start: usize,
    pub has_line_breaks: bool,
    pub notice: Option<String>,
}

struct Row {
    position: usize,
    fields: Vec<String>,
    spans_lines: bool,
}

impl Row {
    fn filled(&self) -> usize {
        self.fields.iter().filter(|field| !field.is_empty()).count()
    }

    fn number(&self, field: usize) -> Option<f64> {
        numbers::parse(self.fields.get(field)?, Mark::Comma)
    }

    fn has_number(&self, field: usize) -> bool {
        self.number(field).is_some()
    }
}

/// Nothing if the input has no rows, or none yet.
pub fn detect(pending: Pending, options: &Options) -> Result<Option<Dialect>> {
    let Some(head) = pending.head(SAMPLE_ROWS, SAMPLE_BYTES)? else { return Ok(None) };
    let candidates = options.delimiter.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
    let readings = candidates.iter().rev().map(|&delimiter| (delimiter, sample(head, delimiter, options)));
    let (mut delimiter, mut rows) = readings.max_by_key(|(_, rows)| agreement(rows)).expect("there are delimiters");
    if let Some(spaced) = options.delimiter.is_none().then(|| by_spaces(pending.name, head, options, &rows)).flatten() {
        (delimiter, rows) = (b' ', spaced);
    }
    if agreement(&rows) == Some(0) {
        delimiter = options.delimiter.unwrap_or(b',');
        rows = sample(head, delimiter, options);
    }
    if rows.is_empty() {
        let is_all =
            pending.bytes[head.len()..].trim_ascii().is_empty() || pending.whole_lines()?.len() <= head.len() + 2;
        let name = pending.name;
        let unread = format!("{name} has no row in its first {SAMPLE_ROWS} lines. Remove what stands above its header");
        return if is_all { Ok(None) } else { Err(Error(unread)) };
    }
    describe(pending, delimiter, options, &rows)
}

pub fn begins_summary(line: &[u8]) -> bool {
    let words = line.trim_ascii();
    line.len() < 40 && SUMMARIES.iter().any(|summary| summary.as_bytes() == words.strip_suffix(b":").unwrap_or(words))
}

/// The rows, if spaces set off their columns: nearly all then agree in width, and some column holds numbers.
fn by_spaces(name: &str, head: &[u8], options: &Options, otherwise: &[Row]) -> Option<Vec<Row>> {
    let rival = agreement(otherwise).filter(|&agreeing| agreeing < otherwise.len())?;
    let rows = sample(head, b' ', options);
    let (agreeing, width) = (agreement(&rows)?, usual_width(&rows));
    let data: Vec<_> = rows.iter().filter(|row| row.fields.len() == width).skip(1).collect();
    let ends_in_delimiter = |field: &String| field.as_bytes().last().is_some_and(|last| DELIMITERS.contains(last));
    let is_numeric = |column| data.iter().filter(|row| row.has_number(column)).count() * 10 >= data.len() * 9;
    let is_spaced = agreeing > rival
        && (agreeing + 1) * 10 >= rows.len() * 9
        && !data.is_empty()
        && !data.iter().any(|row| row.fields.iter().any(ends_in_delimiter))
        && (Format::by_name(name).is_none() || rows[0].fields.len() != 1)
        && (0..width).any(is_numeric);
    is_spaced.then_some(rows)
}

fn sample(head: &[u8], delimiter: u8, options: &Options) -> Vec<Row> {
    let (mut lines, mut fields, mut rows) = (Lines::new(head), Fields::new(delimiter, options.quote), Vec::new());
    while lines.advance() {
        let (end, is_comment) =
            (lines.end, options.comment.is_some() && lines.line().first() == options.comment.as_ref());
        if !is_comment && fields.read(&mut lines, |_| true) {
            let mut texts: Vec<String> = fields.list.iter().map(|&field| fields.text(head, field).into()).collect();
            if delimiter == b' ' {
                // Spaces may trail, and NumPy writes a `#` before the header.
                texts.pop_if(|last| last.is_empty());
                texts.drain(..texts.iter().take_while(|text| *text == "#").count());
            }
            let row = Row { position: lines.start, fields: texts, spans_lines: lines.end > end };
            rows.extend((row.filled() > 0).then_some(row));
        }
    }
    let is_summary = |&at: &usize| begins_summary(rows[at].fields.join(&char::from(delimiter).to_string()).as_bytes());
    let summary = (rows.len().saturating_sub(4).max(1)..rows.len()).find(is_summary);
    rows.truncate(summary.filter(|at| rows[at - 1].fields.len() > 1).unwrap_or(rows.len()));
    rows
}

/// The number of fields that most rows have.
fn usual_width(rows: &[Row]) -> usize {
    let mut counts = HashMap::<usize, usize>::new();
    rows.iter().for_each(|row| *counts.entry(row.fields.len()).or_default() += 1);
    counts.into_iter().map(|(width, count)| (count, width)).max().map_or(0, |(_, width)| width)
}

/// How many rows have the usual number of fields, if that is more than one. Nothing without rows.
fn agreement(rows: &[Row]) -> Option<usize> {
    let width = usual_width(rows);
    (!rows.is_empty()).then(|| rows.iter().filter(|row| width > 1 && row.fields.len() == width).count())
}

fn describe(pending: Pending, delimiter: u8, options: &Options, rows: &[Row]) -> Result<Option<Dialect>> {
    let (name, width) = (pending.name, usual_width(rows));
    if width > limits::COLUMNS {
        return Err(header::too_wide(name));
    }
    let repeated = find_names(rows, &options.names);
    let own = match repeated {
        _ if options.names.is_empty() => Some(find_header(rows, width, options)),
        None => find_other_order(rows, &options.names),
        // Rows that are to be scored may have more columns than training named.
        Some(at) => (rows[at].filled() > options.names.len() && !options.expected.columns.is_empty()).then_some(at),
    };
    let header_at = own.or(repeated);
    let mut header = own.map_or(&options.names, |at| &rows[at].fields).clone();
    while own.is_some() && header.pop_if(|last| last.is_empty()).is_some() {}
    let below = &rows[header_at.map_or(0, |at| at + 1)..];
    let data = &below[usize::from(is_caption(below))..];
    let may_be_title =
        own.is_some() && rows.len() <= MOST_AWAITED_TITLES && !has_expected(&header, options).unwrap_or(true);
    let is_few = rows.len() < HEADER_ROWS && pending.supply == Supply::Paused;
    if own.is_some_and(|at| is_data(&rows[at], data, options) && !(is_few && data.is_empty())) {
        return Err(Error(format!(
            "{name} has no header; it begins with {}. Its first line looks like data: name the columns in \
             data_source.column_names",
            names::some(&header)
        )));
    }
    if is_few && (data.is_empty() || may_be_title) {
        return Ok(None);
    }
    let fits = |row: &Row| row.fields.get(header.len()..).is_some_and(|rest| rest.iter().all(String::is_empty));
    if own.is_none() && !data.is_empty() && !data.iter().any(fits) {
        return Err(Error(format!(
            "{name} has {} columns, and data_source.column_names names {}. Give one name for each column",
            usual_width(data),
            header.len()
        )));
    }
    let above = names::count((rows.len() - data.len() - usize::from(own.is_some())) as u64, "line");
    let widest = width.max(header.len()).max(header_at.map_or(0, |at| rows[at].fields.len()));
    Ok(Some(Dialect {
        delimiter,
        mark: options.mark.map_or_else(|| decimal_mark(name, delimiter, data), Ok)?,
        header,
        most_fields: widest + usize::from(delimiter == b' '),
        data_start: data.first().map_or(rows[rows.len() - 1].position + 1, |row| row.position),
        has_line_breaks: rows.iter().any(|row| row.spans_lines),
        notice: (!above.starts_with('0'))
            .then(|| format!("{name}: {above} of titles or captions above the data skipped.")),
    }))
}

/// Whether one of the model's columns is among these; nothing without a model.
fn has_expected(fields: &[String], options: &Options) -> Option<bool> {
    let keys: HashSet<_> = options.expected.columns.iter().map(|name| names::key(name)).collect();
    (!keys.is_empty()).then(|| fields.iter().any(|field| keys.contains(&names::key(field))))
}

fn has_landmark(row: &Row, options: &Options) -> bool {
    let landmark = names::key(&options.landmark);
    row.fields.iter().any(|field| names::key(field) == landmark)
}

/// Titles have few cells, and a row of group names has gaps or repeats.
fn find_header(rows: &[Row], width: usize, options: &Options) -> usize {
    let fullest = rows.iter().map(Row::filled).max().unwrap_or(0).min(width);
    let different = |row: &Row| row.fields.iter().filter(|field| !field.is_empty()).collect::<HashSet<_>>().len();
    let is_wide = |row: &Row| row.fields.len() + 1 >= width && different(row) * 2 > fullest;
    let marked = rows.iter().take(HEADER_ROWS).position(|row| is_wide(row) && has_landmark(row, options));
    marked.or_else(|| rows.iter().position(is_wide)).unwrap_or(0)
}

/// A file may have the header that the user spelt out.
fn find_names(rows: &[Row], given: &[String]) -> Option<usize> {
    let keys: Vec<_> = given.iter().map(|name| names::key(name)).collect();
    let repeats = |row: &Row| {
        row.fields.len() >= keys.len() && row.fields.iter().zip(&keys).all(|(field, key)| names::key(field) == *key)
    };
    rows.iter().take(HEADER_ROWS).position(repeats).filter(|_| !given.is_empty())
}

/// Or it has most of those names in other places, and then its own header says where the columns are.
fn find_other_order(rows: &[Row], given: &[String]) -> Option<usize> {
    let words = given.iter().enumerate().filter(|(_, name)| numbers::parse(name, Mark::Point).is_none());
    let places: HashMap<_, _> = words.map(|(place, name)| (names::key(name), place)).collect();
    rows.iter().take(HEADER_ROWS).position(|row| {
        let found =
            row.fields.iter().enumerate().filter_map(|(at, field)| Some((*places.get(&names::key(field))?, at)));
        let found: HashMap<_, _> = found.rev().collect();
        found.len() * 2 > given.len() && (row.filled() != given.len() || found.iter().any(|(place, at)| place != at))
    })
}

/// Whether what would be the header is a row. Names can be numbers, but then they are in order, or the label's name
/// stands beside them; and no name comes again among its own column's values.
fn is_data(row: &Row, below: &[Row], options: &Options) -> bool {
    let columns = 0..row.fields.len();
    let found: Vec<_> = columns.clone().filter_map(|column| row.number(column)).collect();
    if found.len() * 3 < row.fields.len() {
        return false;
    }
    let is_other = |other: &&Row| other.fields != row.fields;
    let mut words = columns.clone().filter(|&column| !row.fields[column].is_empty() && !row.has_number(column));
    let recurs = |column| below.iter().filter(is_other).any(|other| other.fields.get(column) == row.fields.get(column));
    let is_numeric = |column| !below.is_empty() && below.iter().take(20).all(|other| other.has_number(column));
    let is_like_the_rest = columns.filter(|&column| is_numeric(column)).all(|column| row.has_number(column));
    let is_ordered = found.is_sorted_by(|a, b| a < b) || found.is_sorted_by(|a, b| a > b);
    let is_known = has_landmark(row, options) || has_expected(&row.fields, options) == Some(true);
    is_like_the_rest && (words.any(recurs) || !is_ordered && !is_known)
}

/// Whether the first row has no number, and words in several columns where all others have numbers: it gives units, or
/// names that the user has replaced. Dashes alone are the units of columns that have none.
fn is_caption(rows: &[Row]) -> bool {
    let [first, _, _, ..] = rows else { return false };
    let (rules, columns) = (Rules::plain(Version::Third), 0..first.fields.len());
    let is_dashes = first.fields.iter().all(|field| java::trim(field).bytes().all(|byte| byte == b'-'));
    let is_unit = |text: &str| rules.cell(Value::Text(text)) == Cell::Word || is_dashes && text.contains('-');
    let is_over_numbers = |column| rows[1..].iter().take(19).all(|row| row.has_number(column));
    !columns.clone().any(|column| first.has_number(column))
        && columns.filter(|&column| is_unit(&first.fields[column]) && is_over_numbers(column)).count()
            > usize::from(!is_dashes)
}

fn decimal_mark(name: &str, delimiter: u8, rows: &[Row]) -> Result<Mark> {
    let values = rows.iter().flat_map(|row| &row.fields);
    let values = values.filter(|value| value.contains(['.', ',']) && java::length(value) < 40);
    let candidates: Vec<_> = values.take(2000).map(|value| numbers::simplified(value)).collect();
    let marks: Vec<_> = candidates.iter().filter_map(|value| numbers::mark_of(value)).collect();
    let commas = marks.iter().filter(|&&mark| mark == Mark::Comma).count();
    let points = marks.len() - commas;
    // Where commas separate, points are decimal; where semicolons do, commas are.
    let unusual = if delimiter == b';' { '.' } else { ',' };
    match candidates.iter().find(|value| numbers::is_ambiguous(value) && value.contains(unusual)) {
        _ if commas > points && (delimiter != b',' || points == 0) => Ok(Mark::Comma),
        _ if points > 0 => Ok(Mark::Point),
        None => Ok(if delimiter == b',' { Mark::Point } else { Mark::Both }),
        Some(doubtful) => Err(Error(format!(
            "in {name}, {doubtful} can be a decimal or a number of thousands. Set data_source.options.decimal to \".\" \
             or \",\", whichever is the file's decimal mark"
        ))),
    }
}
