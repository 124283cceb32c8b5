//! From records to a model's raw values.

use foldhash::HashMap;

use crate::vectors::Vectors;
use crate::{Cell, Error, Features, Records, Result, Source, Value, Watch, limits};

/// The raw values of some records, in their order. A record that cannot be scored has a stand-in.
#[derive(Clone, Debug, PartialEq)]
pub struct Samples {
    /// Row `r` has `values[starts[r]..starts[r + 1]]`: `[steps, columns]` if dense, else the entries of one step.
    pub starts: Vec<u32>,
    pub values: Vec<f32>,
    /// For sparse rows, the column of each value.
    pub indices: Option<Vec<u32>>,
    /// The rows, ascending, that have no fault of their own but whose vectors do not fit, each with the reason.
    pub refused: Vec<(usize, Error)>,
}

/// Text that was slow to read, with what it gave. Words repeat.
type Known<'a> = HashMap<(usize, &'a str), (f32, bool)>;

impl Source {
    /// `places` says where the records have each of `names`, or for text the vector that Spark made of it. A model of
    /// windows gets each row's own step. Rows without a fault are noted in `watch`.
    pub fn samples(&self, records: &Records, places: &[usize], mut watch: Option<&mut Watch>) -> Samples {
        let (mut samples, mut known) = (self.no_samples(records.len()), Known::default());
        for row in 0..records.len() {
            if records.fault(row).is_some() {
                samples.stand_in(self.columns);
            } else if self.is_raw() {
                let start = samples.values.len();
                match self.rules.missing_numbers() {
                    [] => samples.values.extend(records.plain_numbers(row, places)),
                    _ => samples.values.resize(start + self.columns, f32::NAN),
                }
                self.mend(&mut samples.values[start..], |column| {
                    self.noted(column, records.value(row, places[column]), &mut known, watch.as_deref_mut())
                });
            } else if let Err(error) = self.vector(records.value(row, places[0]), &mut samples) {
                samples.refused.push((row, error));
                samples.stand_in(self.columns);
            }
            samples.end_row();
        }
        if let Some(watch) = watch.filter(|_| self.is_raw()) {
            watch.count(
                self,
                (0..records.len()).filter(|&row| records.fault(row).is_none()).map(|row| samples.row(row)),
            );
        }
        samples
    }

    /// For records as Spark frames them: the columns `names`, and if `windowed` each row's whole window. That is a list of
    /// steps, each a list of such values, or a list of the raw values of all steps. Only a row's own values are noted in
    /// `watch`, since the earlier steps are rows of their own.
    pub fn framed(&self, records: &Records, windowed: bool, watch: Option<&mut Watch>) -> Result<Samples> {
        let places = Vec::from_iter(0..if self.is_raw() { self.columns } else { 1 });
        let own = self.samples(records, &places, watch);
        if !windowed {
            return Ok(own);
        }
        let (mut samples, mut known) = (self.no_samples(records.len()), Known::default());
        for row in 0..records.len() {
            match records.value(row, self.columns) {
                Value::List(window) if records.fault(row).is_none() => match window.iter().next() {
                    Some(Value::Single(_)) => {
                        samples.values.extend(window.iter().map(|raw| raw.number().unwrap_or(f64::NAN) as f32));
                    }
                    _ => {
                        for (_, step) in steps(Value::List(window), self.columns)? {
                            let raw = |(column, value)| self.noted(column, value, &mut known, None);
                            samples.values.extend(step.iter().enumerate().map(raw));
                        }
                    }
                },
                _ => samples.values.extend_from_slice(own.row(row)),
            }
            samples.end_row();
        }
        Ok(samples)
    }

    pub(crate) fn no_samples(&self, rows: usize) -> Samples {
        let values = Vec::with_capacity(if self.is_raw() { rows * self.columns } else { 0 });
        Samples { starts: vec![0], values, indices: self.sparse.then(Vec::new), refused: Vec::new() }
    }

