//! Lines, which may end in LF, CRLF or CR.

use std::borrow::Cow;
use std::ops::Range;

use firesteel_cells::limits::LINE_BYTES;
use firesteel_cells::{Error, Result, java};
use memchr::{memchr2, memrchr2};

use crate::encoding::decode;

/// What follows the bytes at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Supply {
    /// More, without a wait.
    Flowing,
    /// Perhaps more, but answers are due now.
    Paused,
    Ended,
}

/// A cursor. The current line is `bytes[start..end]`.
#[derive(Clone)]
pub struct Lines<'a> {
    pub bytes: &'a [u8],
    pub start: usize,
    pub end: usize,
    /// Where the next line starts.
    pub following: usize,
}

impl<'a> Lines<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, start: 0, end: 0, following: 0 }
    }

    #[inline]
    pub fn advance(&mut self) -> bool {
        self.start = self.following;
        self.scan()
    }

    /// Adds the next line, and the line end before it, to the current one.
    pub fn extend(&mut self) -> bool {
        self.end - self.start <= LINE_BYTES && self.scan()
    }

    /// Takes back every `extend`, given the end that the line had.
    #[inline]
    pub fn end_at(&mut self, end: usize) {
        self.end = end;
        self.following = self.bytes.len().min(end + if self.bytes[end..].starts_with(b"\r\n") { 2 } else { 1 });
    }

    #[inline]
    pub fn span(&self) -> Range<usize> {
        self.start..self.end
    }

    #[inline]
    pub fn line(&self) -> &'a [u8] {
        &self.bytes[self.span()]
    }

    #[inline]
    fn scan(&mut self) -> bool {
        let rest = &self.bytes[self.following..];
        if !rest.is_empty() {
            self.end_at(self.following + memchr2(b'\n', b'\r', rest).unwrap_or(rest.len()));
        }
        !rest.is_empty()
    }
}

pub fn spans(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> + Clone {
    let mut lines = Lines::new(bytes);
    std::iter::from_fn(move || lines.advance().then(|| lines.span()))
}

/// Without the spaces and control characters at its ends.
#[inline]
pub fn trimmed(bytes: &[u8], mut span: Range<usize>) -> Range<usize> {
    while span.start < span.end && bytes[span.start] <= b' ' {
        span.start += 1;
    }
    while span.start < span.end && bytes[span.end - 1] <= b' ' {
        span.end -= 1;
    }
    span
}

/// Where `part`, which is a slice of `text`, lies in it.
#[inline]
pub fn span_of(text: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr() - text.as_ptr().addr();
    start..start + part.len()
}

pub fn too_long(name: &str) -> Error {
    Error(format!(
        "{name} has a line of more than {} MiB, which is the limit. Check that it is text with one row on each line",
        LINE_BYTES >> 20
    ))
}

/// Bytes of an input that have come and are not yet taken. The first of them begins a line.
#[derive(Clone, Copy)]
pub struct Pending<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
    pub supply: Supply,
}

impl<'a> Pending<'a> {
    /// All but a line that has not ended yet.
    pub fn whole_lines(self) -> Result<&'a [u8]> {
        // One byte past a CR tells it from CRLF.
        let known = self.bytes.strip_suffix(b"\r").filter(|_| self.supply == Supply::Flowing).unwrap_or(self.bytes);
        let whole = memrchr2(b'\n', b'\r', known).map_or(0, |at| at + 1);
        if known.len() - whole > LINE_BYTES {
            return Err(too_long(self.name));
        }
        Ok(if self.supply == Supply::Ended { self.bytes } else { &self.bytes[..whole] })
    }

    /// The length of the whole lines that start before `before`.
    pub fn lines_before(self, before: usize) -> Result<usize> {
        let whole = self.whole_lines()?;
        let Some(last) = before.min(whole.len()).checked_sub(1) else { return Ok(0) };
        let mut lines = Lines::new(whole);
        lines.following = memrchr2(b'\n', b'\r', &whole[..last]).map_or(0, |at| at + 1);
        lines.advance();
        if lines.span().len() > LINE_BYTES { Err(too_long(self.name)) } else { Ok(lines.following) }
    }

    /// The first `most` lines, or past `size` bytes just a few. Nothing if more of them are on their way.
    pub fn head(self, most: usize, size: usize) -> Result<Option<&'a [u8]>> {
        let mut lines = Lines::new(self.whole_lines()?);
        let mut taken = 0;
        while taken < most && (taken < 20 || lines.end < size) && lines.end <= LINE_BYTES {
            if !lines.advance() {
                return Ok(Some(&lines.bytes[..lines.end]).filter(|_| !self.is_flowing()));
            }
            if lines.span().len() > LINE_BYTES {
                return Err(too_long(self.name));
            }
            taken += 1;
        }
        Ok(Some(&lines.bytes[..lines.end]))
    }

    /// The whole lines that are not blank, trimmed, each with its start.
    pub fn texts(self) -> Result<impl Iterator<Item = (usize, Cow<'a, str>)>> {
        let whole = self.whole_lines()?;
        let text = move |span: Range<usize>| (span.start, decode(&whole[trimmed(whole, span)]));
        Ok(spans(whole).map(text).filter(|(_, text)| !java::trim(text).is_empty()))
    }

    /// Whether it is worth waiting for more to judge the input by.
    pub fn is_flowing(self) -> bool {
        self.supply == Supply::Flowing && self.bytes.len() <= 2 * LINE_BYTES
    }

    /// Whether a header that is not whole yet may still become so.
    pub fn may_grow(self) -> bool {
        self.supply != Supply::Ended && self.bytes.len() <= 2 * LINE_BYTES
    }
}
