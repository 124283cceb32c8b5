//! Formats whose records name their values: JSON, and lines of `key=value`. Each leaf of a record is a column.

mod columns;
pub mod json;
pub mod key_value;
mod paths;
mod rows;
mod tape;

use std::ops::Range;

use firesteel_cells::{Error, Records, Result, limits, names};

use self::columns::Shapes;
use self::json::Framing;
use self::paths::{Paths, ROOT};
use self::rows::RowMaker;
pub use self::rows::{Objects, Wanted};
use self::tape::{Node, Sort, Token};
use crate::encoding::decode_all;
use crate::lines::{Pending, Supply};
use crate::syntax::{Carry, Input, Opened, Picks, Syntax};
use crate::{Column, Format, Header, Kind, Options, Survey, header};

/// The records that give the order of the columns.
const SAMPLE_LINES: usize = 300;
const SAMPLE_BYTES: usize = 1 << 20;

/// The values that one chunk may make. Only a long line of many small records comes near it.
const MOST_VALUES: usize = 1 << 25;

pub enum Found<'a> {
    /// `is_strict` unless its text must be mended to be standard JSON on one line.
    Record {
        tokens: &'a [Token],
        is_strict: bool,
    },
    Fault(&'static str),
}

/// Takes a record and where it is written.
pub trait Visit: FnMut(Found, Range<usize>) -> Result<()> {}

impl<F: FnMut(Found, Range<usize>) -> Result<()>> Visit for F {}

enum Keyed {
    Json(Framing),
    /// With what sets off the pairs.
    KeyValue(u8),
}

pub fn open(format: Format, pending: Pending, options: &Options) -> Result<Option<Opened>> {
    let name = pending.name;
    let Some((syntax, head)) = Keyed::of(format, pending)? else { return Ok(None) };
    let (mut first, mut shapes) = (Survey::default(), Shapes::default());
    syntax.note(name, &head, &mut first, |record| shapes.add(record))?;
    let is_live = pending.supply == Supply::Paused && options.survey.is_none();
    let mut survey = options.survey.clone().unwrap_or_default();
    survey.merge(name, &first)?;
    if options.survey.is_none() && !is_live {
        // Whatever else is at hand shows more of the keys.
        let length = syntax.frame(pending, usize::MAX, &mut Carry::default())?;
        syntax.note(name, &decode_all(pending.bytes[..length].into(), b'\n'), &mut survey, |_| {})?;
    }
    let is_surveying = options.survey.as_ref().is_some_and(|survey| *survey == Survey::default());
    match (survey.has_records, survey.has_faults, format) {
        (true, ..) => {}
        (_, false, _) if pending.supply == Supply::Ended || is_live => return Ok(None),
        _ if is_surveying || is_live => {}
        (_, false, _) => return Err(header::empty(name)),
        (.., Format::Json) => {
            return Err(Error(format!(
                "{name} is not JSON Lines: put one object on each line, or set data_source.format"
            )));
        }
        _ => return Err(Error(format!("{name} has no lines of key=value pairs: check data_source.format"))),
    }
    // The columns of an array are in the order of their names, which checkpoints rely on.
    let is_array = matches!(syntax, Keyed::Json(Framing::Brackets)) && head.trim_start().starts_with('[');
    let mut header = Header::new(format, columns::leaves(&survey, &if is_array { Survey::default() } else { first }));
    header.is_splittable = !matches!(syntax, Keyed::Json(Framing::Brackets));
    if format == Format::Json {
        header.top_level = columns::top_level(&survey, &header.columns);
        columns::declare_features(&mut header.columns, &shapes, options);
    }
    add_expected(name, &mut header, options, is_live);
    Ok(Some(Opened { header, syntax: Box::new(syntax), data_start: 0 }))
}

