//! One record as a flat list of its values, in the order in which they are written.

use std::borrow::Cow;
use std::ops::Range;

use firesteel_cells::{Records, Value};

use super::json;
use crate::Kind;
use crate::csv::fields::unescaped;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sort {
    Null,
    True,
    False,
    Whole,
    Real,
    Text,
    /// Text with JSON's escapes.
    Escaped,
    /// Text with a backslash before its quotes.
    Backslashed,
    List,
    Object,
}

#[derive(Clone, Debug)]
pub struct Token {
    /// Empty for an item of a list.
    pub key: Range<usize>,
    pub is_key_escaped: bool,
    pub sort: Sort,
    /// Text without its quotes, and a list or an object with its brackets.
    pub span: Range<usize>,
    /// How many tokens it takes, with all that it holds.
    pub size: usize,
}

/// A token, and those that it holds.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub source: &'a str,
    pub tokens: &'a [Token],
}

impl<'a> Node<'a> {
    #[inline]
    pub fn sort(self) -> Sort {
        self.tokens[0].sort
    }

    #[inline]
    pub fn key(self) -> Cow<'a, str> {
        let written = &self.source[self.tokens[0].key.clone()];
        if self.tokens[0].is_key_escaped { json::unescaped(written).into() } else { written.into() }
    }

    #[inline]
    pub fn children(self) -> impl Iterator<Item = Self> {
        let mut rest = &self.tokens[1..];
        std::iter::from_fn(move || Some(Self { tokens: rest.split_off(..rest.first()?.size)?, ..self }))
    }

    pub fn kind(self) -> Kind {
        match self.sort() {
            Sort::Null => Kind::Unknown,
            Sort::Text if self.tokens[0].span.is_empty() => Kind::Unknown,
            Sort::True | Sort::False => Kind::Truth,
            Sort::Whole if self.written().len() < 19 || self.written().parse::<i64>().is_ok() => Kind::Whole,
            Sort::Real => Kind::Real,
            Sort::Object => Kind::Object,
            Sort::List => {
                let mut items = Kind::Unknown;
                self.children().for_each(|item| items.widen(&item.kind()));
                Kind::List(Box::new(items))
            }
            _ => Kind::Text,
        }
    }

    /// Pushes its value. In a column that also has fractions, a whole number is a real one, as Spark makes it.
    pub fn push(self, kind: &Kind, out: &mut Records) {
        let (span, written) = (self.tokens[0].span.clone(), self.written());
        let real = || Value::Real(written.parse().unwrap_or(f64::NAN));
        match self.sort() {
            Sort::Null => out.push(Value::Missing),
            Sort::True | Sort::False => out.push(Value::Truth(self.sort() == Sort::True)),
            Sort::Whole if *kind != Kind::Real => match written.parse() {
                Ok(whole) => out.push(Value::Whole(whole)),
                Err(_) => out.push_span(span),
            },
            Sort::Whole | Sort::Real => out.push(real()),
            Sort::Text if span.is_empty() && !matches!(kind, Kind::Text | Kind::Unknown) => out.push(Value::Missing),
            Sort::Text => out.push_span(span),
            Sort::Escaped => out.push(Value::Text(&json::unescaped(written))),
            Sort::Backslashed => out.push(Value::Text(&unescaped(written, b'"', b'\\'))),
            Sort::List if self.tokens.iter().all(|token| token.sort != Sort::Object) => {
                let begun = out.begin_list();
                self.children()
                    .for_each(|item| item.push(if let Kind::List(items) = kind { items } else { kind }, out));
                out.end_list(begun);
            }
            Sort::List | Sort::Object => out.push(Value::Text(&json::compact(written))),
        }
    }

    #[inline]
    fn written(self) -> &'a str {
        &self.source[self.tokens[0].span.clone()]
    }
}
