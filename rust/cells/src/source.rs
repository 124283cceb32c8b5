//! The part of a stored encoder that says how a record becomes raw values. Spark fits it and writes it.

use std::collections::HashMap;

use serde::Deserialize;

use crate::hosts::{self, Hosts};
use crate::{Cell, Error, Records, Reference, Result, Rules, Value, Version, Vocabulary, names, times};

pub const MISSING_FEATURE: &str = "The model needs it: add it, or train with it in data_source.drop_columns";

/// The form in which a record holds its features.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Features {
    /// One value in each of several columns.
    Columns,
    /// The same, but the model also takes the rows before it in its series.
    Window,
    /// One vector or array, or an array of them with one for each time step.
    #[default]
    Vectors,
    /// Columns of text, of which Spark makes a vector.
    Text,
}

/// `data_source.window`, as it was in training.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Window {
    pub key: Vec<String>,
    pub order_by: String,
    pub length: usize,
    /// A pattern of java.time, which only Spark can apply.
    pub time_format: Option<String>,
}

/// Where a row stands among the others of a window model's input.
#[derive(Clone, Debug, PartialEq)]
pub struct Place {
    pub series: String,
    pub time: f64,
}

/// What training had. Sparse formats need to be told, since a file of theirs shows only the columns that its rows use.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, Deserialize)]
pub struct Expected {
    pub columns: Vec<String>,
    /// The columns that may be missing in every row.
    pub optional: Vec<String>,
    /// Of the vectors, if the one column holds those.
    pub width: Option<usize>,
}

#[derive(Deserialize)]
struct StoredEncoder {
    columns: usize,
    #[serde(default)]
    missing: Vec<usize>,
    source: Option<Stored>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Stored {
    features: Features,
    names: Vec<String>,
    sparse: bool,
    missing_values: Vec<String>,
    label_column: Option<String>,
    categories: HashMap<String, Vocabulary>,
    window: Option<Window>,
    hosts: Option<Hosts>,
    reference: Option<Reference>,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub features: Features,
    /// The raw columns, the text columns, or the one column with vectors.
    pub names: Vec<String>,
    /// Raw values in a time step.
    pub columns: usize,
    pub sparse: bool,
    pub rules: Rules,
    /// For each of `names`; nothing for a number.
    pub vocabularies: Vec<Option<Vocabulary>>,
    pub window: Option<Window>,
    /// With these, some of `names` are host features, which no input has.
    pub hosts: Option<Hosts>,
    pub label_column: Option<String>,
    /// Absent for vectors and text, and in models of the first release.
    pub reference: Option<Reference>,
    /// The columns in which training had missing values.
    optional: Vec<usize>,
}

impl Source {
    /// Of the whole `encoder` of a `model.json`.
    pub fn of_encoder(encoder: &serde_json::Value) -> Result<Self> {
        let damaged = |why: String| Error(format!("the model's encoder is damaged ({why}): copy the model again"));
        let version = encoder["source"]["rules"].as_u64().map_or(Ok(Version::First), |n| (n as u32).try_into())?;
        let StoredEncoder { columns, missing, source } =
            StoredEncoder::deserialize(encoder).map_err(|error| damaged(error.to_string()))?;
        let mut stored = source.unwrap_or_default();
        let names = if stored.names.is_empty() { vec!["features".into()] } else { stored.names };
        let vocabularies = names.iter().map(|name| Some(stored.categories.remove(name)?.indexed(version))).collect();
        let source = Self {
            features: stored.features,
            names,
            columns,
            sparse: stored.sparse,
            rules: Rules::new(version, &stored.missing_values),
            vocabularies,
            window: stored.window.filter(|_| stored.features == Features::Window),
            hosts: stored.hosts,
            label_column: stored.label_column,
            reference: stored.reference,
            optional: missing,
        };
        source.hosts.iter().try_for_each(Hosts::check)?;
        let is_sound = (!source.is_raw() || source.names.len() == columns)
            && (source.features == Features::Window) == source.window.as_ref().is_some_and(|window| window.length > 0)
            && source.reference.as_ref().is_none_or(|reference| source.is_raw() && reference.fits(columns));
        if is_sound { Ok(source) } else { Err(damaged("its parts disagree about its columns".into())) }
    }

    /// Whether each of `names` gives one raw value.
    pub fn is_raw(&self) -> bool {
        matches!(self.features, Features::Columns | Features::Window)
    }

    /// For each of `names`, which host feature it is, if it is one.
    pub fn host_features(&self) -> Vec<Option<usize>> {
        let all = if self.hosts.is_some() { hosts::feature_names() } else { Vec::new() };
        self.names.iter().map(|name| all.iter().position(|feature| feature == name)).collect()
    }

    /// Those of `names` that an input has.
    pub fn own_names(&self) -> Vec<String> {
        self.names.iter().zip(self.host_features()).filter(|it| it.1.is_none()).map(|it| it.0.clone()).collect()
    }