/// A key that no record has is missing in each of them, as one that only some have is in the others. A stream has not
/// shown its keys yet, so there this holds for all of the model's.
fn add_expected(name: &str, header: &mut Header, options: &Options, is_live: bool) {
    let index = names::Index::new(&header.names(), name);
    let expected = if is_live { &options.expected.columns } else { &options.expected.optional };
    let absent: Vec<_> = expected.iter().filter(|name| index.find(name).is_none()).collect();
    let column = |name: &&String| Column { kind: Kind::Unknown, optional: true, absent: true, ..Column::new(*name) };
    header.columns.extend(absent.iter().map(column));
    if !absent.is_empty() && options.survey.is_some() {
        header.notices.push(format!("No record of {name} has {}; such values count as missing.", names::some(&absent)));
    }
}

impl Keyed {
    /// With the first records. Nothing if more of them are on their way.
    fn of(format: Format, pending: Pending) -> Result<Option<(Self, String)>> {
        let text = |head: &[u8]| decode_all(head.into(), b'\n');
        let lines = || pending.head(SAMPLE_LINES, SAMPLE_BYTES).map(|head| head.map(text));
        Ok(match (format, json::framing(pending)) {
            (Format::KeyValue, _) => lines()?.map(|head| (Self::KeyValue(key_value::separator(&head)), head)),
            (_, Some(Framing::Lines)) => lines()?.map(|head| (Self::Json(Framing::Lines), head)),
            (_, Some(Framing::Brackets)) if !pending.is_flowing() || pending.bytes.len() > SAMPLE_BYTES => {
                let length = json::frame(pending, SAMPLE_BYTES / 4, &mut false)?;
                let is_telling = pending.bytes[..length].contains(&b'{') || !pending.may_grow();
                is_telling.then(|| (Self::Json(Framing::Brackets), text(&pending.bytes[..length])))
            }
            _ => None,
        })
    }

    fn each(&self, text: &str, visit: &mut impl Visit) -> Result<()> {
        match *self {
            Self::Json(framing) => json::each(text, framing, visit),
            Self::KeyValue(separator) => key_value::each(text, separator, visit),
        }
    }

    fn note(&self, name: &str, source: &str, survey: &mut Survey, mut also: impl FnMut(Node)) -> Result<()> {
        let mut paths = Paths::new(None);
        self.each(source, &mut |found: Found, _| match found {
            Found::Record { tokens, .. } => {
                survey.has_records = true;
                note_members(name, Node { source, tokens }, ROOT, &mut paths, survey)?;
                also(Node { source, tokens });
                Ok(())
            }
            Found::Fault(json::TOO_DEEP) => {
                let limit = limits::DEPTH;
                Err(Error(format!("{name} nests more than {limit} levels deep, which is the limit. Flatten it first")))
            }
            Found::Fault(_) => {
                survey.has_faults = true;
                Ok(())
            }
        })?;
        survey.check(name)
    }
}

/// The meaning of a path is its place in the survey.
fn note_members(
    name: &str,
    object: Node,
    parent: usize,
    paths: &mut Paths<Option<usize>>,
    survey: &mut Survey,
) -> Result<()> {
    let mut before = None;
    for member in object.children() {
        let key = member.key();
        let place = paths.find(parent, before, &key, |above| survey.place(name, *above, &key).map(Some))?;
        if let Some(known) = *paths.meaning(place) {
            survey.keys[known].kind.widen(&member.kind());
        }
        if member.sort() == Sort::Object {
            note_members(name, member, place, paths, survey)?;
        }
        before = Some(place);
    }
    Ok(())
}

impl Syntax for Keyed {
    fn frame(&self, pending: Pending, before: usize, carry: &mut Carry) -> Result<usize> {
        match self {
            Self::Json(Framing::Brackets) => json::frame(pending, before, &mut carry.is_in_array),
            _ => pending.lines_before(before),
        }
    }

    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let mut maker = RowMaker::new(picks.wanted.as_ref().expect("these formats select by key"), &picks.list);
        self.each(input.text, &mut |found: Found, line| {
            if out.len() * out.width() > MOST_VALUES {
                return Err(Error(format!("{} has too many records on one line. Put one on each", input.name)));
            }
            maker.add(input.text, found, line, out)
        })
    }

    fn survey(&self, input: Input, survey: &mut Survey) -> Result<()> {
        self.note(input.name, input.text, survey, |_| {})
    }
}
