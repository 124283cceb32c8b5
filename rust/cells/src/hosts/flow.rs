//! What host features and incidents read of a record.

use std::borrow::Cow;
use std::sync::LazyLock;

use super::Columns;
use crate::{Cell, Records, Rules, Value, Version, times};

/// The fault of a row that has no place among the others.
pub const UNTIMED: &str = "unreadable time (see data_source.hosts.time and data_source.time_format)";

/// Microseconds.
pub const SECOND: i64 = 1_000_000;

/// The user's missing values play no part: a port or a size of 0 is what it is.
static RULES: LazyLock<Rules> = LazyLock::new(|| Rules::plain(Version::LATEST));

/// Addresses and ports are hashes, which are stored in a stream's state and so may never change.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    /// In microseconds since 1970.
    pub time: i64,
    pub source: u64,
    pub destination: u64,
    pub port: u32,
    pub bytes: f32,
    pub is_answered: bool,
}

impl Columns<usize> {
    /// Nothing for a row that has a fault or no time. `seconds` has each row's time where a pattern was needed to read it.
    pub fn flows(&self, records: &Records, seconds: Option<&[f64]>) -> Vec<Option<Flow>> {
        let flow = |row: usize| {
            records.fault(row).is_none().then_some(())?;
            let time = seconds.map_or_else(|| self.time(records, row), |all| microseconds(all[row]))?;
            let number = |&place: &usize| number(records.value(row, place));
            let [port, back] = self.ports(records, row);
            // Where each direction is a flow, a reply goes to a port that the client drew, which is the higher one.
            let port = port.map(|port| back.filter(|_| self.replies.is_empty()).map_or(port, |back| back.min(port)));
            let named = || identity(first(&self.port, records, row)) as u32;
            Some(Flow {
                time,
                source: identity(first(&self.source, records, row)),
                destination: identity(first(&self.destination, records, row)),
                port: port.map_or_else(named, u32::from),
                bytes: self.bytes.iter().filter_map(number).map(|bytes| bytes.clamp(0.0, 1e18)).sum::<f64>() as f32,
                is_answered: self.replies.iter().filter_map(number).any(|replies| replies > 0.0),
            })
        };
        (0..records.len()).map(flow).collect()
    }

    /// In microseconds since 1970.
    pub fn time(&self, records: &Records, row: usize) -> Option<i64> {
        self.time.iter().find_map(|&place| microseconds(times::seconds(records.value(row, place))?))
    }

    /// Of the source and of the destination, as they are written.
    pub fn addresses<'a>(&self, records: &'a Records, row: usize) -> [Cow<'a, str>; 2] {
        [&self.source, &self.destination].map(|role| first(role, records, row).text().unwrap_or_default())
    }

    /// Of the destination and of the source.
    pub fn ports(&self, records: &Records, row: usize) -> [Option<u16>; 2] {
        let port = |role| number(first(role, records, row)).filter(|port| (0.0..65536.0).contains(port));
        [port(&self.port), port(&self.source_port)].map(|port| port.map(|port| port as u16))
    }
}

/// A number that is too large for seconds since 1970 counts thousandths, millionths or billionths of them.
fn microseconds(time: f64) -> Option<i64> {
    let units = [(1e11, 1e6), (1e14, 1e3), (1e17, 1.0), (1e20, 1e-3)];
    units.iter().find(|(below, _)| time.abs() < *below).map(|(_, factor)| (time * factor).round() as i64)
}

/// An exporter with a column for each version of IP fills the unused one with zeros, which count only as a last resort.
#[inline(always)]
fn first<'a>(places: &[usize], records: &'a Records, row: usize) -> Value<'a> {
    let rank = |value: &Value| match value {
        Value::Missing | Value::Text("" | "-") => 2,
        Value::Text("0.0.0.0" | "::") => 1,
        _ => 0,
    };
    let best = match *places {
        [only] => Some(records.value(row, only)),
        _ => places.iter().map(|&place| records.value(row, place)).min_by_key(rank),
    };
    best.filter(|value| rank(value) < 2).unwrap_or(Value::Missing)
}

#[inline]
fn number(value: Value) -> Option<f64> {
    if let Cell::Number(number) = RULES.cell(value) { Some(number) } else { None }
}

/// The same for a number in any spelling, and for a text in any letter case.
fn identity(value: Value) -> u64 {
    let of_text = |text: &str| {
        let letters = text.trim().bytes().map(|byte| u64::from(byte.to_ascii_lowercase()));
        mix(letters.fold(0xcbf2_9ce4_8422_2325, |hash, letter| (hash ^ letter).wrapping_mul(0x0100_0000_01b3)))
    };
    match value {
        Value::Text(text) if text.bytes().filter(|byte| matches!(byte, b'.' | b':')).nth(1).is_some() => of_text(text),
        _ => match RULES.cell(value) {
            Cell::Missing => 0,
            Cell::Number(number) => mix(number.to_bits() ^ 1),
            Cell::Word => of_text(&value.text().unwrap_or_default()),
        },
    }
}

/// The key of two things in this order.
pub(super) fn joined(first: u64, second: u64) -> u64 {
    mix(mix(first) ^ second)
}

fn mix(bits: u64) -> u64 {
    let bits = (bits ^ bits >> 32).wrapping_add(1).wrapping_mul(0xd6e8_feb8_6659_fd93);
    bits ^ bits >> 32
}
