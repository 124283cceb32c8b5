//! From the bytes of any encoding to UTF-8.

use std::borrow::Cow;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use firesteel_cells::{Error, Result};
use serde::{Deserialize, Serialize};

/// What the user declared. A byte-order mark wins.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Encoding {
    Named(String),
    /// The character of each of the 256 bytes, for a code page that the caller knows and this crate does not.
    Table(String),
}

impl Encoding {
    pub fn named(name: &str) -> Option<Self> {
        Decoder::named(name).map(|_| Self::Named(name.into()))
    }
}

pub enum Decoder {
    Utf8,
    Library(Box<encoding_rs::Decoder>),
    Table(Vec<char>),
    Utf32 { is_big_endian: bool, held: Vec<u8> },
}

/// Bytes that tell an encoding, and text from other things.
pub const TELLING_BYTES: usize = 512;

const WORKBOOK: &str = "is an old or an encrypted workbook. Save it as .xlsx or as CSV";
const CAPTURE: &str = "is a capture of packets. Make flows of it first, as with Zeek, Suricata or nfpcapd";
const ARCHIVE: &str = "is an archive that is not read. Unpack it first";

/// The offset of a signature, the signature, and what to say of the file.
const NOT_TEXT: [(usize, &[u8], &str); 10] = [
    (0, b"PK\x03\x04", "is a zip archive or a workbook. Name it .zip or .xlsx, or unpack it"),
    (0, b"\xd0\xcf\x11\xe0", WORKBOOK),
    (0, b"PAR1\x15", "is Parquet, which is read only from a plain file. Unpack it, or name it .parquet"),
    (0, b"\xd4\xc3\xb2\xa1", CAPTURE),
    (0, b"\x4d\x3c\xb2\xa1", CAPTURE),
    (8, b"\x4d\x3c\x2b\x1a\x01\0", CAPTURE),
    (0, b"7z\xbc\xaf", ARCHIVE),
    (0, b"Rar!\x1a", ARCHIVE),
    (257, b"ustar\0", ARCHIVE),
    (257, b"ustar  \0", ARCHIVE),
];

impl Decoder {
    /// With the length of the byte-order mark.
    pub fn of(name: &str, first: &[u8], declared: Option<&Encoding>) -> Result<(Self, usize)> {
        let is_there = |at: usize, signature: &[u8]| first.get(at..).is_some_and(|rest| rest.starts_with(signature));
        if let Some((.., what)) = NOT_TEXT.iter().find(|(at, signature, _)| is_there(*at, signature)) {
            return Err(Error(format!("{name} {what}")));
        }
        Ok(match (first, declared) {
            ([0xff, 0xfe, 0, 0, ..], _) => (Self::utf32(false), 4),
            ([0, 0, 0xfe, 0xff, ..], _) => (Self::utf32(true), 4),
            ([0xef, 0xbb, 0xbf, ..], _) => (Self::Utf8, 3),
            ([0xff, 0xfe, ..], _) => (Self::library(UTF_16LE), 2),
            ([0xfe, 0xff, ..], _) => (Self::library(UTF_16BE), 2),
            (_, Some(Encoding::Named(name))) => (Self::named(name).ok_or_else(|| unknown(name))?, 0),
            (_, Some(Encoding::Table(table))) => (Self::Table(table.chars().collect()), 0),
            ([1..=255, 0, 1..=255, 0, ..], _) => (Self::library(UTF_16LE), 0),
            ([0, 1..=255, 0, 1..=255, ..], _) => (Self::library(UTF_16BE), 0),
            _ if first.iter().take(64).filter(|byte| (1..8).contains(*byte)).count() > 1 => {
                return Err(Error(format!("{name} is not text. Name its format in data_source.format")));
            }
            _ => (Self::Utf8, 0),
        })
    }

    /// Appends as much of `bytes` as makes whole characters, and holds the rest.
    pub fn push(&mut self, bytes: &[u8], is_last: bool, out: &mut Vec<u8>) {
        let mut put = |c: Option<char>| out.extend(c.unwrap_or('\u{fffd}').encode_utf8(&mut [0; 4]).bytes());
        match self {
            Self::Table(table) => bytes.iter().for_each(|&byte| put(table.get(usize::from(byte)).copied())),
            Self::Utf32 { is_big_endian, held } => {
                held.extend_from_slice(bytes);
                let number = if *is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
                held.as_chunks().0.iter().for_each(|&four| put(char::from_u32(number(four))));
                held.drain(..held.len() / 4 * 4);
            }
            Self::Utf8 => out.extend_from_slice(bytes),
            Self::Library(decoder) => {
                let before = out.len();
                out.resize(before + decoder.max_utf8_buffer_length(bytes.len()).expect("the bytes fit in memory"), 0);
                let (_, _, written, _) = decoder.decode_to_utf8(bytes, &mut out[before..], is_last);
                out.truncate(before + written);
            }
        }
    }

    /// By the names of the web, and by those of Java and Python where they are spelt alike.
    fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_lowercase();
        let library = |name: &str| encoding_rs::Encoding::for_label_no_replacement(name.as_bytes());
        match &*name.replace(['-', '_'], "") {
            "utf8" | "utf8sig" => Some(Self::Utf8),
            "utf16" | "utf16be" => Some(Self::library(UTF_16BE)),
            "utf16le" => Some(Self::library(UTF_16LE)),
            "utf32" | "utf32be" => Some(Self::utf32(true)),
            "utf32le" => Some(Self::utf32(false)),
            joined => library(&name).or_else(|| library(joined)).map(Self::library),
        }
    }

    fn library(encoding: &'static encoding_rs::Encoding) -> Self {
        if encoding == UTF_8 {
            Self::Utf8
        } else {
            Self::Library(Box::new(encoding.new_decoder_without_bom_handling()))
        }
    }

    fn utf32(is_big_endian: bool) -> Self {
        Self::Utf32 { is_big_endian, held: Vec::new() }
    }
}

pub fn unknown(name: &str) -> Error {
    Error(format!("data_source.options.encoding is {name}, which is unknown. Use a name like cp1251"))
}

/// A notice, unless `head` is UTF-8.
pub fn guessed(name: &str, head: &[u8]) -> Option<String> {
    str::from_utf8(head).err().and_then(|error| error.error_len()).map(|_| {
        format!(
            "{name} is not UTF-8, and was read as Windows-1252. For another code page, set data_source.options.encoding."
        )
    })
}

/// UTF-8, or else Windows-1252. Deciding for each value also mends files that were edited in both.
pub fn decode(value: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(value) {
        return text.into();
    }
    let western = |bytes| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    let stray = value.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
    let sound = value.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|c| !c.is_ascii()).count();
    if stray > sound {
        return western(value);
    }
    value.utf8_chunks().flat_map(|chunk| [chunk.valid().into(), western(chunk.invalid())]).collect::<String>().into()
}

/// [`decode`] of each value in whole lines.
pub fn decode_all(bytes: Vec<u8>, separator: u8) -> String {
    String::from_utf8(bytes).unwrap_or_else(|error| {
        error.as_bytes().split_inclusive(|byte| [separator, b'\n', b'\r'].contains(byte)).map(decode).collect()
    })
}
