//! The columns of formats that have no header, as their records show them.

use std::collections::HashMap;

use firesteel_cells::{Error, Result, limits};
use serde::{Deserialize, Serialize};

use crate::Kind;

/// The bytes of all keys that lead to a value.
pub const LONGEST_PATH: usize = 4096;

/// The keys of JSON or of `key=value` lines, or the indices of LIBSVM.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Survey {
    /// Each comes after its parent.
    pub(crate) keys: Vec<Key>,
    /// Whether any line was a record, and whether any was not.
    pub(crate) has_records: bool,
    pub(crate) has_faults: bool,
    has_index_0: bool,
    highest_index: usize,
    /// By parent and name. It is made when it is first needed.
    #[serde(skip)]
    places: HashMap<(Option<usize>, String), usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Key {
    pub parent: Option<usize>,
    pub name: String,
    pub kind: Kind,
}

impl Survey {
    /// `name` is that of the input, for messages.
    pub fn merge(&mut self, name: &str, other: &Self) -> Result<()> {
        let mut places: Vec<usize> = Vec::new();
        for key in &other.keys {
            let place = self.place(name, key.parent.map(|parent| places[parent]), &key.name)?;
            self.keys[place].kind.widen(&key.kind);
            places.push(place);
        }
        self.has_records |= other.has_records;
        self.has_faults |= other.has_faults;
        self.cover(other.indices());
        self.check(name)
    }

    /// The lowest, or 1, and the highest.
    pub(crate) fn indices(&self) -> (usize, usize) {
        (usize::from(!self.has_index_0), self.highest_index)
    }

    pub(crate) fn cover(&mut self, (lowest, highest): (usize, usize)) {
        self.has_index_0 |= lowest == 0;
        self.highest_index = self.highest_index.max(highest);
    }

    /// That of a key, which is added if it is new.
    pub(crate) fn place(&mut self, input: &str, parent: Option<usize>, name: &str) -> Result<usize> {
        if self.places.len() < self.keys.len() {
            self.places = self.keys.iter().enumerate().map(|(at, key)| ((key.parent, key.name.clone()), at)).collect();
        }
        let place = *self.places.entry((parent, name.into())).or_insert(self.keys.len());
        if place == self.keys.len() {
            self.keys.push(Key { parent, name: name.into(), kind: Kind::Unknown });
            if self.keys.len() > 2 * limits::COLUMNS {
                return Err(too_many_keys(input));
            }
            if self.path(place).iter().map(String::len).sum::<usize>() > LONGEST_PATH {
                let what = format!("has a key of more than {LONGEST_PATH} bytes, which is the limit");
                return Err(Error(format!("{input} {what}. Keep values out of its keys")));
            }
        }
        Ok(place)
    }

    pub(crate) fn path(&self, place: usize) -> Vec<String> {
        let upwards = std::iter::successors(Some(place), |&at| self.keys[at].parent);
        let mut path: Vec<_> = upwards.map(|at| self.keys[at].name.clone()).collect();
        path.reverse();
        path
    }

    /// The keys that hold values. One that is an object in some records and not in others is such a key, and those
    /// below it are not.
    pub(crate) fn leaves(&self) -> impl Iterator<Item = usize> {
        let is_object = |at: usize| self.keys[at].kind == Kind::Object;
        let above = |at: usize| std::iter::successors(self.keys[at].parent, |&at| self.keys[at].parent);
        (0..self.keys.len()).filter(move |&at| !is_object(at) && above(at).all(is_object))
    }

    pub(crate) fn check(&self, input: &str) -> Result<()> {
        if self.leaves().count() > limits::COLUMNS { Err(too_many_keys(input)) } else { Ok(()) }
    }
}

fn too_many_keys(input: &str) -> Error {
    let limit = limits::COLUMNS;
    Error(format!("{input} has more than {limit} different keys, which is the limit. Keep values out of its keys"))
}
