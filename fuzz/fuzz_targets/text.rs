//! Text in any format and encoding, as a file and as a stream.
#![no_main]

#[path = "../../rust/read/tests/read/harness.rs"]
mod harness;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| harness::check(bytes, 16 + bytes.len() % 101));
