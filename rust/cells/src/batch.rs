//! Labelled rows, read once and kept as cells while Spark splits them and fits an encoder.
//!
//! A cell is stored in 32 bits: those of a finite `f32`, or one of the patterns of NaN, which are [`MISSING`] and
//! [`WORD`] plus an index into the batch's words.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Deserialize;

use crate::hosts::{Columns, SECOND};
use crate::vectors::Vectors;
use crate::wire::Writer;
use crate::{Cell, Error, Features, Records, Result, Rules, Samples, Source, Value, Version, Watch};
use crate::{fault, java, limits, names, samples};

pub const MISSING: u32 = 0x7fc0_0000;
pub const WORD: u32 = MISSING + 1;

/// The one label under which the rows of a regression are counted and split.
pub const NUMBER: &str = "number";
pub const FOR_NUMBERS: &str = "To predict a number, set training.task=regression, or use NeuralRegressor";

// Where batches end decides which rows a split by time samples, so a resumed run needs these as they are.
const MOST_ROWS: usize = 8192;
const MOST_CELLS: usize = 1 << 19;
const MOST_CHARACTERS: usize = 1 << 22;

/// Rows that are kept to show for each cause.
const EXAMPLES: usize = 10;

/// Which columns of the records to read, and how.
#[derive(Clone, Debug, Deserialize)]
pub struct Reading {
    pub features: Features,
    /// The names of the features, or of the one column that holds vectors.
    pub columns: Vec<String>,
    /// Their places. For windows, those of each row's split and of its steps.
    pub places: Vec<usize>,
    pub label: String,
    /// Without one, every row has the `missing_label`.
    pub label_place: Option<usize>,
    /// The class of rows whose label is missing, or is a dash.
    pub missing_label: Option<String>,
    pub weight_place: Option<usize>,
    /// Whether the label is a number to predict, and no class.
    pub is_regression: bool,
    pub rules: Version,
    pub missing_values: Vec<String>,
    /// Where a row's time and source are, if the report is to tell of them.
    pub stamp: Option<Columns<usize>>,
}

pub fn too_many_classes(label: &str) -> Error {
    Error(format!(
        "the label column {label} has more than {} classes, which is the limit. Check data_source.label_column. \
         {FOR_NUMBERS}",
        limits::CLASSES
    ))
}

/// Numbers distinct texts in the order in which they come.
#[derive(Default)]
struct Words(HashMap<String, u32>);

impl Words {
    fn number(&mut self, text: &str) -> u32 {
        let next = self.0.len() as u32;
        self.0.get(text).copied().unwrap_or_else(|| *self.0.entry(text.into()).or_insert(next))
    }

    fn in_order(&self) -> Vec<&str> {
        let mut all = vec![""; self.0.len()];
        self.0.iter().for_each(|(text, &number)| all[number as usize] = text);
        all
    }
}

/// The fields of Scala's `Batch` and of its `Tally`, which document them.
#[derive(Default)]
struct Batch {
    labels: Vec<u32>,
    label_names: Words,
    targets: Vec<f32>,
    weights: Vec<f32>,
    parts: Vec<u32>,
    keys: Vec<f64>,
    times: Vec<f64>,
    hosts: Vec<u32>,
    host_names: Words,
    ends: Vec<u32>,
    cells: Vec<u32>,
    vectors: Vectors,
    words: Words,
    large_places: Vec<u32>,
    large_values: Vec<i64>,
    faults: BTreeMap<String, (u64, Vec<String>)>,
    word_counts: Vec<u64>,
    first_words: Vec<String>,
    characters: usize,
    /// Labels and words repeat, and reading one is slow.
    known_labels: HashMap<String, Option<u32>>,
    known_words: HashMap<String, u32>,
}

pub struct Builder {
    reading: Reading,
    rules: Rules,
    batch: Batch,
}

impl Builder {
    pub fn new(reading: Reading) -> Self {
        let rules = Rules::new(reading.rules, &reading.missing_values);
        Self { batch: Batch::new(&reading), reading, rules }
    }

