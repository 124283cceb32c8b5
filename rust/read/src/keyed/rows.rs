//! Makes rows of records whose values come by name, in any order.

use std::collections::HashMap;
use std::ops::Range;

use firesteel_cells::fault::Fault;
use firesteel_cells::{Records, Result, Value, names};

use super::paths::{Paths, ROOT};
use super::tape::{Node, Sort};
use super::{Found, json};
use crate::encoding::decode;
use crate::survey::LONGEST_PATH;
use crate::syntax::Pick;
use crate::{Column, Kind};

/// The columns that the records are to have.
pub struct Wanted {
    kinds: Vec<Kind>,
    /// By name. A known column that is not wanted has none, and so is not taken for another of a like spelling.
    places: HashMap<String, Vec<usize>>,
    names: Vec<String>,
    index: names::Index,
}

impl Wanted {
    pub fn new(columns: &[Column], known: &[Column]) -> Self {
        let mut places: HashMap<_, _> = known.iter().map(|column| (column.name.clone(), Vec::new())).collect();
        let index = names::Index::new(&known.iter().map(|column| &column.name).collect::<Vec<_>>(), "");
        for (place, column) in columns.iter().enumerate() {
            // An object can be wanted too, and is no leaf.
            let closest = index.find(&column.name).filter(|_| column.path.is_empty()).map(|at| &known[at].name);
            places.entry(closest.unwrap_or(&column.name).clone()).or_default().push(place);
        }
        let mut names: Vec<_> = places.keys().cloned().collect();
        names.sort();
        let (kinds, index) =
            (columns.iter().map(|column| column.kind.clone()).collect(), names::Index::new(&names, ""));
        Self { kinds, places, names, index }
    }

    fn meaning(&self, path: String) -> Meaning<'_> {
        let exact = self.places.get(&path);
        let columns = exact.or_else(|| Some(&self.places[&self.names[self.index.find(&path)?]]));
        Meaning { path: Some(path), columns: columns.map_or(&[], Vec::as_slice), is_exact: exact.is_some() }
    }
}

#[derive(Default)]
struct Meaning<'a> {
    /// The root has none.
    path: Option<String>,
    columns: &'a [usize],
    is_exact: bool,
}

pub struct RowMaker<'a> {
    wanted: &'a Wanted,
    picks: &'a [Pick],
    paths: Paths<Meaning<'a>>,
    /// For each column, the last row, counted from 1, in which it had a key of its own spelling.
    exact_in: Vec<usize>,
    constants: Vec<usize>,
}

impl<'a> RowMaker<'a> {
    pub fn new(wanted: &'a Wanted, picks: &'a [Pick]) -> Self {
        let constants = (0..picks.len()).filter(|&column| matches!(picks[column], Pick::Constant(_))).collect();
        Self { wanted, picks, paths: Paths::new(Meaning::default()), exact_in: vec![0; wanted.kinds.len()], constants }
    }

    pub fn add(&mut self, source: &str, found: Found, line: Range<usize>, out: &mut Records) -> Result<()> {
        match found {
            Found::Fault(fault) => out.end_row(Some(Fault::Borrowed(fault)), line),
            Found::Record { tokens, is_strict } => {
                self.fill(Node { source, tokens }, ROOT, out)?;
                for &column in &self.constants {
                    if let Pick::Constant(text) = &self.picks[column] {
                        out.push(Value::Text(text));
                        out.move_last_to(column);
                    }
                }
                if is_strict {
                    out.end_row(None, line)
                } else {
                    out.end_row_with(None, Some(&json::compact(&source[line])))
                }
            }
        }
        Ok(())
    }

    fn fill(&mut self, object: Node, parent: usize, out: &mut Records) -> Result<()> {
        let (wanted, row, mut before) = (self.wanted, out.len() + 1, None);
        for member in object.children() {
            let key = member.key();
            let path = |above: &Meaning| above.path.as_ref().map_or(key.to_string(), |above| format!("{above}.{key}"));
            let place = self.paths.find(parent, before, &key, |above| Ok(wanted.meaning(path(above))))?;
            let meaning = self.paths.meaning(place);
            for &column in meaning.columns {
                if meaning.is_exact || self.exact_in[column] != row {
                    member.push(&wanted.kinds[column], out);
                    out.move_last_to(column);
                    self.exact_in[column] = if meaning.is_exact { row } else { 0 };
                }
            }
            if member.sort() == Sort::Object && meaning.path.as_ref().is_some_and(|path| path.len() < LONGEST_PATH) {
                self.fill(member, place, out)?;
            }
            before = Some(place);
        }
        Ok(())
    }
}

/// Reads messages that are one object of JSON each, by the names of a model's columns. A nested value is named as in
/// `flow.bytes`, and one that a message lacks is missing.
pub struct Objects(Wanted);

impl Objects {
    pub fn new(names: &[impl AsRef<str>]) -> Self {
        let column = |name: &str| Column { kind: Kind::Unknown, ..Column::new(name) };
        Self(Wanted::new(&names.iter().map(|name| column(name.as_ref())).collect::<Vec<_>>(), &[]))
    }

    /// One row for each message. One that is not a single object has a fault.
    pub fn parse(&self, messages: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Records {
        let (mut source, mut tokens) = (String::new(), Vec::new());
        let (mut records, mut maker) = (Records::new(self.0.kinds.len()), RowMaker::new(&self.0, &[]));
        for message in messages {
            let start = source.len();
            source.push_str(decode(message.as_ref().trim_ascii()).trim_start_matches('\u{feff}'));
            let found = match json::object(&source, start..source.len(), &mut tokens) {
                Found::Record { tokens, .. } if tokens[0].span.end < source.len() => Found::Fault(json::INVALID),
                found => found,
            };
            maker.add(&source, found, start..source.len(), &mut records).expect("explaining a key cannot fail");
        }
        records.set_source(source);
        records
    }
}
