//! The categories of a column.

use foldhash::HashMap;
use serde::Deserialize;

use crate::{Cell, Rules, Value, Version, names};

/// A value's code is its position among `values`, or `unknown`.
#[derive(Clone, Debug, Deserialize)]
pub struct Vocabulary {
    pub values: Vec<String>,
    pub unknown: i32,
    #[serde(default)]
    pub match_case: bool,
    #[serde(skip)]
    words: HashMap<String, f32>,
    /// Numbers match by value, so that `6`, `6.0` and a typed 6 are one category.
    #[serde(skip)]
    numbers: HashMap<Key, f32>,
    #[serde(skip)]
    version: Version,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Key {
    Bits(u32),
    Large(i64),
}

impl Vocabulary {
    pub(crate) fn indexed(mut self, version: Version) -> Self {
        let rules = Rules::plain(Version::First);
        self.version = version;
        for (code, text) in self.values.iter().enumerate() {
            self.words.insert(text.clone(), code as f32);
            if let Cell::Number(number) = rules.cell(Value::Text(text)) {
                self.numbers
                    .insert(self.key(Cell::narrow(number), Cell::large(number, Value::Text(text))), code as f32);
            }
        }
        if version > Version::First && self.values.iter().all(|value| value == "t" || value == "f") {
            for (number, word) in [(0f32, "f"), (1.0, "t")] {
                self.numbers.insert(Key::Bits(number.to_bits()), self.word(word));
            }
        }
        self
    }

    pub(crate) fn word(&self, word: &str) -> f32 {
        let spelt = if self.match_case { word.into() } else { names::lower(word) };
        self.words.get(&*spelt).copied().unwrap_or(self.unknown as f32)
    }

    /// `large` is [`Cell::large`].
    pub(crate) fn number(&self, number: f32, large: Option<i64>) -> f32 {
        self.numbers.get(&self.key(number, large)).copied().unwrap_or(self.unknown as f32)
    }

    fn key(&self, number: f32, large: Option<i64>) -> Key {
        large.filter(|_| self.version >= Version::Third).map_or(Key::Bits(number.to_bits()), Key::Large)
    }
}