    /// Adds the rows from `first` on until the batch is full, and gives the row to go on with, if it is. `keys` has
    /// what places each record in a split by time or by group, and NaN where that cannot be read.
    pub fn add(&mut self, records: &Records, first: usize, keys: Option<&[f64]>) -> Result<Option<usize>> {
        for row in first..records.len() {
            let key = keys.map(|keys| keys[row]);
            let fault = if let own @ Some(_) = records.fault(row) { own } else { self.add_row(records, row, key)? };
            if let Some(cause) = fault {
                let (rows, examples) = self.batch.faults.entry(cause.into()).or_default();
                *rows += 1;
                examples.extend((examples.len() < EXAMPLES).then(|| records.excerpt(row)));
            }
            let batch = &self.batch;
            if batch.labels.len() >= MOST_ROWS || batch.size() >= MOST_CELLS || batch.characters >= MOST_CHARACTERS {
                return Ok(Some(row + 1));
            }
        }
        Ok(None)
    }

    /// The rows since the last call, in the order in which Scala's `Batch.of` reads them; nothing if there were none.
    pub fn take(&mut self) -> Option<Vec<u8>> {
        let batch = std::mem::replace(&mut self.batch, Batch::new(&self.reading));
        if batch.labels.is_empty() && batch.faults.is_empty() {
            return None;
        }
        let mut out = Writer(Vec::with_capacity(4 * batch.size() + 32 * batch.labels.len()));
        out.array(&batch.labels).texts(&batch.label_names.in_order()).array(&batch.targets).array(&batch.weights);
        out.array(&batch.parts).array(&batch.keys).array(&[&[0], &batch.ends[..]].concat());
        if self.reading.features == Features::Vectors {
            out.array(&batch.vectors.values)
        } else {
            out.array(&batch.cells)
        };
        out.array(&batch.vectors.indices).texts(&batch.words.in_order());
        out.array(&batch.large_places).array(&batch.large_values);
        out.array(&batch.times).array(&batch.hosts).texts(&batch.host_names.in_order());
        out.array(&batch.word_counts).texts(&batch.first_words);
        out.length(batch.vectors.width).number(batch.vectors.not_finite).length(batch.faults.len());
        for (cause, (rows, examples)) in &batch.faults {
            out.text(cause).number(*rows).texts(examples);
        }
        Some(out.0)
    }

    /// Gives the row's fault, if it is left out.
    fn add_row(&mut self, records: &Records, row: usize, key: Option<f64>) -> Result<Option<&'static str>> {
        let Self { reading, rules, batch } = self;
        let written = reading.label_place.map_or(Value::Missing, |place| records.value(row, place));
        let target = reading.is_regression.then(|| rules.cell(written));
        let label = match target {
            None => match &reading.missing_label {
                None => batch.label(written, rules),
                Some(class) => {
                    let own = if written.text().is_some_and(|text| text.trim() == "-") {
                        None
                    } else {
                        batch.label(written, rules)
                    };
                    own.or_else(|| batch.label(Value::Text(class), rules))
                }
            },
            Some(cell) => (cell != Cell::Missing).then(|| batch.label_names.number(NUMBER)),
        };
        // Some may turn out to be spellings of one class; the exact limit is checked later.
        if batch.label_names.0.len() > 4 * limits::CLASSES {
            return Err(too_many_classes(&reading.label));
        }
        let Some(label) = label else { return Ok(Some(fault::UNLABELLED)) };
        if target.is_some_and(|cell| finite(cell).is_none()) {
            return Ok(Some("label is no finite number, which training.task=regression needs"));
        }
        if key.is_some_and(f64::is_nan) {
            return Ok(Some("unreadable time (see data_source.time_format)"));
        }
        let weight = reading.weight_place.map_or(Some(1.0), |place| finite(rules.cell(records.value(row, place))));
        let Some(weight) = weight.filter(|&weight| weight >= 0.0) else { return Ok(Some("invalid weight")) };
        let values = reading.places.iter().map(|&place| records.value(row, place));
        match reading.features {
            Features::Columns if rules.missing_numbers().is_empty() => batch.row(records, row, &reading.places, rules),
            Features::Columns => batch.step(values, rules, true),
            Features::Window => {
                batch.parts.push(records.value(row, reading.places[0]).number().unwrap_or(0.0) as u32);
                for (is_last, step) in samples::steps(records.value(row, reading.places[1]), reading.columns.len())? {
                    batch.step(step.iter(), rules, is_last);
                }
            }
            Features::Text => {
                let text = values.filter_map(Value::text).collect::<Vec<_>>().join(" ");
                batch.characters += java::length(&text);
                batch.cells.push(WORD + batch.words.number(&text));
            }
            Features::Vectors => {
                if !batch.vectors.append(records.value(row, reading.places[0]), &reading.columns[0])? {
                    return Ok(Some("no features"));
                }
            }
        }
        batch.keys.extend(key);
        if let Some(stamp) = &reading.stamp {
            batch.times.push(stamp.time(records, row).map_or(f64::NAN, |time| time as f64 / SECOND as f64));
            batch.hosts.push(batch.host_names.number(names::cut(stamp.addresses(records, row)[0].trim(), 64)));
        }
        batch.targets.extend(target.and_then(finite));
        batch.labels.push(label);
        batch.weights.push(weight);
        batch.ends.push(batch.size() as u32);
        Ok(None)
    }
}

