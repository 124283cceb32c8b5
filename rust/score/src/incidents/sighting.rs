//! What incidents need of a scored row, as bytes that can wait on disk.

use firesteel_cells::hosts::Columns;
use firesteel_cells::{Records, names, wire};

use crate::Answer;

/// Of an address; no real one is longer.
const LONGEST: usize = 64;

pub struct Sighting<'a> {
    /// In microseconds since 1970.
    pub time: i64,
    pub source: &'a str,
    pub destination: &'a str,
    pub port: Option<u16>,
    pub source_port: Option<u16>,
    pub alarm: Option<Alarm<'a>>,
}

pub struct Alarm<'a> {
    pub class: usize,
    pub score: f64,
    /// The raw columns that spoke for it, each with its contribution and its value.
    pub reasons: Vec<(usize, f64, &'a str)>,
    /// The row with its answer, as JSON.
    pub line: &'a str,
}

/// Without the country that nfdump may add, as in `192.0.2.1(CH)`.
fn bare(address: &str) -> &str {
    let address = address.trim();
    match address.strip_suffix(')').and_then(|it| it.rsplit_once('(')).map_or(address, |parts| parts.0) {
        "" => "unknown",
        bare => names::cut(bare, LONGEST),
    }
}

impl<'a> Sighting<'a> {
    /// Appends one after its length, unless the row has no time. Their bytes sort by time.
    pub(crate) fn write(
        columns: &Columns<usize>,
        records: &Records,
        row: usize,
        alarm: Option<(&Answer, &[u8])>,
        all: &mut Vec<u8>,
    ) -> bool {
        let Some(time) = columns.time(records, row) else { return false };
        let (start, mut out) = (all.len(), wire::Writer(std::mem::take(all)));
        out.length(0).0.extend((time ^ i64::MIN).to_be_bytes());
        for (address, port) in columns.addresses(records, row).iter().zip(columns.ports(records, row)) {
            out.text(bare(address)).number(port.map_or(u32::MAX, u32::from));
        }
        if let Some((answer, line)) = alarm {
            out.length(answer.prediction as usize).number(answer.score.unwrap_or(1.0)).blob(line.trim_ascii_end());
            for reason in answer.reasons.iter().flatten().filter(|reason| reason.contribution > 0.0) {
                let value = names::cut(reason.value.as_deref().unwrap_or_default(), LONGEST);
                out.length(reason.column).number(reason.contribution).text(value);
            }
        }
        *all = out.0;
        let length = (all.len() - start - size_of::<u32>()) as u32;
        all[start..][..size_of::<u32>()].copy_from_slice(&length.to_le_bytes());
        true
    }

    /// The bytes of each in what a stage has written.
    pub fn each(mut all: &[u8]) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || {
            let length = all.split_off(..size_of::<u32>())?.try_into().map(u32::from_le_bytes).ok()?;
            all.split_off(..length as usize)
        })
    }

    /// Its first eight bytes are the `time`.
    pub fn read(time: &[u8], rest: &'a [u8]) -> firesteel_cells::Result<Self> {
        let time = wire::Reader(time).number::<8, i64>()?.swap_bytes() ^ i64::MIN;
        let mut rest = wire::Reader(rest);
        let mut end = || firesteel_cells::Result::Ok((rest.text()?, u16::try_from(rest.length()?).ok()));
        let ((source, port), (destination, source_port)) = (end()?, end()?);
        let mut alarm = None;
        if !rest.0.is_empty() {
            let (class, score, line, mut reasons) = (rest.length()?, rest.number()?, rest.text()?, Vec::new());
            while !rest.0.is_empty() {
                reasons.push((rest.length()?, rest.number()?, rest.text()?));
            }
            alarm = Some(Alarm { class, score, reasons, line });
        }
        Ok(Self { time, source, destination, port, source_port, alarm })
    }

    /// Whether it goes to a lower port. A client draws its own from above those of services.
    pub(super) fn goes_down(&self) -> Option<bool> {
        self.port.zip(self.source_port).map(|(to, from)| to < from)
    }

    /// The same flow as its other end would tell it.
    pub(super) fn turn(&mut self) {
        std::mem::swap(&mut self.source, &mut self.destination);
        std::mem::swap(&mut self.port, &mut self.source_port);
    }
}
