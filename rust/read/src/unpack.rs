//! Compression, told by content where the format has a signature. A cut file fails.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};

use firesteel_cells::Result;
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};

use crate::unreadable;

type Stream<'a> = Box<dyn Read + Send + 'a>;

#[derive(Clone, Copy, PartialEq)]
enum Codec {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
    Lz4,
    /// `lz4 -l`, which marks no end.
    OldLz4,
    /// A frame of zstd or lz4 that holds no data. `pzstd` begins with one.
    Skippable,
    Snappy,
    Zlib,
    HadoopLz4,
    HadoopSnappy,
}

/// The bytes that matter, and a mask of their bits that do not.
const SIGNATURES: [(&[u8], &[u8], Codec); 9] = [
    (b"\x1f\x8b", b"", Codec::Gzip),
    (b"BZh01A", b"\0\0\0\x0f", Codec::Bzip2),
    (b"BZh0\x17r", b"\0\0\0\x0f", Codec::Bzip2),
    (b"\xfd7zX", b"", Codec::Xz),
    (b"\x28\xb5\x2f\xfd", b"", Codec::Zstd),
    (b"\x04\x22\x4d\x18", b"", Codec::Lz4),
    (b"\x02\x21\x4c\x18", b"", Codec::OldLz4),
    (b"\x50\x2a\x4d\x18", b"\x0f", Codec::Skippable),
    (b"\xff\x06\0\0sN", b"", Codec::Snappy),
];

/// Hadoop's formats have no signature.
const ENDINGS: [(&str, Codec); 3] =
    [(".lz4", Codec::HadoopLz4), (".snappy", Codec::HadoopSnappy), (".deflate", Codec::Zlib)];

const BUFFER_BYTES: usize = 1 << 16;

/// Hadoop writes blocks of 256 KiB unless it is told otherwise.
const MOST_BLOCK_BYTES: usize = 64 << 20;

/// `xz -9` takes 65 MiB.
const MOST_XZ_KIB: u32 = 512 << 10;

/// The signatures that `first` does not rule out, each with whether it is there whole.
fn candidates(first: &[u8]) -> impl Iterator<Item = (Codec, bool)> {
    let agrees = |signature: &[u8], free: &[u8]| {
        let free = free.iter().chain(std::iter::repeat(&0));
        first.iter().zip(signature).zip(free).all(|((byte, wanted), free)| byte & !free == *wanted)
    };
    let matching = SIGNATURES.into_iter().filter(move |(signature, free, _)| agrees(signature, free));
    matching.map(|(signature, _, codec)| (codec, first.len() >= signature.len()))
}

fn codec(name: &str, first: &[u8]) -> Option<Codec> {
    let by_name = || ENDINGS.into_iter().find(|(ending, _)| name.ends_with(ending) && !first.is_empty());
    candidates(first).find(|(_, is_whole)| *is_whole).map(|(codec, _)| codec).or_else(|| Some(by_name()?.1))
}

/// Whether a file that begins with these bytes, of which six are enough, is compressed.
pub fn is_packed(name: &str, first: &[u8]) -> bool {
    codec(name, first).is_some()
}

/// The plain bytes of `input`, compressed or not. It waits for the first byte, and for more only while a signature is
/// possible.
pub fn unpacked<'a>(name: &str, mut input: impl Read + Send + 'a) -> Result<Stream<'a>> {
    let (mut first, mut filled) = (vec![0; BUFFER_BYTES], 0);
    while candidates(&first[..filled]).any(|(_, is_whole)| !is_whole) {
        match input.read(&mut first[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(unreadable(name, &error)),
        }
    }
    first.truncate(filled);
    let codec = codec(name, &first);
    let whole: Stream = Box::new(Cursor::new(first).chain(input));
    let Some(codec) = codec else { return Ok(whole) };
    let input = BufReader::with_capacity(BUFFER_BYTES, whole);
    Ok(match codec {
        Codec::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        Codec::Zlib => Box::new(flate2::bufread::ZlibDecoder::new(input)),
        Codec::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
        Codec::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(input, true, MOST_XZ_KIB)),
        Codec::Snappy => Box::new(snap::read::FrameDecoder::new(input)),
        Codec::OldLz4 => Box::new(lz4_flex::frame::FrameDecoder::new(input)),
        Codec::Zstd | Codec::Lz4 | Codec::Skippable => Box::new(Frames(Some(Frame::Between(input)))),
        Codec::HadoopLz4 | Codec::HadoopSnappy => {
            Box::new(HadoopBlocks { input, codec, owed: 0, block: Cursor::default() })
        }
    })
}