/// Infinities were clamped on reading.
fn finite(cell: Cell) -> Option<f32> {
    let Cell::Number(number) = cell else { return None };
    Some(Cell::narrow(number)).filter(|number| number.abs() < f32::MAX)
}

impl Batch {
    fn new(reading: &Reading) -> Self {
        let raw =
            if matches!(reading.features, Features::Columns | Features::Window) { reading.columns.len() } else { 0 };
        Self { word_counts: vec![0; raw], first_words: vec![String::new(); raw], ..Self::default() }
    }

    fn size(&self) -> usize {
        self.cells.len() + self.vectors.values.len()
    }

    fn label(&mut self, value: Value, rules: &Rules) -> Option<u32> {
        let text = value.text()?;
        self.known_labels.get(&*text).copied().unwrap_or_else(|| {
            let number = rules.label(value).map(|name| self.label_names.number(&name));
            *self.known_labels.entry(text.into_owned()).or_insert(number)
        })
    }

    /// As [`Self::step`], but sooner.
    #[inline(never)]
    fn row(&mut self, records: &Records, row: usize, places: &[usize], rules: &Rules) {
        let start = self.cells.len();
        self.cells.extend(records.plain_numbers(row, places).map(f32::to_bits));
        let mut column = 0;
        while let Some(passed) = self.cells[start + column..].iter().position(|&bits| f32::from_bits(bits).is_nan()) {
            column += passed;
            self.cells[start + column] =
                self.cell(records.value(row, places[column]), start + column, rules, Some(column));
            column += 1;
        }
    }

    /// `is_counted` for a row's own values, and not for those of the rows before it in its window.
    fn step<'a>(&mut self, values: impl Iterator<Item = Value<'a>>, rules: &Rules, is_counted: bool) {
        for (column, value) in values.enumerate() {
            let bits = self.cell(value, self.cells.len(), rules, Some(column).filter(|_| is_counted));
            self.cells.push(bits);
        }
    }

    /// The bits for the place `at`. A word counts for the column `counted`.
    #[inline(always)]
    fn cell(&mut self, value: Value, at: usize, rules: &Rules, counted: Option<usize>) -> u32 {
        match rules.quick(value) {
            Some(Cell::Number(number)) => self.number(number, value, at),
            Some(_) => MISSING,
            None => self.slow(value, at, rules, counted),
        }
    }

    #[inline(always)]
    fn number(&mut self, number: f64, value: Value, at: usize) -> u32 {
        let narrow = Cell::narrow(number);
        let large = Cell::large(number, value);
        if let Some(whole) = large.filter(|_| large != large_of(narrow)) {
            self.large_places.push(at as u32);
            self.large_values.push(whole);
        }
        narrow.to_bits()
    }

    fn slow(&mut self, value: Value, at: usize, rules: &Rules, counted: Option<usize>) -> u32 {
        let text = value.text().unwrap_or_default();
        let word = match self.known_words.get(&*text) {
            Some(&word) => word,
            None => match rules.cell(Value::Text(&text)) {
                Cell::Missing => return MISSING,
                Cell::Number(number) => return self.number(number, value, at),
                Cell::Word => {
                    self.characters += java::length(&text);
                    *self.known_words.entry(text.to_string()).or_insert(WORD + self.words.number(&rules.word(&text)))
                }
            },
        };
        if let Some(column) = counted {
            if self.word_counts[column] == 0 {
                self.first_words[column] = names::cut(&text, 60).into();
            }
            self.word_counts[column] += 1;
        }
        word
    }
}

