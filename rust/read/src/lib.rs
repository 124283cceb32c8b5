//! Reads text formats, and does no I/O of its own.
//!
//! The caller pushes bytes to a [`Reader`], which finds their encoding, their format and their [`Header`], and cuts them
//! into [`Chunk`]s of whole records. Cutting is cheap. Parsing a chunk is most of the work, and any thread can do it.
//! Compressed bytes go through [`unpacked`] first.

mod arff;
mod chunk;
mod csv;
mod encoding;
mod fixed_width;
mod format;
mod header;
mod keyed;
mod libsvm;
mod lines;
mod nfdump;
mod options;
mod paths;
mod prose;
mod reader;
mod sensors;
mod survey;
mod syntax;
mod unpack;
mod zeek;

pub use chunk::Chunk;
pub use encoding::Encoding;
pub use firesteel_cells::{Error, Result};
pub use format::{Format, is_text};
pub use header::{Column, Declared, Header, Kind};
pub use keyed::Objects;
pub use options::Options;
pub use paths::path_columns;
pub use reader::{Reader, all, survey, unreadable};
pub use sensors::is_log;
pub use survey::Survey;
pub use unpack::{is_packed, unpacked};
