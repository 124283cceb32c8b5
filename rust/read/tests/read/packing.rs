use std::io::{Read, Write};

use firesteel_read::{unpacked, unreadable};
use flate2::Compression;

use crate::{refusal, sample};

fn unpack(name: &str, bytes: &[u8]) -> Result<Vec<u8>, String> {
    let mut plain = Vec::new();
    let read = unpacked(name, bytes).map_err(|error| error.0)?.read_to_end(&mut plain);
    read.map(|_| plain).map_err(|error| unreadable(name, &error).0)
}

fn packed<W: Write, E: std::fmt::Debug>(plain: &[u8], mut out: W, end: impl Fn(W) -> Result<Vec<u8>, E>) -> Vec<u8> {
    out.write_all(plain).unwrap();
    end(out).unwrap()
}

/// Each with its name.
fn files() -> Vec<(&'static str, Vec<u8>)> {
    let plain = sample("zeek.log");
    let block = snap::raw::Encoder::new().compress_vec(&plain).unwrap();
    let lengths = [plain.len(), block.len()].map(|length| (length as u32).to_be_bytes());
    let commands = ["cli-frame.csv.lz4", "hadoop-whole.csv.lz4", "pzstd.csv.zst", "array.json.xz"];
    let made = [
        ("gzip", packed(&plain, flate2::write::GzEncoder::new(Vec::new(), Compression::fast()), |out| out.finish())),
        ("bzip2", packed(&plain, bzip2::write::BzEncoder::new(Vec::new(), Default::default()), |out| out.finish())),
        (
            "framed.snappy",
            packed(&plain, snap::write::FrameEncoder::new(Vec::new()), |out| out.into_inner().map_err(drop)),
        ),
        ("hadoop.snappy", [lengths.as_flattened(), &block].concat()),
        (
            "a.deflate",
            packed(&plain, flate2::write::ZlibEncoder::new(Vec::new(), Compression::fast()), |out| out.finish()),
        ),
    ];
    commands.map(|name| (name, sample(name))).into_iter().chain(made).collect()
}

#[test]
fn every_compression_is_read_also_where_files_were_joined() {
    for (name, bytes) in files() {
        let plain = unpack(name, &bytes).unwrap();
        let lines = str::from_utf8(&plain).unwrap().lines().count();
        assert!(if name.contains(".csv") {
            lines == 241
        } else {
            name.contains(".json") || plain == sample("zeek.log")
        });
        if name != "a.deflate" {
            assert_eq!(unpack(name, &bytes.repeat(2)), Ok(plain.repeat(2)), "{name}");
        }
    }
}

#[test]
fn a_file_that_is_cut_anywhere_within_a_block_fails() {
    assert!(unpack("a.lz4", &sample("hadoop-cut.csv.lz4")).unwrap_err().contains("ends too early"));
    for (name, bytes) in files() {
        let passing: Vec<_> = (13..bytes.len()).filter(|&length| unpack(name, &bytes[..length]).is_ok()).collect();
        // Nothing in Hadoop's format says that a second block follows.
        assert_eq!(passing.len(), usize::from(name == "hadoop-whole.csv.lz4"), "{name} passes at {passing:?}");
    }
}

#[test]
fn a_wrong_checksum_of_zstd_fails() {
    let mut bytes = sample("pzstd.csv.zst");
    *bytes.last_mut().unwrap() ^= 1;
    assert!(unpack("a", &bytes).unwrap_err().contains("checksum"));
}

#[test]
fn what_is_not_text_is_named() {
    assert!(refusal("a.csv", b"\xd4\xc3\xb2\xa1\x02\0\x04\0").contains("capture of packets"));
    assert!(refusal("a.csv", b"PK\x03\x04\0\0").contains("zip archive"));
}
