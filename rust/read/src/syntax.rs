//! What each format provides.

use std::ops::Range;

use firesteel_cells::fault::Fault;
use firesteel_cells::{Records, Result, Value};

use crate::keyed::Wanted;
use crate::lines::Pending;
use crate::{Header, Survey};

/// What the start of an input has shown.
pub struct Opened {
    pub header: Header,
    pub syntax: Box<dyn Syntax>,
    /// Lines that start before this are not rows.
    pub data_start: usize,
}

/// What one chunk must know of those before it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Carry {
    /// Lines of a summary below the rows that are still to come.
    pub summary_lines: u8,
    /// An array of JSON has begun and not ended.
    pub is_in_array: bool,
}

/// A chunk as text.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub name: &'a str,
    pub text: &'a str,
    pub carry: Carry,
    /// Whether little follows, and no letter or digit.
    pub is_last: bool,
}

pub trait Syntax: Send + Sync {
    /// The length of the whole records that start before `before`. `carry` becomes that of the next chunk.
    fn frame(&self, pending: Pending, before: usize, _carry: &mut Carry) -> Result<usize> {
        pending.lines_before(before)
    }

    /// What sets off the values whose encoding is guessed one by one.
    fn separator(&self) -> u8 {
        b'\n'
    }

    /// The field that holds a column, given its place in the header.
    fn field(&self, _name: &str, place: Option<usize>) -> Option<usize> {
        place
    }

    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()>;

    fn survey(&self, _input: Input, _survey: &mut Survey) -> Result<()> {
        Ok(())
    }
}

pub enum Pick {
    Field(usize),
    Constant(String),
    Missing,
}

/// Where each column of the records comes from.
pub struct Picks {
    pub list: Vec<Pick>,
    /// For formats whose records name their values.
    pub wanted: Option<Wanted>,
}

impl Picks {
    /// Makes a row. `push` pushes the value of one field.
    #[inline(always)]
    pub fn row(
        &self,
        out: &mut Records,
        fault: Option<&'static str>,
        line: Range<usize>,
        mut push: impl FnMut(usize, &mut Records),
    ) {
        for pick in &self.list {
            match pick {
                Pick::Field(field) => push(*field, out),
                Pick::Constant(text) => out.push(Value::Text(text)),
                Pick::Missing => out.push(Value::Missing),
            }
        }
        out.end_row(fault.map(Fault::Borrowed), line);
    }
}

/// A row without values.
pub fn faulty(out: &mut Records, fault: &'static str, line: Range<usize>) {
    out.end_row(Some(Fault::Borrowed(fault)), line);
}

/// Text that lies in the source, or a missing value if that is empty.
#[inline(always)]
pub fn push_filled(out: &mut Records, span: Range<usize>) {
    if span.start < span.end { out.push_span(span) } else { out.push(Value::Missing) }
}

pub fn width_fault(found: usize, wanted: usize) -> Option<&'static str> {
    use firesteel_cells::fault::{TOO_FEW, TOO_MANY};
    (found != wanted).then_some(if found < wanted { TOO_FEW } else { TOO_MANY })
}
