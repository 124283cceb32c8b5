//! What the user and the model have said about an input.

use std::io::{self, ErrorKind, Read};

use firesteel_cells::numbers::Mark;
use firesteel_cells::{Error, Expected, Result, Value, limits, names};
use firesteel_config::data::DataSource;
use serde::{Deserialize, Serialize};

use crate::fixed_width::{self, Span};
use crate::{Encoding, Format, Survey, encoding, unpacked, unreadable};

/// Spark's own options that describe what is done anyway.
const IMPLIED: [&str; 4] = ["header", "inferschema", "multiline", "escape"];

/// What a table that describes columns calls their names.
const NAME_COLUMNS: [&str; 9] =
    ["name", "names", "featurename", "columnname", "fieldname", "feature", "column", "field", "attribute"];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    /// Default: by the name, or else by the first lines.
    pub format: Option<Format>,
    pub encoding: Option<Encoding>,
    pub delimiter: Option<u8>,
    /// A line end turns quotes off, since no line holds one.
    pub quote: u8,
    pub comment: Option<u8>,
    pub mark: Option<Mark>,
    /// The columns of files without a header.
    pub names: Vec<String>,
    pub layout: Vec<Span>,
    /// A column that the header is likely to have.
    pub landmark: String,
    pub features_column: Option<String>,
    /// Keys of `data_source.options` that only Spark's readers take.
    pub foreign: Vec<String>,
    pub expected: Expected,
    /// Of the whole input. Without it, the first records decide which columns there are.
    pub survey: Option<Survey>,
    /// Further columns, with the value that they have in every row. A column of the file itself wins.
    pub constants: Vec<(String, String)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            encoding: None,
            delimiter: None,
            quote: b'"',
            comment: None,
            mark: None,
            names: Vec::new(),
            layout: Vec::new(),
            landmark: "label".into(),
            features_column: None,
            foreign: Vec::new(),
            expected: Expected::default(),
            survey: None,
            constants: Vec::new(),
        }
    }
}

impl Options {
    /// `load` gives the file that `column_names` or `layout` names. Nothing if the format, the encoding or an option is
    /// one that only Spark knows.
    pub fn of(source: &DataSource, load: impl Fn(&str) -> io::Result<Vec<u8>>) -> Result<Option<Self>> {
        let is_encoding = |key: &str| ["encoding", "charset"].contains(&&*key.to_lowercase());
        let is_known = source.format.as_deref().is_none_or(|name| Format::declared(name).is_some())
            && source.options.iter().all(|(key, value)| !is_encoding(key) || Encoding::named(value).is_some());
        let options = if is_known { Some(Self::with(source, None, load)?) } else { None };
        Ok(options.filter(|options| options.foreign.is_empty()))
    }

    /// `code_page` stands in for an encoding that is not known here.
    pub fn with(
        source: &DataSource,
        code_page: Option<Encoding>,
        load: impl Fn(&str) -> io::Result<Vec<u8>>,
    ) -> Result<Self> {
        let implied = source.layout.as_ref().map(|_| Format::FixedWidth);
        let mut options = Self {
            format: source.format.as_deref().and_then(Format::declared).or(implied),
            landmark: source.label_column.clone().unwrap_or("label".into()),
            features_column: source.features_column.clone(),
            names: source.column_names.clone(),
            ..Self::default()
        };
        for (key, value) in &source.options {
            options.set(&key.to_lowercase(), value, code_page.as_ref())?;
        }
        if let [location] = &source.column_names[..] {
            match load(location) {
                Err(error) if error.kind() == ErrorKind::NotFound && !location.contains(['.', '/']) => {}
                loaded => options.names = listed_names(location, &plain(location, loaded)?)?,
            }
        }
        if let Some(location) = &source.layout {
            options.layout = fixed_width::layout(location, &plain(location, load(location))?)?;
        }
        Ok(options)
    }

