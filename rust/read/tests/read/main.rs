mod csv;
mod formats;
mod harness;
mod keyed;
mod packing;
mod properties;
mod streams;

use firesteel_read::Options;
use harness::Row;

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

/// Each row as its values between bars, after its fault if it has one.
fn shown(rows: &[Row]) -> Vec<String> {
    let values =
        |row: &Row| row.values.iter().map(|value| value.as_deref().unwrap_or("∅")).collect::<Vec<_>>().join("|");
    rows.iter().map(|row| row.fault.as_ref().map_or(values(row), |fault| format!("{fault}: {}", values(row)))).collect()
}

fn rows(name: &str, bytes: impl AsRef<[u8]>) -> Vec<String> {
    rows_with(name, bytes, &Options::default())
}

fn rows_with(name: &str, bytes: impl AsRef<[u8]>, options: &Options) -> Vec<String> {
    shown(&harness::read(name, bytes.as_ref(), options, usize::MAX, 1 << 16).unwrap())
}

fn header(name: &str, bytes: impl AsRef<[u8]>) -> firesteel_read::Header {
    firesteel_read::all(name, bytes.as_ref(), &Options::default()).unwrap().0
}

fn refusal(name: &str, bytes: impl AsRef<[u8]>) -> String {
    harness::read(name, bytes.as_ref(), &Options::default(), 1 << 16, 1 << 16).unwrap_err().0
}

fn strings(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|&text| text.into()).collect()
}
