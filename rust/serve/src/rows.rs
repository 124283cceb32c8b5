//! From a request's body to records.

use std::borrow::Cow;

use firesteel_cells::names::{self, Index};
use firesteel_cells::{Features, Records, Source, Value, limits};
use firesteel_read::{Column, Declared, Objects, Options, Reader};

use crate::Limits;
use crate::protocol::{self, Invocation, Params, Shape};
use crate::refusal::{Refusable, Refusal};

#[derive(Clone, Copy)]
pub(crate) enum Format {
    Json,
    Csv,
}

const NAME: &str = "the request";
const UNSET: &str = "The model needs it: add it, with null where it has no value";

pub(crate) struct Rows {
    pub records: Records,
    /// Those of the records, unless they are [`RowReader::columns`].
    pub columns: Option<Vec<String>>,
    pub params: Params,
}

/// For one model.
pub(crate) struct RowReader {
    /// All that the model reads.
    pub columns: Vec<String>,
    /// The places of those that always had a value in training.
    required: Vec<usize>,
    /// The values that a row takes in memory.
    width: usize,
    is_vector: bool,
    csv: Options,
    objects: Objects,
}

impl RowReader {
    pub fn new(source: &Source, csv: &Options) -> Self {
        let (columns, expected) = (source.input_columns(), source.expected());
        Self {
            required: (0..columns.len()).filter(|&place| !expected.optional.contains(&columns[place])).collect(),
            width: if source.sparse { 1 } else { source.columns.max(columns.len()) },
            is_vector: source.features == Features::Vectors,
            objects: Objects::new(&columns),
            columns,
            csv: Options { format: Some(firesteel_read::Format::Csv), expected, ..csv.clone() },
        }
    }

    pub fn read(&self, format: Format, body: &[u8], limits: &Limits) -> Refusable<Rows> {
        let text = str::from_utf8(body).map_err(|error| Refusal::bad(format!("the body is not UTF-8: {error}")))?;
        match format {
            _ if text.trim().is_empty() => Err(Refusal::bad("the body is empty: send the rows in it")),
            Format::Json => self.json(text.trim_start_matches('\u{feff}'), limits),
            Format::Csv => self.csv(text, limits),
        }
    }

    fn json(&self, body: &str, limits: &Limits) -> Refusable<Rows> {
        let (body, admit) = (protocol::standard(body), |rows| admit(rows, self.width, limits));
        let shape = Shape { columns: &self.columns, is_vector: self.is_vector, admit: &admit };
        let Invocation { objects, is_table, params } = Invocation::parse(&body, &shape)?;
        let records = self.objects.parse(objects.iter().map(|object| object.as_bytes()));
        let is_blank = |place: &usize| (0..records.len()).all(|row| records.value(row, *place) == Value::Missing);
        let blank: Vec<_> = self.required.iter().copied().filter(is_blank).map(|place| &self.columns[place]).collect();
        if !blank.is_empty() && !records.is_empty() && (0..records.len()).all(|row| records.fault(row).is_none()) {
            self.check_keys(&objects, is_table, &blank)?;
        }
        Ok(Rows { records, columns: None, params })
    }

    /// A required column that no record names is a mistake, as in a file. But a sensor leaves out whatever is unset.
    fn check_keys(&self, objects: &[Cow<str>], is_table: bool, blank: &[&String]) -> Refusable<()> {
        let lines: String = objects.iter().map(|object| object.replace(['\n', '\r'], " ") + "\n").collect();
        let columns =
            columns(lines.as_bytes(), Options { format: Some(firesteel_read::Format::Json), ..Options::default() })?;
        let named: Vec<_> = columns.iter().map(|column| &column.name).collect();
        if named.is_empty() {
            return Err(Refusal::bad(format!("{NAME} has no values: the model needs {}", names::some(&self.columns))));
        }
        let index = Index::new(&named, NAME);
        let lacking = blank.iter().filter(|name| index.find(name).is_none()).count();
        let is_sensors = !is_table && columns.iter().any(|column| column.declared.contains(&Declared::Sensor));
        // With more than half lacking, the model is one of another log.
        if is_sensors && 2 * lacking <= self.required.len() {
            return Ok(());
        }
        index.all(blank, UNSET).map(drop).map_err(Refusal::bad)
    }

    fn csv(&self, body: &str, limits: &Limits) -> Refusable<Rows> {
        let ends = |end| body.trim_end().bytes().filter(|&byte| byte == end).count();
        let lines = ends(b'\n').max(ends(b'\r'));
        admit(lines, self.width, limits)?;
        if lines * limits::COLUMNS > limits.values {
            admit(lines, columns(body.as_bytes(), self.csv.clone())?.len(), limits)?;
        }
        let (header, records) = firesteel_read::all(NAME, body.as_bytes(), &self.csv).map_err(Refusal::bad)?;
        Ok(Rows { records, columns: Some(header.names()), params: Params::default() })
    }
}

fn columns(body: &[u8], options: Options) -> Refusable<Vec<Column>> {
    let mut reader = Reader::new(NAME, options);
    reader.push(body);
    reader.finish();
    Ok(reader.header().map_err(Refusal::bad)?.map(|header| header.columns.clone()).unwrap_or_default())
}

fn admit(rows: usize, columns: usize, limits: &Limits) -> Refusable<()> {
    let most = limits.rows.min(limits.values / columns.max(1)).max(1);
    if rows <= most {
        return Ok(());
    }
    let [rows, most] = [rows, most].map(|count| names::count(count as u64, "row"));
    Err(Refusal::too_large(format!("{NAME} has {rows}, and with {columns} columns the limit is {most}")))
}
