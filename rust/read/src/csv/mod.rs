//! Tables whose values a delimiter sets off.

mod dialect;
pub mod fields;

use firesteel_cells::numbers::{self, Mark};
use firesteel_cells::{Records, Result, Value, fault, java, names};
use memchr::{memchr, memchr2, memrchr2};

use self::dialect::{Dialect, begins_summary};
use self::fields::{Field, Fields};
use crate::lines::{self, Lines, Pending, Supply};
use crate::syntax::{Carry, Input, Opened, Picks, Syntax, push_filled};
use crate::{Column, Format, Header, Options};

const TOTAL_WORDS: [&str; 5] = ["total", "totals", "total:", "grand total", "sum"];

/// nfdump ends its CSV with a line `Summary`, the names of some totals, and the totals.
const SUMMARY_LINES: u8 = 3;

pub fn open(pending: Pending, options: &Options) -> Result<Option<Opened>> {
    let Some(mut dialect) = dialect::detect(pending, options)? else { return Ok(None) };
    let header = Header {
        notices: dialect.notice.take().into_iter().collect(),
        is_splittable: !dialect.has_line_breaks,
        ..Header::new(Format::Csv, Column::all(&dialect.header))
    };
    let keys = dialect.header.iter().map(|name| names::key(name)).collect();
    let data_start = dialect.data_start;
    let syntax = Box::new(Csv { dialect, keys, quote: options.quote, comment: options.comment });
    Ok(Some(Opened { header, syntax, data_start }))
}

struct Csv {
    dialect: Dialect,
    /// Of the header's names.
    keys: Vec<String>,
    quote: u8,
    comment: Option<u8>,
}

impl Syntax for Csv {
    /// Only a line with a quote can take in the following ones, so only those are cut here.
    fn frame(&self, pending: Pending, before: usize, carry: &mut Carry) -> Result<usize> {
        let mut length = pending.lines_before(before)?;
        let (mut lines, mut fields) = (Lines::new(pending.whole_lines()?), self.fields());
        while let Some(found) = lines.bytes.get(lines.following..length).and_then(|rest| memchr(self.quote, rest)) {
            let passed = &lines.bytes[lines.following..][..found];
            lines.following += memrchr2(b'\n', b'\r', passed).map_or(0, |at| at + 1);
            lines.advance();
            if self.is_comment(&lines) {
                continue;
            }
            fields.read(&mut lines, |count| self.fits(count));
            let is_due =
                pending.supply == Supply::Ended || pending.supply == Supply::Paused && self.rows_follow(&lines);
            length = if fields.ran_out && !is_due { lines.start } else { length.max(lines.following) };
        }
        let last = &pending.bytes[length.saturating_sub(1024)..length];
        for line in lines::spans(last) {
            let begun = if begins_summary(&last[line]) { SUMMARY_LINES } else { carry.summary_lines };
            carry.summary_lines = begun.saturating_sub(1);
        }
        Ok(length)
    }

    fn separator(&self) -> u8 {
        self.dialect.delimiter
    }

    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let (mut lines, mut fields) = (Lines::new(input.text.as_bytes()), self.fields());
        let (mut summary_lines, mut scratch) = (input.carry.summary_lines, String::new());
        let is_plain = self.dialect.mark == Mark::Point;
        while lines.advance() {
            if self.is_comment(&lines) {
                continue;
            }
            let fault = match fields.read(&mut lines, |count| self.fits(count)) {
                true => self.judge(&fields, &lines, input.is_last, &mut summary_lines),
                false => Some(fault::UNBALANCED),
            };
            picks.row(out, fault, lines.span(), |field, out| match fields.list.get(field) {
                Some(field) if is_plain && field.escape == 0 => push_filled(out, field.span()),
                Some(&field) => self.push_mended(input.text, field, &mut scratch, out),
                None => out.push(Value::Missing),
            });
        }
        Ok(())
    }
}

impl Csv {
    fn fields(&self) -> Fields {
        Fields::new(self.dialect.delimiter, self.quote)
    }

