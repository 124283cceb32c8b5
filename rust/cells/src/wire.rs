//! Records and batches as bytes, for the JVM. `bridge/Wire.scala` is the other side. Only arrays are stored too.
//!
//! Numbers are little-endian, and a text or an array follows its length in 32 bits. A value is its tag and its contents.
//! A row is its fault and its line, each a text or missing, and then its values.

use crate::batch::Cached;
use crate::{Error, Records, Result, Samples, Value, Vector, Watch, limits};

const MISSING: u8 = 0;
const TEXT: u8 = 1;
const WHOLE: u8 = 2;
const REAL: u8 = 3;
const SINGLE: u8 = 4;
const FALSE: u8 = 5;
const TRUE: u8 = 6;
const LIST: u8 = 7;
/// Its values.
const DENSE: u8 = 8;
/// Its size, its indices and its values.
const SPARSE: u8 = 9;

/// A number of `N` bytes.
pub trait Number<const N: usize>: Copy {
    fn bytes(self) -> [u8; N];
    fn of(bytes: [u8; N]) -> Self;
}

macro_rules! numbers {
    ($($type:ty),*) => {$(
        impl Number<{ size_of::<$type>() }> for $type {
            fn bytes(self) -> [u8; size_of::<$type>()] {
                self.to_le_bytes()
            }

            fn of(bytes: [u8; size_of::<$type>()]) -> Self {
                Self::from_le_bytes(bytes)
            }
        }
    )*};
}
numbers!(u8, u32, u64, i64, f32, f64);

#[derive(Default)]
pub struct Writer(pub Vec<u8>);

impl Writer {
    pub fn number<const N: usize>(&mut self, number: impl Number<N>) -> &mut Self {
        self.0.extend_from_slice(&number.bytes());
        self
    }

    pub fn length(&mut self, length: usize) -> &mut Self {
        self.number(u32::try_from(length).expect("a batch has under 2^32 bytes"))
    }

    pub fn array<const N: usize>(&mut self, numbers: &[impl Number<N>]) -> &mut Self {
        self.length(numbers.len()).0.extend(numbers.iter().flat_map(|number| number.bytes()));
        self
    }

    pub fn text(&mut self, text: &str) -> &mut Self {
        self.blob(text.as_bytes())
    }

    pub fn blob(&mut self, bytes: &[u8]) -> &mut Self {
        self.length(bytes.len()).0.extend_from_slice(bytes);
        self
    }

    pub fn texts(&mut self, texts: &[impl AsRef<str>]) -> &mut Self {
        texts.iter().fold(self.length(texts.len()), |writer, text| writer.text(text.as_ref()))
    }

    pub fn optional(&mut self, text: Option<&str>) -> &mut Self {
        self.value(text.map_or(Value::Missing, Value::Text))
    }

    pub fn value(&mut self, value: Value) -> &mut Self {
        match value {
            Value::Missing => self.number(MISSING),
            Value::Text(text) => self.number(TEXT).text(text),
            Value::Whole(whole) => self.number(WHOLE).number(whole),
            Value::Real(real) => self.number(REAL).number(real),
            Value::Single(single) => self.number(SINGLE).number(single),
            Value::Truth(truth) => self.number(if truth { TRUE } else { FALSE }),
            Value::List(list) => list.iter().fold(self.number(LIST).length(list.len()), Self::value),
            Value::Vector(Vector { indices: None, values, .. }) => self.number(DENSE).array(values),
            Value::Vector(Vector { size, indices: Some(indices), values }) => {
                self.number(SPARSE).length(size).array(indices).array(values)
            }
        }
    }

    /// The values of these `columns`. Only a row with a fault has a line, which is its excerpt.
    pub fn records(&mut self, records: &Records, columns: &[usize]) -> &mut Self {
        for row in 0..records.len() {
            let fault = records.fault(row);
            self.optional(fault).optional(fault.map(|_| records.excerpt(row)).as_deref());
            columns.iter().fold(&mut *self, |writer, &column| writer.value(records.value(row, column)));
        }
        self
    }