fn damaged(why: impl ToString) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, why.to_string())
}

fn four(input: &mut impl Read) -> io::Result<[u8; 4]> {
    let mut bytes = [0; 4];
    input.read_exact(&mut bytes).map(|()| bytes)
}

/// The bytes of one frame. Their end is an error, which the decoders would take for the end of the frame.
struct Framed<'a>(io::Chain<Cursor<[u8; 4]>, BufReader<Stream<'a>>>);

impl Read for Framed<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        match self.0.read(into)? {
            0 if !into.is_empty() => Err(damaged(crate::reader::CUT)),
            count => Ok(count),
        }
    }
}

enum Frame<'a> {
    Between(BufReader<Stream<'a>>),
    Zstd(Box<StreamingDecoder<Framed<'a>, FrameDecoder>>),
    Lz4(Box<lz4_flex::frame::FrameDecoder<Framed<'a>>>),
}

/// Frames of zstd and of lz4, one after another.
struct Frames<'a>(Option<Frame<'a>>);

impl<'a> Frame<'a> {
    /// What follows one that has given all its bytes.
    fn following(self) -> io::Result<Option<Self>> {
        let mut input = match self {
            Self::Between(input) => input,
            Self::Lz4(decoder) => decoder.into_inner().0.into_inner().1,
            Self::Zstd(decoder) => {
                let (framed, frame) = decoder.into_parts();
                if frame.get_checksum_from_data().is_some_and(|sum| Some(sum) != frame.get_calculated_checksum()) {
                    return Err(damaged("its checksum is wrong"));
                }
                framed.0.into_inner().1
            }
        };
        if input.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let signature = four(&mut input)?;
        let framed = |input| Framed(Cursor::new(signature).chain(input));
        Ok(Some(match codec("", &signature) {
            Some(Codec::Zstd) => Self::Zstd(Box::new(StreamingDecoder::new(framed(input)).map_err(damaged)?)),
            Some(Codec::Lz4) => Self::Lz4(Box::new(lz4_flex::frame::FrameDecoder::new(framed(input)))),
            Some(Codec::Skippable) => {
                let length = u32::from_le_bytes(four(&mut input)?).into();
                if io::copy(&mut input.by_ref().take(length), &mut io::sink())? < length {
                    return Err(ErrorKind::UnexpectedEof.into());
                }
                Self::Between(input)
            }
            _ => return Err(damaged("other bytes follow its last frame")),
        }))
    }
}

impl Read for Frames<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = match &mut self.0 {
                Some(Frame::Zstd(decoder)) => decoder.read(into)?,
                Some(Frame::Lz4(decoder)) => decoder.read(into)?,
                Some(Frame::Between(_)) => 0,
                None => return Ok(0),
            };
            if count > 0 || into.is_empty() {
                return Ok(count);
            }
            self.0 = self.0.take().map_or(Ok(None), Frame::following)?;
        }
    }
}

/// Hadoop's lz4 and snappy: a plain length, and then as many compressed blocks as make it up, each after its own length.
struct HadoopBlocks<'a> {
    input: BufReader<Stream<'a>>,
    codec: Codec,
    /// What is left of the plain length.
    owed: usize,
    block: Cursor<Vec<u8>>,
}

impl HadoopBlocks<'_> {
    fn next_block(&mut self) -> io::Result<Vec<u8>> {
        let foreign = || damaged("it is not compressed as its name says");
        let length = u32::from_be_bytes(four(&mut self.input)?) as usize;
        if length > MOST_BLOCK_BYTES {
            return Err(foreign());
        }
        let mut packed = Vec::new();
        if self.input.by_ref().take(length as u64).read_to_end(&mut packed)? < length {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let mut plain = vec![0; self.owed.min(MOST_BLOCK_BYTES).min(256 * length)];
        let count = match self.codec {
            Codec::HadoopLz4 => lz4_flex::block::decompress_into(&packed, &mut plain).ok(),
            _ => snap::raw::Decoder::new().decompress(&packed, &mut plain).ok(),
        };
        plain.truncate(count.ok_or_else(foreign)?);
        self.owed -= plain.len();
        Ok(plain)
    }
}

impl Read for HadoopBlocks<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        while self.block.fill_buf()?.is_empty() {
            if self.owed > 0 {
                self.block = Cursor::new(self.next_block()?);
            } else if self.input.fill_buf()?.is_empty() {
                return Ok(0);
            } else {
                self.owed = u32::from_be_bytes(four(&mut self.input)?) as usize;
            }
        }
        self.block.read(into)
    }
}
