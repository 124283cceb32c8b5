//! Rows with their answers, as CSV or JSON.

mod csv;
mod json;
mod number;
mod object;

use std::collections::{HashMap, HashSet};

use firesteel_cells::{Records, Value};
use object::Member;
pub(crate) use object::members;

use crate::{Answer, Model, Reason};

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    Csv,
    Tsv,
    JsonLines,
}

impl Format {
    fn separator(self) -> Option<u8> {
        match self {
            Self::Csv => Some(b','),
            Self::Tsv => Some(b'\t'),
            Self::JsonLines => None,
        }
    }
}

/// The columns that scoring adds, in their order.
#[derive(Clone, Copy, PartialEq)]
enum Added {
    Prediction,
    Probability,
    Explanation,
    Score,
}

impl Added {
    fn name(self) -> &'static str {
        match self {
            Self::Prediction => "prediction",
            Self::Probability => "probability",
            Self::Explanation => "explanation",
            Self::Score => "score",
        }
    }
}

/// Appends to buffers, and keeps no state, so threads can share it.
#[derive(Clone)]
pub struct Writer {
    format: Format,
    added: Vec<Added>,
    /// The input's columns as the output calls them, and the same as keys of JSON with their colon.
    names: Vec<String>,
    keys: Vec<Vec<u8>>,
    /// By their names in the input.
    places: HashMap<String, usize>,
    notices: Vec<String>,
    classes: Vec<String>,
    /// Of the raw columns, for reasons.
    value_names: Vec<String>,
}

impl Writer {
    /// `columns` are the input's. [`Self::added`] and [`Self::beside`] need none, and write JSON in any `format`.
    pub fn new(model: &Model, format: Format, columns: &[String], explain: bool) -> Self {
        let (source, classes) = (model.source(), model.card().classes.clone());
        let all = [
            (Added::Prediction, true),
            (Added::Probability, !classes.is_empty()),
            (Added::Explanation, explain),
            (Added::Score, model.has_alarms()),
        ];
        let added: Vec<_> = all.into_iter().filter_map(|(added, is_wanted)| is_wanted.then_some(added)).collect();
        let names = without_clash(columns, &added);
        let renamed = columns.iter().zip(&names).filter(|(name, new)| name != new);
        Self {
            format,
            added,
            keys: names.iter().map(|name| json::key(name)).collect(),
            places: columns.iter().cloned().zip(0..).collect(),
            notices: renamed.map(|(name, new)| format!("The input's column {name} is written as {new}.")).collect(),
            names,
            classes,
            value_names: (0..if explain { source.columns } else { 0 }).map(|at| source.value_name(at)).collect(),
        }
    }

    /// The input's columns, as the output calls them.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// On the input's columns that have the name of an added one, as an input that was scored before has.
    pub fn notices(&self) -> &[String] {
        &self.notices
    }

    /// JSON Lines have none.
    pub fn header(&self, out: &mut Vec<u8>) {
        let Some(separator) = self.format.separator() else { return };
        for name in self.names.iter().map(String::as_str).chain(self.added.iter().map(|added| added.name())) {
            csv::text(name, separator, out);
            out.push(separator);
        }
        close(out, b"\n");
    }

    /// One line, with the row's first values, as many as there are columns.
    pub fn row(&self, records: &Records, row: usize, answer: Option<&Answer>, out: &mut Vec<u8>) {
        if let Some(separator) = self.format.separator().filter(|_| records.width() == self.names.len())
            && let Some(line) = csv::unchanged(records, row, separator)
        {
            out.extend_from_slice(line);
            out.push(separator);
            return self.end_cells(answer, separator, out);
        }
        self.values(records.values(row), answer, out);
    }

