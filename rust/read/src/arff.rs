//! Weka's ARFF, with dense or sparse rows.

use std::borrow::Cow;

use firesteel_cells::{Error, Records, Result, Value, fault, java, limits, names};

use crate::lines::{self, Pending};
use crate::syntax::{Input, Opened, Picks, Syntax, faulty, width_fault};
use crate::{Column, Declared, Format, Header};

const SAMPLE_ROWS: usize = 300;

/// Nothing for a missing one.
type Text<'a> = Option<Cow<'a, str>>;

struct Attribute {
    name: String,
    declared: Option<Declared>,
    /// What a sparse row means by leaving the column out.
    omitted: Option<String>,
}

pub fn begins(line: &str) -> bool {
    matches!(&*keyword(line), "@relation" | "@attribute")
}

fn keyword(line: &str) -> String {
    line.chars().take(12).take_while(|&c| c == '@' || c.is_alphabetic()).collect::<String>().to_lowercase()
}

pub fn open(pending: Pending) -> Result<Option<Opened>> {
    let refused = |what: String| Error(format!("the ARFF file {} {what}", pending.name));
    let mut texts = pending.texts()?.filter(|(_, line)| !line.starts_with('%')).peekable();
    if texts.peek().is_none() {
        return Ok(None);
    }
    let mut attributes = Vec::new();
    while let Some((_, line)) = texts.next_if(|(_, line)| keyword(line) != "@data") {
        if let Some(rest) = line.get("@attribute".len()..).filter(|_| keyword(&line) == "@attribute") {
            attributes.push(attribute(rest).map_err(refused)?);
        }
        if attributes.len() > limits::COLUMNS {
            return Err(refused(format!("has more than {} columns, which is the limit", limits::COLUMNS)));
        }
    }
    let data_start = match texts.next() {
        Some((position, _)) if !attributes.is_empty() => position + 1,
        None if pending.may_grow() => return Ok(None),
        _ => return Err(refused("lacks its @attribute lines or its @data line. Check that it is whole".into())),
    };
    let rows: Vec<_> = texts.take(SAMPLE_ROWS).collect();
    if rows.len() < SAMPLE_ROWS && pending.is_flowing() {
        return Ok(None);
    }
    let written: Vec<_> = attributes.iter().map(|attribute| &attribute.name).collect();
    let mut header = Header::new(Format::Arff, Column::all(&written));
    header
        .columns
        .iter_mut()
        .zip(&attributes)
        .for_each(|(column, attribute)| column.declared.extend(attribute.declared));
    let class = header.columns.iter().find(|column| column.name.eq_ignore_ascii_case("class"));
    header.usual_label = class.or(header.columns.last()).map(|column| column.name.clone());
    if rows.iter().any(|(_, row)| without_weight(row).len() < row.len()) {
        let notice = "instance weights are not used. To weigh rows, see data_source.weight_column.";
        header.notices.push(format!("{}: {notice}", pending.name));
    }
    let omitted = attributes.into_iter().map(|attribute| attribute.omitted).collect();
    Ok(Some(Opened { header, syntax: Box::new(Arff { omitted }), data_start }))
}

fn attribute(text: &str) -> std::result::Result<Attribute, String> {
    let mut scanner = Scanner(text);
    let name = scanner.value(|c| c.is_whitespace() || c == '{').flatten();
    let name = name.ok_or_else(|| format!("has no name in @attribute{}", names::cut(text, 80)))?.into_owned();
    let kind = java::trim(scanner.0);
    let (declared, omitted) = match &*kind.chars().take_while(|c| c.is_alphabetic()).collect::<String>().to_lowercase()
    {
        "numeric" | "real" | "integer" => (None, Some("0".into())),
        "string" => (None, None),
        "date" => (Some(Declared::Time), None),
        "" if kind.starts_with('{') => {
            (Some(Declared::Category), Scanner(&kind[1..]).value(|c| c == ',' || c == '}').flatten().map(String::from))
        }
        _ => {
            let kind = names::cut(kind, 40);
            return Err(format!(
                "gives {name} the type {kind}. Only numeric, nominal, string and date attributes are read"
            ));
        }
    };
    Ok(Attribute { name, declared, omitted })
}

/// An instance weight follows the last value, as in `, {0.5}`.
fn without_weight(line: &str) -> &str {
    let is_number = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit() || b".eE+-".contains(&b));
    let weighted = line.strip_suffix('}').and_then(|rest| rest.rsplit_once('{'));
    weighted
        .filter(|(_, weight)| is_number(weight.trim()))
        .and_then(|(row, _)| row.trim_end().strip_suffix(','))
        .unwrap_or(line)
}

