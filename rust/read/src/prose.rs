//! Text without columns.

use firesteel_cells::{Records, Result, limits};

use crate::lines::{self, Pending, Supply};
use crate::syntax::{Carry, Input, Opened, Picks, Syntax};
use crate::{Column, Format, Header};

pub fn open(format: Format, pending: Pending) -> Option<Opened> {
    let header = Header { is_splittable: format == Format::Lines, ..Header::new(format, vec![Column::new("text")]) };
    let syntax: Box<dyn Syntax> = if format == Format::Lines { Box::new(EachLine) } else { Box::new(Whole) };
    // The encoding is judged by this much.
    (!pending.is_flowing() || pending.bytes.len() >= 1 << 16).then_some(Opened { header, syntax, data_start: 0 })
}

/// A blank line is an empty text, so that texts and lines count alike.
struct EachLine;

impl Syntax for EachLine {
    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        for line in lines::spans(input.text.as_bytes()) {
            picks.row(out, None, line.clone(), |_, out| out.push_span(line.clone()));
        }
        Ok(())
    }
}

struct Whole;

impl Syntax for Whole {
    fn frame(&self, pending: Pending, _: usize, _: &mut Carry) -> Result<usize> {
        if pending.bytes.len() > limits::LINE_BYTES {
            return Err(lines::too_long(pending.name));
        }
        Ok(if pending.supply == Supply::Ended { pending.bytes.len() } else { 0 })
    }

    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let end = lines::spans(input.text.as_bytes()).last().map_or(0, |line| line.end);
        picks.row(out, None, 0..end, |_, out| out.push_span(0..end));
        Ok(())
    }
}