fn large_of(narrow: f32) -> Option<i64> {
    Cell::large(narrow.into(), Value::Single(narrow))
}

/// The cells of a batch, as Spark hands them back.
pub struct Cached<'a> {
    pub cells: Vec<u32>,
    /// Row `r` has the cells `offsets[r]..offsets[r + 1]`.
    pub offsets: Vec<u32>,
    /// Beside `cells` for sparse vectors, else empty.
    pub indices: Vec<u32>,
    pub words: Vec<&'a str>,
    /// The cells, ascending, that an `f32` has rounded to another whole number, and what they were.
    pub large_places: Vec<u32>,
    pub large_values: Vec<i64>,
    /// The cells of a time step, and where among them the model's raw columns are.
    pub width: usize,
    pub places: Vec<u32>,
}

impl Source {
    pub fn cached(&self, batch: &Cached, mut watch: Option<&mut Watch>) -> Samples {
        let (mut samples, mut known) = (self.no_samples(batch.offsets.len()), HashMap::default());
        let (places, width) = (&batch.places, batch.width);
        for ends in batch.offsets.windows(2) {
            let span = ends[0] as usize..ends[1] as usize;
            if !self.is_raw() {
                let values: Vec<_> = batch.cells[span.clone()].iter().map(|&bits| f32::from_bits(bits)).collect();
                let is_sparse = !batch.indices.is_empty() || span.is_empty();
                samples.extend(&values, is_sparse.then(|| batch.indices.get(span).unwrap_or_default()), self.columns);
                samples.end_row();
                continue;
            }
            for step in span.clone().step_by(width) {
                let mut watch = watch.as_deref_mut().filter(|_| step + width == span.end);
                let (cells, start) = (&batch.cells[step..step + width], samples.values.len());
                samples.values.extend(places.iter().map(|&place| f32::from_bits(cells[place as usize])));
                self.mend(&mut samples.values[start..], |column| {
                    let at = step + places[column] as usize;
                    let (bits, number) = (batch.cells[at], f32::from_bits(batch.cells[at]));
                    let word = || batch.words[(bits - WORD) as usize];
                    let large = || {
                        let found = || batch.large_places.binary_search(&(at as u32)).ok();
                        let found = (number.abs() >= (1 << 24) as f32).then(found).flatten();
                        found.map(|found| batch.large_values[found]).or(large_of(number))
                    };
                    let (raw, is_miss) = match bits {
                        MISSING => return f32::NAN,
                        _ if number.is_nan() => {
                            *known.entry((column, bits)).or_insert_with(|| self.of_word(column, word()))
                        }
                        _ => self.of_number(column, number, large()),
                    };
                    if is_miss && let Some(watch) = &mut watch {
                        let shown = || large().map_or(number.to_string(), |whole| whole.to_string());
                        watch.miss(column, || if number.is_nan() { word().into() } else { shown().into() });
                    }
                    raw
                });
            }
            samples.end_row();
        }
        if let Some(watch) = watch.filter(|_| self.is_raw()) {
            watch.count(self, (0..samples.len()).filter_map(|row| samples.row(row).rchunks(self.columns).next()));
        }
        samples
    }
}
