//! Remembers what each key of a record stands for. Records mostly have the keys of the one before, in the same order,
//! so most keys cost one comparison.

use std::collections::HashMap;

use firesteel_cells::Result;

pub const ROOT: usize = 0;

pub struct Paths<T> {
    entries: Vec<Entry<T>>,
    places: HashMap<(usize, String), usize>,
}

struct Entry<T> {
    key: String,
    meaning: T,
    /// The keys that last came first within it, and next after it. The root stands for none.
    first: usize,
    next: usize,
}

impl<T> Paths<T> {
    pub fn new(root: T) -> Self {
        Self {
            entries: vec![Entry { key: String::new(), meaning: root, first: ROOT, next: ROOT }],
            places: HashMap::new(),
        }
    }

    #[inline]
    pub fn meaning(&self, place: usize) -> &T {
        &self.entries[place].meaning
    }

    /// The place of `key`, which comes after `before` within `parent`. `explain` gets the parent's meaning.
    #[inline]
    pub fn find(
        &mut self,
        parent: usize,
        before: Option<usize>,
        key: &str,
        explain: impl FnOnce(&T) -> Result<T>,
    ) -> Result<usize> {
        let likely = before.map_or(self.entries[parent].first, |before| self.entries[before].next);
        if likely != ROOT && self.entries[likely].key == key {
            return Ok(likely);
        }
        let place = *self.places.entry((parent, key.into())).or_insert(self.entries.len());
        if place == self.entries.len() {
            let meaning = explain(&self.entries[parent].meaning)?;
            self.entries.push(Entry { key: key.into(), meaning, first: ROOT, next: ROOT });
        }
        match before {
            Some(before) => self.entries[before].next = place,
            None => self.entries[parent].first = place,
        }
        Ok(place)
    }
}