    /// With the watch as JSON.
    pub fn samples(&mut self, samples: &Samples, watch: Option<&Watch>) -> &mut Self {
        self.array(&samples.starts).array(&samples.values).array(samples.indices.as_deref().unwrap_or_default());
        let watch = watch.map(|watch| serde_json::json!(watch).to_string());
        self.optional(watch.as_deref())
    }
}

pub struct Reader<'a>(pub &'a [u8]);

fn damaged() -> Error {
    Error("Spark and the native library disagree on the form of a row: use firesteel.jar as it was built".into())
}

impl<'a> Reader<'a> {
    pub fn number<const N: usize, T: Number<N>>(&mut self) -> Result<T> {
        let (first, rest) = self.0.split_first_chunk().ok_or_else(damaged)?;
        self.0 = rest;
        Ok(T::of(*first))
    }

    pub fn length(&mut self) -> Result<usize> {
        Ok(self.number::<4, u32>()? as usize)
    }

    pub fn array<const N: usize, T: Number<N>>(&mut self) -> Result<Vec<T>> {
        Ok(self.bytes(N)?.as_chunks().0.iter().map(|&bytes| T::of(bytes)).collect())
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes(1)?).map_err(|_| damaged())
    }

    pub fn texts(&mut self) -> Result<Vec<&'a str>> {
        (0..self.length()?).map(|_| self.text()).collect()
    }

    pub fn blobs(&mut self) -> Result<Vec<&'a [u8]>> {
        (0..self.length()?).map(|_| self.bytes(1)).collect()
    }

    /// All that is left, as rows of `width` values.
    pub fn records(&mut self, width: usize) -> Result<Records> {
        let mut records = Records::new(width);
        while !self.0.is_empty() {
            let (fault, line) = (self.optional()?, self.optional()?);
            (0..width).try_for_each(|_| self.value(&mut records, 0))?;
            records.end_row_with(fault.map(|fault| fault.to_owned().into()), line);
        }
        Ok(records)
    }

    /// As a record of its own.
    pub fn one_value(&mut self) -> Result<Records> {
        let mut record = Records::new(1);
        self.value(&mut record, 0)?;
        record.end_row_with(None, None);
        Ok(record)
    }

    /// The fields that follow `cells`, which the JVM hands over as they are.
    pub fn cached(&mut self, cells: Vec<i32>) -> Result<Cached<'a>> {
        Ok(Cached {
            cells: cells.into_iter().map(i32::cast_unsigned).collect(),
            offsets: self.array()?,
            indices: self.array()?,
            words: self.texts()?,
            large_places: self.array()?,
            large_values: self.array()?,
            width: self.length()?,
            places: self.array()?,
        })
    }

    fn bytes(&mut self, each: usize) -> Result<&'a [u8]> {
        let length = self.length()? * each;
        self.0.split_off(..length).ok_or_else(damaged)
    }

    fn optional(&mut self) -> Result<Option<&'a str>> {
        if self.number::<1, u8>()? == MISSING { Ok(None) } else { self.text().map(Some) }
    }

    fn value(&mut self, records: &mut Records, depth: usize) -> Result<()> {
        match self.number()? {
            MISSING => records.push(Value::Missing),
            TEXT => records.push(Value::Text(self.text()?)),
            WHOLE => records.push(Value::Whole(self.number()?)),
            REAL => records.push(Value::Real(self.number()?)),
            SINGLE => records.push(Value::Single(self.number()?)),
            tag @ (FALSE | TRUE) => records.push(Value::Truth(tag == TRUE)),
            LIST if depth < limits::DEPTH => {
                let begun = records.begin_list();
                (0..self.length()?).try_for_each(|_| self.value(records, depth + 1))?;
                records.end_list(begun);
            }
            DENSE => {
                let values = self.array()?;
                records.push(Value::Vector(Vector { size: values.len(), indices: None, values: &values }));
            }
            SPARSE => {
                let (size, indices, values): (_, Vec<u32>, _) = (self.length()?, self.array()?, self.array()?);
                if indices.len() != values.len() || indices.iter().any(|&index| index as usize >= size) {
                    return Err(Error(format!("a sparse vector of {size} values has an index outside it: mend it")));
                }
                records.push(Value::Vector(Vector { size, indices: Some(&indices), values: &values }));
            }
            _ => return Err(damaged()),
        }
        Ok(())
    }
}
