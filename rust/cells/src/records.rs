//! A batch of rows, as every reader gives them.

use std::borrow::Cow;
use std::ops::Range;

use crate::fault::{self, Fault};
use crate::{Value, Vector, names, numbers};

/// From and until, in one of the stores of [`Records`].
#[derive(Clone, Copy, Debug)]
struct Span(u32, u32);

impl Span {
    #[inline]
    fn of(range: Range<usize>) -> Self {
        let place = |at: usize| u32::try_from(at).expect("a batch of records has under 2^32 bytes");
        Self(place(range.start), place(range.end))
    }

    #[inline]
    fn range(self) -> Range<usize> {
        self.0 as usize..self.1 as usize
    }
}

#[derive(Clone, Copy, Debug)]
enum Field {
    Missing,
    Source(Span),
    Made(Span),
    Whole(i64),
    Real(f64),
    Single(f32),
    Truth(bool),
    List(Span),
    Vector(u32),
}

#[derive(Clone, Debug)]
struct StoredVector {
    size: usize,
    indices: Option<Span>,
    values: Span,
}

#[derive(Clone, Debug)]
struct Row {
    fault: Option<Fault>,
    line: Field,
}

/// Rows of `width` values each. A row with a fault must not be trained on or scored, but keeps what values it has.
///
/// To make them, push a row's values and end it, row after row. Text that stands in the input as it is needs no copy:
/// push its span, and give the input to [`Self::set_source`] at the end.
#[derive(Clone, Debug, Default)]
pub struct Records {
    width: usize,
    rows: Vec<Row>,
    /// `[rows, width]`, and then those of the row that is being made.
    fields: Vec<Field>,
    source: String,
    made: String,
    items: Vec<Field>,
    vectors: Vec<StoredVector>,
    indices: Vec<u32>,
    numbers: Vec<f64>,
    /// `[rows, added_width]`.
    added: Vec<f32>,
    added_width: usize,
}

/// The items of a list.
#[derive(Clone, Copy)]
pub struct List<'a> {
    records: &'a Records,
    span: Span,
}

impl Records {
    /// The first of the columns that were computed from the rows. They count neither in the width nor among the values.
    pub const ADDED: usize = 1 << 24;

    pub fn new(width: usize) -> Self {
        Self { width, ..Self::default() }
    }

    pub fn with_capacity(width: usize, rows: usize) -> Self {
        Self { rows: Vec::with_capacity(rows), fields: Vec::with_capacity(rows * width), ..Self::new(width) }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    #[inline(always)]
    pub fn value(&self, row: usize, column: usize) -> Value<'_> {
        if column >= Self::ADDED {
            return Value::Single(self.added[row * self.added_width + column - Self::ADDED]);
        }
        self.of(self.fields[row * self.width..][..self.width][column])
    }

