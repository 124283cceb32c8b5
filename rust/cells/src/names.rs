//! When two spellings of a column, a class or a category mean the same.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use unicode_normalization::UnicodeNormalization;

use crate::numbers::{self, Mark};
use crate::{Error, Result};

fn is_plain(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_graphic())
}

/// Without padding or invisible characters, and with accents composed.
pub fn tidy(text: &str) -> Cow<'_, str> {
    if is_plain(text) {
        return text.into();
    }
    let visible = text.replace(['\u{feff}', '\u{200b}'], "");
    let words: Vec<_> =
        visible.split(|c: char| c.is_whitespace() || c.is_control()).filter(|w| !w.is_empty()).collect();
    let spaced = words.join(" ");
    if spaced.is_ascii() { spaced.into() } else { spaced.nfc().collect::<String>().into() }
}

/// The same for values that differ only in padding, letter width or a final period.
pub fn fold_keeping_case(text: &str) -> Cow<'_, str> {
    let kept = |plain: &str| plain.len() - usize::from(plain.len() > 1 && plain.ends_with('.'));
    match tidy(text) {
        Cow::Borrowed(plain) => plain[..kept(plain)].into(),
        Cow::Owned(tidied) => {
            let mut plain = if tidied.is_ascii() { tidied } else { tidied.nfkc().collect() };
            plain.truncate(kept(&plain));
            plain.into()
        }
    }
}

pub fn lower<'a>(text: impl Into<Cow<'a, str>>) -> Cow<'a, str> {
    let text = text.into();
    if text.bytes().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase()) {
        text
    } else {
        text.to_lowercase().into()
    }
}

/// The same also for values that differ in letter case.
pub fn fold(text: &str) -> Cow<'_, str> {
    lower(fold_keeping_case(text))
}

/// The same for column names that also differ in how their words are joined.
pub fn key(name: &str) -> String {
    fold(name).replace([' ', '_'], "")
}

/// Tidies a header. As in pandas, a repeated name gets `.1`, `.2` and so on.
pub fn distinct(header: &[impl AsRef<str>]) -> Vec<String> {
    let (mut taken, mut repeats) = (HashSet::new(), HashMap::<String, usize>::new());
    let name = |(index, written): (usize, &str)| {
        let written = tidy(written);
        let base = if written.is_empty() { format!("Unnamed: {index}") } else { written.into_owned() };
        let mut name = base.clone();
        while !taken.insert(name.clone()) {
            let count = repeats.entry(base.clone()).or_default();
            *count += 1;
            name = format!("{base}.{count}");
        }
        name
    };
    header.iter().map(AsRef::as_ref).enumerate().map(name).collect()
}

/// At most the first `characters`.
pub fn cut(text: &str, characters: usize) -> &str {
    text.char_indices().nth(characters).map_or(text, |(at, _)| &text[..at])
}

/// A list for a message.
pub fn some(names: &[impl AsRef<str>]) -> String {
    some_of(names, 12, 60)
}

/// The first `most`, each cut to `width`.
pub fn some_of(names: &[impl AsRef<str>], most: usize, width: usize) -> String {
    let shown = names.iter().take(most).map(|name| cut(name.as_ref(), width)).collect::<Vec<_>>().join(", ");
    if names.len() > most { format!("{shown} and {} more", names.len() - most) } else { shown }
}

/// As in `1,024`.
pub fn thousands(number: u64) -> String {
    let mut digits = number.to_string();
    (1..digits.len()).rev().skip(2).step_by(3).for_each(|at| digits.insert(at, ','));
    digits
}

/// As in `1,024 rows`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", thousands(number), if number == 1 { "" } else { "s" })
}

/// Finds columns by name; the closest spelling wins.
#[derive(Clone, Debug)]
pub struct Index {
    names: Vec<String>,
    owner: String,
    /// For each of [`SPELLINGS`].
    known: [HashMap<String, usize>; 3],
}

const SPELLINGS: [fn(&str) -> String; 3] = [|name| tidy(name).into(), |name| fold(name).into(), key];

impl Index {
    /// `owner` is what has the columns, for messages.
    pub fn new(names: &[impl AsRef<str>], owner: &str) -> Self {
        let names: Vec<String> = names.iter().map(|name| name.as_ref().into()).collect();
        let known = SPELLINGS.map(|spell| names.iter().enumerate().rev().map(|(at, name)| (spell(name), at)).collect());
        Self { names, owner: owner.into(), known }
    }

    pub fn find(&self, name: &str) -> Option<usize> {
        SPELLINGS.iter().zip(&self.known).find_map(|(spell, known)| known.get(&spell(name)).copied())
    }

    /// A column that `name` may be a misspelling of.
    pub fn near(&self, name: &str) -> Option<&str> {
        let wanted = key(name);
        let is_near = |other: &str| other.len().abs_diff(wanted.len()) <= 8 && strsim::levenshtein(other, &wanted) <= 2;
        self.names.iter().find(|other| name.chars().count() > 3 && is_near(&key(other))).map(String::as_str)
    }

    /// `remedy` is a sentence without its period.
    pub fn get(&self, name: &str, remedy: &str) -> Result<usize> {
        self.find(name).ok_or_else(|| {
            let numbers = self.names.iter().filter(|name| numbers::parse(name, Mark::Point).is_some()).count();
            let hint = if numbers * 3 >= self.names.len() {
                "Its first line looks like data: name the columns in data_source.column_names".into()
            } else {
                self.near(name).map_or(remedy.into(), |other| format!("Did you mean {other}? {remedy}"))
            };
            Error(format!("{} has no column {name}; it has {}. {hint}", self.owner, some_of(&self.names, 50, 60)))
        })
    }

    /// Names all missing columns at once.
    pub fn all(&self, wanted: &[impl AsRef<str>], remedy: &str) -> Result<Vec<usize>> {
        let wanted = wanted.iter().map(AsRef::as_ref);
        let others: Vec<_> = wanted.clone().filter(|name| self.find(name).is_none()).skip(1).collect();
        let remedy =
            if others.is_empty() { remedy.into() } else { format!("It also lacks {}. {remedy}", some(&others)) };
        wanted.map(|name| self.get(name, &remedy)).collect()
    }
}