struct Arff {
    omitted: Vec<Option<String>>,
}

impl Syntax for Arff {
    fn parse(&self, input: Input, picks: &Picks, out: &mut Records) -> Result<()> {
        let mut values = Vec::new();
        for span in lines::spans(input.text.as_bytes()) {
            let line = java::trim(&input.text[span.clone()]);
            if line.is_empty() || line.starts_with('%') {
                faulty(out, if line.is_empty() { fault::BLANK } else { fault::COMMENT }, span);
                continue;
            }
            let row = without_weight(line);
            let fault = match row.strip_prefix('{') {
                Some(pairs) => self.sparse(Scanner(pairs), &mut values).is_none().then_some("invalid sparse row"),
                None => self.dense(row, &mut values),
            };
            picks.row(out, fault, span, |field, out| {
                out.push(values.get(field).and_then(Option::as_deref).map_or(Value::Missing, Value::Text));
            });
        }
        Ok(())
    }
}

impl Arff {
    /// The fault, if there is one.
    fn dense<'a>(&self, row: &'a str, values: &mut Vec<Text<'a>>) -> Option<&'static str> {
        let width = self.omitted.len();
        let by_commas = Scanner(row).all(|c| c == ',', values).is_some() && (values.len() > 1 || width == 1);
        // Weka also takes tabs and spaces between values.
        if !by_commas && Scanner(row).all(char::is_whitespace, values).is_none() {
            return Some(fault::UNBALANCED);
        }
        if values.len() == width + 1 {
            values.pop_if(|last| last.is_none());
        }
        width_fault(values.len(), width)
    }

    fn sparse<'a>(&'a self, mut scanner: Scanner<'a>, values: &mut Vec<Text<'a>>) -> Option<()> {
        values.clear();
        values.extend(self.omitted.iter().map(|omitted| omitted.as_deref().map(Cow::from)));
        while !scanner.passes(|c| c == '}') {
            let index = scanner.value(char::is_whitespace)??;
            let place: usize = index.parse().ok().filter(|_| index.bytes().all(|byte| byte.is_ascii_digit()))?;
            *values.get_mut(place)? = scanner.value(|c| c == ',' || c == '}')?;
            scanner.passes(|c| c == ',');
        }
        scanner.is_done().then_some(())
    }
}

/// Takes values off a line, up to its end or a comment.
struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn is_done(&mut self) -> bool {
        self.0 = self.0.trim_start();
        self.0.is_empty() || self.0.starts_with('%')
    }

    /// Moves past the next character if it is one of these.
    fn passes(&mut self, wanted: impl Fn(char) -> bool) -> bool {
        let has_passed = self.0.starts_with(|c: char| c.is_whitespace() && wanted(c));
        !self.is_done() && (has_passed || self.0.strip_prefix(wanted).map(|rest| self.0 = rest).is_some())
    }

    /// Nothing where the line does not end with its values.
    fn all(mut self, ends: impl Fn(char) -> bool, values: &mut Vec<Text<'a>>) -> Option<()> {
        values.clear();
        values.push(self.value(&ends)?);
        while self.passes(&ends) {
            values.push(self.value(&ends)?);
        }
        self.is_done().then_some(())
    }

    /// Nothing where a quote is not closed.
    fn value(&mut self, ends: impl Fn(char) -> bool) -> Option<Text<'a>> {
        if self.is_done() {
            return Some(None);
        }
        if let Some(quote) = self.0.chars().next().filter(|c| matches!(c, '\'' | '"')) {
            return self.quoted(quote).map(|text| Some(text.into()));
        }
        let mut before = '%';
        let is_end = |c: char| ends(c) | (std::mem::replace(&mut before, c).is_whitespace() && c == '%');
        let (word, rest) = self.0.split_at(self.0.find(is_end).unwrap_or(self.0.len()));
        self.0 = rest;
        Some(Some(java::trim(word)).filter(|word| !matches!(*word, "" | "?")).map(Cow::from))
    }

    fn quoted(&mut self, quote: char) -> Option<String> {
        let (mut characters, mut text) = (self.0[1..].chars(), String::new());
        loop {
            text.push(match characters.next()? {
                c if c == quote => break,
                '\\' => match characters.next()? {
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    other => other,
                },
                c => c,
            });
        }
        self.0 = characters.as_str();
        Some(text)
    }
}
