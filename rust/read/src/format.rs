//! Tells a file's format: by its name where that settles it, and else by its first lines.

use firesteel_cells::{Result, names};
use serde::{Deserialize, Serialize};

use crate::keyed::{json, key_value};
use crate::lines::Pending;
use crate::{Options, arff, libsvm, nfdump, paths, zeek};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Format {
    Csv,
    Json,
    Zeek,
    Nfdump,
    Arff,
    /// Not `libsvm`, which as a declared format is Spark's own source.
    #[serde(rename = "svmlight")]
    Libsvm,
    FixedWidth,
    KeyValue,
    /// Each line is one text.
    Lines,
    /// The whole file is one text.
    Document,
}

/// Lines that a format is told by.
const SAMPLE_LINES: usize = 40;

impl Format {
    /// Of `data_source.format`. Nothing for one that is not text, or is one of Spark's own sources.
    pub fn declared(name: &str) -> Option<Self> {
        match &*name.trim().to_lowercase().replace('-', "_") {
            "zeek" => Some(Self::Zeek),
            "nfdump" => Some(Self::Nfdump),
            "fixed_width" => Some(Self::FixedWidth),
            "key_value" => Some(Self::KeyValue),
            "libsvm" => None,
            other => Self::of_extension(other),
        }
    }

    /// Whether only a pass over the whole input finds all its columns.
    pub fn needs_survey(self) -> bool {
        matches!(self, Self::Json | Self::KeyValue | Self::Libsvm)
    }

    pub fn by_name(name: &str) -> Option<Self> {
        Self::of_extension(&paths::extension(name))
    }

    fn of_extension(extension: &str) -> Option<Self> {
        match extension {
            "csv" | "tsv" | "tab" | "xlsx" | "xlsm" => Some(Self::Csv),
            "json" | "jsonl" | "ndjson" => Some(Self::Json),
            "arff" => Some(Self::Arff),
            "libsvm" | "svm" | "svmlight" => Some(Self::Libsvm),
            _ => None,
        }
    }

    /// Nothing if more lines are on their way.
    pub(crate) fn detect(pending: Pending, options: &Options) -> Result<Option<Self>> {
        // People give the endings of CSV to any table of text.
        let named = Self::by_name(pending.name);
        let sure = named.filter(|&named| named != Self::Csv).map(|named| options.described(named));
        if let Some(format) = options.format.or(sure) {
            return Ok(Some(format));
        }
        if named.is_none() && json::begins(pending.bytes) {
            return Ok(Some(Self::Json));
        }
        // ARFF may begin with pages of comments.
        let texts = pending.texts()?.map(|(_, text)| text).filter(|text| !text.starts_with('%'));
        let first: Vec<_> = texts.take(SAMPLE_LINES).collect();
        if first.len() < SAMPLE_LINES && pending.is_flowing() {
            return Ok(None);
        }
        let first: Vec<_> = first.iter().map(|line| names::cut(line, 1 << 16)).collect();
        let rows: Vec<_> = first.iter().copied().filter(|line| json::is_row(line.as_bytes())).collect();
        Ok(Some(options.described(if zeek::begins(&first) {
            Self::Zeek
        } else if first.first().is_some_and(|line| arff::begins(line)) {
            Self::Arff
        } else if first.iter().take(3).any(|line| nfdump::is_header(line)) {
            Self::Nfdump
        } else if named.is_none() && libsvm::begins(&rows) {
            Self::Libsvm
        } else if named.is_none() && key_value::begins(&rows) {
            Self::KeyValue
        } else {
            Self::Csv
        })))
    }
}

/// False for what Spark reads: Parquet, ORC, Avro, archives and workbooks. Five first bytes are enough.
pub fn is_text(name: &str, first: &[u8]) -> bool {
    let binary = ["parquet", "parq", "pq", "orc", "avro", "zip", "xlsx", "xlsm"];
    let is_orc = first.starts_with(b"ORC") && first.get(3).is_some_and(|byte| !byte.is_ascii_alphabetic());
    let is_signed = is_orc || [b"PAR1", b"PK\x03\x04"].iter().any(|signature| first.starts_with(*signature));
    !binary.contains(&&*paths::extension(name)) && (Format::by_name(name).is_some() || !is_signed)
}
