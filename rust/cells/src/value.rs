use std::borrow::Cow;

use crate::numbers::{self, Mark};
use crate::{List, java};

/// What a record has in one column. Text files give text, and JSON, Zeek and Spark also give types.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value<'a> {
    Missing,
    Text(&'a str),
    Whole(i64),
    Real(f64),
    Single(f32),
    Truth(bool),
    List(List<'a>),
    Vector(Vector<'a>),
}

/// `size` numbers, of which a sparse vector stores only those at its ascending `indices`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vector<'a> {
    pub size: usize,
    pub indices: Option<&'a [u32]>,
    pub values: &'a [f64],
}

impl<'a> Value<'a> {
    /// The value of a type of numbers.
    pub fn number(self) -> Option<f64> {
        match self {
            Self::Whole(whole) => Some(whole as f64),
            Self::Real(real) => Some(real),
            Self::Single(single) => Some(single.into()),
            _ => None,
        }
    }

    /// As one text, unless it is missing.
    pub fn text(self) -> Option<Cow<'a, str>> {
        Some(match self {
            Self::Missing => return None,
            Self::Text(text) => text.into(),
            Self::Whole(whole) => whole.to_string().into(),
            Self::Real(real) => java::number(real).into(),
            Self::Single(single) => java::number(single).into(),
            Self::Truth(truth) => if truth { "true" } else { "false" }.into(),
            Self::List(list) => joined(list.iter()),
            Self::Vector(vector) => joined(vector.values.iter().map(|&real| Self::Real(real))),
        })
    }
}

/// A list as Zeek writes it, but that a comma between numbers would be taken for a decimal mark.
fn joined<'a>(items: impl Iterator<Item = Value<'a>> + Clone) -> Cow<'a, str> {
    let texts: Vec<_> = items.clone().map(|item| item.text().unwrap_or("-".into())).collect();
    if texts.is_empty() {
        "(empty)".into()
    } else if items.filter_map(Value::number).next().is_none() {
        texts.join(",").into()
    } else {
        let spelt = |text: Cow<str>| numbers::parse(&text, Mark::Point).map_or(text.into_owned(), java::number);
        texts.into_iter().map(spelt).collect::<Vec<_>>().join(";").into()
    }
}
