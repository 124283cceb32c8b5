//! Cuts a line of CSV into fields, in place.

use std::borrow::Cow;
use std::ops::Range;

use firesteel_cells::limits;
use memchr::memchr;

use crate::encoding::decode;
use crate::lines::{Lines, trimmed};

/// Lines with more fields count as having this many, which is past the limit.
const MOST_FIELDS: usize = limits::COLUMNS + 1;

/// Lines with a quote that one row may span; each costs a new cut of the row.
const MOST_QUOTED_LINES: usize = 1000;

const LANES: usize = 16;

/// A value without its quotes, or without its padding.
#[derive(Clone, Copy, Default)]
pub struct Field {
    from: u32,
    until: u32,
    /// What must be taken out before a quote inside it: a quote, a backslash, or 0 if there is nothing.
    pub escape: u8,
}

impl Field {
    #[inline(always)]
    fn new(span: Range<usize>, escape: u8) -> Self {
        Self { from: span.start as u32, until: span.end as u32, escape }
    }

    #[inline(always)]
    pub fn span(self) -> Range<usize> {
        self.from as usize..self.until as usize
    }

    pub fn is_blank(self, bytes: &[u8]) -> bool {
        bytes[self.span()].iter().all(|&byte| byte <= b' ')
    }
}

#[derive(PartialEq)]
enum Cut {
    Whole,
    /// A quote is not closed.
    Open,
    Broken,
}

pub struct Fields {
    delimiter: u8,
    quote: u8,
    pub list: Vec<Field>,
    /// Whether the last row had a quote that lines past those at hand may close.
    pub ran_out: bool,
}

impl Fields {
    pub fn new(delimiter: u8, quote: u8) -> Self {
        Self { delimiter, quote, list: Vec::new(), ran_out: false }
    }

    /// Cuts the current line, and takes in the following ones where a quoted value holds line breaks. Quotes inside a
    /// value may be doubled, or follow a backslash as Spark writes them. `fits` says whether a number of fields is right.
    ///
    /// False if the quotes make no sense; the line then stands alone, with the fields before that place.
    #[inline]
    pub fn read(&mut self, lines: &mut Lines, fits: impl Fn(usize) -> bool) -> bool {
        self.ran_out = false;
        self.cut_unquoted(lines.bytes, lines.span())
            || self.reads(lines, self.quote, &fits)
            || self.reads(lines, b'\\', &fits)
            || self.cut(lines, self.quote) == Cut::Whole
    }