    fn set(&mut self, key: &str, value: &str, code_page: Option<&Encoding>) -> Result<()> {
        let refused = |rule: &str| Error(format!("data_source.options.{key} must be {rule}, not {value}"));
        let character = || match value.as_bytes() {
            b"\\t" | b"tab" => Ok(b'\t'),
            [byte] => Ok(*byte),
            _ => Err(refused("one ASCII character")),
        };
        match (key, value) {
            ("sep" | "delimiter", _) => self.delimiter = Some(character()?),
            ("quote", "") => self.quote = b'\n',
            ("quote", _) => self.quote = character()?,
            ("comment", _) => self.comment = Some(character()?),
            ("decimal", ".") => self.mark = Some(Mark::Point),
            ("decimal", ",") => self.mark = Some(Mark::Comma),
            ("decimal", _) => return Err(refused("a point or a comma")),
            ("encoding" | "charset", _) => {
                let known = Encoding::named(value).or(code_page.cloned());
                self.encoding = Some(known.ok_or_else(|| encoding::unknown(value))?);
            }
            _ if IMPLIED.contains(&key) => {}
            _ => self.foreign.push(key.into()),
        }
        Ok(())
    }

    pub(crate) fn check(&self, format: Format) -> Result<()> {
        let rule = match self.foreign.first().map(String::as_str) {
            _ if matches!(format, Format::Json | Format::Lines | Format::Document) => return Ok(()),
            None => return Ok(()),
            Some("nullvalue" | "nanvalue") => "is called data_source.missing_values here",
            Some(_) => "is not an option for text files; they take sep, quote, comment, decimal and encoding",
        };
        Err(Error(format!("data_source.options.{} {rule}", self.foreign[0])))
    }

    /// Whoever describes a text file's columns wants it read in that way, whatever its header says.
    pub(crate) fn described(&self, found: Format) -> Format {
        let is_described = !self.names.is_empty() || self.delimiter.is_some() || self.comment.is_some();
        if is_described && found != Format::Json { Format::Csv } else { found }
    }

    /// For a reader whose chunks are surveyed, and whose own header does not matter.
    pub fn for_survey(&self) -> Self {
        Self { survey: Some(Survey::default()), ..self.clone() }
    }
}

fn plain(location: &str, loaded: io::Result<Vec<u8>>) -> Result<Vec<u8>> {
    let stored = loaded.map_err(|error| Error(format!("cannot read {location} ({error}). Check the path")))?;
    let mut bytes = Vec::new();
    let read = unpacked(location, &stored[..])?.take(limits::LINE_BYTES as u64).read_to_end(&mut bytes);
    read.map(|_| bytes).map_err(|error| unreadable(location, &error))
}

/// From a table with a column of names, or with one name on each line, or all on one.
fn listed_names(location: &str, bytes: &[u8]) -> Result<Vec<String>> {
    let column = |records: &firesteel_cells::Records, column: usize| -> Vec<String> {
        let texts = (0..records.len()).filter_map(|row| Value::text(records.value(row, column)));
        let tidied = texts.map(|text| names::tidy(&text.replace('\t', ",")).into_owned());
        tidied.filter(|text| !text.is_empty()).take(limits::COLUMNS + 1).collect()
    };
    let as_table = Options { format: Some(Format::Csv), landmark: "name".into(), ..Options::default() };
    if let Ok((header, rows)) = crate::all(location, bytes, &as_table)
        && header.columns.len() > 1
        && !rows.is_empty()
    {
        let index = names::Index::new(&header.names(), location);
        if let Some(place) = NAME_COLUMNS.iter().find_map(|name| index.find(name)) {
            return Ok(column(&rows, place));
        }
    }
    let as_lines = Options { format: Some(Format::Lines), ..Options::default() };
    let lines = column(&crate::all(location, bytes, &as_lines)?.1, 0);
    let listed: Vec<_> = match &lines[..] {
        [] => return Err(Error(format!("{location} has no column names. Write one on each line"))),
        [line] if line.contains([',', ';']) => line.trim_end_matches([',', ';']).split([',', ';']).collect(),
        [line] => line.split(' ').collect(),
        _ => lines.iter().map(|line| line.strip_suffix(',').unwrap_or(line)).collect(),
    };
    Ok(listed.into_iter().map(|name| name.trim().trim_matches('"').into()).collect())
}
