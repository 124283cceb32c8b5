//! What a value means, in the same way for training and prediction, for text and for typed columns.

use std::borrow::Cow;
use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::numbers::{self, Mark};
use crate::{Error, Value, java, names};

const NO_LABEL: [&str; 14] =
    ["", ".", "?", "nan", "null", "\\n", "n/a", "<na>", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"];

/// These can also be the names of classes.
const NO_VALUE: [&str; 4] = ["-", "na", "none", "-nan"];

/// Past this size an `f32` skips whole numbers.
const LAST_EXACT: f64 = (1 << 24) as f64;

/// The version of the rules that a model was trained under, and keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub enum Version {
    /// Takes `1.2 M` and `T` for words, and keeps every word in lower case.
    #[default]
    First = 1,
    /// Tells numbers apart, as categories, only as far as an `f32` does.
    Second = 2,
    Third = 3,
}

impl Version {
    /// What new models get.
    pub const LATEST: Self = Self::Third;
}

impl TryFrom<u32> for Version {
    type Error = Error;

    fn try_from(number: u32) -> Result<Self, Error> {
        let known = [Self::First, Self::Second, Self::Third].into_iter().find(|&version| version as u32 == number);
        known.ok_or_else(|| Error("the model's encoder is of a later release of Firesteel: use that release".into()))
    }
}

impl From<Version> for u32 {
    fn from(version: Version) -> u32 {
        version as u32
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Missing,
    /// Never NaN.
    Number(f64),
    /// Any text that is neither a number nor missing.
    Word,
}

#[derive(Clone, Debug)]
pub struct Rules {
    version: Version,
    declared: BTreeSet<String>,
    missing_words: BTreeSet<String>,
    missing_numbers: Vec<f64>,
}

impl Rules {
    /// `missing_values` is `data_source.missing_values`.
    pub fn new(version: Version, missing_values: &[impl AsRef<str>]) -> Self {
        let values = missing_values.iter().map(AsRef::as_ref);
        let declared: BTreeSet<_> = values.clone().map(|value| names::fold(value).into_owned()).collect();
        let missing_words = NO_LABEL.into_iter().chain(NO_VALUE).map(String::from).chain(declared.clone()).collect();
        let missing_numbers = values.filter_map(|value| numbers::parse(value, Mark::Point)).collect();
        Self { version, declared, missing_words, missing_numbers }
    }

    /// With no missing values but the usual ones.
    pub fn plain(version: Version) -> Self {
        Self::new(version, &[""; 0])
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// Folded, and in order.
    pub fn missing_words(&self) -> impl Iterator<Item = &str> {
        self.missing_words.iter().map(String::as_str)
    }

    pub fn missing_numbers(&self) -> &[f64] {
        &self.missing_numbers
    }

    #[inline]
    pub fn cell(&self, value: Value) -> Cell {
        self.quick(value).unwrap_or_else(|| value.text().map_or(Cell::Missing, |text| self.of_text(&text)))
    }

    /// The cell, if it costs next to nothing. It is never a word.
    #[inline(always)]
    pub(crate) fn quick(&self, value: Value) -> Option<Cell> {
        Some(self.of_number(match value {
            Value::Text(text) => numbers::quick(text.as_bytes(), b'.')?,
            Value::Missing => return Some(Cell::Missing),
            Value::Truth(truth) => truth.into(),
            other => other.number()?,
        }))
    }

    /// The spelling in which a word is kept.
    pub fn word<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if self.version == Version::First { names::fold(text) } else { names::fold_keeping_case(text) }
    }

    /// Zeek's tools write a truth value as `T` or `F`, and its JSON as `true` or `false`, which are read as 1 and 0.
    pub fn truth(&self, word: &str) -> Option<bool> {
        (self.version > Version::First && matches!(word, "T" | "F")).then_some(word == "T")
    }

    /// The class that a value names, in which `1`, `1.0` and `"01"` agree; nothing for an unlabelled row.
    pub fn label(&self, value: Value) -> Option<String> {
        let written = value.text()?;
        let text = names::tidy(&written);
        let folded = names::fold(&text);
        if NO_LABEL.contains(&&*folded) || self.declared.contains(&*folded) {
            return None;
        }
        match numbers::plain(&numbers::simplified(&text), Mark::Point).and_then(|plain| numbers::canonical(&plain)) {
            Some(number) if number.parse().is_ok_and(|number| self.of_number(number) == Cell::Missing) => None,
            number => number.or(Some(text.into_owned())),
        }
    }

    #[inline(always)]
    fn of_number(&self, number: f64) -> Cell {
        let is_declared = !self.missing_numbers.is_empty() && self.missing_numbers.contains(&number);
        if number.is_nan() || is_declared { Cell::Missing } else { Cell::Number(number) }
    }

    fn of_text(&self, text: &str) -> Cell {
        if let Some(number) = numbers::quick(text.as_bytes(), b'.').or_else(|| numbers::parse(text, Mark::Point)) {
            return self.of_number(number);
        }
        match &*names::fold(text) {
            word if self.missing_words.contains(word) => Cell::Missing,
            "true" => self.of_number(1.0),
            "false" => self.of_number(0.0),
            _ if self.version == Version::First => Cell::Word,
            _ => numbers::scaled(java::trim(text)).map_or(Cell::Word, |number| self.of_number(number)),
        }
    }
}

impl Cell {
    /// A number as a model takes it: finite, and with 0 for -0, so that equal numbers have equal bits.
    #[inline(always)]
    pub fn narrow(number: f64) -> f32 {
        number.clamp(f32::MIN.into(), f32::MAX.into()) as f32 + 0.0
    }

    /// The whole part of `number`, which was read of `value`, where that is too large for an `f32` and fits 64 bits.
    #[inline(always)]
    pub fn large(number: f64, value: Value) -> Option<i64> {
        if number.abs() < LAST_EXACT + 1.0 {
            return None;
        }
        let written = match value {
            Value::Whole(whole) => Some(whole),
            Value::Text(text) if number.abs() >= (1u64 << 53) as f64 => java::trim(text).parse().ok(),
            _ => None,
        };
        written.or((number.abs() < i64::MAX as f64).then_some(number as i64))
    }
}