    pub fn text<'a>(&self, bytes: &'a [u8], field: Field) -> Cow<'a, str> {
        let written = decode(&bytes[field.span()]);
        if field.escape == 0 { written } else { unescaped(&written, self.quote, field.escape).into() }
    }

    /// The common case, a vector of bytes at a time. False for a line with a quote.
    #[inline]
    fn cut_unquoted(&mut self, bytes: &[u8], line: Range<usize>) -> bool {
        if self.delimiter == b' ' || line.len() >= 1 << 20 {
            return false;
        }
        self.list.clear();
        let (mut from, mut blanks) = (line.start, 0);
        for at in line.clone().step_by(LANES) {
            let block = bytes[at..].first_chunk().copied().unwrap_or_else(|| {
                let mut padded = [0; LANES];
                padded[..bytes.len() - at].copy_from_slice(&bytes[at..]);
                padded
            });
            let within = u32::MAX >> (32 - (line.end - at).min(LANES));
            let [mut delimiters, quotes, low] = masks(block, self.delimiter, self.quote).map(|mask| mask & within);
            if quotes != 0 {
                return false;
            }
            blanks |= low & !delimiters;
            while delimiters != 0 {
                let until = at + delimiters.trailing_zeros() as usize;
                self.list.push(Field::new(from..until, 0));
                from = until + 1;
                delimiters &= delimiters - 1;
            }
        }
        self.list.push(Field::new(from..line.end, 0));
        self.list.truncate(MOST_FIELDS);
        if blanks != 0 {
            self.list.iter_mut().for_each(|field| *field = Field::new(trimmed(bytes, field.span()), 0));
        }
        true
    }

    fn reads(&mut self, lines: &mut Lines, escape: u8, fits: &impl Fn(usize) -> bool) -> bool {
        let end = lines.end;
        let (mut state, mut tries) = (self.cut(lines, escape), 0);
        while state == Cut::Open && tries < MOST_QUOTED_LINES {
            let reached = lines.end;
            if !lines.extend() {
                self.ran_out |= lines.span().len() <= limits::LINE_BYTES;
                break;
            }
            // Only a line with a quote can close the value.
            if memchr(self.quote, &lines.bytes[reached..lines.end]).is_some() {
                (state, tries) = (self.cut(lines, escape), tries + 1);
            }
        }
        let is_fitted = state == Cut::Whole && fits(self.list.len());
        if !is_fitted {
            lines.end_at(end);
        }
        is_fitted
    }

    fn cut(&mut self, lines: &Lines, escape: u8) -> Cut {
        let (bytes, delimiter) = (&lines.bytes[..lines.end], self.delimiter);
        self.list.clear();
        let mut at = lines.start;
        while at <= bytes.len() {
            while bytes.get(at) == Some(&b' ') && (delimiter != b' ' || at == lines.start || bytes[at - 1] == b' ') {
                at += 1;
            }
            let from = at;
            let field = if bytes.get(at) == Some(&self.quote) {
                let Some((until, is_escaped)) = self.closing_quote(bytes, at + 1, escape) else { return Cut::Open };
                at = until + 1;
                while bytes.get(at) == Some(&b' ') && delimiter != b' ' {
                    at += 1;
                }
                if bytes.get(at).is_some_and(|&byte| byte != delimiter) {
                    return Cut::Broken;
                }
                Field::new(from + 1..until, if is_escaped { escape } else { 0 })
            } else {
                while bytes.get(at).is_some_and(|&byte| byte != delimiter) {
                    at += 1;
                }
                Field::new(trimmed(bytes, from..at), 0)
            };
            if self.list.len() < MOST_FIELDS {
                self.list.push(field);
            }
            at += 1;
        }
        Cut::Whole
    }

    /// With whether an escape comes before it.
    #[inline]
    fn closing_quote(&self, bytes: &[u8], mut at: usize, escape: u8) -> Option<(usize, bool)> {
        let mut is_escaped = false;
        loop {
            let byte = *bytes.get(at)?;
            if byte == escape && bytes.get(at + 1).is_some_and(|&next| next == self.quote || next == escape) {
                (at, is_escaped) = (at + 2, true);
            } else if byte == self.quote {
                return Some((at, is_escaped));
            } else {
                at += 1;
            }
        }
    }
}

/// Without each `escape` that comes before a quote or before another one.
pub fn unescaped(written: &str, quote: u8, escape: u8) -> String {
    let (mut text, mut characters) = (String::with_capacity(written.len()), written.chars().peekable());
    while let Some(c) = characters.next() {
        let is_escape = |next: &char| c == char::from(escape) && (*next == char::from(quote) || *next == c);
        text.push(characters.next_if(is_escape).unwrap_or(c));
    }
    text
}

/// A bit for each byte that is the delimiter, that is the quote, and that is a space or below.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn masks(block: [u8; LANES], delimiter: u8, quote: u8) -> [u32; 3] {
    use std::arch::x86_64::*;
    // SAFETY: every x86-64 processor has SSE2, and the unaligned load reads the 16 bytes of `block`.
    unsafe {
        let bytes = _mm_loadu_si128(block.as_ptr().cast());
        let equal = |other| _mm_movemask_epi8(_mm_cmpeq_epi8(bytes, other)) as u32;
        let all = |byte: u8| _mm_set1_epi8(byte as i8);
        [equal(all(delimiter)), equal(all(quote)), equal(_mm_min_epu8(bytes, all(b' ')))]
    }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn masks(block: [u8; LANES], delimiter: u8, quote: u8) -> [u32; 3] {
    let mask = |is: &dyn Fn(u8) -> bool| block.iter().rev().fold(0, |mask, &byte| mask << 1 | u32::from(is(byte)));
    [mask(&|byte| byte == delimiter), mask(&|byte| byte == quote), mask(&|byte| byte <= b' ')]
}