    /// Where records with these columns have each of `names`, once they have got their host features.
    pub fn places(&self, index: &names::Index) -> Result<Vec<usize>> {
        let mut own = index.all(&self.own_names(), MISSING_FEATURE)?.into_iter();
        let place = |feature: Option<usize>| feature.map(|at| Records::ADDED + at).or_else(|| own.next());
        Ok(self.host_features().into_iter().filter_map(place).collect())
    }

    /// What prediction needs: its own names, and then what else places a row in its window or among its hosts' flows.
    pub fn input_columns(&self) -> Vec<String> {
        let mut all = self.own_names();
        let of_hosts = self.hosts.iter().flat_map(|hosts| hosts.columns.names());
        for name in self.window.iter().flat_map(Window::columns).chain(of_hosts) {
            if !all.contains(&name) {
                all.push(name);
            }
        }
        all
    }

    pub fn expected(&self) -> Expected {
        let columns = if self.hosts.is_some() { self.input_columns() } else { self.names.clone() };
        let mut optional: Vec<_> = self.optional.iter().filter_map(|&column| self.names.get(column).cloned()).collect();
        let of_hosts = self.hosts.iter().flat_map(|hosts| hosts.columns.optional());
        optional.extend(of_hosts.filter(|name| !self.names.contains(name)));
        let width = (self.features == Features::Vectors).then_some(self.columns);
        Expected { columns, optional, width }
    }

    /// The name of one raw value of a time step.
    pub fn value_name(&self, column: usize) -> String {
        if self.is_raw() { self.names[column].clone() } else { format!("feature_{column}") }
    }

    /// A raw value for people: a number or a category, or nothing if it is missing.
    pub fn shown(&self, column: usize, raw: f32) -> Option<String> {
        let known = self.vocabularies.get(column).and_then(Option::as_ref).filter(|_| self.is_raw());
        let category = |known: &Vocabulary| known.values.get(raw as usize).filter(|_| raw >= 0.0).cloned();
        (!raw.is_nan()).then(|| known.map_or(raw.to_string(), |known| category(known).unwrap_or("(another)".into())))
    }

    /// The values that an explanation compares a row's with. Refuses a model that has none.
    pub fn typical(&self) -> Result<Vec<f32>> {
        match &self.reference {
            Some(reference) => Ok(reference.typical()),
            None if self.features == Features::Vectors && !self.sparse => Ok(vec![0.0; self.columns]),
            None if self.is_raw() => {
                Err(Error("this model holds no typical values to explain its predictions by: train it again".into()))
            }
            None => {
                Err(Error("a model of text or of sparse vectors cannot explain its predictions: leave that out".into()))
            }
        }
    }

    /// The raw value of a raw column: its number or its category's code, or NaN for a missing one.
    pub fn raw(&self, column: usize, value: Value) -> f32 {
        self.read(column, value).0
    }

    /// With whether the model cannot use the value: it is text in a numeric column, or a category that training lacked.
    pub(crate) fn read(&self, column: usize, value: Value) -> (f32, bool) {
        match self.rules.cell(value) {
            Cell::Missing => (f32::NAN, false),
            Cell::Number(number) => self.of_number(column, Cell::narrow(number), Cell::large(number, value)),
            Cell::Word => self.of_word(column, &self.rules.word(&value.text().unwrap_or_default())),
        }
    }

    #[inline]
    pub(crate) fn of_number(&self, column: usize, number: f32, large: Option<i64>) -> (f32, bool) {
        self.vocabularies[column].as_ref().map_or((number, false), |known| coded(known, known.number(number, large)))
    }

    pub(crate) fn of_word(&self, column: usize, word: &str) -> (f32, bool) {
        match &self.vocabularies[column] {
            Some(known) => coded(known, known.word(word)),
            None => self.rules.truth(word).map_or((f32::NAN, true), |truth| (truth.into(), false)),
        }
    }
}

fn coded(known: &Vocabulary, code: f32) -> (f32, bool) {
    (code, code == known.unknown as f32)
}

impl Window {
    /// The key, and last the time.
    pub fn columns(&self) -> Vec<String> {
        self.key.iter().chain([&self.order_by]).cloned().collect()
    }

    /// The name of the series with these values in its key; nothing if one is missing.
    pub fn series<'a>(key: impl Iterator<Item = Value<'a>>) -> Option<String> {
        let part = |value: Value| Some(names::tidy(&value.text()?).into_owned()).filter(|part| !part.is_empty());
        Some(key.map(part).collect::<Option<Vec<_>>>()?.join("\n"))
    }

    /// For a window without a `time_format`. `places` are those of [`Self::columns`] in the records. A row that has no
    /// place gives its fault.
    pub fn place(records: &Records, row: usize, places: &[usize]) -> std::result::Result<Place, &'static str> {
        let (&time, key) = places.split_last().expect("a window has a time");
        let time =
            times::seconds(records.value(row, time)).ok_or("unreadable time (see data_source.window.time_format)")?;
        let series = Self::series(key.iter().map(|&place| records.value(row, place))).ok_or("no window key")?;
        Ok(Place { series, time })
    }
}