    /// Makes raw values of a step's numbers. Categories, and whatever is NaN so far, get the `raw` value of their column.
    #[inline(always)]
    pub(crate) fn mend(&self, step: &mut [f32], mut raw: impl FnMut(usize) -> f32) {
        for (column, (value, vocabulary)) in step.iter_mut().zip(&self.vocabularies).enumerate() {
            if value.is_nan() || vocabulary.is_some() {
                *value = raw(column);
            }
        }
    }

    /// The raw value, which `watch` notes if the model cannot use it.
    #[inline]
    fn noted<'a>(&self, column: usize, value: Value<'a>, known: &mut Known<'a>, watch: Option<&mut Watch>) -> f32 {
        if self.vocabularies[column].is_none()
            && let Some(Cell::Number(number)) = self.rules.quick(value)
        {
            return Cell::narrow(number);
        }
        let (raw, is_miss) = match value {
            Value::Text(text) => *known.entry((column, text)).or_insert_with(|| self.read(column, value)),
            _ => self.read(column, value),
        };
        if is_miss && let Some(watch) = watch {
            watch.miss(column, || value.text().unwrap_or_default());
        }
        raw
    }

    fn vector(&self, value: Value, samples: &mut Samples) -> Result<()> {
        let name = if self.features == Features::Text { "of text" } else { &self.names[0] };
        let mut found = Vectors::default();
        if !found.append(value, name)? {
            return Err(Error(format!("the column {name} is null or empty in a row: filter such rows out")));
        }
        let (width, columns) = (found.width, self.columns);
        if width != columns {
            return Err(Error(format!(
                "the column {name} has vectors of {width} values, and the model needs {columns}"
            )));
        }
        let is_sparse = width > limits::ALWAYS_DENSE && found.indices.len() == found.values.len();
        if self.sparse && !is_sparse {
            return Err(Error(format!("the column {name} has sequences; the model needs vectors of {columns} values")));
        }
        samples.extend(&found.values, is_sparse.then_some(&found.indices), columns);
        Ok(())
    }
}

/// Each step of a window, with whether it is the last.
pub(crate) fn steps(window: Value<'_>, width: usize) -> Result<Vec<(bool, crate::List<'_>)>> {
    let refuse = || Error(format!("a window must be a list of time steps with {width} values each"));
    let Value::List(steps) = window else { return Err(refuse()) };
    let each = steps.iter().enumerate().map(|(at, step)| match step {
        Value::List(values) if values.len() == width => Ok((at + 1 == steps.len(), values)),
        _ => Err(refuse()),
    });
    if steps.is_empty() { Err(refuse()) } else { each.collect() }
}

impl Samples {
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Fails with the reason of the first row that was refused.
    pub fn require_all(&self) -> Result<()> {
        self.refused.first().map_or(Ok(()), |(_, error)| Err(error.clone()))
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[self.starts[row] as usize..self.starts[row + 1] as usize]
    }

    /// Adds to the current row. Sparse values are spread over `width`, unless these samples are sparse too.
    pub(crate) fn extend(&mut self, values: &[f32], indices: Option<&[u32]>, width: usize) {
        match (indices, &mut self.indices) {
            (Some(indices), None) => {
                let start = self.values.len();
                self.values.resize(start + width, 0.0);
                indices.iter().zip(values).for_each(|(&index, &value)| self.values[start + index as usize] = value);
            }
            (indices, own) => {
                self.values.extend_from_slice(values);
                own.iter_mut().for_each(|own| own.extend_from_slice(indices.unwrap_or_default()));
            }
        }
    }

    pub(crate) fn end_row(&mut self) {
        self.starts.push(u32::try_from(self.values.len()).expect("a batch has under 2^32 values"));
    }

    fn stand_in(&mut self, width: usize) {
        self.extend(&[], Some(&[]), width);
    }
}
