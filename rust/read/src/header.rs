//! What an input says about its columns.

use std::collections::HashSet;

use firesteel_cells::{Error, Result, Value, limits, names};
use serde::{Deserialize, Serialize};

use crate::Format;

/// The type of a column, as far as its format has types.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// No record has shown a value.
    Unknown,
    /// Also a column of mixed types.
    #[default]
    Text,
    Truth,
    Whole,
    Real,
    List(Box<Kind>),
    /// Its values are their JSON, as are those of a list of objects.
    Object,
    Vector,
}

impl Kind {
    /// A number that the records hold as it was written, as the number that its column declares it to be.
    pub fn typed<'a>(&self, value: Value<'a>) -> Value<'a> {
        let real = |text: &str| text.parse().ok().filter(|real: &f64| real.is_finite());
        match (self, value) {
            (Self::Whole, Value::Text(text)) => text.parse().map_or(value, Value::Whole),
            (Self::Real, Value::Text(text)) => real(text).map_or(value, Value::Real),
            _ => value,
        }
    }

    /// Becomes a kind that also holds the values of `other`.
    pub(crate) fn widen(&mut self, other: &Self) {
        match (&mut *self, other) {
            (_, Self::Unknown) | (Self::Real, Self::Whole) => {}
            (Self::Unknown, _) | (Self::Whole, Self::Real) => *self = other.clone(),
            (Self::List(mine), Self::List(theirs)) => mine.widen(theirs),
            (mine, theirs) if mine == theirs => {}
            _ => *self = Self::Text,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Declared {
    Time,
    Category,
    Address,
    /// Zeek, Suricata, nfdump or Argus wrote it, as against someone who labelled their log.
    Sensor,
    /// A list of numbers that holds a row's features, as against one that is a value among others.
    Features,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
    pub declared: Vec<Declared>,
    /// In JSON, the keys that lead to it.
    pub path: Vec<String>,
    /// A file that lacks it has missing values there.
    pub optional: bool,
    /// The model has it, and the input has not shown it.
    pub absent: bool,
}

impl Column {
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    pub(crate) fn all(names: &[impl AsRef<str>]) -> Vec<Self> {
        names::distinct(names).into_iter().map(Self::new).collect()
    }

    pub(crate) fn declare(&mut self, what: Declared) {
        if !self.declared.contains(&what) {
            self.declared.push(what);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    pub format: Format,
    /// Of JSON, its leaves.
    pub columns: Vec<Column>,
    /// Of JSON, the keys of the records themselves, in the order of their names. These can be selected too.
    pub top_level: Vec<Column>,
    /// What was assumed or passed over.
    pub notices: Vec<String>,
    /// The label by the format's convention, where no column is called `label`.
    pub usual_label: Option<String>,
    /// Of LIBSVM's vectors, where it has those.
    pub vector_width: Option<usize>,
    /// Zeek's kind of log, such as `conn`.
    pub log: Option<String>,
    /// Whether each line can be read without those before it, and lies where it does in the bytes that were pushed.
    pub is_splittable: bool,
}

impl Header {
    pub(crate) fn new(format: Format, columns: Vec<Column>) -> Self {
        let (top_level, notices, usual_label, vector_width) = Default::default();
        Self { format, columns, top_level, notices, usual_label, vector_width, log: None, is_splittable: true }
    }

    pub fn names(&self) -> Vec<String> {
        self.columns.iter().map(|column| column.name.clone()).collect()
    }

    /// Of the files of one input. Logs gain fields from one version of a sensor to the next, so all their columns
    /// count. In other tables, the first file decides which columns there are.
    pub fn merged(name: &str, headers: &[Self]) -> Result<Self> {
        let mut merged = headers.first().ok_or_else(|| empty(name))?.clone();
        let mut logs = HashSet::new();
        let logs: Vec<_> =
            headers.iter().filter_map(|file| file.log.as_deref()).filter(|log| logs.insert(*log)).collect();
        if let [first, _, ..] = logs[..] {
            let kinds = names::some(&logs);
            return Err(Error(format!("{name} mixes logs of {kinds}. Pick one kind with a glob like {first}.*")));
        }
        let is_open = merged.format == Format::Zeek || merged.format.needs_survey();
        let (mut all, decided) = (merged.columns.clone(), merged.columns.len());
        let mut counts = vec![0; all.len()];
        let mut index = names::Index::new(&merged.names(), name);
        for header in headers {
            let before = all.len();
            for column in &header.columns {
                let place = index.find(&column.name).unwrap_or_else(|| {
                    all.push(column.clone());
                    counts.push(0);
                    all.len() - 1
                });
                all[place].absent &= column.absent;
                counts[place] += 1;
            }
            if all.len() > limits::COLUMNS {
                if is_open {
                    return Err(too_wide(name));
                }
                break;
            } else if all.len() > before {
                index = names::Index::new(&all.iter().map(|column| &column.name).collect::<Vec<_>>(), name);
            }
        }
        if is_open {
            all.iter_mut().zip(counts).for_each(|(column, count)| column.optional |= count < headers.len());
            let partial: Vec<_> = all.iter().filter(|column| column.optional).map(|column| &column.name).collect();
            if merged.format == Format::Zeek && !partial.is_empty() {
                let partial = names::some(&partial);
                merged.notices.push(format!("Some logs of {name} lack {partial}; such values count as missing."));
            }
            merged.columns = all;
        } else if all.len() > decided {
            let further = names::some(&all[decided..].iter().map(|column| &column.name).collect::<Vec<_>>());
            merged.notices.push(format!("Left out {further}, which the first file of {name} lacks."));
        }
        let tops = headers.iter().skip(1).flat_map(|header| &header.top_level);
        merged.top_level.extend(tops.cloned());
        merged.top_level.sort_by(|a, b| a.name.cmp(&b.name));
        merged.top_level.dedup_by(|a, b| a.name == b.name);
        Ok(merged)
    }
}

pub fn empty(name: &str) -> Error {
    Error(format!("{name} is empty: it has no rows. Check what wrote it"))
}

pub fn too_wide(name: &str) -> Error {
    Error(format!("{name} has more than {} columns, which is the limit. Store wide rows as vectors", limits::COLUMNS))
}
