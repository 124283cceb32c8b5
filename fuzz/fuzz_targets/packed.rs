//! Compressed files, under each name that picks a format without a signature.
#![no_main]

use std::io::{Read, copy, sink};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for name in ["a.lz4", "a.snappy", "a.deflate"] {
        let _ = firesteel_read::unpacked(name, bytes).map(|plain| copy(&mut plain.take(1 << 20), &mut sink()));
    }
});