    /// One line, of a value for each column.
    pub fn values<'a>(&self, values: impl Iterator<Item = Value<'a>>, answer: Option<&Answer>, out: &mut Vec<u8>) {
        self.line(values, csv::value, json::value, answer, out);
    }

    /// One line, of a JSON object whose keys are the columns. Gives the first of its keys that is none of them.
    pub fn object(&self, object: &str, answer: Option<&Answer>, out: &mut Vec<u8>) -> Option<String> {
        let (mut members, mut unknown) = (vec![Member::NULL; self.names.len()], None);
        for (key, member) in object::members(object).unwrap_or_default() {
            match self.places.get(&*key) {
                Some(&place) => members[place] = member,
                None => unknown = unknown.or(Some(key.into_owned())),
            }
        }
        self.line(members.into_iter(), Member::csv, Member::json, answer, out);
        unknown
    }

    /// An object of the added columns alone.
    pub fn added(&self, answer: Option<&Answer>, out: &mut Vec<u8>) {
        out.push(b'{');
        self.end_object(answer, out);
    }

    /// A JSON object as it was written, and the added columns, on one line without its end. Text that is no object is
    /// kept under the key `line`.
    pub fn beside(&self, object: &str, answer: Option<&Answer>, out: &mut Vec<u8>) {
        let members = object::members(object).unwrap_or_else(|| vec![("line".into(), Member::Other(object))]);
        let clashes = members.iter().any(|(key, _)| is_among(key, &self.added));
        let renamed = clashes.then(|| without_clash(&members.iter().map(|m| &m.0).collect::<Vec<_>>(), &self.added));
        out.push(b'{');
        for (at, (key, member)) in members.iter().enumerate() {
            json::text(renamed.as_ref().map_or(key, |names| &names[at]), out);
            out.push(b':');
            member.json(out);
            out.push(b',');
        }
        self.end_object(answer, out);
    }

    #[inline]
    fn line<T>(
        &self,
        values: impl Iterator<Item = T>,
        as_csv: impl Fn(T, u8, &mut Vec<u8>),
        as_json: impl Fn(T, &mut Vec<u8>),
        answer: Option<&Answer>,
        out: &mut Vec<u8>,
    ) {
        let Some(separator) = self.format.separator() else {
            out.push(b'{');
            for (key, value) in self.keys.iter().zip(values) {
                out.extend_from_slice(key);
                as_json(value, out);
                out.push(b',');
            }
            self.end_object(answer, out);
            return out.push(b'\n');
        };
        for value in values.take(self.names.len()) {
            as_csv(value, separator, out);
            out.push(separator);
        }
        self.end_cells(answer, separator, out);
    }

    fn end_cells(&self, answer: Option<&Answer>, separator: u8, out: &mut Vec<u8>) {
        for &added in &self.added {
            match (added, answer) {
                (Added::Explanation, Some(Answer { reasons: Some(reasons), .. })) => {
                    csv::nested(separator, out, |out| self.reasons(reasons, false, out));
                }
                _ => csv::value(self.scalar(added, answer), separator, out),
            }
            out.push(separator);
        }
        close(out, b"\n");
    }

    fn end_object(&self, answer: Option<&Answer>, out: &mut Vec<u8>) {
        for &added in &self.added {
            json::text(added.name(), out);
            out.push(b':');
            match (added, answer) {
                (Added::Explanation, Some(Answer { reasons: Some(reasons), .. })) => self.reasons(reasons, true, out),
                _ => json::value(self.scalar(added, answer), out),
            }
            out.push(b',');
        }
        close(out, b"}");
    }

    fn scalar(&self, added: Added, answer: Option<&Answer>) -> Value<'_> {
        let Some(answer) = answer else { return Value::Missing };
        match added {
            // The network's own precision, which 64 bits would pad with noise.
            Added::Prediction if self.classes.is_empty() => Value::Single(answer.prediction as f32),
            Added::Prediction => Value::Text(&self.classes[answer.prediction as usize]),
            Added::Probability => Value::Real(answer.probability),
            Added::Explanation => Value::Missing,
            Added::Score => answer.score.map_or(Value::Missing, Value::Real),
        }
    }

    /// Within a cell of CSV, a missing value has no key.
    fn reasons(&self, reasons: &[Reason], with_nulls: bool, out: &mut Vec<u8>) {
        json::list(reasons.iter(), out, |Reason { column, value, contribution }, out| {
            out.extend_from_slice(b"{\"column\":");
            json::text(&self.value_names[*column], out);
            if with_nulls || value.is_some() {
                out.extend_from_slice(b",\"value\":");
                json::value(value.as_deref().map_or(Value::Missing, Value::Text), out);
            }
            out.extend_from_slice(b",\"contribution\":");
            json::value(Value::Real(*contribution), out);
            out.push(b'}');
        });
    }
}

/// Replaces the separator after the last item.
fn close(out: &mut Vec<u8>, end: &[u8]) {
    out.pop();
    out.extend_from_slice(end);
}

fn is_among(name: &str, added: &[Added]) -> bool {
    added.iter().any(|added| added.name().eq_ignore_ascii_case(name))
}

fn without_clash(columns: &[impl AsRef<str>], added: &[Added]) -> Vec<String> {
    let mut taken: HashSet<_> = columns.iter().map(|name| name.as_ref().to_lowercase()).collect();
    let free = |name: &str| {
        let mut name = name.to_owned();
        if is_among(&name, added) {
            while !taken.insert(name.to_lowercase()) {
                name.insert_str(0, "input_");
            }
        }
        name
    };
    columns.iter().map(AsRef::as_ref).map(free).collect()
}
