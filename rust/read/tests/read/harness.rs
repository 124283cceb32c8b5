//! What must hold for any bytes. The fuzz targets use it too.

use firesteel_cells::Records;
use firesteel_read::{Format, Options, Reader, Result};

#[derive(Debug, PartialEq)]
pub struct Row {
    pub fault: Option<String>,
    pub values: Vec<Option<String>>,
    pub line: String,
}

pub fn rows_of(records: &Records) -> Vec<Row> {
    let row = |row| Row {
        fault: records.fault(row).map(String::from),
        values: records.values(row).map(|value| value.text().map(String::from)).collect(),
        line: records.line(row).unwrap_or_default().into(),
    };
    (0..records.len()).map(row).collect()
}

/// The rows that are due.
pub fn drain(reader: &mut Reader) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    while let Some(chunk) = reader.chunk()? {
        rows.extend(rows_of(&chunk.parse()?));
    }
    Ok(rows)
}

pub fn read(name: &str, bytes: &[u8], options: &Options, push_bytes: usize, chunk_bytes: usize) -> Result<Vec<Row>> {
    let (mut reader, mut rows) = (Reader::new(name, options.clone()), Vec::new());
    reader.set_chunk_bytes(chunk_bytes);
    for part in bytes.chunks(push_bytes) {
        reader.push(part);
        rows.extend(drain(&mut reader)?);
    }
    reader.finish();
    rows.extend(drain(&mut reader)?);
    Ok(rows)
}

/// Any bytes give rows, faults or a message, as a file and as a stream. How a file is cut changes no sound row, and the
/// line of a sound record of JSON is standard JSON.
pub fn check(bytes: &[u8], step: usize) {
    let mut stream = Reader::new("input", Options::default());
    for part in bytes.chunks(step) {
        stream.push(part);
        stream.flush();
        if drain(&mut stream).is_err() {
            break;
        }
    }
    let Ok(survey) = firesteel_read::survey("input", bytes, &Options::default()) else { return };
    let options = Options { survey: Some(survey), ..Options::default() };
    let sound = |push_bytes, chunk_bytes| {
        let rows = read("input", bytes, &options, push_bytes, chunk_bytes).ok()?;
        Some(rows.into_iter().filter(|row| row.fault.is_none()).map(|row| (row.values, row.line)).collect::<Vec<_>>())
    };
    let (whole, cut) = (sound(usize::MAX, 1 << 20), sound(step, step));
    assert_eq!(whole, cut);
    if firesteel_read::all("input", bytes, &options).is_ok_and(|(header, _)| header.format == Format::Json) {
        for (_, line) in whole.unwrap_or_default() {
            assert!(serde_json::from_str::<serde::de::IgnoredAny>(&line).is_ok() && !line.contains('\n'), "{line}");
        }
    }
}