    #[inline]
    pub fn values(&self, row: usize) -> impl ExactSizeIterator<Item = Value<'_>> + Clone {
        self.fields[row * self.width..][..self.width].iter().map(|&field| self.of(field))
    }

    /// For each of `places`, the number that any rules without missing numbers would make of it, or NaN where that takes
    /// more than a glance. Most cells of most files are a few digits.
    #[inline(always)]
    pub(crate) fn plain_numbers(&self, row: usize, places: &[usize]) -> impl Iterator<Item = f32> {
        let (fields, bytes) = (&self.fields[row * self.width..][..self.width], self.source.as_bytes());
        let added = &self.added[row * self.added_width..][..self.added_width];
        let number = move |place: usize| match fields.get(place) {
            Some(&Field::Source(Span(from, until))) if (1..=8).contains(&(until - from)) => {
                let word = u64::from_le_bytes(*bytes.get(from as usize..)?.first_chunk()?);
                Some(numbers::whole_of_word(word, (until - from) as usize).filter(|&whole| whole <= 1 << 24)? as f32)
            }
            Some(_) => None,
            None => Some(added[place - Self::ADDED] + 0.0).filter(|number| number.abs() <= (1 << 24) as f32),
        };
        places.iter().map(move |&place| number(place).unwrap_or(f32::NAN))
    }

    /// Why the row cannot be used.
    #[inline]
    pub fn fault(&self, row: usize) -> Option<&str> {
        self.rows[row].fault.as_deref()
    }

    /// The whole record as it was written, if it was text.
    pub fn line(&self, row: usize) -> Option<&str> {
        if let Value::Text(line) = self.of(self.rows[row].line) { Some(line) } else { None }
    }

    /// The row's line, if that is just its values with one `separator` after each but the last, and the first byte of
    /// each value is `allowed`.
    #[inline]
    pub fn joined(&self, row: usize, separator: u8, allowed: impl Fn(u8) -> bool) -> Option<&[u8]> {
        let Field::Source(Span(start, end)) = self.rows[row].line else { return None };
        let (bytes, mut next) = (self.source.as_bytes(), start);
        for field in &self.fields[row * self.width..][..self.width] {
            let until = match *field {
                Field::Missing => next,
                Field::Source(Span(from, until)) if from == next && from < until && allowed(bytes[from as usize]) => {
                    until
                }
                _ => return None,
            };
            if until != end && bytes.get(until as usize) != Some(&separator) {
                return None;
            }
            next = until + 1;
        }
        (next == end + 1).then(|| &bytes[start as usize..end as usize])
    }

    /// The row as the user would recognise it.
    pub fn excerpt(&self, row: usize) -> String {
        let joined = || self.values(row).map(|value| value.text().unwrap_or_default()).collect::<Vec<_>>().join(",");
        names::cut(&self.line(row).map_or_else(|| joined().into(), Cow::from), fault::EXCERPT).into()
    }

    /// Copies the value.
    #[inline]
    pub fn push(&mut self, value: Value) {
        let field = self.stored(value);
        self.fields.push(field);
    }

    /// Text that lies in these bytes of the source.
    #[inline]
    pub fn push_span(&mut self, span: Range<usize>) {
        self.fields.push(Field::Source(Span::of(span)));
    }

    /// What is pushed from here until [`Self::end_list`] gets the result becomes one list.
    pub fn begin_list(&self) -> usize {
        self.fields.len()
    }

    pub fn end_list(&mut self, begun: usize) {
        let start = self.items.len();
        self.items.extend(self.fields.drain(begun..));
        self.fields.push(Field::List(Span::of(start..self.items.len())));
    }

    /// Makes the last value that was pushed this `column` of the row, for values that come in any order. The columns
    /// before it that have none yet are missing.
    #[inline]
    pub fn move_last_to(&mut self, column: usize) {
        let (field, at) = (self.fields.pop().expect("a value was pushed"), self.len() * self.width + column);
        if self.fields.len() <= at {
            self.fields.resize(at + 1, Field::Missing);
        }
        self.fields[at] = field;
    }

    /// Takes back what was pushed since the last row ended.
    pub fn restart_row(&mut self) {
        self.fields.truncate(self.len() * self.width);
    }

    /// Columns that got no value are missing, and values past the width are dropped. `line` is a span of the source.
    #[inline]
    pub fn end_row(&mut self, fault: Option<Fault>, line: Range<usize>) {
        self.ended(fault, Field::Source(Span::of(line)));
    }

    /// As [`Self::end_row`], for a row whose line is not in the source, or that has none.
    pub fn end_row_with(&mut self, fault: Option<Fault>, line: Option<&str>) {
        let line = self.stored(line.map_or(Value::Missing, Value::Text));
        self.ended(fault, line);
    }

    /// What the spans refer to. Each must begin and end between its characters.
    pub fn set_source(&mut self, source: String) {
        self.source = source;
    }

    /// `values` is `[rows, width]`. No row may be added or dropped after this.
    pub fn set_added(&mut self, width: usize, values: Vec<f32>) {
        (self.added_width, self.added) = (width, values);
    }

    pub fn added(&self) -> &[f32] {
        &self.added
    }

    /// Marks a row, unless it has a fault already.
    pub fn set_fault(&mut self, row: usize, fault: Fault) {
        self.rows[row].fault.get_or_insert(fault);
    }

    /// Drops the lines that hold no data.
    pub fn drop_harmless(&mut self) {
        let mut kept = 0;
        for row in 0..self.len() {
            if !self.fault(row).is_some_and(fault::is_harmless) {
                if kept < row {
                    self.rows.swap(kept, row);
                    self.fields.copy_within(row * self.width..(row + 1) * self.width, kept * self.width);
                }
                kept += 1;
            }
        }
        self.rows.truncate(kept);
        self.restart_row();
    }

    #[inline]
    fn ended(&mut self, fault: Option<Fault>, line: Field) {
        self.rows.push(Row { fault, line });
        self.fields.resize(self.len() * self.width, Field::Missing);
    }

    #[inline]
    fn stored(&mut self, value: Value) -> Field {
        fn appended<T: Copy>(store: &mut Vec<T>, more: &[T]) -> Span {
            store.extend_from_slice(more);
            Span::of(store.len() - more.len()..store.len())
        }
        match value {
            Value::Missing => Field::Missing,
            Value::Text(text) => {
                self.made.push_str(text);
                Field::Made(Span::of(self.made.len() - text.len()..self.made.len()))
            }
            Value::Whole(whole) => Field::Whole(whole),
            Value::Real(real) => Field::Real(real),
            Value::Single(single) => Field::Single(single),
            Value::Truth(truth) => Field::Truth(truth),
            Value::List(list) => {
                let items: Vec<_> = list.iter().map(|item| self.stored(item)).collect();
                Field::List(appended(&mut self.items, &items))
            }
            Value::Vector(Vector { size, indices, values }) => {
                let indices = indices.map(|indices| appended(&mut self.indices, indices));
                self.vectors.push(StoredVector { size, indices, values: appended(&mut self.numbers, values) });
                Field::Vector(self.vectors.len() as u32 - 1)
            }
        }
    }

    #[inline(always)]
    fn of(&self, field: Field) -> Value<'_> {
        match field {
            Field::Missing => Value::Missing,
            Field::Source(span) => Value::Text(&self.source[span.range()]),
            Field::Made(span) => Value::Text(&self.made[span.range()]),
            Field::Whole(whole) => Value::Whole(whole),
            Field::Real(real) => Value::Real(real),
            Field::Single(single) => Value::Single(single),
            Field::Truth(truth) => Value::Truth(truth),
            Field::List(span) => Value::List(List { records: self, span }),
            Field::Vector(number) => {
                let StoredVector { size, indices, values } = self.vectors[number as usize];
                let indices = indices.map(|span| &self.indices[span.range()]);
                Value::Vector(Vector { size, indices, values: &self.numbers[values.range()] })
            }
        }
    }
}

impl<'a> List<'a> {
    pub fn len(self) -> usize {
        self.span.range().len()
    }

    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    pub fn iter(self) -> impl ExactSizeIterator<Item = Value<'a>> + Clone {
        self.records.items[self.span.range()].iter().map(move |&field| self.records.of(field))
    }
}

impl PartialEq for List<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl std::fmt::Debug for List<'_> {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.debug_list().entries(self.iter()).finish()
    }
}