    fn fits(&self, count: usize) -> bool {
        (self.keys.len()..=self.dialect.most_fields).contains(&count)
    }

    fn is_comment(&self, lines: &Lines) -> bool {
        self.comment.is_some() && lines.line().first() == self.comment.as_ref()
    }

    /// Whether the next line is a row by itself, so that a stream need not wait for a stray quote to be closed.
    fn rows_follow(&self, lines: &Lines) -> bool {
        let (mut next, mut fields) = (lines.clone(), self.fields());
        next.advance() && fields.read(&mut next, |count| self.fits(count)) && self.fits(fields.list.len())
    }

    #[inline]
    fn judge(&self, fields: &Fields, lines: &Lines, is_last: bool, summary_lines: &mut u8) -> Option<&'static str> {
        let (bytes, list, width) = (lines.bytes, &fields.list[..], self.keys.len());
        let are_blank = |list: &[Field]| list.iter().all(|field| field.is_blank(bytes));
        let first = &bytes[list[0].span()];
        let is_numeric = first.first().is_some_and(u8::is_ascii_digit);
        let is_header = || {
            let is_name = |(&field, key): (&Field, &String)| {
                may_be(&bytes[field.span()], key) && names::key(&fields.text(bytes, field)) == *key
            };
            list.len() >= width && list.iter().zip(&self.keys).all(is_name)
        };
        let is_totals = || {
            let rest = &bytes[lines.following..];
            rest.len() < 4096
                && !rest.iter().any(u8::is_ascii_alphanumeric)
                && TOTAL_WORDS.contains(&&*names::fold(&fields.text(bytes, list[0])))
        };
        if are_blank(list) || list.len() == 1 && first == b"```" {
            Some(fault::BLANK)
        } else if is_header() {
            Some(fault::HEADER)
        } else if (*summary_lines > 0 || list.len() < width) && self.is_summary(lines.line(), list.len(), summary_lines)
        {
            Some(fault::SUMMARY)
        } else if is_last && !is_numeric && first.len() < 16 && is_totals() {
            Some(fault::TOTALS)
        } else if list.len() < width {
            Some(fault::TOO_FEW)
        } else {
            (list.len() > self.dialect.most_fields || !are_blank(&list[width..])).then_some(fault::TOO_MANY)
        }
    }

    fn is_summary(&self, line: &[u8], fields: usize, left: &mut u8) -> bool {
        if begins_summary(line) {
            *left = SUMMARY_LINES;
        }
        let is_within = *left > 0 && (*left != 2 || fields != self.keys.len() || line.starts_with(b"flows,"));
        *left = if is_within { *left - 1 } else { 0 };
        is_within
    }

    /// Without its escapes, and a number with a decimal point, so that it means the same away from its file.
    fn push_mended(&self, source: &str, field: Field, scratch: &mut String, out: &mut Records) {
        let (text, mark) = (&source[field.span()], self.dialect.mark);
        if field.escape != 0 {
            return out.push(Value::Text(&fields::unescaped(text, self.quote, field.escape)));
        }
        let Some(at) = memchr2(b',', b'.', text.as_bytes()).filter(|_| java::length(text) <= 64) else {
            return push_filled(out, field.span());
        };
        if numbers::quick(text.as_bytes(), b',').is_some() {
            scratch.clear();
            scratch.extend([&text[..at], ".", &text[at + 1..]]);
            return out.push(Value::Text(scratch));
        }
        match numbers::plain(&numbers::simplified(text), mark) {
            Some(plain) => out.push(Value::Text(&plain)),
            None => match numbers::parse(text, mark) {
                Some(number) => out.push(Value::Text(&java::number(number))),
                None => out.push_span(field.span()),
            },
        }
    }
}

/// False if the first characters already show that a value is not this name, which spares nearly every row the rest.
#[inline]
fn may_be(value: &[u8], key: &str) -> bool {
    match (value.first(), key.as_bytes().first()) {
        (Some(first), Some(wanted)) if first.is_ascii_alphanumeric() && wanted.is_ascii() => {
            first.eq_ignore_ascii_case(wanted)
        }
        _ => true,
    }
}
